"""When a forecast's periods are, and what came before them, for its sentences and its picture."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._input.model_records import Records
from .._storage import Stored
from .._util.common import Array
from .past import inspection_gap, past_totals
from .periods import Periods
from .plan import Plan


@dataclass(frozen=True, eq=False)
class Timeline(Stored, stored_as="Timeline"):
    """The periods of the past, followed by those of the forecast."""

    edges: Array  # dates if the records know them, else times from the end
    past: Array  # the failures of each past period
    # The time in service times the exposure, over that of a whole period for today's fleet.
    sizes: Array
    axis: str
    period: str  # as in "failures in each month"
    days: tuple[list[str], list[str]] | None = (
        None  # the first and last of each period ahead, if not in its label
    )

    @classmethod
    def of(cls, records: Records, plan: Plan, periods: Periods) -> Timeline:
        clock = periods.clock
        fleet = records.fleet
        future_edges = periods.edges
        before = np.zeros(1)
        past = np.zeros(0, np.int64)
        watched = np.zeros(0)
        # Counted back from ends that failures set, the last period would look like a surge.
        surge = not clock.dated and fleet.stopped.sum() > 1
        if future_edges[-1] and not surge and not inspection_gap(fleet, periods.length):
            before = periods.past(max(24, 3 * len(periods)))
            before = before[before >= (fleet.entry - clock.ages).min() - 0.04 * periods.length]
        if len(before) > 1:
            past, watched = past_totals(fleet, clock.ages, before)
        planned = np.bincount(plan.period, plan.exposure * (plan.stop - plan.start), len(periods))
        first = np.argmax(planned > 0)
        whole = planned[first] * periods.length / (np.diff(future_edges)[first] or 1)
        edges = np.append(before[:-1], future_edges)
        days = None
        if clock.dated and periods.freq is None and future_edges[-1]:
            first_days, last_days = clock.first_and_last(future_edges[:-1], future_edges[1:])
            days = first_days.tolist(), last_days.tolist()
        return cls(
            clock.date_of(edges) if clock.dated else edges,
            past,
            np.append(watched, planned) / (whole or 1),
            "" if clock.dated else clock.axis,
            periods.freq or f"period of {clock.length_text(periods.length)}",
            days,
        )


def horizon_text(periods: Periods, horizons: Array) -> str:
    """As in "failures over the next 18 months"."""
    clock = periods.clock
    longest = periods.edges[-1]
    length = clock.span_text(longest) if periods.by_date else clock.length_text(longest)
    text = f"the next {length.removeprefix('1 ') if clock.unit or clock.dated else length}"
    if np.ptp(horizons[horizons > 0]) if horizons.any() else False:
        text = f"their own horizons of up to {length}"
    if clock.dated and longest:
        first, last = clock.first_and_last(0, longest)
        text += f" ({first})" if first == last else f" ({first} to {last})"
    return text
