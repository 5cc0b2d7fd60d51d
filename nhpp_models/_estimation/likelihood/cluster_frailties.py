"""What a fit's records show of the clusters' frailties, and of the systems' own beside them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._util.common import Array, check_alpha
from ...frailties._peaks import average
from ...frailties._posterior import GammaPosterior, Posterior
from ..newton import find_roots
from ..system_frailties import SystemFrailties
from .cluster_integral import ClusterIntegral


@dataclass(frozen=True, eq=False)
class ClusterFrailties(SystemFrailties):
    cluster: Array
    tau: float

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.cluster, kind="stable")

    @cached_property
    def _integral(self) -> ClusterIntegral:
        n = self.n[self._order]
        mu = self.mu[self._order]
        return ClusterIntegral(self.law, self.variance, self.tau, n, mu, np.bincount(self.cluster))

    @cached_property
    def _moments(self) -> tuple[GammaPosterior, Array, Array]:
        """The clusters' means and spreads, and the means of each system's own frailty and of the product."""
        clusters = int(self.cluster.max()) + 1
        mean = np.ones(clusters)
        spread = np.zeros(clusters)
        system_mean, both = np.empty((2, len(self.n)))
        if self.tau == 0:
            system_mean = SystemFrailties(self.law, self.variance, self.n, self.mu).mean
            return GammaPosterior(mean, spread), system_mean, system_mean
        for clusters_in_batch in self._integral.batches(512):
            nodes = self._integral.nodes(clusters_in_batch)
            w = np.exp(nodes.u)
            systems = self._order[nodes.systems]
            shares = nodes.by_system(nodes.shares)
            mean[clusters_in_batch] = average(nodes.shares, w)
            spread[clusters_in_batch] = average(nodes.shares, (w / mean[clusters_in_batch] - 1) ** 2)
            both[systems] = average(shares, nodes.marginal.posterior_mu) / self.mu[systems]
            system_mean[systems] = average(shares, self._system_means(systems, nodes.by_system(w)))
        return GammaPosterior(mean, spread), system_mean if self.variance else np.ones(len(system_mean)), both

    def _system_means(self, systems: Array, w: Array) -> Array:
        mu = np.maximum(w * self.mu[systems], 1e-100)
        return self.law._marginal(self.n[None, systems], mu, np.full((1, 1), self.variance)).posterior_mu / mu

    @property
    def cluster_mean(self) -> Array:
        return self._moments[0].mean

    @cached_property
    def mean(self) -> Array:
        return self._moments[1]

    @property
    def combined(self) -> Array:
        return self._moments[2]

    def inherited(self, new: int, cluster: Array | None) -> Array:
        assert cluster is not None
        return np.append(self.cluster_mean, 1.0)[np.minimum(cluster[len(self.n) :], len(self.cluster_mean))]

    def cluster_interval(self, alpha: float) -> Array:
        check_alpha(alpha)
        bounds = np.ones((len(self.cluster_mean), 2))
        for batch in self._integral.batches(512) if self.tau else ():
            nodes = self._integral.nodes(batch)
            for side, level in enumerate((alpha / 2, 1 - alpha / 2)):
                low, high = nodes.t[0], nodes.t[-1]
                for _ in range(30):
                    # Sinc functions through the nodes give the density between them.
                    middle = (low + high) / 2
                    sines = special.sici(np.pi * (middle - nodes.t) / (nodes.t[1] - nodes.t[0]))[0]
                    below = 0.5 + average(nodes.shares, sines) / np.pi < level
                    low, high = np.where(below, middle, low), np.where(below, high, middle)
                bounds[batch, side] = np.exp(self._integral.log_w(middle, batch))
        return bounds

    def mu_given_cluster(self, systems: slice | Array) -> Array:
        return self.mu[systems] * self.cluster_mean[self.cluster[systems]]

    def posteriors(self) -> Iterable[tuple[Array | slice, Posterior]]:
        if not (self.tau and self.variance):
            yield from super().posteriors()
            return
        for batch in self._integral.batches(128):
            # A system with many failures needs close nodes, since each w then all but fixes its frailty.
            most = np.maximum.reduceat(self._integral.n, self._integral.first)[batch].max()
            nodes = self._integral.nodes(batch, closest=(most + 1 / self.variance) ** -0.5)
            w = nodes.by_system(np.exp(nodes.u))
            shares = nodes.by_system(nodes.shares)
            for some in np.array_split(np.arange(w.shape[1]), 1 + w.size // 8192):
                systems = self._order[nodes.systems][some]
                n = np.tile(self.n[systems], len(w))
                mu = (w[:, some] * self.mu[systems]).ravel()
                yield systems, _Mixture(self.law._posterior(n, mu, self.variance), shares[:, some])

    def cluster_draws(
        self, mu: Iterable[tuple[slice, Array]], variances: Array, rng: np.random.Generator
    ) -> Array:
        """Each w is drawn as gamma. Its exact mean and spread at the estimate move with the variances as
        those of (1 + tau sum(n/d)) / (1 + tau sum(mu/d)) do, with d = 1 + v w mu.

        Its log also takes up a share of any change in that of sum(mu/d): nearly all of it, where the
        cluster's own failures have settled its rate.
        """
        exact = self._moments[0]
        variances = np.vstack([variances, [self.variance, self.tau]])
        failures, expected, drawn = np.zeros((3, len(exact.mean), len(variances)))
        for systems, drawn_mu in mu:
            fitted_mu = self.mu[systems]
            cluster = self.cluster[systems]
            damping = 1 + variances[:, :1] * exact.mean[cluster] * fitted_mu
            np.add.at(failures, cluster, (self.n[systems] / damping).T)
            np.add.at(expected, cluster, (fitted_mu / damping).T)
            np.add.at(drawn, cluster, (np.vstack([drawn_mu, fitted_mu]) / damping).T)
        change = np.nan_to_num(np.log(np.maximum(drawn, 1e-300) / expected)).T
        # With few clusters, a level far from all of them is drawn only if clusters may differ by as much.
        shift = change.mean(axis=1, keepdims=True) ** 2
        tau = variances[:, 1:] + np.maximum(shift - np.quantile(shift, 0.68), 0)
        near = GammaPosterior.of(failures.T, expected.T, tau)
        taken_up = 1 - 1 / (1 + tau * expected.T)
        mean = (near.mean * np.exp(-taken_up * change))[:-1] * exact.mean / near.mean[-1]
        spread = np.maximum(near.spread[:-1], 1e-12)
        if self.tau:
            spread = spread * exact.spread / near.spread[-1]
        factor = rng.gamma(1 / spread, spread)
        return mean * factor / factor.mean(axis=0)


class _Mixture(Posterior):
    """Each system's posterior, averaged over the nodes of its cluster's frailty."""

    def __init__(self, given: Posterior, shares: Array) -> None:
        self._given = given
        self._shares = shares
        means = given.mean.reshape(shares.shape)
        self.mean = average(shares, means)
        self.spread = average(shares, means**2 * (1 + given.spread.reshape(shares.shape))) / self.mean**2 - 1

    def cdf(self, z: Array) -> Array:
        at_nodes = self._given.cdf(np.tile(z, (len(self._shares), 1))).reshape(*self._shares.shape, -1)
        return (self._shares[:, :, None] * at_nodes).sum(axis=0)

    def quantile(self, levels: Array) -> Array:
        z = GammaPosterior(self.mean, np.maximum(self.spread, 1e-15)).quantile(levels)

        def residual(rows: Array, at: Array) -> Array:
            z.flat[rows] = at
            return (levels - self.cdf(z)).flat[rows]

        with np.errstate(all="ignore"):
            find_roots(
                residual, np.resize(levels, z.size), z.flatten(), np.full(z.size, np.inf), tolerance=1e-6
            )
        return z
