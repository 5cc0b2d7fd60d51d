"""Gamma frailty, in closed form: m = sum(log(1 + i v) for i < n) - (n + 1/v) log(1 + v mu)."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._util.common import Array
from ._base import Frailty
from ._gamma_series import log_ratio, log_rising
from ._marginal import Marginal
from ._posterior import GammaPosterior, Posterior


class GammaMarginal(Marginal):
    """With d = 1 + v mu. The derivatives in v wait until they are asked for."""

    def __init__(self, n: Array, mu: Array, variance: Array) -> None:
        self.n = n
        self.mu = mu
        self.v = variance
        self._y = variance * mu
        self._log_d = np.log1p(self._y)
        self.over_d = 1 / (1 + self._y)
        self.information = mu * self.over_d  # the mean of the curvature
        self.posterior_mu = (1 + variance * n) * self.information
        self.curvature = self.posterior_mu * self.over_d
        self.kernel = self._log_d * (-1 / np.where(variance > 0, variance, 1) - n)
        if not (variance > 0).all():
            self.kernel = np.where(variance > 0, self.kernel, -mu)

    @cached_property
    def cross(self) -> Array:  # type: ignore[override]
        return (self.mu - self.n) * self.information * self.over_d

    @cached_property
    def in_variance(self) -> tuple[Array, Array, Array]:  # type: ignore[override]
        constant, first, second = log_rising(self.n, self.v)
        _, h1, h2 = log_ratio(self._y, self._log_d, self.over_d)
        share = self.n * self.information
        square = self.mu * self.mu
        return (
            constant,
            first - share - square * h1,
            second + share * self.information - square * self.mu * h2,
        )


class Gamma(Frailty, name="gamma"):
    @staticmethod
    def distribution(variance: float) -> Any:
        return stats.gamma(1 / variance, scale=variance)

    def _draw(self, variance: float, size: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.gamma(1 / variance, variance, size)

    def _marginal(self, n: Array, mu: Array, variance: Array) -> Marginal:
        return GammaMarginal(n, mu, variance)

    def _posterior(self, n: Array, mu: Array, variance: float) -> Posterior:
        return GammaPosterior.of(n, mu, variance)

    def _moments_by_draw(self, n: Array, mu: Array, variance: Array, fitted: Posterior) -> Posterior:
        return GammaPosterior.of(n, mu, variance)
