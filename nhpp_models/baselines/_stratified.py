"""A baseline for each stratum.

A row's stratum travels in its covariates: the design opens with an intercept column for each stratum.
"""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from .._fleet import Fleet
from .._util.common import Array, DataError, listing
from .._util.findings import Finding, finding_of, reported
from ._base import Baseline
from ._knots import Knotted

_FEWEST_FAILURES = 5


class Stratum(NamedTuple):
    label: str | None  # None stands for the whole of a fleet that has no strata
    baseline: type[Baseline]
    span: slice  # of its parameters among those of all the baselines

    def named(self, name: str) -> str:
        return name if self.label is None else f"{name}[{self.label}]"

    def says(self, sentence: str) -> str:
        return sentence if self.label is None else f"Stratum {self.label!r}: {sentence}"

    def finds(self, finding: Finding) -> Finding:
        """What was found of this stratum's records or baseline alone, with its name."""
        subjects = {**finding.subjects, "strata": [self.label]}
        if "parameters" in subjects:
            subjects["parameters"] = [self.named(name) for name in subjects["parameters"]]
        return replace(finding, cause=self.says(finding.cause), subjects=subjects)


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Let an error about the records of one stratum say which."""
    try:
        yield
    except DataError as error:
        finding = finding_of(error) or Finding("unusable_stratum", str(error))
        raise reported(DataError, Stratum(label, Baseline, slice(0)).finds(finding)) from None


class _WithStrata(type):
    """Lets pickle rebuild a class that was made for one set of strata, and so has no name to import."""

    def __repr__(cls) -> str:
        labels = [stratum.label for stratum in vars(cls).get("_strata", ())]
        return f"<{cls.__name__} for each of {labels}>" if labels else super().__repr__()


def _reduce(kind: Any) -> Any:
    if not kind._strata:
        return kind.__qualname__
    labels, members, _ = zip(*kind._strata)
    return Stratified._of, (labels, members)


copyreg.pickle(_WithStrata, _reduce)
# Equal strata give the very same class, as equal knots do.
_MADE: WeakValueDictionary[tuple[Any, ...], type[Stratified]] = WeakValueDictionary()


class Stratified(Baseline, metaclass=_WithStrata):
    """Its parameters are those of each stratum in turn. It has no G: see `RowBaselines`."""

    knots: ClassVar[dict[str, tuple[float, ...]]]  # by stratum, if the family has any

    @staticmethod
    def _of(labels: Sequence[str], members: Sequence[type[Baseline]]) -> type[Stratified]:
        key = (*labels, *members)
        if (kind := _MADE.get(key)) is None:
            made: Any = _WithStrata(members[0].__name__, (Stratified,), _attributes(labels, members))
            kind = _MADE[key] = made
        return kind

    @classmethod
    def _placed(cls, family: type[Baseline], fleet: Fleet, knots: Any) -> type[Stratified]:
        """Each stratum gets the knots that it would have if it were fitted alone."""
        if not issubclass(family, Knotted):
            return cls._of(fleet.strata, [family._for_fleet(fleet, knots)] * len(fleet.strata))
        members = []
        for label, systems in fleet.by_stratum.items():
            with naming(label):
                members.append(family._for_fleet(systems, knots))
        return cls._of(fleet.strata, members)

    @classmethod
    def _refit(cls, fleet: Fleet) -> type[Baseline]:
        members = {stratum.label: stratum.baseline for stratum in cls._strata}
        refitted = [members[label]._refit(systems) for label, systems in fleet.by_stratum.items()]
        return cls._of(fleet.strata, refitted)

    @classmethod
    def _null_values(cls) -> Sequence[float]:
        return [value for stratum in cls._strata for value in stratum.baseline._null_values()]

    @classmethod
    def _doubts(cls, fleet: Fleet, values: Array, errors: Array) -> list[Finding]:
        doubts: list[Finding] = []
        sparse = []
        for stratum, (label, systems) in zip(cls._strata, fleet.by_stratum.items()):
            with naming(label):
                findings = stratum.baseline._doubts(systems, values[stratum.span], errors[stratum.span])
            doubts += map(stratum.finds, findings)
            if stratum.baseline.parameters and systems.count.sum() < _FEWEST_FAILURES:
                sparse.append(label)
        if sparse:
            cause = (
                f"There are fewer than {_FEWEST_FAILURES} failures in the stratum {listing(sparse, 12)}, too "
                "few to show a trend. Such a stratum can make a whole forecast's bounds very wide."
            )
            doubts.append(Finding("sparse_stratum", cause, "Merge it with another.", {"strata": sparse}))
        return doubts

    @classmethod
    def _label(cls) -> str:
        return f"{cls._name or cls.__name__}, {len(cls._strata)} strata"

    @classmethod
    def _notes(cls) -> list[str]:
        return [stratum.says(note) for stratum in cls._strata for note in stratum.baseline._notes()]


def _attributes(labels: Sequence[str], members: Sequence[type[Baseline]]) -> dict[str, Any]:
    strata = []
    start = 0
    for label, member in zip(labels, members):
        stop = start + len(member.parameters)
        strata.append(Stratum(label, member, slice(start, stop)))
        start = stop
    family = members[0]
    attributes: dict[str, Any] = {
        "__module__": family.__module__,
        "__doc__": family.__doc__,
        "_strata": tuple(strata),
        "_name": family._name,
        "_formula": family._formula,
        "_sufficient": family._sufficient,
        "_steady": tuple(value for member in members for value in member._steady or ()) or None,
        "_jumps": tuple(sorted({age for member in members for age in member._jumps})),
        "parameters": tuple(
            stratum.named(name) for stratum in strata for name in stratum.baseline.parameters
        ),
        "signed": tuple(stratum.named(name) for stratum in strata for name in stratum.baseline.signed),
    }
    if issubclass(family, Knotted):
        attributes["knots"] = {label: vars(member)["knots"] for label, member in zip(labels, members)}
    return attributes


def strata_of(baseline: type[Baseline]) -> tuple[Stratum, ...]:
    """A model without strata has one, with no label."""
    return baseline._strata or (Stratum(None, baseline, slice(0, len(baseline.parameters))),)


def stratum_of(baseline: type[Baseline], x: Array, rows: Array | slice = slice(None)) -> Array | None:
    """The stratum of these rows of a design, in the user's units or the working ones."""
    if not baseline._strata:
        return None
    intercepts = x[rows, : len(baseline._strata)]
    if (intercepts.max(axis=1) < 1 - 1e-9).any():
        raise ValueError("No one baseline holds for an average of several strata. Take each stratum alone.")
    return intercepts.argmax(axis=1)


