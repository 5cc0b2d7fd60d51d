"""The fleet's clock: times ahead, in the unit of age, and the dates that they stand for."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._input.model_records import Records
from .._input.terminal import ends_of_study
from .._util.common import Array, DataError, nonnegative, warn
from .._util.findings import Finding, of_kind, reported
from .._util.table_memory import DAYS_IN
from .._util.units import amount, unit_of

_DAY = np.timedelta64(1, "D")
_HOUR = np.timedelta64(1, "h")
_SECOND = np.timedelta64(1, "s")
_MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
_SPAN = re.compile(r"(\d+\.?\d*)\s*(year|quarter|month|week|day|hour|minute|second)s?", re.IGNORECASE)
# Only spellings in which the day cannot be taken for the month.
_DATE = re.compile(r"\d{4}(Q[1-4]|[-/]\d.*)?|.*[a-z]{3}.*\b\d{4}\b.*", re.IGNORECASE)
_DATE_TYPES = (datetime.date, np.datetime64, pd.Period)
_SPAN_TYPES = (datetime.timedelta, np.timedelta64, pd.DateOffset)


@dataclass(frozen=True, eq=False)
class Clock:
    """Time 0 is the end of the records. Without dates, that is each surviving system's own end."""

    ages: Array  # of the fitted systems at time 0
    age_column: str
    unit: str | None
    now: np.datetime64 | None = None  # the first moment that the records do not cover
    days_per_age: float = np.nan

    @classmethod
    def of(cls, records: Records) -> Clock:
        end = records.fleet.end
        clock = cls(ends_of_study(records), records.roles.age, unit_of(records.roles.age, records.unit))
        date = last_date(records)
        if date is None or records.days_per_age is None:
            return clock
        # Dates are kept to the second, and a system that is watched to the last one ends just there.
        today = records.age_on(date)
        ages = np.where((today - end) * records.days_per_age < 2 / 86400, end, today)
        now = _first_moment_after(records, np.datetime64(date, "us"))
        return replace(clock, ages=ages, now=now, days_per_age=records.days_per_age)

    @property
    def dated(self) -> bool:
        return self.now is not None

    @property
    def year(self) -> float | None:
        """In the unit of age."""
        return DAYS_IN["years"] / self.days_per_age if self.dated else None

    def at(self, time: float, systems: Array) -> Clock:
        """The clock of these systems, had the records ended at that time."""
        return replace(self, ages=self.ages[systems] + time, now=self.date_of(time) if self.dated else None)

    def date_of(self, times: Any) -> Any:
        # Far beyond any calendar, but short of an overflow.
        seconds = np.clip(np.round(np.asarray(times) * self.days_per_age * 86400), -1e12, 1e12)
        return self.now + seconds.astype("timedelta64[s]")

    def time_of(self, dates: Any) -> Any:
        return (dates - self.now) / _DAY / self.days_per_age

    def after_months(self, months: Any) -> Any:
        """The time at which so many real months have passed."""
        assert self.now is not None
        this_month = self.now.astype("datetime64[M]")
        month = this_month + np.asarray(months).astype("timedelta64[M]")
        next_month = (month + np.timedelta64(1, "M")).astype("datetime64[us]")
        return self.time_of(np.minimum(month + (self.now - this_month), next_month))

    def months_in(self, time: float, *, average: bool = False) -> int:
        """How many months a time ahead is, real ones or `average` ones; 0 if not a whole number."""
        months = round(min(time * self.days_per_age / DAYS_IN["months"], 1e6)) if self.dated else 0
        if not months:
            return 0
        exact = months * DAYS_IN["months"] / self.days_per_age if average else self.after_months(months)
        return months if abs(time - exact) <= 1e-6 * time else 0

    def in_real_months(self, time: float) -> float:
        """Beside calendar periods, a year of 365.25 days means twelve months, and leaves no sliver."""
        months = self.months_in(time, average=True)
        return float(self.after_months(months)) if months else time

    def future_time(self, value: Any, name: str, *, ends: bool = False) -> float:
        """Of a number, a span or a date. A date that `ends` something includes its day."""
        if not is_calendar_time(value):
            return float(nonnegative(name, value, finite=True))
        self.require_dates(f"{name}={value!r}", "Give a number in the unit of age")
        if (span := _span(value, name)) is not None:
            months, days = span
            return float(self.after_months(months) + days / self.days_per_age)
        if type(value) is pd.DateOffset:
            return float(self.time_of(np.datetime64(pd.Timestamp(self.now) + value, "us")))
        return float(self.time_of(_moment(value, name, ends)))

    def future_times(self, values: Any, name: str, *, ends: bool = False) -> Array:
        """The same of a column. Past dates give times below 0."""
        values = pd.Series(values, dtype=None if len(values) else float)
        if values.isna().any():
            raise reported(
                DataError, Finding("blank_time", f"{name} has a blank.", "Give a time on every row.")
            )
        if values.dtype.kind in "fiu":
            return nonnegative(name, values, finite=True)
        codes, distinct = pd.factorize(values)
        return np.array([self.future_time(value, name, ends=ends) for value in distinct], float)[codes]

    def length_of(self, value: Any, name: str) -> Any:
        """A span as an age or an interval, in which all months are alike. Numbers are left as they are."""
        if not is_calendar_time(value):
            return value
        self.require_dates(f"{name}={value!r}", "Give a number in the unit of age")
        if (span := _span(value, name)) is None:
            cause = f"{name} is a length of time, such as 2 or '18 months', not {value!r}."
            raise reported(ValueError, Finding("not_a_span", cause))
        return (span[0] * DAYS_IN["months"] + span[1]) / self.days_per_age

    def require_dates(self, what: str, instead: str) -> None:
        if not self.dated:
            cause = f"{what} needs records that know their dates, and these do not."
            advice = (
                f"{instead}. A table knows them if records.from_log took its ages from dates, not a meter."
            )
            raise reported(DataError, Finding("no_dates", cause, advice))

    def length_text(self, length: float) -> str:
        """With its unit or, if that is not known, with the column whose unit it has."""
        if self.dated and not (self.unit and float(length).is_integer()):
            return self.span_text(length)
        if self.unit:
            return amount(length, self.unit)
        return f"{amount(length, None).split()[0]} (in the unit of {self.age_column!r})"

    def span_text(self, length: float) -> str:
        """In the words of the calendar, as in "18 months"."""
        days = length * self.days_per_age
        if months := self.months_in(length) or self.months_in(length, average=True):
            return amount(months, "months") if months % 12 else amount(months // 12, "years")
        if days < 1 - 1e-6:
            return amount(24 * days, "hours")
        if days > 1000:
            return amount(round(days / DAYS_IN["years"], 1), "years")
        return amount(round(days, 1 if days < 10 else 0), "days")

    def first_and_last(self, start: Any, stop: Any) -> tuple[Any, Any]:
        """As text: the first and last days between two times, or the moments if those are close."""
        first, last = self.date_of(start), self.date_of(stop)
        if np.all(last - first < _DAY):
            first, last = np.char.replace(np.datetime_as_string([first, last], "m"), "T", " ")
            return first, last
        noon = 12 * _HOUR
        return np.datetime_as_string(first + noon, "D"), np.datetime_as_string(last - noon, "D")

    @property
    def axis(self) -> str:
        """The name of an axis of time for records without dates."""
        if self.unit:
            return f"{self.unit} from each system's end"
        return f"time from each system's end, in the unit of {self.age_column!r}"


def warn_of_lost_dates(records: Records) -> None:
    """A forecast says more of a table that has also lost its retirements."""
    for finding in of_kind(records.notes, "forgotten_table") if records.doubt_of_retired is None else ():
        warn(finding)


def last_date(records: Records) -> pd.Timestamp | None:
    return None if records.born is None else records.date_of(records.fleet.end).max()


def is_calendar_time(value: Any) -> bool:
    """Whether it is a date or a span, or text that may be one."""
    return isinstance(value, (str, *_DATE_TYPES, *_SPAN_TYPES))


def _first_moment_after(records: Records, last: np.datetime64) -> np.datetime64:
    """A log without times of day puts a day's failures at its start, and so covers all of its last day."""
    fleet = records.fleet
    some = slice(None, None, len(fleet.event_age) // 200 + 1)
    born = np.asarray(records.born)[fleet.event_system[some]]
    seconds = np.round(fleet.event_age[some] * records.days_per_age * 86400)
    dates = (born + seconds.astype("timedelta64[s]"))[seconds > 43200]
    midnight = _nearest_midnight(last)
    # Summer time can move a midnight by an hour.
    near = abs(last - midnight) <= _HOUR
    off = np.abs(dates - _nearest_midnight(dates))
    if not len(dates) or np.mean((off <= 300 * _SECOND) | (abs(off - _HOUR) <= _SECOND)) < 0.9:
        return midnight if near else last
    day = midnight if midnight - last == _HOUR else last.astype("datetime64[D]")
    return (day + _DAY).astype("datetime64[us]")


def _nearest_midnight(dates: Any) -> Any:
    return (dates + 12 * _HOUR).astype("datetime64[D]").astype("datetime64[us]")


def _span(value: Any, name: str) -> tuple[int, float] | None:
    """Whole months and further days; None if it is no span."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return 0, float(nonnegative(name, pd.Timedelta(value) / pd.Timedelta(days=1), finite=True))
    if not isinstance(value, str) or not (match := _SPAN.fullmatch(value.strip())):
        return None
    size = min(float(match[1]), 1e5)
    unit = match[2].lower()
    if unit not in _MONTHS_IN:
        return 0, float(match[1]) * DAYS_IN[f"{unit}s"]
    months, fraction = divmod(round(size * _MONTHS_IN[unit], 9), 1)
    return int(months), fraction * DAYS_IN["months"]


def _moment(value: Any, name: str, ends: bool) -> np.datetime64:
    """When a date, month, quarter or year begins or `ends`. A time of day stands for itself."""
    try:
        if isinstance(value, str) and not _DATE.fullmatch(value.strip()):
            raise ValueError
        if isinstance(value, pd.Period) or (isinstance(value, str) and ":" not in value):
            period = pd.Period(value) + int(ends)
            return np.datetime64(period.asfreq("s", "start").ordinal, "s").astype("datetime64[us]")
        stamp = pd.Timestamp(value).tz_localize(None)
        whole_day = stamp == stamp.normalize() and not isinstance(value, str)
        return np.datetime64(stamp, "us") + int(ends and whole_day) * _DAY
    except (ValueError, TypeError, AttributeError):
        cause = f"{name} has {value!r}, which is neither a date nor a span."
        advice = 'Write a date as "2025-12-31", a span as "18 months", and a number without quotes.'
        raise reported(ValueError, Finding("unreadable_time", cause, advice)) from None
