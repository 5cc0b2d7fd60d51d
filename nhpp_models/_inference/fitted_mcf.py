"""What a fit expects the mean cumulative function to be."""

from __future__ import annotations

import numpy as np

from .._common import Array
from .._estimation.fit import Fit


def fitted_mcf(fit: Fit, systems: Array, log_from: float | None = None) -> tuple[Array, Array]:
    """Ages, and the integral up to each of the mean intensity of the listed systems that are at risk.

    Like the MCF itself, it follows the fleet's changing mix of covariates. The ages are evenly
    spaced, or evenly in their log from `log_from`.
    """
    fleet = fit.fleet
    own = np.isin(fleet.system, systems)
    start, stop = fleet.start[own], fleet.stop[own]
    even = (
        np.linspace(start.min(), stop.max(), 300)
        if log_from is None
        else np.geomspace(max(log_from, start.min()), stop.max(), 300)
    )
    ages = np.union1d(even, np.append(start, stop))
    ends = np.searchsorted(ages, np.append(start, stop))
    linear = fit.mean.log_risk(fleet.x[own], fleet.exposure[own])

    def at_risk(values: Array) -> Array:
        return np.bincount(ends, np.append(values, -values), len(ages)).cumsum()[:-1]

    count = at_risk(np.ones(len(start)))
    mean = np.where(count > 0, at_risk(np.exp(linear - linear.max())) / np.maximum(count, 1), 0)
    with np.errstate(all="ignore"):
        rise = mean * np.exp(linear.max() + fit.baseline._log_span(ages[:-1], ages[1:], *fit.values))
    return ages, np.append(0.0, np.cumsum(rise))
