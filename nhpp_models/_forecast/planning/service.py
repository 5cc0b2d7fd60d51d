"""How long each system of a plan is in service: its horizon, and whatever ends its service sooner."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._input.model_records import Records
from ..._util.columns import per_label
from ..._util.common import Array, DataError, counted, listing, warn
from ..._util.findings import Finding, reported
from ..clock import Clock, is_calendar_time
from .systems import PlannedSystems
from .tables import doubt_of_order, positions


class Horizons(NamedTuple):
    times: Array  # by system
    one_for_all: float | None
    by_date: bool  # whether all systems start at the fleet's last date


class Service(NamedTuple):
    """Ages, by system."""

    origin: Array  # at time 0; below 0 for a system that is not yet built
    start: Array
    stop: Array
    in_service: Array
    notes: list[str]


def read_horizon(
    records: Records, clock: Clock, horizon: Any, systems: PlannedSystems, freq: Any
) -> Horizons:
    """A retired system gets none, unless it is given one of its own. A replacement has that of its place."""
    ids = systems.ids[: len(systems.ids) - len(systems.replaced)]
    retired = _retired(records, len(ids))
    by_date = freq is not None
    if np.ndim(horizon) == 0 and not isinstance(horizon, Mapping):
        time = clock.future_time(horizon, "horizon", ends=True)
        if is_calendar_time(horizon) and time <= 0:
            cause = f"The horizon {horizon} does not lie after the end of the records."
            advice = f"The first day that can be forecast is {np.datetime_as_string(clock.date_of(0), 'D')}."
            raise reported(DataError, Finding("in_the_past", cause, advice))
        if freq is not None and not is_calendar_time(horizon):
            time = clock.in_real_months(time)
        if records.doubt_of_retired:
            advice = "To leave them out, give a horizon for each system, with 0 for those."
            cause = f"{records.doubt_of_retired} Such systems are forecast as if in service."
            warn(Finding("retirements_lost", cause, advice))
        times = np.where(retired, 0.0, time)
        one_for_all = time
        by_date |= is_calendar_time(horizon)
    else:
        if doubt := doubt_of_order(records, horizon, "horizon"):
            warn(doubt)
        by_id = isinstance(horizon, Mapping | pd.Series)
        values = pd.Series(horizon)
        if values.dtype.kind not in "biuf" and any(map(is_calendar_time, values.unique())):
            values = pd.Series(np.maximum(clock.future_times(values, "horizon", ends=True), 0), values.index)
            by_date = True
        if by_id and (absent := ids[retired & ~ids.isin(values.index)]).size:
            values = pd.concat([values, pd.Series(0.0, absent)])
        times = per_label(values if by_id else values.to_numpy(), ids, "horizon")
        one_for_all = None
    return Horizons(np.append(times, times[systems.replaced]), one_for_all, by_date)


def service_of(
    records: Records, clock: Clock, systems: PlannedSystems, horizons: Horizons, until_age: Any
) -> Service:
    size = len(systems.ids)
    known = records.fleet.size
    times = horizons.times
    start = systems.ages.copy()
    if horizons.by_date:
        start[:known] = clock.ages
    origin = start - systems.starts
    retired = _retired(records, size)
    notes = _of_horizons(records, times, retired)
    in_service = (times > 0) | ~(retired | times.any())
    if (stale := _ended_long_ago(records, clock, size) & (times > 0)).any():
        notes.append(_of_old_records(records, stale[:known], horizons.by_date))
        in_service &= ~(stale & horizons.by_date)
    _check_replaced(systems, in_service)
    if (late := (systems.starts > 0) & (systems.starts >= times) & (times > 0)).any():
        _check_some_start(systems, late, known)
        notes.append(
            f"This leaves out {counted(late.sum(), 'new system')} that would start after the horizon."
        )
        in_service &= ~late
    stop = origin + times
    replaced_at = np.full(size, np.inf)
    replacements = slice(size - len(systems.replaced), size)
    replaced_at[systems.replaced] = origin[systems.replaced] + systems.starts[replacements]
    retires_at = np.full(size, np.inf)
    if records.retires_at is not None:
        retires_at[:known] = records.retires_at
    last_age = _last_ages(records, clock, systems, until_age)
    if (too_old := in_service & (np.minimum(last_age, retires_at) <= start)).any():
        notes.append(f"This leaves out {counted(too_old.sum(), 'system')} already past the age of leaving.")
        in_service &= ~too_old
        if not in_service.any() and (last_age <= start)[too_old].all():
            warn(_all_too_old(clock, last_age[too_old].max()))
    notes += _of_early_ends(records, clock, (in_service & ~stale & ~retired)[:known])
    joining = in_service[known : replacements.start].sum()
    changes = [f"{counted(joining, 'new system')} will join"] if joining else []
    for age, text in ((retires_at, "retire"), (last_age, "leave at until_age")):
        earliest = age <= np.minimum(np.minimum(retires_at, last_age), replaced_at)
        if leaving := (in_service & earliest & (age < stop)).sum():
            changes.append(f"{counted(leaving, 'system')} will {text}")
    if replaced := in_service[replacements].sum():
        changes.append(f"{counted(replaced, 'system')} will be replaced")
    if changes:
        notes.append(f"Within the horizon, {' and '.join(changes)}.")
    if until_age is not None and not (last_age < stop).any():
        notes.append("No system reaches until_age within the horizon.")
    stop = np.minimum.reduce([stop, retires_at, last_age, replaced_at])
    return Service(origin, start, np.where(in_service, np.maximum(stop, start), start), in_service, notes)


def _retired(records: Records, size: int) -> Array:
    retired = np.zeros(size, bool)
    if records.retired is not None:
        retired[: len(records.retired)] = records.retired
    return retired


def _out_of_service(records: Records, chosen: Array) -> str:
    """These retired systems in words, with those that had a terminal event apart."""
    dead = 0 if records.terminal is None else (records.terminal & chosen[: len(records.terminal)]).sum()
    kinds = []
    if dead:
        kinds.append(f"{counted(dead, 'system')} that died or {'was' if dead == 1 else 'were'} scrapped")
    if others := chosen.sum() - dead:
        kinds.append(counted(others, "retired system"))
    return " and ".join(kinds)


def _of_horizons(records: Records, times: Array, retired: Array) -> list[str]:
    notes = []
    if (left_out := retired & (times == 0)).any():
        notes.append(f"This leaves out {_out_of_service(records, left_out)}.")
    if times.any() and (count := (~retired & (times == 0)).sum()):
        notes.append(f"This leaves out {counted(count, 'system')} with a horizon of 0.")
    if (kept := retired & (times > 0)).any():
        notes.append(f"It includes {_out_of_service(records, kept)}, for which a horizon was given.")
    return notes


def _ended_long_ago(records: Records, clock: Clock, size: int) -> Array:
    """Those not known to be retired that were last watched a year ago, or a quarter of the records ago."""
    stale = np.zeros(size, bool)
    fleet = records.fleet
    if clock.year is not None:
        stale[: fleet.size] = clock.ages - fleet.end > min(clock.year, (clock.ages - fleet.entry).max() / 4)
    return stale & ~_retired(records, size)


def _of_old_records(records: Records, stale: Array, left_out: bool) -> str:
    ids = list(records.ids[stale])
    last = records.date_of(records.fleet.end)[stale].max()
    which = f"{counted(len(ids), 'system')} not watched since {last:%Y-%m-%d} or earlier"
    if left_out:
        return f"This leaves out {which}: {listing(ids)}."
    finding = Finding(
        "record_ended_long_ago",
        f"This includes {which}: {listing(ids)}. A number as the horizon counts from each system's own end, "
        "so their failures fall in years gone by.",
        'To leave them out, give the horizon as a date, or as a span such as "1 year".',
        {"ids": ids},
    )
    warn(finding)
    return str(finding)


def _of_early_ends(records: Records, clock: Clock, included: Array) -> list[str]:
    """A record that ended months ago may be of a system that has left."""
    early = included & ((clock.ages - records.fleet.end) * clock.days_per_age > 31)
    if not early.any():
        return []
    ids = list(records.ids[early])
    return [
        f"This takes {counted(len(ids), 'system')} to be in service, though last watched over a month before "
        f"the records end: {listing(ids)}. If any has left, give its date in retired= of from_log."
    ]


def _all_too_old(clock: Clock, last_age: float) -> Finding:
    cause = f"Every system is already past until_age, {clock.length_text(last_age)}, so none is forecast."
    return Finding("all_too_old", cause, "It is an age since new, and a number is in the unit of age.")


def _check_replaced(systems: PlannedSystems, in_service: Array) -> None:
    if gone := list(systems.ids[systems.replaced[~in_service[systems.replaced]]]):
        cause = f"replace names systems that are not in service in this forecast: {listing(gone)}."
        raise reported(DataError, Finding("no_effect", cause, "Add their successors with new_systems=."))


def _check_some_start(systems: PlannedSystems, late: Array, known: int) -> None:
    first_replacement = len(late) - len(systems.replaced)
    for name, theirs in (
        ("new_systems", late[known:first_replacement]),
        ("replace", late[first_replacement:]),
    ):
        if theirs.size and theirs.all():
            cause = f"Every time in 'starts' of {name} lies at or past the end of the horizon."
            advice = "They are counted from the end of the records, in the unit of age."
            raise reported(DataError, Finding("no_effect", cause, advice))


def _last_ages(records: Records, clock: Clock, systems: PlannedSystems, until_age: Any) -> Array:
    """Inf for a system that `until_age` does not name. A replacement has that of its place, or its own."""
    ids = systems.ids
    name = "until_age"
    if until_age is None:
        return np.full(len(ids), np.inf)
    if doubt := doubt_of_order(records, until_age, name):
        raise reported(DataError, doubt)
    first_replacement = len(ids) - len(systems.replaced)
    if isinstance(until_age, Mapping | pd.Series):
        given = pd.Series(until_age).dropna()
        if given.dtype.kind not in "fiu":
            given = given.map(lambda age: clock.length_of(age, name))
        ages = np.full(len(ids), np.nan)
        ages[positions(ids, given.index, name)] = per_label(given.to_numpy(), given.index, name, finite=False)
        ages[first_replacement:] = np.where(
            np.isnan(ages[first_replacement:]), ages[systems.replaced], ages[first_replacement:]
        )
    else:
        ages = per_label(clock.length_of(until_age, name), ids[:first_replacement], name, finite=False)
        ages = np.append(ages, ages[systems.replaced])
        if np.isnan(ages).all():
            raise reported(ValueError, Finding("no_effect", "until_age must be an age, not NaN."))
    return np.where(np.isnan(ages), np.inf, ages)
