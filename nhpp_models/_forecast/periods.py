"""The periods into which a forecast is cut, and the like periods of the past."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._util.common import Array, one_of, whole_number
from .._util.findings import Finding, reported
from .._util.table_memory import DAYS_IN
from .clock import Clock

MOST_PERIODS = 1000
# The letter of each in pandas, and its number of months.
FREQUENCIES = {"week": ("W", 0), "month": ("M", 1), "quarter": ("Q", 3), "year": ("Y", 12)}
_A_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True, eq=False)
class Periods:
    """Calendar periods if there is a `freq`, else steps of so many real `months`, else of equal length."""

    clock: Clock
    edges: Array  # times ahead, from 0
    freq: str | None = None
    months: int = 0
    by_date: bool = False  # whether they were asked for in the words of the calendar

    @classmethod
    def of_horizon(
        cls, clock: Clock, horizon: float, count: int = 1, freq: str | None = None, by_date: bool = False
    ) -> Periods:
        count = whole_number("periods", count)
        if freq is not None:
            return cls._of_calendar(clock, horizon, count, freq)
        if count > MOST_PERIODS:
            cause = f"periods is how many parts to cut the horizon into, at most 1,000; not {count:,}."
            raise reported(ValueError, Finding("too_large", cause))
        months = clock.months_in(horizon) if by_date else 0
        if not months or months % count:
            return cls(clock, np.linspace(0, horizon, count + 1), by_date=by_date)
        step = months // count
        return cls(clock, clock.after_months(step * np.arange(count + 1)), months=step, by_date=True)

    @classmethod
    def _of_calendar(cls, clock: Clock, horizon: float, count: int, freq: str) -> Periods:
        check_freq(clock, freq)
        if count > 1:
            cause = "Give freq= or periods=, not both: each says how to cut the horizon."
            raise reported(ValueError, Finding("conflicting_options", cause))
        later = calendar_edges(clock, freq, np.arange(1, MOST_PERIODS + 1))
        inner = later[later < horizon * (1 - 1e-9)]
        if len(inner) >= MOST_PERIODS:
            cause = f"The horizon holds over 1,000 {freq}s."
            raise reported(ValueError, Finding("too_large", cause, "Shorten it, or use a longer freq=."))
        return cls(clock, np.concatenate([[0], inner, [horizon]]), freq, by_date=True)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def length(self) -> float:
        """Of an average whole period."""
        if self.freq is None:
            return float(self.edges[-1] / len(self))
        return (FREQUENCIES[self.freq][1] * DAYS_IN["months"] or DAYS_IN["weeks"]) / self.clock.days_per_age

    @property
    def index(self) -> pd.Index:
        if self.freq is not None:
            first = pd.Period(pd.Timestamp(self.clock.now), FREQUENCIES[self.freq][0])
            return pd.period_range(first, periods=len(self), name="period")
        if self.by_date:
            return pd.DatetimeIndex(self.clock.date_of(self.edges[:-1]), name="period")
        return pd.RangeIndex(1, len(self) + 1, name="period")

    @property
    def partial(self) -> Array:
        """Which of them lack a part of their calendar period."""
        if self.freq is None:
            return np.zeros(len(self), bool)
        whole = np.diff(calendar_edges(self.clock, self.freq, np.arange(len(self) + 1)))
        return np.diff(self.edges) < whole * (1 - 1e-6)

    def past(self, count: int) -> Array:
        """The edges of so many periods up to time 0. The last is partial if the records end within one."""
        back = np.arange(-count, 1)
        if self.freq is not None:
            begun = calendar_edges(self.clock, self.freq, np.array(0)) < 0
            return np.minimum(calendar_edges(self.clock, self.freq, back + begun), 0)
        return self.clock.after_months(back * self.months) if self.months else back * self.length


def check_freq(clock: Clock, freq: str) -> None:
    one_of("freq", freq, list(FREQUENCIES))
    clock.require_dates(f"freq={freq!r}", "Leave it out")


def calendar_edges(clock: Clock, freq: str, steps: Array) -> Array:
    """When the calendar periods begin that lie so many steps from the present one. Weeks begin on Monday."""
    assert clock.now is not None
    months = FREQUENCIES[freq][1]
    if months:
        month = clock.now.astype("datetime64[M]").astype(int)
        dates = ((month // months + steps) * months).astype("datetime64[M]")
    else:
        week = np.timedelta64(7, "D")
        dates = _A_MONDAY + ((clock.now - _A_MONDAY) // week + steps) * week
    return np.asarray(clock.time_of(dates))
