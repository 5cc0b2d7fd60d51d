"""From rows in any of the accepted layouts to a `Fleet`, in one pass."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._fleet import Fleet
from .._util.arrays import ROUNDING, closes_run, opens_run, order_within, search_within, snapped
from .._util.columns import Systems
from .._util.common import Array, DataError, listing
from .roles import Roles


@dataclass(frozen=True, eq=False)
class Rows:
    """The table's columns as arrays. `age` is NaN only on the row of a system that never failed."""

    systems: Systems
    roles: Roles
    age: Array
    count: Array  # booleans, or whole numbers
    entry: Array | None
    end: Array | None
    exposure: Array | None
    maintained: Array | None = None

    def check(self) -> None:
        """Refuse values that no layout allows."""
        check = self.systems.check
        label = self.roles.label
        for role, ages in (("age", self.age), ("entry", self.entry), ("end", self.end)):
            if ages is not None and (np.fmin.reduce(ages) < 0 or np.fmax.reduce(ages) == np.inf):
                self.systems.refuse(
                    (ages < 0) | np.isinf(ages),
                    f"{label(role)} has a negative or infinite age",
                    "Ages count up from 0, when the system entered service: correct or remove those rows.",
                    "negative_age",
                )
        if self.count.dtype != bool:
            check(
                ~((self.count >= 0) & (self.count == np.floor(self.count)) & np.isfinite(self.count)),
                f"{label('counts')} has a count that is negative or not a whole number",
                "Give the number of failures on each row.",
                "invalid_count",
            )
        if self.exposure is not None:
            check(
                ~((self.exposure > 0) & np.isfinite(self.exposure)),
                f"{label('exposure')} has an exposure that is not positive and finite",
                "It multiplies the intensity (it is not a logarithm): correct it or remove those systems.",
                "invalid_exposure",
            )
        if (at_zero := self.age == 0).any():
            check(
                at_zero & (self.count > 0),
                f"{label('age')} has a failure at age 0",
                "A system must run before it fails: give the true age, such as half the unit of recording.",
                "failure_at_age_zero",
            )
        if self.entry is not None and (self.age < self.entry).any():
            check(
                self.age < self.entry * (1 - ROUNDING),
                f"{label('age')} has an age below the start of observation in {label('entry')}",
                "A row must not stop before it starts: correct the ages or remove those rows.",
                "age_before_entry",
            )

    def idle(self) -> Array:
        """The systems with no time at risk and no failure."""
        stop = self.age if self.end is None else self.end
        active = stop > (0 if self.entry is None else self.entry)
        if active.all():
            return np.empty(0, dtype=int)
        active |= self.count > 0
        return np.flatnonzero(np.bincount(self.systems.code[active], minlength=len(self.systems.ids)) == 0)


@dataclass(frozen=True, eq=False)
class Reading:
    fleet: Fleet
    window_row: Array  # a row of the table that has each window's covariates
    start_stop: bool
    open_ended: Array  # by system: its last row is a failure, and no end was stated
    repeated_ends: Array  # by system: it has several end rows


