"""Forecasts of the failures of each system and of the fleet.

Given the parameters, a system's next count is negative binomial: Poisson with a gamma rate. It is
described here by its mean and by the rate's squared coefficient of variation, `spread`. The forecast
is the mixture of those laws over draws of the parameters, which all systems share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .._estimation.fit import Fit
from .draws import Draws

# Up to this squared coefficient of variation from the parameters, one negative binomial with the
# mixture's mean and variance stands in for a system's mixture.
_MILD = 0.1


class Plan(NamedTuple):
    """The window ahead of each system of the fit, followed by those of any new systems."""

    x: Array
    exposure: Array
    start: Array
    stop: Array


class Outlook(NamedTuple):
    expected: Array
    bounds: Array
    prob_none: Array
    fleet_bounds: Array


def outlook(fit: Fit, plan: Plan, draws: Draws, alpha: float) -> Outlook:
    known, total = fit.fleet.size, len(plan.start)
    bounds, prob_none = np.empty((total, 2)), np.empty(total)
    fleet_mean, fleet_extra = np.zeros((2, len(draws.beta)))
    parts = [
        *draws.chunks(known),
        *(slice(known + s.start, known + s.stop) for s in draws.chunks(total - known)),
    ]
    with np.errstate(all="ignore"):
        for part in parts:
            mean = draws.expected(*(values[part] for values in plan))
            shrunk, spread = draws.frailty(part) if part.start < known else (np.ones(1), draws.variance)
            mean *= shrunk
            spread = np.broadcast_to(spread, mean.shape)
            extra = mean * mean * spread
            fleet_mean += mean.sum(axis=1)
            fleet_extra += extra.sum(axis=1)
            prob_none[part] = np.exp(-np.where(spread > 0, np.log1p(mean * spread) / spread, mean)).mean(
                axis=0
            )
            centre = mean.mean(axis=0)
            shared = np.nan_to_num(mean.var(axis=0) / centre**2)
            found = _bounds(centre[None], shared + np.nan_to_num(extra.mean(axis=0) / centre**2)[None], alpha)
            if (wide := shared > _MILD).any():
                some = slice(None if total <= 500 else 250)
                found[wide] = _bounds(mean[some, wide], spread[some, wide], alpha)
            bounds[part] = found
        fleet = _bounds(fleet_mean[:, None], np.nan_to_num(fleet_extra / fleet_mean**2)[:, None], alpha)[0]
        log_mu = plan.x @ fit.params[: fit.width] + fit.baseline._log_span(plan.start, plan.stop, *fit.values)
        expected = np.where(plan.stop > plan.start, plan.exposure * np.exp(log_mu), 0.0)
    expected[:known] *= fit.shrunk
    return Outlook(expected, bounds, prob_none, fleet)


def _bounds(mean: Array, spread: Array, alpha: float) -> Array:
    return np.column_stack([_quantile(mean, spread, level) for level in (alpha / 2, 1 - alpha / 2)])


def _quantile(mean: Array, spread: Array, level: float) -> Array:
    """The least count whose chance, averaged over the first axis, reaches `level`. By bisection."""
    centre = mean.mean(axis=0)
    sd = np.sqrt(centre + (mean * mean * spread).mean(axis=0) + mean.var(axis=0))
    # Cantelli's and Markov's inequalities bracket the quantile.
    low = np.maximum(np.floor(centre - sd * np.sqrt((1 - level) / level)), 0) - 1
    high = np.floor(np.minimum(centre + sd * np.sqrt(level / (1 - level)), centre / (1 - level)))
    high = np.minimum(high, 2.0**52)
    while (rows := np.flatnonzero(high - low > 1)).size:
        middle = np.floor((low[rows] + high[rows]) / 2)
        rate, mixing = mean[:, rows], spread[:, rows]
        chance = special.betainc(1 / mixing, middle + 1, 1 / (1 + rate * mixing))
        if (poisson := rate * mixing < 1e-8).any():
            chance = np.where(poisson, special.pdtr(middle, rate), chance)
        reached = chance.mean(axis=0) >= level
        low[rows], high[rows] = np.where(reached, low[rows], middle), np.where(reached, middle, high[rows])
    return high
