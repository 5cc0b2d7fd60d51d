"""Which column of the user's table plays which part."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._storage import Stored
from .._util.columns import aligned, column
from .._util.common import DataError, listing, one_of
from .._util.frames import as_plain

_MAY_BE_ONE_NUMBER = ("entry", "end", "exposure")


@dataclass(frozen=True)
class Roles(Stored, stored_as="Roles"):
    """Which column of the table plays each part. `constants` holds the parts given as one number."""

    age: str
    columns: Mapping[str, Any]
    constants: Mapping[str, float]
    interval: bool
    truncation: str

    def __post_init__(self) -> None:
        one_of("truncation", self.truncation, ["auto", "time", "failure"])
        if not isinstance(self.interval, bool | np.bool_):
            raise ValueError(f"interval must be True or False, not {self.interval!r}.")
        if self.has("status") and self.has("counts"):
            raise DataError("Give status= or counts=, not both: counts takes the place of status.")
        if self.interval and not self.has("counts"):
            raise DataError("interval=True needs counts=, the failures since the previous inspection.")
        if self.interval and (self.has("end") or self.truncation == "failure"):
            raise DataError(
                "With interval=True observation ends at each system's last inspection: "
                "leave out end= and truncation=."
            )
        if self.has("maintenance") and self.interval:
            raise DataError(
                "maintenance= needs the exact age of each failure, to tell how old the system then was, and "
                "these records hold only counts between inspections (interval=True). Leave out maintenance=."
            )
        if self.has("maintenance") and not (self.has("status") or self.has("counts")):
            raise DataError(
                "With maintenance=, say which rows are failures with status=. Otherwise every maintenance "
                "would count as a failure too."
            )

    def has(self, role: str) -> bool:
        return role in self.columns or role in self.constants

    def label(self, role: str) -> str:
        """The part as an error message should name it."""
        if role == "age":
            return f"column {self.age!r}"
        return f"column {self.columns[role]!r}" if role in self.columns else f"{role}="


def in_index(frame: pd.DataFrame, name: Any) -> bool:
    return isinstance(name, str) and name not in frame.columns and name in frame.index.names


def attach(frame: pd.DataFrame, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    """Resolve each keyword to a column or a number. Arrays become columns of `frame`."""
    columns = {}
    constants = {}
    for role, given in keywords.items():
        if given is None:
            continue
        if isinstance(given, str):
            if in_index(frame, given):
                frame[given] = frame.index.get_level_values(given)
            column(frame, given, f"{role}=")
            columns[role] = given
        elif isinstance(given, numbers.Real) and role in _MAY_BE_ONE_NUMBER:
            if not np.isfinite(float(given)):
                raise DataError(f"{role}= must be a finite number or a column, not {given!r}.")
            constants[role] = float(given)
        elif isinstance(given, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
            raise DataError(f"{role}= must be an age in the unit of the records, not {given!r}.")
        else:
            name = role
            while name in frame.columns:
                name += "_"
            frame[name] = aligned(given, frame.index, f"{role}=")
            columns[role] = name
    return columns, constants


def take_subset(frame: pd.DataFrame, subset: Any) -> pd.DataFrame:
    """Rows by a mask or by index labels, as statsmodels does."""
    if types.infer_dtype(pd.Series(as_plain(subset))) == "boolean":
        return frame.loc[aligned(subset, frame.index, "subset=").to_numpy(bool, na_value=False)]
    if absent := list(pd.Index(subset).difference(frame.index)):
        raise DataError(f"subset= holds labels that the table's index lacks: {listing(absent)}.")
    taken = frame.loc[pd.Index(subset).unique()]
    # Values that the formula takes from outside the table are in the table's order.
    return frame if len(taken) == len(frame) else taken
