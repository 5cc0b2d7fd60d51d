"""The baselines of the strata as one function of all their working parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.arrays import sum_by_code
from ..._util.common import Array
from ..._util.derivatives import Jet, Summed
from ...baselines._knots import Knotted
from .curve import Curve


@dataclass(frozen=True, eq=False)
class StratifiedCurve(Curve):
    """`reference` has an age for each stratum. A `stratum` of ages has one row, or a row a fit."""

    @cached_property
    def alike(self) -> bool:
        """Whether one call serves all strata, given each age's parameters. Knots need a call each."""
        return not issubclass(self.baseline._strata[0].baseline, Knotted)

    @cached_property
    def curves(self) -> list[Curve]:
        """By stratum. Those that are alike pool their guesses, and so measure in the same units."""
        strata = self.baseline._strata
        guesses = [self.guesses[:, stratum.span] for stratum in strata]
        if self.alike:
            guesses = [np.vstack(guesses)] * len(strata)
        references = [None] * len(strata) if self.reference is None else np.asarray(self.reference).tolist()
        return list(map(Curve, (stratum.baseline for stratum in strata), references, guesses))

    @cached_property
    def units(self) -> Array:
        if self.alike:
            return np.tile(self.curves[0].units, len(self.curves))
        return np.concatenate([curve.units for curve in self.curves])

    def log_rate(self, t: Array, phi: Array, stratum: Array | None = None) -> Jet:
        return self._jet(Curve.log_rate, [t], phi, stratum)

    def log_span(self, s: Array, t: Array, phi: Array, stratum: Array | None = None) -> Jet:
        return self._jet(Curve.log_span, [s, t], phi, stratum)

    def level(self, phi: Array) -> Jet:
        """A column for each stratum."""
        return self._jet(Curve.level, [], phi, np.arange(len(self.curves)))

    def _jet(self, method: Callable[..., Jet], ages: list[Array], phi: Array, stratum: Array | None) -> Jet:
        assert stratum is not None, "each age needs its stratum"
        join = self._all_at_once if self.alike else self._one_by_one
        return join(method, ages, phi, np.atleast_2d(stratum))

    def _all_at_once(self, method: Callable[..., Jet], ages: list[Array], phi: Array, stratum: Array) -> Jet:
        count = len(self.curves)
        fits = np.arange(len(phi))[:, None]
        width = phi.shape[1] // count
        reference = None if self.reference is None else np.asarray(self.reference)[stratum]
        by_age = phi.reshape(len(phi), count, width)[fits, stratum]
        jet = method(replace(self.curves[0], reference=reference), *ages, by_age)
        first = np.zeros((phi.shape[1], len(phi), stratum.shape[1]))
        for i, slope in enumerate(jet.first):
            first[stratum * width + i, fits, np.arange(stratum.shape[1])] = slope

        def summed(weight: Array) -> Array:
            total = np.zeros((len(phi), phi.shape[1], phi.shape[1]))
            starts = np.arange(count) * width
            for i, row in enumerate(jet.second):
                for j, second in enumerate(row):
                    total[:, starts + i, starts + j] = sum_by_code(second * weight, stratum, count)
            return total

        return Jet(jet.value, list(first), Summed(summed))

    def _one_by_one(self, method: Callable[..., Jet], ages: list[Array], phi: Array, stratum: Array) -> Jet:
        value = np.zeros((len(phi), stratum.shape[1]))
        first = np.zeros((phi.shape[1], *value.shape))
        blocks = []
        for code, (curve, (_, _, span)) in enumerate(zip(self.curves, self.baseline._strata)):
            # Fleets that were simulated have failures of their own, so a column may differ between fits.
            columns = np.flatnonzero((stratum == code).any(axis=0))
            if not columns.size:
                continue
            inside = stratum[:, columns] == code
            jet = method(curve, *(age[:, columns] for age in ages), phi[:, span])
            value[:, columns] += np.where(inside, jet.value, 0)
            for target, slope in zip(first[span], jet.first):
                target[:, columns] = np.where(inside, slope, 0)
            blocks.append((span, columns, inside, jet))

        def summed(weight: Array) -> Array:
            total = np.zeros((len(phi), phi.shape[1], phi.shape[1]))
            for span, columns, inside, jet in blocks:
                total[:, span, span] = jet.summed(weight[:, columns] * inside)
            return total

        return Jet(value, list(first), Summed(summed))
