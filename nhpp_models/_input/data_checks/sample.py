"""A few whole systems in order of age: enough to tell what a column is, at a cost that does not grow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from ..._util.arrays import closes_run, opens_run, order_within
from ..._util.common import Array

_ROWS = 3000
_SAME = 1e-6


def numbers_in(values: pd.Series | pd.DataFrame) -> Array | None:
    """The column as floats, if it holds numbers."""
    if values.ndim != 1 or not (types.is_float_dtype(values.dtype) or types.is_integer_dtype(values.dtype)):
        return None
    if isinstance(values.dtype, np.dtype):
        return values.to_numpy(dtype=float)
    return values.to_numpy(dtype=float, na_value=np.nan)


@dataclass(frozen=True, eq=False)
class Sample:
    row: Array  # positions in the table
    code: Array
    age: Array

    @classmethod
    def of(cls, code: Array, age: Array) -> Sample:
        if len(code) <= _ROWS:
            row = np.arange(len(code))
        else:
            # Systems of several rows tell the most, and may be rare.
            size = np.bincount(code)
            chosen = np.zeros(len(size), dtype=bool)
            for kind in (size > 1, size == 1):
                chosen[np.flatnonzero(kind)[:: size[kind].sum() // _ROWS + 1]] = True
            row = np.flatnonzero(chosen[code])
        row = row[~np.isnan(age[row])]
        row = row[order_within(code[row], age[row])]
        return cls(row, code[row], age[row])

    @cached_property
    def follows(self) -> Array:
        """Rows that are not their system's first."""
        return ~opens_run(self.code)

    @cached_property
    def end(self) -> Array:
        """By row: its system's last age."""
        return self.age[closes_run(self.code)][np.cumsum(~self.follows) - 1]

    def chain(self, start: Array) -> Chain:
        """`start` has a value for every row of the table."""
        row = self.row[order_within(self.code, self.age, start[self.row])]
        later = np.flatnonzero(self.follows)
        return Chain(row[later - 1], row[later], self.age[later - 1], start[row[later]], self.age[later])


@dataclass(frozen=True, eq=False)
class Chain:
    """Each row that follows another of its system, with a column taken as the rows' starts."""

    previous_row: Array
    row: Array
    previous: Array  # the age on the previous row
    start: Array
    stop: Array

    @cached_property
    def joined(self) -> Array:
        return np.abs(self.start - self.previous) <= _SAME * self.previous

    @property
    def in_order(self) -> bool:
        """No row overlaps the one before it, or stops before it starts."""
        after = self.joined | (self.start > self.previous)
        return bool((after & (self.start <= self.stop * (1 + _SAME))).all())

    @cached_property
    def scale(self) -> float | None:
        """The factor that makes most rows start where the one before them stops, if there is one."""
        informative = (self.previous > 0) & (self.start > 0)
        if not informative.any():
            return None
        if self.joined[informative].mean() >= 0.5:
            return 1.0 if self.in_order else None
        ratio = self.previous[informative] / self.start[informative]
        # Gaps only lower the ratio.
        factor = float(ratio.max())
        agree = ratio >= factor * (1 - _SAME)
        if agree.mean() < 0.3 or len(np.unique(self.start[informative][agree])) < 2:
            return None
        return factor if (self.start * factor <= self.stop * (1 + _SAME)).all() else None

    def lost_failures(self, failed: Array, index: pd.Index, remembered: bool) -> bool:
        """Whether there are gaps where rows that ended in a failure were filtered out.

        Time out for repairs leaves gaps after failures too, but they are short and skip no index label.
        """
        gap = ~self.joined & (self.start > self.previous)
        if not self.in_order or not (after_failure := gap & failed[self.previous_row]).any():
            return False
        if types.is_integer_dtype(index.dtype):
            skips = np.abs(index[self.row].to_numpy() - index[self.previous_row].to_numpy()) > 1
            if skips[gap].all() and skips[self.joined].sum() <= 0.1 * self.joined.sum():
                return bool(self.joined.any()) or remembered
        long = (self.start - self.previous)[after_failure].mean() > 0.3 * (self.stop - self.start).mean()
        return remembered and bool(long and self.joined.any())
