"""Records that failures ended. Counted back from there, the last period looks like a surge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from ..._fleet import Fleet
from ..._util.common import Array


def without_failures_that_set(fleet: Fleet, now: Array) -> Fleet:
    """Without each failure that stopped a record at the age `now`, which the last period is sure to hold."""
    setting = replace(fleet, stopped=fleet.stopped & (fleet.end == now))
    return replace(setting.without_closing_failures(), stopped=fleet.stopped)


def ends_after_failures(fleet: Fleet, now: Array) -> int:
    """How many records end at the age `now` just after a failure, if far more do than chance allows; else 0.

    The last hundredth of a typical record is held against the nineteen before it.
    """
    if fleet.interval or np.ptp(now) == 0:
        return 0
    fleet = without_failures_that_set(fleet, now)
    system = fleet.event_system
    sliver = np.median(fleet.end - fleet.entry) / 100
    back = np.floor((now[system] - fleet.event_age) / sliver)
    near = (back >= 0) & (back < 20)
    # A burst in one system counts once.
    slivers = np.unique(system[near] * 20 + back[near].astype(int)) % 20
    last = np.count_nonzero(slivers == 0)
    if last < len(slivers) / 5 or stats.binom.sf(last - 1, len(slivers), 1 / 20) > 1e-4:
        return 0
    return int(last)
