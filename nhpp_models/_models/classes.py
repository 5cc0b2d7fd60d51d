"""The public models."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._estimation import ESTIMATORS
from .._estimation.estimator import Estimator
from .._estimation.likelihood.crow import Unbiased, is_power_law, why_not_power_law
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.likelihood.nested_frailty import Nested
from .._estimation.newton import MAXITER
from .._estimation.nonparametric.moment import Moment
from .._summary.summary import title_case
from .._util.common import one_of
from ..frailties._base import resolve
from ..frailties._gamma import Gamma
from .fitting import fit_model
from .likelihood import LikelihoodNHPP
from .model import CovType, NHPPModel
from .results import (
    ClassicalResults,
    FrailtyResults,
    GammaFrailtyResults,
    NHPPResults,
    NonparametricFrailtyResults,
    wrap,
)

_PARAMETERS_DOC = """
    Parameters
    ----------
    endog : array_like
        The system's age on each row. Rows come in any order.
    exog : array_like, optional
        Covariates, with a column of ones for the intercept. Without it there is only an intercept.
    groups : array_like or str, optional
        The system's id. Without it there is one system.
    status : array_like or str, optional
        1 or True: a failure at this age. 0 or False: watched until this age. Without it every row is
        a failure.
    counts : array_like or str, optional
        In place of `status`: how many failures there were at this age.
    interval : bool
        The `counts` fell somewhere since the system's previous row.
    entry : array_like, str or float, optional
        Where each row's window starts or, if constant within systems, the age at which each came
        under observation.
    end : array_like, str or float, optional
        The end of observation, for logs of failures only. A row with no age is a system that never failed.
    exposure : array_like, str or float, optional
        A known multiplier of the intensity, such as a pipe's length.
    truncation : {"auto", "time", "failure"}
        "failure": a record that ends on a failure was stopped by it. "auto" chooses that if all do.
    missing : {"raise", "drop"}
        "drop" leaves out whole systems that have a missing value, and says which.
    subset : array_like, optional
        A mask or index labels of the rows to use.
    baseline : str or Baseline subclass
        NHPP classes only: see `nhpp_models.baselines`.
    knots : int or list of float, optional
        For ``baseline="piecewise"`` and ``"spline"``: the inner knots as ages, or how many to put at
        quantiles of the ages at failure. By default a few. `model.baseline.knots` has those in use.
    frailty : str or Frailty subclass, optional
        `FrailtyPLP` and `FrailtyNHPP` only: "gamma" (the default), "lognormal", "inverse_gaussian", or
        your own law. See `nhpp_models.frailties`.
    clusters : array_like or str, optional
        Frailty models with a likelihood only: each system's farm or district. The systems of a cluster
        share a second, gamma, frailty of variance `cluster_var`.
    strata : array_like or str, optional
        Models with a likelihood only: each system's group, such as its material. Each level has its own
        intercept and baseline, named as in ``shape[cast iron]``, and shares the slopes and the frailty.
        Those intercepts replace the formula's, and any term of the same levels. Each stratum gets the
        knots that it would have alone. It cannot be used with `repair` or `maintenance`.
    repair : {"minimal", "renewal", "kijima1", "kijima2"}
        Models with a likelihood only: what a repair does to the age at which the intensity is read, the
        virtual age. "minimal" leaves it, and "renewal" sets it to 0. "kijima1" keeps the share `q` of the
        age gained since the last repair, and "kijima2" the share `q` of all of it.
    maintenance : array_like or str, optional
        Models with a likelihood only: true on the rows at whose age the system was maintained, which keeps
        the share `q_maintenance` of its virtual age. Such a row may have status 0 in the middle of a log.
    terminal : array_like or str, optional
        True on the row at whose age the system died or was scrapped, or on all rows of such a system. The
        estimates stay as they are, and describe the rate among survivors. Forecasts and plans leave such
        systems out.
"""


def _examples(name: str, keyword: str, output: str) -> str:
    return f"""{_PARAMETERS_DOC}
    Examples
    --------
    >>> from nhpp_models import datasets
    >>> model = {name}.from_formula(
    ...     "days ~ 1", datasets.load("valve_seats"), groups="engine", status="event"{keyword}
    ... )
    >>> model.fit().params.round(2).to_dict()
    {output}
    """


_LOGNORMAL = ', frailty="lognormal"', "{'Intercept': -8.9, 'shape': 1.41, 'frailty_var': 0.38}"
_BIAS_DOC = """
bias_correction : bool
    Give the power law's unbiased shape, as MIL-HDBK-189 does. It needs a model without covariates, of one
    system stopped at a failure or of systems that are all watched from age 0 to the same age.
