"""Where a backtest cuts the records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.common import Array, DataError
from .._util.findings import Finding, reported
from .clock import Clock, is_calendar_time, last_date
from .folds import History
from .past import inspection_gap
from .periods import FREQUENCIES, calendar_edges, check_freq

_MOST_FOLDS = 1000


class CutOffs(NamedTuple):
    edges: Array  # times up to 0: the cut-offs, and then the end of the last fold
    length: float  # of the horizon
    index: pd.Index


def cut_offs(history: History, horizon: Any, folds: int) -> CutOffs:
    """As many of those asked for as have records before them."""
    clock = history.clock
    freq = history.freq
    if isinstance(horizon, Mapping | bool) or np.ndim(horizon):
        raise ValueError("A backtest's horizon must be one number, in the unit of age, or a span.")
    if freq is not None:
        check_freq(clock, freq)
    length = clock.future_time(horizon, "horizon", ends=True)
    if not length > 0:
        raise ValueError("horizon must be greater than 0.")
    if freq is not None and not is_calendar_time(horizon):
        length = clock.in_real_months(length)
    back = np.arange(-min(folds, _MOST_FOLDS + 1), 1)
    edges = _on_calendar(clock, length, freq, back) if history.by_date else back * length
    # A sliver of records that rounding leaves does not count.
    edges = edges[edges > 1e-3 * length - history.reach]
    if len(edges) < 2:
        cause = (
            f"The records reach back {clock.length_text(history.reach)}, so a horizon of "
            f"{clock.length_text(length)} leaves none to fit before it."
        )
        raise reported(DataError, Finding("no_cut_off", cause, "Use a shorter horizon."))
    if len(edges) > _MOST_FOLDS + 1:
        cause = (
            f"This asks for {folds:,} folds, each with a fit of its own, and the limit is {_MOST_FOLDS:,}."
        )
        raise reported(ValueError, Finding("too_large", cause))
    if gap := inspection_gap(history.fleet, length):
        cause = (
            "Counts between inspections can be cut only at inspections, which are about "
            f"{clock.length_text(gap)} apart."
        )
        raise reported(DataError, Finding("between_inspections", cause, "Use a horizon at least that long."))
    index = pd.Index(edges[:-1], name="cut_off")
    if (date := last_date(history.records)) is not None:
        index = (date + pd.to_timedelta(index * clock.days_per_age, "D")).round("s").rename("cut_off")
    return CutOffs(edges, length, index)


def _on_calendar(clock: Clock, length: float, freq: str | None, back: Array) -> Array:
    """Whole periods of `freq`, or else whole months, end where the calendar's do."""
    months = clock.months_in(length)
    if freq == "week" and abs((weeks := length * clock.days_per_age / 7) - round(weeks)) < 1e-9:
        return calendar_edges(clock, "week", back * round(weeks))
    if not months:
        return back * length
    if freq is not None and (step := FREQUENCIES[freq][1]) and not months % step:
        return calendar_edges(clock, freq, back * (months // step))
    return calendar_edges(clock, "month", back * months)
