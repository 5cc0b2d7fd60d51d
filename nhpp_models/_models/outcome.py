"""All that a call of `fit` found, as plain values."""

from __future__ import annotations

from dataclasses import dataclass

from .._common import Array
from .._estimation.estimators import Estimator
from .._storage import Stored


@dataclass(frozen=True, eq=False)
class Outcome(Stored, stored_as="Outcome"):
    estimator: Estimator
    params: Array
    cov: Array
    model_cov: Array  # the "nonrobust" one
    raw_variance: float
    llf: float
    converged: bool
    iterations: int
    optimizer: str
    cov_type: str
    cov_note: str
    use_t: bool
    df: int  # of Student's t
    doubts: tuple[str, ...]
