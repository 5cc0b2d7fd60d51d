"""DataFrames and Series as plain arrays and lists: pandas' own pickles need not open in another version."""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np
import pandas as pd

State = dict[str, Any]


def table_state(table: pd.DataFrame | pd.Series) -> State:
    index = {"index": _column_state(table.index.to_flat_index()), "index_name": table.index.name}
    if isinstance(table, pd.Series):
        return {**index, "name": table.name, "column": _column_state(table)}
    columns = [_column_state(table.iloc[:, i]) for i in range(table.shape[1])]
    return {**index, "names": list(table.columns), "columns": columns}


def restore_table(state: State) -> Any:
    index = pd.Index(_restore_column(state["index"]), name=state["index_name"], tupleize_cols=False)
    if "column" in state:
        return _restore_column(state["column"]).set_axis(index).rename(state["name"])
    columns = {i: _restore_column(column) for i, column in enumerate(state["columns"])}
    return pd.DataFrame(columns, index=range(len(index))).set_axis(state["names"], axis=1).set_axis(index)


def _column_state(values: pd.Series | pd.Index) -> State:
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"values": values.to_numpy()}
    if isinstance(dtype, pd.DatetimeTZDtype):
        # By name where it has one: pandas 2 uses pytz, which a later installation may lack.
        zone = getattr(dtype.tz, "zone", None) or getattr(dtype.tz, "key", None) or dtype.tz
        return {"values": pd.DatetimeIndex(values).tz_convert(None).to_numpy(), "zone": zone}
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "codes": values.array.codes,
            "levels": dtype.categories.tolist(),
            "ordered": bool(dtype.ordered),
        }
    try:
        codes, levels = pd.factorize(values)
        pickle.dumps(levels)
    except (TypeError, AttributeError, pickle.PicklingError):
        codes, levels = pd.factorize(values.map(str))
    return {"codes": codes, "levels": levels.tolist()}


def _restore_column(state: State) -> pd.Series:
    if "values" in state:
        values = pd.Series(state["values"])
        return values.dt.tz_localize("UTC").dt.tz_convert(state["zone"]) if "zone" in state else values
    if "ordered" in state:
        return pd.Series(pd.Categorical.from_codes(state["codes"], state["levels"], state["ordered"]))
    return (
        pd.Series([*state["levels"], None], dtype=object)
        .take(state["codes"])
        .reset_index(drop=True)
        .infer_objects()
    )
