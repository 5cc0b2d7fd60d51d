"""Sampling by thinning (Lewis and Shedler, 1979), under a majorant that is constant on short cells."""

from __future__ import annotations

import numpy as np

from .._util.arrays import opens_run
from .._util.common import Array
from .._util.display import rounded
from .events import inside, uniforms_in_runs
from .integral import LARGEST_AGE, grid
from .intensity import Intensity

_CELLS = 2048
_PROBES = np.linspace(0, 1, 9)[:, None]
# Covers a smooth peak that lies between two probes.
_MARGIN = 1.1
_BLOCK = 1 << 20


def majorant(process: Intensity, low: float, high: float) -> tuple[Array, Array]:
    """Edges of cells and the height over each, which is inf where the intensity has no bound.

    Cells halve towards 0, so an unbounded start is no bar.
    """
    edges = grid(low, high, _CELLS, process.breaks)
    left = edges[:-1]
    right = np.nextafter(edges[1:], 0)
    probes = np.minimum(left + (right - left) * _PROBES, right)
    if process.bound is None:
        height = _MARGIN * process.rate(probes).max(axis=0)
    else:
        height = _MARGIN * process.bound * process.base_rate(probes).max(axis=0)
    # A cell that expects more events than its height allows hides a peak between the probes.
    levels = process.cumulative(edges)
    holds = np.diff(levels) <= height * np.diff(edges) + 1e-9 * levels[-1]
    return edges, np.where(holds, height, np.inf)


