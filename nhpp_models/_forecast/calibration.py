"""How much more a fleet's totals have varied than its model allows.

A fold has the actual total N, the expected total E and the model's variance V. Its variance is taken to
be V + w E**2, as if all rates shared a factor of variance w in each period.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from scipy import optimize, special

from .._estimation.fit import Fit
from .._util.common import Array, DataError
from .._util.hypothesis import critical_value
from .._util.parallel import with_progress
from .engines.choice import total_variance
from .folds import Fold, History

Calibrate: TypeAlias = bool | Literal["auto"]
Miss: TypeAlias = tuple[float, float, float] | None  # N, E and V
FOLDS = 10
_LEVEL = 0.1
# Plans are compared by forecasting again and again from one fit, whose past stays the same.
_MISSES: WeakKeyDictionary[Fit, dict[tuple[float, int], Miss]] = WeakKeyDictionary()


def fewest_folds(calibrate: Calibrate) -> int:
    return 4 if calibrate == "auto" else 2


@dataclass(frozen=True)
class Calibration:
    folds: int = 0
    ratio: float = np.nan  # the mean of (N - E)**2 / V
    pvalue: float = np.nan
    variance: float = 0.0  # w

    def summed(self, periods: int) -> Calibration:
        """For a total of so many independent periods. The error that they left in the fit stays whole."""
        return replace(self, variance=self.variance * (1 / periods + 1 / self.folds) / (1 + 1 / self.folds))

    def shared(self, expected: float, own: float, alpha: float) -> float:
        """The variance of the factor for a total of this mean and variance: w, and more for its own error."""
        if not (self.variance and expected > 0):
            return 0.0
        relative = np.nan_to_num(own / expected**2, nan=0.0, posinf=0.0)
        df = self.folds * min(1 + relative / self.variance, np.sqrt(3)) ** 2
        stretch = (critical_value(alpha, df) / critical_value(alpha)) ** 2
        # A wild first-order variance must not pass for a wild factor.
        return float(self.variance * stretch + min(relative, 1.0) * (stretch - 1))


def miss(history: History, back: int, fold: Fold | None = None) -> Miss:
    """Of one fold, which is made here unless it is given. None if it has no forecast."""
    known, key = _MISSES.setdefault(history.fit, {}), (history.length, back)
    if key not in known:
        fold, found = fold or history.fold(back), None
        if fold is not None and fold.fit is not None:
            # Early records can give a fit whose failures are too many to simulate.
            with suppress(DataError):
                found = fold.actual.sum(), fold.expected.sum(), total_variance(fold.fit, fold.plan)
        known[key] = found if found and np.isfinite(found).all() and found[1] > 1e-9 else None
    return known[key]


def calibration(history: History, calibrate: Calibrate, expected: float, back: int = 0) -> Calibration:
    """For a forecast of so many failures, made so many periods before the end, from the folds before it."""
    if not calibrate or history.inspection_gap:
        return Calibration()
    earlier = range(back + 1, min(back + FOLDS, history.cut_offs) + 1)
    if len(earlier) < fewest_folds(calibrate):
        return Calibration(len(earlier))
    # Oldest first, so that each refit can start from the one before.
    misses = [miss(history, each) for each in with_progress(earlier[::-1], len(earlier), "Calibration")][::-1]
    # A far smaller fleet's relative error says nothing of this one's.
    return calibrated([each for each in misses if each and each[1] >= expected / 10], calibrate)


def calibrated(misses: list[tuple[float, float, float]], calibrate: Calibrate) -> Calibration:
    found = np.array(misses)
    if len(found) < fewest_folds(calibrate):
        return Calibration(len(found))
    actual, expected, variance = found.T
    statistic = float(((actual - expected) ** 2 / variance).sum())
    pvalue = float(special.chdtrc(len(found), statistic))
    wanted = calibrate is True or pvalue < _LEVEL
    shared = _shared_variance((actual / expected - 1) ** 2, variance / expected**2) if wanted else 0.0
    return Calibration(len(found), statistic / len(found), pvalue, shared)


def _shared_variance(squares: Array, own: Array) -> float:
    """The w at which the weighted squares are as large as own + w says. Of several, the likeliest."""

    def deviance(w: Array) -> Array:
        return (np.log(own + w) + squares / (own + w)).sum(axis=-1)

    if (squares <= own).all():
        return 0.0
    grid = np.append(0, np.geomspace(1e-4 * own.min(), max(squares.max(), own.min()), 200))
    best = int(deviance(grid[:, None]).argmin())
    if best == 0:
        return 0.0
    span = grid[best - 1], grid[min(best + 1, len(grid) - 1)]
    return float(optimize.minimize_scalar(deviance, bounds=span, options={"xatol": 1e-8 * grid[best]}).x)
