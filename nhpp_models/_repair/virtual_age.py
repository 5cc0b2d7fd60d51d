"""A fleet's windows, cut at every failure and maintenance, and the virtual age along them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._fleet import Fleet
from .._util.arrays import opens_run, order_within
from .._util.common import Array
from .._util.derivatives import Jet
from . import REPAIRS, effects_of


@dataclass(frozen=True, eq=False)
class Stretches:
    """Arrays have a column a stretch, and a row a fit or one that all fits share.

    Along a stretch the virtual age runs from V + `since` to V + `until`, where V is what the last repair or
    maintenance left. Any failure and any maintenance lie at its end, in that order.
    """

    repair: str
    effects: tuple[str, ...]  # those that are left to estimate
    window: Array  # -1 on the stretches that only fill up a row
    age: Array  # the real age at the end
    since: Array
    until: Array
    count: Array
    maintained: Array
    goes_on: Array  # the next stretch is of the same system
    first: Array  # a column a window
    held: Array | None = None  # V, once the effects are held at some values

    @classmethod
    def of(cls, fleet: Fleet) -> Stretches:
        """For systems that were watched from age 0 without a break."""
        serviced, ages = fleet.maintenances()
        window = np.concatenate([fleet.event_window, serviced, np.arange(len(fleet.stop))])
        age = np.concatenate([fleet.event_age, ages, fleet.stop])
        count = np.zeros(len(age))
        maintained = np.zeros(len(age), dtype=bool)
        failures = len(fleet.event_age)
        count[:failures] = 1 if fleet.event_count is None else fleet.event_count
        maintained[failures : failures + len(ages)] = True
        # Failures mostly come in order, and a stable sort on the window alone then does all.
        order = np.argsort(window, kind="stable")
        order = order[order_within(window[order], age[order])]
        window = window[order]
        age = age[order]
        cuts = np.flatnonzero(opens_run(window) | opens_run(age))
        count = np.add.reduceat(count[order], cuts)
        maintained = np.add.reduceat(maintained[order], cuts) > 0
        window = window[cuts]
        age = age[cuts]
        opens = opens_run(fleet.system[window])
        start = np.where(opens, 0.0, np.roll(age, 1))
        restarts = opens | np.roll((count > 0) | maintained, 1)
        origin = start[restarts][np.cumsum(restarts) - 1]
        arrays = (window, age, start - origin, age - origin, count, maintained, ~np.roll(opens, -1))
        first = np.flatnonzero(opens_run(window))
        return cls(fleet.repair, effects_of(fleet), *(array[None] for array in (*arrays, first)))

    @classmethod
    def stack(cls, fleets: Sequence[Stretches]) -> Stretches:
        """One batch of fleets that have the same windows."""
        size = max(fleet.age.size for fleet in fleets)
        stacked = dict[str, Any]()
        for name, array in fleets[0]._arrays().items():
            filler = {"window": -1, "until": fleets[0].until.min()}.get(name, 0)
            stacked[name] = np.full(
                (len(fleets), array.size if name == "first" else size), filler, array.dtype
            )
            for target, fleet in zip(stacked[name], fleets):
                row = getattr(fleet, name)[0]
                target[: row.size] = row
        return replace(fleets[0], **stacked)

    def _arrays(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self, fits: Array) -> Stretches:
        taken = {name: array[fits] for name, array in self._arrays().items() if len(array) > 1}
        return replace(self, **taken) if taken else self

    def of_windows(self, windows: slice) -> Stretches:
        """The part of one fleet that lies in these windows, which must be those of whole systems."""
        edges = np.append(self.first[0], self.age.size)[[windows.start, windows.stop]]
        arrays = {name: array[:, edges[0] : edges[1]] for name, array in self._arrays().items()}
        arrays.update(first=self.first[:, windows] - edges[0], window=arrays["window"] - windows.start)
        return replace(self, **arrays)

    def select(self, windows: Array) -> Stretches:
        """The same for the windows that are marked True."""
        arrays = {k: a[:, windows[self.window[0]]] for k, a in self._arrays().items() if k != "first"}
        window = (np.cumsum(windows) - 1)[arrays.pop("window")]
        return replace(self, **arrays, window=window, first=np.flatnonzero(opens_run(window[0]))[None])

    @cached_property
    def last(self) -> Array:
        """Each system's last stretch, in one fleet."""
        return np.flatnonzero(~self.goes_on[0])

    @property
    def fits(self) -> int:
        return len(self.age if self.held is None else self.held)

    def by_window(self, values: Array) -> Array:
        if len(self.first) == 1:
            return np.add.reduceat(values, self.first[0], axis=1)
        first = self.first + values.shape[1] * np.arange(len(values))[:, None]
        return np.add.reduceat(values.ravel(), first.ravel()).reshape(first.shape)

    def held_at(self, values: Array) -> Stretches:
        """With the effects at these values, a row a fit, and no longer to be estimated."""
        return replace(self, effects=(), held=self.virtual(values)) if self.effects else self

    def virtual(self, values: Array) -> Array:
        """V, for a row of the effects' values a fit."""
        return _Recursion(self, values).value if self.held is None else self.held

    def virtual_jet(self, values: Array) -> Jet:
        return _Recursion(self, values).jet()

    def in_real_age(self, values: Array) -> tuple[Array, Array, Array]:
        """For one fit: the start and stop of each stretch, and its virtual age less the real one."""
        stop = self.age[0]
        start = np.roll(stop * self.goes_on[0], 1)
        return start, stop, (self.virtual(values[None]) + self.until)[0] - stop

    def at_the_end(self, values: Array) -> tuple[Array, Array]:
        """Each system's V and the time since it was set, after all that happened at its last age."""
        recursion = _Recursion(self, values)
        last = self.last
        reset = (self.count[0, last] > 0) | self.maintained[0, last]
        after = np.broadcast_to(recursion.service * recursion.repaired, recursion.value.shape)
        return after[:, last], np.where(reset, 0.0, self.until[0, last])


