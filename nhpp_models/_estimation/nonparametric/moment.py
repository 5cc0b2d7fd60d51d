"""Slimacek and Lindqvist's moment estimator: its options, and the records that do not suit it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._fleet import Fleet
from ..._util.common import Array, DataError, counted, listing, one_of
from ..._util.display import count_text, rounded
from ..._util.findings import Finding
from ..._util.hypothesis import critical_value
from ...baselines import Baseline
from ..parameters.coordinates import intercept_column
from ..problem import Problem
from ..solution import Linearisation, Solution
from . import moment_equations, moment_errors
from .distribution_free import DistributionFree
from .moment_equations import Moments

if TYPE_CHECKING:
    from ..fit import Fit

_EFFICIENT = 'Use fit(estimator="efficient")'


@dataclass(frozen=True, kw_only=True, eq=False)
class Moment(DistributionFree, stored_as="Moment"):
    variance: str = "frailties"
    slopes: str = "rates"
    intercept: str = "rates"
    bias_correction: bool = True

    name = "moment"
    raw_frailties = True
    baseline_within_systems = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("variance", self.variance, ["frailties", "counts"])
        one_of("slopes", self.slopes, ["rates", "counts"])
        one_of("intercept", self.intercept, ["rates", "counts"])
        if not isinstance(self.bias_correction, bool | np.bool_):
            raise ValueError(f"bias_correction must be True or False, not {self.bias_correction!r}.")

    @property
    def weighs_alike(self) -> bool:
        return self.variance == "frailties"

    def fleet_used(self, fleet: Fleet) -> Fleet:
        return fleet.without_closing_failures()

    def _solve(self, problem: Problem, start: Solution | None) -> Solution:
        return moment_equations.solve(problem, start, self)

    def linearise(self, problem: Problem, solution: Solution) -> Linearisation:
        return moment_errors.linearise(problem, solution, self)

    def h(self, fit: Fit, points: Array) -> Array:
        """The function whose least point is half the slopes, at rows of slopes in the user's units."""
        x = np.delete(fit.fleet.x[fit.fleet.first], intercept_column(fit.fleet.x), axis=1)  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            phi = fit.phi
            return moment_equations.h_function(fit.problem, phi, x, points, self.slopes == "counts")

    def _variance_range(
        self, problem: Problem, solution: Solution, cov: Array, alpha: float
    ) -> tuple[Array, Array]:
        """Under failure truncation this estimator holds for any law, and the score test only for gamma."""
        v = solution.variance
        if not problem.stopped.any():
            return v, v
        reach = critical_value(alpha) * np.sqrt(cov[:, -1, -1])
        return v * v / (v + reach), v + reach

    def check(self, fleet: Fleet, names: Sequence[str], ids: Any) -> None:
        if intercept_column(fleet.x) is None:
            raise DataError(
                f"The moment estimator needs an intercept, a column of ones. Add one. Or: {_EFFICIENT}."
            )
        if fleet.varies:
            changed = fleet.x != fleet.x[fleet.first[fleet.system]]
            raise DataError(
                "The moment estimator needs covariates that are fixed in time, but "
                f"{listing(np.array(names)[changed.any(axis=0)])} changes within systems "
                f"{listing(ids[np.unique(fleet.system[changed.any(axis=1)])])}. {_EFFICIENT}."
            )
        for name in ("variance", "slopes", "intercept"):
            if getattr(self, name) == "counts" and fleet.stopped.any():
                raise DataError(
                    f'{name}="counts" is not defined under failure truncation, where the counts are set by '
                    f'design. Use {name}="{getattr(Moment, name)}".'
                )
        if self.fleet_used(fleet).count.sum() < 2:
            raise DataError(
                "The moment estimator needs at least two failures, not counting any that ended a system's "
                f"observation. {_EFFICIENT}."
            )

    def check_solution(self, solution: Solution) -> None:
        if np.isnan(solution.theta).all():
            raise DataError(
                "The moment estimator takes the baseline's parameters from the ages of failures within each "
                "system, and here those do not pin them down: they run off to 0 or infinity. That is common "
                f"with late entry and short windows, or too flexible a baseline. {_EFFICIENT}, which also "
                "compares systems."
            )

    def doubts(self, fit: Fit) -> list[Finding]:
        """The estimator stays as published, so the fit has to say when the data do not suit it."""
        stopped = fit.fleet.stopped
        with np.errstate(all="ignore"):
            moments = Moments(fit.problem, fit.solution.theta)
            ways = ["frailties"] if stopped.any() else ["frailties", "counts"]
            estimates = [float(moments.variance(way)[0]) for way in ways]
        mu = moments.mu[0]
        reasons = []
        low, high = max(min(estimates), 0.0), max(estimates)
        square = (1 / mu + low) ** 2
        excess = np.sqrt(square.mean() * (1 / square).mean())
        if excess > 5 and np.sqrt(2 * square.mean() / len(mu)) > 0.15:
            reasons.append(
                "it weighs all systems alike, so a few with very few expected failures carry it (its frailty "
                f"variance is about {count_text(excess)} times as noisy as it need be)"
            )
        bias = abs(float(((moments.noise[0] - 1 / mu) * ~stopped).mean()))
        if bias > max(0.1, np.sqrt(fit.cov[-1, -1])):
            reasons.append(
                "follow-up depends on the covariates, which throws its frailty variance off by about "
                f"{rounded(bias, 2)}"
            )
        if high - min(estimates) > 1 and high > 3 * low:
            reasons.append(
                f"its two estimates of the frailty variance are far apart ({rounded(estimates[0])} from the "
                f"frailties, {rounded(estimates[1])} from the counts), as when time at risk shrinks with "
                "each failure"
            )
        doubts = self._doubts_of_follow_up(fit)
        if reasons:
            cause = f"The moment estimator does not suit these data: {'; '.join(reasons)}."
            doubts.append(Finding("moment_unsuited", cause, f"{_EFFICIENT}."))
        if few := int((fit.fleet.failures[stopped] < 4).sum()):
            cause = (
                "The frailty variance runs low when failure-truncated systems have fewer than four "
                f"failures, as here for {counted(few, 'system')}."
            )
            doubts.append(Finding("few_failures_a_system", cause, subjects={"count": few}))
        return doubts

    def _doubts_of_follow_up(self, fit: Fit) -> list[Finding]:
        """The estimators from counts take time at risk to be unrelated to the covariates."""
        if not (
            ways := [
                f'{name}="counts"' for name in ("slopes", "intercept") if getattr(self, name) == "counts"
            ]
        ):
            return []
        with np.errstate(all="ignore"):
            chain = moment_errors.Chain(fit.problem, fit.solution.theta, self)
            response = chain.response_to_follow_up()[0]
            follow_up = chain.follow_up[0]
        bias = np.abs(response @ (follow_up - 1))
        chance = np.linalg.norm(response, axis=1) * follow_up.std()
        if not (
            (bias > 3 * chance) & (bias > 0.5 * np.sqrt(np.diag(fit.working_cov))[fit.layout.slopes])
        ).any():
            return []
        cause = (
            f"{' and '.join(ways)} takes time at risk and exposure to be unrelated to the covariates. Here "
            "they are related, so the coefficients are biased."
        )
        return [Finding("related_follow_up", cause, "Leave that out.", {"options": ways})]

    def notes(self, fit: Fit, baseline: type[Baseline], any_stopped: bool) -> list[str]:
        note = f"Slimacek and Lindqvist's estimator, with the variance from the {self.variance}"
        if self.slopes == "counts":
            note += ", the slopes from the counts alone"
        if self.intercept == "counts":
            note += ", the intercept from the mean count"
        if self.bias_correction and baseline._bias_factor is not None:
            note += " and a bias-corrected shape"
        return [f"{note}."]
