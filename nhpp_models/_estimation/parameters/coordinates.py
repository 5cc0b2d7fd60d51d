"""The well-scaled coordinates in which fits are solved, and the way back to the user's units.

Covariates are centred and whitened. Positive baseline parameters are taken by their logs. The
intercept is the log of age times intensity at a typical age of failure. A change of time unit or of
covariate scale therefore leaves the solver's problem as it was.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..._fleet import Fleet
from ..._util.common import Array
from ...baselines import Baseline
from .curve import Curve
from .stratified_curve import StratifiedCurve


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map between working parameters and (coefficients, baseline parameters).

    The working design is ``x @ basis``. If the covariates span a constant, its first column is ones. With
    strata, its first columns are their intercepts. Any effects of repair and maintenance follow the
    baseline's parameters, and pass through as they are.
    """

    curve: Curve
    basis: Array

    @property
    def width(self) -> int:
        return len(self.basis)

    @property
    def has_constant(self) -> bool:
        return self.curve.reference is not None

    @property
    def intercepts(self) -> Array:
        """The combinations of the user's columns that make the working intercepts, a row each."""
        return self.basis.T[: len(self.curve.baseline._strata) or 1]

    @classmethod
    def of(cls, fleet: Fleet, baseline: type[Baseline], isolate: int | None = None) -> Coordinates:
        """Coordinates for a design of full rank.

        With `isolate`, the last working coefficient is a multiple of that coefficient alone.
        """
        if baseline._strata:
            return cls._stratified(fleet, baseline, isolate)
        x = fleet.x
        constant = constant_combination(x)
        if constant is not None and isolate is not None and constant[isolate] != 0:
            constant = None
        order = sorted(range(x.shape[1]), key=lambda i: i == isolate)
        basis = np.eye(x.shape[1])[:, order]
        if constant is None:
            basis = basis @ _whitener(x @ basis)
        else:
            basis = np.delete(basis, order.index(int(np.abs(constant).argmax())), axis=1)
            rest = basis.T @ x.T
            mean = rest.mean(axis=1)
            slopes = (basis - np.outer(constant, mean)) @ _whitener((rest - mean[:, None]).T)
            basis = np.column_stack([constant, slopes])
        typical = _typical_age(fleet)
        guesses = np.array(baseline.start_values(typical, float(fleet.stop.max())), dtype=float)
        if fleet.rejuvenates:
            # Virtual ages lie between the real ones and the gaps.
            gap = float(fleet.end.sum() / (fleet.count.sum() + len(fleet.maintenances()[1]) + fleet.size))
            guesses = np.vstack([guesses, baseline.start_values(gap, 4 * gap)])
            typical = (typical * gap) ** 0.5
        return cls(Curve(baseline, None if constant is None else typical, guesses), basis)

    @classmethod
    def _stratified(cls, fleet: Fleet, baseline: type[Baseline], isolate: int | None) -> Coordinates:
        """Each stratum has its own typical age, and the covariates are centred within it."""
        x = fleet.x
        count = len(fleet.strata)
        typical = []
        guesses = []
        for stratum, systems in zip(baseline._strata, fleet.by_stratum.values()):
            typical.append(_typical_age(systems))
            guesses.append(stratum.baseline.start_values(typical[-1], float(systems.stop.max())))
        joint = np.array([np.concatenate(row) for row in zip(*guesses)], dtype=float)
        basis = np.eye(x.shape[1])[:, sorted(range(x.shape[1]), key=lambda i: i == isolate)]
        if isolate is not None and isolate < count:
            return cls(StratifiedCurve(baseline, None, joint), basis @ _whitener(x @ basis))
        indicators = x[:, :count]
        slopes = basis[:, count:]
        slopes[:count] = -indicators.T @ (x @ slopes) / indicators.sum(axis=0)[:, None]
        basis[:, count:] = slopes @ _whitener(x @ slopes)
        return cls(StratifiedCurve(baseline, np.array(typical), joint), basis)

    @classmethod
    def restored(cls, baseline: type[Baseline], reference: Any, guesses: Array, basis: Array) -> Coordinates:
        return cls((StratifiedCurve if baseline._strata else Curve)(baseline, reference, guesses), basis)

    def _parts(self, points: Array) -> list[Array]:
        return np.split(points, [self.width, self.width + len(self.curve.baseline.parameters)], axis=1)

    def to_natural(self, theta: Array) -> Array:
        beta, phi, effects = self._parts(theta)
        beta = beta @ self.basis.T
        if self.has_constant:
            beta = beta - self.curve.level(phi).value @ self.intercepts
        return np.hstack([beta, self.curve.to_natural(phi), effects])

    def to_working(self, params: Array) -> Array:
        beta, values, effects = self._parts(params)
        phi = self.curve.to_working(values)
        if self.has_constant:
            beta = beta + self.curve.level(phi).value @ self.intercepts
        return np.hstack([np.linalg.solve(self.basis, beta.T).T, phi, effects])

    def jacobian(self, theta: Array, extra: int = 0) -> Array:
        """Derivatives of the natural parameters in the working ones; `extra` more pass through."""
        curve = self.curve
        p = self.width
        phi = self._parts(theta)[1]
        jacobian = np.tile(np.eye(theta.shape[1] + extra), (len(theta), 1, 1))
        jacobian[:, :p, :p] = self.basis
        stretch = np.where(curve.positive, curve.to_natural(phi), curve.units)
        baseline = np.arange(p, p + phi.shape[1])
        jacobian[:, baseline, baseline] = stretch
        if self.has_constant:
            for i, slope in enumerate(curve.level(phi).first):
                jacobian[:, :p, p + i] = -slope @ self.intercepts
        return jacobian


def intercept_column(x: Array) -> int | None:
    return next((i for i in range(x.shape[1]) if x[0, i] == 1 and (x[:, i] == 1).all()), None)


def constant_combination(x: Array) -> Array | None:
    """The c with x @ c = 1, if there is one: an intercept, or a full set of dummies."""
    if (intercept := intercept_column(x)) is not None:
        return np.eye(x.shape[1])[intercept]
    size = np.abs(x).max(axis=0)
    scaled = np.linalg.lstsq(x / size, np.ones(len(x)), rcond=None)[0]
    scaled[np.abs(scaled) < 1e-10] = 0
    return scaled / size if np.abs(x @ (scaled / size) - 1).max() < 1e-10 else None


def triangle(x: Array) -> Array:
    """R of the QR decomposition."""
    return linalg.qr(x, mode="raw", check_finite=False)[1]


def _whitener(x: Array) -> Array:
    if not x.shape[1]:
        return np.empty((0, 0))
    return linalg.solve_triangular(triangle(x), np.eye(x.shape[1])) * np.sqrt(len(x))


def _typical_age(fleet: Fleet) -> float:
    if fleet.interval:
        return float(np.exp(np.average(np.log((fleet.start + fleet.stop) / 2), weights=fleet.count)))
    # Any central age serves, so a long log is sampled.
    return float(np.exp(np.log(fleet.event_age[:: 1 + len(fleet.event_age) // 10_000]).mean()))
