"""The efficient nonparametric estimator, which assumes only the frailty's mean and variance.

With d = 1 + v mu it solves the gamma model's score at fixed v together with
sum(((n - mu)**2 - (1 - h) mu d) / d**2) = 0, where h is each system's leverage.
"""

from __future__ import annotations

import numpy as np

from .._common import Array
from . import classical
from .gamma import Mixture, fixed_variance_objective
from .newton import MAXITER, find_roots, maximize
from .problem import Problem
from .solution import Linearisation, Solution, join_variance
from .terms import Terms, apply, dot, gram, invert

_LARGEST_VARIANCE = 1e6


class _Equations:
    def __init__(self, problem: Problem, theta: Array, variance: Array) -> None:
        terms = Terms(problem, theta)
        self.mixture = mixture = Mixture(terms, variance)
        information = mixture.information
        self.cov = invert(terms.conditional_information() + gram(terms.g, problem.weights * information))
        self.leverage = classical.leverage(terms, self.cov, information)
        self.residual = (problem.failures - terms.mu) * mixture.over_d
        room = (1 - self.leverage) * information
        self.excess = self.residual**2 - room
        self.slope = dot(problem.weights, room * information)

    def correction(self) -> Array:
        """How far v is from the value that these residuals imply. It is nearly linear in v."""
        return dot(self.mixture.weights, self.excess) / self.slope


def solve(problem: Problem, start: Solution | None = None, maxiter: int = MAXITER) -> Solution:
    poisson = classical.solve(problem, start, maxiter)
    at_zero = _Equations(problem, poisson.theta, poisson.variance).correction()
    solution = Solution(
        poisson.theta, poisson.variance, poisson.converged & np.isfinite(at_zero), poisson.iterations
    )
    inside = np.flatnonzero(solution.converged & (at_zero > 1e-12))
    if not inside.size:
        return solution
    guess = np.minimum(at_zero, 5.0)
    if start is not None:
        solution.theta[inside] = start.theta[inside]
        guess = np.where(start.variance > 0, start.variance, guess)

    def residual(rows: Array, variance: Array) -> Array:
        fits = inside[rows]
        part, point = problem.take(fits), np.column_stack([solution.theta[fits], variance])
        top = maximize(fixed_variance_objective, part, point, fixed=-1, maxiter=maxiter)
        solution.theta[fits[top.converged]] = top.point[top.converged, :-1]
        return np.where(top.converged, _Equations(part, top.point[:, :-1], variance).correction(), np.nan)

    limit = np.full(len(inside), _LARGEST_VARIANCE)
    root, steps = find_roots(residual, at_zero[inside], guess[inside], limit, maxiter=maxiter)
    solution.raw_variance[inside] = root
    solution.converged[inside] = root < limit
    solution.iterations[inside] += steps
    return solution


def linearise(problem: Problem, solution: Solution) -> Linearisation:
    equations = _Equations(problem, solution.theta, solution.variance)
    mixture, excess = equations.mixture, equations.excess
    mu, information, over_d = mixture.mu, mixture.information, mixture.over_d
    inside = solution.variance > 0
    # Minus the Jacobian of the stacked equations. The leverages are held fixed: their change is O(1/m).
    size = solution.theta.shape[1] + 1
    jacobian = np.empty((len(mu), size, size))
    jacobian[:, :-1, :-1] = -mixture.at_fixed_variance()[2]
    jacobian[:, :-1, -1] = -mixture.cross() * inside[:, None]
    in_log_mu = 2 * equations.residual * mixture.shrunk_mu + (1 - equations.leverage) * information
    jacobian[:, -1, :-1] = apply(mixture.terms.g, in_log_mu * over_d)
    observed = equations.slope + 2 * dot(excess, information)
    jacobian[:, -1, -1] = np.where(inside & (observed > 0), observed, equations.slope)
    # At v = 0 the equation for v does not hold, so its terms are centred.
    excess = excess - excess.mean(axis=1, keepdims=True)
    influence = invert(jacobian) @ np.concatenate([mixture.scores(), excess[:, None, :]], axis=1)
    return Linearisation(
        join_variance(equations.cov, influence, 2 / dot(mu, mu)), influence, equations.leverage
    )
