"""Profile-likelihood intervals for the likelihood models."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._common import Array
from .coordinates import Coordinates
from .newton import LARGEST_VARIANCE, MAXITER, Maximum, find_roots
from .problem import Problem

if TYPE_CHECKING:
    from .fit import Fit
    from .likelihood import Likelihood

# A working parameter that the likelihood still allows this far out is taken to be unbounded.
_FARTHEST = 200.0


def working_bounds(
    likelihood: Likelihood, problem: Problem, point: Array, cov: Array, index: int, critical: float
) -> Array:
    """Where the profile of one working coordinate has fallen by critical**2 / 2, for every fit."""
    is_variance = index >= point.shape[1] - len(likelihood.variances)
    likelihood = replace(likelihood, maxiter=MAXITER)
    se = np.sqrt(cov[:, index, index])
    # To first order the other parameters follow along this line.
    ridge = cov[:, :, index] / se[:, None]
    # The line holds only nearby, and a variance barely moves the others.
    reach, flat = (0.0, 0.0) if is_variance else (critical, 0.01)

    def climb(part: Problem, start: Array) -> Maximum:
        return likelihood.climb(part, start, fixed=index)

    def side(sign: float, limit: Array) -> Array:
        last, last_distance = point.copy(), np.zeros(len(point))

        def residual(rows: Array, distance: Array) -> Array:
            follow = np.clip(distance - last_distance[rows], -reach, reach)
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
        distance, _ = find_roots(residual, at_zero, guess, limit, tolerance=1e-7, flat=flat)
        edge = 0.0 if is_variance and sign < 0 else sign * np.inf
        return np.where(distance >= limit, edge, point[:, index] + sign * distance * se)

    with np.errstate(all="ignore"):
        peak = climb(problem, point.copy()).value
        if is_variance:
            limits = [point[:, index] / se, LARGEST_VARIANCE / se]
        else:
            limits = [_FARTHEST / np.minimum(se, 1)] * 2
        return np.column_stack([side(sign, limit) for sign, limit in zip((-1, 1), limits)])


def profile_interval(fit: Fit, likelihood: Likelihood, index: int, critical: float) -> Array:
    """The interval of one parameter, in the user's units. The covariance only guides the search."""
    p, coordinates, problem = fit.width, fit.workspace.coordinates, fit.problem
    point, cov = fit.solution.point, fit.model_cov[None]
    if index < p:
        coordinates = Coordinates.of(fit.fleet, fit.baseline, isolate=index)
        problem = Problem.of(fit.fleet, coordinates)
        with np.errstate(all="ignore"):
            point[:, : fit.size] = coordinates.to_working(fit.params[None, : fit.size])
            jacobian = coordinates.jacobian(point[:, : fit.size], len(likelihood.variances))[0]
        turn = np.linalg.solve(jacobian, fit.jacobian)
        cov = turn @ cov @ turn.T
    bounds = working_bounds(likelihood, problem, point, cov, p - 1 if index < p else index, critical)[0]
    if index < p:
        return np.sort(bounds * coordinates.basis[index, p - 1])
    if index >= fit.size:
        return bounds
    curve = coordinates.curve
    with np.errstate(over="ignore"):
        return np.exp(bounds) if curve.positive[index - p] else bounds * curve.units[index - p]
