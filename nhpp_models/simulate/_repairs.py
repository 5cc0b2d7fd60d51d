"""Simulated fleets whose repairs and maintenance take age off."""

from __future__ import annotations

import numpy as np

from .._repair import REPAIRS
from .._sampling.events import check_size
from .._sampling.paths import Paths, Route, failures_along
from .._util.arrays import opens_run, rank_in_run
from .._util.common import Array, number, one_of
from ._process import Process


def checked_effects(
    repair: str, q: float | None, maintained: bool, q_maintenance: float | None
) -> tuple[float, float]:
    one_of("repair", repair, list(REPAIRS))
    if REPAIRS[repair].has_q != (q is not None):
        raise ValueError('Give q= with repair="kijima1" or "kijima2", and only with those.')
    if maintained != (q_maintenance is not None):
        raise ValueError("Give maintain_every= and q_maintenance= together.")
    checked = []
    for name, value in (("q", q), ("q_maintenance", q_maintenance)):
        checked.append(1.0 if value is None else number(name, value, least=0, most=1))
    return checked[0], checked[1]


def rejuvenated(
    process: Process,
    repair: str,
    effects: tuple[float, float],
    windows: tuple[Array, Array, Array],
    factor: Array,
    every: Array | None,
    quota: int | None,
    rng: np.random.Generator,
    limit: float,
) -> tuple[Array, Array, tuple[Array, Array] | None]:
    """The window and age of each failure, and those of each maintenance if there is any."""
    system, start, stop = windows
    base = process.baseline
    if process.link is not None:
        raise ValueError(
            "repair= and maintain_every= take a plain baseline. Give covariates that change as a schedule in "
            "covariates=, not as a link."
        )
    if np.where(opens_run(system), start, start - np.roll(stop, 1)).any():
        raise ValueError(
            "With repair= or maintain_every=, systems are simulated from age 0 without a break. Leave out "
            "entry=, and close any gaps in the schedules."
        )
    serviced = None if every is None else _calendar(start, stop, every, limit)
    size = int(system[-1]) + 1
    window, age = failures_along(
        Paths(type(base), base._values, repair, *effects, *np.zeros((2, size))),
        Route.of(system, stop, *(serviced or (np.empty(0, dtype=int), np.empty(0)))),
        base.a * factor,
        None if quota is None else np.full(size, quota),
        rng,
        limit,
    )
    if np.isinf(age).any():
        raise ValueError(
            f"Some systems of this process never reach {quota} failures. Stop them with end= instead."
        )
    return window, age, serviced


def _calendar(start: Array, stop: Array, every: Array, limit: float) -> tuple[Array, Array]:
    if np.isinf(stop).any():
        raise ValueError(
            "maintain_every= needs end=, the age up to which to maintain, in place of failures=."
        )
    if not every.all():
        raise ValueError("maintain_every must be greater than 0.")
    before = start // every
    count = stop // every - start // every
    check_size(count.sum(), limit)
    window = np.repeat(np.arange(len(stop)), count.astype(int))
    rank = rank_in_run(window) + 1
    return window, np.clip((before[window] + rank) * every[window], start[window], stop[window])
