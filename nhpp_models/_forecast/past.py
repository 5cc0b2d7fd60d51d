"""The fleet's past, by period. `ages` are the systems' at time 0, and `edges` are times up to that."""

from __future__ import annotations

import numpy as np

from .._fleet import Fleet
from .._util.common import Array
from .plan import slack_of


def period_of_failures(fleet: Fleet, ages: Array, edges: Array) -> Array:
    """For each entry of `event_age` or, with interval counts, for each window. -1 if it lies in none."""
    system, age = (fleet.system, fleet.stop) if fleet.interval else (fleet.event_system, fleet.event_age)
    period = np.searchsorted(edges, age - ages[system] - slack_of(ages, edges)) - 1
    return np.where(period < len(edges) - 1, period, -1)


def past_totals(fleet: Fleet, ages: Array, edges: Array) -> tuple[Array, Array]:
    """The failures of each period, and the time watched in it times the exposure."""
    period = period_of_failures(fleet, ages, edges)
    failures = np.bincount(period + 1, fleet.count if fleet.interval else fleet.event_count, len(edges))[1:]

    def elapsed(age: Array) -> Array:
        """By each edge, the sum over windows of exposure times the time since that age."""
        time = age - ages[fleet.system]
        after = np.searchsorted(edges, time)
        exposure = np.bincount(after, fleet.exposure, len(edges) + 1).cumsum()[:-1]
        return edges * exposure - np.bincount(after, fleet.exposure * time, len(edges) + 1).cumsum()[:-1]

    watched = np.diff(elapsed(fleet.start) - elapsed(fleet.stop))
    return failures.astype(np.int64), np.where(watched > 1e-9 * watched.max(), watched, 0.0)


def inspection_gap(fleet: Fleet, length: float) -> float:
    """The usual time between inspections, if that is too long to cut such periods at them, or else 0."""
    gap = float(np.median(fleet.stop - fleet.start)) if fleet.interval else 0.0
    return gap if gap > 1.25 * length else 0.0
