"""The user's table beside its fleet, kept for what later calls ask of it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._fleet import Fleet
from .._storage import Stored
from .._util.arrays import opens_run
from .._util.columns import Systems, as_numbers
from .._util.columns import column as table_column
from .._util.common import Array, DataError
from .._util.findings import Finding, from_saved
from .._util.table_memory import Memory
from . import clusters, term_meaning
from .formula import Formula
from .roles import Roles
from .strata import Strata

_FIT_AGAIN = "Fit the model again, or compute that covariate as a column before fitting."
_CHANGED = f"A function in the formula now gives other values than at the fit. {_FIT_AGAIN}"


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
    notes: tuple[Finding, ...]
    cluster_ids: pd.Index | None = None  # the labels of `fleet.cluster`
    # What the table remembered, where its rows still bear it out.
    unit: str | None = None
    retired: Array | None = None  # by system
    doubt_of_retired: str | None = None  # why `retired` may miss some
    born: Array | None = None  # by system: the date at age 0
    days_per_age: float | None = None  # known whenever `born` is
    retires_at: Array | None = None  # by system: the age of a retirement still to come, or inf
    calendar: pd.DataFrame | None = None  # by date: the values that all systems share
    # What became of the log's failures when `from_log` built the table, before any filter of the user's.
    logged: int | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)  # the unusable ones, by reason
    merged: int = 0
    terminal: Array | None = None  # by system: it died or was scrapped at its end, and so is retired too
    # The design as the user gave it, where the strata's intercepts have taken the place of its own.
    given_names: tuple[str, ...] | None = None
    given_x: Array | None = None

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Records:
        return cls(**{**state, "notes": from_saved(state["notes"])})

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the design is made from."""
        strata = () if self.given_names is None else (self.roles.columns["strata"],)
        return tuple(dict.fromkeys([*self._covariates, *strata]))

    @property
    def _covariates(self) -> tuple[str, ...]:
        if self.formula is not None:
            return self.formula.variables
        return tuple(name for name in self._given_names if name in self.frame.columns)

    @property
    def _given_names(self) -> tuple[str, ...]:
        return self.given_names or self.names

    @property
    def _given_x(self) -> Array:
        return self.fleet.x if self.given_x is None else self.given_x

    @cached_property
    def strata(self) -> Strata | None:
        column = self.roles.columns.get("strata")
        return None if column is None else Strata.of(self.windows[column])

    def _with_intercepts(self, x: Array, rows: pd.DataFrame) -> Array:
        """From the design as the user gave it to that of the model."""
        if self.given_names is None or self.strata is None:
            return x
        kept = [self.given_names.index(name) for name in self.names[len(self.strata.levels) :]]
        return np.hstack([self.strata.indicators(self.strata.codes_of(rows)), x[:, kept]])

    def amended(self, **fields: Any) -> Records:
        """A copy with other values of fields that the design does not depend on."""
        copy = replace(self, **fields)
        if "design_info" in vars(self):
            vars(copy)["design_info"] = self.design_info
        return copy

    @property
    def _source(self) -> pd.DataFrame:
        """The rows that the design was built from."""
        return self.windows if self.by_window else self.frame

    @cached_property
    def design_info(self) -> patsy.DesignInfo:
        """Patsy's design cannot be stored, so after loading it is built again and checked."""
        assert self.formula is not None
        try:
            x, info = self.formula.build(self._source)
        except DataError as error:
            raise DataError(
                f"The saved formula uses something that is not defined here. {_FIT_AGAIN} ({error})"
            ) from error
        x = x if self.by_window else x[self.window_row]
        fitted = self._given_x
        if tuple(info.column_names) != self._given_names or not term_meaning.same(x, fitted, fitted):
            raise DataError(_CHANGED)
        return info

    @cached_property
    def _unsteady(self) -> list[patsy.Term]:
        if self.formula is None or self.by_window:
            return []
        return term_meaning.unsteady_terms(
            self.formula, self.design_info, self.frame, self.window_row, self._given_x
        )

    def design(self, rows: pd.DataFrame) -> Array:
        """The design of new rows; NaN where a covariate is missing."""
        for name in self.variables:
            table_column(rows, name, "The model")
        if self.formula is None or self._given_names == ("Intercept",):
            x = plain_design(rows, self._given_names)
        else:
            x = self._design_of(self.design_info, rows, self._covariates)
        return self._with_intercepts(x, rows)

    def replanned(self, windows: Array, plan: pd.DataFrame) -> Array:
        """The design of these windows with the plan's columns in place of theirs. Other terms stay."""
        rows = self.windows.iloc[windows].set_axis(plan.index)
        rows = rows.assign(**{name: plan[name] for name in self.variables if name in plan})
        if self.formula is None:
            return self.design(rows)
        info = self.design_info
        x = self._given_x[windows]
        for term in info.terms:
            names = self.formula.columns_in(term)
            if any(name in plan for name in names):
                x[:, info.term_slices[term]] = self._design_of(info.subset([term]), rows, names)
        return self._with_intercepts(x, rows)

    def _design_of(self, info: patsy.DesignInfo, rows: pd.DataFrame, names: tuple[str, ...]) -> Array:
        assert self.formula is not None
        if self.formula.has_user_functions and not self._still_holds(info):
            raise DataError(_CHANGED)
        unsteady = [term for term in info.terms if term in self._unsteady]
        if unsteady and not _same_rows(rows, self.frame, names):
            raise DataError(term_meaning.refusal(unsteady[0]))
        for name in names:
            if self.frame[name].dtype.kind in "fiu" and rows[name].dtype.kind == "O":
                rows = rows.assign(**{name: as_numbers(rows[name], f"column {name!r}")})
        complete = rows[list(names)].notna().all(axis=1).to_numpy()
        x = np.full((len(rows), len(info.column_names)), np.nan)
        if complete.any():
            x[complete] = self.formula.apply(info, rows.loc[complete], self._source)
        return x

    def _still_holds(self, info: patsy.DesignInfo) -> bool:
        """A function of the caller's may read a variable that has been given another value since."""
        assert self.formula is not None
        fitted = self._given_x[:, [self._given_names.index(name) for name in info.column_names]]
        some = slice(None, None, len(fitted) // 50 + 1)
        with suppress(DataError):
            x = self.formula.apply(info, self.frame.iloc[self.window_row[some]], self._source)
            if term_meaning.same(x, fitted[some], fitted):
                return True
        # A term that reads other rows needs them all.
        return term_meaning.same(
            self.formula.apply(info, self.frame, self._source)[self.window_row], fitted, fitted
        )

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

    def mark(self, table: pd.DataFrame) -> pd.DataFrame:
        """Let a table with these records' columns and windows remember their parts, if it has a status."""
        columns = self.roles.columns
        fleet = self.fleet
        if "groups" not in columns or "status" not in columns or self.roles.has("end"):
            return table
        from_new = not np.where(
            opens_run(fleet.system), fleet.start, fleet.start - np.roll(fleet.stop, 1)
        ).any()
        return Memory(
            columns["groups"], self.roles.age, columns.get("entry"), columns["status"], from_new
        ).mark(table)

    @property
    def row_systems(self) -> Systems:
        return Systems(self.row_system, self.ids)


def _same_rows(rows: pd.DataFrame, frame: pd.DataFrame, names: tuple[str, ...]) -> bool:
    return rows.index.equals(frame.index) and all(rows[name].equals(frame[name]) for name in names)


def plain_design(rows: pd.DataFrame, names: tuple[str, ...]) -> Array:
    ones = np.ones(len(rows))
    return np.column_stack(
        [
            ones if n == "Intercept" and n not in rows else as_numbers(rows[n], f"covariate {n!r}")
            for n in names
        ]
    )
