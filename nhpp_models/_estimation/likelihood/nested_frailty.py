"""Maximum likelihood with a second frailty that the systems of a cluster share.

l = sum(A) + the sum over clusters of log E[exp(sum(n log w + m(n, w mu)))]. Its derivatives are those of
the model without clusters, averaged over each cluster's w, plus the covariance of the scores over w.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._util.common import Array
from ...frailties._marginal import Marginal, Stencil
from ...frailties._peaks import average
from .. import variance
from ..problem import Problem
from ..solution import Solution
from ..terms import Terms, invert
from .cluster_frailties import ClusterFrailties
from .cluster_integral import ClusterIntegral
from .maximum_likelihood import Derivatives, Likelihood, bordered, with_variance

if TYPE_CHECKING:
    from ..fit import Fit


def _by_cluster(problem: Problem, values: Array) -> Array:
    assert problem.cluster is not None
    sums = [np.bincount(problem.cluster, row) for row in values.reshape(-1, values.shape[-1])]
    return np.reshape(sums, (*values.shape[:-1], -1))


@dataclass(frozen=True, eq=False)
class _Averages:
    """One fit's terms with w integrated out."""

    marginal: Marginal  # by system, with no kernel
    value: Array  # by cluster, as is the score in tau
    score: Array
    hessian: Array  # what the spread of w adds


