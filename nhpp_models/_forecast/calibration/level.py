"""The fleet's level: the factor by which all its rates have differed from the model's, period by period.

A period's total N is Poisson with mean E exp(f), and f is a Gaussian process: an unknown constant, a random
walk (drift), good and bad periods (shocks) and a yearly wave (season). Each set of sizes for these is a
candidate. Its posterior is Laplace's, from algorithms 3.1 and 3.2 of Rasmussen and Williams (2006).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, special

from ..._util.common import Array
from ..periods import Periods
from .past_periods import PastPeriods
from .uneven_shocks import extra_variances

# Prior chances, from none to the greatest size.
_DRIFT_PRIORS = (0.25, 0.15, 0.15, 0.15, 0.15, 0.15)
_SHOCK_PRIORS = (0.5, 0.2, 0.15, 0.1, 0.05)
_PERSISTENCE = 0.6
_SEASON_SD = 0.5
_HARMONICS = 6
_MEMORY = 0.9  # what evidence keeps of its weight for each horizon that it lies back
# The odds at which the simpler candidates stand alone. Drift that is missed costs more the longer it runs.
_ODDS_A_PERIOD = 2
_GREATEST_ODDS = 9
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class Candidate:
    drift: float  # the standard deviation of one period's step
    shocks: float  # that of a period's own factor
    persistence: float  # the correlation of one period's shock with the next one's
    season: bool
    log_prior: float
    is_model: bool  # the model's own account, in which the level is 1 throughout
    variance: float = 1.0  # of the constant


@dataclass(frozen=True, eq=False)
class Series:
    """The past totals. Times are counted in periods from the last one."""

    actual: Array
    expected: Array
    per_year: float  # periods in a year, or 0 without dates
    older: tuple[float, float] = (0.0, 0.0)  # the actual and expected failures before the first period
    extra_shocks: Array | None = None  # by period of the year: the variance that it has beyond the others

    @classmethod
    def of(cls, past: PastPeriods, periods: Periods) -> Series:
        year = periods.clock.year
        actual = np.where(past.expected > 0, past.actual, 0)
        return cls(actual, past.expected, 0.0 if year is None else year / periods.length, past.older)

    @property
    def times(self) -> Array:
        return np.arange(1.0 - len(self.actual), 1)

    @property
    def watched(self) -> int:
        """The number of periods in which some system was."""
        return int(np.count_nonzero(self.expected))

    @property
    def pearson(self) -> float:
        actual = self.actual[self.expected > 0]
        expected = self.expected[self.expected > 0]
        return float(((actual - expected) ** 2 / expected).sum())

    @property
    def origin(self) -> float:
        """The time from which the level drifts: that of the older records, if there are any."""
        return float(self.times[0] - 1) if self.older[1] >= 1 else 0.0

    def variance_at_origin(self, drift: float, shocks: float) -> float:
        """Older records tie the level down, the more so the less it moves."""
        if not self.origin:
            return 1.0
        actual, expected = self.older
        periods = max(expected / self.expected.mean(), 1)
        variance = 1 / expected + shocks**2 / periods
        if drift:
            variance += drift**2 * periods / 3 + np.log((actual + 0.5) / expected) ** 2
        return float(min(variance, 1))

    def phase(self, times: Array) -> Array:
        """The period of the year, from 0."""
        return np.rint(times).astype(int) % round(self.per_year)

    def extra_variance(self, times: Array) -> Array:
        return np.zeros(len(times)) if self.extra_shocks is None else self.extra_shocks[self.phase(times)]


class _Kernels:
    """Prior covariances of f between two sets of times, without the extra shocks."""

    def __init__(self, series: Series, rows: Array, columns: Array) -> None:
        origin = series.origin
        per_year = series.per_year
        gap = np.abs(rows[:, None] - columns)
        self.walk = (np.abs(rows - origin)[:, None] + np.abs(columns - origin) - gap) / 2
        self.shocks = {persistence: persistence**gap for persistence in (0.0, _PERSISTENCE)}
        self.seasonal_kernel = np.zeros(gap.shape)
        for k in range(1, min(_HARMONICS, int(per_year / 2 + 0.01)) + 1):
            self.seasonal_kernel += np.cos(2 * np.pi * k * gap / per_year) * (_SEASON_SD / k) ** 2

    def of(self, candidate: Candidate) -> Array:
        covariance = candidate.variance + candidate.drift**2 * self.walk
        if candidate.shocks:
            covariance += candidate.shocks**2 * self.shocks[candidate.persistence]
        return covariance + self.seasonal_kernel if candidate.season else covariance


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of f under one candidate. With R the diagonal of `root` and K the prior covariance, LL' = I + RKR."""

    candidate: Candidate
    mode: Array
    weights: Array  # the inverse of K times the mode
    root: Array  # of the Poisson means at the mode
    cholesky: Array  # L
    log_evidence: Array  # of each period, given those before it

    def at(self, across: Array, within: Array) -> tuple[Array, Array]:
        """The mean and covariance of values with these prior covariances: with the past f, and their own."""
        seen = linalg.solve_triangular(
            self.cholesky, self.root[:, None] * across, lower=True, check_finite=False
        )
        return across.T @ self.weights, within - seen.T @ seen


