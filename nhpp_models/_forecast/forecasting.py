"""From a fit and the options of `forecast` to a `Forecast`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._input.model_records import Records
from .._input.new_rows import clusters_ahead, read_plan, systems_ahead
from .._util.common import Array, DataError, Seed, check_alpha, whole_number
from .._util.units import unit_of
from .calibration import Calibrate
from .calibration_summary import TrackRecord
from .engines.choice import expected_failures, outlook
from .fleet_history import (
    checked_calibrate,
    covariate_notes,
    described,
    from_the_end,
    horizons_of,
    last_date,
    span_text,
)
from .maintenance_plan import planned_maintenance
from .plan import Plan
from .result import Forecast


def make_forecast(
    records: Records,
    fit: Fit,
    horizon: Any,
    *,
    periods: int,
    calibrate: Calibrate,
    alpha: float,
    rng: Seed,
    exog: Any,
    new: Any,
    maintain_every: Any,
    maintain_at: Any,
) -> Forecast:
    check_alpha(alpha)
    periods, calibrate = whole_number("periods", periods), checked_calibrate(calibrate)
    if periods > 1000:
        raise ValueError(
            f"periods is how many parts to cut the horizon into, at most 1,000; not {periods:,}."
        )
    planned = None if exog is None else read_plan(records, exog)
    ids, x, exposure, start = systems_ahead(records, planned, new)
    cluster, cluster_ids = (None, None) if records.cluster_ids is None else clusters_ahead(records, new)
    horizons, left_out, notes = horizons_of(records, horizon, ids)
    maintenance, said = planned_maintenance(fit.fleet, ids, start, horizons, maintain_every, maintain_at)
    plan = Plan(x, exposure, start[None], (start + horizons)[None], cluster, maintenance)
    if not (expected_failures(fit, plan) < 1e14).all():
        raise DataError("The horizon is so long that over 1e14 failures are expected. Check its unit of age.")
    notes += said + covariate_notes(records, fit, planned, horizons)
    whole, each = TrackRecord.of(records, fit, plan, horizons, periods, calibrate)
    parts = plan.cut(periods) if periods > 1 else []
    view = outlook(fit, plan, alpha, np.random.default_rng(rng), whole.shared(plan, alpha), parts)
    expected = view.expected
    systems = _table(expected, view.bounds, ids).assign(prob_none=view.prob_none)
    if records.roles.has("exposure"):
        systems["per_exposure"] = expected / np.where(exposure > 0, exposure, 1)
    total = pd.Series([expected.sum(), *view.fleet_bounds], ["expected", "lower", "upper"], name="fleet")
    means, bounds = [expected.sum()], [view.fleet_bounds]
    if parts:
        means = [mean for mean, _ in view.periods]
        bounds = [law.bounds(alpha, each.shared(part, alpha)) for (_, law), part in zip(view.periods, parts)]
    clusters = None
    if cluster is not None and view.cluster_bounds is not None:
        clusters = _table(np.bincount(cluster, expected), view.cluster_bounds, cluster_ids)
    if asked := len(np.unique(horizons[horizons > 0])):
        notes.append(whole.story(view.own_bounds, view.fleet_bounds))
        notes += [each.story_of_periods()] if parts and calibrate else []
    span, past = span_text(records, whole.history.length if asked else 0), each.history
    one_for_all = np.ndim(horizon) == 0 and not isinstance(horizon, Mapping)
    return Forecast(
        systems,
        total,
        alpha,
        clusters,
        by_period=_table(np.array(means), np.array(bounds), pd.RangeIndex(1, periods + 1, name="period")),
        horizon=float(horizon) if one_for_all else pd.Series(horizons, ids, name="horizon", copy=True),
        unit=unit_of(records.roles.age, records.unit),
        calibration=whole.numbers(view.own_bounds),
        _notes=tuple(notes),
        _span=f"the next {span}" if asked < 2 else f"their own horizons (median {span})",
        _described=described(records, planned, new, ids, exposure),
        _exposure=exposure if records.roles.has("exposure") else None,
        _in_service=~left_out,
        _past=np.zeros(0) if past.inspection_gap or not asked else past.totals(max(24, 3 * periods)),
        _period=past.length,
        _axis=from_the_end(records, last_date(records)),
    )


def _table(expected: Array, bounds: Array, index: Any) -> pd.DataFrame:
    lower, upper = bounds.astype(np.int64).T
    return pd.DataFrame({"expected": expected, "lower": lower, "upper": upper}, index)
