"""Records read without a model, as the MCF, the trend tests and the plots need them, and their groups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._util.common import Array, DataError, listing
from . import reading
from .model_records import Records

_KEYWORDS = {
    **dict.fromkeys(["subset", "groups", "status", "counts", "entry", "end", "exposure", "maintenance"]),
    "terminal": None,
    "interval": False,
    "truncation": "auto",
    "missing": "raise",
}


def read(
    formula: str, data: Any, environment: Mapping[str, Any], keywords: Mapping[str, Any], cost: Any = None
) -> Records:
    """Records from the keywords that the models take."""
    if unknown := [name for name in keywords if name not in _KEYWORDS]:
        raise TypeError(f"Unknown keyword {listing(unknown)}. The records take {listing(_KEYWORDS, 20)}.")
    return reading.from_formula(formula, data, environment, {"cost": cost}, **{**_KEYWORDS, **keywords})


def group_labels(records: Records) -> tuple[Array, list[Any]]:
    """Each system's group, as a position in the groups' labels. The right side of the formula sets them."""
    fleet = records.fleet
    if not records.variables:
        return np.zeros(fleet.size, dtype=int), [None]
    if fleet.varies:
        raise DataError(
            f"A system must stay in one group, but {listing(records.variables)} changes within some."
        )
    first, group = np.unique(fleet.x[fleet.first], axis=0, return_index=True, return_inverse=True)[1:]
    if len(first) > 50:
        raise DataError(
            f"{listing(records.variables)} gives {len(first):,} groups. Bin it first, as with pd.cut."
        )
    assert records.formula is not None
    values = records.formula.factor_values(records.design_info, records.frame).iloc[
        records.window_row[fleet.first[first]]
    ]
    values = values.reset_index(drop=True).sort_values(list(values.columns))
    labels = [row[0] if len(row) == 1 else ", ".join(map(str, row)) for row in values.itertuples(index=False)]
    return np.argsort(values.index.to_numpy())[group.ravel()], labels
