"""Draws that all samplers share."""

from __future__ import annotations

import numpy as np

from .._util.common import Array
from .._util.display import count_text, rounded

MAX_EVENTS = 50_000_000


def check_size(expected: float, limit: float = MAX_EVENTS) -> None:
    if not expected <= limit:
        raise ValueError(
            f"This request would give about {rounded(expected)} events and rows, and the limit is "
            f"{count_text(limit)}. Ask for fewer systems or a shorter time, check the unit of age, or raise "
            "max_events."
        )


def sorted_uniforms(count: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """For each run, `count` rising uniform numbers and then a 1, with the run of each.

    They are ratios of sums of exponentials, so nothing is sorted.
    """
    size = count + 1
    last = np.cumsum(size) - 1
    sums = rng.standard_exponential(int(size.sum())).cumsum()
    before = np.append(0.0, sums[last[:-1]])
    span = sums[last] - before
    sums -= np.repeat(before, size)
    sums /= np.repeat(span, size)
    sums[last] = 1.0
    return np.repeat(np.arange(len(count)), size), sums


def uniforms_in_runs(count: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same without the closing ones."""
    run, share = sorted_uniforms(count, rng)
    last = np.cumsum(count + 1) - 1
    return np.delete(run, last), np.delete(share, last)


def even_levels(count: int) -> Array:
    """Evenly spread between 0 and 1, in a fixed order that owes nothing to any other draws."""
    return (np.random.default_rng(0).permutation(count) + 0.5) / count


def inside(age: Array, start: Array | float, stop: Array | float) -> Array:
    """Ages pulled back into (start, stop], where rounding has put them on or past an edge."""
    return np.clip(age, np.nextafter(start, np.inf), stop)
