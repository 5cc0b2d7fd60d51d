"""A constant intensity between knots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._fleet import Fleet
from .._util.common import Array, DataError, listing, nonnegative
from .._util.derivatives import Factored, Jet
from .._util.findings import Finding
from ._knots import FailureAges, Knotted, Settings, age_labels, as_knots


class Piecewise(Knotted):
    """A constant intensity between knots. A piece includes its upper knot, and the last one goes on.

    In a fit, `a` is the rate in the first piece. Each later piece has a parameter, named for its
    ages, which is the log of its rate over the first piece's.

    Parameters
    ----------
    knots : array_like
        The ages at which the rate changes, positive and rising.
    rates : array_like
        Failures per unit of age in each piece: one more than the knots, and all positive.

    Examples
    --------
    >>> bathtub = Piecewise(knots=[1, 5], rates=[2, 0.5, 3])
    >>> print(bathtub.cumulative([1, 5, 6]))
    [2. 4. 7.]
    """

    __module__ = "nhpp_models.baselines"

    _name = "piecewise"

    def __new__(cls, *, knots: ArrayLike | None = None, **others: Any) -> Piecewise:
        return super().__new__(cls if knots is None else cls._with(as_knots(knots)))

    def __init__(
        self, *, knots: ArrayLike | None = None, rates: ArrayLike | None = None, **values: float
    ) -> None:
        if (
            not hasattr(self, "_settings")
            or (rates is None and knots is not None)
            or (rates is not None and values)
        ):
            raise ValueError("Piecewise takes knots and rates, as in Piecewise(knots=[5], rates=[1, 2]).")
        if rates is not None:
            piece_rates = nonnegative("rates", rates, finite=True)
            if piece_rates.shape != (len(self.knots) + 1,) or not piece_rates.all():
                raise ValueError(
                    f"rates must be {len(self.knots) + 1} positive numbers, one more than the knots, not "
                    f"{piece_rates.tolist()}. To switch a process off for a time, use simulate.StepLink."
                )
            values = {
                "a": piece_rates[0],
                **dict(zip(self.parameters, np.log(piece_rates[1:] / piece_rates[0]))),
            }
        super().__init__(**values)

    @property
    def rates(self) -> Array:
        """Failures per unit of age in each piece."""
        return self.a * np.exp([0.0, *self._values])

    def __repr__(self) -> str:
        rates = ", ".join(f"{rate:g}" for rate in self.rates)
        return f"{type(self).__name__}(knots=[{', '.join(age_labels(self.knots))}], rates=[{rates}])"

    @classmethod
    def _pieces(cls, values: Sequence[Any]) -> list[tuple[float, float, Any]]:
        """Each piece's two ends and its rate."""
        return list(zip((0.0, *cls.knots), (*cls.knots, np.inf), (1.0, *map(np.exp, values))))

    @classmethod
    def _rise(cls, s: Any, t: Array, values: Sequence[Any]) -> list[Array]:
        """What each piece adds to G(t) - G(s)."""
        pieces = cls._pieces(values)
        return [rate * (np.clip(t, low, high) - np.clip(s, low, high)) for low, high, rate in pieces]

    @classmethod
    def G(cls, t: Array, *values: Any) -> Array:
        return sum(cls._rise(0.0, t, values), np.zeros(()))

    @classmethod
    def G_prime(cls, t: Array, *values: Any) -> Array:
        return np.exp(cls._log_rate(t, *values))

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        age = np.zeros(())
        before = 0.0
        for low, high, rate in cls._pieces(values):
            age = np.where(y <= before, age, np.minimum(low + (y - before) / rate, high))
            before = before + rate * (high - low)
        return age

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        return [(0.0,) * len(cls.knots)]

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        result = np.where(np.isnan(t), np.nan, 0.0)
        for knot, value in zip(cls.knots, values):
            result = np.where(t > knot, value, result)
        return result

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        return np.log(sum(cls._rise(s, t, values)))

    @classmethod
    def _rate_jet(cls, t: Array, *values: Array) -> Jet:
        piece = np.searchsorted(cls.knots, t)
        first = [(piece == i + 1).astype(float) for i in range(len(values))]
        flat = np.zeros((1, len(values), 1))
        return Jet(cls._log_rate(t, *values), first, Factored(flat))

    @classmethod
    def _span_jet(cls, s: Array, t: Array, *values: Array) -> Jet:
        # All pieces at once, as fits by pieces by windows: with strata, the calls are many and small.
        edges = np.array([0.0, *cls.knots, np.inf])[:, None]
        lengths = np.minimum(t[:, None], edges[1:]) - np.maximum(s[:, None], edges[:-1])
        log_rates = np.stack([np.zeros_like(values[0]), *values], axis=1) if values else 0.0
        parts = np.exp(log_rates) * np.maximum(lengths, 0)
        total = parts.sum(axis=1)
        shares = parts[:, 1:] / total[:, None]
        return Jet(np.log(total), list(shares.swapaxes(0, 1)), Factored(shares, shares))

    @classmethod
    def _overhaul_age(cls, ratio: Array, *values: Array) -> Array:
        """Within a piece the cost only rises or only falls, so the best age is a knot, or never."""
        best = np.full(np.shape(ratio), np.inf)
        least = cls._pieces(values)[-1][2]
        for knot in cls.knots:
            cost = (ratio + cls.G(np.array(knot), *values)) / knot
            best = np.where(cost < least, knot, best)
            least = np.minimum(cost, least)
        return best

    @classmethod
    def _attributes(cls, settings: Settings) -> dict[str, Any]:
        names = tuple(f"age{ages}" for ages in _piece_labels(settings.knots)[1:])
        steady = (0.0,) * len(names) or None
        return {"parameters": names, "signed": names, "_steady": steady, "_jumps": settings.knots}

    @classmethod
    def _default_count(cls, failures: int) -> int:
        # About as many pieces as the cube root of the failures, as for the bars of a histogram.
        return int(np.clip(round(failures ** (1 / 3)) - 1, 1, 7))

    @classmethod
    def _usable(cls, knots: Sequence[float] | Array, failures: FailureAges) -> list[float]:
        kept = [0.0]
        for knot in knots:
            if knot > kept[-1] and failures.any_between(kept[-1], knot) and knot < failures.ages[-1]:
                kept.append(knot)
        return kept[1:]

    @classmethod
    def _check_knots(cls, knots: Array, failures: FailureAges) -> None:
        pieces = zip(_piece_labels(knots), (0.0, *knots), (*knots, np.inf))
        if empty := [label for label, low, high in pieces if not failures.any_between(low, high)]:
            raise DataError(
                f"The piece of ages {', and that of '.join(empty)} has no failure, so its rate has no "
                f"estimate above 0. Join it to a neighbour, with "
                f"knots=[{listing(cls._usable(knots, failures), len(knots))}]."
            )

    @classmethod
    def _doubts(cls, fleet: Fleet, values: Array, errors: Array) -> list[Finding]:
        vague = [name for name, error in zip(cls.parameters, errors) if 2 * 1.96 * error > np.log(1000)]
        if not vague:
            return []
        cause = (
            f"The data barely pin down the rate in {listing(vague)} against that in the first piece: the "
            "95% interval spans more than a factor of 1,000."
        )
        return [Finding("vague_baseline", cause, "Use fewer knots.", {"parameters": vague})]

    @classmethod
    def _why_not_converged(cls, values: Array) -> str | None:
        logs = np.append(0.0, values)
        if not np.ptp(logs) > 12:
            return None
        return (
            f"The rate in the piece of ages {_piece_labels(cls.knots)[logs.argmin()]} runs off towards 0, as "
            "if it had no failure. Use fewer knots, or move them."
        )

    @classmethod
    def _rates(cls) -> dict[str, Array]:
        weights = np.eye(len(cls.knots) + 1)[:, 1:]
        return {f"rate{ages}": row for ages, row in zip(_piece_labels(cls.knots), weights)}

    @classmethod
    def _notes(cls) -> list[str]:
        return [
            f"The intensity is constant in pieces, with {cls._knots_text()}. a is the rate in the first "
            "piece, and each age(...] is the log of a later piece's rate over a."
        ]


def _piece_labels(knots: Sequence[float] | Array) -> list[str]:
    ends = ["0", *age_labels(knots)]
    return [*(f"({low}, {high}]" for low, high in zip(ends, ends[1:])), f"({ends[-1]}, inf)"]
