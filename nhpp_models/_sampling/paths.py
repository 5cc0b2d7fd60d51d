"""Systems run forward from failure to failure, under repairs and maintenance that take age off."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._repair import REPAIRS
from .._util.arrays import closes_run, opens_run
from .._util.common import Array
from ..baselines import Baseline


@dataclass(eq=False)
class Paths:
    """Many systems at once. The parameters are numbers, or arrays with a value a path."""

    baseline: type[Baseline]
    values: Sequence[Any]  # the baseline's parameters
    repair: str
    q: Any
    q_maintenance: Any
    old: Array  # the virtual age that the last repair or maintenance left
    gap: Array  # the time since then

    def run(self, risk: Array, span: Array, threshold: Array) -> tuple[Array, Array, Array]:
        """Go on for `span`, or to a repaired failure, when the cumulative intensity reaches `threshold`.

        `risk` multiplies the baseline. Returns which paths failed, after how long, and the cumulative
        intensity on the way.
        """
        age = self.old + self.gap
        before = self.baseline.G(age, *self.values)
        elapsed = span.copy()
        hazard = risk * (self.baseline.G(age + span, *self.values) - before)
        # NaN comes of an overflow, or of a formula at an infinite age.
        failed = ~(hazard <= threshold) & (span > 0) & (threshold < np.inf)
        rows = np.flatnonzero(failed)
        reached = self.baseline.G_inverse(
            before[rows] + threshold[rows] / risk[rows], *_of(self.values, rows)
        )
        elapsed[rows] = np.fmin(np.fmax(reached - age[rows], 0), span[rows])
        self.gap = self.gap + elapsed
        of_old, of_gap = REPAIRS[self.repair].kept(*_of([self.q], rows))
        self.old[rows] = of_old * self.old[rows] + of_gap * self.gap[rows]
        self.gap[rows] = 0
        return failed, elapsed, np.where(span > 0, np.fmin(hazard, threshold), 0)

    def maintain(self, which: Array) -> None:
        (kept,) = _of([self.q_maintenance], which)
        self.old[which] = kept * (self.old[which] + self.gap[which])
        self.gap[which] = 0

    def take(self, which: Array) -> Paths:
        q, q_maintenance, old, gap = _of([self.q, self.q_maintenance, self.old, self.gap], which)
        return replace(
            self, values=_of(self.values, which), q=q, q_maintenance=q_maintenance, old=old, gap=gap
        )


def _of(parameters: Sequence[Any], rows: Array) -> list[Any]:
    return [value[rows] if np.ndim(value) else value for value in parameters]


class Route(NamedTuple):
    """The legs of each system's time, in order. A leg ends at a maintenance or at the end of a window."""

    window: Array
    stop: Array
    maintained: Array
    last: Array  # whether it is its system's last

    @classmethod
    def of(cls, system: Array, stop: Array, serviced: Array, age: Array) -> Route:
        """From windows that follow one another, and the window and age of each maintenance."""
        window = np.append(serviced, np.arange(len(stop)))
        stop = np.append(age, stop)
        order = np.lexsort((stop, window))
        order = order[opens_run(window[order]) | opens_run(stop[order])]
        return cls(window[order], stop[order], order < len(age), closes_run(system[window[order]]))

    @property
    def first(self) -> Array:
        """Each system's first leg."""
        return np.flatnonzero(np.roll(self.last, 1))


class Step(NamedTuple):
    """Where the paths that were still running have got to: a failure, or the end of a leg."""

    path: Array
    leg: Array
    age: Array
    failed: Array
    hazard: Array


def walk(
    paths: Paths,
    route: Route,
    leg: Array,
    age: Array,
    risk: Array,
    window_risk: Array | None,
    rng: np.random.Generator | None,
    quota: Array | None = None,
) -> Iterator[Step]:
    """Run each path from its `leg` and `age` to the end of its route, or to its `quota` of failures.

    Without `rng`, none fails.
    """
    path = np.arange(len(leg))
    any_maintenance = route.maintained.any()
    while len(path):
        stop = route.stop[leg]
        leg_risk = risk if window_risk is None else risk * window_risk[route.window[leg]]
        threshold = np.full(len(path), np.inf) if rng is None else rng.standard_exponential(len(path))
        with np.errstate(all="ignore"):
            failed, elapsed, hazard = paths.run(leg_risk, stop - age, threshold)
        # Two failures must not round to one age.
        rows = np.flatnonzero(failed)
        before = age
        age = stop
        age[rows] = np.clip(before[rows] + elapsed[rows], np.nextafter(before[rows], np.inf), stop[rows])
        yield Step(path, leg, age, failed, hazard)
        if any_maintenance:
            paths.maintain(np.flatnonzero(~failed & route.maintained[leg]))
        running = (failed | ~route.last[leg]) & (age < np.inf)
        leg = leg + ~failed
        if quota is not None:
            quota = quota - failed
            running &= quota > 0
            quota = quota[running]
        if not running.all():
            keep = np.flatnonzero(running)
            paths = paths.take(keep)
            path = path[keep]
            leg = leg[keep]
            age = age[keep]
            risk = risk[keep]


def failures_along(
    paths: Paths,
    route: Route,
    risk: Array,
    quota: Array | None,
    rng: np.random.Generator,
    limit: float,
) -> tuple[Array, Array]:
    """The window and age of every failure of systems that start new. `risk` is by window.

    A system that never reaches its quota has a last failure at an infinite age.
    """
    windows = []
    ages = []
    total = 0
    size = len(paths.old)
    for steps, step in enumerate(
        walk(paths, route, route.first, np.zeros(size), np.ones(size), risk, rng, quota)
    ):
        failing = step.failed | (step.age == np.inf)
        windows.append(route.window[step.leg[failing]])
        ages.append(step.age[failing])
        total += len(ages[-1])
        if total > limit or steps > limit / 100 + len(route.stop):
            raise ValueError(
                f"The simulation has passed {total:,} failures, with no end in sight. Ask for fewer systems "
                "or a shorter time, check the unit of age, or raise max_events."
            )
    window = np.concatenate(windows)
    age = np.concatenate(ages)
    order = np.argsort(window, kind="stable")
    return window[order], age[order]
