"""Models of repair, and the virtual ages that they make of a system's history."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._fleet import Fleet
from .._util.common import Array
from ._base import Repair
from ._kijima1 import Kijima1
from ._kijima2 import Kijima2
from ._limits import Minimal, Renewal

REPAIRS: dict[str, type[Repair]] = {kind.name: kind for kind in (Minimal, Renewal, Kijima1, Kijima2)}


def effects(repair: str, maintained: bool) -> tuple[str, ...]:
    """The names of the parameters, each between 0 and 1, that follow the baseline's."""
    wanted = {"q": REPAIRS[repair].has_q, "q_maintenance": maintained}
    return tuple(name for name, present in wanted.items() if present)


def q_and_q_maintenance(names: Sequence[str], values: Array) -> tuple[Any, Any]:
    """From the effects' values along the last axis. One that the model lacks is 1, and is never used."""
    given = dict(zip(names, np.moveaxis(values, -1, 0)))
    return given.get("q", 1.0), given.get("q_maintenance", 1.0)


def effects_of(fleet: Fleet) -> tuple[str, ...]:
    return effects(fleet.repair, fleet.maintenance_age is not None)
