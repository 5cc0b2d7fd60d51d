"""The efficient nonparametric estimator, which assumes only the frailty's mean and variance.

With d = 1 + v mu it solves the gamma model's score at fixed v together with
sum(((n - mu)**2 - (1 - h) mu d) / d**2) = 0, where h is each system's leverage.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._util.common import Array
from ...baselines import Baseline
from ..likelihood.maximum_likelihood import Likelihood, in_theta
from ..newton import LARGEST_VARIANCE, find_roots
from ..problem import Problem
from ..solution import Linearisation, Solution, join_variance
from ..terms import Terms, apply, dot, gram, invert
from ..variance import leverage
from .distribution_free import DistributionFree
from .gamma_equations import Mixture, refit

if TYPE_CHECKING:
    from ..fit import Fit


class _Equation:
    """One block's terms of the equation for v."""

    def __init__(self, mixture: Mixture, cov: Array) -> None:
        self.mixture = mixture
        self.leverage = leverage(mixture.terms, cov, mixture.information)
        self.residual = (mixture.n - mixture.mu) * mixture.over_d
        self.null_variance = (1 - self.leverage) * mixture.information
        self.excess = self.residual**2 - self.null_variance
        self.slope = dot(mixture.weights, self.null_variance * mixture.information)

    def jacobian(self) -> Array:
        """Minus the Jacobian of the stacked equations, with the leverages fixed: their change is O(1/m)."""
        mixture = self.mixture
        size = self.mixture.terms.theta.shape[1] + 1
        jacobian = np.empty((len(mixture.mu), size, size))
        jacobian[:, :-1, :-1] = -in_theta(mixture.terms, mixture)[2]
        jacobian[:, :-1, -1] = -apply(mixture.terms.g, mixture.cross)
        in_log_mu = (2 * self.residual * mixture.posterior_mu + self.null_variance) * mixture.over_d
        jacobian[:, -1, :-1] = apply(mixture.terms.g, in_log_mu)
        jacobian[:, -1, -1] = self.slope + 2 * dot(self.excess, mixture.information)
        return jacobian


def _information(mixture: Mixture) -> Array:
    """The inverse of the covariance of the other parameters."""
    terms = mixture.terms
    return terms.conditional_information() + gram(terms.g, mixture.weights * mixture.information)


def _sums(problem: Problem, theta: Array, variance: Array) -> tuple[Array, ...]:
    mixture = Mixture(Terms(problem, theta), variance)
    weight = mixture.weights * mixture.information
    g = mixture.terms.g
    squares = ((mixture.n - mixture.mu) * mixture.over_d) ** 2
    second = weight * mixture.information
    return (
        _information(mixture),
        dot(mixture.weights, squares - mixture.information),
        gram(g, second),
        second.sum(axis=1),
        gram(g, second * mixture.information),
    )


def _correction(problem: Problem, theta: Array, variance: Array) -> Array:
    """How far v is from the value that the residuals imply. It is nearly linear in v.

    This is `_Equation`'s total excess over its slope. Leverages are linear in the covariance, so their
    sums are traces, and one pass that keeps no block is enough.
    """
    information, excess, in_excess, slope, in_slope = problem.total(_sums, theta, variance)
    cov = invert(information)
    return (excess + (cov * in_excess).sum(axis=(1, 2))) / (slope - (cov * in_slope).sum(axis=(1, 2)))


def _solve(problem: Problem, start: Solution | None, maxiter: int) -> Solution:
    poisson = Likelihood(maxiter=maxiter).solve(
        problem, start and Solution.at(start.theta, start.theta.shape[1])
    )
    at_zero = _correction(problem, poisson.theta, poisson.variance)
    zeros = np.zeros((len(at_zero), 1))
    solution = Solution(poisson.theta, zeros, poisson.converged & np.isfinite(at_zero), poisson.iterations)
    inside = np.flatnonzero(solution.converged & (at_zero > 1e-12))
    if not inside.size:
        return solution
    guess = np.minimum(at_zero, 5.0)
    if start is not None:
        solution.theta[inside] = start.theta[inside]
        guess = np.where(start.variance > 0, start.variance, guess)

    def residual(rows: Array, variance: Array) -> Array:
        fits = inside[rows]
        batch = problem.take(fits)
        theta, converged = refit(batch, solution.theta[fits], variance, maxiter)
        solution.theta[fits[converged]] = theta[converged]
        return np.where(converged, _correction(batch, theta, variance), np.nan)

    limit = np.full(len(inside), LARGEST_VARIANCE)
    root, steps = find_roots(residual, at_zero[inside], guess[inside], limit, maxiter=maxiter)
    solution.raw_variances[inside, 0] = root
    solution.converged[inside] = root < limit
    solution.iterations[inside] += steps
    return solution


def _linearise(problem: Problem, solution: Solution) -> Linearisation:
    def mixtures() -> Iterator[Mixture]:
        """Made anew for each pass, which is quicker than keeping a large fleet's."""
        return (Mixture(Terms(block, solution.theta), solution.variance) for block in problem.blocks())

    cov = invert(np.sum([_information(mixture) for mixture in mixtures()], axis=0))
    sums = []
    scores = []
    leverages = []
    for mixture in mixtures():
        equation = _Equation(mixture, cov)
        sums.append(
            (equation.jacobian(), equation.slope, equation.excess.sum(axis=1), dot(mixture.mu, mixture.mu))
        )
        mean_scores = mixture.terms.a_each()[1] - mixture.terms.g * mixture.posterior_mu[:, None, :]
        scores.append(np.concatenate([mean_scores, equation.excess[:, None, :]], axis=1))
        leverages.append(equation.leverage)
    jacobian, expected, excess, squares = (np.sum(by_block, axis=0) for by_block in zip(*sums))
    # At v = 0 the equation for v does not hold, so it has no say in the rest, and its terms are centred.
    inside = solution.variance > 0
    jacobian[~inside, :-1, -1] = 0
    jacobian[:, -1, -1] = np.where(inside & (jacobian[:, -1, -1] > 0), jacobian[:, -1, -1], expected)
    inverse = invert(jacobian)
    for terms in scores:
        terms[:, -1] -= excess[:, None] / len(problem.stopped)
        terms[:] = inverse @ terms
    influence = np.concatenate(scores, axis=2)
    return Linearisation(
        join_variance(cov, influence, 2 / squares), influence, np.concatenate(leverages, axis=1)
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Efficient(DistributionFree, stored_as="Efficient"):
    name = "efficient"

    def _solve(self, problem: Problem, start: Solution | None) -> Solution:
        return _solve(problem, start, self.maxiter)

    def linearise(self, problem: Problem, solution: Solution) -> Linearisation:
        return _linearise(problem, solution)

    def notes(self, fit: Fit, baseline: type[Baseline], any_stopped: bool) -> list[str]:
        biased = 'Under failure truncation this estimator is somewhat biased; estimator="moment" is not.'
        return [biased] if any_stopped else []
