"""When things happened: the dates or meter readings of the tables that `from_log` joins, as numbers."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._util.common import Array, DataError, counted, warn
from ..._util.findings import Finding, reported
from .._parsing.date_format import DESCRIBE_IT
from .._parsing.date_spellings import looks_like_date
from .._parsing.dates import Dates, is_blank, to_clocks, to_dates
from .._parsing.day_order import day_comes_first
from .._parsing.numbers import Numbers, decimal_mark
from .tables import Source

SECOND = 1e6  # Times are floats of microseconds, which are exact for 285 years either side of 1970.
DAY = 86_400 * SECOND


def moment(date: str) -> float:
    return float(np.datetime64(date, "us").astype(np.int64))


# Zones are looked up between these dates, outside which pandas cannot.
_ZONED = moment("1700-01-01"), moment("2200-01-01")
_NEVER_REAL = [moment(day) for day in ("1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01")]
_SELDOM_REAL = [moment(day) for day in ("1901-01-01", "1904-01-01", "1969-12-31", "1970-01-01")]
FAR_PAST = moment("1700-01-01")
FAR_FUTURE = moment("2099-01-01")


@dataclass(frozen=True, eq=False)
class Times:
    """One role's dates in microseconds, or its readings, a row each. NaN stands for a blank or worse."""

    at: Array
    day: Array  # the start of each one's calendar day
    next_day: Array
    date: Array  # that day, with no regard to its zone; NaN for readings
    clocked: Array  # whether it has a time of day other than midnight
    written: Array  # whether a time of day was spelled out, even midnight

    @classmethod
    def exact(cls, at: Array) -> Times:
        return cls(at, at, at, np.full(len(at), np.nan), *np.ones((2, len(at)), dtype=bool))


@dataclass(frozen=True, eq=False)
class Timeline:
    """Every role of every table. Rows whose date or number cannot be read are marked on the way."""

    times: dict[tuple[str, str], Times]
    zone: Any

    def of(self, source: Source, role: str, may_be_blank: bool = False) -> Times:
        times = self.times[source.name, role]
        if not may_be_blank:
            kind = "date" if role in source.dates else "number"
            source.mark(np.isnan(times.at), f"no {kind} in {source.column_name(role)!r}")
        return times

    def placeholders(self, times: Times) -> Array:
        """Which dates are of the kind that programs write where they have none."""
        date = times.date
        is_placeholder = np.isin(date, _NEVER_REAL) | (date < FAR_PAST) | (date >= FAR_FUTURE)
        for stamp in _SELDOM_REAL:
            if (same := date == stamp).any():
                # It is real if it has company, and does not tower over that.
                near = [_near(other.date, stamp) for other in self.times.values()]
                piles = np.unique(_near(date, stamp), return_counts=True)[1]
                if not any(map(len, near)) or (len(piles) and same.sum() > 3 * piles.max()):
                    is_placeholder |= same
        return is_placeholder

    def warn_of_placeholders(self, source: Source, role: str, rows: Array, outcome: str) -> None:
        times = self.times[source.name, role]
        if (rows := rows & self.placeholders(times) & source.good).any():
            days = (
                np.unique(times.date[rows]).astype(np.int64).astype("datetime64[us]").astype("datetime64[D]")
            )
            where = (
                f", on {counted(rows.sum(), 'row')}: {source.cite(rows)}" if source.column_name(role) else ""
            )
            warn(
                f"{source.label(role)} has {' and '.join(days[:3].astype(str))}, a placeholder that programs "
                f"write where they have no date{where}. {outcome}"
            )

    def from_wall(self, dates: Array) -> Array:
        return _in_utc(dates.astype("datetime64[us]").astype(np.int64).astype(float), self.zone)

    def on_the_wall(self, at: Array) -> Array:
        return at if self.zone is None else _on_the_wall(at, self.zone)

    def to_wall(self, at: Array) -> Array:
        return self.on_the_wall(at).astype(np.int64).astype("datetime64[us]")


def _near(dates: Array, stamp: float) -> Array:
    return dates[(np.abs(dates - stamp) < 5 * 366 * DAY) & (dates != stamp)]