def _between(process: Intensity, start: Array, end: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The system and age of every event in each system's (start, end], in order."""
    edges, height = majorant(process, float(start.min()), float(end.max()))
    unbounded = np.isinf(height)
    system, age = _thinned(process, edges, np.where(unbounded, 0.0, height), start, end, rng)
    if not unbounded.any():
        return system, age
    # No candidates can cover those cells, so their events are drawn by inversion.
    levels = process.cumulative(edges)
    mass = np.maximum(np.diff(levels), 0) * unbounded
    owner, cell, offset = _candidates(np.append(0.0, np.cumsum(mass)), np.zeros(len(end)), mass.sum(), rng)
    drawn = inside(process.inverse(levels[cell] + offset), edges[cell], edges[cell + 1])
    wanted = (drawn > start[owner]) & (drawn <= end[owner])
    system = np.append(system, owner[wanted])
    age = np.append(age, drawn[wanted])
    order = np.lexsort((age, system))
    return system[order], age[order]


def _candidates(
    totals: Array, before: Array, reach: Array, rng: np.random.Generator, layers: int = 1
) -> tuple[Array, Array, Array]:
    """Poisson points on each system's stretch of `totals`: their system, cell and level within the cell."""
    reach = np.broadcast_to(reach, before.shape)
    system, share = uniforms_in_runs(rng.poisson(reach / layers), rng)
    level = before[system] + share * reach[system]
    cell = np.clip(np.searchsorted(totals, level) - 1, 0, len(totals) - 2)
    return system, cell, level - totals[cell]


def _thinned(
    process: Intensity, edges: Array, height: Array, start: Array, end: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    expected = (process.cumulative(end) - process.cumulative(start)).clip(0).sum()
    for _ in range(20):
        totals = np.append(0.0, np.cumsum(height * np.diff(edges)))
        before = np.interp(start, edges, totals)
        reach = np.maximum(np.interp(end, edges, totals) - before, 0)
        if not reach.sum() <= max(1e3 * expected, 100 * _BLOCK):
            raise ValueError(
                f"Thinning would draw {rounded(reach.sum())} candidates for about {rounded(expected)} "
                "events. "
                'Use method="inversion", or give the link a tighter bound.'
            )
        # Several thin layers of candidates add up to one process, and memory holds one layer at a time.
        layers = 1 + int(reach.sum() // _BLOCK)
        kept = []
        holds = True
        for _ in range(layers):
            system, cell, offset = _candidates(totals, before, reach, rng, layers)
            age = inside(edges[cell] + offset / height[cell], start[system], end[system])
            rate = process.rate(age)
            if (over := rate > height[cell]).any():
                # The probes missed a peak. Raise the majorant there and start afresh.
                np.maximum.at(height, cell[over], 2 * rate[over])
                holds = False
                break
            accept = rng.random(len(age)) * height[cell] < rate
            kept.append((system[accept], age[accept]))
        if holds:
            system, age = (np.concatenate(blocks) for blocks in zip(*kept))
            order = np.lexsort((age, system)) if layers > 1 else slice(None)
            return system[order], age[order]
    raise ValueError(
        'No majorant of this intensity was found. Give the link a bound, or use method="inversion".'
    )


def until_age(process: Intensity, end: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The system and age of every event up to each system's `end`, in order."""
    return _between(process, np.zeros(len(end)), end, rng)


def first_events(process: Intensity, end: Array, count: int, rng: np.random.Generator) -> Array:
    """Each system's first `count` events, a row a system; inf for those that do not come by `end`."""
    ages = np.full((len(end), count), np.inf)
    drawn = np.zeros(len(end), dtype=int)
    waiting = np.arange(len(end))
    low = 0.0
    level = 0.0
    last = float(end.max())
    reach = float(process.cumulative(np.array(last))) if np.isfinite(last) else np.inf
    while waiting.size and low < min(last, LARGEST_AGE):
        # Each stretch of age is chosen to hold about as many events as are still missing.
        level += max(2.0, float((count - drawn[waiting]).mean()))
        high = last if level >= reach else float(process.inverse(np.array(level)))
        if np.isinf(high):
            last = high = _exhausted(process)
        if high > low:
            row, age = _between(process, np.full(len(waiting), low), np.minimum(end[waiting], high), rng)
            first = np.flatnonzero(opens_run(row))
            rank = (
                np.arange(len(row)) - np.repeat(first, np.diff(first, append=len(row))) + drawn[waiting[row]]
            )
            ages[waiting[row[rank < count]], rank[rank < count]] = age[rank < count]
            drawn[waiting] += np.bincount(row, minlength=len(waiting))
            low = high
        waiting = waiting[(drawn[waiting] < count) & (end[waiting] > low)]
    return ages


def next_events(process: Intensity, last: Array, rng: np.random.Generator) -> Array:
    """The first event after each age in `last`; inf where there is none (Shih and Leemis's example 9)."""
    next_age = np.full(len(last), np.inf)
    start = last.copy()
    waiting = np.flatnonzero(np.isfinite(last))
    while waiting.size:
        # Each system looks ahead as far as two more events are expected.
        level = process.cumulative(start[waiting])
        if not (level < 1e12).all():
            raise ValueError(
                f"By age {start[waiting].max():g} the process expects {rounded(level.max())} events, which "
                "lie too close together to be told apart. Check the unit of last."
            )
        end = process.inverse(level + 2)
        final = np.isinf(end)
        if final.any():
            end[final] = _exhausted(process)
        end = np.maximum(end, np.nextafter(start[waiting], np.inf))
        # Far-apart ages get majorants of their own, since one grid would be too coarse for most of them.
        scale = np.floor(np.log2(end))
        for distinct_scale in np.unique(scale):
            rows = np.flatnonzero(scale == distinct_scale)
            row, age = _between(process, start[waiting[rows]], end[rows], rng)
            first = opens_run(row)
            next_age[waiting[rows[row[first]]]] = age[first]
        start[waiting] = end
        waiting = waiting[np.isinf(next_age[waiting]) & ~final]
    return next_age


def _exhausted(process: Intensity) -> float:
    """The age by which a process that dies out has as good as no events left."""
    total = process.cumulative(np.array(LARGEST_AGE))
    return min(float(process.inverse(total * (1 - 1e-13))), LARGEST_AGE)
