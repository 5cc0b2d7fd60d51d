"""What the three models share: their records, their names and the way to a fit."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from .. import baselines
from .._common import Array, listing
from .._estimation.estimators import Estimator
from .._estimation.fit import Fit, Workspace
from .._estimation.solution import Solution
from .._input import reading
from .._input.formula import caller_environment
from .._input.model_records import Records
from .._storage import Stored
from ..baselines import Baseline
from .checks import check_estimable
from .facts import Facts
from .prediction import predict

if TYPE_CHECKING:
    from .results import NHPPResults

AnyModel = TypeVar("AnyModel", bound="NHPPModel")
Truncation = Literal["auto", "time", "failure"]
Missing = Literal["raise", "drop"]
CovType = Literal["nonrobust", "HC0", "HC3", "cluster", "bootstrap"]
Which = Literal["mean", "intensity", "mtbf", "cumulative_mtbf"]

PARAMETERS_DOC = """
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
"""


class NHPPModel(Stored, GenericLikelihoodModel):
    """The base class of the models."""

    _estimator: ClassVar[str]
    _title: ClassVar[str]
    _results_class: ClassVar[type[NHPPResults]]
    _power_law_only: ClassVar[bool] = False

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        groups: Any = None,
        status: Any = None,
        counts: Any = None,
        interval: bool = False,
        entry: Any = None,
        end: Any = None,
        exposure: Any = None,
        truncation: Truncation = "auto",
        missing: Missing = "raise",
        subset: Any = None,
        baseline: str | type[Baseline] = "power_law",
        knots: Any = None,
    ) -> None:
        kind = self._baseline_class(baseline)
        parts = dict(groups=groups, status=status, counts=counts, entry=entry, end=end, exposure=exposure)
        options = dict(interval=interval, truncation=truncation, missing=missing, subset=subset)
        self._adopt(reading.from_arrays(endog, exog, **parts, **options), kind, knots)

    @classmethod
    def from_formula(
        cls: type[AnyModel],
        formula: str,
        data: pd.DataFrame | Mapping[str, Any],
        subset: Any = None,
        *,
        groups: Any = None,
        status: Any = None,
        counts: Any = None,
        interval: bool = False,
        entry: Any = None,
        end: Any = None,
        exposure: Any = None,
        truncation: Truncation = "auto",
        missing: Missing = "raise",
        eval_env: Any = 0,
        baseline: str | type[Baseline] = "power_law",
        knots: Any = None,
    ) -> AnyModel:
        """Build the model from a patsy formula, whose left side is the system's age on each row.

        The keywords are the class's, each a column of `data` or an array. `eval_env` is where the
        formula finds functions: a depth in the call stack, a dict or a patsy environment.
        """
        kind = cls._baseline_class(baseline)
        parts = dict(groups=groups, status=status, counts=counts, entry=entry, end=end, exposure=exposure)
        options = dict(interval=interval, truncation=truncation, missing=missing, subset=subset)
        model = cls.__new__(cls)
        model._adopt(
            reading.from_formula(formula, data, caller_environment(eval_env), **parts, **options), kind, knots
        )
        return model

    @classmethod
    def _baseline_class(cls, baseline: str | type[Baseline]) -> type[Baseline]:
        kind = baselines._resolve(baseline)
        if cls._power_law_only and kind is not baselines.PowerLaw:
            raise ValueError(
                f"{cls.__name__} is the power-law model. For baseline={baseline!r} use "
                f"{cls.__name__.replace('PLP', 'NHPP')}."
            )
        return kind

    def _adopt(self, records: Records, baseline: type[Baseline], knots: Any) -> None:
        baseline = baseline._for_fleet(records.fleet, knots)
        workspace = Workspace(records.fleet, baseline)
        check_estimable(records, workspace, self._own_names(baseline), self._estimator != "classical")
        self._set_up(Facts.of(records, workspace), baseline, (records, workspace))

    @classmethod
    def _own_names(cls, baseline: type[Baseline]) -> list[str]:
        return [*baseline.parameters, *["frailty_var"] * (cls._estimator != "classical")]

    def _set_up(self, facts: Facts, baseline: type[Baseline], held: tuple[Records, Workspace] | None) -> None:
        self._facts, self._held, self.baseline = facts, held, baseline
        # Statsmodels would scan every row for a constant and the rank, so it is given a stand-in.
        super().__init__(np.zeros(1), np.zeros((1, len(facts.names))), hasconst=False)
        self.endog = None if held is None else held[0].frame[facts.age].to_numpy(float, na_value=np.nan)
        self.data.endog = self.data.orig_endog = self.endog
        self.data.ynames, self.data.xnames = facts.age, list(facts.names)
        self._set_extra_params_names(self._own_names(baseline))
        self.data.exog = self.data.orig_exog = None
        del self.exog
        self.data.k_constant = self.k_constant = int(facts.constant is not None)
        self.k_exog, self.nobs, self.formula = len(facts.names), facts.systems, facts.formula
        self.df_model, self.df_resid = self.k_exog - self.k_constant, self.nobs - self.k_exog

    @cached_property
    def exog(self) -> Array | None:
        """The design matrix, a row for each row of the records. A fit never needs it whole."""
        return None if self._held is None else self._records.design(self._records.frame)

    def initialize(self) -> None:
        """Nothing is left to do: the model is complete once it is built."""

    def _require_data(self) -> tuple[Records, Workspace]:
        if self._held is None:
            raise ValueError("This needs the records, which remove_data() has removed. Fit the model again.")
        return self._held

    @property
    def _records(self) -> Records:
        return self._require_data()[0]

    @property
    def _workspace(self) -> Workspace:
        return self._require_data()[1]

    def _without_data(self: AnyModel) -> AnyModel:
        bare = type(self).__new__(type(self))
        bare._set_up(self._facts, self.baseline, None)
        return bare

    @property
    def systems(self) -> pd.DataFrame:
        """Each system's `failures`, `entry`, `end` and `time_at_risk`, by id."""
        fleet = self._records.fleet
        columns = {
            "failures": fleet.failures.astype(np.int64),
            "entry": fleet.entry,
            "end": fleet.end,
            "time_at_risk": fleet.by_system(fleet.stop - fleet.start),
        }
        return pd.DataFrame(columns, index=self._records.ids)

    def _as_params(self, params: ArrayLike, name: str = "params") -> Array:
        names = self.exog_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        array = np.array(params, dtype=float)
        if array.shape != (len(names),):
            raise ValueError(
                f"{name} must have {len(names)} values, for {listing(names, 20)}; got {array.size}."
            )
        return array

    def _out_of_range(self, params: Array) -> list[str]:
        own = dict(zip(self.exog_names[self.k_exog :], params[self.k_exog :]))
        signed = self.baseline.signed
        low = [
            n
            for n, value in own.items()
            if n not in signed and (value < 0 if n == "frailty_var" else value <= 0)
        ]
        return low + [name for name, value in zip(self.exog_names, params) if not np.isfinite(value)]

    def _at(self, params: ArrayLike, name: str = "params") -> Fit:
        """The model at any parameters, with no covariance."""
        array = self._as_params(params, name)
        if bad := self._out_of_range(array):
            raise ValueError(f"{name} has a value outside its range for {listing(bad)}.")
        estimator = Estimator(self._estimator)
        return Fit(self._workspace, estimator, array, np.empty(0), array[-1] * estimator.has_frailty)

    def _start(self, start_params: ArrayLike | None) -> Solution | None:
        return None if start_params is None else self._at(start_params, "start_params").solution

    def predict(
        self,
        params: ArrayLike,
        exog: Any = None,
        times: ArrayLike | None = None,
        *,
        which: Which = "mean",
        exposure: ArrayLike | None = None,
    ) -> pd.Series:
        """As the results' `predict`, at any `params`."""
        return predict(self._records, self._at(params), exog, times, which, exposure, errors=False)[0]

    def _unsupported(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not defined for recurrent events."""
        raise NotImplementedError(
            "hessian_factor, expandparams and reduceparams are not defined for these models. "
            "Use hessian(params), and remove covariates from the formula to fix them at 0."
        )

    hessian_factor = expandparams = reduceparams = _unsupported

    def _state(self) -> dict[str, Any]:
        records = None if self._held is None else self._records
        return {"baseline": baselines._to_stored(self.baseline), "facts": self._facts, "records": records}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> NHPPModel:
        model, records, baseline = (
            cls.__new__(cls),
            state["records"],
            baselines._from_stored(state["baseline"]),
        )
        model._set_up(state["facts"], baseline, records and (records, Workspace(records.fleet, baseline)))
        return model

    def __deepcopy__(self: AnyModel, memo: dict[int, Any]) -> AnyModel:
        # The records never change, and sharing them keeps the formula's own functions at hand.
        twin = type(self).__new__(type(self))
        twin._set_up(self._facts, self.baseline, self._held)
        return twin
