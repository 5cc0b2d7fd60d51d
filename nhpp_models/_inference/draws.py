"""Draws of the parameters from their sampling distribution, for bounds on what follows from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array, slices
from .._estimation.fit import Fit
from .intervals import variance_scale

_CHUNK_CELLS = 1 << 18


@dataclass(frozen=True, eq=False)
class Draws:
    """One row a draw, in the user's units."""

    fit: Fit
    beta: Array
    values: list[Array]  # the baseline's parameters, each a column
    variance: Array  # a column

    @classmethod
    def of(cls, fit: Fit, df: float | None, rng: np.random.Generator) -> Draws:
        """Normal (or t) in the working coordinates, where the estimates are nearest to normal."""
        pairs, size = (1000 if fit.fleet.size <= 5000 else 250), len(fit.params)
        pairs = max(pairs, 2 * size)
        # Mirrored, orthogonal draws have exactly the right mean and covariance.
        normal = np.linalg.qr(rng.standard_normal((pairs, size)))[0] * np.sqrt(pairs)
        if df is not None:
            normal *= np.sqrt(df / rng.chisquare(df, (pairs, 1)))
        values, vectors = np.linalg.eigh(fit.working_cov)
        errors = normal @ (vectors * np.sqrt(np.maximum(values, 0))).T
        errors = np.stack([errors, -errors], axis=1).reshape(-1, size)
        variance = np.zeros((len(errors), 1))
        with np.errstate(all="ignore"):
            params = fit.workspace.coordinates.to_natural(fit.solution.theta + errors[:, : fit.size])
            if fit.estimator.has_frailty:
                offset = variance_scale(fit.mu, np.array(fit.variance), fit.estimator.weighs_alike)[1]
                centre = fit.variance + offset
                variance = np.clip(centre * np.exp(errors[:, -1:] / centre) - offset, 0, 1e6)
        return cls(fit, params[:, : fit.width], list(params[:, fit.width :].T[..., None]), variance)

    def chunks(self, total: int) -> list[slice]:
        """Slices of systems that keep draws by systems small."""
        return slices(total, max(1, _CHUNK_CELLS // len(self.beta)))

    def expected(self, x: Array, exposure: Array, start: Array, stop: Array) -> Array:
        """Expected failures at frailty 1, draws by windows."""
        log_mu = self.beta @ x.T + self.fit.baseline._log_span(start, stop, *self.values)
        # A wild draw must stay a number, so that it counts as one draw in the far tail.
        return np.where(stop > start, np.fmin(exposure * np.exp(log_mu), 1e15), 0.0)

    def frailty(self, systems: slice) -> tuple[Array, Array]:
        """The mean and squared coefficient of variation of each frailty, given the system's failures."""
        fleet = self.fit.fleet
        first = fleet.first[systems]
        own = slice(first[0], fleet.last[systems][-1] + 1)
        mu = self.expected(fleet.x[own], fleet.exposure[own], fleet.start[own], fleet.stop[own])
        if not fleet.one_window_each:
            mu = np.add.reduceat(mu, first - first[0], axis=1)
        evidence = 1 + self.variance * fleet.failures[systems]
        return evidence / (1 + self.variance * mu), self.variance / evidence
