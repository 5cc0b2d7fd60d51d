"""The findings on covariates. A ratio is put into words only where it has a plain meaning."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._input.formula import bare_name
from .._input.model_records import Records
from .._util.common import Array
from .._util.display import p_equals, rounded
from .page import Statement
from .subject import ALPHA, Subject, side, with_interval

_MOST_LEVELS = 6
_LOGS = {"log": np.log(2), "log2": 1.0, "log10": np.log10(2)}


class _Term(NamedTuple):
    name: str
    columns: list[int]
    variables: tuple[str, ...]
    patsy: Any = None


def rate_ratios(subject: Subject) -> Iterator[Statement]:
    results = subject.results
    if not results.df_model:
        return
    fit = results._checked_fit
    records = results.model._records
    constant = np.array(results.model._facts.constant or [0.0] * fit.width)
    groups = _groups(records, constant)
    for group in groups:
        term = group[0]
        statement = None
        if bursts_could_explain(fit.doubts):
            statement = _lost_in_bursts(subject, group, constant)
        if statement is None and len(group) == 1 and not constant[term.columns].any():
            statement = _levels(subject, term) or _slope(subject, term)
        yield statement or _jointly(subject, group, constant)


def _groups(records: Records, constant: Array) -> list[list[_Term]]:
    """Terms that cannot be read apart: they share a column of the table, or stand in for the intercept."""
    terms = [_Term(name, list(range(*span)), (name,)) for name, span in records.terms.items()]
    if records.fleet.strata:
        # Their intercepts say nothing apart from their baselines.
        terms = terms[1:]
    if records.formula is not None:
        coded = {term.name(): term for term in records.design_info.terms}
        terms = [
            term._replace(
                variables=records.formula.columns_in(coded[term.name]) or (term.name,), patsy=coded[term.name]
            )
            for term in terms
        ]
    groups: list[list[_Term]] = []
    for term in terms:
        if term.columns == np.flatnonzero(constant).tolist() and len(term.columns) == 1:
            continue

        def joins(other: _Term, term: _Term = term) -> bool:
            shared = set(other.variables) & set(term.variables)
            return bool(shared or constant[other.columns].any() and constant[term.columns].any())

        linked = [group for group in groups if any(map(joins, group))]
        groups = [group for group in groups if group not in linked]
        groups.append([*(other for group in linked for other in group), term])
    return groups


def _levels(subject: Subject, term: _Term) -> Statement | None:
    """For one categorical factor whose columns each set a level against a reference level."""
    if term.patsy is None or len(term.patsy.factors) > 1:
        return None
    info = subject.results.model._records.design_info
    (factor,) = term.patsy.factors
    if info.factor_infos[factor].type != "categorical":
        return None
    matrix = info.term_codings[term.patsy][0].contrast_matrices[factor].matrix
    coded = matrix.any(axis=1)
    levels = np.array(info.factor_infos[factor].categories + (None,), object)[:-1]
    if (~coded).sum() != 1 or not np.array_equal(matrix[coded], np.eye(coded.sum())):
        return None
    ratios = subject.results.rate_ratios(ALPHA).loc[subject.results.params.index[term.columns]].to_numpy()
    plain = re.fullmatch(r"C\((\w+)(,.*)?\)", term.name)
    name = plain[1] if plain else bare_name(term.name) or term.name
    reference = levels[~coded][0]
    others = levels[coded]
    shown = np.sort(
        np.argsort(subject.results.pvalues.to_numpy()[term.columns], kind="stable")[:_MOST_LEVELS]
    )
    if len(others) == 1:
        text = f"The rate for {others[0]} is {with_interval(*ratios[0])} times that for {reference}."
        if direction := side(*ratios[0, 1:]):
            higher = "higher" if direction > 0 else "lower"
            return Statement(f"The failure rate is {higher} where {name} is {others[0]}.", text)
        return Statement(_headline(name, False), text)
    multiples = "; ".join(f"{others[i]}, {with_interval(*ratios[i])}" for i in shown)
    text = f"As multiples of the rate for {reference}: {multiples}."
    if len(others) > len(shown):
        text += f" These are the {len(shown)} clearest of {len(others):,} comparisons."
    pvalue = _pvalue(subject, term.columns, np.eye(len(others)))
    return Statement(_headline(name, pvalue < ALPHA), f"{text} Together, {p_equals(pvalue)}.")


def _slope(subject: Subject, term: _Term) -> Statement | None:
    """For one column of numbers."""
    if len(term.columns) > 1:
        return None
    results = subject.results
    records = subject.results.model._records
    name: str | None = term.name
    if term.patsy is not None:
        factor, *others = term.patsy.factors
        infos = records.design_info.factor_infos
        if others or infos[factor].type != "numerical":
            return None
        name = bare_name(term.name)
    values = records.fleet.x[:, term.columns[0]]
    log = re.fullmatch(r"np\.(log|log2|log10)\((\w+)\)", term.name)
    if log and records.formula is not None and records.formula.namespace.get("np", np) is np:
        name = log[2]
        step = _LOGS[log[1]]
        change = f"Each doubling of {log[2]}"
    elif np.isin(values, [low := values.min(), high := values.max()]).all():
        step = high - low
        change = f"A value of {high:,.10g} in place of {low:,.10g} for {name or term.name}"
    else:
        # One unit can be so small a step that its ratio reads as 1, or larger than the whole range.
        step = 10.0 ** np.floor(np.log10(np.ptp(values) / 2 or 1))
        change = f"Each rise of {rounded(step, 10)} in {name or term.name}"
    # The ratio for one unit can overflow, so the step is taken before the exponential.
    logs = np.array([results.params.iloc[term.columns[0]], *results.conf_int(ALPHA, term.columns).iloc[0]])
    with np.errstate(over="ignore"):
        ratio = np.exp(step * logs)
    text = f"{change} multiplies the rate by {with_interval(*ratio)}."
    if name is None:
        name = term.name
        text += f" That step is in the computed term, not in {' or '.join(term.variables)}."
    if name.lower() == "age":
        name = f"the column {name!r}"  # which is not the age of the trend
    if direction := side(*ratio[1:]):
        return Statement(f"The failure rate {'rises' if direction > 0 else 'falls'} with {name}.", text)
    return Statement(_headline(name, False), text)


def _jointly(subject: Subject, group: list[_Term], constant: Array) -> Statement:
    name, pvalue, _ = _joint_test(subject, group, constant)
    text = f"No single rate ratio describes this. Together, {p_equals(pvalue)}."
    return Statement(_headline(name, pvalue < ALPHA), text)


def _lost_in_bursts(subject: Subject, group: list[_Term], constant: Array) -> Statement | None:
    name, pvalue, df = _joint_test(subject, group, constant)
    if pvalue < ALPHA and bursts_could_explain(subject.results._fit.doubts, pvalue, df):
        text = "Failures come in bursts, which could explain the seeming effect."
        return Statement(_headline(name, False), text, caution=True)
    return None


def _joint_test(subject: Subject, group: list[_Term], constant: Array) -> tuple[str, float, int]:
    """What to call the terms, and the p-value and degrees of freedom of the test that they have no effect."""
    columns = [i for term in group for i in term.columns]
    # Columns that stand in for the intercept are tested for being alike, not for being 0.
    contrasts = linalg.null_space(constant[columns][None]).T
    variables = list(dict.fromkeys(name for term in group for name in term.variables))
    name = " and ".join(variables) + (", taken together" if len(variables) > 1 else "")
    return name, _pvalue(subject, columns, contrasts), len(contrasts)


def _headline(name: str, clear: bool) -> str:
    return f"The failure rate {'varies' if clear else 'does not clearly vary'} with {name}."


def _pvalue(subject: Subject, columns: list[int], contrasts: Array) -> float:
    rows = np.zeros((len(contrasts), len(subject.results.params)))
    rows[:, columns] = contrasts
    return float(subject.results.wald_test(rows).pvalue)
