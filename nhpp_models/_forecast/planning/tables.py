"""The tables of a plan, as users give them: planned covariates, new systems and replacements."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._input.data_checks.sample import numbers_in
from ..._input.data_checks.unnamed_columns import named_like
from ..._input.model_records import Records
from ..._input.new_rows import as_rows
from ..._util.arrays import rank_in_run
from ..._util.columns import as_numbers, per_label
from ..._util.common import Array, DataError, listing, warn, whole_number
from ..._util.display import count_text
from ..._util.findings import Finding, reported
from ..clock import Clock

_MOST_NEW = 10_000_000
_STARTS_LIKE_DATE = re.compile(r"\d{4}-\d\d(-\d\d|$)")


class Planned(NamedTuple):
    where: Array  # the positions of the systems that the rows are for
    rows: pd.DataFrame


class Joining(NamedTuple):
    rows: pd.DataFrame  # one a system, by id
    starts: Array
    ages: Array  # at those times


def plannable(records: Records) -> list[str]:
    """The columns that a plan can change: the covariates and the exposure."""
    exposure = [records.roles.columns["exposure"]] if "exposure" in records.roles.columns else []
    return list(dict.fromkeys([*records.variables, *exposure]))


def _structural(records: Records) -> list[str]:
    """The columns that the model reads for something else, such as the ages and the clusters."""
    sources = () if records.formula is None else records.formula.sources(records.frame)
    roles = [name for role, name in records.roles.columns.items() if role != "groups"]
    return [name for name in (records.roles.age, *sources, *roles) if name not in plannable(records)]


def read_exog(records: Records, exog: Any) -> Planned:
    rows = _by_id(records, as_rows(records, exog), "exog")
    if _unlabelled(rows) and len(rows) == 1 and rows.index[0] != 0 and rows.index[0] in records.ids:
        # One row that is picked from a register can keep a plain range as its index.
        warn(
            Finding(
                "plan_of_one_system",
                f"exog has one row, with the index {rows.index[0]}, so it is taken as the plan of that "
                "system alone.",
                f"Confirm with a column {records.ids.name!r} or, to plan for all systems, pass a dict.",
            )
        )
    elif _unlabelled(rows):
        if len(rows) != 1:
            raise _without_ids(records, "exog")
        rows = rows.iloc[np.zeros(len(records.ids), dtype=int)].set_axis(records.ids)
    where = positions(records.ids, rows.index, "exog", "Use new_systems=.")
    unknown = [name for name in rows.columns if name not in records.frame.columns]
    if unknown or not rows.columns.isin(plannable(records)).any():
        raise reported(DataError, no_effect("exog", unknown or list(rows.columns), _can_plan(records)))
    # Whole rows of the fitted table carry their ages and clusters along, and ask for no change of them.
    changed = [
        name
        for name in rows.columns.intersection(_structural(records))
        if not _same(rows[name], records.frame[name].iloc[last_rows(records)[where]])
    ]
    if changed:
        advice = f"{_can_plan(records)} To put a new system in the place of an old one, use replace=."
        warn(no_effect("exog", changed, advice))
    return Planned(where, rows)


def read_new_systems(records: Records, clock: Clock, new: Any) -> Joining:
    if isinstance(new, numbers.Real):
        new = pd.DataFrame(index=range(_checked_number(whole_number("new_systems", new))))
    rows = _by_id(records, as_rows(records, new), "new_systems")
    taken = {*plannable(records), *_structural(records), records.ids.name}
    starts = np.zeros(len(rows))
    count = np.ones(len(rows), int)
    if "starts" in rows and "starts" not in taken:
        starts = _starts(clock, rows["starts"], "new_systems")
        rows = rows.drop(columns="starts")
    if "count" in rows and "count" not in taken:
        count = _counts(rows["count"])
        rows = rows.drop(columns="count")
    elif "count" in rows and records.roles.columns.get("counts") == "count":
        advice = "The model has that name for its failures, so give a row for each new system."
        warn(no_effect("new_systems", ["count"], advice))
    _check_dates(records, clock, rows, starts)
    ages = _ages(records, rows)
    row = np.repeat(np.arange(len(rows)), count)
    ids = rows.index[row]
    if _unlabelled(rows):
        ids = pd.Index([f"new {i + 1}" for i in range(len(row))])
    elif (count > 1).any():
        copies = zip(ids, rank_in_run(row), count[row])
        ids = pd.Index([f"{label} {copy + 1}" if total > 1 else label for label, copy, total in copies])
    return Joining(rows.iloc[row].set_axis(ids), starts[row], ages[row])


def read_replace(records: Records, clock: Clock, replace: Any) -> tuple[Planned, Array]:
    """The systems with the columns that change, and when each is replaced."""
    if isinstance(replace, pd.Series):
        replace = replace.to_frame("starts")
    if not isinstance(replace, Mapping) and not hasattr(replace, "columns"):
        raise _without_ids(records, "replace")
    rows = _by_id(records, as_rows(records, replace), "replace")
    if _unlabelled(rows) and len(rows):
        raise _without_ids(records, "replace")
    where = positions(records.ids, rows.index, "replace")
    starts = np.zeros(len(rows))
    if "starts" in rows and "starts" not in plannable(records):
        starts = _starts(clock, rows["starts"], "replace")
        rows = rows.drop(columns="starts")
    elif dated := [name for name, times in _date_columns(records, clock, rows).items() if (times > 0).any()]:
        advice = "Give the date of each replacement in a column 'starts', or 0 there for now."
        raise reported(DataError, no_effect("replace", dated, advice))
    fixed = set(_structural(records)) - {records.roles.columns.get("clusters")}
    if unused := [name for name in rows if name in fixed or name not in records.frame.columns]:
        advice = f"A replacement starts at age 0, at the time in a column 'starts'. {_can_plan(records)}"
        raise reported(DataError, no_effect("replace", unused, advice))
    return Planned(where, rows), starts


def last_rows(records: Records) -> Array:
    """The place in the fitted table of each system's row of the highest age."""
    order = np.lexsort((records.frame[records.roles.age].to_numpy(), records.row_system))
    return order[np.bincount(records.row_system).cumsum() - 1]


