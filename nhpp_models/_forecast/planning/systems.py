"""The systems of a plan: those of the fit, then those that join, then the replacements."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._input.model_records import Records
from ..._input.new_rows import exposure_of
from ..._util.columns import per_label
from ..._util.common import Array, DataError, listing
from ..._util.findings import Finding, reported
from .tables import Joining, Planned, last_rows, plannable


@dataclass(frozen=True, eq=False)
class PlannedSystems:
    """Arrays have a row a system."""

    table: pd.DataFrame  # by id: the columns of the covariates, the exposure, the cluster and any group
    x: Array
    exposure: Array
    ages: Array  # at the end of each one's record, or when it joins
    starts: Array  # the time at which it joins; 0 for those of the fit
    replaced: Array = field(default_factory=lambda: np.empty(0, int))  # the system that each replacement ends

    @classmethod
    def of(cls, records: Records, planned: Planned | None, by: Any) -> PlannedSystems:
        """Those of the fit, as they were last or as they are `planned`."""
        fleet = records.fleet
        cluster = records.roles.columns.get("clusters")
        names = [name for name in dict.fromkeys([*plannable(records), cluster]) if name in records.windows]
        table = records.windows[names].iloc[fleet.last].set_axis(records.ids)
        if np.ndim(by) or (by is not None and by not in table):
            table[by] = _last_values(records, by).array
        x = fleet.x[fleet.last]
        exposure = fleet.exposure[fleet.last]
        if planned is not None:
            where, rows = planned
            x[where] = _finite(records.replanned(fleet.last[where], rows), rows, "exog")
            if records.roles.columns.get("exposure") in rows:
                exposure[where] = _exposures(records, rows, "exog")
            for name in rows.columns.intersection(plannable(records)).intersection(table.columns):
                values = table[name].to_numpy(object, copy=True)
                values[where] = rows[name].to_numpy(object)
                table[name] = pd.Series(values, table.index).infer_objects()
        return cls(table, x, exposure, fleet.end, np.zeros(fleet.size))

    @property
    def ids(self) -> pd.Index:
        return self.table.index

    def with_new(self, records: Records, new: Joining, by: Any) -> PlannedSystems:
        rows = new.rows
        cluster = records.roles.columns.get("clusters")
        if cluster is not None and (cluster not in rows or rows[cluster].isna().any()):
            cause = f"The model has clusters, so new_systems needs a column {cluster!r} without blanks."
            advice = f"Give one of {listing(self.table[cluster].unique())}, or a new label for a new cluster."
            raise reported(DataError, Finding("missing_column", cause, advice))
        if by == records.ids.name:
            rows = rows.assign(**{by: rows.index})
        if by is not None and by not in rows:
            cause = f"by={by!r} needs that column in new_systems too, to tell which group each one joins."
            raise reported(DataError, Finding("missing_column", cause))
        x = _finite(records.design(rows), rows, "new_systems")
        return self._followed_by(new._replace(rows=rows), x, _exposures(records, rows, "new_systems"))

    def with_replacements(
        self, records: Records, replacing: Planned, starts: Array, planned: Planned | None
    ) -> PlannedSystems:
        """A replacement is like the system whose place it takes, except where its row says otherwise."""
        where, given = replacing
        rows = self.table.iloc[where].copy()
        for name in given.columns.intersection(rows.columns):
            values = np.where(given[name].isna(), rows[name].to_numpy(object), given[name].to_numpy(object))
            rows[name] = pd.Series(values, rows.index).infer_objects()
        changed = given.columns if planned is None else given.columns.union(planned.rows.columns)
        x = records.replanned(records.fleet.last[where], rows[rows.columns.intersection(changed)])
        joining = Joining(
            rows.set_axis([f"{label} (new)" for label in rows.index]), starts, np.zeros(len(rows))
        )
        systems = self._followed_by(
            joining, _finite(x, rows, "replace"), _exposures(records, rows, "replace")
        )
        return replace(systems, replaced=where)

    def _followed_by(self, new: Joining, x: Array, exposure: Array) -> PlannedSystems:
        if not len(new.rows):
            return self
        table = pd.concat([self.table, new.rows.reindex(columns=self.table.columns)]).rename_axis(
            self.ids.name
        )
        if taken := list(table.index[table.index.duplicated()]):
            cause = f"The new systems have ids that others already have: {listing(taken)}."
            raise reported(DataError, Finding("repeated_id", cause, "Give them others.", {"ids": taken}))
        return PlannedSystems(
            table,
            np.vstack([self.x, x]),
            np.append(self.exposure, exposure),
            np.append(self.ages, new.ages),
            np.append(self.starts, new.starts),
        )

    def clusters(self, records: Records) -> tuple[Array, pd.Index] | tuple[None, None]:
        """The cluster of each system, and the clusters' labels: the fit's, then new ones."""
        code = records.fleet.cluster
        labels = records.cluster_ids
        if code is None or labels is None:
            return None, None
        given = pd.Index(self.table[records.roles.columns["clusters"]].iloc[len(code) :].tolist())
        unseen = given[~given.isin(labels)].unique()
        if (twins := unseen[unseen.astype(str).isin(labels.astype(str))]).size:
            cause = f"The plan has the cluster {listing(twins)}, and the model has {listing(labels)}."
            advice = "Write it as the model does: a number as a number, and text as text."
            raise reported(DataError, Finding("cluster_spelling", cause, advice))
        if len(unseen):
            labels = labels.append(unseen).rename(labels.name)
        return np.append(code, labels.get_indexer(given)), labels

    def groups(self, by: Any) -> tuple[Array, pd.Index]:
        """Each system's group, and the groups' labels. A blank is a label too."""
        try:
            code, labels = pd.factorize(self.table[by], sort=True, use_na_sentinel=False)
        except TypeError:
            code, labels = pd.factorize(self.table[by], use_na_sentinel=False)
        return code, pd.Index(labels, name=by)

    def described(self, records: Records) -> pd.DataFrame:
        """Each system's past failures, and the columns with which it goes on."""
        table = self.table.copy()
        fleet = records.fleet
        name = records.roles.columns.get("exposure", "exposure")
        if records.roles.has("exposure") and name not in records.variables:
            table = table.drop(columns=name, errors="ignore")
            table.insert(0, name, self.exposure)
        failures = np.append(fleet.failures, np.zeros(len(table) - fleet.size)).astype(np.int64)
        table.insert(0, "past_failures", failures, allow_duplicates=True)
        return table


