"""The validated records of a fleet, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._storage import Stored
from ._util.arrays import closes_run, opens_run
from ._util.common import Array, DataError


def repair_option(repair: str) -> str:
    """The keyword that a message blames when age is taken off."""
    return "maintenance=" if repair == "minimal" else f'repair="{repair}"'


@dataclass(frozen=True, eq=False)
class Fleet(Stored, stored_as="Fleet"):
    """Systems, the windows of age in which each was watched, and their failures.

    A window is a stretch (start, stop] of constant covariates and exposure. Windows are sorted by
    system and age, and every system has at least one. Failures are in no particular order; those at
    one age may share an entry, with a count. Interval counts have windows but no failure ages.
    """

    system: Array  # by window: 0 .. size - 1
    start: Array
    stop: Array
    x: Array  # windows by covariates
    exposure: Array
    count: Array
    event_window: Array
    event_age: Array
    event_count: Array | None  # None: one each
    stopped: Array  # by system: observation was stopped by the last failure
    interval: bool = False
    cluster: Array | None = None  # by system, from 0: those that share a second frailty
    repair: str = "minimal"  # what the model takes a repair to do
    maintenance_window: Array | None = None  # None if maintenance is not part of the model
    maintenance_age: Array | None = None
    strata: tuple[str, ...] = ()  # their labels; `x` then opens with an intercept column for each

    @property
    def size(self) -> int:
        return len(self.stopped)

    @property
    def one_window_each(self) -> bool:
        return len(self.system) == self.size

    @cached_property
    def first(self) -> Array:
        """Each system's first window."""
        return np.flatnonzero(opens_run(self.system))

    @cached_property
    def last(self) -> Array:
        return np.flatnonzero(closes_run(self.system))

    @cached_property
    def failures(self) -> Array:
        return self.by_system(self.count)

    @property
    def entry(self) -> Array:
        return self.start[self.first]

    @property
    def end(self) -> Array:
        return self.stop[self.last]

    @property
    def event_system(self) -> Array:
        return self.event_window if self.one_window_each else self.system[self.event_window]

    @cached_property
    def varies(self) -> bool:
        """Whether a covariate changes within some system."""
        return not self.one_window_each and bool((self.x != self.x[self.first[self.system]]).any())

    @cached_property
    def stratum(self) -> Array | None:
        """By window: a position in `strata`."""
        return self.x[:, : len(self.strata)].argmax(axis=1) if self.strata else None

    @cached_property
    def by_stratum(self) -> dict[str, Fleet]:
        """The systems of each stratum, with its intercept as their only covariate."""
        bare = replace(self, x=np.ones((len(self.system), 1)), strata=())
        return {label: bare.select(self.x[:, code] == 1) for code, label in enumerate(self.strata)}

    @property
    def rejuvenates(self) -> bool:
        """Whether repairs or maintenance can take age off, so that the intensity depends on the history."""
        return self.repair != "minimal" or self.maintenance_age is not None

    def maintenances(self) -> tuple[Array, Array]:
        """The window and age of each."""
        if self.maintenance_window is None or self.maintenance_age is None:
            return np.empty(0, dtype=np.intp), np.empty(0)
        return self.maintenance_window, self.maintenance_age

    def with_maintenance(self, window: Array, age: Array) -> Fleet:
        """The same with other maintenance, if that is part of the model. Any past its window is left out."""
        if self.maintenance_age is None:
            return self
        inside = age <= self.stop[window]
        return replace(self, maintenance_window=window[inside], maintenance_age=age[inside])

    def by_system(self, values: Array) -> Array:
        """Sum the last axis, one entry a window, within systems."""
        return values if self.one_window_each else np.add.reduceat(values, self.first, axis=-1)

    def single_events(self) -> tuple[Array, Array]:
        """The window and age of every failure, with tied ones written out."""
        if self.event_count is None:
            return self.event_window, self.event_age
        repeats = self.event_count.astype(int)
        return np.repeat(self.event_window, repeats), np.repeat(self.event_age, repeats)

    def with_events(self, window: Array, age: Array) -> Fleet:
        """The same windows with other failures."""
        count = np.bincount(window, minlength=len(self.system)).astype(float)
        return replace(self, count=count, event_window=window, event_age=age, event_count=None)

    def select(self, windows: Array) -> Fleet:
        """The windows marked True, with their failures. Systems left with no window are gone."""
        owners, system = np.unique(self.system[windows], return_inverse=True)
        events = windows[self.event_window]
        cluster = None if self.cluster is None else np.unique(self.cluster[owners], return_inverse=True)[1]
        position = np.cumsum(windows) - 1
        serviced, age = self.maintenances()
        chosen = replace(
            self,
            system=system,
            start=self.start[windows],
            stop=self.stop[windows],
            x=self.x[windows],
            exposure=self.exposure[windows],
            count=self.count[windows],
            event_window=position[self.event_window[events]],
            event_age=self.event_age[events],
            event_count=None if self.event_count is None else self.event_count[events],
            stopped=self.stopped[owners],
            cluster=cluster,
        )
        return chosen.with_maintenance(position[serviced[windows[serviced]]], age[windows[serviced]])

    def without_closing_failures(self) -> Fleet:
        """Leave out each failure that stopped its system's observation: its age was not free to vary."""
        if not self.stopped.any():
            return self
        window, age = self.single_events()
        owner = self.system[window]
        closing = np.flatnonzero(self.stopped[owner] & (age == self.end[owner]))
        closing = closing[np.unique(owner[closing], return_index=True)[1]]
        return self.with_events(np.delete(window, closing), np.delete(age, closing))

    def require_ages(self, what: str) -> None:
        if self.interval:
            raise DataError(
                f"{what} needs the exact age of each failure, and these records hold only counts "
                "between inspections (interval=True)."
            )

    def require_minimal(self, what: str, instead: str) -> None:
        if self.rejuvenates:
            cause = repair_option(self.repair)
            raise DataError(
                f"{what} holds only under minimal repair without maintenance. With {cause}, a system's "
                f"intensity depends on its own history. {instead}"
            )
