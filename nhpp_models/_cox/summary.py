"""What the summary of a Cox model says."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._summary.notes import FRAILTY, RATE_RATIOS, among_survivors
from .._summary.sections import Contents, coefficient_section, header_rows, ratio_section, verdict_section
from .._summary.summary import BURSTS
from .._util.display import count_text
from .fit import units_of

if TYPE_CHECKING:
    from .results import AndersenGillResults


def contents(
    results: AndersenGillResults,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Contents:
    frailty = "Gamma Frailty " if results.model.frailty else ""
    coefficients = coefficient_section(results, xname, alpha)
    tests = _tests(results)
    return Contents(
        title or f"{frailty}Andersen-Gill (Cox) Model Results",
        _header(results, yname),
        coefficients,
        results.model._layout.frailty,
        [verdict_section(tests), ratio_section(results, xname, alpha)],
        [f"[{i}] {note}" for i, note in enumerate(filter(None, _notes(results)), 1)],
    )


def _header(results: AndersenGillResults, yname: str | None) -> list[list[str]]:
    model = results.model
    facts = results.model._facts
    described = [
        ("Age variable:", yname or facts.age),
        ("Model:", type(model).__name__),
        ("Ties:", model.ties.title()),
        ("Covariance type:", results.cov_type),
        ("Converged:", "yes" if results.converged else "NO"),
    ]
    if facts.exposure is not None:
        described.append(("Exposure:", facts.exposure))
    counts = {"No. systems:": facts.systems, "No. failures:": facts.failures, "No. rows:": facts.rows}
    if_any = {
        "No. strata:": len(facts.strata),
        "Entered late:": facts.late,
        "Terminal events:": facts.terminal,
        "Df for t:": results._fit.df if results.use_t else 0,
    }
    counts.update({label: count for label, count in if_any.items() if count})
    return header_rows(described, counts, {"Partial log-lik.:": results.llf})


def _tests(results: AndersenGillResults) -> dict[str, tuple[float, float, str]]:
    tests = {}
    if results.model.k_exog:
        statistic, df, pvalue = results.test_proportional().iloc[-1]
        if np.isfinite(pvalue):
            verdict = "ratios change with age" if pvalue < 0.05 else "no clear change"
            tests[f"Constant ratios (score, {count_text(df)} df)"] = (statistic, pvalue, verdict)
    if results.model.frailty:
        test = results.test_frailty()
        verdict = "systems differ" if test.pvalue < 0.05 else "no clear difference"
        if test.pvalue < 0.05 and bursts_could_explain(results._fit.doubts):
            verdict = BURSTS
        tests["Frailty (LR, variance = 0)"] = (test.statistic, test.pvalue, verdict)
    return tests


def _notes(results: AndersenGillResults) -> Iterator[str]:
    model = results.model
    facts = results.model._facts
    fit = results._fit
    factors = {"z": model.frailty, "exposure": facts.exposure, "exp(x'beta)": model.k_exog}
    scale = "".join(f"{factor} * " for factor, present in factors.items() if present)
    curve = "a free curve for each stratum" if facts.strata else "a free curve"
    yield (
        f"Expected failures by age t: {scale}H(t), where H is {curve}, known only at the ages watched. "
        + (FRAILTY if model.frailty else "")
    ).strip()
    yield among_survivors(facts)
    yield from (f"Warning: {finding}" for finding in (*fit.doubts, *facts.notes))
    units = units_of(facts.systems, fit.cluster)
    if model.frailty:
        if fit.params[-1] == 0:
            yield "frailty_var is on its boundary, 0: the systems differ no more than chance explains."
        yield (
            "For frailty_var, read the interval and not the std err. The interval is from the profile "
            "likelihood, and the p-value from the one-sided test that the variance is 0."
        )
    elif fit.cov_type == "nonrobust":
        yield "These errors and tests assume that systems with the same covariates are alike. Few fleets are."
    elif fit.cov_type == "HC0":
        yield f"Standard errors are robust, over {units}. They tend to be too small, unlike HC3."
    else:
        yield f"Standard errors are robust, over {units}, and corrected for each one's leverage."
    if model.k_exog:
        yield RATE_RATIOS
        yield "If the ratios change with age, each is an average over the ages. See test_proportional()."
    yield "A partial likelihood cannot be compared with the likelihood or the AIC of a model with a baseline."
