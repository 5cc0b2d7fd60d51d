"""The spellings of dates, and their parts.

With every digit made a 0, a column has only a few spellings. Each is matched once, which tells where
the year, the month and the rest stand in all the cells that share it.
"""

from __future__ import annotations

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._util.common import Array
from .cell_shapes import one_a_line, shapes_of

DATE_TYPES = (datetime.date, np.datetime64)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ZONES = dict.fromkeys(["Z", "UT", "UTC", "GMT", "WET"], 0.0) | dict(
    WEST=1, BST=1, CET=1, MEZ=1, CEST=2, MESZ=2, EET=2, SAST=2, EEST=3, MSK=3, IST=5.5, AWST=8, HKT=8, SGT=8,
    JST=9, KST=9, ACST=9.5, AEST=10, ACDT=10.5, AEDT=11, NZST=12, NZDT=13, ADT=-3, BRT=-3, AST=-4, EDT=-4,
    EST=-5, CDT=-5, CST=-6, MDT=-6, MST=-7, PDT=-7, PST=-8, AKDT=-8, AKST=-9, HST=-10,
)  # fmt: skip
_HALVES = dict.fromkeys(["上午", "午前", "오전"], "A") | dict.fromkeys(["下午", "午後", "오후"], "P")
_CLOCK = (
    rf"(?:(?P<half_first>{'|'.join(_HALVES)}) ?)?"
    r"(?P<hour>00?)(?:(?= ?[ap])|[:.h時时]?(?P<minute>00)"
    r"(?:[:.分]?(?P<second>00)(?:[.,:](?P<fraction>0+))?)?[分秒]?)"
    rf" ?(?:(?P<half>[ap])(?:\. ?)?m\.?)? ?(?P<zone>{'|'.join(ZONES)})?"
    r" ?(?:(?P<sign>[-+])(?P<east>00?)(?::?(?P<east_minutes>00))?(?: ?[(\[].*)?)?"
)
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:[a-z]{3,9}\.?,? )??"
_YEAR = r"(?P<year>0000|00)"
_SPELLINGS = [
    re.compile(rf"{date}(?:(?:[T_:-]|,? +(?:at |- )?){_CLOCK})?", re.IGNORECASE)
    for date in (
        r"(?P<year>0000)(?P<mark>[./-]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)\.?",
        rf"{_WEEKDAY}(?P<first>00?)(?P<mark>[./-]) ?(?P<other>00?)(?P=mark) ?{_YEAR}\.?",
        rf"{_WEEKDAY}{_DAY}[ /-]*{_MONTH},?[ /-]*{_YEAR}",
        rf"{_WEEKDAY}{_MONTH}[ /-]*{_DAY}(?!0),?[ /-]*{_YEAR}",
        rf"(?P<year>0000)[ /-]{_MONTH}[ /-]{_DAY}",
        r"(?P<year>0000) ?[年년] ?(?P<month>00?) ?[月월] ?(?P<day>00?) ?[日일]",
    )
] + [
    re.compile(rf"{_WEEKDAY}{_MONTH} +{_DAY} {_CLOCK} (?P<year>0000)", re.IGNORECASE),  # Java and Unix
    re.compile(r"(?P<year>0000)-(?P<month>00)-(?P<day>00)Z"),  # XML
    # Digits alone are dates only in a column that is known to hold dates.
    re.compile(
        rf"(?P<compact>)(?P<year>0000)(?P<month>00)(?P<day>00)(?:(?:[T _-]+|(?=0000)){_CLOCK})?",
        re.IGNORECASE,
    ),
    re.compile(r"(?P<serial>00000)(?:[.,](?P<fraction>0+))?"),
]
_ZEROS = str.maketrans("123456789", "0" * 9)
FIELDS = np.dtype(
    [
        ("year", "i2"),
        ("month", "i2"),  # 0 if the text is no date
        ("day", "i2"),
        ("clock", "i8"),  # microseconds since the start of that day
        ("offset", "f4"),  # minutes east of UTC, or NaN
        ("either", "?"),  # the month and the day may be the other way round
        ("mark", "S1"),  # what stands between them
        ("short", "?"),  # the century was supplied
        ("clocked", "?"),
        ("digits", "?"),
        ("serial", "?"),
    ]
)
_DAY_LENGTH = 86_400_000_000  # in microseconds


