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


def overhaul_ages(fit: Fit, cost_ratio: Array, draws: Draws, alpha: float, rng: np.random.Generator) -> Array:
    """The best age and its bounds, a row a system, with the covariates that each had last."""
    fleet = fit.fleet
    x, ratio, oldest = fleet.x[fleet.last], cost_ratio / fleet.exposure[fleet.last], float(fleet.stop.max())
    result = np.empty((fleet.size, 3))
    with np.errstate(all="ignore"):
        own = ratio / (fit.shrunk * np.exp(x @ fit.params[: fit.width]))
        result[:, 0] = _best_age(fit.baseline, list(fit.values[:, None, None]), own[None], oldest, 40)[0]
        for part in draws.chunks(fleet.size):
            shrunk, spread = draws.frailty(part)
            spread = np.maximum(spread, 1e-12)
            factor = rng.gamma(1 / spread, spread * shrunk) * np.exp(draws.beta @ x[part].T)
            ages = _best_age(fit.baseline, draws.values, ratio[part] / factor, oldest, 5)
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
