"""Forecasts as users see them."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._columns import as_numbers, per_label
from .._common import DataError, Seed, Stored, check_alpha, counted, listing, whole_number
from .._estimation.fit import Fit
from .._inference.draws import Draws
from .._inference.forecast import Plan, outlook
from .._input.model_records import Records
from .prediction import as_rows, exposure_of


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Stored):
    """Failures to come.

    Attributes
    ----------
    systems : DataFrame
        By id: the `expected` failures, the prediction bounds `lower` and `upper` (both included), and
        `prob_none`, the chance of no failure.
    fleet : Series
        `expected`, `lower` and `upper` for the total. Its bounds are not the sums of the systems'.
    alpha : float
    """

    systems: pd.DataFrame
    fleet: pd.Series
    alpha: float

    def __repr__(self) -> str:
        expected, lower, upper = self.fleet
        worst = self.systems.nlargest(5, "expected").round(3).to_string()
        return (
            f"Forecast for {counted(len(self.systems), 'system')}: {expected:,.1f} failures expected, "
            f"{100 * (1 - self.alpha):g}% prediction bounds {lower:,.0f} to {upper:,.0f}.\n"
            f"Most failures expected (all are in .systems):\n{worst}"
        )


def make_forecast(
    records: Records, fit: Fit, df: float | None, horizon: Any, alpha: float, rng: Seed, exog: Any, new: Any
) -> Forecast:
    check_alpha(alpha)
    fleet, ids = records.fleet, records.ids
    x, exposure, start = fleet.x[fleet.last], fleet.exposure[fleet.last], fleet.end
    if exog is not None:
        where, rows = _planned(records, as_rows(records, exog))
        x[where], exposure[where] = _covariates(records, rows, "exog")
    if new is not None:
        rows, age = _new_rows(records, new), records.roles.age
        ages = per_label(
            as_numbers(rows[age], f"column {age!r}") if age in rows else 0, rows.index, f"column {age!r}"
        )
        new_x, new_exposure = _covariates(records, rows, "new_systems")
        x, exposure, start = np.vstack([x, new_x]), np.append(exposure, new_exposure), np.append(start, ages)
        ids = ids.append(rows.index).rename(ids.name)
    plan = Plan(x, exposure, start, start + per_label(horizon, ids, "horizon"))
    found = outlook(fit, plan, Draws.of(fit, df, np.random.default_rng(rng)), alpha)
    if not (found.expected < 1e14).all():
        raise DataError("The horizon is so long that over 1e14 failures are expected. Check its unit of age.")
    lower, upper = found.bounds.astype(np.int64).T
    systems = pd.DataFrame(
        {"expected": found.expected, "lower": lower, "upper": upper, "prob_none": found.prob_none}, ids
    )
    total = pd.Series(
        [found.expected.sum(), *found.fleet_bounds], ["expected", "lower", "upper"], name="fleet"
    )
    return Forecast(systems, total, alpha)


def _covariates(records: Records, rows: pd.DataFrame, name: str) -> tuple[Any, Any]:
    x = records.design(rows)
    if (bad := ~np.isfinite(x).all(axis=1)).any():
        raise DataError(f"{name} has a missing or infinite covariate for systems {listing(rows.index[bad])}.")
    return x, per_label(exposure_of(records, rows, None), rows.index, f"The exposure in {name}")


def _by_id(records: Records, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    if records.ids.name in rows.columns:
        rows = rows.set_index(records.ids.name, drop=False)
    if rows.index.has_duplicates:
        raise DataError(
            f"{name} must have one row a system, but repeats {listing(rows.index[rows.index.duplicated()])}."
        )
    return rows


def _unlabelled(rows: pd.DataFrame) -> bool:
    return isinstance(rows.index, pd.RangeIndex) and rows.index.name is None


def _planned(records: Records, plan: pd.DataFrame) -> tuple[Any, pd.DataFrame]:
    """The systems with a plan, and their last covariates with the planned values laid over them."""
    plan = _by_id(records, plan, "exog")
    if _unlabelled(plan):
        if len(plan) != 1:
            raise DataError(f"exog needs the systems' ids, as its index or a column {records.ids.name!r}.")
        plan = plan.iloc[np.zeros(len(records.ids), dtype=int)].set_axis(records.ids)
    where = records.ids.get_indexer(plan.index)
    if (where < 0).any():
        raise DataError(
            f"exog has systems that the model lacks: {listing(plan.index[where < 0])}. Use new_systems=."
        )
    used = [*records.variables, *(name for role, name in records.roles.columns.items() if role == "exposure")]
    unknown = [name for name in plan.columns if name not in records.frame.columns]
    if unknown or not plan.columns.isin(used).any():
        raise DataError(
            f"exog can plan {listing(used, 12) or 'nothing in this model'}, "
            f"but has {listing(unknown or plan.columns)}."
        )
    rows = records.windows.iloc[records.fleet.last[where]].set_axis(plan.index)
    return where, rows.assign(**{name: plan[name] for name in used if name in plan})


def _new_rows(records: Records, new: Any) -> pd.DataFrame:
    if isinstance(new, numbers.Real):
        new = pd.DataFrame(index=range(whole_number("new_systems", new)))
    rows = _by_id(records, as_rows(records, new), "new_systems")
    if _unlabelled(rows):
        rows = rows.set_axis([f"new {i + 1}" for i in range(len(rows))])
    if taken := list(rows.index[rows.index.isin(records.ids)]):
        raise DataError(
            f"new_systems has ids that the model already has: {listing(taken)}. Give them others."
        )
    return rows
