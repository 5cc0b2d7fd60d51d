"""Forecasts as users see them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._columns import per_label
from .._common import DataError, Seed, check_alpha, counted
from .._estimation.fit import Fit
from .._inference.draws import Draws
from .._inference.forecast import Plan, outlook
from .._input.model_records import Records
from .._input.new_rows import systems_ahead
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
    ids, x, exposure, start = systems_ahead(records, exog, new)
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
