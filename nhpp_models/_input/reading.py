"""Read the user's table or arrays, once, into `Records`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import _columns
from .._columns import Systems, as_numbers, as_status
from .._common import Array, DataError, listing, one_of, warn
from .._memory import Memory, recall
from .clusters import for_shared_frailty, labels_by_row
from .formula import Formula
from .history import history
from .layouts import Rows, to_fleet
from .model_records import Records, plain_design
from .roles import Roles, attach, take_subset


def from_formula(
    text: str,
    data: Any,
    environment: Mapping[str, Any],
    extra: Mapping[str, Any] | None = None,
    **options: Any,
) -> Records:
    """`extra` holds further columns, by keyword."""
    frame = _columns.as_table(data)
    memory, frame.attrs = recall(frame), {}
    formula, age = Formula.bind(text, frame, environment)
    return _read(frame, age, formula, formula.variables, extra or {}, memory, **options)


def from_arrays(endog: Any, exog: Any, **options: Any) -> Records:
    labelled = [given for given in (exog, endog) if isinstance(given, pd.Series | pd.DataFrame)]
    by_label = isinstance(endog, pd.Series | pd.DataFrame)
    endog, exog = _columns.from_polars(endog), _columns.from_polars(exog)
    if np.ndim(endog) == 2 and np.shape(endog)[1] == 1:
        endog = endog.iloc[:, 0] if isinstance(endog, pd.DataFrame) else np.asarray(endog)[:, 0]
    if np.ndim(endog) != 1:
        raise DataError(f"endog must hold one age a row; its shape is {np.shape(endog)}.")
    index = labelled[0].index if labelled else pd.RangeIndex(len(endog))
    frame = pd.DataFrame(index=index) if exog is None else _exog_frame(exog).copy()
    if len(frame) != len(endog):
        raise DataError(f"endog has {len(endog):,} rows and exog has {len(frame):,}. They must match.")
    frame.index, variables = index, tuple(frame.columns)
    if frame.columns.has_duplicates:
        raise DataError(
            f"exog repeats the names {listing(frame.columns[frame.columns.duplicated()])}. Rename them."
        )
    age = str(getattr(endog, "name", None) or "age")
    while age in frame.columns:
        age += "_"
    frame[age] = _columns.aligned(endog if by_label else getattr(endog, "array", endog), index, "endog")
    return _read(frame, age, None, variables, {}, None, **options)


def _exog_frame(exog: Any) -> pd.DataFrame:
    """Covariates with names: their own, or const, x1, x2 and so on, as in statsmodels."""
    if isinstance(exog, pd.DataFrame) or (isinstance(exog, pd.Series) and exog.name is not None):
        return pd.DataFrame(exog).rename(columns=str)
    if hasattr(exog, "design_info"):
        return pd.DataFrame(np.asarray(exog), columns=exog.design_info.column_names)
    frame = pd.DataFrame(exog)
    ones = (frame == 1).all().to_numpy()
    ones = ones & (ones.cumsum() == 1)
    return frame.set_axis(["const" if one else f"x{i}" for one, i in zip(ones, (~ones).cumsum())], axis=1)


def _read(
    frame: pd.DataFrame,
    age: str,
    formula: Formula | None,
    variables: tuple[str, ...],
    extra: Mapping[str, Any],
    memory: Memory | None,
    *,
    subset: Any,
    missing: str,
    interval: bool,
    truncation: str,
    clusters: Any = None,
    **keywords: Any,
) -> Records:
    one_of("missing", missing, ["raise", "drop"])
    columns, constants = attach(frame, {**keywords, **extra})
    if clusters is not None:
        if not isinstance(clusters, str):
            clusters = labels_by_row(clusters, frame, Systems.of(frame, columns.get("groups")), "clusters=")
        columns.update(attach(frame, {"clusters": clusters})[0])
    roles = Roles(age, columns, constants, interval, truncation)
    if subset is not None:
        frame = take_subset(frame, subset)
    notes = []
    systems = _systems_of(frame, roles)
    incomplete = _incomplete_rows(frame, roles, variables, systems, missing)
    if incomplete:
        gone = systems.code[np.logical_or.reduce(list(incomplete.values()))]
        notes.append(f"Left out for missing values in {listing(incomplete)}: {systems.named(gone)}.")
        frame = frame.loc[~np.isin(systems.code, gone)]
        systems = _systems_of(frame, roles)
    rows = rows_of(frame, roles, systems)
    rows.check()
    if (idle := rows.idle()).size:
        notes.append(f"Left out for having no time at risk and no failure: {systems.named(idle)}.")
        frame = frame.loc[~np.isin(systems.code, idle)]
        systems = _systems_of(frame, roles)
        rows = rows_of(frame, roles, systems)

    by_window = formula is None or formula.acts_row_by_row
    if by_window:
        covariates = {name: _comparable(frame[name]) for name in variables}
    else:
        frame = frame.copy(deep=False)
        for name in variables:
            frame[name] = frame[name].copy()
        x, info, names = _design(frame, formula, variables, systems)
        covariates = dict(zip(names, x.T))
    reading = to_fleet(rows, covariates)
    used = {age, *variables, *roles.columns.values()}
    windows = pd.DataFrame(
        {name: frame[name].take(reading.window_row).reset_index(drop=True) for name in frame if name in used},
        copy=False,
    )
    if by_window:
        x, info, names = _design(windows, formula, variables, Systems(reading.fleet.system, systems.ids))
    fleet = replace(reading.fleet, x=x if by_window else x[reading.window_row])
    cluster_ids = None
    if roles.has("clusters"):
        labels = frame[roles.columns["clusters"]]
        cluster, cluster_ids = for_shared_frailty(labels, systems, roles.label("clusters"))
        fleet = replace(fleet, cluster=cluster)
    if reading.ends_seem_missing:
        treated = (
            "stopped by its last failure"
            if reading.fleet.stopped.all()
            else "watched only until its last row"
        )
        notes.append(
            "The ends of observation seem to be missing: every system that failed ends on a failure, and "
            f"each is taken as {treated}. If they ran on, the failure rate is overstated: add a row of "
            'status 0 at each end, or give end=. If observation did stop there, say truncation="failure".'
        )
    for note in notes:
        warn(note)
    spans = {n: slice(i, i + 1) for i, n in enumerate(names)} if info is None else info.term_name_slices
    records = Records(
        frame=frame,
        row_system=systems.code,
        windows=windows,
        roles=roles,
        formula=formula,
        names=names,
        terms={name: (span.start, span.stop) for name, span in spans.items()},
        ids=systems.ids,
        fleet=fleet,
        window_row=reading.window_row,
        by_window=by_window,
        start_stop=reading.start_stop,
        notes=tuple(notes),
        cluster_ids=cluster_ids,
        **history(memory, rows, fleet),
    )
    if info is not None:
        vars(records)["design_info"] = info
    return records


def _comparable(values: pd.Series) -> Array:
    """An array that is equal where the column is."""
    plain = isinstance(values.dtype, np.dtype) and values.dtype != object
    return values.to_numpy() if plain else pd.factorize(values)[0]


def _design(
    frame: pd.DataFrame, formula: Formula | None, variables: tuple[str, ...], systems: Systems
) -> tuple[Array, patsy.DesignInfo | None, tuple[str, ...]]:
    if formula is None:
        info, names = None, variables or ("Intercept",)
        x = plain_design(frame, names)
    else:
        x, info = formula.build(frame)
        names = tuple(info.column_names)
    if not np.isfinite(x).all():
        for name, values in zip(names, x.T):
            mend = "Check its values and any logarithm or division in the formula."
            systems.check(~np.isfinite(values), f"covariate {name!r} is infinite or undefined", mend)
    return x, info, names


def _systems_of(frame: pd.DataFrame, roles: Roles) -> Systems:
    if not len(frame):
        raise DataError(
            "No rows are left to analyse. Check the table, subset=, and that some system has complete "
            "values and time at risk."
        )
    return Systems.of(frame, roles.columns.get("groups"))


def _incomplete_rows(
    frame: pd.DataFrame, roles: Roles, variables: tuple[str, ...], systems: Systems, missing: str
) -> dict[str, Array]:
    """The rows with a missing value, by column."""
    used = [
        roles.age,
        *variables,
        *(name for role, name in roles.columns.items() if role not in ("groups", "cost")),
    ]
    blank = {name: mask for name in used if (mask := frame[name].isna().to_numpy()).any()}
    if roles.has("end") and roles.age in blank:
        # A row with no age stands for a system that never failed, unless it claims or sits beside a failure.
        ageless, marker = blank[roles.age], roles.columns.get("status", roles.columns.get("counts"))
        quiet = ageless & ~np.isin(systems.code, systems.code[~ageless])
        if marker is not None:
            quiet[quiet] = [pd.isna(value) or value == 0 for value in frame[marker].to_numpy()[quiet]]
        blank = {name: mask & ~quiet if name in (roles.age, marker) else mask for name, mask in blank.items()}
        blank = {name: mask for name, mask in blank.items() if mask.any()}
    if missing == "raise":
        for name, mask in blank.items():
            mend = 'Fill it in, or pass missing="drop" to leave those systems out whole.'
            systems.refuse(mask, f"column {name!r} has a missing value", mend)
    return blank


def rows_of(frame: pd.DataFrame, roles: Roles, systems: Systems) -> Rows:
    def numbers(role: str) -> Array | None:
        if role in roles.constants:
            return np.broadcast_to(roles.constants[role], len(frame))
        return as_numbers(frame[roles.columns[role]], roles.label(role), systems) if roles.has(role) else None

    age = as_numbers(frame[roles.age], roles.label("age"), systems)
    count, dated = numbers("counts"), ~np.isnan(age)
    if count is not None:
        count = np.where(dated, count, 0.0)
    elif roles.has("status"):
        status = frame[roles.columns["status"]]
        count = as_status(
            status if dated.all() else status.astype(object).where(dated, 0), roles.label("status"), systems
        )
    else:
        count = dated
    return Rows(systems, roles, age, count, numbers("entry"), numbers("end"), numbers("exposure"))
