"""Read a table as people save it, and give each column its type."""

from __future__ import annotations

import numbers
import os
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._columns import as_table
from .._common import Array, DataError, counted, listing, one_of, warn
from . import _dates, _numbers
from ._cells import MAX_UNPACKED_BYTES, read_grid

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", "\u2013", "\u2014"])
OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header", "names", "max_bytes")
_TRUTHS = {"true": True, "false": False}
# A column is of one kind when this share of its cells is; the others are then reported as strays.
_MOST = 2 / 3
_AS_MISSING = "Those were read as missing. Correct the file, or keep the column as it is with text=."


def is_blank(value: Any) -> bool:
    return value.strip().lower() in _MISSING if isinstance(value, str) else bool(pd.isna(value))


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(type(source), "read", None))


def read_source(
    source: Any,
    *,
    text: Collection[str] = (),
    raw: Collection[str] = (),
    typed: Collection[str] | bool = (),
    carry: bool = False,
    dayfirst: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Any table as a DataFrame. A file's is indexed by line number."""
    if not is_file(source):
        return as_table(source)
    return read_by_line(
        source, dayfirst=dayfirst, text=[*text, *raw], only_text=not (typed or carry), **options
    )


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    text: Collection[str] = (),
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file, with numbers as numbers and dates as dates.

    The encoding, delimiter, decimal mark and header row are found from the file. Titles above the
    header, empty rows and stray spaces are passed over. Where a file can be read in two ways, the error
    or warning names the option that settles it. Stray text among numbers or dates becomes a missing
    value, with a warning that gives its line. Codes such as 007 stay text.

    Parameters
    ----------
    path : str or Path
    sheet : str or int, optional
        Needed if a workbook has tables on several sheets. Workbooks need the `files` extra.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
    dayfirst : bool, optional
        Whether 03/04/2021 is the 3rd of April.
    header : int, optional
        The line of the column names, counted from 1.
    text : list of str
        Columns to keep as text, such as ids that are mostly numbers.
    max_bytes : int
        A workbook that would unpack to more than this is refused before it is opened.
    """
    names = [text] if isinstance(text, str) else text
    options: dict[str, Any] = dict(
        sheet=sheet, encoding=encoding, delimiter=delimiter, decimal=decimal, header=header
    )
    table = read_by_line(path, dayfirst=dayfirst, text=names, max_bytes=max_bytes, **options)
    if absent := [name for name in names if name not in table.columns]:
        raise DataError(f"text= names {listing(absent)}, but the columns are {listing(table.columns, 12)}.")
    return table.reset_index(drop=True)


def read_by_line(
    path: str | os.PathLike[str],
    *,
    dayfirst: bool | None,
    text: Collection[str],
    only_text: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> pd.DataFrame:
    """The table, indexed by line number. With `only_text`, no column is given a type."""
    if decimal is not None:
        one_of("decimal", decimal, [".", ","])
    file = Path(path).expanduser()
    grid = read_grid(file, sheet, encoding, delimiter, header, max_bytes)
    lines = pd.Index(grid.lines, name="line", dtype=np.int64)
    cells = zip(*grid.rows) if grid.rows else [()] * len(grid.names)
    columns = {
        name: _Column.of(values, lines, f"Column {name!r} of {file.name}")
        for name, values in zip(grid.names, cells)
    }
    typed = [] if only_text else [column for name, column in columns.items() if name not in text]
    dated = {column.label: column for column in typed if column.holds_dates}
    orders = _dates.settle_order({label: column.distinct for label, column in dated.items()}, dayfirst)
    numeric = [column for column in typed if column.label not in dated and column.holds_numbers]
    marks = {column.readable.mark for column in numeric} - {None}
    result = {}
    for name, column in columns.items():
        if column.label in dated:
            result[name] = column.as_dates(orders[column.label])
        elif column in numeric:
            mark = decimal or column.readable.mark or (min(marks) if len(marks) == 1 else None)  # type: ignore[type-var]
            result[name] = column.as_numbers(mark or column.usual_mark(grid.delimiter))
        else:
            result[name] = column.as_text(column in typed)
    return pd.DataFrame(result, index=lines)


@dataclass(frozen=True, eq=False)
class _Column:
    """Each distinct cell is looked at once."""

    label: str
    lines: pd.Index
    codes: Array
    distinct: Array

    @classmethod
    def of(cls, cells: Any, lines: pd.Index, label: str) -> _Column:
        return cls(label, lines, *pd.factorize(np.array(cells, dtype=object)))

    @cached_property
    def blank(self) -> Array:
        return np.array([is_blank(cell) for cell in self.distinct], dtype=bool)

    @cached_property
    def native(self) -> Array:
        """A workbook's own numbers, and NaN elsewhere."""
        return np.array(
            [c if isinstance(c, numbers.Real) and not isinstance(c, bool) else np.nan for c in self.distinct],
            dtype=float,
        )

    @cached_property
    def texts(self) -> list[str]:
        return [
            cell.translate(_numbers.FULL_WIDTH) if isinstance(cell, str) else "" for cell in self.distinct
        ]

    @cached_property
    def readable(self) -> _numbers.Readable:
        return _numbers.Readable.of(self.texts)

    def _mostly(self, marked: Array) -> bool:
        return bool(marked.any() and marked[self.codes].sum() >= _MOST * (~self.blank)[self.codes].sum())

    @cached_property
    def holds_numbers(self) -> bool:
        found = self.readable.point | self.readable.comma | ~np.isnan(self.native)
        return self._mostly(found) and not _numbers.has_codes(self.texts)

    @property
    def holds_dates(self) -> bool:
        return not self.holds_numbers and self._mostly(
            np.array([_dates.looks_like_date(c) for c in self.distinct], dtype=bool)
        )

    def usual_mark(self, delimiter: str | None) -> str:
        """The decimal mark of a column in which no number tells: 1.234 or 1,234 could be either kind."""
        texts = [text for text, ok in zip(self.texts, self.readable.point) if ok]
        example = next((text for text in texts if "." in text or "," in text), None)
        if example is None:
            return "."
        line = self.lines[np.argmax(self.distinct[self.codes] == example)]
        doubt = (
            f"{self.label} has numbers such as {example} (line {line}), "
            "which could have three decimals or be in the thousands."
        )
        if "," in example and delimiter == ",":
            warn(f'{doubt} They were read as thousands; if that is wrong, give decimal=",".')
        elif "," in example or (
            delimiter != "," and (delimiter == ";" or any("." not in text for text in texts))
        ):
            raise DataError(f'{doubt} Give the decimal mark, as in records.read_table(path, decimal=",").')
        return "."

    def _report_strays(self, unread: Array, kind: str, outcome: str = _AS_MISSING) -> None:
        rows = np.flatnonzero((unread & ~self.blank)[self.codes])
        if rows.size:
            shown = ", ".join(
                f"line {self.lines[i]}: {str(self.distinct[self.codes[i]])[:40]!r}" for i in rows[:5]
            )
            warn(
                f"{self.label} holds {kind}, but also {counted(len(rows), 'other cell')} ({shown}). {outcome}"
            )

    def as_numbers(self, mark: str) -> pd.Series:
        values = np.where(np.isnan(self.native), _numbers.parse(self.texts, self.readable, mark), self.native)
        unread = np.isnan(values)
        if len(values) <= 12 and (np.bincount(self.codes)[unread & ~self.blank] > 2).any():
            # A few values that all recur, such as 0, 1-2 and 3, are levels.
            self._report_strays(unread, "numbers", "It was kept as text. If that is meant, name it in text=.")
            return self.as_text(False)
        self._report_strays(unread, "numbers")
        whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        return pd.Series((values.astype(np.int64) if whole else values)[self.codes], self.lines)

    def as_dates(self, dayfirst: bool) -> pd.Series:
        dates = _dates.to_dates(pd.Series(self.distinct), dayfirst, self.label)
        self._report_strays(dates.isna().to_numpy(), "dates")
        return dates.take(self.codes).set_axis(self.lines)

    def as_text(self, may_be_boolean: bool) -> pd.Series:
        """Only an empty cell is missing here: NA may be a region."""
        values: list[Any] = [None if cell == "" else str(cell) for cell in self.distinct]
        if not any(values):
            return pd.Series(np.nan, self.lines)
        if may_be_boolean and all(value is None or value.lower() in _TRUTHS for value in values):
            values = [value and _TRUTHS[value.lower()] for value in values]
        return pd.Series(np.array(values, dtype=object)[self.codes], self.lines).infer_objects()
