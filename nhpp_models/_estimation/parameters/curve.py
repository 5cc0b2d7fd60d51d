"""A baseline in the working coordinates, with its derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util import derivatives
from ..._util.common import Array
from ..._util.derivatives import Jet
from ...baselines import Baseline


@dataclass(frozen=True, eq=False)
class Curve:
    """A baseline as a function of its working parameters `phi`, which have one row a fit.

    Where each age has parameters of its own, `phi` is fits by ages by parameters. A `stratum` of the ages
    is for `StratifiedCurve`.
    """

    baseline: type[Baseline]
    reference: float | Array | None  # the age at which t G'(t) is scaled to 1; None leaves G as it is
    guesses: Array  # in the user's units

    @cached_property
    def positive(self) -> Array:
        return np.array([name not in self.baseline.signed for name in self.baseline.parameters], dtype=bool)

    @cached_property
    def units(self) -> Array:
        sizes = np.abs(self.guesses)
        smallest = np.min(sizes, axis=0, where=sizes > 0, initial=np.inf)
        return np.where(self.positive | np.isinf(smallest), 1.0, smallest)

    def to_natural(self, phi: Array) -> Array:
        return np.where(self.positive, np.exp(phi * self.positive), phi * self.units)

    def to_working(self, values: Array) -> Array:
        return np.where(self.positive, np.log(np.where(self.positive, values, 1.0)), values / self.units)

    def values(self, phi: Array) -> list[Array]:
        """The natural parameters as columns, to broadcast against ages."""
        natural = self.to_natural(phi)
        return list(np.moveaxis(natural, -1, 0) if phi.ndim == 3 else natural.T[..., None])

    def log_rate(self, t: Array, phi: Array, stratum: Array | None = None) -> Jet:
        return self._normalised(self._raw_rate(t, phi), phi)

    def log_span(self, s: Array, t: Array, phi: Array, stratum: Array | None = None) -> Jet:
        return self._normalised(self._raw_span(s, t, phi), phi)

    def level(self, phi: Array) -> Jet:
        """log(t G'(t)) at the reference age: what the working intercept has beyond log a."""
        assert self.reference is not None
        if self.baseline._level_span is not None:
            start, stop = (np.full((len(phi), 1), age) for age in self.baseline._level_span)
            return self._raw_span(start, stop, phi)
        jet = self._raw_rate(np.zeros((len(phi), 1)) + self.reference, phi)
        return jet._replace(value=jet.value + np.log(self.reference))

    def _raw_rate(self, t: Array, phi: Array) -> Jet:
        baseline = self.baseline
        if baseline._rate_jet is None:
            return derivatives.by_differences(lambda at: baseline._log_rate(t, *self.values(at)), phi)
        return self._in_units(baseline._rate_jet(t, *self.values(phi)))

    def _raw_span(self, s: Array, t: Array, phi: Array) -> Jet:
        baseline = self.baseline
        if baseline._span_jet is None:
            return derivatives.by_differences(lambda at: baseline._log_span(s, t, *self.values(at)), phi)
        return self._in_units(baseline._span_jet(s, t, *self.values(phi)))

    def _in_units(self, jet: Jet) -> Jet:
        return jet if (self.units == 1).all() else jet.per(self.units)

    def _normalised(self, jet: Jet, phi: Array) -> Jet:
        if self.reference is None:
            return jet
        # The spans and the rates at one point are asked for in turn, and have the same level.
        point, level = vars(self).get("_last_level", (None, None))
        if point is None or not np.array_equal(point, phi):
            level = self.level(phi)
            vars(self)["_last_level"] = phi.copy(), level
        return jet.minus(level)
