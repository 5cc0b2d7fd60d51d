"""The search for the likeliest law of frailty, and with it the parameters of the mean, in one fleet.

Each round adds the peaks of the gradient function as new points, and then climbs by Newton's method in the
parameters, the points and their masses at once. The level stays as it starts, since the points carry it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.common import Array
from ..terms import Terms
from .npmle_mixture import Counts, Mixture

# The certificate: no law may have a log-likelihood higher by more than this.
TOLERANCE = 1e-4
_STEPS_A_ROUND = 30


class SearchResult(NamedTuple):
    mixture: Mixture
    converged: bool
    rounds: int


def first_mixture(counts: Counts) -> Mixture:
    """Masses fitted roughly on a coarse grid."""
    grid = counts.grid_of_peaks()
    t = np.union1d(grid[:: max(1, len(grid) // 40)], grid[-1:])
    raw = np.sqrt(counts.n / counts.mu)
    nearest = np.rint(np.interp(raw, t, np.arange(len(t)))).astype(int)
    p = np.bincount(nearest, counts.weights, len(t))
    mixture = Mixture(counts, t * t, p / p.sum()).pruned().shared_out()
    for _ in range(3):
        mixture = mixture.reweighed().shared_out()
    return mixture.pruned()


def search(mixture: Mixture, free: Array, rounds: int, tolerance: float = TOLERANCE) -> SearchResult:
    """`free` marks the parameters of the mean that may move."""
    for done in range(1, rounds + 1):
        before = mixture.value
        mixture, settled = _climb(mixture, free)
        if not np.isfinite(mixture.value):
            return SearchResult(mixture, False, done)
        z, height = mixture.peaks()
        if settled and height.max() <= tolerance:
            return SearchResult(mixture, True, done)
        if (wanted := height > tolerance / 2).any():
            mixture = _extended(mixture, z[wanted], height[wanted])
        if done > 1 and mixture.value <= before:
            return SearchResult(mixture, False, done)
    return SearchResult(mixture, False, rounds)


def _extended(mixture: Mixture, z: Array, height: Array) -> Mixture:
    counts = mixture.counts
    # Newton's steps only double a tiny mass, so a point that some system badly needs gets a start.
    p = np.append(mixture.p, np.where(height > counts.size, 1 / counts.size, 0))
    z, which = np.unique(np.append(mixture.z, z), return_inverse=True)
    return Mixture(counts, z, np.bincount(which, p)).shared_out().reweighed().reweighed().pruned()


def moving(mixture: Mixture, free: Array) -> Array:
    """Which of the coordinates of `derivatives` are estimated. A point at 0 stays there."""
    return np.concatenate([free, mixture.z > 0, np.ones(len(mixture.z), bool)])


def _climb(mixture: Mixture, free: Array) -> tuple[Mixture, bool]:
    """Levenberg and Marquardt's damped Newton steps, and whether they reached a strict maximum."""
    damping = 0.0
    for _ in range(_STEPS_A_ROUND):
        mixture = _simplified(mixture)
        gradient, information = mixture.derivatives
        counts = mixture.counts
        used = moving(mixture, free)
        if not np.isfinite(information).all():
            break
        # About the information that there would be if each system's point were known.
        known = [np.full(len(free), mixture.expected.sum()), mixture.expected, counts.size * mixture.p]
        unit = np.sqrt(np.concatenate(known)[used])
        values, vectors = np.linalg.eigh(information[np.ix_(used, used)] / np.outer(unit, unit))
        along = gradient[used] / unit @ vectors
        step = np.zeros(len(used))
        while True:
            step[used] = vectors @ (along / (np.abs(values) + damping + 1e-14)) / unit
            if step @ gradient < 1e-10 + mixture.rounding and not damping:
                last = _moved(mixture, step)
                strict = values[0] > 1e-12 and np.abs(step[: len(free)]).max() < 1e-4
                return last if last.value >= mixture.value - mixture.rounding else mixture, strict
            trial = _moved(mixture, step)
            if trial.value > mixture.value:
                break
            if damping > 1e4:
                return mixture, False
            damping = max(8 * damping, abs(values[0]), 1e-9)
        mixture = trial
        damping = damping / 8 if damping > abs(values[0]) else 0.0
    return mixture, False


def _moved(mixture: Mixture, step: Array) -> Mixture:
    """The masses are fitted anew after a step, which lets it follow a bent ridge and drop a point."""
    counts = mixture.counts
    shift, moves, growth = np.split(step, [len(counts.theta), len(counts.theta) + len(mixture.z)])
    length = 1 / max(1, np.abs(shift).max())
    if shift.any():
        counts = Counts(Terms(counts.terms.problem, (counts.theta + length * shift)[None]))
    z = mixture.z * np.exp(np.clip(length * moves, -2, 1))
    p = mixture.p * np.maximum(1 + length * growth, 0.1)
    order = np.argsort(z)
    return Mixture(counts, z[order], p[order] / p.sum()).reweighed().pruned()


def _simplified(mixture: Mixture) -> Mixture:
    """Join two points that are closing in, or move the lowest to 0, where that costs no likelihood."""
    counts = mixture.counts
    z = mixture.z
    p = mixture.p
    # In widths of the kernels of the systems at each point.
    mu = mixture.expected / np.maximum(counts.size * p * z, 1e-300)
    gaps = 2 * np.diff(np.sqrt(z), prepend=0) * np.sqrt(np.maximum(mu, np.append(0, mu[:-1])))
    gaps[0] = gaps[0] if z[0] > 0 else np.inf
    for i in np.argsort(gaps)[: np.count_nonzero(gaps < 0.5)]:
        points = z.copy()
        masses = p.copy()
        if i:
            masses[i - 1 : i + 1] = 0, p[i - 1] + p[i]
            points[i] = z[i - 1 : i + 1] @ p[i - 1 : i + 1] / masses[i]
        else:
            points[0] = 0
        trial = Mixture(counts, points[masses > 0], masses[masses > 0]).reweighed().pruned()
        if trial.value >= mixture.value - mixture.rounding or gaps[i] < 1e-4:
            return _simplified(trial)
    return mixture
