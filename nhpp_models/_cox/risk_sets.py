"""Who is at risk at each failure, and sums over those risk sets in linear time.

Y(r, j) is 1 if window r is at risk at failure j. Under Efron's rule, the d failures of a tie have the
fractions f = 0, 1/d, ..., (d - 1)/d, and a window that failed in that tie has Y = 1 - f.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._fleet import Fleet
from .._util.arrays import opens_run, rank_in_run
from .._util.common import Array

_LEAST_SHARE = 1e-8  # of all the weight, below which running sums have lost half their digits


def row_by_row(function: Callable[[Array], Array], values: Array, width: int) -> Array:
    """Apply a function of one vector to a vector, or to each row of a matrix."""
    if values.ndim == 1:
        return function(values)
    rows = np.empty((len(values), width))
    for i, row in enumerate(values):
        rows[i] = function(row)
    return rows


def sum_by(code: Array, values: Array, size: int) -> Array:
    """Sum the last axis within each code."""
    return row_by_row(lambda row: np.bincount(code, row, size), values, size)


@dataclass(frozen=True, eq=False)
class RunningSums:
    """Window r is at risk at the ties ``enters[r]:leaves[r]``. Its weight is added, and later taken off."""

    enters: Array
    leaves: Array
    size: int  # the number of ties

    def by_tie(self, weight: Array) -> Array:
        change = np.bincount(self.enters, weight, self.size + 1)
        change -= np.bincount(self.leaves, weight, self.size + 1)
        return np.cumsum(change[:-1])

    def by_window(self, values: Array) -> Array:
        total = np.zeros(self.size + 1)
        np.cumsum(values, out=total[1:])
        return total[self.leaves] - total[self.enters]

    @cached_property
    def without_subtraction(self) -> RunningSums:
        return TreeSums(self.enters, self.leaves, self.size)


class TreeSums(RunningSums):
    """The same sums through a binary tree, so that a large weight that has left takes no digits with it.

    Node k has the children 2k and 2k + 1, and the ties are the leaves.
    """

    @property
    def _depth(self) -> int:
        return self.size.bit_length()

    @cached_property
    def _cover(self) -> tuple[Array, Array]:
        """Pairs of a window and a node. A window's nodes make up its range of ties."""
        low = self.enters + 2**self._depth
        high = self.leaves + 2**self._depth
        windows = []
        nodes = []
        for _ in range(self._depth + 1):
            left = np.flatnonzero((low < high) & (low % 2 == 1))
            right = np.flatnonzero((low < high) & (high % 2 == 1))
            windows += [left, right]
            nodes += [low[left], high[right] - 1]
            low = (low + 1) // 2
            high = high // 2
        return np.concatenate(windows), np.concatenate(nodes)

    def by_tie(self, weight: Array) -> Array:
        window, node = self._cover
        tree = np.bincount(node, weight[window], 2 ** (self._depth + 1))
        for width in 2 ** np.arange(self._depth):
            tree[2 * width : 4 * width] += np.repeat(tree[width : 2 * width], 2)
        return tree[2**self._depth :][: self.size]

    def by_window(self, values: Array) -> Array:
        window, node = self._cover
        tree = np.zeros(2 ** (self._depth + 1))
        tree[2**self._depth :][: self.size] = values
        for width in 2 ** np.arange(self._depth)[::-1]:
            tree[width : 2 * width] = tree[2 * width : 4 * width].reshape(-1, 2).sum(axis=1)
        return np.bincount(window, tree[node], len(self.enters))


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The failures, sorted by stratum and age. Those of one stratum and age are a tie, even if only one."""

    window: Array  # by failure
    age: Array
    stratum: Array
    tie: Array
    fraction: Array | None  # None under Breslow's rule, and where no two failures are tied
    failed_window: Array  # each window that failed in a tie, once however often it did
    failed_tie: Array
    sums: RunningSums

    @classmethod
    def of(cls, fleet: Fleet, stratum: Array, efron: bool) -> RiskSets:
        """`stratum` holds each window's, numbered from 0."""
        window, age = fleet.single_events()
        continues = ~opens_run(fleet.system) & (fleet.start == np.roll(fleet.stop, 1))
        # Where one window gives way to the next, a failure is explained by what held before it.
        window = window - (continues[window] & (age == fleet.start[window]))
        ages, rank = np.unique(age, return_inverse=True)
        first_key = stratum * len(ages)
        key = first_key[window] + rank
        order = np.argsort(key)
        window = window[order]
        age = age[order]
        key = key[order]
        opens = opens_run(key)
        tie = np.cumsum(opens) - 1
        enters, leaves = (
            np.searchsorted(key[opens], first_key + np.searchsorted(ages, bound, "right"))
            for bound in (fleet.start, fleet.stop)
        )
        # A failure at the very age of entry counts, so all who enter at that age are at risk there.
        if (on_entry := age == fleet.start[window]).any():
            tie_before = np.isin(enters - 1, tie[on_entry])
            failure_before = np.flatnonzero(opens)[enters - 1]
            same_place = (age[failure_before] == fleet.start) & (stratum[window[failure_before]] == stratum)
            enters = enters - (tie_before & same_place & ~continues)
        sums = RunningSums(enters, leaves, int(tie[-1]) + 1)
        if not efron or opens.all():
            return cls(window, age, stratum[window], tie, None, window[:0], tie[:0], sums)
        fraction = rank_in_run(tie) / np.bincount(tie)[tie]
        failed_tie, failed_window = np.divmod(np.unique(tie * len(stratum) + window), len(stratum))
        return cls(window, age, stratum[window], tie, fraction, failed_window, failed_tie, sums)

    @property
    def _untied(self) -> bool:
        return self.sums.size == len(self.tie)

    def by_failure(self, weight: Array) -> Array:
        """The sum over windows r of Y(r, j) weight[r]: the weight at risk at each failure."""

        def total(weight: Array) -> Array:
            at_risk = self.sums.by_tie(weight)
            if self._untied:
                return at_risk
            if self.fraction is None:
                return at_risk[self.tie]
            failed = np.bincount(self.failed_tie, weight[self.failed_window])
            return at_risk[self.tie] - self.fraction * failed[self.tie]

        return row_by_row(total, weight, len(self.tie))

    def by_window(self, values: Array) -> Array:
        """The sum over failures j of Y(r, j) values[j]: what each window was exposed to."""

        def total(values: Array) -> Array:
            exposed = self.sums.by_window(values if self._untied else np.bincount(self.tie, values))
            if self.fraction is not None:
                spared = np.bincount(self.tie, self.fraction * values)
                exposed -= np.bincount(self.failed_window, spared[self.failed_tie], len(exposed))
            return exposed

        return row_by_row(total, values, len(self.sums.enters))

    def at_own_failures(self, values: Array) -> Array:
        """By window, the sum of `values` over its failures. Tied ones have no order, so they share a mean."""
        if self.fraction is not None:
            values = (sum_by(self.tie, values, self.sums.size) / np.bincount(self.tie))[..., self.tie]
        return sum_by(self.window, values, len(self.sums.enters))

    def accurate_for(self, weight: Array) -> tuple[RiskSets, Array]:
        """Risk sets whose sums keep their digits with these weights, and the weight at each failure."""
        at_risk = self.by_failure(weight)
        if not at_risk.min() < _LEAST_SHARE * weight.sum():
            return self, at_risk
        careful = replace(self, sums=self.sums.without_subtraction)
        return careful, careful.by_failure(weight)

    def up_to(self, stratum: int, ages: Array) -> tuple[int, Array]:
        """The failures of a stratum up to each age, as the start and the ends of slices."""
        first, end = np.searchsorted(self.stratum, [stratum, stratum + 1])
        return int(first), first + np.searchsorted(self.age[first:end], ages, "right")
