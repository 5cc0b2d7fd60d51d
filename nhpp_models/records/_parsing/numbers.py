"""Numbers written with either decimal mark and with thousands separators."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np
import pandas as pd

from ..._util.common import Array, DataError, warn
from ..._util.findings import Finding, reported
from .cell_shapes import matches, one_a_line, shapes_of

_GROUPERS = " '\u2019\u00a0\u202f\u2009"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_OTHER = {".": ",", ",": "."}
_USUAL_MARK = {",": ".", ";": ","}  # by delimiter


def _pattern(mark: str) -> str:
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_GROUPERS}][0-9]{{3}})+)"
    return f"[-+\u2212]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


class Numbers:
    """A column's texts, and which of them are numbers with each decimal mark."""

    def __init__(self, texts: pd.Series) -> None:
        joined = one_a_line(texts)
        if not joined.isascii() and re.search("[\uff10-\uff19]", joined):
            texts = texts.str.translate(_FULL_WIDTH)
            joined = joined.translate(_FULL_WIDTH)
        codes, shapes = shapes_of(joined, "0111111111")
        self.texts = texts
        self._codes = codes
        self._shapes = pd.Series(shapes, dtype=object)
        self.fits = {mark: self.shaped(_pattern(mark)) for mark in ".,"}
        self.is_number = self.fits["."] | self.fits[","]
        votes = {mark: int((self.fits[mark] & ~self.fits[_OTHER[mark]]).sum()) for mark in ".,"}
        # The mark that most of the telling cells have, and how many those are.
        self.unambiguous_cells = max(votes.values())
        self.mark = max(votes, key=votes.__getitem__) if self.unambiguous_cells else None

    def shaped(self, pattern: str) -> Array:
        """Which cells match a pattern that treats the digits 1 to 9 alike."""
        return matches(self._shapes, pattern)[self._codes]

    @cached_property
    def doubtful(self) -> pd.Series:
        """Cells such as 1.234, which have three decimals or are in the thousands."""
        return self.texts[self.fits["."] & self.fits[","] & self.shaped(".*[.,].*")]

    @cached_property
    def like_outline(self) -> bool:
        """Whether all could be places in a list, such as 1.1 and 1.10."""
        return bool(self.shaped(r"[1-9][0-9]*(?:\.[1-9][0-9]{0,2})?")[self.is_number].all())

    def read(self, mark: str) -> Array:
        """NaN where a text is no number with this decimal mark."""
        fits = self.fits[mark]
        present = set("".join(self._shapes))
        texts = self.texts[fits]
        plain = dict.fromkeys(_OTHER[mark] + _GROUPERS + "+", "") | {mark: ".", "\u2212": "-"}
        for old, new in plain.items():
            if old in present and old != new:
                texts = texts.str.replace(old, new, regex=False)
        if getattr(texts.dtype, "storage", None) == "pyarrow":
            texts = texts.astype("float64[pyarrow]")  # ten times as fast as by way of Python
        values = np.full(len(fits), np.nan)
        values[fits] = texts.to_numpy(dtype=float)
        return values


def warn_of_rounded_ids(texts: pd.Series, label: str) -> bool:
    """Excel saves a number of twelve digits or more in a CSV file as 3.56938E+14. Say if it has."""
    rounded = texts[matches(texts, r"[1-9](?:[.,][0-9]{1,9})?E\+(?:1[1-9]|2[0-9])")]
    if len(rounded):
        cause = (
            f"{label} has numbers such as {rounded.iloc[0]}, whose last digits a spreadsheet has rounded "
            "off. If they are ids, several systems may now share one."
        )
        warn(Finding("rounded_ids", cause, "Export the table again, with that column formatted as text."))
    return bool(len(rounded))


def decimal_mark(
    column: Numbers, others: list[Numbers], delimiter: str | None, dotted_dates: bool, label: str
) -> str:
    """The mark of one column. One odd cell, or a column of codes, must not change others a thousandfold."""
    usual = _USUAL_MARK.get(delimiter or "")
    if (column.mark and column.mark == usual) or column.doubtful.empty:
        return column.mark or "."
    doubtful = column.doubtful
    example = column.doubtful.iloc[0]
    sign = "," if "," in example else "."
    doubt = (
        f"{label} has numbers such as {example} (line {doubtful.index[0]}), "
        "which could have three decimals or be in the thousands."
    )
    plain = [other for other in others if other.unambiguous_cells >= max(other.is_number.sum() / 2, 1)]
    if column.mark:
        mark: str | None = column.mark
        sure = column.unambiguous_cells >= max(min(2, len(doubtful)), len(doubtful) / 20)
    else:
        marks = {other.mark for other in plain or others if other.mark and (plain or delimiter != ",")}
        if usual and {other.mark for other in others} - {None} == {usual}:
            return usual
        mark = marks.pop() if len(marks) == 1 else None
        sure = delimiter != "," and any(not other.like_outline for other in plain)
    # Decimals are written to a fixed length or without their last zeros: 1.250 does not go with 950.
    ends_in_zero = doubtful.str.endswith("0")
    uneven = len(doubtful) < column.is_number.sum()
    padded = uneven and ends_in_zero.any()
    if not sure and (padded if mark == sign else delimiter == ","):
        mark = None
    if mark is None:
        if delimiter != "," and (sign == "," or delimiter == ";" or uneven or dotted_dates):
            advice = 'Give the decimal mark, as decimal="," or decimal=".".'
            raise reported(DataError, Finding("ambiguous_numbers", doubt, advice, {"option": "decimal"}))
        mark = "."
        sure = sign == "." and not (dotted_dates and padded if delimiter == "," else ends_in_zero.all())
        sure = sure and not any(other.mark == "," for other in plain)
    elif mark == sign and padded and (not column.mark or column.unambiguous_cells == 1):
        sure = False
    if not sure:
        taken = "decimals" if mark == sign else "thousands"
        advice = f'Confirm with decimal="{mark}", or give decimal="{_OTHER[mark]}".'
        warn(f"{doubt} They were read as {taken}. {advice}")
    return mark
