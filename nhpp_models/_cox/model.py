"""The Cox model as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from .._estimation.data_summary import Facts
from .._estimation.fit import NO_RECORDS
from .._estimation.parameters.layout import Layout
from .._input import reading
from .._input.formula import caller_environment
from .._input.model_records import Records
from .._models.fitting import checked_cov_keywords
from .._models.model import Missing, Truncation, _Table
from .._storage import Stored
from .._util.attribute import attribute
from .._util.common import Array, counted, listing, one_of, whole_number
from .._util.display import Displayed
from ..baselines import Homogeneous
from . import checks
from .fit import estimate, units_of
from .partial_likelihood import Design, PartialLikelihood
from .results import AndersenGillResults


class AndersenGill(Stored, Displayed, Model, stored_as="AndersenGill"):
    """The Cox model for recurrent events: the rate is exposure * exp(x'beta) times a free curve of age.

    It gives rate ratios that rest on no form of the trend with age. It has no intercept, since the curve
    takes its place, and no forecast, since the curve ends with the records.

    Parameters
    ----------
    endog, exog, groups, status, counts, entry, end, exposure, truncation, missing, subset, terminal
        The records, as in the other models: see `ClassicalNHPP`. A column of ones in `exog` is left out.
    strata : array_like or str, optional
        Each level has its own curve of age. With start/stop rows a system may move between strata, as when
        they count its earlier failures.
    frailty : {None, "gamma"}
        "gamma" gives each system its own factor on the rate, of mean 1 and variance `frailty_var`.
    ties : {"efron", "breslow"}
        The rule for failures at one age. Efron's is R's default. Breslow's is the right one where ages are
        so coarse that much of the fleet fails at each.
    **others
        `interval`, `baseline`, `knots`, `clusters`, `repair` and `maintenance` are refused.

    References
    ----------
    Andersen and Gill (1982), Annals of Statistics 10.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> roles = dict(groups="patient", status="event", entry="start")
    >>> model = nm.AndersenGill.from_formula("stop ~ treat + age", nm.datasets.load("cgd"), **roles)
    >>> model.fit().params.round(3).to_dict()
    {'treat[T.rIFN-g]': -1.12, 'age': -0.031}
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        groups: Any = None,
        status: Any = None,
        counts: Any = None,
        entry: Any = None,
        end: Any = None,
        exposure: Any = None,
        truncation: Truncation = "auto",
        missing: Missing = "raise",
        subset: Any = None,
        terminal: Any = None,
        strata: Any = None,
        frailty: Literal["gamma"] | None = None,
        ties: Literal["efron", "breslow"] = "efron",
        **others: Any,
    ) -> None:
        checks.refuse_foreign(others)
        one_of("ties", ties, ["efron", "breslow"])
        if frailty is not None and frailty != "gamma":
            cause = f'AndersenGill takes frailty="gamma" or None, not {frailty!r}.'
            checks.refuse("frailty", cause, "For another law, use FrailtyNHPP.")
        roles = dict(groups=groups, status=status, counts=counts, entry=entry, end=end, exposure=exposure)
        roles.update(terminal=terminal, strata=strata, interval=False)
        roles.update(truncation=truncation, missing=missing, subset=subset)
        if isinstance(endog, _Table):
            records = reading.from_formula(endog.formula, endog.data, endog.environment, **roles)
        else:
            records = reading.from_arrays(endog, exog, **roles)
        self._set_up(_facts_of(records), records, frailty, ties)
        checks.check_records(records.fleet, self._facts.names, frailty is not None)
        checks.check_design(self._null, self._facts.names)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame | Mapping[str, Any],
        subset: Any = None,
        *,
        eval_env: Any = 0,
        **keywords: Any,
    ) -> AndersenGill:
        """Build the model from a patsy formula, whose left side is the system's age on each row.

        Parameters
        ----------
        formula : str
            Its intercept is left out. With ``"age ~ 1"`` there is only the curve, and any frailty.
        data : DataFrame or dict
        subset : array_like, optional
            A mask or index labels of the rows to use.
        eval_env : int or dict
            Where the formula finds functions: a depth in the call stack, or the names themselves.
        **keywords
            Those of the class, each a column of `data` or an array.

        Returns
        -------
        AndersenGill

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> data = nm.datasets.load("cgd")
        >>> nm.AndersenGill.from_formula("stop ~ age", data, frailty="gamma", **roles).exog_names
        ['age', 'frailty_var']
        """
        table: Any = _Table(formula, data, caller_environment(eval_env))
        return cls(table, None, subset=subset, **keywords)

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        maxiter: int = 100,
        disp: bool = False,
        cov_type: Literal["HC3", "HC0", "cluster", "nonrobust"] | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> AndersenGillResults:
        """Maximise the partial likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Where the search for the slopes starts. A frailty's variance needs no start.
        maxiter : int
        disp : bool
            Print whether the fit converged.
        cov_type : {"HC3", "HC0", "cluster", "nonrobust"}, optional
            "HC3", the default without frailty, allows for systems that differ, and is corrected for each
            system's leverage. "HC0" is R's robust covariance, which is too small in small fleets. "cluster"
            is "HC3" over clusters. "nonrobust" is the model's own, and the only one with a frailty.
        cov_kwds : dict, optional
            For "cluster", as in ``{"groups": "farm"}``.
        use_t : bool, optional
            Use Student's t, on one less than the systems or clusters. That is the default with "HC3",
            "cluster" or a frailty.

        Returns
        -------
        AndersenGillResults

        Examples
        --------
        >>> import nhpp_models as nm
        >>> roles = dict(groups="patient", status="event", entry="start")
        >>> model = nm.AndersenGill.from_formula("stop ~ treat + age", nm.datasets.load("cgd"), **roles)
        >>> model.fit(cov_type="HC0").bse.round(4).tolist()
        [0.3099, 0.0144]
        """
        kind = cov_type or ("nonrobust" if self.frailty else "HC3")
        fit, solution = estimate(
            self._records,
            self._start(start_params),
            self._facts.names,
            with_frailty=self.frailty is not None,
            cov_type=kind,
            cluster=self._clusters(kind, cov_kwds),
            use_t=use_t,
            maxiter=whole_number("maxiter", maxiter),
        )
        if disp:
            outcome = "Converged" if fit.converged else "Did not converge"
            print(f"{outcome} after {counted(fit.iterations, 'iteration')}.")
        results = AndersenGillResults(self, fit)
        results._solution = solution
        return results

    def _clusters(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Array | None:
        if cov_type == "bootstrap":
            advice = "Its default errors are robust. For a bootstrap, use GammaFrailtyNHPP."
            checks.refuse("cov_type", 'AndersenGill has no cov_type="bootstrap".', advice)
        one_of("cov_type", cov_type, ["HC3", "HC0", "cluster", "nonrobust"])
        if self.frailty and cov_type != "nonrobust":
            cause = f"With a frailty, AndersenGill has only its own errors, not cov_type={cov_type!r}."
            checks.refuse("cov_type", cause, "Leave out frailty=, or use GammaFrailtyNHPP.")
        if not (keywords := checked_cov_keywords(cov_type, cov_kwds, False)):
            return None
        cluster = self._records.clusters(keywords["groups"], 'cov_kwds["groups"]')
        units_of(self.nobs, cluster).require_two('cov_type="cluster"')
        return cluster

    def _start(self, start_params: ArrayLike | None) -> PartialLikelihood:
        if start_params is None:
            return self._null
        names = self._facts.names
        if isinstance(start_params, pd.Series) and set(names) <= set(start_params.index):
            start_params = start_params[list(names)]
        slopes = np.asarray(start_params, dtype=float)
        if slopes.shape != (len(names),):
            raise ValueError(f"start_params must have a value for each of {listing(names, 20)}.")
        start = PartialLikelihood(self._design, slopes * self._design.scale)
        # Far out, the likelihood is so flat that the search could take it for a slope that runs off.
        return start if start.llf > self._null.llf else self._null

    def _set_up(self, facts: Facts, records: Records | None, frailty: str | None, ties: str) -> None:
        self._facts = facts
        self._held = records
        self.frailty = frailty
        self.ties = ties
        self._layout = Layout.of(len(facts.names), Homogeneous, variances=int(frailty is not None))
        # Statsmodels would scan every row for a constant and the rank, so it is given a stand-in.
        super().__init__(np.zeros(1), None, hasconst=False)
        self.endog = None if records is None else records.frame[facts.age].to_numpy(float, na_value=np.nan)
        self.data.ynames = facts.age
        self.data.xnames = [*facts.names, *(["frailty_var"] if frailty else [])]
        self.formula = facts.formula
        self.nobs = facts.systems
        self.k_exog = self.df_model = len(facts.names)

    @attribute
    def _records(self) -> Records:
        if self._held is None:
            raise ValueError(NO_RECORDS)
        return self._held

    @cached_property
    def _design(self) -> Design:
        records = self._records
        stratum = np.zeros(len(records.fleet.x), dtype=int) if records.strata is None else records.strata.code
        columns = np.array([records.names.index(name) for name in self._facts.names], dtype=int)
        return Design.of(records.fleet, columns, stratum, self.ties == "efron")

    @cached_property
    def _null(self) -> PartialLikelihood:
        return PartialLikelihood(self._design, np.zeros(self.k_exog))

    def _display(self) -> list[str]:
        facts = self._facts
        return [
            f"AndersenGill for {counted(facts.failures, 'failure')} of {counted(facts.systems, 'system')}"
            + (f": {facts.formula}" if facts.formula else "."),
            f"Parameters: {', '.join(self.exog_names) or 'none'}.",
            *(f"Warning: {finding}" for finding in facts.notes),
            "Call .fit() to estimate them.",
        ]

    def _state(self) -> dict[str, Any]:
        return {"facts": self._facts, "records": self._held, "frailty": self.frailty, "ties": self.ties}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> AndersenGill:
        model = cls.__new__(cls)
        model._set_up(**state)
        return model

    def __deepcopy__(self, memo: dict[int, Any]) -> AndersenGill:
        # The records never change, and sharing them keeps the formula's own functions at hand.
        return self._from_state(self._state())


def _facts_of(records: Records) -> Facts:
    """Without the intercept, whose place the baseline takes."""
    ones = (records.fleet.x == 1).all(axis=0)
    # A covariate that happens to be 1 throughout is refused later, like any other constant.
    ones &= np.cumsum(ones) == 1 if records.formula is None else np.array(records.names) == "Intercept"
    position = np.append(0, np.cumsum(~ones)).tolist()
    terms = {name: (position[low], position[high]) for name, (low, high) in records.terms.items()}
    return replace(
        Facts.of_records(records),
        names=tuple(name for name, dropped in zip(records.names, ones) if not dropped),
        terms={name: span for name, span in terms.items() if span[1] > span[0]},
    )
