"""The maintenance that a forecast is told to plan for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._fleet import Fleet
from .._util.arrays import rank_in_run
from .._util.columns import per_label
from .._util.common import Array, DataError, FitWarning, counted, listing, nonnegative, warn

_MOST = 1000  # for one system


def planned_maintenance(
    fleet: Fleet, ids: pd.Index, now: Array, horizons: Array, every: Any, at: Any
) -> tuple[tuple[Array, Array] | None, list[str]]:
    """The system and age of each, in order of system, and what to say of them.

    `ids` are the fleet's systems, then any new ones.
    """
    if fleet.rejuvenates and now[fleet.size :].any():
        raise DataError(
            "With repair= or maintenance=, new_systems must start at age 0: an older system's virtual age "
            "depends on its history. Put that history in the records instead."
        )
    if every is None and at is None:
        if fleet.maintenance_age is None:
            return None, []
        text = "The forecast assumes no further maintenance."
        warn(
            f"{text} Plan some with maintain_every= or maintain_at=, or confirm with maintain_at=[].",
            FitWarning,
        )
        return None, [text]
    if fleet.maintenance_age is None:
        raise ValueError(
            "The model has not seen any maintenance, so it does not know what a planned one would do. Fit it "
            "with maintenance=, or leave out maintain_every= and maintain_at=."
        )
    if every is not None and at is not None:
        raise ValueError("Give maintain_every= or maintain_at=, not both.")
    system, wait = _at_times(ids, at) if every is None else _at_intervals(fleet, ids, now, horizons, every)
    due = wait < horizons[system]
    if at is not None and len(wait) and not due.any():
        raise DataError(
            "Every time in maintain_at= lies at or past the end of the horizon. They are counted from "
            "the end of each system's records, not from age 0."
        )
    said = [f"The forecast includes {counted(due.sum(), 'planned maintenance')}."]
    if every is not None and (overdue := np.count_nonzero(wait[due] == 0)):
        said[0] += (
            f" Of those, {overdue:,} {'is' if overdue == 1 else 'are'} due or overdue, and done at once."
        )
    return (system[due], now[system[due]] + wait[due]), said


def _at_intervals(
    fleet: Fleet, ids: pd.Index, now: Array, horizons: Array, given: Any
) -> tuple[Array, Array]:
    """Counted from each system's last maintenance, or from age 0. One that is overdue is done at once."""
    if isinstance(given, Mapping | pd.Series):
        # A system that is not forecast needs no plan.
        given = {**dict.fromkeys(ids[horizons == 0], np.inf), **given}
    every, last = per_label(given, ids, "maintain_every", finite=False), np.zeros(len(ids))
    if not (every * _MOST > horizons).all():
        raise DataError(
            f"maintain_every must be greater than 0, and leave at most {_MOST:,} maintenances in the "
            "horizon. It is in the unit of age; inf means never."
        )
    window, age = fleet.maintenances()
    np.maximum.at(last, fleet.system[window], age)
    first = np.maximum(last + every - now, 0)
    with np.errstate(invalid="ignore"):
        count = np.where(first < horizons, (horizons - first) // every + 1, 0).astype(int)
    system = np.repeat(np.arange(len(ids)), count)
    return system, first[system] + rank_in_run(system) * every[system]


def _at_times(ids: pd.Index, given: Any) -> tuple[Array, Array]:
    def times(values: Any) -> Array:
        return np.unique(nonnegative("maintain_at", values, finite=True))

    if not isinstance(given, Mapping | pd.Series):
        return np.repeat(np.arange(len(ids)), len(waits := times(given))), np.tile(waits, len(ids))
    pairs = list(given.items())
    where = ids.get_indexer([label for label, _ in pairs])
    if (where < 0).any():
        unknown = [label for (label, _), position in zip(pairs, where) if position < 0]
        raise DataError(f"maintain_at names systems that the forecast lacks: {listing(unknown)}.")
    found = sorted((position, wait) for position, (_, values) in zip(where, pairs) for wait in times(values))
    system, wait = np.reshape(found, (-1, 2)).T
    return system.astype(int), wait
