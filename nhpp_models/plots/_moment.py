"""The picture of how the moment estimator finds its slopes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from .._estimation.nonparametric.moment import Moment
from .._estimation.parameters.coordinates import intercept_column
from .._models.compare import named_fits
from .._util.columns import labelled_rows
from .._util.common import DataError, listing
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def h_contours(
    results: Any, terms: Sequence[str] | None = None, *, truth: Any = None, ax: Axes | None = None
) -> Figure:
    """The function h that the moment estimator minimises, with each fit's slopes (2017, figures 2 and 4).

    h is least at half of the moment estimate, and near 0 at the origin and at the estimate itself.
    `results` must include a moment fit. `terms` names the two slopes to show, by default the first two;
    any others are held at the minimum. One slope gives a curve. `truth` marks the true slopes of
    a simulated fleet, by name or in the order shown.

    Parameters
    ----------
    results : NHPPResults, list or dict
        One fit or several. The keys of a dict name them in the legend.
    terms : list of str, optional
    truth : dict or list, optional
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure

    References
    ----------
    Slimacek, V. and Lindqvist, B. H. (2017). Nonhomogeneous Poisson process with nonparametric frailty
    and covariates. Reliability Engineering & System Safety 167, 75-83.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> model = nm.NonparametricFrailtyPLP.from_formula("stop ~ treat", data, **roles)
    >>> results = model.fit()
    >>> figure = nm.plots.h_contours(results)
    """
    fits = named_fits(results)
    moment = next((fitted for fitted in fits.values() if isinstance(fitted._fit.estimator, Moment)), None)
    if moment is None:
        raise DataError(
            "h belongs to the moment estimator: include a NonparametricFrailtyPLP fit among the results."
        )
    fit = moment._fit
    fleet = moment._fit.fleet
    columns = [i for i in range(fit.width) if i != intercept_column(fleet.x)]
    slopes = moment.params.iloc[columns]
    shown = list(slopes.index[:2] if terms is None else terms)
    if (
        len(set(shown)) not in (1, 2)
        or not all(name in fitted.params for name in shown for fitted in fits.values())
        or not set(shown) <= set(slopes.index)
    ):
        raise DataError(
            "h is drawn for one or two slopes that all the fits have; "
            f"the moment fit has {listing(slopes.index) or 'none'}."
        )
    marks = np.array([fitted.params[shown] for fitted in fits.values()])
    if isinstance(truth, Mapping | pd.Series):
        truth = {name: truth[name] for name in shown if name in truth}
    true = np.empty((0, len(shown))) if truth is None else labelled_rows(truth, shown, "truth").to_numpy()
    half = slopes[shown].to_numpy() / 2
    spread = fleet.x[fleet.first][:, columns].std(axis=0)[slopes.index.get_indexer(shown)]
    # Far enough to hold the whole contour through the origin, which is nearly an ellipse.
    reach = 1.35 * np.maximum(
        np.abs(np.vstack([marks, true, 0 * half]) - half).max(axis=0), np.hypot.reduce(half * spread) / spread
    )
    # Every point costs a pass over the fleet. As h is smooth, a spline fills in a large fleet's grid.
    fine, taken = (
        np.linspace(half - reach, half + reach, n).T for n in (61, 61 if fleet.size < 5000 else 21)
    )
    grids = np.meshgrid(*taken)
    points = np.tile(slopes.to_numpy() / 2, (grids[0].size, 1))
    points[:, slopes.index.get_indexer(shown)] = np.column_stack([grid.ravel() for grid in grids])
    h = moment.h_function(points).to_numpy().reshape(grids[0].shape)
    if taken.size < fine.size:
        for axis, (known, wanted) in enumerate(zip(taken[::-1], fine[::-1])):
            h = np.expm1(make_interp_spline(known, np.log1p(h), axis=axis)(wanted))
        grids = np.meshgrid(*fine)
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
        half = np.append(half, h.min())
        marks = np.column_stack([marks, np.interp(marks[:, 0], grids[0], h)])
    for row in true:
        for line, value, label in zip((axes.axvline, axes.axhline), row, ("true value", None)):
            line(value, color=style.colour(5), linestyle="--", linewidth=1, label=label)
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
