"""What a table of records remembers: its columns' parts, its unit, and each system's dates.

It lives in `DataFrame.attrs`, which pandas copies deeply at every step, compares in `concat` and
writes as JSON in `to_parquet`. So it is a few plain values, with all that is by system in one string.
Pandas keeps it whatever is done to the columns, so a reader must check it against the rows.
"""

from __future__ import annotations

import base64
import json
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .arrays import opens_run
from .common import Array

_KEY = "nhpp_models"
DAYS_IN = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}
# The latest tables from logs, to recognise one that has lost its attrs: the unit, and first and last ages.
RECENT_LOGS: deque[tuple[str | None, pd.DataFrame]] = deque(maxlen=16)


@dataclass(frozen=True)
class Memory:
    """Tables are saved with these fields, so a new one needs a default."""

    groups: Any
    age: str = "stop"
    entry: str | None = "start"
    status: str = "event"
    from_new: bool = False  # every system was watched from age 0, without a gap
    unit: str | None = None
    kept: Sequence[str] = ()  # the columns that describe a failure, not a system
    packed: str | None = None
    packed_calendar: str | None = None
    packed_log: str = "{}"

    def mark(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs[_KEY] = {**vars(self), "kept": [str(name) for name in self.kept]}
        return table

    @property
    def _systems(self) -> pd.DataFrame:
        known, _, packed = (self.packed or "[]\n").rpartition("\n")
        columns = (column.split(" ") for column in packed.split(";") if column)
        return pd.DataFrame(
            {name: np.frombuffer(base64.b64decode(text), kind) for name, kind, text in columns},
            pd.Index(json.loads(known), dtype=object),
        )

    @property
    def calendar(self) -> pd.DataFrame | None:
        """The values that all systems share, by the date from which they hold."""
        if self.packed_calendar is None:
            return None
        microseconds, columns = json.loads(self.packed_calendar)
        return pd.DataFrame(columns, pd.DatetimeIndex(np.array(microseconds, "datetime64[us]")))

    @property
    def log(self) -> dict[str, Any]:
        """What became of the log's failures: `logged`, `left_out` and `merged`, as `Records` has them."""
        return dict(json.loads(self.packed_log))

    @property
    def any_retired(self) -> bool:
        return bool(np.any(self._systems.get("retired", False)))

    def systems(self, ids: pd.Index, ages: tuple[Array, Array] | None = None) -> pd.DataFrame | None:
        """For these ids: the ages on the `first` and `last` rows, and what `remember` was given.

        None unless all of them are remembered. A system that has been renamed is known by those two `ages`.
        """
        known = self._systems
        if known.empty or not known.index.is_unique:
            return None
        where = known.index.get_indexer(_as_text(ids))
        if ages is not None and (lost := where < 0).any():
            free = known.reset_index(drop=True).drop(where[~lost]).drop_duplicates()
            free = free.drop_duplicates(["first", "last"], keep=False)
            position = pd.MultiIndex.from_frame(free[["first", "last"]]).get_indexer(
                pd.MultiIndex.from_arrays([age[lost] for age in ages])
            )
            where[lost] = np.append(free.index, -1)[position]
        return None if (where < 0).any() else known.iloc[where]


def remember(
    table: pd.DataFrame,
    groups: Any,
    *,
    unit: str | None = None,
    born: Array | None = None,
    retired: Array | None = None,
    retires_at: Array | None = None,
    calendar: pd.DataFrame | None = None,
    kept: Sequence[str] = (),
    log: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Mark `table`, in place, as rows of `groups`, start, stop and event, and return it.

    Each system's rows lie together, in order of age. `born` (the date at age 0, as datetime64), `retired`
    (booleans) and `retires_at` (the age of a retirement still to come, or inf) have one value for each row.
    `calendar` is as `Memory.calendar` gives it back.
    """
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    opens = opens_run(table[groups].to_numpy())
    from_new = not start[opens].any() and bool((opens[1:] | (start[1:] == stop[:-1])).all())
    packed = None
    if unit is not None or born is not None or retired is not None:
        columns = {"first": stop[opens], "last": stop[np.roll(opens, -1)]}
        if born is not None:
            columns["born"] = np.asarray(born)[opens].astype("datetime64[us]")
        if retired is not None:
            columns["retired"] = np.asarray(retired, dtype=bool)[opens]
        if retires_at is not None and np.isfinite(retires_at).any():
            columns["retires_at"] = retires_at[opens]
        if log is not None:
            retires = columns["retired"] | np.isfinite(columns.get("retires_at", np.inf))
            outline = {"first": columns["first"], "last": columns["last"], "retires": retires}
            ids = pd.Index(table[groups].to_numpy()[opens])
            RECENT_LOGS.append((unit, pd.DataFrame(outline, ids)))
        texts = (
            f"{name} {v.dtype.str} {base64.b64encode(v.tobytes()).decode()}" for name, v in columns.items()
        )
        packed = json.dumps(_as_text(table[groups][opens])) + "\n" + ";".join(texts)
    return Memory(
        groups,
        from_new=from_new,
        unit=unit,
        kept=kept,
        packed=packed,
        packed_calendar=_pack(calendar),
        packed_log=json.dumps(log or {}),
    ).mark(table)


def _pack(calendar: pd.DataFrame | None) -> str | None:
    if calendar is None:
        return None
    microseconds = calendar.index.to_numpy("datetime64[us]").astype(np.int64).tolist()
    columns = {
        str(name): values.astype(object).where(values.notna(), None).tolist()
        for name, values in calendar.items()
    }
    return json.dumps([microseconds, columns], default=str)


def recall(table: Any) -> Memory | None:
    """What a table, or a column taken from it, remembers."""
    state = table.attrs.get(_KEY) if isinstance(table, pd.DataFrame | pd.Series) else None
    if not isinstance(state, dict) or "groups" not in state:
        return None
    return Memory(**{name: value for name, value in state.items() if name in Memory.__dataclass_fields__})


def _as_text(ids: pd.Index | pd.Series) -> list[str]:
    """17, 17.0 and "17" are one id."""
    return [
        str(int(label) if isinstance(label, float) and label.is_integer() else label)
        for label in ids.tolist()
    ]
