"""Looking at the records before fitting: the mean cumulative function and trend tests."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._common import Array, DataError, listing, one_of
from .._inference.mcf import Steps
from .._inference.trend import trend_rows
from ..records._table import Systems, as_numbers
from . import reading
from .curve import MCF
from .formula import caller_environment
from .model import NHPPModel
from .records import Records

_KEYWORDS = {
    name: parameter.default
    for name, parameter in inspect.signature(NHPPModel.from_formula).parameters.items()
    if name not in ("formula", "data", "eval_env", "baseline")
}


def read(
    formula: str, data: Any, environment: Mapping[str, Any], keywords: Mapping[str, Any], cost: Any = None
) -> Records:
    """Records from the keywords that the models take."""
    if unknown := [name for name in keywords if name not in _KEYWORDS]:
        raise TypeError(f"Unknown keyword {listing(unknown)}. The records take {listing(_KEYWORDS, 20)}.")
    return reading.from_formula(formula, data, environment, {"cost": cost}, **{**_KEYWORDS, **keywords})


def group_labels(records: Records) -> tuple[Array, list[Any]]:
    """Each system's group, as a position in the groups' labels. The right side of the formula sets them."""
    fleet = records.fleet
    if not records.variables:
        return np.zeros(fleet.size, dtype=int), [None]
    if fleet.varies:
        raise DataError(
            f"A system must stay in one group, but {listing(records.variables)} changes within some."
        )
    first, group = np.unique(fleet.x[fleet.first], axis=0, return_index=True, return_inverse=True)[1:]
    if len(first) > 50:
        raise DataError(
            f"{listing(records.variables)} gives {len(first):,} groups. Bin it first, as with pd.cut."
        )
    assert records.formula is not None
    values = records.formula.factor_values(records.design_info, records.frame).iloc[
        records.window_row[fleet.first[first]]
    ]
    values = values.reset_index(drop=True).sort_values(list(values.columns))
    labels = [row[0] if len(row) == 1 else ", ".join(map(str, row)) for row in values.itertuples(index=False)]
    return np.argsort(values.index.to_numpy())[group.ravel()], labels


def mcf(
    formula: str,
    data: pd.DataFrame,
    *,
    cost: Any = None,
    variance: Literal["robust", "poisson"] = "robust",
    eval_env: Any = 0,
    **records: Any,
) -> MCF:
    """The mean cumulative function: failures, or their cost, per system by each age. It assumes no model.

    Parameters
    ----------
    formula : str
        ``"age ~ 1"``, or ``"age ~ site"`` for a curve a group.
    data : DataFrame
    cost : str or array_like, optional
        The whole cost of the failures on each row.
    variance : {"robust", "poisson"}
        Lawless and Nadeau's (1995), which holds however the systems differ but needs several of them;
        or the one for a Poisson process that all systems share.
    **records
        `groups`, `status`, `counts`, `entry`, `end`, `truncation`, `missing` and `subset`, as in the models.

    Examples
    --------
    >>> from nhpp_models import datasets
    >>> curve = mcf("days ~ 1", datasets.load("valve_seats"), groups="engine", status="event")
    >>> curve.at([300])[["mcf", "se"]].round(4).to_numpy()
    array([[0.4634, 0.1096]])
    """
    one_of("variance", variance, ["robust", "poisson"])
    if records.get("exposure") is not None:
        raise DataError(
            "The MCF counts failures per system, so it takes no exposure=. Leave it out, or fit a model."
        )
    read_in = read(formula, data, caller_environment(eval_env), records, cost)
    fleet = read_in.fleet
    fleet.require_ages("The MCF")
    costs = None if cost is None else _costs(read_in)
    group, labels = group_labels(read_in)
    curves = []
    for i in range(len(labels)):
        own = group[fleet.system] == i
        part = fleet if len(labels) == 1 else fleet.select(own)
        curves.append(Steps.of(part, None if costs is None else costs[own[fleet.event_window]]))
    what = "failures" if cost is None else str(read_in.roles.columns["cost"])
    ids = {label: read_in.ids[group == i].tolist() for i, label in enumerate(labels)}
    return MCF(
        dict(zip(labels, curves)), ids, read_in.roles.age, ", ".join(read_in.variables), what, variance
    )


def _costs(records: Records) -> Array:
    """In the order of the fleet's failures."""
    rows, label = (
        reading.rows_of(records.frame, records.roles, records.row_systems),
        records.roles.label("cost"),
    )
    systems: Systems = rows.systems
    cost, failed = as_numbers(records.frame[records.roles.columns["cost"]], label, systems), rows.count > 0
    systems.check(failed & ~np.isfinite(cost), f"{label} has a failure with no finite cost", "Fill it in.")
    mend = "Put each cost on its failure's row, and 0 or nothing on the others."
    systems.check(~failed & (np.nan_to_num(cost) != 0), f"{label} has a cost on a row with no failure", mend)
    fleet, ordered = records.fleet, np.empty(int(failed.sum()))
    # Failures of one system at one age are interchangeable, so sorting both sides pairs them up.
    ordered[np.lexsort((fleet.event_age, fleet.event_system))] = cost[failed][
        np.lexsort((rows.age[failed], systems.code[failed]))
    ]
    return ordered


def trend_tests(formula: str, data: pd.DataFrame, *, eval_env: Any = 0, **records: Any) -> pd.DataFrame:
    """Test a constant intensity against a trend with age, for one system or many.

    Parameters
    ----------
    formula : str
        ``"age ~ 1"``.
    data : DataFrame
    **records
        The keywords of the models.

    Returns
    -------
    DataFrame
        One row a test: `laplace`, `mil_hdbk_189`, `lewis_robinson` and `anderson_darling`, which compare
        each system with itself, and three ``_ttt`` forms on the fleet's total time on test. The columns
        are `statistic`, `pvalue` (two-sided), `df`, `valid_under_frailty` and a `note`. A test that the
        data cannot support has NaN, and the note says why.

    Examples
    --------
    >>> from nhpp_models import datasets
    >>> tests = trend_tests("hours ~ 1", datasets.load("growth_test"), truncation="failure")
    >>> tests.loc["laplace", "note"]
    'failures come slower with age'
    """
    read_in = read(formula, data, caller_environment(eval_env), records)
    if read_in.variables:
        raise DataError(
            f"Trend tests take no covariates: write '{read_in.roles.age} ~ 1'. Those marked "
            "valid_under_frailty allow every system its own rate; for one group, use subset=."
        )
    rows = {name: (*row[:3], valid, row.note) for name, (row, valid) in trend_rows(read_in.fleet).items()}
    columns = ["statistic", "pvalue", "df", "valid_under_frailty", "note"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
