"""The overhaul age that minimises long-run cost, with minimal repair in between (Barlow and Hunter, 1960).

An overhaul makes the system as good as new, so the cost per unit of time is
(cost_overhaul + cost_repair k G(T)) / T, where k is the system's own multiplier. In terms of
ratio = cost_overhaul / (cost_repair k), the best T solves T G'(T) - G(T) = ratio.

Work that keeps a share of the age is the same problem, with the failures of one `Cycle` in place of G(T).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.fit import Fit
from .._inference.extrapolation import unwatched_ages, widened
from .._inference.parameter_draws import Draws, Systems
from .._input.model_records import Records
from .._util.columns import per_label
from .._util.common import Array, Seed, check_alpha
from .._util.parallel import with_progress
from ..baselines import Baseline
from ..baselines._stratified import RowBaselines

if TYPE_CHECKING:
    from .._models.results import NHPPResults


# A first-order error will do for a bound that the parameters' error moves by less than this share.
_SLIGHT = 0.15


@dataclass(frozen=True)
class Cycle:
    """The run between two services, each of which keeps the share `kept` of the age, in the long run."""

    baseline: type[Baseline]
    kept: float = 0.0

    def ages(self, length: Array) -> tuple[Array, Array]:
        """Those at which it starts and stops."""
        stop = length / (1 - self.kept)
        return self.kept * stop, stop

    def failures(self, length: Array, values: list[Array]) -> Array:
        start, stop = self.ages(length)
        before = self.baseline.G(start, *values) if self.kept else 0.0
        return self.baseline.G(stop, *values) - before

    def slope(self, length: Array, values: list[Array]) -> Array:
        """Of the failures, in the length."""
        start, stop = self.ages(length)
        before = self.kept * self.baseline.G_prime(start, *values) if self.kept else 0.0
        return (self.baseline.G_prime(stop, *values) - before) / (1 - self.kept)


def overhaul_ages(
    fit: Fit, cost_ratio: Array, alpha: float, rng: np.random.Generator, kept: float = 0.0
) -> Array:
    """The best age and its bounds, a row a system, with the covariates that each had last."""
    fleet = fit.fleet
    levels = np.array([alpha / 2, 1 - alpha / 2])
    x = fleet.x[fleet.last]
    exposure = fleet.exposure[fleet.last]
    oldest = float(fleet.stop.max())
    result = np.full((fleet.size, 3), np.nan)
    values = list(fit.values[:, None, None])

    def best_ages(values: list[Array], ratio: Array, systems: Systems, halvings: int) -> Array:
        def search(baseline: type[Baseline], values: list[Array], ratio: Array) -> Array:
            return _best_age(Cycle(baseline, kept), values, ratio, oldest, halvings)

        return RowBaselines.of(fit.baseline, values, x, systems).apply(search, ratio)

    def ages(draws: Draws, piece: Systems, frailty: Array, halvings: int) -> Array:
        factor = frailty * np.exp(draws.mean.log_risk(x[piece], exposure[piece]))
        return best_ages(draws.mean.values, cost_ratio[piece] / factor, piece, halvings)

    def first_order(draws: Draws, piece: Systems) -> Array:
        """The ages at the frailty's own quantiles, moved out by the parameters' error. NaN where it is large.

        The two distances from the median add as squares do.
        """
        mean, spread, fitted = draws.frailty(piece)
        quantiles = fitted.quantile(np.append(levels[::-1], 0.5)).T
        *ends, middle = (
            np.log(best_ages(values, (ratio[piece] / quantile)[None], piece, 12)[0]) for quantile in quantiles
        )
        steady = spread.std(axis=0) <= 2 * _SLIGHT * spread.mean(axis=0)
        bounds = []
        for side, end, quantile in zip((-1, 1), ends, quantiles):
            logs = np.log(ages(draws, piece, mean * (quantile / fitted.mean), 8))
            reach = np.where(np.isposinf(logs).all(axis=0), 0, logs.std(axis=0)) * critical / stretch
            distance = np.abs(end - middle)
            moved = np.exp(end + side * np.nan_to_num(np.hypot(distance, reach) - distance))
            bounds.append(np.where(steady & (reach <= _SLIGHT), moved, np.nan))
        return np.column_stack(bounds)

    def simulated(draws: Draws, piece: Systems) -> Array:
        mean, spread, fitted = draws.frailty(piece)
        frailty = rng.gamma(1 / np.maximum(spread, 1e-12), np.maximum(spread, 1e-12))
        drawn = ages(draws, piece, mean * frailty * fitted.reshaped(frailty), 5)
        return np.quantile(drawn, levels, axis=0, method="inverted_cdf").T

    # Stretched draws reach as far as the bounds do, and so show whether an overhaul may cease to pay.
    critical = -float(special.ndtri(alpha / 2))
    stretch = max(critical, 2.0)
    with np.errstate(all="ignore"):
        ratio = cost_ratio / np.exp(fit.mean.log_risk(x, exposure))
        result[:, 0] = best_ages(values, (ratio / fit.frailties.combined)[None], slice(None), 40)[0]
        left: Systems = slice(0, fleet.size)
        if (few := Draws.few(fit, stretch)) is not None:
            for piece in with_progress(pieces := few.pieces(left), len(pieces), "Overhaul"):
                result[piece, 1:] = first_order(few, piece)
            if not (left := np.flatnonzero(np.isnan(result[:, 1:]).any(axis=1))).size:
                return result
        draws = Draws.of(fit, rng)
        for piece in with_progress(pieces := draws.pieces(left), len(pieces), "Overhaul"):
            result[piece, 1:] = simulated(draws, piece)
    return result


def _best_age(cycle: Cycle, values: list[Array], ratio: Array, oldest: float, halvings: int) -> Array:
    """`ratio` and each of `values` have one row a set of parameters."""
    baseline = cycle.baseline
    if baseline._overhaul_age is not None and not cycle.kept:
        return baseline._overhaul_age(ratio, *values)
    if baseline._jumps:
        return _best_corner(cycle, values, ratio)

    def gain(t: Array) -> Array:
        value = t * cycle.slope(t, values) - cycle.failures(t, values)
        return np.where(np.isnan(value), np.inf, value)

    ages = oldest * np.geomspace(1e-8, 1e8, 321)
    # The cost falls until the gain first passes the ratio, so that is the first minimum.
    table = np.maximum.accumulate(np.broadcast_to(gain(ages), (len(ratio), len(ages))), axis=1)
    cell = np.array([np.searchsorted(row, wanted, side="right") for row, wanted in zip(table, ratio)])
    low, high = ages[np.clip(cell - 1, 0, len(ages) - 1)], ages[np.minimum(cell, len(ages) - 1)]
    for _ in range(halvings):
        middle = np.sqrt(low * high)
        past = gain(middle) > ratio
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    best = np.sqrt(low * high)
    # If the intensity falls again later, never overhauling can be cheaper still.
    never = cycle.failures(ages[-1:], values) / ages[-1] < (ratio + cycle.failures(best, values)) / best
    return np.where((cell == len(ages)) | never, np.inf, best)


def _best_corner(cycle: Cycle, values: list[Array], ratio: Array) -> Array:
    """Where the rate is constant in pieces, the best cycle starts or stops at a jump, or never ends."""
    jumps = np.array(cycle.baseline._jumps)
    best = np.full(ratio.shape, np.inf)
    least = cycle.baseline.G_prime(2 * jumps[-1:], *values)
    for length in np.append(jumps, jumps / cycle.kept) * (1 - cycle.kept):
        cost = (ratio + cycle.failures(np.array([length]), values)) / length
        best = np.where(cost < least, length, best)
        least = np.minimum(cost, least)
    return best


def as_advice(records: Records, table: pd.DataFrame, ages: tuple[Array, Array], alpha: float) -> pd.DataFrame:
    """A table of best lengths and their bounds, blank for retired systems and wider beyond the records.

    `ages` are those at which each system's best cycle starts and stops.
    """
    start, stop = ages
    if records.retired is not None:
        table.loc[records.retired] = np.nan
        stop = np.where(records.retired, np.nan, stop)
    stop = np.where(np.isinf(stop), np.nan, stop)  # Where no overhaul pays, there is no age to judge.
    # The best length depends on the failures of a whole cycle, and on their rate at its end.
    fleet = records.fleet
    stratum = None if fleet.stratum is None else fleet.stratum[fleet.last]
    twice = None if stratum is None else np.tile(stratum, 2)
    beyond = unwatched_ages(records, np.append(start, stop), np.append(stop, stop), twice)
    beyond.warn()
    error = beyond.error.reshape(2, -1).max(axis=0)
    limits = ["ci_lower", "ci_upper"]
    best = table.iloc[:, 0].to_numpy()
    wider = widened(best, table[limits].to_numpy(), error, alpha)
    # The records do show that no cycle within them is the best.
    oldest = fleet.stop.max()
    if stratum is not None:
        oldest = np.array([systems.stop.max() for systems in fleet.by_stratum.values()])[stratum]
    with np.errstate(all="ignore"):
        shortest = np.minimum(table["ci_lower"], best * oldest / stop)
    wider[:, 0] = np.where(stop > oldest, np.fmax(wider[:, 0], shortest), wider[:, 0])
    table[limits] = wider
    return table


def overhaul_table(
    results: NHPPResults, cost_overhaul: Any, cost_repair: Any, alpha: float, rng: Seed
) -> pd.DataFrame:
    check_alpha(alpha)
    records = results.model._records
    fit = results._checked_fit
    generator = np.random.default_rng(rng)
    fit.fleet.require_minimal("optimal_overhaul", "Use optimal_maintenance, with q_maintenance=0.")
    costs = {"cost_overhaul": cost_overhaul, "cost_repair": cost_repair}
    overhaul, repair = (per_label(cost, records.ids, name) for name, cost in costs.items())
    if not (overhaul.all() and repair.all()):
        raise ValueError(f"{'cost_repair' if overhaul.all() else 'cost_overhaul'} must be greater than 0.")
    ages = overhaul_ages(fit, overhaul / repair, alpha, generator)
    table = pd.DataFrame(ages, records.ids, ["age", "ci_lower", "ci_upper"], copy=True)
    return as_advice(records, table, (np.zeros(len(ages)), ages[:, 0]), alpha)
