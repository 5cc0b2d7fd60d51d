"""The equations of Slimacek and Lindqvist's (2017) moment estimator, by that paper's numbers.

The problem must hold the kept failures k: a system stopped by a failure leaves that one out.
Covariates are fixed in time, and the first working column is the intercept.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from . import conditional
from .newton import maximize
from .problem import Batch, Problem, pieces
from .solution import Linearisation, Solution, join_variance
from .terms import Terms, apply, dot, gram, invert


@dataclass(frozen=True, eq=False)
class _Rates(Batch):
    x: Array
    rate: Array  # weighted k / E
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


def _bare(problem: Problem) -> Problem:
    return problem.with_design(problem.x[:, :0])


def _reach(bare: Problem, phi: Array) -> Array:
    return np.concatenate([Terms(block, phi).mu for block in bare.blocks()], axis=1)


def _baseline_terms(bare: Problem, phi: Array) -> tuple[Array, Array, Array, Array]:
    """Each system's E, gradient of log E and score of C; and the covariance of `phi`."""
    parts = []
    for block in bare.blocks():
        terms = Terms(block, phi)
        score = terms.a_each()[1] - terms.g * block.failures[:, None, :]
        parts.append((terms.mu, terms.g, score, terms.conditional_information()))
    *each, information = zip(*parts)
    reach, g, score = (np.concatenate(part, axis=-1) for part in each)
    return reach, g, score, invert(np.sum(information, axis=0))


class Moments:
    """The per-system quantities of an estimate, and the two estimates of the frailty's variance."""

    def __init__(self, problem: Problem, theta: Array, reach: Array | None = None) -> None:
        self.problem, self.k, self.x = problem, problem.failures, _slopes_design(problem)
        self.size = problem.weights.sum(axis=1, keepdims=True)
        p = problem.width
        self.reach = _reach(_bare(problem), theta[:, p:]) if reach is None else reach  # E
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
            return (self.mean((self.raw - 1) ** 2) * self.size / (self.size - 1) - self.mean(self.noise))[
                :, 0
            ]
        ratio = self.mean(self.k * (self.k - 1)) / self.mean(self.k) ** 2
        for values in (self.reach, self.risk):
            ratio = ratio * self.mean(values) ** 2 / self.mean(values**2)
        return ratio[:, 0] - 1

    def variance_influence(self, method: str, g: Array) -> tuple[Array, Array]:
        """Each system's direct effect on the variance estimate, and its gradient in the parameters."""
        p, size = self.problem.width, self.size
        if method == "frailties":
            timed, spread = ~self.problem.stopped, (self.raw - 1) * size / (size - 1)
            share = 1 / (self.risk * self.mean(1 / self.risk))
            pooled = self.mean(self.noise * timed)
            direct = spread * (self.raw - 1) - self.noise - pooled * share
            gradient = self.along(g, self.noise * np.where(timed, 1, 2) - 2 * spread * self.raw) / size
            gradient[:, 1:p] += apply(self.x, pooled * share - self.noise * timed) / size
        else:
            pairs = self.k * (self.k - 1)
            scale = self.variance("counts")[:, None] + 1
            direct = np.nan_to_num(pairs / self.mean(pairs)) - 2 * self.k / self.mean(self.k)
            gradient = np.zeros((len(g), p + g.shape[1]))
            for values, slope, columns in ((self.reach, g, slice(p, None)), (self.risk, self.x, slice(1, p))):
                linear, square = values / self.mean(values), values**2 / self.mean(values**2)
                direct = direct + 2 * linear - square
                gradient[:, columns] = 2 * apply(slope, linear - square) / size
            direct, gradient = direct * scale, gradient * scale
        return (direct - self.mean(direct)) / size, gradient


def solve(
    problem: Problem,
    start: Solution | None,
    maxiter: int,
    *,
    variance: str,
    bias_correction: bool,
) -> Solution:
    """`theta` is NaN where step 1, the baseline's parameters, has no answer."""
    p, bare, x = problem.width, _bare(problem), _slopes_design(problem)
    baseline = conditional.solve(
        bare, None if start is None else start.theta[:, p:], bias_correction=bias_correction
    )
    answered = baseline.converged & (problem.weighted_count.sum(axis=1) >= 2)
    reach = _reach(bare, baseline.point)
    rate = problem.weights * problem.failures / reach
    half = np.zeros((len(rate), p - 1)) if start is None else start.theta[:, 1:p] / 2
    slopes = maximize(_minus_log_h, _Rates(x, rate, problem.weights), half, maxiter=maxiter)
    beta = 2 * slopes.point
    level = dot(rate, np.exp(-(beta[:, None, :] @ x)[:, 0])) / problem.weights.sum(axis=1)  # (17)
    theta = np.column_stack([np.log(level), beta, baseline.point])
    theta[~answered] = np.nan
    raw_variance = Moments(problem, theta, reach).variance(variance)
    converged = answered & slopes.converged & np.isfinite(raw_variance)
    return Solution(theta, raw_variance[:, None], converged, baseline.iterations + slopes.iterations)


