"""Where each kind of parameter lies in a vector of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.common import Array
from ...baselines import Baseline


@dataclass(frozen=True)
class Layout:
    """The order is the same in the user's units and in working coordinates."""

    slopes: slice  # the coefficients of the design, with its intercepts
    baseline: slice
    effects: slice  # of repair and maintenance
    frailty: slice  # the variances: the systems', then the clusters'
    kind: type[Baseline]

    @classmethod
    def of(cls, slopes: int, baseline: type[Baseline], effects: int = 0, variances: int = 0) -> Layout:
        """From how many there are of each kind."""
        baseline_end = slopes + len(baseline.parameters)
        effects_end = baseline_end + effects
        return cls(
            slopes=slice(0, slopes),
            baseline=slice(slopes, baseline_end),
            effects=slice(baseline_end, effects_end),
            frailty=slice(effects_end, effects_end + variances),
            kind=baseline,
        )

    @property
    def size(self) -> int:
        return self.frailty.stop

    @property
    def mean(self) -> slice:
        """All but the variances."""
        return slice(0, self.effects.stop)

    @property
    def intensity(self) -> slice:
        """The slopes and the baseline: what gives the intensity at a known virtual age."""
        return slice(0, self.baseline.stop)

    @property
    def ageing(self) -> slice:
        """The baseline and the effects: all that says how the intensity changes with time."""
        return slice(self.baseline.start, self.effects.stop)

    @property
    def trend(self) -> int:
        """The shape or slope of a baseline that has only the one parameter."""
        return self.baseline.start

    def positions(self, block: slice) -> Array:
        return np.arange(self.size)[block]

    def mask(self, block: slice) -> Array:
        """True for the parameters of the block."""
        marked = np.zeros(self.size, dtype=bool)
        marked[block] = True
        return marked

    @property
    def positive(self) -> Array:
        """True for the parameters that are worked with by their logs."""
        marked = np.zeros(self.size, dtype=bool)
        marked[self.baseline] = [name not in self.kind.signed for name in self.kind.parameters]
        return marked