def read_times(sources: list[Source], tz: Any) -> Timeline:
    given = {(source, role): _given_dates(source, role) for source in sources for role in source.dates}
    orders = _day_orders(given)
    dates = {
        (source, role): to_dates(values, orders[source, role], source.label(role), source.date_format)
        for (source, role), values in given.items()
    }
    zone = tz or next((column.dt.tz for column, _ in dates.values() if column.dt.tz is not None), None)
    times = {}
    for (source, role), (read, written) in dates.items():
        name = source.column_name(role)
        values = given[source, role]
        unreadable = _unreadable(values, read)
        if name is None and unreadable.any():
            cause = f"{role}={values.iloc[0]!r} is not a date that can be read."
            raise reported(DataError, Finding("unreadable_date", cause, "Write it as in 2021-03-24."))
        if name is not None and tz is None and zone is not None and read.dt.tz is None and read.notna().any():
            warn(
                f"{source.label(role)} has no time zone, so it is taken to be in {zone} like the other "
                "dates. Otherwise give tz=."
            )
        # In a column that is also named for years, what is no date may be a year.
        if name is not None and name != source.numbers.get("in_service_year"):
            source.read[name] = read
            source.mark(unreadable, f"unreadable date in {name!r}", values, _advice(role, values[unreadable]))
        times[source.name, role] = _times(source, role, read, written, tz or read.dt.tz or zone)
    for source in sources:
        for role in source.numbers:
            times[source.name, role] = Times.exact(_numbers(source, role))
    return Timeline(times, zone)


def _given_dates(source: Source, role: str) -> pd.Series:
    """A role is a column's name, a pair of them or, if there is no such column, one date for all rows."""
    given = source.dates[role]
    if isinstance(given, tuple | list) and len(given) == 2 and all(isinstance(name, str) for name in given):
        return source.column(given[0], role)
    if isinstance(given, str) and (given in source.frame.columns or not is_one_date(source, given)):
        return source.column(given, role)
    if not is_one_date(source, given):
        raise DataError(
            f"{role}= must be a column of the {source.name} or a date, not {given!r}. "
            "For readings of an hour meter or odometer, name their column in meter=."
        )
    return pd.Series([given])


def is_one_date(source: Source, given: Any) -> bool:
    if looks_like_date(given):
        return True
    return isinstance(given, str) and bool(Dates([given], source.date_format).formatted[0])


def _day_orders(given: dict[tuple[Source, str], pd.Series]) -> dict[tuple[Source, str], bool]:
    """Whether the day comes first in each role. A date that the user typed is no part of any table."""
    parsed = {
        (source, role): Dates(() if values.dtype.kind == "M" else values.unique(), source.date_format)
        for (source, role), values in given.items()
    }
    orders = {}
    for (source, role), dates in parsed.items():
        typed = source.column_name(role) is None
        beside = [
            other
            for (table, other_role), other in parsed.items()
            if table is source and (typed or source.column_name(other_role) is not None)
        ]
        elsewhere = [other for other in parsed.values() if other not in beside]
        orders[source, role] = day_comes_first(dates, source.label(role), source.dayfirst, beside, elsewhere)
    return orders


def _unreadable(values: pd.Series, read: pd.Series) -> Array:
    unread = read.isna().to_numpy(copy=True)
    codes, distinct = pd.factorize(values[unread])
    unread[unread] = np.array([*(not is_blank(value) for value in distinct), False])[codes]
    return unread


def _advice(role: str, unreadable: pd.Series) -> str:
    as_numbers = pd.to_numeric(unreadable.astype(object).astype(str), errors="coerce")
    if role == "in_service" and as_numbers.between(1700, 2099).any():
        return f"If those are years, add in_service_year={unreadable.name!r}."
    if role == "date" and as_numbers.notna().all():
        return f"If those are readings of a meter, give meter={unreadable.name!r} in place of date=."
    if role == "retired":
        return (
            "If that means still in service, make it blank: dropping running systems distorts the fit. "
            f"{DESCRIBE_IT}"
        )
    return DESCRIBE_IT


