"""Draws of the parameters where the effects of repair and maintenance are weakly known.

The effects are drawn from a lattice, in proportion to the profile likelihood. That keeps them between 0 and
1, and gives every peak its due. The other parameters are normal about their own fit at each place.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from .._estimation.fit import Fit
from .._estimation.likelihood import repair_search
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.solution import Solution
from .._sampling.events import even_levels
from .._util.common import Array
from .signed_root_draws import signed_root_transform
from .stratified_draws import Transform

_LATTICES: WeakKeyDictionary[Fit, EffectLattice | None] = WeakKeyDictionary()
_BATCH_CELLS = 1 << 16
_PLAUSIBLE = 6.0  # of log-likelihood
_WELL_KNOWN = 0.03  # the standard error of an effect


@dataclass(frozen=True, eq=False)
class EffectLattice:
    """Arrays have a row for each place of the lattice."""

    theta: Array
    cumulative: Array  # chance
    recolour: Array  # from the other parameters' errors at the estimate to those at the place
    transform: Transform | None  # in place of that, where the baseline is weakly known even at given effects

    def points(self, fit: Fit, errors: Array) -> Array:
        """The working parameters of the mean, for normal errors with a row a draw."""
        others = fit.layout.intensity
        effects = fit.layout.effects
        cov = fit.working_cov
        left = (
            errors[:, others]
            - errors[:, effects] @ np.linalg.pinv(cov[effects, effects]) @ cov[effects, others]
        )
        level = even_levels(len(errors))
        place = np.minimum(np.searchsorted(self.cumulative, level), len(self.theta) - 1)
        points = self.theta[place]
        if self.transform is None:
            points[:, others] += np.einsum("dij,dj->di", self.recolour[place], left)
            return points
        # The transform is that at the estimate. A draw that is unlikely at another place is brought in.
        move = self.transform(left) - fit.solution.theta[:, others]
        rows = np.arange(len(points))
        allowed = 2 + 1.5 * (left * (left @ np.linalg.pinv(np.cov(left.T)))).sum(axis=1) / 2
        least = _loglike(fit, self.theta)[place] - allowed
        for _ in range(8):
            trial = points[rows]
            trial[:, others] += move[rows]
            sound = _loglike(fit, trial) >= least[rows]
            points[rows[sound]] = trial[sound]
            rows = rows[~sound]
            if not rows.size:
                break
            move[rows] *= 0.6
        return points


def _loglike(fit: Fit, theta: Array) -> Array:
    """Of the stand-in, at the fit's own variance."""
    simple = cast(Likelihood, fit.estimator).stand_in
    points = np.hstack([theta, np.full((len(theta), len(simple.variances)), fit.combined_variance)])
    loglikes = []
    with np.errstate(all="ignore"):
        for batch in fit.problem.batches(len(points), _BATCH_CELLS):
            loglikes.append(simple.loglike(fit.problem, Solution.at(points[batch], fit.size)))
    return np.concatenate(loglikes)


def effect_lattice(fit: Fit) -> EffectLattice | None:
    """None where normal errors will do."""
    if fit not in _LATTICES:
        with np.errstate(all="ignore"):
            _LATTICES[fit] = _lattice(fit)
    return _LATTICES[fit]


def _lattice(fit: Fit) -> EffectLattice | None:
    likelihood = fit.estimator
    solution = fit.solution
    assert isinstance(likelihood, Likelihood) and solution.scan is not None and solution.peaks is not None
    others = fit.layout.intensity
    effects = fit.layout.effects
    error = np.sqrt(np.maximum(np.diag(fit.working_cov), np.diag(fit.model_cov))[effects])
    # Robust errors know less than this likelihood does.
    scale = max(1.0, float(np.mean(error**2 / np.diag(fit.model_cov)[effects])))
    seen = np.vstack([solution.scan[0], solution.peaks[0]])
    seen = seen[seen[:, 0] >= fit.llf - _PLAUSIBLE * scale, 1:][:, effects]
    transform = signed_root_transform(_given_effects(fit)) if len(fit.values) > 1 else None
    low, high = fit.effects - 3.5 * error, fit.effects + 3.5 * error
    if (
        transform is None
        and (error < _WELL_KNOWN).all()
        and (low > 0).all()
        and (high < 1).all()
        and (abs(seen - fit.effects) < 5 * error).all()
    ):
        return None
    # Evenly in the root, since the likelihood changes fastest near 0.
    ends = np.sqrt(np.clip([np.minimum(low, seen.min(axis=0)), np.maximum(high, seen.max(axis=0))], 0, 1))
    count = 20 if len(error) == 1 else 10
    axes = [(first + (last - first) * (np.arange(count) + 0.5) / count) ** 2 for first, last in ends.T]
    simple = likelihood.stand_in
    places = np.vstack([fit.effects, list(product(*axes))])
    scan = repair_search.scan_near(simple, fit.problem, places, solution)
    scan = scan[(np.arange(len(scan)) == 0) | (scan[:, 0] >= scan[1:, 0].max() - _PLAUSIBLE * scale)]
    at_places = Solution.at(scan[:, 1:], fit.size)
    covs = []
    for batch in fit.problem.batches(len(scan), _BATCH_CELLS):
        at = repair_search.held(fit.problem, at_places.take(np.arange(len(scan))[batch]))
        covs.append(simple.covariance(*at)[:, others, others])
    at_estimate = covs[0][0]
    cov = np.concatenate(covs)[1:]
    if not _is_definite(at_estimate):
        return None
    # A place whose own fit has no errors takes those of the estimate.
    cov[~_is_definite(cov)] = at_estimate
    recolour = np.linalg.cholesky(cov) @ np.linalg.inv(np.linalg.cholesky(at_estimate))
    theta = at_places.theta[1:] + solution.theta - at_places.theta[0]
    return EffectLattice(theta, special.softmax(scan[1:, 0] / scale).cumsum(), recolour, transform)


def _given_effects(fit: Fit) -> Fit:
    """The fit as if its effects were known."""
    effects = fit.layout.positions(fit.layout.effects)
    problem, solution = repair_search.held(fit.problem, fit.solution)

    def given(cov: Array) -> Array:
        left = cov - cov[:, effects] @ np.linalg.pinv(cov[np.ix_(effects, effects)]) @ cov[effects]
        return np.delete(np.delete(left, effects, 0), effects, 1)

    covs: dict[str, Any] = {name: given(getattr(fit, name)) for name in ("cov", "working_cov", "model_cov")}
    known = replace(fit, solution=solution, params=np.delete(fit.params, effects), **covs)
    vars(known)["problem"] = problem
    return known


def _is_definite(cov: Array) -> Array:
    return np.linalg.eigvalsh(np.nan_to_num(cov))[..., 0] > 1e-14
