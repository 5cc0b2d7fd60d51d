"""The per-system terms that all estimators share, at one point.

For system j: A is the sum of its log intensities at its failures, mu its expected failures, g the
gradient of log mu, and C = sum(A - n log mu) the likelihood given the counts.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._util.common import Array
from .._util.derivatives import Jet
from .likelihood.virtual_age_terms import window_jets
from .problem import Problem, pieces


def dot(a: Array, b: Array) -> Array:
    """Sum of products over the last axis of two (fits, systems) arrays."""
    return (a[:, None, :] @ b[:, :, None])[:, 0, 0]


def apply(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[:, :, None])[:, :, 0]


def gram(g: Array, weight: Array) -> Array:
    """sum(weight g g') over the last axis."""
    if len(slices := pieces(g.shape[2])) > 1:
        return np.sum([gram(g[..., piece], weight[:, piece]) for piece in slices], axis=0)
    return (g * weight[:, None, :]) @ g.transpose(0, 2, 1)


def invert(matrices: Array) -> Array:
    """Inverses, and NaN for a matrix that has none."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    identity = np.eye(matrices.shape[1])
    regular = finite & (np.linalg.slogdet(np.where(finite[:, None, None], matrices, identity))[0] != 0)
    mask = regular[:, None, None]
    return np.where(mask, np.linalg.inv(np.where(mask, matrices, identity)), np.nan)


class Terms:
    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem = problem
        self.theta = theta
        p = problem.width
        self._phi = theta[:, p:]
        self._linear = (theta[:, None, :p] @ problem.x)[:, 0] + problem.offset
        self._rates: Jet | None = None  # by window, where they come with the spans
        if problem.stretches is None:
            self._span = problem.curve.log_span(problem.start, problem.stop, self._phi, problem.stratum)
        else:
            self._span, self._rates = window_jets(problem.stretches, problem.curve, self._phi)
        self.window_mu = np.exp(self._linear + self._span.value)
        self._window_g = np.empty((len(theta), theta.shape[1], self.window_mu.shape[1]))
        self._window_g[:, :p] = problem.x
        for i, slope in enumerate(self._span.first):
            self._window_g[:, p + i] = slope
        self.mu = self.window_mu
        self.g = self._window_g
        if problem.system is not None:
            self.mu = problem.by_system(self.window_mu)
            self._share = self.window_mu / problem.by_window(self.mu)
            self.g = problem.by_system(self._window_g * self._share[:, None, :])

    @cached_property
    def a_total(self) -> tuple[Array, Array, Array]:
        """The weighted sum of A, with its gradient and Hessian. Interval counts omit their log count!."""
        problem = self.problem
        p = self.problem.width
        if self._rates is not None:
            jet = self._rates
            weight = problem.by_window(problem.weights)
        elif problem.event_age is None:
            jet = self._span
            weight = problem.weighted_count
        else:
            age, weight = problem.pooled_events
            jet = problem.curve.log_rate(age, self._phi, problem.pooled_stratum)
        gradient = np.empty_like(self.theta)
        gradient[:, :p] = apply(problem.x, problem.weighted_count)
        for i, slope in enumerate(jet.first):
            gradient[:, p + i] = dot(slope, weight)
        value = dot(self._linear, problem.weighted_count) + dot(jet.value, weight)
        return value, gradient, self._baseline_block(jet, weight)

    def a_each(self) -> tuple[Array, Array]:
        """Each system's A and its gradient."""
        problem = self.problem
        p = self.problem.width
        if self._rates is not None:
            sums = [problem.by_system(values) for values in (self._rates.value, *self._rates.first)]
        elif problem.event_age is None:
            sums = [
                problem.by_system(values * problem.count) for values in (self._span.value, *self._span.first)
            ]
        else:
            jet = problem.curve.log_rate(problem.event_age, self._phi, problem.event_stratum)
            sums = [problem.sum_events(values) for values in (jet.value, *jet.first)]
        gradient = np.empty_like(self.g)
        gradient[:, :p] = problem.by_system(problem.x * problem.count[:, None, :])
        for i, values in enumerate(sums[1:]):
            gradient[:, p + i] = values
        return problem.by_system(self._linear * problem.count) + sums[0], gradient

    def curvature(self, weight: Array) -> Array:
        """The sum over systems of weight times the Hessian of log mu."""
        problem = self.problem
        if problem.system is None:
            return self._baseline_block(self._span, weight)
        weight = problem.by_window(weight) * self._share
        within = self._window_g - problem.by_window(self.g)
        return self._baseline_block(self._span, weight) + gram(within, weight)

    def conditional(self) -> tuple[Array, Array, Array]:
        """C, with its gradient and Hessian."""
        value, gradient, hessian = self.a_total
        weight = self.problem.weights * self.problem.failures
        return (
            value - dot(np.log(self.mu), weight),
            gradient - apply(self.g, weight),
            hessian - self.curvature(weight),
        )

    def conditional_information(self) -> Array:
        """-C'' as taken in the baseline's own parameters.

        Away from C's maximum a Hessian depends on the parameterisation, and the estimators are
        defined in the shape, not in its log.
        """
        _, gradient, hessian = self.conditional()
        logged = self.problem.width + np.flatnonzero(self.problem.curve.positive)
        hessian[:, logged, logged] -= gradient[:, logged]
        return -hessian

    def _baseline_block(self, jet: Jet, weight: Array) -> Array:
        p = self.problem.width
        k = self.theta.shape[1]
        block = np.zeros((len(self.theta), k, k))
        block[:, p:, p:] = jet.summed(weight)
        return block
