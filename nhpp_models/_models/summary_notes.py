"""The notes under a summary's tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._common import counted

if TYPE_CHECKING:
    from .results import NHPPResults


def notes(results: NHPPResults, alpha: float) -> list[str]:
    fit, facts, baseline = results._fit, results.model._facts, results.model.baseline
    found = [
        _formula(results),
        *baseline._notes(),
        *(f"Warning: {text}" for text in (*fit.doubts, *facts.notes)),
        *_boundaries(results),
        *_cautions(results),
        *fit.estimator.notes(fit, baseline, facts.stopped > 0),
        fit.cov_note,
        _how_to_read(results),
        *_one_sided(results, alpha),
    ]
    return [f"[{i}] {note}" for i, note in enumerate(filter(None, found), 1)]


def _formula(results: NHPPResults) -> str:
    model, variances = results.model, results._fit.estimator.variances
    factors = {
        "w": model._facts.clusters,
        "z": variances,
        "exposure": model._facts.exposure,
        "exp(x'beta)": model.df_model,
    }
    scale = "".join(f"{factor} * " for factor, present in factors.items() if present)
    text = f"Expected failures by age t: {scale}a * {model.baseline._formula}"
    text += f" = {scale}(t/theta)^b." if model.baseline._log_theta else "."
    if variances:
        text += " The frailty z has mean 1 and variance frailty_var."
    if model._facts.clusters:
        text += " The systems of a cluster share w, which is gamma with mean 1 and variance cluster_var."
    return text


def _boundaries(results: NHPPResults) -> Iterator[str]:
    fit = results._fit
    for name, raw, who in zip(
        fit.estimator.variances, fit.solution.raw_variances[0], ("systems", "clusters")
    ):
        if raw <= 0 and fit.converged:
            cut = f" (the estimate before the cut at 0 is {raw:.4g})" if raw < 0 else ""
            text = f"{name} is on its boundary, 0{cut}: the {who} differ no more than chance explains"
            if not (fit.estimator.raw_frailties or fit.solution.variances.any()):
                text += ", and the other estimates are those of the classical model"
            yield f"{text}."


def _cautions(results: NHPPResults) -> Iterator[str]:
    fit, facts, test = results._fit, results.model._facts, results._test_if_any(0)
    if not fit.estimator.variances and fit.cov_type == "nonrobust" and test and test.pvalue < 0.05:
        yield (
            "Warning: The systems differ by more than this model allows, so these standard errors are too "
            'small. Use a frailty model, or cov_type="HC0".'
        )
    if facts.failures < 10:
        yield f"With {counted(facts.failures, 'failure')}, errors and tests are only rough."
    units = counted(facts.clusters, "cluster") if facts.clusters else counted(facts.systems, "system")
    if fit.use_t is None:
        yield (
            f"With {units}, the coefficients' p-values and intervals use Student's t on {fit.df} df, though "
            "the columns say z. The baseline's own parameters use the normal law, as all do with use_t=False."
        )
    elif (
        not fit.use_t
        and fit.cov_type != "bootstrap"
        and fit.estimator.wants_t(facts.clusters or facts.systems)
    ):
        yield f"With {units}, the coefficients' intervals run narrow. Fit with use_t=None to allow for that."


def _how_to_read(results: NHPPResults) -> str:
    parts, estimator = [], results._fit.estimator
    if "shape" in results.model.baseline.parameters:
        parts.append("shape is tested against 1")
    if names := " and ".join(estimator.variances):
        parts.append(
            f"the p-value and the interval of {names} both come from the one-sided test below, not from the "
            "std err, since a variance's error is skewed"
        )
    return f"In the table, {'; '.join(parts)}." if parts else ""


def _one_sided(results: NHPPResults, alpha: float) -> Iterator[str]:
    """Where the verdict at 5% and the interval would seem to disagree."""
    for level, name in enumerate(results._fit.estimator.variances):
        if (test := results._test_if_any(level)) and (test.pvalue < 0.05) != (test.pvalue < alpha / 2):
            yield (
                f"The evidence for {name} is borderline. Its {100 * (1 - alpha):g}% interval leaves out 0 "
                f"only at a one-sided p-value below {alpha / 2:g}, and the verdict is at 0.05."
            )
