"""Forecasts from earlier cut-offs, scored against what came next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.common import Array
from .calibration import Calibrate, calibration, miss
from .engines.choice import put_to_test
from .folds import Fold, History

SHARES = np.array([0.01, 0.05, 0.1, 0.2])


class Trial(NamedTuple):
    """One fold's forecast."""

    expected: float
    variance: float
    bounds: Array
    own_bounds: Array
    log_chances: Array  # of the systems that were watched
    caught: Array  # failures in each of `SHARES`: by the forecast, and by past failures


def trial(
    history: History, back: int, fold: Fold, alpha: float, calibrate: Calibrate, rng: np.random.Generator
) -> Trial | None:
    if fold.fit is None or fold.quiet is not None or (found := miss(history, back, fold)) is None:
        return None
    (_, expected, variance), plan = found, fold.plan
    total, logs = put_to_test(fold.fit, plan, fold.actual, rng)
    shared = calibration(history, calibrate, expected, back).shared(expected, variance, alpha)
    size = plan.exposure * (plan.stop - plan.start).sum(axis=0)
    watched = size > 0
    size, actual = size[watched], fold.actual[watched]
    rankings = fold.expected[watched] / size, (fold.past.failures / plan.exposure)[watched]
    caught = np.column_stack([_caught(ranking, size, actual) for ranking in rankings])
    return Trial(expected, variance, total.bounds(alpha, shared), total.bounds(alpha), logs[watched], caught)


def _caught(ranking: Array, size: Array, actual: Array) -> Array:
    """Failures in the top shares of exposure. Systems that tie, or straddle the edge, count in part."""
    # Rounding must not break ties.
    rank = np.unique(-np.round(np.log(np.maximum(ranking, 1e-300)), 9), return_inverse=True)[1]
    covered, failures = (np.append(0, np.bincount(rank, each).cumsum()) for each in (size, actual))
    return np.interp(SHARES * covered[-1], covered, failures)


def interval_score(actual: Array, lower: Array, upper: Array, alpha: float) -> Array:
    """Gneiting and Raftery's (2007): the width, and 2/alpha times any miss."""
    return upper - lower + 2 / alpha * (np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0))
