"""An intensity that rises or falls exponentially."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._util.common import Array
from .._util.derivatives import Jet
from ._base import Baseline
from ._logs import times


class LogLinear(Baseline):
    """Cox and Lewis's intensity a exp(slope t): G(t) = (exp(slope t) - 1) / slope.

    >>> print(LogLinear(a=3, slope=-0.5).cumulative(float("inf")))
    6.0
    """

    __module__ = "nhpp_models.baselines"

    parameters = signed = ("slope",)
    slope: float
    _name = "log_linear"
    _formula = "(exp(slope t) - 1) / slope"
    _steady = (0.0,)
    _sufficient = (np.positive, np.positive)

    @staticmethod
    def G(t: Array, slope: Any) -> Array:
        return np.where(slope == 0, t, np.expm1(slope * t) / np.where(slope == 0, 1, slope))

    @staticmethod
    def G_prime(t: Array, slope: Any) -> Array:
        return np.exp(times(slope, t))

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        slope = values[0]
        return np.where(slope == 0, y, np.log1p(np.maximum(slope * y, -1)) / np.where(slope == 0, 1, slope))

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        reach = max(oldest - typical, 1e-6 * oldest)
        return [(0.0,), (1 / reach,), (-1 / reach,), (-1 / max(typical, reach / 100),)]

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        return times(values[0], t)

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        slope = values[0]
        x = times(values[0], t - s)
        reach = np.where(np.isinf(x), np.divide(1, np.abs(slope)), (t - s) * special.exprel(-np.abs(x)))
        return slope * s + np.maximum(x, 0) + np.log(reach)

    @classmethod
    def _age_at_share(cls, s: Array, t: Array, share: Array, *values: Any) -> Array:
        # Measured from s: on a calendar axis G itself has no digits left for the window.
        return s + cls.G_inverse(share * cls.G(t - s, *values), *values)

    @staticmethod
    def _rate_jet(t: Array, slope: Array) -> Jet:
        return Jet(slope * t, [t], [[np.zeros_like(t)]])

    @staticmethod
    def _span_jet(s: Array, t: Array, slope: Array) -> Jet:
        width = t - s
        x = slope * width
        small = np.abs(x) < 0.05
        x2 = x * x
        mean = np.where(small, 1 / 2 + x * (1 / 12 - x2 / 720 + x2**2 / 30240), -1 / np.expm1(-x) - 1 / x)
        spread = np.where(small, 1 / 12 - x2 / 240 + x2**2 / 6048, 1 / x2 - 1 / (2 * np.sinh(x / 2)) ** 2)
        endless = np.isneginf(x)
        first = s + np.where(endless, -1 / slope, width * mean)
        second = np.where(endless, 1 / slope**2, width**2 * spread)
        return Jet(LogLinear._log_span(s, t, slope), [first], [[second]])
