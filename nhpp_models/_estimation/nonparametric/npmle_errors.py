"""The NPMLE's standard errors.

A fitted law is always on a few points, and its likelihood is curved as if they were real. Where the true
law is smooth, errors from that curvature are much too small. So the errors of the slopes and the baseline
come from a smooth law that fits the records as well as the true one can be expected to. Their variance is
that of the estimate under this law, plus the square of its distance from the NPMLE's. The intercept and the
frailty variance follow them, with a further error from the curvature in the points and masses.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._util.common import Array
from ...frailties._gamma import GammaMarginal
from ...frailties._marginal import Marginal
from ..likelihood.maximum_likelihood import in_theta
from ..terms import Terms, invert
from ..variance import leverage_under_frailty
from .npmle_mixture import Counts, Mixture
from .npmle_search import moving

_MOST_ROUGHENINGS = 15


def _gamma_on_a_grid(counts: Counts, spread: float) -> Mixture:
    """The grid is even in sqrt(z) across the law, and finer round each system that is sharply known."""
    low, high = np.sqrt(special.gammaincinv(1 / spread, [1e-5, 1 - 1e-5]) * spread)
    step = 2.0 ** np.floor(np.log2((high - low) / 16))
    roots = np.union1d(counts.grid(12), np.arange(low // step, high // step + 1) * step)
    # The mass of a wide gap is not heaped on its ends, where it would bend a nearby system's likelihood.
    gaps = np.diff(roots, prepend=roots[0] - step, append=roots[-1] + step)
    below, above = np.minimum([gaps[:-1], gaps[1:]], 2 * np.minimum(gaps[:-1], gaps[1:])) / 2
    edges = np.array([np.maximum(roots - below, 0), roots + above]) ** 2
    p = -np.diff(special.gammaincc(1 / spread, edges / spread), axis=0)[0] + 1e-9 / counts.size
    return Mixture(counts, roots**2, p / p.sum())


def smooth_law(mixture: Mixture, theta: Array, spread: float) -> tuple[Terms, Marginal]:
    """The gamma fit, with its law roughened by EM on a fine grid (Laird and Louis, 1991).

    The NPMLE overfits, so EM stops once the likelihood is as near to it as AIC would allow for that.
    """
    problem = mixture.counts.terms.problem
    terms = Terms(problem, theta[None])
    chosen: tuple[Terms, Marginal] = terms, GammaMarginal(problem.failures, terms.mu, np.array([[spread]]))
    smooth = _gamma_on_a_grid(Counts(terms), spread)
    enough = mixture.value - 2 * (len(mixture.z) - 1) - (len(theta) - 1) / 2
    for _ in range(_MOST_ROUGHENINGS):
        if smooth.value >= enough:
            break
        for _ in range(4):
            smooth = smooth.shared_out() if smooth.value < enough else smooth
        rougher = smooth.counts.terms, _marginal(smooth)
        step, cov = _newton_step(*rougher)
        if not np.isfinite(cov).all() or np.linalg.eigvalsh(cov)[0] <= 0:
            break
        moved = Mixture(Counts(Terms(problem, (smooth.counts.theta + step)[None])), smooth.z, smooth.p)
        chosen = rougher
        smooth = moved if moved.value > smooth.value else smooth
    return chosen


def _newton_step(terms: Terms, marginal: Marginal) -> tuple[Array, Array]:
    """In the parameters of the mean with the law fixed, and their covariance."""
    _, gradient, hessian = in_theta(terms, marginal)
    cov = invert(-hessian)[0]
    return cov @ gradient[0], cov


def _marginal(mixture: Mixture) -> Marginal:
    log_f, mean, square = mixture.moments()
    mu = mixture.counts.mu
    posterior_mu = mu * mean
    return Marginal(
        log_f[None], posterior_mu[None], (posterior_mu + posterior_mu * posterior_mu - mu * mu * square)[None]
    )


def _free_errors(mixture: Mixture, terms: Terms, marginal: Marginal) -> tuple[Array, Array]:
    """The covariance and the influence of all parameters of the mean but the level."""
    step, cov = _newton_step(terms, marginal)
    scores = (terms.a_each()[1] - terms.g * marginal.posterior_mu[:, None, :])[0]
    scores -= scores.mean(axis=1, keepdims=True)
    gap = (terms.theta[0] + step - mixture.counts.theta)[1:]
    influence = (cov @ scores)[1:]
    cov = cov[1:, 1:]
    # The influence is stretched along the gap, so that sandwiches allow for it as the covariance does.
    scaled_gap = np.linalg.solve(cov, gap)
    influence += np.outer(gap, scaled_gap @ influence) / (1 + np.sqrt(1 + gap @ scaled_gap))
    return cov + np.outer(gap, gap), influence


def linearise(mixture: Mixture, theta: Array, spread: float) -> tuple[Array, Array, Array]:
    """The covariance, influence and leverage of one fit, whose law has mean 1.

    `theta` and `spread` are the parameters and the variance of the gamma fit.
    """
    counts = mixture.counts
    z = mixture.z
    p = mixture.p
    terms = counts.terms
    size = len(counts.theta)
    variance = p @ z**2 - 1
    smooth = smooth_law(mixture, theta, spread) if len(z) > 1 else (terms, _marginal(mixture))
    free_cov, free_influence = _free_errors(mixture, *smooth)
    law = moving(mixture, np.zeros(size, bool))
    information = mixture.derivatives[1]
    # How the log of the law's mean, and its squared coefficient of variation, move with log z and log p.
    slopes = np.zeros((2, len(law)))
    slopes[0, size:] = np.concatenate([p * z, p * (z - 1)])
    slopes[1, size:] = (
        np.concatenate([2 * p * z**2, p * (z**2 - 1 - variance)]) - 2 * (1 + variance) * slopes[0, size:]
    )
    response = slopes[:, law] @ invert(information[np.ix_(law, law)][None])[0]
    follow = np.insert(-response @ information[law, 1:size], [1], np.eye(size - 1), axis=0)
    cov = follow @ free_cov @ follow.T
    influence = follow @ free_influence
    ends = [0, size]
    cov[np.ix_(ends, ends)] += response @ slopes[:, law].T
    for block in counts.blocks(len(law)):
        influence[ends, block] += response @ mixture.scores(block)[law]
    # A law on one point shows no error in its variance, but Poisson noise alone gives this much.
    cov[size, size] = max(cov[size, size], 2 / (counts.mu @ counts.mu))
    if len(z) == 1:
        excess = (counts.n - counts.mu) ** 2 - counts.n
        influence[size] = (excess - excess.mean()) / (counts.mu @ counts.mu)
    return cov, influence, leverage_under_frailty(terms, spread)[0]
