"""Cut each system's span of observation at its downtime, its changes of covariates and the calendar's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._util.arrays import closes_run, search_within
from ..._util.common import Array, DataError, listing, warn
from .given_tables import respelled
from .tables import Source, follow_register, owners
from .times import FAR_FUTURE, SECOND, Timeline, Times

_AS_REAL = "It was taken as a real date."
_MOST_CUTS = 30_000_000


def usable_owners(source: Source, register: Source) -> Array:
    owner = owners(source, register)
    follow_register(source, register, owner)
    return owner


def downtime(
    source: Source, register: Source, timeline: Timeline, failed: Times, failure_owner: Array, end: Array
) -> tuple[tuple[Array, Array, Array], Array]:
    """The system, start and stop of each period, and the systems that never came back."""
    owner = usable_owners(source, register)
    first, last = timeline.of(source, "from"), timeline.of(source, "until", may_be_blank=True)
    source.mark(last.at < first.at, "the period ends before it starts")
    timeline.warn_of_placeholders(source, "from", source.good, _AS_REAL)
    start = first.at
    stop = np.where(np.isnan(last.at), np.fmax(end[owner], first.at), last.at)
    # A period that starts on a day, with no time given, starts after that day's failures.
    latest = pd.Series(failed.at).groupby([failure_owner, failed.day]).max()
    same_day = latest.reindex(pd.MultiIndex.from_arrays([owner, first.day])).to_numpy(dtype=float)
    start = np.minimum(np.where(first.clocked, start, np.fmax(start, same_day)), stop)
    good = source.good
    for_good = good & (np.isnan(last.at) | (last.date >= FAR_FUTURE)) & (first.at <= end[owner])
    return (owner[good], start[good], stop[good]), owner[for_good]


def dated_changes(source: Source, register: Source, timeline: Timeline) -> tuple[Array, Array]:
    source.frame = respelled(source.frame, [source.groups, *register.frame.columns.drop(register.groups)])
    owner = usable_owners(source, register)
    times = timeline.of(source, "change_date")
    _mark_conflicts(source, [owner, times.at])
    timeline.warn_of_placeholders(source, "change_date", source.good, _AS_REAL)
    return owner[source.good], times.at[source.good]


def _mark_conflicts(source: Source, keys: list[Array]) -> None:
    kinds = source.others().groupby([*keys, source.good], dropna=False).transform("nunique")
    source.mark((kinds > 1).any(axis=1).to_numpy(), "two different values on one date")


class Calendar:
    """Values that the whole fleet shares, each holding from its date until the next."""

    def __init__(self, source: Source, timeline: Timeline) -> None:
        at = timeline.of(source, "calendar_date").at
        if source.others().columns.empty:
            raise DataError("calendar= needs a column of values beside its dates.")
        _mark_conflicts(source, [at])
        timeline.warn_of_placeholders(source, "calendar_date", source.good, _AS_REAL)
        self._timeline = timeline
        values = source.others()[source.good].groupby(at[source.good]).first()
        self._dates = values.index.to_numpy(dtype=float)
        self.by_date = values.set_axis(pd.DatetimeIndex(timeline.to_wall(self._dates)))
        # A date on which nothing changes needs no cut.
        codes = pd.DataFrame({name: pd.factorize(values[name])[0] for name in values}, values.index)
        self._values = values[(codes != codes.shift()).any(axis=1)]
        self._at = self._values.index.to_numpy(dtype=float)

    def check_reach(self, first: float, last: float) -> None:
        def day(at: float) -> str:
            return str(self._timeline.to_wall(np.array([at]))[0].astype("datetime64[D]"))

        if not (self._at <= first).any():
            raise DataError(
                f"calendar= has no value for {day(first)}, when observation starts. Add a row for that day "
                "or an earlier one, or start later with observed_from=."
            )
        steps = np.diff(self._dates)
        if len(steps) < 2 or np.mean(np.abs(steps / np.median(steps) - 1) < 0.15) < 0.7:
            return
        # A regular series should have no holes, and should not end early.
        until = np.minimum(np.append(self._dates[1:], last), last)
        if (holes := (until - self._dates > 1.5 * np.median(steps)) & (until > first)).any():
            warn(
                f"calendar= has no row between {day(self._dates[holes][0])} and {day(until[holes][0])}, "
                "though its other dates are closer together. The values before that hole were used all "
                "through it. Add the missing rows."
            )

    def cuts(self, entry: Array, end: Array, owner: Array, when: Array) -> tuple[Array, Array]:
        """The system and time of each change within a span. `owner` and `when` are the failures'."""
        low = np.searchsorted(self._at, entry, side="right")
        count = np.where(end > entry, np.searchsorted(self._at, end, side="right") - low, 0)
        if count.sum() > _MOST_CUTS:
            raise DataError(
                f"calendar= would cut the records into {count.sum():,} rows. Use longer periods, such as "
                "monthly means, or round the values so that they change less often."
            )
        system = np.repeat(np.arange(len(entry)), count)
        shift = np.cumsum(count) - count - low
        time = self._at[np.arange(len(system)) - shift[system]]
        # A failure belongs to the window that it ends. To get its own day's values, that starts just before.
        on_cut = np.isin(when, self._at) & (when > entry[owner]) & (when <= end[owner])
        time[np.unique(shift[owner[on_cut]] + np.searchsorted(self._at, when[on_cut]))] -= SECOND
        return system, time

    def describe(self, described: pd.DataFrame, start: Array) -> pd.DataFrame:
        if len(clash := self._values.columns.intersection(described.columns)):
            raise DataError(
                f"calendar= has the columns {listing(clash)}, as the register or the changes do. Rename "
                "or drop them. Values that differ between systems belong in changes=."
            )
        values = self._values.iloc[np.searchsorted(self._at, start + SECOND, side="right") - 1]
        return pd.concat([described.reset_index(drop=True), values.reset_index(drop=True)], axis=1)


