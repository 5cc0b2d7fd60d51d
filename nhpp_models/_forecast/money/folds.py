"""A backtest's folds in money: what their failures cost, and what the costs known by then foretold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.arrays import tame_variance
from ..._util.common import Array
from ..backtest_scores import Trial
from ..engines import Prediction
from ..engines.joint_draws import quantile_bounds
from ..folds import Fold, History
from ..periods import Periods
from .prices import Pricing


@dataclass(frozen=True, eq=False)
class FoldCosts:
    history: History
    pricing: Pricing

    def actual(self, fold: Fold) -> Array:
        """By period. A blank counts as the mean of all costs."""
        if self.pricing.costs is None:
            return fold.actual_by_period * self.pricing.per_failure
        return self._sums(fold, fold.periods.edges, self._counted * self.pricing.costs.filled)

    def is_priced(self, fold: Fold) -> bool:
        """Whether any cost was known at the cut-off."""
        return self.pricing.costs is None or bool(self.pricing.known_by(self._ages(fold)).any())

    def trial(self, counts: Trial, fold: Fold, prediction: Prediction, rng: np.random.Generator) -> Trial:
        """The same trial with its totals in money. The scores of single systems stay those of the counts."""
        prices = self.pricing.prices(fold.periods, self._ages(fold))
        alpha = prediction.alpha
        seed = rng.integers(2**62)
        draws, own_draws = (
            prices.draws(drawn.counts.sum(axis=1), np.random.default_rng(seed))
            for drawn in (prediction.draws, prediction.own_draws)
        )
        totals = np.column_stack([draws.sum(axis=1), own_draws.sum(axis=1)])
        bounds, own_bounds = quantile_bounds(totals, alpha)
        if prices.past is None:
            bounds = counts.bounds * prices.mean
            own_bounds = counts.own_bounds * prices.mean
        lower, upper = quantile_bounds(draws, alpha).T
        actual = self.actual(fold)
        return counts._replace(
            expected=counts.expected * prices.mean,
            simple=counts.simple * self._recent_mean(fold, prices.mean),
            variance=tame_variance(totals[:, 0]),
            bounds=bounds,
            own_bounds=own_bounds,
            periods_held=(lower <= actual) & (actual <= upper),
        )

    def _ages(self, fold: Fold) -> Array:
        """Of all the fleet's systems, at the cut-off."""
        return self.history.clock.ages + fold.span[0]

    def _sums(self, fold: Fold, edges: Array, values: Array) -> Array:
        """Of a value for each entry of the costs, over the fold's systems, between times on its clock."""
        assert self.pricing.costs is not None
        period = self.pricing.period_of_costs(self._ages(fold), edges)
        system = self.history.fit.fleet.system[self.pricing.costs.window]
        inside = (period >= 0) & np.isin(system, fold.systems)
        return np.bincount(period[inside], values[inside], len(edges) - 1)

    def _recent_mean(self, fold: Fold, otherwise: float) -> float:
        """Of the last four horizons, as the simple rule has its rate from those."""
        costs = self.pricing.costs
        periods = fold.periods
        if costs is None:
            return otherwise
        edges = Periods.of_horizon(periods.clock, periods.edges[-1], by_date=periods.by_date).past(4)
        failures = self._sums(fold, edges, costs.count * costs.known).sum()
        return (
            float(self._sums(fold, edges, np.nan_to_num(costs.amount)).sum() / failures)
            if failures
            else otherwise
        )

    @cached_property
    def _counted(self) -> Array:
        """The share of each entry that the folds count: they leave out a failure that set a record's end."""
        costs = self.pricing.costs
        whole = self.history.fit.fleet
        assert costs is not None
        system = whole.system[costs.window]
        last = costs.age == whole.end[system]
        at_the_end = np.bincount(system, costs.count * last, whole.size)
        left_out = whole.failures - self.history.fleet.failures
        return 1 - last * (left_out / np.maximum(at_the_end, 1))[system]
