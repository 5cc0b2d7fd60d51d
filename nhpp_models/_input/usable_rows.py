"""The rows that can be used, as arrays, and an account of the systems that are left out."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._util.columns import Systems, as_numbers, as_status
from .._util.common import Array, DataError, listing
from .._util.findings import Finding, reported
from .data_checks.unnamed_columns import quoted
from .layouts import Rows
from .roles import Roles

# What each flag says, and how a label that means it may begin.
_FLAGS = {
    "maintenance": ("was maintained", "maintenance", "y|t|p|serv|maint|sched"),
    "terminal": ("died or was scrapped", "that end", "y|t|de|di|scrap|retir"),
}


def complete_systems(
    frame: pd.DataFrame, roles: Roles, variables: tuple[str, ...], missing: str
) -> tuple[pd.DataFrame, Rows, list[Finding]]:
    """The table without the systems that have a missing value, its rows, and a note of those."""
    systems = _systems_of(frame, roles)
    notes = []
    blank = _incomplete_rows(frame, roles, variables, systems)
    padding = _padding(roles) if roles.age in blank else ""
    if blank and missing == "raise":
        name, mask = next(iter(blank.items()))
        mend = 'Fill it in, or pass missing="drop" to leave those systems out whole.'
        systems.refuse(mask, f"column {name!r} has a missing value", padding or mend, "missing_value")
    if blank:
        gone = systems.code[np.logical_or.reduce(list(blank.values()))]
        cause = f"Left out for missing values in {listing(blank)}: {systems.named(gone)}."
        subjects = {"systems": systems.ids[np.unique(gone)].tolist(), "columns": list(blank)}
        notes.append(Finding("left_out", cause, padding, subjects))
        frame = frame.loc[~np.isin(systems.code, gone)]
        systems = _systems_of(frame, roles)
    return frame, rows_of(frame, roles, systems), notes


def active_systems(frame: pd.DataFrame, rows: Rows) -> tuple[pd.DataFrame, Rows, list[Finding]]:
    """The same without the systems that have no time at risk and no failure."""
    if not (idle := rows.idle()).size:
        return frame, rows, []
    frame = frame.loc[~np.isin(rows.systems.code, idle)]
    cause = f"Left out for having no time at risk and no failure: {rows.systems.named(idle)}."
    note = Finding("left_out", cause, subjects={"systems": rows.systems.ids[idle].tolist()})
    return frame, rows_of(frame, rows.roles, _systems_of(frame, rows.roles)), [note]


def _padding(roles: Roles) -> str:
    """A wide table that was melted has blank ages beside its failures."""
    if roles.has("status") or roles.has("counts") or not roles.has("groups"):
        return ""
    age = quoted(roles.age)
    groups = quoted(roles.columns["groups"])
    ends = (
        ""
        if roles.has("end")
        else " A row with no age stands for a system that never failed only beside end=."
    )
    return (
        "If a blank age beside a system's failures is only padding, drop that row and keep the system: "
        f'data = data[data[{age}].notna() | (data.groupby({groups})[{age}].transform("count") == 0)].{ends} '
        'If it is a failure of unknown age, fill it in, or pass missing="drop" to leave the system out whole.'
    )


def _systems_of(frame: pd.DataFrame, roles: Roles) -> Systems:
    if not len(frame):
        raise DataError(
            "No rows are left to analyse. Check the table, subset=, and that some system has complete "
            "values and time at risk."
        )
    return Systems.of(frame, roles.columns.get("groups"))


def _incomplete_rows(
    frame: pd.DataFrame, roles: Roles, variables: tuple[str, ...], systems: Systems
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
        ageless = blank[roles.age]
        marker = roles.columns.get("status", roles.columns.get("counts"))
        quiet = ageless & ~np.isin(systems.code, systems.code[~ageless])
        if marker is not None:
            quiet[quiet] = [pd.isna(value) or value == 0 for value in frame[marker].to_numpy()[quiet]]
        event_columns = (roles.age, marker, roles.columns.get("maintenance"))
        blank = {name: mask & ~quiet if name in event_columns else mask for name, mask in blank.items()}
        blank = {name: mask for name, mask in blank.items() if mask.any()}
    return blank


def rows_of(frame: pd.DataFrame, roles: Roles, systems: Systems) -> Rows:
    def numbers(role: str) -> Array | None:
        if role in roles.constants:
            return np.broadcast_to(roles.constants[role], len(frame))
        return as_numbers(frame[roles.columns[role]], roles.label(role), systems) if roles.has(role) else None

    age = as_numbers(frame[roles.age], roles.label("age"), systems)
    count = numbers("counts")
    dated = ~np.isnan(age)
    if count is not None:
        count = np.where(dated, count, 0.0)
    elif roles.has("status"):
        status = frame[roles.columns["status"]]
        count = as_status(
            status if dated.all() else status.astype(object).where(dated, 0), roles.label("status"), systems
        )
    else:
        count = dated
    maintained = None
    if roles.has("maintenance"):
        maintained = np.zeros(len(frame), dtype=bool)
        marks = frame[roles.columns["maintenance"]][dated]
        maintained[dated] = as_flags(marks, roles.label("maintenance"), "maintenance")
    return Rows(systems, roles, age, count, numbers("entry"), numbers("end"), numbers("exposure"), maintained)


def as_flags(values: pd.Series, label: str, role: str) -> Array:
    """The column of `maintenance` or `terminal`, as booleans."""
    happened, event, words = _FLAGS[role]
    plain = values if values.dtype.kind in "biuf" else values.astype(object)
    if len(odd := values[~plain.isin([0, 1]).to_numpy()].unique()):
        likely = [value for value in odd if re.match(words, str(value).lower())]
        cause = (
            f"{label[0].upper()}{label[1:]} must be true or 1 where the system {happened}, and false "
            f"or 0 elsewhere, but it holds {listing(odd)}."
        )
        advice = (
            f"Compare it with the value that means {event}, as in "
            f"{role}=data[{quoted(values.name)}] == {quoted([*likely, *odd][0])}."
        )
        raise reported(DataError, Finding("not_flags", cause, advice, {"column": values.name}))
    return plain.isin([1]).to_numpy()
