"""The test of each parameter that `tvalues` and `pvalues` give."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.estimability import room_for_frailty
from .._estimation.variance import is_ratio
from .._util.common import DataError
from .._util.findings import of_kind
from .._util.hypothesis import HypothesisTest
from . import intervals

if TYPE_CHECKING:
    from .._models.results import NHPPResults


def tvalues(results: NHPPResults) -> pd.Series:
    fit = results._fit
    layout = results.model._layout
    z = (results._labelled(fit.params) - intervals.null_values(layout)) / results.bse
    if crow := results._exact_by_default:
        z.iloc[layout.trend] = crow.trend_score
    elif trend := results._searched_trend:
        z.iloc[layout.trend] = trend[0]
    for level, name in enumerate(fit.estimator.variances):
        test = variance_test_if_any(results, level)
        statistic = np.nan if test is None else test.statistic
        z[name] = np.sqrt(statistic) if test and is_ratio(test) else statistic
    return z


def pvalues(results: NHPPResults) -> pd.Series:
    fit = results._fit
    layout = results.model._layout
    lows = zip(intervals.degrees_of_freedom(layout, fit.use_t, fit.df), -results.tvalues.abs().to_numpy())
    pvalues = 2 * np.array([special.ndtr(z) if df is None else special.stdtr(df, z) for df, z in lows])
    if trend := results._searched_trend:
        pvalues[layout.trend] = trend[1]
    for level, index in enumerate(layout.positions(layout.frailty)):
        if test := variance_test_if_any(results, level):
            pvalues[index] = test.pvalue
    return results._labelled(pvalues)


def variance_test(results: NHPPResults, level: int) -> HypothesisTest:
    if test := results._variance_tests.get(level):
        return test
    fit = results._checked_fit
    if not room_for_frailty(fit.fleet):
        raise DataError("A test of frailty compares systems, so it needs more systems than coefficients.")
    with np.errstate(all="ignore"):
        test = fit.estimator.variance_test(fit, level)
    if of_kind(fit.doubts, "bursts"):
        test = replace(test, note="Do not rely on this: failures come in bursts, which look like a frailty.")
    results._variance_tests[level] = test
    return test


def variance_test_if_any(results: NHPPResults, level: int) -> HypothesisTest | None:
    if level not in results._variance_tests:
        try:
            variance_test(results, level)
        except DataError:
            results._variance_tests[level] = None
    return results._variance_tests[level]
