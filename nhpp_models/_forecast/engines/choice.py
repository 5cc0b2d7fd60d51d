"""Forecasts: by the laws of the counts under minimal repair, and otherwise by simulated paths."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from ..._estimation.fit import Fit
from ..._util.common import Array
from ..plan import Outlook, Plan, Total
from . import poisson_mixture, simulated_paths


def _method(fit: Fit) -> ModuleType:
    return simulated_paths if fit.fleet.rejuvenates else poisson_mixture


def expected_failures(fit: Fit, plan: Plan) -> Array:
    """Of each system, at the estimate."""
    return _method(fit).expected_failures(fit, plan)


def outlook(
    fit: Fit, plan: Plan, alpha: float, rng: np.random.Generator, shared: float, periods: Sequence[Plan]
) -> Outlook:
    """`shared` is the variance of a factor on every rate, for what the model does not know of."""
    return _method(fit).outlook(fit, plan, alpha, rng, shared, periods)


def total_variance(fit: Fit, plan: Plan) -> float:
    """The variance that the model gives the total, with the parameters' error."""
    return _method(fit).total_variance(fit, plan)


def put_to_test(fit: Fit, plan: Plan, actual: Array, rng: np.random.Generator) -> tuple[Total, Array]:
    """The total's law, and the log of the chance that the forecast gave each system's actual count."""
    return _method(fit).put_to_test(fit, plan, actual, rng)
