"""The likelihood of one fleet under a law of frailty on a few points.

System j has f = sum(p z**n exp(-z mu)) over the points z and their masses p. The gradient function
D(z) = sum(z**n exp(-z mu) / f) - systems is the rate at which mass moved to z raises the log-likelihood,
and no law beats the present one by more than the largest D (Lindsay, 1983).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from ..._util.common import Array, slices
from ...frailties._discrete import log_of
from ..terms import Terms

_CELLS = 1 << 16


def _exp(logs: Array) -> Array:
    """In place. Clipped, since the exponential and later products are slow where they underflow."""
    return np.exp(np.clip(logs, -150, 150, out=logs), out=logs)


class Counts:
    """The systems' failures and expected failures, at one value of the parameters of the mean."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.theta = terms.theta[0]
        self.n = terms.problem.failures[0]
        self.mu = terms.mu[0]
        self.weights = terms.problem.weights[0]
        self.size = float(self.weights.sum())

    def blocks(self, rows: int) -> list[slice]:
        """Slices of systems that keep so many rows in the cache."""
        return slices(len(self.n), max(256, _CELLS // rows))

    def log_kernel(self, z: Array, block: slice, log_scale: Array) -> Array:
        """log(z**n exp(-z mu) / scale), points by systems."""
        left = np.column_stack([log_of(z), -z, np.full(len(z), -1.0)])
        return left @ np.array([self.n[block], self.mu[block], log_scale[block]])

    def grid(self, reach: int = 3) -> Array:
        """Values of sqrt(z) among which every peak of D lies.

        In sqrt(z) a system's kernel is a bell of width 1 / (2 sqrt(mu)), and D can peak only where some
        bell is concave. So each system asks for a few points round its own top, on nested lattices.
        """
        drawn = self.weights > 0
        top = np.sqrt(self.n / self.mu)[drawn]
        width = 0.5 / np.sqrt(self.mu[drawn])
        step = 2.0 ** np.floor(np.log2(width))
        # As complex numbers, pairs are told apart by a plain sort.
        centres = np.unique(np.rint(top / step) + 1j * step)
        around = (centres.real[:, None] + np.arange(-reach, reach + 1)) * centres.imag[:, None]
        return np.unique(np.maximum(around, 0))

    def grid_of_peaks(self) -> Array:
        """D falls beyond the highest system's top."""
        return np.unique(np.minimum(self.grid(), np.sqrt(self.n / self.mu)[self.weights > 0].max()))


class Mixture:
    """The masses need not add up to 1: `value` is highest when they do."""

    def __init__(self, counts: Counts, z: Array, p: Array, kernel: tuple[Array, Array] | None = None) -> None:
        self.counts = counts
        self.z = z
        self.p = p
        self._kernel, self._log_scale = kernel or self._scaled_kernel()
        self._f = p @ self._kernel
        self.log_f = np.log(self._f) + self._log_scale
        self.value = float(counts.terms.a_total[0][0] + counts.weights @ self.log_f)
        self.value -= counts.size * (p.sum() - 1)

    def _scaled_kernel(self) -> tuple[Array, Array]:
        counts = self.counts
        kernel = np.empty((len(self.z), len(counts.n)))
        scale = np.zeros(len(counts.n))
        for block in counts.blocks(len(self.z)):
            logs = counts.log_kernel(self.z, block, scale)
            scale[block] = logs.max(axis=0)
            logs -= scale[block]
            kernel[:, block] = _exp(logs)
        return kernel, scale

    def _with(self, p: Array) -> Mixture:
        return Mixture(self.counts, self.z, p, (self._kernel, self._log_scale))

    def pruned(self) -> Mixture:
        kept = self.p > 0
        if kept.all():
            return self
        return Mixture(self.counts, self.z[kept], self.p[kept], (self._kernel[kept], self._log_scale))

    def shared_out(self) -> Mixture:
        """A step of EM, which at once feeds a point that some system badly needs."""
        return self._with(self.p * (self._kernel @ (self.counts.weights / self._f)) / self.counts.size)

    def reweighed(self) -> Mixture:
        """A Newton step in the masses that keeps them at or above 0, by least squares (Wang, 2007)."""
        counts = self.counts
        root = np.sqrt(self.counts.weights) / self._f
        gram = np.zeros((len(self.z), len(self.z)))
        for block in counts.blocks(len(self.z)):
            scaled = self._kernel[:, block] * root[block]
            gram += scaled @ scaled.T
        unit = np.sqrt(np.diag(gram))
        linear_term = 2 * (self._kernel @ (counts.weights / self._f)) - counts.size
        try:
            # The ridge pulls towards the present masses, so it leaves the maximum where it is.
            factor = np.linalg.cholesky(gram / np.outer(unit, unit) + 1e-12 * np.eye(len(unit)))
            target = linalg.solve_triangular(factor, linear_term / unit + 1e-12 * self.p * unit, lower=True)
            p = optimize.nnls(factor.T, target, maxiter=30 * len(unit))[0] / unit
        except (np.linalg.LinAlgError, RuntimeError, ValueError):
            return self
        for length in (1, 0.5, 0.1, 0.01):
            trial = self._with(self.p + length * (p - self.p))
            if trial.value >= self.value - self.rounding:
                return trial
        return self

    @property
    def rounding(self) -> float:
        return 1e-14 * (abs(self.value) + float(self.counts.n.sum()))

    def moments(self) -> tuple[Array, Array, Array]:
        """Each system's log f, and the posterior means of its frailty and of the square of that."""
        first, second = np.array([self.p * self.z, self.p * self.z**2]) @ self._kernel / self._f
        return self.log_f, first, second

    def scores(self, block: slice) -> Array:
        """Derivatives of each system's log f in theta, in log z and in log p, a row each."""
        counts = self.counts
        size = len(self.counts.theta)
        k = len(self.z)
        mu = counts.mu[block]
        rows = np.empty((size + 2 * k, len(mu)))
        moves = rows[size : size + k]
        shares = rows[size + k :]
        np.multiply(self._kernel[:, block], self.p[:, None], out=shares)
        shares /= self._f[block]
        np.matmul(np.column_stack([np.ones(k), -self.z]), np.array([counts.n[block], mu]), out=moves)
        moves *= shares
        rows[:size] = counts.terms.g[0][:, block] * (-mu * (self.z @ shares))
        return rows

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and information of `value`, in theta, log z and the masses' relative changes."""
        counts = self.counts
        z = self.z
        terms = self.counts.terms
        size = len(counts.theta)
        k = len(z)
        thetas = slice(size)
        moves = slice(size, size + k)
        masses = slice(size + k, None)
        information = np.zeros((size + 2 * k, size + 2 * k))
        sums = np.zeros((size + 2 * k, 3 + size))
        posterior_mu = np.empty(len(counts.n))
        for block in counts.blocks(size + 2 * k):
            rows = self.scores(block)
            g = terms.g[0][:, block]
            w = counts.weights[block]
            n = counts.n[block]
            mu = counts.mu[block]
            first, second = np.array([z, z * z]) @ rows[masses]
            posterior_mu[block] = w * mu * first
            information[thetas, thetas] += (g * (posterior_mu[block] - w * mu * mu * second)) @ g.T
            sums += rows @ np.vstack([w, w * n, w * mu, g * (w * mu)]).T
            rows *= np.sqrt(w)
            information += rows @ rows.T
        gradient = sums[:, 0]
        by_n = sums[:, 1]
        by_mu = sums[:, 2]
        by_g = sums[:, 3:]
        border = np.vstack([by_g[moves] + by_g[masses], by_g[masses]]) * np.tile(z, 2)[:, None]
        information[size:, thetas] += border
        information[thetas, size:] += border.T
        information[thetas, thetas] += terms.curvature(posterior_mu[None])[0] - terms.a_total[2][0]
        i = np.arange(size, size + k)
        information[i, i] -= by_n[moves] - z * (by_mu[moves] + by_mu[masses])
        information[i, i + k] -= gradient[moves]
        information[i + k, i] -= gradient[moves]
        gradient[thetas] += terms.a_total[1][0]
        gradient[masses] -= counts.size * self.p
        return gradient, information

    @cached_property
    def expected(self) -> Array:
        """The failures that each point accounts for."""
        counts = self.counts
        return self.p * self.z * (self._kernel @ (counts.weights * counts.mu / self._f))

    def gradient_function(self, roots: Array) -> tuple[Array, Array, Array]:
        """D at z = roots**2, with its first two derivatives in the roots."""
        counts = self.counts
        sums = np.zeros((len(roots), 6))
        # Just off 0, where the derivatives can be had from the same formulas.
        t = np.maximum(roots, 1e-6 / np.sqrt(counts.mu.max()))
        for block in counts.blocks(len(t)):
            w = counts.weights[block]
            n = counts.n[block]
            mu = counts.mu[block]
            powers = np.array([w, w * n, w * mu, w * n * n, w * n * mu, w * mu * mu])
            sums += _exp(counts.log_kernel(t * t, block, self.log_f)) @ powers.T
        one, by_n, by_mu, by_nn, by_nmu, by_mumu = sums.T
        curvature = (4 * by_nn - 2 * by_n) / t**2 - 8 * by_nmu - 2 * by_mu + 4 * t * t * by_mumu
        return one - counts.size, 2 * (by_n / t - t * by_mu), curvature

    def peaks(self) -> tuple[Array, Array]:
        """The z at which D has its local maxima, and D there."""
        support = np.sqrt(self.z)
        thirds = (support[:-1, None] + np.diff(support)[:, None] * [1 / 3, 2 / 3]).ravel()
        t = np.unique(np.concatenate([self.counts.grid_of_peaks(), thirds, support]))
        height, slope, curvature = self.gradient_function(t)
        if len(t) == 1:
            return t * t, height
        # A peak can hide between two nodes, so it is sought on the quintic through their derivatives.
        width = np.diff(t)
        ends = [height[:-1], slope[:-1] * width, curvature[:-1] * width**2]
        ends += [height[1:], slope[1:] * width, curvature[1:] * width**2]
        curve = np.append((np.array(ends).T @ _QUINTIC).ravel(), height[-1])
        fine = np.append((t[:-1, None] + width[:, None] * _FRACTIONS).ravel(), t[-1])
        padded = np.concatenate([[-np.inf], curve, [-np.inf]])
        at = np.flatnonzero((curve > padded[:-2]) & (curve >= padded[2:]))
        t = fine[at]
        reach = width[np.minimum(at // len(_FRACTIONS), len(width) - 1)] / 4
        height, slope, curvature = self.gradient_function(t)
        step = np.where(
            (curvature < 0) & (t > 0), np.clip(-slope / curvature, -np.minimum(reach, t), reach), 0
        )
        return (t + step) ** 2, height + step * (slope + step * curvature / 2)


def _hermite(fractions: Array) -> Array:
    """Weights that give a quintic on [0, 1] from its value and two derivatives at each end."""
    polynomial = np.polynomial.polynomial
    ends = [polynomial.polyval(x, polynomial.polyder(np.eye(6), d)) for x in (0, 1) for d in range(3)]
    return (polynomial.polyvander(fractions, 5) @ np.linalg.inv(ends)).T


_FRACTIONS = np.arange(16) / 16
_QUINTIC = _hermite(_FRACTIONS)
