"""An intensity with a hump."""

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


class LogLogistic(Baseline):
    """An intensity that rises and then falls, if shape > 1: G(t) = log(1 + (t/scale)**shape).

    >>> print(LogLogistic(shape=2, scale=2).intensity(2))
    0.5
    """

    __module__ = "nhpp_models.baselines"

    parameters = ("shape", "scale")
    shape: float
    scale: float
    _name = "log_logistic"
    _formula = "log(1 + (t/scale)^shape)"

    @staticmethod
    def G(t: Array, shape: Any, scale: Any) -> Array:
        return np.logaddexp(0, shape * np.log(t / scale))

    @staticmethod
    def G_prime(t: Array, shape: Any, scale: Any) -> Array:
        return shape / (t + scale * (t / scale) ** (1 - shape))

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return values[1] * np.exp((y + log_fraction(y)) / values[0])

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        return [(shape, scale) for shape in (0.7, 1.5, 3.0) for scale in (typical / 4, typical, oldest)]

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        z = values[0] * np.log(t / values[1])
        rise = log_rise(s, t, values[0])
        span = np.logaddexp(0, z + log_fraction(rise) - np.logaddexp(0, z - rise))
        return np.log(np.where(np.isinf(t), np.inf, span))

    @staticmethod
    def _outer(z: Array) -> tuple[Array, Array, Array]:
        above = special.expit(-z)
        return special.log_expit(z), above, -above * special.expit(z)

    @staticmethod
    def _rate_jet(t: Array, shape: Array, scale: Array) -> Jet:
        return derivatives.scaled_power_rate(LogLogistic._outer, t, shape, scale)

    @staticmethod
    def _span_jet(s: Array, t: Array, shape: Array, scale: Array) -> Jet:
        value = LogLogistic._log_span(s, t, shape, scale)
        return derivatives.scaled_power_span(
            LogLogistic._outer, value, t, log_rise(s, t, shape), shape, scale
        )
