"""Newton's method and a root finder, for many small problems at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._util.common import Array
from .problem import AnyBatch

MAXITER = 100
LARGEST_VARIANCE = 1e6  # where a search for a variance gives up
# In working coordinates. The step that is this small is still taken, which squares the error.
_STEP_TOLERANCE = 1e-5
_LONGEST_STEP = 2.0
# Less information than this (a standard error of 3,000) means that the data do not fix the direction.
_LEAST_INFORMATION = 1e-7


@dataclass
class Maximum:
    point: Array
    value: Array
    converged: Array
    iterations: Array


def maximize(
    objective: Callable[[AnyBatch, Array], tuple[Array, Array, Array]],
    data: AnyBatch,
    start: Array,
    *,
    fixed: int | Sequence[int] = (),
    bounded: int = 0,
    ceiling: Array | None = None,
    maxiter: int = MAXITER,
) -> Maximum:
    """Maximise each row's objective, which returns its value, gradient and Hessian.

    A row has converged when its Hessian is negative definite and its Newton step is tiny. A parameter
    that runs off to infinity meets neither test, though its gradient fades. Coordinates `fixed` stay
    as they start, and the last `bounded` stay at or above 0. None passes its `ceiling`.
    """
    fits, size = start.shape
    point = start.astype(float)
    value, gradient, hessian = data.total(objective, point)
    result = Maximum(point.copy(), value.copy(), np.full(fits, size == 0), np.zeros(fits, dtype=int))
    if size == 0:
        return result
    active = np.arange(fits)
    length = np.ones(fits)
    floored = np.arange(size) >= size - bounded
    while True:
        usable = _finite(value, gradient, hessian)
        at_floor = floored & (point <= 0)
        pinned = at_floor & (gradient <= 0)
        at_ceiling = False if ceiling is None else point >= ceiling
        pinned |= at_ceiling & (gradient >= 0)
        pinned[:, fixed] = pinned[~usable] = True
        step, definite = _direction(gradient, hessian, pinned)
        while (outward := (at_floor & (step < 0)) | (at_ceiling & (step > 0))).any():
            pinned |= outward
            step, definite = _direction(gradient, hessian, pinned)
        gain = (step * gradient).sum(axis=1)
        reach = np.abs(step).max(axis=1)
        done = usable & definite & (reach < _STEP_TOLERANCE)
        stalled = ~usable | (length < 1e-9) | (~definite & (gain < 1e-10))
        over = done | stalled | (result.iterations[active] >= maxiter)
        if over.any():
            result.point[active[over]] = (point + step * done[:, None])[over]
            result.value[active[over]] = np.where(done, value + gain / 2, value)[over]
            result.converged[active[done]] = True
            if over.all():
                break
            keep = np.flatnonzero(~over)
            data = data.take(keep)
            active = active[keep]
            length = length[keep]
            point = point[keep]
            value = value[keep]
            gradient = gradient[keep]
            hessian = hessian[keep]
            definite = definite[keep]
            step = step[keep]
            gain = gain[keep]
            reach = reach[keep]
        scale = length * np.minimum(1, _LONGEST_STEP / reach)
        if bounded:
            scale = np.minimum(scale, np.where(floored & (step < 0), point / -step, np.inf).min(axis=1))
        if ceiling is not None:
            scale = np.minimum(scale, np.where(step > 0, (ceiling - point) / step, np.inf).min(axis=1))
        trial = point + step * scale[:, None]
        if ceiling is not None:
            trial = np.where(trial > ceiling - 1e-12, ceiling, trial)
        trial[floored & (trial < 1e-12)] = 0
        new = data.total(objective, trial)
        # So near the top, the change in value is lost in rounding while the derivatives are still good.
        rounding = definite & (gain < 1e-12 * np.abs(value)) & (reach < 1e-2)
        better = _finite(*new) & ((new[0] >= value) | rounding)
        for old, update in zip((point, value, gradient, hessian), (trial, *new)):
            old[better] = update[better]
        result.iterations[active[better]] += 1
        length = np.where(better, 1.0, length / 4)
    result.point[floored & (result.point < 1e-9)] = 0
    if ceiling is not None:
        result.point = np.minimum(result.point, ceiling)
    return result


def _finite(value: Array, gradient: Array, hessian: Array) -> Array:
    return np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))


def _direction(gradient: Array, hessian: Array, pinned: Array) -> tuple[Array, Array]:
    """The Newton step, turned uphill where the Hessian is not negative definite, and whether it is."""
    information = -hessian
    if pinned.any():
        information = np.where(pinned[:, :, None] | pinned[:, None, :], np.eye(pinned.shape[1]), information)
        gradient = np.where(pinned, 0.0, gradient)
    values, vectors = np.linalg.eigh(information)
    least = np.maximum(_LEAST_INFORMATION, 1e-14 * values[:, -1:])
    along = (gradient[:, None, :] @ vectors)[:, 0] / np.maximum(np.abs(values), least)
    step = np.where(pinned, 0.0, (vectors @ along[:, :, None])[:, :, 0])
    return step, values[:, 0] > least[:, 0]


def find_roots(
    residual: Callable[[Array, Array], Array],
    at_zero: Array,
    guess: Array,
    limit: Array,
    *,
    tolerance: float = 1e-8,
    flat: float = 0.0,
    maxiter: int = MAXITER,
) -> tuple[Array, Array]:
    """Where each function, positive at 0, falls to zero, by secants kept inside a bracket.

    `residual(rows, x)` evaluates the listed rows. The root is always the last point evaluated. It is
    `limit` if the function is still positive there, or has levelled off (its log-log slope is within
    `flat` of 0), and NaN if the search fails. Also returns the number of evaluations.
    """
    fits = len(at_zero)
    root = np.full(fits, np.nan)
    steps = np.zeros(fits, dtype=int)
    rows = np.arange(fits)
    x = np.minimum(guess, limit)
    low = np.zeros(fits)
    high = np.full(fits, np.inf)
    last_x = np.zeros(fits)
    last_f = at_zero
    for _ in range(maxiter):
        if not len(rows):
            break
        f = residual(rows, x)
        steps[rows] += 1
        # A point that cannot be evaluated is taken to lie too far out.
        low, high = np.where(f > 0, x, low), np.where(f > 0, high, x)
        secant = x - f * (x - last_x) / (f - last_f)
        fallback = np.where(np.isinf(high), 4 * x, (low + high) / 2)
        proposal = np.where((secant > low) & (secant < high), np.minimum(secant, 4 * x), fallback)
        # A wild neighbour also makes the secant's step tiny, so the value itself must be small too.
        done = (np.abs(secant - x) <= tolerance * x + 1e-13) & (np.abs(f) <= 1e-4 * at_zero[rows] + 1e-10)
        done |= (f == 0) | ((f > 0) & (x >= limit[rows]))
        level = np.isinf(high) & (x > 1.5 * last_x) & (last_x > 0)
        level &= np.abs(f - last_f) < flat * f * np.log(x / last_x)
        done = (done & np.isfinite(f)) | level
        root[rows[done]] = np.where(level, limit[rows], x)[done]
        keep = ~done & (high - low > 1e-13 * x)
        last_x = x[keep]
        last_f = f[keep]
        x = np.minimum(proposal, limit[rows])[keep]
        rows = rows[keep]
        low = low[keep]
        high = high[keep]
    return root, steps
