"""A file's table as cells under their names, without what is not data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._util.common import Array, listing, warn
from ..._util.findings import Finding
from .._parsing.cell_shapes import matches
from .._parsing.dates import is_blank
from .delimited import split
from .header import RULE, UNIT, Header, as_text, find_header, is_rule, is_value, sample_of
from .sources import File, refusal
from .workbooks import sheet_rows

_SUM = (
    r"(?:(?:grand |sub-?)?totals?|sum|summe|summa|gesamt|totaal|totale|totalt|celkem|razem|итого|合計|合计)"
)
_TOTAL = re.compile(rf"{_SUM}(?: ?[:(].*)?", re.IGNORECASE)
_BARE_UNIT = re.compile(
    r"(?i:h|hrs?|hours|min|minutes|s|d|days|weeks|months|years|mm|m|km|ft|mi|miles|kg|t|kWh?|MWh?|bar|psi|°C"
    r"|°F|%|cycles|date|[dmy]{2,4}[./-][dmy]{2,3}[./-][dmy]{2,4}|hh:mm(?::ss)?)|USD|EUR|GBP|[$£¥€]"
)
_FOOTER = (
    r"\(?[0-9,]+ (?:row|record)(?:s|\(s\))?(?: selected| affected| returned)?[.)]?"
    r"|[-* ]*end of (?:report|list|data)[-*. ]*"
)


class Grid(NamedTuple):
    """`texts` are stripped, by line number and position. A workbook also has its `cells` as they are."""

    names: list[str]
    texts: pd.DataFrame
    cells: pd.DataFrame | None
    delimiter: str | None
    beside: list[int]  # lines with cells to the right of the last name


def read_grid(
    file: File,
    sheet: str | int | None,
    delimiter: str | None,
    header: int | None,
    names: Sequence[str] | None,
    max_bytes: int,
) -> Grid:
    if file.kind != "text":
        rows = sheet_rows(file, sheet, max_bytes)
        delimiter = None
        head = find_header(sample_of(rows, header), header, names, file.name)
        body = {line: row for line, row in rows if line > head.line}
        grid = np.full((len(body), max([len(head.names), *map(len, body.values())])), "", dtype=object)
        for target, row in zip(grid, body.values()):
            target[: len(row)] = row
        cells = pd.DataFrame(grid, index=list(body), dtype=object)
        texts = pd.DataFrame(np.frompyfunc(as_text, 1, 1)(grid), index=cells.index, dtype=str)
    elif sheet is not None:
        raise refusal("unused_option", f"sheet= is for workbooks, and {file.name} is a text file.", "sheet")
    else:
        cells = None
        head, texts, delimiter = split(file, delimiter, header, names)
    if (non_data := _non_data_rows(texts, head, file.name)).any():
        texts = texts[~non_data]
    labels = dict(enumerate(head.names))
    kept = [i for i in texts if labels.get(i) or (texts[i] != "").any()]
    last_name = max((i for i, label in labels.items() if label), default=0)
    beside = texts.index[(texts[[i for i in kept if i > last_name]] != "").any(axis=1)]
    return Grid(
        [labels.get(i) or f"Unnamed: {i}" for i in kept],
        texts if len(kept) == texts.shape[1] else texts[kept],
        None if cells is None else cells.loc[texts.index, kept],
        delimiter,
        list(beside),
    )


def _non_data_rows(texts: pd.DataFrame, head: Header, name: str) -> Array:
    """The rows that are no data. Only those whose first filled cell is suspect are looked at singly."""
    lead = texts.iloc[:, 0]
    for i in texts.columns[1:]:
        if not (empty := lead == "").any():
            break
        lead = lead.where(~empty, texts[i])
    out = (lead == "").to_numpy(dtype=bool, copy=True)
    # Some programs repeat the header on every page.
    repeated = (lead == next((cell for cell in head.cells if cell), "")).to_numpy(dtype=bool)
    like_data = []
    for i in np.flatnonzero(~out & (repeated | matches(lead, f"(?i:{RULE}|# .*|{_FOOTER})"))).tolist():
        row = _filled(texts, i)
        remark = not any(map(is_value, row)) if row[0].startswith("# ") else len(row) == 1 < texts.shape[1]
        if remark and len(row) > 1 and re.fullmatch(r"# [0-9]\S*", row[0]):
            remark = False  # an id, such as "# 12"
        out[i] = is_rule(row) or row == [cell for cell in head.cells if cell] or (remark and not repeated[i])
        if remark and not repeated[i] and len(row) == texts.shape[1] > 1:
            like_data.append(i)

    def leave_out(rows: Sequence[int], what: str) -> None:
        if len(rows):
            out[rows] = True
            lines, were = ("Lines", "were") if len(rows) > 1 else ("Line", "was")
            shown = lead.iloc[rows[0]][:60]
            cause = f"{lines} {listing(texts.index[rows])} of {name} {were} left out as {what} ({shown!r})."
            advice = "If that is data, read the file with pandas, and use that table."
            warn(Finding("lines_left_out", cause, advice, {"lines": texts.index[rows].tolist()}))

    # Only numbers or dates in the other rows show that a comment of the table's width is none of them.
    if like_data and not texts[~out].iloc[:20].map(is_value).any(axis=None):
        leave_out(like_data, "a comment")
    leave_out(_footnotes(texts, lead, np.flatnonzero(~out)), "a note under the table")
    leave_out(_totals(texts, lead, np.flatnonzero(~out)), "a row of totals")
    rows = np.flatnonzero(~out)
    if len(rows) > 1 and _are_units(texts.iloc[rows[0]], texts.iloc[rows[1]]):
        leave_out([rows[0]], "a row of units")
    return out


def _filled(texts: pd.DataFrame, row: int) -> list[str]:
    return [cell for cell in texts.iloc[row] if cell]


def _are_units(row: pd.Series, below: pd.Series) -> bool:
    """Without brackets, a unit must stand over a number or a date."""
    return all(
        UNIT.fullmatch(cell) or (_BARE_UNIT.fullmatch(cell) and is_value(value))
        for cell, value in zip(row, below)
        if cell
    )


def _footnotes(texts: pd.DataFrame, lead: pd.Series, rows: Array) -> list[int]:
    """The last rows, if they hold a sentence where the others have something shorter, and little else."""
    notes: list[int] = []
    for i in rows[:0:-1][:20]:
        row = _filled(texts, i)
        words = len(lead.iloc[i].split())
        set_apart = texts.index[i] > texts.index[rows[rows < i][-1]] + 1
        alone = len(row) == 1 or (set_apart and len(row) < len(_filled(texts, rows[0])))
        if not (alone and (words > 2 or ": " in row[0] or row[0].endswith(":"))) or is_value(row[0]):
            break
        notes.insert(0, i)
    above = rows[: len(rows) - len(notes)][:1000]
    if not notes or len(_filled(texts, rows[0])) == 1 or lead.iloc[above].str.contains(": | .* ").any():
        return []
    return notes


def _totals(texts: pd.DataFrame, lead: pd.Series, rows: Array) -> list[int]:
    """Total is also a firm and a kind of loss, so a row that is not plainly the last total must add up."""
    labelled = matches(lead, rf"(?i:(?:.* )?{_SUM}(?:[ :(].*)?|all .*)")[rows]
    if len(rows) < 2 or not labelled.any():
        return []
    cells = texts.iloc[rows]
    # With the marks taken out, a sum also holds for thousands; with a point for a comma, for decimals.
    readings = [
        cells.apply(
            lambda column, pair=pair: pd.to_numeric(column.str.replace(*pair, regex=True), errors="coerce")
        )
        for pair in ((",", "."), ("[., ]", ""), (",", ""))
    ]
    values = np.hstack([reading.to_numpy(dtype=float) for reading in readings])
    running = np.nancumsum(np.where(labelled[:, None], 0, values), axis=0)
    at = np.flatnonzero(labelled)
    sums = np.stack([running[at], np.diff(running[at], axis=0, prepend=0)])
    # By labelled row and column: whether any reading adds up, and whether any is a number.
    by_reading = (len(at), len(readings), cells.shape[1])
    agrees = (
        (np.isclose(sums, values[at], rtol=1e-9) & (sums > 1)).any(axis=0).reshape(by_reading).any(axis=1)
    )
    numeric = ~np.isnan(values[at]).reshape(by_reading).all(axis=1)
    # In "All terrain crane" or "Total loss", one column could agree by chance.
    plain_label = matches(lead.iloc[rows[at]], rf"(?i:(?:.* )?{_SUM}(?: ?[:(].*)?)")
    adds_up = agrees.sum(axis=1) > np.where(plain_label, 0, numeric.sum(axis=1) / 2)
    words = ((cells.iloc[at] != "").to_numpy() & ~numeric).sum(axis=1)
    total = adds_up & (words == 1)
    if labelled[-1] and _TOTAL.fullmatch(lead.iloc[rows[-1]]):
        complete = (cells[~labelled] != "").all().to_numpy()
        has_gap = any(map(is_blank, cells.iloc[-1][complete]))
        total[-1] |= words[-1] == 1 or total.any() or (len(at) == 1 and (has_gap or adds_up[-1]))
    return list(rows[at[total]])
