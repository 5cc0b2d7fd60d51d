"""Failure modes as users see them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._forecast.engines.joint_draws import quantile_bounds
from .._forecast.money.past_costs import relative_costs
from .._forecast.result import Forecast
from .._input.costs import read_costs
from .._storage import Stored
from .._util.arrays import tame_variance
from .._util.common import Array, Seed, counted
from .._util.display import Displayed, share_text, written
from .._util.findings import Finding, reported

if TYPE_CHECKING:
    from .._models.results import NHPPResults


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Stored, Displayed, stored_as="Modes"):
    """One model, fitted to each failure mode: what `NHPPResults.by_mode` returns.

    Attributes
    ----------
    fits : dict
        The results of each mode that could be fitted. Each has all the time at risk.
    table : DataFrame
        A row a mode, commonest first: its `failures` and their `share`, the baseline's parameters, a column
        such as ``rate_ratio[load]`` for each covariate, and any variances. These are NaN without a fit.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=1.5), size=30, end=4, rng=0)
    >>> data["mode"] = ["seal" if row % 3 else "bearing" for row in range(len(data))]  # made up
    >>> modes = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit().by_mode("mode")
    >>> list(modes.fits), modes.table.columns.tolist()
    (['seal', 'bearing'], ['failures', 'share', 'shape'])
    """

    fits: dict[Any, NHPPResults]
    table: pd.DataFrame
    _whole: NHPPResults  # of all failures
    _mode: Array  # of each of its fleet's events, as a row of the table
    _notes: tuple[Finding, ...]

    def forecast(self, horizon: Any, *, rng: Seed = None, **options: Any) -> Forecast:
        """Forecast all failures, and split the total among the modes in `by_group`.

        The total is that of `NHPPResults.forecast`. Each of its draws is split in proportion to the modes'
        own forecasts, with the error of those, so the modes add up to it in counts and in money. A mode with
        no fit gets its past share. A mode's mean cost is drawn towards that of all failures if it is rare.

        Parameters
        ----------
        horizon : time ahead
        rng : int or Generator, optional
        **options
            Those of `NHPPResults.forecast`, such as `freq` and `cost`, except `by`.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=1.5), size=30, end=4, rng=0)
        >>> data["mode"] = ["seal" if row % 3 else "bearing" for row in range(len(data))]  # made up
        >>> modes = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit().by_mode("mode")
        >>> modes.forecast(1, cost=500, rng=0).by_group.columns.tolist()
        ['expected', 'lower', 'upper', 'cost']
        """
        if options.get("by") is not None:
            cause = "The groups of this forecast are the modes, so it takes no by=."
            advice = "For one mode by group, use .fits[mode].forecast(by=)."
            raise reported(ValueError, Finding("conflicting_options", cause, advice))
        generator = np.random.default_rng(rng)
        whole = self._whole.forecast(horizon, rng=generator, **options)
        assert whole._expected is not None and whole._draws is not None
        totals = whole._expected.sum(axis=0)
        past_shares = self.table["share"].to_numpy()
        fitted = self.table.index.isin(list(self.fits))
        shares = np.outer(past_shares, np.ones(len(totals)))
        error = 1 / self.table["failures"].to_numpy()
        counts_only: dict[str, Any] = {**options, "cost": None, "discount": None}
        with warnings.catch_warnings():
            # The forecast of all failures has warned of the plan.
            warnings.simplefilter("ignore", UserWarning)
            for label, fit in self.fits.items():
                row = self.table.index.get_loc(label)
                alone = fit.forecast(horizon, rng=generator, **counts_only)
                shares[row] = alone.expected_by_period.sum()  # type: ignore[union-attr]
                # What the whole fleet shares is already in the draws of the total.
                error[row] = max(_rate_variance(alone) - _rate_variance(whole), 0)
        shares[fitted] = past_shares[fitted].sum() * _as_shares(shares[fitted], past_shares[fitted])
        draws = _split(whole._draws, shares, error, generator)
        lower, upper = quantile_bounds(draws, whole.alpha).astype(np.int64).T
        expected = shares * totals
        columns = {"expected": expected.sum(axis=1), "lower": lower, "upper": upper}
        if whole.cost_by_period is not None:
            cost_shares = _as_shares(expected * self._relative_costs(options["cost"])[:, None], past_shares)
            columns["cost"] = cost_shares @ whole.cost_by_period["expected"].to_numpy()
        return replace(whole, by_group=pd.DataFrame(columns, self.table.index))

    def _relative_costs(self, cost: Any) -> Array:
        if not isinstance(cost, str):
            return np.ones(len(self.table))
        costs = read_costs(self._whole.model._records, cost)
        known = costs.known
        return relative_costs(costs.amount[known], costs.count[known], self._mode[known], len(self.table))

    def _display(self) -> list[str | pd.DataFrame]:
        table = written(self.table, 3).assign(share=self.table["share"].map(share_text))
        return [
            f"{type(self._whole.model).__name__} fitted to each mode in {self.table.index.name!r}, from "
            f"{counted(self._whole.n_failures, 'failure')}:",
            table,
            *map(str, self._notes),
            "Each mode's tests and intervals are in .fits[mode].summary().",
        ]


def _rate_variance(forecast: Forecast) -> float:
    """The squared coefficient of variation of the total's rate, which leaves out the count's own chance."""
    assert forecast._draws is not None
    totals = forecast._draws.sum(axis=1, dtype=float)
    return max(tame_variance(totals) - totals.mean(), 0) / (totals.mean() ** 2 or 1)


def _as_shares(weights: Array, otherwise: Array) -> Array:
    """Each column over its sum."""
    weights = np.where(weights.any(axis=0), weights, otherwise[:, None])
    return weights / weights.sum(axis=0)


def _split(counts: Array, shares: Array, error: Array, rng: np.random.Generator) -> Array:
    """Draws by modes, from counts by draws and periods, and shares by modes and periods.

    Each mode's share has one gamma factor a draw, of mean 1 and variance `error`.
    """
    error = np.maximum(error, 1e-9)
    factors = np.maximum(rng.gamma(1 / error, error, (len(counts), len(error))), 1e-300)
    split = np.zeros(factors.shape, np.int64)
    for count, share in zip(counts.T, shares.T):
        chances = factors * share
        split += rng.multinomial(count.astype(np.int64), chances / chances.sum(axis=1, keepdims=True))
    return split