"""


class ClassicalNHPP(LikelihoodNHPP, stored_as="ClassicalNHPP"):
    __doc__ = """A Poisson process with intensity exposure * exp(x'beta) * a G'(t), and no frailty.

    All systems with the same covariates share one intensity. If they do not, the default standard
    errors are too small: see `test_frailty` and ``cov_type="HC0"``. (Lawless, 1987.)
    """ + _examples("ClassicalNHPP", ', baseline="homogeneous"', "{'Intercept': -6.27}")
    _plain_estimator = Likelihood()
    _title = "Classical"
    _results_class = ClassicalResults

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        method: str = "newton",
        bias_correction: bool = False,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        maxiter: int = MAXITER,
        disp: bool = False,
    ) -> NHPPResults:
        if not isinstance(bias_correction, bool | np.bool_):
            raise ValueError(f"bias_correction must be True or False, not {bias_correction!r}.")
        if bias_correction and not is_power_law(self.baseline):
            raise ValueError(Unbiased.refusal(why_not_power_law(self.baseline)))
        estimator = (
            Unbiased(maxiter=maxiter) if bias_correction else replace(self._estimator, maxiter=maxiter)
        )
        return self._maximise(estimator, start_params, method, cov_type, cov_kwds, use_t, disp)

    fit.__doc__ = f"{inspect.getdoc(LikelihoodNHPP.fit)}{_BIAS_DOC}"


class FrailtyNHPP(LikelihoodNHPP, stored_as="FrailtyNHPP"):
    __doc__ = """A Poisson process with intensity z * exposure * exp(x'beta) * a G'(t), z of a law you choose.

    Each system has its own frailty z. Under every law its mean is 1 and its variance is `frailty_var`.
    """ + _examples("FrailtyNHPP", *_LOGNORMAL)
    _plain_estimator = Likelihood(frailty=Gamma())
    _results_class = FrailtyResults

    @classmethod
    def _estimator_for(cls, frailty: Any, clustered: bool) -> Estimator:
        return (Nested if clustered else Likelihood)(frailty=resolve("gamma" if frailty is None else frailty))

    @property
    def _title(self) -> str:
        return f"{title_case(self._estimator.frailty._name)} Frailty"


class GammaFrailtyNHPP(LikelihoodNHPP, stored_as="GammaFrailtyNHPP"):
    __doc__ = """A Poisson process with intensity z * exposure * exp(x'beta) * a G'(t), z gamma distributed.

    Each system has its own frailty z, of mean 1 and variance `frailty_var`. (Lawless, 1987.)
    """ + _examples("GammaFrailtyNHPP", "", "{'Intercept': -8.91, 'shape': 1.41, 'frailty_var': 0.44}")
    _plain_estimator = Likelihood(frailty=Gamma())
    _title = "Gamma Frailty"
    _results_class = GammaFrailtyResults

    @classmethod
    def _estimator_for(cls, frailty: Any, clustered: bool) -> Estimator:
        plain = super()._estimator_for(
            None if isinstance(frailty, str) and frailty == "gamma" else frailty, False
        )
        return Nested(frailty=Gamma()) if clustered else plain


class NonparametricFrailtyNHPP(NHPPModel, stored_as="NonparametricFrailtyNHPP"):
    __doc__ = """A Poisson process with intensity z * exposure * exp(x'beta) * a G'(t), z of any distribution.

    Only the frailty's mean, 1, and its variance, `frailty_var`, are assumed. (Slimacek and Lindqvist, 2017.)
    """ + _examples(
        "NonparametricFrailtyNHPP", "", "{'Intercept': -8.93, 'shape': 1.42, 'frailty_var': 0.46}"
    )
    _plain_estimator = Moment()
    _title = "Nonparametric Frailty"
    _results_class = NonparametricFrailtyResults

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        estimator: Literal["moment", "efficient", "npmle"] = "moment",
        variance: Literal["frailties", "counts"] = "frailties",
        slopes: Literal["rates", "counts"] = "rates",
        intercept: Literal["rates", "counts"] = "rates",
        bias_correction: bool = True,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        maxiter: int = MAXITER,
        disp: bool = False,
    ) -> NHPPResults:
        """Fit without assuming a distribution for the frailty.

        Parameters
        ----------
        estimator : {"moment", "efficient", "npmle"}
            "moment" is Slimacek and Lindqvist's, as published. "efficient" weighs systems by their
            information, and allows covariates that change in time. "npmle" finds the likeliest
            distribution of the frailty itself, and so has `llf`, `aic` and `frailty_distribution`.
        variance : {"frailties", "counts"}
            For "moment": the frailty variance by their equation (24) or (20).
        slopes : {"rates", "counts"}
            For "moment": from failures per unit of time at risk (16), or from the counts alone (25).
        intercept : {"rates", "counts"}
            For "moment": from the mean of the systems' rates (17), or from the mean count (9).
        bias_correction : bool
            For "moment": multiply a power law's shape by (K - 1) / K, for K failures.
        start_params, cov_type, cov_kwds, use_t, maxiter, disp
            As in `ClassicalNHPP.fit`.
        """
        one_of("estimator", estimator, ["moment", "efficient", "npmle"])
        options: dict[str, Any] = dict(
            variance=variance, slopes=slopes, intercept=intercept, bias_correction=bias_correction
        )
        chosen: Estimator = Moment(**options, maxiter=maxiter)
        if estimator != "moment":
            if given := [f"{name}=" for name, value in options.items() if value != getattr(Moment, name)]:
                raise ValueError(
                    f'{" and ".join(given)} can be given only with estimator="moment". Leave that out.'
                )
            chosen = ESTIMATORS[estimator](maxiter=maxiter)
        return wrap(self, fit_model(self, chosen, self._start(start_params), cov_type, cov_kwds, use_t, disp))

    def _no_likelihood(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not defined: the model has no likelihood."""
        raise NotImplementedError(
            "The nonparametric model assumes no distribution for the frailty, so it has no likelihood, "
            'score or Hessian. Use FrailtyPLP for those. The results of fit(estimator="npmle") have llf.'
        )

    loglike = nloglike = loglikeobs = score = score_obs = hessian = information = _no_likelihood


class ClassicalPLP(ClassicalNHPP, stored_as="ClassicalPLP"):
    __doc__ = """The power-law process (Crow-AMSAA): intensity exposure * exp(x'beta) * a b t**(b - 1).

    `Intercept` is log a and `shape` is b. This is `ClassicalNHPP` with the power law. (Crow, 1975.)
    """ + _examples("ClassicalPLP", "", "{'Intercept': -8.84, 'shape': 1.4}")
    _power_law_only = True


class FrailtyPLP(FrailtyNHPP, stored_as="FrailtyPLP"):
    __doc__ = """The power-law process with a frailty z whose law you choose.

    The intensity is z * exposure * exp(x'beta) * a b t**(b - 1), where
    `Intercept` is log a and `shape` is b. This is `FrailtyNHPP` with the power law.
    """ + _examples("FrailtyPLP", *_LOGNORMAL)
    _power_law_only = True


class GammaFrailtyPLP(GammaFrailtyNHPP, stored_as="GammaFrailtyPLP"):
    __doc__ = """The power-law process with gamma frailty z: z * exposure * exp(x'beta) * a b t**(b - 1).

    `Intercept` is log a and `shape` is b. This is `GammaFrailtyNHPP` with the power law. (Lawless, 1987.)
    """ + _examples("GammaFrailtyPLP", "", "{'Intercept': -8.91, 'shape': 1.41, 'frailty_var': 0.44}")
    _power_law_only = True


class NonparametricFrailtyPLP(NonparametricFrailtyNHPP, stored_as="NonparametricFrailtyPLP"):
    __doc__ = """The power-law process with any frailty z: z * exposure * exp(x'beta) * a b t**(b - 1).

    `Intercept` is log a and `shape` is b. This is `NonparametricFrailtyNHPP` with the power law.
    (Slimacek and Lindqvist, 2017.)
    """ + _examples("NonparametricFrailtyPLP", "", "{'Intercept': -8.93, 'shape': 1.42, 'frailty_var': 0.46}")
    _power_law_only = True
