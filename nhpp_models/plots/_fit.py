"""Pictures of fitted models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import stats

from .._common import DataError, check_alpha, listing, nonnegative, one_of, whole_number
from .._estimation.coordinates import intercept_column
from .._estimation.moment import Moment
from .._estimation.moment_equations import h_function
from .._hypothesis import critical_value
from .._inference import intervals
from .._inference.fit_tests import shares as failure_shares
from .._inference.mcf import Steps
from .._inference.predict import predicted, relative_error
from .._input.new_rows import as_rows, exposure_of
from .._models.compare import named_fits
from .._models.mcf import MCF
from . import _data
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._models.model import Which
    from .._models.results import NHPPResults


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
    """
    fit, records = results._checked_fit, results.model._records
    fleet, age, band = fit.fleet, records.roles.age, f"{style.percent(alpha)} band"
    ages = (
        np.linspace(fleet.start.min(), fleet.stop.max(), 201)[1:]
        if times is None
        else nonnegative("times", times)
    )
    if exog is None:
        x = fleet.x[fleet.last].mean(axis=0, keepdims=True)
        sizes = fleet.exposure[fleet.last].mean() if exposure is None else exposure
        held = ["mean covariates"] if records.variables else []
        if records.roles.has("exposure"):
            held.append(f"{records.roles.columns.get('exposure', 'exposure')} {sizes:.4g}")
        names = [", ".join([*(held or ["fit"]), band])]
    else:
        rows = as_rows(records, exog)
        x, sizes = records.design(rows), exposure_of(records, rows, exposure)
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
    for row, size in zip(x, np.broadcast_to(sizes, len(x))):
        design = np.broadcast_to(row, (len(ages), len(row)))
        value = predicted(fit, design, size, ages, which)
        se = value * relative_error(fit, design, ages, which)
        curves.append((value, intervals.wald(value, se, critical_value(alpha, fit.t_df), True)))
    axes = style.axes(ax)
    for i, (name, (value, bounds)) in enumerate(zip(names, curves)):
        axes.plot(ages, value, color=style.colour(i), linestyle=style.dashes(i - 1) if i else "-", label=name)
        axes.fill_between(ages, *bounds.T, color=style.colour(i), alpha=0.18, linewidth=0)
    # A band that shoots up at age 0 must not flatten the rest.
    top = max(np.nanmax(bounds[len(ages) // 25 :, 1], initial=0) for _, bounds in curves)
    axes.set_ylim(0, 1.1 * top if 0 < top < np.inf else None)
    what = {"intensity": f"failures per unit of {age}", "mean": "expected failures", "mtbf": f"MTBF ({age})"}
    return style.finish(axes, age, what.get(which, f"cumulative MTBF ({age})"))


def frailties(
    results: Any,
    *,
    kind: Literal["shrunk", "raw"] | None = None,
    top: int | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """The systems' frailties in rank order, for one fit or several (Slimacek and Lindqvist's figure 5).

    The first fit sets the order. Each fit shows its own `frailties` unless `kind` says which, and the
    intervals are those of the first fit that shows shrunk ones (or else of the first). `top` keeps only
    that many of the worst systems.
    """
    if kind is not None:
        one_of("kind", kind, ["shrunk", "raw"])
    fits = named_fits(results)
    kinds = {
        name: kind or ("raw" if fit._fit.estimator.raw_frailties else "shrunk") for name, fit in fits.items()
    }
    tables = {name: fit.frailty_table(alpha) for name, fit in fits.items()}
    lead = next(iter(fits))
    if not any(fit._fit.estimator.variances for fit in fits.values()) and kind != "raw":
        raise DataError(
            "The classical model has no frailties. Use a frailty model, "
            'or kind="raw" for failures over expected.'
        )
    if other := [name for name, table in tables.items() if not table.index.equals(tables[lead].index)]:
        raise DataError(f"The fits {lead!r} and {listing(other)} are not of the same systems.")
    ids = tables[lead].sort_values([kinds[lead], "shrunk"], kind="stable").index
    ids = ids if top is None else ids[-whole_number("top", top) :]
    rank, axes = np.arange(1, len(ids) + 1), style.axes(ax)
    for i, (name, table) in enumerate(tables.items()):
        look = {
            **style.dots(len(ids)),
            "marker": style.marker(i),
            "color": style.colour(i),
            "zorder": 4 - 0.1 * i,
        }
        axes.plot(rank, table.loc[ids, kinds[name]], label=f"{name}, {kinds[name]}", **look)
    with_frailty = [name for name, fit in fits.items() if fit._fit.estimator.variances]
    if with_frailty:
        name = next((name for name in with_frailty if kinds[name] == "shrunk"), with_frailty[0])
        bounds, label = tables[name].loc[ids], f"{style.percent(alpha)} interval ({name}, shrunk)"
        width = float(np.clip(250 / len(ids), 0.6, 1.5))
        axes.vlines(
            rank,
            bounds["ci_lower"],
            bounds["ci_upper"],
            color="#BBBBBB",
            linewidth=width,
            label=label,
            zorder=1,
            rasterized=len(ids) > 5000,
        )
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    if axes.get_ylim()[1] > 30:
        # A few raw frailties in the hundreds would flatten all others.
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(bottom=-0.05)
    return style.finish(axes, style.name_ranks(axes, ids, "frailty"), "frailty (1 is average)")


def h_contours(results: Any, terms: Sequence[str] | None = None, *, ax: Axes | None = None) -> Figure:
    """The function h that the moment estimator minimises, with each fit's slopes (2017, figures 2 and 4).

    h is least at half of the moment estimate, and near 0 at the origin and at the estimate itself.
    `results` must include a moment fit. `terms` names the two slopes to show, by default the first two;
    any others are held at the minimum. One slope gives a curve.
    """
    fits = named_fits(results)
    moment = next((each for each in fits.values() if isinstance(each._fit.estimator, Moment)), None)
    if moment is None:
        raise DataError(
            "h belongs to the moment estimator: include a NonparametricFrailtyPLP fit among the results."
        )
    fit, fleet = moment._fit, moment._fit.fleet
    columns = [i for i in range(fit.width) if i != intercept_column(fleet.x)]
    slopes = moment.params.iloc[columns]
    shown = list(slopes.index[:2] if terms is None else terms)
    if (
        len(set(shown)) not in (1, 2)
        or not all(name in each.params for name in shown for each in fits.values())
        or not set(shown) <= set(slopes.index)
    ):
        raise DataError(
            "h is drawn for one or two slopes that all the fits have; "
            f"the moment fit has {listing(slopes.index) or 'none'}."
        )
    marks = np.array([each.params[shown] for each in fits.values()])
    half = slopes[shown].to_numpy() / 2
    spread = fleet.x[fleet.first][:, columns].std(axis=0)[slopes.index.get_indexer(shown)]
    # Far enough to hold the whole contour through the origin, which is nearly an ellipse.
    reach = 1.35 * np.maximum(
        np.abs(np.vstack([marks, 0 * half]) - half).max(axis=0), np.hypot.reduce(half * spread) / spread
    )
    grids = np.meshgrid(*np.linspace(half - reach, half + reach, 61).T)
    points = np.tile(slopes.to_numpy() / 2, (grids[0].size, 1))
    points[:, slopes.index.get_indexer(shown)] = np.column_stack([grid.ravel() for grid in grids])
    with np.errstate(all="ignore"):
        problem, phi = fit.problem, fit.solution.theta[:, fit.width :]
        h = h_function(problem, phi, fleet.x[fleet.first][:, columns], points).reshape(grids[0].shape)
    axes = style.axes(ax, (6.5, 5.5))
    if len(shown) == 2:
        axes.contour(
            *grids,
            h,
            levels=np.unique(np.quantile(h, np.linspace(0.04, 0.9, 9))),
            colors="#BBBBBB",
            linewidths=0.8,
            linestyles="solid",
        )
        if h.min() < 0 < h.max():
            axes.contour(*grids, h, levels=[0], colors="black", linewidths=1.2)
            axes.plot([], [], color="black", linewidth=1.2, label="h = 0")
    else:
        axes.plot(grids[0], h, color=style.GREY)
        half, marks = np.append(half, h.min()), np.column_stack([marks, np.interp(marks[:, 0], grids[0], h)])
    axes.plot(*half, "x", color="black", label="minimum of h")
    for i, (name, mark) in enumerate(zip(fits, marks)):
        axes.plot(
            *mark,
            linestyle="none",
            marker=style.marker(i),
            markersize=8,
            fillstyle="none",
            markeredgewidth=1.5,
            color=style.colour(i),
            label=name,
        )
    return style.finish(
        axes, f"coefficient of {shown[0]}", f"coefficient of {shown[1]}" if len(shown) == 2 else "h"
    )


def residuals(
    results: NHPPResults, *, kind: Literal["pearson", "martingale"] = "pearson", ax: Axes | None = None
) -> Figure:
    """Each system's residual against its expected failures, with ten bins' means and the worst named."""
    one_of("kind", kind, ["pearson", "martingale"])
    expected, residual, axes = results.fittedvalues, getattr(results, f"resid_{kind}"), style.axes(ax)
    axes.plot(
        expected,
        residual,
        marker="o",
        color=style.colour(0),
        label=expected.index.name,
        **style.dots(len(expected)),
    )
    if len(expected) >= 30 and expected.nunique() >= 10:
        bins = np.array_split(np.argsort(expected.to_numpy()), min(10, len(expected) // 10))
        means = [[values.iloc[rows].mean() for rows in bins] for values in (expected, residual)]
        axes.plot(*means, marker="s", markersize=4, color=style.colour(1), label="mean of a bin")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    worst = int(residual.abs().argmax())
    axes.annotate(
        style.text(residual.index[worst]),
        (expected.iloc[worst], residual.iloc[worst]),
        (4, 2),
        textcoords="offset points",
        fontsize="x-small",
    )
    if expected.max() > 30 * expected.min():
        axes.set_xscale("log")
        style.plain_log(axes.xaxis)
    if residual.abs().max() > 20:
        axes.set_yscale("symlog", linthresh=2)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(1.5 * min(residual.min(), -1), 2 * max(residual.max(), 1))
    return style.finish(
        axes, "expected failures", "Pearson residual" if kind == "pearson" else "martingale residual"
    )


def shares(results: NHPPResults, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """How far the failures' shares of their systems' cumulative intensity are from uniform.

    If the baseline has the right form, the curve stays near 0 whatever the frailty. The band is
    Kolmogorov's for known parameters, so it is on the wide side: `test_fit` gives the p-value.
    """
    check_alpha(alpha)
    fit = results._fit
    fit.fleet.require_ages("The plot of shares")
    share = np.sort(failure_shares(fit.workspace.kept_fleet, fit.baseline, fit.values, fit.window_mu))
    if not len(share):
        raise DataError("The plot of shares needs a failure that did not end its system's observation.")
    axes, limit = style.axes(ax), stats.kstwo.isf(alpha, len(share))
    axes.plot(
        share, (np.arange(len(share)) + 0.5) / len(share) - share, color=style.colour(0), label="failures"
    )
    axes.axhspan(
        -limit, limit, color=style.GREY, alpha=0.15, linewidth=0, label=f"{style.percent(alpha)} band"
    )
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_xlim(0, 1)
    return style.finish(
        axes, "share of the system's cumulative intensity", "share of failures so far, less expected"
    )


def diagnostics(results: NHPPResults) -> Figure:
    """With interval counts, the two pictures that need the ages of failures are left out."""
    records = results.model._records
    figure, panels = style.sheet(*((1, 2, (10.0, 4.2)) if records.fleet.interval else (2, 2, (10.0, 8.0))))
    if not records.fleet.interval:
        errors = "robust" if records.fleet.size > 1 else "poisson"
        curve = MCF(
            {None: Steps.of(records.fleet)},
            {None: records.ids.tolist()},
            records.roles.age,
            "",
            "failures",
            errors,
        )
        _data.mcf(curve, results, ax=panels[0])
        shares(results, ax=panels[1])
    residuals(results, ax=panels[-2])
    frailties(results, kind="shrunk" if results._fit.estimator.variances else "raw", ax=panels[-1])
    return figure
