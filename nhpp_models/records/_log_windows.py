"""Cut each system's span of observation at its downtime and at its changes of covariates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._arrays import closes_run
from .._common import Array, DataError, listing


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
    system, time, depth = system[order], time[order], np.repeat([0, 1, -1, 0], sizes)[order].cumsum()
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
        found = pd.merge_asof(windows, updates.astype(windows.dtypes.to_dict()), on="time", by="system")[
            "row"
        ]
        row = found.set_axis(windows.index).sort_index()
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
