"""One table that `from_log` joins: its columns, its ids, and the account of its faulty rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._util.columns import column
from ..._util.common import Array, counted, listing
from .._files.read_table import Read
from .given_tables import Tables, numbered, respelled
from .ids import combined_keys, id_keys, near_misses, warn_of_lost_digits, warn_of_twins_as_numbers

# What messages call each argument's table.
_NAMES = {"systems": "register", "out_of_service": "periods out of service", "meter_changes": "meter changes"}


class Source:
    """One table, with a note of why each faulty row cannot be used. The first fault found stands.

    `dates` and `numbers` give each role's column, or its one value for all rows.
    """

    def __init__(
        self, tables: Tables, argument: str, read: Read, dates: Mapping[str, Any], numbers: Mapping[str, Any]
    ) -> None:
        self.name = _NAMES.get(argument, argument)
        self.is_file = argument in tables.files or read.from_text
        self.frame, self.from_text, self.stacked = read
        self.decimal = tables.option("decimal", argument)
        self.dayfirst = tables.option("dayfirst", argument)
        self.date_format = tables.date_format(argument)
        self.dates = dict(dates)
        self.numbers = dict(numbers)
        self.id_columns: list[str] = []
        self.groups = ""  # the column of the whole id
        self.read: dict[str, pd.Series] = {}  # columns of dates, once they are read
        self.good = np.ones(len(self.frame), dtype=bool)
        self.matched = self.good.copy()  # whether the register has the row's id
        self.fault = np.full(len(self.frame), "", dtype=object)
        self._shown: dict[str, pd.Series] = {}
        self._advice: dict[str, str] = {}
        self._meant: set[str] = set()

    def has(self, names: list[str]) -> bool:
        """Whether the table has all these columns, in any case."""
        return set(names) <= set(respelled(self.frame, names).columns)

    def identify(self, names: list[str]) -> None:
        """Take these columns as the id. Several make a new column, named after them all."""
        self.frame = respelled(self.frame, names)
        columns = [self.column(name, "groups") for name in names]
        self.id_columns = names
        self.groups = "_".join(names) if len(names) > 1 else names[0]
        if len(names) > 1:
            self.keys = combined_keys(columns)
            # A column of that name moves aside.
            self.frame = self.frame.rename(columns={self.groups: f"{self.groups}.1"})
            self.frame[self.groups] = self.keys
        else:
            self.keys = id_keys(columns[0])
        self.mark(pd.isna(self.keys), "no id")

    def check_digits(self) -> None:
        for name in self.id_columns:
            warn_of_lost_digits(self.frame[name], f"Column {name!r} of the {self.name}")

    def column(self, name: Any, role: str) -> pd.Series:
        return column(self.frame, name, f"For the {self.name}, {role}=")

    def column_name(self, role: str) -> str | None:
        """None if the role has one value for all rows."""
        names = column_names([self.dates.get(role, self.numbers.get(role))])
        return names[0] if names and names[0] in self.frame.columns else None

    def label(self, role: str) -> str:
        name = self.column_name(role)
        return f"{role}=" if name is None else f"Column {name!r} of the {self.name}"

    def others(self) -> pd.DataFrame:
        """The columns that have no role."""
        used = [self.groups, *self.id_columns, *column_names([*self.dates.values(), *self.numbers.values()])]
        return numbered(self.frame.drop(columns=used, errors="ignore"))

    def mark(self, rows: Array, fault: str, shown: pd.Series | None = None, advice: str = "") -> None:
        """The account quotes the cells of `shown`, and ends with `advice`."""
        rows = rows & self.good
        self.fault[rows] = fault
        self.good[rows] = False
        if shown is not None:
            self._shown.setdefault(fault, shown)
        if advice and rows.any():
            self._advice[fault] = f" {advice}"

    def set_aside(self, rows: Array, reason: str) -> None:
        """Leave out rows because the user asked for it, whatever else is wrong with them."""
        self.fault[rows] = reason
        self.good[rows] = False
        self._meant.add(reason)

    def described(self) -> pd.DataFrame:
        """The table with its dates as read and, from a file, its ids as numbers where they all are."""
        frame = numbered(self.frame).assign(**{name: dates.array for name, dates in self.read.items()})
        for name in self.id_columns if self.from_text else []:
            keys = pd.Series(id_keys(frame[name]), frame.index).fillna("0").astype(str)
            whole = keys.str.fullmatch("0|[1-9][0-9]{0,14}").all()
            frame[name] = keys.astype(np.int64) if whole else keys
        # A file's columns cannot be renamed beforehand, as a DataFrame's can.
        movable = frame.columns if self.is_file else frame.columns.difference(self.others().columns)
        taken = [name for name in ("start", "stop", "event") if name in movable and name != self.groups]
        return numbered(frame.rename(columns={name: f"register_{name}" for name in taken}))

    def _ids(self) -> Array:
        if not self.groups:
            return np.full(len(self.frame), None)
        return self.frame[self.groups].to_numpy(dtype=object)

    def left_out(self) -> pd.DataFrame:
        bad = ~self.good
        return pd.DataFrame(
            {
                "table": self.name,
                "row": self.frame.index.to_flat_index()[bad],
                "id": self._ids()[bad],
                "reason": self.fault[bad],
            }
        )

    def cite(self, rows: Array, shown: pd.Series | None = None) -> str:
        """The first few of the marked rows, as the user would find them."""
        cited = []
        ids = self._ids()
        for i in np.flatnonzero(rows)[:3]:
            about = [f"id {ids[i]}"] if self.groups else []
            if shown is not None:
                about.append(listing([shown.iloc[i]])[:50])
            row = self.frame.index[i]
            place = f"{row[1]} of {row[0]}" if self.stacked else row
            place = f"{'line' if self.from_text else 'row'} {place}"
            cited.append(f"{place} ({', '.join(about)})" if about else place)
        return ", ".join(cited)

    def account(self) -> list[str]:
        lines = []
        for reason in pd.unique(self.fault[~self.good]):
            if reason not in self._meant:
                rows = self.fault == reason
                lines.append(
                    f"- {self.name}, {counted(rows.sum(), 'row')}: {reason}. "
                    f"First: {self.cite(rows, self._shown.get(reason))}.{self._advice.get(reason, '')}"
                )
        return lines


def column_names(given: Iterable[Any]) -> list[str]:
    """The text among the roles' values. A pair is a column of days and one of times of day."""
    parts = [
        name
        for argument in given
        for name in (argument if isinstance(argument, tuple | list) else [argument])
    ]
    return [name for name in parts if isinstance(name, str)]


def owners(source: Source, register: Source) -> Array:
    """Each row's position in the register. Rows with none are marked, and point at the first."""
    first = np.flatnonzero(~pd.Series(register.keys).duplicated().to_numpy())
    position = pd.Index(register.keys[first]).get_indexer(source.keys)
    source.matched = (position >= 0) & pd.notna(source.keys)
    unknown = ~source.matched & source.good
    advice = near_misses(pd.unique(source.keys[unknown]), register.keys) if unknown.any() else ""
    source.mark(unknown, "unknown system: its id is not in the register", advice=advice)
    numeric = pd.api.types.is_numeric_dtype
    if numeric(source.frame[source.groups]) and not numeric(register.frame[register.groups]):
        warn_of_twins_as_numbers(source.keys, register.keys, source.name)
    return first[np.maximum(position, 0)]


def follow_register(source: Source, register: Source, owner: Array) -> None:
    """Mark the rows of systems that cannot be used. Mending anything else about them would not help."""
    rows = source.matched & ~register.good[owner]
    source.good[rows] = True
    source.mark(rows, "its system's row in the register cannot be used")
