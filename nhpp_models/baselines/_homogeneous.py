"""A constant intensity."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.common import Array
from ._base import Baseline


class Homogeneous(Baseline):
    """A constant intensity: G(t) = t, so `a` is the rate of failures.

    >>> print(Homogeneous(a=0.1).cumulative(30))
    3.0
    """

    __module__ = "nhpp_models.baselines"

    _name = "homogeneous"
    _formula = "t"
    _sufficient = (np.positive, np.positive)

    @staticmethod
    def G(t: Array) -> Array:
        return t

    @staticmethod
    def G_prime(t: Array) -> Array:
        return np.where(np.isnan(t), np.nan, 1.0)

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return y
