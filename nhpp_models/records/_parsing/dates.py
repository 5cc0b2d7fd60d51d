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
from .cell_shapes import matches
from .date_spellings import DATE_TYPES, FIELDS, ZONES, fields_of

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", "\u2013", "\u2014"])
MISSING |= {"\\n", "<na>", "(null)"}
NO_DATE = r"(?:0{1,4}[./-]0{1,2}[./-]0{1,4}|0{8}|0{14})(?:[ T][0:.]+)?|[./-] +[./-]"
_SHARED_ZONES = {"AST": "Atlantic", "BST": "British", "CST": "North American", "IST": "Indian"}
_PLACEHOLDER_YEARS = (1, 1601, 2999, 3000, 4000, 4712, 9999)


class AmbiguousDates(DataError):
    pass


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

    def __init__(self, values: Iterable[Any]) -> None:
        self.values = values if isinstance(values, pd.Series) else pd.Series(list(values), dtype=object)
        if pd.api.types.infer_dtype(self.values) == "string":
            texts = self.values.fillna("")
        else:
            codes, distinct = pd.factorize(self.values.astype(object))
            texts = pd.Series(np.array([*map(_as_text, distinct), ""], dtype=object)[codes])
        self.texts = texts
        blocks = [fields_of(self.texts.iloc[rows]) for rows in slices(len(texts), 50_000)]
        self.fields = np.concatenate([np.zeros(0, FIELDS), *blocks])

    def example(self, rows: Array) -> str | None:
        return self.texts.iloc[rows.argmax()].strip() if rows.any() else None

    @property
    def plausible(self) -> Array:
        """Cells that are dates on their own evidence. A tag such as 20-SEP-1001 is none."""
        year, month, day = self.fields["year"], self.fields["month"], self.fields["day"]
        real = (month > 0) & (np.minimum(month, day) <= 12) & (np.maximum(month, day) <= 31)
        return (
            real
            & ~self.fields["digits"]
            & ((year >= 1678) & (year < 2262) | np.isin(year, _PLACEHOLDER_YEARS))
        )

    def order(self) -> tuple[dict[bool, str], str | None]:
        """A date that must have the day first (True) or second (False), and one that could have either."""
        first, other = self.fields["month"], self.fields["day"]
        low, high = np.minimum(first, other), np.maximum(first, other)
        either = self.fields["either"] & (low > 0) & (low <= 12) & (high <= 31)
        telling = {True: self.example(either & (first > 12)), False: self.example(either & (other > 12))}
        return {key: text for key, text in telling.items() if text}, self.example(
            either & (high <= 12) & (low < high)
        )

    def read(self, dayfirst: bool, label: str) -> pd.Series:
        parts = self.fields
        swap = parts["either"] & bool(dayfirst)
        month, day = (
            np.where(swap, parts["day"], parts["month"]),
            np.where(swap, parts["month"], parts["day"]),
        )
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
            warn(
                f"{label} has two-digit years. Each was put in the latest century that does not take it far "
                f"into the future: {short} is read as {moments[rows.argmax()].astype('datetime64[D]')}."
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
            month, day = parts["month"], parts["day"]
            if (np.maximum(month, day)[written] > 12).all() and (day[converted] <= 12).all():
                swapped = converted & (month != day)
                if swapped.any() and not isinstance(self.values.iloc[swapped.argmax()], str):
                    warn(
                        f"{label} has some cells stored as dates, all with a day up to 12 "
                        f"({self.example(swapped)}), and others stored as text, all with a later day "
                        f"({self.example(written)}). A spreadsheet has probably swapped the day and the "
                        "month in the cells stored as dates. Read the original export instead."
                    )


def settle_order(columns: dict[str, Any], dayfirst: bool | None, only: str | None = None) -> dict[str, bool]:
    """Whether the day comes first in each column, from its own dates or else from the other columns'."""
    if dayfirst is not None:
        return dict.fromkeys(columns, dayfirst)
    dates = {label: each if isinstance(each, Dates) else Dates(each) for label, each in columns.items()}
    found = {label: each.order() for label, each in dates.items()}
    short = {label: bool(each.fields["short"].any()) for label, each in dates.items()}
    settled = {}
    for label in [only] if only else found:
        telling, doubtful = found[label]
        if len(telling) == 2:
            raise DataError(
                f"{label} has dates with the day first ({telling[True]}) and with the month first "
                f"({telling[False]}). Correct them, or say which is meant with dayfirst=True "
                "or dayfirst=False. If they are not dates, name the column in text=."
            )
        # 10-20-01 may be a code, so it does not speak for dates with their whole year.
        shared = {order for other in found if short[other] <= short[label] for order in found[other][0]}
        orders = set(telling) or shared
        if doubtful is not None and len(orders) != 1:
            raise AmbiguousDates(
                f"{label} has dates such as {doubtful}, where the day or the month could come first, and "
                "nothing settles which. Say dayfirst=True or dayfirst=False. If they are not dates, name "
                "the column in text=."
            )
        settled[label] = orders == {True}
    return settled


def to_dates(values: pd.Series, dayfirst: bool, label: str) -> tuple[pd.Series, Array]:
    """The column as datetimes, with NaT for blanks and for what cannot be read, and which have a time of day.

    Dates with offsets keep theirs if they all have the same one, and otherwise come in UTC. A time of day is
    any that is spelt out in text, and otherwise any but midnight.
    """
    if pd.api.types.is_datetime64_any_dtype(values.dtype):
        wall = values.dt.tz_localize(None)
        return values, (wall > wall.dt.normalize()).to_numpy()
    dates = Dates(values)
    clocked = dates.fields["clocked"].copy()
    midnight = np.flatnonzero(clocked & (dates.fields["clock"] == 0))
    clocked[midnight] = [isinstance(each, str) for each in values.iloc[midnight].tolist()]
    return dates.read(dayfirst, label), clocked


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
    texts = [_as_clock(each) for each in distinct]
    # As numbers, 0030 and 003000 have lost their zeros. The longest tells which kind the column has.
    size = max((len(text) for text in texts if text.isdigit()), default=0)
    texts = [text.zfill(size + size % 2) if text.isdigit() and size > 2 else text for text in texts]
    parts = Dates([f"2000-01-01 {text}" for text in [*texts, ""]]).fields
    spans = parts["clock"].astype("timedelta64[us]")
    spans[(parts["month"] == 0) | ~parts["clocked"] | ~np.isnan(parts["offset"])] = np.timedelta64(
        "NaT", "us"
    )
    return pd.Series(spans[codes], values.index, name=values.name)
