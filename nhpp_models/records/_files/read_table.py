"""Read a table as people save it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Sequence
from typing import IO, Any

import pandas as pd

from ..._util.columns import as_table
from ..._util.common import DataError, listing, number, one_of, warn, whole_number
from .._parsing.cell_shapes import matches
from .cells import Grid, read_grid
from .column_types import Column, convert
from .sources import MAX_UNPACKED_BYTES, File, is_file, load

OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header", "names", "max_bytes")


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    text: Collection[str] = (),
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> pd.DataFrame:
    """Read delimited text or a workbook, with numbers as numbers and dates as dates.

    The format, encoding, delimiter, decimal mark and header row are found from the file. Titles, comments,
    empty rows and stray spaces are passed over. Where a file can be read in two ways, the error or
    warning names the option that settles it. Stray text among numbers or dates becomes a missing
    value, with a warning that gives its line. Codes such as 007 stay text.

    Parameters
    ----------
    path : str, Path or file object
        CSV, TSV, .xlsx, .xls or .ods, plain or packed with gzip, bzip2, xz or zip. Workbooks need the
        `files` extra. A pandas or polars frame is returned as a pandas frame, with the types that it has.
    sheet : str or int, optional
        Needed if a workbook has tables on several sheets. Counted from 0.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
    dayfirst : bool, optional
        Whether 03/04/2021 is the 3rd of April.
    header : int, optional
        The line of the column names, counted from 1.
    names : list of str, optional
        The column names of a file that has none. With `header`, they replace those on that line.
    text : list of str
        Columns to keep as text, such as ids that are mostly numbers.
    max_bytes : int
        A workbook or compressed file that would unpack to more than this is refused.

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("Pump report\\npump;on;cost\\n007;24.03.2021;1.250,50"))
      pump         on    cost
    0  007 2021-03-24  1250.5
    """
    text = [text] if isinstance(text, str) else text
    options: dict[str, Any] = dict(
        sheet=sheet, encoding=encoding, delimiter=delimiter, decimal=decimal, header=header, names=names
    )
    if not is_file(path):
        if isinstance(path, bytes) or not hasattr(path, "columns"):
            raise TypeError(
                f"read_table takes a path or a file object, not {type(path).__name__}. "
                "Wrap the content of a file in io.BytesIO or io.StringIO."
            )
        if len(text) or any(each is not None for each in (dayfirst, *options.values())):
            raise ValueError("The options of read_table are for files, and this table has been read already.")
        return as_table(path)
    table = read_source(path, text=text, typed=True, dayfirst=dayfirst, max_bytes=max_bytes, **options)
    if absent := [name for name in text if not _find([name], table.columns)]:
        raise DataError(f"text= names {listing(absent)}, but the columns are {listing(table.columns, 12)}.")
    return table.reset_index(drop=True)


def read_source(
    source: Any,
    *,
    text: Collection[str] = (),
    raw: Collection[str] = (),
    typed: Collection[str] | bool = (),
    carry: bool = False,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> pd.DataFrame:
    """Any table as a DataFrame. A file's is indexed by line number; a frame is left as it is.

    The columns in use are named, whatever their case: `text` stay text, `raw` keep a workbook's own dates
    and numbers, and `typed` (True for all the others) get their type. No other column stops the reading.
    With `carry` they get their type where that is possible, and otherwise they stay text in silence.
    """
    if not is_file(source):
        return as_table(source)
    _check_options(delimiter, decimal, dayfirst, header, names, max_bytes)
    file = load(source, encoding, max_bytes)
    grid = read_grid(file, sheet, delimiter, header, None if names is None else list(names), max_bytes)
    file = file._replace(data=b"")
    text, raw = _find(text, grid.names), _find(raw, grid.names)
    used = text | raw | (set(grid.names) if typed is True else _find(typed or (), grid.names))
    columns = _columns(grid, used, file.name)
    _report_encoding(file, columns, carry)
    if grid.beside and (typed or carry):
        warn(
            f"{file.name} has cells to the right of its last column name, on lines {listing(grid.beside)}. "
            "Check that those rows have not slipped sideways, and name the column."
        )
    dotted = any(
        matches(each.texts.iloc[:100], r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{4}.*").any() for each in columns
    )
    wanted = [each for each in columns if (each.needed or carry) and each.name not in text | raw]
    result = convert(wanted, decimal, dayfirst, grid.delimiter, dotted)
    for each in columns:
        if each.name not in result:
            result[each.name] = each.raw() if each.name in raw - text else each.text()
    table = pd.DataFrame({each.name: result[each.name] for each in columns}, copy=False)
    return table.set_axis(pd.Index(grid.texts.index, name="line", dtype="int64"))


def _check_options(
    delimiter: Any, decimal: Any, dayfirst: Any, header: Any, names: Any, max_bytes: Any
) -> None:
    if decimal is not None:
        one_of("decimal", decimal, [".", ","])
    if delimiter and not (isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'):
        raise ValueError(f'delimiter must be one character, such as ";" or "\\t", not {delimiter!r}.')
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}.")
    if header is not None:
        if header == 0:
            raise DataError(
                "header= is a line number, counted from 1. For a file with no header, give names=[...]."
            )
        whole_number("header", header)
    if names is not None and (
        isinstance(names, str) or not len(names) or not all(isinstance(n, str) for n in names)
    ):
        raise ValueError(f'names must be a list of column names, such as ["pump", "date"], not {names!r}.')
    if max_bytes != float("inf"):
        number("max_bytes", max_bytes, above=0)


def _find(wanted: Collection[str], names: Collection[str]) -> set[str]:
    """The columns of those names or, failing that, of those names in another case."""
    loose = {str(each).strip().casefold() for each in wanted if each not in names}
    return {name for name in names if name in wanted or name.casefold() in loose}


def _columns(grid: Grid, used: set[str], file_name: str) -> list[Column]:
    if repeated := [name for name, count in Counter(grid.names).items() if count > 1 and name in used]:
        raise DataError(
            f"{file_name} has several columns named {listing(repeated)}. Rename them in the file, or give "
            "all the names as names=[...] and the line that they replace as header=."
        )
    columns: dict[str, Column] = {}
    for name, i in zip(grid.names, grid.texts):
        own, count = name, 0
        while own in columns or (count and own in grid.names):
            count += 1
            own = f"{name}.{count}"
        cells = None if grid.cells is None else grid.cells[i]
        columns[own] = Column(own, f"Column {own!r} of {file_name}", grid.texts[i], cells, name in used)
    return list(columns.values())


def _report_encoding(file: File, columns: list[Column], carry: bool) -> None:
    """A file does not say which code page it has, so the choice is reported wherever it matters."""
    if file.guess is None:
        return
    for each in columns:
        if each.needed and len(lost := each.texts[each.texts.str.contains("\ufffd", regex=False)]):
            tried = "UTF-8" if file.guess == "utf-8" else f"UTF-8 or as {file.guess}"
            raise DataError(
                f"{file.name} has a character on line {lost.index[0]} that cannot be read as {tried}. "
                'Correct it, or name the encoding that the file was saved in, as in encoding="cp1250".'
            )
    odd = "\ufffd" if file.guess == "utf-8" else r"[^\x00-\x7f]"
    found = [pd.Series([each.name for each in columns], ["the header"] * len(columns))]
    found += [each.texts for each in columns if each.needed or carry]
    for texts in found:
        for line, cell in texts[texts.str.contains(odd)].iloc[:1].items():
            read_as = "UTF-8 anyway" if file.guess == "utf-8" else f"the Windows code page {file.guess}"
            place = line if isinstance(line, str) else f"line {line}"
            warn(
                f"{file.name} is not UTF-8 text. It was read as {read_as}, and {place} then has "
                f"{cell[:60]!r}. If that looks wrong, name the encoding that the file was saved in, as in "
                'encoding="cp1250".'
            )
            return
