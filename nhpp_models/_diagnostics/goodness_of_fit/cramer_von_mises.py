"""The large-sample law of the Cramér-von Mises statistic, when parameters were estimated.

The shares' distribution function, less the uniform one, tends to a Gaussian process. Maximum likelihood
takes from it the part that the likelihood's scores explain, and the statistic is then a sum of chi-squared
variables on 1 df, weighted by the eigenvalues of the covariance that is left (Durbin, 1973).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._util.common import Array

_CELLS = 200


def cramer_von_mises(share: Array) -> float:
    size = len(share)
    return float(1 / (12 * size) + ((np.sort(share) - (np.arange(size) + 0.5) / size) ** 2).sum())


@dataclass(frozen=True, eq=False)
class LimitLaw:
    weights: Array

    @classmethod
    def of(cls, share: Array, scores: Array) -> LimitLaw:
        """From shares that are independent and uniform under the model, at the estimate.

        `scores` has a row a parameter and a column a share: the derivative of that observation's log
        density. The parameters should be of like scale.
        """
        cell = np.minimum(share * _CELLS, _CELLS - 1).astype(int)
        size = len(share)
        below = np.bincount(cell, minlength=_CELLS).cumsum() / size
        # All moments are the sample's own, so that what is left of the covariance cannot be negative.
        scores = scores - scores.mean(axis=1, keepdims=True)
        along = np.array([np.bincount(cell, row, _CELLS).cumsum() for row in scores]).reshape(-1, _CELLS)
        values, vectors = np.linalg.eigh(scores @ scores.T)
        # A parameter that has run to the edge of its range has no information, and absorbs nothing.
        free = values > 1e-9 * values.max(initial=0)
        absorbed = along.T @ vectors[:, free] / np.sqrt(values[free] * size)
        left = np.minimum.outer(below, below) - np.outer(below, below) - absorbed @ absorbed.T
        return cls(np.maximum(np.linalg.eigvalsh(left / _CELLS), 1e-12))

    def pvalue(self, statistic: float) -> float:
        """By the saddlepoint, which keeps a relative error of a few percent far into the tail."""
        weights = self.weights / self.weights.max()
        x = statistic / self.weights.max()

        def slope(log_gap: float) -> float:
            return (weights / (1 - weights + weights * np.exp(log_gap))).sum() - x

        # The gap is 1 - 2 t, for the argument t of the cumulant generating function.
        gap = np.exp(optimize.brentq(slope, -60, 60, xtol=1e-13))
        if abs(gap - 1) < 1e-3:
            return float(special.ndtr(-np.sqrt(2) / 3 * (weights**3).sum() / (weights**2).sum() ** 1.5))
        spans = 1 - weights + weights * gap
        root = np.sign(1 - gap) * np.sqrt((1 - gap) * x + np.log(spans).sum())
        score = (1 - gap) * np.sqrt(((weights / spans) ** 2).sum() / 2)
        return float(special.ndtr(-root - np.log(score / root) / root))

    def critical(self, alpha: float) -> float:
        """The statistic whose p-value is `alpha`."""
        mean = self.weights.sum()
        return float(optimize.brentq(lambda x: self.pvalue(x) - alpha, 1e-6 * mean, 2000 * mean))
