"""What a fit expects the mean cumulative function to be."""

from __future__ import annotations

import numpy as np

from .._estimation.fit import Fit
from .._util.arrays import rank_in_run
from .._util.common import Array
from ..baselines._stratified import strata_of, stratum_of


def fitted_mcf(fit: Fit, systems: Array, log_from: float | None = None) -> tuple[Array, Array]:
    """Ages, and the integral up to each of the mean intensity of the listed systems that are at risk.

    Like the MCF itself, it follows the fleet's changing mix of covariates. The ages are evenly
    spaced, or evenly in their log from `log_from`.
    """
    fleet = fit.fleet
    windows = np.isin(fleet.system, systems)
    start, stop = fleet.start[windows], fleet.stop[windows]
    even = (
        np.linspace(start.min(), stop.max(), 300)
        if log_from is None
        else np.geomspace(max(log_from, start.min()), stop.max(), 300)
    )
    if fleet.rejuvenates:
        return even, _along_histories(fit, systems[:: 1 + len(systems) // 3000], even)
    ages = np.union1d(even, np.append(start, stop))
    ends = np.searchsorted(ages, np.append(start, stop))
    linear = fit.mean.log_risk(fleet.x[windows], fleet.exposure[windows])

    def at_risk(values: Array) -> Array:
        return np.bincount(ends, np.append(values, -values), len(ages)).cumsum()[:-1]

    count = np.maximum(at_risk(np.ones(len(start))), 1)
    codes = stratum_of(fit.baseline, fleet.x, windows)
    rise = np.zeros(len(count))
    for code, (_, baseline, span) in enumerate(strata_of(fit.baseline)):
        inside = np.ones(len(start)) if codes is None else (codes == code).astype(float)
        mean = at_risk(inside * np.exp(linear - linear.max())) / count
        with np.errstate(all="ignore"):
            growth = np.exp(linear.max() + baseline._log_span(ages[:-1], ages[1:], *fit.values[span]))
            rise += np.where(at_risk(inside) > 0, mean * growth, 0)
    return ages, np.append(0.0, np.cumsum(rise))


def _along_histories(fit: Fit, systems: Array, ages: Array) -> Array:
    """Each system's intensity is that of its own virtual age and frailty, however it came to end."""
    fleet = fit.fleet
    stretches = fit.workspace.problem.stretches
    assert stretches is not None
    windows = np.isin(fleet.system, systems)
    stretches = stretches.select(windows)
    edges = np.append(0, ages)
    start, stop, shift = stretches.in_real_age(fit.effects)
    window = np.flatnonzero(windows)[stretches.window[0]]
    # Each stretch is cut at the ages.
    first = np.searchsorted(ages, start, side="right")
    count = np.searchsorted(ages, stop).clip(max=len(ages) - 1) - first + 1
    piece = np.repeat(np.arange(len(stop)), count.clip(0))
    cell = first[piece] + rank_in_run(piece)
    window = window[piece]
    low, high = np.maximum(start[piece], edges[cell]), np.minimum(stop[piece], ages[cell])
    virtual = (np.maximum(edge + shift[piece], 0) for edge in (low, high))
    expected = fit.virtual_mean.failures(fleet.x[window], fleet.exposure[window], *virtual)
    expected *= fit.frailties.combined[fleet.system[window]]
    failures, time = (np.bincount(cell, weights, len(ages)) for weights in (expected, high - low))
    return np.cumsum(failures / np.where(time > 0, time, 1) * np.diff(edges))
