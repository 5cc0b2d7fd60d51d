"""What to call age and its unit, in pictures and sentences."""

from __future__ import annotations

import re

from .display import rounded
from .table_memory import DAYS_IN

_UNITS = (*DAYS_IN, "cycles", "km", "miles", "starts")
_SPELLINGS = {
    **{unit: unit for unit in _UNITS},
    # "second" and "start" mean other things in a column's name.
    **{unit[:-1]: unit for unit in ("minutes", "hours", "days", "weeks", "months", "years", "cycles")},
    **dict.fromkeys(["hr", "hrs"], "hours"),
    **dict.fromkeys(["yr", "yrs"], "years"),
    **dict.fromkeys(["kms", "kilometres", "kilometers"], "km"),
}
# Beside one of these, as in thousand_km or log_days, the unit in a name is not the column's own.
_RESCALED = re.compile(r"\d+|k|m|(ten|hundred|thousand|million)s?|kilo|mega|log|ln|sqrt|squared|per|scaled")
_SAYS_NOTHING = {"stop", "tstop", "t", "time", "times", "end", "exit", "age", "ages", "y", "endog"}


def _words(column: str) -> list[str]:
    """The words of a column's name. An expression, which may change the unit, has none."""
    if quoted := re.fullmatch(r"""Q\((["'])([^"']*)\1\)""", column):
        column = quoted[2]
    if not re.fullmatch(r"[\w ]+( [(\[][\w ]+[)\]])?", column):
        return []
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower())


def unit_of(column: str, known: str | None) -> str | None:
    """The unit that the records know, or else the one that the age column is named after."""
    if known is not None:
        return known
    words = _words(column)
    named = {_SPELLINGS[word] for word in words if word in _SPELLINGS}
    return named.pop() if len(named) == 1 and not any(map(_RESCALED.fullmatch, words)) else None


def age_label(column: str, known: str | None) -> str:
    if unit := unit_of(column, known):
        return f"age ({unit})"
    words = {word for word in _words(column) if not word.isdigit()}
    return "age" if words and words <= _SAYS_NOTHING else column


def one(unit: str | None) -> str:
    """As in "failures per day"."""
    if unit is None:
        return "unit of age"
    # Users name their own units, such as "ms", "passes" or "copies".
    return re.sub(r"(?<=ss|ch|sh)es$|(?<=\w\w[^s])s$", "", re.sub(r"(?<=\w\w)ies$", "y", unit))


def many(unit: str | None) -> str:
    """As in "MTBF (days)"."""
    return "units of age" if unit is None else unit


def age_text(age: float, unit: str | None) -> str:
    """As in "at age 90 days". With no unit, the number stands alone."""
    return rounded(age, 4) if unit is None else amount(age, unit)


def amount(length: float, unit: str | None) -> str:
    """As in "the next 90 days"."""
    number = age_text(length, None)
    return f"{number} {one(unit) if number == '1' else many(unit)}"
