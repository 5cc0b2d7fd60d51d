"""The likelihood of the classical and gamma models, in the user's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.base.model import LikelihoodModel

from .._common import Array, one_of
from .._estimation import classical, gamma
from .._estimation.estimators import Estimator
from .._estimation.fit import Fit
from .._estimation.newton import MAXITER
from .._estimation.problem import Problem
from .._estimation.solution import Solution
from .._estimation.terms import Terms
from .fitting import fit_model
from .model import CovType, NHPPModel
from .results import NHPPResults

_METHODS = ("newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "basinhopping", "minimize")


def _working_loglike(problem: Problem, theta: Array, variance: Array | None) -> tuple[Array, ...]:
    if variance is None:
        return problem.total(classical.objective, theta)
    return problem.total(gamma.objective, theta, variance)


class LikelihoodNHPP(NHPPModel):
    """The base class of the models that are fitted by maximum likelihood."""

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        method: str = "newton",
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool = False,
        maxiter: int = MAXITER,
        disp: bool = False,
    ) -> NHPPResults:
        """Fit by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            In the order of `exog_names`. By default they come from the data.
        method : str
            "newton" is the library's own solver. Any other of statsmodels' methods runs first, and
            Newton steps then finish and confirm its answer.
        cov_type : {"nonrobust", "HC0", "HC3", "cluster", "bootstrap"}
            The inverse observed information; a sandwich over systems, plain or corrected for leverage;
            a sandwich over clusters of systems; or the covariance of bootstrap replicates.
        cov_kwds : dict, optional
            ``{"groups": column}`` for "cluster", and the arguments of `bootstrap` for "bootstrap".
        use_t : bool
            Use Student's t, on the systems less the coefficients, or the clusters less one.
        maxiter : int
        disp : bool
            Print whether the fit converged.
        """
        one_of("method", method, _METHODS)
        estimator, start = Estimator(self._estimator, maxiter=maxiter), self._start(start_params)
        if method != "newton":
            start = _WorkingModel(self, start).search(method, maxiter)
        return fit_model(self, estimator, start, cov_type, cov_kwds, use_t, disp, method)

    def _point(self, params: ArrayLike) -> tuple[Fit, Array, Array | None]:
        fit = self._at(params)
        return fit, fit.solution.theta, fit.params[-1:] if fit.estimator.has_frailty else None

    def _each_system(self, params: ArrayLike) -> tuple[Array, Array]:
        fit, theta, variance = self._point(params)
        with np.errstate(all="ignore"):
            terms = Terms(self._workspace.problem, theta)
            value, score = (
                classical.each_system(terms)
                if variance is None
                else gamma.Mixture(terms, variance).each_system()
            )
        return value[0] - self._log_factorials(), np.linalg.solve(fit.jacobian.T, score[0]).T

    def _log_factorials(self) -> Array:
        fleet = self._records.fleet
        return fleet.by_system(special.gammaln(fleet.count + 1)) if fleet.interval else np.zeros(1)

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood; minus infinity outside the parameters' range."""
        if self._out_of_range(self._as_params(params)):
            return -np.inf
        with np.errstate(all="ignore"):
            value = _working_loglike(self._workspace.problem, *self._point(params)[1:])[0]
        return float(value[0] - self._log_factorials().sum())

    def nloglike(self, params: ArrayLike) -> float:
        return -self.loglike(params)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Each system's log-likelihood, in the order of `systems`."""
        return self._each_system(params)[0]

    def score_obs(self, params: ArrayLike) -> Array:
        """Each system's gradient: one row a system."""
        return self._each_system(params)[1]

    def score(self, params: ArrayLike) -> Array:
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: ArrayLike) -> Array:
        fit, theta, variance = self._point(params)
        curve, own = self._workspace.coordinates.curve, slice(fit.width, fit.size)
        with np.errstate(all="ignore"):
            _, (gradient,), (hessian,) = _working_loglike(self._workspace.problem, theta, variance)
            back = np.linalg.inv(fit.jacobian)
            # Away from the maximum, the curvature of the change of coordinates counts too.
            hessian[own, own] -= np.diag((gradient @ back)[own] * fit.values * curve.positive)
            if curve.reference is not None and fit.values.size:
                hessian[own, own] += gradient[0] * np.block(curve.level(theta[:, own]).second)
        return back.T @ hessian @ back

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)


class _WorkingModel(LikelihoodModel):
    """The likelihood in working coordinates, with the root of the variance, for statsmodels' optimisers."""

    def __init__(self, model: LikelihoodNHPP, start: Solution | None) -> None:
        super().__init__(np.zeros(1))
        self._problem, self._has_frailty = model._workspace.problem, model._estimator == "gamma"
        with np.errstate(all="ignore"):
            theta = classical.start_values(self._problem) if start is None else start.theta
        root = 0.5 if start is None else max(float(np.sqrt(start.variance[0])), 0.01)
        self._first = np.append(theta[0], [root] * self._has_frailty)

    def _split(self, point: Array) -> tuple[Array, Array | None]:
        return (point[None, :-1], point[-1:] ** 2) if self._has_frailty else (point[None], None)

    def _evaluate(self, point: Array) -> tuple[Array, Array, Array]:
        theta, variance = self._split(point)
        (value,), (gradient,), (hessian,) = _working_loglike(self._problem, theta, variance)
        if variance is not None:
            stretch = np.append(np.ones(len(point) - 1), 2 * point[-1])
            hessian = hessian * np.outer(stretch, stretch)
            hessian[-1, -1] += 2 * gradient[-1]
            gradient = gradient * stretch
        failures = self._problem.count.sum()
        return np.nan_to_num(value / failures, nan=-1e300), gradient / failures, hessian / failures

    def loglike(self, params: Array) -> Array:
        return self._evaluate(params)[0]

    def score(self, params: Array) -> Array:
        return self._evaluate(params)[1]

    def hessian(self, params: Array) -> Array:
        return self._evaluate(params)[2]

    def search(self, method: str, maxiter: int) -> Solution:
        with np.errstate(all="ignore"):
            found = self.fit(
                self._first,
                method=method,
                maxiter=maxiter,
                disp=False,
                skip_hessian=True,
                warn_convergence=False,
            )
        theta, variance = self._split(np.asarray(found.params))
        return Solution(
            theta, np.zeros(1) if variance is None else variance, np.array([False]), np.array([0])
        )
