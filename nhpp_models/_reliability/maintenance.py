"""The interval between maintenances that costs least in the long run.

With N failures in a cycle of length T, the cost per unit of time is (cost_maintenance + cost_repair N) / T.
Where repairs or fitted maintenance take age off, N is simulated over many cycles, for a range of intervals
and for a few levels of a system's own risk. Otherwise a formula gives it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._inference.parameter_draws import Draws
from .._repair import effects_of, q_and_q_maintenance
from .._sampling.paths import Paths
from .._util.common import Array, DataError, FitWarning, Seed, check_alpha, number, warn
from .._util.findings import Finding
from .overhaul import Cycle, as_advice, overhaul_ages

if TYPE_CHECKING:
    from .._models.results import NHPPResults

_LARGEST_RATIO = 200
# Intervals to try, as logs of multiples of the age by which failures would have cost one maintenance.
_SHORTEST = -5.0
_LONGEST = 4.6
_TRIED = 26


def _under_minimal_repair(
    fit: Fit, ratio: float, q_maintenance: float, alpha: float, rng: np.random.Generator
) -> Array:
    """As `best_intervals`, for a failure rate that depends on age alone."""
    fleet = fit.fleet
    if q_maintenance == 1:
        return np.tile([np.inf, np.inf, np.inf, np.nan], (fleet.size, 1))
    intervals = overhaul_ages(fit, np.full(fleet.size, ratio), alpha, rng, q_maintenance)
    best = intervals[:, 0]
    start, stop = Cycle(fit.baseline, q_maintenance).ages(np.where(np.isinf(best), np.nan, best))
    failures = fit.mean.failures(fleet.x[fleet.last], fleet.exposure[fleet.last], start, stop)
    return np.column_stack([intervals, (ratio + fit.frailties.combined * failures) / best])


def best_intervals(
    fit: Fit, ratio: float, q_maintenance: float | None, alpha: float, rng: np.random.Generator
) -> Array:
    """A row a system: the interval, its bounds, and the cost of a unit of time, counted in repairs.

    `ratio` is the cost of a maintenance over that of a repair.
    """
    fleet = fit.fleet
    result = np.empty((fit.fleet.size, 4))
    x = fleet.x[fleet.last]
    exposure = fleet.exposure[fleet.last]
    # Under the power law, the log of the best interval is a straight line in that of the risk.
    spacing = np.linspace(-1, 1, 2 if fit.baseline._overhaul_age else 9)
    with np.errstate(all="ignore"):
        risk = fit.virtual_mean.log_risk(x, exposure) + np.log(fit.frailties.combined)
        middle = (risk.max() + risk.min()) / 2
        reach = np.ptp(risk) / 2 + 1e-3
        cycles = _Cycles.of(Draws.at_estimate(fit, 1, rng), ratio, q_maintenance)
        estimates, in_doubt = _at_risks(cycles, risk, spacing, rng)
        if in_doubt.any():
            # Where maintenance stops paying, the levels must lie closer together.
            estimates[in_doubt] = _at_risks(cycles, risk[in_doubt], spacing, rng)[0]
        result[:, [0, 3]] = estimates
        result[np.isinf(result[:, 0]), 3] = np.nan

        draws = Draws.of(fit, rng, 100)
        centre = np.median(x, axis=0, keepdims=True)
        shift = draws.mean.log_risk(centre, 1.0) - fit.virtual_mean.log_risk(centre, 1.0)
        reach += 0.3 + 2 * np.sqrt(np.log1p(fit.combined_variance))
        best = _Cycles.of(draws, ratio, q_maintenance).best(middle + shift + reach * spacing, 2, rng)[0]
        for systems in draws.chunks(fleet.size):
            drawn_risk = draws.mean.log_risk(x[systems], exposure[systems]) + np.log(
                draws.drawn_frailties(*draws.frailty(systems), rng)
            )
            drawn = _between(best, (drawn_risk - middle - shift) / reach)
            result[systems, 1:3] = np.quantile(
                drawn, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf"
            ).T
    result[:, 1], result[:, 2] = result[:, :2].min(axis=1), result[:, [0, 2]].max(axis=1)
    return result


def _at_risks(cycles: _Cycles, risk: Array, spacing: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The interval and cost at each log risk, and which lie between a level that pays and an inf."""
    middle = (risk.max() + risk.min()) / 2
    reach = np.ptp(risk) / 2 + 1e-3
    best, cost = cycles.best(middle + reach * spacing[None], 128, rng)
    place = (risk - middle) / reach
    pays = np.isfinite(best[0])
    above = np.searchsorted(spacing, place)
    values = np.column_stack([_between(logs, place[None])[0] for logs in (best, cost)])
    return values, pays[above - 1] != pays[above]


