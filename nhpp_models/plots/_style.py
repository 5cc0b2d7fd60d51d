"""What all pictures share: axes, colours, legends and labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common import Array, require

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes and markers repeat the cue.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = ("o", "^", "s", "D", "v", "P")
GREY = "#666666"
# Systems are named on an axis only while their names can be read.
MOST_NAMED = 45


def colour(i: int) -> str:
    return _COLOURS[i % len(_COLOURS)]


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


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def finish(ax: Any, xlabel: str, ylabel: str, handles: Sequence[Any] | None = None) -> Any:
    """Name the axes, and put the legend above them, where it covers nothing."""
    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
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


def name_ranks(ax: Any, ids: Any, what: str) -> str:
    """Put ids on an axis of ranks 1, 2, ... if they are few, and return the axis's name."""
    if len(ids) <= 8.5 * _inches(ax):
        ax.set_xticks(
            np.arange(1, len(ids) + 1), [text(each) for each in ids], rotation=90, fontsize="x-small"
        )
        return f"{ids.name}, ranked by {what}"
    return f"rank of {ids.name} by {what}"


def plain_log(axis: Any) -> None:
    """Label a log axis with ordinary numbers."""
    ticker = require("matplotlib.ticker", "plot", "Plotting")
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=7))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.StrMethodFormatter("{x:g}") if high < 3 * low else ticker.NullFormatter())
