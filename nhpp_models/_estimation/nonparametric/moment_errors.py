"""The moment estimator's covariance and influence: the delta method of the 2017 paper's appendices."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._util.common import Array
from ..problem import Problem, pieces
from ..solution import Linearisation, Solution, join_variance
from ..terms import Terms, apply, dot, gram, invert
from .moment_equations import Moments

if TYPE_CHECKING:
    from .moment import Moment


def _baseline_terms(bare: Problem, phi: Array) -> tuple[Array, Array, Array, Array]:
    """Each system's E, gradient of log E and score of C; and the covariance of `phi`."""
    parts = []
    for block in bare.blocks():
        terms = Terms(block, phi)
        score = terms.a_each()[1] - terms.g * block.failures[:, None, :]
        parts.append((terms.mu, terms.g, score, terms.conditional_information()))
    *by_system, information = zip(*parts)
    reach, g, score = (np.concatenate(blocks, axis=-1) for blocks in by_system)
    return reach, g, score, invert(np.sum(information, axis=0))


def linearise(problem: Problem, solution: Solution, options: Moment) -> Linearisation:
    chain = Chain(problem, solution.theta, options)
    variance = options.variance
    moments = chain.moments
    mu = chain.moments.mu
    cov, leverage = chain.at_expected_counts(solution.variance)
    influence = chain.at_observed_counts(variance)
    # (20) weighs systems by mu**2, (24) weighs all alike.
    least = 2 / dot(mu, mu) if variance == "counts" else 2 * dot(1 / mu, 1 / mu) / moments.size[:, 0] ** 2
    return Linearisation(join_variance(cov, influence, least), influence, leverage)


class Chain:
    """How the data move the estimates: the baseline first, then the slopes, then the level.

    At the minimum of h, sum(root (x - centre) (raw / mean raw - 1)) = 0, with root = sqrt(r). For (25),
    raw is multiplied by `follow_up`.
    """

    def __init__(self, problem: Problem, theta: Array, options: Moment) -> None:
        phi = theta[:, problem.width :]
        reach, self.g, self.timing, self.baseline_cov = _baseline_terms(problem.without_design(), phi)
        self.timing -= self.timing.mean(axis=2, keepdims=True)
        self.moments = moments = Moments(problem, theta, reach)
        self.root = np.sqrt(moments.risk)
        self.root /= self.root.sum(axis=1, keepdims=True)
        self.centred = moments.x - apply(moments.x, self.root)[:, :, None]
        self.spread = gram(self.centred, self.root)
        self.time_free = options.slopes == "counts"
        self.mean_count = options.intercept == "counts"

    @cached_property
    def follow_up(self) -> Array:
        return self.moments.reach / self.moments.mean(self.moments.reach)

    @cached_property
    def relative_risk(self) -> Array:
        return self.moments.risk / self.moments.mean(self.moments.risk)

    @cached_property
    def _slopes(self) -> Array:
        """Their response to each raw frailty in (16)."""
        return invert(self.spread) @ self.centred * self.root[:, None, :]

    def _with_level(self, direct: Array | float, slopes: Array) -> Array:
        """Responses of all coefficients, from the slopes' and from the level's at fixed slopes."""
        x = self.moments.x
        size = self.moments.size[:, :, None]
        centre = apply(x, self.relative_risk) / x.shape[2] if self.mean_count else x.mean(axis=2)
        direct = direct[:, None, :] if isinstance(direct, np.ndarray) else direct
        return np.concatenate([direct / size - centre[:, None, :] @ slopes, slopes], axis=1)

    def response_to_follow_up(self) -> Array:
        """(25) and (9) err by as much as follow-up happens to go with the covariates."""
        return self._with_level((self.relative_risk - 1) * self.mean_count, self._slopes * self.time_free)

    def at_expected_counts(self, variance: Array) -> tuple[Array, Array]:
        """The covariance of Appendices A and B, and each system's leverage."""
        moments = self.moments
        g = self.g
        slopes = self._slopes
        p = moments.problem.width
        level = self.follow_up if self.mean_count else 1.0
        response = through_reach = self._with_level(level, 0 * slopes if self.time_free else slopes)
        if self.time_free or self.mean_count:
            response = self._with_level(
                level * self.relative_risk if self.mean_count else 1.0,
                slopes * self.follow_up[:, None, :] if self.time_free else slopes,
            )
        identity = np.broadcast_to(np.eye(g.shape[1]), self.baseline_cov.shape)
        through = np.concatenate([-(through_reach @ g.transpose(0, 2, 1)), identity], axis=1)
        cov = through @ self.baseline_cov @ through.transpose(0, 2, 1)
        cov[:, :p, :p] += gram(response, 1 / moments.mu + variance[:, None])
        if self.time_free or self.mean_count:
            cov[:, :p, :p] += gram(self.response_to_follow_up(), self.follow_up.var(axis=1, keepdims=True))
        return cov, self.root + np.einsum("fks,fks->fs", slopes, self.centred)

    def _level_terms(self) -> tuple[Array, Array]:
        """Each system's term in the equation for the level, and minus the gradient of their sum."""
        moments = self.moments
        if not self.mean_count:
            return moments.raw - 1, moments.along(self.g, moments.raw)[:, 1:]
        terms = moments.k / moments.mean(moments.k) - self.follow_up - self.relative_risk + 1
        return terms, np.hstack([apply(moments.x, self.relative_risk), apply(self.g, self.follow_up)])

    def at_observed_counts(self, method: str) -> Array:
        """Each system's influence on the parameters and, last, on the frailty variance.

        It is a small matrix, `chain`, times the system's terms in the estimating equations.
        """
        moments = self.moments
        centred = self.centred
        root = self.root
        p = moments.problem.width
        raw = moments.raw * self.follow_up if self.time_free else moments.raw
        direct, gradient = moments.variance_influence(method, self.g)
        level, level_gradient = self._level_terms()
        tilted = root * raw / dot(root, raw)[:, None]
        size = gradient.shape[1] + 1
        chain = np.tile(np.eye(size), (len(raw), 1, 1))
        chain[:, p:-1, p:-1] = self.baseline_cov
        if not self.time_free:
            chain[:, 1:p] -= centred @ (self.g * tilted[:, None, :]).transpose(0, 2, 1) @ chain[:, p:-1]
        chain[:, 1:p] = invert((self.spread + gram(centred, tilted)) / 2) @ chain[:, 1:p]
        chain[:, :1] = (chain[:, :1] - level_gradient[:, None, :] @ chain[:, 1:-1]) / moments.size[:, :, None]
        chain[:, -1:] += gradient[:, None, :] @ chain[:, :-1]

        influence = np.empty((len(raw), size, raw.shape[1]))
        for piece in pieces(raw.shape[1]):
            systems = np.s_[..., piece]
            slope_scores = centred[systems] * (tilted[systems] - root[systems])[:, None, :]
            terms = [
                level[systems][:, None, :],
                slope_scores,
                self.timing[systems],
                direct[systems][:, None, :],
            ]
            influence[systems] = chain @ np.concatenate(terms, axis=1)
        return influence
