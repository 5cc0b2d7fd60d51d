"""Forecasts as users see them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._storage import Stored
from .._util.common import Array, counted, one_of, whole_number
from .._util.display import Displayed, number_text, percent, written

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
        The same for the total of each period, numbered from 1.
    clusters : DataFrame or None
        The same for each cluster's total, if the model has `clusters`.
    horizon : float or Series
        As it was asked for: one for all, or by id.
    unit : str or None
        The unit of age, if the records know it.
    calibration : Series
        `folds`, the earlier forecasts that were checked; `ratio`, their mean squared error over the
        model's variance, and its `pvalue`; `shared_sd`, the relative standard deviation that was added,
        or 0; and `own_lower` and `own_upper`, the model's own bounds for the total.
    alpha : float
    """

    systems: pd.DataFrame
    fleet: pd.Series
    alpha: float
    clusters: pd.DataFrame | None = None
    by_period: pd.DataFrame | None = None
    horizon: float | pd.Series | None = None
    unit: str | None = None
    calibration: pd.Series | None = None
    _notes: tuple[str, ...] = ()
    _span: str = ""
    _described: pd.DataFrame | None = None  # by id: past failures, exposure, covariates and cluster
    _exposure: Array | None = None
    _in_service: Array | None = None
    # For the picture: the totals of past periods, the length of one, and what the axis is counted in.
    _past: Array = field(default_factory=lambda: np.zeros(0))
    _period: float = 1.0
    _axis: str = "periods"

    def replacement_list(
        self, top: int | None = None, *, by: Literal["per_exposure", "expected"] | None = None
    ) -> pd.DataFrame:
        """The systems in service, worst first, with their past failures, exposure and covariates.

        `share_of_failures` and `share_of_exposure` add up down the list: the first rows hold that much
        of the fleet's expected failures, in that much of its exposure (or of its systems).

        Parameters
        ----------
        top : int, optional
            How many to list. By default, all.
        by : {"per_exposure", "expected"}, optional
            By default `per_exposure` if there is an exposure, which suits a cost that grows with it.
        """
        choices = [name for name in ("per_exposure", "expected") if name in self.systems]
        one_of("by", by or choices[0], choices)
        size = np.ones(len(self.systems)) if self._exposure is None else self._exposure
        rows = np.arange(len(size)) if self._in_service is None else np.flatnonzero(self._in_service)
        rows = rows[np.argsort(-self.systems[by or choices[0]].to_numpy()[rows], kind="stable")]
        table = self.systems.iloc[rows].copy()
        for name, values in (("failures", table["expected"].to_numpy()), ("exposure", size[rows])):
            table[f"share_of_{name}"] = values.cumsum() / (values.sum() or 1)
        if self._described is not None:
            for name, column in self._described.iloc[rows].items():
                table[f"{name}_" if name in table else name] = column.array
        return table if top is None else table.head(whole_number("top", top))

    def plot(self, **options: Any) -> Figure:
        """As `plots.forecast`."""
        from ..plots._uncertainty import forecast

        return forecast(self, **options)

    @property
    def _shown(self) -> pd.DataFrame:
        """The systems in service."""
        return self.systems if self._in_service is None else self.systems[self._in_service]

    def _display(self) -> list[str | pd.DataFrame]:
        (expected, lower, upper), shown = self.fleet, self._shown
        parts: list[str | pd.DataFrame] = [
            f"Forecast for {counted(len(shown), 'system')}{self._span and ' over '}{self._span}: "
            f"{expected:,.1f} failures expected, {percent(self.alpha)} prediction bounds "
            f"{lower:,.0f} to {upper:,.0f}.",
            *self._notes,
        ]
        if self.by_period is not None and (count := len(self.by_period)) > 1:
            periods = self.by_period.head(24)
            parts += [
                "By period (.by_period):"
                if count <= 24
                else f"The first 24 of {count:,} periods (.by_period):",
                periods.assign(expected=[number_text(value, 1) for value in periods["expected"]]),
            ]
        if len(shown):
            parts += [
                "Most failures expected (all are in .systems, and ranked in .replacement_list()):",
                written(shown.nlargest(5, "expected"), 3),
            ]
        return parts
