"""What a fit says of the frailty of each system and each cluster."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._estimation.likelihood.cluster_frailties import ClusterFrailties
from .._estimation.system_frailties import SystemFrailties
from ..frailties._discrete import Discrete
from ..frailties._gamma import Gamma

if TYPE_CHECKING:
    from .._models.results import NHPPResults

_ONE_STANDARD_ERROR = 0.32


def cautious_frailties(results: NHPPResults, level: int = 0) -> SystemFrailties:
    """The frailties for intervals and chances: those of the systems at level 0, and the clusters' at 1.

    A variance that is put at or near 0 would show, with certainty, that all are average. So it is taken as
    at least its own error.
    """
    fit = results._fit
    frailties = fit.frailties
    if not (fit.has_errors and fit.estimator.variances):
        return frailties
    name = fit.estimator.variances[level]
    variance = results.params[name]
    if variance > 2 * results.bse[name]:
        return frailties
    lower, upper = results.conf_int(_ONE_STANDARD_ERROR, [name]).iloc[0]
    error = float(upper - variance)
    if lower > 0 or not variance < error < np.inf:
        return frailties
    if level and isinstance(frailties, ClusterFrailties):
        return replace(frailties, tau=error)
    # The points of an estimated law cannot be spread further.
    return replace(frailties, law=Gamma() if isinstance(fit.law, Discrete) else fit.law, variance=error)


def frailty_table(results: NHPPResults, alpha: float) -> pd.DataFrame:
    fit = results._fit
    records = results.model._records
    cautious = cautious_frailties(results)
    lower, upper = cautious.interval(alpha).T
    if cautious is not fit.frailties:
        lower, upper = np.minimum(lower, fit.frailties.mean), np.maximum(upper, fit.frailties.mean)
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
    frailties = results._fit.frailties
    cautious = cautious_frailties(results, level=1)
    assert isinstance(frailties, ClusterFrailties) and isinstance(cautious, ClusterFrailties)
    failures, expected = (np.bincount(frailties.cluster, values) for values in (frailties.n, frailties.mu))
    lower, upper = cautious.cluster_interval(alpha).T
    lower, upper = np.minimum(lower, frailties.cluster_mean), np.maximum(upper, frailties.cluster_mean)
    columns = {
        "systems": np.bincount(frailties.cluster),
        "failures": failures.astype(np.int64),
        "expected": expected,
        "raw": failures / expected,
        "shrunk": frailties.cluster_mean,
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
