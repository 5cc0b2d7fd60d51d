"""Dates in their usual spellings. Pandas parses them; this settles what it would guess."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, DataError, warn

_CLOCK = r"(?:(?:T|,? +)([0-9]{1,2}:[0-9]{2}.*))?"
_YEAR_LAST = re.compile(r"([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})" + _CLOCK)
_YEAR_FIRST = re.compile(r"([0-9]{4})([./-]) ?([0-9]{1,2})\2 ?([0-9]{1,2})" + _CLOCK)
_COMPACT = re.compile(r"((?:1[89]|2[01])[0-9]{2})()([01][0-9])([0-3][0-9])" + _CLOCK)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _DAY = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?", r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th|\.)?"
_NAMED = [
    re.compile(
        rf"(?:[a-z]{{3,9}},? )??{one}[ /-]*{two},?[ /-]*(?P<year>[0-9]{{4}}|[0-9]{{2}}){_CLOCK}",
        re.IGNORECASE,
    )
    for one, two in ((_DAY, _MONTH), (_MONTH, _DAY + r"(?![0-9])"))
]
_OFFSET = re.compile(r".*[0-9] ?(?:Z|UTC|GMT|[+-][0-9]{2}(?::?[0-9]{2})?)")
_ZONE_NAME = re.compile(r".* (?!AM|PM|UTC|GMT)[A-Z]{2,5}")
# Five digits are the years 1927 to 2118. With four, a number could as well be a year.
_SERIAL, _SERIAL_ORIGIN = re.compile(r"[1-7][0-9]{4}([.,][0-9]+)?"), pd.Timestamp("1899-12-30")
DATE_TYPES = (datetime.date, np.datetime64)


def looks_like_date(value: Any) -> bool:
    if not isinstance(value, str):
        return isinstance(value, DATE_TYPES)
    return any(pattern.fullmatch(value) for pattern in (_YEAR_FIRST, _YEAR_LAST, *_NAMED))


def day_order(values: Iterable[Any]) -> tuple[dict[bool, str], str | None]:
    """A date that can only have the day first (True) or second (False), and one that could have either."""
    telling: dict[bool, str] = {}
    doubtful = None
    for value in values:
        if isinstance(value, str) and (found := _YEAR_LAST.fullmatch(value.strip())):
            first, second = int(found[1]), int(found[3])
            if max(first, second) <= 12:
                doubtful = doubtful or (value if first != second else None)
            elif max(first, second) <= 31 and 0 < min(first, second) <= 12:
                telling.setdefault(first > 12, value)
    return telling, doubtful


def settle_order(columns: dict[str, Any], dayfirst: bool | None) -> dict[str, bool]:
    """Whether the day comes first in each column, from its own dates or else from the other columns'."""
    if dayfirst is not None:
        return dict.fromkeys(columns, dayfirst)
    found = {label: day_order(values) for label, values in columns.items()}
    shared = {order for telling, _ in found.values() for order in telling}
    settled = {}
    for label, (telling, doubtful) in found.items():
        if len(telling) == 2:
            raise DataError(
                f"{label} has dates with the day first ({telling[True]}) and with the month first "
                f"({telling[False]}). Correct them, or say which is meant with dayfirst=True "
                "or dayfirst=False."
            )
        orders = set(telling) or shared
        if doubtful is not None and len(orders) != 1:
            raise AmbiguousDates(
                f"{label} has dates such as {doubtful}, where the day or the month could come first, and "
                "nothing settles which. Say dayfirst=True or dayfirst=False."
            )
        settled[label] = orders == {True}
    return settled


class AmbiguousDates(DataError):
    pass


def _as_iso(text: str, dayfirst: bool) -> tuple[str | None, bool]:
    """The text with its date as year-month-day, and whether its century had to be supplied."""
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month, day, clock = found[1], int(found[3]), int(found[4]), found[5]
    elif found := _YEAR_LAST.fullmatch(text):
        year, clock = found[4], found[5]
        day, month = (int(found[1]), int(found[3])) if dayfirst else (int(found[3]), int(found[1]))
    elif found := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
        year, month, day, clock = (
            found["year"],
            _MONTHS.index(found["month"].lower()) + 1,
            int(found["day"]),
            found[4],
        )
    else:
        return None, False
    if clock and _ZONE_NAME.fullmatch(clock):
        return None, False
    short = len(year) == 2
    if short:
        year = f"{20 if 2000 + int(year) <= datetime.date.today().year + 1 else 19}{year}"
    return f"{year}-{month:02}-{day:02}" + (f" {clock}" if clock else ""), short


def to_dates(values: pd.Series, dayfirst: bool, label: str) -> pd.Series:
    """The column as datetimes, with NaT for blanks and for what cannot be read.

    Dates with offsets keep theirs if they all have the same one, and otherwise come in UTC.
    """
    if pd.api.types.is_datetime64_any_dtype(values.dtype):
        return values
    codes, distinct = pd.factorize(values.astype(object))
    texts, short, serial = [], None, None
    for value in distinct:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        text = pd.Timestamp(value).isoformat() if isinstance(value, DATE_TYPES) else str(value).strip()
        if _SERIAL.fullmatch(text):
            days, serial = float(text.replace(",", ".")), serial or text
            text = (_SERIAL_ORIGIN + pd.Timedelta(days=days)).round("s").isoformat()
        iso, supplied = _as_iso(text, dayfirst)
        short = short or (supplied and f"{text} is read as {iso}")
        texts.append(iso)
    if serial:
        warn(f"{label} has numbers such as {serial}, taken as a spreadsheet's dates: days since 1899-12-30.")
    if short:
        warn(f"{label} has two-digit years, taken as the latest that are not far in the future: {short}.")
    isos = pd.Series([*texts, None], dtype=object)
    zoned = [bool(_OFFSET.fullmatch(text[11:])) for text in texts if text is not None]
    if any(zoned) and not all(zoned):
        raise DataError(
            f"{label} has some dates with a time zone and some without. Give all of them one, or none."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(isos, format="ISO8601", errors="coerce", utc=True)
        if (clocked := dates.isna() & (isos.str.len() > 10)).any():
            # Clocks such as 3:15 PM. The date itself is checked first, or month 13 would become a day.
            real = pd.to_datetime(isos.str[:10], format="%Y-%m-%d", errors="coerce").notna() & clocked
            dates = dates.where(
                ~real, pd.to_datetime(isos.where(real), format="mixed", errors="coerce", utc=True)
            )
    offsets = (
        {re.sub(r"^[0-9:. ]+(?:[AP]M ?)?", "", text[11:]) for text in isos[dates.notna()]}
        if any(zoned)
        else set()
    )
    if not offsets:
        dates = dates.dt.tz_localize(None)
    elif len(offsets) == 1:
        dates = dates.dt.tz_convert(pd.Timestamp(isos[dates.notna()].iloc[0]).tzinfo)
    return dates.take(codes).set_axis(values.index).rename(values.name)


def has_clock(values: pd.Series) -> Array:
    """Which dates, as they were given, have a time of day."""
    codes, distinct = pd.factorize(values)
    timed = [
        ":" in each if isinstance(each, str) else getattr(each, "time", datetime.time)() != datetime.time()
        for each in distinct
    ]
    return np.array([*timed, False])[codes]


def to_clocks(values: pd.Series) -> pd.Series:
    """Times of day as spans since midnight, with NaT for blanks and for what cannot be read."""
    dates = pd.to_datetime("2000-01-01 " + values.astype(str), format="mixed", errors="coerce")
    return dates - pd.Timestamp("2000-01-01")
