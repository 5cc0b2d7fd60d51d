"""What `summary()` says."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._diagnostics.strata_test import strata_test_if_any
from .._estimation.variance import is_ratio
from .._inference.confidence_intervals import baseline_table
from .._inference.parameter_tests import variance_test_if_any
from .._reliability.growth import demonstrated_mtbf
from .._repair import REPAIRS
from .._util.display import five_digits
from .._util.tables import FrameReport, Report, bound_headers
from ..baselines._stratified import Stratum, strata_of
from .notes import notes
from .sections import Contents, Section, coefficient_section, header_rows, ratio_section, verdict_section

if TYPE_CHECKING:
    from .._models.results import NHPPResults

BURSTS = "may be the bursts"


def title_case(name: str) -> str:
    """A built-in name, as a title has it. A user's class keeps its own."""
    return name.replace("_", "-").title() if name.islower() else name


def _title(results: NHPPResults) -> str:
    baseline = results.model.baseline
    return f"{results.model._title} {title_case(baseline._name) or baseline.__name__} Process Results"


def _header(results: NHPPResults, yname: str | None) -> list[list[str]]:
    facts = results.model._facts
    ended = {0: "time truncated", facts.systems: "failure truncated"}.get(facts.stopped, "time or failure")
    left = [
        ("Age variable:", yname or facts.age),
        ("Model:", type(results.model).__name__),
        ("Estimator:", results._fit.estimator.method),
        ("Covariance type:", results.cov_type),
        ("Observation:", "interval counts" if facts.interval else ended),
        ("Converged:", "yes" if results.converged else "NO"),
    ]
    if facts.exposure is not None:
        left.append(("Exposure:", facts.exposure))
    if facts.rejuvenates:
        left.append(("Repair:", REPAIRS[facts.repair].title))
    counts = {"No. systems:": facts.systems, "No. failures:": facts.failures, "No. rows:": facts.rows}
    counts["Never failed:"] = facts.never_failed
    if_any = {
        "No. strata:": len(results.model.baseline._strata),
        "No. clusters:": facts.clusters,
        "Maintenances:": facts.maintenances or 0,
        "Entered late:": facts.late,
        "Terminal events:": facts.terminal,
        "Ended by failure:": facts.stopped if facts.stopped < facts.systems else 0,
        "Df for t:": results._fit.t_df or 0,
    }
    counts.update({label: count for label, count in if_any.items() if count})
    likelihoods = {}
    if results._fit.estimator.has_likelihood:
        likelihoods = {"Log-likelihood:": results.llf, "AIC:": results.aic, "BIC:": results.bic}
    return header_rows(left, counts, likelihoods)


def _baseline(results: NHPPResults, alpha: float) -> pd.DataFrame:
    frame = baseline_table(results, alpha).set_axis(["estimate", "std err", *bound_headers(alpha)], axis=1)
    level = "a = exp(Intercept)" if {"Intercept", "const"} & set(results.params.index) else "a"
    return frame.rename(index={"a": level, "b": "b = shape", "theta": "theta = a^(-1/b)"})


def _trend(results: NHPPResults, stratum: Stratum) -> dict[str, tuple[float, float, str]]:
    """The test that the intensity is constant, for a baseline that can be."""
    names = [stratum.named(name) for name in stratum.baseline.parameters]
    steady = stratum.baseline._steady
    if not steady or not results._fit.has_errors:
        return {}
    if len(names) == 1:
        label = f"{names[0]} = {steady[0]:g}"
        statistic = results.tvalues[names[0]]
        pvalue = results.pvalues[names[0]]
        finding = "failures speed up" if statistic > 0 else "failures slow down"
    else:
        rows = np.eye(len(results.params))[results.model._layout.baseline][stratum.span]
        test = results.wald_test((rows, np.array(steady)), use_f=False)
        label = f"{len(names)} df" if stratum.label is None else f"{stratum.label}, {len(names)} df"
        statistic = float(test.statistic)
        pvalue = float(test.pvalue)
        finding = "the rate changes with age"
    if bursts_could_explain(results._fit.doubts, pvalue, len(names)):
        finding = BURSTS
    method = "LR" if results._searched_trend else "Wald"
    return {f"Trend ({method}, {label})": (statistic, pvalue, finding if pvalue < 0.05 else "no clear trend")}


def _tests(results: NHPPResults) -> Section:
    rows = {}
    estimator = results._fit.estimator
    for stratum in strata_of(results.model.baseline):
        rows.update(_trend(results, stratum))
    if test := strata_test_if_any(results):
        explained = bursts_could_explain(results._fit.doubts, test.pvalue, test.df or 1)
        finding = BURSTS if explained else "shapes differ"
        verdict = finding if test.pvalue < 0.05 else "no clear difference"
        rows[f"Strata (LR, {test.df} df)"] = (test.statistic, test.pvalue, verdict)
    subjects = [("Frailty", "systems differ"), ("Clusters", "clusters differ")]
    for level, (subject, finding) in enumerate(subjects[: max(1, len(estimator.variances))]):
        if test := variance_test_if_any(results, level):
            finding = BURSTS if bursts_could_explain(results._fit.doubts) else finding
            verdict = finding if test.pvalue < 0.05 else "no clear difference"
            rows[f"{subject} ({'LR' if is_ratio(test) else 'score'}, variance = 0)"] = (
                test.statistic,
                test.pvalue,
                verdict,
            )
    return verdict_section(rows)


def _mtbf(results: NHPPResults, alpha: float) -> pd.DataFrame:
    demonstrated = demonstrated_mtbf(results, alpha)
    rows = {} if demonstrated is None else {f"Demonstrated MTBF at {demonstrated[0]}": demonstrated[1]}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", *bound_headers(alpha)])


def _contents(
    results: NHPPResults, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> Contents:
    coefficients = coefficient_section(results, xname, alpha)
    others = [
        Section(_baseline(results, alpha), ("{:#.5g}".format,) * 4),
        _tests(results),
        ratio_section(results, xname, alpha),
        Section(_mtbf(results, alpha), (five_digits,) * 3),
    ]
    header = _header(results, yname)
    variances = results.model._layout.frailty
    return Contents(title or _title(results), header, coefficients, variances, others, notes(results, alpha))


def summary(
    results: NHPPResults, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> Report:
    return _contents(results, yname, xname, title, alpha).as_summary()


def summary2(
    results: NHPPResults,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str | None,
) -> FrameReport:
    return _contents(results, yname, xname, title, alpha).as_summary2(float_format)
