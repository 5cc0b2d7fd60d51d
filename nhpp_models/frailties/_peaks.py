"""The trapezoid rule for many log-concave integrands at once, and the laws that it makes fast."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from .._util.common import Array, slices
from ._base import Frailty
from ._grid import Grid, GridPosterior
from ._marginal import Marginal
from ._posterior import GammaPosterior, Posterior

Triple = tuple[Array, Array, Array]
_DROP = 30.0


def extent(log_integrand: Callable[[Array], Triple], start: Array, drop: float = _DROP) -> Triple:
    """Each integrand's ends, where it is exp(-drop) of its peak, and the nodes needed between them.

    `log_integrand` gives its value, its slope and minus its second derivative.
    """
    mode = start
    for _ in range(60):
        top, slope, curvature = log_integrand(mode)
        if not (slope * slope > 0.01 * curvature).any():
            break
        mode = mode + np.clip(slope / curvature, -1, 1)
    # The first term is enough for a normal curve, and the second for the cliff of exp(-exp(u)).
    spacing = np.sqrt(_DROP / drop / (curvature / 0.8**2 + 1 / 0.35**2))
    ends = []
    # Tilted on the right, so that the second moment is held too.
    for side, tilt in ((-1, 0), (1, 2)):
        end = mode + side * np.minimum(np.sqrt(2 * drop / curvature), 3)
        for _ in range(60):
            value, slope, _ = log_integrand(end)
            above = value + tilt * (end - mode) - top + drop
            step = np.clip(above / np.maximum(-side * (slope + tilt), 1e-3), -2, 2)
            end = end + side * step
            if not (np.abs(step) > 2 * spacing).any():
                break
        ends.append(end)
    return ends[0], ends[1], np.nan_to_num(np.clip((ends[1] - ends[0]) / spacing + 1, 3, 2000), nan=3)


def weigh(log_integrand: Array, spacing: Array | np.floating) -> tuple[Array, Array]:
    """The log of each column's integral, and its nodes' shares of it. The array is overwritten."""
    top = log_integrand.max(axis=0)
    log_integrand -= top
    shares = np.exp(log_integrand, out=log_integrand)
    total = shares.sum(axis=0)
    shares /= total
    return top + np.log(total * spacing), shares


def average(shares: Array, values: Array) -> Array:
    return np.einsum("kc,kc->c", shares, values)


class PeakedLaw(Frailty):
    """A law under which u = log z has the log density c(v) - a(v) T(u) - u/2, with T convex."""

    @staticmethod
    def _statistic(u: Array, z: Array) -> Array:
        """T."""
        raise NotImplementedError

    @staticmethod
    def _statistic_slopes(u: Array, z: Array) -> tuple[Array, Array]:
        """T's first two derivatives."""
        raise NotImplementedError

    @staticmethod
    def _coefficients(variance: Array) -> tuple[Triple, Triple]:
        """a and c, each with its first two derivatives."""
        raise NotImplementedError

    def _posterior(self, n: Array, mu: Array, variance: float) -> Posterior:
        if variance < 1e-6 or len(n) < 500:
            return super()._posterior(n, mu, variance)
        return PeakedPosterior(self, n, mu, variance)

    def _integrate(self, n: Array, mu: Array, variance: Array) -> Array:
        return self._sums(n, mu, variance)[:3]

    def _marginal(self, n: Array, mu: Array, variance: Array) -> Marginal:
        # Near 0, the scores in v are huge and cancel.
        if (
            variance * np.sqrt((mu * mu).reshape(len(variance), -1).mean(axis=1, keepdims=True)) < 2e-3
        ).any():
            return super()._marginal(n, mu, variance)
        flat = (array.ravel() for array in np.broadcast_arrays(n, mu, variance))
        value, mean, spread, t_mean, t_variance, t_with_z = self._sums(*flat).reshape(6, *mu.shape)
        (_, a1, a2), (_, c1, c2) = self._coefficients(variance)
        posterior_mu = mu * mean
        return Marginal(
            kernel=value,
            posterior_mu=posterior_mu,
            curvature=posterior_mu - posterior_mu * posterior_mu * spread,
            cross=mu * a1 * t_with_z,
            in_variance=(np.zeros_like(mu), c1 - a1 * t_mean, c2 - a2 * t_mean + a1 * a1 * t_variance),
        )

    def _extent(self, n: Array, mu: Array, variance: Array) -> Triple:
        a = self._coefficients(variance)[0][0]
        power = n - 0.5

        def log_integrand(u: Array) -> Triple:
            z = np.exp(u)
            slope, curvature = self._statistic_slopes(u, z)
            return (
                power * u - mu * z - a * self._statistic(u, z),
                power - mu * z - a * slope,
                mu * z + a * curvature,
            )

        return extent(log_integrand, np.log(GammaPosterior.of(n, mu, variance).mean))

    def _sums(self, n: Array, mu: Array, variance: Array) -> Array:
        """m, the posterior mean and spread of z, the mean and variance of T, and their covariance."""
        (a, _, _), (c, _, _) = self._coefficients(variance)
        power = n - 0.5
        low, high, needed = self._extent(n, mu, variance)
        sums = np.empty((6, len(n)))
        order = np.argsort(needed)
        for rows in (order[chunk] for chunk in slices(len(n), 1024)):
            u, spacing = np.linspace(low[rows], high[rows], int(needed[rows[-1]]) + 1, retstep=True)
            z = np.exp(u)
            t = self._statistic(u, z)
            value, shares = weigh(power[rows] * u - mu[rows] * z - a[rows] * t, spacing)
            z_mean = average(shares, z)
            t_mean = average(shares, t)
            z -= z_mean
            t -= t_mean
            spread = average(shares * z, z) / z_mean**2
            shares *= t
            sums[:, rows] = value + c[rows], z_mean, spread, t_mean, average(shares, t), average(shares, z)
        return sums


