"""The results of a fit: frailties, predictions, forecasts and checks."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.iolib import summary, summary2

from .._columns import per_label
from .._common import Array, Seed, check_alpha
from .._hypothesis import HypothesisTest
from .._inference import fit_tests, intervals, sandwich
from .._inference.draws import Draws
from .._inference.overhaul import overhaul_ages
from .._storage import Stored
from . import summary as report
from .bootstrap import BootstrapResults, run_bootstrap
from .forecast import Forecast, make_forecast
from .parameters import Estimates
from .prediction import Prediction, predict
from .simulation import simulate_records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._estimation.fit import Fit
    from .model import Which


@dataclass(frozen=True, eq=False, repr=False)
class Influence(Stored, stored_as="Influence"):
    """How much each system moves the estimates, to first order.

    Attributes
    ----------
    dfbeta, dfbetas : DataFrame
        By id: the estimates with the system less those without it, plain and in standard errors.
    leverage, cooks_distance : Series
    """

    dfbeta: pd.DataFrame
    dfbetas: pd.DataFrame
    leverage: pd.Series
    cooks_distance: pd.Series

    def summary_frame(self) -> pd.DataFrame:
        return self.dfbetas.add_prefix("dfb_").assign(cooks_d=self.cooks_distance, hat_diag=self.leverage)

    def __repr__(self) -> str:
        table = self.summary_frame().nlargest(5, "cooks_d").round(3).to_string()
        return f"The most influential systems (all are in .summary_frame()):\n{table}"


class NHPPResults(Stored, Estimates, stored_as="Results"):
    """The results of any of the models.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The formula's columns, then the baseline's parameters, then any `frailty_var`.
    nobs, n_failures : int
        Systems and failures.
    converged : bool
    """

    def _by_id(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.model._records.ids, name=name, copy=True)

    @property
    def _checked_fit(self) -> Fit:
        """The fit with the chosen covariance; refused if it is not a true estimate."""
        self._require_estimate()
        return self._fit

    @property
    def fittedvalues(self) -> pd.Series:
        """Each system's expected failures while it was watched, at average frailty."""
        return self._by_id(self._fit.mu, "expected")

    @property
    def resid_response(self) -> pd.Series:
        """Failures less `fittedvalues`."""
        return self._by_id(self._fit.fleet.failures - self._fit.mu, "resid_response")

    @property
    def resid_pearson(self) -> pd.Series:
        """(n - mu) / sqrt(mu + v mu**2), by id."""
        fit = self._fit
        return self._by_id(
            (fit.fleet.failures - fit.mu) / np.sqrt(fit.mu + fit.variance * fit.mu**2), "resid_pearson"
        )

    @property
    def resid_martingale(self) -> pd.Series:
        """Failures less the system's own cumulative intensity, with its shrunk frailty: n - z mu."""
        fit = self._fit
        return self._by_id(fit.fleet.failures - fit.shrunk * fit.mu, "resid_martingale")

    @property
    def _raw_frailties(self) -> Array:
        return self.model._workspace.kept_fleet.failures / self._fit.mu

    @property
    def frailties(self) -> pd.Series:
        """By id: raw for the moment estimator, shrunk for the others, and 1 in the classical model."""
        return self._by_id(
            self._raw_frailties if self._fit.estimator.name == "moment" else self._fit.shrunk, "frailty"
        )

    def frailty_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each system's `failures`, `expected` failures, and `raw` and `shrunk` frailty with an interval.

        Raw is failures over expected, leaving out a failure that ended observation. Shrunk is
        (1 + v n) / (1 + v mu): rank systems by that. The interval takes the frailties as gamma
        distributed and the parameters as known.
        """
        fit = self._fit
        lower, upper = intervals.frailty_interval(fit.fleet.failures, fit.mu, fit.variance, alpha).T
        columns = {
            "failures": fit.fleet.failures.astype(np.int64),
            "expected": fit.mu,
            "raw": self._raw_frailties,
        }
        return pd.DataFrame(
            {**columns, "shrunk": fit.shrunk, "ci_lower": lower, "ci_upper": upper}, self.model._records.ids
        )

    def get_influence(self) -> Influence:
        """Each system's influence on the estimates."""
        fit, ids = self._checked_fit, self.model._records.ids
        sandwich.require_units(len(ids), "system", "Influence")
        leverage = fit.linearisation.leverage[0]
        room = np.where(leverage < 1 - 1e-8, 1 - leverage, np.nan)
        dfbeta = pd.DataFrame(fit.influence / room[:, None], ids, self.params.index)
        working = fit.linearisation.influence[0, : fit.size] / room
        cooks = (np.linalg.pinv(fit.working_cov[: fit.size, : fit.size]) @ working * working).mean(axis=0)
        return Influence(
            dfbeta, dfbeta / self.bse, self._by_id(leverage, "leverage"), self._by_id(cooks, "cooks_d")
        )

    def predict(
        self,
        exog: Any = None,
        times: ArrayLike | None = None,
        *,
        which: Which = "mean",
        exposure: ArrayLike | None = None,
    ) -> pd.Series:
        """Predict for a system of average frailty. With no arguments, `fittedvalues`.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Covariates, one row a prediction. If a model with covariates is given none, each of its
            systems is used as it was last.
        times : array_like, optional
            Ages, broadcast against the rows. By default, the age column of `exog`.
        which : {"mean", "intensity", "mtbf", "cumulative_mtbf"}
            Expected failures from age 0, their rate, one over that rate, or age over expected failures.
        exposure : array_like, optional
            Needed if the model has one, unless `exog` has its column.
        """
        return predict(self.model._records, self._fit, exog, times, which, exposure, errors=False)[0]

    def get_prediction(
        self,
        exog: Any = None,
        times: ArrayLike | None = None,
        *,
        which: Which = "mean",
        exposure: ArrayLike | None = None,
    ) -> Prediction:
        """As `predict`, with standard errors and confidence intervals."""
        values, relative = predict(
            self.model._records, self._checked_fit, exog, times, which, exposure, errors=True
        )
        return Prediction(values, (values * relative).rename("se"), self._df)

    def forecast(
        self,
        horizon: Any,
        *,
        alpha: float = 0.05,
        rng: Seed = None,
        exog: Any = None,
        new_systems: Any = None,
    ) -> Forecast:
        """Forecast each system's failures from its own end of observation, and the fleet's total.

        The bounds allow for chance, for each system's unknown frailty and for the parameters' error.

        Parameters
        ----------
        horizon : float, Series, dict or array_like
            How far ahead, in the unit of age: one for all, or one for each system. 0 retires a system.
        alpha : float
        rng : int or Generator, optional
        exog : DataFrame or dict, optional
            Planned covariates or exposures, by id; one unlabelled row applies to all. What it leaves
            out stays as it was last.
        new_systems : DataFrame or int, optional
            Systems with no history: their covariates and, if not 0, their ages in the age column. A
            model without covariates takes their number.
        """
        return make_forecast(
            self.model._records, self._checked_fit, self._df, horizon, alpha, rng, exog, new_systems
        )

    def optimal_overhaul(
        self, cost_overhaul: Any, cost_repair: Any, *, alpha: float = 0.05, rng: Seed = 0
    ) -> pd.DataFrame:
        """The age at which to overhaul each system for the least cost in the long run.

        An overhaul resets the age to 0 and keeps the frailty; a repair changes neither. For the power
        law the age is (cost_overhaul / (cost_repair k (b - 1)))**(1/b), with k the system's own `a`.
        Each cost is one number or one for each system. Returns `age`, `ci_lower` and `ci_upper` by id;
        inf means that no overhaul pays. The interval is simulated, with `rng`.
        """
        check_alpha(alpha)
        records, fit, generator = self.model._records, self._checked_fit, np.random.default_rng(rng)
        costs = {"cost_overhaul": cost_overhaul, "cost_repair": cost_repair}
        overhaul, repair = (per_label(cost, records.ids, name) for name, cost in costs.items())
        if not (overhaul.all() and repair.all()):
            raise ValueError(
                f"{'cost_repair' if overhaul.all() else 'cost_overhaul'} must be greater than 0."
            )
        ages = overhaul_ages(fit, overhaul / repair, Draws.of(fit, self._df, generator), alpha, generator)
        return pd.DataFrame(ages, records.ids, ["age", "ci_lower", "ci_upper"])

    def bootstrap(
        self,
        nrep: int = 999,
        *,
        method: Literal["systems", "parametric"] = "systems",
        clusters: Any = None,
        rng: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Refit the same estimator, with the same options, to `nrep` new fleets.

        Parameters
        ----------
        nrep : int
        method : {"systems", "parametric"}
            Resample whole systems, or simulate from the fit with gamma frailties.
        clusters : str or array_like, optional
            Resample whole clusters of systems, such as wind farms.
        rng : int or Generator, optional
            A seed gives the same replicates whatever `n_jobs` is.
        n_jobs : int
            Workers, through joblib; -1 for all.
        progress : bool, optional
            By default long runs show a bar in a terminal or notebook.
        """
        options: dict[str, Any] = dict(
            method=method, clusters=clusters, rng=rng, n_jobs=n_jobs, progress=progress
        )
        return run_bootstrap(self.model, self._model_fit, nrep, **options)

    def simulate(self, rng: Seed = None) -> pd.DataFrame:
        """New records for the same systems and windows, with new gamma frailties.

        They have the columns and layout that the model was built from. A failure-truncated system
        keeps its number of failures.
        """
        return simulate_records(self.model._records, self._model_fit, rng)

    def test_fit(self, rng: Seed = None, *, nrep: int = 999) -> HypothesisTest:
        """Test the form of the baseline, by Cramér-von Mises, with a p-value from `nrep` simulations.

        The baseline is refitted given each system's number of failures, so the test holds whatever the
        frailty, and is the same for all three models.
        """
        return fit_tests.fit_test(self._fit, nrep, rng)

    def test_common_shape(self) -> HypothesisTest:
        """Crow's test that all systems have one power-law shape. It holds whatever the frailty."""
        return fit_tests.common_shape_test(self._fit)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> summary.Summary:
        """The report of the fit, as text, HTML and LaTeX."""
        return report.summary(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> summary2.Summary:
        """The same report, whose `tables` are DataFrames."""
        return report.summary2(self, yname, xname, title, alpha, float_format)

    def plot_diagnostics(self) -> Figure:
        """Four checks on one sheet: the MCF against the fit, shares, residuals and frailties."""
        from ..plots._fit import diagnostics

        return diagnostics(self)

    def _state(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "outcome": self._outcome,
            "frailty_test": self._frailty_test,
            "variance_bounds": self._variance_bounds,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> NHPPResults:
        results = state["model"]._results_class(state["model"], state["outcome"])
        results._frailty_test, results._variance_bounds = state["frailty_test"], state["variance_bounds"]
        return wrap(results)

    def __deepcopy__(self, memo: dict[int, Any]) -> NHPPResults:
        if self.model._held is None:
            rebuild, arguments = self.__reduce__()
            return rebuild(*arguments)
        return wrap(type(self)(copy.deepcopy(self.model, memo), self._outcome))


class ClassicalResults(NHPPResults, stored_as="ClassicalResults"):
    """The results of `ClassicalPLP` and `ClassicalNHPP`: see `NHPPResults`."""


class GammaFrailtyResults(NHPPResults, stored_as="GammaFrailtyResults"):
    """The results of `GammaFrailtyPLP` and `GammaFrailtyNHPP`: see `NHPPResults`."""


class NonparametricFrailtyResults(NHPPResults, stored_as="NonparametricFrailtyResults"):
    """The results of `NonparametricFrailtyPLP` and `NonparametricFrailtyNHPP`: see `NHPPResults`."""

    @property
    def frailty_var_raw(self) -> float:
        """The estimate of the frailty variance before a negative one is cut at 0."""
        return self._outcome.raw_variance


class NHPPResultsWrapper(LikelihoodResultsWrapper):
    """Table makers such as stargazer accept only wrapped results. The labels are already there."""

    _wrap_attrs: dict[str, Any] = {}
    _wrap_methods: dict[str, Any] = {}
    # The stock wrapper's versions would bypass the results' own.
    conf_int = property(lambda self: self._results.conf_int)
    cov_params = property(lambda self: self._results.cov_params)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.__reduce__()

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__} of {self.nobs:,} systems: see .summary()>"


def wrap(results: NHPPResults) -> NHPPResults:
    return cast(NHPPResults, NHPPResultsWrapper(results))