def _between(logs: Array, place: Array) -> Array:
    """Values at places from -1 to 1, and beyond, from their logs at even steps. Each has a row a draw."""
    position = (np.maximum(place, -1e3) + 1) / 2 * (logs.shape[1] - 1)
    cell = np.clip(position.astype(int), 0, logs.shape[1] - 2)

    def at(level: Array) -> Array:
        return np.take_along_axis(logs, np.clip(level, 0, logs.shape[1] - 1), axis=1)

    low, high = at(cell), at(cell + 1)
    # Next to a level at which maintenance does not pay, the line comes from the other side.
    upper = position - cell >= 0.5
    nearest = np.where(upper, high, low)
    other_side = np.where(upper, at(cell + 2) - high, low - at(cell - 1))
    slope = np.where(np.isfinite(low + high), high - low, other_side)
    return np.exp(nearest + np.where(np.isfinite(slope), slope, 0) * (position - cell - upper))


@dataclass(frozen=True, eq=False)
class _Cycles:
    """Parameters have a value a draw, on the first of four axes: draws, risks, intervals and paths."""

    fit: Fit
    values: Sequence[Array]
    q: Any
    q_maintenance: Any
    ratio: float

    @classmethod
    def of(cls, draws: Draws, ratio: float, q_maintenance: float | None) -> _Cycles:
        q, fitted = q_and_q_maintenance(effects_of(draws.fit.fleet), draws.effects[:, None, None, None])
        values = [value[..., None, None] for value in draws.mean.values]
        return cls(draws.fit, values, q, fitted if q_maintenance is None else q_maintenance, ratio)

    def best(self, log_risk: Array, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The logs of the best interval, which may be inf, and of its cost, for each draw and risk."""
        risk = np.exp(log_risk)[..., None, None]
        unit = self.fit.baseline.G_inverse(self.ratio / risk, *self.values)
        # A bounded intensity may never add up to that cost.
        unit = np.log(np.where(np.isfinite(unit), unit, self.fit.fleet.stop.max()))
        # A bathtub's best interval lies beyond its early failures, however many those are.
        longest = np.maximum(unit + _LONGEST, np.log(5 * self.fit.fleet.stop.max()))
        step = (longest - unit - _SHORTEST) / (_TRIED - 1)
        coarse = self._costs(
            risk, unit + _SHORTEST + step * np.arange(_TRIED)[:, None], max(1, paths // 8), rng
        )
        place = coarse.argmin(axis=2)
        start = unit + _SHORTEST + step * place[..., None, None]
        offsets = np.linspace(-1, 1, 7)
        fine = self._costs(
            risk, np.concatenate([start + step * offsets[:, None], longest], axis=2), paths, rng
        )
        # The simulation's noise is smoothed away by a cubic.
        dense = np.linspace(-1, 1, 401)
        curve = np.log(fine[..., :-1]) @ np.linalg.pinv(np.vander(offsets, 4)).T @ np.vander(dense, 4).T
        best = start[..., 0, 0] + step[..., 0, 0] * dense[curve.argmin(axis=2)]
        cost = curve.min(axis=2)
        # The failures alone, at the longest interval, stand for never maintaining.
        never = np.log(fine[..., -1] - self.ratio / np.exp(longest[..., 0, 0]))
        pays = (cost < never - 0.01) & (place < _TRIED - 2) & (np.reshape(self.q_maintenance, (-1, 1)) < 1)
        return np.where(pays, best, np.inf), np.where(pays, cost, never)

    def _costs(self, risk: Array, log_interval: Array, paths: int, rng: np.random.Generator) -> Array:
        """Of a unit of time, counted in repairs. All intervals share their random numbers."""
        shape = (*np.broadcast_shapes(risk.shape, log_interval.shape)[:3], paths)

        def spread(array: Any) -> Array:
            return np.broadcast_to(array, shape).flatten()

        interval = spread(np.exp(log_interval))
        kept = spread(self.q_maintenance)
        risk = spread(risk)
        # Each starts where maintenance alone would have brought it in the long run.
        settled = interval * np.minimum(kept / (1 - kept), 1e3)
        values = list(map(spread, self.values))
        systems = Paths(
            self.fit.baseline, values, self.fit.fleet.repair, spread(self.q), kept, settled, 0 * settled
        )
        left = interval.copy()
        steps = int(np.clip(60 * self.ratio, 300, 3000))
        whole, running, cycles = np.zeros((3, 2, len(left)))  # cumulative intensity and time
        begun = np.zeros(len(left), dtype=bool)
        for step in range(steps):
            # At each step the paths share out the exponential law evenly, which cancels most of the noise.
            ranks = rng.random((shape[0], 1, 1, paths)).argsort()
            hazards = spread(-np.log1p(-(ranks + rng.random(ranks.shape)) / paths))
            failed, elapsed, hazard = systems.run(risk, left, hazards)
            systems.maintain(~failed)
            left = np.where(failed, left - elapsed, interval)
            whole += (gained := np.array([hazard, elapsed]))
            running += gained
            cycles += np.where(begun & ~failed, running, 0)
            running[:, ~failed] = 0
            begun |= ~failed & (step >= steps // 6)
        # Where no cycle was completed after the first few, the rate so far must stand for one.
        hazard, time = np.where(cycles[1] > 0, cycles, whole).reshape(2, *shape).sum(axis=-1)
        return np.nan_to_num(hazard / time, nan=np.inf, posinf=np.inf) + self.ratio / np.exp(
            log_interval[..., 0]
        )


def maintenance_table(
    results: NHPPResults,
    cost_maintenance: float,
    cost_repair: float,
    q_maintenance: float | None,
    alpha: float,
    rng: Seed,
) -> pd.DataFrame:
    check_alpha(alpha)
    fit = results._checked_fit
    cost_repair = number("cost_repair", cost_repair, above=0)
    ratio = number("cost_maintenance", cost_maintenance, above=0) / cost_repair
    if ratio > _LARGEST_RATIO and fit.fleet.rejuvenates:
        raise ValueError(
            f"cost_maintenance is over {_LARGEST_RATIO} times cost_repair, so a cycle would hold too "
            "many failures to simulate. Check the order and the currency of the two costs."
        )
    if q_maintenance is not None:
        q_maintenance = number("q_maintenance", q_maintenance, least=0, most=1)
    elif "q_maintenance" not in results.model._facts.effects:
        raise DataError(
            "The model has not seen any maintenance, so it does not know what one does. Fit it with "
            "maintenance=, or state the effect: q_maintenance=0 makes a system as good as new."
        )
    elif why := results._unidentified_effects.get("q_maintenance"):
        cause = f"These intervals rest on q_maintenance, which the data cannot tell: {why}."
        warn(Finding("unidentified_repair", cause, subjects={"parameters": ["q_maintenance"]}), FitWarning)
    generator = np.random.default_rng(rng)
    if fit.fleet.rejuvenates or q_maintenance is None:
        best = best_intervals(fit, ratio, q_maintenance, alpha, generator)
        # Whatever is taken off, a system that does not fail gets at least so old.
        ages = (np.zeros(len(best)), best[:, 0])
    else:
        with np.errstate(all="ignore"):
            best = _under_minimal_repair(fit, ratio, q_maintenance, alpha, generator)
            ages = Cycle(fit.baseline, q_maintenance).ages(best[:, 0])
    records = results.model._records
    columns = ["interval", "ci_lower", "ci_upper", "cost_rate"]
    return as_advice(records, pd.DataFrame(best * [1, 1, 1, cost_repair], records.ids, columns), ages, alpha)
