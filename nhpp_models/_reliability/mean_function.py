"""The mean, intensity and MTBF of a system of average frailty, with errors and bounds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._estimation.fit import Fit
from .._estimation.parameters.mean import Mean
from .._inference import intervals
from .._inference.parameter_draws import baseline_errors, drawn_points
from .._inference.signed_root_draws import signed_root_transform
from .._util.common import Array, one_of, slices
from .._util.hypothesis import critical_value
from ..baselines._stratified import strata_of, stratum_of

QUANTITIES = ("mean", "intensity", "mtbf", "cumulative_mtbf")
# Saved predictions hold their bounds at just these scores of the normal law.
SCORES = np.linspace(-3, 3, 13)


def predicted(mean: Mean, x: Array, exposure: Array, times: Array, which: str) -> Array:
    one_of("which", which, QUANTITIES)
    with np.errstate(all="ignore"):
        if which in ("intensity", "mtbf"):
            value = mean.intensity(x, exposure, times)
        else:
            value = mean.failures(x, exposure, np.zeros_like(times), times)
        if which == "mtbf":
            return 1 / value
        return times / value if which == "cumulative_mtbf" else value


def reaches(fit: Fit, answer: Callable[[Mean, slice], Array], slopes: Array) -> Array | None:
    """How far the likelihood lets each answer go at `SCORES`, a row each.

    `slopes` are the gradients of the answers' logs in the working coefficients. None where the likelihood is
    so nearly normal that the delta method will do.
    """
    if not len(slopes) or signed_root_transform(fit) is None:
        return None
    codes = stratum_of(fit.baseline, slopes)
    reached = np.empty((len(slopes), len(SCORES)))
    for code, stratum in enumerate(strata_of(fit.baseline)):
        wanted = np.ones(len(slopes), dtype=bool) if codes is None else codes == code
        if wanted.any():
            reached[wanted] = _reaches_along(fit, stratum.span, answer, slopes, wanted)[wanted]
    return reached


def _reaches_along(
    fit: Fit, span: slice, answer: Callable[[Mean, slice], Array], slopes: Array, wanted: Array
) -> Array:
    """The same as this `span` of the baseline's parameters moves. Only the `wanted` rows are filled in."""
    errors, radius, left = baseline_errors(fit, span)
    se = np.sqrt(np.maximum(((slopes @ left) * slopes).sum(axis=1), 0))
    reached = np.empty((len(slopes), len(SCORES)))
    with np.errstate(all="ignore"):
        mean = Mean(fit.baseline, fit.workspace.coordinates.to_natural(drawn_points(fit, errors)))
        for rows in slices(len(slopes), 64):
            if not wanted[rows].any():
                continue
            logs = np.log(answer(mean, rows))
            for i, score in enumerate(SCORES):
                # The coefficients take up what the baseline has left of the score.
                inside = radius <= abs(score)
                rest = np.sign(score) * np.sqrt(score**2 - radius[inside] ** 2)
                moved = logs[inside] + np.outer(rest, se[rows])
                reached[rows, i] = np.exp((np.fmin if score < 0 else np.fmax).reduce(moved, axis=0))
    return reached


def bounds(value: Array, se: Array, reached: Array | None, alpha: float, df: float | None) -> Array:
    """On the log scale, so that they stay positive."""
    critical = critical_value(alpha, df)
    if reached is None:
        return intervals.wald(value, se, critical, value != 0)
    # Beyond the last score, the line through the last two goes on.
    place = np.clip(np.searchsorted(SCORES, [-critical, critical]), 1, len(SCORES) - 1)
    share = ([-critical, critical] - SCORES[place - 1]) / (SCORES[place] - SCORES[place - 1])
    low, high = reached[:, place - 1], reached[:, place]
    with np.errstate(all="ignore"):
        interpolated = low * (high / low) ** share
    return np.where(
        np.isfinite(interpolated) & (interpolated > 0), interpolated, np.column_stack([low[:, 0], high[:, 1]])
    )


def relative_error(fit: Fit, x: Array, times: Array, which: str) -> Array:
    """The standard error of the log of the prediction."""
    coordinates = fit.workspace.coordinates
    phi = fit.phi
    stratum = stratum_of(fit.baseline, x)
    with np.errstate(all="ignore"):
        if which in ("intensity", "mtbf"):
            jet = coordinates.curve.log_rate(times[None], phi, stratum)
        else:
            jet = coordinates.curve.log_span(np.zeros((1, len(times))), times[None], phi, stratum)
        error = error_along(
            fit, np.column_stack([x @ coordinates.basis, *(derivative[0] for derivative in jet.first)])
        )
    return np.where((times == 0) & (which == "mean"), 0.0, error)


def error_along(fit: Fit, gradient: Array) -> Array:
    """Standard errors of functions with these gradients in the working parameters of the mean."""
    cov = fit.working_cov[fit.layout.mean, fit.layout.mean]
    return np.sqrt(np.maximum(((gradient @ cov) * gradient).sum(axis=1), 0))
