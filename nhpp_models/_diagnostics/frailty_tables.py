"""What a fit says of the frailty of each system and each cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._estimation.likelihood.cluster_frailties import ClusterFrailties

if TYPE_CHECKING:
    from .._models.results import NHPPResults


def frailty_table(results: NHPPResults, alpha: float) -> pd.DataFrame:
    fit, records = results._fit, results.model._records
    lower, upper = fit.frailties.interval(alpha).T
    columns = {
        "failures": fit.fleet.failures.astype(np.int64),
        "expected": fit.mu,
        "raw": fit.raw_frailties,
        "shrunk": fit.frailties.mean,
        "ci_lower": lower,
        "ci_upper": upper,
    }
    if records.cluster_ids is not None:
        columns.update(cluster=records.cluster_ids[fit.fleet.cluster], combined=fit.frailties.combined)
    return pd.DataFrame(columns, records.ids)


def cluster_table(results: NHPPResults, alpha: float) -> pd.DataFrame:
    require_variance(results, 1)
    found = results._fit.frailties
    assert isinstance(found, ClusterFrailties)
    failures, expected = (np.bincount(found.cluster, values) for values in (found.n, found.mu))
    lower, upper = found.cluster_interval(alpha).T
    columns = {
        "systems": np.bincount(found.cluster),
        "failures": failures.astype(np.int64),
        "expected": expected,
        "raw": failures / expected,
        "shrunk": found.cluster_mean,
        "ci_lower": lower,
        "ci_upper": upper,
    }
    return pd.DataFrame(columns, results.model._records.cluster_ids)


def require_variance(results: NHPPResults, level: int) -> None:
    if len(results._fit.estimator.variances) <= level:
        lacks = (
            "The classical model has no frailty. Use a frailty model.",
            "The model has no clusters. "
            "Build GammaFrailtyPLP, FrailtyPLP or their NHPP forms with clusters=.",
        )
        raise ValueError(lacks[level])
