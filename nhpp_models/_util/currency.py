"""Amounts of money as people type them, such as $1,250.50, 1.250,50 EUR or (35.00)."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .columns import Systems, as_numbers
from .common import Array, DataError, listing, warn
from .findings import Finding, reported

CURRENCY = r"[A-Z]{0,3}[$£¥€₹₩₽₺₪₫₱₦₴฿￥]|[A-Z]{3}|[kK]r\.?|S?Fr\.?|zł|Kč|Ft|Rs\.?|R|円|元"
_AMOUNT = re.compile(
    rf"(?P<outer>[-(])?\s*(?P<before>{CURRENCY})?\s*(?P<inner>[-(])?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’\s]*[0-9])?|-)"  # Accountants write a dash for 0.
    rf"(?:[.,]-)?\)?\s*(?P<after>{CURRENCY})?\)?"
)
_OTHER_MARK = {".": ",", ",": "."}


def as_money(values: pd.Series, label: str, systems: Systems | None = None) -> Array:
    """As `as_numbers`, but text may be amounts in one currency. Blanks are NaN."""
    if values.dtype.kind != "O":
        return as_numbers(values, label, systems)
    codes, distinct = pd.factorize(values.astype(object))
    texts = {i: cell.strip().replace("\u2212", "-") for i, cell in enumerate(distinct) if type(cell) is str}
    amounts = {i: amount for i, text in texts.items() if (amount := _AMOUNT.fullmatch(text))}
    currencies = sorted({amount["before"] or amount["after"] or "" for amount in amounts.values()} - {""})
    if not currencies:
        return as_numbers(values, label, systems)
    label = label[0].upper() + label[1:]
    if len(currencies) > 1:
        cause = f"{label} has amounts in several currencies: {listing(currencies)}."
        advice = "Convert them to one, and spell it one way."
        raise reported(DataError, Finding("mixed_currencies", cause, advice, {"currencies": currencies}))
    mark = _decimal_mark([amount["digits"] for amount in amounts.values()], label)
    cells = np.append(distinct.to_numpy(dtype=object), np.nan)
    for i, text in texts.items():
        if not text:
            cells[i] = np.nan
        elif i in amounts and (size := _size(amounts[i]["digits"], mark)) is not None:
            cells[i] = -size if amounts[i]["outer"] or amounts[i]["inner"] else size
    unread = np.array([type(cell) is str for cell in cells])[codes]
    if unread.any():
        rows = values.index[unread].tolist()
        cause = (
            f"{label} has amounts of money, but also {listing(values[unread].unique(), 3)}, "
            f"on rows {listing(rows)}."
        )
        advice = "Correct those cells, or leave them blank."
        raise reported(DataError, Finding("unreadable_money", cause, advice, {"rows": rows}))
    return as_numbers(pd.Series(cells), label)[codes]


def _size(digits: str, mark: str) -> float | None:
    """None if the digits are no number with this decimal mark. India groups the higher digits in twos."""
    if digits == "-":
        return 0.0
    grouper = rf"[{_OTHER_MARK[mark]}'’\s]"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{grouper}[0-9]{{2,3}})*{grouper}[0-9]{{3}}"
    if not re.fullmatch(rf"(?:{whole})(?:[{mark}][0-9]+)?", digits):
        return None
    return float(re.sub(grouper, "", digits).replace(mark, "."))


def _decimal_mark(amounts: list[str], label: str) -> str:
    """The mark with which most amounts can be read. If both serve, three digits are thousands."""
    readable = {mark: sum(_size(digits, mark) is not None for digits in amounts) for mark in ".,"}
    if readable["."] != readable[","]:
        return max(readable, key=readable.__getitem__)
    dotted = [digits for digits in amounts if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", digits)]
    if not dotted:
        return "."
    cause = f"{label} has amounts such as {dotted[0]}, which were read as thousands."
    warn(
        Finding("assumed_decimal_mark", cause, "If those are decimals, convert the column to numbers first.")
    )
    return ","
