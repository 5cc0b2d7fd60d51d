"""Records from `from_log` that have lost what they remembered, as in a merge or `get_dummies`.

Nothing is left on such a table to tell, so it is recognised by its systems' ids and ages, among the tables
that this process has made. That serves only to say so: no number may depend on what else was run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._util.columns import Systems
from ..._util.common import Array
from ..._util.findings import Finding
from ..._util.table_memory import RECENT_LOGS

_CAUSE = (
    "These records came from from_log, but have lost what they remembered, as happens in a merge, a concat, "
    "get_dummies or DataFrame()."
)
_ADVICE = (
    "After such a step, write table.attrs = data.attrs, where data is what from_log returned; to stack "
    "fleets, give from_log lists of tables."
)


def forgotten(systems: Systems, age: Array, end: Array) -> tuple[list[Finding], dict[str, Any]]:
    """The notes and the fields of `Records` for rows that `from_log` made; none for any others."""
    if not RECENT_LOGS:
        return [], {}
    first = np.full(len(end), np.inf)
    np.fmin.at(first, systems.code, age)
    recognised, retire = False, False
    for made in tuple(RECENT_LOGS):
        position = made.index.get_indexer(systems.ids)
        shared = position >= 0
        known = made.iloc[position[shared]]
        same = (known["first"].to_numpy() == first[shared]) & (known["last"].to_numpy() == end[shared])
        if same.any() and same.mean() > 0.9:
            recognised = True
            retire |= bool(known["retires"].any())
    if not recognised:
        return [], {}
    lost = "which systems are retired" if retire else "their unit or their dates"
    finding = Finding("forgotten_table", _CAUSE, f"{_ADVICE} As it is, they do not know {lost}.")
    return [finding], {"doubt_of_retired": str(finding)} if retire else {}
