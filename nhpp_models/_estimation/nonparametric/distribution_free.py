"""What the estimators share that assume only the frailty's mean and variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._util.common import Array
from ..._util.hypothesis import HypothesisTest
from ...frailties import Frailty
from ...frailties._gamma import Gamma
from .. import variance
from ..estimator import Estimator
from ..likelihood.maximum_likelihood import Likelihood
from ..problem import Problem
from ..score_interval import score_bounds
from ..solution import Solution

if TYPE_CHECKING:
    from ..fit import Fit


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
        """The score test's interval, stretched to hold what this estimator itself finds."""
        lower, upper = score_bounds(problem, alpha).T
        low, high = self._variance_range(problem, solution, cov, alpha)
        # Only the test decides whether the interval reaches 0.
        lower = np.where(low > 0, np.minimum(lower, low), lower)
        return np.column_stack([lower, np.maximum(upper, high)])[:, None]

    def _variance_range(
        self, problem: Problem, solution: Solution, cov: Array, alpha: float
    ) -> tuple[Array, Array]:
        return solution.variance, solution.variance

    def variance_test(self, fit: Fit, level: int) -> HypothesisTest:
        problem = fit.workspace.problem
        return variance.score_test(problem, Likelihood().solve(problem))

    def variance_offsets(self, fit: Fit) -> Array:
        return variance.scale(fit.mu[None], fit.solution.variance, self.weighs_alike)[1]
