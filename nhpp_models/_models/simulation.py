"""New records from a fit, in the layout and with the columns of the old ones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._input.model_records import Records
from .._util.arrays import closes_run
from .._util.common import DataError, Seed
from .._util.start_stop import start_stop_rows


def simulate_records(records: Records, fit: Fit, rng: Seed) -> pd.DataFrame:
    roles = records.roles
    old = records.fleet
    marker = roles.columns.get("status", roles.columns.get("counts"))
    # Records that cannot state an end of observation must go on ending on a failure.
    stopped = old.stopped | (marker is None and not roles.has("end"))
    fleet, remain = fit.redraw.with_new_frailties(fit.population, stopped, np.random.default_rng(rng))
    if not np.isfinite(fleet.stop).all():
        raise DataError(
            "Under this fit some system never reaches its number of failures, so failure-truncated "
            "records cannot be simulated. Use simulate.fleet with an end of observation."
        )
    if fleet.interval:
        window = np.arange(len(fleet.count))
        start = fleet.start
        stop = fleet.stop
        event = fleet.count.astype(int)
        maintained = np.zeros(len(window), dtype=bool)
    else:
        closed = np.ones(len(fleet.count), dtype=bool)
        closed[fleet.last[stopped]] = False
        if roles.has("end"):
            closed = fleet.count == 0
            closed[fleet.maintenances()[0]] = False
        elif marker is None and closed.any():
            raise DataError("Simulated windows need rows that close them: build the model with status=.")
        window, start, stop, event, maintained = start_stop_rows(
            fleet.start, fleet.stop, *fleet.single_events(), closed, fleet.maintenances()
        )

    source = records.windows
    table = source.iloc[np.flatnonzero(remain)[window]].reset_index(drop=True)
    table[roles.age] = np.where((event == 0) & ~maintained, np.nan, stop) if roles.has("end") else stop
    for name, values in ((marker, event), (roles.columns.get("maintenance"), maintained)):
        if name is not None:
            table[name] = values.astype(bool if pd.api.types.is_bool_dtype(source[name]) else np.int64)
    if records.terminal is not None:
        # With end=, no row stands at the end, so all of a system's rows are marked.
        system = fleet.system[window]
        name = roles.columns["terminal"]
        ends = records.terminal[system] & (closes_run(system) | roles.has("end"))
        table[name] = ends.astype(bool if pd.api.types.is_bool_dtype(source[name]) else np.int64)
    if records.start_stop:
        table[roles.columns["entry"]] = start
    if stopped.any() and roles.has("end"):
        if "end" not in roles.columns:
            raise DataError("Failure-truncated records get new ends when simulated: give end= as a column.")
        table[roles.columns["end"]] = fleet.end[fleet.system[window]]
    return records.mark(table)