def _times(source: Source, role: str, read: pd.Series, written: Array, zone: Any) -> Times:
    at = _microseconds(read)
    wall = at if read.dt.tz is None else _on_the_wall(at, zone)
    if isinstance(pair := source.dates[role], tuple | list):
        cells = source.column(pair[1], role)
        clock = to_clocks(cells)
        source.mark(_unreadable(cells, clock), f"unreadable time of day in {pair[1]!r}", cells)
        timed = clock.notna().to_numpy()
        time_of_day = wall % DAY
        since = (clock / pd.Timedelta(microseconds=1)).to_numpy(dtype=float)
        source.mark(
            timed & (time_of_day > 0) & (time_of_day != since),
            f"{pair[0]!r} and {pair[1]!r} give two times of day",
        )
        wall = np.where(timed, wall - time_of_day + since, wall)
        written = written | timed
        at = _in_utc(wall, zone)
    elif read.dt.tz is None:
        at = _in_utc(wall, zone)
    date = wall - wall % DAY
    arrays = at, _in_utc(date, zone), _in_utc(date + DAY, zone), date, wall > date, written | (wall > date)
    return Times(*(np.broadcast_to(array, len(source.frame)) for array in arrays))


def _microseconds(dates: pd.Series) -> Array:
    plain = dates if dates.dt.tz is None else dates.dt.tz_convert(None)
    return np.where(plain.isna(), np.nan, plain.to_numpy("datetime64[us]").view(np.int64))


def _within_reach(times: Array) -> pd.Series:
    return pd.Series(np.clip(np.nan_to_num(times), *_ZONED).astype(np.int64).astype("datetime64[us]"))


def _on_the_wall(at: Array, zone: Any) -> Array:
    utc = _within_reach(at)
    wall = utc.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    return at + (_microseconds(wall) - _microseconds(utc))


def _in_utc(wall: Array, zone: Any) -> Array:
    if zone is None:
        return wall
    local = _within_reach(wall)
    # In the hour that the clocks repeat, the first is taken.
    zoned = local.dt.tz_localize(zone, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="shift_forward")
    return wall + (_microseconds(zoned) - _microseconds(local))


def holds_dates(values: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(values.dtype):
        return False
    return any(map(looks_like_date, values.dropna().unique()[:100]))


def _from_text(source: Source, role: str, values: pd.Series) -> pd.Series:
    """Numbers that are held as text are read as a file's are."""
    is_text = np.array([isinstance(value, str) for value in values], dtype=bool)
    texts = Numbers(values.astype(object).where(is_text, "").str.strip())
    mark = source.decimal or decimal_mark(texts, [], None, False, source.label(role))
    others = pd.to_numeric(values.astype(object).where(~is_text).astype(str), errors="coerce")
    return pd.Series(np.where(is_text, texts.read(mark), others), values.index)


def _numbers(source: Source, role: str) -> Array:
    given = source.numbers[role]
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and 0 <= float(given) < np.inf:
        return np.full(len(source.frame), float(given))
    if role in ("age", "in_service_year"):
        wanted = f"{role}= takes plain numbers"
    else:
        wanted = f"With meter=, {role}= takes readings of the meter"
    if not isinstance(given, str) or (given not in source.frame.columns and looks_like_date(given)):
        raise DataError(f"{wanted}: a column of the {source.name}, or one number from 0 up. It is {given!r}.")
    values = source.column(given, role)
    shared = given == source.dates.get("in_service")
    if not shared and (values.dtype.kind == "m" or holds_dates(values)):
        raise DataError(f"{wanted}, but column {given!r} of the {source.name} holds dates or time spans.")
    read = values if pd.api.types.is_numeric_dtype(values.dtype) else _from_text(source, role, values)
    floats = read.to_numpy(dtype=float, na_value=np.nan)
    if not shared:
        source.mark(_unreadable(values, read), f"unreadable number in {given!r}", values)
    source.mark((floats < 0) | np.isinf(floats), f"negative or infinite number in {given!r}", values)
    return np.where(np.isinf(floats), np.nan, floats)
