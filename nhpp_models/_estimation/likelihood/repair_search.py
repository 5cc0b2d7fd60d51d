"""The highest of the likelihood's maxima in the effects of repair and maintenance. Several are usual.

The other parameters are fitted at each place of a grid, and every peak of the grid is then polished.
A likelihood that needs integrals leaves the grid to a stand-in, whose profile in the effects is much the
same.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage, special

from ..._util.common import Array
from ..newton import Maximum
from ..problem import Problem
from ..solution import Solution
from .virtual_age_terms import stretch_jets

if TYPE_CHECKING:
    from .maximum_likelihood import Likelihood

# Geometric towards both ends: in a long history, a small q or a small 1 - q adds up.
GRID = special.expit([-np.inf, -16, -13, -11, -9, -7.5, -6, -5, *np.arange(-4, 3.1, 0.5), 4, 5.5, np.inf])
COARSE_GRID = special.expit([-np.inf, -13, -8, -5.5, -4, -3, -2, -1, 0, 1, 2, 3.5, np.inf])
_MOST_PEAKS = 5
# A place this far below the best, on part of the records or on records like them, is out of the running.
_HOPELESS = 10.0
_SAMPLE = 4000  # stretches
_BATCH_CELLS = 1 << 15


def search(
    likelihood: Likelihood, problem: Problem, start: Solution | None, axes: Sequence[Array] | None = None
) -> Solution:
    """`axes` has the values to try of each effect. One that has a single value stays there."""
    axes = axes or [GRID if problem.effects == 1 else COARSE_GRID] * problem.effects
    places = np.array(list(product(*axes)))
    fits = problem.fits
    simple = likelihood.stand_in
    scan = _rescan(simple, problem, places, None if start is None else start.scan)
    values = scan[..., 0].reshape(fits, *map(len, axes))
    nearby = ndimage.maximum_filter(values, (1, *[3] * len(axes)), mode="nearest")
    rank = np.where(values >= nearby, values, -np.inf).reshape(fits, -1)
    order = np.argsort(-rank, axis=1, kind="stable")[:, :_MOST_PEAKS]
    wanted = np.isfinite(np.take_along_axis(rank, order, 1))
    starts = np.take_along_axis(scan[..., 1:], order[..., None], 1)
    wanted[:, 0] = True
    size = starts.shape[2] - len(simple.variances)
    if simple is not likelihood:
        starts, scan = _translated(likelihood, problem, starts, wanted, scan)
    if start is not None:
        starts = np.hstack([starts, start.point[:, None]])
        wanted = np.column_stack([wanted, wanted[:, 0]])
    fixed = [size - len(axes) + i for i, axis in enumerate(axes) if len(axis) == 1]
    fit, which = np.nonzero(wanted)
    top = _climb(likelihood, problem, fit, starts[fit, which], fixed)
    peaks = np.full((*wanted.shape, 1 + starts.shape[2]), np.nan)
    row = np.zeros(wanted.shape, dtype=int)
    peaks[fit, which] = np.column_stack([top.value, top.point])
    row[fit, which] = np.arange(len(fit))
    # Of two that are equally high, the one that has converged comes first.
    order = np.argsort(-(peaks[..., 0] + 1e-7 * top.converged[row]), axis=1, kind="stable")
    peaks = np.take_along_axis(peaks, order[..., None], 1)
    best = row[np.arange(fits), order[:, 0]]
    effects = peaks[..., 1 + size - len(axes) : 1 + size]
    same = np.abs(effects[:, :, None] - effects[:, None]).max(axis=3) < 1e-3
    peaks[np.tril(same, -1).any(axis=2)] = np.nan
    point = top.point[best]
    return Solution(
        point[:, :size], point[:, size:], top.converged[best], top.iterations[best], scan=scan, peaks=peaks
    )


def _translated(
    likelihood: Likelihood, problem: Problem, starts: Array, wanted: Array, scan: Array
) -> tuple[Array, Array]:
    """The stand-in's peaks, fitted anew by the likelihood itself; and its scan, shifted to meet the first."""
    size = starts.shape[2] - 1
    fit, which = np.nonzero(wanted)
    first = size - problem.effects
    effects = starts[fit, which, first:size]
    peaks = np.zeros((*wanted.shape, 1 + size + len(likelihood.variances)))
    batch = problem.take(fit).held_at(effects)
    top = likelihood.climb(batch, likelihood.first_point(batch))
    peaks[fit, which] = np.column_stack([top.value, top.point[:, :first], effects, top.point[:, first:]])
    shifted = np.repeat(peaks[:, :1], scan.shape[1], axis=1)
    shifted[..., : 1 + size] = scan[..., : 1 + size]
    shifted[..., 0] += (peaks[:, 0, 0] - scan[..., 0].max(axis=1))[:, None]
    shifted[..., 1 : 1 + first] += peaks[:, :1, 1 : 1 + first] - starts[:, :1, :first]
    return peaks[..., 1:], shifted


def scan_near(likelihood: Likelihood, problem: Problem, places: Array, solution: Solution) -> Array:
    """One fit's scan of other places, each starting from the nearest that is known."""
    assert solution.scan is not None
    known = solution.scan[0][np.isfinite(solution.scan[0, :, 0])]
    distance = np.abs(np.sqrt(places[:, None]) - np.sqrt(known[:, 1:][:, problem.layout().effects]))
    starts = known[distance.sum(axis=2).argmin(axis=1)]
    starts[:, 0] = 0
    return _rescan(likelihood, problem, places, starts[None])[0]


