"""The results of a fit: frailties, predictions, forecasts and checks."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.iolib import summary, summary2

from .._estimation.coordinates import intercept_column
from .._estimation.fit import Fit
from .._estimation.nonparametric.moment import Moment
from .._inference.bootstrap_results import BootstrapResults, doubts_of_units, run_bootstrap, units_of
from .._inference.sandwich import Units
from .._storage import Stored
from .._summary import summary as summaries
from .._util.columns import labelled_rows
from .._util.common import Seed, counted
from .._util.display import Displayed, members_doc, written
from .checking import Checks
from .frailty_results import SystemResults
from .intervals import Intervals
from .planning import Planning
from .prediction import Predictions
from .repair_results import Repairs
from .simulation import simulate_records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._report import Page
    from .model import NHPPModel


@dataclass(frozen=True, eq=False, repr=False)
class Influence(Stored, Displayed, stored_as="Influence"):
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

    def _display(self) -> list[str | pd.DataFrame]:
        table = self.summary_frame().nlargest(5, "cooks_d").round(3)
        return ["The most influential systems (all are in .summary_frame()):", table]


class NHPPResults(
    Stored, Displayed, Intervals, SystemResults, Predictions, Planning, Repairs, Checks, stored_as="Results"
):
    """The results of any of the models.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The formula's columns, then the baseline's parameters, then any of `q`, `q_maintenance`,
        `frailty_var` and `cluster_var`.
    nobs, n_failures : int
        Systems and failures.
    converged : bool
    """

    def get_influence(self) -> Influence:
        """Each system's influence on the estimates; with `clusters`, each cluster's."""
        fit, records = self._checked_fit, self.model._records
        Units.of(fit).require_two("Influence")
        ids = records.ids if records.cluster_ids is None else records.cluster_ids
        leverage = pd.Series(fit.linearisation.leverage[0], ids, name="leverage", copy=True)
        working = fit.linearisation.influence[0] / (1 - leverage).where(leverage < 1 - 1e-8).to_numpy()
        dfbeta, own = pd.DataFrame((fit.jacobian @ working).T, ids, self.params.index), slice(fit.size)
        cooks = (np.linalg.pinv(fit.working_cov[own, own]) @ working[own] * working[own]).mean(axis=0)
        return Influence(dfbeta, dfbeta / self.bse, leverage, pd.Series(cooks, ids, name="cooks_d"))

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
            Resample whole systems, or simulate from the fit, with frailties from the law of `frailty_table`.
        clusters : str or array_like, optional
            Resample whole clusters of systems, such as wind farms. By default, the model's own `clusters`.
        rng : int or Generator, optional
            A seed gives the same replicates, to rounding, whatever `n_jobs` is.
        n_jobs : int
            Workers, through joblib; -1 for all.
        progress : bool, optional
            By default long runs show a bar in a terminal or notebook.
        """
        options: dict[str, Any] = dict(
            method=method, clusters=clusters, rng=rng, n_jobs=n_jobs, progress=progress
        )
        fit = self._checked_fit
        if method == "systems":
            options["doubts"] = doubts_of_units(self.model, fit, units_of(self.model, fit, clusters))
        return run_bootstrap(self.model, fit, nrep, **options)

    def simulate(self, rng: Seed = None) -> pd.DataFrame:
        """New records for the same systems and windows, with new frailties from the law of `frailty_table`.

        They have the columns and layout that the model was built from. A failure-truncated system
        keeps its number of failures.
        """
        return simulate_records(self.model._records, self._checked_fit, rng)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> summary.Summary:
        """The tables of the fit, as text, HTML and LaTeX."""
        return summaries.summary(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> summary2.Summary:
        """As `summary`, with `tables` that are DataFrames."""
        return summaries.summary2(self, yname, xname, title, alpha, float_format)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        horizon: float | None = None,
        maintain_every: Any = None,
    ) -> Page:
        """One self-contained HTML page: the records, the findings in plain sentences, and a forecast.

        The same fit always gives the same page. A part that cannot be made says why.

        Parameters
        ----------
        path : str or path, optional
            The file to write. Without it the page is shown in the notebook.
        horizon : float, optional
            How far ahead to forecast, in the unit of age. The forecast comes with its backtest.
        maintain_every : float, optional
            For a model with `maintenance`: the interval that the forecast plans for, as in `forecast`.

        Returns
        -------
        page
            Printing it gives the findings, and its ``as_html()`` gives the whole page.
        """
        from .._report import report

        return report(self, path, horizon, maintain_every)

    def plot_diagnostics(self) -> Figure:
        """Four checks on one sheet: the MCF against the fit, shares, residuals and frailties."""
        from ..plots._fit import diagnostics

        return diagnostics(self)

    def _display(self) -> list[str | pd.DataFrame]:
        model, facts = self.model, self.model._facts
        return [
            f"{type(model).__name__} fitted to {counted(self.n_failures, 'failure')} of "
            f"{counted(self.nobs, 'system')}" + (f": {facts.formula}" if facts.formula else "."),
            f"Baseline: {model.baseline._label()}. Estimator: {self._fit.estimator.method}.",
            written(pd.DataFrame({"estimate": self.params, "std err": self.bse})),
            *(f"Warning: {text}" for text in (*self._fit.doubts, *facts.notes)),
            "See .summary() for tests and intervals, and .report() for the findings in words.",
        ]

    def _state(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "fit": self._fit,
            "variance_tests": self._variance_tests,
            "variance_bounds": self._variance_bounds,
            "kept": self._kept if self.model._held is None else {},
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> NHPPResults:
        model, fit = state["model"], state["fit"]
        if model._held is not None:
            # With the records at hand, tests and intervals are found anew, by this release's methods.
            return wrap(model, fit.rejoined(model._workspace))
        results = wrap(model, fit)
        results._variance_tests.update(state["variance_tests"])
        results._variance_bounds.update(state["variance_bounds"])
        results._kept.update(state.get("kept", {}))
        return results

    def __deepcopy__(self, memo: dict[int, Any]) -> NHPPResults:
        return self._from_state({**self._state(), "model": copy.deepcopy(self.model, memo)})


class ClassicalResults(NHPPResults, stored_as="ClassicalResults"):
    """The results of `ClassicalPLP` and `ClassicalNHPP`: see `NHPPResults`."""


class FrailtyResults(NHPPResults, stored_as="FrailtyResults"):
    """The results of `FrailtyPLP` and `FrailtyNHPP`: see `NHPPResults`."""


class GammaFrailtyResults(NHPPResults, stored_as="GammaFrailtyResults"):
    """The results of `GammaFrailtyPLP` and `GammaFrailtyNHPP`: see `NHPPResults`."""


class NonparametricFrailtyResults(NHPPResults, stored_as="NonparametricFrailtyResults"):
    """The results of `NonparametricFrailtyPLP` and `NonparametricFrailtyNHPP`: see `NHPPResults`."""

    @property
    def frailty_var_raw(self) -> float:
        """The estimate of the frailty variance before a negative one is cut at 0."""
        return float(self._fit.solution.raw_variances[0, 0])

    def h_function(self, slopes: Any) -> pd.Series:
        """The function h of Slimacek and Lindqvist's (12), or with ``slopes="counts"`` their (25).

        It is least at half of the moment estimate. `slopes` is a DataFrame or dict with a column for each
        coefficient but the intercept, or an array with those columns in order. Each row is one point.
        """
        fit = self._fit
        if not isinstance(fit.estimator, Moment):
            raise ValueError('h belongs to the moment estimator. Use fit(estimator="moment").')
        names = list(self.params.index[: fit.width].delete(intercept_column(fit.fleet.x)))
        if not names:
            raise ValueError("h is a function of the slopes, and this model has no covariates.")
        points = labelled_rows(slopes, names, "slopes")
        return pd.Series(fit.estimator.h(fit, points.to_numpy()), points.index, name="h")


class NHPPResultsWrapper(Displayed, LikelihoodResultsWrapper):
    """Table makers such as stargazer accept only wrapped results. The labels are already there."""

    _wrap_attrs: dict[str, Any] = {}
    _wrap_methods: dict[str, Any] = {}
    # The stock wrapper's versions would bypass the results' own.
    conf_int = property(lambda self: self._results.conf_int)
    cov_params = property(lambda self: self._results.cov_params)

    def __init__(self, results: NHPPResults) -> None:
        super().__init__(results)
        # help() cannot see through a wrapper, and shows this text alone.
        members = members_doc(cast(type, type(results)), hidden=("get_nlfun", "initialize"))
        self.__doc__ = f"{inspect.cleandoc(NHPPResults.__doc__ or '')}\n\n{members}"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.__reduce__()

    def _display(self) -> list[str | pd.DataFrame]:
        return self._results._display()


def wrap(model: NHPPModel, fit: Fit) -> NHPPResults:
    return cast(NHPPResults, NHPPResultsWrapper(model._results_class(model, fit)))
