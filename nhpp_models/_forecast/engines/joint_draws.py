"""Joint draws of the counts of groups of systems in periods, and what both engines return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..._inference.parameter_draws import Systems
from ..._util.arrays import opens_run
from ..._util.common import Array
from .count_laws import count_bounds

MOST_CELLS = 20_000  # groups times periods
MOST_NUMBERS = 20_000_000  # the same times the draws
# A wild draw must stay a number, so that it counts as one draw in the far tail.
_WILD = 1e14


@dataclass(frozen=True, eq=False)
class JointDraws:
    """Arrays are draws by groups by periods."""

    counts: Array
    rates: Array | None = None  # the counts' means in each draw, where they are Poisson

    @classmethod
    def poisson(cls, rates: Array, rng: np.random.Generator) -> JointDraws:
        rates = np.fmin(rates, _WILD)
        return cls(rng.poisson(rates), rates)

    def scaled(self, ratio: Array, rng: np.random.Generator) -> JointDraws:
        """With the rates multiplied by `ratio`."""
        if self.rates is not None:
            return JointDraws.poisson(self.rates * ratio, rng)
        return JointDraws(rescaled(self.counts, ratio, rng))

    def bounds(self, alpha: float, over: tuple[int, ...]) -> Array:
        """Of the totals over these axes, a row each."""
        totals = self.counts.sum(axis=over).reshape(len(self.counts), -1)
        bounds = quantile_bounds(totals, alpha)
        if self.rates is None or alpha * len(totals) >= 20:
            return bounds
        # The draws do not reach so far into the tails, but a law with their mean and variance does.
        rates = self.rates.sum(axis=over).reshape(totals.shape)
        rates = np.minimum(rates, np.quantile(rates, 0.999, axis=0))
        mean = rates.mean(axis=0, keepdims=True)
        with np.errstate(all="ignore"):
            tails = count_bounds(mean, np.nan_to_num(rates.var(axis=0) / mean**2), alpha, None)
        return np.column_stack([np.minimum(bounds, tails)[:, 0], np.maximum(bounds, tails)[:, 1]])


def quantile_bounds(counts: Array, alpha: float) -> Array:
    """A row for each column of draws."""
    ranks = np.ceil(np.array([alpha / 2, 1 - alpha / 2]) * len(counts) - 1e-9).astype(int)
    return np.sort(counts.T, axis=1)[:, np.maximum(ranks - 1, 0)].astype(float)


def rescaled(counts: Array, ratio: Array, rng: np.random.Generator) -> Array:
    """Simulated counts with their mean multiplied by `ratio`: thinned, or topped up."""
    more = rng.poisson(np.fmin(counts.mean(axis=0) * np.maximum(ratio - 1, 0), _WILD))
    return rng.binomial(counts, np.minimum(ratio, 1)) + more


class CountLaw(Protocol):
    """The laws of a few counts over the whole horizon: those of systems, or of clusters."""

    def adjusted(self, scale: Array, spread: Array) -> CountLaw:
        """With a further factor on each rate, of mean `scale` and with this `spread`."""

    def bounds(self, alpha: float) -> Array: ...

    def prob_none(self) -> Array: ...

    def log_chances(self, actual: Array) -> Array: ...


# It is shown every system, a few at a time. If it is shown some twice, the second law is the one to keep.
Visit: TypeAlias = Callable[[Systems, CountLaw], None]


class Outcome(NamedTuple):
    draws: JointDraws
    clusters: CountLaw | None
    cut_short: bool = False  # whether draws that the upper bounds rest on were stopped before their end


def add_by_label(totals: Array, label: Array, values: Array) -> None:
    """Add each column of `values` to the column of `totals` that its label names."""
    if not len(label):
        return
    if (label[1:] < label[:-1]).any():
        # Small integers sort in linear time.
        order = np.argsort(label.astype(np.min_scalar_type(totals.shape[1])), kind="stable")
        label = label[order]
        values = values.take(order, axis=1)
    first = np.flatnonzero(opens_run(label))
    totals[:, label[first]] += values if len(first) == len(label) else np.add.reduceat(values, first, axis=1)
