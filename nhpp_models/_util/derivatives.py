"""A function's value together with its first and second derivatives in a few parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .common import Array

# For G = H(z): log H'(z) and its first two derivatives.
Outer = Callable[[Array], tuple[Array, Array, Array]]


@dataclass(frozen=True, eq=False)
class Factored:
    """Second derivatives diag(diagonal) - outer outer' - shift, kept as their factors.

    With k parameters that takes k arrays, not k**2. The factors are fits by parameters by ages, and
    `shift` is fits by parameters by parameters by 1. Factors that are the same at all ages may have one.
    """

    outer: Array
    diagonal: Array | None = None
    shift: Array | None = None

    def written_out(self) -> Array:
        """Fits by parameters by parameters by ages."""
        whole = -self.outer[:, :, None] * self.outer[:, None]
        if self.diagonal is not None:
            whole = whole + self.diagonal[:, None] * np.eye(whole.shape[1])[:, :, None]
        if self.shift is not None:
            whole = whole - self.shift
        return whole

    def rows(self) -> list[list[Array]]:
        return [list(row) for row in np.moveaxis(self.written_out(), 0, 2)]

    def summed(self, weight: Array) -> Array:
        """The weighted sum over ages: fits by parameters by parameters."""
        if self.outer.shape[2] == 1:
            weight = weight.sum(axis=1, keepdims=True)
        total = -(self.outer * weight[:, None, :]) @ self.outer.transpose(0, 2, 1)
        if self.diagonal is not None:
            total = total + (self.diagonal @ weight[:, :, None]) * np.eye(total.shape[1])
        if self.shift is not None:
            total = total - self.shift[..., 0] * weight.sum(axis=1)[:, None, None]
        return total


class Summed(NamedTuple):
    """Second derivatives that are mostly 0, and can be had only as their weighted sum over ages."""

    summed: Callable[[Array], Array]


class Jet(NamedTuple):
    value: Array
    first: list[Array]
    curvature: list[list[Array]] | Factored | Summed

    @property
    def second(self) -> list[list[Array]]:
        """The second derivatives, written out."""
        assert not isinstance(self.curvature, Summed)
        return self.curvature.rows() if isinstance(self.curvature, Factored) else self.curvature

    def summed(self, weight: Array) -> Array:
        """The weighted sum of the second derivatives over ages: fits by parameters by parameters."""
        if not isinstance(self.curvature, list):
            return self.curvature.summed(weight)
        total = np.empty((max(len(self.value), len(weight)), len(self.first), len(self.first)))
        for i, row in enumerate(self.curvature):
            for j in range(i + 1):
                total[:, i, j] = total[:, j, i] = (row[j][:, None, :] @ weight[:, :, None])[:, 0, 0]
        return total

    def minus(self, other: Jet) -> Jet:
        """This function less `other`, which is taken at a single age."""
        value = self.value - other.value
        first = [a - b for a, b in zip(self.first, other.first)]
        if isinstance(self.curvature, Factored) and isinstance(other.curvature, Factored) and first:
            return Jet(value, first, replace(self.curvature, shift=other.curvature.written_out()))
        return Jet(value, first, [[a - b for a, b in zip(*rows)] for rows in zip(self.second, other.second)])

    def per(self, units: Array) -> Jet:
        """The same function of parameters that are measured in `units`."""
        return Jet(
            self.value,
            [d * u for d, u in zip(self.first, units)],
            [[d * (u * w) for d, w in zip(row, units)] for row, u in zip(self.second, units)],
        )


def by_differences(function: Callable[[Array], Array], point: Array) -> Jet:
    """Fourth-order central differences along the last axis of `point`, whose entries are of order 1."""
    step = 2e-3
    size = point.shape[-1]
    value = function(point)
    axes = np.eye(size)

    def along(direction: Array) -> tuple[Array, Array]:
        far_down, down, up, far_up = (function(point + i * step * direction) - value for i in (-2, -1, 1, 2))
        slope = (8 * (up - down) - (far_up - far_down)) / (12 * step)
        return slope, (16 * (up + down) - (far_up + far_down)) / (12 * step**2)

    straight = [along(axis) for axis in axes]
    second = [[curvature] * size for _, curvature in straight]
    for i in range(size):
        for j in range(i):
            both = along(axes[i] + axes[j])[1]
            second[i][j] = second[j][i] = (both - straight[i][1] - straight[j][1]) / 2
    return Jet(value, [slope for slope, _ in straight], second)


def _through_power(z: Array, shape: Array, first: Array, second: Array) -> tuple[Array, ...]:
    """Derivatives of f(z), z = shape log(t/scale), in log shape and log scale, from f' and f''."""
    mixed = first + second * z
    return first * z, -first * shape, mixed * z, -mixed * shape, second * shape**2


def scaled_power_rate(outer: Outer, t: Array, shape: Array, scale: Array) -> Jet:
    """log G'(t) for G = H(shape log(t/scale))."""
    z = shape * np.log(t / scale)
    value, first, second = outer(z)
    d0, d1, d00, d01, d11 = _through_power(z, shape, first, second)
    return Jet(np.log(shape / t) + value, [d0 + 1, d1], [[d00, d01], [d01, d11]])


def scaled_power_span(outer: Outer, value: Array, t: Array, rise: Array, shape: Array, scale: Array) -> Jet:
    """log(G(t) - G(s)) for the same G, given its `value` and `rise` = shape log(t/s)."""
    ends = []
    top = shape * np.log(t / scale)
    for z in (top, top - rise):
        log_slope, curvature, _ = outer(z)
        slope = np.exp(log_slope - value)
        ends.append(_through_power(z, shape, slope, slope * curvature))
    d0, d1, d00, d01, d11 = (upper - lower for upper, lower in zip(*ends))
    mixed = d01 - d0 * d1
    return Jet(value, [d0, d1], [[d00 - d0**2, mixed], [mixed, d11 - d1**2]])
