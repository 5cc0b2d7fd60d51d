"""Values of numpy, pandas and the standard library as builtins and bytes, and back.

Those packages' own pickles name private modules, and need not open in another version. In the stored
form every tuple is a tag followed by its parts. What is not known here is left for pickle.
"""

from __future__ import annotations

import datetime as dt
import pickle
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

_BUILTINS = (type(None), bool, int, float, str, bytes)
_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def encode(value: Any, take_apart: Callable[[Any], tuple[Any, Any] | None]) -> Any:
    """`take_apart` gives the name and state of an object of our own, and None for any other."""
    if type(value) in _BUILTINS:
        return value
    name_and_state = take_apart(value)
    if name_and_state is None and type(value) is list:
        return [item if type(item) is str else encode(item, take_apart) for item in value]
    tag, *parts = _parts(value) if name_and_state is None else ("own", *name_and_state)
    return (
        ("other", value) if tag == "other" else (tag, *(encode(component, take_apart) for component in parts))
    )


def decode(stored: Any, build: Callable[[Any, Any], Any]) -> Any:
    if isinstance(stored, list):
        return [item if type(item) is str else decode(item, build) for item in stored]
    if not isinstance(stored, tuple):
        return stored
    tag, *parts = stored
    if tag == "other":
        return parts[0]
    return (build if tag == "own" else _MAKERS[tag])(*(decode(component, build) for component in parts))


def _parts(value: Any) -> tuple[Any, ...]:
    if type(value) in (tuple, set, frozenset):
        return type(value).__name__, list(value)
    if type(value) is dict:
        return "dict", list(value), list(value.values())
    if type(value) is range:
        return "range", value.start, value.stop, value.step
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        return "objects", value.ravel().tolist(), value.shape
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmMSU":
        order: Any = "F" if value.flags.f_contiguous else "C"
        return "array", value.tobytes(order), value.dtype.str, value.shape, order
    if isinstance(value, np.generic):
        return "scalar", np.asarray(value)
    if isinstance(value, pd.DataFrame):
        columns = [_column(value.iloc[:, i]) for i in range(value.shape[1])]
        return "frame", columns, value.index, value.columns
    if isinstance(value, pd.Series):
        return "series", _column(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range index", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        return "multi index", list(value.levels), list(value.codes), list(value.names)
    if isinstance(value, pd.Index):
        return "index", _column(value), value.name
    return _cell_parts(value)


def _cell_parts(value: Any) -> tuple[Any, ...]:
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT",)
    if isinstance(value, dt.datetime):
        tag = "timestamp" if isinstance(value, pd.Timestamp) else "datetime"
        return tag, pd.Timestamp(value).to_datetime64(), _zone(value.tzinfo)
    if isinstance(value, pd.Timedelta):
        return "span", value.to_timedelta64()
    if isinstance(value, dt.timedelta):
        return "timedelta", value.days, value.seconds, value.microseconds
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if type(value) in (dt.date, dt.time, Decimal, UUID, complex):
        return type(value).__name__, str(value)
    return ("other",)


def _zone(zone: Any) -> Any:
    """A time zone's name, or its fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "zone", None) or getattr(zone, "key", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    return name or (zone if offset is None else offset.total_seconds())


def _as_zone(stored: Any) -> Any:
    return dt.timezone(dt.timedelta(seconds=stored)) if isinstance(stored, float) else stored


def _column(values: pd.Series | pd.Index) -> tuple[Any, ...]:
    dtype = values.dtype
    array = values.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return "plain", values.to_numpy()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", pd.DatetimeIndex(values).tz_convert(None).to_numpy(), _zone(dtype.tz)
    if isinstance(dtype, pd.CategoricalDtype):
        return "categories", array.codes, dtype.categories, bool(dtype.ordered)
    if isinstance(array, _MASKED):
        return "masked", array.to_numpy(dtype.numpy_dtype, na_value=0), array.isna()
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "biuf":
        # Pyarrow may be absent at loading.
        return "masked", array.to_numpy(dtype.numpy_dtype, na_value=0), array.isna()
    if isinstance(dtype, pd.SparseDtype):
        return _column(pd.Series(np.asarray(array)))
    cells = values.to_numpy(dtype=object)
    kind = "object" if dtype == np.dtype(object) else "string" if dtype.name == "string" else "inferred"
    if pd.api.types.infer_dtype(cells) != "string":
        return "cells", [_storable(cell) for cell in cells], None, kind
    codes, levels = pd.factorize(cells)
    blank = cells[codes < 0][:1].tolist()
    return "cells", levels.tolist() + blank, codes.astype(np.min_scalar_type(-len(levels) - 1)), kind


def _storable(cell: Any) -> Any:
    """A cell that not even pickle can store is kept as its text."""
    if type(cell) not in _BUILTINS and _parts(cell) == ("other",):
        try:
            pickle.dumps(cell)
        except (TypeError, AttributeError, pickle.PicklingError):
            return str(cell)
    return cell


def _as_column(stored: tuple[Any, ...]) -> pd.Series:
    kind, values, *rest = stored
    if kind == "plain":
        return pd.Series(values)
    if kind == "zoned":
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(_as_zone(rest[0]))
    if kind == "categories":
        return pd.Series(pd.Categorical.from_codes(values, *rest))
    if kind == "masked":
        array = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}.get(values.dtype.kind)
        return pd.Series((array or pd.arrays.IntegerArray)(values, rest[0]))
    codes, dtype = rest
    cells = _objects(values, len(values))
    column = pd.Series(cells if codes is None else cells[codes], dtype=object)
    return column.infer_objects() if dtype == "inferred" else column.astype(dtype)


def _objects(cells: list[Any], shape: Any) -> Any:
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_as_column, columns))), index=range(len(index)))
    return frame.set_axis(names, axis=1).set_axis(index)


def _index(stored: tuple[Any, ...], name: Any) -> pd.Index:
    column = _as_column(stored)
    return pd.Index(column, dtype=column.dtype, tupleize_cols=False).rename(name)


def _timestamp(moment: Any, zone: Any) -> pd.Timestamp:
    return pd.Timestamp(moment) if zone is None else pd.Timestamp(moment, tz="UTC").tz_convert(_as_zone(zone))


_MAKERS: dict[str, Callable[..., Any]] = {
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "range": range,
    "dict": lambda keys, values: dict(zip(keys, values)),
    "objects": _objects,
    "array": lambda data, dtype, shape, order: (
        np.frombuffer(data, dtype).reshape(shape, order=order).copy(order)
    ),
    "scalar": lambda array: array[()],
    "frame": _frame,
    "series": lambda column, index, name: _as_column(column).set_axis(index).rename(name),
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "timestamp": _timestamp,
    "datetime": lambda moment, zone: _timestamp(moment, zone).to_pydatetime(),
    "span": pd.Timedelta,
    "timedelta": dt.timedelta,
    "interval": pd.Interval,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "Decimal": Decimal,
    "UUID": UUID,
    "complex": complex,
}
