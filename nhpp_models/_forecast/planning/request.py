"""All that a call of `forecast` asks for, read and checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._estimation.fit import Fit
from ..._inference.extrapolation import beyond_records
from ..._input.model_records import Records
from ..._util.common import Array, DataError, counted, warn
from ..._util.findings import reported
from ..clock import Clock, warn_of_lost_dates
from ..periods import Periods
from ..plan import Plan, check_cells, cut_windows
from .calendar import Calendar, covariate_notes, read_calendar
from .maintenance import planned_maintenance
from .service import Horizons, read_horizon, service_of
from .systems import PlannedSystems, not_of_systems
from .tables import Joining, no_effect, read_exog, read_new_systems, read_replace


@dataclass(frozen=True, eq=False)
class Request:
    plan: Plan
    periods: Periods
    horizons: Horizons
    described: pd.DataFrame  # by id: past failures, exposure, covariates, cluster and group
    exposure: Array
    in_service: Array
    group: Array | None
    group_labels: pd.Index | None
    cluster_labels: pd.Index | None
    extrapolation: Array | None  # as `predict` takes it, if the plan lies far beyond the records
    notes: list[str]

    @property
    def ids(self) -> pd.Index:
        return self.described.index


def read_request(
    records: Records,
    fit: Fit,
    horizon: Any,
    *,
    periods: int = 1,
    freq: str | None = None,
    exog: Any = None,
    new_systems: Any = None,
    replace: Any = None,
    until_age: Any = None,
    calendar: Any = None,
    by: Any = None,
    maintain_every: Any = None,
    maintain_at: Any = None,
) -> Request:
    clock = Clock.of(records)
    warn_of_lost_dates(records)
    planned = None if exog is None else read_exog(records, exog)
    shared = read_calendar(records, clock, calendar, planned)
    systems = PlannedSystems.of(records, planned, by)
    if shared is not None and by in shared.values:
        raise not_of_systems(by)
    if new_systems is not None:
        joining = read_new_systems(records, clock, new_systems)
        systems = systems.with_new(records, _on_calendar(joining, shared), by)
    if replace is not None:
        replacing, starts = read_replace(records, clock, replace)
        if shared is not None and (twice := [name for name in shared.shared if name in replacing.rows]):
            raise reported(DataError, no_effect("replace", twice, _ALL_FOLLOW))
        if len(starts):
            systems = systems.with_replacements(records, replacing, starts, planned)
    horizons = read_horizon(records, clock, horizon, systems, freq)
    longest = float(horizons.times.max()) or horizons.one_for_all or 0.0
    cut = Periods.of_horizon(clock, longest, periods, freq, horizons.by_date)
    check_cells(len(systems.ids) * len(cut))
    service = service_of(records, clock, systems, horizons, until_age)
    maintenance, notes = planned_maintenance(records, clock, systems, service, maintain_every, maintain_at)
    notes = service.notes + notes
    if planned is not None:
        notes.append(f"The plan applies to {counted(len(planned.rows), 'system')}.")
    if shared is not None:
        shared.check_in_use(longest)
    notes += covariate_notes(records, fit, planned, shared, horizons.times)

    edges = cut.edges if shared is None else shared.finer_edges(cut.edges)
    system, period, start, stop = cut_windows(service.start, service.stop, service.origin, edges)
    x = systems.x
    row = system
    exposure = systems.exposure[system]
    if shared is not None:
        middle = (edges[:-1] + edges[1:]) / 2
        x, exposure = shared.design(records, systems, planned, system, middle[period])
        row = np.arange(len(x))
        period = (np.searchsorted(cut.edges, middle) - 1)[period]
    cluster, cluster_labels = systems.clusters(records)
    plan = Plan(
        len(systems.ids), len(cut), system, period, start, stop, row, exposure, x, cluster, maintenance
    )

    extrapolation, doubts = _extrapolation(records, fit, plan)
    group, group_labels = (None, None) if by is None else systems.groups(by)
    return Request(
        plan,
        cut,
        horizons,
        systems.described(records),
        systems.exposure,
        service.in_service,
        group,
        group_labels,
        cluster_labels,
        extrapolation,
        notes + doubts,
    )


_ALL_FOLLOW = "All systems follow the calendar for that, so leave it out."


def _on_calendar(joining: Joining, calendar: Calendar | None) -> Joining:
    """New systems need not give what the calendar does."""
    if calendar is None:
        return joining
    if twice := [name for name in calendar.shared if name in joining.rows]:
        finding = no_effect("new_systems", twice, _ALL_FOLLOW)
        if set(twice) & set(calendar.given):
            raise reported(DataError, finding)
        warn(finding)
    return joining._replace(rows=joining.rows.assign(**calendar.values.iloc[0][calendar.shared].to_dict()))


def _extrapolation(records: Records, fit: Fit, plan: Plan) -> tuple[Array | None, list[str]]:
    """It warns of what lies far beyond the records."""
    running = np.flatnonzero(plan.exposure > 0)
    x = plan.x.take(plan.row[running], axis=0)
    beyond = beyond_records(records, fit, x, plan.start[running], plan.stop[running])
    if not beyond.findings:
        return None, []
    beyond.warn()
    error = np.zeros(len(plan.system))
    time = plan.stop - plan.start
    error[running] = beyond.error
    mean_error = plan.by_period(error * time) / np.maximum(plan.by_period(time), 1e-300)
    return mean_error, [*(finding.cause for finding in beyond.findings), "The bounds are widened for that."]
