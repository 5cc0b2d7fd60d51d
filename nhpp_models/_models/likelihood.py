"""The likelihood of the models that have one, in the user's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from .._estimation.fit import Fit
from .._estimation.likelihood.maximum_likelihood import Likelihood, start_values
from .._estimation.likelihood.repair_search import held
from .._estimation.newton import MAXITER
from .._estimation.solution import Solution
from .._util.common import Array, one_of
from .fitting import fit_model
from .model import CovType, NHPPModel
from .results import NHPPResults, wrap

_METHODS = ("newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "basinhopping", "minimize")


class LikelihoodNHPP(NHPPModel):
    """The base class of the models that are fitted by maximum likelihood."""

    _estimator: Likelihood

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        method: str = "newton",
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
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
        use_t : bool, optional
            Use Student's t, on the systems less the coefficients, or the clusters less one. By default a
            frailty model of under 50 systems (with `clusters`, 50 clusters) uses it for the coefficients
            but not for the baseline's parameters, and the tables keep the labels of z.
        maxiter : int
        disp : bool
            Print whether the fit converged.
        """
        estimator = replace(self._estimator, maxiter=maxiter)
        return self._maximise(estimator, start_params, method, cov_type, cov_kwds, use_t, disp)

    def _maximise(
        self,
        estimator: Likelihood,
        start_params: ArrayLike | None,
        method: str,
        cov_type: CovType,
        cov_kwds: Mapping[str, Any] | None,
        use_t: bool | None,
        disp: bool,
    ) -> NHPPResults:
        one_of("method", method, _METHODS)
        start = self._start(start_params)
        if method != "newton":
            start = _WorkingModel(self, start).search(method, estimator.maxiter)
        fit = fit_model(self, estimator, start, cov_type, cov_kwds, use_t, disp)
        return wrap(self, replace(fit, optimizer=method, llf=self._own_llf(fit)))

    def _own_llf(self, fit: Fit) -> float:
        """The solver never calls `loglike`, so a subclass's own may differ from ours only by a constant."""
        llf = fit.llf
        for name, sign in (("nloglikeobs", -1), ("loglikeobs", 1), ("nloglike", -1), ("loglike", 1)):
            override: Any = getattr(self, name, None)
            if (
                getattr(override, "__func__", override) is getattr(LikelihoodNHPP, name, None)
                or not fit.has_errors
            ):
                continue
            points = [fit.params, *(fit.params + np.diag(np.sqrt(np.diag(fit.cov))))]
            gaps = [sign * np.sum(override(point)) - LikelihoodNHPP.loglike(self, point) for point in points]
            if not np.ptp(gaps) < 1e-7 * (1 + abs(fit.llf)):
                raise TypeError(
                    f"{type(self).__name__} overrides {name}, but fit() maximises the library's own "
                    "likelihood, so its estimates would not be yours. For another model, subclass "
                    f"baselines.Baseline or frailties.Frailty. For a penalty, maximise your {name} with "
                    "scipy.optimize."
                )
            llf = fit.llf + float(gaps[0])
        return llf

    def _each_unit(self, params: ArrayLike) -> tuple[Array, Array]:
        fit = self._at(params)
        factorials = self._workspace.log_factorials
        with np.errstate(all="ignore"):
            value, score = self._estimator.each_unit(fit.problem, fit.solution.point)
        if fit.fleet.cluster is not None:
            factorials = np.bincount(fit.fleet.cluster, factorials)
        return value[0] - factorials, np.linalg.solve(fit.jacobian.T, score[0]).T

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood; minus infinity outside the parameters' range."""
        if self._out_of_range(self._as_params(params)):
            return -np.inf
        fit = self._at(params)
        with np.errstate(all="ignore"):
            return float(
                self._estimator.loglike(fit.problem, fit.solution)[0] - fit.workspace.log_factorials.sum()
            )

    def nloglike(self, params: ArrayLike) -> float:
        return -self.loglike(params)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Each system's log-likelihood, in the order of `systems`; with `clusters`, each cluster's."""
        return self._each_unit(params)[0]

    def score_obs(self, params: ArrayLike) -> Array:
        """The gradients of `loglikeobs`, a row each."""
        return self._each_unit(params)[1]

    def score(self, params: ArrayLike) -> Array:
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: ArrayLike) -> Array:
        fit = self._at(params)
        curve = self._workspace.coordinates.curve
        baseline = fit.layout.baseline
        with np.errstate(all="ignore"):
            _, (gradient,), (hessian,) = fit.problem.total(self._estimator.objective, fit.solution.point)
            back = np.linalg.inv(fit.jacobian)
            # Away from the maximum, the curvature of the change of coordinates counts too.
            hessian[baseline, baseline] -= np.diag((gradient @ back)[baseline] * fit.values * curve.positive)
            if curve.reference is not None and fit.values.size:
                level = curve.level(fit.solution.theta[:, baseline])
                in_intercepts = gradient[None, : level.value.shape[1]]
                hessian[baseline, baseline] += level.summed(in_intercepts)[0]
        return back.T @ hessian @ back

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)


class _WorkingModel(LikelihoodModel):
    """The likelihood in working coordinates, with the roots of the variances, for statsmodels' optimisers."""

    def __init__(self, model: LikelihoodNHPP, start: Solution | None) -> None:
        super().__init__(np.zeros(1))
        self._problem = model._workspace.problem
        self._likelihood = model._estimator
        roots = np.full(len(self._likelihood.variances), 0.5)
        self._effects = np.full(self._problem.effects, 0.5)
        if start is not None:
            self._effects = start.theta[0, model._layout.effects]
            start = held(self._problem, start)[1]
        # These optimisers know no bounds, so q is left to the search that follows them.
        self._problem = self._problem.held_at(self._effects[None])
        with np.errstate(all="ignore"):
            theta = start_values(self._problem) if start is None else start.theta
        if start is not None:
            roots = np.maximum(np.sqrt(start.variances[0]), 0.01)
        self._first = np.append(theta[0], roots)
        self._is_root = np.arange(len(self._first)) >= theta.shape[1]

    def _point(self, params: Array) -> Array:
        return np.where(self._is_root, params**2, params)[None]

    def _evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        (value,), (gradient,), (hessian,) = self._problem.total(
            self._likelihood.objective, self._point(params)
        )
        stretch = np.where(self._is_root, 2 * params, 1)
        hessian = hessian * np.outer(stretch, stretch) + np.diag(2 * gradient * self._is_root)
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
            optimum = self.fit(
                self._first,
                method=method,
                maxiter=maxiter,
                disp=False,
                skip_hessian=True,
                warn_convergence=False,
            )
        size = int((~self._is_root).sum())
        point = np.insert(self._point(np.asarray(optimum.params))[0], size, self._effects)
        return Solution.at(point[None], size + len(self._effects))
