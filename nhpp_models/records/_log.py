"""Records from a dated log of failures and a register of systems."""

from __future__ import annotations

import os
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import search_within
from .._common import Array, DataError, counted, listing, one_of, warn
from .._start_stop import as_frame, start_stop_rows
from ._log_tables import DAY, Source, Times, read_dates
from ._log_windows import apply_changes, cut_windows

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]
_DAYS = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1,
    "weeks": 7,
    "months": 365.25 / 12,
    "years": 365.25,
}
_NOTHING = np.empty(0, dtype=np.intp), np.empty(0), np.empty(0)


def from_log(
    failures: Table,
    systems: Table,
    *,
    groups: str | tuple[str, str],
    date: str,
    in_service: Any,
    observed_until: Any,
    observed_from: Any = None,
    retired: str | None = None,
    unit: Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"] = "days",
    out_of_service: Table | None = None,
    out_of_service_dates: tuple[str, str] = ("from", "until"),
    changes: Table | None = None,
    change_date: str = "date",
    dayfirst: bool | None = None,
    tz: Any = None,
    invalid: Literal["raise", "drop"] = "raise",
    return_left_out: bool = False,
) -> Any:
    """Join a log of failures to a register of systems, as start/stop rows of age.

    Systems that never failed are kept. Each is watched from its entry into service or `observed_from`,
    whichever is later, to its retirement or `observed_until`, whichever is first. Failures on the first
    and last days count.

    Parameters
    ----------
    failures, systems : DataFrame or path
        One row a failure, and one row a system. Paths are read as by `read_table`.
    groups : str or pair of str
        The id column, or its names in `failures` and in `systems`. 17, 17.0 and "17" are the same id.
    date : str
        The column of `failures` with the date. A failure on the day of installation, with no time of
        day, is put half a day in.
    in_service, observed_from, observed_until : str or date
        Columns of `systems`, or single dates. Leave out `observed_from` only if the log goes back to
        every system's installation. If the log has times of day, a last day without one runs to its end.
    retired : str, optional
        A column of `systems`; a blank means still in service.
    unit : str
        Of the ages. A year is 365.25 days, and a month a twelfth of that.
    out_of_service : DataFrame or path, optional
        Periods in which a system could not fail: its id and the columns `out_of_service_dates`. Age runs
        on through them. A blank end means that it never came back.
    changes : DataFrame or path, optional
        New values of the register's columns: the id, the column `change_date`, and the values. A blank
        leaves a value as it was. A failure at the moment of a change belongs to the old values.
    dayfirst : bool, optional
        Whether 03/04/2021 is the 3rd of April. Needed only if no date settles it.
    tz : str, optional
        The time zone of dates that carry none.
    invalid : {"raise", "drop"}
        Rows that cannot be used are refused together, or left out with a warning that says the same.
    return_left_out : bool
        Also return a table of every row that was left out: its `table`, `row` (a file's line number, or
        the index label), `id` and `reason`.

    Returns
    -------
    DataFrame
        The id, the columns of `systems`, and `start`, `stop` and `event`.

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
    one_of("unit", unit, list(_DAYS))
    one_of("invalid", invalid, ["raise", "drop"])
    log_id, register_id = (groups, groups) if isinstance(groups, str) else groups
    spans = {
        "in_service": in_service,
        "observed_until": observed_until,
        "observed_from": observed_from,
        "retired": retired,
    }
    spans = {
        role: given
        for role, given in spans.items()
        if given is not None or role in ("in_service", "observed_until")
    }
    tables = {
        "failures": (failures, {"date": date}),
        "register": (systems, spans),
        "periods out of service": (out_of_service, dict(zip(("from", "until"), out_of_service_dates))),
        "changes": (changes, {"change_date": change_date}),
    }
    sources = {}
    for name, (table, roles) in tables.items():
        if table is not None or name in ("failures", "register"):
            ids = {"failures": [log_id], "register": [register_id]}.get(name, [register_id, log_id])
            sources[name] = Source.of(
                name, table, ids, roles, dayfirst, typed=name in ("register", "changes")
            )
    times = read_dates(list(sources.values()), dayfirst, tz)
    log, register, failed = sources["failures"], sources["register"], times["failures", "date"]
    born, entry, end = _spans(
        register, {role: times["register", role] for role in spans}, bool(failed.clocked.any())
    )

    owner = _owners(log, register)
    _need_date(log, failed, "date")
    when, halfway = _failure_times(log, owner, failed, times["register", "in_service"], entry, end)
    np.maximum.at(end, owner[halfway], when[halfway])
    down, changed = _NOTHING, _NOTHING[:2]
    if source := sources.get("periods out of service"):
        down = _downtime(
            source, register, times[source.name, "from"], times[source.name, "until"], failed, owner, end
        )
    if source := sources.get("changes"):
        changed = _changes(source, register, times["changes", "change_date"])
    system, start, stop = cut_windows(entry, np.where(register.good, end, entry), down, changed)
    window = _place(log, owner, when, entry, end, system, start, stop)

    account = "\n".join(line for source in sources.values() for line in source.account())
    if account and invalid == "raise":
        raise DataError(
            f'Some rows cannot be used. Correct them, or leave them out with invalid="drop".\n{account}'
        )
    register.mark(np.bincount(system, minlength=len(born)) == 0, "never in service while the log was kept")
    if account := "\n".join(line for source in sources.values() for line in source.account()):
        if not len(system):
            raise DataError(f"No system is left with any time under observation.\n{account}")
        warn(
            f"Rows were left out; {log.good.sum():,} of {counted(len(when), 'failure')} are kept.\n{account}"
        )
    if (halfway := halfway & log.good).any():
        warn(
            f"{counted(halfway.sum(), 'failure')} dated the day of installation were put half a day in, "
            f"since a system must run before it fails: systems {listing(pd.unique(log.keys[halfway]))}."
        )

    described = register.described().iloc[system]
    if source := sources.get("changes"):
        values = source.frame.drop(columns=[source.groups, change_date]).loc[source.good]
        described = apply_changes(described, system, start, values, *changed)
    rows = start_stop_rows(start - born[system], stop - born[system], window, (when - born[owner])[log.good])
    length = DAY * _DAYS[unit]
    data = as_frame(rows._replace(start=rows.start / length, stop=rows.stop / length), described, register_id)
    if log_id not in data:
        data.insert(1, log_id, data[register_id])
    if return_left_out:
        return data, pd.concat([source.left_out() for source in sources.values()], ignore_index=True)
    return data


def _need_date(source: Source, times: Times, role: str, may_be_blank: bool = False) -> None:
    name = source.dates[role].name
    source.mark(times.unreadable, f"unreadable date in {name!r} (a day, a month and a year are needed)")
    if not may_be_blank:
        source.mark(np.isnan(times.at), f"no date in {name!r}")


def _spans(register: Source, times: dict[str, Times], log_has_clock: bool) -> tuple[Array, Array, Array]:
    """When each system was new, came under observation, and left it."""
    register.mark(pd.Series(register.keys).duplicated(keep=False).to_numpy(), "repeated id")
    for role, each in times.items():
        _need_date(register, each, role, may_be_blank=role == "retired")
    born = times["in_service"].at
    if "retired" in times:
        register.mark(times["retired"].at < times["in_service"].day, "retired before it entered service")
    entry = np.fmax(born, times["observed_from"].at) if "observed_from" in times else born
    ends = [each for role, each in times.items() if role in ("observed_until", "retired")]
    end = np.fmin.reduce([np.where(log_has_clock & ~each.clocked, each.next_day, each.at) for each in ends])
    return born, entry, end


def _owners(source: Source, register: Source) -> Array:
    """Each row's position in the register. Rows with none are marked, and point at the first."""
    if not len(register.frame):
        raise DataError("The register has no rows.")
    first = np.flatnonzero(~pd.Series(register.keys).duplicated().to_numpy())
    found = pd.Index(register.keys[first]).get_indexer(source.keys)
    source.mark(found < 0, "unknown system: its id is not in the register")
    owner = first[np.maximum(found, 0)]
    source.mark(~register.good[owner], "its system's row in the register cannot be used")
    return owner


