"""The maintenance that a forecast is told to plan for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._input.model_records import Records
from ..._util.arrays import rank_in_run
from ..._util.columns import per_label
from ..._util.common import Array, DataError, FitWarning, counted, warn
from ..._util.findings import Finding, reported
from ..clock import Clock, is_calendar_time
from ..plan import check_cells
from .service import Service
from .systems import PlannedSystems
from .tables import doubt_of_order, positions

_MOST = 1000  # for one system


def planned_maintenance(
    records: Records, clock: Clock, systems: PlannedSystems, service: Service, every: Any, at: Any
) -> tuple[tuple[Array, Array] | None, list[str]]:
    """The system and age of each, in order of system, and what to say of them."""
    fleet = records.fleet
    if fleet.rejuvenates and systems.ages[fleet.size :].any():
        raise DataError(
            "With repair= or maintenance=, new_systems must start at age 0: an older system's virtual age "
            "depends on its history. Put that history in the records instead."
        )
    if every is None and at is None:
        if fleet.maintenance_age is None:
            return None, []
        text = "The forecast assumes no further maintenance."
        advice = "Plan some with maintain_every= or maintain_at=, or confirm with maintain_at=[]."
        warn(Finding("no_maintenance_planned", text, advice), FitWarning)
        return None, [text]
    if fleet.maintenance_age is None:
        raise ValueError(
            "The model has not seen any maintenance, so it does not know what a planned one would do. Fit it "
            "with maintenance=, or leave out maintain_every= and maintain_at=."
        )
    if every is not None and at is not None:
        raise ValueError("Give maintain_every= or maintain_at=, not both.")
    if every is None:
        system, time = _at_times(clock, systems.ids, at)
        age = service.origin[system] + time
    else:
        system, age = _at_intervals(records, clock, systems, service, every)
    due = (age >= service.start[system]) & (age < service.stop[system])
    if at is not None and len(age) and not due.any():
        raise DataError(
            "Every time in maintain_at= lies at or past the end of the horizon. They are counted from "
            "the end of each system's records, not from age 0."
        )
    system = system[due]
    age = age[due]
    note = f"The forecast includes {counted(len(age), 'planned maintenance')}."
    if every is not None and (overdue := np.count_nonzero(age == service.start[system])):
        note += f" Of those, {overdue:,} {'is' if overdue == 1 else 'are'} due or overdue, and done at once."
    return (system, age), [note]


def _at_intervals(
    records: Records, clock: Clock, systems: PlannedSystems, service: Service, given: Any
) -> tuple[Array, Array]:
    """Counted from each system's last maintenance, or from age 0. One that is overdue is done at once."""
    ids = systems.ids
    fleet = records.fleet
    span = service.stop - service.start
    placed = len(ids) - len(systems.replaced)
    if doubt := doubt_of_order(records, given, "maintain_every"):
        warn(doubt)
    if isinstance(given, Mapping | pd.Series):
        # A system that is not forecast needs no plan.
        given = {**dict.fromkeys(ids[:placed][~service.in_service[:placed]], np.inf), **given}
        given = {label: clock.length_of(interval, "maintain_every") for label, interval in given.items()}
    every = per_label(clock.length_of(given, "maintain_every"), ids[:placed], "maintain_every", finite=False)
    every = np.append(every, every[systems.replaced])
    if not (every * _MOST > span).all():
        raise DataError(
            f"maintain_every must be greater than 0, and leave at most {_MOST:,} maintenances in the "
            "horizon. It is in the unit of age; inf means never."
        )
    last = np.zeros(len(ids))
    window, age = fleet.maintenances()
    np.maximum.at(last, fleet.system[window], age)
    first = np.maximum(last + every, service.start)
    with np.errstate(invalid="ignore"):
        count = np.where(first < service.stop, (service.stop - first) // every + 1, 0).astype(int)
    check_cells(count.sum())
    system = np.repeat(np.arange(len(ids)), count)
    return system, first[system] + rank_in_run(system) * every[system]


def _at_times(clock: Clock, ids: pd.Index, given: Any) -> tuple[Array, Array]:
    def times(values: Any) -> Array:
        values = [values] if is_calendar_time(values) or np.ndim(values) == 0 else values
        distinct = np.unique(clock.future_times(values, "maintain_at"))
        if len(distinct) > _MOST:
            cause = f"maintain_at has {len(distinct):,} times for one system, and the limit is {_MOST:,}."
            raise reported(ValueError, Finding("too_large", cause))
        if (distinct < 0).any():
            cause = "maintain_at has a date before the end of the records."
            raise reported(DataError, Finding("in_the_past", cause, "Put that maintenance in the records."))
        return distinct

    if not isinstance(given, Mapping | pd.Series):
        for_all = times(given)
        check_cells(len(ids) * len(for_all))
        return np.repeat(np.arange(len(ids)), len(for_all)), np.tile(for_all, len(ids))
    pairs = list(given.items())
    where = positions(ids, pd.Index([label for label, _ in pairs]), "maintain_at")
    planned = sorted(
        (position, time) for position, (_, values) in zip(where, pairs) for time in times(values)
    )
    system, time = np.reshape(planned, (-1, 2)).T
    return system.astype(int), time
