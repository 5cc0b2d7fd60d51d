"""What forecasts and backtests take from the records: dates, units, retirements and covariates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._columns import per_label
from .._common import Array, counted
from .._estimation.fit import Fit
from .._inference.calibration import Calibrate
from .._inference.folds import History
from .._input import new_rows
from .._input.model_records import Records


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
    number = f"{length:,.0f}" if length >= 1000 else f"{length:.4g}"
    if records.unit is None:
        return f"{number} (in the unit of {records.roles.age!r})"
    return f"{number} {records.unit.removesuffix('s') if length == 1 else records.unit}"


def from_the_end(records: Records, date: pd.Timestamp | None) -> str:
    """The name of an axis of time that is 0 at the end of the records."""
    origin = "each system's end" if date is None else f"{date:%Y-%m-%d}"
    if records.unit is None:
        return f"time from {origin}, in the unit of {records.roles.age!r}"
    return f"{records.unit} from {origin}"


def horizons_of(records: Records, horizon: Any, ids: pd.Index) -> tuple[Array, Array, list[str]]:
    """Each system's horizon, which of them are left out as retired, and what to say of that.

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
    if np.ndim(horizon) == 0:
        horizons = np.where(retired, 0.0, horizons)
    left_out, notes = retired & (horizons == 0), []
    if count := left_out.sum():
        notes.append(f"This leaves out {counted(count, 'retired system')}.")
    if count := (retired & ~left_out).sum():
        notes.append(f"It includes {counted(count, 'retired system')}, for which a horizon was given.")
    return horizons, left_out, notes


def described(records: Records, exog: Any, new: Any, ids: pd.Index, exposure: Array) -> pd.DataFrame:
    """Each system's past failures, and the exposure, covariates and cluster with which it goes on."""
    fleet, columns = records.fleet, records.roles.columns
    names = [*records.variables, *([columns["clusters"]] if "clusters" in columns else [])]
    names = [name for name in dict.fromkeys(names) if name in records.windows]
    table = records.windows[names].iloc[fleet.last].reset_index(drop=True)
    if exog is not None:
        where, plan = new_rows._planned(records, new_rows.as_rows(records, exog))
        for name in table.columns.intersection(plan.columns).intersection(records.variables):
            values = table[name].to_numpy(object, copy=True)
            values[where] = plan[name].to_numpy(object)
            table[name] = pd.Series(values).infer_objects()
    if new is not None:
        table = pd.concat([table, new_rows._new_rows(records, new).reindex(columns=names)], ignore_index=True)
    table = table.set_axis(ids)
    if records.roles.has("exposure") and (name := columns.get("exposure", "exposure")) not in table:
        table.insert(0, name, exposure)
    failures = np.append(fleet.failures, np.zeros(len(ids) - fleet.size)).astype(np.int64)
    table.insert(0, "past_failures", failures, allow_duplicates=True)
    return table
