"""Each failure's share of its system's cumulative intensity, and the tests built on the shares.

Given a system's number of failures, the shares are independent and uniform whatever its frailty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import cumsum_within
from .._common import Array, DataError, Seed, counted, whole_number
from .._estimation import conditional
from .._estimation.coordinates import Coordinates
from .._estimation.fit import Fit
from .._estimation.problem import Problem
from .._fleet import Fleet
from .._hypothesis import HypothesisTest
from .._sampling.redraw import Redraw
from ..baselines import Baseline
from .bootstrap import batch_sizes, cells


def shares(fleet: Fleet, baseline: type[Baseline], values: Sequence[float] | Array, mass: Array) -> Array:
    """In the order of `fleet.single_events()`. `mass` is each window's expected failures."""
    window, age = fleet.single_events()
    start, through = fleet.start[window], cumsum_within(mass, fleet.system)
    with np.errstate(all="ignore"):
        whole = baseline._log_span(fleet.start, fleet.stop, *values)
        part = np.where(age > start, np.exp(baseline._log_span(start, age, *values) - whole[window]), 0.0)
    before = np.where(fleet.first[fleet.system] == np.arange(len(mass)), 0.0, np.roll(through, 1))
    return np.minimum((before[window] + part * mass[window]) / through[fleet.last][fleet.system[window]], 1)


def cramer_von_mises(share: Array) -> float:
    size = len(share)
    return float(1 / (12 * size) + ((np.sort(share) - (np.arange(size) + 0.5) / size) ** 2).sum())


@dataclass(frozen=True, eq=False)
class _GivenCounts:
    """The model fitted to the ages alone, given each system's count."""

    coordinates: Coordinates
    x: Array  # the directions of the design that change within systems

    def problem(self, fleet: Fleet) -> Problem:
        return Problem.of(fleet, self.coordinates).with_design(self.x[None])

    def at(self, fleet: Fleet, theta: Array) -> tuple[type[Baseline], Array, Array]:
        curve, p = self.coordinates.curve, len(self.x)
        values = curve.to_natural(theta[p:])
        log_mass = theta[:p] @ self.x + curve.baseline._log_span(fleet.start, fleet.stop, *values)
        log_mass -= np.maximum.reduceat(log_mass, fleet.first)[fleet.system]
        return curve.baseline, values, fleet.exposure * np.exp(log_mass)


def fit_test(fit: Fit, nrep: int, rng: Seed) -> HypothesisTest:
    """Crow's Cramér-von Mises test, for any baseline and layout, with a parametric bootstrap."""
    fit.fleet.require_ages("test_fit")
    nrep, generator = whole_number("nrep", nrep, 19), np.random.default_rng(rng)
    fleet, least = fit.workspace.kept_fleet, len(fit.baseline.parameters) + 2
    if fleet.count.sum() < least:
        raise DataError(
            f"test_fit needs at least {least} failures, not counting any that ended observation; "
            f"there are {fleet.count.sum():.0f}."
        )
    fleet = fleet.select(fleet.failures[fleet.system] > 0)
    x = fit.workspace.coordinates.basis.T @ fleet.x.T
    within = x - x[:, fleet.first[fleet.system]]
    sizes, directions = np.linalg.eigh(within @ within.T)
    model = _GivenCounts(fit.workspace.coordinates, directions[:, sizes > 1e-9].T @ within)
    with np.errstate(all="ignore"):
        # Where a parameter runs to the edge of its range, the shares still settle at their limit.
        problem = model.problem(fleet)
        theta = conditional.solve(problem, bias_correction=True).point
        fitted = model.at(fleet, theta[0])
        statistic, redraw, simulated = cramer_von_mises(shares(fleet, *fitted)), Redraw(fleet, *fitted), []
        for size in batch_sizes(nrep, max(cells(problem), int(fleet.count.sum()))):
            fleets = [redraw.given_counts(generator) for _ in range(size)]
            batch = Problem.stack([model.problem(each) for each in fleets])
            points = conditional.solve(batch, np.repeat(theta, size, axis=0), bias_correction=True).point
            simulated += [
                cramer_von_mises(shares(f, *model.at(f, point))) for f, point in zip(fleets, points)
            ]
    if not np.isfinite([statistic, *simulated]).all():
        raise DataError(
            "test_fit cannot be computed: the ages at failure do not fix the baseline's parameters."
        )
    return HypothesisTest(
        "Cramér-von Mises test of fit",
        statistic,
        (1 + int((np.array(simulated) >= statistic).sum())) / (nrep + 1),
        "within each system, failures follow the "
        f"{fit.baseline._name.replace('_', ' ') or 'given'} intensity",
        "the intensity has another form",
        note=f"The p-value comes from {nrep:,} simulated fleets, and holds whatever the frailty.",
    )


def common_shape_test(fit: Fit) -> HypothesisTest:
    """Crow's (1975) likelihood-ratio test, with Bartlett's correction."""
    fit.fleet.require_ages("test_common_shape")
    fleet = fit.workspace.kept_fleet
    transform = fit.baseline._exponential_ages
    if transform is None:
        raise DataError("test_common_shape is defined for the power law only. Fit a PLP model to use it.")
    if fleet.start.any() or not fleet.one_window_each:
        raise DataError(
            "test_common_shape needs every system watched from age 0 without a gap, at constant "
            "covariates and exposure. Use subset= to test the systems that were."
        )
    system, age = fleet.single_events()
    total = np.bincount(system, transform(age, fleet.end[system]), minlength=fleet.size)
    used = total > 0
    count, total, systems = fleet.failures[used], total[used], int(used.sum())
    if systems < 2:
        raise DataError("test_common_shape needs at least two systems that failed before their end.")
    ratio = 2 * (count @ np.log(count / total) - count.sum() * np.log(count.sum() / total.sum()))
    statistic = max(float(ratio / (1 + ((1 / count).sum() - 1 / count.sum()) / (6 * (systems - 1)))), 0.0)
    note = f"Left out, for want of a failure before the end: {counted(fleet.size - systems, 'system')}."
    return HypothesisTest(
        "Likelihood-ratio test of a common shape",
        statistic,
        float(special.chdtrc(systems - 1, statistic)),
        "all systems have the same shape",
        "the shape differs between systems",
        df=systems - 1,
        note=note if systems < fleet.size else "",
    )
