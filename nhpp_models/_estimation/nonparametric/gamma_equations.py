"""The gamma model's equations at a fixed variance. They are unbiased under any law of frailty."""

from __future__ import annotations

import numpy as np

from ..._util.common import Array
from ...frailties._gamma import GammaMarginal
from ..likelihood.maximum_likelihood import bordered, in_theta
from ..newton import MAXITER, maximize
from ..problem import Problem
from ..terms import Terms


class Mixture(GammaMarginal):
    """The gamma model's terms at a point and a variance."""

    def __init__(self, terms: Terms, variance: Array) -> None:
        super().__init__(terms.problem.failures, terms.mu, variance[:, None])
        self.terms = terms
        self.weights = terms.problem.weights


def _objective(problem: Problem, point: Array) -> tuple[Array, Array, Array]:
    """For the solver, with v carried along as a last coordinate that must be held fixed."""
    mixture = Mixture(Terms(problem, point[:, :-1]), point[:, -1])
    zero = np.zeros(len(point))
    value, gradient, hessian = in_theta(mixture.terms, mixture)
    return value, np.column_stack([gradient, zero]), bordered(hessian, zero[:, None], zero)


def refit(problem: Problem, theta: Array, variance: Array, maxiter: int = MAXITER) -> tuple[Array, Array]:
    """The parameters of the mean at this variance, from the start `theta`, and whether they converged."""
    top = maximize(_objective, problem, np.column_stack([theta, variance]), fixed=-1, maxiter=maxiter)
    return top.point[:, :-1], top.converged
