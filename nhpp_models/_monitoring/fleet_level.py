"""The fleet's level in each past period: whether something changed, and when."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.fit import Fit
from .._forecast.calibration.level import Level, Series
from .._forecast.calibration.past_periods import PastPeriods
from .._forecast.calibration.record_ends import ends_after_failures
from .._forecast.clock import Clock
from .._forecast.periods import FREQUENCIES, Periods, check_freq
from .._input.model_records import Records
from .._util.common import Array, DataError, FitWarning, counted, warn, whole_number
from .._util.findings import Finding, reported

_MOST_PERIODS = 530  # ten years of weeks
_USUAL_PERIODS = 120


def level_table(records: Records, fit: Fit, freq: str | None, count: Any) -> pd.DataFrame:
    clock = Clock.of(records)
    periods = _periods(fit, clock, freq, count)
    past = PastPeriods.before(fit, periods, _MOST_PERIODS + 1)
    if past.count > _MOST_PERIODS:
        cause = f"That cuts the records into more than {_MOST_PERIODS} periods."
        raise reported(ValueError, Finding("too_large", cause, "Use a longer freq=, or fewer periods=."))
    series = Series.of(past, periods)
    if series.watched < 2:
        cause = "The records do not fill two such periods, so there is nothing to compare."
        raise reported(DataError, Finding("too_few_periods", cause, "Use shorter periods."))
    if not clock.dated and (ended := ends_after_failures(fit.fleet, clock.ages)):
        cause = f"{counted(ended, 'record')} end just after a failure, so the last period looks like a surge."
        warn(Finding("ends_after_failures", cause, "Do not read a change into it."), FitWarning)
    if periods.freq == "year" and 4 * past.count <= _MOST_PERIODS and not fit.fleet.interval:
        level, means, deviations = _by_way_of_quarters(past, replace(periods, freq="quarter"))
    else:
        level = Level.of(series, horizon=np.inf)
        means, deviations = level.underlying()
    columns = {"actual": past.actual, "expected": past.expected, "level": level.weights @ np.exp(means)}
    for name, chance in (("lower", 0.025), ("upper", 0.975)):
        columns[name] = np.exp(_quantile(level.weights, means, deviations, chance))
    table = pd.DataFrame(columns, _index(periods, past.edges))
    return table if fit.fleet.interval else table.astype({"actual": np.int64})


def _by_way_of_quarters(years: PastPeriods, quarters: Periods) -> tuple[Level, Array, Array]:
    """The level, with each year's average of `Level.underlying`.

    A few yearly totals cannot tell a lasting change from good and bad years, but their quarters can.
    """
    past = PastPeriods.before(years.fit, quarters, 4 * years.count)
    level = Level.of(Series.of(past, quarters), horizon=np.inf)
    means, deviations = level.underlying()
    year = np.searchsorted(years.edges, (past.edges[:-1] + past.edges[1:]) / 2) - 1
    share = (year[:, None] == np.arange(years.count)) * np.maximum(past.expected, 1e-12)[:, None]
    share /= share.sum(axis=0)
    return level, np.log(np.exp(means) @ share), deviations @ share


def _periods(fit: Fit, clock: Clock, freq: str | None, count: Any) -> Periods:
    """By default, the shortest that are not too many and have a few failures each."""
    if freq is not None and count is not None:
        cause = "Give freq= or periods=, not both: each says how to cut the records."
        raise reported(ValueError, Finding("conflicting_options", cause))
    reach = float((clock.ages - fit.fleet.entry).max())
    most = int(np.clip(fit.fleet.count.sum() / 5, 4, _USUAL_PERIODS))
    if freq is not None:
        check_freq(clock, freq)
        return Periods(clock, np.zeros(2), freq)
    if count is None and clock.dated:
        for name in FREQUENCIES:
            periods = Periods(clock, np.zeros(2), name)
            if 4 <= reach / periods.length <= most:
                return periods
    count = min(most, 20) if count is None else whole_number("periods", count, least=2)
    return Periods(clock, np.array([0, reach / count]))


def _index(periods: Periods, edges: Array) -> pd.Index:
    """Calendar periods, or else the date or the time at which each period begins."""
    clock = periods.clock
    if not clock.dated:
        return pd.Index(edges[:-1], name=clock.axis)
    dates = pd.DatetimeIndex(clock.date_of(edges[:-1]), name="period")
    return dates if periods.freq is None else dates.to_period(FREQUENCIES[periods.freq][0])


def _quantile(weights: Array, means: Array, deviations: Array, chance: float) -> Array:
    """Of a mixture of normal laws in each column, by bisection."""
    quantiles = means + special.ndtri(chance) * deviations
    low, high = quantiles.min(axis=0), quantiles.max(axis=0)
    for _ in range(25):
        middle = (low + high) / 2
        reached = weights @ special.ndtr((middle - means) / deviations) >= chance
        low = np.where(reached, low, middle)
        high = np.where(reached, middle, high)
    return high
