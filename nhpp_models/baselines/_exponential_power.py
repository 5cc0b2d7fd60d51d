"""A bathtub intensity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._util import derivatives
from .._util.common import Array
from .._util.derivatives import Jet
from ._base import Baseline
from ._logs import log_fraction, log_rise


class ExponentialPower(Baseline):
    """A bathtub intensity, if shape < 1: G(t) = exp((t/scale)**shape) - 1.

    >>> print(ExponentialPower(shape=0.5, scale=4).cumulative(4).round(4))
    1.7183
    """

    __module__ = "nhpp_models.baselines"

    parameters = ("shape", "scale")
    shape: float
    scale: float
    _name = "exponential_power"
    _formula = "(exp((t/scale)^shape) - 1)"

    @staticmethod
    def G(t: Array, shape: Any, scale: Any) -> Array:
        return np.expm1((t / scale) ** shape)

    @staticmethod
    def G_prime(t: Array, shape: Any, scale: Any) -> Array:
        return shape / scale * (t / scale) ** (shape - 1) * np.exp((t / scale) ** shape)

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return values[1] * np.log1p(y) ** (1 / values[0])

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        return [(b, oldest / reach ** (1 / b)) for b in (0.4, 0.8, 1.6) for reach in (0.5, 1.5, 4.0)]

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        shape, scale = values
        log_rate = (t / scale) ** shape + np.log(shape / scale) + special.xlogy(shape - 1, t / scale)
        return np.where(np.isinf(t), np.inf, log_rate)

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        power = (t / values[1]) ** values[0]
        return power + log_fraction(-power * np.expm1(-log_rise(s, t, values[0])))

    @staticmethod
    def _outer(z: Array) -> tuple[Array, Array, Array]:
        power = np.exp(z)
        return z + power, 1 + power, power

    @staticmethod
    def _rate_jet(t: Array, shape: Array, scale: Array) -> Jet:
        return derivatives.scaled_power_rate(ExponentialPower._outer, t, shape, scale)

    @staticmethod
    def _span_jet(s: Array, t: Array, shape: Array, scale: Array) -> Jet:
        value = ExponentialPower._log_span(s, t, shape, scale)
        rise = log_rise(s, t, shape)
        return derivatives.scaled_power_span(ExponentialPower._outer, value, t, rise, shape, scale)
