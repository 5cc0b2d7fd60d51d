"""The integral over the gamma frailty w, of variance tau, that the systems of a cluster share.

Each cluster's integrand, exp(sum(n log w + m(n, w mu))) times the density, is log-concave in log w. It is
summed by the trapezoid rule in t, where log w = t - exp(knee - t) draws in the long left tail.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._util.common import Array
from ...frailties import Frailty
from ...frailties._marginal import Marginal
from ...frailties._peaks import Triple, extent, weigh


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nodes by clusters, for some of the clusters; `marginal` is by nodes and their systems."""

    systems: slice
    sizes: Array
    t: Array
    u: Array  # log w
    value: Array  # the log of each integral
    shares: Array
    marginal: Marginal

    def by_cluster(self, values: Array) -> Array:
        return np.add.reduceat(values, self.sizes.cumsum() - self.sizes, axis=-1)

    def by_system(self, values: Array) -> Array:
        return np.repeat(values, self.sizes, axis=-1)


@dataclass(frozen=True, eq=False)
class ClusterIntegral:
    """The systems are sorted by cluster, and tau is above 0."""

    law: Frailty
    variance: float
    tau: float
    n: Array
    mu: Array
    sizes: Array

    @cached_property
    def first(self) -> Array:
        return self.sizes.cumsum() - self.sizes

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.first)

    @cached_property
    def _failures(self) -> Array:
        return self._sum(self.n)

    @cached_property
    def _knee(self) -> Array:
        """Below this the integrand is nearly a power of w."""
        return -1 - np.log(1 / self.tau + (1 + self.variance) * self._sum(self.mu))

    def log_w(self, t: Array, clusters: slice = slice(None)) -> Array:
        return t - np.exp(self._knee[clusters] - t)

    def _marginal(self, u: Array, clusters: slice, systems: slice) -> Marginal:
        mu = np.repeat(np.exp(u), self.sizes[clusters], axis=1) * self.mu[systems]
        return self.law._marginal(self.n[None, systems], mu, np.full((1, 1), self.variance))

    def _log_integrand(self, t: Array) -> Triple:
        u = self.log_w(t)
        stretch = np.exp(self._knee - t)
        marginal = self._marginal(u[None], slice(None), slice(None))
        value = self._failures * u + self._sum(marginal.kernel[0]) - (np.expm1(u) - u) / self.tau
        slope = self._failures - self._sum(marginal.posterior_mu[0]) - np.expm1(u) / self.tau
        curvature = np.maximum(self._sum(marginal.curvature[0]), 0) + np.exp(u) / self.tau
        return (
            value + np.log1p(stretch),
            slope * (1 + stretch) - stretch / (1 + stretch),
            curvature * (1 + stretch) ** 2 + np.maximum(slope, 0) * stretch,
        )

    @cached_property
    def extent(self) -> Triple:
        damping = 1 + self.variance * self.mu
        start = np.log(
            (1 / self.tau + self._sum(self.n / damping)) / (1 / self.tau + self._sum(self.mu / damping))
        )
        t = np.maximum(start, self._knee)
        for _ in range(3):
            t -= (self.log_w(t) - start) / (1 + np.exp(self._knee - t))
        return extent(self._log_integrand, t, drop=25)

    def batches(self, systems: int) -> list[slice]:
        """Runs of whole clusters with about this many systems."""
        edges = np.append(np.unique(self.first // systems, return_index=True)[1], len(self.sizes))
        return [slice(low, high) for low, high in zip(edges[:-1], edges[1:])]

    def nodes(self, clusters: slice, closest: float = np.inf) -> Nodes:
        """With `closest`, the nodes are at most that far apart, within reason."""
        low, high, needed = (by_cluster[clusters] for by_cluster in self.extent)
        count = max(needed.max(), min(200, (high - low).max() / closest))
        t, spacing = np.linspace(low, high, int(count) + 1, retstep=True)
        u = self.log_w(t, clusters)
        sizes = self.sizes[clusters]
        first = self.first[clusters]
        systems = slice(first[0], first[-1] + sizes[-1])
        marginal = self._marginal(u, clusters, systems)
        log_integrand = np.add.reduceat(marginal.kernel, first - first[0], axis=1)
        log_integrand += self._failures[clusters] * u - (np.expm1(u) - u) / self.tau + np.log1p(t - u)
        value, shares = weigh(log_integrand, spacing)
        return Nodes(systems, sizes, t, u, value + _log_constant(1 / self.tau), shares, marginal)

    def prior_scores(self, u: Array) -> tuple[Array, Array]:
        """The first two derivatives in tau of the log density."""
        a = 1 / self.tau
        first = np.log(a) - special.digamma(a) - (np.expm1(u) - u)
        return -(a**2) * first, 2 * a**3 * first + a**4 * (1 / a - special.polygamma(1, a))


def _log_constant(a: float) -> float:
    """log(a**a exp(-a) / Gamma(a)), by Stirling's series where the terms would cancel."""
    if a < 50:
        return float(a * np.log(a) - a - special.gammaln(a))
    return float(np.log(a / (2 * np.pi)) / 2 - 1 / (12 * a) + 1 / (360 * a**3) - 1 / (1260 * a**5))
