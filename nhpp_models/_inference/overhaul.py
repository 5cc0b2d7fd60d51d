"""The overhaul age that minimises long-run cost, with minimal repair in between (Barlow and Hunter, 1960).

An overhaul makes the system as good as new, so the cost per unit of time is
(cost_overhaul + cost_repair k G(T)) / T, where k is the system's own multiplier. In terms of
ratio = cost_overhaul / (cost_repair k), the best T solves T G'(T) - G(T) = ratio.
"""

from __future__ import annotations

import numpy as np

from .._common import Array
from .._estimation.fit import Fit
from ..baselines import Baseline
from .draws import Draws


def overhaul_ages(fit: Fit, cost_ratio: Array, alpha: float, rng: np.random.Generator) -> Array:
    """The best age and its bounds, a row a system, with the covariates that each had last."""
    fleet, draws = fit.fleet, Draws.of(fit, rng)
    x, exposure, oldest = fleet.x[fleet.last], fleet.exposure[fleet.last], float(fleet.stop.max())
    result = np.empty((fleet.size, 3))
    with np.errstate(all="ignore"):
        own = cost_ratio / (fit.frailties.combined * np.exp(fit.mean.log_risk(x, exposure)))
        result[:, 0] = _best_age(fit.baseline, list(fit.values[:, None, None]), own[None], oldest, 40)[0]
        for part in draws.chunks(fleet.size):
            mean, spread, fitted = draws.frailty(part)
            frailty = rng.gamma(1 / np.maximum(spread, 1e-12), np.maximum(spread, 1e-12))
            factor = (
                mean
                * frailty
                * fitted.reshaped(frailty)
                * np.exp(draws.mean.log_risk(x[part], exposure[part]))
            )
            ages = _best_age(fit.baseline, draws.mean.values, cost_ratio[part] / factor, oldest, 5)
            result[part, 1:] = np.quantile(ages, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf").T
    return result


def _best_age(
    baseline: type[Baseline], values: list[Array], ratio: Array, oldest: float, halvings: int
) -> Array:
    """`ratio` and each of `values` have one row a set of parameters."""
    if baseline._overhaul_age is not None:
        return baseline._overhaul_age(ratio, *values)

    def gain(t: Array) -> Array:
        value = t * baseline.G_prime(t, *values) - baseline.G(t, *values)
        return np.where(np.isnan(value), np.inf, value)

    ages = oldest * np.geomspace(1e-8, 1e8, 321)
    # The cost falls until the gain first passes the ratio, so that is the first minimum.
    table = np.maximum.accumulate(np.broadcast_to(gain(ages), (len(ratio), len(ages))), axis=1)
    cell = np.array([np.searchsorted(row, wanted, side="right") for row, wanted in zip(table, ratio)])
    low, high = ages[np.clip(cell - 1, 0, len(ages) - 1)], ages[np.minimum(cell, len(ages) - 1)]
    for _ in range(halvings):
        middle = np.sqrt(low * high)
        past = gain(middle) > ratio
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    best = np.sqrt(low * high)
    # If the intensity falls again later, never overhauling can be cheaper still.
    never = baseline.G(ages[-1:], *values) / ages[-1] < (ratio + baseline.G(best, *values)) / best
    return np.where((cell == len(ages)) | never, np.inf, best)
