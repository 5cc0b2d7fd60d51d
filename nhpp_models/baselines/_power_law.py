"""The power law, with what is known of it in closed form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._util.common import Array
from .._util.derivatives import Jet
from ._base import Baseline
from ._logs import log_fraction, log_rise


class PowerLaw(Baseline):
    """The power law (Crow-AMSAA, Duane): G(t) = t**shape. Failures speed up if shape > 1.

    >>> print(PowerLaw(a=2, shape=1.5).cumulative(4))
    16.0
    """

    __module__ = "nhpp_models.baselines"

    parameters = ("shape",)
    shape: float
    _name = "power_law"
    _formula = "t^b"
    _steady = (1.0,)
    _sufficient = (np.log, np.exp)

    @staticmethod
    def G(t: Array, shape: Any) -> Array:
        return t**shape

    @staticmethod
    def G_prime(t: Array, shape: Any) -> Array:
        return shape * t ** (shape - 1)

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return y ** (1 / values[0])

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        # The second is the estimate itself when all systems are watched from 0 to one age.
        return [(1.0,), (1 / max(np.log(oldest / typical), 0.05),)]

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        return np.log(values[0]) + special.xlogy(values[0] - 1, t)

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        whole = values[0] * np.log(t)
        return whole + log_fraction(log_rise(s, t, values[0])) if np.any(s) else whole

    @staticmethod
    def _bias_factor(failures: Array) -> Array:
        """What makes the shape unbiased, given the number of failures."""
        return 1 - 1 / failures

    @staticmethod
    def _overhaul_age(ratio: Array, shape: Array) -> Array:
        """The T with T G'(T) - G(T) = ratio."""
        return np.where(shape > 1, (ratio / (shape - 1)) ** (1 / shape), np.inf)

    @staticmethod
    def _log_theta(log_a: float, shape: float) -> tuple[float, Array]:
        """The log of theta in a t**b = (t/theta)**b, and its gradient in the two arguments."""
        return -log_a / shape, np.array([-1 / shape, log_a / shape**2])

    @staticmethod
    def _exponential_ages(age: Array, end: Array) -> Array:
        """Failures' ages on a scale on which they are exponential, with the shape as their rate."""
        return np.log(end / age)

    @staticmethod
    def _rate_jet(t: Array, shape: Array) -> Jet:
        log_t = np.log(t)
        power = shape * log_t
        return Jet(np.log(shape) + power - log_t, [1 + power], [[power]])

    @staticmethod
    def _age_slopes(t: Array, shape: Array) -> tuple[Array, Array, list[Array]]:
        first = (shape - 1) / t
        return first, -first / t, [shape / t]

    @staticmethod
    def _span_jet(s: Array, t: Array, shape: Array) -> Jet:
        power = shape * np.log(t)
        if not s.any():
            return Jet(power, [power], [[power]])
        rise = log_rise(s, t, shape)
        late = rise / np.expm1(rise)
        return Jet(power + log_fraction(rise), [power + late], [[power + late * (1 - rise - late)]])
