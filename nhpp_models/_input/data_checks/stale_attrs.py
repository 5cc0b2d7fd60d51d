"""What a table remembers, as far as its rows still bear it out.

Since it was made, its ages may have been rescaled or cut, its rows filtered and its columns replaced.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._fleet import Fleet
from ..._util.columns import Systems
from ..._util.common import Array, DataError, listing
from ..._util.findings import Finding, reported
from ..._util.table_memory import DAYS_IN, Memory
from ..roles import Roles, attach, in_index
from .sample import Sample, numbers_in

_SAME = 1e-6  # wide enough for ages that were kept as float32
_NEAR = 5e-3  # and for ages that were rounded


def ids_and_status(memory: Memory, frame: pd.DataFrame, age: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `groups` and `status` that were left out and that the table can supply."""
    columns = {}
    status = _status(memory, frame)
    if status is not None and given.get("status") is None and given.get("counts") is None:
        columns["status"] = memory.status
    if given.get("groups") is None and (memory.groups in frame or in_index(frame, memory.groups)):
        # Bare failures with an end or a clock of their own are the fleet's, taken as one process.
        pooled = status is not None and status.all() and given.get("end") is not None
        if status is not None and status.all() and age != memory.age and memory.age in frame:
            pooled = pooled or not _in_step(numbers_in(frame[age]), numbers_in(frame[memory.age]))
        if not pooled:
            columns["groups"] = memory.groups
    return columns


def _status(memory: Memory, frame: pd.DataFrame) -> Array | None:
    if memory.status not in frame or frame[memory.status].ndim != 1:
        return None
    values = frame[memory.status]
    if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "biu"):
        values = values.astype(object).where(values.notna(), 0)
    failed = values.to_numpy() == 1
    return failed if (failed | (values.to_numpy() == 0)).all() else None


def _in_step(one: Array | None, other: Array | None) -> bool:
    return one is not None and other is not None and np.allclose(one * other.sum(), other * one.sum())


class Starts(NamedTuple):
    entry: Any = None  # None if the starts no longer fit the ages
    lost_failures: bool = False


def starts(memory: Memory, frame: pd.DataFrame, age: str, given: Mapping[str, Any]) -> Starts:
    start = numbers_in(frame[memory.entry]) if memory.entry in frame else None
    ages = numbers_in(frame[age])
    if start is None or ages is None or not len(frame) or age == memory.entry:
        return Starts()
    frame = frame.copy(deep=False)
    groups = attach(frame, {"groups": given.get("groups")})[0].get("groups")
    # A row with no id may lie outside subset=, so it is not refused here.
    code = np.zeros(len(frame), dtype=int) if groups is None else pd.factorize(frame[groups])[0] + 1
    sample = Sample.of(code, ages)
    chain = sample.chain(start)
    entry: Any = memory.entry
    if chain.scale not in (None, 1):
        entry = start * chain.scale
        chain = sample.chain(entry)
    elif chain.scale is None:
        one_each = (chain.start == start[chain.previous_row]).all()
        if age != memory.age or not (chain.in_order or one_each):
            return Starts()
    failed = _status(memory, frame)
    return Starts(entry, failed is not None and chain.lost_failures(failed, frame.index, True))


def check_kept(memory: Memory, frame: pd.DataFrame, variables: tuple[str, ...], status: Any) -> None:
    """Refuse the misuses of the columns that a log carried onto its failures' rows."""
    kept = [name for name in memory.kept if name in frame]
    failed = _status(memory, frame)
    if not kept or failed is None or failed.all():
        return
    closing = frame.loc[~failed, list(dict.fromkeys([*kept, *variables]))]
    # Another column may be a copy of a kept one, but it takes more systems to be sure of that.
    for name in variables if len(closing) >= 8 else [name for name in variables if name in kept]:
        values = frame.loc[failed, name].dropna()
        # A column that was filled in from earlier rows has the same values on both kinds of row.
        if len(values) and closing[name].nunique() <= 1 and not closing[name].isin(values).any():
            instead = f"To fit one kind of failure, pass status=data[{name!r}] == {listing(values.iloc[:1])}."
            if values.dtype.kind == "f" and values.nunique() > 12:
                instead = f"For its mean sum by each age, use mcf(..., cost={name!r})."
            cause = (
                f"Column {name!r} describes a failure, not a system, so it cannot explain how often "
                "systems fail."
            )
            advice = f"Take it out of the formula. {instead}"
            raise reported(DataError, Finding("kept_as_covariate", cause, advice, {"columns": [name]}))
    if status in kept and closing[status].isna().any() and len(values := frame[status].dropna()):
        cause = f"Column {status!r} describes the failures, and is blank on the other rows."
        advice = f"To count one kind of failure, pass status=data[{status!r}] == {listing(values.iloc[:1])}."
        raise reported(DataError, Finding("kept_as_status", cause, advice, {"columns": [status]}))
    if status is not None and status != memory.status and frame[status].dtype == bool:
        blank = ~failed & frame[kept].isna().all(axis=1).to_numpy()
        if blank.any() and frame[status].to_numpy()[blank].all():
            cause = f"status= is true on the rows that only close a window, where {listing(kept)} is blank."
            advice = f"Keep it to failures: write (your condition) & (data[{memory.status!r}] == 1)."
            raise reported(DataError, Finding("status_on_closing_rows", cause, advice, {"columns": kept}))


