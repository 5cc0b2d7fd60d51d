"""Sampling by thinning (Lewis and Shedler, 1979), under a majorant that is constant on short cells."""

from __future__ import annotations

import numpy as np

from .._arrays import opens_run
from .._common import Array
from .events import uniforms_in_runs
from .integral import LARGEST_AGE, grid
from .intensity import Intensity

_CELLS = 2048
_PROBES = np.linspace(0, 1, 9)[:, None]
# Covers a smooth peak that lies between two probes.
_MARGIN = 1.1
_BLOCK = 1 << 20


def _majorant(process: Intensity, low: float, high: float) -> tuple[Array, Array]:
    """Edges of cells and the height over each. Cells halve towards 0, so an unbounded start is no bar."""
    breaks = process.breaks
    edges = np.union1d(grid(low, high, _CELLS), breaks[(breaks > low) & (breaks < high)])
    left, right = edges[:-1], np.nextafter(edges[1:], 0)
    probes = np.minimum(left + (right - left) * _PROBES, right)
    if process.bound is None:
        return edges, _MARGIN * process.rate(probes).max(axis=0)
    return edges, _MARGIN * process.bound * process.base_rate(probes).max(axis=0)


def _between(process: Intensity, low: float, end: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    edges, height = _majorant(process, low, float(end.max()))
    for _ in range(20):
        totals = np.append(0.0, np.cumsum(height * np.diff(edges)))
        reach = np.interp(end, edges, totals)
        expected = (process.cumulative(end) - process.cumulative(np.array(low))).clip(0).sum()
        if not reach.sum() <= max(1e3 * expected, 100 * _BLOCK):
            raise ValueError(
                f"Thinning would draw {reach.sum():.3g} candidates for about {expected:.3g} events. "
                'Use method="inversion", or give the link a tighter bound.'
            )
        # Several thin layers of candidates add up to one process, and memory holds one layer at a time.
        layers, kept, holds = 1 + int(reach.sum() // _BLOCK), [], True
        for _ in range(layers):
            system, share = uniforms_in_runs(rng.poisson(reach / layers), rng)
            level = share * reach[system]
            cell = np.clip(np.searchsorted(totals, level) - 1, 0, len(height) - 1)
            age = np.minimum(edges[cell] + (level - totals[cell]) / height[cell], end[system])
            rate = process.rate(age)
            if (over := rate > height[cell]).any():
                # The probes missed a peak. Raise the majorant there and start afresh.
                np.maximum.at(height, cell[over], 2 * rate[over])
                holds = False
                break
            accept = rng.random(len(age)) * height[cell] < rate
            kept.append((system[accept], age[accept]))
        if holds:
            system, age = (np.concatenate(part) for part in zip(*kept))
            order = np.lexsort((age, system)) if layers > 1 else slice(None)
            return system[order], age[order]
    raise ValueError(
        'No majorant of this intensity was found. Give the link a bound, or use method="inversion".'
    )


def until_age(process: Intensity, end: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The system and age of every event up to each system's `end`, in order."""
    return _between(process, 0.0, end, rng)


def first_events(process: Intensity, end: Array, count: int, rng: np.random.Generator) -> Array:
    """Each system's first `count` events, a row a system; inf for those that do not come by `end`."""
    ages, found = np.full((len(end), count), np.inf), np.zeros(len(end), dtype=int)
    waiting, low, level, last = np.arange(len(end)), 0.0, 0.0, float(end.max())
    reach = float(process.cumulative(np.array(last))) if np.isfinite(last) else np.inf
    while waiting.size and low < min(last, LARGEST_AGE):
        # Each stretch of age is chosen to hold about as many events as are still missing.
        level += max(2.0, float((count - found[waiting]).mean()))
        high = last if level >= reach else float(process.inverse(np.array(level)))
        if np.isinf(high):
            total = process.cumulative(np.array(LARGEST_AGE))
            last = high = min(float(process.inverse(total * (1 - 1e-13))), LARGEST_AGE)
        if high > low:
            row, age = _between(process, low, np.minimum(end[waiting], high), rng)
            first = np.flatnonzero(opens_run(row))
            rank = (
                np.arange(len(row)) - np.repeat(first, np.diff(first, append=len(row))) + found[waiting[row]]
            )
            ages[waiting[row[rank < count]], rank[rank < count]] = age[rank < count]
            found[waiting] += np.bincount(row, minlength=len(waiting))
            low = high
        waiting = waiting[(found[waiting] < count) & (end[waiting] > low)]
    return ages
