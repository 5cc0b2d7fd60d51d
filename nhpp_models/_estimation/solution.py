"""What every estimator returns, in working coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .terms import apply


@dataclass
class Solution:
    theta: Array  # coefficients, then baseline parameters
    raw_variance: Array  # of the frailty; only the moment estimator's can be negative
    converged: Array
    iterations: Array

    @property
    def variance(self) -> Array:
        return np.maximum(self.raw_variance, 0)


@dataclass
class Linearisation:
    """An estimator to first order. The last parameter is the frailty variance, if it has one."""

    cov: Array  # as the model implies
    influence: Array  # fits, parameters, systems: what each system adds to the estimate's error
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
    explained, implied = (slopes * sandwich[:, :-1, -1]).sum(axis=1), (slopes * cross).sum(axis=1)
    cross *= np.sqrt(np.where(implied > 0, np.abs(explained) / implied, 0))[:, None]
    joined = np.empty_like(sandwich)
    joined[:, :-1, :-1] = cov
    joined[:, :-1, -1] = joined[:, -1, :-1] = cross
    joined[:, -1, -1] = np.maximum(sandwich[:, -1, -1], least)
    return joined