@dataclass(frozen=True, kw_only=True, eq=False)
class Nested(Likelihood, stored_as="Nested"):
    """A bootstrap's weights must be equal within each cluster."""

    @property
    def name(self) -> str:
        return f"{self.frailty._name}, clusters"

    @property
    def variances(self) -> tuple[str, ...]:
        return ("frailty_var", "cluster_var")

    @property
    def _single(self) -> Likelihood:
        return Likelihood(frailty=self.frailty, maxiter=self.maxiter)

    def frailties(self, fit: Fit) -> ClusterFrailties:
        assert fit.fleet.cluster is not None
        _, tau = fit.params[fit.layout.frailty].tolist()
        return ClusterFrailties(fit.law, fit.variance, fit.fleet.failures, fit.mu, fit.fleet.cluster, tau)

    def objective(self, problem: Problem, point: Array) -> Derivatives:
        rows = (self._one_fit(problem.take(np.array([i])), point[i], False) for i in range(len(point)))
        value, gradient, hessian = map(np.concatenate, zip(*rows))
        return value, gradient, hessian

    def each_unit(self, problem: Problem, point: Array) -> tuple[Array, Array]:
        value, gradient = self._one_fit(problem, point[0], True)
        return value, gradient

    def _one_fit(self, problem: Problem, point: Array, by_cluster: bool) -> tuple[Array, ...]:
        """The objective, or each cluster's value and gradient."""
        terms = Terms(problem, point[None, :-2])
        v = point[-2]
        tau = point[-1]
        damping = 1 + v * terms.mu
        information = _by_cluster(problem, terms.mu / damping)
        if not tau * np.sqrt(np.mean(information**2)) < 2e-3:
            return self._at_tau(terms, v, tau, by_cluster)
        # Near 0, the scores in tau are huge and cancel.
        count = max(information.max(), _by_cluster(problem, problem.failures / damping).max())
        stencil = Stencil(np.array(tau), count)
        value, gradient, *rest = zip(
            *(self._at_tau(terms, v, float(at), by_cluster) for at in stencil.points)
        )
        derivatives = [stencil.at(np.array(at_points)) for at_points in (value, gradient, *rest)]
        derivatives[1][:, -1] = stencil.at(np.array(value), 1)
        if not by_cluster:
            cross = stencil.at(np.array(gradient), 1)[:, :-1]
            derivatives[2] = bordered(derivatives[2][:, :-1, :-1], cross, stencil.at(np.array(value), 2))
        return tuple(derivatives)

    def _at_tau(self, terms: Terms, v: float, tau: float, by_cluster: bool) -> tuple[Array, ...]:
        problem = terms.problem
        averages = self._averages(terms, v, tau)
        if by_cluster:
            value, gradient = (
                _by_cluster(problem, by_system) for by_system in self._each_system(terms, averages.marginal)
            )
            return value + averages.value, np.concatenate([gradient, averages.score[None, None]], axis=1)
        weights = _cluster_weights(problem)
        zero = np.zeros(1)
        value, gradient, hessian = with_variance(terms, averages.marginal)
        gradient = np.column_stack([gradient, [weights @ averages.score]])
        return value + weights @ averages.value, gradient, bordered(hessian, zero, zero) + averages.hessian

    def _averages(self, terms: Terms, v: float, tau: float) -> _Averages:
        problem = terms.problem
        size = terms.theta.shape[1] + 2
        assert problem.cluster is not None
        sizes = np.bincount(problem.cluster)
        weights = _cluster_weights(problem)
        value = np.zeros(len(sizes))
        score = np.zeros(len(sizes))
        hessian = np.zeros((size, size))
        if tau == 0:
            marginal = self.frailty._marginal(problem.failures, terms.mu, np.full((1, 1), v))
            return _Averages(marginal, value, score, hessian)
        order = np.argsort(problem.cluster, kind="stable")
        integral = ClusterIntegral(
            self.frailty, v, tau, problem.failures[0, order], terms.mu[0, order], sizes
        )
        means = np.empty((6, 1, len(order)))
        for clusters in integral.batches(512):
            nodes = integral.nodes(clusters)
            systems = order[nodes.systems]
            at = nodes.marginal
            shares = nodes.by_system(nodes.shares)
            constant, first, second = at.in_variance
            means[0, 0, systems] = constant[0]
            means[1:, 0, systems] = [
                average(shares, at_nodes)
                for at_nodes in (first, second, at.posterior_mu, at.curvature, at.cross)
            ]
            in_tau, second_in_tau = integral.prior_scores(nodes.u)
            in_theta = [-nodes.by_cluster(at.posterior_mu * slope) for slope in terms.g[0][:, systems]]
            scores = np.array([*in_theta, nodes.by_cluster(first), in_tau])
            centres = (scores * nodes.shares).sum(axis=1)
            scores = (scores - centres[:, None]).reshape(size, -1)
            hessian += (scores * (nodes.shares * weights[clusters]).ravel()) @ scores.T
            hessian[-1, -1] += weights[clusters] @ average(nodes.shares, second_in_tau)
            value[clusters] = nodes.value
            score[clusters] = centres[-1]
        constant, first, second, posterior_mu, curvature, cross = means
        marginal = Marginal(
            np.zeros_like(posterior_mu), posterior_mu, curvature, cross, (constant, first, second)
        )
        return _Averages(marginal, value, score, hessian)

    def _units(self, problem: Problem) -> Array:
        assert problem.cluster is not None
        unit = self._single._units(problem)[0]
        return np.array([unit, max(unit, 0.1) / np.bincount(problem.cluster).mean()])

    def first_point(self, problem: Problem) -> Array:
        """The fit without clusters, with its variance shared out by the moments of the clusters'
        residuals."""
        single = self._single.solve(problem)
        v = single.variances
        mu = Terms(problem, single.theta).mu
        residual = _by_cluster(problem, (problem.failures - mu) / (1 + v * mu))
        information = _by_cluster(problem, mu / (1 + v * mu))
        excess = np.sum((residual**2 - information) / (1 + v * information) ** 2, axis=1, keepdims=True)
        tau = excess / np.sum((information / (1 + v * information)) ** 2, axis=1, keepdims=True)
        tau = np.clip(tau, 0, 0.9 * v)
        return np.hstack([single.theta, (v - tau) / (1 + tau), tau])

    def _information_at_zero(self, problem: Problem, solution: Solution) -> Array:
        mu = Terms(problem, solution.theta).mu
        shared = _by_cluster(problem, mu / (1 + solution.variances[:, :1] * mu))
        return np.column_stack([(mu**2).sum(axis=1), (shared**2).sum(axis=1)]) / 2

    def _leverage(self, problem: Problem, solution: Solution) -> Array:
        """The largest share that a cluster has of the information on any one contrast."""
        terms = Terms(problem, solution.theta)
        v, tau = solution.variances[0]
        g = terms.g[0]
        weight = terms.mu[0] / (1 + v * terms.mu[0])
        total = _by_cluster(problem, g * weight)
        information = np.array([_by_cluster(problem, g * slope * weight) for slope in g])
        information -= total[:, None] * total * tau / (1 + tau * _by_cluster(problem, weight))
        cov = invert(information.sum(axis=2) - terms.conditional()[2])
        return np.linalg.eigvals(cov @ np.moveaxis(information, 2, 0)).real.max(axis=1)[None]

    def variance_offsets(self, fit: Fit) -> Array:
        information = _by_cluster(fit.problem, fit.mu / (1 + fit.variance * fit.mu))
        _, tau = fit.solution.variances.T
        return np.append(self._single.variance_offsets(fit), variance.scale(information[None], tau, False)[1])


def _cluster_weights(problem: Problem) -> Array:
    assert problem.cluster is not None
    return _by_cluster(problem, problem.weights[0]) / np.bincount(problem.cluster)
