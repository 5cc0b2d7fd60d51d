"""Lognormal frailty: log z is normal, of variance s = log(1 + v) and mean -s/2."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from .._util.common import Array
from ._peaks import PeakedLaw, Triple


class Lognormal(PeakedLaw, name="lognormal"):
    @staticmethod
    def distribution(variance: float) -> Any:
        return stats.lognorm(np.sqrt(np.log1p(variance)), scale=1 / np.sqrt(1 + variance))

    def _draw(self, variance: float, size: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), size)

    @staticmethod
    def _statistic(u: Array, z: Array) -> Array:
        return u * u / 2

    @staticmethod
    def _statistic_slopes(u: Array, z: Array) -> tuple[Array, Array]:
        return u, np.ones(1)

    @staticmethod
    def _coefficients(variance: Array) -> tuple[Triple, Triple]:
        s = np.log1p(variance)
        rise = 1 / (1 + variance)

        def in_variance(value: Array, first: Array, second: Array) -> Triple:
            return value, first * rise, (second - first) * rise**2

        a = in_variance(1 / s, -1 / s**2, 2 / s**3)
        return a, in_variance(-s / 8 - np.log(2 * np.pi * s) / 2, -1 / 8 - 1 / (2 * s), 1 / (2 * s**2))
