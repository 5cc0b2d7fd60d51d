"""Read format 1, which held numpy's own arrays, as the state that today's classes take."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

State = dict[str, Any]
Build = Callable[[Any, State], Any]


def restore(state: State, build: Build) -> Any:
    if "curve" in state:
        steps, *labels = state["curve"]
        steps = {group: build("Steps", state) for group, state in steps.items()}
        return build("MCF", dict(zip(("steps", "ids", "age", "by", "what", "variance"), (steps, *labels))))
    if "output" in state:
        name, values, tables = state["output"]
        return build(name, {**values, **{key: _table(table) for key, table in tables.items()}})
    model = _model(state["model"], build)
    return _results(model, state["results"], build) if "results" in state else model


def _model(state: State, build: Build) -> Any:
    records = state["records"]
    if records is not None:
        formula = records["formula"]
        parts = {
            "frame": _table(records["frame"]),
            "windows": _table(records["windows"]),
            "roles": build("Roles", records["roles"]),
            "formula": formula and build("Formula", dict(zip(("text", "variables", "namespace"), formula))),
            "ids": _table(records["ids"]).index,
            "fleet": build("Fleet", records["fleet"]),
        }
        records = build("Records", {**records, **parts})
    facts = build("Facts", state["facts"])
    return build(state["class"], {"baseline": state["baseline"], "facts": facts, "records": records})


def _results(model: Any, state: State, build: Build) -> Any:
    """The working point is left empty, to be found from `params` when the fit meets its records."""
    old = dict(state["outcome"])
    test = state["frailty_test"]
    options = dict(old.pop("estimator"))
    name = options.pop("name")
    if name != "moment":
        options = {"maxiter": options["maxiter"]}
    if name == "gamma":
        options["frailty"] = build("gamma frailty", {})
    variance = old.pop("raw_variance")
    solution = {
        "theta": np.empty((1, 0)),
        "raw_variances": np.full((1, 0 if name == "classical" else 1), variance, dtype=float),
        "converged": np.array([old.pop("converged")]),
        "iterations": np.array([old.pop("iterations")]),
    }
    estimator = build({"moment": "Moment", "efficient": "Efficient"}.get(name, "Likelihood"), options)
    fit = {**old, "estimator": estimator, "solution": build("Solution", solution), "working_cov": old["cov"]}
    return build(
        "Results",
        {
            "model": model,
            "fit": build("Fit", fit),
            "variance_tests": {0: test and build("HypothesisTest", test)},
            "variance_bounds": {alpha: pair[None] for alpha, pair in state["variance_bounds"].items()},
        },
    )


def _table(state: State) -> Any:
    index = pd.Index(_column(state["index"]), name=state["index_name"], tupleize_cols=False)
    if "column" in state:
        return _column(state["column"]).set_axis(index).rename(state["name"])
    columns = dict(enumerate(map(_column, state["columns"])))
    return pd.DataFrame(columns, index=range(len(index))).set_axis(state["names"], axis=1).set_axis(index)


def _column(state: State) -> pd.Series:
    if "values" in state:
        values = pd.Series(state["values"])
        return values.dt.tz_localize("UTC").dt.tz_convert(state["zone"]) if "zone" in state else values
    if "ordered" in state:
        return pd.Series(pd.Categorical.from_codes(state["codes"], state["levels"], state["ordered"]))
    cells = pd.Series([*state["levels"], None], dtype=object).take(state["codes"])
    return cells.reset_index(drop=True).infer_objects()
