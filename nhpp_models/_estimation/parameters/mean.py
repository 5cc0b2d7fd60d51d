"""The model's mean at frailty 1, in the user's units: exposure exp(x'beta) G(t)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._fleet import Fleet
from ..._util.common import Array
from ...baselines import Baseline
from ...baselines._stratified import RowBaselines


@dataclass(frozen=True, eq=False)
class Mean:
    """`params` is one set of parameters, or has a row for each; the answers then have one too.

    With strata, each row of covariates takes the baseline of its own.
    """

    baseline: type[Baseline]
    params: Array  # the coefficients, then the baseline's parameters

    @property
    def _width(self) -> int:
        return self.params.shape[-1] - len(self.baseline.parameters)

    @property
    def values(self) -> list[Array]:
        """The baseline's parameters, shaped to broadcast against ages."""
        values = self.params[..., self._width :]
        return list(values if values.ndim == 1 else values.T[..., None])

    def baselines(self, x: Array) -> RowBaselines:
        return RowBaselines.of(self.baseline, self.values, x)

    def log_risk(self, x: Array, exposure: Array | float) -> Array:
        with np.errstate(divide="ignore"):
            return self.params[..., : self._width] @ x.T + np.log(exposure)

    def failures(self, x: Array, exposure: Array | float, start: Array, stop: Array) -> Array:
        """Expected between two ages."""
        with np.errstate(all="ignore"):
            risk = self.log_risk(x, exposure)
            return np.exp(risk + np.where(stop <= start, -np.inf, self.baselines(x).log_span(start, stop)))

    def while_watched(self, fleet: Fleet, systems: slice) -> Array:
        """Expected of these systems in all of their windows."""
        first = fleet.first[systems]
        rows = slice(first[0], fleet.last[systems][-1] + 1)
        mu = self.failures(fleet.x[rows], fleet.exposure[rows], fleet.start[rows], fleet.stop[rows])
        return mu if fleet.one_window_each else np.add.reduceat(mu, first - first[0], axis=-1)

    def intensity(self, x: Array, exposure: Array | float, age: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(self.log_risk(x, exposure) + self.baselines(x).log_rate(age))
