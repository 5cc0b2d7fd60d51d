"""The picture of the fleet's level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._util.common import require
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._models.results import NHPPResults

_COLUMNS = {"actual", "expected", "level", "lower", "upper"}


def fleet_level(
    results: NHPPResults | pd.DataFrame,
    freq: str | None = None,
    *,
    periods: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Each past period's failures over those that the model expects, with the smoothed level and its band.

    Where the band leaves the line at 1, the whole fleet failed more or less often than its model explains.

    Parameters
    ----------
    results : results or DataFrame
        A fit, or the table that its `fleet_level` returned.
    freq, periods : optional
        As in the results' `fleet_level`.
    ax : Axes, optional

    Returns
    -------
    Figure

    Examples
    --------
    >>> import nhpp_models as nm
    >>> engines = nm.datasets.load("valve_seats")
    >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", engines, groups="engine", status="event").fit()
    >>> figure = nm.plots.fleet_level(results, periods=8)
    """
    table = _table(results, freq, periods)
    axes = style.axes(ax)
    index = table.index
    at: Any = (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy()
    # The index gives the periods' starts, and the marks belong in their middles.
    at = at + np.median(np.diff(at)) / 2 if len(at) > 1 else at
    ratio = table["actual"] / table["expected"].where(table["expected"] > 0)
    axes.plot(at, ratio, "o", color=style.GREY, label="each period", clip_on=False, **style.dots(len(table)))
    axes.plot(at, table["level"], color=style.colour(0), label="the fleet's level")
    band = {"color": style.colour(0), "alpha": 0.2, "linewidth": 0, "label": "95% band"}
    axes.fill_between(at, table["lower"], table["upper"], **band)
    axes.axhline(1, color="black", linestyle=":", linewidth=1, label="the model")
    axes.set_ylim(bottom=0)
    if dated := at.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot", "Plotting")
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    return style.finish(axes, "date" if dated else str(index.name), "failures over those expected")


def _table(results: Any, freq: str | None, periods: int | None) -> pd.DataFrame:
    if not isinstance(results, pd.DataFrame):
        return results.fleet_level(freq, periods=periods)
    if not set(results.columns) >= _COLUMNS:
        raise TypeError("This plot takes a fit or the table from its fleet_level(), not a table of records.")
    if freq is not None or periods is not None:
        raise ValueError(
            "The table is already cut into periods. Leave out freq= and periods=, or pass the fit."
        )
    return results
