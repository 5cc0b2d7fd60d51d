"""The cells of one sheet of an .xlsx, .xls or .ods workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any
from xml.etree import ElementTree

from ..._util.common import DataError, listing, require, warn
from ..._util.findings import Finding
from .header import SAMPLE_ROWS, Row
from .sources import File, composed, refusal

# Calamine keeps this much for each place in the rectangle around a sheet's cells, filled or not.
_CELL_BYTES = 32
_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)([0-9]+)["'][^>]*(?<!/)>(?!</)""")
_ERROR = re.compile(
    rb"""<(?:\w+:)?c\s(?=[^>]*\bt=["']e["'])[^>]*?\br=["']([A-Z]+)([0-9]+)[^>]*(?<!/)>(.*?)c>""", re.S
)
# A formula with no value after it. An empty text is a value, and is marked t="str".
_UNCALCULATED = re.compile(
    rb"""<(?:\w+:)?c\s(?![^>]*\bt=["']str["'])[^>]*?\br=["']([A-Z]+[0-9]+)[^>]*>\s*"""
    rb"<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v\s*/>|(?:<(?:\w+:)?v>)?</)"
)
# The built-in formats of East Asian dates, which older versions of calamine take for plain numbers.
_EASTERN_DATE = re.compile(rb"""(<(?:\w+:)?xf\s[^>]*?\bnumFmtId=["'])(?:2[7-9]|3[0-6]|5[0-8])(?=["'])""")
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00.{6}[\x00\x07\x0f\x17\x1d\x24\x2a]\x01|\x06\x00.{8}\x02\x00.\x00{3}\xff\xff", re.S
)
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(\s[^>]*|/|)>")

# Whether each sheet is visible, and how to get its rows.
Sheets = tuple[dict[str, bool], Callable[[str], list[Row]]]


def sheet_rows(file: File, sheet: str | int | None, max_bytes: int) -> list[Row]:
    """The rows that are not empty. A cell is stripped text, a number, a date, a time or a boolean."""
    only_openpyxl = file.kind == "xlsx" and not find_spec("python_calamine") and find_spec("openpyxl")
    try:
        if file.kind == "xlsx":
            file = file._replace(data=_in_usual_form(file.data))
        visible, rows_of = (_by_openpyxl if only_openpyxl else _by_calamine)(file, max_bytes)
        rows_of = cache(rows_of)
        title = _chosen(visible, rows_of, sheet, file.name)
        _warn_of_uncalculated(_xlsx_part(file, title), f"Sheet {title!r} of {file.name}")
        return rows_of(title)
    except (DataError, ImportError, MemoryError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged file can make calamine panic, which is no Exception.
        kind = "old (.xls) workbook, or has a password" if file.kind == "xls" else f".{file.kind} workbook"
        raise DataError(
            f"{file.name} is not a readable {kind} ({error}). Save it again as a plain .xlsx, or as CSV."
        ) from None


def _in_usual_form(data: bytes) -> bytes:
    """The workbook packed anew. Exporters write zips that Excel opens and calamine does not."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    packed = io.BytesIO()
    at_the_top = "workbook.xml" in archive.namelist()
    with zipfile.ZipFile(packed, "w") as plain:
        for member in archive.infolist():
            name = member.filename.replace("\\", "/").lstrip("/")
            content = archive.read(member)
            if at_the_top and name == "_rels/.rels":
                content = re.sub(rb"""(?<=["'])/?workbook\.xml""", b"xl/workbook.xml", content)
            elif at_the_top and not re.match(r"\[|docProps/", name):
                name = f"xl/{name}"
                content = content.replace(b'Target="/', b'Target="/xl/')
            if name.lower().endswith("styles.xml"):
                content = _EASTERN_DATE.sub(rb"\g<1>22", content)
            plain.writestr(name, content)
    return packed.getvalue()


def _warn_of_uncalculated(xml: bytes, where: str) -> None:
    has_formulas = re.search(rb"[<:]f[ >/]", xml)
    if cells := [cell.decode() for cell in _UNCALCULATED.findall(xml)] if has_formulas else []:
        cause = f"{where} has formulas with no saved value, which were read as blanks: {listing(cells)}."
        advice = "Open the workbook in a spreadsheet program, and save it again."
        warn(Finding("uncalculated_formulas", cause, advice, {"cells": cells}))


def _chosen(visible: dict[str, bool], rows_of: Callable[[str], list[Row]], sheet: Any, name: str) -> str:
    if sheet is not None:
        for i, title in enumerate(visible):
            if sheet in (i, title):
                return title
        raise DataError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(visible, 12)}.")

    def width(title: str) -> int:
        return max((sum(cell != "" for cell in row) for _, row in rows_of(title)[:SAMPLE_ROWS]), default=0)

    # A cover sheet has one cell a row at most.
    ranks = {title: min(2, width(title)) if shown else 0 for title, shown in visible.items()}
    tables = [title for title, rank in ranks.items() if rank == max(ranks.values())]
    if len(tables) > 1 and ranks[tables[0]]:
        sentence = f"{name} has tables on the sheets {listing(tables)}. Choose one with sheet=."
        raise refusal("several_sheets", sentence, "sheet")
    return tables[0]


def _tidy(cells: Any) -> list[Any]:
    row = [
        composed(cell.strip()) if isinstance(cell, str) else "" if cell is None else cell for cell in cells
    ]
    while row and row[-1] == "":
        row.pop()
    return row


def _check_span(rows: int, columns: int, where: str, max_bytes: int) -> None:
    if rows * columns * _CELL_BYTES > max_bytes:
        raise DataError(
            f"{where} spans {rows:,} rows and {columns:,} columns, and the limit is "
            f"{max_bytes // _CELL_BYTES:,} cells. Delete any stray cell far from the table, or raise "
            "max_bytes."
        )


def _by_calamine(file: File, max_bytes: int) -> Sheets:
    calamine = require("python_calamine", "files", f"Reading an .{file.kind} workbook")
    if file.kind == "ods":
        content = zipfile.ZipFile(io.BytesIO(file.data)).read("content.xml")
        _check_span(*_ods_span(content), file.name, max_bytes)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))
    # Calamine gives a blank for an error. Only in an .xlsx file are they easy to put back.
    if (
        b'value-type="error"' in content
        if file.kind == "ods"
        else file.kind == "xls" and _XLS_ERROR.search(file.data)
    ):
        warn(
            f"{file.name} has errors such as #N/A, which were read as blanks. Save it as .xlsx to see where."
        )

    def rows_of(title: str) -> list[Row]:
        where = f"Sheet {title!r} of {file.name}"
        xml = _xlsx_part(file, title)
        _check_span(*_xlsx_span(xml), where, max_bytes)
        sheet = book.get_sheet_by_name(title)
        last_row, last_column = sheet.end or (0, 0)
        _check_span(last_row + 1, last_column + 1, where, max_bytes)
        rows = sheet.to_python(skip_empty_area=False)
        for letters, line, inner in _ERROR.findall(xml) if re.search(rb"t=.e['\"]", xml) else []:
            if shown := re.search(rb">(#[^<]*)<", inner):
                rows[int(line) - 1][_column_number(letters) - 1] = shown[1].decode()
        return [(line, row) for line, row in enumerate(map(_tidy, rows), 1) if row]

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    return {sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible for sheet in sheets}, rows_of


