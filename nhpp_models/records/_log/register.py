"""The register of systems: a table, a list of ids, or what the log itself shows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._util.common import DataError, counted, listing, warn
from ..._util.findings import Finding, reported
from ..._util.frames import as_plain
from .._files.read_table import Read
from .ids import id_keys, warn_of_respelled
from .tables import Source

_GIVE_ALL = "Give all the systems in systems=, as a table or a list of ids."


def from_ids(given: Any, names: list[str]) -> Read:
    """`names` are those of the id's columns."""
    ids = list(as_plain(given))
    if isinstance(given, set | frozenset):
        ids.sort(key=str)
    rows = [tuple(label) if isinstance(label, tuple | list | np.ndarray) else (label,) for label in ids]
    if any(len(row) != len(names) for row in rows):
        raise DataError(f"Each id in systems must have one value for each of {listing(names)}.")
    return Read(pd.DataFrame(rows, columns=names), False)


def from_the_log(log: Source, names: list[str], columns: list[str]) -> Read:
    """A row for each system of the log: its id under `names`, and its value in each of `columns`."""
    has_id = pd.notna(log.keys)
    keys = log.keys[has_id]
    rows = log.frame[has_id]
    first = ~pd.Series(keys).duplicated().to_numpy()
    table = rows.loc[first, log.id_columns].set_axis(names, axis=1)
    for name in columns:
        differs = pd.Series(id_keys(rows[name])).groupby(keys).nunique() > 1
        if differs.any():
            systems = differs.index[differs].tolist()
            cause = f"Column {name!r} of the failures has several values for systems {listing(systems)}."
            advice = "With no register it must have one for each system. Correct it, or give systems=."
            raise reported(DataError, Finding("unsteady_column", cause, advice, {"systems": systems}))
        table[name] = rows[name].groupby(keys, sort=False).first().array
    warn_of_respelled(keys[first])
    return Read(table, log.from_text, log.stacked)


def warn_of_missing_systems(count: int) -> None:
    cause = (
        f"The log's {counted(count, 'system')} {'was' if count == 1 else 'were'} taken as the whole fleet. "
        "Any that never failed are missing, which overstates the failure rate."
    )
    warn(Finding("no_register", cause, _GIVE_ALL, {"count": count}))


def check_apart_from_log(register: Source, log: Source) -> None:
    """A log that is passed as its own register has no system without a failure, and repeats the others."""
    same_rows = len(register.keys) == len(log.keys) > 0 and (register.keys == log.keys).all()
    if not same_rows:
        return
    if pd.Series(register.keys).dropna().duplicated().any():
        cause = "systems has a row for each failure, as the log does, but a register has one for each system."
        advice = f"{_GIVE_ALL} Or leave it out, to take the systems that the log has."
        raise reported(DataError, Finding("log_as_register", cause, advice))
    if register.frame.columns.equals(log.frame.columns):
        warn_of_missing_systems(len(register.keys))
