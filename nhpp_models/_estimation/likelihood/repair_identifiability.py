"""How far a fit with imperfect repair can be trusted."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from ..._repair import effects_of
from ..._util.display import count_text, rounded
from ..._util.findings import Finding
from .repair_search import held

if TYPE_CHECKING:
    from ..fit import Fit
    from .maximum_likelihood import Likelihood

_NEARLY = 1.92  # of log-likelihood: what a 95% interval allows


def trend_test(fit: Fit) -> tuple[float, float] | None:
    """The signed root of the likelihood ratio against a constant rate, and its p-value.

    At a constant rate the effects drop out, so the search over them has many chances to find a trend.
    Davies's (1987) bound allows for that, by how much the root varies along the grid.
    """
    steady = fit.baseline._steady
    scan = fit.solution.scan
    if steady is None or len(steady) != 1 or scan is None:
        return None
    likelihood = cast("Likelihood", fit.estimator)
    problem, solution = held(fit.problem, fit.solution)
    point = solution.point
    flat = fit.workspace.coordinates.curve.to_working(np.array(steady))[0]
    trend = fit.layout.trend
    point[0, trend] = flat
    with np.errstate(all="ignore"):
        null = likelihood.climb(problem, point, fixed=trend).value[0]
    places = scan[0][np.isfinite(scan[0, :, 0])]
    heights = places[:, 0]
    points = places[:, 1:]
    roots = np.sign(points[:, trend] - flat) * np.sqrt(2 * np.maximum(heights - null, 0))
    effects = points[:, fit.layout.effects]
    elsewhere = effects != effects[heights.argmax()]
    lines = (~np.delete(elsewhere, i, axis=1).any(axis=1) for i in range(effects.shape[1]))
    variation = sum(np.abs(np.diff(roots[line])).sum() for line in lines)
    # Robust errors know less than this likelihood does.
    scale = max(1.0, fit.working_cov[trend, trend] / fit.model_cov[trend, trend])
    ratio = 2 * max(fit.llf - null, 0) / scale
    pvalue = special.chdtrc(1, ratio) + variation * np.exp(-ratio / 2) / np.sqrt(2 * np.pi)
    return float(np.sign(fit.solution.theta[0, trend] - flat) * np.sqrt(ratio)), min(float(pvalue), 1.0)


def unidentified_effects(fit: Fit) -> dict[str, str]:
    """The effects that the data cannot tell, and why."""
    if fit.solution.scan is None:
        return {}
    names = effects_of(fit.fleet)
    (scan,) = fit.solution.scan
    if (trend := trend_test(fit)) and trend[1] >= 0.05:
        why = "failures show no clear trend with virtual age, and without one, taking age off changes nothing"
        return dict.fromkeys(names, why)
    near = scan[scan[:, 0] >= fit.llf - _NEARLY, 1:][:, fit.layout.effects]
    why = "both 0 (as good as new) and 1 (no better than before) fit nearly as well"
    return {name: why for name, values in zip(names, near.T) if 0 in values and 1 in values}


def doubts(fit: Fit) -> list[Finding]:
    return _missing_short_gaps(fit) + _of_the_search(fit)


def _missing_short_gaps(fit: Fit) -> list[Finding]:
    """Failures soon after a repair that could not be recorded make the repair look better than it was."""
    fleet = fit.fleet
    stretches = fit.workspace.problem.stretches
    if stretches is None or fleet.repair == "minimal":
        return []
    failed = stretches.count[0] > 0
    until = stretches.until[0]
    after = np.flatnonzero(failed & stretches.goes_on[0]) + 1
    if not failed[after].any():
        return []
    shortest = until[after][failed[after]].min()
    window = stretches.window[0, after]
    start = stretches.virtual(fit.effects[None])[0, after]
    stop = start + np.minimum(until[after], shortest)
    by_gap = fit.virtual_mean.failures(fleet.x[window], fleet.exposure[window], start, stop)
    # If the model holds, this is exponential with mean 1. In a large fleet, only more than that matters.
    if (expected := by_gap @ fit.frailties.combined[fleet.system[window]]) < max(
        5, np.sqrt(failed.sum()) / 4
    ):
        return []
    cause = (
        f"No failure follows a repair by less than {rounded(shortest)} in the unit of age, though this fit "
        f"expects about {count_text(expected)} that soon. If they could not be recorded, as when dates are "
        "whole days or repeats were merged, the fit mistakes that for wear and for good repairs, and its "
        "trend and q cannot be trusted."
    )
    advice = "Use times of day and merge less, or use minimal repair."
    return [Finding("missing_short_gaps", cause, advice, {"shortest": float(shortest)})]


def _of_the_search(fit: Fit) -> list[Finding]:
    if fit.solution.peaks is None:
        return []
    names = effects_of(fit.fleet)
    reasons = unidentified_effects(fit)
    sentences = []
    for why in dict.fromkeys(reasons.values()):
        which = " or ".join(name for name in reasons if reasons[name] == why)
        sentences.append(f"The data cannot tell {which}: {why}. Do not rely on the estimate.")
    for value, *point in fit.solution.peaks[0, 1:]:
        other = np.array(point[fit.layout.effects])
        apart = (np.abs(other - fit.effects) > 0.1) | (
            np.abs(np.log((other + 0.01) / (fit.effects + 0.01))) > 1
        )
        if value >= fit.llf - _NEARLY and apart.any():
            values = fit.workspace.coordinates.to_natural(np.array([point]))[0, fit.layout.ageing]
            place = ", ".join(
                f"{n} = {rounded(v)}" for n, v in zip((*fit.baseline.parameters, *names), values)
            )
            sentences.append(
                f"The likelihood has another maximum that is nearly as high, at {place}. Its log-likelihood "
                f"is only {rounded(fit.llf - value, 2)} lower, so the data support that answer too. The "
                "intervals of these parameters allow for both; the standard errors do not."
            )
            break
    if not sentences:
        return []
    kind = "unidentified_repair" if reasons else "second_maximum"
    return [Finding(kind, " ".join(sentences), subjects={"parameters": list(reasons or names)})]
