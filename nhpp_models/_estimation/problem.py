"""What an estimator needs of one or many fleets, in working coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._fleet import Fleet
from .._repair.virtual_age import Stretches
from .._util.arrays import sum_by_code
from .._util.common import Array, slices
from .parameters.coordinates import Coordinates
from .parameters.curve import Curve
from .parameters.layout import Layout
from .parameters.stratified_curve import StratifiedCurve

AnyBatch = TypeVar("AnyBatch", bound="Batch")
_BLOCK = 1 << 14
_LARGE_STRATUM = 1000


def pieces(systems: int) -> list[slice]:
    """Slices of a fleet that fit in the cache. A small fleet stays whole."""
    return [slice(None)] if systems < 2 * _BLOCK else slices(systems, _BLOCK)


@dataclass(frozen=True, eq=False)
class Batch:
    """Arrays of two or more dimensions have one row a fit, or a single row that all fits share."""

    def take(self: AnyBatch, fits: Array) -> AnyBatch:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        by_fit = {k: a[fits] for k, a in arrays.items() if np.ndim(a) > 1 and len(a) > 1}
        return replace(self, **by_fit) if by_fit else self

    def blocks(self: AnyBatch) -> Sequence[AnyBatch]:
        """Parts over which an objective adds up."""
        return [self]

    def total(
        self: AnyBatch, function: Callable[..., tuple[Array, ...]], *arguments: Array
    ) -> tuple[Array, ...]:
        """The sum of `function(block, *arguments)` over the blocks."""
        first, *others = (function(block, *arguments) for block in self.blocks())
        return tuple(sum(summands[1:], summands[0]) for summands in zip(first, *others))


@dataclass(frozen=True, eq=False)
class Problem(Batch):
    """A bootstrap replicate differs from its fleet only in `weights`."""

    curve: Curve
    x: Array  # fits, covariates, windows
    offset: Array  # log exposure
    start: Array
    stop: Array
    count: Array
    weights: Array  # fits, systems
    stopped: Array
    system: Array | None  # by window; None if each system has one
    first: Array | None
    event_age: Array | None  # None for interval counts
    event_count: Array | None
    event_system: Array | None  # None if each system's failures are summed up in one typical age
    cluster: Array | None = None  # by system
    stretches: Stretches | None = None  # in place of the ages, where repairs or maintenance take age off
    stratum: Array | None = None  # by window

    @classmethod
    def of(cls, fleet: Fleet, coordinates: Coordinates) -> Problem:
        age = count = owner = stretches = None
        sufficient = coordinates.curve.baseline._sufficient
        stratum = fleet.stratum if coordinates.curve.baseline._strata else None
        if fleet.rejuvenates:
            stretches = Stretches.of(fleet)
        elif sufficient is not None and not fleet.interval:
            total = np.zeros(fleet.size)
            owners = fleet.event_system
            for events in slices(len(owners), 8 * _BLOCK):
                scores = sufficient[0](fleet.event_age[events])
                np.add.at(
                    total,
                    owners[events],
                    scores if fleet.event_count is None else scores * fleet.event_count[events],
                )
            count = fleet.failures[None]
            age = np.where(count > 0, sufficient[1](total / np.maximum(count, 1)), fleet.end)
        elif not fleet.interval:
            age = fleet.event_age[None]
            owner = fleet.event_system[None]
            count = np.ones_like(age) if fleet.event_count is None else fleet.event_count[None]
            if stratum is not None:
                # Stacked fleets then have each stratum's failures in nearly the same columns.
                order = np.argsort(stratum[fleet.event_window], kind="stable")
                age = age[:, order]
                count = count[:, order]
                owner = owner[:, order]
        x = coordinates.basis.T @ fleet.x.T
        if coordinates.has_constant and stratum is None:
            x[0] = 1.0
        return cls(
            curve=coordinates.curve,
            x=x[None],
            offset=np.log(fleet.exposure)[None],
            start=fleet.start[None],
            stop=fleet.stop[None],
            count=fleet.count[None],
            weights=np.ones((1, fleet.size)),
            stopped=fleet.stopped,
            system=None if fleet.one_window_each else fleet.system,
            first=None if fleet.one_window_each else fleet.first,
            event_age=age,
            event_count=count,
            event_system=owner,
            cluster=fleet.cluster,
            stretches=stretches,
            stratum=stratum,
        )

    @classmethod
    def stack(cls, problems: Sequence[Problem]) -> Problem:
        """One batch of fleets that have the same systems and covariates, but failures of their own."""
        stacked: dict[str, Any] = {}
        if histories := [problem.stretches for problem in problems if problem.stretches is not None]:
            stacked["stretches"] = Stretches.stack(histories)
        for name in ("stop", "count", "event_age", "event_count", "event_system"):
            rows = [getattr(problem, name) for problem in problems]
            if rows[0] is not None:
                # Shorter lists of failures are filled up with entries that count for nothing.
                filler = problems[0].stop.min() if name == "event_age" else 0
                stacked[name] = np.full(
                    (len(rows), max(row.size for row in rows)), filler, dtype=rows[0].dtype
                )
                for target, row in zip(stacked[name], rows):
                    target[: row.size] = row[0]
        return replace(problems[0], **stacked)

    def take(self, fits: Array) -> Problem:
        taken = super().take(fits)
        if self.stretches is None or (stretches := self.stretches.take(fits)) is self.stretches:
            return taken
        return replace(taken, stretches=stretches)

    @property
    def effects(self) -> int:
        """How many of the parameters of the mean, at their end, are effects of repair and maintenance."""
        return 0 if self.stretches is None else len(self.stretches.effects)

    def layout(self, variances: int = 0) -> Layout:
        return Layout.of(self.width, self.curve.baseline, self.effects, variances)

    def held_at(self, effects: Array) -> Problem:
        """With the effects at these values, a row a fit, and no longer among the parameters."""
        return (
            self
            if self.stretches is None or not self.effects
            else replace(self, stretches=self.stretches.held_at(effects))
        )

    def of_systems(self, chosen: Array) -> Problem:
        """The systems that are marked True. All fits must have their failures in the same columns."""
        windows = self.by_window(chosen)
        rows = np.flatnonzero(windows)
        kept = {name: getattr(self, name)[..., rows] for name in ("x", "offset", "start", "stop", "count")}
        kept.update(weights=self.weights[:, chosen], stopped=self.stopped[chosen])
        if self.system is not None:
            kept["first"], kept["system"] = np.unique(self.system[rows], True, True)[1:]
        if self.cluster is not None:
            kept["cluster"] = np.unique(self.cluster[chosen], return_inverse=True)[1]
        if self.stratum is not None:
            kept["stratum"] = self.stratum[rows]
        if self.stretches is not None:
            kept["stretches"] = self.stretches.select(windows)
        if self.event_age is not None and self.event_count is not None:
            events = chosen if self.event_system is None else chosen[self.event_system[0]]
            kept.update(event_age=self.event_age[:, events], event_count=self.event_count[:, events])
            if self.event_system is not None:
                kept["event_system"] = (chosen.cumsum() - 1)[self.event_system[:, events]]
        return replace(self, **kept)

    @property
    def cells(self) -> int:
        """The length of the longest row that an evaluation works through."""
        ages = self.event_age if self.stretches is None else self.stretches.age
        return max(self.count.shape[1], 0 if ages is None else ages.shape[1])

    def batches(self, rows: int, cells: int) -> list[slice]:
        """Slices of so many fits, each with about this many cells."""
        return slices(rows, max(1, cells // self.cells))

    def blocks(self) -> Sequence[Problem]:
        """A large fleet of one window a system is worked through in pieces that fit in the cache."""
        linked = any(link is not None for link in (self.system, self.event_system, self.cluster))
        linked = linked or self.splits_by_stratum
        linked = linked or (self.stretches is not None and len(self.stretches.age) > 1)
        return [self] if linked or len(pieces(self.cells)) == 1 else self._pieces

    @cached_property
    def _pieces(self) -> list[Problem]:
        arrays = {k: a for k in (field.name for field in fields(self)) if np.ndim(a := getattr(self, k))}
        systems = len(self.stopped)
        blocks = []
        for piece in slices(systems, max(1, _BLOCK * systems // self.cells)):
            stretches = self.stretches and self.stretches.of_windows(piece)
            blocks.append(replace(self, **{k: a[..., piece] for k, a in arrays.items()}, stretches=stretches))
        return blocks

    @property
    def splits_by_stratum(self) -> bool:
        """Whether the likelihood can be added up from `strata`, and is quicker so."""
        curve = self.curve
        if not isinstance(curve, StratifiedCurve) or curve.reference is None or self.cluster is not None:
            return False
        one_fleet = self.event_system is None or len(self.event_system) == 1
        return one_fleet and (not curve.alike or self.cells >= _LARGE_STRATUM * len(curve.curves))

    @cached_property
    def strata(self) -> list[tuple[Array, Problem]]:
        """Each stratum as a problem by itself, after the positions of its parameters."""
        assert isinstance(self.curve, StratifiedCurve) and self.system_stratum is not None
        layout = self.layout()
        problems = []
        shared = layout.positions(layout.slopes)[len(self.curve.curves) :]
        for code, (curve, stratum) in enumerate(zip(self.curve.curves, self.curve.baseline._strata)):
            columns = np.append(code, shared)
            alone = self.of_systems(self.system_stratum == code)
            alone = replace(alone, curve=curve, x=alone.x[:, columns], stratum=None)
            problems.append((np.append(columns, layout.positions(layout.baseline)[stratum.span]), alone))
        return problems

    @property
    def fits(self) -> int:
        histories = 1 if self.stretches is None else self.stretches.fits
        return max(len(self.weights), len(self.count), len(self.x), histories)

    @property
    def width(self) -> int:
        return self.x.shape[1]

    @cached_property
    def failures(self) -> Array:
        return self.by_system(self.count)

    @cached_property
    def weighted_count(self) -> Array:
        return self.by_window(self.weights) * self.count

    @cached_property
    def pooled_events(self) -> tuple[Array, Array]:
        """Ages and weights whose weighted sum of log G' is that of the whole fleet, or of each stratum."""
        assert self.event_age is not None and self.event_count is not None
        if self.event_system is not None:
            return self.event_age, self.event_count * np.take_along_axis(self.weights, self.event_system, 1)
        assert self.curve.baseline._sufficient is not None
        forward, back = self.curve.baseline._sufficient
        weight = self.weights * self.event_count
        total = self.by_stratum(weight)
        return back(self.by_stratum(weight * forward(self.event_age)) / np.maximum(total, 1)), total

    @cached_property
    def system_stratum(self) -> Array | None:
        return self.stratum if self.stratum is None or self.first is None else self.stratum[self.first]

    @cached_property
    def event_stratum(self) -> Array | None:
        """That of each of `event_age`."""
        if self.system_stratum is None or self.event_system is None:
            return self.system_stratum
        return self.system_stratum[self.event_system]

    @property
    def pooled_stratum(self) -> Array | None:
        """That of each of `pooled_events`."""
        if self.stratum is None or self.event_system is not None:
            return self.event_stratum
        return np.arange(len(self.curve.baseline._strata))

    def by_stratum(self, values: Array) -> Array:
        """Sum over the systems of each stratum. Without strata there is one column."""
        if self.system_stratum is None:
            return values.sum(axis=1, keepdims=True)
        return sum_by_code(values, self.system_stratum, len(self.curve.baseline._strata))

    def by_system(self, values: Array) -> Array:
        return values if self.first is None else np.add.reduceat(values, self.first, axis=-1)

    def by_window(self, values: Array) -> Array:
        return values if self.system is None else values[..., self.system]

    def sum_events(self, values: Array) -> Array:
        """Sum a quantity over each system's failures."""
        values = values * self.event_count
        if self.event_system is None:
            return values
        return sum_by_code(values, self.event_system, self.weights.shape[1])

    def with_design(self, x: Array) -> Problem:
        return replace(self, x=x)

    def without_design(self) -> Problem:
        return self.with_design(self.x[:, :0])
