"""The default test and interval of each kind of parameter. Bounds are along the last axis.

=========  ==============================  =====================================
kind       tested against                  interval
=========  ==============================  =====================================
slopes     0                               Wald's, with t in a small fleet
baseline   a steady rate, if it has one    Wald's, on the log scale if positive
effects    nothing                         Wald's, cut to [0, 1]
frailty    0, by the estimator's own test  the values that this test leaves
=========  ==============================  =====================================

Results put exact bounds and profiles in place of these where they have them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._estimation.estimator import Estimator
from .._estimation.parameters.layout import Layout
from .._util.common import Array
from .._util.hypothesis import critical_value


def wald(estimate: Array, se: Array, critical: Array | float, positive: Array | bool = False) -> Array:
    """Symmetric intervals, on the log scale where the parameter is `positive`."""
    estimate = np.asarray(estimate)[..., None]
    reach = (critical * np.asarray(se))[..., None] * [-1, 1]
    with np.errstate(all="ignore"):
        return np.where(
            np.asarray(positive)[..., None], estimate * np.exp(reach / estimate), estimate + reach
        )


def default_use_t(estimator: Estimator, units: int, df: int) -> bool | None:
    """None stands for Student's t in what involves a slope, and in nothing else."""
    return None if df >= 1 and estimator.wants_t(units) else False


def degrees_of_freedom(layout: Layout, use_t: bool | None, df: int) -> list[int | None]:
    """By parameter: those of its t, or None for the normal law."""
    takes_t = layout.mask(layout.slopes) if use_t is None else np.full(layout.size, use_t)
    return [df if wanted else None for wanted in takes_t]


def critical_values(layout: Layout, use_t: bool | None, df: int, alpha: float) -> Array:
    return np.array([critical_value(alpha, freedom) for freedom in degrees_of_freedom(layout, use_t, df)])


def null_values(layout: Layout) -> Array:
    """What each parameter is tested against by Wald's test; NaN where it has no such test."""
    null = np.full(layout.size, np.nan)
    null[layout.slopes] = 0
    null[layout.baseline] = layout.kind._null_values()
    return null


def default_bounds(
    layout: Layout, params: Array, se: Array, critical: Array, variance_bounds: Array | float
) -> Array:
    """For one fit, or for a row of `params` and `se` a fit."""
    bounds = wald(params, se, critical, layout.positive)
    bounds[..., layout.effects, :] = bounds[..., layout.effects, :].clip(0, 1)
    bounds[..., layout.frailty, :] = variance_bounds
    return bounds


def chosen(names: pd.Index, cols: Any) -> pd.Series:
    """The positions, by name, of the parameters that `cols` names or numbers; of all if it is None."""
    positions = pd.Series(np.arange(len(names)), names)
    if cols is None:
        return positions
    cols = np.atleast_1d(cols)
    return positions.iloc[cols] if cols.dtype.kind in "iub" else positions.loc[cols]
