"""What the baselines with knots share: a class for each set of knots, and the placing of them."""

from __future__ import annotations

import copyreg
import numbers
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from .._fleet import Fleet
from .._util.common import Array, DataError, counted, listing, nonnegative, warn
from .._util.display import rounded
from ._base import Baseline


class Settings(NamedTuple):
    knots: tuple[float, ...]
    boundary: tuple[float, ...]
    asked: int | str  # how many knots, or "default", or "ages"


class _WithSettings(type):
    """Lets pickle rebuild a class that was made for one set of knots, and so has no name to import."""

    def __repr__(cls) -> str:
        settings = vars(cls).get("_settings")
        if settings is None:
            return super().__repr__()
        return f"<{cls.__name__} with knots={list(settings.knots)}>"


def _reduce(kind: Any) -> Any:
    return (kind._family()._with, tuple(kind._settings)) if "_settings" in vars(kind) else kind.__qualname__


copyreg.pickle(_WithSettings, _reduce)
# Equal settings give the very same class, so classes compare as their settings do.
_MADE: WeakValueDictionary[tuple[type, Settings], Any] = WeakValueDictionary()


class FailureAges:
    """The distinct ages at failure, with their counts. An interval's failures stand at its end."""

    def __init__(self, fleet: Fleet) -> None:
        self.interval = fleet.interval
        failed = fleet.count > 0
        ages = fleet.event_age
        count = fleet.event_count
        if fleet.interval:
            ages = fleet.stop[failed]
            count = fleet.count[failed]
        if count is None:
            self.ages, self.count = np.unique(ages, return_counts=True)
        else:
            self.ages, index = np.unique(ages, return_inverse=True)
            self.count = np.bincount(index, count)
        self.total = int(self.count.sum())
        self.windows = (fleet.start[failed], fleet.stop[failed])

    def quantiles(self, knots: int) -> Array:
        """As numpy's, but for interval counts at ages of inspection."""
        position = (self.total - 1) * np.arange(1, knots + 1) / (knots + 1)
        below, above = (
            self.ages[np.searchsorted(np.cumsum(self.count), rank, side="right")]
            for rank in (np.floor(position), np.ceil(position))
        )
        return below if self.interval else below + (position % 1) * (above - below)

    def any_between(self, low: float, high: float) -> bool:
        """Whether some failure may lie in (low, high]."""
        if self.interval:
            return bool(((self.windows[0] < high) & (self.windows[1] > low)).any())
        return bool(((self.ages > low) & (self.ages <= high)).any())


