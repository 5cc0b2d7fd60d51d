"""Profile-likelihood bounds on a power law's MTBF, and on the age at which it reaches a target."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from .._estimation.fit import Fit
from .._estimation.likelihood.maximum_likelihood import Derivatives, Likelihood
from .._estimation.likelihood.profile import working_bounds
from .._estimation.problem import Problem
from .._util.common import Array

# The log of a ratio of ages that stands for 0 or infinity.
_FARTHEST = 600.0


@dataclass(frozen=True, kw_only=True, eq=False)
class _AtAge(Likelihood):
    """The likelihood with another first coordinate: one system's log(age * intensity) at some age.

    If `cumulative`, it is the log of that system's expected failures by then, which is log(shape) less.
    """

    inner: Likelihood
    x: Array  # the system's working covariates
    log_age: float  # over the working reference age
    cumulative: bool = False

    @property
    def variances(self) -> tuple[str, ...]:
        return self.inner.variances

    def _units(self, problem: Problem) -> Array:
        return self.inner._units(problem)

    def shift(self, point: Array) -> tuple[Array, Array, Array]:
        """The new coordinate less the working intercept; its gradient; its curvature in the log shape."""
        p = len(self.x)
        power = np.exp(point[:, p]) * self.log_age
        gradient = np.zeros_like(point)
        gradient[:, 1:p] = self.x[1:]
        gradient[:, p] = power - self.cumulative
        return point[:, 1:p] @ self.x[1:] + power - self.cumulative * point[:, p], gradient, power

    def objective(self, problem: Problem, point: Array) -> Derivatives:
        shift, slopes, curvature = self.shift(point)
        p = len(self.x)
        plain = point.copy()
        turn = np.tile(np.eye(point.shape[1]), (len(point), 1, 1))
        plain[:, 0] -= shift
        turn[:, 0] -= slopes
        value, gradient, hessian = self.inner.objective(problem, plain)
        hessian = turn.transpose(0, 2, 1) @ hessian @ turn
        hessian[:, p, p] -= gradient[:, 0] * curvature
        return value, gradient - gradient[:, :1] * slopes, hessian

    def moved(self, fit: Fit) -> tuple[Array, Array]:
        """The fit's point and covariance in these coordinates."""
        point = fit.solution.point
        shift, slopes, _ = self.shift(point)
        turn = np.eye(point.shape[1])
        point[:, 0] += shift
        turn[0] += slopes[0]
        return point, turn @ fit.model_cov @ turn.T


