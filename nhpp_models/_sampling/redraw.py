"""New failures for the windows of an existing fleet."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._fleet import Fleet
from .._repair import effects_of, q_and_q_maintenance
from .._util.arrays import closes_run, cumsum_within, search_within
from .._util.common import Array
from ..baselines import Baseline
from ..baselines._stratified import RowBaselines
from .events import MAX_EVENTS, inside, uniforms_in_runs
from .frailty import Population
from .paths import Paths, Route, failures_along


@dataclass(frozen=True, eq=False)
class Redraw:
    fleet: Fleet
    baseline: type[Baseline]
    values: Array  # the baseline's parameters
    mass: Array  # expected failures in each window, at frailty 1

    @cached_property
    def _through(self) -> Array:
        return cumsum_within(self.mass, self.fleet.system)

    def given_counts(self, rng: np.random.Generator) -> Fleet:
        """Each system keeps its number of failures, whose ages then do not depend on its frailty."""
        fleet = self.fleet
        system, share = uniforms_in_runs(fleet.failures.astype(int), rng)
        window, age = self._locate(system, share * self._through[fleet.last][system])
        return fleet.with_events(window, inside(age, fleet.start[window], fleet.stop[window]))

    def with_new_frailties(
        self, population: Population, stopped: Array, rng: np.random.Generator
    ) -> tuple[Fleet, Array]:
        """New frailties and failures, and a mask of the windows that remain.

        A `stopped` system runs until it has failed as often as before; that age may be inf.
        """
        fleet = self.fleet
        frailty = population.draw(fleet.size, fleet.cluster, rng)
        count = rng.poisson(self.mass * np.where(stopped, 0, frailty)[fleet.system])
        everywhere = np.ones(len(count), dtype=bool)
        if fleet.interval:
            return replace(fleet, count=count.astype(float)), everywhere
        window, share = uniforms_in_runs(count, rng)
        age = inside(self._age(window, share), fleet.start[window], fleet.stop[window])
        if not stopped.any():
            return fleet.with_events(window, age), everywhere
        system = np.repeat(np.arange(fleet.size), np.where(stopped, fleet.failures, 0).astype(int))
        with np.errstate(all="ignore"):
            level = cumsum_within(rng.standard_exponential(len(system)), system) / frailty[system]
        late_window, late_age = self._locate(system, level)
        late_age = inside(np.where(np.isnan(late_age), np.inf, late_age), fleet.start[late_window], np.inf)
        drawn = fleet.with_events(np.append(window, late_window), np.append(age, late_age))
        return _ended_at(drawn, late_window, late_age)

    def _locate(self, system: Array, level: Array) -> tuple[Array, Array]:
        """The window and age at which a system's expected failures reach `level`."""
        window = search_within(self.fleet.system, self._through, system, level)
        return window, self._age(
            window, np.maximum(1 - (self._through[window] - level) / self.mass[window], 0)
        )

    def _age(self, window: Array, share: Array) -> Array:
        start, stop = self.fleet.start[window], self.fleet.stop[window]
        baselines = RowBaselines.of(self.baseline, self.values, self.fleet.x, window)
        with np.errstate(all="ignore"):
            return baselines.age_at_share(start, stop, share)


@dataclass(frozen=True, eq=False)
class Rerun:
    """As `Redraw`, where repairs or maintenance take age off. Maintenance stays at the ages that it had."""

    fleet: Fleet
    baseline: type[Baseline]
    values: Array
    effects: Array
    risk: Array  # what multiplies the baseline in each window, at frailty 1

    def with_new_frailties(
        self, population: Population, stopped: Array, rng: np.random.Generator
    ) -> tuple[Fleet, Array]:
        fleet = self.fleet
        effects = q_and_q_maintenance(effects_of(self.fleet), self.effects)
        stop = fleet.stop.copy()
        stop[fleet.last[stopped]] = np.inf
        window, age = failures_along(
            Paths(self.baseline, list(self.values), fleet.repair, *effects, *np.zeros((2, fleet.size))),
            Route.of(fleet.system, stop, *fleet.maintenances()),
            self.risk * population.draw(fleet.size, fleet.cluster, rng)[fleet.system],
            np.where(stopped, fleet.failures, np.inf),
            rng,
            MAX_EVENTS,
        )
        late = stopped[fleet.system[window]]
        return _ended_at(fleet.with_events(window, age), window[late], age[late])


def _ended_at(fleet: Fleet, window: Array, age: Array) -> tuple[Fleet, Array]:
    """With each system that has any of these failures, which are in order, ending at the last of them.

    Also a mask of the windows that remain.
    """
    system = fleet.system[window]
    stop = fleet.stop.copy()
    last = fleet.last.copy()
    closing = closes_run(system)
    stop[window[closing]] = age[closing]
    last[system[closing]] = window[closing]
    remain = np.arange(len(stop)) <= last[fleet.system]
    ended = replace(fleet, stop=stop).with_maintenance(*fleet.maintenances())
    return (ended if remain.all() else ended.select(remain)), remain
