"""Pictures of forecasts and of bootstrap replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._common import counted, one_of, whole_number
from .._models.bootstrap import BootstrapResults
from .._models.forecast import Forecast
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def forecast(forecast: Forecast, *, top: int = 25, ax: Axes | None = None) -> Figure:
    """The `top` systems by expected failures, with their prediction bounds, under the fleet's total."""
    if not isinstance(forecast, Forecast):
        raise TypeError(
            f"This plot takes what results.forecast(horizon) returns, not {type(forecast).__name__}."
        )
    table, total = (
        forecast.systems.nlargest(whole_number("top", top), "expected")[::-1],
        len(forecast.systems),
    )
    row, level = np.arange(len(table)), style.percent(forecast.alpha)
    axes = style.axes(ax, (7.0, float(np.clip(1.8 + 0.16 * len(table), 2.5, 8))))
    axes.plot(table["expected"], row, "o", markersize=4.5, color=style.colour(0), label="expected", zorder=3)
    axes.hlines(
        row,
        table["lower"],
        table["upper"],
        color=style.colour(5),
        linewidth=2,
        label=f"{level} prediction bounds",
    )
    named = len(table) <= style.MOST_NAMED
    axes.set_yticks(
        row if named else [], [style.text(each) for each in table.index] if named else [], fontsize="x-small"
    )
    axes.locator_params(axis="x", integer=True)
    expected, lower, upper = forecast.fleet
    axes.set_title(
        f"Fleet of {counted(total, 'system')}: {expected:,.1f} failures expected, "
        f"{level} bounds {lower:,.0f} to {upper:,.0f}",
        loc="left",
        fontsize="medium",
        pad=24,
    )
    shown = f" (the {len(table)} highest)" if len(table) < total else ""
    return style.finish(axes, "failures within the horizon", f"{table.index.name}{shown}")


def bootstrap(
    replicates: BootstrapResults,
    parameter: str | None = None,
    *,
    alpha: float = 0.05,
    method: Literal["percentile", "bca"] = "percentile",
    ax: Axes | None = None,
) -> Figure:
    """A histogram of each parameter's replicates, with the estimate and its interval.

    On your own `ax` there is room for one: `parameter`, by default the last.
    """
    if not isinstance(replicates, BootstrapResults):
        raise TypeError(f"This plot takes what results.bootstrap() returns, not {type(replicates).__name__}.")
    names, bounds = list(replicates.params.columns), replicates.conf_int(alpha, method)
    if parameter is not None:
        one_of("parameter", parameter, names)
    alone = parameter is not None or ax is not None
    names, panels = ([parameter or names[-1]], [style.axes(ax)]) if alone else (names, [])
    if not alone:
        columns = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 3
        rows = -(-len(names) // columns)
        panels = list(style.sheet(rows, columns, (max(3.2 * columns, 5), 2.6 * rows + 0.4))[1])
        for spare in panels[len(names) :]:
            spare.remove()
    figure: Any = None
    for name, axes in zip(names, panels):
        axes.hist(replicates.params[name], bins=30, color=style.colour(5))
        lines = [axes.axvline(replicates.estimate[name], color="black", label="estimate")]
        label = f"{style.percent(alpha)} {'BCa' if method == 'bca' else method} interval"
        lines += [
            axes.axvline(bound, color=style.colour(1), linestyle="--", label=label)
            for bound in bounds.loc[name]
        ]
        axes.locator_params(axis="x", nbins=5)
        figure = style.finish(axes, name, "replicates", lines[:2] if alone else [])
    if not alone:
        figure.legend(handles=lines[:2], loc="outside upper left", ncols=2, frameon=False, fontsize="small")
    return figure
