"""Pictures of forecasts, of backtests and of bootstrap replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._common import counted, one_of, require, whole_number
from .._models.backtest import Backtest
from .._models.bootstrap import BootstrapResults
from .._models.forecast import Forecast
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def forecast(
    forecast: Forecast,
    *,
    kind: Literal["systems", "periods"] | None = None,
    top: int = 25,
    ax: Axes | None = None,
) -> Figure:
    """A forecast with its prediction bounds, under the fleet's total.

    "systems" shows the `top` systems by expected failures. "periods" joins the fleet's past totals to the
    forecast ones, and is the default for a forecast of several periods.
    """
    if not isinstance(forecast, Forecast):
        raise TypeError(
            f"This plot takes what results.forecast(horizon) returns, not {type(forecast).__name__}."
        )
    if kind is None:
        kind = "periods" if forecast.by_period is not None and len(forecast.by_period) > 1 else "systems"
    one_of("kind", kind, ["systems", "periods"])
    if kind == "periods":
        return _periods(forecast, ax)
    shown = forecast._shown
    table = shown.nlargest(whole_number("top", top), "expected")[::-1]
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
    _title(axes, forecast)
    part = f" (the {len(table)} highest)" if len(table) < len(shown) else ""
    return style.finish(axes, f"failures in {forecast._span or 'the horizon'}", f"{table.index.name}{part}")


def _title(axes: Axes, forecast: Forecast, pad: int = 24) -> None:
    expected, lower, upper = forecast.fleet
    axes.set_title(
        f"Fleet of {counted(len(forecast._shown), 'system')}: {expected:,.1f} failures expected, "
        f"{style.percent(forecast.alpha)} bounds {lower:,.0f} to {upper:,.0f}",
        loc="left",
        fontsize="medium",
        pad=pad,
    )


def _periods(forecast: Forecast, ax: Axes | None) -> Figure:
    table, past, length = forecast.by_period, forecast._past, forecast._period
    if table is None:
        raise ValueError("This forecast was saved by an earlier release, without its periods. Make it again.")
    axes, middles = style.axes(ax), (np.arange(-len(past), len(table)) + 0.5) * length
    before, after = middles[: len(past)], middles[len(past) :]
    if len(past):
        axes.plot(before, past, "o-", color="black", markersize=3.5, linewidth=1, label="past totals")
        axes.plot([before[-1], after[0]], [past[-1], table["expected"].iloc[0]], ":", color=style.colour(0))
    axes.plot(after, table["expected"], "o--", color=style.colour(0), markersize=3.5, label="expected")
    axes.fill_between(
        np.arange(len(table) + 1).repeat(2)[1:-1] * length,
        table["lower"].repeat(2),
        table["upper"].repeat(2),
        color=style.colour(0),
        alpha=0.18,
        linewidth=0,
        label=f"{style.percent(forecast.alpha)} prediction bounds",
    )
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylim(bottom=0)
    _title(axes, forecast, 38)
    unit = (forecast.unit or "").removesuffix("s" if length == 1 else "")
    return style.finish(axes, forecast._axis, f"failures in each period of {length:.4g} {unit}".strip())


def backtest(backtest: Backtest, *, ax: Axes | None = None) -> Figure:
    """Each fold's forecast and bounds, with the total that came."""
    if not isinstance(backtest, Backtest):
        raise TypeError(
            f"This plot takes what results.backtest(horizon) returns, not {type(backtest).__name__}."
        )
    axes, table, level = style.axes(ax), backtest.table, style.percent(backtest.alpha)
    made, at = table["expected"].notna(), table.index.to_numpy()
    held, width = table["actual"].between(table["lower"], table["upper"]), np.clip(150 / len(table), 2, 9)
    bars = [("", 5, f"{level} bounds")]
    if (table.loc[made, ["lower", "upper"]].to_numpy() != table.loc[made, ["own_lower", "own_upper"]]).any(
        axis=None
    ):
        bars.append(("own_", 0, "the model's own"))
    for prefix, colour, label in bars:
        lower, upper = (table.loc[made, prefix + name] for name in ("lower", "upper"))
        axes.vlines(
            at[made], lower, upper, color=style.colour(colour), alpha=0.45, linewidth=width, label=label
        )
    axes.plot(
        at, table["expected"], "_", color=style.colour(0), markersize=width + 5, mew=2, label="expected"
    )
    for rows, marker, ink, label in (
        (held, "o", "black", "actual"),
        (made & ~held, "X", style.colour(1), "actual, outside"),
        (~made, "s", style.GREY, "actual, no forecast"),
    ):
        if rows.any():
            axes.plot(at[rows], table.loc[rows, "actual"], marker, color=ink, markersize=6, label=label)
    axes.set_ylim(bottom=0)
    axes.set_title(
        f"The bounds held {held.sum()} of {made.sum()} times", loc="left", fontsize="medium", pad=36
    )
    if at.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot", "Plotting")
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    return style.finish(axes, backtest._axis, "failures in the period after it")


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
