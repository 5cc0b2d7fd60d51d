"""The terms of a replacement plan, read and checked: its budget, its prices and the new systems."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._forecast.planning import Request, read_request
from .._forecast.planning.tables import doubt_of_order, no_effect, plannable, positions
from .._input.model_records import Records
from .._util.columns import column, per_label
from .._util.common import Array, DataError, listing, nonnegative, number
from .._util.currency import as_money
from .._util.findings import Finding, reported

_INSTEAD = {
    "replace": "The plan makes its own. To keep a system out of it, give that one a price of inf.",
    "until_age": "Give each system its own horizon instead.",
}


def check_options(records: Records, options: Mapping[str, Any]) -> None:
    if unknown := [name for name in options if name not in inspect.signature(read_request).parameters]:
        raise TypeError(f"replacement_plan has no option {listing(unknown)}.")
    for name, advice in _INSTEAD.items():
        if options.get(name) is not None:
            cause = f"replacement_plan takes no {name}=."
            raise reported(ValueError, Finding("conflicting_options", cause, advice))
    if "starts" in plannable(records):
        cause = "A plan gives its times in a column 'starts', and the model has a column of that name."
        raise reported(DataError, Finding("conflicting_options", cause, "Rename the model's column."))


def read_budget(budget: Any, periods: int) -> Array:
    budgets = nonnegative("budget", budget, finite=True)
    if budgets.shape not in ((), (periods,)):
        cause = f"budget must be one number for every period, or a list of {periods:,}: one for each."
        raise reported(ValueError, Finding("bad_budget", cause))
    return np.broadcast_to(budgets, periods)


def read_prices(records: Records, request: Request, price: Any, fixed_price: Any) -> Array:
    """Of replacing each system of the fit. Inf for one that is not in service."""
    ids = records.ids
    size = records.fleet.size
    in_service = request.in_service[:size]
    if price is None:
        prices = request.exposure[:size] if records.roles.has("exposure") else np.ones(size)
    elif isinstance(price, str):
        amounts = as_money(column(records.frame, price, "price="), f"column {price!r}")
        # A blank on any row also shows up a column that describes failures.
        blank = np.bincount(records.row_system, np.isnan(amounts)) > 0
        last_rows = np.lexsort((records.frame[records.roles.age], records.row_system))
        prices = np.where(blank, np.nan, amounts[last_rows[np.bincount(records.row_system).cumsum() - 1]])
    else:
        if doubt := doubt_of_order(records, price, "price"):
            raise reported(DataError, doubt)
        if isinstance(price, Mapping | pd.Series):
            price = {**dict.fromkeys(ids[~in_service], np.inf), **price}
        prices = per_label(price, ids, "price", finite=False)
    if (bad := in_service & ~(prices >= 0)).any():
        cause = f"price is blank or negative for systems {listing(ids[bad])}."
        advice = "Give each system the price of replacing it, on all its rows. inf keeps one out of the plan."
        raise reported(DataError, Finding("bad_price", cause, advice, {"ids": ids[bad].tolist()}))
    return np.where(in_service, prices + number("fixed_price", fixed_price, least=0), np.inf)


def read_new_covariates(records: Records, replace_with: Any, by: Any) -> pd.DataFrame:
    """By id, for every system of the fit: what its replacement has otherwise. A blank is no change."""
    if replace_with is None:
        return pd.DataFrame(index=records.ids)
    if isinstance(replace_with, pd.DataFrame):
        if records.ids.name in replace_with:
            replace_with = replace_with.set_index(records.ids.name)
        elif len(replace_with) == 1 and replace_with.index.name is None:
            replace_with = replace_with.to_dict("records")[0]
    if not isinstance(replace_with, Mapping | pd.Series | pd.DataFrame) or any(
        np.ndim(values) and not isinstance(values, pd.Series) for _, values in replace_with.items()
    ):
        cause = "replace_with must give the new systems' covariates: a dict of values, or a table by id."
        raise reported(ValueError, Finding("bad_replacement", cause, 'An example is {"material": "PVC"}.'))
    columns = dict(replace_with.items())
    usable = [*plannable(records), records.roles.columns.get("clusters"), by]
    if unused := [name for name in columns if name not in usable]:
        advice = f"It can change {listing(plannable(records), 12) or 'nothing in this model'}."
        raise reported(DataError, no_effect("replace_with", unused, advice))
    for values in columns.values():
        if isinstance(values, pd.Series):
            positions(records.ids, values.index, "replace_with")
    return pd.DataFrame(columns, records.ids)
