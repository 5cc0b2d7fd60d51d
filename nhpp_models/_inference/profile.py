"""Profile-likelihood intervals for the classical and gamma models."""

from __future__ import annotations

import numpy as np

from .._common import Array
from .._estimation import classical, gamma
from .._estimation.coordinates import Coordinates
from .._estimation.fit import Fit
from .._estimation.newton import Maximum, find_roots, maximize
from .._estimation.problem import Problem
from .intervals import SIDES

# A working parameter that the likelihood still allows this far out is taken to be unbounded.
_FARTHEST = 200.0
_LARGEST_VARIANCE = 1e6


def working_bounds(
    problem: Problem, point: Array, cov: Array, index: int, critical: float, has_frailty: bool
) -> Array:
    """Where the profile of one working coordinate has fallen by critical**2 / 2, for every fit."""
    is_variance = has_frailty and index == point.shape[1] - 1
    se = np.sqrt(cov[:, index, index])
    # To first order the other parameters follow along this line.
    ridge = cov[:, :, index] / se[:, None]

    def climb(part: Problem, start: Array) -> Maximum:
        if not has_frailty:
            return maximize(classical.objective, part, start, fixed=index)
        start[:, -1] = np.maximum(start[:, -1], 0)
        return gamma.climb(part, start, fixed=index)

    def side(sign: float, limit: Array) -> Array:
        last, last_distance = point.copy(), np.zeros(len(point))

        def residual(rows: Array, distance: Array) -> Array:
            # The line holds only nearby, and v barely moves the others.
            follow = np.clip(distance - last_distance[rows], -critical, critical) * (not is_variance)
            start = last[rows] + sign * follow[:, None] * ridge[rows]
            start[:, index] = point[rows, index] + sign * distance * se[rows]
            found = climb(problem.take(rows), start)
            # On a bent ridge the straight line can lead astray, so other starts are tried as well.
            for other in (last, point):
                if (again := np.flatnonzero(~found.converged)).size:
                    plain = other[rows[again]]
                    plain[:, index] = start[again, index]
                    second = climb(problem.take(rows[again]), plain)
                    better = ~(found.value[again] >= second.value) & np.isfinite(second.value)
                    for name in ("point", "value", "converged"):
                        getattr(found, name)[again[better]] = getattr(second, name)[better]
            good = np.isfinite(found.value)
            last[rows[good]], last_distance[rows[good]] = found.point[good], distance[good]
            return critical - np.sqrt(2 * np.maximum(peak[rows] - found.value, 0))

        at_zero, guess = np.full(len(point), critical), critical / np.maximum(se, 1)
        distance = find_roots(residual, at_zero, guess, limit, tolerance=1e-7, flat=0.01 * (not is_variance))[
            0
        ]
        edge = 0.0 if is_variance and sign < 0 else sign * np.inf
        return np.where(distance >= limit, edge, point[:, index] + sign * distance * se)

    with np.errstate(all="ignore"):
        peak = climb(problem, point.copy()).value
        if is_variance:
            limits = [point[:, index] / se, _LARGEST_VARIANCE / se]
        else:
            limits = [_FARTHEST / np.minimum(se, 1)] * 2
        return np.column_stack([side(sign, limit) for sign, limit in zip(SIDES, limits)])


def profile_interval(fit: Fit, index: int, critical: float) -> Array:
    """The interval of one parameter, in the user's units. `fit.cov` only guides the search."""
    p, has_frailty = fit.width, fit.estimator.has_frailty
    coordinates, problem = fit.workspace.coordinates, fit.workspace.problem
    if index < p:
        coordinates = Coordinates.of(fit.fleet, fit.baseline, isolate=index)
        problem = Problem.of(fit.fleet, coordinates)
    with np.errstate(all="ignore"):
        theta = coordinates.to_working(fit.params[None, : fit.size])
        to_working = np.linalg.inv(coordinates.jacobian(theta, has_frailty))
    point = np.hstack([theta, fit.params[None, fit.size :]])
    cov = to_working @ fit.cov @ to_working.transpose(0, 2, 1)
    bounds = working_bounds(problem, point, cov, p - 1 if index < p else index, critical, has_frailty)[0]
    if index < p:
        return np.sort(bounds * coordinates.basis[index, p - 1])
    if index >= fit.size:
        return bounds
    curve = coordinates.curve
    with np.errstate(over="ignore"):
        return np.exp(bounds) if curve.positive[index - p] else bounds * curve.units[index - p]
