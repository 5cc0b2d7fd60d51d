"""Covariates and exposure that change with time: by a calendar, or else held at their last values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._estimation.fit import Fit
from ..._input.model_records import Records
from ..._input.new_rows import as_rows
from ..._util.arrays import opens_run
from ..._util.columns import as_numbers
from ..._util.common import Array, DataError, FitWarning, listing, nonnegative, warn
from ..._util.display import rounded
from ..._util.findings import Finding, reported
from ..clock import Clock
from .systems import PlannedSystems
from .tables import Planned, no_effect, plannable


@dataclass(frozen=True, eq=False)
class Calendar:
    """Values that the fleet shares, by the time ahead from which they hold. The first time is 0.

    Before a column's first value it is blank, and each system keeps its own.
    """

    values: pd.DataFrame
    given: list[str]  # the columns that came with `calendar=`, and not with the records
    begins: float  # the first time of those
    reach: dict[str, float]  # by column: the time at which its values run out

    @property
    def shared(self) -> list[str]:
        """The columns that hold for every system from the start."""
        return list(self.values.columns[self.values.iloc[0].notna()])

    def check_in_use(self, horizon: float) -> None:
        if self.given and self.begins >= horizon:
            cause = "Every time in 'date' of calendar lies at or past the end of the horizon."
            advice = "They are counted from the end of the records, not from age 0."
            raise reported(DataError, Finding("no_effect", cause, advice))

    def finer_edges(self, edges: Array) -> Array:
        """The periods' edges, and the times between them at which a value changes."""
        codes = np.array([pd.factorize(column)[0] for _, column in self.values.items()])
        changes = self.values.index.to_numpy(float)[1:][np.diff(codes).any(axis=0)]
        changes = changes[changes < edges[-1]]
        after = np.searchsorted(edges, changes)
        apart = np.minimum(edges[after] - changes, changes - edges[after - 1]) > 1e-9 * edges[-1]
        return np.union1d(edges, changes[apart])

    def design(
        self, records: Records, systems: PlannedSystems, planned: Planned | None, system: Array, time: Array
    ) -> tuple[Array, Array]:
        """The covariates and the exposure of windows of these systems at these times."""
        x = systems.x[system]
        exposure = systems.exposure[system]
        exposure_name = records.roles.columns.get("exposure", "")
        names, columns = _terms_with(records, list(self.values.columns))
        if exposure_name in self.values and exposure_name not in names:
            names.append(exposure_name)
        # A system's own value stands where the calendar has none yet, and where exog= plans one for it.
        table = systems.table[names].astype(object)
        overrides = pd.DataFrame(None, table.index, self.values.columns, dtype=object)
        if planned is not None:
            for name in planned.rows.columns.intersection(self.values.columns):
                overrides.iloc[planned.where, overrides.columns.get_loc(name)] = planned.rows[name].to_numpy()
        # Only the distinct pairs of a kind of system and a row of the calendar need the formula.
        kind = _row_codes(pd.concat([table.drop(columns=self.shared), overrides], axis=1))
        entry = np.searchsorted(self.values.index, time, "right") - 1
        pair = pd.factorize(kind[system] * len(self.values) + _row_codes(self.values)[entry])[0]
        example = np.zeros(pair.max(initial=-1) + 1, np.intp)
        example[pair] = np.arange(len(pair))
        rows = table.iloc[system[example]].reset_index(drop=True)
        for name, column in self.values.items():
            for values in (
                column.to_numpy(object)[entry[example]],
                overrides[name].to_numpy()[system[example]],
            ):
                rows[name] = np.where(pd.isna(values), rows[name], values)
        rows = rows.infer_objects()
        if columns and len(rows):
            design = records.replanned(np.zeros(len(rows), int), rows)[:, columns]
            if not np.isfinite(design).all():
                cause = "The calendar has a value that makes a covariate missing or infinite."
                raise reported(DataError, Finding("missing_covariate", cause))
            for column, values in zip(columns, design.T):
                x[:, column] = values[pair]
        if exposure_name in self.values:
            label = f"The exposure {exposure_name!r} in the calendar"
            exposure = nonnegative(label, as_numbers(rows[exposure_name], label), finite=True)[pair]
        return x, exposure


