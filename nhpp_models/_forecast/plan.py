"""A plan: the windows of age in which systems will run, by period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._inference.parameter_draws import Systems
from .._util.common import Array
from .._util.findings import Finding, reported

MOST_WINDOWS = 30_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    """Its systems are those of the fit, followed by any that have no history. Some may have no window.

    A window is a stretch of age (start, stop] within one period, with constant covariates and exposure.
    Windows are sorted by system and age.
    """

    size: int
    periods: int
    system: Array  # by window, as are the next five
    period: Array
    start: Array
    stop: Array
    row: Array  # of `x`
    exposure: Array
    x: Array
    cluster: Array | None = None  # by system, where clusters have a frailty; new ones follow those of the fit
    maintenance: tuple[Array, Array] | None = None  # the system and age of each, in order of system

    @cached_property
    def first(self) -> Array:
        """Each system's first window, and then the number of windows."""
        return np.append(0, np.bincount(self.system, minlength=self.size).cumsum())

    def windows_of(self, systems: Systems) -> tuple[Array, Array]:
        """The windows of these systems, and the place among them of each window's system."""
        first = self.first[:-1][systems]
        count = self.first[1:][systems] - first
        place = np.repeat(np.arange(len(count)), count)
        return np.arange(len(place)) + (first - count.cumsum() + count)[place], place

    def select(self, windows: Array) -> Plan:
        """The same systems, with only the windows that are marked True."""
        names = ("system", "period", "start", "stop", "row", "exposure")
        return replace(self, **{name: getattr(self, name)[windows] for name in names})

    def only_from(self, first: int) -> Plan:
        """Without the windows and the maintenance of the systems before the `first`."""
        plan = self.select(self.system >= first)
        if self.maintenance is None:
            return plan
        system, age = self.maintenance
        return replace(plan, maintenance=(system[system >= first], age[system >= first]))

    def by_period(self, values: Array) -> Array:
        """Sum a value for each window into a table of systems by periods."""
        cell = self.system * self.periods + self.period
        sums = np.bincount(cell, values, self.size * self.periods).astype(float, copy=False)
        return sums.reshape(self.size, self.periods)

    def maintenances(self, systems: slice) -> tuple[Array, Array]:
        """Those of these systems, which are numbered from 0."""
        system, age = self.maintenance or (np.empty(0, dtype=int), np.empty(0))
        theirs = slice(*np.searchsorted(system, [systems.start, systems.stop]))
        return system[theirs] - systems.start, age[theirs]


class Pieces(NamedTuple):
    window: Array  # that each piece was cut from
    period: Array
    start: Array
    stop: Array


def cut_windows(start: Array, stop: Array, origin: Array, edges: Array) -> Pieces:
    """Cut windows of age at the times `edges`, and drop what lies outside them.

    `origin` is the age of each window's system at time 0.
    """
    slack = slack_of(origin, edges)
    first = np.maximum(np.searchsorted(edges, start - origin + slack, "right") - 1, 0)
    last = np.minimum(np.searchsorted(edges, stop - origin - slack), len(edges) - 1)
    count = np.maximum(last - first, 0) * (stop > start)
    check_cells(count.sum())
    window = np.repeat(np.arange(len(count)), count)
    period = np.arange(len(window)) + (first - count.cumsum() + count)[window]
    origin = origin[window]
    return Pieces(
        window,
        period,
        np.maximum(start[window], origin + edges[period]),
        np.minimum(stop[window], origin + edges[period + 1]),
    )


def slack_of(ages: Array, edges: Array) -> float:
    """Times this close to an edge are on it."""
    shortest = np.nan_to_num(np.diff(edges).min(), posinf=0)
    return float(1e-9 * shortest + 1e-13 * ages.max(initial=0))


def check_cells(count: int) -> None:
    if count > MOST_WINDOWS:
        cause = f"This would cut the systems' time into {count:,} pieces, and the limit is {MOST_WINDOWS:,}."
        advice = "Use fewer periods, a calendar that changes less often, or a part of the fleet at a time."
        raise reported(ValueError, Finding("too_large", cause, advice))
