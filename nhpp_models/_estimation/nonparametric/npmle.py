"""The nonparametric maximum likelihood estimator of the frailty's law (Kiefer and Wolfowitz, 1956)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._fleet import Fleet
from ..._util.common import Array, DataError, counted
from ..._util.display import rounded, share_text
from ..._util.findings import Finding
from ..._util.hypothesis import critical_value
from ...baselines import Baseline
from ...frailties._discrete import Discrete
from ...frailties._gamma import Gamma
from ..likelihood.maximum_likelihood import Likelihood
from ..parameters.coordinates import constant_combination
from ..problem import Problem
from ..solution import Linearisation, Solution
from ..terms import Terms
from . import npmle_errors
from .distribution_free import DistributionFree
from .npmle_mixture import Counts, Mixture
from .npmle_search import first_mixture, search

if TYPE_CHECKING:
    from ..fit import Fit

_TINY_FLEET = 30


@dataclass(frozen=True, kw_only=True, eq=False)
class NPMLE(DistributionFree, stored_as="NPMLE"):
    """A fit's row of `Solution.laws` has its points, and below them their masses, filled up with zeros."""

    name = "npmle"
    method = "NPMLE"
    has_likelihood = True

    def check(self, fleet: Fleet, names: Sequence[str], ids: Any) -> None:
        if constant_combination(fleet.x) is None:
            raise DataError(
                'estimator="npmle" needs an intercept, which scales the frailty to a mean of 1. Add one.'
            )

    def _solve(self, problem: Problem, start: Solution | None) -> Solution:
        """The search starts from the gamma fit, and each fit of a batch has its own."""
        gamma = Likelihood(frailty=Gamma()).solve(problem, start)
        theta = gamma.theta.copy()
        laws = [np.ones((2, 1))] * problem.fits
        converged = np.zeros(problem.fits, bool)
        rounds = np.zeros(problem.fits, int)
        free = np.arange(theta.shape[1]) > 0
        for i in np.flatnonzero(gamma.converged):
            counts = Counts(Terms(problem.take(np.array([i])), theta[[i]]))
            mixture, converged[i], rounds[i] = search(first_mixture(counts), free, self.maxiter)
            p = mixture.p / mixture.p.sum()
            mean = p @ mixture.z
            theta[i] = mixture.counts.theta
            laws[i] = np.array([mixture.z / mean, p])
            theta[i, 0] += np.log(mean)
        most = max(law.shape[1] for law in laws)
        padded = np.array([np.pad(law, [(0, 0), (0, most - law.shape[1])]) for law in laws])
        variance = np.array([[p @ (z - 1) ** 2 if len(z) > 1 else 0.0] for z, p in laws])
        return Solution(theta, variance, converged, rounds, padded)

    def law(self, solution: Solution) -> Discrete:
        assert solution.laws is not None
        z, p = solution.laws[0]
        return Discrete(z[p > 0], p[p > 0])

    def distribution(self, solution: Solution) -> pd.DataFrame:
        law = self.law(solution)
        return pd.DataFrame({"frailty": law.points, "probability": law.masses})

    def parameter_count(self, solution: Solution) -> int:
        return 2 * len(self.law(solution).points) - 2

    def _mixtures(self, problem: Problem, solution: Solution) -> list[Mixture]:
        mixtures = []
        for row in np.arange(problem.fits)[:, None]:
            law = self.law(solution.take(row))
            terms = Terms(problem.take(row), solution.theta[row])
            mixtures.append(Mixture(Counts(terms), law.points, law.masses))
        return mixtures

    def loglike(self, problem: Problem, solution: Solution) -> Array:
        return np.array([mixture.value for mixture in self._mixtures(problem, solution)])

    def linearise(self, problem: Problem, solution: Solution) -> Linearisation:
        size = solution.point.shape[1]
        systems = len(problem.stopped)
        shapes = (size, size), (size, systems), (systems,)
        linearisation = Linearisation(*(np.full((problem.fits, *shape), np.nan) for shape in shapes))
        gamma = Likelihood(frailty=Gamma()).solve(problem, solution)
        for i, mixture in enumerate(self._mixtures(problem, solution)):
            if solution.converged[i]:
                spread = max(float(gamma.variance[i] or solution.variance[i]), 1e-8)
                errors = npmle_errors.linearise(mixture, gamma.theta[i], spread)
                linearisation.cov[i], linearisation.influence[i], linearisation.leverage[i] = errors
        return linearisation

    def _variance_range(
        self, problem: Problem, solution: Solution, cov: Array, alpha: float
    ) -> tuple[Array, Array]:
        """A mass far out can put the variance above all that the score test allows."""
        return solution.variance, solution.variance + critical_value(alpha) * np.sqrt(cov[:, -1, -1])

    def doubts(self, fit: Fit) -> list[Finding]:
        law = self.law(fit.solution)
        systems = fit.fleet.size
        doubts = []
        failures = fit.fleet.failures.sum()
        if min(systems, failures) < _TINY_FLEET:
            cause = (
                f"With {counted(systems, 'system')} and {counted(failures, 'failure')}, the frailty's "
                "distribution is poorly known: another such fleet would give quite another."
            )
            advice = 'Prefer estimator="efficient" or a gamma frailty model.'
            doubts.append(Finding("vague_frailty_law", cause, advice))
        beyond = law.masses[::-1].cumsum()[::-1]
        far = (beyond < min(0.05, max(0.02, 2.5 / systems))) & (law.points > 1)
        mass = law.masses[far].sum()
        carried = law.masses[far] @ (law.points[far] - 1) ** 2
        if carried > fit.variance / 2:
            cause = (
                f"{share_text(carried / fit.variance)} of frailty_var comes from a mass of "
                f"{rounded(mass, 2)} (about {counted(max(1, round(mass * systems)), 'system')}) at frailties "
                f"of {rounded(law.points[far].min())} or more. So the variance is fragile, and with it the "
                "intercept and forecasts for new systems."
            )
            advice = "Look at the systems with the highest frailties."
            doubts.append(Finding("fragile_variance", cause, advice))
        return doubts

    def notes(self, fit: Fit, baseline: type[Baseline], any_stopped: bool) -> list[str]:
        points = len(self.law(fit.solution).points)
        return [
            f"The likeliest distribution of z is on {counted(points, 'point')} (see frailty_distribution), "
            f"which AIC and BIC count as {counted(2 * points - 2, 'parameter')}. Even a smooth one is "
            "fitted by a few points, so they need not be real groups."
        ]
