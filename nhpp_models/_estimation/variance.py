"""Tests and intervals for the variance of a frailty."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._util.common import Array, DataError
from .._util.hypothesis import HypothesisTest
from .problem import Problem
from .solution import Solution
from .terms import Terms, dot, gram, invert

# By level of frailty.
_RATIO_TESTS = ("Likelihood-ratio test of frailty", "Likelihood-ratio test of the clusters' frailty")
_NULLS = (
    "the systems are alike, apart from their covariates (frailty variance 0)",
    "the systems of a cluster have no frailty in common (cluster variance 0)",
)
_ALTERNATIVES = (
    "the systems differ by more than their covariates explain",
    "the clusters differ by more than their systems explain",
)
_NO_NULL_FIT = "A test of frailty starts from the fit without it, which does not converge here."


def leverage(terms: Terms, cov: Array, weight: Array) -> Array:
    """h = weight g' cov g."""
    return weight * np.einsum("fks,fks->fs", cov @ terms.g, terms.g)


def leverage_under_frailty(terms: Terms, variance: Array | float) -> Array:
    """Each system weighs mu / (1 + v mu). `variance` is one number, or a column."""
    weight = terms.mu / (1 + variance * terms.mu)
    return leverage(terms, invert(gram(terms.g, weight) - terms.conditional()[2]), weight)


def score_test(problem: Problem, classical: Solution) -> HypothesisTest:
    """Dean and Lawless's (1989) test at the classical fit; the statistic is standard normal."""
    if not classical.converged[0]:
        raise DataError(_NO_NULL_FIT)
    terms = Terms(problem, classical.theta)
    n = problem.failures
    mu = terms.mu
    h = leverage(terms, invert(gram(terms.g, mu) + terms.curvature(mu) - terms.a_total[2]), mu)
    z = float(((n - mu) ** 2 - n + h * mu).sum() / np.sqrt(2 * dot(mu, mu)[0]))
    return HypothesisTest("Score test of frailty", z, float(special.ndtr(-z)), _NULLS[0], _ALTERNATIVES[0])


def ratio_test(ratio: float, null_converged: bool, level: int) -> HypothesisTest:
    if not null_converged:
        raise DataError(_NO_NULL_FIT)
    return HypothesisTest(
        _RATIO_TESTS[level],
        ratio,
        float(special.chdtrc(1, ratio) / 2) if ratio > 0 else 1.0,
        _NULLS[level],
        _ALTERNATIVES[level],
        note="Under the null the statistic is 0 half of the time, and otherwise chi-squared on 1 df.",
    )


def is_ratio(test: HypothesisTest) -> bool:
    """Whether a variance's test is that of `ratio_test`, and not the score test."""
    return test.name in _RATIO_TESTS


def scale(mu: Array, variance: Array, equal_weights: bool) -> tuple[Array, Array]:
    """The standard error of the frailty variance that gamma frailty implies, and an offset.

    A raw frailty has variance s = v + 1/mu, so the estimate's error grows in proportion to v plus an
    offset, the typical 1/mu. The log of that sum has a nearly constant error.
    """
    spread = variance[:, None] + 1 / mu
    power = 2 if equal_weights else -2
    typical = np.mean(spread**power, axis=-1) ** (1 / power)
    return typical * np.sqrt(2 * (1 + variance) / mu.shape[-1]), typical - variance


def wald_bounds(variance: Array, se: Array, offset: Array, critical: float) -> Array:
    """Symmetric in log(variance + offset), and cut at 0."""
    centre = (variance + offset)[..., None]
    return np.maximum(centre * np.exp(critical * se[..., None] * [-1, 1] / centre) - offset[..., None], 0)
