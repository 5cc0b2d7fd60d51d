"""Renewal processes: every event restarts the process and its link from age 0."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.common import Array
from .intensity import Intensity

FirstEvents = Callable[[Intensity, Array, int, np.random.Generator], Array]


def expected_events(process: Intensity, end: Array) -> Array:
    """An upper estimate of each system's number of events, right to within about a factor of two."""
    last = float(end.max())
    if np.isinf(last):
        return np.full(len(end), 1 + np.expm1(process.cumulative(np.array(np.inf))))
    # By Wald's identity it is at least end / E[min(gap, end)] - 1, and at most twice as much.
    ages = last * np.append(0.0, np.geomspace(1e-60, 1, 4000))
    survival = np.exp(-process.cumulative(ages))
    mean_gap = np.append(0.0, np.cumsum(survival[1:] * np.diff(ages)))
    return end / np.interp(end, ages, mean_gap)


def sample(
    process: Intensity, first_events: FirstEvents, end: Array, most: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The system and age of every event, in order, up to `end` and at most `most` a system."""
    waiting = np.arange(len(end))
    clock = np.zeros(len(end))
    drawn = 0
    block = int(min(most, expected_events(process, end).mean() + 1))
    systems = []
    ages = []
    while waiting.size and drawn < most:
        block = int(min(block, most - drawn))
        gaps = first_events(process, np.repeat(end[waiting], block), 1, rng).reshape(-1, block)
        age = clock[waiting, None] + gaps.cumsum(axis=1)
        seen = np.isfinite(age) & (age <= end[waiting, None])
        systems.append(np.repeat(waiting, seen.sum(axis=1)))
        ages.append(age[seen])
        clock[waiting] = age[:, -1]
        drawn = drawn + block
        waiting = waiting[seen[:, -1]]
        block = max(block, drawn // 2)
    system = np.concatenate(systems)
    order = np.argsort(system, kind="stable")
    return system[order], np.concatenate(ages)[order]
