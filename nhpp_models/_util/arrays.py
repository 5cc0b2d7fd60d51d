"""Array operations on runs: stretches of neighbouring elements that belong to one group."""

from __future__ import annotations

import numpy as np

from .common import Array

ROUNDING = 1e-12  # of an age: what arithmetic on ages, or a file's 15 digits, can leave


def snapped(ages: Array, bounds: Array) -> Array:
    """The ages, with any that miss their bound only by rounding set on it."""
    return np.where(np.abs(ages - bounds) <= ROUNDING * bounds, bounds, ages)


def tame_variance(draws: Array) -> float:
    """One that no wild draw can set, and that is never 0."""
    return float(np.minimum(draws, np.quantile(draws, 0.995, method="higher")).var() + 1 / len(draws))


def opens_run(group: Array) -> Array:
    """True where an element's group differs from that of the element before it."""
    opens = np.ones(len(group), dtype=bool)
    np.not_equal(group[1:], group[:-1], out=opens[1:])
    return opens


def closes_run(group: Array) -> Array:
    return np.roll(opens_run(group), -1)


def rank_in_run(group: Array) -> Array:
    """Each element's position in its run, from 0."""
    position = np.arange(len(group))
    return position - np.maximum.accumulate(position * opens_run(group))


def cumsum_within(values: Array, group: Array) -> Array:
    """Running sums that restart in each run.

    Doubling the stride keeps the runs apart, so a huge run does not round away a tiny one.
    """
    total = values.astype(float)
    stride = 1
    while stride < len(total) and (same := group[stride:] == group[:-stride]).any():
        total[stride:] += np.where(same, total[:-stride], 0.0)
        stride *= 2
    return total


def order_within(group: Array, *keys: Array) -> Array | slice:
    """The index that sorts by group and then by the keys. Sorted input costs one pass."""
    columns = (group, *keys)
    rising = columns[-1][1:] >= columns[-1][:-1]
    for column in columns[-2::-1]:
        rising = (column[1:] > column[:-1]) | ((column[1:] == column[:-1]) & rising)
    return slice(None) if rising.all() else np.lexsort(columns[::-1])


def search_within(group: Array, value: Array, at_group: Array, at_value: Array) -> Array:
    """For each query, the first element of its group whose value is at least the query's.

    Values rise within each group, and groups are sorted. A query past the end of its group gets
    the group's last element.
    """
    low = np.searchsorted(group, at_group, side="left")
    high = np.searchsorted(group, at_group, side="right") - 1
    while (unsettled := low < high).any():
        middle = (low + high) // 2
        below = unsettled & (value[middle] < at_value)
        low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
    return low


def sum_by_code(values: Array, code: Array, count: int) -> Array:
    """Sum each row of `values` by a `code` from 0 to `count` - 1, which has one row or as many."""
    rows = len(values)
    cell = code + count * np.arange(rows)[:, None]
    return np.bincount(cell.ravel(), values.ravel(), rows * count).reshape(rows, count)
