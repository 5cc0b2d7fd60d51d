"""What every estimator returns, in working coordinates."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from .._storage import Stored
from .._util.common import Array
from .terms import apply


@dataclass
class Solution(Stored, stored_as="Solution"):
    """Every array has a row a fit."""

    theta: Array  # coefficients, then baseline parameters, then any effects of repair and maintenance
    raw_variances: Array  # a column for each level of frailty; only the moment estimator's can be negative
    converged: Array
    iterations: Array
    laws: Array | None = None  # of the frailty, where the estimator finds them itself
    # What the search over q found, each as the log-likelihood followed by the point: fits by places by that.
    scan: Array | None = None
    peaks: Array | None = None  # the highest first; NaN where there are no more

    @classmethod
    def at(cls, point: Array, size: int) -> Solution:
        """Points that no solver has reached, with `size` parameters of the mean."""
        return cls(point[:, :size], point[:, size:], np.zeros(len(point), bool), np.zeros(len(point), int))

    @property
    def variances(self) -> Array:
        return np.maximum(self.raw_variances, 0)

    @property
    def variance(self) -> Array:
        """That of the systems' own frailty."""
        return self.variances[:, :1].sum(axis=1)

    @property
    def point(self) -> Array:
        return np.hstack([self.theta, self.variances])

    def take(self, rows: Array) -> Solution:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})


@dataclass
class Linearisation:
    """An estimator to first order. Its units are the systems, or the clusters if they have a frailty."""

    cov: Array  # as the model implies
    influence: Array  # fits, parameters, units: what each unit adds to the estimate's error
    leverage: Array


def join_variance(cov: Array, influence: Array, least: Array) -> Array:
    """Extend a model covariance by the frailty variance, whose error comes from the sandwich.

    The cross terms keep the sandwich's multiple correlation, so the result stays positive
    semi-definite. `least` is the variance that Poisson noise alone would give.
    """
    sandwich = influence @ influence.transpose(0, 2, 1)
    sandwich[~np.isfinite(sandwich).all(axis=(1, 2))] = 0
    slopes = apply(np.linalg.pinv(sandwich[:, :-1, :-1], 1e-10, hermitian=True), sandwich[:, :-1, -1])
    cross = apply(cov, slopes)
    explained = (slopes * sandwich[:, :-1, -1]).sum(axis=1)
    implied = (slopes * cross).sum(axis=1)
    cross *= np.sqrt(np.where(implied > 0, np.abs(explained) / implied, 0))[:, None]
    joined = np.empty_like(sandwich)
    joined[:, :-1, :-1] = cov
    joined[:, :-1, -1] = joined[:, -1, :-1] = cross
    joined[:, -1, -1] = np.maximum(sandwich[:, -1, -1], least)
    return joined