def _last_values(records: Records, by: Any) -> pd.Series:
    """Of a column that the model does not read, on each system's last row."""
    frame = records.frame
    if not isinstance(by, str) or by not in frame.columns:
        cause = f"by must name one column of the records, which has {listing(frame.columns, 12)}."
        advice = "To group by several, join them in one column before the fit." if np.ndim(by) else ""
        raise reported(DataError, Finding("missing_column", cause, advice))
    values = frame[by].iloc[last_rows(records)]
    on_some_row = np.bincount(records.row_system, frame[by].notna()) > 0
    of_rows = by == records.roles.age or by in records.roles.columns.values()
    of_calendar = records.calendar is not None and by in records.calendar
    if by != records.ids.name and (of_rows or of_calendar or (on_some_row & values.isna().to_numpy()).any()):
        raise not_of_systems(by)
    return values


def not_of_systems(by: str) -> DataError:
    cause = f"Column {by!r} describes failures or times, not systems, so by= cannot group the systems by it."
    return reported(DataError, Finding("not_of_systems", cause, "Name a column of the register."))


def _finite(x: Array, rows: pd.DataFrame, name: str) -> Array:
    if (bad := ~np.isfinite(x).all(axis=1)).any():
        cause = f"{name} has a missing or infinite covariate for systems {listing(rows.index[bad])}."
        raise reported(DataError, Finding("missing_covariate", cause))
    return x


def _exposures(records: Records, rows: pd.DataFrame, name: str) -> Array:
    return per_label(exposure_of(records, rows, None), rows.index, f"The exposure in {name}")
