"""From a fit and the options of `forecast` to a `Forecast`."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._input.model_records import Records
from .._util.common import Array, FitWarning, Seed, check_alpha, warn
from .._util.findings import Finding
from .calibration import Calibrate, Calibration, calibrated, checked_calibrate
from .engines import Prediction, expected_counts, predict
from .money import Pricing, priced
from .planning import Request, read_request
from .result import Forecast
from .timeline import Timeline, horizon_text


@dataclass(frozen=True, eq=False)
class Means:
    """A request with its expected counts, by system and period. Nothing has been drawn yet."""

    records: Records
    fit: Fit
    request: Request
    own_expected: Array
    calibration: Calibration

    @classmethod
    def of(cls, records: Records, fit: Fit, horizon: Any, calibrate: Calibrate, **options: Any) -> Means:
        """`options` are those of `read_request`."""
        calibrate = checked_calibrate(calibrate)
        request = read_request(records, fit, horizon, **options)
        expected = expected_counts(fit, request.plan)
        calibration = calibrated(fit, request.plan, request.periods, expected, calibrate)
        return cls(records, fit, request, expected, calibration)

    def for_plan(self, request: Request, own_expected: Array) -> Means:
        """Another plan for the same fleet and periods, which the same past calibrates."""
        calibration = replace(self.calibration, own_expected=own_expected)
        return replace(self, request=request, own_expected=own_expected, calibration=calibration)

    @property
    def expected(self) -> Array:
        adjustment = self.calibration.adjustment
        return self.own_expected if adjustment is None else adjustment.expected

    def predict(self, alpha: float, rng: np.random.Generator) -> Prediction:
        return predict(
            self.fit,
            self.request.plan,
            self.own_expected,
            alpha=alpha,
            rng=rng,
            group=self.request.group,
            adjustment=self.calibration.adjustment,
            extrapolation=self.request.extrapolation,
        )

    def forecast(self, prediction: Prediction) -> Forecast:
        request = self.request
        plan_notes = (*request.notes, *_doubts(request, prediction))
        level_notes = self.calibration.notes(prediction) if request.horizons.times.any() else []
        forecast = _as_forecast(self.records, request, prediction, self.calibration.numbers(prediction))
        return replace(forecast, _notes=(*plan_notes, *level_notes), _plan_notes=plan_notes)


def make_forecast(
    records: Records,
    fit: Fit,
    horizon: Any,
    *,
    calibrate: Calibrate,
    alpha: float,
    rng: Seed,
    cost: Any = None,
    discount: Any = None,
    **options: Any,
) -> Forecast:
    """`options` are those of `read_request`."""
    check_alpha(alpha)
    generator = np.random.default_rng(rng)
    pricing = Pricing.read(records, cost, discount)
    means = Means.of(records, fit, horizon, calibrate, **options)
    forecast = means.forecast(means.predict(alpha, generator))
    if pricing is None:
        return forecast
    request = means.request
    unreplaced = means
    if pricing.costs is not None and options.get("replace") is not None:
        # The mean cost is that of today's fleet, and falls when its costliest systems go.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            unreplaced = Means.of(records, fit, horizon, calibrate, **{**options, "replace": None})
    prices = pricing.prices(request.periods)
    per_failure = prices.by_system(pricing.relative(request.plan.size, request.group), unreplaced.expected)
    return priced(forecast, request, prices, per_failure, generator)


def _as_forecast(
    records: Records, request: Request, prediction: Prediction, calibration: pd.Series
) -> Forecast:
    periods = request.periods
    horizons = request.horizons
    cluster = request.plan.cluster
    expected = prediction.expected.sum(axis=1)
    systems = _table(expected, prediction.bounds, request.ids).assign(prob_none=prediction.prob_none)
    exposure = request.exposure if records.roles.has("exposure") else None
    if exposure is not None:
        systems["per_exposure"] = expected / np.where(exposure > 0, exposure, 1)
    by_period = _table(prediction.expected.sum(axis=0), prediction.period_bounds, periods.index)
    if periods.freq is not None:
        by_period["partial"] = periods.partial
    clusters = by_group = None
    if cluster is not None and prediction.cluster_bounds is not None:
        clusters = _table(np.bincount(cluster, expected), prediction.cluster_bounds, request.cluster_labels)
    if request.group is not None:
        by_group = _table(np.bincount(request.group, expected), prediction.group_bounds, request.group_labels)
    horizon = horizons.one_for_all
    draws = prediction.draws.counts.sum(axis=1)
    return Forecast(
        systems,
        pd.Series([expected.sum(), *prediction.fleet_bounds], ["expected", "lower", "upper"], name="fleet"),
        prediction.alpha,
        clusters,
        by_period=by_period,
        by_group=by_group,
        horizon=pd.Series(horizons.times, request.ids, name="horizon") if horizon is None else horizon,
        unit=periods.clock.unit,
        calibration=calibration,
        _span=horizon_text(periods, horizons.times),
        _described=request.described,
        _exposure=exposure,
        _in_service=request.in_service,
        _expected=prediction.expected,
        _draws=draws.astype(np.min_scalar_type(draws.max())),
        _timeline=Timeline.of(records, request.plan, periods),
    )


def _table(expected: Array, bounds: Array, index: Any) -> pd.DataFrame:
    lower, upper = bounds.astype(np.int64).T
    return pd.DataFrame({"expected": expected, "lower": lower, "upper": upper}, index)


def _doubts(request: Request, prediction: Prediction) -> list[str]:
    notes = []
    clock = request.periods.clock
    horizons = request.horizons
    if prediction.cut_short:
        cause = (
            "Some simulated systems failed thousands of times and were stopped there, so the true upper "
            "bounds are higher than these."
        )
        warn(Finding("simulation_cut_short", cause, "Use a shorter horizon."), FitWarning)
        notes.append(cause)
    number = None if horizons.by_date else horizons.one_for_all
    if (
        number
        and clock.days_per_age <= 1
        and number * clock.days_per_age <= 12
        and prediction.expected.sum() < 1
    ):
        notes.append(
            f"A number as the horizon counts {clock.unit or 'in the unit of age'}, as these records do. For "
            'a longer one, write a span such as "1 year", or a date.'
        )
    return notes
