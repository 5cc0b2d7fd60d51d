"""Normal errors of the parameters, transformed to follow the likelihood where the baseline is weakly known.

A baseline parameter whose error is z standard errors is moved to where the signed root of its profile
deviance is z, and the others follow at their best values (Sweeting's signed-root transformation). That needs
no prior and does not depend on how a parameter is written. Where the likelihood levels off, as when a
shape goes to 0 under late entry, the draws gather at that limit.

The likelihood is the gamma model's at the fitted variance, whose equations hold under every law.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from .._estimation.fit import Fit
from .._estimation.likelihood.maximum_likelihood import Derivatives, in_theta
from .._estimation.newton import maximize
from .._estimation.problem import Problem
from .._estimation.terms import Terms
from .._util.common import Array
from ..frailties._gamma import GammaMarginal
from .stratified_draws import Transform, stratum_by_stratum

# A baseline is weakly known if the signed root is further than this from 2 at two standard errors. For
# a power law from age 0 that means fewer than about 20 failures.
_NEARLY_NORMAL = 0.15
_ROOTS = np.append(np.arange(14) / 5, [3.0, 3.5, 4.5, 6.0])
_SCORES = np.append(-_ROOTS[:0:-1], _ROOTS)
_STEPS = 22
# In working coordinates: a shape or scale that has changed by e**12 has reached its limit.
_FARTHEST = 12.0
_TRANSFORMS: WeakKeyDictionary[Fit, Transform | None] = WeakKeyDictionary()


def _pooled(variance: float, problem: Problem, theta: Array) -> Derivatives:
    terms = Terms(problem, theta)
    return in_theta(terms, GammaMarginal(problem.failures, terms.mu, np.full((1, 1), variance)))


def _within(problem: Problem, theta: Array) -> Derivatives:
    """The likelihood given the counts, which leaves the coefficients where they are."""
    value, gradient, hessian = Terms(problem, theta).conditional()
    slopes = np.arange(problem.width)
    gradient[:, slopes] = hessian[:, slopes] = hessian[:, :, slopes] = 0
    hessian[:, slopes, slopes] = -1
    return value, gradient, hessian


class _Surface:
    """A fit's likelihood, with its deviance scaled to the fit's own covariance."""

    def __init__(self, fit: Fit) -> None:
        layout = fit.layout
        self.fit = fit
        self.theta = fit.solution.theta[0]
        self.ageing = layout.positions(layout.ageing)
        self.pooled = partial(_pooled, fit.combined_variance)
        self.objective = _within if fit.estimator.baseline_within_systems else self.pooled
        self.cov = fit.model_cov[layout.mean, layout.mean]
        block = np.ix_(self.ageing, self.ageing)
        self.peak, self.gradient, hessian = (derivative[0] for derivative in self.at(self.theta[None]))
        self._logged = self.ageing[fit.workspace.coordinates.curve.positive]
        hessian[self._logged, self._logged] -= self.gradient[self._logged]
        regression = self.cov[:, self.ageing] @ np.linalg.inv(self.cov[block])
        self.curvature = -regression.T @ hessian @ regression
        # Clusters and robust covariances know less than this likelihood does (Rao and Scott's correction).
        self.scale = max(1.0, np.trace(self.curvature @ self.cov[block]) / len(self.ageing))
        self.robust = np.trace(np.linalg.solve(self.cov[block], fit.working_cov[block])) / len(self.ageing)

    def _batches(self, rows: int) -> list[slice]:
        return self.fit.problem.batches(rows, (1 << 18) // self.fit.size)

    def at(self, points: Array) -> list[Array]:
        batches = (
            self.fit.problem.total(self.objective, points[batch]) for batch in self._batches(len(points))
        )
        return [np.concatenate(pieces) for pieces in zip(*batches)]

    def climb(
        self, points: Array, fixed: list[int], pooled: bool = False, steps: int = 8
    ) -> tuple[Array, Array]:
        objective = self.pooled if pooled else self.objective
        tops = [
            maximize(objective, self.fit.problem, points[batch], fixed=fixed, maxiter=steps)
            for batch in self._batches(len(points))
        ]
        return np.concatenate([top.point for top in tops]), np.concatenate([top.value for top in tops])

    def departures(self) -> Array:
        """For each baseline parameter, how far from quadratic the surface is along its regression line."""
        steps = 2 * (self.cov[self.ageing] / np.sqrt(np.diag(self.cov))[self.ageing, None])
        steps = np.vstack([steps, -steps])
        fall = self.peak + steps @ self.gradient - self.at(self.theta + steps)[0]
        quadratic = ((steps[:, self.ageing] @ self.curvature) * steps[:, self.ageing]).sum(axis=1) / 2
        gaps = np.nan_to_num(2 * np.abs(np.sqrt(fall / quadratic) - 1), nan=np.inf, posinf=np.inf)
        return gaps.reshape(2, -1).max(axis=0)

    def trace(self, starts: Array, fixed: list[int], error: float) -> Array:
        """The points at which the last of `fixed` has each of `_SCORES`: starts by scores by parameters.

        It walks out on both sides, in steps that adapt to how fast the likelihood falls.
        """
        axis = fixed[-1]
        count = len(starts)
        points = np.vstack([starts, starts])
        peak = np.tile(self.at(starts)[0], 2)
        step = np.repeat([-1.0, 1.0], count) * min(0.25 * error, 0.5)
        root = np.zeros(2 * count)
        slope = np.zeros_like(points)
        path = [points.copy()]
        roots = [root.copy()]
        slope[:, axis] = 1
        farthest = max(_FARTHEST, 10 * error * (axis not in self._logged))
        for _ in range(_STEPS):
            far = np.abs(points[:, axis] - path[0][:, axis]) >= farthest
            if not (rows := np.flatnonzero((root < _ROOTS[-1]) & ~far)).size:
                break
            tops, value = self.climb(points[rows] + step[rows, None] * slope[rows], fixed)
            new = np.sqrt(2 * np.maximum(peak[rows] - value, 0) / (self.scale * self.robust))
            wanted = 0.25 + 0.25 * root[rows]
            rise = new - root[rows]
            good = np.isfinite(value) & (rise < 2.5 * wanted)
            moved = rows[good]
            slope[moved] = (tops[good] - points[moved]) / step[moved, None]
            points[moved] = tops[good]
            root[moved] = np.maximum(new[good], root[moved] + 1e-9)
            step[rows] *= np.where(good, np.clip(wanted / np.maximum(rise, 1e-9), 0.4, 2), 0.3)
            path.append(points.copy())
            roots.append(root.copy())
        walked = np.array(path)
        reached = np.array(roots)
        nodes = np.array(
            [
                [np.interp(_ROOTS, r, column) for column in p.T]
                for r, p in zip(reached.T, walked.swapaxes(0, 1))
            ]
        ).swapaxes(1, 2)
        return np.concatenate([nodes[:count, :0:-1], nodes[count:]], axis=1)

    def sound(self, points: Array, scores: Array) -> Array:
        """Positions along the last axis that skip each point which is less likely than its score says."""
        flat = points.reshape(-1, len(self.theta))
        deviance = 2 * (self.peak - self.at(flat)[0]) / (self.scale * self.robust)
        real = np.isfinite(self.fit.workspace.coordinates.to_natural(flat)).all(axis=1)
        real &= (np.abs(flat[:, self._logged]) < 600).all(axis=1)  # or an age over a scale may overflow
        good = (real & (deviance <= 1.5 * scores.ravel() ** 2 + 1)).reshape(scores.shape)
        outward = np.arange(len(_ROOTS))
        middle = len(_ROOTS) - 1
        below, above = (
            np.maximum.accumulate(side * outward, axis=-1)
            for side in (good[..., middle::-1], good[..., middle:])
        )
        return middle + np.concatenate([-below[..., :0:-1], above], axis=-1)

    def with_coefficients(self, points: Array) -> Array:
        """The points with the coefficients that suit their baselines, shifted to meet the estimate."""
        flat = np.vstack([self.theta, points.reshape(-1, len(self.theta))])
        tops = self.climb(flat, list(self.ageing), pooled=True)[0]
        return (tops[1:] + self.theta - tops[0]).reshape(points.shape)

    def carried(self, lead: Array, order: Array, moves: list[Array]) -> list[Array]:
        """Moves from the estimate, as they would be from each point of `lead`, to judge by its curvature.

        Under late entry a spline's shape can shrink to nearly 0, and the other parameters with it.
        """
        free = np.append(order[1:], np.arange(self.fit.problem.width))
        batches = (self.fit.problem.total(self.pooled, lead[batch]) for batch in self._batches(len(lead)))
        information = -np.concatenate([hessian for _, _, hessian in batches])[:, free[:, None], free]
        roots = [_root_of_inverse(matrix) for matrix in information]
        at_estimate = roots[len(_ROOTS) - 1]
        carried = [move.repeat(len(lead), axis=0) for move in moves]
        for node, root in enumerate(roots):
            if root is not None and at_estimate is not None:
                stretch = np.linalg.solve(at_estimate.T, root.T)
                for move in carried:
                    move[node][:, free] = move[node][:, free] @ stretch
        return carried


def _root_of_inverse(information: Array) -> Array | None:
    """The Cholesky factor of the covariance. None where the likelihood has no peak."""
    try:
        root = np.linalg.cholesky(np.linalg.inv(information))
    except np.linalg.LinAlgError:
        return None
    return root if np.isfinite(root).all() else None


@dataclass(frozen=True, eq=False)
class SignedRootTransform:
    order: Array  # the baseline's parameters, the least normal first
    to_scores: Array  # from their errors to independent normal scores
    regression: Array  # how the coefficients follow them, to first order
    lead: Array  # the first one's trace
    # Each later one's trace, less its start: from every point of `lead`.
    later: list[Array]

    def __call__(self, errors: Array) -> Array:
        """The working parameters of the mean, for normal errors with a row a draw."""
        scores = errors[:, self.order] @ self.to_scores.T
        first, *others = (_weights(column) for column in scores.T)
        if len(self.later) == 1:
            # The trace of a shape and a scale can curve so sharply that a chord of it is far off.
            first = np.eye(len(_SCORES))[first.argmax(axis=1)]
        points = first @ self.lead
        for weights, traces in zip(others, self.later):
            points += np.einsum("dn,ndp->dp", first, weights @ traces)
        width = len(self.regression)
        points[:, :width] += errors[:, :width] - errors[:, width:] @ self.regression.T
        return points


def _weights(scores: Array) -> Array:
    """Of linear interpolation between `_SCORES`."""
    return np.column_stack([np.interp(scores, _SCORES, unit) for unit in np.eye(len(_SCORES))])


def signed_root_transform(fit: Fit) -> Transform | None:
    """None where normal errors will do."""
    if fit not in _TRANSFORMS:
        with np.errstate(all="ignore"):
            _TRANSFORMS[fit] = (
                stratum_by_stratum(fit, _transform) if fit.baseline._strata else _transform(fit)
            )
    return _TRANSFORMS[fit]


def _transform(fit: Fit) -> SignedRootTransform | None:
    if not fit.phi.size:
        return None
    surface = _Surface(fit)
    departures = surface.departures()
    if departures.max() <= _NEARLY_NORMAL or not surface.robust > 1e-8:
        return None
    order = surface.ageing[np.argsort(-departures, kind="stable")]
    factor = np.linalg.cholesky(surface.cov[np.ix_(order, order)] * surface.robust)
    lead = surface.trace(surface.theta[None], [order[0]], factor[0, 0])[0]
    # A shape and a scale distort each other's likelihood. With more parameters that costs too much to trace.
    if len(order) == 2:
        lead = surface.climb(lead, [order[0]], steps=40)[0]
    lead = lead[surface.sound(lead, _SCORES)]
    starts = lead if len(order) == 2 else surface.theta[None]
    later = []
    scores = np.hypot(_SCORES[:, None] if len(order) == 2 else [[0]], _SCORES)
    for i in range(1, len(order)):
        traces = surface.trace(starts, list(order[: i + 1]), factor[i, i])
        traces = np.take_along_axis(traces, surface.sound(traces, scores)[..., None], axis=1)
        later.append(surface.with_coefficients(traces))
    lead = surface.with_coefficients(lead)
    hessian = fit.problem.total(surface.pooled, surface.theta[None])[2][0]
    slopes = fit.layout.slopes
    regression = -np.linalg.solve(hessian[slopes, slopes], hessian[slopes, fit.layout.ageing])
    moves = [trace - trace[:, [len(_ROOTS) - 1]] for trace in later]
    if len(order) > 2:
        moves = surface.carried(lead, order, moves)
    return SignedRootTransform(order, np.linalg.inv(factor), regression, lead, moves)
