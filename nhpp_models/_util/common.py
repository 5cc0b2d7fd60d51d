"""Errors, warnings, checks of arguments and small helpers that every part of the library shares."""

from __future__ import annotations

import importlib
import numbers
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType, ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .findings import Finding, reported

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


class DataError(ValueError):
    """The records cannot be used as they stand. The message names the cause and the mend."""

    __module__ = "nhpp_models"


class DataWarning(UserWarning):
    """Something in the records was left out, or read in one of several possible ways."""

    __module__ = "nhpp_models"


class FitWarning(UserWarning):
    """The fit ran, but the data do not suit the estimator or the model."""

    __module__ = "nhpp_models"


def warn(message: str | Finding, category: type[Warning] = DataWarning) -> None:
    """Warn at the first line of the call stack that is outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "nhpp_models":
        level = level + 1
        frame = frame.f_back
    warning = reported(category, message) if isinstance(message, Finding) else category(message)
    warnings.warn(warning, stacklevel=level)


def listing(values: Iterable[Any], most: int = 5) -> str:
    """The first few values, quoted, and how many more there are."""
    values = list(values)
    shown = ", ".join(repr(v.item() if isinstance(v, np.generic) else v) for v in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(count: float, noun: str) -> str:
    return f"{int(count):,} {noun}" + ("" if count == 1 else "s")


def one_of(name: str, value: Any, options: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {listing(options, len(options))}, not {value!r}.")


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """A finite number, greater than `above` or at least `least`, and at most `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if above is not None and result <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {result:g}.")
    if least is not None and result < least:
        raise ValueError(f"{name} must be at least {least:g}, not {result:g}.")
    if most is not None and result > most:
        raise ValueError(f"{name} must be at most {most:,.10g}, not {result:g}.")
    return result


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    if number(name, value, least=least, most=most) % 1:
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def checked_nrep(nrep: Any, least: int) -> int:
    """A million fix any p-value or bound far more closely than the records do."""
    return whole_number("nrep", nrep, least, most=1_000_000)


def nonnegative(name: str, values: Any, *, finite: bool = False) -> Array:
    """Numbers that are not below 0, as an array. NaN and inf pass unless `finite`."""
    raw = np.asarray(values)
    try:
        if raw.dtype.kind in "mMSU":
            raise TypeError
        array = raw.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be plain numbers, not {listing(raw.ravel()[:3].astype(str))}."
        ) from None
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative; found {array[array < 0].flat[0]:g}.")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, with no missing values.")
    return array


def check_alpha(alpha: float) -> None:
    if not 0 < number("alpha", alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95% bounds), not {alpha!r}.")
    if 1 - alpha / 2 == 1:
        raise ValueError(f"alpha={alpha:g} cannot be told from 0. For 95% bounds, give 0.05.")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, "
            f"or install nhpp_models with its {extra!r} extra."
        ) from error


def slices(total: int, size: int) -> list[slice]:
    """Consecutive slices of `size`, the last perhaps shorter, that cover `total` elements."""
    return [slice(low, min(low + size, total)) for low in range(0, total, size)]
