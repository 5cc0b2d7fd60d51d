"""One fleet made ready for fitting, and one estimate from it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._fleet import Fleet
from .._repair import effects_of
from .._sampling.frailty import Population
from .._sampling.redraw import Redraw, Rerun
from .._storage import Stored
from .._util.common import Array
from .._util.findings import Finding, from_saved
from ..baselines import Baseline
from ..frailties import Frailty
from .estimator import Estimator
from .parameters.coordinates import Coordinates
from .parameters.layout import Layout
from .parameters.mean import Mean
from .problem import Problem
from .solution import Linearisation, Solution
from .system_frailties import SystemFrailties
from .terms import Terms

NO_RECORDS = "This needs the records, which remove_data() has removed. Fit the model again."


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
    def log_factorials(self) -> Array:
        """By system: what the likelihood of interval counts has beyond the estimators' terms."""
        fleet = self.fleet
        return fleet.by_system(special.gammaln(fleet.count + 1)) if fleet.interval else np.zeros(fleet.size)

    def problem_for(self, estimator: Estimator) -> Problem:
        fleet = estimator.fleet_used(self.fleet)
        return self.problem if fleet is self.fleet else Problem.of(fleet, self.coordinates)

    def solution_at(self, params: Array) -> Solution:
        """The working point of parameters in the user's units."""
        size = Layout.of(self.coordinates.width, self.baseline, len(effects_of(self.fleet))).size
        with np.errstate(all="ignore"):
            theta = self.coordinates.to_working(params[None, :size])
        return Solution.at(np.hstack([theta, params[None, size:]]), size)


def natural(coordinates: Coordinates, solution: Solution) -> Array:
    """The estimates in the user's units: coefficients, baseline parameters, any effects, any variances."""
    with np.errstate(all="ignore"):
        return np.hstack([coordinates.to_natural(solution.theta), solution.variances])


def natural_cov(coordinates: Coordinates, solution: Solution, working_cov: Array) -> Array:
    with np.errstate(all="ignore"):
        jacobian = coordinates.jacobian(solution.theta, solution.variances.shape[1])
        cov = jacobian @ working_cov @ jacobian.transpose(0, 2, 1)
    return (cov + cov.transpose(0, 2, 1)) / 2


