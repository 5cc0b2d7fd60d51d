"""The tables that `from_log` joins: their ids, their dates, and the account of their faulty rows."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._columns import as_table, column
from .._common import Array, DataError, counted, warn
from . import _dates
from ._files import is_blank, read_by_line

_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
DAY = 86_400e6  # Times are floats of microseconds, which are exact for 285 years either side of 1970.


def _id_key(value: Any) -> str | None:
    """17, 17.0 and "17" are one id; "007" is another than 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    found = _WHOLE.fullmatch(text)
    return (found[1] if found else text) or None


@dataclass(eq=False)
class Source:
    """One table, with a note of why each faulty row cannot be used. The first fault found stands."""

    name: str
    frame: pd.DataFrame
    groups: str
    is_file: bool
    dates: dict[str, pd.Series] = field(default_factory=dict)  # by role, as given and then as read

    @classmethod
    def of(
        cls, name: str, given: Any, ids: list[str], roles: dict[str, Any], dayfirst: bool | None, typed: bool
    ) -> Source:
        """`ids` are the names that the id column may have. Only `typed` tables have columns of values."""
        is_file = isinstance(given, str | os.PathLike)
        text = [*ids, *(each for each in roles.values() if isinstance(each, str))]
        frame = (
            read_by_line(given, dayfirst=dayfirst, text=text, only_text=not typed)
            if is_file
            else as_table(given)
        )
        groups = next((each for each in ids if each in frame.columns), ids[0])
        column(frame, groups, f"For the {name}, groups=")
        source = cls(name, frame, groups, is_file)
        for role, each in roles.items():
            source._take_dates(role, each)
        return source

    def __post_init__(self) -> None:
        codes, distinct = pd.factorize(self.frame[self.groups])
        self.keys = np.array([*map(_id_key, distinct), None], dtype=object)[codes]
        self.fault = np.full(len(self.frame), "", dtype=object)
        self.mark(pd.isna(self.keys), "no id")

    @property
    def good(self) -> Array:
        return self.fault == ""

    def mark(self, rows: Array, fault: str) -> None:
        self.fault[rows & self.good] = fault

    def _take_dates(self, role: str, given: Any) -> None:
        """A role is a column's name or, if there is no such column, one date for all rows."""
        if isinstance(given, str) and (given in self.frame.columns or not _dates.looks_like_date(given)):
            self.dates[role] = column(self.frame, given, f"For the {self.name}, {role}=")
        elif _dates.looks_like_date(given):
            self.dates[role] = pd.Series([given], name=None)
        else:
            raise DataError(f"{role}= must be a column of the {self.name} or a date, not {given!r}.")

    def label(self, role: str) -> str:
        name = self.dates[role].name
        return f"{role}=" if name is None else f"Column {name!r} of the {self.name}"

    def described(self) -> pd.DataFrame:
        """The table with its dates as read and, from a file, its ids as numbers where they all are."""
        frame = self.frame.assign(
            **{dates.name: dates.array for dates in self.dates.values() if dates.name is not None}
        )
        if self.is_file:
            keys = pd.Series(self.keys, frame.index).fillna("0").astype(str)
            frame[self.groups] = (
                keys.astype(np.int64) if keys.str.fullmatch("0|[1-9][0-9]{0,14}").all() else keys
            )
        return frame

    def left_out(self) -> pd.DataFrame:
        bad = ~self.good
        ids = self.frame[self.groups].to_numpy(dtype=object)[bad]
        return pd.DataFrame(
            {"table": self.name, "row": self.frame.index[bad], "id": ids, "reason": self.fault[bad]}
        )

    def account(self) -> list[str]:
        lines, where = [], "line" if self.is_file else "row"
        for reason, rows in self.left_out().groupby("reason", sort=False):
            shown = ", ".join(
                f"{where} {row} (id {key})" for row, key in zip(rows["row"][:3], rows["id"][:3])
            )
            lines.append(f"- {self.name}, {counted(len(rows), 'row')}: {reason}. First: {shown}.")
        return lines


@dataclass(frozen=True, eq=False)
class Times:
    """One role's dates, a row each, in microseconds. NaN stands for a blank or unreadable date."""

    at: Array
    day: Array  # the start of each one's calendar day
    next_day: Array
    clocked: Array  # whether it has a time of day
    unreadable: Array


def read_dates(sources: list[Source], dayfirst: bool | None, tz: Any) -> dict[tuple[str, str], Times]:
    """Every date of every table, on one time line."""
    distinct = {
        source.name: {source.label(role): _texts(values) for role, values in source.dates.items()}
        for source in sources
    }
    orders: dict[str, bool] = {}
    for name, columns in distinct.items():
        try:
            orders.update(_dates.settle_order(columns, dayfirst))
        except _dates.AmbiguousDates:
            everything = _dates.settle_order(
                {k: v for each in distinct.values() for k, v in each.items()}, None
            )
            orders.update({label: everything[label] for label in columns})
            first = "day" if any(everything[label] for label in columns) else "month"
            warn(
                f"The dates of the {name} were read with the {first} first, as the other table has them. "
                "Confirm with dayfirst=."
            )
    given = {
        (source.name, role): (source, role, values)
        for source in sources
        for role, values in source.dates.items()
    }
    dates = {
        key: _dates.to_dates(values, orders[source.label(role)], source.label(role))
        for key, (source, role, values) in given.items()
    }
    zone = tz or next((each.dt.tz for each in dates.values() if each.dt.tz is not None), None)
    times = {}
    for key, (source, role, values) in given.items():
        read = dates[key]
        if (
            zone is not None
            and read.dt.tz is None
            and tz is None
            and values.name is not None
            and read.notna().any()
        ):
            warn(
                f"{source.label(role)} has no time zone, so it is taken to be in {zone} like the other "
                "dates. Otherwise give tz=."
            )
        unreadable = read.isna().to_numpy(copy=True)
        unreadable[unreadable] = [not is_blank(value) for value in values.to_numpy(dtype=object)[unreadable]]
        if values.name is None and unreadable.any():
            raise DataError(f"{role}={values.iloc[0]!r} is not a date that can be read.")
        if values.name is not None:
            source.dates[role] = read
        own_zone = read.dt.tz or zone
        wall = read.dt.tz_localize(None)
        midnight = wall.dt.normalize()
        moment = read if read.dt.tz is not None else _localized(wall, zone)
        parts = [
            moment,
            _localized(midnight, own_zone),
            _localized(midnight + pd.Timedelta(days=1), own_zone),
        ]
        arrays = [*map(_microseconds, parts), (wall > midnight).to_numpy(), unreadable]
        times[key] = Times(*(np.broadcast_to(array, len(source.frame)) for array in arrays))
    return times


def _texts(values: pd.Series) -> Any:
    return () if pd.api.types.is_datetime64_any_dtype(values.dtype) else values.unique()


def _localized(wall: pd.Series, zone: Any) -> pd.Series:
    if zone is None:
        return wall
    # In the hour that the clocks repeat, the first is taken.
    return wall.dt.tz_localize(zone, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="shift_forward")


def _microseconds(dates: pd.Series) -> Array:
    plain = dates if dates.dt.tz is None else dates.dt.tz_convert(None)
    return np.where(plain.isna(), np.nan, plain.to_numpy("datetime64[us]").view(np.int64))
