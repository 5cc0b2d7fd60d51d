"""Read the user's table or arrays, once, into `Records`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._util.columns import Systems, aligned, as_table
from .._util.common import Array, DataError, listing, one_of, warn
from .._util.findings import of_kind
from .._util.frames import as_plain
from .._util.table_memory import Memory, recall
from .clusters import for_shared_frailty, labels_by_row
from .data_checks import common_mistakes, lost_attrs, stale_attrs
from .data_checks.review import Review
from .formula import Formula
from .layouts import Reading, Rows, to_fleet
from .model_records import Records, plain_design
from .roles import Roles, attach, take_subset
from .terminal import ended_systems, with_terminal
from .usable_rows import active_systems, complete_systems


def from_formula(
    text: str,
    data: Any,
    environment: Mapping[str, Any],
    extra: Mapping[str, Any] | None = None,
    **options: Any,
) -> Records:
    """`extra` holds further columns, by keyword."""
    frame = as_table(data)
    memory = recall(frame)
    frame.attrs = {}
    formula, age = Formula.bind(text, frame, environment)
    read = partial(_read, frame, age, formula, formula.variables, memory)
    options = {**options, **(extra or {})}
    if memory is None:
        return read(**options)
    supplied = stale_attrs.ids_and_status(memory, frame, age, options)
    options.update(supplied)
    if options.get("entry") is not None or options.get("end") is not None:
        return read(**options)
    starts = cache(partial(stale_attrs.starts, memory, frame, age, options))
    # Where the rows are right as an event log, the starts could only spoil them: a filter on the kind
    # of failure, for one, leaves gaps between starts and stops that were never gaps in observation.
    signs = [memory.from_new, not supplied]
    if all(signs) or (any(signs) and starts().lost_failures):
        try:
            return read(**options)
        except DataError:
            if starts().entry is None:
                raise
    return read(**{**options, "entry": starts().entry})


def from_arrays(endog: Any, exog: Any, **options: Any) -> Records:
    labelled = [given for given in (exog, endog) if isinstance(given, pd.Series | pd.DataFrame)]
    by_label = isinstance(endog, pd.Series | pd.DataFrame)
    endog = as_plain(endog)
    exog = as_plain(exog)
    if np.ndim(endog) == 2 and np.shape(endog)[1] == 1:
        endog = endog.iloc[:, 0] if isinstance(endog, pd.DataFrame) else np.asarray(endog)[:, 0]
    if np.ndim(endog) != 1:
        raise DataError(f"endog must hold one age a row; its shape is {np.shape(endog)}.")
    index = as_plain(labelled[0].index) if labelled else pd.RangeIndex(len(endog))
    frame = pd.DataFrame(index=index) if exog is None else _exog_frame(exog).copy()
    if len(frame) != len(endog):
        raise DataError(f"endog has {len(endog):,} rows and exog has {len(frame):,}. They must match.")
    frame.index = index
    variables = tuple(frame.columns)
    if frame.columns.has_duplicates:
        raise DataError(
            f"exog repeats the names {listing(frame.columns[frame.columns.duplicated()])}. Rename them."
        )
    age = str(getattr(endog, "name", None) or "age")
    while age in frame.columns:
        age += "_"
    frame[age] = aligned(endog if by_label else getattr(endog, "array", endog), index, "endog")
    # A column of a table remembers that its systems entered late, but has nothing to supply.
    memory = recall(endog)
    frame.attrs = {}
    memory = None if memory is None else Memory(None, from_new=memory.from_new)
    return _read(frame, age, None, variables, memory, **options)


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
    memory: Memory | None,
    *,
    subset: Any,
    missing: str,
    interval: bool,
    truncation: str,
    clusters: Any = None,
    strata: Any = None,
    **keywords: Any,
) -> Records:
    one_of("missing", missing, ["raise", "drop"])
    frame = frame.copy(deep=False)
    columns, constants = attach(frame, keywords)
    for role, labels in (("clusters", clusters), ("strata", strata)):
        if not (labels is None or isinstance(labels, str)):
            labels = labels_by_row(labels, frame, Systems.of(frame, columns.get("groups")), f"{role}=")
        columns.update(attach(frame, {role: labels})[0])
    roles = Roles(age, columns, constants, interval, truncation)
    if memory is not None:
        stale_attrs.check_kept(memory, frame, variables, columns.get("status"))
    whole = frame
    frame = frame if subset is None else take_subset(frame, subset)
    frame, rows, notes = complete_systems(frame, roles, variables, missing)
    review = Review(frame, rows, variables, () if formula is None else formula.sources(frame), memory)
    try:
        records, rows, reading = _assemble(frame, rows, formula, variables)
    except DataError as error:
        raise review.explain(
            error, partial(_assemble, formula=formula, variables=variables)
        ) from error.__cause__
    if (ended := ended_systems(records, rows)) is not None:
        reading = replace(reading, open_ended=reading.open_ended & ~ended)
    doubts, asides = replace(review, frame=records.frame, rows=rows).notes(records.fleet, reading)
    notes += [*records.notes, *doubts]
    if (
        subset is not None
        and not of_kind(notes, "lost_failures")
        and common_mistakes.cut_by_subset(whole, subset, records)
    ):
        notes.append(common_mistakes.LOST_FAILURES)
    for note in notes:
        warn(note)
    history = {}
    if memory is not None and roles.has("groups"):
        history = stale_attrs.history(memory, rows.systems, rows.age, records.fleet)
        history.update(memory.log)
    if (memory is None or memory.packed is None) and roles.has("groups"):
        forgotten, history = lost_attrs.forgotten(
            records.frame, roles, rows.systems, rows.age, records.fleet.end
        )
        asides = [*asides, *forgotten]
    return with_terminal(records.amended(notes=(*notes, *asides), **history), ended)


def _assemble(
    frame: pd.DataFrame, rows: Rows, formula: Formula | None, variables: tuple[str, ...]
) -> tuple[Records, Rows, Reading]:
    rows.check()
    frame, rows, notes = active_systems(frame, rows)
    systems = rows.systems
    roles = rows.roles
    by_window = formula is None or formula.acts_row_by_row
    # A change of stratum opens a new window, as that of a covariate does.
    strata = {name: _comparable(frame[name]) for role, name in roles.columns.items() if role == "strata"}
    if by_window:
        reading = to_fleet(rows, {name: _comparable(frame[name]) for name in variables} | strata, frame)
    else:
        frame = frame.copy(deep=False)
        for name in variables:
            frame[name] = frame[name].copy()
        x, info, names = _design(frame, formula, variables, systems)
        x = _without_rounding(x, frame, variables)
        reading = to_fleet(rows, dict(zip(names, x.T)) | strata, frame)
    used = {roles.age, *variables, *roles.columns.values()}
    windows = pd.DataFrame(
        {name: frame[name].take(reading.window_row).reset_index(drop=True) for name in frame if name in used},
        copy=False,
    )
    if by_window:
        x, info, names = _design(windows, formula, variables, Systems(reading.fleet.system, systems.ids))
    cluster = None
    cluster_ids = None
    if roles.has("clusters"):
        labels = frame[roles.columns["clusters"]]
        cluster, cluster_ids = for_shared_frailty(labels, systems, roles.label("clusters"))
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
        fleet=replace(reading.fleet, x=x if by_window else x[reading.window_row], cluster=cluster),
        window_row=reading.window_row,
        by_window=by_window,
        start_stop=reading.start_stop,
        notes=tuple(notes),
        cluster_ids=cluster_ids,
    )
    if info is not None:
        vars(records)["design_info"] = info
    return records, rows, reading


def _without_rounding(x: Array, frame: pd.DataFrame, variables: tuple[str, ...]) -> Array:
    """Matrix products, as in splines, round equal rows differently, which would pass for a change."""
    key = np.zeros(len(frame), dtype=np.intp)
    for name in variables:
        try:
            code, levels = pd.factorize(frame[name])
        except TypeError:
            return x
        key = pd.factorize(key * len(levels) + code)[0] if key.any() else code
    example = np.empty(key.max() + 1, dtype=np.intp)
    example[key] = np.arange(len(key))
    twin = x[example[key]]
    return np.where(np.abs(x - twin) <= 1e-11 * np.ptp(x, axis=0), twin, x)


def _comparable(values: pd.Series) -> Array:
    """An array that is equal where the column is."""
    plain = isinstance(values.dtype, np.dtype) and values.dtype != object
    return values.to_numpy() if plain else pd.factorize(values)[0]


def _design(
    frame: pd.DataFrame, formula: Formula | None, variables: tuple[str, ...], systems: Systems
) -> tuple[Array, patsy.DesignInfo | None, tuple[str, ...]]:
    if formula is None:
        info = None
        names = variables or ("Intercept",)
        x = plain_design(frame, names)
    else:
        x, info = formula.build(frame)
        names = tuple(info.column_names)
    if not np.isfinite(x).all():
        for name, values in zip(names, x.T):
            mend = "Check its values and any logarithm or division in the formula."
            systems.check(
                ~np.isfinite(values),
                f"covariate {name!r} is infinite or undefined",
                mend,
                "undefined_covariate",
            )
    return x, info, names
