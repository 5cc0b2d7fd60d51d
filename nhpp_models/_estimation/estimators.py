"""One face for the four estimators."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._common import Array
from .._storage import Stored
from . import classical, efficient, gamma, moment
from .coordinates import Coordinates
from .newton import MAXITER
from .problem import Problem
from .solution import Linearisation, Solution

_MODULES = {"classical": classical, "gamma": gamma, "efficient": efficient, "moment": moment}


@cache
def _keep_heap() -> None:
    """Free one untouched 16 MB block, which makes glibc keep freed memory up to twice that size.

    Otherwise it returns a batch's temporaries to the system at every Newton step, and faulting them
    back in nearly doubles the time of a bootstrap.
    """
    np.empty(1 << 21)


@dataclass(frozen=True)
class Estimator(Stored, stored_as="Estimator"):
    """An estimator with its options. Overflow on a trial step is expected, so numpy is kept quiet."""

    name: str
    variance: str = "frailties"
    bias_correction: bool = True
    maxiter: int = MAXITER

    @property
    def has_frailty(self) -> bool:
        return self.name != "classical"

    @property
    def has_likelihood(self) -> bool:
        return self.name in ("classical", "gamma")

    @property
    def weighs_alike(self) -> bool:
        """Whether the frailty variance is a plain mean over systems, however little each has shown."""
        return self.name == "moment" and self.variance == "frailties"

    def solve(self, problem: Problem, start: Solution | None = None) -> Solution:
        """Solve every fit of the batch. A `start` with one row serves them all."""
        _keep_heap()
        if start is not None:
            rows = np.arange(problem.fits) % len(start.theta)
            start = Solution(start.theta[rows], start.raw_variance[rows], start.converged, start.iterations)
        with np.errstate(all="ignore"):
            if self.name == "moment":
                return moment.solve(
                    problem, start, self.maxiter, variance=self.variance, bias_correction=self.bias_correction
                )
            return _MODULES[self.name].solve(problem, start, self.maxiter)

    def linearise(self, problem: Problem, solution: Solution) -> Linearisation:
        with np.errstate(all="ignore"):
            if self.name == "moment":
                return moment.linearise(problem, solution, variance=self.variance)
            return _MODULES[self.name].linearise(problem, solution)

    def working_cov(self, problem: Problem, solution: Solution) -> Array:
        """The covariance of `linearise`. A likelihood gives it without each system's influence."""
        if not self.has_likelihood:
            return self.linearise(problem, solution).cov
        with np.errstate(all="ignore"):
            return _MODULES[self.name].covariance(problem, solution)

    def params(self, coordinates: Coordinates, solution: Solution) -> Array:
        """The estimates in the user's units."""
        with np.errstate(all="ignore"):
            params = coordinates.to_natural(solution.theta)
        return np.column_stack([params, solution.variance]) if self.has_frailty else params

    def cov(self, coordinates: Coordinates, solution: Solution, working_cov: Array) -> Array:
        """A covariance in the user's units."""
        with np.errstate(all="ignore"):
            jacobian = coordinates.jacobian(solution.theta, self.has_frailty)
            cov = jacobian @ working_cov @ jacobian.transpose(0, 2, 1)
        return (cov + cov.transpose(0, 2, 1)) / 2
