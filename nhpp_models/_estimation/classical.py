"""The Poisson process without frailty, by maximum likelihood: l = sum(A - mu)."""

from __future__ import annotations

import numpy as np

from .._common import Array
from .newton import MAXITER, maximize
from .problem import Problem
from .solution import Linearisation, Solution
from .terms import Terms, apply, dot, gram, invert


def loglike(terms: Terms) -> tuple[Array, Array, Array]:
    value, gradient, hessian = terms.a_total
    weight = terms.problem.weights * terms.mu
    return (
        value - weight.sum(axis=1),
        gradient - apply(terms.g, weight),
        hessian - terms.curvature(weight) - gram(terms.g, weight),
    )


def objective(problem: Problem, theta: Array) -> tuple[Array, Array, Array]:
    return loglike(Terms(problem, theta))


def each_system(terms: Terms) -> tuple[Array, Array]:
    value, gradient = terms.a_each()
    return value - terms.mu, gradient - terms.g * terms.mu[:, None, :]


def start_values(problem: Problem) -> Array:
    """The likeliest of the baseline's guesses, at the level that gives the observed number of failures."""
    curve, fits, p = problem.curve, problem.fits, problem.width
    guesses = curve.to_working(curve.guesses)
    best, best_value = np.zeros((fits, p + guesses.shape[1])), np.full(fits, -np.inf)
    best[:, p:] = guesses[0]
    failures, bare = problem.weighted_count.sum(axis=1), problem.with_design(problem.x[:, :0])
    # The coefficients that add 1 to every linear predictor, or come nearest; the design is orthonormal.
    lift = problem.x.mean(axis=2) if curve.reference is None else np.eye(p)[:1]

    def totals(block: Problem, phi: Array) -> tuple[Array, Array]:
        terms = Terms(block, phi)
        return terms.a_total[0], dot(block.weights, terms.mu)

    for guess in guesses:
        phi = np.tile(guess, (fits, 1))
        value, expected = bare.total(totals, phi)
        level = np.log(failures / expected)
        value = value + failures * level
        better = np.isfinite(value) & (value > best_value)
        best[better] = np.hstack([level[:, None] * lift, phi])[better]
        best_value[better] = value[better]
    return best


def solve(problem: Problem, start: Solution | None = None, maxiter: int = MAXITER) -> Solution:
    theta = start_values(problem) if start is None else start.theta
    top = maximize(objective, problem, theta, maxiter=maxiter)
    return Solution(top.point, np.zeros(len(theta)), top.converged, top.iterations)


def leverage(terms: Terms, cov: Array, weight: Array) -> Array:
    """h = weight g' cov g."""
    return weight * np.einsum("fks,fks->fs", cov @ terms.g, terms.g)


def covariance(problem: Problem, solution: Solution) -> Array:
    return invert(-problem.total(objective, solution.theta)[2])


def linearise(problem: Problem, solution: Solution) -> Linearisation:
    terms, cov = Terms(problem, solution.theta), covariance(problem, solution)
    return Linearisation(cov, cov @ each_system(terms)[1], leverage(terms, cov, terms.mu))


def frailty_score(problem: Problem, theta: Array) -> Array:
    """The score test of no frailty at the classical fit (Dean and Lawless, 1989); standard normal."""
    terms = Terms(problem, theta)
    n, mu = problem.failures, terms.mu
    h = leverage(terms, invert(-loglike(terms)[2]), mu)
    return ((n - mu) ** 2 - n + h * mu).sum(axis=1) / np.sqrt(2 * dot(mu, mu))
