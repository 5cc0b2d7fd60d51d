"""The Duane plot of a growth test."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from .._diagnostics.mcf import MCF
from .._diagnostics.mcf_records import mcf as mean_cumulative
from .._estimation.fit import Fit
from .._input.formula import caller_environment
from .._models.compare import named_fits
from .._reliability.mean_function import predicted
from .._reliability.prediction import prediction_of
from .._reliability.prediction_rows import Rows
from .._util.common import Array, DataError, check_alpha, number
from .._util.display import percent, rounded
from .._util.findings import Finding, reported
from .._util.units import amount, many
from . import _style as style
from ._data import _draw_fitted, _fitted, _group_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A trend is drawn on towards a target for at most so many times the length of the records.
_FARTHEST = 30


def duane(
    formula: str,
    data: pd.DataFrame,
    results: Any = None,
    *,
    target: float | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
    eval_env: Any = 0,
    **records: Any,
) -> Figure:
    """Cumulative MTBF (age over the MCF) against age, on log scales, with any fits over it.

    A power law watched from age 0 is a straight line of slope 1 - b. If all systems entered late,
    time is counted from the first entry. `records` are the keywords of the models.

    Each fit also gets its instantaneous MTBF: one over the mean failure rate of the systems at risk. The
    first has the band of `get_prediction`, at level 1 - `alpha`, and a bar with the bounds of `growth` at
    the end of the test where those are exact. A `target` MTBF is drawn as a level line. If a fit will
    rise to it within 30 times the length of the records, its line goes on, dotted, to meet it.

    Parameters
    ----------
    formula, data, eval_env, **records
        The records, as the models take them.
    results : NHPPResults, list or dict, optional
    target : float, optional
        The MTBF to be reached.
    alpha : float
        0.05 gives 95% intervals.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    References
    ----------
    Duane, J. T. (1964). Learning curve approach to reliability monitoring. IEEE Transactions on
    Aerospace 2, 563-566.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> test = nm.datasets.load("growth_test")
    >>> results = nm.ClassicalPLP.from_formula("hours ~ 1", test, truncation="failure").fit()
    >>> figure = nm.plots.duane("hours ~ 1", test, results, target=60, truncation="failure")
    """
    check_alpha(alpha)
    target = None if target is None else number("target", target, above=0)
    if records.get("interval"):
        raise DataError(
            "The Duane plot needs the exact age of each failure, and these records hold only counts by "
            "period. For those, use results.plot_diagnostics()."
        )
    if records.get("terminal") is not None:
        cause = "A Duane plot shows the MTBF among survivors, so terminal= would change nothing."
        raise reported(ValueError, Finding("terminal_refused", cause, "Leave it out."))
    # The plot is per system, so an exposure enters only through the fits.
    records.pop("exposure", None)
    environment = patsy.EvalEnvironment([caller_environment(eval_env)])
    curve = mean_cumulative(formula, data, eval_env=environment, **records)
    if not any(len(steps.ages) for steps in curve._steps.values()):
        raise DataError("A Duane plot needs at least one failure.")
    first = min(steps.ages.min(initial=np.inf) for steps in curve._steps.values())
    lines = []
    for j, i, name, ages, values in _fitted(curve, results, first):
        seen = (ages >= first) & (values > 0)
        lines.append((j, i, name, ages[seen], (ages[seen] - ages[0]) / values[seen]))
    axes = style.axes(ax)
    for i, (label, steps) in enumerate(curve._steps.items()):
        look = {**style.dots(len(steps.ages) + 1), "marker": style.marker(i), "color": style.colour(i)}
        axes.loglog(
            steps.ages,
            (steps.ages - steps.start.min()) / np.cumsum(steps.step),
            label=_group_name(curve, label, "observed"),
            **look,
        )
    _draw_fitted(axes, curve, lines)
    fits = [] if results is None else list(named_fits(results).values())
    for j, i, name, ages, _ in lines:
        if len(ages):
            _draw_instantaneous(
                axes, curve, fits[j], (j, i), f"{name}: " if len(fits) > 1 else "", ages, target, alpha
            )
    if target is not None:
        shown = rounded(target, 10) if curve._unit is None else amount(target, curve._unit)
        axes.axhline(target, color=style.GREY, linewidth=1, label=f"target, {shown}")
    style.plain_log(axes.xaxis)
    style.plain_log(axes.yaxis)
    label = f"MTBF ({many(curve._unit)})"
    label = f"{label}\nmarks and dashes: cumulative" if fits else f"cumulative {label}"
    return style.finish(axes, curve._age_label, label)


def _draw_instantaneous(
    axes: Any,
    curve: MCF,
    results: Any,
    place: tuple[int, int],
    prefix: str,
    span: Array,
    target: float | None,
    alpha: float,
) -> None:
    """For one fit and one group, whose positions are in `place`."""
    j, i = place
    fit = results._fit
    end = span[-1]
    fit.fleet.require_minimal("A fit on the Duane plot", "Draw it with plots.mcf or plots.system_intensity.")
    systems = results.model._records.ids.get_indexer(list(curve._ids.values())[i])
    if fit.fleet.stratum is not None and np.ptp(fit.fleet.stratum[fit.fleet.first[systems]]):
        cause = "This fit has strata=, and one curve of its MTBF cannot stand for several of them."
        advice = f"Draw one for each, with {results.model._facts.strata_column} in the plot's formula."
        raise reported(DataError, Finding("not_with_strata", cause, advice))
    colour = style.darker(i) if curve.groups else style.colour(j + 1)
    jumps = np.outer([age for age in fit.baseline._jumps if span[0] < age < end], [1, 1 + 1e-9])
    ages = np.union1d(np.geomspace(span[0], end, 100), jumps)
    rows = _mixture(fit, systems, ages)
    label = f"{prefix}instantaneous MTBF"
    values = predicted(fit.mean, rows.x, rows.exposure, ages, "mtbf")
    if j == 0 and fit.has_errors:
        band = prediction_of(fit, rows, "mtbf").conf_int(alpha).to_numpy()
        axes.fill_between(ages, *band.T, color=colour, alpha=0.15, linewidth=0)
        label += f", {percent(alpha)} band"
    axes.plot(ages, values, color=colour, linewidth=1.5, label=None if i else label)
    if j == 0 and fit.has_errors and results._crow is not None:
        bounds = results._crow.mtbf_bounds(alpha) / rows.exposure[-1]
        label = f"exact {percent(alpha)} bounds at the end"
        axes.plot([end, end], bounds, color="black", linewidth=1.2, marker="_", label=None if i else label)
    if target is not None and values[-1] < target:
        later_ages = np.geomspace(end, _FARTHEST * end, 400)
        later = predicted(fit.mean, rows.x[-1:], rows.exposure[-1:], later_ages, "mtbf")
        if (later >= target).any():
            shown = slice(int((later >= target).argmax()) + 1)
            axes.plot(later_ages[shown], later[shown], color=colour, linewidth=1.5, linestyle=":")


def _mixture(fit: Fit, systems: Array, ages: Array) -> Rows:
    """At each age, one system with the mean intensity of those at risk, and with the error of that mean.

    In a gap of the records, the last mix goes on.
    """
    fleet = fit.fleet
    windows = np.isin(fleet.system, systems)
    start = fleet.start[windows]
    stop = fleet.stop[windows]
    x = fleet.x[windows]
    risk = fit.mean.log_risk(x, fleet.exposure[windows])
    weight = np.exp(risk - risk.max())
    at_risk = start == start.min()
    mixes = np.empty((len(ages), x.shape[1]))
    logs = np.empty(len(ages))
    for k, age in enumerate(ages):
        if (now := (start < age) & (age <= stop)).any():
            at_risk = now
        mixes[k] = np.average(x[at_risk], axis=0, weights=weight[at_risk])
        logs[k] = risk.max() + np.log(weight[at_risk].mean())
    return Rows(mixes, np.exp(logs - fit.mean.log_risk(mixes, 1.0)), ages)
