"""Split delimited text into cells. Pandas does it, unless some row is too long."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from ..._util.common import DataError, listing, warn
from .header import SAMPLE_ROWS, Header, Row, find_header, header_position, is_rule, is_value, sample_of
from .sources import File, refusal


def split(
    file: File, delimiter: str | None, header: int | None, names: Sequence[str] | None
) -> tuple[Header, pd.DataFrame, str]:
    """The header, the stripped cells below it by line number, and the delimiter."""
    if hint := re.match(rb'"?sep=(.)"?[,;\t]*(?=\n)', file.data):
        delimiter = delimiter or hint[1].decode()
        file = file._replace(data=file.data[hint.end() :])
    mark = delimiter or max(",;\t|", key=lambda candidate: _evenness(file, candidate, header, names))
    sample = sample_of(_rows(file, mark), header)
    head = find_header(sample, header, names, file.name)
    if delimiter is None and len(head.names) == 1 and " " in head.names[0]:
        evenness, width = _evenness(file, " ", header, names)
        if evenness > 0.9 and width > 1 and any(map(is_value, sample[-1][1][0].split())):
            warn(f'{file.name} was read as one column. If spaces separate its columns, give delimiter=" ".')
    body = [(line, row) for line, row in sample if line > head.line]
    first = body[0][0] if body else head.line + 1
    # All rows may end in a delimiter that the header lacks.
    width = min((len(row) for _, row in body if len(row) >= len(head.names)), default=len(head.names))
    cells = _at_once(file, mark, first, width) if body else None
    if cells is None or (cells.iloc[:, len(head.names) :] != "").any(axis=None):
        cells = _row_by_row(file, mark, head, width)
    return head, cells, mark


def _at_once(file: File, delimiter: str, first: int, width: int) -> pd.DataFrame | None:
    if not delimiter.isascii():
        return None
    # A first row of words keeps every column text, and costs a sixth of what dtype=str can.
    words = delimiter.replace("x", "y").join("x" * width).encode()
    text = b"\n".join([words, file.data.split(b"\n", first - 1)[-1], b""])
    try:
        cells = pd.read_csv(
            io.BytesIO(text),
            sep=delimiter,
            header=None,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError:
        return None
    cells.index = pd.RangeIndex(first, first + len(cells))
    if len(cells) != text.count(b"\n") - 1:  # Some cells span lines.
        breaks = sum(
            cells[i].str.count("\n").to_numpy(dtype=int) for i in cells if "\n" in cells[i].str.cat()
        )
        cells.index += np.cumsum(breaks) - breaks
        _report_swallowed_rows(file, delimiter, list(cells.index), width)
    return pd.DataFrame({i: cells.pop(i).str.strip() for i in range(width)}, copy=False)


def _rows(file: File, delimiter: str) -> Iterator[Row]:
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from io.TextIOWrapper(io.BytesIO(file.data), "utf-8")
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if ended:
                raise DataError(
                    f"Line {line} of {file.name} opens a quotation mark that is never closed. Close or "
                    "remove it."
                )
            yield line, list(map(str.strip, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} of {file.name} cannot be read ({error}). Look for a stray quotation mark."
        ) from None


def _evenness(
    file: File, delimiter: str, header: int | None, names: Sequence[str] | None
) -> tuple[float, int]:
    """How well a delimiter cuts the first rows into a header and equally long rows below it."""
    rows: list[Row] = []
    with suppress(DataError):  # The rows before a fault still tell.
        rows.extend(islice(_rows(file, delimiter), (header or 0) + 2 * SAMPLE_ROWS))
    rows = sample_of(rows, header)
    at = header_position(rows) if header is None and names is None else 0
    if at is None or not rows:
        # Even rows with no header must not pass for one column with a long name.
        return (0.02 if rows and min(len(row) for _, row in rows[-10:]) > 1 and len(rows[0][1]) > 1 else 0), 0
    width = len(rows[at][1]) if names is None else len(names)
    if width == 1:
        return 0.01, 1
    fits = [1 if len(row) == width else 0.5 if 1 < len(row) <= width + 1 else 0 for _, row in rows[at:]]
    return sum(fits) / len(rows), width


def _row_by_row(file: File, delimiter: str, head: Header, width: int) -> pd.DataFrame:
    every = list(_rows(file, delimiter))
    _report_swallowed_rows(file, delimiter, [line for line, _ in every], width)
    rows = {line: row for line, row in every if line > head.line and any(row)}
    named = max(len(head.names), 1)
    last_name = max((i + 1 for i, name in enumerate(head.names) if name), default=0)
    longer = {line: row for line, row in rows.items() if len(row) > width or any(row[named:])}
    for line, row in list(longer.items()):
        if is_rule(row) or (row[0].startswith("# ") and not any(map(is_value, row))):
            del rows[line], longer[line]
    if longer:
        # An extra cell pushes the others along. If the last ones are empty, only the count shows it.
        others = [row for line, row in rows.items() if line not in longer]
        reach = max(
            (i + 1 for i in range(last_name) if any(any(row[i : i + 1]) for row in others)), default=last_name
        )
        fault = f"{file.name} has {named} column names, but more cells than that on lines"
        mend = (
            "Give every column a name, and put quotation marks round any text that contains the delimiter. "
            "If the line of names or the delimiter was guessed wrongly, give header= or delimiter=."
        )
        if pushed := [line for line, row in longer.items() if any(row[reach:])]:
            raise refusal("too_many_cells", f"{fault} {listing(pushed)}. {mend}", "delimiter")
        if not all(any(row[last_name - 1 :]) for row in others):
            warn(f"{fault} {listing(longer)}. The extra cells are empty, and were left out. {mend}")
    cells = np.full((len(rows), named), "", dtype=object)
    for target, row in zip(cells, rows.values()):
        target[: len(row)] = row[:named]
    return pd.DataFrame(cells, index=list(rows), dtype=str)


def _report_swallowed_rows(file: File, delimiter: str, starts: list[int], width: int) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    lines = file.data.decode().split("\n")

    def kinds(line: int) -> set[int]:
        cells = [cell.strip(' "') for cell in lines[line - 1].split(delimiter)]
        return {-1, *(i for i, cell in enumerate(cells) if is_value(cell))} if len(cells) >= width else set()

    for first, after in zip(starts, [*starts[1:], len(lines) + 1]):
        if after > first + 1:
            first_kinds = kinds(first)
            if any(
                len(first_kinds & kinds(line)) >= min(max(len(first_kinds), 1), 2)
                for line in range(first + 1, after)
            ):
                warn(
                    f"The quotation mark on line {first} of {file.name} joins everything up to line "
                    f"{after - 1} into one cell, though those lines look like rows of the table. They were "
                    "not read as rows. If they are rows, remove the quotation mark."
                )