def _by_openpyxl(file: File, max_bytes: int) -> Sheets:
    openpyxl = require("openpyxl", "files", "Reading a workbook")
    book = openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True)

    def rows_of(title: str) -> list[Row]:
        _check_span(*_xlsx_span(_xlsx_part(file, title)), f"Sheet {title!r} of {file.name}", max_bytes)
        # Some programs state a size that is too small, or the whole grid.
        book[title].reset_dimensions()
        return [(line, row) for line, row in enumerate(map(_tidy, book[title].values), 1) if row]

    return {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, rows_of


def _xlsx_part(file: File, title: str) -> bytes:
    """The XML of a sheet, or nothing for another kind of workbook."""
    if file.kind != "xlsx":
        return b""
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    members = {name.lower(): name for name in archive.namelist()}
    sheets = ElementTree.fromstring(archive.read(members["xl/workbook.xml"])).iterfind(".//{*}sheet")
    sheet = next(element for element in sheets if element.get("name") == title)
    key = next(value for name, value in sheet.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return archive.read(members["xl/" + target.lower().lstrip("/").removeprefix("xl/")])


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _xlsx_span(xml: bytes) -> tuple[int, int]:
    """The last row and column with a value. The size that a sheet states cannot be trusted."""
    lines = {b"0"}
    columns = {b""}
    for cell in _FILLED.finditer(xml):
        columns.add(cell[1])
        lines.add(cell[2])
    return max(map(int, lines)), max(map(_column_number, columns))


def _ods_span(xml: bytes) -> tuple[int, int]:
    """The same for all sheets together, since all are loaded at once."""
    above = row = column = rows = columns = 0
    for tag in _ODS_TAG.finditer(xml):
        repeated = re.search(rb"""-repeated=["']([0-9]+)""", tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"-row":
            row = row + count
            column = 0
        elif tag[1] == b"-cell":
            column += count
            if b"office:" in tag[2] or b"formula" in tag[2]:
                rows = above + row
                columns = max(columns, column)
        else:
            above = rows
            row = 0
    return rows, columns
