"""For pictures with more points than can be seen, and marks that hide one another."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.common import Array

_CELLS = 1000
_MOST_NUMBERED = 40


def visible(x: Array, *curves: Array) -> Array:
    """The positions of the points that draw the same picture as all of them. `x` must be sorted.

    Each thin slice of the axis keeps its first and last point, and every curve's lowest and highest.
    """
    size = len(x)
    if size <= 4 * _CELLS:
        return np.arange(size)
    # Slices that grow with rank keep the first points apart, should the axis be made logarithmic.
    by_rank = np.geomspace(1, size, _CELLS // 2).astype(int) - 1
    first = np.union1d(np.searchsorted(x, np.linspace(x[0], x[-1], _CELLS + 1)), by_rank)
    lengths = np.diff(first, append=size)
    kept = [first, first + lengths - 1]
    for curve in map(np.nan_to_num, curves):
        for extreme in (np.minimum, np.maximum):
            reached = np.flatnonzero(curve == np.repeat(extreme.reduceat(curve, first), lengths))
            kept.append(reached[np.searchsorted(reached, first)])
    return np.unique(np.concatenate(kept))


def spots(x: Array, y: Array, width: float = 0.0) -> tuple[Array, Array, Array]:
    """The distinct places of these marks, with x rounded to `width`, and how many lie on each."""
    place = np.round(x / width) if width else x
    first, count = np.unique(place + 1j * y, return_index=True, return_counts=True)[1:]
    return x[first], y[first], count


def show_ties(axes: Any, x: Array, y: Array, count: Array, size: float, colours: Any, what: str) -> None:
    """Enlarge each mark that stands for several, and give their number while there is room."""
    tied = count > 1
    if not tied.any():
        return
    x = x[tied]
    y = y[tied]
    count = count[tied]
    colours = colours if isinstance(colours, str) else colours[tied]
    # The area grows as the count does, or more slowly if that would swamp the picture.
    area = size**2 * count ** min(1.0, np.log(6) / np.log(count.max()))
    axes.scatter(
        x, y, area, colours, edgecolors="black", linewidths=0.6, zorder=2.5, rasterized=len(x) > 5000
    )
    numbered = len(x) <= _MOST_NUMBERED
    label = f"several {what} ({'as numbered' if numbered else 'larger for more'})"
    axes.plot([], [], "o", color="white", markeredgecolor="black", markeredgewidth=0.6, label=label)
    if numbered:
        for *spot, number, offset in zip(x, y, count, np.sqrt(area) / 2):
            axes.annotate(
                f"{number:,}", spot, (offset + 1, 1), textcoords="offset points", fontsize="x-small"
            )