def read_calendar(records: Records, clock: Clock, given: Any, planned: Planned | None) -> Calendar | None:
    """`given` goes before what is left of the records' own calendar."""
    for_all = _planned_for_all(records, planned)
    tables = []
    columns = []
    if given is not None:
        tables.append(_read(records, clock, given))
        columns = list(tables[0].columns)
        if twice := [name for name in columns if name in for_all]:
            raise reported(
                DataError, no_effect("calendar", twice, "exog= already plans that for all systems.")
            )
    if names := [name for name in calendar_columns(records) if name not in for_all]:
        assert records.calendar is not None
        rest = records.calendar[names].set_axis(clock.time_of(records.calendar.index.to_numpy()))
        # One that ends with the records says nothing of the future.
        if rest.index[-1] >= 0:
            tables.append(rest)
    if not tables:
        return None
    times = np.union1d(0.0, np.concatenate([table.index[table.index > 0] for table in tables]))
    filled = [table.astype(object).reindex(times, method="ffill") for table in tables]
    values = filled[0]
    for name, column in filled[-1].items():
        values[name] = np.where(values[name].isna(), column, values[name]) if name in values else column
    reach = {name: _reach(table.index.to_numpy()) for table in tables[::-1] for name in table}
    return Calendar(values, columns, tables[0].index[0], reach)


def _planned_for_all(records: Records, planned: Planned | None) -> list[str]:
    if planned is None:
        return []
    unplanned = np.ones(records.fleet.size, bool) if records.retired is None else ~records.retired
    unplanned[planned.where] = False
    return [] if unplanned.any() else list(planned.rows.columns)