def _posteriors(series: Series, candidates: list[Candidate]) -> list[Posterior]:
    """By Newton's method, for all candidates at once."""
    actual = series.actual
    expected = series.expected
    diagonal = np.arange(len(series.actual))
    kernels = _Kernels(series, series.times, series.times)
    prior = np.stack([kernels.of(candidate) for candidate in candidates])
    prior[:, diagonal, diagonal] += series.extra_variance(series.times)
    mode = np.tile(np.log((actual + 0.5) / (expected + 0.5)), (len(candidates), 1))
    weights, roots = np.empty((2, *mode.shape))
    cholesky = np.empty(prior.shape)
    moving = np.arange(len(candidates))
    for _ in range(50):
        covariance = prior[moving]
        mean = expected * np.exp(mode[moving])
        root = np.sqrt(mean)
        target = mean * mode[moving] + actual - mean
        scaled = root[:, :, None] * covariance * root[:, None, :]
        scaled[:, diagonal, diagonal] += 1
        # With large counts, covariances are small differences, so these two must be of the same step.
        roots[moving] = root
        cholesky[moving] = np.linalg.cholesky(scaled)
        solved = root * _times(covariance, target)
        for row, candidate in enumerate(moving):
            solved[row] = linalg.lapack.dpotrs(cholesky[candidate].T, solved[row])[0]
        weights[moving] = target - root * solved
        step = _times(covariance, weights[moving]) - mode[moving]
        size = np.abs(step).max(axis=1)
        mode[moving] += step / np.maximum(1, size / 2)[:, None]
        moving = moving[size > 1e-3]
        if not moving.size:
            break
    mean = expected * np.exp(mode)
    residual = np.divide(actual - mean, roots, out=np.zeros(mode.shape), where=roots > 0)
    working = roots * mode + residual
    innovation = np.array([linalg.blas.dtrsv(L.T, row, trans=1) for L, row in zip(cholesky, working)])
    evidence = actual * mode - mean + (residual**2 - innovation**2) / 2
    evidence -= np.log(cholesky[:, diagonal, diagonal])
    return [Posterior(*parts) for parts in zip(candidates, mode, weights, roots, cholesky, evidence)]


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _candidates(series: Series) -> list[Candidate]:
    noise = 1 / np.sqrt(max(series.actual.mean(), 1))
    # Periods too short to hold a failure cannot rule out wild steps, so they are not offered any.
    steps = np.geomspace(min(0.03, 0.3 * noise), 0.5, 5) * min(1, series.expected.sum() / series.watched)
    drifts = dict(zip([0.0, *steps], _DRIFT_PRIORS))
    shocks = dict(zip([0.0, *np.geomspace(min(0.1, noise), 0.8, 4)], _SHOCK_PRIORS))
    seasonal = series.per_year > 1.99 and len(series.actual) > 2 * series.per_year - 0.01
    candidates = []
    for drift, size, season in product(drifts, shocks, (False, True) if seasonal else (False,)):
        is_model = not (drift or size or season) and series.extra_shocks is None
        # A hard winter lasts for months, and would otherwise pass for drift.
        persistences = (0.0, _PERSISTENCE) if size and series.per_year > 3.99 else (0.0,)
        log_prior = np.log(drifts[drift] * shocks[size] / len(persistences))
        variance = series.variance_at_origin(drift, size)
        for persistence in persistences:
            candidates.append(Candidate(drift, size, persistence, season, log_prior, is_model, variance))
    return candidates


def _extra_shocks(series: Series, posteriors: list[Posterior]) -> Array | None:
    """Each period is held against what the best candidate expects of it from all the others."""
    independent = (posterior for posterior in posteriors if not posterior.candidate.persistence)
    best = max(
        independent, key=lambda posterior: posterior.log_evidence.sum() + posterior.candidate.log_prior
    )
    phases = round(series.per_year)
    whole = phases >= 2 and abs(series.per_year - phases) < 0.01
    watched = best.root > 0
    if not (best.candidate.shocks and whole and watched.sum() >= 5 * phases):
        return None
    inverse = linalg.lapack.dtrtri(best.cholesky, lower=True)[0]
    precision = (best.root**2 * (inverse**2).sum(axis=0))[watched]
    noise = np.maximum(1 / precision - best.candidate.shocks**2, 0)
    return extra_variances(
        best.weights[watched] / precision, noise, series.phase(series.times[watched]), phases
    )


