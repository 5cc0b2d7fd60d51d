"""From a file's bytes to a grid of cells under a header."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from .._common import DataError, listing, require, warn

MAX_UNPACKED_BYTES = 500_000_000
_SAMPLE_ROWS = 200
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1252",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "cp874",
]
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_UNIT = re.compile(r"\(\D*\)|\[\D*\]|-")
_VALUE = re.compile(r"[-+\d][\d\s.,:/TZ+-]*")

Row = tuple[int, list[Any]]  # a line number, and its cells without the blank ones at the end


class Grid(NamedTuple):
    """A cell is stripped text, or a workbook's number, date or boolean. A blank is ""."""

    names: list[str]
    lines: list[int]
    rows: list[list[Any]]
    delimiter: str | None


def read_grid(
    path: Path,
    sheet: str | int | None,
    encoding: str | None,
    delimiter: str | None,
    header: int | None,
    max_bytes: int,
) -> Grid:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{path.name} is an old (.xls) or encrypted workbook. Save it as a plain .xlsx or as CSV."
        )
    if start.startswith(b"PK\x03\x04"):
        rows, delimiter = _sheet_rows(path, sheet, max_bytes), None
    elif sheet is not None:
        raise DataError(f"sheet= is for workbooks, and {path.name} is a text file.")
    else:
        text = _decode(path, encoding)
        if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text):
            delimiter, text = delimiter or hint[1], text[hint.end() :]
        delimiter = delimiter or max(",;\t|", key=lambda mark: _evenness(text, mark))
        rows = list(_text_rows(text, delimiter, path.name))
    if not rows:
        raise DataError(f"{path.name} is empty.")
    at = (
        _header_position(rows[:_SAMPLE_ROWS])
        if header is None
        else next((i for i, (n, _) in enumerate(rows) if n == header), None)
    )
    if at is None:
        raise DataError(
            f"No row of column names was found in {path.name}. Add one, or give its line number as header=."
        )
    return _under_header(rows[at], rows[at + 1 :], delimiter, path.name)


def _decode(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    chosen = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if chosen is None and data[:2000].count(0) > len(data[:2000]) // 8:
        chosen = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    try:
        text = data.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if chosen is not None:
            raise DataError(
                f"{path.name} is not {chosen} text (see line {line}). Name its encoding with encoding=."
            ) from None
        text = _decode_code_page(data, path.name, line)
    # A table pasted from a chat or a wiki comes in a fence.
    text = re.sub(r"\A```\w*", "", text.lstrip("\ufeff")).rstrip("\x1a\x00\r\n").removesuffix("\n```")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise DataError(
            f"{path.name} has a NUL byte on line {line}, so it is not plain text or an .xlsx workbook. "
            "Remove the byte, or give encoding=."
        )
    return text


def _decode_code_page(data: bytes, name: str, line: int) -> str:
    """A file does not say which code page it has, so the choice is always reported."""
    page, loose = "cp1252", data.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", loose)) > 2 * loose.count("\ufffd"):
        raise DataError(f"{name} is UTF-8 but for a stray byte on line {line}. Remove it, or give encoding=.")
    # Western text has its accents one or two at a time; other scripts come in whole words.
    if re.search(rb"[\x80-\xff]{3}", data):
        detector = require("charset_normalizer", "files", "Detecting a code page")
        page = getattr(
            detector.from_bytes(data[:1_000_000], cp_isolation=_CODE_PAGES).best(), "encoding", page
        )
    try:
        text = data.decode(page)
    except UnicodeDecodeError:
        raise DataError(
            f"{name} is neither UTF-8 nor {page} text (see line {line}). Name its encoding with encoding=."
        ) from None
    found = re.search(r"[^\x00-\x7f]", text)
    example = (
        re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[max(found.start() - 20, 0) :]) if found else None
    )
    warn(
        f"{name} is not UTF-8, so it was read as the Windows code page {page}: line {line} then has "
        f"{example and example[0]!r}. If that is wrong, give encoding=."
    )
    return text


def _trimmed(cells: Iterable[Any]) -> list[Any]:
    row = [cell.strip() if isinstance(cell, str) else "" if cell is None else cell for cell in cells]
    while row and row[-1] == "":
        row.pop()
    return row


def _text_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    # The extra line shows whether a quotation mark was left open and swallowed the rest.
    reader = csv.reader(io.StringIO(text + "\n\n", newline=""), delimiter=delimiter, skipinitialspace=True)
    line, cells = 1, [""]
    try:
        for cells in reader:
            if row := _trimmed(cells):
                yield line, row
                first = line
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} of {name} cannot be read ({error}). Look for a stray quotation mark."
        ) from None
    if row:
        raise DataError(
            f"Line {first} of {name} opens a quotation mark that is never closed. Close or remove it."
        )


def _evenness(text: str, delimiter: str) -> tuple[float, int]:
    """How well a delimiter cuts the first rows into a header and equally long rows below it."""
    try:
        rows = [
            row
            for row in islice(
                csv.reader(
                    io.StringIO(text[:200_000], newline=""), delimiter=delimiter, skipinitialspace=True
                ),
                _SAMPLE_ROWS,
            )
            if any(row)
        ]
    except csv.Error:
        return 0, 0
    at = _header_position([(0, _trimmed(row)) for row in rows])
    if at is None:
        return 0, 0
    width = len(rows[at])
    if width == 1:
        return 0.01, 1
    return sum(1 if len(row) == width else 0.5 * (1 < len(row) <= width + 1) for row in rows[at:]) / len(
        rows
    ), width


