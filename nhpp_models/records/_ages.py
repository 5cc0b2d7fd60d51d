"""Records from times between failures, and from lists of ages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._util.arrays import opens_run, snapped
from .._util.columns import Systems, as_numbers, as_status, column, per_label
from .._util.common import DataError, nonnegative
from .._util.start_stop import StartStop, as_frame, start_stop_rows
from .._util.table_memory import remember
from ._log.given_tables import Tables, respelled


def from_gaps(
    table: Any,
    *,
    groups: str | None = None,
    gap: str,
    status: str | None = None,
    unit: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Start/stop rows from the times between failures.

    Parameters
    ----------
    table : DataFrame, path or file object, or a list of them
        Each system's rows in the order in which they happened, from age 0. Other columns are kept.
    groups : str, optional
        The system's id. Without it there is one system.
    gap : str
        The time since the system's previous row.
    status : str, optional
        1 if the gap ended in a failure and 0 if not. Without it all did, and each record ends on a
        failure: fit those with ``truncation="failure"``.
    unit : str, optional
        The name of the gaps' unit, for the table to remember. Nothing is converted.
    **reading
        Options of `read_table`, such as `encoding` or `dayfirst`.

    Returns
    -------
    DataFrame
        The table's columns, then `start`, `stop` and `event`. It remembers what they mean.

    Examples
    --------
    >>> from nhpp_models import records
    >>> records.from_gaps({"unit": ["A", "A"], "hours": [5, 4]}, groups="unit", gap="hours")
      unit  hours  start  stop  event
    0    A      5    0.0   5.0      1
    1    A      4    5.0   9.0      1
    """
    _check_unit(unit)
    used = [name for name in (groups, gap, status) if name is not None]
    tables = Tables({"table": table}, reading)
    frame, from_text, stacked = tables.read("table", [], carry=True, typed=used)
    tables.check_formats_used()
    frame = respelled(frame.reset_index(drop=True) if from_text or stacked else frame, used)
    if groups is None:
        if "system" in frame:
            raise DataError('The table has a column "system". If it holds the ids, say groups="system".')
        frame = frame.assign(system=0)
        groups = "system"
    for name, purpose in ((groups, "groups="), (gap, "gap="), (status, "status=")):
        if name is not None:
            column(frame, name, purpose)
    systems = Systems.of(frame, groups)
    gaps = as_numbers(frame[gap], f"column {gap!r}", systems)
    fault = f"column {gap!r} has a missing, negative or infinite gap"
    mend = "Correct it, because the ages of all later failures are found by adding up the gaps."
    systems.check(~((gaps >= 0) & np.isfinite(gaps)), fault, mend)
    failed = (
        np.ones(len(frame), dtype=bool)
        if status is None
        else as_status(frame[status], f"column {status!r}", systems)
    )
    order = np.argsort(systems.code, kind="stable")
    code = systems.code[order]
    # A running maximum keeps rounding from setting an age back after a gap of 0.
    stop = pd.Series(gaps[order]).groupby(code).cumsum().groupby(code).cummax().to_numpy()
    rows = StartStop(
        order, np.where(opens_run(code), 0.0, np.roll(stop, 1)), stop, failed[order].astype(np.int64)
    )
    described = frame.drop(columns="event") if status == "event" else frame
    return remember(as_frame(rows, described, groups), groups, unit=unit)


def from_lists(
    ages: Mapping[Any, Any] | Sequence[Any], *, end: Any = None, entry: Any = 0.0, unit: str | None = None
) -> pd.DataFrame:
    """Start/stop rows from each system's ages at failure. The id is in the column `system`.

    Parameters
    ----------
    ages : dict or list of lists
        By system, in any order. An empty list is a system that never failed.
    end, entry : float, dict or list
        The ages between which the systems were watched: one for all, or one each. Without `end` each
        record ends on its last failure: fit those with ``truncation="failure"``.
    unit : str, optional
        The name of the ages' unit, for the table to remember. Nothing is converted.

    Returns
    -------
    DataFrame
        The columns `system`, `start`, `stop` and `event`. It remembers what they mean.

    Examples
    --------
    >>> from nhpp_models import records
    >>> records.from_lists({"A": [5, 9], "B": []}, end=12)
      system  start  stop  event
    0      A    0.0   5.0      1
    1      A    5.0   9.0      1
    2      A    9.0  12.0      0
    3      B    0.0  12.0      0
    """
    _check_unit(unit)
    named = dict(ages) if isinstance(ages, Mapping | pd.Series) else dict(enumerate(ages))
    if not named or any(np.ndim(system_ages) != 1 for system_ages in named.values()):
        raise DataError(
            "ages must hold a list for each system, as in {'A': [5, 9], 'B': []}, or [[5, 9]] for one."
        )
    ids = pd.Index(list(named), name="system", tupleize_cols=False)
    lists = [
        nonnegative(f"The ages of system {name!r}", system_ages, finite=True)
        for name, system_ages in named.items()
    ]
    count = np.array([len(system_ages) for system_ages in lists])
    failures = Systems(np.repeat(np.arange(len(ids)), count), ids)
    age = np.concatenate(lists)
    start, stop = per_label(entry, ids, "entry"), np.zeros(len(ids))
    if end is None:
        Systems(np.arange(len(ids)), ids).check(
            count == 0, "there is no failure and no end", "Give the age at which observation ended as end=."
        )
        np.maximum.at(stop, failures.code, age)
    else:
        stop = per_label(end, ids, "end")
    age = snapped(snapped(age, start[failures.code]), stop[failures.code])
    outside = (age < start[failures.code]) | (age > stop[failures.code])
    failures.check(
        outside,
        "a failure lies before entry or after the end of observation",
        "Correct the age, entry= or end=.",
    )
    Systems(np.arange(len(ids)), ids).check(
        stop < start, "the end of observation lies before entry", "Correct entry= or end=."
    )
    rows = start_stop_rows(start, stop, failures.code, age, np.full(len(ids), end is not None))
    return remember(as_frame(rows, ids.to_frame(), "system"), "system", unit=unit)


def _check_unit(unit: Any) -> None:
    if unit is not None and not isinstance(unit, str):
        raise ValueError(f"unit must be a name, such as 'hours', not {unit!r}.")
