"""The tables that `from_log` joins: their columns, their ids, and the account of their faulty rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._util.columns import column
from ..._util.common import Array, DataError, counted, listing, warn
from .._files.read_table import OPTIONS, read_source
from .._files.sources import is_file

_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
# What messages call each argument's table.
_NAMES = {"systems": "register", "out_of_service": "periods out of service", "meter_changes": "meter changes"}


def id_key(value: Any) -> str | None:
    """17, 17.0 and "17" are one id; "007" is another than 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    found = _WHOLE.fullmatch(text)
    return (found[1] if found else text) or None


def id_keys(values: pd.Series) -> Array:
    codes, distinct = pd.factorize(values)
    return np.array([*map(id_key, distinct), None], dtype=object)[codes]


def folded(name: Any) -> str:
    """A name without what people overlook: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def respelled(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """The table with each of `names` that it lacks given to the one column that differs only in case."""
    names, new = list(names), {}
    for name in names:
        alike = [each for each in frame.columns if folded(each) == folded(name) and each not in names]
        if name not in frame.columns and len(alike) == 1:
            new[alike[0]] = name
    return frame.rename(columns=new) if new else frame


@dataclass(frozen=True, eq=False)
class Tables:
    """The tables by their argument's name, and the options for those that are files."""

    given: Mapping[str, Any]
    dayfirst: bool | None
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        files = [name for name, table in self.given.items() if is_file(table)]
        for option, value in self.options.items():
            if option not in (*OPTIONS, "text"):
                raise TypeError(f"Got an unexpected keyword argument {option!r}.")
            if value is not None and not files:
                raise DataError(f"{option}= is for reading files, and none of the tables is a file.")
            if isinstance(value, Mapping) and (others := [name for name in value if name not in files]):
                raise DataError(f"{option}= names {listing(others)}, but the files are {listing(files)}.")

    def read(self, argument: str, text: list[str], **columns: Any) -> pd.DataFrame:
        if self.given[argument] is None:
            raise DataError(f"{argument} must be a table, a path or an open file, not None.")
        own: dict[str, Any] = {
            option: value.get(argument) if isinstance(value, Mapping) else value
            for option, value in self.options.items()
        }
        own = {option: value for option, value in own.items() if value is not None}
        more = own.pop("text", [])
        text = [*text, *([more] if isinstance(more, str) else more)]
        try:
            return read_source(self.given[argument], text=text, dayfirst=self.dayfirst, **columns, **own)
        except DataError as error:
            named = next((option for option in OPTIONS if f"{option}=" in str(error)), None)
            if named is None or sum(map(is_file, self.given.values())) < 2:
                raise
            raise DataError(f"{error} For this table alone, write {named}={{{argument!r}: ...}}.") from None


class Source:
    """One table, with a note of why each faulty row cannot be used. The first fault found stands.

    `dates` and `numbers` give each role's column, or its one value for all rows. `ids` are the names
    that the id column may have, and `values` other columns that are needed. A table that is `carried`
    into the records has all its columns typed.
    """

    def __init__(
        self,
        tables: Tables,
        argument: str,
        ids: list[str],
        *,
        dates: Mapping[str, Any],
        numbers: Mapping[str, Any],
        values: Collection[Any] = (),
        carried: bool = False,
    ) -> None:
        self.name, self.is_file = _NAMES.get(argument, argument), is_file(tables.given[argument])
        decimal = tables.options.get("decimal")
        self.decimal = decimal.get(argument) if isinstance(decimal, Mapping) else decimal
        self.dates, self.numbers = dict(dates), dict(numbers)
        raw, typed = _column_names(dates.values()), [*_column_names(numbers.values()), *values]
        typed = [name for name in typed if name not in (*raw, *ids)]
        frame = tables.read(argument, ids, raw=raw, typed=typed, carry=carried)
        ids = [name for name in ids if name in frame.columns] or ids
        self.frame = respelled(frame, [*ids, *raw, *typed])
        self.groups = next((name for name in ids if name in self.frame.columns), ids[0] if ids else "")
        self.read: dict[str, pd.Series] = {}  # columns of dates, once they are read
        self.good = np.ones(len(frame), dtype=bool)
        self.matched = self.good.copy()  # whether the register has the row's id
        self.fault = np.full(len(frame), "", dtype=object)
        self._shown: dict[str, pd.Series] = {}
        self._advice: dict[str, str] = {}
        self._meant: set[str] = set()
        if ids:
            self.keys = id_keys(self.column(self.groups, "groups"))
            self.mark(pd.isna(self.keys), "no id")

    def column(self, name: Any, role: str) -> pd.Series:
        return column(self.frame, name, f"For the {self.name}, {role}=")

    def column_name(self, role: str) -> str | None:
        """None if the role has one value for all rows."""
        names = _column_names([self.dates.get(role, self.numbers.get(role))])
        return names[0] if names and names[0] in self.frame.columns else None

    def label(self, role: str) -> str:
        name = self.column_name(role)
        return f"{role}=" if name is None else f"Column {name!r} of the {self.name}"

    def others(self) -> pd.DataFrame:
        """The columns that have no role."""
        used = [self.groups, *_column_names([*self.dates.values(), *self.numbers.values()])]
        return _numbered(self.frame.drop(columns=used, errors="ignore"))

    def mark(self, rows: Array, fault: str, shown: pd.Series | None = None, advice: str = "") -> None:
        """The account quotes the cells of `shown`, and ends with `advice`."""
        rows = rows & self.good
        self.fault[rows], self.good[rows] = fault, False
        if shown is not None:
            self._shown.setdefault(fault, shown)
        if advice and rows.any():
            self._advice[fault] = f" {advice}"

    def set_aside(self, rows: Array, reason: str) -> None:
        """Leave out rows because the user asked for it, whatever else is wrong with them."""
        self.fault[rows], self.good[rows] = reason, False
        self._meant.add(reason)

    def described(self) -> pd.DataFrame:
        """The table with its dates as read and, from a file, its ids as numbers where they all are."""
        frame = _numbered(self.frame).assign(**{name: dates.array for name, dates in self.read.items()})
        if self.is_file:
            keys = pd.Series(self.keys, frame.index).fillna("0").astype(str)
            whole = keys.str.fullmatch("0|[1-9][0-9]{0,14}").all()
            frame[self.groups] = keys.astype(np.int64) if whole else keys
        # A file's columns cannot be renamed beforehand, as a DataFrame's can.
        movable = frame.columns if self.is_file else frame.columns.difference(self.others().columns)
        taken = [name for name in ("start", "stop", "event") if name in movable and name != self.groups]
        return _numbered(frame.rename(columns={name: f"register_{name}" for name in taken}))

    def _ids(self) -> Array:
        if not self.groups:
            return np.full(len(self.frame), None)
        return self.frame[self.groups].to_numpy(dtype=object)

    def left_out(self) -> pd.DataFrame:
        bad = ~self.good
        return pd.DataFrame(
            {
                "table": self.name,
                "row": self.frame.index[bad],
                "id": self._ids()[bad],
                "reason": self.fault[bad],
            }
        )

    def cite(self, rows: Array, shown: pd.Series | None = None) -> str:
        """The first few of the marked rows, as the user would find them."""
        cited, ids = [], self._ids()
        for i in np.flatnonzero(rows)[:3]:
            about = [f"id {ids[i]}"] if self.groups else []
            if shown is not None:
                about.append(listing([shown.iloc[i]])[:50])
            place = f"{'line' if self.is_file else 'row'} {self.frame.index[i]}"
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


