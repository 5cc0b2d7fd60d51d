"""One fleet made ready for fitting, and one estimate from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array
from .._fleet import Fleet
from ..baselines import Baseline
from .coordinates import Coordinates
from .estimators import Estimator
from .problem import Problem
from .solution import Linearisation, Solution
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Workspace:
    """What all fits of one fleet and baseline share, computed once."""

    fleet: Fleet
    baseline: type[Baseline]

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.fleet, self.baseline)

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(self.fleet, self.coordinates)

    @cached_property
    def kept_fleet(self) -> Fleet:
        return self.fleet.without_closing_failures()

    @cached_property
    def classical(self) -> Solution:
        return Estimator("classical").solve(self.problem)

    def solve(self, estimator: Estimator, start: Solution | None) -> Solution:
        if start is None and estimator == Estimator("classical"):
            return self.classical
        return estimator.solve(self.problem_for(estimator), start)

    def problem_for(self, estimator: Estimator) -> Problem:
        if estimator.name == "moment" and self.fleet.stopped.any():
            return Problem.of(self.kept_fleet, self.coordinates)
        return self.problem

    def terms(self, params: Array) -> Terms:
        """The terms at natural parameters; a frailty variance at the end is ignored."""
        size = self.coordinates.width + len(self.baseline.parameters)
        with np.errstate(all="ignore"):
            return Terms(self.problem, self.coordinates.to_working(params[None, :size]))


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate in the user's units: coefficients, baseline parameters, then any frailty variance."""

    workspace: Workspace
    estimator: Estimator
    params: Array
    cov: Array
    raw_variance: float

    @property
    def fleet(self) -> Fleet:
        return self.workspace.fleet

    @property
    def baseline(self) -> type[Baseline]:
        return self.workspace.baseline

    @property
    def width(self) -> int:
        return self.fleet.x.shape[1]

    @property
    def size(self) -> int:
        """The number of parameters of the mean."""
        return self.width + len(self.baseline.parameters)

    @property
    def values(self) -> Array:
        """The baseline's parameters."""
        return self.params[self.width : self.size]

    @property
    def variance(self) -> float:
        return float(self.params[-1]) if self.estimator.has_frailty else 0.0

    @cached_property
    def solution(self) -> Solution:
        with np.errstate(all="ignore"):
            theta = self.workspace.coordinates.to_working(self.params[None, : self.size])
        return Solution(theta, np.array([self.raw_variance]), np.array([True]), np.array([0]))

    @cached_property
    def window_mu(self) -> Array:
        return self.workspace.terms(self.params).window_mu[0]

    @cached_property
    def mu(self) -> Array:
        return self.fleet.by_system(self.window_mu)

    @property
    def shrunk(self) -> Array:
        """The best linear predictor of each frailty, and its posterior mean if it is gamma."""
        return (1 + self.variance * self.fleet.failures) / (1 + self.variance * self.mu)

    @cached_property
    def jacobian(self) -> Array:
        with np.errstate(all="ignore"):
            return self.workspace.coordinates.jacobian(self.solution.theta, self.estimator.has_frailty)[0]

    @cached_property
    def working_cov(self) -> Array:
        return np.linalg.solve(self.jacobian, np.linalg.solve(self.jacobian, self.cov).T)

    @cached_property
    def linearisation(self) -> Linearisation:
        return self.estimator.linearise(self.workspace.problem_for(self.estimator), self.solution)

    @property
    def influence(self) -> Array:
        """Systems by parameters, in the user's units."""
        return (self.jacobian @ self.linearisation.influence[0]).T
