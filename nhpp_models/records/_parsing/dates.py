"""Columns of dates and times: the order of day and month, zones, and what had to be assumed."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._util.common import Array, DataError, slices, warn
from ..._util.findings import Finding
from .cell_shapes import matches
from .date_format import DateFormat
from .date_spellings import DATE_TYPES, FIELDS, ZONES, fields_of

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", "\u2013", "\u2014"])
# Excel's #N/A, in its other languages too.
NOT_AVAILABLE = ["#N/A", "#NV", "#N/B", "#N/D", "#I/T", "#Н/Д", "#YOK", "#SAKNAS!", "#PUUTTUU!"]
MISSING |= {"\\n", "<na>", "(null)", *map(str.lower, NOT_AVAILABLE)}
NO_DATE = r"(?:0{1,4}[./-]0{1,2}[./-]0{1,4}|0{8}|0{14})(?:[ T][0:.]+)?|[./-] +[./-]"
_SHARED_ZONES = {"AST": "Atlantic", "BST": "British", "CST": "North American", "IST": "Indian"}
_PLACEHOLDER_YEARS = (1, 1601, 2999, 3000, 4000, 4712, 9999)


def is_blank(value: Any) -> bool:
    if not isinstance(value, str):
        return bool(pd.isna(value))
    return value.strip().lower() in MISSING or re.fullmatch(NO_DATE, value.strip()) is not None


def _as_text(value: Any) -> str:
    if isinstance(value, DATE_TYPES):
        return pd.Timestamp(value).isoformat().removesuffix("T00:00:00")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


class Dates:
    """A column of text, dates or both, taken apart."""

    def __init__(self, values: Iterable[Any], date_format: DateFormat | None = None) -> None:
        self.values = values if isinstance(values, pd.Series) else pd.Series(list(values), dtype=object)
        if pd.api.types.infer_dtype(self.values) == "string":
            texts = self.values.fillna("")
        else:
            codes, distinct = pd.factorize(self.values.astype(object))
            texts = pd.Series(np.array([*map(_as_text, distinct), ""], dtype=object)[codes])
        self.texts = texts
        blocks = [fields_of(self.texts.iloc[rows]) for rows in slices(len(texts), 50_000)]
        self.fields = np.concatenate([np.zeros(0, FIELDS), *blocks])
        self.formatted = np.zeros(len(texts), dtype=bool)
        if date_format is not None and len(texts):
            described = date_format.fields_of(texts)
            self.formatted = described["month"] > 0
            if self.formatted.any():
                # Beside the pattern, a date in another order is more likely a slip than a second spelling.
                self.fields["month"][self.fields["either"]] = 0
                self.fields[self.formatted] = described[self.formatted]

    def example(self, rows: Array) -> str | None:
        return self.texts.iloc[rows.argmax()].strip() if rows.any() else None

    @property
    def plausible(self) -> Array:
        """Cells that are dates on their own evidence. A tag such as 20-SEP-1001 is none."""
        year = self.fields["year"]
        month = self.fields["month"]
        day = self.fields["day"]
        real = (month > 0) & (np.minimum(month, day) <= 12) & (np.maximum(month, day) <= 31)
        return (
            real
            & ~self.fields["digits"]
            & ((year >= 1678) & (year < 2262) | np.isin(year, _PLACEHOLDER_YEARS))
        )

    def read(self, dayfirst: bool, label: str) -> pd.Series:
        parts = self.fields
        swap = parts["either"] & bool(dayfirst)
        month = np.where(swap, parts["day"], parts["month"])
        day = np.where(swap, parts["month"], parts["day"])
        months = ((parts["year"].astype(np.int64) - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        good = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
        moments = days + parts["clock"].astype("timedelta64[us]")
        self._report_guesses(good, moments, label)
        offsets = pd.unique(parts["offset"][good])
        zoned = ~np.isnan(offsets)
        if zoned.any() and not zoned.all():
            raise DataError(
                f"{label} has some dates with a time zone and some without. Give all of them one, or none."
            )
        moments -= np.nan_to_num(parts["offset"]).astype(np.int64).astype("timedelta64[m]")
        moments[~good] = np.datetime64("NaT", "us")
        dates = pd.Series(moments, self.values.index, name=self.values.name)
        # The unit that pandas would give, unless a date such as 9999-12-31 does not fit in it.
        with suppress(pd.errors.OutOfBoundsDatetime):
            dates = dates.dt.as_unit(pd.to_datetime(["2000-01-01"]).unit)
        if not zoned.any():
            return dates
        minutes = float(offsets[0]) if len(offsets) == 1 else 0
        return dates.dt.tz_localize("UTC").dt.tz_convert(
            datetime.timezone(datetime.timedelta(minutes=minutes))
        )

    def _report_guesses(self, good: Array, moments: Array, label: str) -> None:
        parts = self.fields
        if serial := self.example(good & parts["serial"]):
            warn(
                f"{label} has numbers such as {serial}, taken as a spreadsheet's dates: days since "
                "1899-12-30."
            )
        if short := self.example(rows := good & parts["short"]):
            day = moments[rows.argmax()].astype("datetime64[D]")
            year_first = 'If the year comes first, say so with date_format=, as in "%y-%m-%d".'
            warn(
                Finding(
                    "two_digit_years",
                    f"{label} has two-digit years. Each was put in the latest century that does not take it "
                    f"far into the future: {short} is read as {day}.",
                    year_first if (rows & parts["either"]).any() else "",
                )
            )
        for zone in _SHARED_ZONES:
            if matches(self.texts[good & (parts["offset"] == 60 * ZONES[zone])], f"(?i:.*{zone} *)").any():
                warn(
                    f"{label} has times in {zone}, taken as {_SHARED_ZONES[zone]} time (UTC{ZONES[zone]:+}). "
                    "If another zone of that name is meant, write its offset in the file."
                )
        # A spreadsheet that expects the other order converts the dates that it can, wrongly, and no others.
        written = good & parts["either"]
        if self.values.dtype == object and written.any() and (converted := good & ~written).any():
            month = parts["month"]
            day = parts["day"]
            if (np.maximum(month, day)[written] > 12).all() and (day[converted] <= 12).all():
                swapped = converted & (month != day)
                if swapped.any() and not isinstance(self.values.iloc[swapped.argmax()], str):
                    warn(
                        f"{label} has some cells stored as dates, all with a day up to 12 "
                        f"({self.example(swapped)}), and others stored as text, all with a later day "
                        f"({self.example(written)}). A spreadsheet has probably swapped the day and the "
                        "month in the cells stored as dates. Read the original export instead."
                    )


def to_dates(
    values: pd.Series, dayfirst: bool, label: str, date_format: DateFormat | None = None
) -> tuple[pd.Series, Array]:
    """The column as datetimes, with NaT for blanks and what cannot be read, and which spell out a time.

    Dates with offsets keep theirs if they all have the same one, and otherwise come in UTC.
    """
    if pd.api.types.is_datetime64_any_dtype(values.dtype):
        return values, np.zeros(len(values), dtype=bool)
    dates = Dates(values, date_format)
    spelled = dates.fields["clocked"].copy()
    if values.dtype == object:
        spelled[spelled] = [isinstance(cell, str) for cell in values[spelled].tolist()]
    return dates.read(dayfirst, label), spelled


def _as_clock(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        value = value.time()
    elif (
        isinstance(value, float) and 0 <= value < 1 or re.fullmatch(r"0[.,][0-9]{3,}|0[.,][0-9]", str(value))
    ):
        value = datetime.timedelta(seconds=round(float(str(value).replace(",", ".")) * 86400))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float) and not value.is_integer():
        return ""  # 14.5 could be half past two, or ten to three.
    return _as_text(value).strip()


def to_clocks(values: pd.Series) -> pd.Series:
    """Times of day as spans since midnight, with NaT for blanks and for what cannot be read."""
    codes, distinct = pd.factorize(values.astype(object))
    texts = [_as_clock(cell) for cell in distinct]
    # As numbers, 0030 and 003000 have lost their zeros. The longest tells which kind the column has.
    size = max((len(text) for text in texts if text.isdigit()), default=0)
    texts = [text.zfill(size + size % 2) if text.isdigit() and size > 2 else text for text in texts]
    parts = Dates([f"2000-01-01 {text}" for text in [*texts, ""]]).fields
    spans = parts["clock"].astype("timedelta64[us]")
    spans[(parts["month"] == 0) | ~parts["clocked"] | ~np.isnan(parts["offset"])] = np.timedelta64(
        "NaT", "us"
    )
    return pd.Series(spans[codes], values.index, name=values.name)
