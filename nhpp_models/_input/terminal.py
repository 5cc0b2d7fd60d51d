"""Systems whose records end in a terminal event: a death, or a scrapping."""

from __future__ import annotations

import numpy as np

from .._util.arrays import ROUNDING
from .._util.common import Array, DataError
from .._util.findings import Finding, reported
from .layouts import Rows
from .model_records import Records
from .usable_rows import as_flags


def ended_systems(records: Records, rows: Rows) -> Array | None:
    """By system, whether it had a terminal event. None without terminal=."""
    roles = rows.roles
    fleet = records.fleet
    code = rows.systems.code
    if not roles.has("terminal"):
        return None
    if not (roles.has("status") or roles.has("counts") or roles.has("end")):
        cause = "With terminal= and no status, every death or scrapping would count as a failure too."
        raise reported(DataError, Finding("terminal_without_status", cause, "Name the failures in status=."))
    label = roles.label("terminal")
    marked = as_flags(records.frame[roles.columns["terminal"]], label, "terminal")
    ended = np.bincount(code, marked, fleet.size) > 0
    # A column that describes whole systems can only mean that they died at their ends.
    if (marked != ended[code]).any():
        rows.systems.check(
            marked & (rows.age < fleet.end[code] * (1 - ROUNDING)),
            f"{label} marks a terminal event before the end of the records",
            "Nothing follows a death or a scrapping: mark only the row at the system's last age. If another "
            "system took its place, give that one an id of its own.",
            "rows_after_terminal",
        )
    return ended


def with_terminal(records: Records, ended: Array | None) -> Records:
    """Whatever looks ahead leaves these systems out, as it does the retired."""
    if ended is None:
        return records
    retired = ended if records.retired is None else ended | records.retired
    return records.amended(terminal=ended, retired=retired)


def ends_of_study(records: Records) -> Array:
    """Each system's age when the records ended, for records that have no dates to tell.

    A survivor's is its own end. A system that is gone would have been watched for longer, and time counted
    back from its death would find the failures that led up to it. So those are spread evenly over the
    Kaplan-Meier law of the time watched, given that it is longer than their own.
    """
    fleet = records.fleet
    gone = records.terminal
    if gone is None or not gone.any():
        return fleet.end
    watched = fleet.end - fleet.entry
    order = np.lexsort((~gone, watched))
    still_watched = np.cumprod(1 - ~gone[order] / np.arange(fleet.size, 0, -1))
    # Multiples of the golden ratio fill (0, 1) evenly, and give the same records the same answer.
    quantile = np.arange(1, gone.sum() + 1) * 0.6180339887498949 % 1
    place = np.searchsorted(-still_watched, -quantile * still_watched[gone[order]]).clip(max=fleet.size - 1)
    ends = fleet.end.copy()
    dead = order[gone[order]]
    ends[dead] += watched[order[place]] - watched[dead]
    return ends
