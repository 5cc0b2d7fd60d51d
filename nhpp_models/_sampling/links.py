"""Links: how covariates that change in time multiply a process's intensity or its clock."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.common import Array, nonnegative, number
from ..baselines import Baseline, Homogeneous, LogLinear, PowerLaw


class StepLink:
    """A link that is ``values[i]`` from ``breaks[i - 1]`` up to ``breaks[i]``.

    Parameters
    ----------
    breaks : array_like
        Ages at which the link changes, positive and rising.
    values : array_like
        One more than the breaks. A value of 0 switches the process off.

    Examples
    --------
    >>> StepLink(breaks=[5], values=[1, 2])([4, 5, 6])
    array([1., 2., 2.])
    """

    __module__ = "nhpp_models.simulate"

    def __init__(self, breaks: ArrayLike, values: ArrayLike) -> None:
        self.breaks = np.array(nonnegative("breaks", breaks, finite=True), ndmin=1)
        self.values = np.array(nonnegative("The link's values", values, finite=True), ndmin=1)
        if self.breaks.ndim != 1 or (np.diff(self.breaks, prepend=0.0) <= 0).any():
            raise ValueError(f"breaks must be positive ages in rising order, not {self.breaks.tolist()}.")
        if self.values.shape != (len(self.breaks) + 1,):
            raise ValueError(
                f"values must have one entry more than breaks: "
                f"{len(self.breaks) + 1}, not {self.values.size}."
            )

    def __call__(self, t: ArrayLike) -> Array:
        return np.where(np.isnan(t), np.nan, self.values[np.searchsorted(self.breaks, t, side="right")])[()]

    def __repr__(self) -> str:
        return f"StepLink(breaks={self.breaks.tolist()}, values={self.values.tolist()})"


class ExponentialLink:
    """The link exp(rate t), which a covariate that grows in proportion to age gives.

    >>> print(ExponentialLink(rate=-0.1)(10).round(4))
    0.3679
    """

    __module__ = "nhpp_models.simulate"

    def __init__(self, rate: float) -> None:
        self.rate = number("rate", rate)

    def __call__(self, t: ArrayLike) -> Array:
        return np.exp(self.rate * np.asarray(t, dtype=float))

    def __repr__(self) -> str:
        return f"ExponentialLink(rate={self.rate:g})"


class PowerLink:
    """The link t**power, which a covariate log(t) gives. `power` is above -1.

    >>> print(PowerLink(power=2)(3))
    9.0
    """

    __module__ = "nhpp_models.simulate"

    def __init__(self, power: float) -> None:
        self.power = number("power", power, above=-1)

    def __call__(self, t: ArrayLike) -> Array:
        return np.asarray(t, dtype=float) ** self.power

    def __repr__(self) -> str:
        return f"PowerLink(power={self.power:g})"


class CheckedLink:
    """The user's function, made to take arrays, with every value checked."""

    def __init__(self, function: Callable[..., Any], bound: float | None) -> None:
        self.function = function
        self.bound = bound

    def __call__(self, t: ArrayLike) -> Array:
        ages = np.array(t, dtype=float).ravel()
        try:
            values = np.broadcast_to(np.asarray(self.function(ages.copy()), dtype=float), ages.shape)
        except (TypeError, ValueError):
            # Written for one age at a time. A real fault in it is raised again here.
            values = np.array([self._at(age) for age in ages.tolist()], dtype=float)
        if (bad := ~(values >= 0) & np.isfinite(ages)).any():
            raise ValueError(
                f"The link must be a number that is not negative, but it is {values[bad][0]:g} "
                f"at age {ages[bad][0]:g}."
            )
        if self.bound is not None and (bad := values > self.bound).any():
            raise ValueError(
                f"bound={self.bound:g} is broken: the link is {values[bad][0]:g} at age {ages[bad][0]:g}. "
                "Raise the bound or leave it out."
            )
        return values.reshape(np.shape(t))

    def _at(self, age: float) -> float:
        try:
            return self.function(age)
        except OverflowError:
            return np.inf


class StepIntegral:
    """The integral of a step link times a baseline's intensity, and its inverse."""

    def __init__(self, link: StepLink, baseline: Baseline) -> None:
        self._values = link.values
        self._baseline = baseline
        self._edges = np.append(0.0, link.breaks)
        self._base = baseline.cumulative(self._edges)
        self._totals = np.append(0.0, np.cumsum(self._times(link.values[:-1], np.diff(self._base))))

    @staticmethod
    def _times(value: Array, rise: Array) -> Array:
        return np.where(value > 0, value * np.where(np.isnan(rise), np.inf, rise), 0.0)

    def cumulative(self, t: Array) -> Array:
        step = np.searchsorted(self._edges, t, side="right") - 1
        rise = self._baseline.cumulative(t) - self._base[step]
        return np.where(np.isnan(t), np.nan, self._totals[step] + self._times(self._values[step], rise))

    def inverse(self, y: Array) -> Array:
        # The last step that starts below y: a step of value 0 is passed over, unless it is the last.
        step = np.maximum(np.searchsorted(self._totals, y, side="left") - 1, 0)
        rise = np.where(y == 0, 0.0, (y - self._totals[step]) / self._values[step])
        return self._baseline.inverse(self._base[step] + rise)


def closed_form(link: Callable[..., Any], baseline: Baseline) -> Baseline | StepIntegral | None:
    """The product of a link and a baseline's intensity, where its integral has a closed-form inverse."""
    kind = type(baseline)
    a = baseline.a
    if isinstance(link, StepLink):
        return StepIntegral(link, baseline)
    if isinstance(link, ExponentialLink) and kind in (Homogeneous, LogLinear):
        return LogLinear(a=a, slope=getattr(baseline, "slope", 0.0) + link.rate)
    if isinstance(link, PowerLink) and kind in (Homogeneous, PowerLaw):
        shape = getattr(baseline, "shape", 1.0)
        return PowerLaw(a=a * shape / (shape + link.power), shape=shape + link.power)
    return None
