"""The notes under a summary's tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._inference.confidence_intervals import ratio_places
from .._inference.parameter_tests import variance_test_if_any
from .._reliability.growth import demonstrated_mtbf
from .._util.common import counted, listing
from .._util.display import percent, rounded
from .._util.findings import Finding
from ..baselines._stratified import strata_of
from .repair_notes import repair_notes, repair_warnings

if TYPE_CHECKING:
    from .._estimation.data_summary import Facts
    from .._models.results import NHPPResults

FRAILTY = (
    "The frailty z is a system's own factor on its failure rate, for all that the covariates do not "
    "explain. It has mean 1 and variance frailty_var."
)
RATE_RATIOS = (
    "A rate ratio is exp(coef): the factor on the failure rate for one unit more of a covariate, or for "
    "a level against the reference level, with all else equal. A ratio of 1 means no effect."
)


def notes(results: NHPPResults, alpha: float) -> list[str]:
    fit = results._fit
    facts = results.model._facts
    baseline = results.model.baseline
    sentences = [
        _formula(results),
        among_survivors(facts),
        *repair_notes(results, alpha),
        *baseline._notes(),
        *(f"Warning: {finding}" for finding in warnings_of(results)),
        *_effects_of_bursts(results),
        *_boundaries(results),
        *_cautions(results),
        *fit.estimator.notes(fit, baseline, facts.stopped > 0),
        fit.cov_note,
        _how_to_read(results),
        *_one_sided(results, alpha),
        _ratios(results),
        *_one_system(results, alpha),
    ]
    return [f"[{i}] {note}" for i, note in enumerate(filter(None, sentences), 1)]


def warnings_of(results: NHPPResults) -> list[Finding]:
    """Every reason to distrust the fit or its records. The summary and the report both list these."""
    return [
        *results._fit.doubts,
        *results.model._facts.notes,
        *repair_warnings(results),
        *_unmodelled_frailty(results),
    ]


def _unmodelled_frailty(results: NHPPResults) -> Iterator[Finding]:
    fit = results._fit
    test = None if bursts_could_explain(fit.doubts) else variance_test_if_any(results, 0)
    if not fit.estimator.variances and fit.cov_type == "nonrobust" and test and test.pvalue < 0.05:
        yield Finding(
            "unmodelled_frailty",
            "The systems differ by more than this model allows, so these standard errors are too small.",
            'Use a frailty model, or cov_type="HC0".',
        )


def among_survivors(facts: Facts) -> str:
    if not facts.terminal:
        return ""
    return (
        f"The rates are those among survivors: {counted(facts.terminal, 'system')} died or "
        f"{'was' if facts.terminal == 1 else 'were'} scrapped. Expected failures are for a system that stays "
        "in service throughout. For the mean count that allows for such ends, use mcf with terminal=."
    )


def _effects_of_bursts(results: NHPPResults) -> Iterator[str]:
    pvalues = results.pvalues.iloc[ratio_places(results)]
    doubts = results._fit.doubts
    if names := [name for name, p in pvalues.items() if p < 0.05 and bursts_could_explain(doubts, p)]:
        yield f"Despite its p-value, the effect of {listing(names, 20)} may be the bursts."


def _formula(results: NHPPResults) -> str:
    model = results.model
    variances = results._fit.estimator.variances
    strata = strata_of(model.baseline)
    has_slopes = model.k_exog > len(strata) * model.k_constant
    factors = {
        "w": model._facts.clusters,
        "z": variances,
        "exposure": model._facts.exposure,
        "exp(x'beta)": has_slopes,
    }
    scale = "".join(f"{factor} * " for factor, present in factors.items() if present)
    text = f"Expected failures by age t: {scale}a * {model.baseline._formula}"
    text += f" = {scale}(t/theta)^b." if strata[0].baseline._log_theta else "."
    if model._facts.rejuvenates:
        text = text.replace(
            "Expected failures by age t:", "The failure rate at virtual age t is the slope of"
        )
        text += " The virtual age is the age at which a system behaves, after its repairs and maintenance."
    if model.baseline._strata:
        text += (
            f" Each stratum of {model._facts.strata_column} has its own a and baseline, and shares all else."
        )
    if has_slopes:
        text += " x'beta is the sum of the covariates, each times its coef."
    if variances:
        text += f" {FRAILTY}"
    if model._facts.clusters:
        text += (
            " The systems of a cluster share a second factor, w, which is gamma distributed with mean 1 and "
            "variance cluster_var."
        )
    return text


def _boundaries(results: NHPPResults) -> Iterator[str]:
    fit = results._fit
    for name, raw, who in zip(
        fit.estimator.variances, fit.solution.raw_variances[0], ("systems", "clusters")
    ):
        if raw <= 0 and fit.converged:
            cut = (
                f" (the formula gave {rounded(raw, 4)}, but a variance cannot be negative)" if raw < 0 else ""
            )
            text = f"{name} is on its boundary, 0{cut}: the {who} differ no more than chance explains"
            if not (fit.estimator.raw_frailties or fit.solution.variances.any()):
                text += ", and the other estimates are those of the classical model"
            yield f"{text}."


def _cautions(results: NHPPResults) -> Iterator[str]:
    fit = results._fit
    facts = results.model._facts
    if facts.failures < 10:
        yield (
            f"With {counted(facts.failures, 'failure')}, the standard errors are only rough, and so are "
            "the tests and intervals that are built from them."
        )
    units = counted(facts.clusters, "cluster") if facts.clusters else counted(facts.systems, "system")
    if fit.use_t is None:
        yield (
            f"With {units}, it is not well known how much they differ. To allow for that, the coefficients' "
            f"p-values and intervals use Student's t on {fit.df} df, though the columns say z. The "
            "parameters of the trend with age need no such allowance. use_t=False turns it off."
        )
    elif (
        not fit.use_t
        and fit.cov_type != "bootstrap"
        and fit.estimator.wants_t(facts.clusters or facts.systems)
    ):
        yield f"With {units}, the coefficients' intervals are too narrow. Fit with use_t=None to widen them."


def _how_to_read(results: NHPPResults) -> str:
    parts = []
    estimator = results._fit.estimator
    baseline = strata_of(results.model.baseline)[0].baseline
    if "shape" in baseline.parameters:
        parts.append("The shape is tested against 1, not against 0.")
    if baseline._log_theta:
        parts.append("Failures come faster with age if it is above 1, and more slowly if it is below.")
    if results.model.baseline._strata and baseline.parameters:
        parts.append(
            "Intercepts cannot be compared between strata whose shapes differ. Compare their rates at one "
            "age, with get_prediction()."
        )
    if results._searched:
        parts.append(
            f"For {', '.join(results.model._facts.effects)} and the baseline's parameters, read the "
            "intervals and not the std errs. They come from the profile likelihood. test_repair() tests "
            "the two ends, 0 and 1."
        )
    if results._searched_trend:
        parts.append(
            "The trend's p-value is stricter than its interval, since it allows for trying many values of q."
        )
    if names := " and ".join(estimator.variances):
        parts.append(
            f"For {names}, read the interval and not the std err: a variance cannot be negative, so its "
            "uncertainty is lopsided. Its interval and p-value come from the one-sided test that it is 0."
        )
    return " ".join(parts)


def _one_sided(results: NHPPResults, alpha: float) -> Iterator[str]:
    """Where the verdict at 5% and the interval would seem to disagree."""
    for level, name in enumerate(results._fit.estimator.variances):
        if (test := variance_test_if_any(results, level)) and (test.pvalue < 0.05) != (
            test.pvalue < alpha / 2
        ):
            yield (
                f"The evidence that {name} is above 0 is borderline, so the test and the interval seem to "
                f"disagree. The test's verdict asks for a p-value below 0.05, but the {percent(alpha)} "
                f"interval leaves out 0 when it is below {alpha / 2:g}."
            )


def _ratios(results: NHPPResults) -> str:
    return RATE_RATIOS if len(ratio_places(results)) else ""


def _one_system(results: NHPPResults, alpha: float) -> Iterator[str]:
    if results._exact_by_default:
        yield (
            "The shape's interval and p-value are exact (Crow), and do not come from its std err. So is the "
            "test of trend, though its label says Wald; z is the normal score that has the same p-value. The "
            "other parameters' intervals are approximate."
        )
    elif results.nobs == 1 and results.model.baseline._log_theta and not results.model._facts.effects:
        lower, upper = results.conf_int(alpha, ["shape"]).iloc[0]
        if (lower < 1 < upper) == (results.pvalues["shape"] < alpha) and results._fit.has_errors:
            yield (
                "The shape's interval and its p-value disagree, because both are only rough with these "
                "records. "
                'Go by conf_int(method="profile").'
            )
    if demonstrated_mtbf(results, alpha):
        source = "are exact" if results._crow else "come from the profile likelihood"
        yield (
            "The demonstrated MTBF is the mean time between failures at the end of the records: one over the "
            f"failure rate at that age. Its bounds {source}. growth() has more."
        )
