"""The user's table beside its fleet, kept for what later calls ask of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import _columns
from .._columns import Systems, as_numbers
from .._common import Array, DataError
from .._fleet import Fleet
from .._storage import Stored
from . import clusters
from .formula import Formula
from .roles import Roles


@dataclass(frozen=True, eq=False)
class Records(Stored, stored_as="Records"):
    """Before pandas 3, `frame` shares memory with the caller's table. So whatever a later result must
    rest on is copied: `windows`, and the columns of a formula that needs all rows."""

    frame: pd.DataFrame  # the rows that were used
    row_system: Array
    windows: pd.DataFrame  # the model's columns, a row a window
    roles: Roles
    formula: Formula | None
    names: tuple[str, ...]  # of the design's columns
    terms: Mapping[str, tuple[int, int]]
    ids: pd.Index
    fleet: Fleet
    window_row: Array
    by_window: bool  # the design was built from `windows` alone
    start_stop: bool
    notes: tuple[str, ...]
    cluster_ids: pd.Index | None = None  # the labels of `fleet.cluster`
    # What the table remembered, where its rows still bear it out.
    unit: str | None = None
    retired: Array | None = None  # by system
    born: Array | None = None  # by system: the date at age 0
    days_per_age: float | None = None  # known whenever `born` is

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the covariates are made from."""
        if self.formula is not None:
            return self.formula.variables
        return tuple(name for name in self.names if name in self.frame.columns)

    @cached_property
    def design_info(self) -> patsy.DesignInfo:
        """Patsy's design cannot be stored, so after loading it is built again and checked."""
        assert self.formula is not None
        mend = "Fit the model again, or compute that covariate as a column before fitting."
        try:
            x, info = self.formula.build(self.windows if self.by_window else self.frame)
        except DataError as error:
            raise DataError(
                f"The saved formula uses something that is not defined here. {mend} ({error})"
            ) from error
        x, stored = x if self.by_window else x[self.window_row], self.fleet.x
        if (
            tuple(info.column_names) != self.names
            or (np.abs(x - stored) > 1e-10 * np.abs(stored).max(axis=0)).any()
        ):
            raise DataError(f"A function in the saved formula now gives other values than at the fit. {mend}")
        return info

    def design(self, rows: pd.DataFrame) -> Array:
        """The design of new rows; NaN where a covariate is missing."""
        for name in self.variables:
            _columns.column(rows, name, "The model")
        if self.formula is None or not self.variables:
            return plain_design(rows, self.names)
        complete = rows[list(self.variables)].notna().all(axis=1).to_numpy()
        x = np.full((len(rows), len(self.names)), np.nan)
        if complete.any():
            x[complete] = self.formula.apply(self.design_info, rows.loc[complete])
        return x

    def clusters(self, given: Any, name: str) -> Array:
        """Each system's cluster, numbered from 0, from a column, one label a row, or one a system."""
        labels = clusters.labels_by_row(given, self.frame, self.row_systems, name)
        name = f"column {given!r}" if isinstance(given, str) else name
        return clusters.by_system(labels, self.row_systems, name)[0]

    def date_of(self, ages: Array) -> pd.DatetimeIndex:
        """The date on which each system has its one of these ages. It needs `born`."""
        assert self.born is not None and self.days_per_age is not None
        seconds = np.round(np.asarray(ages) * self.days_per_age * 86400)
        return pd.DatetimeIndex(self.born + seconds.astype("timedelta64[s]"))

    def age_on(self, date: Any) -> Array:
        """Each system's age on a date; negative before it was new. It needs `born`."""
        assert self.born is not None and self.days_per_age is not None
        days = (np.datetime64(pd.Timestamp(date), "us") - self.born) / np.timedelta64(1, "D")
        return np.asarray(days / self.days_per_age)

    @property
    def row_systems(self) -> Systems:
        return Systems(self.row_system, self.ids)


def plain_design(rows: pd.DataFrame, names: tuple[str, ...]) -> Array:
    ones = np.ones(len(rows))
    return np.column_stack(
        [
            ones if n == "Intercept" and n not in rows else as_numbers(rows[n], f"covariate {n!r}")
            for n in names
        ]
    )
