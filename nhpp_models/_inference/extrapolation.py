"""Answers that rest on ages at which nobody was watched, or on covariates far outside those fitted.

A fit's own errors take its curve and its effects to go on for ever. Records cannot show that, so far from
them an answer gets a further error, which grows with the distance. It is an allowance, not an estimate: the
shape may be off by about 1 out there, and a covariate's effect may stop or double.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimation.fit import Fit
from .._fleet import Fleet
from .._input.model_records import Records
from .._util.common import Array, FitWarning, listing, warn
from .._util.display import rounded
from .._util.findings import Finding
from .._util.hypothesis import critical_value
from .._util.units import age_text, unit_of
from ..baselines._stratified import stratum_of

# An age counts as near the records up to this factor from one that was watched.
_NEAR = 2.0
_NEGLIGIBLE = 0.1
_LARGEST = 5.0
_POINTS = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """`error` has a value a row: a standard deviation of the log of its failure rate, 0 near the records.

    The rows' errors have one source, so they add up in a total and do not cancel.
    """

    findings: tuple[Finding, ...]
    error: Array

    def warn(self) -> None:
        for finding in self.findings:
            warn(finding, FitWarning)


def beyond_records(records: Records, fit: Fit, x: Array, start: Array, stop: Array) -> Extrapolation:
    """For rows of the design `x`, each run from the age `start` to `stop`, which may be the same."""
    covariates = far_covariates(records, fit.params[: x.shape[1]], x)
    # A constant rate is the same at all ages, and under imperfect repair the real age decides nothing.
    if not fit.baseline.parameters or fit.fleet.rejuvenates:
        return covariates
    ages = unwatched_ages(records, start, stop, stratum_of(fit.baseline, x))
    return Extrapolation((*ages.findings, *covariates.findings), np.hypot(ages.error, covariates.error))


def widened(value: Array, bounds: Array, error: Array | float, alpha: float) -> Array:
    """Bounds of positive values, a row each, with a further error of their logs."""
    value = np.asarray(value)[..., None]
    spread = np.asarray(error)[..., None]
    with np.errstate(all="ignore"):
        reach = np.hypot(np.log(bounds / value), critical_value(alpha) * spread)
        wider = value * np.exp(reach * [-1, 1])
    return np.where((spread > 0) & ~np.isnan(wider), wider, bounds)


def unwatched_ages(
    records: Records, start: Array, stop: Array, stratum: Array | None = None
) -> Extrapolation:
    """A `stratum`, by row, knows only the ages of its own systems."""
    start, stop = np.broadcast_arrays(start, stop)
    if stratum is None:
        return _unwatched_by(records, records.fleet, "system", start, stop)
    by_stratum = [
        _unwatched_by(
            records, systems, f"system of {label!r}", start, np.where(stratum == code, stop, np.nan)
        )
        for code, (label, systems) in enumerate(records.fleet.by_stratum.items())
    ]
    findings = tuple(finding for beyond in by_stratum for finding in beyond.findings)
    return Extrapolation(findings, np.sum([beyond.error for beyond in by_stratum], axis=0))


def _unwatched_by(records: Records, fleet: Fleet, who: str, start: Array, stop: Array) -> Extrapolation:
    error = np.zeros(len(start))
    findings = []
    for low, high in _unwatched_spans(fleet):
        rows = np.flatnonzero((stop > _NEAR * low) & (start <= high / _NEAR))
        ages = start[rows, None] * (1 - _POINTS) + stop[rows, None] * _POINTS
        with np.errstate(all="ignore"):
            distance = np.log(np.fmin(ages / low, high / ages) / _NEAR)
        excess = np.clip(distance, 0, _LARGEST).mean(axis=1) - _NEGLIGIBLE
        if (far := rows[excess > 0]).size:
            error[far] += excess[excess > 0]
            findings.append(_unwatched(records, who, low, high, start[far].min(), stop[far].max()))
    return Extrapolation(tuple(findings), error)


def _unwatched_spans(fleet: Fleet) -> list[tuple[float, float]]:
    """The long spans of age that lie outside every system's record."""
    order = np.argsort(fleet.entry)
    reached = np.append(0.0, np.maximum.accumulate(fleet.end[order]))
    resumed = np.append(fleet.entry[order], np.inf)
    long = (resumed > _NEAR**2 * reached) & (resumed > 0.05 * reached[-1])
    return list(zip(reached[long].tolist(), resumed[long].tolist()))


def _unwatched(
    records: Records, who: str, low: float, high: float, youngest: float, oldest: float
) -> Finding:
    unit = unit_of(records.roles.age, records.unit)
    if high == np.inf:
        where = f"beyond age {age_text(low, unit)}, but this goes on to age {age_text(oldest, unit)}"
    elif low == 0:
        where = f"before age {age_text(high, unit)}, but this goes back to age {age_text(youngest, unit)}"
    else:
        where = f"between the ages {age_text(low, None)} and {age_text(high, unit)}, which this rests on"
    return Finding(
        "unwatched_ages",
        f"No {who} was watched {where}. The records cannot show the failure rate there, so the answer is "
        "only the model's curve carried on.",
        "Treat it as a guess, and check the units of what you gave.",
        {"unwatched": (low, high)},
    )


def far_covariates(records: Records, coefficients: Array, x: Array) -> Extrapolation:
    """A value is far if it lies outside the fitted ones by more than their whole range."""
    error = np.zeros(len(x))
    findings = []
    for term, span in records.terms.items():
        columns = slice(*span)
        fitted = records.fleet.x[:, columns]
        asked = x[:, columns]
        low, high = fitted.min(axis=0), fitted.max(axis=0)
        outside = np.maximum(low - asked, asked - high)
        excess = np.where((high > low) & np.isfinite(asked), np.maximum(outside - (high - low), 0), 0)
        if not excess.any():
            continue
        error += np.abs(excess @ coefficients[columns]) / 2
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        cause = (
            f"{listing([records.names[span[0] + column]])} is {rounded(asked[row, column], 3)} here, far "
            f"outside the {rounded(low[column], 3)} to {rounded(high[column], 3)} that the model was fitted "
            "to. The records cannot show that its effect goes on so far."
        )
        advice = "Check its unit, and treat the answer as a guess."
        findings.append(Finding("far_covariate", cause, advice, {"terms": [term]}))
    return Extrapolation(tuple(findings), np.minimum(error, _LARGEST))
