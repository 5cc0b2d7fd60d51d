"""The stored form of models, results and curves: a dict of plain values and arrays, with a version.

A pickle names nothing of this package but `restore`, so that function must keep its name and this
module. The keys below are the format. To change them, raise `FORMAT` and migrate in `restore`.
"""

from __future__ import annotations

import importlib
import pickle
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import pandas as pd

from . import baselines
from ._estimation.estimators import Estimator
from ._estimation.fit import Workspace
from ._fleet import Fleet
from ._hypothesis import HypothesisTest
from ._inference.mcf import Steps
from ._input.formula import Formula
from ._input.model_records import Records
from ._input.roles import Roles
from ._models import classes
from ._models.bootstrap import BootstrapResults
from ._models.facts import Facts
from ._models.forecast import Forecast
from ._models.mcf import MCF
from ._models.model import NHPPModel
from ._models.outcome import Outcome
from ._models.prediction import Prediction
from ._models.results import Influence, NHPPResults, wrap
from ._stored_tables import restore_table, table_state

FORMAT = 1
State = dict[str, Any]

_KEYS: dict[type, str] = {
    BootstrapResults: "params estimate n_failed _scheme _acceleration",
    Forecast: "systems fleet alpha",
    Influence: "dfbeta dfbetas leverage cooks_distance",
    Prediction: "predicted se _df",
    Estimator: "name variance bias_correction maxiter",
    Facts: "age names terms formula exposure systems failures rows never_failed stopped late "
    "interval constant notes",
    Fleet: "system start stop x exposure count event_window event_age event_count stopped interval",
    HypothesisTest: "name statistic pvalue null alternative df note",
    Outcome: "estimator params cov model_cov raw_variance llf converged iterations optimizer cov_type "
    "cov_note use_t df doubts",
    Records: "frame row_system windows roles formula names terms ids fleet window_row by_window "
    "start_stop notes",
    Roles: "age columns constants interval truncation",
    Steps: "ages at_risk step system start stop enters leaves window place cost",
}


def _plain(value: Any) -> State:
    return {key: getattr(value, key) for key in _KEYS[type(value)].split()}


def restore(state: State) -> Any:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']} by a later nhpp_models, and this one reads up to "
            f"format {FORMAT}. Upgrade the package."
        )
    if "curve" in state:
        steps, *labels = state["curve"]
        return MCF({group: Steps(**each) for group, each in steps.items()}, *labels)
    if "output" in state:
        name, values, tables = state["output"]
        kind = next(kind for kind in _KEYS if kind.__name__ == name)
        return kind(**values, **{key: restore_table(table) for key, table in tables.items()})
    model = _restore_model(state["model"])
    return _restore_results(model, state["results"]) if "results" in state else model


def reduce(value: Any) -> tuple[Any, ...]:
    state: State = {"format": FORMAT}
    if isinstance(value, NHPPModel):
        state["model"] = _model_state(value)
    elif isinstance(value, NHPPResults):
        state.update(model=_model_state(value.model), results=_results_state(value))
    elif isinstance(value, MCF):
        steps = {group: _plain(each) for group, each in value._steps.items()}
        state["curve"] = (steps, value._ids, value._age, value._by, value._what, value._variance)
    else:
        fields = _plain(value)
        tables = {k: table_state(v) for k, v in fields.items() if isinstance(v, pd.DataFrame | pd.Series)}
        state["output"] = (type(value).__name__, {k: v for k, v in fields.items() if k not in tables}, tables)
    return restore, (state,)


def _results_state(results: NHPPResults) -> State:
    test = results._frailty_test
    return {
        "outcome": {**_plain(results._outcome), "estimator": _plain(results._outcome.estimator)},
        "frailty_test": None if test is None else _plain(test),
        "variance_bounds": dict(results._variance_bounds),
    }


def _restore_results(model: NHPPModel, state: State) -> NHPPResults:
    outcome = Outcome(**{**state["outcome"], "estimator": Estimator(**state["outcome"]["estimator"])})
    results, test = model._results_class(model, outcome), state["frailty_test"]
    results._frailty_test = None if test is None else HypothesisTest(**test)
    results._variance_bounds = state["variance_bounds"]
    return wrap(results)


def _model_state(model: NHPPModel) -> State:
    """The user's own subclasses and baselines are stored by reference, as pickle does."""
    kind, records = type(model), None
    if model._held is not None:
        held, formula = model._records, model._records.formula
        records = {
            **_plain(held),
            "frame": table_state(held.frame),
            "windows": table_state(held.windows),
            "roles": _plain(held.roles),
            "formula": formula and (formula.text, formula.variables, _namespace_state(formula.namespace)),
            "ids": table_state(pd.DataFrame(index=held.ids)),
            "fleet": _plain(held.fleet),
        }
    return {
        "class": kind.__name__ if kind.__module__ == classes.__name__ else kind,
        "baseline": baselines._to_stored(model.baseline),
        "facts": _plain(model._facts),
        "records": records,
    }


def _restore_model(state: State) -> NHPPModel:
    kind = getattr(classes, state["class"]) if isinstance(state["class"], str) else state["class"]
    baseline, stored, held = baselines._from_stored(state["baseline"]), state["records"], None
    if stored is not None:
        formula = stored["formula"]
        parts = {
            "frame": restore_table(stored["frame"]),
            "windows": restore_table(stored["windows"]),
            "roles": Roles(**stored["roles"]),
            "formula": formula and Formula(formula[0], formula[1], _Namespace(formula[2])),
            "ids": restore_table(stored["ids"]).index,
            "fleet": Fleet(**stored["fleet"]),
        }
        held = Records(**{**stored, **parts}), Workspace(parts["fleet"], baseline)
    model = kind.__new__(kind)
    model._set_up(Facts(**state["facts"]), baseline, held)
    return model


def _namespace_state(namespace: Mapping[str, Any]) -> State:
    """Each object is stored apart, so one that is absent at loading stops only prediction."""
    if isinstance(namespace, _Namespace):
        return namespace.stored
    state: State = {}
    for name, value in namespace.items():
        if isinstance(value, ModuleType):
            state[name] = value.__name__
        else:
            try:
                state[name] = pickle.dumps(value)
            except (TypeError, AttributeError, pickle.PicklingError):
                state[name] = None
    return state


class _Namespace(dict[str, Any]):
    """The objects of a saved formula, fetched when it is first used."""

    def __init__(self, stored: State) -> None:
        super().__init__()
        self.stored = stored

    def __missing__(self, name: str) -> Any:
        stored = self.stored[name]
        try:
            if stored is None:
                return getattr(sys.modules["__main__"], name)
            return importlib.import_module(stored) if isinstance(stored, str) else pickle.loads(stored)
        except (ImportError, AttributeError) as error:
            raise KeyError(name) from error
