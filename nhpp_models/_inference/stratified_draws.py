"""Signed-root draws for a model with strata.

Given the shared slopes, the strata are independent. So each one's intercept and baseline follow the
likelihood of its own systems alone, which is far quicker than to trace all of them together.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._estimation.fit import Fit, Workspace
from .._estimation.parameters.coordinates import Coordinates
from .._estimation.parameters.stratified_curve import StratifiedCurve
from .._estimation.solution import Solution
from .._util.common import Array

# From normal errors to working parameters, with a row a draw.
Transform = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class _StratifiedDraws:
    theta: Array
    weakly_known: list[tuple[Array, Transform]]  # each after the positions of its intercept and baseline

    def __call__(self, errors: Array) -> Array:
        points = self.theta + errors
        for positions, transform in self.weakly_known:
            points[:, positions] = transform(errors[:, positions])
        return points


def stratum_by_stratum(fit: Fit, transform_of: Callable[[Fit], Transform | None]) -> Transform | None:
    """`transform_of` gives None where normal errors will do, and so does this if they do for all strata."""
    layout = fit.layout
    weakly_known = []
    shared = layout.positions(layout.slopes)[len(fit.fleet.strata) :]
    for code, stratum in enumerate(fit.baseline._strata):
        positions = np.append(code, layout.positions(layout.baseline)[stratum.span])
        if (transform := transform_of(_alone(fit, code, positions, shared))) is not None:
            weakly_known.append((positions, transform))
    return _StratifiedDraws(fit.solution.theta, weakly_known) if weakly_known else None


def _alone(fit: Fit, code: int, positions: Array, shared: Array) -> Fit:
    """The fit of one stratum, in working coordinates only, with the shared slopes as part of its exposure."""
    fleet = fit.fleet
    curve = fit.workspace.coordinates.curve
    assert isinstance(curve, StratifiedCurve)
    systems = fleet.by_stratum[fleet.strata[code]]
    risk = np.exp(fit.solution.theta[0, shared] @ fit.problem.x[0, shared][:, fleet.stratum == code])
    workspace = Workspace(replace(systems, exposure=systems.exposure * risk), curve.curves[code].baseline)
    vars(workspace)["coordinates"] = Coordinates(curve.curves[code], np.eye(1))
    point = np.hstack([fit.solution.theta[:, positions], fit.solution.variances])
    alone = Fit.at(workspace, fit.estimator, Solution.at(point, len(positions)))
    # This likelihood takes the slopes as known. The draws then widen to the whole error, as to a robust one.
    cov = fit.model_cov
    block = np.ix_(positions, positions)
    cross = cov[np.ix_(shared, positions)]
    given_slopes = cov[block] - cross.T @ np.linalg.solve(cov[np.ix_(shared, shared)], cross)
    return replace(alone, working_cov=fit.working_cov[block], model_cov=given_slopes)