def _header_position(rows: list[Row]) -> int | None:
    """The first row of names that is as wide as the table. Titles above it are narrower."""
    if not rows:
        return None
    filled = [sum(cell != "" for cell in row) for _, row in rows]
    widths = Counter(filled)
    # The widest rows that are not a rare accident.
    width = max(size for size, count in widths.items() if count >= 0.25 * max(widths.values()))
    is_text = [all(isinstance(cell, str) and not _VALUE.fullmatch(cell) for cell in row) for _, row in rows]
    if width == 1:
        first_value = is_text.index(False) if False in is_text else 1
        return first_value - 1 if first_value else None
    for i, (_, row) in enumerate(rows):
        # A saved index has a column but no name.
        unnamed_index = row[0] == "" and filled[i] == width - 1 and len(row) == width
        if (filled[i] >= width or unnamed_index) and any(
            isinstance(c, str) and c and not _VALUE.fullmatch(c) for c in row
        ):
            values = sum(
                cell != "" and (not isinstance(cell, str) or bool(_VALUE.fullmatch(cell))) for cell in row
            )
            if is_text[i] or (values < filled[i] / 2 and filled[i] > 4):
                return i
        if not is_text[i] and filled[i] >= max(width, 3):
            break
    # Names may be fewer than the cells below them; that fault is reported with its lines later.
    return next((j for j in range(i, -1, -1) if is_text[j] and filled[j] > 1), None)


def _under_header(head: Row, body: list[Row], delimiter: str | None, name: str) -> Grid:
    names = [str(cell.date() if isinstance(cell, datetime.datetime) else cell) for cell in head[1]]
    # Some programs repeat the header on every page.
    body = [(line, row) for line, row in body if row != head[1]]
    body = _without_totals_and_units(body, name)
    if long := [line for line, row in body if len(row) > len(names)]:
        raise DataError(
            f"{name} has {len(names)} column names on line {head[0]}, but more cells than that on lines "
            f"{listing(long)}. Name every column, quote any text that holds the delimiter, or give "
            "header= or delimiter=."
        )
    rows = [row if len(row) == len(names) else row + [""] * (len(names) - len(row)) for _, row in body]
    keep = [i for i, label in enumerate(names) if label or any(row[i] != "" for row in rows)]
    if len(keep) < len(names):
        rows = [[row[i] for i in keep] for row in rows]
    names = [names[i] or f"Unnamed: {i}" for i in keep]
    if repeated := [label for label, count in Counter(names).items() if count > 1]:
        raise DataError(
            f"{name} has several columns named {listing(repeated)} on line {head[0]}. Rename them."
        )
    return Grid(names, [line for line, _ in body], rows, delimiter)


def _without_totals_and_units(body: list[Row], name: str) -> list[Row]:
    if len(body) > 1 and _TOTAL.fullmatch(str(next(cell for cell in body[-1][1] if cell != ""))):
        warn(f"Line {body[-1][0]} of {name} is a row of totals, and was left out.")
        body = body[:-1]
    if len(body) > 1 and all(cell == "" or _UNIT.fullmatch(str(cell)) for cell in body[0][1]):
        warn(f"Line {body[0][0]} of {name} is a row of units, and was left out.")
        body = body[1:]
    return body


def _sheet_rows(path: Path, sheet: str | int | None, max_bytes: int) -> list[Row]:
    openpyxl = require("openpyxl", "files", "Reading a workbook")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
        if size > max_bytes:
            raise DataError(
                f"{path.name} would unpack to {size:,} bytes, and the limit is {max_bytes:,}. "
                "Save the sheet as CSV, or raise max_bytes."
            )
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return _cells_of(_chosen_sheet(book, sheet, path.name), path.name, max_bytes)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise DataError(
            f"{path.name} is not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        ) from None


def _chosen_sheet(book: Any, sheet: str | int | None, name: str) -> Any:
    sheets = book.worksheets
    for each in sheets:
        # Some programs state a size that is too small, or the whole grid.
        each.reset_dimensions()
    if sheet is not None:
        for i, each in enumerate(sheets):
            if sheet in (i, each.title):
                return each
        raise DataError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(book.sheetnames, 12)}.")

    def width(each: Any) -> int:
        rows = islice(each.iter_rows(values_only=True), _SAMPLE_ROWS)
        return min(2, max((sum(cell is not None for cell in row) for row in rows), default=0))

    # A cover sheet has one cell a row at most.
    ranks = [(each.sheet_state == "visible") * width(each) for each in sheets]
    tables = [each for each, rank in zip(sheets, ranks) if rank == max(ranks)]
    if len(tables) > 1 and max(ranks):
        raise DataError(
            f"{name} has tables on the sheets {listing(each.title for each in tables)}. "
            "Choose one with records.read_table(path, sheet=...)."
        )
    return tables[0]


def _cells_of(sheet: Any, name: str, max_bytes: int) -> list[Row]:
    rows, cells = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        # One far-off cell a row takes no room in the file, but a full row in memory.
        cells += len(values) + 1
        if 8 * cells > max_bytes:
            raise DataError(
                f"{name} spans over {max_bytes // 8:,} cells, the limit. "
                "Delete stray cells, or raise max_bytes."
            )
        if row := _trimmed(values):
            rows.append((line, row))
    return rows
