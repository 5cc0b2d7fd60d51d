"""Inverse-Gaussian frailty: the density is exp(-(z - 1)**2 / (2 v z)) / sqrt(2 pi v z**3)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from .._util.common import Array
from ._peaks import PeakedLaw, Triple


class InverseGaussian(PeakedLaw, name="inverse_gaussian"):
    @staticmethod
    def distribution(variance: float) -> Any:
        return stats.invgauss(variance, scale=1 / variance)

    @staticmethod
    def _statistic(u: Array, z: Array) -> Array:
        return (z - 1) ** 2 / (2 * z)

    @staticmethod
    def _statistic_slopes(u: Array, z: Array) -> tuple[Array, Array]:
        return (z - 1 / z) / 2, (z + 1 / z) / 2

    @staticmethod
    def _coefficients(variance: Array) -> tuple[Triple, Triple]:
        a = 1 / variance
        return (a, -(a**2), 2 * a**3), (np.log(a / (2 * np.pi)) / 2, -a / 2, a**2 / 2)
