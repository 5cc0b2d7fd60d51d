"""Age counted in expected failures, along which a Poisson process runs at an even rate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._estimation.fit import Fit
from ..._fleet import Fleet
from ..._util.arrays import search_within
from ..._util.common import Array


@dataclass(frozen=True, eq=False)
class Intensity:
    """A fitted intensity, in pieces that are sorted by system and age."""

    fleet: Fleet
    system: Array
    start: Array
    stop: Array
    expected: Callable[[Array, Array], Array]  # in these pieces, from their starts to these ages

    @classmethod
    def of(cls, fit: Fit) -> Intensity:
        fleet = fit.fleet
        mean = fit.virtual_mean
        if (stretches := fit.workspace.problem.stretches) is None:

            def in_windows(window: Array, age: Array) -> Array:
                x = fleet.x.take(window, axis=0)
                return mean.failures(x, fleet.exposure[window], fleet.start[window], age)

            return cls(fleet, fleet.system, fleet.start, fleet.stop, in_windows)

        start, stop, shift = stretches.in_real_age(fit.effects)
        windows = stretches.window[0]

        def in_stretches(stretch: Array, age: Array) -> Array:
            window = windows[stretch]
            virtual = np.maximum(np.array([start[stretch], age]) + shift[stretch], 0)
            return mean.failures(fleet.x[window], fleet.exposure[window], *virtual)

        return cls(fleet, fleet.system[windows], start, stop, in_stretches)


class RescaledTime:
    """The systems that are marked in `chosen`, laid end to end on one line."""

    def __init__(self, intensity: Intensity, chosen: Array) -> None:
        self._intensity = intensity
        self._pieces = np.flatnonzero(chosen[intensity.system])
        self._system = intensity.system[self._pieces]
        self._stop = intensity.stop[self._pieces]
        self._edges = np.append(0.0, intensity.expected(self._pieces, self._stop).cumsum())
        # By system of the fleet: its first piece on the line, and last the number of pieces.
        self._first = np.append(0, np.bincount(self._system, minlength=len(chosen)).cumsum())

    def entry(self, system: Array) -> Array:
        return self._edges[self._first[system]]

    def end(self, system: Array) -> Array:
        return self._edges[self._first[system + 1]]

    def at(self, system: Array, age: Array) -> Array:
        """The line stands still wherever a system is not watched."""
        if len(self._intensity.system) == self._intensity.fleet.size:
            place = self._first[system]
        else:
            place = search_within(self._system, self._stop, system, age)
        since_start = self._intensity.expected(self._pieces[place], age)
        return np.minimum(self._edges[place] + since_start, self._edges[place + 1])
