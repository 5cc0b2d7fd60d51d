"""From the user's table to its mean cumulative function."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._input.costs import read_costs
from .._input.formula import caller_environment
from .._input.grouped import group_labels, read
from .._input.model_records import Records
from .._input.usable_rows import rows_of
from .._util.common import Array, DataError, one_of, warn
from .._util.currency import as_money
from .._util.display import rounded
from .._util.findings import Finding, reported
from .._util.table_memory import recall
from .mcf import MCF
from .mcf_estimate import Steps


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
        The whole cost of the failures on each row. A blank is taken as the mean of all the others, with a
        warning.
    variance : {"robust", "poisson"}
        Lawless and Nadeau's, which holds however the systems differ but needs several of them; or the one
        for a Poisson process that all systems share.
    eval_env : int or dict
        Where the formula finds its functions, as in the models.
    **records
        `groups`, `status`, `counts`, `entry`, `end`, `truncation`, `missing`, `subset` and `terminal`, as in
        the models. A table that remembers its columns needs none. With `terminal`, the curve is Ghosh and
        Lin's mean over all systems, of which those that died or were scrapped fail no more. Without it, the
        curve adds up the rate among survivors. If all entered late, survival counts from the first entry.

    Returns
    -------
    MCF

    References
    ----------
    Lawless and Nadeau (1995), Technometrics 37. Ghosh and Lin (2000), Biometrics 56.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> curve = nm.mcf("days ~ 1", nm.datasets.load("valve_seats"), groups="engine", status="event")
    >>> curve.at([300])[["mcf", "se"]].round(4).to_numpy()
    array([[0.4634, 0.1096]])

    Of these two pumps one is scrapped, so the other's two later failures come to one a pump.

    >>> rows = dict(pump=[1, 2, 2, 2], age=[1, 2, 3, 4], failed=[0, 1, 1, 0], scrapped=[1, 0, 0, 0])
    >>> nm.mcf("age ~ 1", rows, groups="pump", status="failed", terminal="scrapped").at(4)["mcf"].tolist()
    [1.0]
    """
    one_of("variance", variance, ["robust", "poisson"])
    if records.get("exposure") is not None:
        raise DataError(
            "The MCF counts failures per system, so it takes no exposure=. Leave it out, or fit a model."
        )
    if variance == "poisson" and records.get("terminal") is not None:
        cause = 'variance="poisson" ignores that survival is estimated too, so it does not go with terminal=.'
        raise reported(ValueError, Finding("terminal_refused", cause, "Leave variance= out."))
    read_in = read(formula, data, caller_environment(eval_env), records, cost)
    fleet = read_in.fleet
    fleet.require_ages("The MCF")
    memory = recall(data)
    kept = isinstance(cost, str) and memory is not None and cost in memory.kept
    costs = None if cost is None else _costs(read_in, kept)
    group, labels = group_labels(read_in)
    curves = {}
    for i, label in enumerate(labels):
        windows = group[fleet.system] == i
        curves[label] = Steps.of(
            fleet if len(labels) == 1 else fleet.select(windows),
            None if costs is None else costs[windows[fleet.event_window]],
            None if read_in.terminal is None else read_in.terminal[group == i],
        )
        _check_survivors(curves[label], label)
    what = "failures" if cost is None else str(read_in.roles.columns["cost"])
    ids = {label: read_in.ids[group == i].tolist() for i, label in enumerate(labels)}
    by = ", ".join(read_in.variables)
    return MCF(curves, ids, read_in.roles.age, by, what, variance, read_in.unit)


def _costs(records: Records, kept: bool) -> Array:
    """In the order of the fleet's failures. A column `kept` from a log also has those of other modes."""
    name = records.roles.columns["cost"]
    costs = read_costs(records, name)
    if not kept:
        rows = rows_of(records.frame, records.roles, records.row_systems)
        label = records.roles.label("cost")
        amounts = np.nan_to_num(as_money(records.frame[name], label, rows.systems))
        mend = "Put each cost on its failure's row, and 0 or nothing on the others."
        fault = f"{label} has a cost on a row with no failure"
        rows.systems.check((rows.count == 0) & (amounts != 0), fault, mend)
    if blanks := costs.blanks():
        warn(blanks)
    return costs.filled


def _check_survivors(steps: Steps, label: Any) -> None:
    """With late entry, the few systems that were watched young may all have died."""
    if (none_left := steps.survival == 0).any():
        age = float(steps.ages[none_left.argmax() - 1])
        whose = "" if label is None else f" of {label!r}"
        cause = (
            f"Every system{whose} that was watched at age {rounded(age, 4)} had its terminal event there, so "
            "survival is put at 0, and the curve ignores the failures of those that entered later."
        )
        advice = "Start the records at a later age, where more systems were watched."
        warn(Finding("no_survivors", cause, advice, {"age": age}))