@dataclass(frozen=True, eq=False)
class RowBaselines:
    """The baseline of each row of a design. The last axis of any ages goes by row."""

    baseline: type[Baseline]
    values: Sequence[Any]  # all its parameters, each a number or a column with a row a draw
    stratum: Array | None

    @classmethod
    def of(
        cls, baseline: type[Baseline], values: Any, x: Array, rows: Array | slice = slice(None)
    ) -> RowBaselines:
        return cls(baseline, values, stratum_of(baseline, x, rows))

    def apply(self, function: Callable[..., Array], *columns: Any) -> Array:
        """``function(baseline, values, *columns)``, with each stratum's baseline on its rows."""
        if self.stratum is None:
            return function(self.baseline, self.values, *columns)
        stratum, *arrays = np.broadcast_arrays(self.stratum, *columns)
        stratum = stratum[(0,) * (stratum.ndim - 1)] if stratum.size else self.stratum
        result = np.empty(np.broadcast_shapes(arrays[0].shape, *map(np.shape, self.values)))
        for code in np.unique(stratum):
            _, member, span = self.baseline._strata[code]
            rows = np.flatnonzero(stratum == code)
            result[..., rows] = function(member, self.values[span], *(array[..., rows] for array in arrays))
        return result

    def log_rate(self, t: Array) -> Array:
        return self.apply(lambda baseline, values, *ages: baseline._log_rate(*ages, *values), t)

    def log_span(self, s: Array, t: Array) -> Array:
        return self.apply(lambda baseline, values, *ages: baseline._log_span(*ages, *values), s, t)

    def age_at_share(self, s: Array, t: Array, share: Array) -> Array:
        return self.apply(lambda baseline, values, *ages: baseline._age_at_share(*ages, *values), s, t, share)
