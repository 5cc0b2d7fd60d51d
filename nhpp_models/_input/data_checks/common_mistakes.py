"""Signs that records which can be read are not what the user meant. Each gives a finding, or None."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._fleet import Fleet
from ..._util.arrays import closes_run
from ..._util.common import Array, listing
from ..._util.display import precise_share_text
from ..._util.findings import Finding
from ..layouts import Rows
from ..model_records import Records
from ..roles import take_subset
from .sample import Sample, numbers_in
from .unnamed_columns import late_entry_evidence, quoted, times

BY_PERIOD = "If the counts are of failures since each system's previous row, pass interval=True."
LOST_FAILURES = Finding(
    "lost_failures",
    "Rows that end in a failure seem to have been filtered out, and the time at risk on them went too, so "
    "the failure rate is overstated.",
    "To study one kind of failure, keep every row and let the status say which count, as in "
    'status=data["mode"] == "seal".',
)


def missing_ends(rows: Rows, fleet: Fleet, open_ended: Array) -> Finding | None:
    """`open_ended` marks the systems whose last row is a failure, with no end of observation stated."""
    if rows.roles.truncation != "auto" or not open_ended.any():
        return None
    failing = int((fleet.failures > 0).sum())
    if open_ended.sum() == failing:
        which = "every system that failed ends"
    else:
        # A failure on the last day of a study is no sign.
        count = int((~np.isin(fleet.end[open_ended], fleet.end[~open_ended])).sum())
        if count < 3 or count <= failing / 2:
            return None
        which = f"{open_ended.sum():,} of the {failing:,} systems that failed end"
    treated = "stopped by its last failure" if fleet.stopped.all() else "watched only until its last row"
    finding = Finding(
        "missing_ends",
        f"The ends of observation seem to be missing: {which} on a failure, and each is taken as {treated}.",
        "If they ran on, the failure rate is overstated: add a row of status 0 at each end, or give end=. "
        'If observation did stop there, say truncation="failure".',
        {"count": int(open_ended.sum())},
    )
    return finding.followed_by(BY_PERIOD) if rows.roles.has("counts") else finding


def unused_truncation(rows: Rows, fleet: Fleet) -> Finding | None:
    if rows.roles.truncation != "failure" or fleet.stopped.any():
        return None
    stated = "end=" if rows.roles.has("end") else "the rows of status 0"
    return Finding(
        "unused_truncation",
        'truncation="failure" has no effect, because no record ends on a failure. Each is taken as watched '
        "until its stated end.",
        f"If observation stopped at the last failure, leave out {stated}. If not, leave out truncation=.",
    )


def empty_beginning(rows: Rows, fleet: Fleet) -> Finding | None:
    """Calendar years or dates taken for ages, or a late entry that nothing in the table states."""
    ages = fleet.stop if fleet.interval else fleet.event_age
    if rows.roles.has("entry") or len(ages) < 3 or (first := ages.min()) < 0.5 * (last := fleet.stop.max()):
        return None
    if not (1700 < first < last < 2200 and first > 0.85 * last):
        if fleet.interval:
            return None
        logs = np.log(fleet.end[fleet.event_system] / ages)
        # The chance of failures so late, even under wear-out as steep as a shape of 8.
        if not logs.any() or special.gammainc(np.count_nonzero(logs), 8 * logs.sum()) > 1e-3:
            return None
    return Finding(
        "empty_beginning",
        f"Nothing happens in the first {precise_share_text(first / last)} of the time watched: "
        f"{rows.roles.label('age')} begins at {first:g}, and ages count from 0.",
        "If those are calendar years or dates, subtract the one at which each system was new. If observation "
        "began late, say when with entry=. If the systems did run that long without a failure, pass entry=0.",
        {"age": float(first)},
    )


def other_unit(frame: pd.DataFrame, rows: Rows, sources: tuple[str, ...]) -> Finding | None:
    """The ages were rescaled, and `entry` or `end` was not. `sources` are the columns of a computed age."""
    roles = rows.roles
    age = rows.age
    if rows.entry is not None and "entry" in roles.columns:
        scale = Sample.of(rows.systems.code, age).chain(rows.entry).scale
        if scale not in (None, 1):
            name = roles.columns["entry"]
            return Finding(
                "other_unit",
                f"Column {name!r} seems to be in another unit than {roles.label('age')}.",
                f"Pass entry=data[{quoted(name)}]{times(scale)}.",
                {"keywords": ["entry"]},
            )
    raw = numbers_in(frame[sources[0]]) if len(sources) == 1 else None
    if raw is None or np.isnan(raw).all() or np.allclose(raw, age, rtol=0.2, equal_nan=True):
        return None
    stale = []
    if rows.end is not None and not (raw > rows.end).any() and np.nanmax(raw / rows.end) > 0.5:
        # The end fits the column closely, and the computed age loosely or not at all.
        nearest = np.nanmax(age / rows.end)
        stale += ["end"] if nearest > 1 or nearest < 0.6 * np.nanmax(raw / rows.end) else []
    if rows.entry is not None and rows.entry.any() and not (raw < rows.entry).any():
        sample = Sample.of(rows.systems.code, raw)
        failed = rows.count[sample.row] > 0
        entry = rows.entry[sample.row]
        evidence = [
            late_entry_evidence(entry, ages, replace(sample, age=ages).end, failed)
            for ages in (sample.age, np.maximum(age[sample.row], entry))
        ]
        if stale or (age < rows.entry).any() or evidence[0] > evidence[1] + 1:
            stale.insert(0, "entry")
    if not stale:
        return None
    return Finding(
        "other_unit",
        f"The formula turns {sources[0]!r} into {roles.age}, but the unit of {'= and '.join(stale)}= seems "
        f"to be that of {sources[0]!r} still.",
        "Convert all ages in the same way.",
        {"keywords": stale},
    )


def empty_ending(rows: Rows, fleet: Fleet) -> Finding | None:
    if rows.end is None or len(fleet.event_age) < 4 or fleet.event_age.max() > 0.1 * fleet.end.max():
        return None
    owner = fleet.event_system
    reach = ((fleet.event_age - fleet.entry[owner]) / (fleet.end - fleet.entry)[owner]).max()
    # The chance of failures so early, even under improvement as fast as a shape of 0.3.
    if reach > 0.1 or reach ** (0.3 * len(owner)) > 1e-3 or (rows.count == 0)[rows.age == rows.end].any():
        return None
    return Finding(
        "empty_ending",
        f"Every failure lies in the first {precise_share_text(reach)} of the time watched.",
        f"Check that {rows.roles.label('end')} is an age in the unit of {rows.roles.label('age')}. If it is, "
        "state the ends as rows of status 0.",
    )


def lost_failures(frame: pd.DataFrame, rows: Rows, fleet: Fleet, remembered: bool) -> Finding | None:
    """Start/stop rows were filtered by something that describes their failures."""
    if rows.entry is None or fleet.interval or fleet.one_window_each:
        return None
    sample = Sample.of(rows.systems.code, rows.age)
    failed = rows.count > 0
    # A filter on a covariate that changes at failures leaves records that end on one.
    closed = np.bincount(sample.code, ~failed[sample.row] & (sample.age == sample.end))[sample.code].all()
    if (closed or remembered) and sample.chain(rows.entry).lost_failures(failed, frame.index, remembered):
        return LOST_FAILURES
    return None


def cut_by_subset(whole: pd.DataFrame, subset: Any, records: Records) -> bool:
    """Whether subset= took only failures from the systems that it kept, and not by their age."""
    columns = records.roles.columns
    marker = columns.get("status", columns.get("counts"))
    if marker is None or "entry" not in columns or records.fleet.interval:
        return False
    kept = np.zeros(len(whole), dtype=bool)
    kept[take_subset(whole[[]].assign(row=np.arange(len(whole))), subset)["row"].to_numpy()] = True
    gone = whole.loc[~kept]
    if "groups" in columns:
        gone = gone.loc[gone[columns["groups"]].isin(records.ids)]
    start, stop = numbers_in(gone[columns["entry"]]), numbers_in(gone[records.roles.age])
    if not len(gone) or start is None or stop is None or not (gone[marker].fillna(0) != 0).all():
        return False
    by_age = start.max() < records.fleet.start.min() or stop.max() < records.frame[records.roles.age].min()
    # In an event log with one entry a system, the rows carry no time at risk of their own.
    carry_time = records.start_stop or not np.isin(start, records.fleet.start).all()
    return bool(carry_time and not by_age and (stop > start).any())


def outcome_as_covariate(
    frame: pd.DataFrame, rows: Rows, fleet: Fleet, variables: tuple[str, ...], sources: tuple[str, ...]
) -> Finding | None:
    """A covariate that is known only once the row has ended."""
    roles = rows.roles
    if marks := [
        name for name in variables if name in (roles.columns.get("status"), roles.columns.get("counts"))
    ]:
        cause = f"Column {listing(marks)} marks the failures, so it cannot explain them."
        return Finding("status_as_covariate", cause, "Remove it.", {"columns": marks})
    if fleet.interval:
        return None
    ages = [name for name in variables if name == roles.age or (name,) == sources]
    if not ages and rows.entry is not None and fleet.varies:
        some = slice(None, None, len(frame) // 500 + 1)
        clocks = (rows.age[some], rows.age[some] - rows.entry[some])
        ages = [name for name in variables if _rises_with(numbers_in(frame[name].iloc[some]), clocks)]
    if not ages or _cut_at_fixed_ages(fleet):
        return None
    return Finding(
        "age_as_covariate",
        f"The covariate {listing(ages)} is taken from the age at which each row ends, which its failure "
        "decides, so it will seem to have an effect where there is none.",
        "Take it out of the formula: the baseline describes age. For a trend that differs between groups, "
        "fit each group with subset=.",
        {"columns": ages},
    )


def _rises_with(values: Array | None, clocks: tuple[Array, ...]) -> bool:
    if values is None or len(np.unique(values)) < 10:
        return False
    steps = (np.diff(values[np.argsort(clock)]) for clock in clocks)
    slack = 1e-9 * np.ptp(values)
    return any((step >= -slack).all() or (step <= slack).all() for step in steps)


def _cut_at_fixed_ages(fleet: Fleet) -> bool:
    """Whether covariates change only at ages where they also change for a system that did not fail."""
    inner = ~closes_run(fleet.system)
    on_failure = np.zeros(len(inner), dtype=bool)
    on_failure[fleet.event_window[fleet.event_age == fleet.stop[fleet.event_window]]] = True
    cuts = np.isin(fleet.stop[inner & on_failure], fleet.stop[inner & ~on_failure])
    return bool(inner.any() and cuts.all())
