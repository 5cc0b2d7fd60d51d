"""Rows that are given after the fit: covariates to predict for, plans and new systems."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.columns import as_numbers, as_table, per_label
from .._util.common import Array, DataError, listing, warn, whole_number
from .._util.frames import as_plain
from .data_checks.sample import numbers_in
from .data_checks.unnamed_columns import named_like
from .model_records import Records


def as_rows(records: Records, exog: Any) -> pd.DataFrame:
    """A DataFrame from any of the forms in which covariates may be given."""
    exog = as_plain(exog)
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
    x, width = np.asarray(exog, dtype=float), len(records.names)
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


class Planned(NamedTuple):
    where: Any  # the positions of the systems that have a plan
    rows: pd.DataFrame


def systems_ahead(
    records: Records, planned: Planned | None, new: Any
) -> tuple[pd.Index, Array, Array, Array]:
    """The ids, covariates, exposure and age with which the fit's systems, and then any new ones, go on."""
    fleet, ids = records.fleet, records.ids
    x, exposure, start = fleet.x[fleet.last], fleet.exposure[fleet.last], fleet.end
    if planned is not None:
        where, plan = planned
        x[where] = _finite(records.replanned(fleet.last[where], plan), plan, "exog")
        if records.roles.columns.get("exposure") in plan:
            exposure[where] = _exposures(records, plan, "exog")
    if new is not None:
        rows = read_new_systems(records, new)
        ages, new_x = _ages(records, rows), _finite(records.design(rows), rows, "new_systems")
        new_exposure = _exposures(records, rows, "new_systems")
        x, exposure, start = np.vstack([x, new_x]), np.append(exposure, new_exposure), np.append(start, ages)
        ids = ids.append(rows.index).rename(ids.name)
    return ids, x, exposure, start


def clusters_ahead(records: Records, new: Any) -> tuple[Array, pd.Index]:
    """The cluster of each system of `systems_ahead`, and the clusters' labels: the fit's, then new ones."""
    code, labels = records.fleet.cluster, records.cluster_ids
    assert code is not None and labels is not None
    if new is None:
        return code, labels
    rows, name = read_new_systems(records, new), records.roles.columns["clusters"]
    if name not in rows or rows[name].isna().any():
        raise DataError(
            f"The model has clusters, so new_systems needs a column {name!r} with each system's cluster: "
            f"one of {listing(labels)}, or a new label for a new cluster."
        )
    given = pd.Index(rows[name].tolist())
    unseen = given[~given.isin(labels)].unique()
    if (twins := unseen[unseen.astype(str).isin(labels.astype(str))]).size:
        raise DataError(
            f"new_systems has the cluster {listing(twins)}, and the model has {listing(labels)}. "
            "Write it as the model does: a number as a number, and text as text."
        )
    if len(unseen):
        labels = labels.append(unseen).rename(labels.name)
    return np.append(code, labels.get_indexer(given)), labels


def _finite(x: Array, rows: pd.DataFrame, name: str) -> Array:
    if (bad := ~np.isfinite(x).all(axis=1)).any():
        raise DataError(f"{name} has a missing or infinite covariate for systems {listing(rows.index[bad])}.")
    return x


def _exposures(records: Records, rows: pd.DataFrame, name: str) -> Array:
    return per_label(exposure_of(records, rows, None), rows.index, f"The exposure in {name}")


def _ages(records: Records, rows: pd.DataFrame) -> Array:
    """The age of each new system: in the column of the fit's ages, or else in that of its entries, or 0."""
    roles = records.roles
    for name in (roles.age, roles.columns.get("entry")):
        if name in rows:
            return per_label(as_numbers(rows[name], f"column {name!r}"), rows.index, f"column {name!r}")
    used = {*records.variables, *roles.columns.values()}
    sources = () if records.formula is None else records.formula.sources(records.frame)
    unused = [name for name in rows if name not in used and (numbers_in(rows[name]) is not None)]
    unused = [name for name in unused if rows[name].any()]
    foreign = [name for name in unused if name not in records.frame or name in sources]
    mend = f"Give their ages in a column {roles.age!r}, with 0 for systems that are new."
    if ages := [name for name in foreign if name in sources or named_like(name, "age")]:
        raise DataError(f"new_systems has a column {listing(ages)} that the model does not read. {mend}")
    if foreign := foreign + [name for name in unused if named_like(name, "entry") and name not in foreign]:
        warn(f"The model does not read {listing(foreign)} in new_systems, which start at age 0. {mend}")
    return np.zeros(len(rows))


def _by_id(records: Records, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    if records.ids.name in rows.columns:
        rows = rows.set_index(records.ids.name, drop=False)
    if rows.index.has_duplicates:
        raise DataError(
            f"{name} must have one row a system, but repeats {listing(rows.index[rows.index.duplicated()])}."
        )
    return rows


def _unlabelled(rows: pd.DataFrame) -> bool:
    return isinstance(rows.index, pd.RangeIndex) and rows.index.name is None


def read_plan(records: Records, exog: Any) -> Planned:
    plan = _by_id(records, as_rows(records, exog), "exog")
    if _unlabelled(plan) and len(plan) == 1 and plan.index[0] != 0 and plan.index[0] in records.ids:
        # One row that is picked from a register can keep a plain range as its index.
        warn(
            f"exog has one row, with the index {plan.index[0]}, so it is taken as the plan of that system "
            f"alone. Confirm with a column {records.ids.name!r} or, to plan for all systems, pass a dict."
        )
    elif _unlabelled(plan):
        if len(plan) != 1:
            raise DataError(f"exog needs the systems' ids, as its index or a column {records.ids.name!r}.")
        plan = plan.iloc[np.zeros(len(records.ids), dtype=int)].set_axis(records.ids)
    where = records.ids.get_indexer(plan.index)
    if (where < 0).any():
        raise DataError(
            f"exog has systems that the model lacks: {listing(plan.index[where < 0])}. Use new_systems=."
        )
    used = [*records.variables, *(name for role, name in records.roles.columns.items() if role == "exposure")]
    unknown = [name for name in plan.columns if name not in records.frame.columns]
    if unknown or not plan.columns.isin(used).any():
        raise DataError(
            f"exog can plan {listing(used, 12) or 'nothing in this model'}, "
            f"but has {listing(unknown or plan.columns)}."
        )
    return Planned(where, plan)


def read_new_systems(records: Records, new: Any) -> pd.DataFrame:
    if isinstance(new, numbers.Real):
        new = pd.DataFrame(index=range(whole_number("new_systems", new)))
    rows = _by_id(records, as_rows(records, new), "new_systems")
    if _unlabelled(rows):
        rows = rows.set_axis([f"new {i + 1}" for i in range(len(rows))])
    if taken := list(rows.index[rows.index.isin(records.ids)]):
        raise DataError(
            f"new_systems has ids that the model already has: {listing(taken)}. Give them others."
        )
    return rows
