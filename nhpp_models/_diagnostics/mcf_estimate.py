"""The mean cumulative function, with the robust variance of Lawless and Nadeau (1995).

At each age with a failure, let Y be the systems at risk and c_j system j's failures or cost. The curve
steps by sum(c) / Y. Its variance is sum_j U_j**2, where U_j adds up (c_j - step) / Y over the ages at
which j was at risk. Running sums give every U_j when it is needed, so no systems-by-ages table is made.

With terminal events, each step is multiplied by the chance of surviving to it (Ghosh and Lin, 2000).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._fleet import Fleet
from .._storage import Stored
from .._util.arrays import opens_run
from .._util.common import Array, DataError


@dataclass(frozen=True, eq=False)
class Steps(Stored, stored_as="Steps"):
    """One group's failures on the grid of its distinct ages at failure.

    A terminal event is listed among them, as a failure that costs nothing.
    """

    ages: Array
    at_risk: Array
    step: Array  # among the systems at risk
    system: Array  # by window
    start: Array
    stop: Array
    enters: Array  # by window: it is at risk at ages[enters:leaves]
    leaves: Array
    window: Array  # by failure, sorted by window and age, with a system's ties merged
    place: Array
    cost: Array
    terminal: Array | None = None  # by failure: 1 at a terminal event

    @classmethod
    def of(cls, fleet: Fleet, cost: Array | None = None, ended: Array | None = None) -> Steps:
        """`ended` marks the systems whose records end in a terminal event."""
        if cost is None:
            cost = np.ones(len(fleet.event_age)) if fleet.event_count is None else fleet.event_count
        window = fleet.event_window
        age = fleet.event_age
        terminal = None
        if ended is not None:
            terminal = np.repeat([0.0, 1.0], [len(age), ended.sum()])
            window = np.append(window, fleet.last[ended])
            age = np.append(age, fleet.end[ended])
            cost = np.append(cost, np.zeros(ended.sum()))
        # Windows that touch are one stretch at risk, whatever else changed between them.
        opens = opens_run(fleet.system) | (fleet.start != np.roll(fleet.stop, 1))
        stretches = fleet.system[opens], fleet.start[opens], fleet.stop[np.roll(opens, -1)]
        window = (np.cumsum(opens) - 1)[window]
        return cls._build(*stretches, window, *np.unique(age, return_inverse=True), cost, terminal)

    def on(self, ages: Array) -> Steps:
        """The same failures on a finer grid."""
        place = np.searchsorted(ages, self.ages[self.place])
        stretches = self.system, self.start, self.stop
        return self._build(*stretches, self.window, ages, place, self.cost, self.terminal)

    @classmethod
    def _build(
        cls,
        system: Array,
        start: Array,
        stop: Array,
        window: Array,
        ages: Array,
        place: Array,
        cost: Array,
        terminal: Array | None,
    ) -> Steps:
        # A failure at the very age of entry counts, so all who enter at that age are at risk there.
        on_entry = np.isin(start, start[window][ages[place] == start[window]])
        enters = np.searchsorted(ages, start, "right") - on_entry
        leaves = np.searchsorted(ages, stop, "right")
        size = len(ages) + 1
        key, which = np.unique(window * size + place, return_inverse=True)
        window = key // size
        place = key % size
        cost = np.bincount(which, cost, len(key)).astype(float)
        at_risk = _open_sum(enters, leaves, None, None, len(ages))
        step = np.bincount(place, cost, len(ages)) / np.maximum(at_risk, 1)
        if terminal is not None:
            terminal = np.bincount(which, terminal, len(key))
        return cls(ages, at_risk, step, system, start, stop, enters, leaves, window, place, cost, terminal)

    def _of_cost(self, cost: Array) -> Steps:
        """The plain curve of other amounts at the same failures."""
        step = np.bincount(self.place, cost, len(self.ages)) / np.maximum(self.at_risk, 1)
        return replace(self, cost=cost, step=step, terminal=None)

    @property
    def survival(self) -> Array:
        """Kaplan and Meier's chance of no terminal event before each age."""
        if self.terminal is None:
            return np.ones(len(self.ages))
        return np.cumprod(np.append(1.0, 1 - self._of_cost(self.terminal).step))[:-1]

    @property
    def rise(self) -> Array:
        """The curve's own steps."""
        return self.survival * self.step

    def _log_survival(self) -> Steps:
        """A curve whose U_j is system j's influence on minus the log of the survival."""
        assert self.terminal is not None
        spared = 1 - self._of_cost(self.terminal).step[self.place]
        return self._of_cost(np.divide(self.terminal, spared, out=np.zeros(len(spared)), where=spared > 0))

    def watched(self, ages: Array) -> Array:
        """The number of systems at risk at any ages."""
        count = np.searchsorted(np.sort(self.start), ages) - np.searchsorted(np.sort(self.stop), ages)
        if not len(self.ages):
            return count
        place = np.minimum(np.searchsorted(self.ages, ages), len(self.ages) - 1)
        return np.where(self.ages[place] == ages, self.at_risk[place], count)

    def beside(self, other: Steps) -> Steps:
        """Without the events at ages where `other` had no system at risk, up to its end."""
        shared = (
            (other.watched(self.ages) > 0) | np.isin(self.ages, other.start) | (self.ages > other.stop.max())
        )
        if shared.all():
            return self
        kept = shared[self.place]
        terminal = None if self.terminal is None else self.terminal * kept
        return replace(self._of_cost(self.cost * kept), terminal=terminal)

    def unwatched(self) -> Array:
        """The stretches of age before the last end in which no system was at risk, a row each."""
        order = np.argsort(self.start)
        reach = np.append(0.0, np.maximum.accumulate(self.stop[order])[:-1])
        start = self.start[order]
        return np.column_stack([reach, start])[start > reach]

    def poisson_variance(self) -> Array:
        return np.cumsum(np.bincount(self.place, self.cost**2, len(self.ages)) / self.at_risk**2)

    def robust_variance(self) -> Array:
        return self._sum_of_squares() if self.terminal is None else self._ghosh_lin_variance()

    def _ghosh_lin_variance(self) -> Array:
        """A system's influence on the mean M is P - M Q, where P and Q are the U_j of two plain curves."""
        mean = np.cumsum(self.rise)
        q = self._log_survival()
        p = self._of_cost(self.survival[self.place] * self.cost + mean[self.place] * q.cost)
        pp = p._sum_of_squares()
        qq = q._sum_of_squares()
        # The sum of P Q comes from that of (P + scale Q)**2, which keeps its digits if both are of a size.
        scale = np.abs(mean).max(initial=0) or 1.0
        both = self._of_cost(p.cost + scale * q.cost)._sum_of_squares()
        pq = (both - pp - scale**2 * qq) / (2 * scale)
        variance = pp - 2 * mean * pq + mean**2 * qq
        return np.where((variance > 1e-13 * both) & (np.cumsum(np.abs(self.step)) > 0), variance, 0.0)

    def _sum_of_squares(self) -> Array:
        size = len(self.ages)
        at_risk = self.at_risk
        drift = self.step / at_risk
        jump = self.cost / at_risk[self.place]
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

    def influence(self, weight: Array) -> Array:
        """Each system's influence on the sum of weight times `at_risk` times `rise`."""
        by_window = self.residuals(weight * self.survival)
        if self.terminal is not None:
            terms = weight * self.at_risk * self.rise
            later = terms.sum() - np.cumsum(terms)
            by_window -= self._log_survival().residuals(later / np.maximum(self.at_risk, 1))
        return np.bincount(self.system, by_window)


