"""The mean count of failures by an age, exp(x'beta) times the sum H of the baseline's jumps, with errors."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inference.extrapolation import far_covariates
from .._input.model_records import Records
from .._input.new_rows import as_rows
from .._reliability.prediction_rows import rows_asked
from .._util.common import Array, DataError, FitWarning, warn
from .._util.display import rounded
from .._util.findings import Finding, reported
from .fit import Solution
from .partial_likelihood import Design


class Asked(NamedTuple):
    """The rows of a prediction, as the likelihood reads them."""

    x: Array  # rows by standardised covariates
    exposure: Array
    stratum: Array  # -1 where the curve is not known
    ages: Array
    labels: pd.Index | None


def read_rows(records: Records, solution: Solution, exog: Any, times: Any, exposure: Any) -> Asked:
    design = solution.plain.design
    rows = rows_asked(records, exog, times, exposure)
    if records.strata is None:
        stratum = np.zeros(1, dtype=int)
    elif exog is not None:
        stratum = records.strata.codes_of(as_rows(records, exog))
    elif records.variables or times is None:
        stratum = records.strata.code[records.fleet.last]
    else:
        cause = "Each stratum has its own curve."
        advice = f"Say which in exog, as in {{{records.strata.column!r}: {records.strata.levels[0]!r}}}."
        raise reported(DataError, Finding("stratum_needed", cause, advice))
    stratum = np.broadcast_to(stratum, len(rows.ages))
    coefficients = np.zeros(len(records.names))
    coefficients[design.columns] = solution.best.slopes / design.scale
    far_covariates(records, coefficients, rows.x).warn()
    known = _within_records(design, stratum, rows.ages)
    x = (rows.x[:, design.columns] - design.centre) / design.scale
    return Asked(
        x, rows.exposure / design.exposure_scale, np.where(known, stratum, -1), rows.ages, rows.labels
    )


def _within_records(design: Design, stratum: Array, ages: Array) -> Array:
    """The ages up to the last at risk in their strata. It warns of the others, and of gaps before them."""
    known = np.zeros(len(ages), dtype=bool)
    findings = {}
    for level in np.unique(stratum[stratum >= 0]):
        rows = stratum == level
        windows = design.stratum == level
        order = np.argsort(design.fleet.start[windows])
        start = design.fleet.start[windows][order]
        reach = np.append(0.0, np.maximum.accumulate(design.fleet.stop[windows][order]))
        known[rows] = ages[rows] <= reach[-1]
        whose = "No system of that stratum" if design.stratum.any() else "No system"
        if (ages[rows] > reach[-1]).any():
            findings["beyond"] = Finding(
                "beyond_last_age",
                f"{whose} was watched beyond age {rounded(reach[-1], 5)}, so the mean count there is NaN.",
                "To carry a curve on, use a model with a baseline, such as GammaFrailtyPLP.",
                {"age": float(reach[-1])},
            )
        oldest = ages[rows & known].max(initial=0)
        gaps = np.minimum(start, oldest) - reach[:-1]
        if gaps.clip(0).sum() > 0.05 * oldest:
            low, high = float(reach[gaps.argmax()]), float(start[gaps.argmax()])
            findings["gap"] = Finding(
                "unwatched_ages",
                f"{whose} was watched from age {rounded(low, 4)} to {rounded(high, 4)}, so the mean count "
                "lacks any failures there.",
                "Only its rise over ages that were watched has a meaning.",
                {"unwatched": (low, high)},
            )
    for finding in findings.values():
        warn(finding, FitWarning)
    return known


def mean_count(solution: Solution, asked: Asked) -> Array:
    point = solution.best
    baseline = np.full(len(asked.ages), np.nan)
    for level in np.unique(asked.stratum[asked.stratum >= 0]):
        rows = asked.stratum == level
        first, ends = point.sets.up_to(level, asked.ages[rows])
        baseline[rows] = np.append(0.0, np.cumsum(point.jumps[first : ends.max()]))[ends - first]
    return asked.exposure * np.exp(asked.x @ point.slopes) * baseline


def mean_count_error(solution: Solution, asked: Asked) -> Array:
    """Each distinct sum of jumps costs one pass over the records, however many rows share it."""
    point = solution.best
    sandwich = solution.sandwich
    cov = np.linalg.inv(point.information) if sandwich is None else sandwich.cov
    x = np.pad(asked.x, ((0, 0), (0, len(cov) - len(point.slopes))))
    variance = np.full(len(x), np.nan)
    for level in np.unique(asked.stratum[asked.stratum >= 0]):
        in_stratum = np.flatnonzero(asked.stratum == level)
        first, ends = point.sets.up_to(level, asked.ages[in_stratum])
        variance[in_stratum] = 0.0
        for end in np.unique(ends[ends > first]):
            jumps = np.zeros(len(point.jumps))
            jumps[first:end] = point.jumps[first:end]
            direct, drift, shared = _error_terms(solution, jumps)
            rows = in_stratum[ends == end]
            gradient = x[rows] * jumps.sum() - drift
            variance[rows] = direct + (gradient * (gradient @ cov + 2 * shared)).sum(axis=1)
    return asked.exposure * np.exp(asked.x @ point.slopes) * np.sqrt(variance.clip(0))


def _error_terms(solution: Solution, jumps: Array) -> tuple[float, Array, Array | float]:
    """H's variance at fixed parameters, how fast H falls as they rise, and its covariance with them."""
    if solution.frailty_likelihood is not None:
        response = solution.frailty_likelihood.solve(jumps, 1e-8)[0]
        return float(jumps @ response), solution.frailty_likelihood.cross @ response, 0.0
    drift = solution.plain.mean @ jumps
    if solution.sandwich is None:
        return float(jumps @ jumps), drift, 0.0
    influence = solution.sandwich.influence_on_jumps(jumps)
    return float(influence @ influence), drift, solution.sandwich.influence @ influence
