"""Sampling by inversion of the cumulative intensity."""

from __future__ import annotations

import numpy as np

from .._util.common import Array
from .events import inside, uniforms_in_runs
from .intensity import Intensity


def until_age(process: Intensity, end: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The system and age of every event up to each system's `end`, in order."""
    total = process.cumulative(end)
    system, share = uniforms_in_runs(rng.poisson(total), rng)
    share *= total[system]
    return system, inside(process.inverse(share), 0.0, end[system])


def first_events(process: Intensity, end: Array, count: int, rng: np.random.Generator) -> Array:
    """Each system's first `count` events, a row a system; inf for those that do not come by `end`."""
    levels = rng.standard_exponential((len(end), count)).cumsum(axis=1)
    if np.isfinite(end).all():
        levels[levels > process.cumulative(end)[:, None]] = np.inf
    ages = np.maximum(process.inverse(levels), np.nextafter(0.0, 1.0))
    return np.where(ages <= end[:, None], ages, np.inf)
