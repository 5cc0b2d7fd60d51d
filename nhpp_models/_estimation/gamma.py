"""Gamma frailty of variance v, by maximum likelihood.

l = A + sum(log(1 + i v) for i < n) - (n + 1/v) log(1 + v mu), which is the classical l at v = 0.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._common import Array
from . import classical
from .gamma_series import log_ratio, log_rising
from .newton import MAXITER, Maximum, maximize
from .problem import Problem
from .solution import Linearisation, Solution
from .terms import Terms, apply, dot, gram, invert


class Mixture:
    """The terms of the likelihood at a point and a variance."""

    def __init__(self, terms: Terms, variance: Array) -> None:
        self.terms, self.v = terms, variance[:, None]
        self.n, self.mu, self.weights = terms.problem.failures, terms.mu, terms.problem.weights
        self._y = self.v * self.mu
        self._log_d, self.over_d = np.log1p(self._y), 1 / (1 + self._y)
        self.information = self.mu * self.over_d  # mu / d
        self.shrunk_mu = (1 + self.v * self.n) * self.information

    def at_fixed_variance(self) -> tuple[Array, Array, Array]:
        """The value, less the terms in v alone, and its derivatives in the other parameters."""
        terms, weight = self.terms, self.weights * self.shrunk_mu
        value, gradient, hessian = terms.a_total
        return (
            value - dot(self.weights, self._count_term()),
            gradient - apply(terms.g, weight),
            hessian - terms.curvature(weight) - gram(terms.g, weight * self.over_d),
        )

    def cross(self) -> Array:
        """The derivative in v of the gradient in the other parameters."""
        return apply(self.terms.g, self.weights * (self.mu - self.n) * self.information * self.over_d)

    def loglike(self) -> tuple[Array, Array, Array]:
        value, gradient, hessian = self.at_fixed_variance()
        own, first, second = (dot(self.weights, part) for part in self._in_variance())
        size = gradient.shape[1] + 1
        full = np.empty((len(value), size, size))
        full[:, :-1, :-1], full[:, -1, -1] = hessian, second
        full[:, :-1, -1] = full[:, -1, :-1] = self.cross()
        return value + own, np.column_stack([gradient, first]), full

    def scores(self) -> Array:
        """Each system's gradient in the parameters other than v."""
        return self.terms.a_each()[1] - self.terms.g * self.shrunk_mu[:, None, :]

    def each_system(self) -> tuple[Array, Array]:
        own, first, _ = self._in_variance()
        value = self.terms.a_each()[0] - self._count_term() + own
        return value, np.concatenate([self.scores(), first[:, None, :]], axis=1)

    def _count_term(self) -> Array:
        if (self.v > 0).all():
            return self._log_d * (self.n + 1 / self.v)
        return np.where(self.v > 0, self._log_d * (self.n + 1 / self.v), self.mu)

    def _in_variance(self) -> tuple[Array, Array, Array]:
        own, first, second = log_rising(self.n, self.v)
        _, h1, h2 = log_ratio(self._y, self._log_d, self.over_d)
        pull, square = self.n * self.information, self.mu * self.mu
        return own, first - pull - square * h1, second + pull * self.information - square * self.mu * h2


def fixed_variance_objective(problem: Problem, point: Array) -> tuple[Array, Array, Array]:
    """For the solver, with v carried along as a last coordinate that must be held fixed."""
    value, gradient, hessian = Mixture(Terms(problem, point[:, :-1]), point[:, -1]).at_fixed_variance()
    padded = np.zeros((len(point), point.shape[1], point.shape[1]))
    padded[:, :-1, :-1] = hessian
    return value, np.column_stack([gradient, np.zeros(len(point))]), padded


def objective(problem: Problem, theta: Array, variance: Array) -> tuple[Array, Array, Array]:
    return Mixture(Terms(problem, theta), variance).loglike()


def _stretched_objective(unit: float, problem: Problem, point: Array) -> tuple[Array, Array, Array]:
    variance = unit * np.expm1(point[:, -1])
    value, gradient, hessian = objective(problem, point[:, :-1], variance)
    stretch = variance + unit
    gradient[:, -1] *= stretch
    hessian[:, -1, :] *= stretch[:, None]
    hessian[:, :, -1] *= stretch[:, None]
    hessian[:, -1, -1] += gradient[:, -1]
    return value, gradient, hessian


def climb(problem: Problem, point: Array, maxiter: int = MAXITER, fixed: int | None = None) -> Maximum:
    """The local maximum from `point`, whose last coordinate is v.

    The solver works on log(1 + v / unit), in which the likelihood is nearly quadratic and 0 is in reach.
    """
    unit = min(1.0, 1 / float(problem.failures.mean()))
    start = np.column_stack([point[:, :-1], np.log1p(point[:, -1] / unit)])
    top = maximize(
        partial(_stretched_objective, unit), problem, start, bounded=True, fixed=fixed, maxiter=maxiter
    )
    top.point[:, -1] = unit * np.expm1(top.point[:, -1])
    return top


def _rough_variance(problem: Problem, theta: Array) -> tuple[Array, Array]:
    mu, n = Terms(problem, theta).mu, problem.failures
    weight = problem.weights / (1 + mu) ** 2
    return dot(weight, (n - mu) ** 2 - n), dot(weight, mu * mu)


def solve(problem: Problem, start: Solution | None = None, maxiter: int = MAXITER) -> Solution:
    if start is None:
        start = classical.solve(problem)
        excess, size = problem.total(_rough_variance, start.theta)
        start.raw_variance = np.clip(excess / size, 0, 5)
    top = climb(problem, np.column_stack([start.theta, start.variance]), maxiter)
    # A few large counts can make v = 0 a local maximum, below a higher one inside.
    if (again := np.flatnonzero(top.converged & (top.point[:, -1] == 0))).size:
        inside = np.column_stack([top.point[again, :-1], np.ones(len(again))])
        second = climb(problem.take(again), inside, maxiter)
        higher = second.converged & (second.value > top.value[again] + 1e-8)
        top.point[again[higher]] = second.point[higher]
    return Solution(top.point[:, :-1], top.point[:, -1], top.converged, top.iterations)


def covariance(problem: Problem, solution: Solution) -> Array:
    information = -problem.total(objective, solution.theta, solution.variance)[2]
    # At v = 0 the other estimates are the classical ones, and v has only its expected information.
    if (edge := solution.variance == 0).any():
        mu = Terms(problem, solution.theta).mu
        information[edge, -1, :] = information[edge, :, -1] = 0
        information[edge, -1, -1] = dot(mu, mu)[edge] / 2
    return invert(information)


def linearise(problem: Problem, solution: Solution) -> Linearisation:
    terms, cov = Terms(problem, solution.theta), covariance(problem, solution)
    mixture = Mixture(terms, solution.variance)
    expected = invert(gram(terms.g, mixture.information) - terms.conditional()[2])
    leverage = classical.leverage(terms, expected, mixture.information)
    return Linearisation(cov, cov @ mixture.each_system()[1], leverage)
