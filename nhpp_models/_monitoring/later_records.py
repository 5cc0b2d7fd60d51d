"""Records that go on from those of a fit: the time that they add, as a plan, and the failures in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._forecast.clock import Clock, last_date
from .._forecast.past import period_of_failures
from .._forecast.periods import Periods
from .._forecast.plan import Pieces, Plan, cut_windows, slack_of
from .._input import reading
from .._input.model_records import Records
from .._util.common import Array, DataError, counted, listing, warn
from .._util.display import count_text
from .._util.findings import Finding, reported


@dataclass(frozen=True, eq=False)
class LaterRecords:
    records: Records  # the later table's own
    position: Array  # of each of its systems in the plan
    ids: pd.Index  # the fit's, and then those that are new to it
    plan: Plan
    periods: Periods
    actual: Array  # systems by periods
    notes: list[str]

    @classmethod
    def of(cls, earlier: Records, data: Any, freq: str | None) -> LaterRecords:
        later = _read_like(earlier, data)
        clock = Clock.of(earlier)
        fleet = later.fleet
        position = earlier.ids.get_indexer(later.ids)
        known = position >= 0
        if not known.any():
            cause = (
                f"data has none of the fit's systems: it has {listing(later.ids)}, and the fit "
                f"{listing(earlier.ids)}."
            )
            raise reported(
                DataError, Finding("other_systems", cause, "Write the ids as they were at the fit.")
            )
        ids = earlier.ids.append(later.ids[~known]).rename(earlier.ids.name)
        position[~known] = np.arange(len(earlier.ids), len(ids))
        ages = _ages_at_the_fit(earlier, later, clock, position)
        horizon = (fleet.end - ages).max()
        if horizon <= 1e-9 * fleet.end.max():
            cause = "data ends where the fit's records end, or before, so there is nothing to judge."
            advice = "Build the table again with the later failures and a later end of observation."
            raise reported(DataError, Finding("nothing_later", cause, advice))
        periods = Periods.of_horizon(clock, horizon, freq=freq, by_date=clock.dated)
        pieces, period = _cut(later, ages, periods.edges)
        system = fleet.system if fleet.interval else fleet.event_system
        counts = fleet.count if fleet.interval else fleet.event_count
        cell = (position[system] * len(periods) + period)[period >= 0]
        actual = np.bincount(cell, None if counts is None else counts[period >= 0], len(ids) * len(periods))
        actual = actual.astype(np.int64).reshape(len(ids), len(periods))
        plan = _plan(earlier, later, position, ages, pieces, len(periods))
        _check_overlap(earlier, later, position, fleet.failures - actual.sum(axis=1)[position])
        return cls(later, position, ids, plan, periods, actual, _notes(earlier, later, known))


def _read_like(earlier: Records, data: Any) -> Records:
    roles = earlier.roles
    formula = earlier.formula
    if formula is None or "end" in roles.constants:
        cause = (
            "monitor reads the later table as the fit's was read, by a formula and the names of its columns."
        )
        advice = "Build the model with from_formula, and give any end= as a column."
        raise reported(DataError, Finding("needs_formula", cause, advice))
    options: dict[str, Any] = {**roles.columns, **roles.constants, "subset": None, "missing": "drop"}
    options.update(interval=roles.interval, truncation=roles.truncation)
    later = reading.from_formula(formula.text, data, formula.namespace, **options)
    if earlier.unit and later.unit and earlier.unit != later.unit:
        cause = f"The fit counts age in {earlier.unit}, and data in {later.unit}."
        raise reported(DataError, Finding("other_unit", cause, f"Build it with unit={earlier.unit!r}."))
    # The strata have cut the windows. The design will be the fit's, so their column is now a plain one.
    columns = {role: name for role, name in later.roles.columns.items() if role != "strata"}
    return later.amended(roles=replace(later.roles, columns=columns))


def _ages_at_the_fit(earlier: Records, later: Records, clock: Clock, position: Array) -> Array:
    """The age of each later system at time 0. Without dates, a new one's time starts with its record."""
    new = position >= len(earlier.ids)
    ages = later.fleet.entry.copy()
    if clock.dated and new.any():
        if later.born is None:
            cause = f"data has new systems, {listing(later.ids[new])}, but no longer knows their dates."
            advice = "Pass the table as records.from_log returns it."
            raise reported(DataError, Finding("no_dates", cause, advice))
        ages = later.age_on(last_date(earlier))
    ages[~new] = clock.ages[position[~new]]
    return ages


