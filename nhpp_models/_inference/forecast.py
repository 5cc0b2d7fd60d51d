"""Forecasts of the failures of each system and of the fleet.

Given the parameters, a system's next count is Poisson with an unknown rate, which is described here by
its mean and its squared coefficient of variation, `spread`. The forecast is the mixture of the negative
binomial laws with those moments, over draws of the parameters, which all systems share. Under a law of
frailty other than gamma, the difference that its form makes at the estimate is added to that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .._estimation.fit import Fit
from ..frailties._posterior import Posterior, count_cdf
from .draws import Draws, normal_errors

# Up to this squared coefficient of variation from the parameters, one negative binomial with the
# mixture's mean and variance stands in for the mixture.
_MILD = 0.1
# What the law's form adds to the chance of at most so many failures, for the listed columns.
Excess = Callable[[Array, Array], Array]


class Plan(NamedTuple):
    """The time ahead of each system of the fit, followed by that of any new systems.

    `start` and `stop` have a column a system, and a row for each stretch in which it is watched.
    """

    x: Array
    exposure: Array
    start: Array
    stop: Array
    cluster: Array | None = None  # where clusters have a frailty; new ones follow those of the fit

    @property
    def size(self) -> int:
        return len(self.x)

    def failures(self, between: Callable[..., Array], systems: slice = slice(None)) -> Array:
        """At frailty 1, where `between` gives them for one stretch."""
        first, *others = (
            between(self.x[systems], self.exposure[systems], start[systems], stop[systems])
            for start, stop in zip(self.start, self.stop)
        )
        return sum(others, first)

    def cut(self, periods: int) -> list[Plan]:
        edges = np.linspace(self.start, self.stop, periods + 1)
        return [self._replace(start=start, stop=stop) for start, stop in zip(edges, edges[1:])]


class Totals:
    """The mean of each group's total, and its variance beyond Poisson's, a row a draw."""

    def __init__(self, draws: int, groups: int = 1) -> None:
        self.mean, self.extra = np.zeros((2, draws, groups))

    def add(self, mean: Array, spread: Array, group: Array | None = None) -> None:
        groups, which = np.unique(
            np.zeros(mean.shape[1], int) if group is None else group, return_inverse=True
        )
        member = (which[:, None] == np.arange(len(groups))).astype(float)
        self.mean[:, groups] += mean @ member
        self.extra[:, groups] += (mean * mean * spread) @ member

    @property
    def spread(self) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.extra / self.mean**2)

    def bounds(self, alpha: float, shared: float = 0.0) -> Array:
        """Of the one total. `shared` is the variance of a further factor on the rate."""
        with np.errstate(all="ignore"):
            return _widened(lambda spread: _mixture_bounds(self.mean, spread, alpha), self.spread, shared)[0]


class Outlook(NamedTuple):
    bounds: Array
    prob_none: Array
    fleet_bounds: Array
    own_bounds: Array  # the fleet's, without the further factor
    cluster_bounds: Array | None
    periods: list[Totals]


class Rates(NamedTuple):
    """What multiplies the intensity of a few systems, a row a draw."""

    systems: slice
    mean: Array
    spread: Array
    fitted: Posterior

    def excess(self, expected: Array) -> Excess:
        scale = np.nan_to_num(expected[self.systems] / self.fitted.mean)
        return lambda count, rows: self.fitted.count_excess(count, scale[rows], rows)


def expected_failures(fit: Fit, plan: Plan) -> Array:
    """At the estimate."""
    inherited = fit.frailties.inherited(plan.size - fit.fleet.size, plan.cluster)
    return plan.failures(fit.mean.failures) * np.append(fit.frailties.combined, inherited)


def _rates(draws: Draws, plan: Plan) -> Iterator[Rates]:
    fit = draws.fit
    for part in draws.chunks(fit.fleet.size):
        yield Rates(part, *draws.frailty(part))
    for new in draws.chunks(plan.size - fit.fleet.size):
        part, nothing = (
            slice(fit.fleet.size + new.start, fit.fleet.size + new.stop),
            np.zeros(new.stop - new.start),
        )
        mean = (
            np.ones(1)
            if draws.shared is None or plan.cluster is None
            else draws.shared[:, plan.cluster[part]]
        )
        yield Rates(part, mean, draws.variance + nothing, fit.law._posterior(nothing, nothing, fit.variance))


def outlook(
    fit: Fit, plan: Plan, alpha: float, rng: np.random.Generator, shared: float, periods: Sequence[Plan]
) -> Outlook:
    """`shared` is the variance of a factor on every rate, for what the model does not know of."""
    groups = 1 if plan.cluster is None else int(plan.cluster.max()) + 1
    draws, expected = Draws.of(fit, rng).with_new_clusters(groups, rng), expected_failures(fit, plan)
    bounds, own, prob_none = np.empty((plan.size, 2)), np.empty(2), np.empty(plan.size)
    fleet, clusters, parts = (
        Totals(len(draws)),
        Totals(len(draws), groups),
        [Totals(len(draws)) for _ in periods],
    )
    # A total of one system is that system's count, form and all.
    alone = int(expected.argmax()) if np.count_nonzero(expected) == 1 else -1
    most = None if plan.size <= 500 else 250
    with np.errstate(all="ignore"):
        for rates in _rates(draws, plan):
            part, excess = rates.systems, rates.excess(expected)
            mean = plan.failures(draws.expected, part) * rates.mean
            fleet.add(mean, rates.spread)
            if plan.cluster is not None:
                clusters.add(mean, rates.spread, plan.cluster[part])
            for total, period in zip(parts, periods):
                total.add(period.failures(draws.expected, part) * rates.mean, rates.spread)
            spread = _compound(rates.spread, shared)
            none = np.exp(-np.where(spread > 0, np.log1p(mean * spread) / spread, mean)).mean(axis=0)
            prob_none[part] = np.clip(none + excess(np.zeros(len(none)), np.arange(len(none))), 0, 1)
            find = partial(_bounds, mean, alpha=alpha, most=most, excess=excess)
            bounds[part] = _widened(find, rates.spread, shared)
            if part.start <= alone < part.stop:
                own = find(rates.spread)[alone - part.start]
        by_cluster = None
        if plan.cluster is not None:
            by_cluster = _widened(
                partial(_bounds, clusters.mean, alpha=alpha, most=250), clusters.spread, shared
            )
    if alone >= 0:
        return Outlook(bounds, prob_none, bounds[alone], own, by_cluster, parts)
    return Outlook(bounds, prob_none, fleet.bounds(alpha, shared), fleet.bounds(alpha), by_cluster, parts)


def total_variance(fit: Fit, plan: Plan) -> float:
    """The variance that the model gives the total, with the parameters' error to first order."""
    # Clusters' frailties are drawn, and their scatter would swamp a short step.
    pairs, step = (1, 0.01) if plan.cluster is None else (200, 1.0)
    rng = np.random.default_rng(0)
    errors = step * normal_errors(fit, pairs, rng)
    draws = Draws.at(fit, fit.solution.theta + errors[:, : fit.size], errors[:, fit.size :], rng)
    total, expected = Totals(len(draws)), expected_failures(fit, plan).sum()
    with np.errstate(all="ignore"):
        for rates in _rates(draws, plan):
            total.add(plan.failures(draws.expected, rates.systems) * rates.mean, rates.spread)
        return float(expected + expected**2 * (total.spread.mean() + np.log(total.mean).var() / step**2))


