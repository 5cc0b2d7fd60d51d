"""Forecasts where repairs or maintenance take age off, so that counts are not Poisson.

Each system is run on from its own virtual age, once for each draw of the parameters and of its frailty.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._estimation.fit import Fit
from ..._inference.parameter_draws import Draws
from ..._repair import effects_of, q_and_q_maintenance
from ..._sampling.events import even_levels
from ..._sampling.paths import Paths, Route, walk
from ..._util.common import Array, DataError
from ..plan import Outlook, Plan
from .count_laws import widened

_MOST_FAILURES = 20_000  # of one system
# In steps from one failure or maintenance to the next. Folds are many, and each needs less precision.
_WORK, _WORK_OF_A_FOLD = 1.2e6, 1.2e5


class _Run(NamedTuple):
    """Of some systems. Arrays have a row a draw."""

    systems: slice
    counts: Array
    hazard: Array  # the cumulative intensity, which has the mean of the count and less noise
    by_period: Array  # the systems' total: counts, then cumulative intensities


@dataclass(frozen=True, eq=False)
class _Ahead:
    """A few systems' paths, as they stand at the end of the records."""

    draws: Draws
    plan: Plan
    systems: slice
    risk: Array

    @classmethod
    def all(cls, draws: Draws, plan: Plan, rng: np.random.Generator) -> Iterator[_Ahead]:
        if plan.cluster is not None:
            draws = draws.with_new_clusters(int(plan.cluster.max()) + 1, rng)
        for part, mean, spread, fitted in draws.frailties_ahead(plan.size, plan.cluster):
            assert isinstance(part, slice)
            risk = np.exp(draws.mean.log_risk(plan.x[part], plan.exposure[part]))
            yield cls(draws, plan, part, risk * draws.drawn_frailties(mean, spread, fitted, rng))

    @cached_property
    def _ages(self) -> tuple[Array, Array, Array]:
        """The real ages and the two parts of the virtual ones, which every run starts from."""
        fleet = self.draws.fit.fleet
        if self.systems.start < fleet.size:
            return fleet.end[self.systems], *self.draws.virtual_ages(self.systems)
        new = np.zeros(self.risk.shape[1])
        return new, new, new

    def run(self, edges: Array, rng: np.random.Generator | None) -> _Run:
        """Through the periods between `edges`. Without `rng`, along the path that has no failure."""
        fit, (draws, size), periods = self.draws.fit, self.risk.shape, len(edges) - 1
        now, old, gap = self._ages
        params = np.hstack([*self.draws.mean.values, self.draws.effects])
        by_path, own = np.split(
            (params[0] if self.draws.alike else params.repeat(size, 0)).T, [len(fit.values)]
        )
        effects = q_and_q_maintenance(effects_of(fit.fleet), own.T)
        state = (np.broadcast_to(each, (draws, size)).flatten() for each in (old, gap))
        paths, route = (
            Paths(fit.baseline, list(by_path), fit.fleet.repair, *effects, *state),
            self._route(edges),
        )
        totals, by_period = np.zeros((2, draws * size)), np.zeros((2, draws * (periods + 1)))
        # A first leg of no length, and with no maintenance, is not worth a step.
        first = route.first + ((route.stop[route.first] == now) & ~route.maintained[route.first])
        start, half_done, work = (np.tile(first, draws), np.tile(now, draws), self.risk.ravel()), 0, 0
        for steps, step in enumerate(walk(paths, route, *start, None, rng), 1):
            draw, period = step.path // size, route.window[step.leg] % (periods + 1)
            cell, counted = draw * (periods + 1) + period, period > 0
            for total, each, values in zip(totals, by_period, (step.failed.astype(float), step.hazard)):
                np.add.at(total, step.path, values * counted)
                np.add.at(each, cell, values)
            if np.count_nonzero(np.diff(draw)) >= draws // 2:
                half_done = steps
            # A wild draw has gone far enough once it is sure to lie in the far tail.
            if steps > 200 + 20 * half_done and not self.draws.alike:
                break
            if (work := work + len(draw)) > 25 * _WORK or steps > _MOST_FAILURES + len(route.stop):
                raise _too_long()
        counts, hazard = totals.reshape(2, draws, size)
        return _Run(self.systems, counts, hazard, by_period.reshape(2, draws, -1)[..., 1:])

    def _route(self, edges: Array) -> Route:
        """Each system has a window for the time before the first edge, and one for each period."""
        edges, (system, age) = edges[:, self.systems], self.plan.maintenances(self.systems)
        period = (age > edges[:, system]).sum(axis=0)
        due = period < len(edges)
        owner = np.arange(edges.shape[1]).repeat(len(edges))
        return Route.of(owner, edges.T.ravel(), (system * len(edges) + period)[due], age[due])


def _too_long() -> DataError:
    return DataError(
        "The horizon is so long that some systems would fail many thousands of times, which is too many to "
        "simulate. Check its unit of age."
    )


def _how_many(fit: Fit, plan: Plan, work: float, least: int, most: int) -> int:
    """Draws, by a rough count of the steps that one takes."""
    fleet = fit.fleet
    failures = fleet.count.sum() / fleet.end.sum() * (plan.stop - plan.start).sum(axis=0)
    if failures.max() > _MOST_FAILURES:
        raise _too_long()
    steps = 2 * plan.size + failures.sum() + len(plan.maintenances(slice(0, plan.size))[0])
    return int(np.clip(work / steps, least, most))


def _edges(plan: Plan, periods: Sequence[Plan] = ()) -> Array:
    return np.vstack([plan.start, *(period.stop for period in periods or [plan])])


