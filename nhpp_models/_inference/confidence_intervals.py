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
from ..baselines._stratified import Stratum, strata_of
from . import intervals
from .parameter_tests import variance_test_if_any

if TYPE_CHECKING:
    from .._models.results import NHPPResults


def conf_int(
    results: NHPPResults, alpha: float, cols: Any, method: Literal["wald", "profile", "exact"] | None
) -> pd.DataFrame:
    fit = results._fit
    layout = results.model._layout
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
        fit = results._fit
        trend = results._searched_trend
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
        fit = results._fit
        problem = results._fit.workspace.problem
        with np.errstate(all="ignore"):
            (by_level,) = fit.estimator.variance_bounds(problem, fit.solution, fit.model_cov[None], alpha)
        for level, bounds in enumerate(by_level):
            # A likelihood can dip between 0 and its peak, and the search then stops short of 0.
            if (test := variance_test_if_any(results, level)) and test.pvalue >= alpha / 2:
                bounds[0] = 0
        results._variance_bounds[alpha] = by_level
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
    strata = strata_of(results.model.baseline)
    # An `a` needs an intercept that is a column by itself.
    constant = np.array(results.model._facts.constant or [])
    intercepts: list[Any] = np.flatnonzero(constant).tolist()
    if not len(intercepts) == len(strata) == constant.sum():
        intercepts = [None] * len(strata)
    with np.errstate(all="ignore"):
        rows = {
            stratum.named(name): row
            for stratum, intercept in zip(strata, intercepts)
            for name, row in _baseline_rows(results, stratum, intercept, alpha).items()
        }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "ci_lower", "ci_upper"])


def _baseline_rows(
    results: NHPPResults, stratum: Stratum, intercept: int | None, alpha: float
) -> dict[str, list[float]]:
    fit = results._fit
    layout = results.model._layout
    baseline = stratum.baseline
    params = fit.params
    axes = np.eye(layout.size)
    positions = layout.positions(layout.baseline)[stratum.span]

    def row(estimate: Any, gradient: Array, positive: bool) -> list[float]:
        se = np.sqrt(gradient @ fit.cov @ gradient)
        critical = critical_value(alpha, fit.df_of(bool(gradient[layout.slopes].any())))
        return [estimate, se, *intervals.wald(estimate, se, critical, positive)]

    def from_log(log: float, gradient: Array) -> list[float]:
        _, se, *bounds = row(log, gradient, False)
        return [np.exp(log), np.exp(log) * se, *np.exp(bounds)]

    rows = {}
    rates = {}
    if intercept is not None:
        rows["a"] = from_log(params[intercept], axes[intercept])
        rates = baseline._rates()
    for name, weights in rates.items():
        log_rate = params[intercept] + weights @ params[positions]
        rows[name] = from_log(log_rate, axes[intercept] + weights @ axes[positions])
    for i, name in zip(positions, () if rates else baseline.parameters):
        label = "b" if baseline._log_theta else name
        rows[label] = row(params[i], axes[i], layout.positive[i])
        if results._searched:
            rows[label][2:] = _searched_bounds(results, i, alpha)
    if crow := results._exact_by_default:
        rows["b"][2:] = crow.shape_bounds(alpha)
    if intercept is not None and baseline._log_theta is not None:
        log_theta, gradient = baseline._log_theta(params[intercept], *params[positions])
        rows["theta"] = from_log(log_theta, gradient @ axes[[intercept, *positions]])
    return rows