@dataclass(frozen=True, eq=False)
class Level:
    """The candidates that have some weight."""

    series: Series
    posteriors: list[Posterior]
    weights: Array

    @classmethod
    def of(cls, series: Series, horizon: float, model_may_stand: bool = True) -> Level:
        """For a forecast of `horizon` periods. The shorter it is, the sooner old evidence is forgotten."""
        posteriors = _posteriors(series, _candidates(series))
        if (extra := _extra_shocks(series, posteriors)) is not None:
            series = replace(series, extra_shocks=extra)
            posteriors = _posteriors(series, _candidates(series))
        candidates = [posterior.candidate for posterior in posteriors]
        evidence = np.array([posterior.log_evidence for posterior in posteriors])
        log_prior = np.array([candidate.log_prior for candidate in candidates])
        allowed = np.ones(len(candidates), bool)
        odds = min(_ODDS_A_PERIOD * max(horizon, 1), _GREATEST_ODDS)
        simpler = [[not candidate.drift for candidate in candidates]]
        if model_may_stand:
            simpler.append([candidate.is_model for candidate in candidates])
        for group in np.array(simpler):
            if group.any() and _log_odds(evidence.sum(axis=1), log_prior, group) >= np.log(odds):
                allowed = group
        recent = evidence @ _MEMORY ** (-series.times / max(horizon, 1))
        weights = special.softmax(np.where(allowed, recent + log_prior, -np.inf))
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)
        return cls(series, [posteriors[i] for i in kept], weights[kept] / weights[kept].sum())

    @property
    def candidates(self) -> list[Candidate]:
        return [posterior.candidate for posterior in self.posteriors]

    @property
    def is_model(self) -> bool:
        """Whether the model's own account stands alone."""
        return all(candidate.is_model for candidate in self.candidates)

    def chance_of(self, feature: str) -> float:
        """Of "drift", "shocks" or "season"."""
        return float(self.weights @ [bool(getattr(candidate, feature)) for candidate in self.candidates])

    @cached_property
    def past(self) -> Array:
        """The level in each past period, with its shock."""
        modes = [posterior.mode * (not posterior.candidate.is_model) for posterior in self.posteriors]
        return self.weights @ np.exp(modes)

    def drift_of(self, posterior: Posterior) -> Array:
        """The mean of its random walk in each past period."""
        return posterior.candidate.drift**2 * (self._walk @ posterior.weights)

    @cached_property
    def _walk(self) -> Array:
        return _Kernels(self.series, self.series.times, self.series.times).walk

    def underlying(self) -> tuple[Array, Array]:
        """Candidates by past periods: the mean and deviation of the log level, without season and shocks."""
        series = self.series
        means = []
        deviations = []
        for posterior, mean, covariance in self.at(series.times, smooth=True):
            # The periods' total is known, and so is the level's average, with what season and shocks add.
            fitted = (posterior.root**2).sum()
            shape = series.expected * np.exp(mean)
            means.append(mean + np.log(fitted / shape.sum()))
            share = shape / shape.sum()
            about_average = np.diag(covariance) - 2 * covariance @ share + share @ covariance @ share
            deviations.append(np.sqrt(np.maximum(about_average, 0) + 1 / (1 + fitted)))
        return np.array(means), np.array(deviations)

    def at(self, times: Array, *, smooth: bool = False) -> Iterator[tuple[Posterior, Array, Array]]:
        """Each posterior with its mean and covariance of f at these times; if `smooth`, of its drift."""
        across = _Kernels(self.series, self.series.times, times)
        within = _Kernels(self.series, times, times)
        for posterior in self.posteriors:
            shown = replace(posterior.candidate, shocks=0.0, season=False) if smooth else posterior.candidate
            yield posterior, *posterior.at(across.of(shown), within.of(shown))


def _log_odds(log_evidence: Array, log_prior: Array, group: Array) -> float:
    """The Bayes factor of a group of candidates against all the others."""
    inside, outside = (
        np.logaddexp.reduce((log_evidence + log_prior)[side]) - np.logaddexp.reduce(log_prior[side])
        for side in (group, ~group)
    )
    return float(inside - outside)