def _open_sum(enters: Array, leaves: Array, added: Array | None, removed: Array | None, size: int) -> Array:
    return np.cumsum(np.bincount(enters, added, size + 1) - np.bincount(leaves, removed, size + 1))[:size]


def _sum_before(values: Array, group: Array) -> Array:
    """The sum of the earlier values in each element's run."""
    total = np.cumsum(values) - values
    opens = opens_run(group)
    return total - total[opens][np.cumsum(opens) - 1]


def difference_statistic(groups: Sequence[Steps]) -> tuple[float, int]:
    """The pseudo-score test of Cook, Lawless and Nadeau (1996), which is chi-squared, and its df.

    With terminal events it is Ghosh and Lin's (2000) generalised log-rank test.
    """
    if groups[0].terminal is not None:
        # Survival must be counted from one age in all groups.
        groups = [reduce(Steps.beside, groups, group) for group in groups]
    ages = np.unique(np.concatenate([group.ages for group in groups]))
    groups = [group.on(ages) for group in groups]
    at_risk = np.array([group.at_risk for group in groups], dtype=float)
    share = at_risk / np.maximum(at_risk.sum(axis=0), 1)
    failures = at_risk * np.array([group.rise for group in groups])
    score = (failures - share * failures.sum(axis=0)).sum(axis=1)[:-1]
    cov = np.zeros((len(score), len(score)))
    for i, group in enumerate(groups):
        weights = [(other == i) - share[other] for other in range(len(score))]
        terms = np.array([group.influence(weight) for weight in weights])
        cov += terms @ terms.T
    if np.linalg.eigvalsh(cov)[0] <= 1e-12 * (failures**2).sum() / at_risk.max(initial=1) ** 2:
        raise DataError(
            "The groups cannot be compared: they need failures at ages where they were watched side by "
            "side, and systems that differ within groups."
        )
    return float(score @ np.linalg.solve(cov, score)), len(score)
