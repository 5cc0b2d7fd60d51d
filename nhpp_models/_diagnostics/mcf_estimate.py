"""The mean cumulative function, with the robust variance of Lawless and Nadeau (1995).

At each age with a failure, let Y be the systems at risk and c_j system j's failures or cost. The curve
steps by sum(c) / Y. Its variance is sum_j U_j**2, where U_j adds up (c_j - step) / Y over the ages at
which j was at risk. Running sums give every U_j when it is needed, so no systems-by-ages table is made.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._fleet import Fleet
from .._storage import Stored
from .._util.arrays import opens_run
from .._util.common import Array, DataError


@dataclass(frozen=True, eq=False)
class Steps(Stored, stored_as="Steps"):
    """One group's failures on the grid of its distinct ages at failure."""

    ages: Array
    at_risk: Array
    step: Array
    system: Array  # by window
    start: Array
    stop: Array
    enters: Array  # by window: it is at risk at ages[enters:leaves]
    leaves: Array
    window: Array  # by failure, sorted by window and age, with a system's ties merged
    place: Array
    cost: Array

    @classmethod
    def of(cls, fleet: Fleet, cost: Array | None = None) -> Steps:
        if cost is None:
            cost = np.ones(len(fleet.event_age)) if fleet.event_count is None else fleet.event_count
        # Windows that touch are one stretch at risk, whatever else changed between them.
        opens = opens_run(fleet.system) | (fleet.start != np.roll(fleet.stop, 1))
        stretches = fleet.system[opens], fleet.start[opens], fleet.stop[np.roll(opens, -1)]
        window = (np.cumsum(opens) - 1)[fleet.event_window]
        return cls._build(*stretches, window, *np.unique(fleet.event_age, return_inverse=True), cost)

    def on(self, ages: Array) -> Steps:
        """The same failures on a finer grid."""
        place = np.searchsorted(ages, self.ages[self.place])
        return self._build(self.system, self.start, self.stop, self.window, ages, place, self.cost)

    @classmethod
    def _build(
        cls, system: Array, start: Array, stop: Array, window: Array, ages: Array, place: Array, cost: Array
    ) -> Steps:
        # A failure at the very age of entry counts, so all who enter at that age are at risk there.
        on_entry = np.isin(start, start[window][ages[place] == start[window]])
        enters, leaves = (
            np.searchsorted(ages, start, "right") - on_entry,
            np.searchsorted(ages, stop, "right"),
        )
        size = len(ages) + 1
        key, which = np.unique(window * size + place, return_inverse=True)
        window, place, cost = key // size, key % size, np.bincount(which, cost, len(key)).astype(float)
        at_risk = _open_sum(enters, leaves, None, None, len(ages))
        step = np.bincount(place, cost, len(ages)) / np.maximum(at_risk, 1)
        return cls(ages, at_risk, step, system, start, stop, enters, leaves, window, place, cost)

    def watched(self, ages: Array) -> Array:
        """The number of systems at risk at any ages."""
        count = np.searchsorted(np.sort(self.start), ages) - np.searchsorted(np.sort(self.stop), ages)
        if not len(self.ages):
            return count
        place = np.minimum(np.searchsorted(self.ages, ages), len(self.ages) - 1)
        return np.where(self.ages[place] == ages, self.at_risk[place], count)

    def beside(self, other: Steps) -> Steps:
        """Without the failures at ages where `other` had no system at risk, up to its end."""
        shared = (
            (other.watched(self.ages) > 0) | np.isin(self.ages, other.start) | (self.ages > other.stop.max())
        )
        if shared.all():
            return self
        cost = self.cost * shared[self.place]
        return self._build(self.system, self.start, self.stop, self.window, self.ages, self.place, cost)

    def unwatched(self) -> Array:
        """The stretches of age before the last end in which no system was at risk, a row each."""
        order = np.argsort(self.start)
        reach, start = np.append(0.0, np.maximum.accumulate(self.stop[order])[:-1]), self.start[order]
        return np.column_stack([reach, start])[start > reach]

    def poisson_variance(self) -> Array:
        return np.cumsum(np.bincount(self.place, self.cost**2, len(self.ages)) / self.at_risk**2)

    def robust_variance(self) -> Array:
        size, at_risk = len(self.ages), self.at_risk
        drift, jump = self.step / at_risk, self.cost / at_risk[self.place]
        drifted = np.append(0.0, np.cumsum(drift))
        change = self.residuals(1 / at_risk)
        on_entry = _sum_before(change, self.system)
        before = on_entry[self.window] + _sum_before(jump, self.window)
        before -= drifted[self.place] - drifted[self.enters[self.window]]
        # Steps sum to zero over those at risk, so their total U changes only as systems come and go.
        total = _open_sum(self.enters, self.leaves, on_entry, on_entry + change, size)
        growth = np.bincount(self.place, jump * (2 * before + jump), size) - drift * (2 * total + self.step)
        variance = np.cumsum(growth)
        return np.where(variance > 1e-13 * np.cumsum(drift * self.step), variance, 0.0)

    def residuals(self, weight: Array) -> Array:
        """For each window, the sum over its ages of weight times (c_j - step)."""
        expected = np.append(0.0, np.cumsum(weight * self.step))
        seen = np.bincount(self.window, self.cost * weight[self.place], len(self.start))
        return seen - (expected[self.leaves] - expected[self.enters])


def _open_sum(enters: Array, leaves: Array, added: Array | None, removed: Array | None, size: int) -> Array:
    return np.cumsum(np.bincount(enters, added, size + 1) - np.bincount(leaves, removed, size + 1))[:size]


def _sum_before(values: Array, group: Array) -> Array:
    """The sum of the earlier values in each element's run."""
    total, opens = np.cumsum(values) - values, opens_run(group)
    return total - total[opens][np.cumsum(opens) - 1]


def difference_statistic(groups: Sequence[Steps]) -> tuple[float, int]:
    """The pseudo-score test of Cook, Lawless and Nadeau (1996), which is chi-squared, and its df."""
    ages = np.unique(np.concatenate([group.ages for group in groups]))
    groups = [group.on(ages) for group in groups]
    at_risk = np.array([group.at_risk for group in groups], dtype=float)
    part = at_risk / np.maximum(at_risk.sum(axis=0), 1)
    failures = at_risk * np.array([group.step for group in groups])
    score = (failures - part * failures.sum(axis=0)).sum(axis=1)[:-1]
    cov = np.zeros((len(score), len(score)))
    for own, group in enumerate(groups):
        weights = [(other == own) - part[other] for other in range(len(score))]
        terms = np.array([np.bincount(group.system, group.residuals(weight)) for weight in weights])
        cov += terms @ terms.T
    if np.linalg.eigvalsh(cov)[0] <= 1e-12 * (failures**2).sum() / at_risk.max(initial=1) ** 2:
        raise DataError(
            "The groups cannot be compared: they need failures at ages where they were watched side by "
            "side, and systems that differ within groups."
        )
    return float(score @ np.linalg.solve(cov, score)), len(score)
