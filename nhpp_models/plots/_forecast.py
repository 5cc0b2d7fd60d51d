"""Pictures of forecasts and of backtests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from .._forecast.backtest import Backtest
from .._forecast.result import Forecast
from .._forecast.timeline import Timeline
from .._util.common import counted, one_of, require, whole_number
from .._util.display import count_text, number_text, percent, rounded, share_text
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

    Parameters
    ----------
    forecast : Forecast
    kind : {"systems", "periods"}, optional
        "systems" shows the systems with most failures expected, each with its chance of failing at all.
        "periods" joins the fleet's past totals to the forecast ones, and is the default for a forecast of
        several periods or of one system. Where the fleet's size changes, a further line shows the totals
        as they would be for a fleet of today's size, over a whole period.
    top : int
        How many systems to show.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("valve_seats")
    >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
    >>> figure = nm.plots.forecast(results.forecast(100, rng=0), top=10)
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
    row = np.arange(len(table))
    level = percent(forecast.alpha)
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
        row if named else [],
        [style.text(label) for label in table.index] if named else [],
        fontsize="x-small",
    )
    axes.locator_params(axis="x", integer=True)
    subtitle = ""
    if len(table) < len(shown):
        share = table["expected"].sum() / (shown["expected"].sum() or 1)
        subtitle = f"\nShown: the {len(table):,} highest, with {share_text(share)} of those failures"
    if named:
        chance_of_failure = 1 - table["prob_none"].clip(lower=1e-9)  # no failure is certain
        chances = axes.secondary_yaxis("right")
        chances.set_yticks(row, chance_of_failure.map(share_text).tolist(), fontsize="x-small")
        chances.set_ylabel("chance of a failure")
        chances.tick_params(length=0)
        chances.spines["right"].set_visible(False)
    style.finish(axes, f"failures in {forecast._span or 'the horizon'}", str(table.index.name))
    return _title(axes, forecast, subtitle)


def _title(axes: Axes, forecast: Forecast, more: str = "") -> Figure:
    expected, lower, upper = forecast.fleet
    size = len(forecast._shown)
    whose = "" if len(forecast.systems) == 1 else f"Fleet of {counted(size, 'system')}: "
    bounds = f"{percent(forecast.alpha)} bounds {count_text(lower)} to {count_text(upper)}"
    bounds = bounds.replace(" ", "\N{NO-BREAK SPACE}")
    return style.title(axes, f"{whose}{number_text(expected, 1)} failures expected, {bounds}{more}")


def _periods(forecast: Forecast, ax: Axes | None) -> Figure:
    table = forecast.by_period
    if table is None:
        raise ValueError("This forecast was saved by an earlier release, without its periods. Make it again.")
    timeline = forecast._timeline or _saved_timeline(forecast, len(table))
    edges = timeline.edges
    past = timeline.past
    expected = table["expected"].to_numpy()
    axes = style.axes(ax)
    blue = style.colour(0)
    now = len(past)
    middles = edges[:-1] + np.diff(edges) / 2
    if now:
        axes.plot(middles[:now], past, "o-", color="black", markersize=3.5, linewidth=1, label="past totals")
        axes.plot(middles[now - 1 : now + 1], [past[-1], expected[0]], ":", color=blue)
    axes.plot(middles[now:], expected, "o--", color=blue, markersize=3.5, label="expected")
    axes.fill_between(
        edges[now:].repeat(2)[1:-1],
        table["lower"].repeat(2),
        table["upper"].repeat(2),
        color=blue,
        alpha=0.18,
        linewidth=0,
        label=f"{percent(forecast.alpha)} prediction bounds",
    )
    if np.abs(timeline.sizes - 1).max() > 0.15:
        # A fleet that grows must not look like one that gets worse. A sliver of a fleet is all noise.
        scaled = np.append(past, expected) / np.where(timeline.sizes > 0.1, timeline.sizes, np.nan)
        label = "scaled to today's fleet"
        axes.plot(
            middles, scaled, ".-", color=style.colour(1), linewidth=1, markersize=3, label=label, zorder=1
        )
    axes.axvline(edges[now], color=style.GREY, linewidth=0.8)
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="y", integer=True)
    if edges.dtype.kind == "M":
        _concise_dates(axes)
    style.finish(axes, timeline.axis, f"failures in each {timeline.period}")
    return _title(axes, forecast)


def _saved_timeline(forecast: Forecast, periods: int) -> Timeline:
    """From what the second release kept."""
    edges = np.arange(-len(forecast._past), periods + 1) * forecast._period
    period = f"period of {amount(forecast._period, forecast.unit)}"
    return Timeline(edges, forecast._past, np.ones(len(edges) - 1), forecast._axis, period)


def _concise_dates(axes: Axes) -> None:
    dates = require("matplotlib.dates", "plot", "Plotting")
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))


def backtest(backtest: Backtest, *, ax: Axes | None = None) -> Figure:
    """Each fold's forecast and bounds, with the total that came.

    Parameters
    ----------
    backtest : Backtest
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("valve_seats")
    >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
    >>> figure = nm.plots.backtest(results.backtest(100, folds=3, rng=0))
    """
    if not isinstance(backtest, Backtest):
        raise TypeError(
            f"This plot takes what results.backtest(horizon) returns, not {type(backtest).__name__}."
        )
    axes = style.axes(ax)
    table = backtest.table
    level = percent(backtest.alpha)
    made = table["expected"].notna()
    at = table.index.to_numpy()
    held = table["actual"].between(table["lower"], table["upper"])
    width = np.clip(150 / len(table), 2, 9)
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
        _concise_dates(axes)
    elif len(at) <= 8:
        axes.set_xticks(at, [rounded(age, 6) for age in at])
    span = backtest._span or amount(backtest.horizon, backtest.unit)
    if backtest._cost_name is not None and table["upper"].max() >= 1000:
        axes.yaxis.set_major_formatter(lambda value, position: count_text(value))
    what = backtest._cost_name or "failures"
    style.finish(
        axes, backtest._axis, f"{what} in the next {span.removeprefix('1 ') if backtest.unit else span}"
    )
    return style.title(axes, f"The bounds held {held.sum()} of {counted(made.sum(), 'time')}")
