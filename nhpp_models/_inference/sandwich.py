"""Sandwich covariances, from each independent unit's influence on the estimates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimation.fit import Fit
from .._util.common import Array, DataError, counted


@dataclass(frozen=True, eq=False)
class Units:
    """What is taken as independent: the systems, or clusters of them."""

    cluster: Array | None  # by system
    count: int

    @classmethod
    def of(cls, fit: Fit, clusters: Array | None = None) -> Units:
        """By default, clusters that share a frailty. Others that are given must each hold those whole."""
        model_clusters = fit.fleet.cluster
        if clusters is None:
            clusters = model_clusters
        elif (
            model_clusters is not None
            and (_within(model_clusters, clusters)[model_clusters] != clusters).any()
        ):
            raise DataError(
                "These clusters split some of the model's own clusters=, whose systems are not independent. "
                "Give the model's own, or larger ones that hold them whole."
            )
        return cls(clusters, fit.fleet.size if clusters is None else int(clusters.max()) + 1)

    @property
    def noun(self) -> str:
        return "system" if self.cluster is None else "cluster"

    def __str__(self) -> str:
        return counted(self.count, self.noun)

    def require_two(self, purpose: str) -> None:
        if self.count < 2:
            raise DataError(
                f"{purpose} measures how {self.noun}s differ, so it needs at least two, and there is only "
                f'{self}. Use the default covariance, or bootstrap(method="parametric").'
            )

    def influence(self, fit: Fit) -> Array:
        """Working parameters by units."""
        influence = fit.linearisation.influence[0]
        model_clusters = fit.fleet.cluster
        if self.cluster is None:
            return influence
        unit = self.cluster if model_clusters is None else _within(model_clusters, self.cluster)
        return np.array([np.bincount(unit, row) for row in influence])

    def behind_coefficients(self, fit: Fit) -> Array:
        """The effective number of units that each coefficient rests on: 1 / sum(share of its variance**2)."""
        fleet = fit.fleet
        x = fit.workspace.problem.x[0]
        weight = fit.window_mu / (1 + fit.variance * fit.mu)[fleet.system]
        response = fit.workspace.coordinates.basis @ np.linalg.pinv((x * weight) @ x.T) @ x
        unit = fleet.system if self.cluster is None else self.cluster[fleet.system]
        shares = np.array([np.bincount(unit, weight * row**2) for row in response])
        return shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)


def _within(inner: Array, outer: Array) -> Array:
    """For each inner cluster, the outer one of its first system."""
    return outer[np.unique(inner, return_index=True)[1]]


def sandwich(fit: Fit, kind: str, units: Units) -> Array:
    """In working coordinates."""
    units.require_two(f"cov_type={kind!r}")
    influence = units.influence(fit)
    if kind == "HC3":
        leverage = fit.linearisation.leverage[0]
        if leverage.max() > 1 - 1e-8:
            raise DataError(
                f"cov_type='HC3' is not defined here: some {units.noun} fixes a coefficient all by itself, "
                "so its leverage is 1. Merge its level with another, or use the default covariance."
            )
        influence = influence / (1 - leverage)
    return influence @ influence.T * (units.count / (units.count - 1) if kind == "cluster" else 1)
