"""The door for polars, Arrow and nullable data: whatever comes in, the library sees plain pandas."""

from __future__ import annotations

import json
import sys
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_TEXT = pd.Series(["text"]).dtype  # objects before pandas 3
_MASKED = pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray
_EXACT_IN_FLOATS = 2**53


def as_plain(data: Any) -> Any:
    """A table, column or index with the types that `read_csv` would give it. Anything else is left alone.

    Blanks become NaN. Only whole numbers with blanks stay nullable, since floats would round long ids and
    rename the levels of a factor.
    """
    data = _from_pyarrow(_from_polars(data))
    if isinstance(data, pd.api.extensions.ExtensionArray) and _is_foreign(data.dtype):
        return _plain_column(pd.Series(data)).array
    if isinstance(data, pd.Index):
        return _plain_index(data)
    if isinstance(data, pd.Series):
        plain = _plain_column(data).copy(deep=False)
    elif isinstance(data, pd.DataFrame):
        plain = data.copy(deep=False)
        plain.columns = _plain_index(data.columns)
        for position, dtype in enumerate(data.dtypes):
            if _is_foreign(dtype):
                plain.isetitem(position, _plain_column(data.iloc[:, position]).array)
    else:
        return data
    plain.index = _plain_index(data.index)
    plain.attrs = data.attrs
    return plain


def is_frame(value: Any) -> bool:
    """Whether this is a data frame of any library. Asking a lazy one for its columns would run it."""
    return hasattr(type(value), "columns")


def is_foreign_column(value: Any) -> bool:
    """Whether this is a polars or pyarrow column."""
    return not isinstance(value, pd.Series) and isinstance(as_plain(value), pd.Series)


def _is_foreign(dtype: Any) -> bool:
    if isinstance(dtype, pd.CategoricalDtype):
        return _is_foreign(dtype.categories.dtype)
    if isinstance(dtype, pd.ArrowDtype | pd.SparseDtype):
        return True
    return getattr(dtype, "na_value", None) is pd.NA


def _plain_index(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        return index.set_levels([_plain_index(level) for level in index.levels])
    if not _is_foreign(index.dtype):
        return index
    return pd.Index(_plain_column(pd.Series(index))).rename(index.name)


def _plain_column(values: pd.Series) -> pd.Series:
    dtype = values.dtype
    if not _is_foreign(dtype):
        return values
    if isinstance(dtype, pd.CategoricalDtype):
        return values.cat.rename_categories(_plain_index(dtype.categories))
    if isinstance(dtype, pd.SparseDtype):
        return values.sparse.to_dense()
    if dtype.kind in "iu" and values.hasnans:
        return values.astype("UInt64" if dtype.kind == "u" and dtype.itemsize == 8 else "Int64")
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow_type(values)
    if isinstance(values.array, _MASKED) and not values.hasnans:
        return values.astype(dtype.numpy_dtype)
    if dtype.kind == "f":
        return pd.Series(values.to_numpy(dtype.numpy_dtype, na_value=np.nan), values.index, name=values.name)
    if isinstance(dtype, pd.StringDtype) and isinstance(_TEXT, pd.StringDtype):
        return values.astype(_TEXT)
    return pd.Series(values.to_numpy(object, na_value=np.nan), values.index, object, values.name)


def _from_arrow_type(values: pd.Series) -> pd.Series:
    import pyarrow

    array = pyarrow.array(values.array)
    if pyarrow.types.is_decimal(array.type):
        return _from_decimals(pd.Series(array.to_pylist(), values.index, object, values.name))
    plain = array.to_pandas(date_as_object=False)
    # Pyarrow's arrays cannot be written to.
    return plain.copy().set_axis(values.index).rename(values.name)


def _from_decimals(values: pd.Series) -> pd.Series:
    """A database's NUMERIC holds both money and long ids."""
    numbers = values.astype(float)
    if (numbers.dropna() % 1 != 0).any():
        return numbers
    whole = [None if value is None else int(value) for value in values]
    with suppress(OverflowError, TypeError):
        return _plain_column(pd.Series(whole, values.index, "Int64", values.name))
    return pd.Series(whole, values.index, object, values.name)


def _from_pyarrow(data: Any) -> Any:
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow is None:
        return data
    if isinstance(data, pyarrow.Table | pyarrow.RecordBatch):
        frame = data.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
        frame.attrs = _attrs_in(data.schema)
        return frame
    if isinstance(data, pyarrow.Array | pyarrow.ChunkedArray):
        return pd.Series(pd.arrays.ArrowExtensionArray(data))
    return data


def _attrs_in(schema: Any) -> dict[Any, Any]:
    """Pandas writes a table's attrs into Parquet's metadata, and newer pyarrows into their own."""
    if written := (schema.metadata or {}).get(b"PANDAS_ATTRS"):
        return dict(json.loads(written))
    return dict((schema.pandas_metadata or {}).get("attributes") or {})


def _from_polars(data: Any) -> Any:
    """Pyarrow is not needed."""
    polars = sys.modules.get("polars")
    if polars is None:
        return data
    if isinstance(data, polars.LazyFrame):
        data = data.collect()
    if isinstance(data, polars.DataFrame):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if not isinstance(data, polars.Series):
        return data
    name = data.name or None
    if data.dtype == polars.Enum:
        return pd.Series(pd.Categorical(data.to_list(), data.dtype.categories.to_list(), True), name=name)
    if data.dtype.is_nested():
        return pd.Series(data.to_list(), dtype=object, name=name)
    if data.dtype.is_decimal():
        return _from_decimals(pd.Series(data.to_list(), dtype=object, name=name))
    values = pd.Series(data.to_numpy(), name=name, copy=True)
    if data.dtype.is_integer() and data.null_count() and values.abs().max() >= _EXACT_IN_FLOATS:
        return pd.Series(pd.array(data.to_list()), name=name)
    zone = getattr(data.dtype, "time_zone", None)
    return values if zone is None else values.dt.tz_localize("UTC").dt.tz_convert(zone)
