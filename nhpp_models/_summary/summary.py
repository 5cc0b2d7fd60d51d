"""What `summary()` says."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._estimation.variance import is_ratio
from .._inference.confidence_intervals import baseline_table, ratio_places
from .._inference.parameter_tests import variance_test_if_any
from .._reliability.growth import demonstrated_mtbf
from .._repair import REPAIRS
from .._util.hypothesis import format_p
from .._util.tables import FrameReport, Report, Table, bound_headers, figure
from .notes import notes

if TYPE_CHECKING:
    from .._models.results import NHPPResults

_BURSTS = "may be the bursts"


def title_case(name: str) -> str:
    """A built-in name, as a title has it. A user's class keeps its own."""
    return name.replace("_", "-").title() if name.islower() else name


def _digits(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:#.5g}"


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
    right = [("No. systems:", facts.systems), ("No. failures:", facts.failures), ("No. rows:", facts.rows)]
    right.append(("Never failed:", facts.never_failed))
    if_any = {
        "No. clusters:": facts.clusters,
        "Maintenances:": facts.maintenances or 0,
        "Entered late:": facts.late,
        "Terminal events:": facts.terminal,
        "Ended by failure:": facts.stopped if facts.stopped < facts.systems else 0,
        "Df for t:": results._fit.t_df or 0,
    }
    right += [(label, count) for label, count in if_any.items() if count]
    shown = [(label, f"{count:,}") for label, count in right]
    if results._fit.estimator.has_likelihood:
        fits = (("Log-likelihood:", results.llf), ("AIC:", results.aic), ("BIC:", results.bic))
        shown += [(label, f"{value:.2f}") for label, value in fits]
    return [[*a, *b] for a, b in zip_longest(left, shown, fillvalue=("", ""))]


def _coefficients(results: NHPPResults, xname: Sequence[str] | None, alpha: float) -> pd.DataFrame:
    letter = "t" if results.use_t else "z"
    parts = [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    frame = pd.concat(parts, axis=1).set_axis(
        ["coef", "std err", letter, f"P>|{letter}|", *bound_headers(alpha)], axis=1
    )
    if xname is not None and len(xname) != len(frame):
        raise ValueError(f"xname must have {len(frame)} names, one for each parameter.")
    return frame if xname is None else frame.set_axis([str(name) for name in xname])


def _baseline(results: NHPPResults, alpha: float) -> pd.DataFrame:
    frame = baseline_table(results, alpha).set_axis(["estimate", "std err", *bound_headers(alpha)], axis=1)
    level = "a = exp(Intercept)" if {"Intercept", "const"} & set(results.params.index) else "a"
    return frame.rename(index={"a": level, "b": "b = shape", "theta": "theta = a^(-1/b)"})


def _trend(results: NHPPResults) -> dict[str, tuple[float, float, str]]:
    """The test that the intensity is constant, for a baseline that can be."""
    baseline = results.model.baseline
    names, steady = list(baseline.parameters), baseline._steady
    if not steady or not results._fit.has_errors:
        return {}
    if len(names) == 1:
        label, statistic, pvalue = (
            f"{names[0]} = {steady[0]:g}",
            results.tvalues[names[0]],
            results.pvalues[names[0]],
        )
        finding = "failures speed up" if statistic > 0 else "failures slow down"
    else:
        rows = np.eye(len(results.params))[results.model._layout.baseline]
        test = results.wald_test((rows, np.array(steady)), use_f=False)
        label, statistic, pvalue = f"{len(names)} df", float(test.statistic), float(test.pvalue)
        finding = "the rate changes with age"
    if bursts_could_explain(results._fit.doubts, pvalue, len(names)):
        finding = _BURSTS
    method = "LR" if results._searched_trend else "Wald"
    return {f"Trend ({method}, {label})": (statistic, pvalue, finding if pvalue < 0.05 else "no clear trend")}


def _tests(results: NHPPResults) -> pd.DataFrame:
    rows, estimator = _trend(results), results._fit.estimator
    subjects = [("Frailty", "systems differ"), ("Clusters", "clusters differ")]
    for level, (subject, finding) in enumerate(subjects[: max(1, len(estimator.variances))]):
        if test := variance_test_if_any(results, level):
            finding = _BURSTS if bursts_could_explain(results._fit.doubts) else finding
            verdict = finding if test.pvalue < 0.05 else "no clear difference"
            rows[f"{subject} ({'LR' if is_ratio(test) else 'score'}, variance = 0)"] = (
                test.statistic,
                test.pvalue,
                verdict,
            )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p-value", "at the 5% level"])


def _ratios(results: NHPPResults, xname: Sequence[str] | None, alpha: float) -> pd.DataFrame:
    frame = results.rate_ratios(alpha).set_axis(["rate ratio", *bound_headers(alpha)], axis=1)
    return frame if xname is None else frame.set_axis([str(xname[i]) for i in ratio_places(results)])


def _mtbf(results: NHPPResults, alpha: float) -> pd.DataFrame:
    found = demonstrated_mtbf(results, alpha)
    rows = {} if found is None else {f"Demonstrated MTBF at {found[0]}": found[1]}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", *bound_headers(alpha)])


def summary(
    results: NHPPResults, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> Report:
    def statistic(value: float) -> str:
        return "-" if np.isnan(value) else f"{value:.3f}"

    def chance(value: float) -> str:
        return "-" if np.isnan(value) else format_p(value)

    header = _header(results, yname)
    tables = [
        Table([row[1:] for row in header], None, [row[0] for row in header], title or _title(results), (2,))
    ]
    coefficients = _coefficients(results, xname, alpha)
    # A variance's statistic is not its coef over its std err, so it stands among the tests alone.
    coefficients.iloc[results.model._layout.frailty, 2] = np.nan
    parts: list[tuple[pd.DataFrame, Sequence[Callable[[Any], str]]]] = [
        (coefficients, (figure, figure, statistic, chance, figure, figure)),
        (_baseline(results, alpha), ("{:#.5g}".format,) * 4),
        (_tests(results), (statistic, chance, str)),
        (_ratios(results, xname, alpha), (figure,) * 3),
        (_mtbf(results, alpha), (_digits,) * 3),
    ]
    for frame, formats in parts:
        if len(frame):
            cells = [
                [show(value) for show, value in zip(formats, row)] for row in frame.itertuples(index=False)
            ]
            tables.append(Table(cells, list(frame.columns), list(frame.index)))
    return Report(tables, ["Notes:", *notes(results, alpha)])


def summary2(
    results: NHPPResults,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str | None,
) -> FrameReport:
    coefficients = _coefficients(results, xname, alpha).rename(
        columns={"coef": "Coef.", "std err": "Std.Err."}
    )
    frames = [pd.DataFrame(_header(results, yname)), coefficients, _baseline(results, alpha), _tests(results)]
    frames += [_ratios(results, xname, alpha), _mtbf(results, alpha)]
    return FrameReport(
        [f for f in frames if len(f)],
        title or _title(results),
        ["Notes:", *notes(results, alpha)],
        float_format,
    )
