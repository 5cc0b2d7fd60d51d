"""Do the systems differ by more than their covariates explain?"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._common import DataError
from .._estimation import classical, gamma
from .._estimation.estimability import room_for_frailty
from .._estimation.fit import Fit
from .._hypothesis import HypothesisTest

_NULL = "the systems are alike, apart from their covariates (frailty variance 0)"
_ALTERNATIVE = "the systems differ by more than their covariates explain"


def frailty_test(fit: Fit) -> HypothesisTest:
    workspace = fit.workspace
    if not room_for_frailty(fit.fleet):
        raise DataError("A test of frailty compares systems, so it needs more systems than coefficients.")
    if not workspace.classical.converged[0]:
        raise DataError("A test of frailty starts from the classical fit, which does not converge here.")
    theta = workspace.classical.theta
    with np.errstate(all="ignore"):
        if fit.estimator.name != "gamma":
            z = float(classical.frailty_score(workspace.problem, theta)[0])
            return HypothesisTest("Score test of frailty", z, float(special.ndtr(-z)), _NULL, _ALTERNATIVE)
        full = workspace.problem.total(gamma.objective, fit.solution.theta, fit.params[-1:])[0]
        null = workspace.problem.total(classical.objective, theta)[0]
    ratio = max(2 * float(full[0] - null[0]), 0.0) if fit.variance > 0 else 0.0
    return HypothesisTest(
        "Likelihood-ratio test of frailty",
        ratio,
        float(special.chdtrc(1, ratio) / 2) if ratio > 0 else 1.0,
        _NULL,
        _ALTERNATIVE,
        note="Under the null the statistic is 0 half of the time, and otherwise chi-squared on 1 df.",
    )
