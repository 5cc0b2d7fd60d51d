"""The model given each system's number of failures, on which its frailty has no bearing.

A failure's share is the part of its system's cumulative intensity that came before it. Given the counts,
the shares are independent and uniform.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._estimation.parameters.coordinates import Coordinates
from .._estimation.problem import Problem
from .._estimation.terms import Terms
from .._fleet import Fleet
from .._util.arrays import cumsum_within
from .._util.common import Array
from ..baselines import Baseline
from ..baselines._stratified import RowBaselines, stratum_of


def shares(fleet: Fleet, baseline: type[Baseline], values: Sequence[float] | Array, mass: Array) -> Array:
    """In the order of `fleet.single_events()`. `mass` is each window's expected failures."""
    window, age = fleet.single_events()
    start = fleet.start[window]
    with np.errstate(all="ignore"):
        whole = RowBaselines.of(baseline, values, fleet.x).log_span(fleet.start, fleet.stop)
        so_far = RowBaselines.of(baseline, values, fleet.x, window).log_span(start, age)
        share = np.where(age > start, np.exp(so_far - whole[window]), 0.0)
    if fleet.one_window_each:
        return np.minimum(share, 1)
    through = cumsum_within(mass, fleet.system)
    before = np.where(fleet.first[fleet.system] == np.arange(len(mass)), 0.0, np.roll(through, 1))
    return np.minimum((before[window] + share * mass[window]) / through[fleet.last][fleet.system[window]], 1)


@dataclass(frozen=True, eq=False)
class GivenCounts:
    """Its parameters `theta` are the coefficients of `x`, then the baseline's, in working coordinates."""

    coordinates: Coordinates
    x: Array  # the directions of the design that change within systems

    @classmethod
    def of(cls, fleet: Fleet, coordinates: Coordinates) -> GivenCounts:
        x = coordinates.basis.T @ fleet.x.T
        within = x - x[:, fleet.first[fleet.system]]
        sizes, directions = np.linalg.eigh(within @ within.T)
        return cls(coordinates, directions[:, sizes > 1e-9].T @ within)

    def problem(self, fleet: Fleet) -> Problem:
        return Problem.of(fleet, self.coordinates).with_design(self.x[None])

    def at(self, fleet: Fleet, theta: Array) -> tuple[type[Baseline], Array, Array]:
        """The baseline, its parameters, and what each window expects, up to a factor for each system."""
        curve = self.coordinates.curve
        p = len(self.x)
        values = curve.to_natural(theta[p:])
        baselines = RowBaselines.of(curve.baseline, values, fleet.x)
        log_mass = theta[:p] @ self.x + baselines.log_span(fleet.start, fleet.stop)
        log_mass -= np.maximum.reduceat(log_mass, fleet.first)[fleet.system]
        return curve.baseline, values, fleet.exposure * np.exp(log_mass)

    def scores(self, fleet: Fleet, problem: Problem, theta: Array) -> Array:
        """The gradient of each failure's log density or, for counts, of each window's log chance."""
        curve = self.coordinates.curve
        phi = theta[None, len(self.x) :]
        if fleet.interval:
            window = np.arange(len(fleet.system))
            jet = curve.log_span(problem.start, problem.stop, phi, fleet.stratum)
        else:
            window, age = fleet.single_events()
            jet = curve.log_rate(age[None], phi, stratum_of(curve.baseline, fleet.x, window))
        in_baseline = [np.broadcast_to(slope, (1, len(window))) for slope in jet.first]
        return (
            np.vstack([self.x[:, window], *in_baseline])
            - Terms(problem, theta[None]).g[0][:, fleet.system[window]]
        )
