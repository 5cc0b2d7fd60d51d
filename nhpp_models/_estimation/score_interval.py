"""The variances that a score test does not reject. At 0 that test is `variance.score_test`.

With d = 1 + v mu and the mean refitted at v, a system's term is
((n - mu)**2 - (1 - h) mu d - (1 + 2 v mu) (n - mu)) / d**2. Its mean is 0 under any law of variance v, and
under gamma frailty its variance is 2 (1 + v) (mu / d)**2.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._util.common import Array
from .._util.hypothesis import critical_value
from .likelihood.maximum_likelihood import Likelihood, in_theta
from .newton import LARGEST_VARIANCE, find_roots
from .nonparametric.gamma_equations import Mixture, refit
from .problem import Problem
from .terms import Terms, dot, gram, invert
from .variance import leverage


class _Score:
    """The test of one variance. Its margins are in units of variance, and so nearly linear in it."""

    def __init__(self, problem: Problem, theta: Array, variance: Array) -> None:
        at = Mixture(Terms(problem, theta), variance)
        weight = at.information
        residual = (at.n - at.mu) * at.over_d
        information = gram(at.terms.g, weight - at.curvature) - in_theta(at.terms, at)[2]
        null_variance = np.maximum(1 - leverage(at.terms, invert(information), weight), 0) * weight
        system_excess = residual * (residual - 2 + at.over_d) - null_variance
        self.variance = variance
        self.slope = dot(weight, weight)
        # How far the variance that the residuals imply lies above this one.
        self.excess = system_excess.sum(axis=1) / self.slope
        self.expected = null_variance.sum(axis=1) / self.slope
        self.free_systems = null_variance.sum(axis=1) ** 2 / dot(null_variance, weight)
        # What takes the place of v in 1 + v if the terms scatter more than gamma frailty allows.
        shift = np.maximum(self.excess, -variance)[:, None] * weight**2
        scatter = ((system_excess - shift) ** 2).sum(axis=1) / (2 * ((weight + shift) ** 2).sum(axis=1))
        self.tail = (scatter - 1) * variance / np.maximum(variance + np.maximum(self.excess, 0), 1e-300)

    def too_small(self, critical: float) -> Array:
        """Positive where the data reject this variance for a larger one."""
        return self.excess - critical * np.sqrt(2 * (1 + np.maximum(self.variance, self.tail)) / self.slope)

    def not_too_large(self, critical: float) -> Array:
        """Negative where they reject it for a smaller one.

        A sum of squares is skewed, so this side works on the log scale. A fleet that lacks the rare, very
        frail systems shows no sign of them, so the tail is taken as at least twice gamma's. The divisor is
        that of a gamma sample's squared coefficient of variation, which a few systems keep from being large.
        """
        v = self.variance
        m = self.free_systems
        square = 2 * (1 + np.maximum(2 * v, self.tail)) / (m * (1 + 2 * v / m) * (1 + 3 * v / m))
        return self.excess - self.expected * np.expm1(-critical * np.sqrt(square))


def score_bounds(problem: Problem, alpha: float) -> Array:
    """Fits by 2. They are NaN where the fit without frailty does not converge."""
    critical = critical_value(alpha)
    null = Likelihood().solve(problem)
    zero = _Score(problem, null.theta, null.variance)

    def root(margin: Callable[[_Score], Array], lift: Array) -> Array:
        at_zero = margin(zero) + lift
        bound = np.where(null.converged, 0.0, np.nan)
        inside = np.flatnonzero(null.converged & (at_zero > 0))
        theta = null.theta.copy()

        def residual(rows: Array, variance: Array) -> Array:
            fits = inside[rows]
            batch = problem.take(fits)
            refitted, converged = refit(batch, theta[fits], variance)
            theta[fits[converged]] = refitted[converged]
            return np.where(converged, margin(_Score(batch, refitted, variance)) + lift[fits], np.nan)

        limit = np.full(len(inside), LARGEST_VARIANCE)
        bound[inside] = find_roots(residual, at_zero[inside], np.minimum(at_zero[inside], 5), limit)[0]
        return np.where(bound >= LARGEST_VARIANCE, np.inf, bound)

    # Counts that vary less than Poisson's are taken to vary as much, so that the interval is never empty.
    lift = np.maximum(-zero.excess, 0)
    lower = root(lambda score: score.too_small(critical), 0 * lift)
    return np.column_stack([lower, root(lambda score: score.not_too_large(critical), lift)])
