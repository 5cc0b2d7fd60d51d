"""When each system of a register was new, came under observation, and left it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._util.common import Array, counted, warn
from .tables import Source
from .times import DAY, FAR_FUTURE, FAR_PAST, Timeline, Times

_AS_REAL = "It was taken as a real date. If it is not, give the true one, or leave those systems out."


@dataclass(frozen=True, eq=False)
class Spans:
    born: Array
    entry: Array
    end: Array
    retired: Array  # whether it had left service for good by the end
    retires: Array  # the time of a retirement that comes after the end, or inf


def read_spans(register: Source, timeline: Timeline, failed: Times, owner: Array, unit: float) -> Spans:
    """`failed` and `owner` cover the log's rows; `owner` is -1 where the system is unknown."""
    roles = {*register.dates, *register.numbers}
    if "in_service" in roles:
        born = timeline.of(register, "in_service", may_be_blank="in_service_year" in roles)
        timeline.warn_of_placeholders(register, "in_service", register.good, _AS_REAL)
    elif "age" in roles:
        born = Times.exact(
            timeline.of(register, "age_on").at - np.round(timeline.of(register, "age").at * unit)
        )
        register.mark(
            born.at < FAR_PAST,
            "its age would put its installation before 1700",
            advice="Check that the ages are in the unit that unit= names.",
        )
        timeline.warn_of_placeholders(register, "age_on", register.good, _AS_REAL)
    else:
        born = Times.exact(np.full(len(register.frame), np.nan if "in_service_year" in roles else 0.0))

    # A retired system's meter has no present reading.
    metered = "observed_until" in register.numbers
    end = _last_moment(timeline.of(register, "observed_until", may_be_blank=metered), failed, owner)
    gone = np.full(len(end), np.nan)
    if "retired" in roles:
        gone = _retirement(register, timeline, born, failed, owner)
    register.mark(
        np.isnan(np.fmin(end, gone)), f"no last reading in {register.column_name('observed_until')!r}"
    )
    timeline.warn_of_placeholders(
        register,
        "observed_until",
        ~(gone < end),
        "It was taken as the end of observation. Give the last day that the log covers.",
    )
    retires = np.where((gone > end) & (gone < FAR_FUTURE), gone, np.inf)
    retired = ~np.isnan(gone) & ~(gone > end)
    end = np.fmin(end, gone)

    at = born.at
    if "in_service_year" in roles:
        first = end.copy()
        np.fmin.at(first, owner[owner >= 0], failed.at[owner >= 0])
        at = np.where(np.isnan(at), _within_year(register, timeline, np.isnan(at), first, gone), at)
    entry = at
    if "observed_from" in roles:
        entry = np.fmax(at, timeline.of(register, "observed_from").at)
        if register.column_name("observed_from"):
            timeline.warn_of_placeholders(register, "observed_from", register.good, _AS_REAL)
    return Spans(at, entry, end, retired, retires)


def _last_moment(times: Times, failed: Times, owner: Array) -> Array:
    """In a log with times of day, a last day that has none runs to its end."""
    if not failed.clocked.any():
        return times.at
    midnight = times.written & ~times.clocked
    if midnight.any() and not times.clocked.any():
        # Databases write 00:00:00 after plain dates. A failure later on such a day gives them away.
        system = owner[owner >= 0]
        later = (failed.at[owner >= 0] > times.at[system]) & (failed.at[owner >= 0] < times.next_day[system])
        if (later & midnight[system]).any():
            return times.next_day
    return np.where(times.clocked | midnight, times.at, times.next_day)


def _retirement(register: Source, timeline: Timeline, born: Times, failed: Times, owner: Array) -> Array:
    times = timeline.of(register, "retired", may_be_blank=True)
    running = timeline.placeholders(times) & (times.date < FAR_FUTURE) & ~(times.day > born.at)
    timeline.warn_of_placeholders(
        register, "retired", running, "Those systems were taken as still in service."
    )
    timeline.warn_of_placeholders(
        register,
        "retired",
        ~running & (times.date < FAR_FUTURE),
        "It was taken as a real date. If those systems are still in service, make it blank.",
    )
    times = replace(times, at=np.where(running, np.nan, times.at))
    register.mark(times.at < born.day, "retired before it entered service")
    return np.where(running, np.nan, _last_moment(times, failed, owner))


def _within_year(register: Source, timeline: Timeline, needed: Array, first: Array, gone: Array) -> Array:
    """1 July of each year, or earlier if the system is known to have run by then."""
    year = timeline.times[register.name, "in_service_year"].at
    name = register.column_name("in_service_year")
    good = (year >= 1700) & (year < 2099) & (year % 1 == 0)
    cells = pd.Series(year) if name is None else register.frame[name]
    register.mark(needed & ~good, f"no year of four digits in {name or 'in_service_year='!r}", cells)
    years = (np.where(good, year, 1970) - 1970).astype(np.int64).astype("datetime64[Y]")
    january, july = (timeline.from_wall(years + np.timedelta64(months, "M")) for months in (0, 6))
    register.mark(needed & (gone < january), "retired before it entered service")
    if (odd := needed & register.good & np.isin(year, (1899, 1900))).any():
        warn(
            f"{register.label('in_service_year')} has the year {year[odd][0]:.0f}, a placeholder that "
            f"programs write where they have no date, on {counted(odd.sum(), 'row')}: {register.cite(odd)}. "
            f"{_AS_REAL}"
        )
    early = needed & register.good & (first >= january) & (first <= july)
    if early.any():
        warn(
            f"{counted(early.sum(), 'system')} failed or left observation by 1 July of the year of "
            "installation, which is the day usually assumed for it. Entry into service was put halfway "
            f"between 1 January and the failure or departure: {register.cite(early)}."
        )
    return np.where(early, january + (first - january) // (2 * DAY) * DAY, np.where(good, july, np.nan))


def failure_times(log: Source, owner: Array, failed: Times, spans: Spans) -> tuple[Array, Array]:
    """The time of each failure, and which of them were put half a day in."""
    born = spans.born[owner]
    entry = spans.entry[owner]
    # A date with no time of day stands for the whole day.
    covers_entry = ~failed.clocked & (failed.at <= entry) & (entry < failed.next_day)
    when = np.where(covers_entry, entry, failed.at)
    halfway = log.good & ~failed.clocked & (when == born) & (spans.end[owner] >= when)
    log.mark(~halfway & (when == born), "the failure is at the very moment of installation")
    return when + halfway * DAY / 2, halfway
