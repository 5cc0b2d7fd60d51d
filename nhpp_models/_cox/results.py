"""The results of the Cox model."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from .._estimation.variance import ratio_test
from .._inference import intervals
from .._models.results import NHPPResults
from .._reliability.prediction import Prediction
from .._storage import Stored
from .._util.attribute import NotDefined, attribute
from .._util.common import Array, FitWarning, counted, warn
from .._util.display import Displayed, written
from .._util.findings import Finding, reported
from .._util.hypothesis import HypothesisTest, critical_value
from .._util.tables import FrameReport, Report
from . import checks, mean_count, summary
from .fit import CoxFit, Solution, units_of
from .frailty import profile_interval
from .proportionality import proportionality_table
from .robust import Sandwich

if TYPE_CHECKING:
    from .model import AndersenGill

_IN_PLACE_OF = {
    "test_fit": "To test that the rate ratios hold at all ages, use test_proportional().",
    "bootstrap": "Its default errors are robust.",
}


class AndersenGillResults(Stored, Displayed, LikelihoodModelResults, stored_as="AndersenGillResults"):
    """The results of `AndersenGill`.

    What needs a baseline of known form, such as `forecast`, is refused with the model that has it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The slopes, then any `frailty_var`, whose p-value is that of `test_frailty`.
    llf : float
        The log partial likelihood, with any frailty integrated out, as R gives it.
    aic, bic : float
        NaN, lest they be held against those of a full likelihood. `compare` has the partial AIC.
    nobs, n_failures : int
    converged : bool

    Examples
    --------
    >>> import nhpp_models as nm
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> data = nm.datasets.load("cgd")
    >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
    >>> round(results.llf, 2)
    -329.2
    """

    model: AndersenGill
    aic = bic = float("nan")
    _partial_likelihood = True

    def __init__(self, model: AndersenGill, fit: CoxFit) -> None:
        self._fit = fit
        super().__init__(model, pd.Series(fit.params, model.exog_names, copy=True))
        self.normalized_cov_params = pd.DataFrame(fit.cov, self.params.index, self.params.index, copy=True)
        self.nobs = model.nobs
        self.n_failures = model._facts.failures
        self.df_model = model.df_model
        self.df_resid = fit.df
        self.cov_type = fit.cov_type
        self.use_t = fit.use_t
        self.converged = fit.converged
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.iterations}
        self._kept: dict[str, Any] = {}  # answers that need the records, and outlive them

    cov_params = NHPPResults.cov_params
    t_test = NHPPResults.t_test
    wald_test = NHPPResults.wald_test
    f_test = NHPPResults.f_test
    wald_test_terms = NHPPResults.wald_test_terms
    t_test_pairwise = NHPPResults.t_test_pairwise

    @property
    def llf(self) -> float:
        return self._fit.llf

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self._fit.cov)), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        tvalues = self.params / self.bse
        if self.model.frailty:
            tvalues.iloc[-1] = np.sqrt(self.test_frailty().statistic)
        return tvalues

    @property
    def pvalues(self) -> pd.Series:
        law = stats.t(self._fit.df) if self.use_t else stats.norm
        pvalues = pd.Series(2 * law.sf(self.tvalues.abs()), self.params.index)
        if self.model.frailty:
            pvalues.iloc[-1] = self.test_frailty().pvalue
        return pvalues

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Wald intervals for the slopes, and the profile likelihood's for `frailty_var`.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        cols : list, optional
            Names or positions of the parameters wanted.

        Returns
        -------
        DataFrame
            The bounds, in columns 0 and 1.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start", frailty="gamma")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> results.conf_int().loc["frailty_var"].round(2).tolist()
        [0.17, 1.71]
        """
        wanted = intervals.chosen(self.params.index, cols)
        bounds = intervals.wald(self._fit.params, self.bse.to_numpy(), critical_value(alpha, self._t_df))
        if self.model.frailty and self.model.k_exog in wanted.to_numpy():
            bounds[-1] = self._variance_bounds(alpha)
        return pd.DataFrame(bounds[wanted.to_numpy()], wanted.index)

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """exp(coefficient): the factor by which each covariate multiplies the failure rate.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            `estimate`, `ci_lower` and `ci_upper`.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> results.rate_ratios().loc["treat[T.rIFN-g]"].round(2).tolist()
        [0.33, 0.17, 0.61]
        """
        slopes = np.arange(self.model.k_exog)
        logs = np.column_stack([self._fit.params[slopes], self.conf_int(alpha, slopes)])
        with np.errstate(over="ignore"):
            return pd.DataFrame(np.exp(logs), self.params.index[slopes], ["estimate", "ci_lower", "ci_upper"])

    def test_proportional(self, *, transform: Literal["log", "identity", "km"] = "log") -> pd.DataFrame:
        """Test that each rate ratio is the same at all ages. A small p-value says that it drifts.

        The test holds however the systems differ; with a frailty it is made on the fit without one. Only
        ``fit(cov_type="nonrobust")`` without frailty gives R's cox.zph, which does not. To allow a ratio
        that drifts, make its covariate the `strata`.

        Parameters
        ----------
        transform : {"log", "identity", "km"}
            The scale of age along which a coefficient would drift. "km" is R's default.

        Returns
        -------
        DataFrame
            The chi-squared `statistic`, `df` and `pvalue` of each term, and of "all terms". They are NaN
            where there are too few systems, or ages at failure, for a test.

        References
        ----------
        Grambsch and Therneau (1994), Biometrika 81.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> results.test_proportional()["pvalue"].round(3).to_dict()
        {'treat': 0.042, 'age': 0.878, 'all terms': 0.123}
        """
        if (key := f"proportional {transform}") not in self._kept:
            plain = self._solution.plain
            sandwich = self._solution.sandwich
            if self.model.frailty:
                sandwich = Sandwich(plain, units_of(self.nobs, None), corrected=False)
            self._kept[key] = proportionality_table(plain, sandwich, self.model._facts.terms, transform)
        return self._kept[key].copy()

    def test_frailty(self) -> HypothesisTest:
        """Test whether the systems differ by more than their covariates explain, by the likelihood ratio.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start", frailty="gamma")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> round(results.test_frailty().statistic, 2)
        8.86
        """
        self._require_frailty("test_frailty")
        return ratio_test(max(2 * (self.llf - self._fit.plain_llf), 0.0), True, 0)

    @attribute
    def frailties(self) -> pd.Series:
        """By id, the mean of the system's frailty given its failures."""
        self._require_frailty("frailties")
        frailty_likelihood = self._solution.frailty_likelihood
        return pd.Series(
            frailty_likelihood.frailty if frailty_likelihood else 1.0,
            self.model._records.ids,
            name="frailty",
            copy=True,
        )

    @attribute
    def fittedvalues(self) -> pd.Series:
        """Each system's expected failures while it was watched, at average frailty."""
        records = self.model._records
        expected = records.fleet.by_system(self._solution.best.expected)
        return pd.Series(expected, records.ids, name="expected", copy=True)

    def predict(
        self,
        exog: Any = None,
        times: ArrayLike | None = None,
        *,
        which: Literal["mean"] = "mean",
        exposure: ArrayLike | None = None,
    ) -> pd.Series:
        """The mean count of failures by each age, at average frailty. With no arguments, `fittedvalues`.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Covariates and any stratum, one row a prediction. By default, each system as it was last.
        times : array_like, optional
            Ages, broadcast against the rows. By default, the age column of `exog`. Past the last age that
            was watched the answer is NaN, with a warning.
        which : {"mean"}
            A curve of steps has no rate or MTBF.
        exposure : array_like, optional
            Needed if the model has one, unless `exog` has its column.

        Returns
        -------
        Series

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> results.predict({"treat": "placebo", "age": 10}, times=[100, 300]).round(2).tolist()
        [0.23, 0.98]
        """
        _require_mean(which)
        if exog is None and times is None and exposure is None:
            return self.fittedvalues.rename(which)
        asked = mean_count.read_rows(self.model._records, self._solution, exog, times, exposure)
        return pd.Series(mean_count.mean_count(self._solution, asked), asked.labels, name=which)

    def get_prediction(
        self,
        exog: Any = None,
        times: ArrayLike | None = None,
        *,
        which: Literal["mean"] = "mean",
        exposure: ArrayLike | None = None,
    ) -> Prediction:
        """The mean count by each age, with errors of the fit's `cov_type` and confidence intervals.

        Parameters
        ----------
        exog, times, which, exposure
            As in `predict`, but `exog` or `times` must give the ages.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> prediction = results.get_prediction({"treat": "placebo", "age": 10}, times=300)
        >>> prediction.conf_int().round(2).to_numpy()
        array([[0.67, 1.43]])
        """
        _require_mean(which)
        if exog is None and times is None:
            raise ValueError("Say at which ages to predict: pass times=.")
        asked = mean_count.read_rows(self.model._records, self._solution, exog, times, exposure)
        predicted = pd.Series(mean_count.mean_count(self._solution, asked), asked.labels, name=which)
        se = pd.Series(mean_count.mean_count_error(self._solution, asked), asked.labels, name="se")
        return Prediction(predicted, se, self._t_df)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Report:
        """The tables of the fit, as text, HTML and LaTeX.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the age, the parameters and the whole.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> latex = results.summary().as_latex()
        """
        return summary.contents(self, yname, xname, title, alpha).as_summary()

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> FrameReport:
        """As `summary`, with `tables` that are DataFrames.

        Parameters
        ----------
        yname, xname, title, alpha
            As in `summary`.
        float_format : str, optional
            As in ``"%.2f"``.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> results.summary2().tables[1]["Coef."].round(2).tolist()
        [-1.12, -0.03]
        """
        return summary.contents(self, yname, xname, title, alpha).as_summary2(float_format)

    def remove_data(self) -> None:
        """Drop the records, to save a small file. The estimates, tests and default summary remain.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> results = nm.AndersenGill.from_formula("stop ~ treat + age", data, **roles).fit()
        >>> results.remove_data()
        """
        self.summary()
        self.model = self.model._from_state({**self.model._state(), "records": None})
        self._fit = replace(self._fit, jumps=None)
        self.__dict__.pop("_solution", None)

    @cached_property
    def _solution(self) -> Solution:
        return Solution.at(self.model._design, self._fit)

    @property
    def _t_df(self) -> int | None:
        return self._fit.df if self.use_t else None

    @property
    def _label(self) -> str:
        return "Cox, gamma" if self.model.frailty else "Cox"

    def _variance_bounds(self, alpha: float) -> Array:
        if (key := f"variance bounds {alpha}") not in self._kept:
            best = self._solution.best
            se = self.bse.iloc[-1]
            self._kept[key] = profile_interval(best, self._fit.plain_llf, se, critical_value(alpha))
        if np.isnan(self._kept[key]).any():
            cause = "The profile of 'frailty_var' could not be followed to its bounds, which are left as NaN."
            warn(Finding("lost_profile", cause), FitWarning)
        return self._kept[key]

    def _require_frailty(self, what: str) -> None:
        if not self.model.frailty:
            checks.refuse(what, f"{what} needs a frailty.", 'Build AndersenGill with frailty="gamma".')

    def _display(self) -> list[str | pd.DataFrame]:
        facts = self.model._facts
        return [
            f"AndersenGill fitted to {counted(self.n_failures, 'failure')} of {counted(self.nobs, 'system')}"
            + (f": {facts.formula}" if facts.formula else "."),
            written(pd.DataFrame({"estimate": self.params, "std err": self.bse})) if len(self.params) else "",
            *(f"Warning: {finding}" for finding in (*self._fit.doubts, *facts.notes)),
            "See .summary() for tests and intervals.",
        ]

    def __getattr__(self, name: str) -> NoReturn:
        """Refuse what the other results have by name. The plots begin by asking for `_checked_fit`."""
        if hasattr(type(self), name):
            # A property has refused, and Python has dropped its reason.
            object.__getattribute__(self, name)
        if name != "_checked_fit" and (name.startswith("_") or not hasattr(NHPPResults, name)):
            raise AttributeError(f"'AndersenGillResults' object has no attribute {name!r}")
        what = "such plot" if name == "_checked_fit" else name
        cause = f"AndersenGill has no {what}: it gives rate ratios, and mean counts at the ages watched."
        advice = 'Use GammaFrailtyPLP, or GammaFrailtyNHPP with baseline="spline" for a curve nearly as free.'
        finding = Finding("not_for_cox", cause, advice, {"option": name})
        raise reported(NotDefined, finding.followed_by(_IN_PLACE_OF.get(name, "")))

    def _state(self) -> dict[str, Any]:
        return {"model": self.model, "fit": self._fit, "kept": self._kept if self.model._held is None else {}}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> AndersenGillResults:
        results = cls(state["model"], state["fit"])
        results._kept.update(state["kept"])
        return results

    def __deepcopy__(self, memo: dict[int, Any]) -> AndersenGillResults:
        return self._from_state({**self._state(), "model": copy.deepcopy(self.model, memo)})


def _require_mean(which: str) -> None:
    if which != "mean":
        cause = f"AndersenGill's curve has steps, so it gives only the mean count, not which={which!r}."
        checks.refuse("which", cause, 'Use GammaFrailtyNHPP, as with baseline="spline".')
