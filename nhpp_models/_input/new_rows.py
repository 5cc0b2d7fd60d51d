"""Rows that are given after the fit: covariates to predict or plan for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._util.columns import as_numbers, as_table
from .._util.common import DataError, listing
from .._util.frames import as_plain
from .model_records import Records


def as_rows(records: Records, exog: Any) -> pd.DataFrame:
    """A DataFrame from any of the forms in which covariates may be given."""
    exog = as_plain(exog)
    if isinstance(exog, list) and exog and all(isinstance(row, Mapping) for row in exog):
        exog = pd.DataFrame(exog)
    if isinstance(exog, pd.Series):
        one_row = set(records.variables) <= set(exog.index)
        return exog.to_frame().T.infer_objects() if one_row else exog.to_frame()
    if isinstance(exog, Mapping):
        by_column = any(np.ndim(values) or isinstance(values, Mapping) for values in exog.values())
        return as_table(exog) if by_column else pd.DataFrame([exog])
    if isinstance(exog, pd.DataFrame):
        return exog if records.formula is not None else exog.rename(columns=str)
    if records.formula is not None:
        wanted = "This model has no covariates, so it takes no exog"
        if records.variables:
            wanted = f"With a formula, exog must be a DataFrame or dict of {listing(records.variables)}"
        raise DataError(f"{wanted}. If these are ages to predict at, pass them as times=.")
    x = np.asarray(exog, dtype=float)
    width = len(records.names)
    x = x[:, None] if x.ndim == 1 and width == 1 else np.atleast_2d(x)
    if x.shape[1:] != (width,):
        raise DataError(
            f"exog must have {width} columns, for {listing(records.names)}; its shape is {x.shape}. "
            "If these are ages to predict at, pass them as times=."
        )
    return pd.DataFrame(x, columns=records.names)


def exposure_of(records: Records, rows: pd.DataFrame | None, given: Any) -> Any:
    name = records.roles.columns.get("exposure")
    if given is not None or name is None:
        return records.roles.constants.get("exposure", 1.0) if given is None else given
    if rows is None or name not in rows:
        raise DataError(
            f"The model has an exposure, so this needs one: pass exposure=, or a column {name!r}."
        )
    return as_numbers(rows[name], f"column {name!r}")
