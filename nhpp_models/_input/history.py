"""The unit, dates and retirements that a table remembers, as far as its rows still bear them out."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._fleet import Fleet
from .._memory import DAYS_IN, Memory
from .layouts import Rows

_SAME = 1e-6  # wide enough for ages that were kept as float32
_NEAR = 5e-3  # and for ages that were rounded


def history(memory: Memory | None, rows: Rows, fleet: Fleet) -> dict[str, Any]:
    """Fields of `Records`. The ages may have been rescaled or cut since, and the ids given to others."""
    known = None if memory is None else memory.systems(rows.systems.ids)
    if memory is None or known is None:
        return {}
    first = np.full(fleet.size, np.inf)
    np.fmin.at(first, rows.systems.code, rows.age)
    last = known["last"].to_numpy()
    scale = _scale(first, fleet.end, known["first"].to_numpy(), last)
    found: dict[str, Any] = {}
    if "retired" in known:
        # A record that was cut short ends at an age at which its system was still in service.
        whole = True if scale is None else fleet.end >= scale * last * (1 - _NEAR)
        found["retired"] = known["retired"].to_numpy() & whole
    if scale is None:
        return found
    if (fleet.end > scale * last * (1 + _NEAR)).mean() > 0.25:
        # Records do not grow by being filtered: these ids now belong to other systems.
        return {}
    if scale == 1:
        found["unit"] = memory.unit
    if "born" in known and memory.unit in DAYS_IN:
        found.update(born=known["born"].to_numpy(), days_per_age=DAYS_IN[memory.unit] / scale)
    return found


def _scale(first: Array, last: Array, old_first: Array, old_last: Array) -> float | None:
    """What the ages have been multiplied by, or None if they were changed in some other way."""
    with np.errstate(all="ignore"):
        early, late = first / old_first, last / old_last
    ratios, ages = np.append(early, late), np.append(old_first, old_last)
    # One factor on several different ages is a change of unit; on one age it could be a cut.
    for factor in (float(np.median(late)), float(np.median(early))):
        agree = np.abs(ratios - factor) <= _SAME * factor
        if abs(factor - 1) > _SAME and agree.mean() >= 0.5 and np.ptp(ages[agree]) > 0:
            return factor
    return 1.0 if (np.abs(ratios - 1) <= _SAME).any() else None