def _means(fit: Fit, plan: Plan, periods: Sequence[Plan], work: float) -> tuple[Array, Array]:
    """At the estimate: by system, and the total of each period. They do not hang on the user's seed."""
    rng, edges = np.random.default_rng(0), _edges(plan, periods)
    draws = Draws.at_estimate(fit, _how_many(fit, plan, work, 20, 20_000), rng)
    with np.errstate(all="ignore"):
        runs = (ahead.run(edges, rng) for ahead in _Ahead.all(draws, plan, rng))
        each, totals = zip(*((run.hazard.mean(axis=0), run.by_period[1].mean(axis=0)) for run in runs))
    return np.concatenate(each), np.sum(totals, axis=0)


def expected_failures(fit: Fit, plan: Plan) -> Array:
    return _means(fit, plan, (), _WORK_OF_A_FOLD)[0]


@dataclass(frozen=True, eq=False)
class Counts:
    """Simulated counts, with a row a draw and a column for each thing that is counted."""

    counts: Array
    rng: np.random.Generator

    def bounds_of_each(self, alpha: float, shared: float) -> Array:
        """`shared` is the variance of a further factor on the counts' mean."""

        def find(variance: Array) -> Array:
            counts = self.counts
            if variance:
                factor = _factors(float(variance), len(counts))[:, None]
                more = self.rng.poisson(counts.mean(axis=0) * np.maximum(factor - 1, 0))
                counts = self.rng.binomial(counts.astype(np.int64), np.minimum(factor, 1)) + more
            return np.quantile(counts, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf").T

        return widened(find, np.zeros(()), shared)

    def bounds(self, alpha: float, shared: float = 0.0) -> Array:
        """Of the one total."""
        return self.bounds_of_each(alpha, shared)[0]


def _factors(variance: float, draws: int) -> Array:
    """Evenly spread over the gamma law of mean 1."""
    return stats.gamma.ppf(even_levels(draws), 1 / variance, scale=variance) if variance else np.ones(draws)


def outlook(
    fit: Fit, plan: Plan, alpha: float, rng: np.random.Generator, shared: float, periods: Sequence[Plan]
) -> Outlook:
    (expected, means), edges = _means(fit, plan, periods, _WORK), _edges(plan, periods)
    draws = Draws.of(fit, rng, _how_many(fit, plan, _WORK / 2, max(125, int(5 / alpha)), 2500))
    bounds, prob_none = np.empty((plan.size, 2)), np.empty(plan.size)
    totals, factors = np.zeros((len(draws), len(edges) - 1)), _factors(shared, len(draws))[:, None]
    clusters = np.zeros((0 if plan.cluster is None else plan.cluster.max() + 1, len(draws)))
    with np.errstate(all="ignore"):
        for ahead in _Ahead.all(draws, plan, rng):
            run = ahead.run(edges, rng)
            bounds[run.systems] = Counts(run.counts, rng).bounds_of_each(alpha, shared)
            prob_none[run.systems] = np.exp(-factors * ahead.run(edges[[0, -1]], None).hazard).mean(axis=0)
            totals += run.by_period[0]
            if plan.cluster is not None:
                np.add.at(clusters, plan.cluster[run.systems], run.counts.T)
    fleet, alone = Counts(totals.sum(axis=1, keepdims=True), rng), np.count_nonzero(expected) == 1
    return Outlook(
        expected,
        bounds,
        prob_none,
        bounds[expected.argmax()] if alone else fleet.bounds(alpha, shared),
        fleet.bounds(alpha),
        None if plan.cluster is None else Counts(clusters.T, rng).bounds_of_each(alpha, shared),
        [(mean, Counts(total[:, None], rng)) for mean, total in zip(means, totals.T)] if periods else [],
    )


def total_variance(fit: Fit, plan: Plan) -> float:
    rng = np.random.default_rng(0)
    draws = Draws.of(fit, rng, _how_many(fit, plan, _WORK_OF_A_FOLD / 2, 40, 250))
    with np.errstate(all="ignore"):
        total = sum(ahead.run(_edges(plan), rng).counts.sum(axis=1) for ahead in _Ahead.all(draws, plan, rng))
    # A wild draw must not set it.
    return float(np.minimum(total, np.quantile(total, 0.995, method="higher")).var() + 1 / len(draws))


def put_to_test(fit: Fit, plan: Plan, actual: Array, rng: np.random.Generator) -> tuple[Counts, Array]:
    draws, edges = Draws.of(fit, rng, _how_many(fit, plan, _WORK_OF_A_FOLD, 125, 1000)), _edges(plan)
    total, logs = np.zeros((len(draws), 1)), np.empty(plan.size)
    with np.errstate(all="ignore"):
        for ahead in _Ahead.all(draws, plan, rng):
            run, count = ahead.run(edges, rng), actual[ahead.systems]
            total += run.by_period[0]
            none, mean = np.exp(-ahead.run(edges, None).hazard).mean(axis=0), run.hazard.mean(axis=0)
            # One further draw is spread over all counts, so that none is impossible.
            onward = np.clip(1 - (1 - none) / mean, 1e-3, 1 - 1e-6)
            hits = (run.counts == count).sum(axis=0) + (1 - onward) * onward ** (count - 1)
            some = (1 - none) * hits / (np.count_nonzero(run.counts, axis=0) + 1)
            logs[run.systems] = np.log(np.maximum(np.where(count > 0, some, none), 1e-300))
    return Counts(total, rng), logs
