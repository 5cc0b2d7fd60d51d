"""The intervals of the parameters, and the tables that are made from them."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._estimation import variance
from .._estimation.likelihood.crow import WHERE_EXACT
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.likelihood.profile import profile_interval
from .._inference import intervals
from .._util.common import Array, FitWarning, listing, one_of, warn
from .._util.hypothesis import critical_value
from .parameters import Estimates


class Intervals(Estimates):
    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Any = None,
        *,
        method: Literal["wald", "profile", "exact"] | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals that stay inside each parameter's range, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
        cols : list, optional
            Names or positions of the parameters wanted.
        method : {"wald", "profile", "exact"}, optional
            By default Wald intervals, on a log scale for positive parameters. But a variance has the values
            that its test does not reject, so that its lower bound is above 0 just when its one-sided
            p-value is below ``alpha / 2``. That interval and the profiles do not depend on `cov_type`.
            "exact" gives Crow's bounds, which only the shape has, so it returns that row alone. They hold
            for the classical power law without covariates, watched from age 0 to one common end. For one
            system they are the shape's default. In a model with `q` or `q_maintenance`, those and the
            baseline's parameters have their profiles by default, widened as far as a robust `cov_type` asks.
        """
        fit, critical = self._fit, np.array([critical_value(alpha, df) for df in self._dfs])
        wanted = pd.Series(np.arange(len(self.params)), self.params.index)
        if cols is not None:
            cols = np.atleast_1d(cols)
            wanted = wanted.iloc[cols] if cols.dtype.kind in "iub" else wanted.loc[cols]
        if method is not None:
            one_of("method", method, ["wald", "profile", "exact"])
        if method == "exact":
            return self._exact_bounds(alpha, None if cols is None else wanted)
        if method == "profile":
            return self._profiles(wanted, critical)
        se = self.bse.to_numpy()
        bounds = intervals.wald(fit.params, se, critical, self._positive)
        if method is None and (crow := self._exact_by_default):
            bounds[self.model.k_exog] = crow.shape_bounds(alpha)
        effects = self.params.index.isin(self.model._facts.effects)
        bounds[effects] = bounds[effects].clip(0, 1)
        if method is None and self._searched:
            for i in wanted[(wanted >= self.model.k_exog) & (wanted < fit.size)]:
                bounds[i] = self._searched_bounds(i, alpha)
        if fit.has_errors and (wanted >= fit.size).any():
            own = slice(fit.size, None)
            if method is None:
                bounds[own] = self._default_variance_bounds(alpha)
            else:
                bounds[own] = variance.wald_bounds(
                    fit.params[own], se[own], fit.estimator.variance_offsets(fit), critical[-1]
                )
        return pd.DataFrame(bounds[wanted], wanted.index)

    def _searched_bounds(self, index: int, alpha: float) -> Array:
        def find() -> Array:
            fit, trend = self._fit, self._searched_trend
            if index >= fit.own.stop and trend and trend[1] >= alpha:
                return np.array([0.0, 1.0])  # With no trend, every value fits.
            widen = max(1.0, np.sqrt(fit.working_cov[index, index] / fit.model_cov[index, index]))
            critical = np.full(len(fit.params), widen * critical_value(alpha, fit.df_of(False)))
            return self._profiles(pd.Series([index], self.params.index[[index]]), critical).to_numpy()[0]

        return self._once(f"bounds of {self.params.index[index]} at {alpha}", find)

    def _exact_bounds(self, alpha: float, wanted: pd.Series | None) -> pd.DataFrame:
        if (crow := self._crow) is None:
            raise ValueError(
                f'method="exact" holds only for {WHERE_EXACT}. Here {self._why_not_exact()}. Use '
                'method="profile" in a model with a likelihood, or the default.'
            )
        if wanted is not None and list(wanted) != [self.model.k_exog]:
            raise ValueError('Only the shape has exact bounds. For the intercept, use method="profile".')
        return pd.DataFrame([crow.shape_bounds(alpha)], self.params.index[[self.model.k_exog]])

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """exp(coefficient): the factor by which each covariate multiplies the failure rate.

        It is for one unit more of the covariate, or for a level against the reference level, with all else
        equal. The columns are `estimate`, `ci_lower` and `ci_upper`. The intercept is no ratio and has no
        row, nor have levels that stand in for it, as in ``"stop ~ 0 + maker"``.
        """
        places = self._ratio_places
        logs = np.column_stack([self._fit.params[places], self.conf_int(alpha, places)])
        with np.errstate(over="ignore"):
            return pd.DataFrame(np.exp(logs), self.params.index[places], ["estimate", "ci_lower", "ci_upper"])

    @property
    def _ratio_places(self) -> Array:
        return np.flatnonzero(np.array(self.model._facts.constant or np.zeros(self.model.k_exog)) == 0)

    def _default_variance_bounds(self, alpha: float) -> Array:
        if alpha not in self._variance_bounds:
            fit, problem = self._fit, self._fit.workspace.problem
            with np.errstate(all="ignore"):
                (found,) = fit.estimator.variance_bounds(problem, fit.solution, fit.model_cov[None], alpha)
            for level, bounds in enumerate(found):
                # A likelihood can dip between 0 and its peak, and the search then stops short of 0.
                if (test := self._test_if_any(level)) and test.pvalue >= alpha / 2:
                    bounds[0] = 0
            self._variance_bounds[alpha] = found
        return self._variance_bounds[alpha]

    def _profiles(self, wanted: pd.Series, critical: Array) -> pd.DataFrame:
        likelihood = self._fit.estimator
        if not isinstance(likelihood, Likelihood):
            raise ValueError(
                f"The {likelihood.name} estimator has no likelihood to profile under a fixed law of frailty. "
                "Use bootstrap().conf_int()."
            )
        fit = self._likeliest_fit()
        profiles = pd.DataFrame(
            [profile_interval(fit, likelihood, i, critical[i]) for i in wanted], wanted.index
        )
        if lost := list(profiles.index[profiles.isna().any(axis=1)]):
            warn(
                f"The profile of {listing(lost)} could not be followed to a bound, which is left as NaN. "
                "The data say little in that direction.",
                FitWarning,
            )
        return profiles

    @property
    def baseline_params(self) -> pd.DataFrame:
        """`a` and the baseline's parameters, with errors and 95% intervals, at covariates of 0.

        The power law a t**b has the rows `a`, `b` and `theta`, where (t/theta)**b is the same curve. A
        model with no intercept column has no single `a`, and so no `a` or `theta`. A piecewise baseline
        has a row for the rate on each piece.
        """
        return self._baseline_table(0.05)

    def _baseline_table(self, alpha: float) -> pd.DataFrame:
        model, params, cov = self.model, self._fit.params, self._fit.cov
        axes, rows = np.eye(len(params)), {}

        def row(estimate: Any, gradient: Array, positive: bool) -> list[float]:
            se = np.sqrt(gradient @ cov @ gradient)
            critical = critical_value(alpha, self._fit.df_of(bool(gradient[: model.k_exog].any())))
            return [estimate, se, *intervals.wald(estimate, se, critical, positive)]

        def from_log(log: float, gradient: Array) -> list[float]:
            _, se, *bounds = row(log, gradient, False)
            return [np.exp(log), np.exp(log) * se, *np.exp(bounds)]

        constant = np.array(model._facts.constant or [])
        level = int(constant.argmax()) if np.count_nonzero(constant) == 1 == constant.sum() else None
        baseline, own = model.baseline, slice(model.k_exog, model.k_exog + len(model.baseline.parameters))
        rates = {} if level is None else baseline._rates()
        with np.errstate(all="ignore"):
            if level is not None:
                rows["a"] = from_log(params[level], axes[level])
            for name, weights in rates.items():
                rows[name] = from_log(
                    params[level] + weights @ params[own], axes[level] + weights @ axes[own]
                )
            for i, name in enumerate(() if rates else baseline.parameters, model.k_exog):
                rows["b" if baseline._log_theta else name] = row(params[i], axes[i], self._positive[i])
                if self._searched:
                    rows["b" if baseline._log_theta else name][2:] = self._searched_bounds(i, alpha)
            if crow := self._exact_by_default:
                rows["b"][2:] = crow.shape_bounds(alpha)
            if level is not None and baseline._log_theta is not None:
                log_theta, gradient = baseline._log_theta(params[level], *params[own])
                rows["theta"] = from_log(log_theta, gradient @ np.vstack([axes[level], axes[own]]))
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["estimate", "se", "ci_lower", "ci_upper"]
        )