class Knotted(Baseline, metaclass=_WithSettings):
    """A family of baselines. Its members are subclasses, each with its own knots and parameters."""

    knots: ClassVar[tuple[float, ...]] = ()
    _settings: ClassVar[Settings]

    @classmethod
    def _attributes(cls, settings: Settings) -> dict[str, Any]:
        """The class attributes of a member."""
        raise NotImplementedError

    @classmethod
    def _default_count(cls, failures: int) -> int:
        raise NotImplementedError

    @classmethod
    def _usable(cls, knots: Sequence[float] | Array, failures: FailureAges) -> list[float]:
        """Those of the knots, in rising order, that these failures can support."""
        raise NotImplementedError

    @classmethod
    def _check_knots(cls, knots: Array, failures: FailureAges) -> None:
        """Refuse knots that lie within the records, but that the failures cannot support."""
        raise NotImplementedError

    @classmethod
    def _boundary(cls, failures: FailureAges) -> tuple[float, ...]:
        return ()

    @classmethod
    def _family(cls) -> Any:
        return cls.__base__ if "_settings" in vars(cls) else cls

    @classmethod
    def _with(cls, knots: Any, boundary: Any = (), asked: int | str = "ages") -> Any:
        """The member with these settings. Pickles name this method."""
        family = cls._family()
        settings = Settings(tuple(map(float, knots)), tuple(map(float, boundary)), asked)
        member = _MADE.get((family, settings))
        if member is None:
            body = {"__module__": family.__module__, "__doc__": family.__doc__, "_settings": settings}
            body |= {"knots": settings.knots, **family._attributes(settings)}
            member = _MADE[family, settings] = type(family)(family.__name__, (family,), body)
        return member

    @classmethod
    def _for_fleet(cls, fleet: Fleet, knots: Any) -> type[Baseline]:
        failures = FailureAges(fleet)
        if not failures.total:
            # The model refuses such records in its own words.
            return cls._with(())
        if knots is None and hasattr(cls, "_settings"):
            member = cls._given(np.array(cls.knots), fleet, failures, cls._settings)
        elif knots is None:
            member = cls._placed("default", failures)
        elif isinstance(knots, numbers.Real) and not isinstance(knots, bool):
            member = cls._counted(float(knots), failures)
        else:
            member = cls._given(as_knots(knots), fleet, failures)
        if not member._told_apart(fleet):
            raise DataError(
                f"The inspections are too few to fix a {cls._name} baseline with knots at "
                f"{ages_text(member.knots)}: different curves give the same counts. Use fewer knots, "
                "at ages of inspection."
            )
        return member

    @classmethod
    def _refit(cls, fleet: Fleet) -> type[Baseline]:
        failures = FailureAges(fleet)
        asked = cls._settings.asked
        if not failures.total:
            return cls._with(())
        if asked != "ages":
            return cls._placed(asked, failures)
        return cls._with(cls._usable(cls.knots, failures), cls._boundary(failures))

    @classmethod
    def _placed(cls, asked: int | str, failures: FailureAges) -> Any:
        count = asked if isinstance(asked, int) else cls._default_count(failures.total)
        return cls._with(cls._usable(failures.quantiles(count), failures), cls._boundary(failures), asked)

    @classmethod
    def _counted(cls, count: float, failures: FailureAges) -> Any:
        as_age = f"For one knot at that age, write knots=[{count:g}]."
        if not (count >= 0 and count % 1 == 0):
            raise ValueError(
                f"knots={count:g} is not a number of knots, which is whole and 0 or more. {as_age}"
            )
        if count >= failures.total:
            raise DataError(
                f"knots={count:g} asks for {counted(count, 'knot')}, and there are only "
                f"{counted(failures.total, 'failure')}. Ask for fewer. {as_age}"
            )
        member = cls._placed(int(count), failures)
        if len(member.knots) < count:
            warn(
                f"knots={count:g} asks for more knots than the {counted(len(failures.ages), 'distinct age')} "
                f"at failure can keep apart, so the baseline has {len(member.knots)}. Ask for fewer, or give "
                "the knots as a list of ages."
            )
        return member

    @classmethod
    def _given(cls, knots: Array, fleet: Fleet, failures: FailureAges, kept: Settings | None = None) -> Any:
        first, last = fleet.start.min(), fleet.stop.max()
        if (outside := knots[(knots <= first) | (knots >= last)]).size:
            raise DataError(
                f"knots has {ages_text(outside)}, outside the data: the records cover the ages from "
                f"{rounded(first, 6)} to {rounded(last, 6)}. Give the inner knots only, in the unit of the "
                "records' ages."
            )
        cls._check_knots(knots, failures)
        return cls._with(knots, cls._boundary(failures)) if kept is None else cls._with(*kept)

    @classmethod
    def _told_apart(cls, fleet: Fleet) -> bool:
        """Whether counts in these windows can fix the level and all the parameters."""
        if not (fleet.interval and cls.knots):
            return True
        assert cls._span_jet is not None and cls._steady is not None
        windows = np.unique(fleet.start + 1j * fleet.stop)[None]
        with np.errstate(all="ignore"):
            slopes = cls._span_jet(windows.real, windows.imag, *np.array(cls._steady)[:, None, None]).first
        design = np.vstack([np.ones(windows.shape), *slopes])
        return bool(np.linalg.matrix_rank(design) == len(design))

    @classmethod
    def _label(cls) -> str:
        return f"{cls._name}, {counted(len(cls.knots), 'knot')}"

    @classmethod
    def _knots_text(cls) -> str:
        if not cls.knots:
            return "no inner knot"
        placed = "" if cls._settings.asked == "ages" else " (quantiles of the ages at failure)"
        return f"{'a knot' if len(cls.knots) == 1 else 'knots'} at {ages_text(cls.knots)}{placed}"


def as_knots(knots: Any, name: str = "knots") -> Array:
    """Ages that are positive and rise."""
    if np.ndim(knots) != 1 or np.asarray(knots).dtype == bool:
        raise ValueError(f"{name} must be a list of ages, not {knots!r}.")
    ages = nonnegative(name, knots, finite=True)
    distinct, count = np.unique(ages, return_counts=True)
    if (count > 1).any():
        raise ValueError(f"{name} has {listing(distinct[count > 1])} repeated. Give each age once.")
    if (ages != distinct).any():
        raise ValueError(f"{name} must be sorted in rising order, as in {distinct.tolist()}.")
    if (ages == 0).any():
        raise ValueError(f"{name} must be ages above 0. The baseline starts at 0 without a knot there.")
    return ages


def age_labels(ages: Sequence[float] | Array) -> list[str]:
    """Short, and yet different for different ages."""
    for digits in range(6, 18):
        labels = [np.format_float_positional(age, digits, fractional=False, trim="-") for age in ages]
        if len(set(labels)) == len(labels):
            break
    return labels


def ages_text(ages: Sequence[float] | Array) -> str:
    return ", ".join(age_labels(ages))
