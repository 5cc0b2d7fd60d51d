"""Predictions for a system of average frailty, from the user's rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._inference.extrapolation import Extrapolation, beyond_records, widened
from .._input.model_records import Records
from .._storage import Stored
from .._util.common import Array, one_of
from .._util.display import Displayed, written
from .mean_function import QUANTITIES, bounds, error_along, predicted, reaches, relative_error
from .mission_reliability import hazard, hazard_errors
from .prediction_rows import Rows, rows_asked

Which = Literal["mean", "intensity", "mtbf", "cumulative_mtbf", "reliability"]


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Stored, Displayed, stored_as="Prediction"):
    """Predictions with delta-method errors. The intervals are for the mean, not for a future count.

    They are symmetric on the log scale, or follow the likelihood where the baseline is weakly known.
    For a reliability, that holds of minus its log, so that the bounds lie between 0 and 1. Far beyond
    the ages or covariates of the records, they are wider than `se` alone would make them.

    Attributes
    ----------
    predicted, se : Series

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> prediction = results.get_prediction({"treat": "placebo"}, times=365)
    >>> print(prediction.predicted.iloc[0].round(2), prediction.se.iloc[0].round(2))
    1.12 0.2
    """

    predicted: pd.Series
    se: pd.Series
    _df: float | None = field(repr=False)
    _reached: Array | None = field(default=None, repr=False)
    _hazard: Array | None = field(default=None, repr=False)  # of a reliability: -log of it, and its error
    _extrapolation: Array | float = field(default=0.0, repr=False)  # the further error of each log
    _notes: tuple[str, ...] = field(default=(), repr=False)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that stay positive, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> prediction = results.get_prediction({"treat": "placebo"}, times=365)
        >>> prediction.conf_int(alpha=0.1).round(2)
              0     1
        0  0.83  1.51
        """
        value, se = (self.predicted.to_numpy(), self.se.to_numpy()) if self._hazard is None else self._hazard
        limits = widened(value, bounds(value, se, self._reached, alpha, self._df), self._extrapolation, alpha)
        if self._hazard is not None:
            limits = np.exp(-limits[:, ::-1])
        return pd.DataFrame(limits, self.predicted.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions with their errors and intervals.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            `predicted`, `se`, `ci_lower` and `ci_upper`.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> prediction = results.get_prediction({"treat": "placebo"}, times=365)
        >>> prediction.summary_frame().round(2)
           predicted   se  ci_lower  ci_upper
        0       1.12  0.2      0.78       1.6
        """
        values = np.column_stack([self.predicted, self.se, self.conf_int(alpha)])
        return pd.DataFrame(values, self.predicted.index, ["predicted", "se", "ci_lower", "ci_upper"])

    def _display(self) -> Sequence[str | pd.DataFrame]:
        frame = self.summary_frame()
        shown = frame if len(frame) <= 20 else frame.head(10)
        rest = (
            f"The first 10 of {len(frame):,} rows. All are in .summary_frame()." if shown is not frame else ""
        )
        return [f"Predicted {self.predicted.name}, with 95% bounds", written(shown, 5), rest, *self._notes]


def predict(
    records: Records, fit: Fit, exog: Any, times: Any, which: str, exposure: Any, mission: Any = None
) -> pd.Series:
    if (rows := _rows(records, exog, times, which, exposure, mission)) is None:
        return pd.Series(fit.mu, records.ids, name=which, copy=True)
    fit.require_age_alone()
    extrapolation_of(records, fit, rows, which).warn()
    if which == "reliability":
        value = hazard(fit, rows.x, rows.exposure, rows.ages, rows.ages + rows.mission)
        return pd.Series(np.exp(-value), rows.labels, name=which)
    return pd.Series(predicted(fit.mean, rows.x, rows.exposure, rows.ages, which), rows.labels, name=which)


def get_prediction(
    records: Records, fit: Fit, exog: Any, times: Any, which: str, exposure: Any, mission: Any = None
) -> Prediction:
    fit.require_age_alone()
    if (rows := _rows(records, exog, times, which, exposure, mission)) is not None:
        beyond = extrapolation_of(records, fit, rows, which)
        beyond.warn()
        notes = tuple(map(str, beyond.findings))
        return replace(prediction_of(fit, rows, which), _extrapolation=beyond.error, _notes=notes)
    fitted = predict(records, fit, None, None, which, None)
    g = fit.terms().g[0].T
    reached = reaches(
        fit, lambda mean, systems: mean.while_watched(fit.fleet, systems), g[:, fit.layout.slopes]
    )
    return Prediction(fitted, (fitted * error_along(fit, g)).rename("se"), fit.t_df, reached)


def extrapolation_of(records: Records, fit: Fit, rows: Rows, which: str) -> Extrapolation:
    cumulative = which in ("mean", "cumulative_mtbf")
    start = np.zeros(len(rows.ages)) if cumulative else rows.ages
    # Nothing is expected by age 0, whatever the curve.
    stop = np.where(cumulative & (rows.ages == 0), np.nan, rows.ages + rows.mission)
    return beyond_records(records, fit, rows.x, start, stop)


def prediction_of(fit: Fit, rows: Rows, which: str) -> Prediction:
    if which == "reliability":
        return _reliability(fit, rows)
    x, exposure, ages, labels, _ = rows
    values = pd.Series(predicted(fit.mean, x, exposure, ages, which), labels, name=which)
    slopes = x @ fit.workspace.coordinates.basis
    reached = reaches(
        fit, lambda mean, chunk: predicted(mean, x[chunk], exposure[chunk], ages[chunk], which), slopes
    )
    return Prediction(values, (values * relative_error(fit, x, ages, which)).rename("se"), fit.t_df, reached)


def _reliability(fit: Fit, rows: Rows) -> Prediction:
    value, se, reached = hazard_errors(fit, rows.x, rows.exposure, rows.ages, rows.ages + rows.mission)
    chance = pd.Series(np.exp(-value), rows.labels, name="reliability")
    return Prediction(chance, (chance * se).rename("se"), fit.t_df, reached, np.array([value, se]))


def _rows(
    records: Records, exog: Any, times: Any, which: str, exposure: Any, mission: Any = None
) -> Rows | None:
    """What is asked for; None for the fitted values."""
    one_of("which", which, [*QUANTITIES, "reliability"])
    if which == "reliability" and mission is None:
        raise ValueError('which="reliability" needs mission=, the length of the mission in units of age.')
    if which != "reliability" and mission is not None:
        raise ValueError(f'mission= belongs to which="reliability", not to which={which!r}.')
    if exog is None and times is None and exposure is None and which == "mean":
        return None
    return rows_asked(records, exog, times, exposure, mission)
