"""Readings of an hour meter or odometer, as one count that runs on when the meter is replaced."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._util.arrays import opens_run
from ..._util.common import Array, counted, warn
from .._parsing.dates import is_blank
from .tables import Source, owners
from .times import Timeline, Times, holds_dates, moment

_NINES = 10.0 ** np.arange(5, 11) - 1


def sort_out_retired(register: Source) -> None:
    """Beside a meter, `retired` may hold dates or flags. Those say who is retired, not at what reading."""
    if isinstance(name := register.numbers.get("retired"), str):
        values = register.column(name, "retired")
        if holds_dates(values) or _are_packed_dates(values):
            register.dates["retired_on"] = register.numbers.pop("retired")
        elif values.dropna().isin([0, 1]).all() or values.dropna().map(is_blank).all():
            register.numbers["retired_flag"] = register.numbers.pop("retired")


def _are_packed_dates(values: pd.Series) -> bool:
    """Such as 20230105."""
    filled = pd.to_numeric(values, errors="coerce").dropna()
    days = pd.to_datetime(filled.map("{:.0f}".format).astype(str), format="%Y%m%d", errors="coerce")
    return bool(len(filled) and (filled.between(19e6, 21e6) & days.notna()).all())


def retired_otherwise(register: Source, timeline: Timeline) -> Array:
    if "retired_on" in register.dates:
        times = timeline.of(register, "retired_on", may_be_blank=True)
        # The records' end has no date here, and a retirement that is still to come is only a plan.
        return (times.date <= moment("now")) & ~timeline.placeholders(times)
    if "retired_flag" in register.numbers:
        return register.frame[register.numbers["retired_flag"]].isin([1]).to_numpy()
    return np.zeros(len(register.frame), dtype=bool)


def running_count(
    log: Source, register: Source, replaced: Source | None, owner: Array, timeline: Timeline
) -> Times:
    """The log's readings on each system's first meter. The register's last readings are moved to it too."""
    reading = timeline.of(log, "meter").at
    if (nines := np.isin(timeline.times[register.name, "observed_until"].at, _NINES)).any():
        warn(
            f"{register.label('observed_until')} is all nines, which may stand for an unknown reading: "
            f"{register.cite(nines)}. It was taken as real. If it is not, correct it or leave those "
            "systems out."
        )
    if "date" not in log.dates:
        _check_order_of_rows(log, owner, reading)
        return Times.exact(reading)
    dated = timeline.of(log, "date")
    if replaced is not None:
        offset, total = _offsets(log, register, replaced, owner, dated, reading, timeline)
        reading = reading + offset
        for role in {"observed_until", "retired"} & set(register.numbers):
            timeline.times[register.name, role] = Times.exact(timeline.times[register.name, role].at + total)
    # Within a day that has no time of day, the order is unknown and the readings give it.
    rows = np.flatnonzero(log.good)
    timed = pd.Series(dated.clocked[rows]).groupby([owner[rows], dated.day[rows]]).transform("all").to_numpy()
    rows = rows[np.lexsort((reading[rows], np.where(timed, dated.at[rows], dated.day[rows]), owner[rows]))]
    falls = np.zeros(len(reading), dtype=bool)
    falls[rows[_steps(owner[rows], reading[rows]) < 0]] = True
    # Which of the readings is wrong cannot be told, and dropping some would keep their time at risk.
    register.mark(
        np.isin(np.arange(len(register.frame)), owner[falls]),
        "its meter reading falls from one date to a later one",
        advice=f"In the log, see {log.cite(falls, log.frame[log.numbers['meter']])}. "
        "Correct the reading or, if the meter was replaced, say so in meter_changes=.",
    )
    return Times.exact(reading)


def _steps(system: Array, reading: Array) -> Array:
    """From each system's reading to its next. NaN at its first."""
    return np.where(opens_run(system), np.nan, reading - np.roll(reading, 1))


def _check_order_of_rows(log: Source, owner: Array, reading: Array) -> None:
    rows = np.flatnonzero(log.good)
    rows = rows[np.argsort(owner[rows], kind="stable")]
    steps = _steps(owner[rows], reading[rows])
    newest_first = (steps < 0).sum() > 2 and not (steps > 0).any()
    if (steps < 0).any() and not newest_first:
        falls = np.isin(np.arange(len(reading)), rows[steps < 0])
        warn(
            f"{log.label('meter')} falls {counted(falls.sum(), 'time')} from one row of a system to its "
            f"next: {log.cite(falls, log.frame[log.numbers['meter']])}. The readings were taken as they "
            "stand, which is wrong if a meter was replaced. Give date= as well, so that they can be checked, "
            "or sort the log."
        )


def _offsets(
    log: Source,
    register: Source,
    replaced: Source,
    owner: Array,
    dated: Times,
    reading: Array,
    timeline: Timeline,
) -> tuple[Array, Array]:
    """What must be added to each reading of the log, and to each system's last meter."""
    system = owners(replaced, register)
    known = replaced.matched
    on, old, new = (timeline.of(replaced, role) for role in ("change_date", "old", "new"))
    timeline.warn_of_placeholders(replaced, "change_date", known, "It was taken as a real date.")
    twice = pd.DataFrame({"system": np.where(known, system, -1), "at": on.at}).duplicated(keep=False)
    replaced.mark(twice.to_numpy(), "two changes of one meter on one date")
    everyone = np.arange(len(register.frame))
    register.mark(np.isin(everyone, system[known & ~replaced.good]), "a change of its meter cannot be used")

    changes = pd.DataFrame({"system": system, "change": np.arange(len(system))})[replaced.good]
    pairs = pd.DataFrame({"system": owner, "row": np.arange(len(owner))})[log.good].merge(changes)
    row = pairs["row"].to_numpy()
    change = pairs["change"].to_numpy()
    timed = dated.clocked[row] & on.clocked[change]
    doubtful = np.where(timed, dated.at[row] == on.at[change], dated.day[row] == on.day[change])
    # On the day of the change, a reading belongs to the meter that it lies nearer to.
    nearer_new = np.abs(reading[row] - new.at[change]) < np.abs(reading[row] - old.at[change])
    after = np.where(doubtful, nearer_new, dated.at[row] > on.at[change])
    lost = old.at - new.at
    offset = np.bincount(row[after], lost[change[after]], minlength=len(owner))

    # A reading must lie between the first and the last of its own meter.
    ordered = changes["change"].to_numpy()[np.argsort(on.at[replaced.good], kind="stable")]
    earlier = np.zeros(len(system))
    earlier[ordered] = pd.Series(lost[ordered]).groupby(system[ordered]).cumsum() - lost[ordered]
    beyond = np.round(reading[row] + offset[row] - (old.at + earlier)[change], 6)
    register.mark(
        np.isin(everyone, owner[row[np.where(after, beyond < 0, beyond > 0)]]),
        "a reading in the log lies outside the first and last readings that meter_changes= gives its meter",
    )
    return offset, np.bincount(system[replaced.good], lost[replaced.good], minlength=len(everyone))
