"""Replacement plans as users see them."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from .._forecast.result import Forecast, cost_noun
from .._storage import Stored
from .._util.common import counted
from .._util.display import Displayed, amount_text, count_text, number_text, percent, rounded, written
from .._util.findings import Finding

_PERIODS_SHOWN = 24


@dataclass(frozen=True, eq=False, repr=False)
class ReplacementPlan(Stored, Displayed, stored_as="ReplacementPlan"):
    """Which systems to replace and when: what `NHPPResults.replacement_plan` returns.

    Attributes
    ----------
    systems : DataFrame
        The systems to replace, by period and best first: the `period` at whose start each is replaced, its
        `price`, the failures that this is expected to have `avoided` within the horizon, any `cost_avoided`,
        and then its past failures and covariates.
    by_period : DataFrame
        For each period: how many `systems` are replaced, their `price`, and the failures `avoided` in that
        period by all the replacements so far.
    avoided : Series
        The failures avoided in all: `expected`, and the prediction bounds `lower` and `upper`. The old and
        the new systems both fail by chance, so a small plan's lower bound may be below 0.
    cost_avoided : Series or None
        The same for the cost of those failures. The price of the work is not taken off.
    forecast, without : Forecast
        With the plan and without it. Their `draws` are paired row by row.
    replace : DataFrame
        The plan as ``forecast(replace=)`` takes it.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=2), size=30, end=4, frailty_var=0.5, rng=0)
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data).fit()
    >>> results.replacement_plan(2, periods=2, budget=3, rng=0).by_period["systems"].tolist()
    [3, 3]
    """

    systems: pd.DataFrame
    by_period: pd.DataFrame
    avoided: pd.Series
    cost_avoided: pd.Series | None
    forecast: Forecast
    without: Forecast
    replace: pd.DataFrame
    _notes: tuple[Finding, ...]

    def _display(self) -> list[str | pd.DataFrame]:
        forecast = self.forecast
        notes = list(map(str, self._notes))
        if self.systems.empty:
            return [f"The plan for {forecast._span} replaces nothing.", *notes]
        expected, lower, upper = self.avoided
        bounds = f"{percent(forecast.alpha)} prediction bounds"
        left, otherwise = (number_text(case.fleet["expected"], 1) for case in (forecast, self.without))
        parts: list[str | pd.DataFrame] = [
            f"Over {forecast._span}, replacing {counted(len(self.systems), 'system')} for "
            f"{rounded(self.systems['price'].sum(), 4)} avoids {number_text(expected, 1)} failures ({bounds} "
            f"{count_text(lower)} to {count_text(upper)}). That leaves {left} in place of {otherwise}."
        ]
        if self.cost_avoided is not None:
            expected, lower, upper = map(amount_text, self.cost_avoided)
            parts.append(
                f"The {cost_noun(forecast._cost_name)} avoided is {expected} ({bounds} {lower} to {upper})."
            )
        parts += notes
        if len(self.by_period) > 1:
            table = written(self.by_period, 3).set_axis(forecast._periods_shown.index).head(_PERIODS_SHOWN)
            first = "" if len(table) == len(self.by_period) else f", the first {len(table)}"
            parts += [f"By period{first} (.by_period):", table]
        first_jobs = self.systems.head(5)
        if isinstance(first_jobs["period"].iloc[0], pd.Timestamp):
            first_jobs = first_jobs.assign(period=first_jobs["period"].dt.date)
        return [*parts, "The first to replace (all are in .systems):", written(first_jobs, 3)]