@dataclass(frozen=True, eq=False)
class GrowthProfile:
    """For a system with covariates `x`. The fit is at its maximum and has an intercept.

    A bound lies where the profile has fallen by critical**2 / 2, and is NaN if that could not be followed.
    """

    fit: Fit
    x: Array
    exposure: float
    critical: float

    @property
    def likelihood(self) -> Likelihood:
        assert isinstance(self.fit.estimator, Likelihood)
        return self.fit.estimator

    @property
    def _reference(self) -> float:
        reference = self.fit.workspace.coordinates.curve.reference
        assert reference is not None
        return float(reference)

    @cached_property
    def _working_x(self) -> Array:
        return self.x @ self.fit.workspace.coordinates.basis

    @cached_property
    def _peak(self) -> float:
        return float(self.likelihood.loglike(self.fit.problem, self.fit.solution)[0])

    def _at(self, log_age: float, cumulative: bool = False) -> _AtAge:
        return _AtAge(inner=self.likelihood, x=self._working_x, log_age=log_age, cumulative=cumulative)

    def mtbf(self, age: float, cumulative: bool = False) -> Array:
        at = self._at(np.log(age / self._reference), cumulative)
        point, cov = at.moved(self.fit)
        (logs,) = working_bounds(at, self.fit.problem, point, cov[None], 0, self.critical)
        with np.errstate(over="ignore"):
            return age / self.exposure * np.exp(-logs[::-1])

    def _best(self, at: _AtAge, start: Array, fixed: list[int]) -> tuple[float, Array]:
        """The maximum with some coordinates fixed: how far it lies inside the bounds, and where."""
        top = at.climb(self.fit.problem, start, fixed=fixed)
        fall = np.nan_to_num(self._peak - top.value[0], nan=1e6, posinf=1e6)
        return self.critical - np.sqrt(2 * max(fall, 0)), top.point

    def _with_shape(self, log_shape: float) -> tuple[float, Array]:
        """`_best` at one shape, with the first coordinate at the reference age."""
        at = self._at(0.0)
        p = self.fit.layout.trend
        start, _ = at.moved(self.fit)
        start[:, p] = log_shape
        return self._best(at, start, [p])

    def _reached_at(self, level: float, log_age: float) -> float:
        """How far inside the bounds it lies that a rising MTBF meets the target at this age."""
        at = self._at(log_age)
        p = self.fit.layout.trend
        start, cov = at.moved(self.fit)
        # To first order the rest follow the fixed coordinate. It is the shape itself that it is linear in.
        move = (level + log_age - start[0, 0]) * cov[0] / cov[0, 0]
        start[:, 1:p] += move[1:p]
        start[:, p] += np.log(max(1 + move[p], 0.05))
        start[:, 0] = level + log_age
        inside, point = self._best(at, start, [0])
        if point[0, p] > 0:
            # That MTBF falls through the target. The likeliest one that does not fall is constant.
            point[:, p] = 0
            inside, _ = self._best(at, point, [0, p])
        return inside

    def time_to(self, target: float) -> Array:
        """Of the age from which the MTBF stays above the target, which is infinite for a shape above 1."""
        with np.errstate(all="ignore"):
            logs = self._log_time_to(float(np.log(self._reference / (target * self.exposure))))
            return self._reference * np.exp(logs)

    def _log_time_to(self, level: float) -> list[float]:
        """`level` is the first coordinate, at the reference age, of a system whose MTBF is the target."""
        p = self.fit.layout.trend
        at = self._at(0.0)
        point, cov = at.moved(self.fit)
        inside, steady = self._with_shape(0.0)
        may_be_steady = inside > 0
        if may_be_steady:
            # Just below a shape of 1, an MTBF that is above the target has been so from the very start.
            steady[:, 0] = min(steady[0, 0], level)
            if self._best(at, steady, [0, p])[0] > 0:
                return [-np.inf, np.inf]
            # The search needs a start that is inside the bounds, and not too near to a shape of 1.
            for halvings in range(30 if point[0, p] > -np.sqrt(cov[p, p]) else 0):
                inside, other = self._with_shape(-min(np.sqrt(cov[p, p]), 1) / 2**halvings)
                if inside > 0:
                    point = other
                    break
        if point[0, p] >= 0:
            return [np.inf, np.inf]
        rate = -np.expm1(point[0, p])
        start = float(np.clip((point[0, 0] - level) / rate, -_FARTHEST, _FARTHEST))
        if not self._reached_at(level, start) > 0:
            return [np.sign(start) * np.inf if abs(start) == _FARTHEST else np.nan] * 2
        step = self.critical * np.sqrt(cov[0, 0] + start**2 * cov[p, p]) / rate
        return [self._edge(level, start, -step), np.inf if may_be_steady else self._edge(level, start, step)]

    def _edge(self, level: float, inside: float, step: float) -> float:
        """The first log age, going from `inside` in growing steps, that lies on the bounds."""
        while self._reached_at(level, outside := float(np.clip(inside + step, -_FARTHEST, _FARTHEST))) > 0:
            if abs(outside) == _FARTHEST:
                return np.sign(step) * np.inf
            inside = outside
            step = 2 * step
        return optimize.brentq(lambda log_age: self._reached_at(level, log_age), inside, outside, xtol=1e-8)
