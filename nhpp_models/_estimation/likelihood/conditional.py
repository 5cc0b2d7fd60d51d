"""The maximum of C, the likelihood given each system's count, which no frailty can bias."""

from __future__ import annotations

import numpy as np

from ..._util.common import Array
from ..newton import Maximum, maximize
from ..problem import Problem
from ..terms import Terms


def _objective(problem: Problem, theta: Array) -> tuple[Array, Array, Array]:
    return Terms(problem, theta).conditional()


def solve(problem: Problem, start: Array | None = None, *, bias_correction: bool = False) -> Maximum:
    """Only covariates that change within systems may be in `problem`: C is blind to the others.

    `bias_correction` multiplies a power law's shape by (K - 1) / K, for K failures.
    """
    p = problem.width
    if start is None:
        guesses = problem.curve.to_working(problem.curve.guesses)
        guesses = np.hstack([np.zeros((len(guesses), p)), guesses])
        values = np.array(
            [problem.total(_objective, np.tile(guess, (problem.fits, 1)))[0] for guess in guesses]
        )
        start = guesses[np.where(np.isfinite(values), values, -np.inf).argmax(axis=0)]
    top = maximize(_objective, problem, start)
    factor = problem.curve.baseline._bias_factor
    if bias_correction and factor is not None:
        top.point[:, p] += np.log(factor(problem.weighted_count.sum(axis=1)))
    return top
