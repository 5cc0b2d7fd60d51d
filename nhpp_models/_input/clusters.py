"""Clusters of systems, from a column or from labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._util.columns import Systems, aligned, column
from .._util.common import Array, DataError, listing
from .._util.frames import as_plain


def labels_by_row(given: Any, frame: pd.DataFrame, systems: Systems, name: str) -> pd.Series:
    """From a column, one label a row, or one a system: by id, or in the order of the ids."""
    ids = systems.ids
    if isinstance(given, Mapping):
        return pd.Series(given).reindex(ids).iloc[systems.code].set_axis(frame.index)
    if isinstance(given, str):
        return column(frame, given, name)
    if np.ndim(given) != 1:
        raise DataError(f"{name} must be a column name, or hold one label a row or one a system.")
    if isinstance(given, pd.Series):
        given = as_plain(given)
        by_id = given.index.name == ids.name or len(given) == len(ids)
        if by_id and not given.index.equals(frame.index):
            return given.reindex(ids).iloc[systems.code].set_axis(frame.index)
    elif len(given) == len(ids) != len(frame):
        return pd.Series(np.asarray(given)).iloc[systems.code].set_axis(frame.index)
    return aligned(given, frame.index, name)


def by_system(labels: pd.Series, systems: Systems, name: str) -> tuple[Array, pd.Index]:
    """Each system's cluster, as a position in the sorted labels, and those."""
    code, cluster_ids = pd.factorize(labels, sort=True)
    systems.check(code < 0, f"the cluster in {name} is missing", "Give every system a cluster.")
    cluster = np.empty(len(systems.ids), dtype=np.intp)
    cluster[systems.code] = code
    mend = "Each system must lie in exactly one cluster."
    systems.check(code != cluster[systems.code], f"{name} gives a system two clusters", mend)
    if isinstance(cluster_ids, pd.CategoricalIndex):
        cluster_ids = cluster_ids.astype(cluster_ids.categories.dtype)
    return cluster, cluster_ids.rename(labels.name)


def for_shared_frailty(labels: pd.Series, systems: Systems, name: str) -> tuple[Array, pd.Index]:
    cluster, cluster_ids = by_system(labels, systems, name)
    if len(cluster_ids) == 1:
        raise DataError(
            f"All systems lie in one cluster, {listing(cluster_ids)} in {name}, so its frailty cannot be "
            "told from the intercept. Leave out clusters=."
        )
    if len(cluster_ids) == len(cluster):
        raise DataError(
            f"Every cluster in {name} holds only one system, so a cluster's frailty cannot be told from "
            "its system's. Leave out clusters=, or name a column that several systems share."
        )
    return cluster, cluster_ids