class _Recursion:
    """V after a stretch is service * (old * V + gap * until). Its derivatives obey the same recursion with
    other sources, so each is one pass of a banded solver, however long a system's history is."""

    def __init__(self, stretches: Stretches, values: Array) -> None:
        self.stretches = stretches
        self.failed = stretches.count > 0
        given = {name: values[:, [i]] for i, name in enumerate(stretches.effects)}
        old, gap = REPAIRS[stretches.repair].kept(given.get("q"))
        self.old = np.where(self.failed, old, 1.0)
        self.service = np.ones(1)
        self.gained = np.where(self.failed, gap, stretches.maintained) * stretches.until
        if "q_maintenance" in given:
            self.service = np.where(stretches.maintained, given["q_maintenance"], 1.0)
        self._shape = np.broadcast_shapes(self.old.shape, self.gained.shape, self.service.shape)
        self._band = np.ones((2, int(np.prod(self._shape))), order="F")
        self._band[1] = np.broadcast_to(-self.service * self.old * stretches.goes_on, self._shape).ravel()
        self.value = self._follow(self.service * self.gained)

    def _follow(self, source: Array) -> Array:
        shifted = np.zeros(self._shape)
        shifted[:, 1:] = (source * self.stretches.goes_on)[:, :-1]
        solved = lapack.dtbtrs(self._band, shifted.reshape(-1, 1), uplo="L", diag="U", overwrite_b=True)[0]
        return solved.reshape(self._shape)

    @property
    def repaired(self) -> Array:
        """The virtual age before any maintenance."""
        return self.old * self.value + self.gained

    def jet(self) -> Jet:
        stretches = self.stretches
        first = []
        second = []
        if "q" in stretches.effects:
            kept = REPAIRS[stretches.repair].kept
            old_slope, gap_slope = (self.failed * (one - zero) for one, zero in zip(kept(1.0), kept(0.0)))
            direct = old_slope * self.value + gap_slope * stretches.until
            first.append(self._follow(self.service * direct))
            second.append([self._follow(2 * self.service * old_slope * first[0])])
        if "q_maintenance" in stretches.effects:
            first.append(self._follow(stretches.maintained * self.repaired))
            second.append([self._follow(2 * stretches.maintained * self.old * first[-1])])
        if len(first) == 2:
            mixed = self._follow(
                self.service * old_slope * first[1] + stretches.maintained * (self.old * first[0] + direct)
            )
            second = [[second[0][0], mixed], [mixed, second[1][0]]]
        return Jet(self.value, first, second)
