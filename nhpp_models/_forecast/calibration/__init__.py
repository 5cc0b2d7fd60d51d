"""Forecasts that follow the fleet: its level from period to period, and each system's share of it.

The fit is left alone, so nothing is refitted. The model's expected counts are multiplied by factors that the
fleet's own past suggests.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._estimation.fit import Fit
from ..._util.common import Array
from ..periods import Periods
from ..plan import Plan
from .factors import Factors, held_ageing
from .level import Level, Series
from .past_periods import PastPeriods
from .record_ends import ends_after_failures
from .result import Calibrate, Calibration, fewest_periods
from .shares import shares_of

__all__ = ["Calibrate", "Calibration", "calibrated", "checked_calibrate"]

_MOST_PERIODS = 120


def checked_calibrate(calibrate: Any) -> Calibrate:
    if isinstance(calibrate, bool | np.bool_):
        return bool(calibrate)
    if not (isinstance(calibrate, str) and calibrate == "auto"):
        raise ValueError(f'calibrate must be "auto", True or False, not {calibrate!r}.')
    return "auto"


def calibrated(fit: Fit, plan: Plan, periods: Periods, expected: Array, calibrate: Calibrate) -> Calibration:
    """`expected` is the model's own, systems by periods."""
    if not calibrate or not expected.any():
        return Calibration(calibrate, expected)
    past = PastPeriods.before(fit, periods, _MOST_PERIODS)
    series = Series.of(past, periods)
    if series.watched < fewest_periods(calibrate):
        return Calibration(calibrate, expected, series)
    if not past.dated and (ended := ends_after_failures(fit.fleet, past.now)):
        return Calibration(calibrate, expected, series, ended_after_failures=ended)
    level = Level.of(series, periods.edges[-1] / periods.length, model_may_stand=calibrate == "auto")
    # The rest of a calendar period in which the records end is the same period as their last.
    times = np.floor((periods.edges[:-1] - past.edges[-2]) / periods.length + 0.1)
    factors = Factors(level, times, held_ageing(past, periods.length, times))
    return Calibration(calibrate, expected, series, factors, shares_of(past, level.past), noun=_noun(periods))


def _noun(periods: Periods) -> str:
    months = periods.months or periods.clock.months_in(periods.length, average=True)
    return periods.freq or {1: "month", 3: "quarter", 12: "year"}.get(months, "period")
