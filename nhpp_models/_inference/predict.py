"""The mean, intensity and MTBF of a system of average frailty, with delta-method errors."""

from __future__ import annotations

import numpy as np

from .._common import Array, one_of
from .._estimation.fit import Fit

QUANTITIES = ("mean", "intensity", "mtbf", "cumulative_mtbf")


def predicted(fit: Fit, x: Array, exposure: Array, times: Array, which: str) -> Array:
    one_of("which", which, QUANTITIES)
    with np.errstate(all="ignore"):
        if which in ("intensity", "mtbf"):
            value = fit.mean.intensity(x, exposure, times)
        else:
            value = fit.mean.failures(x, exposure, np.zeros_like(times), times)
        if which == "mtbf":
            return 1 / value
        return times / value if which == "cumulative_mtbf" else value


def relative_error(fit: Fit, x: Array, times: Array, which: str) -> Array:
    """The standard error of the log of the prediction."""
    coordinates, phi = fit.workspace.coordinates, fit.solution.theta[:, fit.width :]
    with np.errstate(all="ignore"):
        if which in ("intensity", "mtbf"):
            jet = coordinates.curve.log_rate(times[None], phi)
        else:
            jet = coordinates.curve.log_span(np.zeros((1, len(times))), times[None], phi)
        error = error_along(fit, np.column_stack([x @ coordinates.basis, *(part[0] for part in jet.first)]))
    return np.where((times == 0) & (which == "mean"), 0.0, error)


def error_along(fit: Fit, gradient: Array) -> Array:
    """Standard errors of functions with these gradients in the working parameters of the mean."""
    cov = fit.working_cov[: fit.size, : fit.size]
    return np.sqrt(np.maximum(((gradient @ cov) * gradient).sum(axis=1), 0))
