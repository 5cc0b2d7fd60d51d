"""The test of each parameter that `tvalues` and `pvalues` give."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.estimability import room_for_frailty
from .._estimation.variance import is_ratio
from .._util.common import DataError
from .._util.hypothesis import HypothesisTest

if TYPE_CHECKING:
    from .._models.results import NHPPResults


def tvalues(results: NHPPResults) -> pd.Series:
    fit, baseline = results._fit, results.model.baseline
    null = np.where(results._positive, np.where(results.params.index == "shape", 1.0, np.nan), 0.0)
    if baseline._steady is not None:
        null[results.params.index.isin(baseline.parameters)] = baseline._steady
    null[results.params.index.isin(results.model._facts.effects)] = np.nan
    z = (results._labelled(fit.params) - null) / results.bse
    if crow := results._exact_by_default:
        z.iloc[results.model.k_exog] = crow.trend_score
    elif trend := results._searched_trend:
        z.iloc[results.model.k_exog] = trend[0]
    for level, name in enumerate(fit.estimator.variances):
        test = variance_test_if_any(results, level)
        statistic = np.nan if test is None else test.statistic
        z[name] = np.sqrt(statistic) if test and is_ratio(test) else statistic
    return z


def pvalues(results: NHPPResults) -> pd.Series:
    fit, lows = results._fit, zip(results._dfs, -results.tvalues.abs().to_numpy())
    pvalues = 2 * np.array([special.ndtr(z) if df is None else special.stdtr(df, z) for df, z in lows])
    if trend := results._searched_trend:
        pvalues[results.model.k_exog] = trend[1]
    for level in range(len(fit.estimator.variances)):
        if test := variance_test_if_any(results, level):
            pvalues[fit.size + level] = test.pvalue
    return results._labelled(pvalues)


def variance_test(results: NHPPResults, level: int) -> HypothesisTest:
    if test := results._variance_tests.get(level):
        return test
    fit = results._checked_fit
    if not room_for_frailty(fit.fleet):
        raise DataError("A test of frailty compares systems, so it needs more systems than coefficients.")
    with np.errstate(all="ignore"):
        test = results._variance_tests[level] = fit.estimator.variance_test(fit, level)
    return test


def variance_test_if_any(results: NHPPResults, level: int) -> HypothesisTest | None:
    if level not in results._variance_tests:
        try:
            variance_test(results, level)
        except DataError:
            results._variance_tests[level] = None
    return results._variance_tests[level]
