"""Whether 03/04/2021 has the day or the month first, from the dates around it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._util.common import DataError, warn
from ..._util.findings import Finding, reported
from .dates import Dates

_SAY_WHICH = "dayfirst=True or dayfirst=False"
_OTHERWISE = (
    'If the year comes first, give date_format=, as in "%y-%m-%d". '
    "If they are not dates, name the column in text=."
)


def day_comes_first(
    dates: Dates, label: str, dayfirst: bool | None, beside: Sequence[Dates], elsewhere: Sequence[Dates] = ()
) -> bool:
    """The order of one column. `beside` are the columns of its table, and `elsewhere` any other dates.

    Only dates of the same table with the same separator settle it without a warning.
    """
    if dayfirst is not None:
        return dayfirst
    unambiguous = _unambiguous_dates([dates])
    if len(unambiguous) == 2:
        cause = (
            f"{label} has dates with the day first ({unambiguous[True]}) and with the month first "
            f"({unambiguous[False]})."
        )
        advice = f"Correct them, or say which is meant with {_SAY_WHICH}. {_OTHERWISE}"
        raise reported(DataError, Finding("mixed_day_order", cause, advice))
    parts = dates.fields
    doubtful = parts["either"] & (parts["month"] != parts["day"])
    doubtful &= (np.minimum(parts["month"], parts["day"]) > 0) & (
        np.maximum(parts["month"], parts["day"]) <= 12
    )
    if not doubtful.any():
        return True in unambiguous
    # 10-20-01 may be a code, so it does not speak for dates with their whole year.
    beside, elsewhere = (
        [other for other in columns if other.fields["short"].any() <= parts["short"].any()]
        for columns in (beside, elsewhere)
    )
    marks = np.unique(parts["mark"][doubtful])
    nearest = [dates] if unambiguous else beside
    alike = [_unambiguous_dates(nearest, mark) for mark in marks]
    if all(len(orders) == 1 and orders.keys() == alike[0].keys() for orders in alike):
        return True in alike[0]
    evidence = unambiguous or alike[0] or _unambiguous_dates(elsewhere, marks[0])
    if not evidence:
        evidence = _unambiguous_dates([*beside, *elsewhere])
        if b"." in marks:
            evidence.pop(False, None)  # Dates with points seldom have the month first, whatever others do.
    if len(evidence) != 1:
        cause = (
            f"{label} has dates such as {dates.example(doubtful)}, where the day or the month could come "
            "first, and nothing settles which."
        )
        raise reported(DataError, Finding("ambiguous_dates", cause, f"Say {_SAY_WHICH}. {_OTHERWISE}"))
    order, example = evidence.popitem()
    cause = (
        f"{label} has dates such as {dates.example(doubtful)}, which were read with the "
        f"{'day' if order else 'month'} first, as {example} has it."
    )
    warn(Finding("assumed_day_order", cause, f"Confirm or change that with {_SAY_WHICH}."))
    return order


def _unambiguous_dates(columns: Sequence[Dates], mark: bytes | None = None) -> dict[bool, str]:
    """A date that must have the day first (True), and one that must have it second, with this separator."""
    examples: dict[bool, str] = {}
    for dates in columns:
        first = dates.fields["month"]
        second = dates.fields["day"]
        low, high = np.minimum(first, second), np.maximum(first, second)
        usable = dates.fields["either"] & (low > 0) & (low <= 12) & (high <= 31)
        if mark is not None:
            usable &= dates.fields["mark"] == mark
        for order, day in ((True, first), (False, second)):
            if example := dates.example(usable & (day > 12)):
                examples.setdefault(order, example)
    return examples
