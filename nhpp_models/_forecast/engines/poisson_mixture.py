"""Forecasts under minimal repair, of the failures of each system and of the fleet.

Given the parameters, a system's next count is Poisson with an unknown rate, which is described here by
its mean and its squared coefficient of variation, `spread`. The forecast is the mixture of the negative
binomial laws with those moments, over draws of the parameters, which all systems share. Under a law of
frailty other than gamma, the difference that its form makes at the estimate is added to that.

In a large fleet the parameters' error is small, so a few draws that have its mean and variance will do.
The full number is kept for the systems, or the totals, of which that turns out to be untrue.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._estimation.fit import Fit
from ..._inference.parameter_draws import Draws, Systems, normal_errors
from ..._util.common import Array
from ...frailties._posterior import GammaPosterior, Posterior
from ..plan import Outlook, Plan
from .count_laws import (
    Excess,
    chance_of_none,
    compound,
    count_bounds,
    log_chance,
    mixture_bounds,
    no_excess,
    widened,
)

# The squared coefficients of variation, from the parameters, up to which a few draws will do.
_FEW_FOR_A_SYSTEM, _FEW_FOR_A_TOTAL = 0.15**2, 0.07**2


class Totals:
    """The mean of each group's total, and its variance beyond Poisson's, a row a draw.

    `few` draws are no sample: they have only the right mean and variance.
    """

    def __init__(self, draws: int, groups: int = 1, few: bool = False) -> None:
        self.few = few
        self.mean, self.extra = np.zeros((2, draws, groups))

    def add(self, mean: Array, spread: Array, group: Array | None = None) -> None:
        if group is None:
            self.mean[:, 0] += mean.sum(axis=1)
            self.extra[:, 0] += (mean * mean * spread).sum(axis=1)
            return
        groups, which = np.unique(group, return_inverse=True)
        member = (which[:, None] == np.arange(len(groups))).astype(float)
        self.mean[:, groups] += mean @ member
        self.extra[:, groups] += (mean * mean * spread) @ member

    @property
    def spread(self) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.extra / self.mean**2)

    @property
    def beyond_chance(self) -> float:
        """The variance of the one total beyond Poisson's, with the parameters' error."""
        return float(self.extra.mean() + self.mean.var())

    def bounds(self, alpha: float, shared: float = 0.0) -> Array:
        """Of the one total. `shared` is the variance of a further factor on the rate."""
        find = partial(count_bounds, most=None) if self.few else mixture_bounds
        with np.errstate(all="ignore"):
            return widened(lambda spread: find(self.mean, spread, alpha), self.spread, shared)[0]


class Rates(NamedTuple):
    """What multiplies the intensity of a few systems, a row a draw."""

    systems: Systems
    mean: Array
    spread: Array
    fitted: Posterior

    def excess(self, expected: Array) -> Excess:
        if isinstance(self.fitted, GammaPosterior):
            return no_excess
        scale = np.nan_to_num(expected[self.systems] / self.fitted.mean)
        return lambda count, rows: self.fitted.count_excess(count, scale[rows], rows)


def expected_failures(fit: Fit, plan: Plan) -> Array:
    """At the estimate."""
    inherited = fit.frailties.inherited(plan.size - fit.fleet.size, plan.cluster)
    return plan.failures(fit.mean.failures) * np.append(fit.frailties.combined, inherited)


def _rates(draws: Draws, plan: Plan, only: Array | None = None) -> Iterator[Rates]:
    return (Rates(*each) for each in draws.frailties_ahead(plan.size, plan.cluster, only))


def _survey(
    fit: Fit,
    plan: Plan,
    periods: Sequence[Plan],
    rng: np.random.Generator,
    visit: Callable[[Rates, Array], None],
) -> tuple[list[Totals], Totals]:
    """The totals of the plan and of each period, and those of the clusters.

    `visit` gets every system's rates and means. If it gets some twice, the second are the ones to keep.
    """
    groups, rough = 1 if plan.cluster is None else int(plan.cluster.max()) + 1, np.zeros(plan.size, bool)

    def walk(draws: Draws, few: bool, only: Array | None = None) -> tuple[list[Totals], Totals]:
        totals = [Totals(len(draws), few=few) for _ in range(1 + len(periods))]
        clusters = Totals(len(draws), groups)
        for rates in _rates(draws, plan, only):
            part = rates.systems
            mean = plan.failures(draws.expected, part) * rates.mean
            totals[0].add(mean, rates.spread)
            for total, period in zip(totals[1:], periods):
                total.add(period.failures(draws.expected, part) * rates.mean, rates.spread)
            if plan.cluster is not None:
                clusters.add(mean, rates.spread, plan.cluster[part])
            if few:
                rough[part] = mean.var(axis=0) > _FEW_FOR_A_SYSTEM * mean.mean(axis=0) ** 2
            visit(rates, mean)
        return totals, clusters

    with np.errstate(all="ignore"):
        if (few := Draws.few(fit)) is not None:
            totals, clusters = walk(few, True)
            sound = all(each.mean.var() <= _FEW_FOR_A_TOTAL * each.mean.mean() ** 2 for each in totals)
            if sound and rough.any():
                # Such as the systems of a rare level. They must count for little in the totals.
                only = np.flatnonzero(rough)
                both = walk(few, True, only)[0], walk(Draws.of(fit, rng), False, only)[0]
                for whole, first, better in zip(totals, *both):
                    sound &= better.mean.var() <= 0.05 * (whole.mean + whole.beyond_chance).mean()
                    whole.mean += better.mean.mean() - first.mean.mean()
                    whole.extra += better.beyond_chance - first.beyond_chance
            if sound:
                return totals, clusters
        return walk(Draws.of(fit, rng).with_new_clusters(groups, rng), False)


def outlook(
    fit: Fit, plan: Plan, alpha: float, rng: np.random.Generator, shared: float, periods: Sequence[Plan]
) -> Outlook:
    """`shared` is the variance of a factor on every rate, for what the model does not know of."""
    expected, most = expected_failures(fit, plan), None if plan.size <= 500 else 250
    (bounds, own), prob_none = np.empty((2, plan.size, 2)), np.empty(plan.size)
    # A total of one system is that system's count, form and all.
    alone = int(expected.argmax()) if np.count_nonzero(expected) == 1 else -1

    def visit(rates: Rates, mean: Array) -> None:
        part, excess = rates.systems, rates.excess(expected)
        none = chance_of_none(mean, compound(rates.spread, shared)).mean(axis=0)
        prob_none[part] = np.clip(none + excess(np.zeros(len(none)), np.arange(len(none))), 0, 1)
        find = partial(count_bounds, mean, alpha=alpha, most=most, excess=excess)
        bounds[part] = widened(find, rates.spread, shared)
        if alone >= 0 and expected[part].any():
            own[part] = find(rates.spread)

    (fleet, *parts), clusters = _survey(fit, plan, periods, rng, visit)
    by_cluster = None
    if plan.cluster is not None:
        with np.errstate(all="ignore"):
            find = partial(count_bounds, clusters.mean, alpha=alpha, most=250)
            by_cluster = widened(find, clusters.spread, shared)
    total, plain = (
        (bounds[alone], own[alone]) if alone >= 0 else (fleet.bounds(alpha, shared), fleet.bounds(alpha))
    )
    each = [(float(expected_failures(fit, period).sum()), part) for period, part in zip(periods, parts)]
    return Outlook(expected, bounds, prob_none, total, plain, by_cluster, each)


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
    expected, logs = expected_failures(fit, plan), np.empty(plan.size)

    def visit(rates: Rates, mean: Array) -> None:
        part, count = rates.systems, actual[rates.systems]
        chances = log_chance(count, mean[:200], rates.spread[:200])
        logs[part] = special.logsumexp(chances, axis=0) - np.log(len(chances))
        if (excess := rates.excess(expected)) is no_excess:
            return
        rows = np.arange(len(count))
        added = excess(count, rows) - np.where(count > 0, excess(np.maximum(count - 1, 0), rows), 0)
        gamma = np.exp(log_chance(count, expected[part], rates.fitted.spread))
        # The law's own form, as a factor. Differences of chances near 1 have no digits left below 1e-9.
        logs[part] += np.log(np.maximum(gamma + added, 1e-9) / np.maximum(gamma, 1e-9))

    return _survey(fit, plan, [], rng, visit)[0][0], logs
