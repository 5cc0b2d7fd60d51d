"""Time that counts as watched, though no failure could have been recorded in it."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._fleet import Fleet
from ..._input.model_records import Records
from ..._util.common import Array, listing
from ..._util.display import count_text, rounded, share_text
from ..._util.findings import Finding
from ..._util.units import age_text, unit_of
from .rescaled_time import Intensity, RescaledTime

_LOG_CHANCE = np.log(1e-3)


def _failure_ages(fleet: Fleet) -> tuple[Array, Array]:
    """Systems and ages. A count between inspections is put as late as it can be."""
    if not fleet.interval:
        return fleet.event_system, fleet.event_age
    failed = fleet.count > 0
    return fleet.system[failed], fleet.stop[failed]


def silent_systems(records: Records, intensity: Intensity, dispersion: float) -> Finding | None:
    """Systems that failed often and then, for far longer than ever before, not at all."""
    fleet = records.fleet
    systems = np.flatnonzero(fleet.failures >= 5)
    if not systems.size:
        return None
    owner, age = _failure_ages(fleet)
    latest = np.zeros(fleet.size)
    np.maximum.at(latest, owner, age)
    # If they lie evenly, the chance that all n failures come in the first share s of the time is s^n.
    # That must be small both in real time, which is quick to see, and in rescaled time.
    least = (_LOG_CHANCE - np.log(len(systems))) * dispersion
    entry = fleet.entry[systems]
    active = (latest[systems] - entry) / (fleet.end[systems] - entry)
    systems = systems[fleet.failures[systems] * np.log(active) < least]
    if not systems.size:
        return None
    chosen = np.zeros(fleet.size, dtype=bool)
    chosen[systems] = True
    time = RescaledTime(intensity, chosen)
    last = time.at(systems, latest[systems])
    silence = time.end(systems) - last
    active = 1 - silence / (time.end(systems) - time.entry(systems))
    silent = (fleet.failures[systems] * np.log(active) < least) & (active < 0.99)
    if not silent.any():
        return None
    # A system that has had such spells before, as in its off season, may well be in one now.
    rows = np.flatnonzero(chosen[owner])
    rows = rows[np.lexsort((age[rows], owner[rows]))]
    place = time.at(owner[rows], age[rows])
    gaps = np.where(np.diff(owner[rows]) == 0, np.diff(place), 0)
    longest = np.zeros(fleet.size)
    np.maximum.at(longest, owner[rows[1:]], gaps)
    silent &= silence > 3 * longest[systems]
    # If the whole fleet has failed less of late, that explains much of a silence, but never all.
    quiet = np.maximum(_share_of_others(records, systems, latest[systems]), (1 - active) / 10)
    silent &= ~(fleet.failures[systems] * np.log1p(-quiet) >= least)
    if not silent.any():
        return None
    missing = (fleet.failures[systems] * (1 / active - 1))[silent]
    return _silent(records, systems[silent][np.argsort(-missing)], latest, float(missing.max()))


def _share_of_others(records: Records, systems: Array, since: Array) -> Array:
    """Of the other systems' failures while each of these was watched, the share after its age `since`.

    Records that do not know their dates are taken to end together. It is NaN where the failures are few.
    """
    fleet = records.fleet
    origin = -fleet.end if records.born is None else -records.age_on(records.born.min())
    owner, age = _failure_ages(fleet)
    moments = np.sort(origin[owner] + age)
    ages = np.array([fleet.entry[systems], since, fleet.end[systems]])
    by_entry, by_then, by_end = np.searchsorted(moments, origin[systems] + ages, side="right")
    others = by_end - by_entry - np.bincount(owner, minlength=fleet.size)[systems]
    return np.where(others >= 20, (by_end - by_then) / others, np.nan)


def _silent(records: Records, systems: Array, latest: Array, missing: float) -> Finding:
    worst = systems[0]
    if records.born is None:
        since = f"age {age_text(latest[worst], unit_of(records.roles.age, records.unit))}"
    else:
        since = str(records.date_of(latest)[worst].date())
    cause = (
        f"System {listing(records.ids[systems[:1]])} had {count_text(records.fleet.failures[worst])} "
        f"failures and then none after {since}, though at its own rate it would have had about "
        f"{rounded(missing, 2)} more. "
    )
    if len(systems) > 1:
        cause += f"Other systems fell silent too: {listing(records.ids[systems[1:]])}. "
    cause += "That time counts as free of failures, which makes a false trend and a wrong forecast."
    advice = (
        "If a system was sold, laid up or no longer logged, end its record then: in records.from_log, give "
        "the date in retired=. If it was cured, mark the change with a covariate."
    )
    subjects = {"systems": records.ids[systems].tolist(), "last_failures": latest[systems].tolist()}
    return Finding("silent_system", cause, advice, subjects)


def failures_stop(records: Records, intensity: Intensity, dispersion: float) -> Finding | None:
    """Several systems are watched far beyond an age after which next to no failure is recorded."""
    fleet = records.fleet
    age = _failure_ages(fleet)[1]
    limits = [float(age.max())]
    if len(age) >= 200 and not fleet.interval:
        # A few failures may be recorded all the same, as claims are out of goodwill.
        sample = age[:: len(age) // 2000 + 1]
        rank = int(0.99 * len(sample))
        limits.append(float(np.partition(sample, rank)[rank]))
    total = fleet.failures.sum()
    end = fleet.end
    for recorded, strays in zip(limits, (0.0, 0.01 * total)):
        limit = recorded + _rounding_step(age, recorded)
        chosen = (end > limit) & (fleet.failures > 0)
        systems = np.flatnonzero(chosen)
        if len(systems) < 3:
            continue
        # As for a silent system, the time beyond must be long both as it is and when it is rescaled.
        least = max(0.05 * total, 10 * strays)
        beyond = (end[systems] - limit) / (end[systems] - fleet.entry[systems])
        if fleet.failures[systems] @ np.minimum(beyond, 1) < max(least, 7):
            continue
        time = RescaledTime(intensity, chosen)
        beyond = time.end(systems) - time.at(systems, np.full(len(systems), limit))
        expected = fleet.failures[systems] @ (beyond / (time.end(systems) - time.entry(systems)))
        chance = special.gammaincc(strays / dispersion + 1, expected / dispersion)
        if expected >= least and np.log(chance) < _LOG_CHANCE:
            return _stopped(records, recorded, strays > 0)
    return None


def _rounding_step(ages: Array, age: float) -> float:
    """Several failures at one age show rounding, so they may have come as late as the next step."""
    if np.count_nonzero(ages == age) < 3:
        return 0.0
    return age - ages.max(where=ages < age, initial=0.0)


def _stopped(records: Records, limit: float, strays: bool) -> Finding:
    fleet = records.fleet
    watched = fleet.stop - fleet.start
    share = np.clip(fleet.stop - limit, 0, watched).sum() / watched.sum()
    age = age_text(limit, unit_of(records.roles.age, records.unit))
    cause = (
        f"{'Next to no' if strays else 'No'} failure is recorded after age {age}, though "
        f"{share_text(share)} of the time watched lies beyond it. That time counts as free of failures, "
        "which makes the rate seem to fall with age."
    )
    advice = (
        "If failures were logged only up to that age, as under a warranty, end each record there: in "
        "records.from_log, give each system's date in retired=. If they did die out, try another baseline."
    )
    return Finding("failures_stop", cause, advice, {"age": limit})
