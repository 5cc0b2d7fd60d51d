"""One design of a simulation study, after section 3 of Slimacek and Lindqvist (2017)."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._estimation import ESTIMATORS
from .._estimation.estimator import Estimator
from .._estimation.fit import natural, natural_cov
from .._estimation.parameters.coordinates import Coordinates
from .._estimation.parameters.curve import Curve
from .._estimation.problem import Problem
from .._inference import intervals
from .._inference.bootstrap import batch_sizes
from .._sampling.frailty import Population
from .._util.common import Array, number, whole_number
from ..baselines import PowerLaw

PARAMETERS = ("Intercept", "x1", "x2", "shape", "frailty_var")


@dataclass(frozen=True)
class Design:
    """A power law with a = 1, normal covariates of standard deviations 1 and 0.5, and lognormal follow-up."""

    systems: int = 100
    failures: float = 10.0
    follow_up_cv: float = 0.5
    correlation: float = 0.5
    frailty: str = "gamma"
    frailty_var: float = 0.5
    shape: float = 1.3
    beta1: float = 1.0
    beta2: float = -1.0

    def checked(self) -> Design:
        """The same design with plain, valid values."""
        if not isinstance(self.frailty, str):
            raise ValueError(
                "A study's frailty must be the name of a built-in law, which a checkpoint can hold."
            )
        Population.named(self.frailty, self.frailty_var)
        if not abs(number("correlation", self.correlation)) < 1:
            raise ValueError(f"correlation must lie strictly between -1 and 1, not {self.correlation!r}.")
        return Design(
            whole_number("systems", self.systems, 4),
            number("failures", self.failures, above=0),
            number("follow_up_cv", self.follow_up_cv, least=0),
            float(self.correlation),
            str(self.frailty),
            0.0 if self.frailty == "none" else float(self.frailty_var),
            number("shape", self.shape, above=0),
            number("beta1", self.beta1),
            number("beta2", self.beta2),
        )

    @property
    def key(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @property
    def truth(self) -> Array:
        return np.array([0.0, self.beta1, self.beta2, self.shape, self.frailty_var])

    @property
    def _follow_up(self) -> tuple[float, float]:
        """The mean and sd of log follow-up at which a system expects `failures` failures."""
        spread = np.log1p(self.follow_up_cv**2)
        risk = self.beta1**2 + self.beta2**2 / 4 + self.beta1 * self.beta2 * self.correlation
        return (np.log(self.failures) - risk / 2 - self.shape**2 * spread / 2) / self.shape, np.sqrt(spread)

    @property
    def coordinates(self) -> Coordinates:
        typical = float(np.exp(self._follow_up[0] - 1 / self.shape))
        return Coordinates(Curve(PowerLaw, typical, np.array([[1.0]])), np.eye(3))

    def draw(self, fleets: int, rng: np.random.Generator) -> Problem:
        """Draws only sufficient statistics: a count, and a gamma variate for the sum of log(end / age)."""
        size = (fleets, self.systems)
        first, other = rng.standard_normal((2, *size))
        second = 0.5 * (self.correlation * first + np.sqrt(1 - self.correlation**2) * other)
        end = rng.lognormal(*self._follow_up, size)
        mu = end**self.shape * np.exp(self.beta1 * first + self.beta2 * second)
        count = rng.poisson(
            mu * Population.named(self.frailty, self.frailty_var).draw_independent(size, rng)
        ).astype(float)
        return Problem(
            curve=self.coordinates.curve,
            x=np.stack([np.ones(size), first, second], axis=1),
            offset=np.zeros((1, self.systems)),
            start=np.zeros((1, self.systems)),
            stop=end,
            count=count,
            weights=np.ones((1, self.systems)),
            stopped=np.zeros(self.systems, dtype=bool),
            system=None,
            first=None,
            event_age=end * np.exp(-rng.gamma(count) / (self.shape * np.maximum(count, 1))),
            event_count=count,
            event_system=None,
        )


def run_design(
    seed: int, nrep: int, estimators: tuple[str, ...], alpha: float, design: Design
) -> list[dict[str, Any]]:
    """One row for each estimator and parameter. The fleets depend on the seed and this design alone."""
    rng = np.random.default_rng([seed, *hashlib.sha256(design.key.encode()).digest()])
    estimates: dict[str, list[Array]] = {name: [] for name in estimators}
    for size in batch_sizes(nrep, design.systems):
        problem = design.draw(size, rng)
        for name in estimators:
            with np.errstate(all="ignore"):
                estimates[name].append(_estimates(ESTIMATORS[name](), design.coordinates, problem, alpha))
    return [
        {**asdict(design), "estimator": name, "parameter": parameter, **_scores(values, truth, nrep)}
        for name, batches in estimates.items()
        for parameter, truth, values in zip(
            PARAMETERS, design.truth, np.concatenate(batches).transpose(1, 2, 0)
        )
    ]


def _estimates(estimator: Estimator, coordinates: Coordinates, problem: Problem, alpha: float) -> Array:
    """Fleets that gave an estimate, by parameters, by estimate, error and default interval."""
    solution = estimator.solve(problem)
    working_cov = estimator.covariance(problem, solution)
    params = natural(coordinates, solution)
    se = np.sqrt(np.diagonal(natural_cov(coordinates, solution, working_cov), axis1=1, axis2=2))
    good = np.flatnonzero(solution.converged & np.isfinite(se).all(axis=1))
    variance_bounds: Array | float = np.nan
    if estimator.variances and good.size:
        variance_bounds = estimator.variance_bounds(
            problem.take(good), solution.take(good), working_cov[good], alpha
        )
    layout = problem.layout(len(estimator.variances))
    systems = len(problem.stopped)
    df = systems - problem.width
    critical = intervals.critical_values(layout, intervals.default_use_t(estimator, systems, df), df, alpha)
    bounds = intervals.default_bounds(layout, params[good], se[good], critical, variance_bounds)
    return np.concatenate([params[good, :, None], se[good, :, None], bounds], axis=2)


def _scores(values: Array, truth: float, nrep: int) -> dict[str, Any]:
    """The measures and Monte Carlo errors of Morris, White and Crowther (2019)."""
    count = values.shape[1]
    estimate, se, lower, upper = values if count > 1 else np.full((4, 2), np.nan)
    covered = np.where(np.isnan(estimate), np.nan, (lower <= truth) & (truth <= upper))
    scores: dict[str, Any] = {"truth": float(truth)}
    for name, by_replicate in (
        ("bias", estimate - truth),
        ("mse", (estimate - truth) ** 2),
        ("mean_se", se),
        ("coverage", covered),
    ):
        scores[name] = float(by_replicate.mean())
        scores[f"{name}_mcse"] = float(by_replicate.std(ddof=1) / np.sqrt(len(by_replicate)))
    spread = float(estimate.std(ddof=1))
    squares = (estimate - estimate.mean()) ** 2
    # From the fourth moment, since small fleets' estimates are far from normal.
    spread_error = float(squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * spread)) if spread else 0.0
    scores.update(
        empirical_se=spread, empirical_se_mcse=spread_error, median_width=float(np.median(upper - lower))
    )
    return {**scores, "failed": nrep - count, "nrep": nrep}
