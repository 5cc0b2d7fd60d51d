"""Dates on which the whole fleet has no failure, as when a file is missing or the log ends early."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._input.model_records import Records
from ..._util.common import Array, counted
from ..._util.display import rounded
from ..._util.findings import Finding
from .rescaled_time import Intensity, RescaledTime

_LEAST_DAYS = 7
# Far more than chance needs, because a fleet's rate swings.
_LEAST_MISSING = 30
_NEARBY = 4  # the rate beside a hole is taken from so many of its lengths


class _Hole(NamedTuple):
    first: np.datetime64
    last: np.datetime64
    missing: float
    at_end: bool


def hole_in_log(records: Records, intensity: Intensity, dispersion: float) -> Finding | None:
    """Runs of days without a failure that neither the days beside it nor the model explain."""
    fleet = records.fleet
    least = _LEAST_MISSING * dispersion
    if records.born is None or records.days_per_age is None or fleet.interval or fleet.failures.sum() < least:
        return None
    first_date = records.born.min().astype("datetime64[D]")
    born = (records.born - first_date) / np.timedelta64(1, "D")
    # The second that is added keeps a midnight from being rounded into the day before.
    day = (born[fleet.event_system] + fleet.event_age * records.days_per_age + 1 / 86400).astype(int)
    end = int(np.ceil((born + fleet.end * records.days_per_age).max() - 1 / 86400))
    daily = np.bincount(day, fleet.event_count, minlength=end)
    holes = []
    for start, stop in _long_runs(daily):
        nearby = _rate_beside(daily[day.min() :], start - day.min(), stop - day.min()) * (stop - start)
        if nearby < least:
            continue
        ages = (np.array([[start], [stop]]) - born) / records.days_per_age
        if (missing := min(nearby, _expected_between(intensity, ages))) >= least:
            first, last = first_date + np.array([start, stop - 1], "timedelta64[D]")
            holes.append(_Hole(first, last, missing, at_end=stop == len(daily)))
    return _finding(holes) if holes else None


def _long_runs(daily: Array) -> list[tuple[int, int]]:
    """The empty runs that stand out from all others, the latest first. An off season comes every year."""
    busy = np.flatnonzero(daily)
    start = busy + 1
    stop = np.append(busy[1:], len(daily))
    length = stop - start
    if len(length) < 3:
        return []
    usual = np.partition(length, -3)[-3]
    runs = np.flatnonzero((length >= _LEAST_DAYS) & (length > 2 * usual))[::-1]
    if len(runs) == 2 and abs(start[runs[0]] - start[runs[1]] - 365) < 31:
        return []
    return [(int(start[run]), int(stop[run])) for run in runs]


def _rate_beside(daily: Array, start: int, stop: int) -> float:
    """The lower of the daily rates before and after."""
    reach = _NEARBY * (stop - start)
    sides = daily[max(start - reach, 0) : start], daily[stop : stop + reach]
    return min(float(side.mean()) for side in sides if side.size)


def _expected_between(intensity: Intensity, ages: Array) -> float:
    """The fleet's failures that would lie between two ages of each system, given each one's number."""
    fleet = intensity.fleet
    systems = np.flatnonzero(fleet.failures)
    time = RescaledTime(intensity, fleet.failures > 0)
    start, stop = (time.at(systems, age) for age in np.clip(ages, fleet.entry, fleet.end)[:, systems])
    whole = time.end(systems) - time.entry(systems)
    return float(np.nansum(fleet.failures[systems] * (stop - start) / whole))


def _finding(holes: list[_Hole]) -> Finding:
    first, last, missing, at_end = holes[0]
    earlier = "".join(f" Nor has any from {hole.first} to {hole.last}." for hole in holes[1:])
    days = counted(int((last - first).astype(int)) + 1, "day")
    cause = (
        f"No system has a failure in the {'last ' * at_end}{days} from {first} to {last}, where "
        f"{rounded(missing, 2)} or more would be usual.{earlier} That time counts as free of failures, "
        "which misleads a forecast."
    )
    if at_end:
        advice = "If the log ends sooner, give its last day in observed_until= of records.from_log."
    else:
        advice = (
            "If a part of the log is missing, add it. If it is lost or the fleet stood still, give those "
            "days for every system in out_of_service= of records.from_log."
        )
    return Finding("hole_in_log", cause, advice, {"from": str(first), "until": str(last)})