@dataclass(frozen=True, eq=False)
class Fit(Stored, stored_as="Fit"):
    """All that a call of `fit` found. The covariances are NaN unless it is a true estimate.

    `params` and `cov` are in the user's units, for reports. All else starts from the solver's own point
    and covariance, which cannot be had back from them where covariates are badly scaled.
    """

    estimator: Estimator
    solution: Solution
    params: Array
    cov: Array
    working_cov: Array
    model_cov: Array  # the working covariance that the model implies, whatever `cov_type` is
    llf: float = np.nan
    optimizer: str = "newton"
    cov_type: str = "nonrobust"
    cov_note: str = ""
    use_t: bool | None = False  # None: for what involves a coefficient, and for nothing else
    df: int = 0  # of Student's t
    doubts: tuple[Finding, ...] = ()
    held: Workspace | None = field(default=None, repr=False)

    @classmethod
    def at(cls, workspace: Workspace, estimator: Estimator, solution: Solution) -> Fit:
        """A point, with no covariance."""
        params = natural(workspace.coordinates, solution)[0]
        unknown = np.full((len(params), len(params)), np.nan)
        return cls(estimator, solution, params, unknown, unknown, unknown, held=workspace)

    @classmethod
    def solve(cls, workspace: Workspace, estimator: Estimator, start: Solution | None = None) -> Fit:
        problem = workspace.problem_for(estimator)
        solution = estimator.solve(problem, start)
        estimator.check_solution(solution)
        with np.errstate(all="ignore"):
            llf = float(estimator.loglike(problem, solution)[0] - workspace.log_factorials.sum())
            fit = replace(cls.at(workspace, estimator, solution), llf=llf)
            if not fit.converged:
                return fit
            cov = estimator.covariance(problem, solution)[0]
        with_errors = replace(fit.with_cov(cov), model_cov=cov)
        return with_errors if with_errors.has_errors and (np.diag(with_errors.cov) > 0).all() else fit

    def with_cov(self, working_cov: Array) -> Fit:
        cov = natural_cov(self.workspace.coordinates, self.solution, working_cov[None])[0]
        return replace(self, cov=cov, working_cov=working_cov)

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "held": None}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Fit:
        return cls(**{**state, "doubts": from_saved(state.get("doubts", ()))})

    def rejoined(self, workspace: Workspace) -> Fit:
        """A loaded fit with its records. Format 1 kept only what is in the user's units."""
        fit = replace(self, held=workspace)
        if self.solution.theta.size:
            return fit
        fit = replace(fit, solution=replace(self.solution, theta=workspace.solution_at(self.params).theta))
        if not fit.has_errors:
            return fit
        working_cov, model_cov = (fit.to_working(fit.to_working(cov).T) for cov in (self.cov, self.model_cov))
        return replace(fit, working_cov=working_cov, model_cov=model_cov)

    @property
    def workspace(self) -> Workspace:
        if self.held is None:
            raise ValueError(NO_RECORDS)
        return self.held

    @property
    def converged(self) -> bool:
        return bool(self.solution.converged[0])

    @property
    def has_errors(self) -> bool:
        return bool(np.isfinite(self.cov).all())

    @property
    def t_df(self) -> int | None:
        """That of the coefficients, and so of whatever is predicted; None for the normal law."""
        return None if self.use_t is False else self.df

    def df_of(self, involves_coefficients: bool) -> int | None:
        """The baseline is learnt within systems, so that it needs no t unless the user asks for it."""
        return self.t_df if involves_coefficients or self.use_t else None

    @property
    def fleet(self) -> Fleet:
        return self.workspace.fleet

    @property
    def baseline(self) -> type[Baseline]:
        return self.workspace.baseline

    @cached_property
    def problem(self) -> Problem:
        return self.workspace.problem_for(self.estimator)

    @cached_property
    def layout(self) -> Layout:
        effects = self.size - self.width - len(self.baseline.parameters)
        return Layout.of(self.width, self.baseline, effects, len(self.estimator.variances))

    @property
    def width(self) -> int:
        """The number of columns of the design."""
        return self.fleet.x.shape[1]

    @property
    def size(self) -> int:
        """The number of parameters of the mean."""
        return len(self.params) - len(self.estimator.variances)

    @property
    def parameter_count(self) -> int:
        return self.size + self.estimator.parameter_count(self.solution)

    @property
    def aic(self) -> float:
        return 2 * (self.parameter_count - self.llf)

    @property
    def values(self) -> Array:
        """The baseline's parameters."""
        return self.params[self.layout.baseline]

    @property
    def phi(self) -> Array:
        """The working parameters of the baseline and of any effects, as one row."""
        return self.solution.theta[:, self.layout.ageing]

    def baseline_doubts(self) -> list[Finding]:
        """Reasons to distrust the baseline's estimates. It raises if they cannot be right."""
        errors = np.sqrt(np.diag(self.cov))[self.layout.baseline]
        return self.baseline._doubts(self.fleet, self.values, errors)

    @property
    def effects(self) -> Array:
        """Those of `q` and `q_maintenance` that the model has."""
        return self.params[self.layout.effects]

    @property
    def virtual_mean(self) -> Mean:
        """As a function of the virtual age, until the next repair or maintenance."""
        return Mean(self.baseline, self.params[self.layout.intensity])

    @property
    def mean(self) -> Mean:
        self.require_age_alone()
        return self.virtual_mean

    def require_age_alone(self) -> None:
        self.fleet.require_minimal(
            "A prediction from the age alone",
            "Use forecast(horizon), which goes on from each system's virtual age; its prob_none is the "
            "chance of no failure. For a system that starts new, add new_systems=.",
        )

    @property
    def variance(self) -> float:
        """Of the systems' own frailty."""
        return float(self.solution.variance[0])

    @property
    def combined_variance(self) -> float:
        """Of the product of a system's own frailty and its cluster's."""
        return float(np.prod(1 + self.solution.variances) - 1)

    @property
    def law(self) -> Frailty:
        return self.estimator.law(self.solution)

    @property
    def population(self) -> Population:
        return Population(self.law, *self.params[self.layout.frailty].tolist())

    @property
    def redraw(self) -> Redraw | Rerun:
        """What simulates new failures for the same systems."""
        fleet = self.fleet
        if not fleet.rejuvenates:
            return Redraw(fleet, self.baseline, self.values, self.window_mu)
        risk = np.exp(self.virtual_mean.log_risk(fleet.x, fleet.exposure))
        return Rerun(fleet, self.baseline, self.values, self.effects, risk)

    @cached_property
    def frailties(self) -> SystemFrailties:
        with np.errstate(all="ignore"):
            return self.estimator.frailties(self)

    @property
    def raw_frailties(self) -> Array:
        return self.workspace.kept_fleet.failures / self.mu

    def terms(self) -> Terms:
        with np.errstate(all="ignore"):
            return Terms(self.workspace.problem, self.solution.theta)

    @cached_property
    def window_mu(self) -> Array:
        return self.terms().window_mu[0]

    @cached_property
    def mu(self) -> Array:
        return self.fleet.by_system(self.window_mu)

    @cached_property
    def jacobian(self) -> Array:
        """Of the parameters in the user's units, in the working ones."""
        with np.errstate(all="ignore"):
            return self.workspace.coordinates.jacobian(self.solution.theta, len(self.estimator.variances))[0]

    def to_working(self, changes: Array) -> Array:
        """Small changes of the parameters, a column each, in working coordinates."""
        return np.linalg.solve(self.jacobian, changes)

    @cached_property
    def linearisation(self) -> Linearisation:
        with np.errstate(all="ignore"):
            return self.estimator.linearise(self.problem, self.solution)