def _failure_times(
    log: Source, owner: Array, failed: Times, born: Times, entry: Array, end: Array
) -> tuple[Array, Array]:
    """The time of each failure, and which of them were put half a day in."""
    # A date with no time of day stands for the whole day.
    covers_entry = ~failed.clocked & (failed.at <= entry[owner]) & (entry[owner] < failed.next_day)
    when = np.where(covers_entry, entry[owner], failed.at)
    halfway = log.good & ~failed.clocked & (when == born.at[owner]) & (end[owner] >= when)
    log.mark(~halfway & (when == born.at[owner]), "at the very moment of installation")
    return when + halfway * DAY / 2, halfway


def _downtime(
    source: Source,
    register: Source,
    first: Times,
    last: Times,
    failed: Times,
    failure_owner: Array,
    end: Array,
) -> tuple[Array, Array, Array]:
    owner = _owners(source, register)
    _need_date(source, first, "from")
    _need_date(source, last, "until", may_be_blank=True)
    source.mark(last.at < first.at, "ends before it starts")
    start, stop = first.at, np.where(np.isnan(last.at), np.fmax(end[owner], first.at), last.at)
    # A period that starts on a day, with no time given, starts after that day's failures.
    latest = pd.Series(failed.at).groupby([failure_owner, failed.day]).max()
    same_day = latest.reindex(pd.MultiIndex.from_arrays([owner, first.day])).to_numpy(dtype=float)
    start = np.minimum(np.where(first.clocked, start, np.fmax(start, same_day)), stop)
    return owner[source.good], start[source.good], stop[source.good]


def _changes(source: Source, register: Source, times: Times) -> tuple[Array, Array]:
    owner = _owners(source, register)
    _need_date(source, times, "change_date")
    values = source.frame.drop(columns=[source.groups, source.dates["change_date"].name])
    kinds = values.groupby([owner, times.at], dropna=False).transform("nunique")
    source.mark((kinds > 1).any(axis=1).to_numpy(), "two different values on one date")
    return owner[source.good], times.at[source.good]


def _place(
    log: Source, owner: Array, when: Array, entry: Array, end: Array, system: Array, start: Array, stop: Array
) -> Array:
    """The window of each usable failure. Those that lie in none are marked."""
    log.mark(when < entry[owner], "before its system's installation or the start of observation")
    log.mark(when > end[owner], "after its system's retirement or the end of observation")
    log.mark(~np.isin(owner, system), "its system has no time in service while the log was kept")
    window = np.zeros(len(when), dtype=np.intp)
    if (good := log.good).any():
        window[good] = search_within(system, stop, owner[good], when[good])
        log.mark((when < start[window]) | (when > stop[window]), "while its system was out of service")
    return window[log.good]
