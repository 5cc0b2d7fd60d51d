"""Royston and Parmar's (2002) spline: log G is a natural cubic spline in x = log t.

    log G = shape x + sum of bend_j B_j(x)

B_j'' is a triangle of area 1 that peaks at knot j and ends at the knots beside it, and B_j is 0 to
its left. So the slope of log G, the local shape, is `shape` at first and gains bend_j around knot j.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._fleet import Fleet
from .._util.common import Array, DataError, counted, number
from .._util.derivatives import Factored, Jet
from .._util.display import rounded
from .._util.findings import Finding
from ._knots import FailureAges, Knotted, Settings, ages_text, as_knots
from ._logs import log_fraction, times
from ._spline_curve import SplineCurve


class Spline(Knotted):
    """A power law whose shape changes smoothly with age (Royston and Parmar, 2002).

    log G is a natural cubic spline in log t. Up to the first boundary knot G(t) is t**shape. Around
    each inner knot the shape changes by that knot's bend, and past the last boundary knot G is a power
    law again. A fit has the parameters `shape`, `bend_1`, `bend_2` and so on.

    Parameters
    ----------
    a, shape : float
        The power law a t**shape of the earliest ages.
    knots : array_like
        The inner knots, as rising ages.
    bends : array_like
        One for each inner knot. The shape must stay above 0 at every age.
    boundary : (float, float)
        The two outer knots. A fit puts them at the first and the last age at failure.

    Examples
    --------
    >>> bathtub = Spline(a=1, shape=0.5, knots=[2], bends=[2.5], boundary=(1, 4))
    >>> print(bathtub.intensity([0.25, 1, 4]).round(2))
    [1.   0.5  8.49]
    """

    __module__ = "nhpp_models.baselines"

    shape: float
    boundary: ClassVar[tuple[float, ...]] = ()
    _name = "spline"
    _curve: ClassVar[SplineCurve]

    def __new__(
        cls, *, knots: ArrayLike | None = None, boundary: ArrayLike | None = None, **others: Any
    ) -> Spline:
        if knots is None or boundary is None:
            return super().__new__(cls)
        inner = as_knots(knots)
        outer = as_knots(boundary, "boundary")
        if len(outer) != 2 or (inner <= outer[0]).any() or (inner >= outer[1]).any():
            raise ValueError(
                f"boundary must be two ages with all the knots between them, not {outer.tolist()}."
            )
        return super().__new__(cls._with(inner, outer))

    def __init__(
        self,
        *,
        knots: ArrayLike | None = None,
        bends: ArrayLike | None = None,
        boundary: ArrayLike | None = None,
        **values: float,
    ) -> None:
        if not hasattr(self, "_settings") or (knots is None) != (boundary is None):
            raise ValueError(
                "Spline takes its knots and their boundary, as in "
                "Spline(a=1, shape=0.5, knots=[2], bends=[2.5], boundary=(1, 4))."
            )
        if bends is not None:
            if np.shape(bends) != (len(self.knots),):
                raise ValueError(f"bends must be a list with one number for each knot, not {bends!r}.")
            values |= {
                name: number("bends", bend) for name, bend in zip(self.parameters[1:], np.asarray(bends))
            }
        super().__init__(**values)
        if where := self._curve.falls(self._values):
            raise ValueError(
                f"This spline falls {where}, and expected failures cannot. Raise the shape or the bends."
            )

    @property
    def bends(self) -> Array:
        """The change in the shape around each inner knot."""
        return np.array(self._values[1:])

    def __repr__(self) -> str:
        bends = ", ".join(f"{bend:g}" for bend in self.bends)
        return (
            f"{type(self).__name__}(a={self.a:g}, shape={self.shape:g}, knots=[{ages_text(self.knots)}], "
            f"bends=[{bends}], boundary=({ages_text(self.boundary)}))"
        )

    @classmethod
    def G(cls, t: Array, *values: Any) -> Array:
        return np.exp(cls._log_G(t, values))

    @classmethod
    def G_prime(cls, t: Array, *values: Any) -> Array:
        return np.exp(cls._log_rate(t, *values))

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        if any(np.ndim(value) for value in values):
            return super().G_inverse(y, *values)
        return np.exp(cls._curve.inverse(np.log(y), values))

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        steep = 1 / np.clip(np.log(oldest / typical), 0.05, 1)
        return [(shape, *(0.0,) * len(cls.knots)) for shape in (1.0, steep)]

    @classmethod
    def _log_G(cls, t: Array, values: Sequence[Any]) -> Array:
        return np.where(t == 0, -np.inf, cls._curve.at(np.log(t), values)[0])

    # An estimate never falls, but a draw around it may. It then expects no failures there.
    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        x = np.log(t)
        inside = np.clip(x, *cls._curve.ends)
        height, slope = cls._curve.at(inside, values)
        return height - inside + times(slope - 1, x - inside) + np.log(np.maximum(slope, 0))

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        top = cls._log_G(t, values)
        if not np.any(s):
            return top
        return np.where(s == 0, top, top + log_fraction(np.maximum(top - cls._log_G(s, values), 0)))

    @classmethod
    def _rate_jet(cls, t: Array, *values: Array) -> Jet:
        x = np.log(t)
        weights = np.stack(values, axis=2)
        heights, slopes = (columns.swapaxes(0, 1) for columns in cls._curve.basis(x))
        slope = weights @ slopes
        relative = slopes / slope
        value = (weights @ heights + np.log(slope))[:, 0] - x
        return Jet(value, list((heights + relative).swapaxes(0, 1)), Factored(relative))

    @classmethod
    def _span_jet(cls, s: Array, t: Array, *values: Array) -> Jet:
        weights = np.stack(values, axis=2)
        late = (s > 0)[:, None]
        top = cls._curve.basis(np.log(t))[0].swapaxes(0, 1)
        if not late.any():
            return Jet((weights @ top)[:, 0], list(top.swapaxes(0, 1)), Factored(np.zeros_like(top)))
        gap = top - cls._curve.basis(np.log(np.where(s > 0, s, t)))[0].swapaxes(0, 1)
        rise = np.where(late, weights @ gap, np.inf)
        value = (weights @ top + log_fraction(rise))[:, 0]
        first = top + gap / np.expm1(rise)
        return Jet(value, list(first.swapaxes(0, 1)), Factored(gap / (2 * np.sinh(rise / 2))))

    @classmethod
    def _overhaul_age(cls, ratio: Array, *values: Array) -> Array:
        return cls._curve.cheapest_age(ratio, values)

    @classmethod
    def _attributes(cls, settings: Settings) -> dict[str, Any]:
        names = ("shape", *(f"bend_{i + 1}" for i in range(len(settings.knots))))
        first, last = settings.boundary or (1.0, 2.0)
        return {
            "parameters": names,
            # The shape too: log G is linear in them all, so they are nearest to normal as they are.
            "signed": names,
            "boundary": settings.boundary,
            "_steady": (1.0, *(0.0,) * len(settings.knots)),
            "_level_span": (first, last),
            "_curve": SplineCurve(np.log([first, *settings.knots, last])),
        }

    @classmethod
    def _default_count(cls, failures: int) -> int:
        return 1 if failures < 100 else 2 if failures < 1000 else 3

    @classmethod
    def _boundary(cls, failures: FailureAges) -> tuple[float, ...]:
        if len(failures.ages) < 2:
            raise DataError(
                "A spline needs failures at two ages or more, and all of these are at "
                f"{rounded(failures.ages[0], 6)}. "
                'Use baseline="power_law" or "homogeneous".'
            )
        return failures.ages[0], failures.ages[-1]

    @classmethod
    def _usable(cls, knots: Sequence[float] | Array, failures: FailureAges) -> list[float]:
        first, last = cls._boundary(failures)
        inside = np.unique([knot for knot in knots if first < knot < last])
        most_knots = len(failures.ages) - 2
        if len(inside) > most_knots:
            inside = inside[((np.arange(most_knots) + 0.5) * len(inside) / max(most_knots, 1)).astype(int)]
        return inside.tolist()

    @classmethod
    def _check_knots(cls, knots: Array, failures: FailureAges) -> None:
        first, last = cls._boundary(failures)
        if (outside := knots[(knots <= first) | (knots >= last)]).size:
            raise DataError(
                f"knots has {ages_text(outside)}, outside the ages at failure. A spline's knots must lie "
                f"between the first of those and the last, {rounded(first, 6)} and {rounded(last, 6)}."
            )
        if len(knots) > len(failures.ages) - 2:
            raise DataError(
                f"Failures at {len(failures.ages)} distinct ages can fix a spline with at most "
                f"{counted(len(failures.ages) - 2, 'knot')}, not {len(knots)}. Use fewer knots."
            )

    @classmethod
    def _doubts(cls, fleet: Fleet, values: Array, errors: Array) -> list[Finding]:
        if where := cls._curve.falls(values):
            raise DataError(cls._falling(where))
        return []

    @classmethod
    def _why_not_converged(cls, values: Array) -> str | None:
        if np.abs(values).max() < 0.01:
            return (
                "The spline's shape runs off towards 0, as it does when the records begin late and the rate "
                'falls fast. Count age from the start of the records, or use baseline="piecewise".'
            )
        if where := cls._curve.falls(values, below=1e-3):
            return cls._falling(where)
        return 'The data do not pin down the spline. Use fewer knots, or baseline="piecewise".'

    @classmethod
    def _falling(cls, where: str) -> str:
        return (
            f"The spline that fits these records best falls {where}, which would make the intensity "
            f'negative. It has {cls._knots_text()}. Use fewer knots or other ones, or baseline="piecewise".'
        )

    @classmethod
    def _notes(cls) -> list[str]:
        first, last = cls.boundary
        return [
            f"log G is a natural cubic spline in log t, with {cls._knots_text()}. G is t^shape up to age "
            f"{rounded(first, 6)}, its shape changes by each bend around that bend's knot, and from age "
            f"{rounded(last, 6)} it goes on as a power law."
        ]
