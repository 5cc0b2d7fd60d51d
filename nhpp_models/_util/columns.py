"""From the user's table and keywords to checked columns of numbers."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.api import types

from .arrays import opens_run
from .common import Array, DataError, listing, nonnegative
from .findings import Finding, reported
from .frames import as_plain, is_foreign_column

_DATE = r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\W+\d\d?"


def as_table(data: Any) -> pd.DataFrame:
    """The table as a DataFrame whose columns can be added or replaced without touching the caller's."""
    if isinstance(data, Mapping):
        data = pd.DataFrame({name: as_plain(values) for name, values in data.items()})
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = pd.DataFrame(data)
    data = as_plain(data)
    if not isinstance(data, pd.DataFrame):
        kind = type(data).__name__
        if kind == "DataFrame":
            kind = f"{type(data).__module__.split('.')[0]}'s DataFrame. Convert it to pandas first"
        raise TypeError(f"data must be a pandas DataFrame, a polars one or a dict of columns, not {kind}.")
    return data


def column(frame: pd.DataFrame, name: Any, purpose: str) -> pd.Series:
    if name not in frame.columns:
        advice = f"Its columns are {listing(frame.columns, 12)}." if len(frame.columns) else "Add it."
        raise DataError(f"{purpose} names the column {name!r}, which the table lacks. {advice}")
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"The table has several columns named {name!r}. Rename or drop all but one.")
    return values


def aligned(values: Any, index: pd.Index, name: str) -> pd.Series:
    """An array given beside the table, on the table's index. A Series is matched by label."""
    if np.ndim(values) != 1 or len(values) != len(index):
        raise DataError(
            f"{name} must be a column name or hold one value for each of the {len(index):,} rows; "
            f"its shape is {np.shape(values)}."
        )
    if not isinstance(values, pd.Series):
        return pd.Series(as_plain(values)).set_axis(index)
    values = as_plain(values)
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    raise DataError(
        f"The Series given as {name} has different row labels from the table (another index). "
        "Give it the table's index, or pass its .to_numpy() to match by position."
    )


