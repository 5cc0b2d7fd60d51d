"""Records from a log of failures and a register of systems."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._util.arrays import order_within
from ..._util.common import Array, DataError, counted, listing, one_of, warn
from ..._util.start_stop import as_frame, start_stop_rows
from ..._util.table_memory import remember
from . import meters, windows
from .failures import kept_columns, kept_names, merge_repeats, selected, warn_of_copies, with_kept
from .options import Options
from .spans import failure_times, read_spans, warn_of_late_log, warn_of_quiet_ends
from .tables import Source, Tables, follow_register, owners
from .times import read_times

_NOTHING = np.empty(0, dtype=np.intp), np.empty(0), np.empty(0)
_MAINTENANCE = "maintenance"  # why a row does not count as a failure


def from_log(
    failures: Any,
    systems: Any,
    *,
    groups: str | tuple[str, str],
    date: str | tuple[str, str] | None = None,
    meter: str | None = None,
    in_service: Any = None,
    in_service_year: str | int | None = None,
    age: str | float | None = None,
    age_on: Any = None,
    observed_until: Any,
    observed_from: Any = None,
    retired: Any = None,
    unit: str | None = None,
    keep: str | Sequence[str] | Mapping[str, str] | None = None,
    only: Mapping[str, Any] | None = None,
    maintenance: Mapping[str, Any] | None = None,
    merge_within: Any = None,
    merge_kept: Mapping[str, str] | None = None,
    out_of_service: Any = None,
    out_of_service_dates: tuple[Any, Any] = ("from", "until"),
    changes: Any = None,
    change_date: str | tuple[str, str] = "date",
    calendar: Any = None,
    calendar_date: str | tuple[str, str] = "date",
    meter_changes: Any = None,
    dayfirst: bool | None = None,
    tz: Any = None,
    invalid: Literal["raise", "drop"] = "raise",
    return_left_out: bool = False,
    **reading: Any,
) -> Any:
    """Join a log of failures to a register of systems, as start/stop rows of age.

    Systems that never failed are kept. Each is watched from its entry into service or `observed_from`,
    whichever is later, to its retirement or `observed_until`, whichever is first. Failures on the first
    and last days count. Wherever a column of dates is asked for, a pair such as ``("day", "time")`` names
    separate columns for the date and the time of day.

    Parameters
    ----------
    failures, systems : DataFrame, path or file object
        One row a failure, and one row a system. Files are read as by `read_table`.
    groups : str or pair of str
        The id column, or its names in `failures` and in `systems`. 17, 17.0 and "17" are the same id.
    date : str
        The column of `failures` with the date. A failure on the day of installation, with no time of
        day, is put half a day in.
    meter : str, optional
        The column of `failures` with the reading of an hour meter or odometer. Ages are then counted on
        the meter, and `in_service` (0 by default), `observed_from`, `observed_until`, `retired` and the
        times in `out_of_service` and `changes` are readings too. `date` then serves to check the readings.
    in_service, observed_from, observed_until : str or date
        Columns of `systems`, or single dates. Leave out `observed_from` only if the log goes back to
        every system's installation. If the log has times of day, a last day without one runs to its end.
    in_service_year : str or int, optional
        The year of installation, taken as 1 July, for systems that have no date in `in_service`.
    age, age_on : optional
        In place of `in_service`: each system's age in `unit`, and the date on which it had that age.
    retired : str, optional
        A column of `systems`; a blank means still in service. Forecasts honour a date still to come.
    unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        Of the ages; days by default. A year is 365.25 days, and a month a twelfth of that. With `meter`
        it is any name for what the meter counts, and nothing is converted.
    keep : list or dict of str, optional
        Columns of `failures` to carry onto the failures' rows, or a dict of their old and new names.
        They are blank on the other rows, so do not filter on them or use them as covariates.
    only : dict, optional
        Count only the rows of `failures` that have these values, as in ``{"mode": ["seal", "gasket"]}``.
        The time at risk stays the same.
    maintenance : dict, optional
        The rows of `failures` that are preventive work and not failures, as in ``{"type": ["PM",
        "service"]}``. Each becomes a row of event 0 that is true in a new column `maintenance`, to pass to a
        model as ``maintenance="maintenance"``. `only` and `merge_within` do not apply to them.
    merge_within : str, timedelta or float, optional
        Failures up to this long after one that counts, as in "2 hours", are merged into it, with a warning
        that says how many. With `meter`, a plain number is a difference of readings.
    merge_kept : dict, optional
        What becomes of each kept column in a merge: "sum", "max", "first" or "last", or "same" to merge
        only failures that agree in it. Numbers need a rule; other columns take the first value.
    out_of_service : table, optional
        Periods in which a system could not fail: its id and the columns `out_of_service_dates`. Age runs
        on through them. A blank end means that it never came back.
    changes : table, optional
        New values of the register's columns: the id, the column `change_date`, and the values. A blank
        leaves a value as it was. A failure at the moment of a change belongs to the old values.
    calendar : table, optional
        Covariates that all systems share: the column `calendar_date`, and the values that hold from
        that date until the next. A failure gets the values of its own date. Forecasts use the rows
        that lie after the records.
    meter_changes : table, optional
        Replaced meters: the id, the column `change_date`, and the columns `old` and `new` with the old
        meter's last reading and the new one's first.
    dayfirst : bool, optional
        Whether 03/04/2021 is the 3rd of April. Needed only if no date settles it.
    tz : str, optional
        The time zone of dates that carry none.
    invalid : {"raise", "drop"}
        Rows that cannot be used are refused together, or left out with a warning that says the same.
    return_left_out : bool
        Also return a table of every row that was left out: its `table`, `row` (a file's line number, or
        the index label), `id` and `reason`.
    **reading
        Options of `read_table`, such as `encoding` or `sheet`. Each holds for all files, or is a dict by
        table, as in ``sheet={"failures": "Orders", "systems": "Assets"}``.

    Returns
    -------
    DataFrame
        The id, the columns of `systems` and `calendar`, `start`, `stop` and `event`, and the kept columns.
        It remembers what they mean, so that the models need no `groups`, `entry` or `status`.

    Examples
    --------
    >>> log = pd.DataFrame({"pump": [17], "on": ["2020-01-31"]})
    >>> register = pd.DataFrame({"pump": ["17", "007"], "new": ["2020-01-01", "2019-12-01"]})
    >>> from_log(
    ...     log, register, groups="pump", date="on", in_service="new",
    ...     observed_from="2020-01-01", observed_until="2020-03-01",
    ... ).drop(columns="new")
      pump  start  stop  event
    0   17    0.0  30.0      1
    1   17   30.0  60.0      0
    2  007   31.0  91.0      0
    """
    one_of("invalid", invalid, ["raise", "drop"])
    given = {
        "failures": failures,
        "systems": systems,
        "out_of_service": out_of_service,
        "changes": changes,
        "calendar": calendar,
        "meter_changes": meter_changes,
    }
    spans = {
        "in_service": in_service,
        "in_service_year": in_service_year,
        "age": age,
        "age_on": age_on,
        "observed_until": observed_until,
        "observed_from": observed_from,
        "retired": retired,
    }
    options = Options(
        tables=Tables(given, dayfirst, reading),
        groups=groups,
        date=date,
        meter=meter,
        spans={role: value for role, value in spans.items() if value is not None},
        unit=unit,
        keep=kept_names(keep),
        only={} if only is None else only,
        maintenance={} if maintenance is None else maintenance,
        merge_within=merge_within,
        merge_kept={} if merge_kept is None else merge_kept,
        out_of_service_dates=out_of_service_dates,
        change_date=change_date,
        calendar_date=calendar_date,
    )
    sources = options.sources()
    data = _join(sources, options, tz, invalid)
    if return_left_out:
        left_out = pd.concat([source.left_out() for source in sources.values()])
        return data, left_out[left_out["reason"] != _MAINTENANCE].reset_index(drop=True)
    return data


def _join(sources: dict[str, Source], options: Options, tz: Any, invalid: str) -> pd.DataFrame:
    log, register, metered = sources["failures"], sources["systems"], options.meter is not None
    if not len(register.frame):
        raise DataError("The register has no rows.")
    register.mark(pd.Series(register.keys).duplicated(keep=False).to_numpy(), "repeated id")
    owner = owners(log, register)
    known = np.where(log.matched, owner, -1)
    if metered:
        meters.sort_out_retired(register)
    timeline = read_times(list(sources.values()), options.tables.dayfirst, tz)
    if metered:
        failed = meters.running_count(log, register, sources.get("meter_changes"), owner, timeline)
    else:
        failed = timeline.of(log, "date")
    spans = read_spans(register, timeline, failed, known, options.length)
    follow_register(log, register, owner)
    when, halfway = failure_times(log, owner, failed, spans)
    np.maximum.at(spans.end, owner[halfway], when[halfway])
    entry, end = spans.entry, np.where(register.good, spans.end, spans.entry)
    retired = spans.retired | meters.retired_otherwise(register, timeline)
    log.mark(when < entry[owner], "before its system's installation or the start of observation")
    log.mark(
        when > end[owner],
        "after its system's retirement or the end of observation",
        advice="If its meter was replaced, say so in meter_changes=." if metered else "",
    )

    down, changed, cuts, shared = _NOTHING, _NOTHING[:2], _NOTHING[:2], None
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
    log.set_aside(preventive & logged, _MAINTENANCE)
    _report(sources, invalid, system, chosen.sum())
    if not metered and "observed_from" not in options.spans:
        warn_of_late_log(timeline, spans, owner[logged], when[logged])
    if not metered:
        warn_of_quiet_ends(
            timeline, spans, (system, start, stop), when[logged], "observed_from" in options.spans
        )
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
        kept = merge_repeats(log, owner, by, span, kept, options.merge_kept)

    described = register.described().iloc[system]
    if source := sources.get("changes"):
        described = windows.apply_changes(described, system, start, source.others()[source.good], *changed)
    if shared is not None:
        shared.check_reach(start.min(), stop.max())
        described = shared.describe(described, start)
    born, age = spans.born[system], when - spans.born[owner]
    serviced = window[preventive & logged], age[preventive & logged]
    window, age = window[log.good], age[log.good]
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
    )


def _report(sources: dict[str, Source], invalid: str, system: Array, failures: int) -> None:
    def account() -> str:
        return "\n".join(line for source in sources.values() for line in source.account())

    if invalid == "raise" and (faults := account()):
        raise DataError(
            f'Some rows cannot be used. Correct them, or leave them out with invalid="drop".\n{faults}'
        )
    register = sources["systems"]
    register.mark(
        np.bincount(system, minlength=len(register.frame)) == 0, "never in service while the log was kept"
    )
    if not len(system):
        raise DataError(f"No system is left with any time under observation.\n{account()}")
    if faults := account():
        kept = sources["failures"].good.sum()
        warn(f"Rows were left out; {kept:,} of {counted(failures, 'failure')} are kept.\n{faults}")