def linearise(problem: Problem, solution: Solution, *, variance: str) -> Linearisation:
    chain = _Chain(problem, solution.theta)
    moments, mu = chain.moments, chain.moments.mu
    cov, leverage = chain.at_expected_counts(solution.variance)
    influence = chain.at_observed_counts(variance)
    # (20) weighs systems by mu**2, (24) weighs all alike.
    least = 2 / dot(mu, mu) if variance == "counts" else 2 * dot(1 / mu, 1 / mu) / moments.size[:, 0] ** 2
    return Linearisation(join_variance(cov, influence, least), influence, leverage)


class _Chain:
    """How the data move the estimates: the baseline first, then the slopes, then the level.

    At the minimum of h, sum(root (x - centre) (raw / mean raw - 1)) = 0, with root = sqrt(r).
    """

    def __init__(self, problem: Problem, theta: Array) -> None:
        phi = theta[:, problem.width :]
        reach, self.g, self.timing, self.baseline_cov = _baseline_terms(_bare(problem), phi)
        self.timing -= self.timing.mean(axis=2, keepdims=True)
        self.moments = moments = Moments(problem, theta, reach)
        self.root = np.sqrt(moments.risk)
        self.root /= self.root.sum(axis=1, keepdims=True)
        self.centred = moments.x - apply(moments.x, self.root)[:, :, None]
        self.spread = gram(self.centred, self.root)

    def at_expected_counts(self, variance: Array) -> tuple[Array, Array]:
        """The covariance of Appendices A and B, and each system's leverage."""
        moments, g, centred = self.moments, self.g, self.centred
        p = moments.problem.width
        response = np.empty((len(g), p, g.shape[2]))  # of the coefficients to each raw frailty
        slopes = np.matmul(invert(self.spread), centred, out=response[:, 1:])
        slopes *= self.root[:, None, :]
        response[:, :1] = 1 / moments.size[:, :, None] - moments.x.mean(axis=2)[:, None, :] @ slopes
        identity = np.broadcast_to(np.eye(g.shape[1]), self.baseline_cov.shape)
        through = np.concatenate([-(response @ g.transpose(0, 2, 1)), identity], axis=1)
        cov = through @ self.baseline_cov @ through.transpose(0, 2, 1)
        cov[:, :p, :p] += gram(response, 1 / moments.mu + variance[:, None])
        return cov, self.root + np.einsum("fks,fks->fs", slopes, centred)

    def at_observed_counts(self, method: str) -> Array:
        """Each system's influence on the parameters and, last, on the frailty variance.

        It is a small matrix, `chain`, times the system's terms in the estimating equations.
        """
        moments, centred, root = self.moments, self.centred, self.root
        p, raw = moments.problem.width, moments.raw
        direct, gradient = moments.variance_influence(method, self.g)
        tilted = root * raw / dot(root, raw)[:, None]
        size = gradient.shape[1] + 1
        chain = np.tile(np.eye(size), (len(raw), 1, 1))
        chain[:, p:-1, p:-1] = self.baseline_cov
        chain[:, 1:p] -= centred @ (self.g * tilted[:, None, :]).transpose(0, 2, 1) @ chain[:, p:-1]
        chain[:, 1:p] = invert((self.spread + gram(centred, tilted)) / 2) @ chain[:, 1:p]
        on_level = moments.along(self.g, raw)[:, None, 1:] @ chain[:, 1:-1]
        chain[:, :1] = (chain[:, :1] - on_level) / moments.size[:, :, None]
        chain[:, -1:] += gradient[:, None, :] @ chain[:, :-1]

        influence = np.empty((len(raw), size, raw.shape[1]))
        for piece in pieces(raw.shape[1]):
            part = np.s_[..., piece]
            pull = centred[part] * (tilted[part] - root[part])[:, None, :]
            terms = [raw[part][:, None, :] - 1, pull, self.timing[part], direct[part][:, None, :]]
            influence[part] = chain @ np.concatenate(terms, axis=1)
        return influence


def h_function(problem: Problem, phi: Array, x: Array, points: Array) -> Array:
    """The sample version of (12) at each row of `points`, for covariates `x` that have one row a system."""
    reach, k = _reach(_bare(problem), phi)[0], problem.failures[0]
    centred, values = x - x.mean(axis=0), []
    for block in np.array_split(points, 1 + points.shape[0] * len(k) // 2**20):
        tilt = np.exp(block @ centred.T)
        values.append((k / reach / tilt).mean(axis=1) * tilt.mean(axis=1) * reach.mean() / k.mean() - 1)
    return np.concatenate(values)
