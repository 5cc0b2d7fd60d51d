"""Chances and bounds of counts whose rates have a given mean and squared coefficient of variation, `spread`.

Where the arrays have a row for each draw of the parameters, a count's law is the mixture over the rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._util.common import Array
from ...frailties._posterior import count_cdf

# Up to this squared coefficient of variation from the parameters, one negative binomial with the
# mixture's mean and variance stands in for the mixture.
_MILD = 0.1
# What the law's form adds to the chance of at most so many failures, for the listed columns.
Excess = Callable[[Array, Array], Array]


def log_chance(count: Array, mean: Array, spread: Array) -> Array:
    """The negative binomial's."""
    mean = np.maximum(mean, 1e-300)
    spread = np.maximum(spread, 1e-8)
    logs = -np.log1p(mean * spread) / spread
    some = np.flatnonzero(count)
    n = count[some]
    size = 1 / spread[..., some]
    odds = (mean * spread)[..., some]
    logs[..., some] -= n * np.log1p(1 / odds) + np.log(n) + special.betaln(n, size)
    return logs


def chance_of_none(mean: Array, spread: Array) -> Array:
    return np.exp(-np.where(spread > 0, np.log1p(mean * spread) / spread, mean))


def no_excess(count: Array, rows: Array) -> Array:
    return np.zeros(1)


def count_bounds(
    mean: Array, spread: Array, alpha: float, most: int | None, excess: Excess = no_excess
) -> Array:
    """A row for each column of draws. Only wide ones need the mixture, of at `most` so many draws."""
    centre = mean.mean(axis=0)
    shared = np.nan_to_num(mean.var(axis=0) / centre**2)
    within = np.nan_to_num((mean * mean * spread).mean(axis=0) / centre**2)
    bounds = np.empty((len(centre), 2))
    spreads = shared + within
    # For many small counts, adding up their chances is far quicker than searching.
    small = (centre + 3 * centre * np.sqrt(spreads) < 150) & (centre * spreads < 30)
    small &= (excess is no_excess) & (alpha > 1e-6)
    small &= np.count_nonzero(small) > 200
    bounds[small] = _by_summing(centre[small], spreads[small], alpha)
    rest = np.flatnonzero(~small)
    bounds[rest] = mixture_bounds(
        centre[None, rest], spreads[None, rest], alpha, lambda count, rows: excess(count, rest[rows])
    )
    if (wide := np.flatnonzero(shared > _MILD)).size:
        bounds[wide] = mixture_bounds(
            mean[:most, wide], spread[:most, wide], alpha, lambda count, rows: excess(count, wide[rows])
        )
    return bounds


def _by_summing(mean: Array, spread: Array, alpha: float) -> Array:
    """The negative binomial's bounds, from the ratio of each count's chance to that of the one before."""
    chance = chance_of_none(mean, spread)
    odds = mean * spread
    first = mean / (1 + odds)
    growth = odds / (1 + odds)
    total = chance.copy()
    bounds = np.zeros((2, len(mean)))
    rows = np.arange(len(mean))
    count = 0
    while rows.size:
        below = np.zeros((2, len(rows)))
        for _ in range(8):
            below[0] += total < alpha / 2
            below[1] += total < 1 - alpha / 2
            chance *= (first + count * growth) / (count + 1)
            total += chance
            count += 1
        bounds[:, rows] += below
        left = np.flatnonzero(total < 1 - alpha / 2)
        rows, chance, total, first, growth = (values[left] for values in (rows, chance, total, first, growth))
    return bounds.T


def mixture_bounds(mean: Array, spread: Array, alpha: float, excess: Excess = no_excess) -> Array:
    return np.column_stack([_quantile(mean, spread, level, excess) for level in (alpha / 2, 1 - alpha / 2)])


def _quantile(mean: Array, spread: Array, level: float, excess: Excess) -> Array:
    """The least count whose chance, averaged over the first axis, reaches `level`. By bisection."""
    centre = mean.mean(axis=0)
    sd = np.sqrt(centre + (mean * mean * spread).mean(axis=0) + mean.var(axis=0))
    # Cantelli's and Markov's inequalities bracket the quantile.
    low = np.maximum(np.floor(centre - sd * np.sqrt((1 - level) / level)), 0) - 1
    high = np.floor(np.minimum(centre + sd * np.sqrt(level / (1 - level)), centre / (1 - level)))
    high = np.minimum(high, 2.0**52)
    while (rows := np.flatnonzero(high - low > 1)).size:
        middle = np.floor((low[rows] + high[rows]) / 2)
        reached = (
            count_cdf(middle, mean[:, rows], spread[:, rows]).mean(axis=0) + excess(middle, rows) >= level
        )
        low[rows] = np.where(reached, low[rows], middle)
        high[rows] = np.where(reached, middle, high[rows])
    return high