def put_to_test(fit: Fit, plan: Plan, actual: Array, rng: np.random.Generator) -> tuple[Totals, Array]:
    """The total's law, and the log of the chance that the forecast gave each system's actual count."""
    draws, expected = Draws.of(fit, rng), expected_failures(fit, plan)
    total, logs = Totals(len(draws)), np.empty(plan.size)
    with np.errstate(all="ignore"):
        for rates in _rates(draws, plan):
            part = rates.systems
            mean, count = plan.failures(draws.expected, part) * rates.mean, actual[part]
            total.add(mean, rates.spread)
            mixed = special.logsumexp(_log_chance(count, mean[:200], rates.spread[:200]), axis=0) - np.log(
                200
            )
            excess, rows = rates.excess(expected), np.arange(len(count))
            added = excess(count, rows) - np.where(count > 0, excess(np.maximum(count - 1, 0), rows), 0)
            gamma = np.exp(_log_chance(count, expected[part], rates.fitted.spread))
            # The law's own form, as a factor. Differences of chances near 1 have no digits left below 1e-9.
            logs[part] = mixed + np.log(np.maximum(gamma + added, 1e-9) / np.maximum(gamma, 1e-9))
    return total, logs


def _log_chance(count: Array, mean: Array, spread: Array) -> Array:
    """The negative binomial's."""
    mean, spread = np.maximum(mean, 1e-300), np.maximum(spread, 1e-8)
    found = -np.log1p(mean * spread) / spread
    some = np.flatnonzero(count)
    n, size, odds = count[some], 1 / spread[..., some], (mean * spread)[..., some]
    found[..., some] -= n * np.log1p(1 / odds) + np.log(n) + special.betaln(n, size)
    return found


def _compound(spread: Array, shared: float) -> Array:
    """The spread of the product of two independent factors."""
    return spread + shared * (1 + spread) if shared else spread


def _widened(find: Callable[[Array], Array], spread: Array, shared: float) -> Array:
    """Bounds with a further factor on the rate. They are never narrower than those without it."""
    own = find(spread)
    if not shared:
        return own
    wide = find(_compound(spread, shared))
    return np.column_stack([np.minimum(own[:, 0], wide[:, 0]), np.maximum(own[:, 1], wide[:, 1])])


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
