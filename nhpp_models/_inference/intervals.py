"""Confidence intervals that stay inside each parameter's range. Bounds are along the last axis."""

from __future__ import annotations

import numpy as np

from .._util.common import Array


def wald(estimate: Array, se: Array, critical: Array | float, positive: Array | bool = False) -> Array:
    """Symmetric intervals, on the log scale where the parameter is `positive`."""
    estimate, reach = np.asarray(estimate)[..., None], (critical * np.asarray(se))[..., None] * [-1, 1]
    with np.errstate(all="ignore"):
        return np.where(
            np.asarray(positive)[..., None], estimate * np.exp(reach / estimate), estimate + reach
        )
