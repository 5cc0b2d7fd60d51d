"""What the results say of the time to come: forecasts and overhauls."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._forecast.backtest import Backtest, make_backtest
from .._forecast.forecasting import make_forecast
from .._forecast.result import Forecast
from .._reliability.overhaul import overhaul_ages
from .._util.columns import per_label
from .._util.common import Seed, check_alpha
from .parameters import Estimates


class Planning(Estimates):
    def forecast(
        self,
        horizon: Any,
        *,
        periods: int = 1,
        calibrate: bool | Literal["auto"] = "auto",
        alpha: float = 0.05,
        rng: Seed = None,
        exog: Any = None,
        new_systems: Any = None,
        maintain_every: Any = None,
        maintain_at: Any = None,
    ) -> Forecast:
        """Forecast each system's failures from its own end of observation, and the fleet's total.

        The bounds allow for chance, for each system's unknown frailty and for the parameters' error.
        Systems that the records know to be retired are left out.

        Parameters
        ----------
        horizon : float, Series, dict or array_like
            How far ahead, in the unit of age: one for all, or one for each system. 0 retires a system.
        periods : int
            Cut the horizon into so many equal parts, whose totals are in `by_period`.
        calibrate : {"auto", True, False}
            Refit at up to ten earlier cut-offs, and widen the bounds by as much as those forecasts missed
            beyond what the model allows. "auto" does so only on clear evidence from at least four, and
            True on any from two. False gives the model's own bounds, with no refits.
        alpha : float
        rng : int or Generator, optional
        exog : DataFrame or dict, optional
            Planned covariates or exposures, by id; one unlabelled row applies to all. What it leaves
            out stays as it was last.
        new_systems : DataFrame or int, optional
            Systems with no history: their covariates and, if not 0, their ages in the age column,
            and any cluster. A model without covariates takes their number.
        maintain_every : float, Series, dict or array_like, optional
            For a model with `maintenance`: the planned interval, one for all or one for each system. It
            counts from the system's last maintenance. One that is overdue is done at once, and inf means
            never.
        maintain_at : list or dict of lists, optional
            In place of that: times from the end of the records, for all systems or by id. [] plans none.
        """
        options: dict[str, Any] = dict(periods=periods, calibrate=calibrate, alpha=alpha, rng=rng, exog=exog)
        options.update(maintain_every=maintain_every, maintain_at=maintain_at)
        return make_forecast(self.model._records, self._checked_fit, horizon, new=new_systems, **options)

    def backtest(
        self,
        horizon: float,
        *,
        folds: int = 10,
        alpha: float = 0.05,
        calibrate: bool | Literal["auto"] = "auto",
        rng: Seed = None,
    ) -> Backtest:
        """Refit at earlier cut-offs, and hold each forecast against the failures that came next.

        The records are cut 1, 2, ... horizons before their end: by date if they know their dates, and
        otherwise back from each system's own end. A fold covers the systems that were known at its
        cut-off, with their covariates as they were then, for the time that they were in fact watched and
        with the maintenance that they in fact had.

        Parameters
        ----------
        horizon : float
            How far ahead each forecast goes, in the unit of age.
        folds : int
            How many cut-offs, as far as the records reach.
        alpha : float
        calibrate : {"auto", True, False}
            As in `forecast`. Each fold is calibrated on the folds before it alone.
        rng : int or Generator, optional
        """
        return make_backtest(self.model._records, self._checked_fit, horizon, folds, alpha, calibrate, rng)

    def optimal_overhaul(
        self, cost_overhaul: Any, cost_repair: Any, *, alpha: float = 0.05, rng: Seed = 0
    ) -> pd.DataFrame:
        """The age at which to overhaul each system for the least cost in the long run.

        An overhaul resets the age to 0 and keeps the frailty; a repair changes neither. For the power
        law the age is (cost_overhaul / (cost_repair k (b - 1)))**(1/b), with k the system's own `a`.
        Each cost is one number or one for each system. Returns `age`, `ci_lower` and `ci_upper` by id;
        inf means that no overhaul pays. The interval is simulated, with `rng`, unless the fleet is so
        large that a formula gives it.
        """
        check_alpha(alpha)
        records, fit, generator = self.model._records, self._checked_fit, np.random.default_rng(rng)
        fit.fleet.require_minimal("optimal_overhaul", "Use optimal_maintenance, with q_maintenance=0.")
        costs = {"cost_overhaul": cost_overhaul, "cost_repair": cost_repair}
        overhaul, repair = (per_label(cost, records.ids, name) for name, cost in costs.items())
        if not (overhaul.all() and repair.all()):
            raise ValueError(
                f"{'cost_repair' if overhaul.all() else 'cost_overhaul'} must be greater than 0."
            )
        ages = overhaul_ages(fit, overhaul / repair, alpha, generator)
        return pd.DataFrame(ages, records.ids, ["age", "ci_lower", "ci_upper"])
