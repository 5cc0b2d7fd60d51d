"""The results' parameters: their errors, tests and intervals, as statsmodels names them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults

from .._estimation.estimability import room_for_frailty
from .._estimation.fit import Fit
from .._estimation.likelihood.crow import NOT_MINIMAL, Crow, Unbiased, is_power_law, obstacle
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.likelihood.repair_identifiability import trend_test, untold
from .._estimation.variance import is_ratio
from .._inference.sandwich import Units, sandwich
from .._util.attribute import attribute
from .._util.common import Array, DataError
from .._util.hypothesis import HypothesisTest
from .wald import WaldTests

if TYPE_CHECKING:
    from .model import NHPPModel


class Estimates(WaldTests, GenericLikelihoodModelResults):
    model: NHPPModel

    def __init__(self, model: NHPPModel, fit: Fit) -> None:
        # The generic class's own __init__ counts rows as observations.
        self._fit, self._cache = fit, dict[str, Any]()
        LikelihoodModelResults.__init__(self, model, pd.Series(fit.params, model.exog_names, copy=True))
        self.normalized_cov_params = self.cov_params_default = self.cov_params()
        self.nobs, self.n_failures = model.nobs, model._facts.failures
        self.df_model, self.df_resid, self.df_resid_inference = model.df_model, model.df_resid, fit.df
        self.cov_type, self.use_t, self.converged = fit.cov_type, fit.use_t, fit.converged
        self.cov_kwds = {"description": fit.cov_note or "Standard errors assume that the model holds."}
        self.mle_retvals = {"converged": fit.converged, "iterations": int(fit.solution.iterations[0])}
        self.mle_settings = {"optimizer": fit.optimizer, "maxiter": fit.estimator.maxiter}
        # Kept once found, so that they outlive the records. The bounds go by alpha and the tests by level.
        self._variance_bounds: dict[float, Array] = {}
        self._variance_tests: dict[int, HypothesisTest | None] = {}
        self._kept: dict[str, Any] = {}  # whatever else the summary needs, as plain values

    @attribute
    def _checked_fit(self) -> Fit:
        """For what makes no sense without a true estimate."""
        if not self._fit.has_errors:
            raise DataError(f"This needs a fit with standard errors. {self._fit.doubts[0]}")
        return self._fit

    def _likeliest_fit(self) -> Fit:
        """A profile falls from the maximum, which a bias correction has left."""
        fit = self._checked_fit
        return Fit.solve(fit.workspace, Likelihood()) if isinstance(fit.estimator, Unbiased) else fit

    def _why_not_exact(self) -> str | None:
        """What keeps Crow's exact results from holding, as a clause."""
        if not is_power_law(self.model.baseline):
            return "the baseline is not the power law"
        if self._fit.estimator.variances:
            return "the model has a frailty"
        if self.model._facts.rejuvenates:
            return NOT_MINIMAL
        return None if "crow" in self._kept else obstacle(self._fit.fleet)

    @property
    def _crow(self) -> Crow | None:
        if self.model._held is not None and "crow" not in self._kept and not self._why_not_exact():
            self._kept["crow"] = Crow.of(self._fit.fleet)
        return self._kept.get("crow")

    @property
    def _exact_by_default(self) -> Crow | None:
        """One system's shape has its exact bounds and test, unless another covariance was asked for."""
        wanted = self.nobs == 1 and self.cov_type == "nonrobust" and self._fit.has_errors
        return self._crow if wanted else None

    @property
    def _label(self) -> str:
        return self.model._facts.label(self._fit.estimator.name)

    def _once(self, key: str, find: Callable[[], Any]) -> Any:
        """An answer that needs the records, and is kept to outlive them."""
        if key not in self._kept:
            self._kept[key] = find()
        return self._kept[key]

    @property
    def _searched(self) -> bool:
        """Whether the estimate came from a search over q, which Wald's tests and intervals ignore."""
        return bool(self.model._facts.effects) and self._fit.has_errors

    @property
    def _searched_trend(self) -> tuple[float, float] | None:
        return self._once("trend", lambda: trend_test(self._fit)) if self._searched else None

    @property
    def _untold(self) -> dict[str, str]:
        return self._once("untold", lambda: untold(self._fit)) if self._searched else {}

    def _labelled(self, values: Array) -> Any:
        names = self.params.index
        return pd.Series(values, names) if values.ndim == 1 else pd.DataFrame(values, names, names)

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN for the moment and efficient estimators."""
        return self._fit.llf

    @property
    def df_modelwc(self) -> int:
        return self._fit.parameter_count

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def bic(self) -> float:
        """With the number of failures as the sample size."""
        return float(np.log(self.n_failures)) * self.df_modelwc - 2 * self.llf

    @property
    def bse(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self._fit.cov)))

    @property
    def _positive(self) -> Array:
        baseline = self.model.baseline
        names = [name for name in baseline.parameters if name not in baseline.signed]
        return self.params.index.isin(names)

    @property
    def _dfs(self) -> list[int | None]:
        """By parameter: the degrees of freedom of its t, if it has one."""
        return [self._fit.df_of(i < self.model.k_exog) for i in range(len(self.params))]

    @property
    def tvalues(self) -> pd.Series:
        """Against 0, but `shape` against 1, and `frailty_var` by the z value of `test_frailty`.

        Another positive parameter, such as `scale`, has no natural null value and gets NaN. Where
        one system's shape has an exact test, it gets the z value that has the p-value of that test. Beside
        `q` or `q_maintenance`, which get NaN, the trend has the signed root of its likelihood ratio.
        """
        fit, baseline = self._fit, self.model.baseline
        null = np.where(self._positive, np.where(self.params.index == "shape", 1.0, np.nan), 0.0)
        if baseline._steady is not None:
            null[self.params.index.isin(baseline.parameters)] = baseline._steady
        null[self.params.index.isin(self.model._facts.effects)] = np.nan
        z = (self._labelled(fit.params) - null) / self.bse
        if crow := self._exact_by_default:
            z.iloc[self.model.k_exog] = crow.trend_score
        elif trend := self._searched_trend:
            z.iloc[self.model.k_exog] = trend[0]
        for level, name in enumerate(fit.estimator.variances):
            test = self._test_if_any(level)
            statistic = np.nan if test is None else test.statistic
            z[name] = np.sqrt(statistic) if test and is_ratio(test) else statistic
        return z

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided for `tvalues`; for `frailty_var`, the one-sided p-value of `test_frailty`.

        Beside `q` or `q_maintenance`, that of the trend allows for the search over them.
        """
        fit, lows = self._fit, zip(self._dfs, -self.tvalues.abs().to_numpy())
        pvalues = 2 * np.array([special.ndtr(z) if df is None else special.stdtr(df, z) for df, z in lows])
        if trend := self._searched_trend:
            pvalues[self.model.k_exog] = trend[1]
        for level in range(len(fit.estimator.variances)):
            if test := self._test_if_any(level):
                pvalues[fit.size + level] = test.pvalue
        return self._labelled(pvalues)

    def _variance_test(self, level: int) -> HypothesisTest:
        if test := self._variance_tests.get(level):
            return test
        fit = self._checked_fit
        if not room_for_frailty(fit.fleet):
            raise DataError("A test of frailty compares systems, so it needs more systems than coefficients.")
        with np.errstate(all="ignore"):
            test = self._variance_tests[level] = fit.estimator.variance_test(fit, level)
        return test

    def _test_if_any(self, level: int) -> HypothesisTest | None:
        if level not in self._variance_tests:
            try:
                self._variance_test(level)
            except DataError:
                self._variance_tests[level] = None
        return self._variance_tests[level]

    def test_frailty(self) -> HypothesisTest:
        """Test whether the systems differ by more than their covariates explain.

        Frailty models with a likelihood use its ratio, and the others the score test at the classical fit.
        """
        return self._variance_test(0)

    @attribute
    def score_obsv(self) -> Array:
        return self.model.score_obs(self._fit.params)

    @attribute
    def hessv(self) -> Array:
        return self.model.hessian(self._fit.params)

    @attribute
    def covjac(self) -> pd.DataFrame:
        """The inverse of the outer product of the systems' scores."""
        scores = self.score_obsv
        if len(scores) <= scores.shape[1]:
            raise DataError("covjac needs more systems than parameters. Use cov_params().")
        return self._labelled(np.linalg.inv(scores.T @ scores))

    @attribute
    def covjhj(self) -> pd.DataFrame:
        """The sandwich over systems, as ``cov_type="HC0"`` gives it."""
        fit = self._checked_fit
        return self._labelled(fit.with_cov(sandwich(fit, "HC0", Units.of(fit))).cov)

    @attribute
    def bsejac(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self.covjac)))

    @attribute
    def bsejhj(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self.covjhj)))

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not supported."""
        raise NotImplementedError(
            "get_nlfun is not supported. Apply the function to bootstrap().params instead."
        )

    def remove_data(self) -> None:
        """Drop the records, to save a small file. The estimates, tests and default summary remain."""
        self.summary()
        _ = self._crow
        self.model, self._fit = self.model._twin(None), replace(self._fit, held=None)
