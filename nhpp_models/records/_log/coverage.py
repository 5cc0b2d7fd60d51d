"""Times at which systems are said to have been watched, but which the log does not seem to cover."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._util.common import Array, counted, warn
from ..._util.findings import Finding
from .spans import Spans
from .times import DAY, Timeline

Windows = tuple[Array, Array, Array]  # the system, start and stop of each stretch in service


def warn_of_unlogged_times(
    timeline: Timeline, spans: Spans, windows: Windows, owner: Array, when: Array, start_given: bool
) -> None:
    """`owner` and `when` are the system and the time of each usable row of the log."""
    if not len(when):
        return
    # A day counts once, so that bursts and work orders entered in batches cannot pass for a busy time.
    in_order = np.sort(when)
    days = in_order[np.unique(in_order // DAY, return_index=True)[1]]
    watched = _time_watched(windows, days)
    began = _sudden_start(watched)
    if began is not None:
        warn(_late_start(timeline, windows[1].min(), days[began], when))
    elif not start_given:
        _warn_of_late_log(timeline, spans, owner, when)
    _warn_of_quiet_ends(timeline, spans, windows, when, start_given and began is None)
    if len(holes := _holes(days, watched)):
        warn(_hole_in_log(timeline, days[holes], days[holes + 1]))


def _time_watched(windows: Windows, until: Array) -> Array:
    """The days that all systems together had been watched by each time."""

    def days_since(times: Array) -> Array:
        times = np.sort(times) / DAY
        passed = np.searchsorted(times, until / DAY)
        return np.asarray(passed * until / DAY - np.append(0, times.cumsum())[passed])

    return np.maximum.accumulate(days_since(windows[1]) - days_since(windows[2]))


def _sudden_start(watched: Array) -> int | None:
    """Which day with failures opens the log, if it goes from next to nothing to many faster than wear can.

    Up to one day in a hundred may come earlier, as old failures that somebody remembered.
    """
    earlier = np.arange(len(watched) // 100 + 1)
    soon_after = np.searchsorted(watched, 1.1 * watched[earlier]) - earlier
    excess = soon_after - 3 * earlier
    return int(excess.argmax()) if excess.max() >= 20 else None


def _late_start(timeline: Timeline, start: float, began: float, when: Array) -> Finding:
    limit, day = _as_days(timeline, np.array([start, began]))
    earlier = int(np.count_nonzero(when < began))
    held = f"only {counted(earlier, 'row')}" if earlier else "nothing"
    cause = (
        f"The log has {held} before {day} and then suddenly many failures, though observation starts on "
        f"{limit}. The earlier time is taken as fully logged, which makes wear-out look steeper."
    )
    advice = "Add any file that is missing, or give the day on which the log began in observed_from=."
    return Finding("late_log", cause, advice, {"began": day, "earlier": earlier})


def _holes(days: Array, watched: Array) -> Array:
    """Which days with failures are followed by a silence that neither chance nor a season explains."""
    lengths = np.diff(watched)
    position = np.arange(len(lengths))
    before = position - np.searchsorted(watched, watched[:-1] - lengths)
    after = np.searchsorted(watched, watched[1:] + lengths) - position - 2
    holes = []
    for gap in np.flatnonzero((np.minimum(before, after) >= 15) & (np.diff(days) > 20 * DAY)):
        # A fleet that rests every winter has a like silence within a year of this one.
        near = (days[1:] > days[gap] - 365 * DAY) & (days[:-1] < days[gap + 1] + 365 * DAY)
        near[gap] = False
        if days[gap + 1] - days[gap] > 360 * DAY or lengths[gap] > 4 * lengths[near].max(initial=0):
            holes.append(gap)
    return np.array(holes, dtype=np.intp)


def _hole_in_log(timeline: Timeline, last_before: Array, first_after: Array) -> Finding:
    holes = list(zip(_as_days(timeline, last_before), _as_days(timeline, first_after)))
    where = ", or ".join(f"between {start} and {stop}" for start, stop in holes)
    cause = (
        f"The log has nothing {where}, though it has many failures on either side. That time is taken as "
        "free of failures, which makes the fleet look better, and its other failures look like bursts."
    )
    advice = (
        "Add any file that is missing. If nothing was logged then, or the fleet stood idle, give that period "
        "for every system in out_of_service=."
    )
    return Finding("hole_in_log", cause, advice, {"holes": holes})


def _as_days(timeline: Timeline, times: Array) -> list[str]:
    return [str(day) for day in timeline.to_wall(times).astype("datetime64[D]")]


def _warn_of_late_log(timeline: Timeline, spans: Spans, owner: Array, when: Array) -> None:
    """A log that began long after the systems did makes their early years look free of failures."""
    first = when.min()
    failing = np.unique(owner)
    silent, last = (
        np.sort((until - spans.born)[failing]) for until in (np.fmin(first, spans.end), spans.end)
    )
    # A few failures of each system, so that one bad system cannot outweigh the others.
    some = pd.Series(when).groupby(owner).rank(method="first").to_numpy() <= 3
    ages = (when - spans.born[owner])[some]
    # Of the systems that reached a failure's age, the share that did so before the log's first entry.
    before, ever = (len(failing) - np.searchsorted(sorted_ages, ages) for sorted_ages in (silent, last))
    share = before[before < ever] / ever[before < ever]
    if np.log1p(-share).sum() < np.log(1e-6):
        day, oldest = _as_days(timeline, np.array([first, spans.born[failing].min()]))
        warn(
            f"The log has nothing before {day}, though systems were in service from {oldest}, and newer "
            "systems did fail at those ages. The earlier years are taken as free of failures, which makes "
            "wear-out look steeper. Give the day on which the log began in observed_from=. If the log does "
            "go back that far, giving that day silences this warning."
        )


def _warn_of_quiet_ends(
    timeline: Timeline, spans: Spans, windows: Windows, when: Array, start_given: bool
) -> None:
    """A study that is said to run longer than its log does gains time in which nothing could be logged."""
    if len(when) < 30:
        return
    system, start, stop = windows
    when = np.sort(when)
    usual = max(3 * np.diff(when).max(), 0.05 * np.ptp(when))

    def watched(rows: Array | slice, a: float, b: float) -> float:
        return float(np.ptp(np.clip([start[rows], stop[rows]], min(a, b), max(a, b)), axis=0).sum())

    for edge, far in ((when[-1], stop.max()), (when[0], start.min()))[: 1 + start_given]:
        quiet = abs(far - edge)
        at_end = far > edge
        # Young systems may well not have failed yet.
        rows = slice(None) if at_end else (spans.born < far - quiet)[system]
        beside = int(np.count_nonzero(np.abs(when - edge) <= quiet))
        at_risk = watched(rows, edge, far)
        at_risk_beside = watched(slice(None), edge, 2 * edge - far)
        if quiet <= usual or beside * at_risk <= 20 * at_risk_beside:
            continue
        day, limit = _as_days(timeline, np.array([edge, far]))
        side, runs, keyword = ("after", "runs to", "until") if at_end else ("before", "starts on", "from")
        warn(
            f"The log has nothing {side} {day}, though observation {runs} {limit} and an equally long "
            f"stretch next to it has {counted(beside, 'failure')}. The empty stretch is taken as free of "
            "failures, which makes the fleet look better. If the log does not cover it, give the dates that "
            f"it does cover, with observed_{keyword}=."
        )