def calendar_columns(records: Records) -> list[str]:
    """The model's columns that the records' calendar filled, and that the table has not changed since."""
    calendar = records.calendar
    fleet = records.fleet
    if calendar is None or records.born is None or records.days_per_age is None:
        return []
    some = np.arange(0, len(fleet.system), len(fleet.system) // 1000 + 1)
    start, stop = np.array([fleet.start[some], fleet.stop[some]]) * records.days_per_age * 86400
    # A window has the values of its first row. Look just inside it, past any hour of summer time.
    inside = np.minimum(start + 7200, (start + stop) / 2) + 2
    dates = records.born[fleet.system[some]] + np.round(inside).astype("timedelta64[s]")
    entry = np.searchsorted(calendar.index.to_numpy(), dates, "right") - 1
    names = []
    for name in calendar.columns.intersection(plannable(records)).intersection(records.windows.columns):
        in_table = records.windows[name].iloc[some]
        in_calendar = calendar[name].iloc[entry]
        if in_table.dtype.kind == "f" and in_calendar.dtype.kind in "fiub":
            same = np.isclose(in_table.to_numpy(), in_calendar.to_numpy(float), rtol=1e-6, atol=0)
        else:
            same = in_table.to_numpy(object) == in_calendar.to_numpy(object)
        if same.mean() > 0.95:
            names.append(name)
    return names


def changing(records: Records) -> list[str]:
    """The columns of covariates and exposure that have changed within some system."""
    fleet = records.fleet
    if fleet.one_window_each:
        return []
    same_system = ~opens_run(fleet.system)[1:]
    return [
        name
        for name in plannable(records)
        if name in records.windows and np.diff(pd.factorize(records.windows[name])[0])[same_system].any()
    ]


def covariate_notes(
    records: Records, fit: Fit, planned: Planned | None, calendar: Calendar | None, horizons: Array
) -> list[str]:
    """What the forecast assumes of the columns that change. It warns where that may well mislead."""
    notes = []
    known = set(_planned_for_all(records, planned))
    if calendar is not None:
        known |= set(calendar.reach)
        notes.append(f"The forecast follows the calendar for {listing(calendar.reach)}.")
        if short := [name for name, reach in calendar.reach.items() if reach < horizons.max()]:
            cause = (
                f"The calendar ends before the horizon does, so the forecast holds {listing(short)} at the "
                "last values from then on."
            )
            finding = Finding("calendar_ends_early", cause, "Give the rest in calendar=.", {"columns": short})
            warn(finding, FitWarning)
            notes.append(cause)
    if not (held := [name for name in changing(records) if name not in known]):
        return notes
    text = f"The forecast holds {listing(held)} at the last values throughout"
    ratio = _effect_of_holding(records, fit, held, horizons) if planned is None else 1.0
    if not 1 / 1.2 <= ratio <= 1.2:
        cause = (
            f"{text}. Over the last period of this length, that would have given {rounded(ratio, 2)} times "
            "the failures of the real values."
        )
        advice = "If they swing with the seasons, give their future values in calendar=."
        warn(Finding("held_covariates", cause, advice, {"columns": held}), FitWarning)
    return [*notes, f"{text}, unless calendar= or exog= plans otherwise."]


def _effect_of_holding(records: Records, fit: Fit, held: list[str], horizons: Array) -> float:
    """On the failures of the last period of that length; 1 unless the values change again and again."""
    fleet = fit.fleet
    changes = (fleet.x[1:] != fleet.x[:-1]).any(axis=1) | (np.diff(fleet.exposure) != 0)
    if np.count_nonzero(changes & ~opens_run(fleet.system)[1:]) < 3 * fleet.size:
        return 1.0
    start = np.maximum(fleet.start, (fleet.end - horizons[: fleet.size])[fleet.system])
    recent = np.flatnonzero(start < fleet.stop)
    last = fleet.last[fleet.system[recent]]
    ages = (start[recent], fleet.stop[recent])
    x = fleet.x[last]
    exposure = fleet.exposure[last if records.roles.columns.get("exposure") in held else recent]
    if recent.size and held != changing(records):
        x = records.replanned(recent, records.windows[held].iloc[last].reset_index(drop=True))
    real = fit.virtual_mean.failures(fleet.x[recent], fleet.exposure[recent], *ages).sum()
    return float(fit.virtual_mean.failures(x, exposure, *ages).sum() / real) if real else 1.0


def _read(records: Records, clock: Clock, given: Any) -> pd.DataFrame:
    table = as_rows(records, given) if not isinstance(given, pd.Series) else given.to_frame()
    if "date" not in table and (
        table.index.name == "date" or isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    ):
        table = table.rename_axis("date").reset_index()
    if "date" not in table or table.empty:
        cause = "calendar needs a column 'date', with the time ahead from which each row's values hold."
        raise reported(DataError, Finding("missing_column", cause))
    times = clock.future_times(table["date"], "'date' in calendar")
    table = table.drop(columns="date")
    usable = plannable(records)
    spare = () if records.calendar is None else records.calendar.columns
    unused = [name for name in table if name not in usable and name not in spare]
    if unused or not table.columns.isin(usable).any():
        advice = f"A calendar can give {listing(usable, 12) or 'nothing in this model'}."
        raise reported(DataError, no_effect("calendar", unused or list(table.columns), advice))
    table = table[table.columns.intersection(usable)].set_axis(times).sort_index()
    if table.isna().any(axis=None) or table.index.has_duplicates:
        cause = "calendar must have one row for each date, and no blanks."
        raise reported(DataError, Finding("bad_calendar", cause))
    return table


def _reach(times: Array) -> float:
    """A series ends one step after its last row. The last of only a few changes holds for good."""
    return float(times[-1] + 1.1 * np.diff(times).max()) if len(times) > 3 else np.inf


def _terms_with(records: Records, names: list[str]) -> tuple[list[str], list[int]]:
    """Of the terms that read any of these: all that they read, and their columns in the design."""
    if records.formula is None:
        read = [name for name in names if name in records.names]
        columns = [records.names.index(name) for name in read]
    else:
        read = []
        columns = []
        for term in records.design_info.terms:
            variables = records.formula.columns_in(term)
            if term.name() in records.terms and set(variables) & set(names):
                read += variables
                columns += range(*records.terms[term.name()])
    if (stratum := records.roles.columns.get("strata")) in names and records.fleet.strata:
        read.append(stratum)
        columns += range(len(records.fleet.strata))
    return list(dict.fromkeys(read)), columns


def _row_codes(table: pd.DataFrame) -> Array:
    """The same number, from 0, for rows that are alike."""
    codes = np.zeros(len(table), np.int64)
    for _, column in table.items():
        codes = pd.factorize(codes * (len(table) + 1) + pd.factorize(column)[0] + 1)[0]
    return codes
