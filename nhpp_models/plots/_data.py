"""Pictures of the records."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._diagnostics.fitted_mcf import fitted_mcf
from .._diagnostics.mcf import MCF
from .._input import grouped
from .._input.formula import caller_environment
from .._models.compare import named_fits
from .._util.common import Array, DataError, listing, whole_number
from .._util.display import count_text, percent
from .._util.findings import Finding, reported
from .._util.units import age_label
from . import _style as style
from ._crowding import show_ties, spots, visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 4  # of numbers at risk under an MCF


def events(
    formula: str,
    data: pd.DataFrame,
    *,
    max_systems: int = 150,
    ax: Axes | None = None,
    eval_env: Any = 0,
    **records: Any,
) -> Figure:
    """A line for each system while it was watched, with a mark at each failure.

    Systems are sorted by group (the right side of the formula) and by their end. Of more than
    `max_systems`, an evenly spaced selection is drawn, and the axis says so. `records` are the
    keywords of the models. Failures at one age, or too close to tell apart, get a larger mark and their
    number. A `terminal` event gets a cross.

    Parameters
    ----------
    formula, data, eval_env, **records
        The records, as the models take them.
    max_systems : int
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("valve_seats")
    >>> figure = nm.plots.events("days ~ 1", data, groups="engine", status="event")
    """
    read = grouped.read(formula, data, caller_environment(eval_env), records)
    fleet = read.fleet
    group, labels = grouped.group_labels(read)
    fleet.require_ages("The event plot")
    order = np.lexsort((fleet.entry, fleet.end, group))
    max_systems = whole_number("max_systems", max_systems)
    if fleet.size > max_systems:
        order = order[np.linspace(0, fleet.size - 1, max_systems).round().astype(int)]
    height = np.zeros(fleet.size)
    height[order] = np.arange(1, len(order) + 1)
    named = len(order) <= style.MOST_NAMED
    axes = style.axes(ax, (7.0, float(np.clip(1.6 + 0.13 * len(order), 2.5, 7.5))))
    window, age = fleet.single_events()
    row = height[fleet.system]
    size = 4.5 if named else 3.2
    drawn = row[window] > 0
    window = window[drawn]
    age = age[drawn]
    for i, label in enumerate(labels):
        in_group = (row > 0) & (group == i)[fleet.system]
        axes.hlines(
            row[in_group],
            fleet.start[in_group],
            fleet.stop[in_group],
            color=style.colour(i),
            linewidth=0.8,
            alpha=0.45,
        )
        name = "failure" if label is None else f"{', '.join(read.variables)}: {label}"
        look = {"marker": style.marker(i), "markersize": size, "markeredgewidth": 0, "linestyle": "none"}
        x = age[in_group[window]]
        y = row[window[in_group[window]]]
        if len(x) > 20_000:
            x, y, _ = spots(x, y, np.ptp(x) / 2000)
        axes.plot(x, y, color=style.colour(i), label=name, rasterized=len(x) > 5000, **look)
    if read.terminal is not None and (ended := read.terminal & (height > 0)).any():
        look = {"marker": "x", "markersize": size, "markeredgewidth": 0.9, "linestyle": "none"}
        axes.plot(fleet.end[ended], height[ended], color="black", label="terminal event", **look)
    x, y, count = spots(age, row[window], np.ptp(axes.get_xlim()) / 400)
    colours = np.array([style.colour(i) for i in group[order]])[y.astype(int) - 1]
    show_ties(axes, x, y, count, size, colours, "failures")
    ticks = order if named and (fleet.size > 1 or read.roles.has("groups")) else order[:0]
    axes.set_yticks(height[ticks], [style.text(label) for label in read.ids[ticks]], fontsize="x-small")
    shown = "" if named else f" (all {fleet.size:,})"
    if len(order) < fleet.size:
        shown = f" ({len(order):,} of {fleet.size:,}, evenly spaced)"
    axes.set_ylim(0, len(order) + 1)
    return style.finish(axes, age_label(read.roles.age, read.unit), f"{read.ids.name}{shown}")


def _check_curve(curve: Any) -> None:
    if not isinstance(curve, MCF):
        raise TypeError(
            "This plot takes the curve that nhpp_models.mcf(formula, data, ...) returns, "
            f"not {type(curve).__name__}."
        )


def _group_name(curve: MCF, label: Any, otherwise: str) -> str:
    return otherwise if label is None else f"{curve._by}: {label}"


def _terminal_note(curve: MCF) -> str:
    return "\nallowing for terminal events" if curve._has_terminal else ""


def _fitted(
    curve: MCF, results: Any, log_from: float | None = None
) -> list[tuple[int, int, str, Array, Array]]:
    """For each fit and group: their positions, the fit's name, and its curve."""
    if results is None:
        return []
    if curve._what != "failures":
        raise DataError("The models count failures, so they cannot be drawn over a curve of costs.")
    if curve._has_terminal:
        cause = (
            "A model describes the failures among survivors, and this curve also counts the systems that "
            "died or were scrapped, so it would lie below even a perfect fit."
        )
        advice = "To check a fit, make the curve without terminal=."
        raise reported(DataError, Finding("terminal_refused", cause, advice))
    lines = []
    for j, (name, fit) in enumerate(named_fits(results).items()):
        for i, ids in enumerate(curve._ids.values()):
            systems = fit.model._records.ids.get_indexer(ids)
            if (systems < 0).any():
                raise DataError(
                    f"The {name} fit lacks the curve's systems {listing(pd.Index(ids)[systems < 0])}. "
                    "Use the same records for both."
                )
            lines.append((j, i, name, *fitted_mcf(fit._fit, systems, log_from)))
    return lines


