"""Forecasts as users see them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._storage import Stored
from .._util.common import Array, counted, one_of, whole_number
from .._util.display import Displayed, amount_text, chance_text, count_text, number_text, percent, written
from .._util.findings import Finding, reported
from .timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Stored, Displayed, stored_as="Forecast"):
    """Failures to come. A forecast that an earlier release saved has None for what it did not keep.

    Attributes
    ----------
    systems : DataFrame
        By id: the `expected` failures, the prediction bounds `lower` and `upper` (both included), and
        `prob_none`, the chance of no failure. With an exposure, `per_exposure` is `expected` over it.
    fleet : Series
        `expected`, `lower` and `upper` for the total. Its bounds are not the sums of the systems'.
    by_period : DataFrame
        The same for the total of each period. With `freq` it has a PeriodIndex, and `partial` marks the
        periods that the horizon covers only in part. Otherwise the periods go by their first days if the
        horizon was a date or a span, and are numbered from 1 if it was a number.
    by_group : DataFrame or None
        The same for the total of each group, if `by` was given.
    clusters : DataFrame or None
        The same for each cluster's total, if the model has `clusters`.
    cost : Series or None
        With `cost`: `expected`, `lower` and `upper` for the total. `systems` and `by_group` then have their
        expected shares of it in a column `cost`.
    cost_by_period : DataFrame or None
        The same for each period.
    horizon : float or Series
        In the unit of age: one for all, or by id.
    unit : str or None
        The unit of age, if the records know it.
    calibration : Series
        How the fleet was followed. `folds` counts the past periods. `ratio` is their totals' mean squared
        error over the Poisson variance at the fit, with its `pvalue`. `drift`, `shocks` and `season` are the
        chances that the fleet's level has each. `shared_sd` is the relative standard deviation that was added
        to the total, and `own_expected`, `own_lower` and `own_upper` are the model's own figures for it.
    alpha : float

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> forecast = results.forecast(90, periods=3, by="treat", rng=0)
    >>> forecast.by_group.index.tolist(), forecast.expected_by_period.shape
    (['placebo', 'rIFN-g'], (128, 3))
    """

    systems: pd.DataFrame
    fleet: pd.Series
    alpha: float
    clusters: pd.DataFrame | None = None
    by_period: pd.DataFrame | None = None
    horizon: float | pd.Series | None = None
    unit: str | None = None
    calibration: pd.Series | None = None
    by_group: pd.DataFrame | None = None
    cost: pd.Series | None = None
    cost_by_period: pd.DataFrame | None = None
    _cost_name: str = "cost"
    _cost_notes: tuple[str, ...] = ()
    _notes: tuple[str, ...] = ()
    _plan_notes: tuple[str, ...] = ()  # those of `_notes` that say what the forecast covers
    _span: str = ""
    _described: pd.DataFrame | None = None  # by id: past failures, exposure, covariates and cluster
    _exposure: Array | None = None
    _in_service: Array | None = None
    _expected: Array | None = None  # systems by periods
    _draws: Array | None = None
    _timeline: Timeline | None = None
    # What the second release kept in place of that: past totals, a period's length, and the axis's name.
    _past: Array = field(default_factory=lambda: np.zeros(0))
    _period: float = 1.0
    _axis: str = "periods"

    @property
    def expected_by_period(self) -> pd.DataFrame | None:
        """The expected failures of each system, with a column a period."""
        if self._expected is None or self.by_period is None:
            return None
        return pd.DataFrame(self._expected, self.systems.index, self.by_period.index, copy=True)

    @property
    def draws(self) -> pd.DataFrame | None:
        """Joint draws of the fleet's count, a row a draw and a column a period.

        Add up any columns to get the law of their total, as of a winter or a financial year.
        """
        if self._draws is None or self.by_period is None:
            return None
        return pd.DataFrame(self._draws.astype(np.int64), columns=self.by_period.index).rename_axis("draw")

    def replacement_list(
        self, top: int | None = None, *, by: Literal["per_exposure", "expected", "cost"] | None = None
    ) -> pd.DataFrame:
        """The systems in service, worst first, with their past failures, exposure and covariates.

        `share_of_failures` and `share_of_exposure` add up down the list: the first rows hold that much
        of the fleet's expected failures, in that much of its exposure (or of its systems). So does
        `share_of_cost`, if the forecast has a cost.

        Parameters
        ----------
        top : int, optional
            How many to list. By default, all.
        by : {"per_exposure", "expected", "cost"}, optional
            By default `per_exposure` if there is an exposure, which suits a cost that grows with it.
            "cost" is each system's whole expected cost, and needs a forecast with `cost`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("valve_seats")
        >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
        >>> len(results.forecast(100, rng=0).replacement_list(5))
        5
        """
        choices = [name for name in ("per_exposure", "expected", "cost") if name in self.systems]
        if by == "cost" and self.cost is None:
            cause = 'by="cost" needs a forecast that has a cost.'
            raise reported(ValueError, Finding("no_costs", cause, "Give cost= to forecast."))
        one_of("by", by or choices[0], choices)
        size = np.ones(len(self.systems)) if self._exposure is None else self._exposure
        rows = np.arange(len(size)) if self._in_service is None else np.flatnonzero(self._in_service)
        rows = rows[np.argsort(-self.systems[by or choices[0]].to_numpy()[rows], kind="stable")]
        table = self.systems.iloc[rows].copy()
        shared = {"failures": table["expected"].to_numpy(), "exposure": size[rows]}
        if self.cost is not None:
            shared["cost"] = table["cost"].to_numpy()
        for name, values in shared.items():
            table[f"share_of_{name}"] = values.cumsum() / (values.sum() or 1)
        if self._described is not None:
            for name, column in self._described.iloc[rows].items():
                table[f"{name}_" if name in table else name] = column.array
        return table if top is None else table.head(whole_number("top", top))

    def plot(self, **options: Any) -> Figure:
        """Draw the forecast with its bounds.

        Parameters
        ----------
        **options
            As in `plots.forecast`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("valve_seats")
        >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
        >>> figure = results.forecast(200, periods=4, rng=0).plot()
        """
        from ..plots._forecast import forecast

        return forecast(self, **options)

    @property
    def _shown(self) -> pd.DataFrame:
        """The systems in service."""
        return self.systems if self._in_service is None else self.systems[self._in_service]

    @property
    def _cost_sentences(self) -> list[str]:
        if self.cost is None:
            return []
        expected, lower, upper = map(amount_text, self.cost)
        bounds = f"{percent(self.alpha)} prediction bounds {lower} to {upper}"
        return [
            f"Their {cost_noun(self._cost_name)} (.cost): {expected} expected, {bounds}.",
            *self._cost_notes,
        ]

    @property
    def _periods_shown(self) -> pd.DataFrame:
        """With their dates, and with a word for those that are partial."""
        assert self.by_period is not None
        table = self.by_period
        if self.cost_by_period is not None:
            table = table.assign(cost=self.cost_by_period["expected"])
        if self._timeline is not None and self._timeline.days is not None:
            spans = [f"{first} to {last}" for first, last in zip(*self._timeline.days)]
            return table.set_axis(pd.Index(spans, name="period"))
        if "partial" not in table:
            return table
        labels = [f"{period}{' (part)' * partial}" for period, partial in table["partial"].items()]
        return table.drop(columns="partial").set_axis(pd.Index(labels, name="period"))

    def _display(self) -> list[str | pd.DataFrame]:
        expected, lower, upper = self.fleet
        shown = self._shown
        parts: list[str | pd.DataFrame] = [
            f"Forecast for {counted(len(shown), 'system')}{self._span and ' over '}{self._span}: "
            f"{number_text(expected, 1)} failures expected, {percent(self.alpha)} prediction bounds "
            f"{count_text(lower)} to {count_text(upper)}.",
            *self._cost_sentences,
            *self._notes,
        ]
        if self.by_period is not None and len(self.by_period) > 1:
            parts += _table_parts(self._periods_shown, "period", "by_period")
        if self.by_group is not None:
            parts += _table_parts(self.by_group, "group", "by_group")
        if len(shown):
            by, most = ("expected", "Most failures") if self.cost is None else ("cost", "Highest cost")
            worst = shown.nlargest(5, by)
            parts += [
                f"{most} expected (all are in .systems, and ranked in .replacement_list()):",
                written(worst, 3).assign(prob_none=worst["prob_none"].map(chance_text)),
            ]
        return parts


def _table_parts(table: pd.DataFrame, noun: str, member: str) -> list[str | pd.DataFrame]:
    heading = f"By {noun}" if len(table) <= 24 else f"The first 24 of {counted(len(table), noun)}"
    table = table.head(24)
    expected = [number_text(value, 1) for value in table["expected"]]
    if "cost" in table:
        table = table.assign(cost=table["cost"].map(amount_text))
    return [f"{heading} (.{member}):", table.assign(expected=expected)]


def cost_noun(name: str) -> str:
    """What to call the amounts of a column in a sentence."""
    return "cost" if name.lower() in ("cost", "costs") else f"total of {name!r}"
