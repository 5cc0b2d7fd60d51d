"""Records from `from_log` that have lost what they remembered, as in a merge or `get_dummies`.

Such a table is recognised by its systems' ids and ages, among the tables that this process has made.
Failing that, the register's dates, which came along as columns, may show that some systems are retired.
Both serve only to say so: no number may depend on a guess, or on what else was run.
"""

from __future__ import annotations

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._util.columns import Systems
from ..._util.common import Array, listing, warn
from ..._util.findings import Finding
from ..._util.table_memory import DAYS_IN, RECENT_LOGS
from ..roles import Roles

_WRITTEN_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_CAUSE = (
    "These records came from from_log, but have lost what they remembered, as happens in a merge, a concat, "
    "get_dummies or DataFrame()."
)
_ADVICE = (
    "After such a step, write table.attrs = data.attrs, where data is what from_log returned; to stack "
    "fleets, give from_log lists of tables."
)


def forgotten(
    frame: pd.DataFrame, roles: Roles, systems: Systems, age: Array, end: Array
) -> tuple[list[Finding], dict[str, Any]]:
    """The notes and the fields of `Records` for rows that `from_log` made; none for any others."""
    sources = _recent_sources(systems, age, end)
    if not sources:
        as_from_log = roles.age == "stop" and "start" in frame.columns
        doubt = _doubt_from_dates(frame, systems, end) if as_from_log else None
        return [], {} if doubt is None else {"doubt_of_retired": doubt}
    retire = any(retires for _, retires in sources)
    lost = "which systems are retired" if retire else "their unit or their dates"
    findings = [Finding("forgotten_table", _CAUSE, f"{_ADVICE} As it is, they do not know {lost}.")]
    if len(units := sorted({unit for unit, _ in sources if unit is not None})) > 1:
        cause = f"These records were stacked from tables whose ages are in different units: {listing(units)}."
        findings.append(Finding("mixed_units", cause, "Give from_log the same unit= for all."))
        warn(findings[-1])
    return findings, {"doubt_of_retired": str(findings[0])} if retire else {}


def _recent_sources(systems: Systems, age: Array, end: Array) -> list[tuple[str | None, bool]]:
    """For each recent table that the systems came from, its unit and whether any of them retire."""
    if not RECENT_LOGS:
        return []
    first = np.full(len(end), np.inf)
    np.fmin.at(first, systems.code, age)
    sources = []
    traced = np.zeros(len(end), dtype=bool)
    for unit, made in reversed(tuple(RECENT_LOGS)):
        position = made.index.get_indexer(systems.ids)
        shared = position >= 0
        known = made.iloc[position[shared]]
        same = (known["first"].to_numpy() == first[shared]) & (known["last"].to_numpy() == end[shared])
        if same.any() and same.mean() > 0.9:
            # The same systems may have been read twice, with the unit named in another way.
            sources.append((None if traced[shared].any() else unit, bool(known["retires"].any())))
            traced |= shared
    return sources


def _doubt_from_dates(frame: pd.DataFrame, systems: Systems, end: Array) -> str | None:
    """Looks for a column with the date on which some records end, and no date or a later one for the rest."""
    dated = [position for position in range(frame.shape[1]) if _holds_dates(frame.iloc[:, position])]
    if not dated:
        return None
    a_row = np.empty(len(end), dtype=np.intp)
    a_row[systems.code] = np.arange(len(frame))
    columns = [(frame.columns[position], _in_days(frame.iloc[a_row, position])) for position in dated]
    for (_, installed), (name, left), days in product(columns, columns, DAYS_IN.values()):
        days_to_go = left - installed - days * end
        # A last day may run to its end, and clocks may have changed.
        ended = (np.abs(days_to_go) < 1.1) & (left - installed > 2)
        going_on = np.isnan(left) | (days_to_go >= 1.1)
        if ended.any() and going_on.any() and (ended | going_on).all():
            last_day = np.nanmax(installed + days * end)
            # A column with the ends of observation has the fleet's last day, and is not blank.
            if np.isnan(left).any() or not (np.abs(left - last_day) < 1.1).any():
                return (
                    f"Column {name!r} seems to hold dates of retirement, for systems "
                    f"{listing(systems.ids[ended])}, but these records do not remember it, as happens after "
                    "a merge or in a CSV file."
                )
    return None


def _holds_dates(values: pd.Series) -> bool:
    """As dates, or as the text that pandas writes for them."""
    if values.dtype.kind != "O":
        return values.dtype.kind == "M"
    return bool(_WRITTEN_DATE.match(str(values.iloc[values.notna().argmax()])))


def _in_days(values: pd.Series) -> Array:
    if values.dtype.kind == "O":
        values = values.astype(str)
    dates = pd.to_datetime(values, errors="coerce", format="ISO8601", utc=True)
    return np.asarray((dates - pd.Timestamp(0, tz="UTC").as_unit("s")) / pd.Timedelta(days=1).as_unit("s"))