def positions(ids: pd.Index, labels: pd.Index, name: str, advice: str = "") -> Array:
    where = ids.get_indexer(labels)
    if (where < 0).any():
        unknown = list(labels[where < 0])
        cause = f"{name} names systems that the model lacks: {listing(unknown)}."
        raise reported(DataError, Finding("unknown_systems", cause, advice, {"ids": unknown}))
    return np.asarray(where)


def no_effect(name: str, columns: list[Any], advice: str) -> Finding:
    cause = f"{name} has {listing(columns)}, which would have no effect on the forecast."
    return Finding("no_effect", cause, advice, {"columns": columns})


def doubt_of_order(records: Records, values: Any, name: str) -> Finding | None:
    """A list goes by the sorted ids, which may not be the order in which the user sees the systems."""
    size = len(records.ids)
    if isinstance(values, Mapping | pd.Series) or np.ndim(values) != 1 or len(values) < size:
        return None
    values = np.asarray(values)[:size]
    if (values[pd.unique(records.row_system)] == values).all():
        return None
    return Finding(
        "order_in_doubt",
        f"{name} is a list, which goes by the sorted ids ({listing(records.ids, 3)}), but the table has its "
        "systems in another order.",
        "Pass a dict or a Series by id.",
    )


def _can_plan(records: Records) -> str:
    return f"A plan can change {listing(plannable(records), 12) or 'nothing in this model'}."


def _same(one: pd.Series, other: pd.Series) -> bool:
    return bool((one.to_numpy(object, na_value=None) == other.to_numpy(object, na_value=None)).all())


def _starts(clock: Clock, values: pd.Series, name: str) -> Array:
    times = clock.future_times(values, f"'starts' in {name}")
    # The last day of the records is a common way to say "now".
    if (past := times * clock.days_per_age < -1 - 1e-6).any():
        cause = (
            f"{name} has starts before the end of the records: {listing(values[past].astype(str).unique())}."
        )
        advice = "Put what has already happened in the records."
        raise reported(DataError, Finding("in_the_past", cause, advice))
    return np.maximum(times, 0)


def _date_columns(records: Records, clock: Clock, rows: pd.DataFrame) -> dict[Any, Array]:
    """The times ahead in each column of dates that is no covariate; NaN for a blank."""
    columns = {}
    for name in rows.columns.difference(plannable(records), sort=False) if clock.dated else ():
        known = rows[name].notna().to_numpy()
        if known.any() and _STARTS_LIKE_DATE.match(str(rows[name].iloc[known.argmax()])):
            with suppress(ValueError):
                times = np.full(len(rows), np.nan)
                times[known] = clock.future_times(rows[name][known], name)
                columns[name] = times
    return columns


