"""Each window's expected failures and log intensities when they follow the virtual age."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._repair.virtual_age import Stretches
from ..._util.common import Array
from ..._util.derivatives import Jet
from ..parameters.curve import Curve

_STEP = 1e-4  # in log age
# G' can be infinite at virtual age 0. Slopes in q are taken no nearer to it than this share of a stretch.
_NEAREST = 1e-8


class _InAge(NamedTuple):
    """A function's derivatives in the virtual age: first, second, and mixed with the baseline's."""

    first: Array
    second: Array
    mixed: list[Array]

    def joined(self, jet: Jet, virtual: Jet) -> Jet:
        """The function's `jet` in the baseline's parameters, extended to the effects by the chain rule."""
        cross = [[mixed * slope for slope in virtual.first] for mixed in self.mixed]
        in_effects = [
            [
                self.second * one * other + self.first * curvature
                for other, curvature in zip(virtual.first, row)
            ]
            for one, row in zip(virtual.first, virtual.second)
        ]
        rows = [[*a, *b] for a, b in zip([*jet.second, *zip(*cross)], [*cross, *in_effects])]
        return Jet(jet.value, [*jet.first, *(self.first * slope for slope in virtual.first)], rows)


def stretch_jets(stretches: Stretches, curve: Curve, phi: Array) -> tuple[Jet, Jet]:
    """By stretch: the rise of G, and log G' at its end. `phi` ends with the effects."""
    size = phi.shape[1] - len(stretches.effects)
    phi, effects = phi[:, :size], phi[:, size:]
    virtual = stretches.virtual_jet(effects) if stretches.effects else None
    old = stretches.virtual(effects) if virtual is None else virtual.value
    start, stop = old + stretches.since, old + stretches.until
    rate = curve.log_rate(stop, phi)
    span = curve.log_span(start, stop, phi)
    mass = np.exp(span.value)
    rise = _symmetric(
        mass,
        [mass * slope for slope in span.first],
        lambda i, j: mass * (span.second[i][j] + span.first[i] * span.first[j]),
    )
    if virtual is None:
        return rise, rate
    start = np.maximum(start, _NEAREST * stop)
    early = curve.log_rate(start, phi)
    low, high = np.exp(early.value), np.exp(rate.value)
    of_rate = _in_age(curve, stop, phi, rate)
    early_slope = _in_age(curve, start, phi, early).first
    of_rise = _InAge(
        high - low,
        high * of_rate.first - low * early_slope,
        [high * late - low * soon for late, soon in zip(rate.first, early.first)],
    )
    return of_rise.joined(rise, virtual), of_rate.joined(rate, virtual)


def window_jets(stretches: Stretches, curve: Curve, phi: Array) -> tuple[Jet, Jet]:
    """By window: the log of the rise of G, and the sum of log G' over its failures."""
    rise, rate = stretch_jets(stretches, curve, phi)

    def summed(jet: Jet, weight: Array | None) -> Jet:
        def total(by_stretch: Array) -> Array:
            return stretches.by_window(by_stretch if weight is None else by_stretch * weight)

        return _symmetric(total(jet.value), list(map(total, jet.first)), lambda i, j: total(jet.second[i][j]))

    rise = summed(rise, None if len(stretches.window) == 1 else stretches.window >= 0)
    slopes = [derivative / rise.value for derivative in rise.first]
    span = _symmetric(
        np.log(rise.value), slopes, lambda i, j: rise.second[i][j] / rise.value - slopes[i] * slopes[j]
    )
    return span, summed(rate, stretches.count)


def _in_age(curve: Curve, age: Array, phi: Array, rate: Jet) -> _InAge:
    """Of log G'."""
    if (closed := curve.baseline._age_slopes) is not None:
        return _InAge(*closed(age, *curve.values(phi)))
    down, up = (curve.log_rate(age * np.exp(step), phi) for step in (-_STEP, _STEP))
    slope = (up.value - down.value) / (2 * _STEP)
    curvature = (up.value - 2 * rate.value + down.value) / _STEP**2
    mixed = [(a - b) / (2 * _STEP * age) for a, b in zip(up.first, down.first)]
    return _InAge(slope / age, (curvature - slope) / age**2, mixed)


def _symmetric(value: Array, first: list[Array], entry: Callable[[int, int], Array]) -> Jet:
    lower = [[entry(i, j) for j in range(i + 1)] for i in range(len(first))]
    return Jet(
        value, first, [[lower[max(i, j)][min(i, j)] for j in range(len(first))] for i in range(len(first))]
    )
