"""Sandwich covariances, from each system's influence on the estimates."""

from __future__ import annotations

import numpy as np

from .._common import Array, DataError, counted
from .._estimation.fit import Fit


def require_units(count: int, unit: str, purpose: str) -> None:
    if count < 2:
        raise DataError(
            f"{purpose} measures how {unit}s differ, so it needs at least two, and there is only "
            f'{counted(count, unit)}. Use the default covariance, or bootstrap(method="parametric").'
        )


def by_cluster(influence: Array, clusters: Array | None) -> Array:
    if clusters is None:
        return influence
    return np.column_stack([np.bincount(clusters, part) for part in influence.T])


def sandwich(fit: Fit, kind: str, clusters: Array | None = None) -> Array:
    influence = by_cluster(fit.influence, clusters)
    units = len(influence)
    require_units(units, "system" if clusters is None else "cluster", f"cov_type={kind!r}")
    if kind == "HC3":
        leverage = fit.linearisation.leverage[0]
        if leverage.max() > 1 - 1e-8:
            raise DataError(
                "cov_type='HC3' is not defined here: some system fixes a coefficient all by itself, so its "
                "leverage is 1. Merge its level with another, or use the default covariance."
            )
        influence = influence / (1 - leverage)[:, None]
    return influence.T @ influence * (units / (units - 1) if kind == "cluster" else 1)
