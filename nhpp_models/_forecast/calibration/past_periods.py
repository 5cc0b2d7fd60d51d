"""A fit's records cut into periods: the failures that came in each, and those that the model expects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._estimation.fit import Fit
from ..._fleet import Fleet
from ..._util.arrays import rank_in_run
from ..._util.common import Array, slices
from ..past import period_of_failures
from ..periods import Periods
from ..plan import cut_windows, slack_of
from .record_ends import without_failures_that_set

_CHUNK_CELLS = 1 << 17


class Cells(NamedTuple):
    """Periods by systems. The first row holds all that is older than the first period."""

    actual: Array
    expected: Array  # at frailty 1


class _Spells(NamedTuple):
    """Spells of age along which the intensity is one curve, in order of system."""

    system: Array
    window: Array
    start: Array
    stop: Array
    virtual: Array | None  # the virtual age less the real one


class _Totals(NamedTuple):
    actual: Array
    expected: Array
    log_age: Array  # the sum of it, weighted by the expected failures
    squared_log_age: Array


@dataclass(frozen=True, eq=False)
class PastPeriods:
    """Time runs on one clock for all systems, which have the ages `now` at time 0."""

    fit: Fit
    now: Array
    edges: Array  # rising times, of which the last is at the end of the records
    dated: bool

    @classmethod
    def before(cls, fit: Fit, periods: Periods, most: int) -> PastPeriods:
        """Periods like those ahead, as far back as the records go. A sliver of one does not count."""
        clock = periods.clock
        reach = (clock.ages - fit.fleet.entry).max()
        edges = periods.past(int(min(reach / periods.length + 3, most)))
        edges = edges[np.count_nonzero(edges[1:-1] < 1e-3 * periods.length - reach) :]
        return cls(fit, clock.ages, edges, clock.dated)

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def actual(self) -> Array:
        """The fleet's failures in each period."""
        return self._totals.actual[1:]

    @property
    def expected(self) -> Array:
        """The same by the model, with each system's estimated frailty."""
        return self._totals.expected[1:]

    @property
    def older(self) -> tuple[float, float]:
        """The actual and expected failures before the first period."""
        return self._totals.actual[0], self._totals.expected[0]

    @property
    def counts_are_free(self) -> bool:
        """False if a system's counts share out a given total, and so would seem to forecast each other."""
        return not self.fit.fleet.interval and bool((self._given_count == 1).all())

    @property
    def in_service(self) -> Array:
        """By system: whether it was watched to the end of the records."""
        return self.fit.fleet.end >= self.now - slack_of(self.now, self.edges)

    @property
    def age_confounding(self) -> float:
        """The share of the variance of log age that lies between periods: 1 if all are of one age."""
        _, weight, first, second = (sums[1:] for sums in self._totals)
        if not weight.any():
            return 1.0
        whole = second.sum() - first.sum() ** 2 / weight.sum()
        watched = weight > 0
        between = (first[watched] ** 2 / weight[watched]).sum() - first.sum() ** 2 / weight.sum()
        return float(np.clip(between / whole, 0, 1)) if whole > 1e-12 * weight.sum() else 1.0

    def chunks(self) -> Iterator[Array]:
        """The systems, so few at a time that their cells stay small."""
        for chunk in slices(self.fit.fleet.size, max(1, _CHUNK_CELLS // len(self.edges))):
            yield np.arange(chunk.start, chunk.stop)

    def cells(self, systems: Array) -> Cells:
        """Of these systems, in rising order. An interval's count is spread as the model expects it."""
        if len(systems) == self.fit.fleet.size:
            return self._all_cells
        return self._cells(systems)

    @cached_property
    def _all_cells(self) -> Cells:
        return self._cells(np.arange(self.fit.fleet.size))

    def _cells(self, systems: Array) -> Cells:
        fleet = self._fleet
        spells = self._spells
        shape = (len(self.edges), len(systems))
        chosen, column = _rows_of(spells.system, systems)
        now = self.now[systems][column]
        piece, row, start, stop = cut_windows(spells.start[chosen], spells.stop[chosen], now, self._all_edges)
        window = spells.window[chosen][piece]
        if spells.virtual is not None:
            virtual = spells.virtual[chosen][piece]
            start = np.maximum(start + virtual, 0)
            stop = stop + virtual
        x = fleet.x.take(window, axis=0)
        expected = self.fit.virtual_mean.failures(x, fleet.exposure[window], start, stop)
        cell = row * len(systems) + column[piece]
        if fleet.interval:
            share = expected / np.maximum(np.bincount(piece, expected)[piece], 1e-300)
            actual = np.bincount(cell, fleet.count[window] * share, np.prod(shape))
        else:
            system, period, counts = self._failures
            failure, column = _rows_of(system, systems)
            actual = np.bincount(period[failure] * len(systems) + column, counts[failure], np.prod(shape))
        expected = np.bincount(cell, expected, np.prod(shape)).reshape(shape)
        return Cells(actual.reshape(shape), expected * self._given_count[systems])

    @cached_property
    def _all_edges(self) -> Array:
        return np.append(-np.inf, self.edges)

    @cached_property
    def _fleet(self) -> Fleet:
        return self.fit.fleet if self.dated else without_failures_that_set(self.fit.fleet, self.now)

    @cached_property
    def _given_count(self) -> Array:
        """By system, a factor on what is expected. Where a failure set the end, the count says nothing of
        the periods, so only the timing of the earlier failures is judged."""
        fit = self.fit
        failures = self._fleet.failures
        fitted = np.maximum(fit.frailties.combined * fit.mu, 1e-300)
        return np.where(failures < fit.fleet.failures, failures / fitted, 1.0)

    @cached_property
    def _spells(self) -> _Spells:
        fleet = self.fit.fleet
        window = np.arange(len(fleet.system))
        start = fleet.start
        stop = fleet.stop
        virtual = None
        if fleet.rejuvenates:
            stretches = self.fit.problem.stretches
            assert stretches is not None
            window = stretches.window[0]
            start, stop, virtual = stretches.in_real_age(self.fit.effects)
        return _Spells(fleet.system[window], window, start, stop, virtual)

    @cached_property
    def _failures(self) -> tuple[Array, Array, Array]:
        """The system, row and count of each, in order of system."""
        fleet = self._fleet
        order = np.argsort(fleet.event_system, kind="stable")
        system = fleet.event_system[order]
        counts = np.ones(len(order)) if fleet.event_count is None else fleet.event_count[order]
        return system, period_of_failures(fleet, self.now, self._all_edges)[order], counts

    @cached_property
    def _totals(self) -> _Totals:
        frailty = self.fit.frailties.combined
        totals = np.zeros((4, len(self.edges)))
        middle = np.append(self.edges[0], (self.edges[1:] + self.edges[:-1]) / 2)
        least = np.diff(self.edges).max() / 4
        for systems in self.chunks():
            actual, expected = self.cells(systems)
            weight = expected * frailty[systems]
            log_age = np.log(np.maximum(middle[:, None] + self.now[systems], least))
            weighted = weight * log_age
            totals += [sums.sum(axis=1) for sums in (actual, weight, weighted, weighted * log_age)]
        return _Totals(*totals)


def _rows_of(owner: Array, systems: Array) -> tuple[Array, Array]:
    """The rows that these systems own, where `owner` is sorted, and each one's position in `systems`."""
    first = np.searchsorted(owner, systems)
    position = np.arange(len(systems)).repeat(np.searchsorted(owner, systems, side="right") - first)
    return first[position] + rank_in_run(position), position
