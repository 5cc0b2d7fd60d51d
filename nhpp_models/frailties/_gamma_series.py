"""The two functions of the gamma likelihood that lose digits as the frailty variance v nears 0."""

from __future__ import annotations

import numpy as np

from .._util.common import Array

_EXACT_TERMS = 128


def log_ratio(y: Array, log1p: Array, inverse: Array) -> tuple[Array, Array, Array]:
    """log(1 + y) / y and its first two derivatives, given log(1 + y) and 1 / (1 + y)."""
    reciprocal = 1 / y
    value = log1p * reciprocal
    first = (inverse - value) * reciprocal
    second = -(inverse * inverse + 2 * first) * reciprocal
    if (small := y < 4e-3).any():
        t = y[small]
        value[small] = 1 - t * (1 / 2 - t * (1 / 3 - t * (1 / 4 - t * (1 / 5 - t / 6))))
        first[small] = -1 / 2 + t * (2 / 3 - t * (3 / 4 - t * (4 / 5 - t * (5 / 6 - t * 6 / 7))))
        second[small] = 2 / 3 - t * (3 / 2 - t * (12 / 5 - t * (10 / 3 - t * 30 / 7)))
    return value, first, second


def log_rising(n: Array, v: Array) -> Array:
    """The sum of log(1 + i v) over i < n and its two derivatives in v, stacked on the first axis."""
    head = np.minimum(n, _EXACT_TERMS).astype(np.intp)
    i = np.arange(head.max(), dtype=float)
    slope = i / (1 + i * v)
    table = np.zeros((3, len(v), len(i) + 1))
    np.cumsum([np.log1p(i * v), slope, -(slope**2)], axis=2, out=table[:, :, 1:])
    total = table.reshape(3, -1).take(head + (len(i) + 1) * np.arange(len(v))[:, None], axis=1)
    if (n > _EXACT_TERMS).any():
        n = np.broadcast_to(n, total.shape[1:])
        fit, system = np.nonzero(n > _EXACT_TERMS)
        joint = _euler_maclaurin(np.full(len(v), float(_EXACT_TERMS)), v[:, 0])
        total[:, fit, system] += _euler_maclaurin(n[fit, system], v[fit, 0]) - joint[:, fit]
    return total


def _euler_maclaurin(x: Array, v: Array) -> Array:
    """An antidifference of log(1 + x v), good to rounding from x = 128 on, with its derivatives in v."""
    y = x * v
    log1p = np.log1p(y)
    r = 1 / (1 + y)
    h, h1, h2 = log_ratio(y, log1p, r)
    q = v * r
    return np.array(
        [
            (x - 0.5) * log1p + x * (h - 1) + q / 12 - q**3 / 360,
            (x - 0.5) * x * r + x**2 * h1 + r**2 * (1 / 12 - q**2 / 120),
            -(x - 0.5) * (x * r) ** 2 + x**3 * h2 - 2 * x * r**3 * (1 / 12 - q**2 / 120) - q * r**4 / 60,
        ]
    )
