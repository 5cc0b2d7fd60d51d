"""Forecasts of the failures of each system and of the fleet.

Given the parameters, a system's next count is Poisson with an unknown rate, which is described here by
its mean and its squared coefficient of variation, `spread`. The forecast is the mixture of the negative
binomial laws with those moments, over draws of the parameters, which all systems share. Under a law of
frailty other than gamma, the difference that its form makes at the estimate is added to that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._estimation.fit import Fit
from ..frailties._posterior import count_cdf
from .draws import Draws

# Up to this squared coefficient of variation from the parameters, one negative binomial with the
# mixture's mean and variance stands in for the mixture.
_MILD = 0.1
# What the law's form adds to the chance of at most so many failures, for the listed columns.
Excess = Callable[[Array, Array], Array]


class Plan(NamedTuple):
    """The window ahead of each system of the fit, followed by those of any new systems."""

    x: Array
    exposure: Array
    start: Array
    stop: Array
    cluster: Array | None = None  # where clusters have a frailty; new ones follow those of the fit

    def windows(self, systems: slice) -> tuple[Array, Array, Array, Array]:
        return self.x[systems], self.exposure[systems], self.start[systems], self.stop[systems]


class Totals:
    """The mean of each group's total, and its variance beyond Poisson's, a row a draw."""

    def __init__(self, draws: int, groups: int) -> None:
        self.mean, self.extra = np.zeros((2, draws, groups))

    def add(self, group: Array, mean: Array, extra: Array) -> None:
        groups, which = np.unique(group, return_inverse=True)
        member = (which[:, None] == np.arange(len(groups))).astype(float)
        self.mean[:, groups] += mean @ member
        self.extra[:, groups] += extra @ member

    @property
    def spread(self) -> Array:
        return np.nan_to_num(self.extra / self.mean**2)


class Outlook(NamedTuple):
    expected: Array
    bounds: Array
    prob_none: Array
    fleet_bounds: Array
    cluster_bounds: Array | None


def expected_failures(fit: Fit, plan: Plan) -> Array:
    """At the estimate."""
    known, frailties = fit.fleet.size, fit.frailties
    return fit.mean.failures(*plan.windows(slice(None))) * np.append(
        frailties.combined, frailties.inherited(len(plan.start) - known, plan.cluster)
    )


def outlook(fit: Fit, plan: Plan, alpha: float, rng: np.random.Generator) -> Outlook:
    known, total = fit.fleet.size, len(plan.start)
    group = np.zeros(total, int) if plan.cluster is None else plan.cluster
    draws = Draws.of(fit, rng).with_new_clusters(int(group.max()) + 1, rng)
    expected, bounds, prob_none = expected_failures(fit, plan), np.empty((total, 2)), np.empty(total)
    totals, new = Totals(len(draws), int(group.max()) + 1), draws.chunks(total - known)
    with np.errstate(all="ignore"):
        for part in [*draws.chunks(known), *(slice(known + each.start, known + each.stop) for each in new)]:
            if part.start < known:
                frailty, spread, fitted = draws.frailty(part)
            else:
                nothing = np.zeros(part.stop - part.start)
                frailty = np.ones(1) if draws.shared is None else draws.shared[:, group[part]]
                spread, fitted = draws.variance + nothing, fit.law._posterior(nothing, nothing, fit.variance)
            mean = draws.expected(*plan.windows(part)) * frailty
            totals.add(group[part], mean, mean * mean * spread)
            scale = np.nan_to_num(expected[part] / fitted.mean)

            def excess(count: Array, rows: Array) -> Array:
                return fitted.count_excess(count, scale[rows], rows)  # noqa: B023

            none = np.exp(-np.where(spread > 0, np.log1p(mean * spread) / spread, mean)).mean(axis=0)
            prob_none[part] = np.clip(none + excess(np.zeros(len(none)), np.arange(len(none))), 0, 1)
            bounds[part] = _bounds(mean, spread, alpha, None if total <= 500 else 250, excess)
        mean = totals.mean.sum(axis=1, keepdims=True)
        spread = np.nan_to_num(totals.extra.sum(axis=1, keepdims=True) / mean**2)
        # A total of one system is that system's count, form and all.
        (active,) = np.nonzero(expected)
        fleet = bounds[active[0]] if len(active) == 1 else _mixture_bounds(mean, spread, alpha)[0]
        by_cluster = None if plan.cluster is None else _bounds(totals.mean, totals.spread, alpha, 250)
    return Outlook(expected, bounds, prob_none, fleet, by_cluster)


def _no_excess(count: Array, rows: Array) -> Array:
    return np.zeros(1)


def _bounds(mean: Array, spread: Array, alpha: float, most: int | None, excess: Excess = _no_excess) -> Array:
    """A row for each column of draws. Only wide ones need the mixture, of at `most` so many draws."""
    centre = mean.mean(axis=0)
    shared = np.nan_to_num(mean.var(axis=0) / centre**2)
    own = np.nan_to_num((mean * mean * spread).mean(axis=0) / centre**2)
    found = _mixture_bounds(centre[None], (shared + own)[None], alpha, excess)
    if (wide := np.flatnonzero(shared > _MILD)).size:
        found[wide] = _mixture_bounds(
            mean[:most, wide], spread[:most, wide], alpha, lambda count, rows: excess(count, wide[rows])
        )
    return found


def _mixture_bounds(mean: Array, spread: Array, alpha: float, excess: Excess = _no_excess) -> Array:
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
        low[rows], high[rows] = np.where(reached, low[rows], middle), np.where(reached, middle, high[rows])
    return high