@lru_cache(maxsize=1000)
def _spelling(shape: str) -> re.Match[str] | None:
    return (
        next(filter(None, (pattern.fullmatch(shape) for pattern in _SPELLINGS)), None)
        if len(shape) < 100
        else None
    )


def looks_like_date(value: Any) -> bool:
    if not isinstance(value, str):
        return isinstance(value, DATE_TYPES)
    match = _spelling(value.translate(_ZEROS))
    return match is not None and match.re in _SPELLINGS[:-2]


def full_year(two_digits: Any) -> Array:
    """In the latest century that does not put it far into the future."""
    return np.asarray(two_digits + np.where(2000 + two_digits <= datetime.date.today().year + 1, 2000, 1900))


def fields_of(texts: pd.Series) -> Array:
    """The parts of each text, as `FIELDS`."""
    joined = one_a_line(texts)
    if not joined.isascii():
        joined = unicodedata.normalize("NFKC", joined).replace("\u2212", "-")
    codes, shapes = shapes_of(joined, "0" * 10)
    lengths = np.array([len(shape) + 1 for shape in shapes])[codes]
    starts = lengths.cumsum() - lengths
    digits = np.frombuffer(joined.encode("ascii", "replace"), np.uint8) - 48
    fields = np.zeros(len(texts), FIELDS)
    for code, rows in pd.Series(codes).groupby(codes).indices.items():
        if match := _spelling(shapes[code].strip()):
            indent = shapes[code].index(match.string)
            fields[rows] = _fields_of_one_spelling(match, digits, starts[rows] + indent)
    return fields


def _fields_of_one_spelling(match: re.Match[str], digits: Array, starts: Array) -> Array:
    given = {name: text.upper() for name, text in match.groupdict().items() if text is not None}

    def number(name: str) -> Array:
        value = np.zeros(len(starts), dtype=np.int64)
        for place in range(*match.span(name))[:15] if name in given else ():
            value = 10 * value + digits[starts + place]
        return value

    out = np.zeros(len(starts), FIELDS)
    fraction = number("fraction") / 10 ** len(given.get("fraction", "")[:15])
    out["offset"] = np.nan
    if "serial" in given:
        # Five digits are the years 1927 to 2118. With four, a number could as well be a year.
        days = number("serial")
        seconds = np.round(fraction * 86400).astype(np.int64)
        out["year"] = 1900
        out["month"] = (days >= 10_000) & (days < 80_000)
        out["day"] = 1
        out["clock"] = (days - 2) * _DAY_LENGTH + seconds * 10**6
        out["clocked"] = seconds > 0
        out["serial"] = out["digits"] = True
        return out
    year, hour, minute, second = map(number, ("year", "hour", "minute", "second"))
    good = (minute < 60) & (second < 60) & (number("east") < 24) & (number("east_minutes") < 60)
    if len(given["year"]) == 2:
        year = full_year(year)
        out["short"] = True
    if "compact" in given:
        good = good & ((year >= 1800) & (year < 2200) | (year == 9999))
        out["digits"] = True
    if half := given.get("half") or _HALVES.get(given.get("half_first", "")):
        good &= (hour <= 12) | (half == "P")
        hour = np.where(hour <= 12, hour % 12 + (12 if half == "P" else 0), hour)
    clock = ((hour * 60 + minute) * 60 + second) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    month = _MONTHS.index(given["name"].lower()) + 1 if "name" in given else number("month") + number("first")
    out["year"] = year
    out["day"] = number("day") + number("other")
    out["month"] = np.where(good & (year > 0) & (clock <= _DAY_LENGTH), month, 0)
    out["clock"] = clock
    out["clocked"] = "hour" in given
    out["either"] = "first" in given
    out["mark"] = given.get("mark", "")
    if "sign" in given:
        out["offset"] = (60 * number("east") + number("east_minutes")) * (-1 if given["sign"] == "-" else 1)
    elif "zone" in given:
        out["offset"] = 60 * ZONES[given["zone"]]
    return out
