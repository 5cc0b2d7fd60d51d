"""The equations of Slimacek and Lindqvist's (2017) moment estimator, by that paper's numbers.

The problem must hold the kept failures k: a system stopped by a failure leaves that one out.
Covariates are fixed in time, and the first working column is the intercept.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._util.common import Array
from ..likelihood import conditional
from ..newton import maximize
from ..problem import Batch, Problem
from ..solution import Solution
from ..terms import Terms, apply, dot, gram

if TYPE_CHECKING:
    from .moment import Moment


@dataclass(frozen=True, eq=False)
class _Rates(Batch):
    x: Array
    rate: Array  # weighted k / E, or k alone for (25)
    weights: Array


def _minus_log_h(data: _Rates, half: Array) -> tuple[Array, Array, Array]:
    """Minus the log of (16), which is concave, scaled to grow with the fleet as a likelihood does."""
    tilt = np.exp((half[:, None, :] @ data.x)[:, 0])
    parts = []
    for sign, mass in ((-1, data.rate / tilt), (1, data.weights * tilt)):
        total = mass.sum(axis=1)
        mean = apply(data.x, mass) / total[:, None]
        spread = gram(data.x, mass) / total[:, None, None] - mean[:, :, None] * mean[:, None, :]
        parts.append((np.log(total), sign * mean, spread))
    value, gradient, hessian = (-data.x.shape[2] * (a + b) for a, b in zip(*parts))
    return value, gradient, hessian


def _slopes_design(problem: Problem) -> Array:
    return problem.x[:, 1:] if problem.first is None else problem.x[:, 1:, problem.first]


def _reach(bare: Problem, phi: Array) -> Array:
    return np.concatenate([Terms(block, phi).mu for block in bare.blocks()], axis=1)


class Moments:
    """The per-system quantities of an estimate, and the two estimates of the frailty's variance."""

    def __init__(self, problem: Problem, theta: Array, reach: Array | None = None) -> None:
        self.problem = problem
        self.k = problem.failures
        self.x = _slopes_design(problem)
        self.size = problem.weights.sum(axis=1, keepdims=True)
        p = problem.width
        self.reach = _reach(problem.without_design(), theta[:, p:]) if reach is None else reach  # E
        self.risk = np.exp((theta[:, None, 1:p] @ self.x)[:, 0])  # r
        self.level = np.exp(theta[:, :1])  # a
        self.mu = self.level * self.reach * self.risk
        self.raw = self.k / self.mu
        # What Poisson noise adds to the variance of the raw frailties.
        self.noise = self.mean(1 / self.risk) / (self.level * self.reach)
        if problem.stopped.any():
            self.noise = np.where(problem.stopped, self.raw / self.mu, self.noise)

    def mean(self, values: Array) -> Array:
        return dot(self.problem.weights, values)[:, None] / self.size

    def along(self, g: Array, values: Array) -> Array:
        """The sum of `values` times the gradient of log mu, where `g` is that of log E."""
        return np.column_stack([values.sum(axis=1), apply(self.x, values), apply(g, values)])

    def variance(self, method: str) -> Array:
        """(24), from the frailties, or (20), from the counts."""
        if method == "frailties":
            return (
                self.mean((self.raw - self.mean(self.raw)) ** 2) * self.size / (self.size - 1)
                - self.mean(self.noise)
            )[:, 0]
        ratio = self.mean(self.k * (self.k - 1)) / self.mean(self.k) ** 2
        for values in (self.reach, self.risk):
            ratio = ratio * self.mean(values) ** 2 / self.mean(values**2)
        return ratio[:, 0] - 1

    def variance_influence(self, method: str, g: Array) -> tuple[Array, Array]:
        """Each system's direct effect on the variance estimate, and its gradient in the parameters."""
        p = self.problem.width
        size = self.size
        if method == "frailties":
            timed = ~self.problem.stopped
            deviation = self.raw - self.mean(self.raw)
            spread = deviation * size / (size - 1)
            share = 1 / (self.risk * self.mean(1 / self.risk))
            pooled = self.mean(self.noise * timed)
            direct = spread * deviation - self.noise - pooled * share
            gradient = self.along(g, self.noise * np.where(timed, 1, 2) - 2 * spread * self.raw) / size
            gradient[:, 1:p] += apply(self.x, pooled * share - self.noise * timed) / size
        else:
            pairs = self.k * (self.k - 1)
            scale = self.variance("counts")[:, None] + 1
            direct = np.nan_to_num(pairs / self.mean(pairs)) - 2 * self.k / self.mean(self.k)
            gradient = np.zeros((len(g), p + g.shape[1]))
            for values, slope, columns in ((self.reach, g, slice(p, None)), (self.risk, self.x, slice(1, p))):
                linear = values / self.mean(values)
                square = values**2 / self.mean(values**2)
                direct = direct + 2 * linear - square
                gradient[:, columns] = 2 * apply(slope, linear - square) / size
            direct = direct * scale
            gradient = gradient * scale
        return (direct - self.mean(direct)) / size, gradient


def solve(problem: Problem, start: Solution | None, options: Moment) -> Solution:
    """`theta` is NaN where step 1, the baseline's parameters, has no answer."""
    p = problem.width
    bare = problem.without_design()
    x = _slopes_design(problem)
    baseline = conditional.solve(
        bare, None if start is None else start.theta[:, p:], bias_correction=options.bias_correction
    )
    answered = baseline.converged & (problem.weighted_count.sum(axis=1) >= 2)
    reach = _reach(bare, baseline.point)
    weights = problem.weights
    count = problem.weights * problem.failures
    rates = _Rates(x, count / reach if options.slopes == "rates" else count, weights)
    half = np.zeros((len(reach), p - 1)) if start is None else start.theta[:, 1:p] / 2
    slopes = maximize(_minus_log_h, rates, half, maxiter=options.maxiter)
    beta = 2 * slopes.point
    size = weights.sum(axis=1)
    risk = np.exp((beta[:, None, :] @ x)[:, 0])
    if options.intercept == "rates":
        level = dot(count / reach, 1 / risk) / size  # (17)
    else:
        level = count.sum(axis=1) * size / (dot(weights, reach) * dot(weights, risk))  # (9)
    theta = np.column_stack([np.log(level), beta, baseline.point])
    theta[~answered] = np.nan
    raw_variance = Moments(problem, theta, reach).variance(options.variance)
    converged = answered & slopes.converged & np.isfinite(raw_variance)
    return Solution(theta, raw_variance[:, None], converged, baseline.iterations + slopes.iterations)


def h_function(problem: Problem, phi: Array, x: Array, points: Array, time_free: bool) -> Array:
    """The sample version of (12), or of (25), at each row of `points`. `x` has one row a system."""
    k = problem.failures[0]
    reach = np.ones_like(k) if time_free else _reach(problem.without_design(), phi)[0]
    centred = x - x.mean(axis=0)
    values = []
    for block in np.array_split(points, 1 + points.shape[0] * len(k) // 2**20):
        tilt = np.exp(block @ centred.T)
        values.append((k / reach / tilt).mean(axis=1) * tilt.mean(axis=1) * reach.mean() / k.mean() - 1)
    return np.concatenate(values)