def to_fleet(rows: Rows, covariates: Mapping[str, Array], frame: pd.DataFrame) -> Reading:
    """Reduce checked rows to windows and failures. The fleet's design is left for the caller to fill in."""
    if rows.end is not None:
        rows = replace(rows, age=snapped(rows.age, rows.end))
    code = rows.systems.code
    opens = opens_run(code)
    together = int(opens.sum()) == len(rows.systems.ids)
    sample = np.empty(len(rows.systems.ids), dtype=np.intp)
    position = np.flatnonzero(opens) if together else np.arange(len(code))
    sample[code[position]] = position

    def changes(values: Array) -> Array:
        if together:
            return opens_run(values) & ~opens
        return values != values[sample][code]

    start_stop = rows.entry is not None and bool(changes(rows.entry).any())
    if start_stop and rows.end is not None:
        raise DataError(
            f"{rows.roles.label('entry').capitalize()} changes within systems, so these are start/stop "
            "rows, and they carry their own ends. Leave out end=, and close each system with a row of "
            "status 0."
        )
    traits = {(f"covariate {name!r}", name): values for name, values in covariates.items()}
    if rows.exposure is not None:
        traits[rows.roles.label("exposure"), rows.roles.columns.get("exposure", "")] = rows.exposure
    if not start_stop:
        for (label, name), values in traits.items():
            if (changed := changes(values)).any():
                its_rows = np.flatnonzero(code == code[changed.argmax()])
                seen = pd.unique(frame[name].iloc[its_rows] if name in frame else values[its_rows])
                rows.systems.refuse(
                    changed,
                    f"{label} changes within a system ({listing(seen, 3)})",
                    "To say when it changed, give start/stop rows, with the start of each row in entry=.",
                    "changes_within_system",
                )
        if rows.end is not None:
            mend = "Give each system one end of observation."
            rows.systems.check(
                changes(rows.end),
                f"{rows.roles.label('end')} changes within a system",
                mend,
                "changes_within_system",
            )
    if rows.roles.interval:
        return _from_intervals(rows, start_stop)
    reading = _from_start_stop(rows, traits.values()) if start_stop else _from_event_log(rows, sample)
    if rows.maintained is None:
        return reading
    # Maintenance at age 0 has no age to take off.
    fleet = reading.fleet
    done = rows.maintained & (rows.age > 0)
    window = search_within(fleet.system, fleet.stop, code[done], rows.age[done])
    return replace(reading, fleet=replace(fleet, maintenance_window=window, maintenance_age=rows.age[done]))


def _from_event_log(rows: Rows, sample: Array) -> Reading:
    code = rows.systems.code
    size = len(sample)
    label = rows.roles.label
    failed = rows.count if rows.count.dtype == bool else rows.count > 0
    owner = code[failed]
    age = rows.age[failed]
    last_failure = np.full(size, -np.inf)
    np.maximum.at(last_failure, owner, age)
    end_rows = np.flatnonzero(~failed)
    end_rows = end_rows[~np.isnan(rows.age[end_rows])]
    stop = last_failure.copy()
    np.maximum.at(stop, code[end_rows], rows.age[end_rows])
    if rows.end is not None:
        if (late := stop > rows.end[sample]).any():
            rows.systems.refuse(
                sample[late],
                f"{label('age')} has an age past the end of observation in {label('end')}",
                "Correct the end, or remove the later rows.",
                "age_past_end",
            )
        stop = rows.end[sample]
    if rows.maintained is not None:
        end_rows = end_rows[~rows.maintained[end_rows]]
    if (early := rows.age[end_rows] < stop[code[end_rows]] * (1 - ROUNDING)).any():
        rows.systems.refuse(
            end_rows[early],
            f"{label('age')} has an end row (no failure) before the system's last row or end",
            "Keep one end row a system, at its last age. For gaps, give start/stop rows with entry=. "
            "If such rows are maintenance, name the column that marks them with maintenance=.",
            "early_end_row",
        )
    ends = np.bincount(code[end_rows], minlength=size)
    declared = (ends > 0) | (rows.end is not None)
    start = np.zeros(size) if rows.entry is None else rows.entry[sample]
    age = np.maximum(age, start[owner])  # `check` lets rounding put a failure before entry
    weight = None if rows.count.dtype == bool else rows.count[failed]
    reading = _finish(rows, sample, start, stop, (owner, age, weight), last_failure, declared, False)
    return replace(reading, repeated_ends=ends > 1)


def _from_start_stop(rows: Rows, traits: Iterable[Array]) -> Reading:
    assert rows.entry is not None
    size = len(rows.systems.ids)
    # Rows that are already in order are a slice, and so are never copied.
    order = order_within(rows.systems.code, rows.age, rows.entry)
    row = np.arange(len(rows.age))[order]
    quiet = rows.count[order] == 0
    # A row of no length and no failure adds nothing, but it does declare an end.
    declared = quiet[closes_run(rows.systems.code[order])]
    if (empty := quiet & (rows.age[order] <= rows.entry[order])).any():
        order = row = row[~empty]
    code, start, stop, count = (a[order] for a in (rows.systems.code, rows.entry, rows.age, rows.count))
    opens = opens_run(code)
    start = _joined(rows, row, opens, start, stop)
    opens[1:] |= start[1:] > stop[:-1]
    for values in traits:
        opens |= opens_run(values[order])
    window = np.cumsum(opens) - 1
    failed = count > 0
    last_failure = np.full(size, -np.inf)
    np.maximum.at(last_failure, code[failed], stop[failed])
    events = (window[failed], stop[failed], None if count.dtype == bool else count[failed])
    closes = np.roll(opens, -1)
    return _finish(rows, row[opens], start[opens], stop[closes], events, last_failure, declared, True)


