"""The running integral of a function from 0, and its inverse, from an adaptive table."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from .._util.common import Array, slices

_DEGREE = 12
# The nodes include both ends of a panel, so a jump cannot hide between a node and an edge.
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TOLERANCE = 1e-11
_MOST_PANELS = 2_000_000
_CHUNK = 1 << 14
SMALLEST_AGE = 1e-290
LARGEST_AGE = 1e300


def grid(low: float, high: float, cells: int, breaks: Array) -> Array:
    """Even cells, cut at `breaks`, and cells that halve towards 0, where an intensity may be unbounded."""
    halves = high * 0.5 ** np.arange(2100)
    edges = np.union1d(np.linspace(low, high, cells + 1), halves[halves > max(low, SMALLEST_AGE)])
    edges = np.union1d(edges, breaks[(breaks > low) & (breaks < high)])
    return edges if low > 0 else np.append(min(SMALLEST_AGE, edges[1] / 2), edges[1:])


class Integral:
    """The function is replaced by a Chebyshev series on each panel, and panels split until it fits.

    The table grows on demand and never reaches past the greatest age asked for, so the function need
    not be defined beyond that.
    """

    def __init__(self, function: Callable[[Array], Array], jumps: Sequence[float] = ()) -> None:
        self._function = function
        self._jumps = np.array(jumps)
        self._edges = np.zeros(1)
        self._totals = np.zeros(1)
        self._series = np.empty((_DEGREE + 2, 0))  # of the integral over each panel, on [-1, 1]
        self._overflowed = False
        self._idle_doublings = 0

    def __call__(self, t: Array) -> Array:
        flat = np.ravel(t)
        self._extend(min(float(flat[np.isfinite(flat)].max(initial=0.0)), LARGEST_AGE), 2048)
        if np.isinf(flat).any():
            self._reach(np.inf)
        result = np.where(np.isnan(flat), np.nan, 0.0)
        result[flat > self._edges[-1]] = self._totals[-1] if self._settled else np.inf
        for at in _chunks((flat > self._edges[0]) & (flat <= self._edges[-1])):
            panel = np.searchsorted(self._edges, flat[at]) - 1
            low, high = self._edges[panel], self._edges[panel + 1]
            within_panel = chebyshev.chebval(
                2 * (flat[at] - low) / (high - low) - 1, self._series[:, panel], False
            )
            result[at] = np.clip(
                self._totals[panel] + within_panel, self._totals[panel], self._totals[panel + 1]
            )
        return result.reshape(np.shape(t))

    def inverse(self, y: Array) -> Array:
        flat = np.ravel(y)
        self._reach(float(flat[np.isfinite(flat)].max(initial=0.0)))
        result = np.where(flat > 0, np.inf, flat)
        for at in _chunks((flat > 0) & (flat <= self._totals[-1])):
            panel = np.searchsorted(self._totals, flat[at]) - 1
            mass = self._totals[panel + 1] - self._totals[panel]
            x = _solve(self._series[:, panel], flat[at] - self._totals[panel], mass)
            result[at] = self._edges[panel] + (x + 1) / 2 * (self._edges[panel + 1] - self._edges[panel])
        return result.reshape(np.shape(y))

    @property
    def _settled(self) -> bool:
        """Whether the integral has stopped growing."""
        return not self._overflowed and (self._idle_doublings >= 40 or self._totals[-1] == 0)

    def _reach(self, target: float) -> None:
        while self._totals[-1] < target and self._edges[-1] < LARGEST_AGE:
            if self._overflowed or self._idle_doublings >= 40:
                return
            before = self._totals[-1]
            self._extend(min(2 * self._edges[-1], LARGEST_AGE) or 1.0, 256)
            idle = before > 0 and self._totals[-1] - before <= 1e-16 * before
            self._idle_doublings = self._idle_doublings + 1 if idle else 0

    def _extend(self, age: float, cells: int) -> None:
        if age <= self._edges[-1] or self._overflowed:
            return
        edges = grid(self._edges[-1], age, cells, self._jumps)
        low = edges[:-1]
        high = edges[1:]
        floor = None
        kept: list[tuple[Array, Array, Array]] = []
        while low.size:
            if low.size + sum(panels[0].size for panels in kept) + self._edges.size > _MOST_PANELS:
                raise ValueError(
                    f"The link changes too often to be integrated up to age {age:g}. "
                    "Smooth it, or give it as a StepLink."
                )
            half = (high - low) / 2
            nodes = np.clip(low + half * (1 + _NODES[:, None]), low, high)
            values = self._function(nodes.ravel()).reshape(nodes.shape) * half
            series = _TO_SERIES @ values
            mass = np.nan_to_num(values.mean(axis=0), nan=np.inf, posinf=np.inf)
            if floor is None:
                floor = 1e-15 * (self._totals[-1] + np.cumsum(mass))
                floor = np.where(np.isfinite(floor), floor, 0.0) + 1e-300
            rough = ~(np.abs(series[-3:]).sum(axis=0) <= _TOLERANCE * mass + floor)
            split = rough & (half > 2e-16 * high) & np.isfinite(values[0])
            kept.append((low[~split], high[~split], chebyshev.chebint(series[:, ~split], lbnd=-1)))
            middle = (low + half)[split]
            low, high = np.append(low[split], middle), np.append(middle, high[split])
            floor = np.tile(floor[split], 2)
        low, high, series = (np.concatenate(parts, axis=-1) for parts in zip(*kept))
        order = np.argsort(low)
        totals = self._totals[-1] + np.cumsum(np.maximum(series[:, order].sum(axis=0), 0))
        order = order[np.isfinite(totals)]
        self._overflowed = not np.isfinite(totals[-1])
        if len(self._edges) == 1 and order.size:
            self._edges = low[order[:1]]
        self._edges = np.append(self._edges, high[order])
        self._totals = np.append(self._totals, totals[: len(order)])
        self._series = np.hstack([self._series, series[:, order]])


def _chunks(mask: Array) -> list[Array]:
    index = np.flatnonzero(mask)
    return [index[chunk] for chunk in slices(len(index), _CHUNK)]


def _solve(series: Array, target: Array, mass: Array) -> Array:
    """Newton's method on [-1, 1], with bisection wherever a step would leave the bracket."""
    slopes = chebyshev.chebder(series)
    x = 2 * target / mass - 1
    low = np.full(len(target), -1.0)
    high = np.ones(len(target))
    result = x.copy()
    active = np.arange(len(x))
    for _ in range(80):
        miss = chebyshev.chebval(x, series, False) - target
        low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
        step = x - miss / chebyshev.chebval(x, slopes, False)
        step = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        result[active] = step
        moving = np.abs(step - x) > 1e-13
        if not moving.any():
            break
        x, low, high, target, active = (a[moving] for a in (step, low, high, target, active))
        series = series[:, moving]
        slopes = slopes[:, moving]
    return result
