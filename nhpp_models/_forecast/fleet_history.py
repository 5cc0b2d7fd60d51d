"""What forecasts and backtests take from the records: dates, units, retirements and covariates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._input import new_rows
from .._input.model_records import Records
from .._input.new_rows import Planned
from .._util.arrays import opens_run
from .._util.columns import per_label
from .._util.common import Array, FitWarning, counted, listing, warn
from .._util.units import amount, unit_of
from .calibration import Calibrate
from .folds import History


def checked_calibrate(calibrate: Any) -> Calibrate:
    if isinstance(calibrate, bool | np.bool_):
        return bool(calibrate)
    if not (isinstance(calibrate, str) and calibrate == "auto"):
        raise ValueError(f'calibrate must be "auto", True or False, not {calibrate!r}.')
    return "auto"


def last_date(records: Records) -> pd.Timestamp | None:
    return None if records.born is None else records.date_of(records.fleet.end).max()


def history_of(records: Records, fit: Fit, length: float) -> History:
    date = last_date(records)
    if date is None:
        return History(fit, length)
    # Dates are kept to the second, and a system that is watched to the last one ends just there.
    today, end = records.age_on(date), records.fleet.end
    assert records.days_per_age is not None
    return History(fit, length, np.where((today - end) * records.days_per_age < 2 / 86400, end, today))


def span_text(records: Records, length: float) -> str:
    """A length of time with its unit or, if that is not known, with the column whose unit it has."""
    if unit := unit_of(records.roles.age, records.unit):
        return amount(length, unit)
    return f"{amount(length, None).split()[0]} (in the unit of {records.roles.age!r})"


def from_the_end(records: Records, date: pd.Timestamp | None) -> str:
    """The name of an axis of time that is 0 at the end of the records."""
    origin = "each system's end" if date is None else f"{date:%Y-%m-%d}"
    if unit := unit_of(records.roles.age, records.unit):
        return f"{unit} from {origin}"
    return f"time from {origin}, in the unit of {records.roles.age!r}"


def horizons_of(records: Records, horizon: Any, ids: pd.Index) -> tuple[Array, Array, list[str]]:
    """Each system's horizon, which of them are left out, and what to say of that.

    A retired system gets none, unless it is given one of its own.
    """
    retired = np.zeros(len(ids), bool)
    if records.retired is not None:
        retired[: len(records.retired)] = records.retired
    if isinstance(horizon, Mapping | pd.Series):
        horizon = pd.Series(horizon)
        if (absent := ids[retired & ~ids.isin(horizon.index)]).size:
            horizon = pd.concat([horizon, pd.Series(0.0, absent)])
    horizons = per_label(horizon, ids, "horizon")
    notes = []
    if np.ndim(horizon) == 0:
        horizons = np.where(retired, 0.0, horizons)
        if records.doubt_of_retired:
            warn(
                f"{records.doubt_of_retired} Such systems are forecast as if in service. To leave them out, "
                "give a horizon for each system, with 0 for those."
            )
    left_out = (horizons == 0) & (retired | horizons.any())
    for which, text in (
        (left_out & retired, "This leaves out {retired}."),
        (left_out & ~retired, "This leaves out {plain} with a horizon of 0."),
        (retired & ~left_out, "It includes {retired}, for which a horizon was given."),
    ):
        if count := which.sum():
            notes.append(
                text.format(plain=counted(count, "system"), retired=counted(count, "retired system"))
            )
    return horizons, left_out, notes


def changing(records: Records) -> list[str]:
    """The covariates that have changed within some system."""
    if not records.fleet.varies:
        return []
    same_system, found = ~opens_run(records.fleet.system)[1:], []
    for name in records.variables:
        if (np.diff(pd.factorize(records.windows[name])[0]) != 0)[same_system].any():
            found.append(name)
    return found


def covariate_notes(records: Records, fit: Fit, planned: Planned | None, horizons: Array) -> list[str]:
    """What the forecast assumes of the covariates. It warns where they swing, as with the seasons."""
    notes = [] if planned is None else [f"The plan applies to {counted(len(planned.rows), 'system')}."]
    held = [name for name in changing(records) if planned is None or name not in planned.rows]
    if not held:
        return notes
    fleet, text = fit.fleet, f"The forecast holds {listing(held)} at the last values throughout"
    start = np.maximum(fleet.start, (fleet.end - horizons[: fleet.size])[fleet.system])
    past, last = (
        fit.virtual_mean.failures(x, fleet.exposure, start, fleet.stop).sum()
        for x in (fleet.x, fleet.x[fleet.last[fleet.system]])
    )
    changes = (fleet.x[1:] != fleet.x[:-1]).any(axis=1) & ~opens_run(fleet.system)[1:]
    if planned is None and changes.sum() >= 3 * fleet.size and not past / 1.2 <= last <= 1.2 * past:
        warn(
            f"{text}. Over the last period of this length, that would have given {last / past:.2g} times the "
            "failures of the real values. If they swing with the seasons, leave them out of a model for "
            "whole years, or forecast each season with a plan in exog=.",
            FitWarning,
        )
    return [*notes, f"{text}, unless exog= plans otherwise."]


def described(
    records: Records, planned: Planned | None, new: Any, ids: pd.Index, exposure: Array
) -> pd.DataFrame:
    """Each system's past failures, and the exposure, covariates and cluster with which it goes on."""
    fleet, columns = records.fleet, records.roles.columns
    names = [*records.variables, *([columns["clusters"]] if "clusters" in columns else [])]
    names = [name for name in dict.fromkeys(names) if name in records.windows]
    table = records.windows[names].iloc[fleet.last].reset_index(drop=True)
    if planned is not None:
        where, plan = planned
        for name in table.columns.intersection(plan.columns).intersection(records.variables):
            values = table[name].to_numpy(object, copy=True)
            values[where] = plan[name].to_numpy(object)
            table[name] = pd.Series(values).infer_objects()
    if new is not None:
        table = pd.concat(
            [table, new_rows.read_new_systems(records, new).reindex(columns=names)], ignore_index=True
        )
    table = table.set_axis(ids)
    if records.roles.has("exposure") and (name := columns.get("exposure", "exposure")) not in table:
        table.insert(0, name, exposure)
    failures = np.append(fleet.failures, np.zeros(len(ids) - fleet.size)).astype(np.int64)
    table.insert(0, "past_failures", failures, allow_duplicates=True)
    return table
