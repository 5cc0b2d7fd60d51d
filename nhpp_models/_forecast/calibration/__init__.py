"""What the fleet's past changes in the model's own forecast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ..._estimation.fit import Fit
from ..._util.common import Array
from ..engines import Adjustment, Prediction
from ..periods import Periods
from ..plan import Plan

Calibrate: TypeAlias = bool | Literal["auto"]


def checked_calibrate(calibrate: Any) -> Calibrate:
    if isinstance(calibrate, bool | np.bool_):
        return bool(calibrate)
    if not (isinstance(calibrate, str) and calibrate == "auto"):
        raise ValueError(f'calibrate must be "auto", True or False, not {calibrate!r}.')
    return "auto"


@dataclass(frozen=True, eq=False)
class Calibration:
    adjustment: Adjustment | None = None

    def numbers(self, prediction: Prediction) -> pd.Series:
        names = ["folds", "ratio", "pvalue", "shared_sd", "own_lower", "own_upper"]
        return pd.Series([0, np.nan, np.nan, 0, *prediction.own_bounds], names, float, "calibration")

    def notes(self, prediction: Prediction) -> list[str]:
        return ["The bounds are the model's own, unchecked against the fleet's past."]


def calibrated(fit: Fit, plan: Plan, periods: Periods, expected: Array, calibrate: Calibrate) -> Calibration:
    """`expected` is the model's own, by system and period."""
    return Calibration()
