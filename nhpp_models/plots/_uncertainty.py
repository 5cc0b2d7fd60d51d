"""Pictures of forecasts, of backtests and of bootstrap replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._forecast.backtest import Backtest
from .._forecast.result import Forecast
from .._inference.bootstrap_results import BootstrapResults
from .._util.common import counted, one_of, require, whole_number
from .._util.display import percent
from .._util.units import amount
from . import _style as style
from ._crowding import visible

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

    "systems" shows the `top` systems by expected failures, each with its chance of failing at all.
    "periods" joins the fleet's past totals to the forecast ones, and is the default for a forecast of
    several periods or of one system.
    """
    if not isinstance(forecast, Forecast):
        raise TypeError(
            f"This plot takes what results.forecast(horizon) returns, not {type(forecast).__name__}."
        )
    if kind is None:
        periods = 0 if forecast.by_period is None else len(forecast.by_period)
        kind = "periods" if periods > 1 or (periods and len(forecast.systems) == 1) else "systems"
    one_of("kind", kind, ["systems", "periods"])
    if kind == "periods":
        return _periods(forecast, ax)
    shown = forecast._shown
    table = shown.nlargest(whole_number("top", top), "expected")[::-1]
    row, level = np.arange(len(table)), percent(forecast.alpha)
    axes = style.axes(ax, (7.0, float(np.clip(2.0 + 0.16 * len(table), 2.7, 8))))
    axes.plot(table["expected"], row, "o", markersize=4.5, color=style.colour(0), label="expected", zorder=3)
    bounds = table[["lower", "upper"]].to_numpy()
    bars = visible(row, *bounds.T)
    axes.hlines(
        bars,
        *bounds[bars].T,
        color=style.colour(5),
        linewidth=2,
        label=f"{level} prediction bounds",
    )
    named = len(table) <= style.MOST_NAMED
    axes.set_yticks(
        row if named else [], [style.text(each) for each in table.index] if named else [], fontsize="x-small"
    )
    axes.locator_params(axis="x", integer=True)
    part = ""
    if len(table) < len(shown):
        share = table["expected"].sum() / (shown["expected"].sum() or 1)
        part = f"\nShown: the {len(table):,} highest, with {100 * share:.3g}% of those failures"
    if named:
        chances = axes.secondary_yaxis("right")
        chances.set_yticks(row, [_chance(1 - none) for none in table["prob_none"]], fontsize="x-small")
        chances.set_ylabel("chance of a failure")
        chances.tick_params(length=0)
        chances.spines["right"].set_visible(False)
    style.finish(axes, f"failures in {forecast._span or 'the horizon'}", str(table.index.name))
    return _title(axes, forecast, part)


def _chance(chance: float) -> str:
    return ">99%" if chance > 0.99 else "<1%" if chance < 0.01 else f"{chance:.0%}"


def _title(axes: Axes, forecast: Forecast, more: str = "") -> Figure:
    (expected, lower, upper), size = forecast.fleet, len(forecast._shown)
    whose = "" if len(forecast.systems) == 1 else f"Fleet of {counted(size, 'system')}: "
    bounds = f"{percent(forecast.alpha)} bounds {lower:,.0f} to {upper:,.0f}"
    bounds = bounds.replace(" ", "\N{NO-BREAK SPACE}")
    return style.title(axes, f"{whose}{expected:,.1f} failures expected, {bounds}{more}")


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
        label=f"{percent(forecast.alpha)} prediction bounds",
    )
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="y", integer=True)
    style.finish(axes, forecast._axis, f"failures in each period of {amount(length, forecast.unit)}")
    return _title(axes, forecast)


def backtest(backtest: Backtest, *, ax: Axes | None = None) -> Figure:
    """Each fold's forecast and bounds, with the total that came."""
    if not isinstance(backtest, Backtest):
        raise TypeError(
            f"This plot takes what results.backtest(horizon) returns, not {type(backtest).__name__}."
        )
    axes, table, level = style.axes(ax), backtest.table, percent(backtest.alpha)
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
            look = {"color": ink, "markersize": 6, "label": label, "clip_on": False}
            axes.plot(at[rows], table.loc[rows, "actual"], marker, **look)
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="y", integer=True)
    if at.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot", "Plotting")
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    elif len(at) <= 8:
        axes.set_xticks(at, [f"{each:,.6g}" for each in at])
    style.finish(axes, backtest._axis, f"failures in the next {amount(backtest.horizon, backtest.unit)}")
    return style.title(axes, f"The bounds held {held.sum()} of {counted(made.sum(), 'time')}")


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

    Parameters
    ----------
    replicates : BootstrapResults
    parameter : str, optional
        The one to show.
    alpha, method
        As in `BootstrapResults.conf_int`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> figure = nm.plots.bootstrap(results.bootstrap(99, rng=0), "shape")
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
        label = f"{percent(alpha)} {'BCa' if method == 'bca' else method} interval"
        lines += [
            axes.axvline(bound, color=style.colour(1), linestyle="--", label=label)
            for bound in bounds.loc[name]
        ]
        axes.locator_params(axis="x", nbins=5)
        axes.locator_params(axis="y", integer=True)
        figure = style.finish(axes, name, "replicates", lines[:2] if alone else [])
    if not alone:
        figure.legend(handles=lines[:2], loc="outside upper left", ncols=2, frameon=False, fontsize="small")
    return figure
