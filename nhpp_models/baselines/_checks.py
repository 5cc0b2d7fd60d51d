"""Check a user's G' against their G."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.common import Array
from .._util.display import rounded

# Slopes are taken on both sides and over two very different steps. Where all four agree, neither a
# kink nor rounding is at work, and the true derivative lies among them.
_STEPS = np.array([-1e-3, 1e-3, -3.3e-9, 3.3e-9])[:, None]


def check_derivative(kind: Any, ages: Array, values: Sequence[float], most: float = 1e30) -> None:
    """Ages at which G is above `most` are passed over: far out, a right formula may lose its digits."""
    with np.errstate(all="ignore"):
        level = _evaluate(kind.G, ages, values)
        given = _evaluate(kind.G_prime, ages, values)
        near = np.array([_evaluate(kind.G, shifted, values) for shifted in ages * (1 + _STEPS)])
        slopes = (near - level) / (ages * _STEPS)
        low = slopes.min(axis=0)
        high = slopes.max(axis=0)
        size = np.abs(slopes).min(axis=0)
        clear = (high - low < 0.02 * size) & (np.abs(level) > 1e-30) & (np.abs(level) < most)
        clear &= np.isfinite(given) & (given != 0)
        wrong = np.flatnonzero(clear & ((given < low - 1e-3 * size) | (given > high + 1e-3 * size)))
    if len(wrong) > max(1, 0.02 * clear.sum()):
        at = wrong[len(wrong) // 2]
        where = "".join(f", {name}={rounded(value, 4)}" for name, value in zip(kind.parameters, values))
        raise ValueError(
            f"{kind.__name__}.G_prime is not the derivative of its G. At t={rounded(ages[at], 4)}{where}, G "
            f"rises at a rate of {rounded(slopes[2:, at].mean(), 4)}, but G_prime gives "
            f"{rounded(given[at], 4)}. Correct one of them."
        )


def _evaluate(function: Any, ages: Array, values: Sequence[float]) -> Array:
    """NaN at ages that the function refuses, as one that reads a table may."""
    try:
        return np.broadcast_to(function(ages, *map(np.float64, values)), ages.shape).astype(float)
    except (ValueError, IndexError, ArithmeticError):
        if len(ages) == 1:
            return np.full(1, np.nan)
        return np.concatenate([_evaluate(function, age, values) for age in ages[:, None]])
