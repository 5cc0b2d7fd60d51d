"""Systems' ids: which spellings are one id, which only look alike, and ids made of several columns."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ..._util.common import Array, counted, listing, warn
from ..._util.findings import Finding
from .._files.sources import composed
from .._parsing.numbers import warn_of_rounded_ids

_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_JOINER = "/"


def id_key(value: Any) -> str | None:
    """17, 17.0 and "17" are one id; "007" is another than 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = composed(str(value).strip())
    whole = _WHOLE.fullmatch(text)
    return (whole[1] if whole else text) or None


def id_keys(values: pd.Series) -> Array:
    codes, distinct = pd.factorize(values)
    return np.array([*map(id_key, distinct), None], dtype=object)[codes]


def combined_keys(columns: list[pd.Series]) -> Array:
    """One id from several columns, as 2/17 for turbine 17 of farm 2. None if any is blank."""
    parts = pd.DataFrame(dict(enumerate(map(id_keys, columns))), dtype=object)
    complete = parts.dropna()
    keys = np.full(len(parts), None, dtype=object)
    # A slash within a value is escaped, so that no two systems get one id.
    escaped = [
        complete[i].str.replace("\\", "\\\\", regex=False).str.replace(_JOINER, f"\\{_JOINER}", regex=False)
        for i in complete
    ]
    keys[complete.index] = escaped[0].str.cat(escaped[1:], sep=_JOINER)
    return keys


def folded(name: Any) -> str:
    """A name without what people overlook: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def warn_of_lost_digits(ids: pd.Series, label: str) -> None:
    if ids.dtype.kind == "O":
        warn_of_rounded_ids(pd.Series(ids.dropna().unique(), dtype=object).astype(str), label)
    elif ids.dtype.kind == "f" and ids.abs().max() >= 2**53:
        cause = f"{label} holds ids as floats too long to keep their last digits, so systems may share one."
        warn(Finding("rounded_ids", cause, "Read the ids as text, or pass the path of the file."))


def _as_number(key: str) -> str:
    """What is left of an id after a spreadsheet has taken it for a number."""
    if re.fullmatch(r"[0-9]+\.[0-9]+", key):
        key = key.rstrip("0").rstrip(".")
    return key.lstrip("0")


_SLIPS = {
    "leading or trailing zeros": _as_number,
    "upper and lower case": folded,
    "spaces, punctuation or zeros": lambda key: re.sub(r"[\W_]|(?<![0-9])0+", "", folded(key)),
}


def near_misses(unknown: Array, registered: Array) -> str:
    for slip, plain in _SLIPS.items():
        known = {plain(key): key for key in registered if key is not None}
        if near := [key for key in unknown if plain(key) in known]:
            return (
                f"The register matches {counted(len(near), 'such id')} except for {slip}: {near[0]!r} here, "
                f"{known[plain(near[0])]!r} there. If they are the same system, spell them the same way."
            )
    return ""


def warn_of_twins_as_numbers(numeric: Array, registered: Array, table: str) -> None:
    """Ids that came as numbers cannot tell the register's 1.1 from its 1.10, or 7 from 007."""
    keys = pd.Series(registered).dropna().drop_duplicates()
    plain = keys.map(_as_number)
    twins = keys[plain.duplicated(keep=False) & plain.isin(set(numeric))]
    if len(twins):
        warn(
            f"The ids of the {table} are numbers, which cannot tell the register's {listing(twins)} "
            "apart. All their rows went to the system with the shorter id. Read the ids as text, or pass "
            "the path of the file instead of a table."
        )


def warn_of_respelled(keys: Array) -> None:
    """With no register to hold them against, two spellings of one id would pass for two systems."""
    ids = pd.Series(keys, dtype=object)
    plain = ids.map(lambda key: _as_number(folded(key)))
    if (twins := plain.duplicated(keep=False)).any():
        alike = ids[plain == plain[twins].iloc[0]].tolist()
        cause = f"The log has ids that differ only in case, spaces or zeros, such as {listing(alike)}."
        advice = "Each is taken as a system of its own. If they are the same, spell them the same way."
        warn(Finding("respelled_ids", cause, advice, {"systems": ids[twins].tolist()}))
