"""Profile-likelihood intervals for the likelihood models."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._util.common import Array
from ..newton import LARGEST_VARIANCE, MAXITER, Maximum, find_roots
from ..parameters.coordinates import Coordinates
from ..problem import Problem
from ..solution import Solution

if TYPE_CHECKING:
    from ..fit import Fit
    from .maximum_likelihood import Likelihood

# A working parameter that the likelihood still allows this far out is taken to be unbounded.
_FARTHEST = 200.0


def working_bounds(
    likelihood: Likelihood,
    problem: Problem,
    point: Array,
    cov: Array,
    index: int,
    critical: float,
    rivals: bool = False,
) -> Array:
    """Where the profile of one working coordinate has fallen by critical**2 / 2, for every fit.

    With `rivals`, the points are peaks of one likelihood, and the fall is counted from the highest.
    """
    layout = problem.layout(len(likelihood.variances))
    is_variance = layout.mask(layout.frailty)[index]
    is_effect = layout.mask(layout.effects)[index]
    likelihood = replace(likelihood, maxiter=MAXITER)
    se = np.sqrt(cov[:, index, index])
    # To first order the other parameters follow along this line.
    regression = cov[:, :, index] / se[:, None]
    # The line holds only nearby, and a variance barely moves the others.
    reach, flat = (0.0, 0.0) if is_variance else (critical, 0.0 if is_effect else 0.01)

    def climb(fits: Problem, start: Array) -> Maximum:
        return likelihood.climb(fits, start, fixed=index)

    def side(sign: float, limit: Array) -> Array:
        last = point.copy()
        last_distance = np.zeros(len(point))

        def residual(rows: Array, distance: Array) -> Array:
            follow = np.clip(distance - last_distance[rows], -reach, reach)
            start = last[rows] + sign * follow[:, None] * regression[rows]
            start[:, index] = point[rows, index] + sign * distance * se[rows]
            top = climb(problem.take(rows), start)
            # Where the profile curves, the straight line can lead astray, so other starts are tried as well.
            for other in (last, point):
                if (again := np.flatnonzero(~top.converged)).size:
                    plain = other[rows[again]]
                    plain[:, index] = start[again, index]
                    second = climb(problem.take(rows[again]), plain)
                    better = ~(top.value[again] >= second.value) & np.isfinite(second.value)
                    for name in ("point", "value", "converged"):
                        getattr(top, name)[again[better]] = getattr(second, name)[better]
            good = np.isfinite(top.value)
            last[rows[good]] = top.point[good]
            last_distance[rows[good]] = distance[good]
            return critical - np.sqrt(2 * np.maximum(peak[rows] - top.value, 0))

        at_zero = critical - np.sqrt(2 * (peak - local_peak))
        guess = critical / np.maximum(se, 1)
        distance, _ = find_roots(residual, at_zero, guess, limit, tolerance=1e-7, flat=flat)
        edge = max(sign, 0.0) if is_effect else 0.0 if is_variance and sign < 0 else sign * np.inf
        bound = np.where(distance >= limit, edge, point[:, index] + sign * distance * se)
        return np.where(at_zero > 0, bound, np.nan)

    with np.errstate(all="ignore"):
        local_peak = climb(problem, point.copy()).value
        peak = np.full(len(point), local_peak.max()) if rivals else local_peak
        if is_effect:
            limits = [point[:, index] / se, (1 - point[:, index]) / se]
        elif is_variance:
            limits = [point[:, index] / se, LARGEST_VARIANCE / se]
        else:
            limits = [_FARTHEST / np.minimum(se, 1)] * 2
        return np.column_stack([side(sign, limit) for sign, limit in zip((-1, 1), limits)])


def region_bounds(
    likelihood: Likelihood, problem: Problem, solution: Solution, cov: Array, index: int, critical: float
) -> Array:
    """As `working_bounds`, but wide enough to hold every peak in q that is not ruled out."""
    if solution.peaks is None or solution.scan is None:
        return working_bounds(likelihood, problem, solution.point, cov, index, critical)
    cut = solution.peaks[0, 0, 0] - critical**2 / 2 * (1 - 1e-6)
    layout = problem.layout()
    peaks, places = (table[0][table[0, :, 0] > cut, 1:] for table in (solution.peaks, solution.scan))
    # The covariance only guides the search, so the highest peak's serves all.
    bounds = working_bounds(likelihood, problem, peaks, cov.repeat(len(peaks), 0), index, critical, True)
    # Far from the estimate, the best q may lie where there is no peak to start from.
    effects = layout.positions(layout.effects)
    values = solution.scan[0, :, 0]
    reach = np.sqrt(2 * (values[values > cut] - cut) * cov[0, index, index]) * (index not in effects)
    farthest = [np.argsort(side * places[:, index] + reach)[-2:] for side in (-1, 1)]
    places = np.vstack([peaks[0], places[np.union1d(*farthest)]])
    if index in effects:
        further = places[:, [index, index]]
    else:
        others = np.delete(np.arange(places.shape[1]), effects)
        guide = cov[:, others][:, :, others].repeat(len(places), 0)
        position = others.tolist().index(index)
        held = problem.held_at(places[:, effects])
        further = working_bounds(likelihood, held, places[:, others], guide, position, critical, True)
    lower, upper = np.vstack([bounds, further]).T
    return np.array([[np.fmin.reduce(lower), np.fmax.reduce(upper)]])


def profile_interval(fit: Fit, likelihood: Likelihood, index: int, critical: float) -> Array:
    """The interval of one parameter, in the user's units. The covariance only guides the search."""
    layout = fit.layout
    coordinates = fit.workspace.coordinates
    problem = fit.problem
    solution = fit.solution
    cov = fit.model_cov[None]
    is_slope = layout.mask(layout.slopes)[index]
    if is_slope:
        coordinates = Coordinates.of(fit.fleet, fit.baseline, isolate=index)
        problem = Problem.of(fit.fleet, coordinates)
        with np.errstate(all="ignore"):
            solution = replace(solution, theta=coordinates.to_working(fit.params[None, layout.mean]))
            jacobian = coordinates.jacobian(solution.theta, len(likelihood.variances))[0]
            for name in ("peaks", "scan") if solution.scan is not None else ():
                places = getattr(solution, name)[0]
                places = places[np.isfinite(places).all(axis=1)]
                places[:, 1:] = coordinates.to_working(fit.workspace.coordinates.to_natural(places[:, 1:]))
                setattr(solution, name, places[None])
        turn = np.linalg.solve(jacobian, fit.jacobian)
        cov = turn @ cov @ turn.T
        isolated = layout.positions(layout.slopes)[-1]
        bounds = region_bounds(likelihood, problem, solution, cov, isolated, critical)[0]
        return np.sort(bounds * coordinates.basis[index, isolated])
    bounds = region_bounds(likelihood, problem, solution, cov, index, critical)[0]
    units = np.ones(layout.size)
    units[layout.baseline] = coordinates.curve.units
    with np.errstate(over="ignore"):
        return np.exp(bounds) if layout.positive[index] else bounds * units[index]
