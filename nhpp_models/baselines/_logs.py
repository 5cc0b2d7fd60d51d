"""Logarithms that keep their digits over short windows of age."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.common import Array


def log_rise(s: Array, t: Array, shape: Any) -> Array:
    """shape * log(t/s), capped so that a window from age 0 needs no case of its own."""
    return np.fmin(shape * np.log1p((t - s) / s), 700.0)


def log_fraction(x: Array) -> Array:
    """log(1 - exp(-x))."""
    return np.log(-np.expm1(-x))


def times(slope: Any, distance: Array) -> Array:
    """Their product, which is 0 for a slope of 0 even at an infinite distance."""
    return slope * np.where(np.isinf(distance) & (slope == 0), 0.0, distance)
