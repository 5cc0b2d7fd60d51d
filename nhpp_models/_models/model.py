"""What the models share: their records, their names and the way to a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from .. import baselines
from .._estimation.data_summary import Facts
from .._estimation.estimator import Estimator
from .._estimation.fit import NO_RECORDS, Fit, Workspace
from .._estimation.parameters.coordinates import Coordinates
from .._estimation.parameters.layout import Layout
from .._estimation.solution import Solution
from .._input import reading
from .._input.formula import caller_environment
from .._input.model_records import Records
from .._reliability.prediction import Which, predict
from .._storage import Stored
from .._util.attribute import attribute
from .._util.common import Array, counted, listing
from .._util.display import Displayed
from ..baselines import Baseline
from ..baselines._stratified import Stratified
from .estimability_checks import check_estimable
from .repair_checks import check_repair_options, with_repair
from .strata_checks import check_strata_options, with_strata

if TYPE_CHECKING:
    from .results import NHPPResults

AnyModel = TypeVar("AnyModel", bound="NHPPModel")
Truncation = Literal["auto", "time", "failure"]
RepairName = Literal["minimal", "renewal", "kijima1", "kijima2"]
Missing = Literal["raise", "drop"]
CovType = Literal["nonrobust", "HC0", "HC3", "cluster", "bootstrap"]


@dataclass(frozen=True)
class _Table:
    """What `from_formula` hands to `__init__` in place of `endog`."""

    formula: str
    data: Any
    environment: Mapping[str, Any]


class NHPPModel(Stored, Displayed, GenericLikelihoodModel):
    """The base class of the models."""

    _plain_estimator: ClassVar[Estimator]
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
        frailty: Any = None,
        clusters: Any = None,
        strata: Any = None,
        repair: RepairName = "minimal",
        maintenance: Any = None,
        terminal: Any = None,
    ) -> None:
        kind = self._baseline_class(baseline)
        estimator = self._estimator_for(frailty, clusters is not None)
        check_repair_options(type(self).__name__, estimator, kind, repair, maintenance is not None)
        if strata is not None:
            check_strata_options(type(self).__name__, estimator, repair, maintenance is not None)
        roles = dict(groups=groups, status=status, counts=counts, entry=entry, end=end, exposure=exposure)
        roles.update(interval=interval, truncation=truncation, missing=missing, subset=subset)
        roles.update(clusters=clusters, strata=strata, maintenance=maintenance, terminal=terminal)
        if isinstance(endog, _Table):
            records = reading.from_formula(endog.formula, endog.data, endog.environment, **roles)
        else:
            records = reading.from_arrays(endog, exog, **roles)
        records = with_strata(with_repair(records, repair))
        fleet = records.fleet
        kind = Stratified._placed(kind, fleet, knots) if fleet.strata else kind._for_fleet(fleet, knots)
        workspace = Workspace(fleet, kind)
        check_estimable(records, workspace, estimator.variances)
        self._set_up(Facts.of(records, workspace), workspace.baseline, estimator, (records, workspace))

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
        frailty: Any = None,
        clusters: Any = None,
        strata: Any = None,
        repair: RepairName = "minimal",
        maintenance: Any = None,
        terminal: Any = None,
        **options: Any,
    ) -> AnyModel:
        """Build the model from a patsy formula, whose left side is the system's age on each row.

        The keywords are the class's, each a column of `data` or an array. `eval_env` is where the
        formula finds functions: a depth in the call stack, a dict or a patsy environment. Other
        `options` go to a subclass's own ``__init__``.
        """
        given = dict(groups=groups, status=status, counts=counts, entry=entry, end=end, exposure=exposure)
        given.update(interval=interval, truncation=truncation, missing=missing, subset=subset)
        given.update(baseline=baseline, knots=knots, frailty=frailty, clusters=clusters)
        given.update(strata=strata, repair=repair, maintenance=maintenance, terminal=terminal)
        # A subclass may have other defaults, or fewer keywords.
        defaults = NHPPModel.__init__.__kwdefaults__ or {}
        options.update({name: value for name, value in given.items() if value is not defaults[name]})
        table: Any = _Table(formula, data, caller_environment(eval_env))
        return cls(table, None, **options)

    @classmethod
    def _baseline_class(cls, baseline: str | type[Baseline]) -> type[Baseline]:
        kind = baselines._resolve(baseline)
        if cls._power_law_only and kind._name != baselines.PowerLaw._name:
            raise ValueError(
                f"{cls.__name__} is the power-law model. For baseline={baseline!r} use "
                f"{cls.__name__.replace('PLP', 'NHPP')}."
            )
        return kind

    @classmethod
    def _estimator_for(cls, frailty: Any, clustered: bool) -> Estimator:
        """The default estimator. Models that take these keywords say so by overriding this."""
        form = "PLP" if cls._power_law_only else "NHPP"
        if frailty is not None:
            raise ValueError(f"{cls.__name__} takes no frailty=. To choose a law, use Frailty{form}.")
        if clustered:
            raise ValueError(
                f"{cls.__name__} takes no clusters=. For a frailty that a cluster shares, use "
                f"GammaFrailty{form} "
                f'or Frailty{form}. For robust errors alone: fit(cov_type="cluster", '
                f'cov_kwds={{"groups": ...}}).'
            )
        return cls._plain_estimator

    @property
    def _title(self) -> str:
        raise NotImplementedError

    def _set_up(
        self,
        facts: Facts,
        baseline: type[Baseline],
        estimator: Estimator,
        held: tuple[Records, Workspace] | None,
    ) -> None:
        self._facts = facts
        self._estimator = estimator
        self._held = held
        self.baseline = baseline
        self._layout = Layout.of(len(facts.names), baseline, len(facts.effects), len(estimator.variances))
        # Statsmodels would scan every row for a constant and the rank, so it is given a stand-in.
        super().__init__(np.zeros(1), np.zeros((1, len(facts.names))), hasconst=False)
        self.endog = None if held is None else held[0].frame[facts.age].to_numpy(float, na_value=np.nan)
        self.data.endog = self.data.orig_endog = self.endog
        self.data.ynames = facts.age
        self.data.xnames = list(facts.names)
        self._set_extra_params_names([*baseline.parameters, *facts.effects, *estimator.variances])
        self.data.exog = self.data.orig_exog = None
        del self.exog
        self.data.k_constant = self.k_constant = int(facts.constant is not None)
        self.k_exog = len(facts.names)
        self.nobs = facts.systems
        self.formula = facts.formula
        self.df_model = self.k_exog - self.k_constant
        self.df_resid = self.nobs - self.k_exog

    @cached_property
    def exog(self) -> Array | None:
        """The design matrix, a row for each row of the records. A fit never needs it whole."""
        return None if self._held is None else self._records.design(self._records.frame)

    def initialize(self) -> None:
        """Nothing is left to do: the model is complete once it is built."""

    def _require_data(self) -> tuple[Records, Workspace]:
        if self._held is None:
            raise ValueError(NO_RECORDS)
        return self._held

    @attribute
    def _records(self) -> Records:
        return self._require_data()[0]

    @attribute
    def _workspace(self) -> Workspace:
        return self._require_data()[1]

    def _twin(self: AnyModel, held: tuple[Records, Workspace] | None) -> AnyModel:
        twin = type(self).__new__(type(self))
        twin._set_up(self._facts, self.baseline, self._estimator, held)
        return twin

    @attribute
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
        layout = self._layout
        outside = ~np.isfinite(params) | (layout.positive & (params <= 0))
        outside[layout.effects] |= (params[layout.effects] < 0) | (params[layout.effects] > 1)
        outside[layout.frailty] |= params[layout.frailty] < 0
        return [name for name, bad in zip(self.exog_names, outside) if bad]

    def _at(self, params: ArrayLike, name: str = "params") -> Fit:
        """The model at any parameters, with no covariance."""
        array = self._as_params(params, name)
        if bad := self._out_of_range(array):
            raise ValueError(f"{name} has a value outside its range for {listing(bad)}.")
        workspace = self._workspace
        return replace(Fit.at(workspace, self._estimator, workspace.solution_at(array)), params=array)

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
        mission: ArrayLike | None = None,
    ) -> pd.Series:
        """As the results' `predict`, at any `params`."""
        return predict(self._records, self._at(params), exog, times, which, exposure, mission)

    def _unsupported(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not defined for recurrent events."""
        raise NotImplementedError(
            "hessian_factor, expandparams and reduceparams are not defined for these models. "
            "Use hessian(params), and remove covariates from the formula to fix them at 0."
        )

    hessian_factor = expandparams = reduceparams = _unsupported

    def _display(self) -> list[str]:
        facts = self._facts
        return [
            f"{type(self).__name__} for {counted(facts.failures, 'failure')} of "
            f"{counted(facts.systems, 'system')}" + (f": {facts.formula}" if facts.formula else "."),
            f"Baseline: {self.baseline._label()}. Parameters: {', '.join(self.exog_names)}.",
            *(f"Warning: {text}" for text in facts.notes),
            "Call .fit() to estimate them.",
        ]

    def _state(self) -> dict[str, Any]:
        state = {
            "baseline": baselines._to_stored(self.baseline),
            "facts": self._facts,
            "estimator": self._estimator,
        }
        if self._held is None:
            return {**state, "records": None}
        # A fit's working point means something only in these very coordinates.
        working = self._workspace.coordinates
        coordinates = (working.curve.reference, working.curve.guesses, working.basis)
        return {**state, "records": self._records, "coordinates": coordinates}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> NHPPModel:
        model = cls.__new__(cls)
        records = state["records"]
        baseline = baselines._from_stored(state["baseline"])
        held = records and (records, Workspace(records.fleet, baseline))
        if "coordinates" in state:
            reference, guesses, basis = state["coordinates"]
            vars(held[1])["coordinates"] = Coordinates.restored(baseline, reference, guesses, basis)
        model._set_up(state["facts"], baseline, state.get("estimator", cls._plain_estimator), held)
        return model

    def __deepcopy__(self: AnyModel, memo: dict[int, Any]) -> AnyModel:
        # The records never change, and sharing them keeps the formula's own functions at hand.
        return self._twin(self._held)
