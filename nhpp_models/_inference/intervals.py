"""Confidence intervals that stay inside each parameter's range. Bounds are along the last axis."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._common import Array, check_alpha

SIDES = np.array([-1.0, 1.0])


def critical_value(alpha: float, df: float | None = None) -> float:
    check_alpha(alpha)
    return float(-special.ndtri(alpha / 2) if df is None else -special.stdtrit(df, alpha / 2))


def wald(estimate: Array, se: Array, critical: float, positive: Array | bool = False) -> Array:
    """Symmetric intervals, on the log scale where the parameter is `positive`."""
    estimate, reach = np.asarray(estimate)[..., None], critical * np.asarray(se)[..., None] * SIDES
    with np.errstate(all="ignore"):
        return np.where(
            np.asarray(positive)[..., None], estimate * np.exp(reach / estimate), estimate + reach
        )


def variance_scale(mu: Array, variance: Array, equal_weights: bool) -> tuple[Array, Array]:
    """The standard error of the frailty variance that gamma frailty implies, and an offset.

    A raw frailty has variance s = v + 1/mu, so the estimate's error grows in proportion to v plus an
    offset, the typical 1/mu. The log of that sum has a nearly constant error.
    """
    spread = np.asarray(variance)[..., None] + 1 / mu
    power = 2 if equal_weights else -2
    typical = np.mean(spread**power, axis=-1) ** (1 / power)
    return typical * np.sqrt(2 * (1 + variance) / mu.shape[-1]), typical - variance


def variance_interval(variance: Array, se: Array, scale: tuple[Array, Array], critical: float) -> Array:
    """On the log scale of `variance_scale`, with an error no smaller than gamma frailty implies.

    The sandwich alone is too small in just those fleets where the estimate is too low.
    """
    least, offset = scale
    bounds = wald(variance + offset, np.maximum(se, least), critical, True)
    return np.maximum(bounds - np.asarray(offset)[..., None], 0)


def frailty_interval(failures: Array, mu: Array, variance: float, alpha: float) -> Array:
    """Quantiles of each frailty's posterior, were the frailties gamma and the parameters known."""
    check_alpha(alpha)
    if variance == 0:
        return np.ones((len(mu), 2))
    counts, which = np.unique(failures, return_inverse=True)
    quantiles = special.gammaincinv(1 / variance + counts[:, None], [alpha / 2, 1 - alpha / 2])
    return quantiles[which] / (1 / variance + mu)[:, None]
