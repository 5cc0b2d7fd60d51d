"""The score test that a rate ratio is the same at all ages (Grambsch and Therneau, 1994), robustly."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from .._util.arrays import opens_run
from .._util.common import Array, DataError, one_of
from .._util.findings import Finding, reported
from .partial_likelihood import PartialLikelihood
from .risk_sets import RiskSets
from .robust import Sandwich


def proportionality_table(
    point: PartialLikelihood, sandwich: Sandwich | None, terms: Mapping[str, tuple[int, int]], transform: str
) -> pd.DataFrame:
    """Without a `sandwich`, the variance of the score is the model's own, as in R's cox.zph."""
    one_of("transform", transform, ["log", "identity", "km"])
    if not terms:
        cause = "The model has no covariates, so there are no rate ratios whose constancy could be tested."
        raise reported(DataError, Finding("no_covariates", cause))
    g = _transformed_ages(point, transform)
    g = g - g.mean()
    score = (point.design.x[:, point.sets.window] - point.mean) @ g
    first = point.weighted_information(g)
    second = point.weighted_information(g * g)
    projection = np.linalg.solve(point.information, first).T
    cov = second - projection @ first
    units = np.inf
    # A covariate that differs at only one age at failure has no trend to show.
    testable = np.diag(cov) > 1e-9 * np.diag(second)
    if sandwich is not None:
        residuals = sandwich.by_unit(point.score_residuals(g)) - projection @ sandwich.scores
        cov = residuals @ residuals.T
        units = sandwich.units.count
    rows = []
    for span in [*terms.values(), (0, len(score))]:
        columns = slice(*span)
        df = span[1] - span[0]
        statistic = np.nan
        if testable[columns].all() and df < units - 1:
            statistic = score[columns] @ np.linalg.pinv(cov[columns, columns]) @ score[columns]
        rows.append((statistic, df, special.chdtrc(df, statistic)))
    return pd.DataFrame(rows, [*terms, "all terms"], ["statistic", "df", "pvalue"])


def _transformed_ages(point: PartialLikelihood, transform: str) -> Array:
    ages = point.sets.age
    if transform != "km":
        return np.log(ages) if transform == "log" else ages
    # One less the product-limit curve of all strata together, just before each age.
    everyone = np.ones(len(point.weight))
    pooled = RiskSets.of(point.design.fleet, np.zeros(len(everyone), dtype=int), efron=False)
    spared = (1 - np.bincount(pooled.tie) / pooled.sums.by_tie(everyone)).clip(0)
    before = np.append(1.0, np.cumprod(spared))
    return 1 - before[np.searchsorted(pooled.age[opens_run(pooled.tie)], ages)]
