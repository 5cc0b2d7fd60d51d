"""Refit an estimator to resampled or simulated fleets, in batches."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._estimation.estimator import Estimator
from .._estimation.fit import Fit, natural
from .._estimation.parameters.coordinates import Coordinates
from .._estimation.problem import Problem
from .._estimation.solution import Solution
from .._sampling.frailty import Population
from .._sampling.redraw import Redraw, Rerun
from .._util.common import Array, Seed, check_alpha
from .._util.parallel import run_tasks

# Replicates times windows in one batch: enough to hide Python's overhead, and still inside the cache.
_BATCH_CELLS = 1 << 15


def batch_sizes(total: int, cells_each: int, share_rows: bool = False) -> list[int]:
    """Fits that differ only in their weights take less room, so more of them make a batch."""
    size = max(1, min(_BATCH_CELLS * (1 + share_rows) // cells_each, 250))
    return [min(size, total - done) for done in range(0, total, size)]


@dataclass(frozen=True, eq=False)
class _Refit:
    """All that a worker needs: arrays only."""

    estimator: Estimator
    coordinates: Coordinates
    start: Solution

    def params(self, problem: Problem) -> Array:
        solution = self.estimator.solve(problem, self.start)
        params = natural(self.coordinates, solution)
        return np.where(solution.converged[:, None], params, np.nan)


@dataclass(frozen=True, eq=False)
class _Resample(_Refit):
    problem: Problem
    clusters: Array | None

    def __call__(self, task: tuple[int, int]) -> Array:
        size, seed = task
        units = self.problem.weights.shape[1] if self.clusters is None else int(self.clusters.max()) + 1
        drawn = np.random.default_rng(seed).integers(units, size=(size, units))
        drawn += units * np.arange(size)[:, None]
        weights = np.bincount(drawn.ravel(), minlength=size * units).reshape(size, units).astype(float)
        if self.clusters is not None:
            weights = weights[:, self.clusters]
        return self.params(replace(self.problem, weights=weights))


@dataclass(frozen=True, eq=False)
class _Simulate(_Refit):
    redraw: Redraw | Rerun
    population: Population

    def __call__(self, task: tuple[int, int]) -> Array:
        size, seed = task
        rng = np.random.default_rng(seed)
        original = self.redraw.fleet
        params = np.full((size, self.start.point.shape[1]), np.nan)
        alike = {}
        for i in range(size):
            fleet, remain = self.redraw.with_new_frailties(self.population, original.stopped, rng)
            if not np.isfinite(fleet.stop).all():
                continue
            problem = Problem.of(self.estimator.fleet_used(fleet), self.coordinates)
            if remain.all():
                alike[i] = problem
            else:
                params[i] = self.params(problem)
        if alike:
            params[list(alike)] = self.params(Problem.stack(list(alike.values())))
        return params


def replicates(
    fit: Fit,
    nrep: int,
    parametric: bool,
    clusters: Array | None,
    rng: Seed,
    n_jobs: int,
    progress: bool | None,
) -> Array:
    """One row of parameters a replicate; NaN where the refit failed.

    Batches and seeds are fixed before any work is shared out, so `n_jobs` changes at most the last digits.
    """
    problem = fit.problem
    common = (fit.estimator, fit.workspace.coordinates, fit.solution)
    job: _Simulate | _Resample
    if parametric:
        job = _Simulate(*common, fit.redraw, fit.population)
    else:
        job = _Resample(*common, problem, clusters)
    sizes = batch_sizes(nrep, problem.cells, share_rows=not parametric)
    seeds = np.random.default_rng(rng).integers(2**63, size=len(sizes)).tolist()
    batches = dict(run_tasks(job, list(zip(sizes, seeds)), n_jobs, "bootstrap", progress))
    return np.vstack([batches[i] for i in range(len(sizes))])


def acceleration(influence: Array) -> Array:
    """BCa's acceleration from the empirical influence values (Efron, 1987), with no jackknife refits."""
    centred = influence - influence.mean(axis=0)
    norm = np.sqrt((centred**2).sum(axis=0))
    return ((centred / np.where(norm > 0, norm, 1)) ** 3).sum(axis=0) / 6


def interval(draws: Array, estimate: Array, accelerations: Array | None, alpha: float) -> Array:
    """Percentile intervals, or BCa intervals if the accelerations are given."""
    check_alpha(alpha)
    levels = np.tile([alpha / 2, 1 - alpha / 2], (len(estimate), 1))
    if accelerations is not None:
        # Ties count half: a variance of 0 is both the estimate and many of the replicates.
        below = ((draws < estimate).sum(axis=0) + (draws <= estimate).sum(axis=0)) / (2 * len(draws))
        bias = special.ndtri(np.clip(below, 0.5 / len(draws), 1 - 0.5 / len(draws)))[:, None]
        shifted = bias + special.ndtri(levels)
        levels = special.ndtr(bias + shifted / np.maximum(1 - accelerations[:, None] * shifted, 1e-9))
    return np.array([np.quantile(column, level) for column, level in zip(draws.T, levels)])
