"""What a forecast is asked for, and what it finds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._inference.parameter_draws import Systems
from .._util.common import Array


class Plan(NamedTuple):
    """The time ahead of each system of the fit, followed by that of any new systems.

    `start` and `stop` have a column a system, and a row for each stretch in which it is watched.
    """

    x: Array
    exposure: Array
    start: Array
    stop: Array
    cluster: Array | None = None  # where clusters have a frailty; new ones follow those of the fit
    maintenance: tuple[Array, Array] | None = None  # the system and age of each, in order of system

    @property
    def size(self) -> int:
        return len(self.x)

    def failures(self, between: Callable[..., Array], systems: Systems = slice(None)) -> Array:
        """At frailty 1, where `between` gives them for one stretch."""
        first, *others = (
            between(self.x[systems], self.exposure[systems], start[systems], stop[systems])
            for start, stop in zip(self.start, self.stop)
        )
        return sum(others, first)

    def maintenances(self, systems: slice) -> tuple[Array, Array]:
        """Those of these systems, which are numbered from 0."""
        system, age = self.maintenance or (np.empty(0, dtype=int), np.empty(0))
        own = slice(*np.searchsorted(system, [systems.start, systems.stop]))
        return system[own] - systems.start, age[own]

    def cut(self, periods: int) -> list[Plan]:
        edges = np.linspace(self.start, self.stop, periods + 1)
        return [self._replace(start=start, stop=stop) for start, stop in zip(edges, edges[1:])]


class Total(Protocol):
    """The law of a total of failures."""

    def bounds(self, alpha: float, shared: float = 0.0) -> Array:
        """`shared` is the variance of a further factor on the rate."""


class Outlook(NamedTuple):
    expected: Array
    bounds: Array
    prob_none: Array
    fleet_bounds: Array
    own_bounds: Array  # the fleet's, without the further factor
    cluster_bounds: Array | None
    periods: Sequence[tuple[float, Total]]  # each with its expected failures
