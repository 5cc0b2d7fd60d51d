"""The intervals of the parameters, and the tables that are made from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._estimation import variance
from .._estimation.fit import Fit
from .._estimation.likelihood.crow import WHERE_EXACT
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.likelihood.profile import profile_interval
from .._util.common import Array, FitWarning, listing, one_of, warn
from .._util.hypothesis import critical_value
from . import intervals
from .parameter_tests import variance_test_if_any

if TYPE_CHECKING:
    from .._models.results import NHPPResults


def conf_int(
    results: NHPPResults, alpha: float, cols: Any, method: Literal["wald", "profile", "exact"] | None
) -> pd.DataFrame:
    fit, layout = results._fit, results.model._layout
    critical = intervals.critical_values(layout, fit.use_t, fit.df, alpha)
    wanted = intervals.chosen(results.params.index, cols)
    if method is not None:
        one_of("method", method, ["wald", "profile", "exact"])
    if method == "exact":
        return _exact_bounds(results, alpha, None if cols is None else wanted)
    if method == "profile":
        return _profiles(results, wanted, critical)
    se = results.bse.to_numpy()
    variance_bounds: Array | float = np.nan
    if fit.has_errors and layout.mask(layout.frailty)[wanted].any():
        variance_bounds = (
            _default_variance_bounds(results, alpha)
            if method is None
            else _wald_variance_bounds(fit, se, critical)
        )
    bounds = intervals.default_bounds(layout, fit.params, se, critical, variance_bounds)
    if method is None and (crow := results._exact_by_default):
        bounds[layout.trend] = crow.shape_bounds(alpha)
    if method is None and results._searched:
        for i in wanted[layout.mask(layout.ageing)[wanted]]:
            bounds[i] = _searched_bounds(results, i, alpha)
    return pd.DataFrame(bounds[wanted], wanted.index)


def _wald_variance_bounds(fit: Fit, se: Array, critical: Array) -> Array:
    frailty = fit.layout.frailty
    offsets = fit.estimator.variance_offsets(fit)
    return variance.wald_bounds(fit.params[frailty], se[frailty], offsets, critical[frailty].max())


def _searched_bounds(results: NHPPResults, index: int, alpha: float) -> Array:
    def find() -> Array:
        fit, trend = results._fit, results._searched_trend
        if fit.layout.mask(fit.layout.effects)[index] and trend and trend[1] >= alpha:
            return np.array([0.0, 1.0])  # With no trend, every value fits.
        widen = max(1.0, np.sqrt(fit.working_cov[index, index] / fit.model_cov[index, index]))
        critical = np.full(len(fit.params), widen * critical_value(alpha, fit.df_of(False)))
        return _profiles(results, pd.Series([index], results.params.index[[index]]), critical).to_numpy()[0]

    return results._once(f"bounds of {results.params.index[index]} at {alpha}", find)


def _exact_bounds(results: NHPPResults, alpha: float, wanted: pd.Series | None) -> pd.DataFrame:
    if (crow := results._crow) is None:
        raise ValueError(
            f'method="exact" holds only for {WHERE_EXACT}. Here {results._why_not_exact()}. Use '
            'method="profile" in a model with a likelihood, or the default.'
        )
    shape = [results.model._layout.trend]
    if wanted is not None and list(wanted) != shape:
        raise ValueError('Only the shape has exact bounds. For the intercept, use method="profile".')
    return pd.DataFrame([crow.shape_bounds(alpha)], results.params.index[shape])


def rate_ratios(results: NHPPResults, alpha: float) -> pd.DataFrame:
    places = ratio_places(results)
    logs = np.column_stack([results._fit.params[places], results.conf_int(alpha, places)])
    with np.errstate(over="ignore"):
        return pd.DataFrame(np.exp(logs), results.params.index[places], ["estimate", "ci_lower", "ci_upper"])


def ratio_places(results: NHPPResults) -> Array:
    return np.flatnonzero(np.array(results.model._facts.constant or np.zeros(results.model.k_exog)) == 0)


def _default_variance_bounds(results: NHPPResults, alpha: float) -> Array:
    if alpha not in results._variance_bounds:
        fit, problem = results._fit, results._fit.workspace.problem
        with np.errstate(all="ignore"):
            (found,) = fit.estimator.variance_bounds(problem, fit.solution, fit.model_cov[None], alpha)
        for level, bounds in enumerate(found):
            # A likelihood can dip between 0 and its peak, and the search then stops short of 0.
            if (test := variance_test_if_any(results, level)) and test.pvalue >= alpha / 2:
                bounds[0] = 0
        results._variance_bounds[alpha] = found
    return results._variance_bounds[alpha]


def _profiles(results: NHPPResults, wanted: pd.Series, critical: Array) -> pd.DataFrame:
    likelihood = results._fit.estimator
    if not isinstance(likelihood, Likelihood):
        raise ValueError(
            f"The {likelihood.name} estimator has no likelihood to profile under a fixed law of frailty. "
            "Use bootstrap().conf_int()."
        )
    fit = results._likeliest_fit()
    profiles = pd.DataFrame([profile_interval(fit, likelihood, i, critical[i]) for i in wanted], wanted.index)
    if lost := list(profiles.index[profiles.isna().any(axis=1)]):
        warn(
            f"The profile of {listing(lost)} could not be followed to a bound, which is left as NaN. "
            "The data say little in that direction.",
            FitWarning,
        )
    return profiles


def baseline_table(results: NHPPResults, alpha: float) -> pd.DataFrame:
    model, params, cov = results.model, results._fit.params, results._fit.cov
    layout = model._layout
    axes, rows = np.eye(len(params)), {}

    def row(estimate: Any, gradient: Array, positive: bool) -> list[float]:
        se = np.sqrt(gradient @ cov @ gradient)
        critical = critical_value(alpha, results._fit.df_of(bool(gradient[layout.slopes].any())))
        return [estimate, se, *intervals.wald(estimate, se, critical, positive)]

    def from_log(log: float, gradient: Array) -> list[float]:
        _, se, *bounds = row(log, gradient, False)
        return [np.exp(log), np.exp(log) * se, *np.exp(bounds)]

    constant = np.array(model._facts.constant or [])
    level = int(constant.argmax()) if np.count_nonzero(constant) == 1 == constant.sum() else None
    baseline, own = model.baseline, layout.baseline
    rates = {} if level is None else baseline._rates()
    with np.errstate(all="ignore"):
        if level is not None:
            rows["a"] = from_log(params[level], axes[level])
        for name, weights in rates.items():
            rows[name] = from_log(params[level] + weights @ params[own], axes[level] + weights @ axes[own])
        for i, name in zip(layout.positions(own), () if rates else baseline.parameters):
            rows["b" if baseline._log_theta else name] = row(params[i], axes[i], layout.positive[i])
            if results._searched:
                rows["b" if baseline._log_theta else name][2:] = _searched_bounds(results, i, alpha)
        if crow := results._exact_by_default:
            rows["b"][2:] = crow.shape_bounds(alpha)
        if level is not None and baseline._log_theta is not None:
            log_theta, gradient = baseline._log_theta(params[level], *params[own])
            rows["theta"] = from_log(log_theta, gradient @ np.vstack([axes[level], axes[own]]))
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "ci_lower", "ci_upper"])
