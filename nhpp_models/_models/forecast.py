"""Forecasts as users see them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._columns import per_label
from .._common import DataError, Seed, check_alpha, counted
from .._estimation.fit import Fit
from .._inference.forecast import Plan, outlook
from .._input.model_records import Records
from .._input.new_rows import clusters_ahead, systems_ahead
from .._storage import Stored


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Stored, stored_as="Forecast"):
    """Failures to come.

    Attributes
    ----------
    systems : DataFrame
        By id: the `expected` failures, the prediction bounds `lower` and `upper` (both included), and
        `prob_none`, the chance of no failure.
    fleet : Series
        `expected`, `lower` and `upper` for the total. Its bounds are not the sums of the systems'.
    clusters : DataFrame or None
        The same for each cluster's total, if the model has `clusters`.
    alpha : float
    """

    systems: pd.DataFrame
    fleet: pd.Series
    alpha: float
    clusters: pd.DataFrame | None = None

    def __repr__(self) -> str:
        expected, lower, upper = self.fleet
        worst = self.systems.nlargest(5, "expected").round(3).to_string()
        return (
            f"Forecast for {counted(len(self.systems), 'system')}: {expected:,.1f} failures expected, "
            f"{100 * (1 - self.alpha):g}% prediction bounds {lower:,.0f} to {upper:,.0f}.\n"
            f"Most failures expected (all are in .systems):\n{worst}"
        )


def make_forecast(
    records: Records, fit: Fit, horizon: Any, alpha: float, rng: Seed, exog: Any, new: Any
) -> Forecast:
    check_alpha(alpha)
    ids, x, exposure, start = systems_ahead(records, exog, new)
    cluster, cluster_ids = (None, None) if records.cluster_ids is None else clusters_ahead(records, new)
    plan = Plan(x, exposure, start, start + per_label(horizon, ids, "horizon"), cluster)
    found = outlook(fit, plan, alpha, np.random.default_rng(rng))
    if not (found.expected < 1e14).all():
        raise DataError("The horizon is so long that over 1e14 failures are expected. Check its unit of age.")
    lower, upper = found.bounds.astype(np.int64).T
    systems = pd.DataFrame(
        {"expected": found.expected, "lower": lower, "upper": upper, "prob_none": found.prob_none}, ids
    )
    total = pd.Series(
        [found.expected.sum(), *found.fleet_bounds], ["expected", "lower", "upper"], name="fleet"
    )
    clusters = None
    if cluster is not None and found.cluster_bounds is not None:
        lower, upper = found.cluster_bounds.astype(np.int64).T
        columns = {"expected": np.bincount(cluster, found.expected), "lower": lower, "upper": upper}
        clusters = pd.DataFrame(columns, cluster_ids)
    return Forecast(systems, total, alpha, clusters)
