"""Statsmodels' Wald tests, on labelled parameters and without an attached design."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from .._util.common import listing

if TYPE_CHECKING:
    from .._models.results import NHPPResults


def _plain(results: NHPPResults) -> LikelihoodModelResults:
    """The estimates as statsmodels' own tests expect them: bare arrays."""
    plain = LikelihoodModelResults(results.model, results._fit.params, results._fit.cov)
    plain.df_resid = results._fit.df
    plain.use_t = bool(results._fit.use_t)
    return plain


def _small_fleet(results: NHPPResults, rows: Any) -> Any:
    """Which hypotheses take t by default. Their tests keep the labels of z and chi-squared."""
    return rows[:, : results.model.k_exog].any(axis=1) & (results._fit.use_t is None)


def cov_params(results: NHPPResults, r_matrix: Any, column: Any, scale: Any, cov_p: Any, other: Any) -> Any:
    names = pd.Index(results.model.exog_names)
    if column is not None and np.asarray(column).dtype.kind in "OU":
        column = np.reshape([names.get_loc(name) for name in np.ravel(column)], np.shape(column))
    cov = _plain(results).cov_params(
        r_matrix, column, scale, None if cov_p is None else np.asarray(cov_p), other
    )
    if r_matrix is not None or np.ndim(cov) == 0:
        return cov
    labels = names if column is None else names[np.asarray(column)]
    return pd.DataFrame(cov, labels, labels, copy=True)


def _constraints(results: NHPPResults, r_matrix: Any) -> tuple[Any, Any]:
    constraint = patsy.DesignInfo(results.model.exog_names).linear_constraint(r_matrix)
    return constraint.coefs, constraint.constants


def t_test(results: NHPPResults, r_matrix: Any, cov_p: Any, use_t: bool | None) -> ContrastResults:
    rows, constants = _constraints(results, r_matrix)
    test = _plain(results).t_test((rows, constants), None if cov_p is None else np.asarray(cov_p), use_t)
    if use_t is None and (small := _small_fleet(results, rows)).any():
        df = np.where(small, results._fit.df, np.inf)
        test.dist, test.dist_args = stats.t, (df.reshape(np.shape(test.sd)),)
        test.pvalue = np.squeeze(2 * stats.t.sf(np.abs(np.ravel(test.statistic)), df))
    return test


def wald_test(
    results: NHPPResults,
    r_matrix: Any,
    cov_p: Any,
    invcov: Any,
    use_f: bool | None,
    df_constraints: int | None,
    scalar: bool,
) -> ContrastResults:
    rows, constants = _constraints(results, r_matrix)
    cov = results._fit.cov if cov_p is None else np.asarray(cov_p)
    if invcov is None:
        # Statsmodels judges rank on the raw scale, and would drop a hypothesis in very small units.
        size = np.sqrt(((rows @ cov) * rows).sum(axis=1, keepdims=True))
        size = np.where(size > 0, size, 1.0)
        rows = rows / size
        constants = constants / size
    test = _plain(results).wald_test((rows, constants), cov, invcov, use_f, df_constraints, scalar)
    if use_f is None and _small_fleet(results, rows).any():
        count = test.df_denom  # of the hypotheses, as statsmodels has it for chi-squared
        test.pvalue = np.squeeze(stats.f.sf(test.statistic / count, count, results._fit.df))
    return test


def wald_test_terms(
    results: NHPPResults,
    skip_single: bool,
    extra_constraints: Sequence[tuple[str, Any]] | None,
    combine_terms: Sequence[str] | None,
    scalar: bool,
) -> WaldTestResults:
    identity = np.eye(len(results._fit.params))
    use_t = results._fit.use_t
    terms = {name: identity[low:high] for name, (low, high) in results.model._facts.terms.items()}
    tests = [(name, rows) for name, rows in terms.items() if len(rows) > 1 or not skip_single]
    for pattern in combine_terms or ():
        if not (matches := [rows for name, rows in terms.items() if pattern in name]):
            raise ValueError(f"combine_terms has {pattern!r}, which is in none of {listing(terms, 12)}.")
        tests.append((pattern, np.vstack(matches)))
    tests += extra_constraints or ()
    outcomes = [results.wald_test(rows, scalar=scalar) for _, rows in tests]
    table = pd.DataFrame(
        [(test.statistic, test.pvalue, int(test.df_num if use_t else test.df_denom)) for test in outcomes],
        index=[name for name, _ in tests],
        columns=["statistic", "pvalue", "df_constraint"],
    )
    if use_t:
        table["df_denom"] = results._fit.df
    return WaldTestResults(None, "F" if use_t else "chi2", None, table=table)


def t_test_pairwise(
    results: NHPPResults,
    term_name: str,
    method: str | Sequence[str],
    alpha: float,
    factor_labels: Sequence[str] | None,
) -> MultiCompResult:
    records = results.model._records
    codings = {} if records.formula is None else records.design_info.term_codings
    factors = {term.name(): subterms[0] for term, subterms in codings.items() if len(term.factors) == 1}
    factors = {
        name: subterm
        for name, subterm in factors.items()
        if subterm.contrast_matrices and name in records.terms
    }
    if term_name not in factors:
        raise ValueError(
            f"term_name must be a categorical term of the formula: {listing(factors) or 'it has none'}."
        )
    ((factor, coding),) = factors[term_name].contrast_matrices.items()
    levels = factor_labels or records.design_info.factor_infos[factor].categories
    if len(levels) != len(coding.matrix):
        raise ValueError(f"factor_labels must have {len(coding.matrix)} labels, one for each level.")
    pairs = list(combinations(range(len(levels)), 2))
    columns = slice(*results.model._facts.terms[term_name])
    contrasts = np.zeros((len(pairs), len(results._fit.params)))
    contrasts[:, columns] = [coding.matrix[j] - coding.matrix[i] for i, j in pairs]
    labels = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
    test = results.t_test(contrasts)
    frame = test.summary_frame(xname=labels, alpha=alpha)
    for name in [method] if isinstance(method, str) else method:
        reject, corrected = multipletests(np.atleast_1d(test.pvalue), alpha, name)[:2]
        frame[f"pvalue-{name}"] = corrected
        frame[f"reject-{name}"] = reject
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term_name,
        contrast_labels=labels,
        term_encoding_matrix=coding.matrix,
    )
