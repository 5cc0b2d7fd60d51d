"""The steps of `from_log`, from its tables to start/stop rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._util.arrays import order_within
from ..._util.common import Array, DataError, counted, listing, warn
from ..._util.findings import Finding, reported
from ..._util.start_stop import as_frame, start_stop_rows
from ..._util.table_memory import remember
from . import meters, windows
from .coverage import warn_of_unlogged_times
from .failures import kept_columns, merge_repeats, selected, warn_of_copies, with_kept
from .options import Options
from .register import warn_of_missing_systems
from .spans import failure_times, read_spans
from .tables import Source, follow_register, owners
from .times import DAY, read_times

_NOTHING = np.empty(0, dtype=np.intp), np.empty(0), np.empty(0)
MAINTENANCE = "maintenance"  # why a row does not count as a failure


def join(sources: dict[str, Source], options: Options, tz: Any, invalid: str) -> pd.DataFrame:
    log = sources["failures"]
    register = sources["systems"]
    metered = options.meter is not None
    has_register = "systems" in options.tables.given
    if not len(register.frame):
        raise DataError("The register has no rows." if has_register else "The log names no system.")
    register.mark(
        pd.Series(register.keys).duplicated(keep=False).to_numpy(),
        "repeated id",
        advice="Keep one row for each system.",
    )
    owner = owners(log, register)
    known = np.where(log.matched, owner, -1)
    if metered:
        meters.sort_out_retired(register)
    timeline = read_times(list(sources.values()), tz)
    options.tables.check_formats_used()
    if metered:
        failed = meters.running_count(log, register, sources.get("meter_changes"), owner, timeline)
    else:
        failed = timeline.of(log, "date")
    spans = read_spans(register, timeline, failed, known, options.length)
    follow_register(log, register, owner)
    when, halfway = failure_times(log, owner, failed, spans)
    np.maximum.at(spans.end, owner[halfway], when[halfway])
    entry = spans.entry
    end = np.where(register.good, spans.end, spans.entry)
    retired = spans.retired | meters.retired_otherwise(register, timeline)
    log.mark(when < entry[owner], "before its system's installation or the start of observation")
    log.mark(
        when > end[owner],
        "after its system's retirement or the end of observation",
        advice="If its meter was replaced, say so in meter_changes=." if metered else "",
    )

    down = _NOTHING
    changed = _NOTHING[:2]
    cuts = _NOTHING[:2]
    shared = None
    if source := sources.get("out_of_service"):
        down, never_back = windows.downtime(source, register, timeline, failed, known, end)
        retired[never_back] = True
    if source := sources.get("changes"):
        changed = windows.dated_changes(source, register, timeline)
    if source := sources.get("calendar"):
        shared = windows.Calendar(source, timeline)
        cuts = shared.cuts(entry, end, owner[log.good], when[log.good])
    all_cuts = np.append(changed[0], cuts[0]), np.append(changed[1], cuts[1])
    system, start, stop = windows.cut_windows(entry, end, down, all_cuts)
    window = windows.place(log, owner, when, system, start, stop)

    # Until here every row has had its say, so that the time at risk is the same whichever count.
    logged = log.good.copy()
    preventive = selected(log, options.maintenance, "maintenance") & bool(options.maintenance)
    chosen = selected(log, options.only, "only") & ~preventive
    log.set_aside(~chosen & ~preventive, "not among the values of only=")
    log.set_aside(preventive & logged, MAINTENANCE)
    left_out = pd.Series(log.fault[chosen & ~log.good]).value_counts().to_dict()
    _report(sources, invalid, system, int(chosen.sum()))
    if not has_register:
        warn_of_missing_systems(len(register.frame))
    usable = int(log.good.sum())
    if not metered:
        start_given = "observed_from" in options.spans
        in_service = system, start, stop
        warn_of_unlogged_times(timeline, spans, in_service, owner[logged], when[logged], start_given)
    if (halfway := halfway & log.good).any():
        warn(
            f"{counted(halfway.sum(), 'failure')} dated the day of installation were put half a day in, "
            f"since a system must run before it fails: systems {listing(pd.unique(log.keys[halfway]))}."
        )
    if options.date is not None:
        timeline.warn_of_placeholders(log, "date", log.good, "It was taken as the date of a failure.")
    kept = kept_columns(log, options.keep)
    if options.merge is None or "sum" in options.merge_kept.values():
        warn_of_copies(log, owner, when, failed.clocked, options.merge is not None)
    if options.merge is not None:
        span, on_meter = options.merge
        by = when if on_meter or not metered else timeline.of(log, "date").at
        if not on_meter and span % DAY == 0 < span:
            by = timeline.on_the_wall(by)  # A day is still one when the clocks change.
        kept = merge_repeats(log, owner, by, span, kept, options.merge_kept)

    described = register.described().iloc[system]
    if source := sources.get("changes"):
        described = windows.apply_changes(described, system, start, source.others()[source.good], *changed)
    if shared is not None:
        shared.check_reach(start.min(), stop.max())
        described = shared.describe(described, start)
    born = spans.born[system]
    age = when - spans.born[owner]
    serviced = window[preventive & logged], age[preventive & logged]
    window = window[log.good]
    age = age[log.good]
    rows = start_stop_rows(start - born, stop - born, window, age, maintenance=serviced)
    rows = rows._replace(start=rows.start / options.length, stop=rows.stop / options.length)
    data = as_frame(rows, described, register.groups)
    if options.maintenance:
        if "maintenance" in data:
            raise DataError(
                "maintenance= adds a column 'maintenance', which the register has too. Rename that."
            )
        data["maintenance"] = rows.maintained
    if log.groups not in data:
        data.insert(1, log.groups, data[register.groups])
    data = with_kept(data, kept[log.good].iloc[order_within(window, age)])
    return remember(
        data,
        register.groups,
        unit=options.unit if metered else options.unit or "days",
        born=None if metered else timeline.to_wall(born)[rows.window],
        retired=retired[system[rows.window]],
        retires_at=((spans.retires - spans.born) / options.length)[system[rows.window]],
        calendar=None if shared is None else shared.by_date,
        kept=list(kept.columns),
        log={"logged": int(chosen.sum()), "left_out": left_out, "merged": usable - int(log.good.sum())},
    )


def _report(sources: dict[str, Source], invalid: str, system: Array, failures: int) -> None:
    def account() -> str:
        return "\n".join(line for source in sources.values() for line in source.account())

    kept = int(sources["failures"].good.sum())
    if invalid == "raise" and (faults := account()):
        mend = f'Correct them, or leave them out with invalid="drop", which keeps {_share(kept, failures)}.'
        if not len(system) or kept == 0 < failures:
            mend = f"Correct them: without them no {'failure' if len(system) else 'system'} would be left."
        subjects = {"kept": kept, "failures": failures}
        raise reported(
            DataError, Finding("unusable_rows", f"Some rows cannot be used. {mend}\n{faults}", "", subjects)
        )
    register = sources["systems"]
    register.mark(
        np.bincount(system, minlength=len(register.frame)) == 0, "never in service while the log was kept"
    )
    if not len(system):
        raise DataError(f"No system is left with any time under observation.\n{account()}")
    if faults := account():
        cause = f"Rows were left out; {_share(kept, failures)} are kept.\n{faults}"
        warn(Finding("rows_left_out", cause, subjects={"kept": kept, "failures": failures}))


def _share(kept: int, failures: int) -> str:
    return f"{kept:,} of {counted(failures, 'failure')}"
