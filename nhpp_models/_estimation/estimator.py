"""What every estimator answers. Nothing outside its own file asks for an estimator by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._fleet import Fleet
from .._storage import Stored
from .._util.common import Array, whole_number
from .._util.findings import Finding
from .._util.hypothesis import HypothesisTest
from ..baselines import Baseline
from ..frailties import Frailty
from .newton import MAXITER
from .problem import Problem
from .solution import Linearisation, Solution
from .system_frailties import SystemFrailties

if TYPE_CHECKING:
    from .fit import Fit

SMALL_FLEET = 50


@cache
def _keep_heap() -> None:
    """Free one untouched 16 MB block, which makes glibc keep freed memory up to twice that size.

    Otherwise it returns a batch's temporaries to the system at every Newton step, and faulting them
    back in nearly doubles the time of a bootstrap.
    """
    np.empty(1 << 21)


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimator(Stored):
    """An estimator with its options. Methods that take a `Problem` work on every fit of the batch.

    Overflow on a trial step is expected, so callers keep numpy quiet.
    """

    maxiter: int = MAXITER

    has_likelihood: ClassVar[bool] = False
    # Whether `frailties` are failures over expected, not shrunk.
    raw_frailties: ClassVar[bool] = False
    # Whether the baseline is learnt from the ages of failures within each system alone.
    baseline_within_systems: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "maxiter", whole_number("maxiter", self.maxiter, 0))

    @property
    def name(self) -> str:
        """The column's name in `compare`."""
        raise NotImplementedError

    @property
    def method(self) -> str:
        """The name in the summary."""
        return self.name

    @property
    def variances(self) -> tuple[str, ...]:
        """The names of the parameters that follow those of the mean."""
        return ("frailty_var",)

    def wants_t(self, units: int) -> bool:
        """Whether so few systems, or clusters, leave a variance too poorly known for normal intervals."""
        return bool(self.variances) and units < SMALL_FLEET

    def law(self, solution: Solution) -> Frailty:
        """The law of frailty under which a fit predicts and simulates."""
        raise NotImplementedError

    def distribution(self, solution: Solution) -> Any:
        """The fitted law, as users get it."""
        return self.law(solution)._frozen(float(solution.variance[0]))

    def frailties(self, fit: Fit) -> SystemFrailties:
        return SystemFrailties(fit.law, fit.variance, fit.fleet.failures, fit.mu)

    def check(self, fleet: Fleet, names: Sequence[str], ids: Any) -> None:
        """Refuse records that this estimator cannot use. `names` are the covariates'."""

    def check_solution(self, solution: Solution) -> None:
        """Refuse an answer that is worse than one that has not converged."""

    def fleet_used(self, fleet: Fleet) -> Fleet:
        return fleet

    def solve(self, problem: Problem, start: Solution | None = None) -> Solution:
        """A `start` with one row serves all fits."""
        _keep_heap()
        with np.errstate(all="ignore"):
            return self._solve(problem, start and start.take(np.arange(problem.fits) % len(start.theta)))

    def _solve(self, problem: Problem, start: Solution | None) -> Solution:
        raise NotImplementedError

    def linearise(self, problem: Problem, solution: Solution) -> Linearisation:
        raise NotImplementedError

    def covariance(self, problem: Problem, solution: Solution) -> Array:
        """That of `linearise`, where it can be had without each system's influence."""
        return self.linearise(problem, solution).cov

    def loglike(self, problem: Problem, solution: Solution) -> Array:
        """Interval counts omit their log count!."""
        return np.full(problem.fits, np.nan)

    def parameter_count(self, solution: Solution) -> int:
        """For AIC and BIC, beyond the parameters of the mean."""
        return len(self.variances)

    def variance_bounds(self, problem: Problem, solution: Solution, cov: Array, alpha: float) -> Array:
        """The default intervals of the variances: fits by variances by 2."""
        raise NotImplementedError

    def variance_test(self, fit: Fit, level: int) -> HypothesisTest:
        """The test that one of the variances is 0."""
        raise NotImplementedError

    def variance_offsets(self, fit: Fit) -> Array:
        """For each variance v, the c at which the estimate of log(v + c) is nearest to normal."""
        raise NotImplementedError

    def doubts(self, fit: Fit) -> list[Finding]:
        """Reasons to distrust a converged fit, for warnings and the summary."""
        return []

    def notes(self, fit: Fit, baseline: type[Baseline], any_stopped: bool) -> list[str]:
        """What else the summary says of the method. The fit may have lost its records."""
        return []
