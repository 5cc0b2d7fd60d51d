"""Forecasts from earlier cut-offs, scored against what came next."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import tame_variance
from .._util.common import Array, DataError
from .calibration import Calibrate, calibrated
from .engines import Prediction, expected_counts, predict
from .folds import Fold
from .past import past_totals
from .periods import Periods

SHARES = np.array([0.01, 0.05, 0.1, 0.2])
_EFFORT = 0.1  # folds are many, and each needs less precision


class Trial(NamedTuple):
    """One fold's forecast."""

    expected: float
    simple: float  # by the rule of thumb
    variance: float  # of the total
    bounds: Array
    own_bounds: Array
    periods_held: Array  # whether the bounds of each period held its count
    log_chances: Array  # of the systems that were watched
    caught: Array  # failures in each of `SHARES`: by the forecast, and by past failures


def forecast_of(
    fold: Fold, alpha: float, calibrate: Calibrate, rng: np.random.Generator
) -> Prediction | None:
    """None if the fold has no fit, or one that expects no failures or no end of them."""
    if fold.fit is None:
        return None
    try:
        expected = expected_counts(fold.fit, fold.plan, _EFFORT)
        if not expected.sum() > 1e-9:
            return None
        adjustment = calibrated(fold.fit, fold.plan, fold.periods, expected, calibrate).adjustment
        options: dict[str, Any] = dict(adjustment=adjustment, actual=fold.actual, effort=_EFFORT)
        return predict(fold.fit, fold.plan, expected, alpha=alpha, rng=rng, **options)
    except DataError:
        # Early records can give a fit whose failures are too many to simulate.
        return None


def trial(fold: Fold, prediction: Prediction) -> Trial:
    plan = fold.plan
    past = fold.past
    expected = prediction.expected.sum(axis=1)
    size = np.bincount(plan.system, plan.exposure * (plan.stop - plan.start), plan.size)
    watched = size > 0
    size = size[watched]
    actual = fold.actual[watched]
    rankings = expected[watched] / size, past.failures[watched] / past.exposure[past.last[watched]]
    totals = prediction.draws.counts.sum(axis=(1, 2))
    lower, upper = prediction.period_bounds.T
    return Trial(
        float(expected.sum()),
        _recent_rate(fold) * size.sum(),
        tame_variance(totals),
        prediction.fleet_bounds,
        prediction.own_bounds,
        (lower <= fold.actual_by_period) & (fold.actual_by_period <= upper),
        prediction.log_chances[watched],
        np.column_stack([_caught(ranking, size, actual) for ranking in rankings]),
    )


def _recent_rate(fold: Fold) -> float:
    """Failures for a unit of time and exposure in the last four horizons, or ever if none was watched."""
    clock = fold.periods.clock
    past = fold.past
    horizons = Periods.of_horizon(clock, fold.periods.edges[-1], by_date=fold.periods.by_date)
    failures, watched = past_totals(past, clock.ages, horizons.past(4))
    if watched.any():
        return float(failures.sum() / watched.sum())
    return float(past.count.sum() / (past.exposure @ (past.stop - past.start)))


def _caught(ranking: Array, size: Array, actual: Array) -> Array:
    """Failures in the top shares of exposure. Systems that tie, or straddle the edge, count in part."""
    # Rounding must not break ties.
    rank = np.unique(-np.round(np.log(np.maximum(ranking, 1e-300)), 9), return_inverse=True)[1]
    covered, failures = (np.append(0, np.bincount(rank, values).cumsum()) for values in (size, actual))
    return np.interp(SHARES * covered[-1], covered, failures)


def interval_score(actual: Array, lower: Array, upper: Array, alpha: float) -> Array:
    """Gneiting and Raftery's (2007): the width, and 2/alpha times any miss."""
    return upper - lower + 2 / alpha * (np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0))