def _cut(later: Records, ages: Array, edges: Array) -> tuple[Pieces, Array]:
    """The windows after time 0 by period, and the period of each failure, or of each interval's count."""
    fleet = later.fleet
    period = period_of_failures(fleet, ages, edges)
    if not fleet.interval:
        return cut_windows(fleet.start, fleet.stop, ages[fleet.system], edges), period
    # An interval belongs whole to the period of the inspection that ends it.
    window = np.flatnonzero(period >= 0)
    return Pieces(window, period[window], fleet.start[window], fleet.stop[window]), period


def _plan(
    earlier: Records, later: Records, position: Array, ages: Array, pieces: Pieces, periods: int
) -> Plan:
    """With the covariates, exposure and maintenance that the systems in fact had."""
    fleet = later.fleet
    size = max(position.max() + 1, len(earlier.ids))
    order = np.argsort(position[fleet.system[pieces.window]], kind="stable")
    window, period, start, stop = (values[order] for values in pieces)
    used, row = np.unique(window, return_inverse=True)
    cluster = None
    maintenance = None
    if earlier.cluster_ids is not None and later.cluster_ids is not None:
        labels = earlier.cluster_ids.append(later.cluster_ids).unique()
        cluster = np.empty(size, np.intp)
        cluster[position] = labels.get_indexer(later.cluster_ids)[fleet.cluster]
        cluster[: len(earlier.ids)] = earlier.fleet.cluster
    if fleet.maintenance_age is not None:
        serviced, age = fleet.maintenances()
        system = fleet.system[serviced]
        done = np.flatnonzero(age > ages[system] + slack_of(ages, np.arange(2)))
        done = done[np.lexsort((age[done], position[system[done]]))]
        maintenance = position[system[done]], age[done]
    x = earlier.design(later.windows.iloc[used])
    system = position[fleet.system[window]]
    exposure = fleet.exposure[window]
    return Plan(size, periods, system, period, start, stop, row, exposure, x, cluster, maintenance)


def _check_overlap(earlier: Records, later: Records, position: Array, before: Array) -> None:
    """`before` counts each later system's failures up to time 0, which the fit should know."""
    fitted = np.zeros(max(position.max() + 1, len(earlier.ids)))
    fitted[: len(earlier.ids)] = earlier.fleet.failures
    # A table that starts later than the fit's records is right to have fewer.
    entry = np.resize(earlier.fleet.entry, len(fitted))[position]
    differs = (before > fitted[position]) | ((before < fitted[position]) & (later.fleet.entry <= entry))
    if differs.any():
        cause = (
            f"For the time up to the end of the fit's records, data has {count_text(before[differs].sum())} "
            f"failures of {listing(later.ids[differs])}, and the fit "
            f"{count_text(fitted[position][differs].sum())}. Only what came "
            "later is judged."
        )
        advice = "If the earlier records have been corrected, fit the model to them again."
        warn(Finding("past_differs", cause, advice, {"ids": list(later.ids[differs])}))


def _notes(earlier: Records, later: Records, known: Array) -> list[str]:
    notes = []
    if not known.all():
        notes.append(
            f"The model has no history for {counted((~known).sum(), 'new system')}, and expects the average."
        )
    absent = ~earlier.ids.isin(later.ids)
    if earlier.retired is not None:
        absent &= ~earlier.retired
    if absent.any():
        notes.append(
            f"The later table lacks {counted(absent.sum(), 'system')}: {listing(earlier.ids[absent])}."
        )
    return notes
