"""The chance of a mission with no failure, E[exp(-z w mu)], over the frailties z and w.

It is carried as its hazard, -log(chance), whose log is nearly normal and has no limit to cross.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._estimation.fit import Fit
from .._estimation.likelihood.cluster_integral import ClusterIntegral
from .._util.common import Array, slices
from ..baselines._stratified import stratum_of
from ..frailties import Frailty
from ..frailties._discrete import Discrete
from .mean_function import error_along, reaches

_STEP = 1e-3


def _hazard(law: Frailty, mu: Array, variance: float = 0.0, cluster_variance: float = 0.0) -> Array:
    """Where `mu` failures are expected at frailty 1."""
    if isinstance(law, Discrete):
        return -special.logsumexp(-np.outer(np.minimum(mu, 1e300), law.points), b=law.masses, axis=1)
    both = (1 + variance) * (1 + cluster_variance)
    if both == 1:
        return mu
    # For a very short mission, the error of a quadrature would swamp the answer.
    short = mu * both**2 < 1e-3
    hazard = np.where(short, mu - (both - 1) * mu**2 / 2, mu)
    rest = np.flatnonzero(~short & np.isfinite(mu))
    values, which = np.unique(mu[rest], return_inverse=True)
    logs = np.empty(len(values))
    for chunk in slices(len(values), 512):
        some = values[chunk]
        none = np.zeros(len(values[chunk]))
        if cluster_variance > 1e-9:
            alone = ClusterIntegral(law, variance, cluster_variance, none, some, np.ones(len(some), int))
            logs[chunk] = alone.nodes(slice(None)).value
        else:
            logs[chunk] = law._marginal(none[None], some[None], np.full((1, 1), variance)).kernel[0]
    hazard[rest] = -logs[which]
    return hazard


def hazard(fit: Fit, x: Array, exposure: Array, start: Array, stop: Array) -> Array:
    with np.errstate(all="ignore"):
        return _hazard(fit.law, fit.mean.failures(x, exposure, start, stop), *fit.solution.variances[0])


def hazard_errors(
    fit: Fit, x: Array, exposure: Array, start: Array, stop: Array
) -> tuple[Array, Array, Array | None]:
    """The hazard, its standard error, and how far the likelihood lets it go, as in `reaches`."""
    coordinates = fit.workspace.coordinates
    variances = fit.solution.variances[0]
    mu = fit.mean.failures(x, exposure, start, stop)
    slopes = x @ coordinates.basis
    with np.errstate(all="ignore"):
        value = _hazard(fit.law, mu, *variances)
        jet = coordinates.curve.log_span(start[None], stop[None], fit.phi, stratum_of(fit.baseline, x))
        of_mu = np.column_stack([slopes, *(derivative[0] for derivative in jet.first)])
        elasticity = np.log(_hazard(fit.law, mu * np.exp(_STEP), *variances) / value) / _STEP
        steps = np.diag(_STEP * (variances + 0.1))
        by_variance = [np.log(_hazard(fit.law, mu, *(variances + h)) / value) / h.sum() for h in steps]
        gradient = np.column_stack([of_mu * elasticity[:, None], *by_variance])
        error = np.sqrt(np.maximum(((gradient @ fit.working_cov) * gradient).sum(axis=1), 0))
        reached = reaches(
            fit,
            lambda mean, chunk: mean.failures(x[chunk], exposure[chunk], start[chunk], stop[chunk]),
            slopes,
        )
        if reached is not None:
            # The hazard's error takes its lopsided form from that of mu.
            stretch = (error / error_along(fit, of_mu))[:, None]
            reached = np.where(mu[:, None] == 0, 0.0, value[:, None] * (reached / mu[:, None]) ** stretch)
        return value, np.where(mu == 0, 0.0, value * error), reached