def cut_windows(
    entry: Array, end: Array, down: tuple[Array, Array, Array], changes: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """The system, start and stop of each stretch in service, in order. Periods of downtime may overlap.

    `down` is the system, start and stop of each period; `changes` the system and time of each change.
    """
    watched = np.flatnonzero(end > entry)
    system = np.concatenate([watched, watched, down[0], down[0], changes[0]])
    time = np.concatenate([entry[watched], end[watched], down[1], down[2], changes[1]])
    sizes = [2 * len(watched), len(down[0]), len(down[0]), len(changes[0])]
    order = np.lexsort((time, system))
    system = system[order]
    time = time[order]
    depth = np.repeat([0, 1, -1, 0], sizes)[order].cumsum()
    stop = np.roll(time, -1)
    keep = (
        ~closes_run(system) & (depth == 0) & (stop > time) & (time >= entry[system]) & (stop <= end[system])
    )
    return system[keep], time[keep], stop[keep]


def apply_changes(
    described: pd.DataFrame, system: Array, start: Array, changes: pd.DataFrame, owner: Array, time: Array
) -> pd.DataFrame:
    """Give each window the latest value, set at or before its start, of every column of `changes`."""
    windows = pd.DataFrame({"system": system, "time": start}).sort_values("time", kind="stable")
    described = described.reset_index(drop=True)
    for name in changes.columns:
        given = np.flatnonzero(changes[name].notna())
        updates = pd.DataFrame({"system": owner[given], "time": time[given], "row": given}).sort_values(
            "time"
        )
        latest_change = pd.merge_asof(
            windows, updates.astype(windows.dtypes.to_dict()), on="time", by="system"
        )["row"]
        row = latest_change.set_axis(windows.index).sort_index()
        values = changes[name].to_numpy(dtype=object)[row.dropna().astype(int)]
        if name not in described and row.isna().any():
            raise DataError(
                f"Column {name!r} of the changes has no value before its first change. Add it to the "
                f"register, whose columns are {listing(described.columns, 12)}."
            )
        old = described.get(name, row)
        merged = old.to_numpy(dtype=object, copy=True)
        merged[row.notna().to_numpy()] = values
        described[name] = pd.Series(merged).infer_objects()
        if isinstance(old.dtype, pd.CategoricalDtype):
            levels = old.cat.categories.append(pd.Index(values)).unique()
            described[name] = pd.Categorical(merged, levels, old.cat.ordered)
    return described


def place(log: Source, owner: Array, when: Array, system: Array, start: Array, stop: Array) -> Array:
    """The window of each row of the log. Those that lie in none are marked."""
    log.mark(~np.isin(owner, system), "its system has no time in service while the log was kept")
    window = np.zeros(len(when), dtype=np.intp)
    if (good := log.good).any():
        window[good] = search_within(system, stop, owner[good], when[good])
        log.mark(
            (when < start[window]) | (when > stop[window]),
            "the failure came while its system was out of service",
        )
    return window
