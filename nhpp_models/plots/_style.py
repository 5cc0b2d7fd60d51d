"""What all pictures share: axes, colours, legends and labels."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.common import Array, require

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes and markers repeat the cue.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = ("o", "^", "s", "D", "v", "P")
GREY = "#666666"
# Systems are named on an axis only while their names can be read.
MOST_NAMED = 45


def colour(i: int) -> str:
    return _COLOURS[i % len(_COLOURS)]


def darker(i: int) -> tuple[float, ...]:
    return tuple(0.55 * channel / 255 for channel in bytes.fromhex(colour(i)[1:]))


def dashes(i: int) -> Any:
    return _DASHES[i % len(_DASHES)]


def marker(i: int) -> str:
    return _MARKERS[i % len(_MARKERS)]


def sheet(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Array]:
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    return figure, grid.ravel()


def axes(ax: Any, size: tuple[float, float] = (7.0, 4.5)) -> Any:
    return sheet(1, 1, size)[1][0] if ax is None else ax


def text(value: Any) -> str:
    """The user's text, kept from being typeset as mathematics."""
    return str(value).replace("$", r"\$")


def finish(ax: Any, xlabel: str, ylabel: str, handles: Sequence[Any] | None = None) -> Any:
    """Name the axes, and put the legend above them, where it covers nothing."""
    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    if hasattr(numbers := ax.yaxis.get_major_formatter(), "set_powerlimits"):
        # A power of ten above the axis is easy to miss, and would lie under the legend.
        numbers.set_powerlimits((-10, 12))
        numbers.set_useOffset(False)
        if np.abs(ax.get_ylim()).max() < 1e-4:
            ax.yaxis.set_major_formatter("{x:g}")
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if labels := [text(handle.get_label()) for handle in handles]:
        columns = int(np.clip(_inches(ax) // (0.5 + 0.065 * max(map(len, labels))), 1, 4))
        legend = ax.legend(
            handles,
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
        )
        for key in legend.legend_handles:
            # Marks that are tiny in a crowded picture must still be told apart in its legend.
            if hasattr(key, "set_markersize"):
                key.set(markersize=6, linewidth=1.5)
    return ax.figure


def title(ax: Any, words: str) -> Any:
    """Put a title above the legend, so call it after `finish`."""
    legend = ax.get_legend()
    height = 0 if legend is None else legend.get_window_extent().height * 72 / ax.figure.dpi
    lines = "\n".join(textwrap.fill(line, max(int(15 * _inches(ax)), 30)) for line in words.splitlines())
    ax.set_title(text(lines), loc="left", fontsize="medium", pad=height + 6)
    return ax.figure


def name_point(ax: Any, name: Any, x: float, y: float) -> None:
    """Write a system's id on the side of its mark that has more room."""
    ax.autoscale_view()
    right = (ax.transScale + ax.transLimits).transform((x, y))[0] > 0.5
    look = {"textcoords": "offset points", "fontsize": "x-small", "ha": "right" if right else "left"}
    line = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "relpos": (float(right), 0.5)}
    ax.annotate(text(name), (x, y), (-12 if right else 12, 4), arrowprops=line, **look)


def _inches(ax: Any) -> float:
    return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi


def dots(count: int) -> dict[str, Any]:
    """Smaller and fainter markers for more of them."""
    size = float(np.clip(70 / count**0.5, 2.4, 5))
    return {
        "linestyle": "none",
        "markersize": size,
        "markeredgewidth": 0,
        "alpha": 0.9 if count < 300 else 0.75,
        "rasterized": count > 5000,
    }


def name_ranks(ax: Any, ids: Any) -> bool:
    """Put ids on an axis of ranks 1, 2, ... if there is room for them."""
    if room := len(ids) <= 8.5 * _inches(ax):
        ax.set_xticks(
            np.arange(1, len(ids) + 1), [text(label) for label in ids], rotation=90, fontsize="x-small"
        )
    return room


def plain_log(axis: Any) -> None:
    """Label a log axis with ordinary numbers."""
    ticker = require("matplotlib.ticker", "plot", "Plotting")
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=7))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(axis.get_major_formatter() if high < 3 * low else ticker.NullFormatter())
