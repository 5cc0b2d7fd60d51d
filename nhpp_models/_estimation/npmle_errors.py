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

from .._common import Array
from ..frailties._marginal import Marginal
from .likelihood import in_theta
from .npmle_mixture import Mixture
from .npmle_search import moving
from .terms import gram, invert
from .variance import leverage

_MOST_ROUGHENINGS = 60


def smooth_law(mixture: Mixture, spread: float) -> Mixture:
    """On a fine grid: a gamma law of this variance, roughened by EM (Laird and Louis, 1991).

    The true law's log-likelihood is below the maximum by about half the number of parameters, so EM stops
    there.
    """
    counts = mixture.counts
    roots = np.union1d(counts.grid(1), np.sqrt(mixture.z))
    edges = np.concatenate([[0], (roots[1:] + roots[:-1]) / 2, [np.inf]]) ** 2
    p = np.diff(special.gammainc(1 / spread, edges / spread)) + 1e-6 / counts.size / len(roots)
    smooth = Mixture(counts, roots**2, p / p.sum())
    for _ in range(_MOST_ROUGHENINGS):
        if smooth.value >= mixture.value - (len(mixture.z) - 1):
            break
        smooth = smooth.shared_out()
    return smooth


def _marginal(mixture: Mixture) -> Marginal:
    log_f, mean, square = mixture.moments()
    mu = mixture.counts.mu
    pull = mu * mean
    return Marginal(log_f[None], pull[None], (pull + pull * pull - mu * mu * square)[None])


def _free_errors(mixture: Mixture, spread: float) -> tuple[Array, Array]:
    """The covariance and the influence of all parameters of the mean but the level."""
    terms = mixture.counts.terms
    smooth = mixture if len(mixture.z) == 1 else smooth_law(mixture, spread)
    marginal = _marginal(smooth)
    _, gradient, hessian = in_theta(terms, marginal)
    cov = invert(-hessian)[0]
    scores = (terms.a_each()[1] - terms.g * marginal.pull[:, None, :])[0]
    scores -= scores.mean(axis=1, keepdims=True)
    gap, influence, cov = (cov @ gradient[0])[1:], (cov @ scores)[1:], cov[1:, 1:]
    # The influence is stretched along the gap, so that sandwiches allow for it as the covariance does.
    pull = np.linalg.solve(cov, gap)
    influence += np.outer(gap, pull @ influence) / (1 + np.sqrt(1 + gap @ pull))
    return cov + np.outer(gap, gap), influence


def linearise(mixture: Mixture, spread: float) -> tuple[Array, Array, Array]:
    """The covariance, influence and leverage of one fit, whose law has mean 1.

    `spread` is the variance of the gamma law that fits best.
    """
    counts, z, p = mixture.counts, mixture.z, mixture.p
    terms, size, variance = counts.terms, len(counts.theta), p @ z**2 - 1
    free_cov, free_influence = _free_errors(mixture, spread)
    law, information = moving(mixture, np.zeros(size, bool)), mixture.derivatives[1]
    # How the log of the law's mean, and its squared coefficient of variation, move with log z and log p.
    slopes = np.zeros((2, len(law)))
    slopes[0, size:] = np.concatenate([p * z, p * (z - 1)])
    slopes[1, size:] = (
        np.concatenate([2 * p * z**2, p * (z**2 - 1 - variance)]) - 2 * (1 + variance) * slopes[0, size:]
    )
    response = slopes[:, law] @ invert(information[np.ix_(law, law)][None])[0]
    follow = np.insert(-response @ information[law, 1:size], [1], np.eye(size - 1), axis=0)
    cov, influence, ends = follow @ free_cov @ follow.T, follow @ free_influence, [0, size]
    cov[np.ix_(ends, ends)] += response @ slopes[:, law].T
    for part in counts.blocks(len(law)):
        influence[ends, part] += response @ mixture.scores(part)[law]
    # A law on one point shows no error in its variance, but Poisson noise alone gives this much.
    cov[size, size] = max(cov[size, size], 2 / (counts.mu @ counts.mu))
    if len(z) == 1:
        each = (counts.n - counts.mu) ** 2 - counts.n
        influence[size] = (each - each.mean()) / (counts.mu @ counts.mu)
    weight = terms.mu / (1 + spread * terms.mu)
    own = leverage(terms, invert(gram(terms.g, weight) - terms.conditional()[2]), weight)
    return cov, influence, own[0]