def _check_dates(records: Records, clock: Clock, rows: pd.DataFrame, starts: Array) -> None:
    """The register's dates of installation and retirement say nothing of a new system."""
    age_columns = [name for name in (records.roles.age, records.roles.columns.get("entry")) if name in rows]
    advice = (
        f"Give their dates of joining in a column 'starts', and their ages then in {records.roles.age!r}. "
        "To make them leave, use until_age=."
    )
    ignored = []
    for name, times in _date_columns(records, clock, rows).items():
        if name in age_columns:
            cause = f"Column {name!r} of new_systems is for ages, but holds dates."
            raise reported(DataError, Finding("dates_as_ages", cause, advice))
        days_after_start = (times - starts) * clock.days_per_age
        age_is_assumed = not age_columns and not starts.any()
        if (days_after_start > 1).any() or (age_is_assumed and (days_after_start < -1).any()):
            ignored.append(name)
    # Columns that the records lack are named with the other unused ones.
    if ignored := [name for name in ignored if name in records.frame]:
        warn(no_effect("new_systems", ignored, advice))


def _counts(values: pd.Series) -> Array:
    count = as_numbers(values, "column 'count' of new_systems")
    if (bad := ~(count >= 0) | (count != np.round(count))).any():
        cause = f"'count' in new_systems must be whole numbers from 0 up, not {listing(count[bad])}."
        raise reported(
            DataError, Finding("bad_count", cause, "It says how many systems each row stands for.")
        )
    _checked_number(count.sum())
    return count.astype(int)


def _checked_number(count: Any) -> Any:
    if count > _MOST_NEW:
        cause = f"new_systems asks for {count_text(count)} systems, and the limit is {_MOST_NEW:,}."
        raise reported(ValueError, Finding("too_large", cause, "Forecast a part of them, and scale it up."))
    return count


def _ages(records: Records, rows: pd.DataFrame) -> Array:
    """The age of each new system: in the column of the fit's ages, or else in that of its entries, or 0."""
    roles = records.roles
    given = [name for name in (roles.age, roles.columns.get("entry")) if name in rows]
    used = {*records.variables, *roles.columns.values(), *given, records.ids.name}
    sources = () if records.formula is None else records.formula.sources(records.frame)
    numeric = {name for name in rows if name not in used and numbers_in(rows[name]) is not None}
    # A column of zeros agrees with what is assumed.
    unused = [name for name in rows if name not in used and (name not in numeric or rows[name].any())]
    foreign = [name for name in unused if name not in records.frame or name in sources]
    advice = "Their times ahead go in a column 'starts', and their numbers in 'count'."
    if not given:
        advice = f"They start at age 0, unless a column {roles.age!r} gives their ages. {advice}"
        if ages := [
            name for name in foreign if name in sources or (name in numeric and named_like(name, "age"))
        ]:
            raise reported(DataError, no_effect("new_systems", ages, advice))
        foreign += [name for name in unused if name in numeric and named_like(name, "entry")]
    if foreign:
        warn(no_effect("new_systems", list(dict.fromkeys(foreign)), advice))
    if not given:
        return np.zeros(len(rows))
    label = f"column {given[0]!r}"
    return per_label(as_numbers(rows[given[0]], label), rows.index, label)


def _by_id(records: Records, rows: pd.DataFrame, name: str) -> pd.DataFrame:
    if records.ids.name in rows.columns:
        rows = rows.set_index(records.ids.name, drop=False)
    if rows.index.has_duplicates:
        repeated = list(rows.index[rows.index.duplicated()])
        cause = f"{name} must have one row a system, but repeats {listing(repeated)}."
        raise reported(DataError, Finding("repeated_id", cause, subjects={"ids": repeated}))
    return rows


def _unlabelled(rows: pd.DataFrame) -> bool:
    return isinstance(rows.index, pd.RangeIndex) and rows.index.name is None


def _without_ids(records: Records, name: str) -> DataError:
    cause = f"{name} needs a table with the systems' ids, as its index or a column {records.ids.name!r}."
    return reported(DataError, Finding("no_ids", cause))