def _column_names(given: Iterable[Any]) -> list[str]:
    """The text among the roles' values. A pair is a column of days and one of times of day."""
    parts = [part for each in given for part in (each if isinstance(each, tuple | list) else [each])]
    return [part for part in parts if isinstance(part, str)]


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with a repeated name made "note.1", "note.2" and so on."""
    names: list[Any] = []
    for name in frame.columns:
        new, count = name, 0
        while new in names:
            count += 1
            new = f"{name}.{count}"
        names.append(new)
    return frame.set_axis(names, axis=1) if frame.columns.has_duplicates else frame


def owners(source: Source, register: Source) -> Array:
    """Each row's position in the register. Rows with none are marked, and point at the first."""
    first = np.flatnonzero(~pd.Series(register.keys).duplicated().to_numpy())
    found = pd.Index(register.keys[first]).get_indexer(source.keys)
    source.matched = (found >= 0) & pd.notna(source.keys)
    unknown = ~source.matched & source.good
    advice = _near_misses(pd.unique(source.keys[unknown]), register) if unknown.any() else ""
    source.mark(unknown, "unknown system: its id is not in the register", advice=advice)
    _check_numeric_ids(source, register)
    return first[np.maximum(found, 0)]


def follow_register(source: Source, register: Source, owner: Array) -> None:
    """Mark the rows of systems that cannot be used. Mending anything else about them would not help."""
    rows = source.matched & ~register.good[owner]
    source.good[rows] = True
    source.mark(rows, "its system's row in the register cannot be used")


def _as_number(key: str) -> str:
    """What is left of an id after a spreadsheet has taken it for a number."""
    if re.fullmatch(r"[0-9]+\.[0-9]+", key):
        key = key.rstrip("0").rstrip(".")
    return key.lstrip("0")


_SLIPS = {
    "leading or trailing zeros": _as_number,
    "upper and lower case": folded,
    "spaces, punctuation or zeros": lambda key: re.sub(r"[\W_]|(?<![0-9])0+", "", folded(key)),
}


def _near_misses(unknown: Array, register: Source) -> str:
    for slip, plain in _SLIPS.items():
        known = {plain(key): key for key in register.keys if key is not None}
        if near := [key for key in unknown if plain(key) in known]:
            return (
                f"The register matches {counted(len(near), 'such id')} except for {slip}: {near[0]!r} here, "
                f"{known[plain(near[0])]!r} there. If they are the same system, spell them the same way."
            )
    return ""


def _check_numeric_ids(source: Source, register: Source) -> None:
    """Ids that came as numbers cannot tell the register's 1.1 from its 1.10, or 7 from 007."""
    numeric = pd.api.types.is_numeric_dtype
    if not numeric(source.frame[source.groups]) or numeric(register.frame[register.groups]):
        return
    keys = pd.Series(register.keys).dropna().drop_duplicates()
    plain = keys.map(_as_number)
    twins = keys[plain.duplicated(keep=False) & plain.isin(set(source.keys))]
    if len(twins):
        warn(
            f"The ids of the {source.name} are numbers, which cannot tell the register's {listing(twins)} "
            "apart. All their rows went to the system with the shorter id. Read the ids as text, or pass "
            "the path of the file instead of a table."
        )
