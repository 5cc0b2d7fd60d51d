"""Smooth functions of the parameters at many draws, from their exact values at a few.

Under imperfect repair each draw needs every system's whole history run again. Where the parameters are well
known, a regression on them through a few draws, the furthest among them, gives the rest at a small cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.common import Array


@dataclass(frozen=True, eq=False)
class DrawRegression:
    anchors: Array  # the draws at which to evaluate
    features: Array  # a row a draw
    solver: Array  # from values at the anchors to coefficients

    @classmethod
    def of(cls, params: Array, effects: Array) -> DrawRegression | None:
        """Linear in `params`, and quadratic in `effects`. None where that would save little."""
        columns = np.hstack([params, effects])
        scores = np.nan_to_num((columns - columns.mean(axis=0)) / columns.std(axis=0))
        repair = scores[:, params.shape[1] :]
        first, second = np.triu_indices(repair.shape[1])
        features = np.column_stack([np.ones(len(scores)), scores, repair[:, first] * repair[:, second]])
        count = features.shape[1] + 1
        if 8 * count > len(scores) or not np.isfinite(columns).all():
            return None
        leverage = (features * np.linalg.pinv(features).T).sum(axis=1)
        # Draws come in mirrored pairs, so every second one says most.
        anchors = np.union1d(np.argsort(-leverage)[:count], 2 * np.arange(count))
        return cls(anchors, features, np.linalg.pinv(features[anchors]))

    def extend(self, logs: Array) -> Array | None:
        """From the anchors to all draws, a column a system. None if they do not fit closely enough."""
        coefficients = self.solver @ logs
        residuals = logs - self.features[self.anchors] @ coefficients
        # What all systems share does not cancel in a total, so it must be small beside the draws' scatter.
        shared = residuals.mean(axis=1).std() <= 0.1 * logs.mean(axis=1).std() + 1e-9
        return self.features @ coefficients if shared and np.abs(residuals).max() < 0.03 else None
