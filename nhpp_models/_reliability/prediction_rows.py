"""The covariates, exposures and ages that a user asks a prediction for."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.model_records import Records
from .._input.new_rows import as_rows, exposure_of
from .._util.columns import aligned, as_numbers
from .._util.common import Array, DataError, nonnegative


class Rows(NamedTuple):
    x: Array
    exposure: Array
    ages: Array
    labels: pd.Index | None = None
    mission: Array | float = 0.0


def rows_asked(records: Records, exog: Any, times: Any, exposure: Any, mission: Any = None) -> Rows:
    fleet = records.fleet
    index = None
    if exog is None and (times is None or records.variables):
        # Each system of the fit, as it was last.
        x = fleet.x[fleet.last]
        index = records.ids
        times = fleet.end if times is None else times
        exposure = fleet.exposure[fleet.last] if exposure is None else exposure
    elif exog is None:
        x = fleet.x[:1]
        exposure = exposure_of(records, None, exposure)
    else:
        rows = as_rows(records, exog)
        x = records.design(rows)
        index = rows.index
        exposure = exposure_of(records, rows, exposure)
        if times is None and records.roles.age not in rows:
            raise DataError(f"Say at which ages to predict: pass times=, or a column {records.roles.age!r}.")
        times = (
            as_numbers(rows[records.roles.age], f"column {records.roles.age!r}") if times is None else times
        )

    def column(values: Any, name: str) -> Array:
        if isinstance(values, pd.Series) and index is not None and len(values) == len(index) > 1:
            values = aligned(values, index, name)
        return np.atleast_1d(nonnegative(name, values))

    ages = column(times, "times")
    sizes = column(exposure, "exposure")
    missions = column(0.0 if mission is None else mission, "mission")
    lengths = {len(x), len(ages), len(sizes), len(missions)} - {1}
    if len(lengths) > 1 or max(ages.ndim, sizes.ndim, missions.ndim) > 1:
        named = "times and exposure" if mission is None else "times, exposure and mission"
        raise DataError(
            f"{named} must each be one number, or one for each of the {len(x):,} rows of "
            "covariates. For a curve, give exog one row and times many."
        )
    length = lengths.pop() if lengths else 1
    if index is None or len(index) != length:
        index = pd.Index(ages, name=records.roles.age) if len(ages) == length else pd.RangeIndex(length)
    x = np.broadcast_to(x, (length, x.shape[1]))
    ages = np.broadcast_to(ages, length)
    return Rows(x, np.broadcast_to(sizes, length), ages, index, np.broadcast_to(missions, length))