class PeakedPosterior(Posterior):
    """Of many systems. Their own few nodes give the moments and most chances, and a grid the rest."""

    def __init__(self, law: PeakedLaw, n: Array, mu: Array, variance: float) -> None:
        self.law = law
        self.n = n
        self.mu = mu
        self.variance = variance
        low, high, needed = law._extent(n, mu, np.array(variance))
        u = np.linspace(low, high, int(needed.max()) + 1)
        self._z = np.exp(u)
        a = law._coefficients(np.array(variance))[0][0]
        self._shares = weigh((n - 0.5) * u - mu * self._z - a * law._statistic(u, self._z), u[1] - u[0])[1]
        self._spacing = u[1] - u[0]
        self.mean = average(self._shares, self._z)
        self.spread = average(self._shares, (self._z / self.mean - 1) ** 2)

    @cached_property
    def _on_grid(self) -> GridPosterior:
        return GridPosterior(Grid(self.law.distribution(self.variance), self.n, self.mu), self.n, self.mu)

    def cdf(self, z: Array) -> Array:
        return self._on_grid.cdf(z)

    def quantile(self, levels: Array) -> Array:
        return self._on_grid.quantile(levels)

    def _count_cdf(self, count: Array, scale: Array, rows: Array) -> Array:
        # The nodes cannot follow a Poisson law that is narrower than their spacing.
        chance = np.empty(len(rows))
        sharp = (count + 1) * self._spacing[rows] ** 2 > 0.6
        if sharp.any():
            chance[sharp] = self._on_grid._count_cdf(count[sharp], scale[sharp], rows[sharp])
        count = count[~sharp]
        means = scale[~sharp] * self._z[:, rows[~sharp]]
        rows = rows[~sharp]
        chance[~sharp] = average(self._shares[:, rows], _poisson_cdf(count, means))
        return chance


def _poisson_cdf(count: Array, means: Array) -> Array:
    """With a count for each column. Small counts are summed, which is many times quicker."""
    term = np.exp(-means)
    large = count > 12
    total = term.copy()
    for k in range(1, int(count.max(initial=0, where=~large)) + 1):
        term *= means
        term *= (k <= count) / k
        total += term
    total[:, large] = special.pdtr(count[large], means[:, large])
    return total
