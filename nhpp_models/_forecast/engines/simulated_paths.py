"""Forecasts where repairs or maintenance take age off, so that counts are not Poisson.

Each system is run on from its own virtual age, once for each draw of the parameters and of its frailty.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._estimation.fit import Fit
from ..._inference.parameter_draws import Draws
from ..._repair import effects_of, q_and_q_maintenance
from ..._sampling.paths import Paths, Route, Step, walk
from ..._util.arrays import opens_run, search_within
from ..._util.common import Array, DataError
from ..._util.findings import Finding, reported
from ..plan import Plan
from .joint_draws import MOST_NUMBERS, JointDraws, Outcome, Visit, add_by_label, quantile_bounds, rescaled

_MOST_FAILURES = 20_000  # of one system, at the estimate
_MOST_WILD_FAILURES = 3000  # beyond what most draws need
_LEAST_ALPHA = 0.001
_WORK = 1.2e6  # in steps from one failure or maintenance to the next


@dataclass(frozen=True, eq=False)
class SimulatedLaw:
    """Arrays have a row a draw, and a column a count."""

    counts: Array
    rng: np.random.Generator
    # The cumulative intensity along a path with no failure, in the first few draws.
    quiet_hazard: Callable[[], Array] | None = None
    factor: Array | float = 1.0

    def adjusted(self, scale: Array, spread: Array) -> SimulatedLaw:
        spread = np.maximum(spread, 1e-12)
        factor = self.rng.gamma(1 / spread, spread * scale, self.counts.shape)
        return replace(self, counts=rescaled(self.counts, factor, self.rng), factor=factor)

    def bounds(self, alpha: float) -> Array:
        return quantile_bounds(self.counts, alpha)

    def prob_none(self) -> Array:
        assert self.quiet_hazard is not None
        hazard = self.quiet_hazard()
        factor = np.broadcast_to(self.factor, self.counts.shape)[: len(hazard)]
        return np.asarray(np.exp(-factor * hazard).mean(axis=0))

    def log_chances(self, actual: Array) -> Array:
        none = self.prob_none()
        # One further draw is spread over all counts, so that none is impossible.
        mean = np.maximum(self.counts.mean(axis=0), -np.log(np.maximum(none, 1e-300)))
        onward = np.clip(np.nan_to_num(1 - (1 - none) / mean), 1e-3, 1 - 1e-6)
        hits = (self.counts == actual).sum(axis=0) + (1 - onward) * onward ** (actual - 1)
        some = (1 - none) * hits / (np.count_nonzero(self.counts, axis=0) + 1)
        return np.log(np.maximum(np.where(actual > 0, some, none), 1e-300))


class _Stages(NamedTuple):
    """The time of a few systems, without a gap from the end of their records. Each has at least one stage."""

    route: Route
    window: Array  # by stage: that of the plan with which it begins, or -1 for time before the plan


@dataclass(frozen=True, eq=False)
class _Batch:
    """A few systems' paths from the end of the records. Path d * size + i is draw d of system i."""

    draws: Draws
    plan: Plan
    systems: slice
    frailty: Array
    now: Array  # the real ages
    old: Array  # and the two parts of the virtual ones
    gap: Array

    @classmethod
    def all(cls, draws: Draws, plan: Plan, rng: np.random.Generator) -> Iterator[_Batch]:
        if plan.cluster is not None:
            draws = draws.with_new_clusters(int(plan.cluster.max()) + 1, rng)
        for systems, mean, spread, fitted in draws.future_frailties(plan.size, plan.cluster):
            assert isinstance(systems, slice)
            frailty = np.broadcast_to(draws.drawn_frailties(mean, spread, fitted, rng), spread.shape)
            now = old = gap = np.zeros(frailty.shape[1])
            if systems.start < draws.fit.fleet.size:
                now = draws.fit.fleet.end[systems]
                old, gap = draws.virtual_ages(systems)
            yield cls(draws, plan, systems, frailty, now, np.broadcast_to(old, frailty.shape), gap)

    @property
    def size(self) -> int:
        return self.frailty.shape[1]

    @cached_property
    def _windows(self) -> tuple[Array, Array]:
        return self.plan.windows_of(self.systems)

    def stages(self, *, by_period: bool) -> _Stages:
        """Unless `by_period`, windows that differ only in their period are one stage, which saves steps."""
        plan = self.plan
        window, system = self._windows
        opens = opens_run(system)
        planned = np.flatnonzero(opens)
        before = self.now.copy()
        before[system[planned]] = np.maximum(before[system[planned]], plan.start[window[planned]])
        if not by_period:
            x = plan.x[plan.row[window]]
            opens[1:] |= (x[1:] != x[:-1]).any(axis=1) | (np.diff(plan.exposure[window]) != 0)
        else:
            opens[:] = True
        stop = np.append(before, plan.stop[window[np.roll(opens, -1)]])
        system = np.append(np.arange(self.size), system[opens])
        window = np.append(np.full(self.size, -1), window[opens])
        order = np.argsort(system, kind="stable")
        system = system[order]
        window = window[order]
        stop = stop[order]
        serviced, age = plan.maintenances(self.systems)
        stage = search_within(system, stop, serviced, age)
        due = age <= stop[stage]
        return _Stages(Route.of(system, stop, stage[due], age[due]), window)

    def steps(self, stages: _Stages, rng: np.random.Generator | None) -> Iterator[tuple[Step, Array]]:
        """Each step, with the plan's window that its stage begins with. Without `rng`, no path fails."""
        fit = self.draws.fit
        draws = len(self.draws)
        route = stages.route
        now = self.now
        params = np.hstack([*self.draws.mean.values, self.draws.effects])
        by_path = params[0] if self.draws.alike else params.T.repeat(self.size, axis=1)
        values, effects = np.split(by_path, [len(fit.values)])
        state = (np.broadcast_to(age, self.frailty.shape).flatten() for age in (self.old, self.gap))
        q, q_maintenance = q_and_q_maintenance(effects_of(fit.fleet), effects.T)
        paths = Paths(fit.baseline, list(values), fit.fleet.repair, q, q_maintenance, *state)
        # A first leg of no length, and with no maintenance, is not worth a step.
        idle = (route.stop[route.first] == now) & ~route.maintained[route.first] & ~route.last[route.first]
        first = (route.first + idle + len(route.stop) * np.arange(draws)[:, None]).ravel()
        # The risk of a stage differs between draws, so each draw gets a route of its own.
        stage = (route.window + len(stages.window) * np.arange(draws)[:, None]).ravel()
        routes = Route(stage, *(np.tile(legs, draws) for legs in route[1:]))
        window = np.tile(stages.window[route.window], draws)
        for step in walk(
            paths, routes, first, np.tile(now, draws), self.frailty.ravel(), self._risk(stages), rng
        ):
            yield step, window[step.leg]

    def _risk(self, stages: _Stages) -> Array:
        """Draws by stages, flattened. Before its plan, a system runs as in its first window."""
        plan = self.plan
        window = np.where(stages.window < 0, np.roll(stages.window, -1), stages.window)
        x = np.zeros((len(window), plan.x.shape[1]))
        exposure = np.zeros(len(window))
        planned = window[window >= 0]
        x[window >= 0] = plan.x[plan.row[planned]]
        exposure[window >= 0] = plan.exposure[planned]
        return np.exp(self.draws.mean.log_risk(x, exposure)).ravel()

    def mean_hazard(self, rng: np.random.Generator) -> Array:
        """By window: the cumulative intensity, which has the mean of the count and less noise."""
        stages = self.stages(by_period=True)
        first = self.plan.first[self.systems.start]
        hazard = np.zeros(len(self._windows[0]) + 1)
        work = 0
        for steps, (step, window) in enumerate(self.steps(stages, rng)):
            hazard += np.bincount(np.maximum(window - first + 1, 0), step.hazard, len(hazard))
            work += len(window)
            if work > 100 * _WORK or steps > _MOST_FAILURES + len(stages.route.stop):
                raise _too_long()
        return hazard[1:] / len(self.draws)

    def quiet_hazard(self) -> Array:
        """Chances average out sooner than bounds do, so a quarter of the draws will do."""
        rows = slice(max(len(self.draws) // 4, 64))
        frailty = self.frailty[rows]
        if self.draws.shared is None:
            frailty = frailty * np.nan_to_num(self.frailty.mean(axis=0) / frailty.mean(axis=0))
        fewer = replace(self, draws=self.draws.take(rows), frailty=frailty, old=self.old[rows])
        hazard = np.zeros(frailty.size)
        for step, window in fewer.steps(self.stages(by_period=False), None):
            hazard[step.path] += np.where(window < 0, 0, step.hazard)
        return hazard.reshape(frailty.shape)

    def add_failures(
        self, totals: Array, group: Array, alpha: float, rng: np.random.Generator
    ) -> tuple[Array, bool]:
        """Add to draws by groups by periods. Returns draws by systems, and whether it had to stop short."""
        plan = self.plan
        draws = len(self.draws)
        stages = self.stages(by_period=False)
        paths = []
        ages = []
        half_done = 0
        cut_short = False
        for steps, (step, window) in enumerate(self.steps(stages, rng), 1):
            failed = np.flatnonzero(step.failed & (window >= 0))
            paths.append(step.path[failed])
            ages.append(step.age[failed])
            running = int(
                np.count_nonzero(np.diff(np.searchsorted(step.path, self.size * np.arange(draws + 1))))
            )
            half_done = steps if running > draws // 2 else half_done
            # The last few draws have gone far enough once they are sure to lie beyond the upper bound.
            if steps > 200 + 20 * half_done and running < draws * alpha / 4:
                break
            if half_done > _MOST_FAILURES + len(stages.route.stop):
                raise _too_long()
            if steps > _MOST_WILD_FAILURES + 20 * half_done:
                cut_short = running > draws * alpha / 2
                break
        path = np.concatenate(paths)
        draw, system = np.divmod(path, self.size)
        period = 0 if plan.periods == 1 else self._period_at(system, np.concatenate(ages))
        cell = (draw * totals.shape[1] + group[self.systems][system]) * plan.periods + period
        np.add.at(totals.reshape(-1), cell, 1)
        return np.bincount(path, minlength=self.frailty.size).reshape(self.frailty.shape), cut_short

    def _period_at(self, system: Array, age: Array) -> Array:
        """With the systems' ages laid end to end, one search finds each failure's window."""
        windows, place = self._windows
        stop = self.plan.stop[windows]
        stride = 2 * stop.max(initial=0)
        return self.plan.period[windows[np.searchsorted(stop + stride * place, age + stride * system)]]


def _too_long() -> DataError:
    cause = (
        "The horizon is so long that some systems would fail many thousands of times, too many to simulate."
    )
    return reported(DataError, Finding("too_large", cause, "Check its unit of age."))


def _how_many(fit: Fit, plan: Plan, stages: int, work: float, least: int, most: int) -> int:
    """Draws, by a rough count of the steps that one takes."""
    fleet = fit.fleet
    failures = fleet.count.sum() / fleet.end.sum() * np.bincount(plan.system, plan.stop - plan.start, 1)
    if failures.max() > _MOST_FAILURES or least * failures.sum() > 1000 * _WORK:
        raise _too_long()
    steps = plan.size + stages + failures.sum() + len(plan.maintenances(slice(0, plan.size))[0])
    return int(np.clip(work / steps, least, most))


def expected_counts(fit: Fit, plan: Plan, effort: float) -> Array:
    """They do not hang on the user's seed."""
    rng = np.random.default_rng(0)
    draws = Draws.at_estimate(
        fit, _how_many(fit, plan, max(len(plan.system), plan.size), effort * _WORK, 20, 20_000), rng
    )
    with np.errstate(all="ignore"):
        return plan.by_period(
            np.concatenate([batch.mean_hazard(rng) for batch in _Batch.all(draws, plan, rng)])
        )


def draw(
    fit: Fit, plan: Plan, group: Array, alpha: float, rng: np.random.Generator, visit: Visit, effort: float
) -> Outcome:
    if alpha < _LEAST_ALPHA:
        cause = f"With repair= or maintenance= the bounds are simulated, and cannot reach alpha={alpha:g}."
        raise reported(ValueError, Finding("alpha_too_small", cause, f"Use at least {_LEAST_ALPHA}."))
    groups = int(group.max()) + 1
    least = max(100, int(5 / alpha))
    most = max(least, min(2500, MOST_NUMBERS // (2 * groups * plan.periods)))
    draws = Draws.of(fit, rng, _how_many(fit, plan, len(plan.x), effort * _WORK / 2, least, most))
    totals = np.zeros((len(draws), groups, plan.periods), np.int64)
    clusters = np.zeros((len(draws), 0 if plan.cluster is None else plan.cluster.max() + 1), np.int64)
    cut_short = False
    for batch in _Batch.all(draws, plan, rng):
        counts, stopped = batch.add_failures(totals, group, alpha, rng)
        cut_short |= stopped
        visit(batch.systems, SimulatedLaw(counts, rng, batch.quiet_hazard))
        if plan.cluster is not None:
            add_by_label(clusters, plan.cluster[batch.systems], counts)
    return Outcome(
        JointDraws(totals), None if plan.cluster is None else SimulatedLaw(clusters, rng), cut_short
    )