def _from_intervals(rows: Rows, start_stop: bool) -> Reading:
    entry = np.zeros(len(rows.age)) if rows.entry is None else rows.entry
    row = np.arange(len(rows.age))[order_within(rows.systems.code, rows.age, entry)]
    code = rows.systems.code[row]
    start = entry[row]
    stop = rows.age[row]
    count = rows.count[row]
    opens = opens_run(code)
    start = _joined(rows, row, opens, start, stop) if start_stop else np.where(opens, start, np.roll(stop, 1))
    keep = stop > start
    # Of two inspections at one age, either could be the one that covers the interval.
    twin = ~opens & ~keep & (not start_stop)
    if (bad := (~keep & (count > 0)) | (twin & (np.roll(count, 1) > 0))).any():
        rows.systems.refuse(
            row[bad],
            f"{rows.roles.label('age')} has failures on an inspection that repeats an age or lies at entry",
            "Merge rows of one age into one, and start observation before the first inspection.",
            "repeated_inspection",
        )
    row = row[keep]
    fleet = Fleet(
        system=code[keep],
        start=start[keep],
        stop=stop[keep],
        x=np.empty((len(row), 0)),
        exposure=np.ones(len(row)) if rows.exposure is None else rows.exposure[row],
        count=count[keep].astype(float),
        event_window=np.empty(0, dtype=np.intp),
        event_age=np.empty(0),
        event_count=None,
        stopped=np.zeros(len(rows.systems.ids), dtype=bool),
        interval=True,
    )
    none = np.zeros(fleet.size, dtype=bool)
    return Reading(fleet, row, start_stop, none, none)


def _joined(rows: Rows, row: Array, opens: Array, start: Array, stop: Array) -> Array:
    """The starts, with any that miss the previous stop only by rounding set on it. Overlaps are refused."""
    apart = np.flatnonzero(~opens[1:] & (start[1:] != stop[:-1])) + 1
    before = stop[apart - 1]
    # A start that was computed as stop - gap carries the rounding of that stop.
    close = np.abs(start[apart] - before) <= ROUNDING * np.minimum(stop[apart], 1e3 * before)
    if (overlaps := apart[~close & (start[apart] < before)]).size:
        rows.systems.refuse(
            row[overlaps],
            f"the windows from {rows.roles.label('entry')} to {rows.roles.label('age')} overlap (one row "
            f"stops at {stop[overlaps[0] - 1]:.13g} and the next starts at {start[overlaps[0]]:.13g})",
            "Start each row where the one before it stops, or later. A second failure at one age is a "
            "row that starts and stops at that age.",
            "overlap",
        )
    if close.any():
        start = start.copy()
        start[apart[close]] = before[close]
    return start


def _finish(
    rows: Rows,
    window_row: Array,
    start: Array,
    stop: Array,
    events: tuple[Array, Array, Array | None],
    last_failure: Array,
    declared: Array,
    start_stop: bool,
) -> Reading:
    """Settle how each record ended. `declared` marks systems whose end of observation was stated."""
    if (empty := stop <= start).any():
        rows.systems.refuse(
            window_row[empty],
            f"{rows.roles.label('age')} has a failure with no time at risk around it",
            "Give that row the window in which the failure happened, and that window's covariates.",
            "no_time_at_risk",
        )
    system = rows.systems.code[window_row]
    ends_on_failure = last_failure == stop[closes_run(system)]
    open_ended = ends_on_failure & ~declared
    truncation = rows.roles.truncation
    by_failure = truncation == "failure" or (truncation == "auto" and not declared.any())
    fleet = Fleet(
        system=system,
        start=start,
        stop=stop,
        x=np.empty((len(system), 0)),
        exposure=np.ones(len(system)) if rows.exposure is None else rows.exposure[window_row],
        count=np.bincount(events[0], events[2], minlength=len(system)).astype(float),
        event_window=events[0],
        event_age=events[1],
        event_count=events[2],
        stopped=ends_on_failure & by_failure,
    )
    return Reading(fleet, window_row, start_stop, open_ended, np.zeros(fleet.size, dtype=bool))
