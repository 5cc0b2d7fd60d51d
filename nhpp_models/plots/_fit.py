"""Pictures of fitted models."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._diagnostics.goodness_of_fit.rescaled_gaps import FEWEST_FAILURES
from .._diagnostics.mcf import MCF
from .._diagnostics.mcf_estimate import Steps
from .._input.model_records import Records
from .._input.new_rows import as_rows, exposure_of
from .._reliability.prediction import Rows, prediction_of
from .._util import units
from .._util.common import Array, nonnegative, one_of
from .._util.display import percent, rounded
from . import _data
from . import _style as style
from ._crowding import show_ties, spots
from ._frailty import frailties
from ._repair import system_intensity
from ._shares import shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._models.results import NHPPResults
    from .._reliability.prediction import Which


def intensity(
    results: NHPPResults,
    exog: Any = None,
    *,
    which: Which = "intensity",
    times: Any = None,
    exposure: float | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """The intensity against age with its band, for a system of average frailty; or the MTBF, by `which`.

    Each row of `exog` gives a curve. By default there is one, at the fleet's mean covariates and exposure.
    With strata each has its own, at its own means and over the ages at which it was watched.

    Parameters
    ----------
    results : NHPPResults
    exog, which, times, exposure
        As in `NHPPResults.predict`.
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
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> figure = nm.plots.intensity(results, {"treat": ["placebo", "rIFN-g"]})
    """
    fit = results._checked_fit
    records = results.model._records
    fit.fleet.require_minimal("One curve for all systems", "Draw a system's own with plots.system_intensity.")
    fleet = fit.fleet
    band = f"{percent(alpha)} band"
    spans = [(fleet.start.min(), fleet.stop.max())]
    if exog is None:
        x, sizes, names = _typical_systems(records, exposure, band)
        spans = [(systems.start.min(), systems.stop.max()) for systems in fleet.by_stratum.values()] or spans
    else:
        rows = as_rows(records, exog)
        x = records.design(rows)
        sizes = exposure_of(records, rows, exposure)
        shown = [
            name
            for name in rows.columns
            if name in (*records.variables, records.roles.columns.get("exposure"))
        ]
        names = [
            ", ".join(f"{n} = {v}" for n, v in zip(shown, row)) for row in rows[shown].itertuples(index=False)
        ]
        names = [name or f"fit, {band}" for name in names] or [f"fit, {band}"] * len(x)
    curves = []
    for row, size, span in zip(x, np.broadcast_to(sizes, len(x)), cycle(spans)):
        ages = np.linspace(*span, 201)[1:] if times is None else nonnegative("times", times)
        design = np.broadcast_to(row, (len(ages), len(row)))
        prediction = prediction_of(fit, Rows(design, np.full(len(ages), size), ages), which)
        curves.append((ages, prediction.predicted.to_numpy(), prediction.conf_int(alpha).to_numpy()))
    axes = style.axes(ax)
    for i, (name, (ages, value, bounds)) in enumerate(zip(names, curves)):
        axes.plot(ages, value, color=style.colour(i), linestyle=style.dashes(i - 1) if i else "-", label=name)
        axes.fill_between(ages, *bounds.T, color=style.colour(i), alpha=0.18, linewidth=0)
    # A band that shoots up at age 0 must not flatten the rest.
    top = max(np.nanmax(bounds[len(ages) // 25 :, 1], initial=0) for ages, _, bounds in curves)
    axes.set_ylim(0, 1.1 * top if 0 < top < np.inf else None)
    unit = units.unit_of(records.roles.age, records.unit)
    mtbf = "MTBF" if unit is None else f"MTBF ({unit})"
    what = {"intensity": f"failures per {units.one(unit)}", "mean": "expected failures", "mtbf": mtbf}
    return style.finish(axes, units.age_label(records.roles.age, unit), what.get(which, f"cumulative {mtbf}"))


def _typical_systems(
    records: Records, exposure: float | None, band: str
) -> tuple[Array, list[float], list[str]]:
    """The mean covariates and exposure of the fleet, or of each stratum, with a name for the curve."""
    fleet = records.fleet
    groups = [fleet.last[fleet.x[fleet.last, code] == 1] for code in range(len(fleet.strata))] or [fleet.last]
    has_covariates = fleet.x.shape[1] > len(fleet.strata) if fleet.strata else records.variables
    x = np.array([fleet.x[windows].mean(axis=0) for windows in groups])
    sizes = [fleet.exposure[windows].mean() if exposure is None else exposure for windows in groups]
    names = []
    for code, size in enumerate(sizes):
        held = []
        if fleet.strata:
            held.append(f"{records.roles.columns.get('strata', 'stratum')}: {fleet.strata[code]}")
        if has_covariates:
            held.append("mean covariates")
        if records.roles.has("exposure"):
            held.append(f"{records.roles.columns.get('exposure', 'exposure')} {rounded(size, 4)}")
        names.append(", ".join([*(held or ["fit"]), band]))
    return x, sizes, names


def residuals(
    results: NHPPResults, *, kind: Literal["pearson", "martingale"] = "pearson", ax: Axes | None = None
) -> Figure:
    """Each system's residual against its expected failures, with ten bins' means and the worst named.

    Parameters
    ----------
    results : NHPPResults
    kind : {"pearson", "martingale"}
        Show `resid_pearson` or `resid_martingale`.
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
    >>> figure = nm.plots.residuals(results)
    """
    one_of("kind", kind, ["pearson", "martingale"])
    expected = results.fittedvalues
    residual = getattr(results, f"resid_{kind}")
    axes = style.axes(ax)
    look = style.dots(len(expected))
    axes.plot(expected, residual, marker="o", color=style.colour(0), label=expected.index.name, **look)
    x, y, count = spots(expected.to_numpy(), residual.to_numpy())
    # In a cloud of points, the few that coincide change nothing.
    if len(x) <= 1000 or len(x) < len(expected) / 2:
        show_ties(axes, x, y, count, max(look["markersize"], 4), style.colour(0), "systems")
    if len(expected) >= 30 and expected.nunique() >= 10:
        bins = np.array_split(np.argsort(expected.to_numpy()), min(10, len(expected) // 10))
        means = [[values.iloc[rows].mean() for rows in bins] for values in (expected, residual)]
        axes.plot(*means, marker="s", markersize=4, color=style.colour(1), label="mean of a bin", zorder=3)
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    if expected.max() > 30 * expected.min():
        axes.set_xscale("log")
        style.plain_log(axes.xaxis)
    if residual.abs().max() > 20:
        axes.set_yscale("symlog", linthresh=2)
        axes.set_yticks([*-(10.0 ** np.arange(7)), 0, *10.0 ** np.arange(7)])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(1.5 * min(residual.min(), -1), 2 * max(residual.max(), 1))
    elif residual.abs().max() < 0.1:
        # Rounding errors, which are all that one system leaves, must not fill the picture.
        axes.set_ylim(-1, 1)
    if len(expected) > 1:
        worst = int(residual.abs().argmax())
        name = f"{expected.index.name} {residual.index[worst]}"
        style.name_point(axes, name, expected.iloc[worst], residual.iloc[worst])
    what = "Pearson residual" if kind == "pearson" else "martingale residual"
    return style.finish(axes, "the system's expected failures", what)


def _against_mcf(results: NHPPResults, ax: Axes) -> None:
    records = results.model._records
    steps = {None: Steps.of(records.fleet)}
    ids = {None: records.ids.tolist()}
    errors = "robust" if records.fleet.size > 1 else "poisson"
    curve = MCF(steps, ids, records.roles.age, "", "failures", errors, records.unit)
    _data.mcf(curve, results, ax=ax)
    _data._number_at_risk(ax, curve)
    if results.model._facts.terminal:
        ax.set_ylabel(f"{ax.get_ylabel()}\namong survivors")


def _against_inspections(results: NHPPResults, ax: Axes) -> None:
    """For interval counts: all the failures that were counted up to each age."""
    fit = results._fit
    records = results.model._records
    ages, place = np.unique(fit.fleet.stop, return_inverse=True)
    observed, expected = (np.bincount(place, counts).cumsum() for counts in (fit.fleet.count, fit.window_mu))
    ax.plot(ages, observed, "o" if len(ages) <= 100 else "-", color=style.colour(0), label="observed")
    ax.plot(ages, expected, "--", color=style.colour(1), label="fit")
    ax.set_ylim(bottom=0)
    style.finish(ax, units.age_label(records.roles.age, records.unit), "cumulative failures")


def diagnostics(results: NHPPResults) -> Figure:
    """Interval counts lack the pictures that need the ages of failures, and one system those of a fleet."""
    fleet = results.model._records.fleet
    follows = "Does the fit follow the failures?"
    panels: dict[str, Callable[..., Any]] = {}
    if not fleet.interval:
        panels = {follows: _against_mcf, "Does the trend have the right form?": shares}
    if fleet.rejuvenates:
        if fleet.count.sum() < FEWEST_FAILURES + len(results.params):
            panels = {follows: _against_mcf}
        panels["What do repairs and maintenance do?"] = system_intensity
    if fleet.size > 1:
        kind: Any = "shrunk" if results._fit.estimator.variances else "raw"
        panels.update({} if fleet.rejuvenates else {"Does any system stand out?": residuals})
        panels["How much do the systems differ?"] = partial(frailties, kind=kind)
    panels = panels or {follows: _against_inspections}
    rows, columns = (2, 2) if len(panels) == 4 else (1, len(panels))
    figure, grid = style.sheet(rows, columns, (5.0 * columns, 4.3 * rows))
    for (question, draw), axes in zip(panels.items(), grid):
        draw(results, ax=axes)
        if not (axes.get_title() or axes.get_title("left")):
            style.title(axes, question)
    return figure
