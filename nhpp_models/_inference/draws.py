"""Draws of the parameters from their sampling distribution, for bounds on what follows from them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common import Array, slices
from .._estimation.fit import Fit
from .._estimation.mean import Mean
from ..frailties._posterior import Posterior

_CHUNK_CELLS = 1 << 18


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays have a row a draw."""

    fit: Fit
    mean: Mean
    variances: Array
    shared: Array | None = None  # the clusters' frailties, if they have any

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator) -> Draws:
        """Normal (or t) in the working coordinates, where the estimates are nearest to normal."""
        pairs, size = (1000 if fit.fleet.size <= 5000 else 250), len(fit.params)
        pairs = max(pairs, 2 * size)
        # Mirrored, orthogonal draws have exactly the right mean and covariance.
        normal = np.linalg.qr(rng.standard_normal((pairs, size)))[0] * np.sqrt(pairs)
        if fit.use_t:
            normal *= np.sqrt(fit.df / rng.chisquare(fit.df, (pairs, 1)))
        # The symmetric root does not hang on the signs that rounding gives the eigenvectors.
        values, vectors = np.linalg.eigh(fit.working_cov)
        errors = normal @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        errors = np.stack([errors, -errors], axis=1).reshape(-1, size)
        with np.errstate(all="ignore"):
            params = fit.workspace.coordinates.to_natural(fit.solution.theta + errors[:, : fit.size])
            offsets = fit.estimator.variance_offsets(fit)
            centre = fit.params[fit.size :] + offsets
            variances = np.clip(centre * np.exp(errors[:, fit.size :] / centre) - offsets, 0, 1e6)
            draws = cls(fit, Mean(fit.baseline, params), variances)
            past = ((part, draws._past(part)) for part in draws.chunks(fit.fleet.size))
            return replace(draws, shared=fit.frailties.cluster_draws(past, variances, rng))

    def __len__(self) -> int:
        return len(self.variances)

    @property
    def variance(self) -> Array:
        """Of the systems' own frailty, as a column."""
        return self.variances[:, :1].sum(axis=1, keepdims=True)

    def chunks(self, total: int) -> list[slice]:
        """Slices of systems that keep draws by systems small."""
        return slices(total, max(1, _CHUNK_CELLS // len(self)))

    def expected(self, x: Array, exposure: Array, start: Array, stop: Array) -> Array:
        """Expected failures at frailty 1, draws by windows."""
        # A wild draw must stay a number, so that it counts as one draw in the far tail.
        return np.fmin(self.mean.failures(x, exposure, start, stop), 1e15)

    def _past(self, systems: slice) -> Array:
        fleet = self.fit.fleet
        first = fleet.first[systems]
        own = slice(first[0], fleet.last[systems][-1] + 1)
        mu = self.expected(fleet.x[own], fleet.exposure[own], fleet.start[own], fleet.stop[own])
        return mu if fleet.one_window_each else np.add.reduceat(mu, first - first[0], axis=1)

    def frailty(self, systems: slice) -> tuple[Array, Array, Posterior]:
        """The mean and spread of all that multiplies each system's intensity, given its failures; and the
        posterior of its own frailty at the estimate, which has the form that the law gives it."""
        fleet, fitted = self.fit.fleet, self.fit.frailties.given_cluster(systems)
        shared = (
            1.0 if self.shared is None or fleet.cluster is None else self.shared[:, fleet.cluster[systems]]
        )
        mu = shared * self._past(systems)
        found = self.fit.law._moments_by_draw(fleet.failures[systems], mu, self.variance, fitted)
        return shared * found.mean, found.spread, fitted

    def with_new_clusters(self, total: int, rng: np.random.Generator) -> Draws:
        """With frailties for further clusters, of which nothing is known, up to `total` in all."""
        if self.shared is None:
            return self
        tau = np.maximum(self.variances[:, 1:], 1e-12)
        new = rng.gamma(1 / tau, tau, (len(self), total - self.shared.shape[1]))
        return replace(self, shared=np.hstack([self.shared, new / new.mean(axis=0)]))
