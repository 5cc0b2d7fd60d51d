"""Cox's partial likelihood, and its maximum.

With w = exposure exp(x'beta), S the weight at risk at a failure and m the mean of x over that weight,
the log-likelihood is sum(log w - log S) over the failures, and the score is sum(x - m).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._fleet import Fleet
from .._util.common import Array
from .risk_sets import RiskSets

CLOSE = 1e-9  # the gain in twice the log-likelihood, below which one more step is the last
_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Design:
    """The records as the likelihood reads them. Slopes here are those of the standardised covariates."""

    fleet: Fleet
    stratum: Array  # by window
    sets: RiskSets
    columns: Array  # those of `fleet.x` that have a slope
    x: Array  # covariates by windows
    centre: Array
    scale: Array
    exposure_scale: float

    @classmethod
    def of(cls, fleet: Fleet, columns: Array, stratum: Array, efron: bool) -> Design:
        x = np.ascontiguousarray(fleet.x[:, columns].T)
        centre = x.mean(axis=1)
        scale = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.inf)
        x = (x - centre[:, None]) / scale[:, None]
        sets = RiskSets.of(fleet, stratum, efron)
        return cls(fleet, stratum, sets, columns, x, centre, scale, float(fleet.exposure.mean()))

    @cached_property
    def offset(self) -> Array:
        return np.log(self.fleet.exposure / self.exposure_scale)

    @cached_property
    def failures(self) -> Array:
        """By window."""
        return np.bincount(self.sets.window, minlength=len(self.stratum)).astype(float)


class PartialLikelihood:
    """The likelihood and its derivatives at these slopes."""

    def __init__(self, design: Design, slopes: Array) -> None:
        self.design = design
        self.slopes = slopes
        log_weight = slopes @ design.x + design.offset
        with np.errstate(all="ignore"):
            self.weight = np.exp(log_weight)
            self.sets, at_risk = design.sets.accurate_for(self.weight)
            self.jumps = 1 / at_risk  # of the baseline's mean count, at each failure
            self.llf = float(design.failures @ log_weight + np.log(self.jumps).sum())

    @cached_property
    def expected(self) -> Array:
        """Each window's expected failures."""
        return self.weight * self.sets.by_window(self.jumps)

    @cached_property
    def mean(self) -> Array:
        """m: covariates by failures."""
        return self.sets.by_failure(self.design.x * self.weight) * self.jumps

    @property
    def score(self) -> Array:
        return self.design.x @ (self.design.failures - self.expected)

    @cached_property
    def information(self) -> Array:
        x = self.design.x
        return (x * self.expected) @ x.T - self.mean @ self.mean.T

    def weighted_information(self, g: Array) -> Array:
        """The information with each failure weighted by g."""
        x = self.design.x
        expected = self.weight * self.sets.by_window(g * self.jumps)
        return (x * expected) @ x.T - (self.mean * g) @ self.mean.T

    def residuals(self, g: Array) -> Array:
        """By window, the sum over the failures of g times its own failures less those expected of it."""
        return self.sets.at_own_failures(g) - self.weight * self.sets.by_window(g * self.jumps)

    def score_residuals(self, g: Array) -> Array:
        """Each window's share of sum(g (x - m)): covariates by windows."""
        return self.design.x * self.residuals(g) - self.residuals(g * self.mean)


class Maximum(NamedTuple):
    point: PartialLikelihood
    iterations: int
    converged: bool
    running_off: Array  # by slope: the likelihood rises for ever along it


def rises(new: float, old: float) -> bool:
    """Whether a step is to be taken. Near the maximum, the change is lost in rounding."""
    return bool(np.isfinite(new) and new >= old - 1e-11 * abs(old))


def maximise(point: PartialLikelihood, maxiter: int) -> Maximum:
    """Newton's method, with halved steps where a whole one overshoots."""
    design = point.design
    spread = np.ptp(design.x, axis=1)
    was_close = False
    for iteration in range(1, maxiter + 1):
        step = np.linalg.pinv(point.information, hermitian=True) @ point.score
        close = bool(point.score @ step < CLOSE)
        # At a true maximum the step shrinks with the gain. On the way to infinity only the gain does.
        moving = np.abs(step) * spread > 0.05
        if was_close and close and moving.any():
            return Maximum(point, iteration, False, moving)
        was_close = close
        # From a poor start, a whole step could reach a plateau where the information is lost in rounding.
        size = min(1.0, (5 + np.ptp(point.slopes @ design.x)) / max(np.ptp(step @ design.x), 1.0))
        for _ in range(_HALVINGS):
            trial = PartialLikelihood(design, point.slopes + size * step)
            if rises(trial.llf, point.llf):
                break
            size /= 2
        else:
            return Maximum(point, iteration, False, moving)
        point = trial
        if close and not moving.any():
            return Maximum(point, iteration, True, moving)
        # Weights near overflow come only from covariates that put the failures in perfect order.
        if point.jumps.max() > 1e150 or point.jumps.min() < 1e-150:
            return Maximum(point, iteration, False, np.abs(point.slopes) * spread > 100)
    return Maximum(point, maxiter, False, np.zeros(len(spread), dtype=bool))