def per_label(values: Any, labels: pd.Index, name: str, *, finite: bool = True) -> Array:
    """One number for all systems, or one each: by id in a Series or dict, else in the order of the ids."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        values = as_plain(values)
        if absent := list(labels[~labels.isin(values.index)]):
            raise DataError(f"{name} is matched by id, and has no value for systems {listing(absent)}.")
        if unknown := list(values.index[~values.index.isin(labels)]):
            raise DataError(f"{name} has values for systems that are not in the fleet: {listing(unknown)}.")
        values = values.reindex(labels)
    array = nonnegative(name, values, finite=finite)
    if array.ndim and array.shape != (len(labels),):
        raise DataError(f"{name} must be one number, or one for each of the {len(labels):,} systems.")
    return np.broadcast_to(array, len(labels))


@dataclass(frozen=True, eq=False)
class Systems:
    """The system of each row, as a position in the sorted `ids`."""

    code: Array
    ids: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame, name: Any) -> Systems:
        if name is None:
            return cls(np.zeros(len(frame), dtype=np.intp), pd.Index([0], name="system"))
        values = frame[name]
        if (
            isinstance(values.dtype, np.dtype)
            and values.dtype.kind in "iu"
            and values.is_monotonic_increasing
        ):
            # The usual case needs no hash table.
            first = np.flatnonzero(opens_run(values.to_numpy()))
            code = np.repeat(np.arange(len(first)), np.diff(first, append=len(values)))
            return cls(code, pd.Index(values.to_numpy()[first], name=name))
        code, ids = pd.factorize(values, sort=True)
        if (code < 0).any():
            raise DataError(
                f"Column {name!r} has no id on rows {listing(frame.index[code < 0])}, so their system "
                "is unknown. Fill in the ids or remove those rows."
            )
        if isinstance(ids, pd.CategoricalIndex):
            ids = ids.astype(ids.categories.dtype)
        if ids.dtype == object and (twins := ids[ids.astype(str).duplicated(keep=False)]).size:
            raise DataError(
                f"Column {name!r} holds the same id as a number and as text: {listing(twins)}. "
                "Convert it with .astype(str)."
            )
        return cls(code, ids.rename(name))

    def named(self, codes: Array) -> str:
        codes = np.unique(codes)
        return f"system{'s' if len(codes) > 1 else ''} {listing(self.ids[codes])}"

    def finding(self, rows: Array, fault: str, mend: str, kind: str) -> Finding:
        """`fault` is a clause that holds on these rows. The finding names their systems."""
        codes = np.unique(self.code[rows])
        cause = f"{fault[0].upper()}{fault[1:]}, for {self.named(codes)}."
        return Finding(kind, cause, mend, {"systems": self.ids[codes].tolist()})

    def refuse(self, rows: Array, fault: str, mend: str, kind: str = "invalid_rows") -> NoReturn:
        raise reported(DataError, self.finding(rows, fault, mend, kind))

    def check(self, rows: Array, fault: str, mend: str, kind: str = "invalid_rows") -> None:
        if rows.any():
            self.refuse(rows, fault, mend, kind)


def refuse_dates(values: pd.Series, label: str) -> None:
    kind = types.infer_dtype(values.cat.categories if values.dtype == "category" else values, skipna=True)
    if kind in ("datetime64", "datetime", "date", "period", "time"):
        raise DataError(
            f"{label} holds dates, where numbers are needed. Convert them, as in "
            "(date - installed) / pd.Timedelta(days=1), or build the records with records.from_log."
        )
    if kind in ("timedelta64", "timedelta"):
        raise DataError(
            f"{label} holds time spans, where numbers are needed. Divide by the unit that you want, "
            "as in span / pd.Timedelta(days=1)."
        )


def _text_advice(examples: pd.Series) -> str:
    text = examples.map(str).str.strip()
    if pd.to_numeric(text, errors="coerce").notna().all():
        return "Convert it with pd.to_numeric."
    if text.str.contains(_DATE).mean() > 0.5:
        return (
            "Those are dates, where numbers are needed. Build the records with records.from_log, or convert "
            "them, as in (pd.to_datetime(date) - installed) / pd.Timedelta(days=1)."
        )
    if text.str.fullmatch(r"(\d+ days?,? )?\d+:\d\d:\d\d(\.\d+)?").all():
        return "Those are time spans. Convert them, as in pd.to_timedelta(span) / pd.Timedelta(hours=1)."
    if text.str.fullmatch(r"[-+]?\d[\d.,' ]*").all():
        return "Read the file with records.read_table, or take out the separators and use pd.to_numeric."
    return "Correct those cells, or take off their units and signs, and convert it with pd.to_numeric."


def as_numbers(values: pd.Series, label: str, systems: Systems | None = None) -> Array:
    """The column as floats. Text and dates are refused, never converted by guess."""
    label = label[0].upper() + label[1:]
    if not types.is_numeric_dtype(values.dtype):
        refuse_dates(values, label)
        values = values.astype(object)
        numeric = np.array([isinstance(v, numbers.Number | np.bool_) for v in values], dtype=bool)
        text = ~numeric & values.notna().to_numpy()
        if text.any():
            unreadable = text & pd.to_numeric(values, errors="coerce").isna().to_numpy()
            text = unreadable if unreadable.any() else text
            where = f", for {systems.named(systems.code[text])}" if systems else ""
            examples = pd.Series(pd.unique(values[text])[:50], dtype=object)
            raise DataError(
                f"{label} holds text, such as {listing(examples[:3])}{where}. {_text_advice(examples)}"
            )
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values.to_numpy(dtype=float)
    return values.to_numpy(dtype=float, na_value=np.nan)


def as_status(values: pd.Series, label: str, systems: Systems | None = None) -> Array:
    """A column of 0 and 1, or of booleans, as booleans. Missing values must be gone."""
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
    raw = values.to_numpy() if plain else values.to_numpy(dtype=object)
    failed = np.asarray(raw == 1, dtype=bool)
    if (bad := ~failed & (raw != 0)).any():
        where = f" (in {systems.named(systems.code[bad])})" if systems else ""
        seen = pd.unique(raw).tolist()
        cause = (
            f"The status in {label} must be 1 or True for a failure, and 0 or False for the end of "
            f"observation, but it holds {listing(seen)}{where}."
        )
        data = f"data[{values.name!r}]"
        if set(seen) == {0, 1, 2}:
            raise reported(DataError, Finding("status_of_two", cause, what_two_means(data)))
        advice = f"Recode it, as in status={data} {_recoding(raw, systems)} if that marks the failures. "
        if len(seen) > 2:
            advice += "A value that marks a death or a scrapping is no failure, and belongs in terminal=. "
        advice += "For several failures on one row use counts=."
        raise reported(DataError, Finding("status_coding", cause, advice))
    return failed


def what_two_means(data: str) -> str:
    """For a status of 0, 1 and 2, which the code `data` picks from the table."""
    return (
        f"What does 2 mean? If the system died or was scrapped, pass status={data} == 1, "
        f"terminal={data} == 2. If it failed twice, pass counts={data} in place of status=. If it had "
        f"another kind of failure that should count, pass status={data} > 0."
    )


def _recoding(raw: Array, systems: Systems | None) -> str:
    """The comparison that picks the failures. The value that marks an end comes once in each system."""
    code, distinct = pd.factorize(raw, use_na_sentinel=False)
    seen = distinct.tolist()
    owner = np.zeros(len(raw), dtype=int) if systems is None else systems.code

    def called_end(value: Any) -> bool:
        return re.match(r"0|-1$|end|cens|susp|no|false|ok|run|surv", str(value).lower()) is not None

    def end_marker_rank(i: int) -> tuple[bool, ...]:
        times = np.bincount(owner[code == i], minlength=owner.max() + 1)
        once_each = len(times) > 1 and times.max() == 1 and times.mean() > 0.8
        return once_each, called_end(seen[i]), times.max() == 1, code[-1] == i, seen[i] != 1

    if len(seen) == 1 and not called_end(seen[0]):
        return f"== {seen[0]!r}"
    end = max(range(min(len(seen), 20)), key=end_marker_rank)
    return f"== {seen[1 - end]!r}" if len(seen) == 2 else f"!= {seen[end]!r}"


def labelled_rows(values: Any, names: list[str], what: str) -> pd.DataFrame:
    """Rows of numbers with just these columns: by name if `values` has names, and otherwise in order."""
    if not is_foreign_column(values):
        values = as_plain(values)
    if isinstance(values, Mapping | pd.Series):
        values = dict(values.items())
        values = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values()))))
    elif not isinstance(values, pd.DataFrame):
        array = np.asarray(values)
        array = array.reshape(-1, 1) if len(names) == 1 and array.ndim < 2 else np.atleast_2d(array)
        values = dict(zip(names, array.T)) if array.shape[1:] == (len(names),) else {}
    table = pd.DataFrame(values)
    if set(table.columns) != set(names):
        raise ValueError(f"{what} must have a value for each of {listing(names, 20)}, and for nothing else.")
    return pd.DataFrame({name: as_numbers(table[name], what) for name in names}, table.index)
