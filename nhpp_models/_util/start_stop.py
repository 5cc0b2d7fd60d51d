"""From windows and failures back to start/stop rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .arrays import opens_run, order_within
from .common import Array, DataError, listing


class StartStop(NamedTuple):
    window: Array
    start: Array
    stop: Array
    event: Array
    maintained: Array = np.empty(0, dtype=bool)


def start_stop_rows(
    start: Array,
    stop: Array,
    event_window: Array,
    event_age: Array,
    closed: Array | None = None,
    maintenance: tuple[Array, Array] | None = None,
) -> StartStop:
    """Cut each window at its failures, and at the window and age of each `maintenance`.

    A window ends with a row of event 0, of no length if need be, so that the end of observation is
    always stated. Windows that are not `closed` end on their last failure.
    """
    failures = len(event_age)
    if maintenance is not None:
        event_window = np.append(event_window, maintenance[0])
        event_age = np.append(event_age, maintenance[1])
    order = order_within(event_window, event_age)
    count = np.bincount(event_window, minlength=len(start))
    closed = np.ones(len(start), dtype=bool) if closed is None else closed
    window = np.repeat(np.arange(len(start)), count + closed)
    event = np.ones(len(window), dtype=bool)
    event[(np.cumsum(count + closed) - 1)[closed]] = False
    row_stop = stop[window].astype(float)
    row_stop[event] = event_age[order]
    row_start = np.where(opens_run(window), start[window], np.roll(row_stop, 1))
    maintained = np.zeros(len(window), dtype=bool)
    if maintenance is not None:
        maintained[event] = np.arange(len(event_age))[order] >= failures
    return StartStop(window, row_start, row_stop, (event & ~maintained).astype(np.int64), maintained)


def as_frame(rows: StartStop, described: pd.DataFrame, groups: str) -> pd.DataFrame:
    """The id, the other columns of `described` (one row a window), then start, stop and event."""
    if clash := [name for name in ("start", "stop", "event") if name in described.columns]:
        raise DataError(f"The records get a column {listing(clash)} of their own. Rename yours first.")
    described = described[[groups, *described.columns.drop(groups)]]
    table = described.iloc[rows.window].reset_index(drop=True)
    return table.assign(start=rows.start, stop=rows.stop, event=rows.event)
