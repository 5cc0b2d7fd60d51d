"""Robust errors of the Cox model, from each independent unit's influence on the slopes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inference.sandwich import Units
from .._util.common import Array, slices
from .partial_likelihood import PartialLikelihood
from .risk_sets import sum_by

_MOST_CELLS = 2**24  # of the units' information matrices that are held at once


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Lin and Wei's (1989) covariance is too small in small fleets, since each unit draws the fit to itself.

    The corrected one takes, for each unit, the Newton step towards the fit without it.
    """

    point: PartialLikelihood
    units: Units
    corrected: bool

    def by_unit(self, by_window: Array) -> Array:
        by_system = self.point.design.fleet.by_system(by_window)
        if self.units.cluster is None:
            return by_system
        return sum_by(self.units.cluster, by_system, self.units.count)

    @cached_property
    def scores(self) -> Array:
        """Slopes by units."""
        return self.by_unit(self.point.score_residuals(np.ones(len(self.point.jumps))))

    @cached_property
    def influence(self) -> Array:
        """Slopes by units."""
        information = self.point.information
        if not (self.corrected and information.size):
            return np.linalg.solve(information, self.scores)
        influence = np.empty_like(self.scores)
        for units in slices(self.units.count, _MOST_CELLS // information.size + 1):
            others = information - self._information_of(units)
            influence[:, units] = np.linalg.solve(others, self.scores.T[units, :, None])[..., 0].T
        return influence

    @property
    def cov(self) -> Array:
        return self.influence @ self.influence.T

    def _information_of(self, units: slice) -> Array:
        """Each of these units' sum of w (x - m)(x - m)' / S over the failures at which it was at risk."""
        point = self.point
        x = point.design.x
        expected_mean = point.weight * point.sets.by_window(point.mean * point.jumps)
        shares = np.empty((units.stop - units.start, len(x), len(x)))
        for i in range(len(x)):
            upto = slice(i + 1)
            squares = point.weight * point.sets.by_window(point.mean[upto] * (point.mean[i] * point.jumps))
            squares += x[upto] * (point.expected * x[i] - expected_mean[i]) - x[i] * expected_mean[upto]
            shares[:, i, upto] = shares[:, upto, i] = self.by_unit(squares)[:, units].T
        return shares

    def influence_on_jumps(self, jumps: Array) -> Array:
        """Each unit's influence on the sum of these jumps, at fixed slopes. The other jumps are given as 0.

        It is NaN if one unit was alone at risk throughout, since nothing then shows how units differ.
        """
        point = self.point
        share = self.by_unit(point.weight * point.sets.by_window(jumps * point.jumps)) / jumps.sum()
        if share.max() > 1 - 1e-9:
            return np.full(self.units.count, np.nan)
        influence = self.by_unit(point.residuals(jumps))
        return influence / (1 - share) if self.corrected else influence

    def units_behind_slopes(self) -> Array:
        """The effective number of units that each slope rests on: 1 / sum(share of its variance**2)."""
        point = self.point
        x = point.design.x
        centred = x - (x @ point.expected / point.expected.sum())[:, None]
        shares = self.by_unit(point.expected * np.linalg.solve(point.information, centred) ** 2)
        return shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)
