"""Read a table as people save it."""

from __future__ import annotations

import io
import os
from collections import Counter
from collections.abc import Collection, Sequence
from typing import IO, Any, NamedTuple

import pandas as pd

from ..._util.columns import as_table
from ..._util.common import DataError, listing, number, one_of, require, warn, whole_number
from ..._util.frames import is_frame
from .._parsing.cell_shapes import matches
from .._parsing.date_format import DateFormat
from .cells import Grid, read_grid
from .column_types import Column, convert
from .sources import MAX_UNPACKED_BYTES, File, check_size, is_file, load, refusal

OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header", "names", "max_bytes")


class Read(NamedTuple):
    table: pd.DataFrame
    from_text: bool  # Its types were found here, and its index is the line number.
    stacked: bool = False  # The index has the name of each row's table first.


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    text: Collection[str] = (),
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> pd.DataFrame:
    """Read delimited text, a workbook or a Parquet file, with numbers as numbers and dates as dates.

    The format, encoding, delimiter, decimal mark and header row are found from the file's content. Where a
    file can be read in two ways, the error or warning names the option that settles it.

    Parameters
    ----------
    path : str, Path or file object
        CSV, TSV, .xlsx, .xls, .ods or Parquet, plain or packed with gzip, bzip2, xz or zip. Workbooks need
        the `files` extra, and Parquet needs pyarrow. A pandas, polars or Arrow table is returned as a plain
        pandas frame. Like Parquet it has its types already, and takes none of the options that find them.
    sheet : str or int, optional
        Needed if a workbook has tables on several sheets. Counted from 0.
    encoding : str, optional
        The text's encoding, such as "cp1250".
    delimiter : str, optional
        The character between cells. Commas, semicolons, tabs and bars are found without it.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 03/04/2021 is the 3rd of April.
    date_format : str, optional
        A strftime pattern for dates that are not recognised, or are misread: "%b-%y" for Dec-96,
        "%y-%m-%d" for a year first, or "%Y-%m-%d %H:%M %Z" for a zone's name. A missing day or month is
        the first. Columns in other spellings are read as usual.
    header : int, optional
        The line of the column names, counted from 1.
    names : list of str, optional
        The column names of a file that has none. With `header`, they replace those on that line.
    text : list of str
        Columns to keep as text, such as ids that are mostly numbers.
    max_bytes : int
        A file that would unpack to more than this is refused before it is read.

    Returns
    -------
    DataFrame
        The table, without titles, comments, ruled lines, row counts, empty rows and stray spaces.

    Notes
    -----
    ``#N/A``, ``NULL`` and ``00.00.0000`` become missing values. Codes such as 007, 10E2, or 1.1 beside 1.10
    stay text, and so do amounts such as $12 or 5 kW. A workbook's formulas are read as the values last
    saved. With no sign of decimal commas, 1.234 is a decimal.

    A warning says what was assumed for a Windows encoding, two-digit years, a row of totals or of units,
    ``NA`` among text, and "1,234" in a comma-separated file, which is read as 1234. Stray text among numbers
    or dates becomes missing, with a warning that gives its line, but a few recurring categories such as 0,
    1-2 and 3 stay text. Signs of damage get a warning too: formulas with no saved value, long ids that a
    spreadsheet has rounded, days and months that it has swapped, and a quotation mark that joins rows.

    A row with too many cells and an unclosed quotation mark are refused.

    Examples
    --------
    >>> import io
    >>> from nhpp_models import records
    >>> records.read_table(io.StringIO("Pump report\\npump;on;cost\\n007;24.03.2021;1.250,50"))
      pump         on    cost
    0  007 2021-03-24  1250.5
    """
    text = [text] if isinstance(text, str) else text
    options: dict[str, Any] = dict(
        sheet=sheet, encoding=encoding, delimiter=delimiter, decimal=decimal, header=header, names=names
    )
    if not is_file(path) and not is_frame(path):
        raise TypeError(
            f"read_table takes a path or a file object, not {type(path).__name__}. "
            "Wrap the content of a file in io.BytesIO or io.StringIO."
        )
    pattern = None if date_format is None else DateFormat(date_format)
    table, from_text, _ = read_source(
        path, text=text, typed=True, dayfirst=dayfirst, date_format=pattern, max_bytes=max_bytes, **options
    )
    if not from_text:
        if len(text) or any(value is not None for value in (dayfirst, date_format, *options.values())):
            raise ValueError("The options of read_table are for files of text, and this table has its types.")
        return table
    if absent := [name for name in text if not _find([name], table.columns)]:
        raise DataError(f"text= names {listing(absent)}, but the columns are {listing(table.columns, 12)}.")
    if pattern is not None:
        pattern.check_used()
    return table.reset_index(drop=True)