def filtered_by_age(memory: Memory, roles: Roles, ids: pd.Index, age: Array, fleet: Fleet) -> Finding | None:
    """Rows that were chosen by the age at which they stop were chosen by when their failures came."""
    if roles.age != memory.age or not roles.has("groups") or roles.has("end") or fleet.interval:
        return None
    known = memory.systems(ids)
    stop = f'data["{memory.age}"]'
    start = f'data["{memory.entry}"]'
    lost_start = (fleet.entry > 0) & memory.from_new
    lost_end = np.zeros(fleet.size, dtype=bool)
    if known is not None:
        old_first = known["first"].to_numpy()
        old_last = known["last"].to_numpy()
        if _scale(fleet.stop[fleet.first], fleet.end, old_first, old_last) not in (None, 1):
            return None
        lost_start = fleet.entry >= old_first
        lost_end = fleet.end < old_last * (1 - _NEAR)
        closing = fleet.event_system[fleet.event_age == fleet.end[fleet.event_system]]
        on_failure = np.isin(np.flatnonzero(lost_end), closing)
        if on_failure.sum() < 3 or on_failure.mean() < 0.5 or old_last[lost_end].min() <= age.max():
            lost_end[:] = False
    first = fleet.first[lost_start & (roles.columns.get("entry") == memory.entry)]
    back = age.min() - fleet.start[first]
    on = fleet.stop[first] - age.min()
    # Every first row straddles one age, and starts at no fixed age or date but at some earlier failure.
    if len(first) >= 8 and back.min() > 0 and back.std() > 0.15 * np.median(on):
        mend = f"start at an age c, write data[{stop} > c].assign({memory.entry}={start}.clip(lower=c))"
    elif lost_end.any() and roles.truncation == "auto":
        mend = (
            f"end at an age c, write data[{start} < c].assign({memory.age}={stop}.clip(upper=c), "
            f'{memory.status}=data["{memory.status}"] * ({stop} <= c))'
        )
    else:
        return None
    return Finding(
        "filtered_by_age",
        f"The rows seem to have been filtered on {memory.age!r}. A failure decides where its row stops, so "
        "that biases the fit.",
        f"Cut the rows instead: to {mend}.",
        {"columns": [memory.age]},
    )


def history(memory: Memory, systems: Systems, age: Array, fleet: Fleet) -> dict[str, Any]:
    """The unit, dates and retirements, as fields of `Records`."""
    remembered = _history(memory, systems, age, fleet)
    if remembered.get("retired") is None and memory.any_retired:
        remembered["doubt_of_retired"] = (
            "These records knew which systems were retired, but their ids or ages have changed too much."
        )
    return remembered


def _history(memory: Memory, systems: Systems, age: Array, fleet: Fleet) -> dict[str, Any]:
    first, first_failure = np.full((2, fleet.size), np.inf)
    np.fmin.at(first, systems.code, age)
    known = memory.systems(systems.ids, (first, fleet.end))
    if known is None:
        return {}
    np.minimum.at(first_failure, fleet.event_system, fleet.event_age)
    old_first = known["first"].to_numpy()
    old_last = known["last"].to_numpy()
    scale = _scale(first, fleet.end, old_first, old_last)
    remembered: dict[str, Any] = {
        name: known[name].to_numpy() for name in ("retired", "born") if name in known
    }
    if scale is None:
        # Ages that were shifted or coarsely rounded still rank the systems as before.
        alike = np.ptp(old_last) > 0 < np.ptp(fleet.end) and np.corrcoef(fleet.end, old_last)[0, 1] > 0.99
        return {"retired": remembered.get("retired")} if alike else {}
    slack = _NEAR * scale * old_last
    if ((fleet.end > scale * old_last + slack) | (first_failure < scale * old_first - slack)).mean() > 0.1:
        # No filter makes a record longer or a failure earlier: these ids now belong to other systems.
        return {}
    if "retired" in remembered:
        # A record that was cut short ends at an age at which its system was still in service.
        later = remembered["retired"] & (np.abs(fleet.end - scale * old_last) > slack)
        remembered["retired"] = remembered["retired"] & ~later
        if later.any():
            remembered["doubt_of_retired"] = (
                f"Some retired systems' rows end before their retirement: {listing(systems.ids[later])}."
            )
    if "retires_at" in known:
        remembered["retires_at"] = scale * known["retires_at"].to_numpy()
    if "born" in remembered and memory.unit in DAYS_IN:
        return {
            **remembered,
            "calendar": memory.calendar,
            "days_per_age": DAYS_IN[memory.unit] / scale,
            "unit": memory.unit if scale == 1 else None,
        }
    return {**remembered, "born": None, "unit": memory.unit if scale == 1 else None}


def _scale(first: Array, last: Array, old_first: Array, old_last: Array) -> float | None:
    """What the ages have been multiplied by, or None if they were changed in some other way."""
    with np.errstate(all="ignore"):
        early = first / old_first
        late = last / old_last
    ratios = np.append(early, late)
    ages = np.append(old_first, old_last)
    # One factor on several different ages is a change of unit; on one age it could be a cut.
    for factor in (float(np.median(late)), float(np.median(early))):
        agree = np.abs(ratios - factor) <= _SAME * factor
        if abs(factor - 1) > _SAME and agree.mean() >= 0.5 and np.ptp(ages[agree]) > 0:
            return factor
    unchanged = (np.abs(ratios - 1) <= _SAME).any() or (np.abs(late - 1) <= _NEAR / 10).all()
    return 1.0 if unchanged else None
