"""What an estimator needs of one or many fleets, in working coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._common import Array, slices
from .._fleet import Fleet
from .coordinates import Coordinates, Curve

AnyBatch = TypeVar("AnyBatch", bound="Batch")
_BLOCK = 1 << 14


def pieces(systems: int) -> list[slice]:
    """Slices of a fleet that fit in the cache. A small fleet stays whole."""
    return [slice(None)] if systems < 2 * _BLOCK else slices(systems, _BLOCK)


@dataclass(frozen=True, eq=False)
class Batch:
    """Arrays of two or more dimensions have one row a fit, or a single row that all fits share."""

    def take(self: AnyBatch, fits: Array) -> AnyBatch:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        own = {k: a[fits] for k, a in arrays.items() if np.ndim(a) > 1 and len(a) > 1}
        return replace(self, **own) if own else self

    def blocks(self: AnyBatch) -> Sequence[AnyBatch]:
        """Parts over which an objective adds up."""
        return [self]

    def total(
        self: AnyBatch, function: Callable[..., tuple[Array, ...]], *arguments: Array
    ) -> tuple[Array, ...]:
        """The sum of `function(block, *arguments)` over the blocks."""
        first, *others = (function(block, *arguments) for block in self.blocks())
        return tuple(sum(parts[1:], parts[0]) for parts in zip(first, *others))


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

    @classmethod
    def of(cls, fleet: Fleet, coordinates: Coordinates) -> Problem:
        age = count = owner = None
        sufficient = coordinates.curve.baseline._sufficient
        if sufficient is not None and not fleet.interval:
            total, owners = np.zeros(fleet.size), fleet.event_system
            for part in slices(len(owners), 8 * _BLOCK):
                scores = sufficient[0](fleet.event_age[part])
                np.add.at(
                    total,
                    owners[part],
                    scores if fleet.event_count is None else scores * fleet.event_count[part],
                )
            count = fleet.failures[None]
            age = np.where(count > 0, sufficient[1](total / np.maximum(count, 1)), fleet.end)
        elif not fleet.interval:
            age, owner = fleet.event_age[None], fleet.event_system[None]
            count = np.ones_like(age) if fleet.event_count is None else fleet.event_count[None]
        x = coordinates.basis.T @ fleet.x.T
        if coordinates.has_constant:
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
        )

    @classmethod
    def stack(cls, problems: Sequence[Problem]) -> Problem:
        """One batch of fleets that have the same systems and covariates, but failures of their own."""
        own = {}
        for name in ("stop", "count", "event_age", "event_count", "event_system"):
            rows = [getattr(problem, name) for problem in problems]
            if rows[0] is not None:
                # Shorter lists of failures are filled up with entries that count for nothing.
                filler = problems[0].stop.min() if name == "event_age" else 0
                own[name] = np.full((len(rows), max(row.size for row in rows)), filler, dtype=rows[0].dtype)
                for target, row in zip(own[name], rows):
                    target[: row.size] = row[0]
        return replace(problems[0], **own)  # type: ignore[arg-type]

    def blocks(self) -> Sequence[Problem]:
        """A large fleet of one window a system is worked through in pieces that fit in the cache."""
        linked = any(part is not None for part in (self.system, self.event_system, self.cluster))
        return [self] if linked or len(pieces(len(self.stopped))) == 1 else self._pieces

    @cached_property
    def _pieces(self) -> list[Problem]:
        arrays = {k: a for k in (field.name for field in fields(self)) if np.ndim(a := getattr(self, k))}
        return [
            replace(self, **{name: a[..., piece] for name, a in arrays.items()})
            for piece in pieces(len(self.stopped))
        ]

    @property
    def fits(self) -> int:
        return max(len(self.weights), len(self.count), len(self.x))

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
        """Ages and weights whose weighted sum of log G' is that of the whole fleet."""
        assert self.event_age is not None and self.event_count is not None
        if self.event_system is not None:
            return self.event_age, self.event_count * np.take_along_axis(self.weights, self.event_system, 1)
        assert self.curve.baseline._sufficient is not None
        forward, back = self.curve.baseline._sufficient
        weight = self.weights * self.event_count
        total = weight.sum(axis=1, keepdims=True)
        return back(
            (weight * forward(self.event_age)).sum(axis=1, keepdims=True) / np.maximum(total, 1)
        ), total

    def by_system(self, values: Array) -> Array:
        return values if self.first is None else np.add.reduceat(values, self.first, axis=-1)

    def by_window(self, values: Array) -> Array:
        return values if self.system is None else values[..., self.system]

    def sum_events(self, values: Array) -> Array:
        """Sum a quantity over each system's failures."""
        values = values * self.event_count
        if self.event_system is None:
            return values
        size = self.weights.shape[1]
        cell = self.event_system + size * np.arange(len(values))[:, None]
        return np.bincount(cell.ravel(), values.ravel(), len(values) * size).reshape(-1, size)

    def with_design(self, x: Array) -> Problem:
        return replace(self, x=x)

    def without_design(self) -> Problem:
        return self.with_design(self.x[:, :0])
