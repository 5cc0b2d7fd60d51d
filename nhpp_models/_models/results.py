"""The results of a fit. Each method hands its work to the folder of its feature."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NoReturn, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import (
    GenericLikelihoodModelResults,
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
)
from statsmodels.iolib import summary, summary2
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from .._diagnostics import frailty_tables
from .._diagnostics.frailty_tables import require_variance
from .._diagnostics.goodness_of_fit import baseline_form
from .._diagnostics.goodness_of_fit.rescaled_gaps import GapCheck, gap_table
from .._diagnostics.influence import Influence, influence_of
from .._diagnostics.repair_tests import repair_test_table
from .._diagnostics.strata_test import strata_test
from .._estimation.fit import Fit
from .._estimation.likelihood.crow import (
    NOT_MINIMAL,
    Crow,
    Unbiased,
    is_power_law,
    why_not_exact,
    why_not_power_law,
)
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.likelihood.repair_identifiability import trend_test, unidentified_effects
from .._estimation.nonparametric.moment import Moment
from .._estimation.parameters.coordinates import intercept_column
from .._forecast.backtest import Backtest, make_backtest
from .._forecast.forecasting import make_forecast
from .._forecast.result import Forecast
from .._inference import confidence_intervals, parameter_tests, wald_tests
from .._inference.bootstrap_results import BootstrapResults, doubts_of_units, run_bootstrap, units_of
from .._inference.confidence_intervals import baseline_table
from .._inference.parameter_tests import variance_test
from .._inference.sandwich import Units, sandwich
from .._monitoring.fleet_level import level_table
from .._monitoring.monitor import Monitor, make_monitor
from .._planning.mode_fits import fit_modes
from .._planning.modes import Modes
from .._planning.replacement import make_replacement_plan
from .._planning.replacement_result import ReplacementPlan
from .._reliability.growth import Growth, make_growth
from .._reliability.maintenance import maintenance_table
from .._reliability.overhaul import overhaul_table
from .._reliability.prediction import Prediction, Which, get_prediction, predict
from .._storage import Stored
from .._summary import summary as summaries
from .._util.attribute import attribute
from .._util.columns import labelled_rows
from .._util.common import (
    Array,
    DataError,
    Seed,
    counted,
    number,
)
from .._util.display import Displayed, members_doc, written
from .._util.hypothesis import HypothesisTest
from .refit import refit_model
from .simulation import simulate_records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._report import Page
    from .model import NHPPModel


class NHPPResults(Stored, Displayed, GenericLikelihoodModelResults, stored_as="Results"):
    """The results of any of the models.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The formula's columns, then the baseline's parameters, then any of `q`, `q_maintenance`,
        `frailty_var` and `cluster_var`.
    nobs, n_failures : int
        Systems and failures.
    converged : bool

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("cgd")
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
    >>> results.params.round(2)
    Intercept         -7.09
    treat[T.rIFN-g]   -1.04
    shape              1.22
    frailty_var        0.87
    dtype: float64
    """

    model: NHPPModel

    def __init__(self, model: NHPPModel, fit: Fit) -> None:
        # The generic class's own __init__ counts rows as observations.
        self._fit = fit
        self._cache = dict[str, Any]()
        LikelihoodModelResults.__init__(self, model, pd.Series(fit.params, model.exog_names, copy=True))
        self.normalized_cov_params = self.cov_params_default = self.cov_params()
        self.nobs = model.nobs
        self.n_failures = model._facts.failures
        self.df_model = model.df_model
        self.df_resid = model.df_resid
        self.df_resid_inference = fit.df
        self.cov_type = fit.cov_type
        self.use_t = fit.use_t
        self.converged = fit.converged
        self.cov_kwds = {"description": fit.cov_note or "Standard errors assume that the model holds."}
        self.mle_retvals = {"converged": fit.converged, "iterations": int(fit.solution.iterations[0])}
        self.mle_settings = {"optimizer": fit.optimizer, "maxiter": fit.estimator.maxiter}
        # Kept once found, so that they outlive the records. The bounds go by alpha and the tests by level.
        self._variance_bounds: dict[float, Array] = {}
        self._variance_tests: dict[int, HypothesisTest | None] = {}
        self._kept: dict[str, Any] = {}  # whatever else the summary needs, as plain values

    # Estimates

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN for the moment and efficient estimators."""
        return self._fit.llf

    @property
    def df_modelwc(self) -> int:
        return self._fit.parameter_count

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def bic(self) -> float:
        """With the number of failures as the sample size."""
        return float(np.log(self.n_failures)) * self.df_modelwc - 2 * self.llf

    @property
    def bse(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self._fit.cov)))

    @property
    def tvalues(self) -> pd.Series:
        """Against 0, but `shape` against 1, and `frailty_var` by the z value of `test_frailty`.

        Another positive parameter, such as `scale`, has no natural null value and gets NaN. Where
        one system's shape has an exact test, it gets the z value that has the p-value of that test. Beside
        `q` or `q_maintenance`, which get NaN, the trend has the signed root of its likelihood ratio.
        """
        return parameter_tests.tvalues(self)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided for `tvalues`; for `frailty_var`, the one-sided p-value of `test_frailty`.

        Beside `q` or `q_maintenance`, that of the trend allows for the search over them.
        """
        return parameter_tests.pvalues(self)

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Any = None,
        *,
        method: Literal["wald", "profile", "exact"] | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals that stay inside each parameter's range, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
        cols : list, optional
            Names or positions of the parameters wanted.
        method : {"wald", "profile", "exact"}, optional
            By default Wald intervals, on a log scale for positive parameters. But a variance has the values
            that its test does not reject, so that its lower bound is above 0 just when its one-sided
            p-value is below ``alpha / 2``. That interval and the profiles do not depend on `cov_type`.
            "exact" gives Crow's bounds, which only the shape has, so it returns that row alone. They hold
            for the classical power law without covariates, watched from age 0 to one common end. For one
            system they are the shape's default. In a model with `q` or `q_maintenance`, those and the
            baseline's parameters have their profiles by default, widened as far as a robust `cov_type` asks.

        Returns
        -------
        DataFrame
            A row a parameter, with the lower bound in column 0 and the upper in column 1.

        References
        ----------
        Crow, L. H. (1975). Reliability analysis for complex, repairable systems. AMSAA Technical Report 138.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.conf_int(cols=["shape", "frailty_var"]).round(2)
                        0     1
        shape        0.98  1.52
        frailty_var  0.27  1.92
        """
        return confidence_intervals.conf_int(self, alpha, cols, method)

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """exp(coefficient): the factor by which each covariate multiplies the failure rate.

        It is for one unit more of the covariate, or for a level against the reference level, with all else
        equal. The columns are `estimate`, `ci_lower` and `ci_upper`. The intercept is no ratio and has no
        row, nor have levels that stand in for it, as in ``"stop ~ 0 + maker"``.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row a covariate. A ratio of 2 means twice as many failures.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.rate_ratios().round(2)
                         estimate  ci_lower  ci_upper
        treat[T.rIFN-g]      0.35      0.19      0.65
        """
        return confidence_intervals.rate_ratios(self, alpha)

    @property
    def baseline_params(self) -> pd.DataFrame:
        """`a` and the baseline's parameters, with errors and 95% intervals, at covariates of 0.

        The power law a t**b has the rows `a`, `b` and `theta`, where (t/theta)**b is the same curve. A
        model with no intercept column has no single `a`, and so no `a` or `theta`. A piecewise baseline
        has a row for the rate on each piece. With `strata`, each has its own rows, as in ``b[cast iron]``.
        """
        return baseline_table(self, 0.05)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the estimates, as a DataFrame; or of `column` or the contrasts `r_matrix`.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Contrasts R and S, for the covariance of R b and S b. `other` is by default `r_matrix`.
        column : str, int or list, optional
            The parameters wanted.
        scale : float, optional
            A factor on the covariance.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.

        Returns
        -------
        DataFrame, ndarray or float

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.cov_params(column=["Intercept", "shape"]).round(3)
                   Intercept  shape
        Intercept      0.640 -0.107
        shape         -0.107  0.019
        """
        return wald_tests.cov_params(self, r_matrix, column, scale, cov_p, other)

    @attribute
    def score_obsv(self) -> Array:
        return self.model.score_obs(self._fit.params)

    @attribute
    def hessv(self) -> Array:
        return self.model.hessian(self._fit.params)

    @attribute
    def covjac(self) -> pd.DataFrame:
        """The inverse of the outer product of the systems' scores."""
        scores = self.score_obsv
        if len(scores) <= scores.shape[1]:
            raise DataError("covjac needs more systems than parameters. Use cov_params().")
        return self._labelled(np.linalg.inv(scores.T @ scores))

    @attribute
    def covjhj(self) -> pd.DataFrame:
        """The sandwich over systems, as ``cov_type="HC0"`` gives it."""
        fit = self._checked_fit
        return self._labelled(fit.with_cov(sandwich(fit, "HC0", Units.of(fit))).cov)

    @attribute
    def bsejac(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self.covjac)))

    @attribute
    def bsejhj(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self.covjhj)))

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

        Returns
        -------
        BootstrapResults
            The replicates, with their intervals and a summary.

        References
        ----------
        Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American Statistical
        Association 82, 171-185.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> replicates = results.bootstrap(99, rng=0)
        >>> replicates.params.shape
        (99, 4)
        """
        options: dict[str, Any] = dict(
            method=method, clusters=clusters, rng=rng, n_jobs=n_jobs, progress=progress
        )
        fit = self._checked_fit
        if method == "systems":
            options["doubts"] = doubts_of_units(self.model, fit, units_of(self.model, fit, clusters))
        return run_bootstrap(self.model, fit, nrep, **options)

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not supported."""
        raise NotImplementedError(
            "get_nlfun is not supported. Apply the function to bootstrap().params instead."
        )

    # Tests

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Test linear hypotheses one by one, as in statsmodels: ``t_test("shape = 1")``.

        For a frailty variance of 0, which lies on the boundary, use `test_frailty`.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses: text that names parameters, a matrix R for R b = 0, or (R, q) for R b = q.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Take Student's t in place of the normal law. By default, as the fit does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(results.t_test("shape = 1").pvalue.round(3))
        0.106
        """
        return wald_tests.t_test(self, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses: text that names parameters, a matrix R for R b = 0, or (R, q) for R b = q.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        invcov : array_like, optional
            The inverse covariance of the hypotheses, if it is already known.
        use_f : bool, optional
            Take the F law in place of chi-squared. By default, as the fit does.
        df_constraints : int, optional
            The number of independent hypotheses, if it is not that of the rows.
        scalar : bool
            Give the statistic as a number, not as an array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> model = nm.GammaFrailtyPLP.from_formula("stop ~ treat + age", data, **roles)
        >>> results = model.fit()
        >>> print(results.wald_test("age = 0, shape = 1").pvalue.round(3))
        0.049
        """
        return wald_tests.wald_test(self, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Test linear hypotheses jointly: `wald_test` with the F law.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> model = nm.GammaFrailtyPLP.from_formula("stop ~ treat + age", data, **roles)
        >>> results = model.fit()
        >>> print(f"{results.f_test('age = 0, shape = 1').pvalue:.3f}")
        0.052
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test that each term of the formula has no effect, as in statsmodels.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (str, array_like), optional
            More hypotheses, each with its name.
        combine_terms : list of str, optional
            For each text, test together all the terms whose names contain it.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has a row a term.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> model = nm.GammaFrailtyPLP.from_formula("stop ~ treat + age", data, **roles)
        >>> results = model.fit()
        >>> print(results.wald_test_terms().table["pvalue"].astype(float).round(3).to_string())
        Intercept    0.000
        treat        0.001
        age          0.065
        """
        return wald_tests.wald_test_terms(self, skip_single, extra_constraints, combine_terms, scalar)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare every two levels of a categorical term, with p-values corrected by `method`.

        Parameters
        ----------
        term_name : str
            The term, as the formula writes it.
        method : str or list of str
            A correction of statsmodels' `multipletests`. The default is Holm and Sidak's.
        alpha : float
            0.05 gives 95% intervals.
        factor_labels : list of str, optional
            To print in place of the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its `result_frame` has a row a pair.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.t_test_pairwise("treat").result_frame[["coef", "pvalue-hs"]].round(3)
                         coef  pvalue-hs
        rIFN-g-placebo -1.039      0.001
        """
        return wald_tests.t_test_pairwise(self, term_name, method, alpha, factor_labels)

    def test_frailty(self) -> HypothesisTest:
        """Test whether the systems differ by more than their covariates explain.

        Frailty models with a likelihood use its ratio, and the others the score test at the classical fit.

        Returns
        -------
        HypothesisTest
            The `statistic` and its `pvalue`. Printing it says what they mean.

        References
        ----------
        Dean, C. and Lawless, J. F. (1989). Tests for detecting overdispersion in Poisson regression models.
        Journal of the American Statistical Association 84, 467-472.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(f"{results.test_frailty().pvalue:.4f}")
        0.0002
        """
        return variance_test(self, 0)

    def test_clusters(self) -> HypothesisTest:
        """Test whether the clusters differ by more than their systems explain, by the likelihood ratio.

        Returns
        -------
        HypothesisTest
            The `statistic` and its `pvalue`. Printing it says what they mean.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> model = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, clusters="center", **roles)
        >>> results = model.fit()
        >>> print(f"{results.test_clusters().pvalue:.2f}")
        0.38
        """
        require_variance(self, 1)
        return variance_test(self, 1)

    def test_repair(self, rng: Seed = 0, *, nrep: int = 199) -> pd.DataFrame:
        """Test what repairs and maintenance do, by likelihood ratios.

        The rows are the null hypotheses: `minimal` (q = 1) and `renewal` (q = 0) and, with maintenance,
        `no_effect` (q_maintenance = 1) and `as_new` (q_maintenance = 0). The columns are the `statistic`,
        its `pvalue`, the number of `simulations` behind that, and the `finding` at the 5% level.

        The ratio is not chi-squared, so each p-value comes from fleets that are simulated under the null: at
        most `nrep`, and fewer once it is clearly large. A ratio above 25 needs none.

        Parameters
        ----------
        rng : int or Generator, optional
            A seed gives the same answer each time.
        nrep : int
            The most fleets to simulate for one p-value.

        Returns
        -------
        DataFrame

        References
        ----------
        Kijima, M. (1989). Some results for repairable systems with general repair. Journal of Applied
        Probability 26, 89-102.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> wear = nm.baselines.PowerLaw(shape=2.5)
        >>> data = nm.simulate.fleet(wear, size=20, end=8, repair="kijima2", q=0.4, rng=0)
        >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", data, repair="kijima2").fit()
        >>> print(results.test_repair(nrep=39).loc["minimal", "finding"])
        repairs take some age off
        """
        return repair_test_table(self, rng, nrep)

    def test_fit(self, rng: Seed = None, *, nrep: int | None = None) -> HypothesisTest:
        """Test whether the baseline has the right form. A small p-value says that it has not.

        The baseline is refitted given each system's number of failures, so the test holds whatever the
        frailty, and is the same for all the models. Ages at failure get the Cramér-von Mises test, which
        allows for ages that were rounded. Counts by period get Pearson's chi-squared test, with periods
        pooled where they expect too few failures. The result's note says how the p-value was found.
        With `repair` or `maintenance`, the test is of the whole model, from its `rescaled_gaps`.

        Parameters
        ----------
        rng : int or Generator, optional
        nrep : int, optional
            Find the p-value from so many simulated fleets. By default there are 999 of them for fewer than
            1,000 ages at failure, and otherwise the statistic's large-sample law gives the p-value.

        Returns
        -------
        HypothesisTest
            The `statistic` and its `pvalue`. Printing it says what they mean.

        References
        ----------
        Crow, L. H. (1975). Reliability analysis for complex, repairable systems. AMSAA Technical Report 138.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(results.test_fit(rng=0, nrep=199).pvalue > 0.01)
        True
        """
        if self.model._facts.rejuvenates:
            return GapCheck.of(self._checked_fit, nrep, np.random.default_rng(rng)).test
        return baseline_form.fit_test(self._fit, nrep, rng)

    def test_common_shape(self) -> HypothesisTest:
        """Crow's test that all systems have one power-law shape. It holds whatever the frailty.

        With `strata`, it tests that the systems of each stratum have.

        Returns
        -------
        HypothesisTest
            The `statistic` and its `pvalue`. Printing it says what they mean.

        References
        ----------
        Crow, L. H. (1975). Reliability analysis for complex, repairable systems. AMSAA Technical Report 138.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(f"{results.test_common_shape().pvalue:.2f}")
        0.09
        """
        self._fit.fleet.require_minimal("test_common_shape", "Use test_fit.")
        return baseline_form.common_shape_test(self._fit)

    def test_strata(self) -> HypothesisTest:
        """Test whether the strata need a baseline each, by the likelihood ratio against one shape for all.

        Each stratum keeps its own intercept in both models. With knots, both take those of the whole fleet
        that every stratum can support, and the result's note says which.

        Returns
        -------
        HypothesisTest
            The `statistic`, its `df` and its `pvalue`. Printing it says what they mean.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data, strata="treat", **roles).fit()
        >>> print(f"{results.test_strata().pvalue:.2f}")
        0.02
        """
        return strata_test(self)

    # Systems and clusters

    @attribute
    def fittedvalues(self) -> pd.Series:
        """Each system's expected failures while it was watched, at average frailty."""
        return self._by_id(self._fit.mu, "expected")

    @attribute
    def resid_response(self) -> pd.Series:
        """Failures less `fittedvalues`."""
        return self._by_id(self._fit.fleet.failures - self._fit.mu, "resid_response")

    @attribute
    def resid_pearson(self) -> pd.Series:
        """(n - mu) / sqrt(mu + v mu**2), by id. With clusters, v is the variance of both frailties'
        product."""
        fit = self._fit
        return self._by_id(
            (fit.fleet.failures - fit.mu) / np.sqrt(fit.mu + fit.combined_variance * fit.mu**2),
            "resid_pearson",
        )

    @attribute
    def resid_martingale(self) -> pd.Series:
        """Failures less the system's own cumulative intensity, with its shrunk frailty: n - z mu."""
        fit = self._fit
        return self._by_id(fit.fleet.failures - fit.frailties.combined * fit.mu, "resid_martingale")

    @attribute
    def frailties(self) -> pd.Series:
        """By id: raw for the moment estimator, shrunk for the others, and 1 in the classical model."""
        fit = self._fit
        return self._by_id(
            fit.raw_frailties if fit.estimator.raw_frailties else fit.frailties.mean, "frailty"
        )

    def frailty_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each system's `failures`, `expected` failures, and `raw` and `shrunk` frailty with an interval.

        Raw is failures over expected, leaving out a failure that ended observation. Shrunk is the mean of
        the frailty given the system's failures, under the model's law. The moment and efficient
        estimators have no law, and take gamma's. The interval takes the parameters as known, but
        takes the frailty variance as at least its own standard error, so that it has some width at 0.

        With `clusters`, the shrunk frailty is the system's own, beside that of its `cluster`, and
        `combined` is the mean of their product.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            By id. A frailty of 2 means twice the failures of an average system with the same covariates.

        References
        ----------
        Slimacek, V. and Lindqvist, B. H. (2017). Nonhomogeneous Poisson process with nonparametric frailty
        and covariates. Reliability Engineering & System Safety 167, 75-83.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.frailty_table().nlargest(2, "shrunk").round(2)
                 failures  expected   raw  shrunk  ci_lower  ci_upper
        patient
        2               7      1.40  4.99    3.19      1.39      5.73
        14              5      1.11  4.50    2.72      1.01      5.25
        """
        return frailty_tables.frailty_table(self, alpha)

    def prob_frailty_above(self, value: float) -> pd.Series:
        """By id, the chance that the system's frailty is above `value`, under the law of `frailty_table`.

        Parameters
        ----------
        value : float
            A multiple of the average system's failure rate.

        Returns
        -------
        Series

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(results.prob_frailty_above(2).max().round(2))
        0.87
        """
        require_variance(self, 0)
        chances = frailty_tables.cautious_frailties(self).chance_above(number("value", value, least=0))
        return self._by_id(chances, "probability")

    @attribute
    def frailty_distribution(self) -> Any:
        """The fitted law of the systems' frailty, as a frozen scipy distribution.

        With ``estimator="npmle"`` it is a DataFrame of each `frailty` and its `probability`.
        """
        require_variance(self, 0)
        return self._fit.estimator.distribution(self._fit.solution)

    def cluster_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each cluster's `systems`, `failures`, `expected` failures, and `raw` and `shrunk` frailty with an
        interval, which takes the parameters as known.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row a cluster.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> model = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, clusters="center", **roles)
        >>> results = model.fit()
        >>> print(results.cluster_table()["failures"].sum())
        76
        """
        return frailty_tables.cluster_table(self, alpha)

    @attribute
    def cluster_frailties(self) -> pd.DataFrame:
        """`cluster_table`, with 95% intervals."""
        return self.cluster_table()

    @attribute
    def virtual_ages(self) -> pd.Series:
        """By id: how old each system behaves at the end of its records, after any work done at that age."""
        fit = self._fit
        ids = self.model._records.ids
        stretches = fit.workspace.problem.stretches
        ages = fit.fleet.end if stretches is None else np.add(*stretches.at_the_end(fit.effects[None]))[0]
        return pd.Series(ages, ids, name="virtual_age")

    def rescaled_gaps(self) -> pd.DataFrame:
        """The residuals of a model with `repair` or `maintenance`: a row for each gap between failures.

        The index is the id. A gap runs from the age `start` to `stop`, where it ends in a failure (`event`
        is 1) or at the end of the records. `rescaled` is its length in expected failures, given all that
        the system had shown before. If the model holds, those are exponential with mean 1, and cut short
        where `event` is 0.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nhpp_models as nm
        >>> wear = nm.baselines.PowerLaw(shape=2.5)
        >>> data = nm.simulate.fleet(wear, size=20, end=8, repair="kijima2", q=0.4, rng=0)
        >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", data, repair="kijima2").fit()
        >>> gaps = results.rescaled_gaps()
        >>> print(round(gaps["rescaled"].sum() / gaps["event"].sum(), 1))
        1.0
        """
        return gap_table(self)

    def get_influence(self) -> Influence:
        """Each system's influence on the estimates; with `clusters`, each cluster's.

        Returns
        -------
        Influence

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(results.get_influence().cooks_distance.idxmax())
        2
        """
        return influence_of(self)

    # Predictions, forecasts and plans

    def predict(
        self,
        exog: Any = None,
        times: ArrayLike | None = None,
        *,
        which: Which = "mean",
        exposure: ArrayLike | None = None,
        mission: ArrayLike | None = None,
    ) -> pd.Series:
        """Predict for a system of average frailty. With no arguments, `fittedvalues`.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Covariates, one row a prediction. If a model with covariates is given none, each of its
            systems is used as it was last.
        times : array_like, optional
            Ages, broadcast against the rows. By default, the age column of `exog`.
        which : {"mean", "intensity", "mtbf", "cumulative_mtbf", "reliability"}
            Expected failures from age 0, their rate, one over that rate, or age over expected failures.
            "reliability" is the chance of no failure in a mission that starts at each age. It is averaged
            over the law of frailty, and that of the clusters, so it is for a system whose own record is
            not known; `forecast` uses the record. The moment and efficient estimators take a gamma law.
        exposure : array_like, optional
            Needed if the model has one, unless `exog` has its column.
        mission : array_like, optional
            For "reliability": the length of the mission, in units of age.

        Returns
        -------
        Series
            A value for each row and age.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.predict({"treat": ["placebo", "rIFN-g"]}, times=365).round(2)
        0    1.12
        1    0.40
        Name: mean, dtype: float64
        """
        return predict(self.model._records, self._fit, exog, times, which, exposure, mission)

    def get_prediction(
        self,
        exog: Any = None,
        times: ArrayLike | None = None,
        *,
        which: Which = "mean",
        exposure: ArrayLike | None = None,
        mission: ArrayLike | None = None,
    ) -> Prediction:
        """As `predict`, with standard errors and confidence intervals.

        Parameters
        ----------
        exog, times, which, exposure, mission
            As in `predict`.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.get_prediction({"treat": "placebo"}, times=365).summary_frame().round(2)
           predicted   se  ci_lower  ci_upper
        0       1.12  0.2      0.78       1.6
        """
        return get_prediction(self.model._records, self._checked_fit, exog, times, which, exposure, mission)

    def growth(
        self,
        *,
        target: float | None = None,
        age: float | None = None,
        exog: Any = None,
        exposure: float | None = None,
        alpha: float = 0.05,
    ) -> Growth:
        """The growth rate, the demonstrated and cumulative MTBF and the time to a target, with bounds.

        It needs the power law and a likelihood. The bounds are Crow's exact ones where those hold, and
        otherwise from the profile likelihood, whatever `cov_type` is. With a frailty, the figures are
        those of a system of average frailty.

        Parameters
        ----------
        target : float, optional
            The MTBF to be reached. `time_to_target` is counted from age 0, and is inf if the MTBF is not
            rising.
        age : float, optional
            Where the MTBF is taken. By default the end of the test: the oldest age in the records.
        exog : dict or DataFrame, optional
            One row of covariates. Needed if the systems differ in them.
        exposure : float, optional
            Needed if the systems differ in it, unless `exog` has its column.
        alpha : float
            Two-sided. For a one-sided 90% lower bound on the MTBF, take 0.2.

        Returns
        -------
        Growth

        References
        ----------
        Crow, L. H. (1975). Reliability analysis for complex, repairable systems. AMSAA Technical Report 138.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> test = nm.datasets.load("growth_test")
        >>> results = nm.ClassicalPLP.from_formula("hours ~ 1", test, truncation="failure").fit()
        >>> results.growth(alpha=0.1).table.loc[["shape", "mtbf"]].round(2)
               estimate  ci_lower  ci_upper
        shape      0.61      0.39      0.81
        mtbf      45.88     30.74     84.80
        """
        return make_growth(self, target, age, exog, exposure, alpha)

    def forecast(
        self,
        horizon: Any,
        *,
        periods: int = 1,
        freq: Literal["week", "month", "quarter", "year"] | None = None,
        by: str | None = None,
        calibrate: bool | Literal["auto"] = "auto",
        alpha: float = 0.05,
        rng: Seed = None,
        exog: Any = None,
        calendar: Any = None,
        until_age: Any = None,
        new_systems: Any = None,
        replace: Any = None,
        maintain_every: Any = None,
        maintain_at: Any = None,
        cost: str | float | None = None,
        discount: float | None = None,
    ) -> Forecast:
        """Forecast the failures of each system, and the fleet's total in each period.

        The bounds allow for chance, for each system's unknown frailty and for the parameters' error.
        Systems that the records know to be retired are left out, and those due to retire stop then.

        A *time ahead* is a number in the unit of age, counted from the end of the records. If the records
        know their dates, it may also be a date, or a span such as "18 months" or a Timedelta. A date that
        ends something includes that day, and one that starts something begins with it.

        Parameters
        ----------
        horizon : time ahead, or a Series or dict of them by id
            With 0, a system is left out. A list goes by the sorted ids. With plain numbers, each system goes
            on from the end of its own record. With a date, a span or `freq`, all start at the fleet's last
            date, and any that has not been watched for a year, or for the last quarter of the records, is
            left out and named.
        periods : int
            Cut the longest horizon into so many equal parts, at most 1,000.
        freq : {"week", "month", "quarter", "year"}, optional
            Cut it into calendar periods instead. Weeks begin on Monday.
        by : str, optional
            A column that describes systems, for the totals in `by_group`. Each system goes by its last
            value. Groups times periods may be at most 20,000.
        calibrate : {"auto", True, False}
            "auto" follows the fleet's level, season and swings, given four past periods like those of the
            forecast, unless they agree with the model. True does so from two periods, and always. False gives
            the model's own numbers. Otherwise `expected` can differ from them, and depend on the periods.
        alpha : float
            0.05 gives 95% bounds. With `repair` or `maintenance` it must be at least 0.001.
        rng : int or Generator, optional
        exog : DataFrame or dict, optional
            Planned covariates or exposures, by id; one unlabelled row applies to all. They hold throughout,
            whatever the calendar says. What it leaves out stays as it was last.
        calendar : DataFrame or dict, optional
            Covariates or exposure that all systems will share, each row from the time ahead in its column
            `date` until the next. For other columns, the calendar that `from_log` was given goes on.
        until_age : float, span, Series or dict, optional
            The age at which systems leave, as at the end of a warranty: one for all, or by id for some.
        new_systems : DataFrame, dict or int, optional
            Systems with no history: their covariates, any cluster and, if not 0, their ages in the age
            column. `starts` is the time ahead at which they join, and `count` how many a row stands for,
            unless the model has a column of that name. A model without covariates takes their number.
        replace : DataFrame, optional
            By id: `starts`, a time ahead, and any covariates that change. The system leaves then, and one of
            age 0 and unknown frailty takes its place, with an id such as "17 (new)".
        maintain_every : float, span, Series or dict, optional
            For a model with `maintenance`: the planned interval, one for all or one for each system. It
            counts from the system's last maintenance. One that is overdue is done at once, and inf means
            never.
        maintain_at : list or dict of lists, optional
            In place of that: times ahead, for all systems or by id. [] plans none.
        cost : str or float, optional
            A column with the money or downtime of each failure, or one amount for all. The forecast then has
            `cost` and `cost_by_period`. A blank is taken as unknown, 0 and credits count as they stand, and
            text such as "$1,250" is read. Where the last eight periods average 20 failures, the mean cost and
            its error come from those; otherwise all past costs are resampled.
        discount : float, optional
            A yearly rate, such as 0.05, by which later costs count for less. Within a period they are taken
            to fall evenly.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import nhpp_models as nm
        >>> import pandas as pd
        >>> days = pd.date_range("2020-02-01", periods=24, freq="45D")
        >>> log = pd.DataFrame({"pump": [1, 2] * 12, "on": days})
        >>> dates = dict(date="on", in_service="2020-01-01", observed_until="2022-12-31")
        >>> data = nm.records.from_log(log, pd.DataFrame({"pump": [1, 2]}), groups="pump", **dates)
        >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
        >>> forecast = results.forecast("2023-06-30", freq="quarter", rng=0)
        >>> forecast.by_period.index.astype(str).tolist()
        ['2023Q1', '2023Q2']
        """
        return make_forecast(
            self.model._records,
            self._checked_fit,
            horizon,
            periods=periods,
            freq=freq,
            by=by,
            calibrate=calibrate,
            alpha=alpha,
            rng=rng,
            exog=exog,
            calendar=calendar,
            until_age=until_age,
            new_systems=new_systems,
            replace=replace,
            maintain_every=maintain_every,
            maintain_at=maintain_at,
            cost=cost,
            discount=discount,
        )

    def backtest(
        self,
        horizon: Any,
        *,
        freq: Literal["week", "month", "quarter", "year"] | None = None,
        cost: str | float | None = None,
        folds: int = 10,
        alpha: float = 0.05,
        calibrate: bool | Literal["auto"] = "auto",
        rng: Seed = None,
    ) -> Backtest:
        """Refit at earlier cut-offs, and hold each forecast against the failures that came next.

        The records are cut 1, 2, ... horizons before their end: by date if they know their dates, and
        otherwise back from each system's own end. A fold covers the systems that were known at its
        cut-off, for the time that they were in fact watched and with the maintenance that they in fact had.
        Their covariates stay as they were then, except those of the calendar that `from_log` was given.
        No later failure reaches a fold's fit or knots; only formula terms such as `bs` use the whole table.

        Parameters
        ----------
        horizon : float or span
            How far ahead each forecast goes. A span of whole months, such as "3 months" or "1 year", is cut
            at the ends of months. Counts between inspections are cut at inspections, so it must be at least
            about the time between them.
        freq : {"week", "month", "quarter", "year"}, optional
            Forecast each fold by these periods, and check their bounds too. A horizon of a whole number of
            them is cut at their ends.
        cost : str or float, optional
            As in `forecast`, to check the totals in money. Each fold is priced from earlier costs alone.
        folds : int
            How many cut-offs, as far as the records reach; at most 1,000.
        alpha : float
        calibrate : {"auto", True, False}
            As in `forecast`. Each fold is calibrated on the records before it alone.
        rng : int or Generator, optional

        Returns
        -------
        Backtest

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("valve_seats")
        >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
        >>> len(results.backtest(100, folds=3, rng=0).table)
        3
        """
        options: dict[str, Any] = dict(freq=freq, folds=folds, alpha=alpha, calibrate=calibrate, rng=rng)
        return make_backtest(self.model._records, self._checked_fit, horizon, cost=cost, **options)

    def by_mode(self, column: str) -> Modes:
        """Fit the same model to each failure mode, and set the fits side by side.

        Each fit has all the time at risk, and counts only its own mode. Modes with fewer than 10 failures
        are pooled as "other", and blanks are "unknown". One that still cannot be fitted is named, and keeps
        its row. It needs minimal repair, and the age of each failure.

        Parameters
        ----------
        column : str
            The column with each failure's mode, such as one that `from_log` was told to keep.

        Returns
        -------
        Modes

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=1.5), size=30, end=4, rng=0)
        >>> data["mode"] = ["seal" if row % 3 else "bearing" for row in range(len(data))]  # made up
        >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
        >>> results.by_mode("mode").table.index.tolist()
        ['seal', 'bearing']
        """
        fit = self._checked_fit
        return fit_modes(self, column, lambda records: wrap(*refit_model(self.model, fit, records)))

    def replacement_plan(
        self,
        horizon: Any,
        *,
        budget: ArrayLike,
        replace_with: Any = None,
        price: Any = None,
        fixed_price: float = 0,
        freq: Literal["week", "month", "quarter", "year"] | None = None,
        periods: int = 1,
        **options: Any,
    ) -> ReplacementPlan:
        """Choose the systems to replace in each period, so as to avoid the most failures within a budget.

        A system is replaced at most once, at the start of a period, by one of age 0 and unknown frailty. What
        that avoids is its own forecast from then to the horizon, less the new system's. With `cost`, the plan
        avoids the most cost instead. Small problems get the best of all plans, and large ones nearly.

        Parameters
        ----------
        horizon : time ahead
            As in `forecast`. Failures beyond it do not count, so a short one understates the gain.
        budget : float or list
            For each period, whole or partial, in the unit of `price`. What is not spent is not carried over.
        replace_with : dict or DataFrame, optional
            The covariates in which the new systems differ, as in ``{"material": "PVC"}``, or a table by id.
        price : float, str, Series or dict, optional
            Of replacing a system: one for all, a column, or by id. By default its exposure, or else 1. A
            price of inf keeps a system out of the plan.
        fixed_price : float
            Added to the price of every job, whatever its size.
        freq, periods
            As in `forecast`.
        **options
            The others of `forecast`, such as `cost`, `discount` and `rng`, except `replace` and `until_age`.

        Returns
        -------
        ReplacementPlan

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=2), size=30, end=4, frailty_var=0.5, rng=0)
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data).fit()
        >>> plan = results.replacement_plan(2, periods=2, budget=10_000, price=4_000, rng=0)
        >>> plan.systems["period"].tolist()
        [1, 1, 2, 2]
        """
        options.update(budget=budget, replace_with=replace_with, price=price, fixed_price=fixed_price)
        options.update(freq=freq, periods=periods)
        return make_replacement_plan(self.model._records, self._checked_fit, horizon, **options)

    def fleet_level(
        self, freq: Literal["week", "month", "quarter", "year"] | None = None, *, periods: int | None = None
    ) -> pd.DataFrame:
        """The fleet's failures in each past period against the model's: did something change, and when?

        A steady rise or fall that the fitted curve already follows does not show here.

        Parameters
        ----------
        freq : {"week", "month", "quarter", "year"}, optional
            Calendar periods, for records that know their dates. By default, the shortest that give at most
            120 periods of about five failures or more.
        periods : int, optional
            In place of that, cut the records into so many equal parts. Without dates they are counted back
            from each system's own end, and are 20 by default, or fewer if failures are few.

        Returns
        -------
        DataFrame
            By period, or by its start: the `actual` failures; those `expected` by the model, with each
            system's frailty; and the `level`, their smoothed ratio without the season and single good or bad
            periods, with its 95% band `lower` to `upper`. A count between inspections is spread over periods.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("valve_seats")
        >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
        >>> int(results.fleet_level(periods=6)["actual"].sum())
        48
        """
        return level_table(self.model._records, self._checked_fit, freq, periods)

    def monitor(
        self,
        data: Any,
        *,
        freq: Literal["week", "month", "quarter", "year"] | None = None,
        by: str | None = None,
        alpha: float = 0.05,
        rng: Seed = None,
    ) -> Monitor:
        """Hold later records against this fit, without a refit: is anything out of line?

        What came after the fit's records is judged by the default forecast, for the time that each system
        was in fact watched, and with the covariates, exposure and maintenance that it in fact had.

        Parameters
        ----------
        data : DataFrame
            The table built again with the later records, with the same columns. It may have new systems.
        freq : {"week", "month", "quarter", "year"}, optional
            Judge each calendar period too, for records that know their dates.
        by : str, optional
            A column that describes systems. Each of its groups is judged too.
        alpha : float
            The greatest chance that a table has any flag when nothing has changed. It holds for one look, so
            looking every month gives more false flags over a year.
        rng : int or Generator, optional

        Returns
        -------
        Monitor

        References
        ----------
        Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
        Statistics 6, 65-70.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> before = nm.records.from_lists({"A": [2, 5, 9], "B": [3, 7], "C": [1, 4, 8]}, end=10)
        >>> after = nm.records.from_lists({"A": [2, 5, 9], "B": [3, 7, 11], "C": [1, 4, 8]}, end=12)
        >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", before).fit()
        >>> results.monitor(after, rng=0).fleet["flagged"]
        False
        """
        options: dict[str, Any] = dict(freq=freq, by=by, alpha=alpha, rng=rng)
        return make_monitor(self.model._records, self._checked_fit, data, **options)

    def optimal_overhaul(
        self, cost_overhaul: Any, cost_repair: Any, *, alpha: float = 0.05, rng: Seed = 0
    ) -> pd.DataFrame:
        """The age at which to overhaul each system for the least cost in the long run.

        An overhaul resets the age to 0 and keeps the frailty; a repair changes neither. For the power
        law the age is (cost_overhaul / (cost_repair k (b - 1)))**(1/b), with k the system's own `a`.
        Each cost is one number or one for each system. Returns `age`, `ci_lower` and `ci_upper` by id;
        inf means that no overhaul pays. The interval is simulated, with `rng`, unless the fleet is so
        large that a formula gives it. A retired system's row is NaN. An age far beyond those that were
        watched gets a warning and a wider interval.

        Parameters
        ----------
        cost_overhaul, cost_repair : float, Series or dict
            Of one overhaul, and of one failure with all that it entails.
        alpha : float
            0.05 gives 95% intervals.
        rng : int or Generator, optional
            A seed gives the same answer each time.

        Returns
        -------
        DataFrame

        References
        ----------
        Barlow, R. and Hunter, L. (1960). Optimum preventive maintenance policies. Operations Research 8,
        90-100.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=2), size=30, end=4, rng=0)
        >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
        >>> print(results.optimal_overhaul(cost_overhaul=9, cost_repair=1)["age"].mean().round())
        3.0
        """
        return overhaul_table(self, cost_overhaul, cost_repair, alpha, rng)

    def optimal_maintenance(
        self,
        cost_maintenance: float,
        cost_repair: float,
        *,
        q_maintenance: float | None = None,
        alpha: float = 0.05,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """The interval between maintenances that costs least in the long run, for each system.

        Each system keeps its frailty and its last covariates. With `repair` or `maintenance` in the model
        the answer is simulated, and is good to a few percent; the cost changes far less than that.

        Parameters
        ----------
        cost_maintenance, cost_repair : float
            Of one maintenance, and of one failure with all that it entails.
        q_maintenance : float, optional
            The share of the virtual age that a maintenance keeps. By default it is the fitted one. Give it
            for a model without `maintenance`, or for other work: 0 is an overhaul to as good as new.
        alpha : float
        rng : int or Generator, optional

        Returns
        -------
        DataFrame
            By id: the `interval` with `ci_lower` and `ci_upper`, and `cost_rate`, the cost per unit of age at
            that interval. An interval of inf means that maintenance does not pay, and has no `cost_rate`.
            A retired system's row is NaN.

        References
        ----------
        Kijima, M. (1989). Some results for repairable systems with general repair. Journal of Applied
        Probability 26, 89-102.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.simulate.fleet(nm.baselines.PowerLaw(shape=2), size=30, end=4, rng=0)
        >>> results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
        >>> best = results.optimal_maintenance(9, 1, q_maintenance=0)
        >>> print(best["interval"].mean().round())
        3.0
        """
        return maintenance_table(self, cost_maintenance, cost_repair, q_maintenance, alpha, rng)

    def simulate(self, rng: Seed = None) -> pd.DataFrame:
        """New records for the same systems and windows, with new frailties from the law of `frailty_table`.

        They have the columns and layout that the model was built from. A failure-truncated system
        keeps its number of failures.

        Parameters
        ----------
        rng : int or Generator, optional
            A seed gives the same answer each time.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.simulate(rng=0)["patient"].nunique()
        128
        """
        return simulate_records(self.model._records, self._checked_fit, rng)

    # Summaries, reports and saving

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> summary.Summary:
        """The tables of the fit, as text, HTML and LaTeX.

        Parameters
        ----------
        yname, title : str, optional
            To print in place of the age column's name and the model's title.
        xname : list of str, optional
            To print in place of the parameters' names.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use its `as_html`, `as_latex` or `as_csv`.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(results.summary().as_text().splitlines()[0].strip())
        Gamma Frailty Power-Law Process Results
        """
        return summaries.summary(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> summary2.Summary:
        """As `summary`, with `tables` that are DataFrames.

        Parameters
        ----------
        yname, title : str, optional
            To print in place of the age column's name and the model's title.
        xname : list of str, optional
            To print in place of the parameters' names.
        alpha : float
            0.05 gives 95% intervals.
        float_format : str, optional
            How to write the numbers, as in ``"%.2f"``.

        Returns
        -------
        statsmodels.iolib.summary2.Summary

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> print(results.summary2().tables[1].index[-1])
        frailty_var
        """
        return summaries.summary2(self, yname, xname, title, alpha, float_format)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        horizon: Any = None,
        freq: Literal["week", "month", "quarter", "year"] | None = None,
        cost: str | float | None = None,
        **options: Any,
    ) -> Page:
        """One self-contained HTML page for a manager: the forecast, its track record, and what to look at.

        The same fit always gives the same page. A part that cannot be made says why.

        Parameters
        ----------
        path : str or path, optional
            The file to write. Without it the page is shown in the notebook.
        horizon : time ahead, optional
            How far to forecast: a number, a span or a date. The forecast comes with its backtest.
        freq, cost, **options
            As in `forecast`.

        Returns
        -------
        page
            Printing it gives the findings, and its ``as_html()`` gives the whole page.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("valve_seats")
        >>> results = nm.GammaFrailtyPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
        >>> "The forecast" in results.report(horizon=200, cost=150).as_html()
        True
        """
        from .._report import report

        return report(self, path, horizon, {"freq": freq, "cost": cost, **options})

    def plot_diagnostics(self) -> Figure:
        """Four checks on one sheet: the MCF against the fit, shares, residuals and frailties.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> figure = results.plot_diagnostics()
        """
        from ..plots._fit import diagnostics

        return diagnostics(self)

    def remove_data(self) -> None:
        """Drop the records, to save a small file. The estimates, tests and default summary remain.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> results = nm.GammaFrailtyPLP.from_formula("stop ~ treat", data, **roles).fit()
        >>> results.remove_data()
        >>> print(results.params["shape"].round(2))
        1.22
        """
        self.summary()
        _ = self._crow
        self.model, self._fit = self.model._twin(None), replace(self._fit, held=None)

    def _display(self) -> list[str | pd.DataFrame]:
        model = self.model
        facts = self.model._facts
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
        model = state["model"]
        fit = state["fit"]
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

    # What the features ask of a fit

    @attribute
    def _checked_fit(self) -> Fit:
        """For what makes no sense without a true estimate."""
        if not self._fit.has_errors:
            raise DataError(f"This needs a fit with standard errors. {self._fit.doubts[0]}")
        return self._fit

    def _likeliest_fit(self) -> Fit:
        """A profile falls from the maximum, which a bias correction has left."""
        fit = self._checked_fit
        return Fit.solve(fit.workspace, Likelihood()) if isinstance(fit.estimator, Unbiased) else fit

    def _why_not_exact(self) -> str | None:
        """What keeps Crow's exact results from holding, as a clause."""
        if not is_power_law(self.model.baseline):
            return why_not_power_law(self.model.baseline)
        if self._fit.estimator.variances:
            return "the model has a frailty"
        if self.model._facts.rejuvenates:
            return NOT_MINIMAL
        return None if "crow" in self._kept else why_not_exact(self._fit.fleet)

    @property
    def _crow(self) -> Crow | None:
        if self.model._held is not None and "crow" not in self._kept and not self._why_not_exact():
            self._kept["crow"] = Crow.of(self._fit.fleet)
        return self._kept.get("crow")

    @property
    def _exact_by_default(self) -> Crow | None:
        """One system's shape has its exact bounds and test, unless another covariance was asked for."""
        wanted = self.nobs == 1 and self.cov_type == "nonrobust" and self._fit.has_errors
        return self._crow if wanted else None

    @property
    def _label(self) -> str:
        return self.model._facts.label(self._fit.estimator.name)

    def _once(self, key: str, find: Callable[[], Any]) -> Any:
        """An answer that needs the records, and is kept to outlive them."""
        if key not in self._kept:
            self._kept[key] = find()
        return self._kept[key]

    @property
    def _searched(self) -> bool:
        """Whether the estimate came from a search over q, which Wald's tests and intervals ignore."""
        return bool(self.model._facts.effects) and self._fit.has_errors

    @property
    def _searched_trend(self) -> tuple[float, float] | None:
        return self._once("trend", lambda: trend_test(self._fit)) if self._searched else None

    @property
    def _unidentified_effects(self) -> dict[str, str]:
        return self._once("untold", lambda: unidentified_effects(self._fit)) if self._searched else {}

    def _labelled(self, values: Array) -> Any:
        names = self.params.index
        return pd.Series(values, names) if values.ndim == 1 else pd.DataFrame(values, names, names)

    def _by_id(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.model._records.ids, name=name, copy=True)

    def _require_virtual_ages(self, what: str, instead: str) -> None:
        if not self.model._facts.rejuvenates:
            raise ValueError(f"{what} belongs to a model with repair= or maintenance=. {instead}")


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

        Parameters
        ----------
        slopes : DataFrame, dict or array_like
            The points at which to find h.

        Returns
        -------
        Series

        References
        ----------
        Slimacek, V. and Lindqvist, B. H. (2017). Nonhomogeneous Poisson process with nonparametric frailty
        and covariates. Reliability Engineering & System Safety 167, 75-83.

        Examples
        --------
        >>> import nhpp_models as nm
        >>> data = nm.datasets.load("cgd")
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> model = nm.NonparametricFrailtyPLP.from_formula("stop ~ treat", data, **roles)
        >>> results = model.fit()
        >>> print(results.h_function([[-0.5]]).round(4).iloc[0])
        -0.0944
        """
        fit = self._fit
        if not isinstance(fit.estimator, Moment):
            raise ValueError('h belongs to the moment estimator. Use fit(estimator="moment").')
        names = list(self.params.index[fit.layout.slopes].delete(intercept_column(fit.fleet.x)))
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
