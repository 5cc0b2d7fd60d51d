"""The results' parameters: their errors, tests and intervals, as statsmodels names them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults

from .._common import Array, DataError, FitWarning, listing, one_of, warn
from .._estimation.fit import Fit
from .._hypothesis import HypothesisTest
from .._inference import intervals, sandwich
from .._inference.frailty_test import frailty_test
from .._inference.profile import profile_interval
from ..baselines import PowerLaw
from .outcome import Outcome
from .wald import WaldTests

if TYPE_CHECKING:
    from .model import NHPPModel


class Estimates(WaldTests, GenericLikelihoodModelResults):
    model: NHPPModel

    def __init__(self, model: NHPPModel, outcome: Outcome) -> None:
        # The generic class's own __init__ counts rows as observations.
        self._outcome, self._cache = outcome, dict[str, Any]()
        LikelihoodModelResults.__init__(self, model, pd.Series(outcome.params, model.exog_names, copy=True))
        self.normalized_cov_params = self.cov_params_default = self.cov_params()
        self.nobs, self.n_failures = model.nobs, model._facts.failures
        self.df_model, self.df_resid, self.df_resid_inference = model.df_model, model.df_resid, outcome.df
        self.cov_type, self.use_t, self.converged = outcome.cov_type, outcome.use_t, outcome.converged
        self.cov_kwds = {"description": outcome.cov_note or "Standard errors assume that the model holds."}
        self.mle_retvals = {"converged": outcome.converged, "iterations": outcome.iterations}
        self.mle_settings = {"optimizer": outcome.optimizer, "maxiter": outcome.estimator.maxiter}
        self._variance_bounds: dict[float, Array] = {}

    @cached_property
    def _fit(self) -> Fit:
        outcome = self._outcome
        return Fit(
            self.model._workspace, outcome.estimator, outcome.params, outcome.cov, outcome.raw_variance
        )

    def _require_estimate(self) -> None:
        if not np.isfinite(self._outcome.model_cov).all():
            raise DataError(f"This needs a fit with standard errors. {self._outcome.doubts[0]}")

    @property
    def _model_fit(self) -> Fit:
        """The fit with the model's own covariance, for what makes no sense without a true estimate."""
        self._require_estimate()
        return replace(self._fit, cov=self._outcome.model_cov)

    @property
    def _df(self) -> float | None:
        return self._outcome.df if self._outcome.use_t else None

    def _labelled(self, values: Array) -> Any:
        names = self.params.index
        return pd.Series(values, names) if values.ndim == 1 else pd.DataFrame(values, names, names)

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN in the nonparametric model."""
        return self._outcome.llf

    @property
    def df_modelwc(self) -> int:
        return len(self.params)

    @property
    def aic(self) -> float:
        return 2 * (self.df_modelwc - self.llf)

    @property
    def bic(self) -> float:
        """With the number of failures as the sample size."""
        return float(np.log(self.n_failures)) * self.df_modelwc - 2 * self.llf

    @property
    def bse(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self._outcome.cov)))

    @property
    def _positive(self) -> Array:
        baseline = self.model.baseline
        names = [name for name in baseline.parameters if name not in baseline.signed]
        return self.params.index.isin(names)

    @property
    def tvalues(self) -> pd.Series:
        """Against 0, but `shape` against 1, and `frailty_var` by the z value of `test_frailty`.

        Another positive parameter, such as `scale`, has no natural null value and gets NaN.
        """
        null = np.where(self._positive, np.where(self.params.index == "shape", 1.0, np.nan), 0.0)
        z, test = (self._labelled(self._outcome.params) - null) / self.bse, self._frailty_test
        if self._outcome.estimator.has_frailty:
            power = 0.5 if self._outcome.estimator.name == "gamma" else 1
            z.iloc[-1] = np.nan if test is None else test.statistic**power
        return z

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided for `tvalues`; for `frailty_var`, the one-sided p-value of `test_frailty`."""
        low, test = -self.tvalues.abs().to_numpy(), self._frailty_test
        pvalues = 2 * (special.ndtr(low) if self._df is None else special.stdtr(self._df, low))
        if self._outcome.estimator.has_frailty and test is not None:
            pvalues[-1] = test.pvalue
        return self._labelled(pvalues)

    @cached_property
    def _frailty_test(self) -> HypothesisTest | None:
        try:
            return frailty_test(self._model_fit)
        except DataError:
            return None

    def test_frailty(self) -> HypothesisTest:
        """Test whether the systems differ by more than their covariates explain.

        The gamma model uses the likelihood ratio, and the others the score test at the classical fit.
        """
        return self._frailty_test or frailty_test(self._model_fit)

    @property
    def _profiles_variance(self) -> bool:
        return self._outcome.estimator.name == "gamma" and self.cov_type == "nonrobust"

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, *, method: Literal["wald", "profile"] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals that stay inside each parameter's range, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
        cols : list, optional
            Names or positions of the parameters wanted.
        method : {"wald", "profile"}, optional
            By default Wald intervals, on a log scale for positive parameters; but the gamma model's
            `frailty_var` has a profile-likelihood interval when `cov_type` is "nonrobust". Profiles
            rest on the likelihood, whatever `cov_type` is.
        """
        outcome, critical = self._outcome, intervals.critical_value(alpha, self._df)
        wanted = pd.Series(np.arange(len(self.params)), self.params.index)
        if cols is not None:
            cols = np.atleast_1d(cols)
            wanted = wanted.iloc[cols] if cols.dtype.kind in "iub" else wanted.loc[cols]
        if method is not None:
            one_of("method", method, ["wald", "profile"])
        if method == "profile":
            if not outcome.estimator.has_likelihood:
                raise ValueError(
                    "The nonparametric model has no likelihood to profile. Use bootstrap().conf_int()."
                )
            fit = self._model_fit
            profiles = pd.DataFrame([profile_interval(fit, i, critical) for i in wanted], wanted.index)
            if lost := list(profiles.index[profiles.isna().any(axis=1)]):
                warn(
                    f"The profile of {listing(lost)} could not be followed to a bound, which is left as NaN. "
                    "The data say little in that direction.",
                    FitWarning,
                )
            return profiles
        bounds = intervals.wald(outcome.params, self.bse.to_numpy(), critical, self._positive)
        if (
            outcome.estimator.has_frailty
            and np.isfinite(bounds[-1]).all()
            and len(bounds) - 1 in wanted.to_numpy()
        ):
            if method is None and alpha not in self._variance_bounds:
                profile = self._profiles_variance
                self._variance_bounds[alpha] = (
                    profile_interval(self._model_fit, len(bounds) - 1, critical)
                    if profile
                    else self._wald_variance(critical)
                )
            bounds[-1] = self._variance_bounds[alpha] if method is None else self._wald_variance(critical)
        return pd.DataFrame(bounds[wanted], wanted.index)

    def _wald_variance(self, critical: float) -> Array:
        fit = self._fit
        variance = np.array(fit.variance)
        scale = intervals.variance_scale(fit.mu, variance, fit.estimator.weighs_alike)
        return intervals.variance_interval(variance, np.sqrt(fit.cov[-1, -1]), scale, critical)

    @property
    def baseline_params(self) -> pd.DataFrame:
        """`a` and the baseline's parameters, with errors and 95% intervals, at covariates of 0.

        The power law a t**b has the rows `a`, `b` and `theta`, where (t/theta)**b is the same curve. A
        model with no intercept column has no single `a`, and so no `a` or `theta`.
        """
        return self._baseline_table(0.05)

    def _baseline_table(self, alpha: float) -> pd.DataFrame:
        model, params, cov = self.model, self._outcome.params, self._outcome.cov
        critical, axes, rows = intervals.critical_value(alpha, self._df), np.eye(len(params)), {}

        def row(estimate: Any, gradient: Array, positive: bool) -> list[float]:
            se = np.sqrt(gradient @ cov @ gradient)
            return [estimate, se, *intervals.wald(estimate, se, critical, positive)]

        def from_log(log: float, gradient: Array) -> list[float]:
            _, se, *bounds = row(log, gradient, False)
            return [np.exp(log), np.exp(log) * se, *np.exp(bounds)]

        constant = np.array(model._facts.constant or [])
        level = int(constant.argmax()) if np.count_nonzero(constant) == 1 == constant.sum() else None
        with np.errstate(all="ignore"):
            if level is not None:
                rows["a"] = from_log(params[level], axes[level])
            for i, name in enumerate(model.baseline.parameters, model.k_exog):
                rows["b" if model.baseline is PowerLaw else name] = row(params[i], axes[i], self._positive[i])
            if level is not None and model.baseline is PowerLaw:
                log_a, b = params[level], params[model.k_exog]
                rows["theta"] = from_log(-log_a / b, axes[model.k_exog] * log_a / b**2 - axes[level] / b)
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["estimate", "se", "ci_lower", "ci_upper"]
        )

    @property
    def score_obsv(self) -> Array:
        return self.model.score_obs(self._outcome.params)

    @property
    def hessv(self) -> Array:
        return self.model.hessian(self._outcome.params)

    @property
    def covjac(self) -> pd.DataFrame:
        """The inverse of the outer product of the systems' scores."""
        scores = self.score_obsv
        if len(scores) <= scores.shape[1]:
            raise DataError("covjac needs more systems than parameters. Use cov_params().")
        return self._labelled(np.linalg.inv(scores.T @ scores))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich over systems, as ``cov_type="HC0"`` gives it."""
        return self._labelled(sandwich.sandwich(self._model_fit, "HC0"))

    @property
    def bsejac(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self.covjac)))

    @property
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
        self.__dict__.pop("_fit", None)
        self.model = self.model._without_data()