def read_source(
    source: Any,
    *,
    text: Collection[str] = (),
    raw: Collection[str] = (),
    levels: Collection[str] = (),
    typed: Collection[str] | bool = (),
    carry: bool = False,
    dayfirst: bool | None = None,
    date_format: DateFormat | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> Read:
    """Any table as a DataFrame. A frame and a Parquet file keep their index and types.

    The columns in use are named, whatever their case: `text` stay text, `raw` keep a workbook's own dates
    and numbers, `levels` are never numbers or dates, and `typed` (True for all the others) get their type.
    No other column stops the reading.
    With `carry` they get their type where that is possible, and otherwise they stay text in silence.
    """
    if not is_file(source):
        return Read(as_table(source), False)
    _check_options(delimiter, decimal, dayfirst, header, names, max_bytes)
    file = load(source, encoding, max_bytes)
    if file.kind == "parquet":
        layout = dict(sheet=sheet, encoding=encoding, delimiter=delimiter, header=header, names=names)
        for option, value in layout.items():
            if value is not None:
                raise refusal("unused_option", f"{option}= is not for Parquet, which {file.name} is.", option)
        return Read(_read_parquet(file, max_bytes), False)
    grid = read_grid(file, sheet, delimiter, header, None if names is None else list(names), max_bytes)
    file = file._replace(data=b"")
    text = _find(text, grid.names)
    raw = _find(raw, grid.names)
    levels = _find(levels, grid.names)
    used = text | raw | levels | (set(grid.names) if typed is True else _find(typed or (), grid.names))
    columns = _columns(grid, used, file.name, date_format)
    for column in columns:
        if column.name in levels:
            column.kind = "text"
    _report_encoding(file, columns, carry)
    if grid.beside and (typed or levels or carry):
        warn(
            f"{file.name} has cells to the right of its last column name, on lines {listing(grid.beside)}. "
            "Check that those rows have not slipped sideways, and name the column."
        )
    dotted = any(
        matches(text_column.texts.iloc[:100], r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{4}.*").any()
        for text_column in columns
    )
    wanted = [
        text_column
        for text_column in columns
        if (text_column.needed or carry) and text_column.name not in text | raw
    ]
    result = convert(wanted, decimal, dayfirst, grid.delimiter, dotted)
    for text_column in columns:
        if text_column.name not in result:
            result[text_column.name] = (
                text_column.raw() if text_column.name in raw - text else text_column.text()
            )
    table = pd.DataFrame({text_column.name: result[text_column.name] for text_column in columns}, copy=False)
    return Read(table.set_axis(pd.Index(grid.texts.index, name="line", dtype="int64")), True)


def _read_parquet(file: File, max_bytes: int) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet", "Reading a Parquet file")
    try:
        layout = parquet.read_metadata(io.BytesIO(file.data))
        size = sum(layout.row_group(i).total_byte_size for i in range(layout.num_row_groups))
        check_size(size, file.name, max_bytes)
        # Arrow's types keep every digit of whole numbers with blanks among them.
        table = pd.read_parquet(io.BytesIO(file.data), engine="pyarrow", dtype_backend="pyarrow")
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"{file.name} is not a readable Parquet file ({error}). Save it again.") from None
    return as_table(table)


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
    loose = {str(wanted_name).strip().casefold() for wanted_name in wanted if wanted_name not in names}
    return {name for name in names if name in wanted or name.casefold() in loose}


def _columns(grid: Grid, used: set[str], file_name: str, date_format: DateFormat | None) -> list[Column]:
    if repeated := [name for name, count in Counter(grid.names).items() if count > 1 and name in used]:
        raise refusal(
            "repeated_columns",
            f"{file_name} has several columns named {listing(repeated)}. Rename them in the file, or give "
            "all the names as names=[...] and the line that they replace as header=.",
            "names",
        )
    columns: dict[str, Column] = {}
    for name, i in zip(grid.names, grid.texts):
        unique = name
        count = 0
        while unique in columns or (count and unique in grid.names):
            count += 1
            unique = f"{name}.{count}"
        cells = None if grid.cells is None else grid.cells[i]
        label = f"Column {unique!r} of {file_name}"
        columns[unique] = Column(unique, label, grid.texts[i], cells, name in used, date_format)
    return list(columns.values())


def _report_encoding(file: File, columns: list[Column], carry: bool) -> None:
    """A file does not say which code page it has, so the choice is reported wherever it matters."""
    if file.guess is None:
        return
    for column in columns:
        if column.needed and len(lost := column.texts[column.texts.str.contains("\ufffd", regex=False)]):
            tried = "UTF-8" if file.guess == "utf-8" else f"UTF-8 or as {file.guess}"
            raise refusal(
                "wrong_encoding",
                f"{file.name} has a character on line {lost.index[0]} that cannot be read as {tried}. "
                'Correct it, or name the encoding that the file was saved in, as in encoding="cp1250".',
                "encoding",
            )
    odd = "\ufffd" if file.guess == "utf-8" else r"[^\x00-\x7f]"
    searched = [pd.Series([column.name for column in columns], ["the header"] * len(columns))]
    searched += [column.texts for column in columns if column.needed or carry]
    for texts in searched:
        for line, cell in texts[texts.str.contains(odd)].iloc[:1].items():
            read_as = "UTF-8 anyway" if file.guess == "utf-8" else f"the Windows code page {file.guess}"
            place = line if isinstance(line, str) else f"line {line}"
            warn(
                f"{file.name} is not UTF-8 text. It was read as {read_as}, and {place} then has "
                f"{cell[:60]!r}. If that looks wrong, name the encoding that the file was saved in, as in "
                'encoding="cp1250".'
            )
            return
