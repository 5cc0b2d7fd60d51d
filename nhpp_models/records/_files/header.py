"""Find the row of column names among the first rows of a file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..._util.common import DataError, counted, warn
from .._parsing.date_spellings import looks_like_date
from .._parsing.dates import is_blank
from .sources import refusal

SAMPLE_ROWS = 200
RULE = r"[-=_+|: ]*(?:---|===|___)[-=_+|: ]*"
UNIT = re.compile(r"\(\D*\)|\[\D*\]|-")
_VALUE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/TZ+-]*")
_REMARK = re.compile(r"#|//|.*: ")

Row = tuple[int, list[Any]]  # a line number, and its cells


class Header(NamedTuple):
    line: int  # 0 if the file has none
    names: list[str]
    cells: list[str]  # as the file has them


def is_value(cell: Any) -> bool:
    """Whether a cell is a number or a date, and so hardly a name."""
    return not isinstance(cell, str) or bool(_VALUE.fullmatch(cell)) or looks_like_date(cell)


def is_rule(row: Sequence[Any]) -> bool:
    return re.fullmatch(RULE, "".join(map(str, row))) is not None


def sample_of(rows: Iterable[Row], header: int | None) -> list[Row]:
    """The first rows that hold something, from the line `header` on."""
    sample: list[Row] = []
    for line, row in rows:
        if line >= (header or 0) and any(cell != "" for cell in row) and not is_rule(row):
            sample.append((line, row))
        if len(sample) == SAMPLE_ROWS:
            break
    return sample


def header_position(rows: list[Row]) -> int | None:
    """The first row of names that is as wide as the table. Other rows above it are narrower or set apart."""
    top = _below_remarks(rows)
    at = _first_wide_names(rows[top:]) if rows else None
    return None if at is None else top + at


def _below_remarks(rows: list[Row]) -> int:
    """Comments and titles may hold the delimiter, and so look like names."""
    for i, (line, row) in enumerate(rows):
        if _filled(row) > 1 and not _REMARK.match(str(row[0])) and not any(map(is_value, row)):
            remarks = [_REMARK.match(str(above[0])) for _, above in rows[:i]]
            unlike = [_filled(above) != _filled(row) for _, above in rows[:i]]
            set_apart = i > 0 and line > rows[i - 1][0] + 1 and all(unlike) and "" not in row[1:-1]
            if _names_values(rows, i) and not any(map(UNIT.fullmatch, row)):
                return i if all(remarks) or (set_apart and len(row) == len(rows[i + 1][1])) else 0
            if i > 0 and all(remarks) and all(unlike):
                return i
    return 0


def _first_wide_names(rows: list[Row]) -> int | None:
    filled = [_filled(row) for _, row in rows]
    widths = Counter(filled)
    # The widest rows that are not a rare accident.
    width = max(size for size, count in widths.items() if count >= 0.25 * max(widths.values()))
    values = [sum(map(is_value, row)) for _, row in rows]
    if width == 1:
        first_value = next((i for i, count in enumerate(values) if count), 1)
        return first_value - 1 if first_value else None
    for i, (_, row) in enumerate(rows):
        # A saved index has a column but no name.
        unnamed_index = row[0] == "" and _filled(row[1:width]) == width - 1
        if filled[i] < width and not (unnamed_index and not values[i]):
            continue
        under_names = i > 0 and not values[i - 1] and filled[i - 1] > width / 2
        # Some names may be numbers, such as years.
        few_values = filled[i] > 4 and values[i] < filled[i] / 2
        # In a table of text alone, a full row under names that only stop short is the first of its data.
        stop_short = (
            under_names and rows[i - 1][0] == rows[i][0] - 1 and "" not in rows[i - 1][1][: filled[i - 1]]
        )
        if stop_short and not any(values[i : i + 20]) and not _REMARK.match(str(rows[i - 1][1][0])):
            return i - 1
        if not values[i] or (few_values and (not under_names or _names_values(rows, i))):
            return i
        if filled[i] > 2:
            break
    # Names may be fewer than the cells below them.
    return next((j for j in range(i, -1, -1) if not values[j] and filled[j] > 1), None)


def _filled(row: list[Any]) -> int:
    return sum(cell != "" for cell in row)


def _names_values(rows: list[Row], at: int) -> bool:
    """Whether this row has a word over a number or a date of the next."""
    pairs = zip(rows[at][1], rows[at + 1][1]) if at + 1 < len(rows) else []
    return any(is_value(below) and not is_value(cell) and not is_blank(cell) for cell, below in pairs)


def as_text(cell: Any) -> str:
    """A workbook's cell as it would be written."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    return str(cell).removesuffix(" 00:00:00") if hasattr(cell, "year") else str(cell)


def find_header(rows: list[Row], header: int | None, names: Sequence[str] | None, name: str) -> Header:
    """`rows` is the sample. `names` take the place of those on the line `header`, or else there are none."""
    if not rows and header is None:
        raise DataError(f"{name} is empty.")
    if names is not None and rows and len(names) > (width := max(len(row) for _, row in rows)):
        sentence = f"names= has {len(names)} names, but {name} has {counted(width, 'column')}."
        raise refusal("too_many_names", sentence, "names")
    if names is not None and header is None:
        if not any(map(is_value, rows[0][1])) and _names_values(rows, 0):
            warn(
                f"Line {rows[0][0]} of {name} looks like column names, but was read as data. "
                f"To put names= in its place, give header={rows[0][0]} too."
            )
        return Header(0, list(names), [])
    at = header_position(rows) if header is None else 0 if rows and rows[0][0] == header else None
    if at is None:
        raise refusal(
            "no_header",
            f"No row of column names was found in {name}. Give its line number as header= or, if there is "
            "none, the names as names=[...].",
            "header",
        )
    line = rows[at][0]
    cells = [as_text(cell) for cell in rows[at][1]]
    if header is None and _may_be_data(rows, at):
        warn(
            f"Line {line} of {name} was taken for the column names, but it or the line above looks like "
            f"data. Confirm with header={line} or, if the file has no names, give them as names=[...]."
        )
    return Header(line, cells if names is None else list(names), cells)


def _may_be_data(rows: list[Row], at: int) -> bool:
    kinds = [[is_value(cell) for cell in row if cell != ""] for _, row in rows]
    if any(kinds[at]):
        years = [re.fullmatch(r"(19|20)\d\d", as_text(cell)) for cell in rows[at][1] if is_value(cell)]
        return not (_names_values(rows, at) or (len(years) > 1 and all(years)))
    if at == 0 or rows[at - 1][0] < rows[at][0] - 1 or str(rows[at - 1][1][0]).endswith(":"):
        return False
    return any(kinds[at - 1]) and kinds[at - 1] in kinds[at + 1 : at + 4]