def _rescan(likelihood: Likelihood, problem: Problem, places: Array, earlier: Array | None) -> Array:
    """The fit at each place, or at those that an `earlier` scan of like records leaves in the running."""
    if earlier is None and problem.fits == 1 and (sample := _sample(problem)) is not None:
        earlier = _rescan(likelihood, sample, places, None)
    fits = problem.fits
    layout = problem.layout(len(likelihood.variances))
    effects = layout.positions(layout.effects)
    scan = np.full((fits, len(places), 1 + layout.size), np.nan)
    scan[..., 0] = -np.inf
    scan[..., 1 + effects] = places
    wanted = np.ones(scan.shape[:2], dtype=bool)
    if earlier is not None:
        wanted &= earlier[..., 0] >= earlier[..., 0].max(axis=1, keepdims=True) - _HOPELESS
    fit, place = np.nonzero(wanted)
    others = np.delete(np.arange(scan.shape[2]), [0, *(1 + effects)])
    brief = replace(likelihood, maxiter=min(likelihood.maxiter, 15))
    for chunk in problem.batches(len(fit), _BATCH_CELLS):
        rows = fit[chunk], place[chunk]
        batch = problem.take(rows[0]).held_at(places[rows[1]])
        top = brief.climb(batch, brief.first_point(batch) if earlier is None else earlier[rows][:, others])
        if earlier is not None and (again := np.flatnonzero(~top.converged)).size:
            fresh = brief.climb(batch.take(again), brief.first_point(batch.take(again)))
            higher = ~(fresh.value < top.value[again])
            top.point[again[higher]] = fresh.point[higher]
            top.value[again[higher]] = fresh.value[higher]
        scan[(*rows, 0)] = np.where(np.isfinite(top.value), top.value, -np.inf)
        scan[rows[0][:, None], rows[1][:, None], others] = top.point
    return scan


def _climb(likelihood: Likelihood, problem: Problem, fit: Array, starts: Array, fixed: list[int]) -> Maximum:
    batches = problem.batches(len(fit), _BATCH_CELLS)
    tops = [likelihood.climb(problem.take(fit[batch]), starts[batch], fixed) for batch in batches]
    return Maximum(*(np.concatenate(field) for field in zip(*(vars(top).values() for top in tops))))


def _sample(problem: Problem) -> Problem | None:
    """A fifth of a large fleet, in which the grid's poor places show at little cost."""
    systems = len(problem.stopped)
    if problem.cells < _SAMPLE or systems < 50:
        return None
    return problem.of_systems(np.random.default_rng(0).random(systems) < 0.2)


def highest_with(
    likelihood: Likelihood, problem: Problem, solution: Solution, index: int, value: float
) -> Maximum:
    """The highest point of one fit at which a parameter has this value."""
    assert solution.scan is not None and solution.peaks is not None
    scan = solution.scan[0]
    (peaks,) = solution.peaks
    scan = scan[scan[:, 0] >= peaks[0, 0] - _HOPELESS]
    starts = np.vstack([peaks[~np.isnan(peaks[:, 0])], scan[:: 1 + len(scan) // 6]])[:, 1:]
    starts[:, index] = value
    top = _climb(likelihood, problem, np.zeros(len(starts), dtype=int), starts, [index])
    best = [np.nan_to_num(top.value + 1e-7 * top.converged, nan=-np.inf).argmax()]
    return Maximum(*(field[best] for field in vars(top).values()))


def held(problem: Problem, solution: Solution) -> tuple[Problem, Solution]:
    """The same fits, as if their effects were known."""
    layout = problem.layout()
    theta = solution.theta
    return problem.held_at(theta[:, layout.effects]), replace(solution, theta=theta[:, layout.intensity])


def pin_at_edges(information: Array, problem: Problem, solution: Solution) -> None:
    """At 0 or 1 an effect's curvature says nothing, and the other parameters are as if it were known.

    Its own information is then what its score has beyond the other scores.
    """
    layout = problem.layout()
    for fit, effect in zip(*np.nonzero(np.isin(solution.theta[:, layout.effects], (0, 1)))):
        one_fit = problem.take(np.array([fit]))
        index = layout.positions(layout.effects)[effect]
        assert one_fit.stretches is not None
        theta = solution.theta[[fit]]
        window = one_fit.stretches.window[0]
        rise, rate = stretch_jets(one_fit.stretches, one_fit.curve, theta[:, layout.ageing])
        expected = rise.value * np.exp(theta[:, layout.slopes] @ one_fit.x[0] + one_fit.offset)[:, window]
        weight = np.sqrt((one_fit.stretches.count + expected) / 2 * (window >= 0))
        scores = (np.vstack([one_fit.x[0][:, window], *rate.first]) * weight).T
        others = scores[:, layout.intensity]
        left = scores[:, index]
        if np.isfinite(scores).all():
            left = left - others @ np.linalg.lstsq(others, left, rcond=None)[0]
        information[fit, index, :] = information[fit, :, index] = 0
        information[fit, index, index] = left @ left
