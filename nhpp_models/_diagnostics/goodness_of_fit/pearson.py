"""Pearson's test of fit for counts by period, given each system's total.

A cell holds the periods of all systems at about the same age. Where systems were watched at different ages,
or periods are pooled, the cells are not one multinomial sample. The statistic then takes their covariance
as it is, and leaves out what the parameters could explain (Dzhaparidze and Nikulin, 1974). For one system
whose periods are not pooled, that is Pearson's sum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from ..._estimation.fit import Fit
from ..._estimation.likelihood import conditional
from ..._fleet import Fleet
from ..._inference.bootstrap import batch_sizes
from ..._sampling.redraw import Redraw
from ..._util.common import Array, DataError, counted
from ..._util.parallel import with_progress
from ..given_counts import GivenCounts

_LEAST_EXPECTED = 5
# With more different periods than the first, they are pooled into about the second, which has more power.
_MOST_PERIODS = 100
_POOLED = 20


def pearson_test(fit: Fit, nrep: int | None, rng: np.random.Generator) -> tuple[float, int, float, str]:
    """The statistic, its degrees of freedom, the p-value, and how the cells were made."""
    fleet = fit.fleet
    informative = (fleet.failures > 0) & (fleet.last > fleet.first)
    if not informative.any():
        raise DataError(
            "test_fit compares the periods within each system, so it needs a system that has failed and has "
            "counts for more than one period."
        )
    fleet = fleet.select(informative[fleet.system])
    model = GivenCounts.of(fleet, fit.workspace.coordinates)
    problem = model.problem(fleet)

    def statistic(counts: Array, theta: Array) -> tuple[float, int]:
        scores = model.scores(fleet, problem, theta)
        return _pearson(fleet, counts, _expected(fleet, model, theta), scores, cell)

    with np.errstate(all="ignore"):
        theta = conditional.solve(problem).point
        expected = _expected(fleet, model, theta[0])
        if not np.isfinite(expected).all():
            raise DataError("test_fit cannot be computed: the counts do not fix the baseline's parameters.")
        cell, pooled = _cells(fleet, expected, theta.shape[1])
        observed, df = statistic(fleet.count, theta[0])
        made = f"The counts fall in {counted(cell.max() + 1, 'cell')} by age"
        made += f", pooled so that each expects at least {_LEAST_EXPECTED} failures" if pooled else ""
        if df < 1:
            raise DataError(
                f"test_fit has nothing left to test. {made}, and the model can match so few exactly. It "
                "needs more periods or more failures, or a baseline with fewer parameters."
            )
        if nrep is None:
            return observed, df, float(special.chdtrc(df, observed)), made
        redraw = Redraw(fleet, *model.at(fleet, theta[0]))
        beyond = 0
        for size in with_progress(sizes := batch_sizes(nrep, problem.cells), len(sizes), "Test of fit"):
            counts = np.array([redraw.given_counts(rng).count for _ in range(size)])
            points = conditional.solve(replace(problem, count=counts), np.repeat(theta, size, axis=0)).point
            beyond += sum(not statistic(*refit)[0] < observed - 1e-9 for refit in zip(counts, points))
    return observed, df, (1 + beyond) / (nrep + 1), made


def _expected(fleet: Fleet, model: GivenCounts, theta: Array) -> Array:
    mass = model.at(fleet, theta)[2]
    return mass * (fleet.failures / fleet.by_system(mass))[fleet.system]


def _cells(fleet: Fleet, expected: Array, parameters: int) -> tuple[Array, bool]:
    """Each window's cell, and whether any periods had to be pooled."""
    middles = (fleet.start + fleet.stop) / 2
    period = np.unique(np.round(middles / middles.max(), 12), return_inverse=True)[1]
    by_period = np.bincount(period, expected)
    least = float(_LEAST_EXPECTED)
    if len(by_period) > _MOST_PERIODS:
        least = max(least, by_period.sum() / (_POOLED + parameters + 0.5))
    elif by_period.min() >= 1 and (by_period < least).mean() <= 0.2:
        # Cochran's rule: a few small cells do no harm.
        return period, False
    through = by_period.cumsum()
    ends = []
    reached = 0.0
    while (end := int(np.searchsorted(through, reached + least))) < len(by_period):
        ends.append(end)
        reached = through[end]
    # What is left over joins the last cell.
    return np.searchsorted(ends[:-1], period), True


def _pearson(fleet: Fleet, counts: Array, expected: Array, scores: Array, cell: Array) -> tuple[float, int]:
    if not np.isfinite(expected + scores.sum(axis=0)).all():
        return np.nan, 0
    shared = sparse.csr_matrix((expected / np.sqrt(fleet.failures)[fleet.system], (fleet.system, cell)))
    values, vectors = np.linalg.eigh(np.diag(np.bincount(cell, expected)) - (shared.T @ shared).toarray())
    # Given the systems' totals, some sums of cells are fixed, or too nearly so to be normal.
    whiten = (vectors[:, values > 0.5] / np.sqrt(values[values > 0.5])).T
    errors = whiten @ np.bincount(cell, counts - expected)
    slopes = np.array([np.bincount(cell, expected * row) for row in scores]).reshape(-1, len(values))
    directions, sizes, _ = np.linalg.svd(whiten @ slopes.T, full_matrices=False)
    free = directions[:, sizes > 1e-3]
    return float(((errors - free @ (free.T @ errors)) ** 2).sum()), len(errors) - free.shape[1]
