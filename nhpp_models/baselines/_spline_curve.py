"""The arithmetic of the spline baseline, in x = log age. `values` are the shape and then the bends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.common import Array
from .._util.display import rounded
from ._logs import times


@dataclass(frozen=True, eq=False)
class SplineCurve:
    knots: Array  # with the two of the boundary

    @property
    def ends(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]

    def grid(self, cells: int) -> Array:
        """That many even cells between each two knots."""
        count = len(self.knots)
        return np.interp(np.linspace(0, count - 1, cells * (count - 1) + 1), np.arange(count), self.knots)

    def basis(self, x: Array) -> tuple[Array, Array]:
        """What each parameter multiplies in log G, and in its slope. The first axis goes by parameter."""
        x = np.asarray(x)[None]
        knots = self.knots.reshape(-1, *(1,) * (x.ndim - 1))
        low = knots[:-2]
        knot = knots[1:-1]
        high = knots[2:]
        # Each side is measured from its own end, so no large cubes cancel.
        left = x <= knot
        reach = np.maximum(np.where(left, x - low, high - x), 0)
        area = reach * reach * np.where(left, 1 / (knot - low), 1 / (high - knot)) / (high - low)
        heights = area * reach / 3 + np.where(left, 0.0, x - (low + knot + high) / 3)
        slopes = np.where(left, area, 1 - area)
        return np.concatenate([x, heights]), np.concatenate([np.ones_like(x), slopes])

    def at(self, x: Array, values: Sequence[Any] | Array) -> tuple[Array, Array]:
        """log G and its slope, which is the local shape."""
        inside = np.clip(x, *self.ends)
        height, slope = (
            np.asarray(sum(v * column for v, column in zip(values, columns)))
            for columns in self.basis(inside)
        )
        return height + times(slope, x - inside), slope

    def inverse(self, y: Array, values: Sequence[float]) -> Array:
        """The x at which log G is `y`: by Newton's method, kept inside a cell of a table."""
        grid = self.grid(64)
        table, slopes = self.at(grid, values)
        table = np.maximum.accumulate(table)
        target = np.clip(y, table[0], table[-1])
        cell = np.clip(np.searchsorted(table, target), 1, len(grid) - 1)
        x = np.interp(target, table, grid)
        low = grid[cell - 1]
        high = grid[cell]
        for _ in range(50):
            height, slope = self.at(x, values)
            low, high = np.where(height < target, x, low), np.where(height > target, x, high)
            step = np.clip(x - (height - target) / slope, grid[cell - 1], grid[cell])
            x, before = np.where((step >= low) & (step <= high), step, (low + high) / 2), x
            if not (np.abs(x - before) > 1e-10).any():
                break
        beyond = y - target
        tail = np.maximum(np.where(beyond < 0, slopes[0], slopes[-1]), 0)
        return x + np.where(beyond == 0, 0.0, beyond / tail)

    def falls(self, values: Sequence[float] | Array, below: float = 0.0) -> str:
        """In words, the first ages at which the slope is not above `below`; empty if there are none."""
        # The second derivative is straight between knots, and the slope is least where that is 0.
        curvature = np.concatenate(
            [[0.0], np.asarray(values[1:]) / (self.knots[2:] - self.knots[:-2]), [0.0]]
        )
        turns = np.flatnonzero(curvature[:-1] * curvature[1:] < 0)
        zeros = self.knots[turns] + np.diff(self.knots)[turns] * curvature[turns] / (
            curvature[turns] - curvature[turns + 1]
        )
        x = np.union1d(self.grid(200), zeros)
        down = self.at(x, values)[1] <= below
        if not down.any():
            return ""
        first = int(down.argmax())
        if down[first:].all():
            return "at every age" if first == 0 else f"from age {rounded(np.exp(x[first]), 4)} on"
        last = first + int(down[first:].argmin())
        if first == 0:
            return f"up to age {rounded(np.exp(x[last]), 4)}"
        return f"between the ages {rounded(np.exp(x[first - 1]), 4)} and {rounded(np.exp(x[last]), 4)}"

    def cheapest_age(self, ratio: Array, values: Sequence[Array]) -> Array:
        """The T with the least (ratio + G(T)) / T, or inf. Each argument has one row a set of parameters.

        The cost has a minimum wherever the gain T G' - G rises through the ratio, and an intensity that
        rises more than once gives several.
        """
        x = self.grid(4000 if len(ratio) == 1 else 50)
        height, slope = self.at(x, values)
        level = np.exp(height)
        ages = np.exp(x)
        gain = level * (slope - 1)
        # Overhauling ever later costs, in the limit, what the intensity tends to.
        limit = np.select([slope[:, -1:] > 1, slope[:, -1:] == 1], [np.inf, level[:, -1:] / ages[-1]], 0.0)
        best = np.full(ratio.shape, np.inf)
        least = np.broadcast_to(limit, ratio.shape).copy()
        for end, side in ((0, np.less_equal), (-1, np.greater_equal)):
            shape = slope[:, [end]]
            age = ages[end] * (ratio / gain[:, [end]]) ** (1 / shape)
            cost = ratio * shape / (shape - 1) / age
            better = (shape > 1) & side(age, ages[end]) & (cost < least)
            best[better] = age[better]
            least[better] = cost[better]
        edges = np.diff(np.diff(gain, axis=1) > 0, axis=1, prepend=False, append=False)
        rows, places = np.nonzero(edges)
        for row, low, high in zip(rows[::2], places[::2], places[1::2] + 1):
            at = np.interp(ratio[row], gain[row, low:high], x[low:high])
            cost = (ratio[row] + np.exp(np.interp(at, x, height[row]))) / np.exp(at)
            better = (ratio[row] > gain[row, low]) & (ratio[row] < gain[row, high - 1]) & (cost < least[row])
            best[row, better] = np.exp(at[better])
            least[row, better] = cost[better]
        return best