def _draw_fitted(axes: Any, curve: MCF, lines: list[tuple[int, int, str, Array, Array]]) -> None:
    for j, i, name, ages, values in lines:
        look = {"linestyle": style.dashes(j), "linewidth": 1.3, "label": f"{name} fit"}
        if curve.groups:
            # Each group's fit has a darker shade of its colour, and the legend gives the dashes once.
            if not i:
                axes.plot([], [], color="black", **look)
            del look["label"]
        axes.plot(ages, values, color=style.darker(i) if curve.groups else style.colour(j + 1), **look)


def _draw_steps(axes: Any, table: pd.DataFrame, column: str, i: int, label: str) -> None:
    axes.step(table.index, table[column], where="post", color=style.colour(i), label=label)
    look = {"step": "post", "color": style.colour(i), "alpha": 0.18, "linewidth": 0}
    axes.fill_between(table.index, table["ci_lower"], table["ci_upper"], **look)


def _number_at_risk(axes: Any, curve: MCF) -> None:
    """Under the axis, how many systems each part of the curve rests on."""
    if curve._systems == 1 or len(curve._steps) > _MOST_ROWS:
        return
    low, high = axes.get_xlim()
    axes.set_xticks(ages := [age for age in axes.get_xticks() if max(low, 0) <= age <= high])
    look = {"textcoords": "offset points", "fontsize": "x-small", "va": "top"}
    axes.annotate("systems watched", (0, 0), (0, -33), xycoords="axes fraction", color=style.GREY, **look)
    for i, steps in enumerate(curve._steps.values()):
        # Nobody is at risk at age 0 itself.
        for age, count in zip(ages, steps.watched(np.maximum(ages, np.finfo(float).tiny))):
            place = {"xy": (age, 0), "xytext": (0, -44 - 10 * i), "xycoords": axes.get_xaxis_transform()}
            axes.annotate(count_text(count), ha="center", color=style.colour(i), **place, **look)


def mcf(curve: MCF, results: Any = None, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """The mean cumulative function with its band, and over it what each of `results` expects.

    `curve` comes from `nhpp_models.mcf`; `results` is one fit, a list or a dict. Unless you give `ax`,
    the numbers of systems watched stand under the axis, for up to four groups.

    Parameters
    ----------
    curve : MCF
    results : NHPPResults, list or dict, optional
    alpha : float
        0.05 gives 95% intervals.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> curve = nm.mcf("stop ~ treat", nm.datasets.load("cgd"), **roles)
    >>> figure = nm.plots.mcf(curve)
    """
    _check_curve(curve)
    lines = _fitted(curve, results)
    axes = style.axes(ax)
    for i, (label, steps) in enumerate(curve._steps.items()):
        ages = steps.ages[visible(steps.ages, *curve._curves[label][:, 1:])]
        table = curve._frame(label, np.union1d(ages, [steps.start.min(), steps.stop.max()]), alpha)
        band = f", {percent(alpha)} band" if np.isfinite(table["se"].iloc[-1]) else ""
        _draw_steps(axes, table, "mcf", i, _group_name(curve, label, "observed") + band)
    _draw_fitted(axes, curve, lines)
    if ax is None:
        _number_at_risk(axes, curve)
    what = f"cumulative {curve._what}"
    what = what if curve._systems == 1 else f"mean {what} per system"
    return style.finish(axes, curve._age_label, what + _terminal_note(curve))


def mcf_difference(curve: MCF, *, groups: Any = None, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """The second group's mean cumulative function less the first's, with its band.

    Parameters
    ----------
    curve : MCF
    groups : list, optional
        The two groups, if the curve has more.
    alpha : float
        0.05 gives 95% intervals.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> curve = nm.mcf("stop ~ treat", nm.datasets.load("cgd"), **roles)
    >>> figure = nm.plots.mcf_difference(curve)
    """
    _check_curve(curve)
    table = curve.difference(groups=groups, alpha=alpha)
    first, second = curve._chosen(groups, "A difference")
    axes = style.axes(ax)
    name = f"{curve._by}: {second} less {first}, {percent(alpha)} band"
    rows = visible(table.index.to_numpy(), *table[["difference", "ci_lower", "ci_upper"]].to_numpy().T)
    _draw_steps(axes, table.iloc[rows], "difference", 0, name)
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    what = f"difference in mean cumulative {curve._what}"
    return style.finish(axes, curve._age_label, what + _terminal_note(curve))
