"""What the estimators share that assume only the frailty's mean and variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import Array
from .._hypothesis import HypothesisTest, critical_value
from ..frailties import Frailty
from ..frailties._gamma import Gamma
from . import variance
from .estimator import Estimator
from .likelihood import Likelihood
from .problem import Problem
from .solution import Solution
from .terms import Terms

if TYPE_CHECKING:
    from .fit import Fit


@dataclass(frozen=True, kw_only=True, eq=False)
class DistributionFree(Estimator):
    @property
    def weighs_alike(self) -> bool:
        """Whether the frailty variance is a plain mean over systems, however little each has shown."""
        return False

    def law(self, solution: Solution) -> Frailty:
        """Gamma's posterior mean is the best linear predictor under any law."""
        return Gamma()

    def distribution(self, solution: Solution) -> Any:
        raise ValueError(
            f"The {self.name} estimator finds only the frailty's variance. For its distribution, use "
            'fit(estimator="npmle"), or assume a law with FrailtyPLP.'
        )

    def variance_bounds(self, problem: Problem, solution: Solution, cov: Array, alpha: float) -> Array:
        least, offset = variance.scale(
            Terms(problem, solution.theta).mu, solution.variance, self.weighs_alike
        )
        # The sandwich alone is too small in just those fleets where the estimate is too low.
        se = np.maximum(np.sqrt(cov[:, -1, -1]), least)
        return variance.wald_bounds(solution.variance, se, offset, critical_value(alpha))[:, None]

    def variance_test(self, fit: Fit, level: int) -> HypothesisTest:
        problem = fit.workspace.problem
        return variance.score_test(problem, Likelihood().solve(problem))

    def variance_offsets(self, fit: Fit) -> Array:
        return variance.scale(fit.mu[None], fit.solution.variance, self.weighs_alike)[1]
