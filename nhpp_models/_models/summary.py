"""What `summary()` says."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._common import counted
from .._hypothesis import format_p
from ..baselines import PowerLaw
from .tables import FrameReport, Report, Table, bound_headers, figure

if TYPE_CHECKING:
    from .results import NHPPResults


def estimator_name(results: NHPPResults) -> str:
    estimator = results._outcome.estimator
    return "maximum likelihood" if estimator.has_likelihood else estimator.name


def _title(results: NHPPResults) -> str:
    baseline = results.model.baseline
    name = baseline._name.replace("_", "-").title() or baseline.__name__
    return f"{results.model._title} {name} Process Results"


def _header(results: NHPPResults, yname: str | None) -> list[list[str]]:
    facts = results.model._facts
    ended = {0: "time truncated", facts.systems: "failure truncated"}.get(facts.stopped, "time or failure")
    left = [
        ("Age variable:", yname or facts.age),
        ("Model:", type(results.model).__name__),
        ("Estimator:", estimator_name(results)),
        ("Covariance type:", results.cov_type),
        ("Observation:", "interval counts" if facts.interval else ended),
        ("Converged:", "yes" if results.converged else "NO"),
    ]
    if facts.exposure is not None:
        left.append(("Exposure:", facts.exposure))
    right = [("No. systems:", facts.systems), ("No. failures:", facts.failures), ("No. rows:", facts.rows)]
    right += [("Never failed:", facts.never_failed)] + [("Entered late:", facts.late)] * (facts.late > 0)
    right += [("Ended by failure:", facts.stopped)] * (0 < facts.stopped < facts.systems)
    right += [("Df for t:", results.df_resid_inference)] * results.use_t
    shown = [(label, f"{count:,}") for label, count in right]
    if results._outcome.estimator.has_likelihood:
        fits = (("Log-likelihood:", results.llf), ("AIC:", results.aic), ("BIC:", results.bic))
        shown += [(label, f"{value:.2f}") for label, value in fits]
    rows = max(len(left), len(shown))
    return [[*a, *b] for a, b in zip(*(side + [("", "")] * (rows - len(side)) for side in (left, shown)))]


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
    frame = results._baseline_table(alpha).set_axis(["estimate", "std err", *bound_headers(alpha)], axis=1)
    level = "a = exp(Intercept)" if {"Intercept", "const"} & set(results.params.index) else "a"
    return frame.rename(index={"a": level, "b": "b = shape", "theta": "theta = a^(-1/b)"})


def _tests(results: NHPPResults) -> pd.DataFrame:
    rows, baseline, test = {}, results.model.baseline, results._frailty_test
    if baseline._no_trend is not None:
        name = baseline.parameters[0]
        z, pvalue = results.tvalues[name], results.pvalues[name]
        finding = (
            ("failures speed up" if z > 0 else "failures slow down") if pvalue < 0.05 else "no clear trend"
        )
        rows[f"Trend (Wald, {name} = {baseline._no_trend:g})"] = (z, pvalue, finding)
    if test is not None:
        kind = "LR" if results._outcome.estimator.name == "gamma" else "score"
        finding = "systems differ" if test.pvalue < 0.05 else "no clear difference"
        rows[f"Frailty ({kind}, variance = 0)"] = (test.statistic, test.pvalue, finding)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["statistic", "p-value", "at the 5% level"]
    ).dropna()


def _notes(results: NHPPResults) -> list[str]:
    model, outcome = results.model, results._outcome
    facts, estimator, baseline = model._facts, outcome.estimator, model.baseline
    factors = [("z", estimator.has_frailty), ("exposure", facts.exposure), ("exp(x'beta)", model.df_model)]
    scale = "".join(f"{factor} * " for factor, present in factors if present)
    formula = f"Expected failures by age t: {scale}a * {baseline._formula}"
    formula += f" = {scale}(t/theta)^b." if baseline is PowerLaw else "."
    if estimator.has_frailty:
        formula += " The frailty z has mean 1 and variance frailty_var."
    notes = [formula, *baseline._notes(), *(f"Warning: {text}" for text in (*outcome.doubts, *facts.notes))]
    test = results._frailty_test
    if (
        not estimator.has_frailty
        and outcome.cov_type == "nonrobust"
        and test is not None
        and test.pvalue < 0.05
    ):
        notes.append(
            "Warning: The systems differ by more than this model allows, so these standard errors are too "
            'small. Use a frailty model, or cov_type="HC0".'
        )
    if estimator.has_frailty and outcome.raw_variance <= 0 and outcome.converged:
        cut = f" (the estimate before the cut at 0 is {outcome.raw_variance:.4g})" * (
            outcome.raw_variance < 0
        )
        same = ", and the other estimates are those of the classical model" * (estimator.name != "moment")
        notes.append(
            f"frailty_var is on its boundary, 0{cut}: the systems differ no more than chance explains{same}."
        )
    if estimator.name == "efficient" and facts.stopped:
        notes.append('Under failure truncation this estimator is somewhat biased; estimator="moment" is not.')
    if facts.failures < 10:
        notes.append(f"With {counted(facts.failures, 'failure')}, errors and tests are only rough.")
    if estimator.has_frailty and facts.systems < 30 and not results.use_t and outcome.cov_type != "bootstrap":
        notes.append(
            f"With {counted(facts.systems, 'system')}, the coefficients' intervals run narrow. "
            "Fit with use_t=True, or bootstrap."
        )
    if estimator.name == "moment":
        corrected = " and a bias-corrected shape" * (estimator.bias_correction and baseline is PowerLaw)
        notes.append(
            f"Slimacek and Lindqvist's estimator, with the variance from the {estimator.variance}{corrected}."
        )
    reading = ["shape is tested against 1"] * ("shape" in baseline.parameters)
    if estimator.has_frailty:
        reading.append("frailty_var has the one-sided frailty test")
        reading += ["its interval is from the profile likelihood"] * results._profiles_variance
        reading += ["its interval may allow for more error than its std err shows"] * (
            not estimator.has_likelihood
        )
    notes += [outcome.cov_note, f"In the table, {'; '.join(reading)}." * bool(reading)]
    return [f"[{i}] {note}" for i, note in enumerate(filter(None, notes), 1)]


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
    parts: list[tuple[pd.DataFrame, Sequence[Callable[[Any], str]]]] = [
        (_coefficients(results, xname, alpha), (figure, figure, statistic, chance, figure, figure)),
        (_baseline(results, alpha), ("{:#.5g}".format,) * 4),
        (_tests(results), (statistic, chance, str)),
    ]
    for frame, formats in parts:
        if len(frame):
            cells = [
                [show(value) for show, value in zip(formats, row)] for row in frame.itertuples(index=False)
            ]
            tables.append(Table(cells, list(frame.columns), list(frame.index)))
    return Report(tables, ["Notes:", *_notes(results)])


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
    return FrameReport(
        [f for f in frames if len(f)], title or _title(results), ["Notes:", *_notes(results)], float_format
    )
