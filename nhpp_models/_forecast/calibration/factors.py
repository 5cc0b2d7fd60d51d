"""The fleet's level in the periods ahead, as factors on the model's expected counts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.common import Array
from .level import Level, Posterior
from .past_periods import PastPeriods

HELD_PERIODS = 3
# Of a factor's logarithm. Drift without a limit would put nearly all of a distant period's law at 0.
_GREATEST_VARIANCE = 1.0


@dataclass(frozen=True, eq=False)
class Factors:
    """A mixture of joint lognormal laws, one for each candidate."""

    level: Level
    times: Array  # of the periods ahead, counted from the last past one
    held_ageing: Array  # by period: the log of the rise with age that is left out where the level drifts

    def _laws(self) -> Iterator[tuple[Array, Array]]:
        """Each candidate's mean factors, and the covariance of their logarithms."""
        extra = self.level.series.extra_variance(self.times)
        for posterior, centre, covariance in self.level.at(self.times):
            candidate = posterior.candidate
            if candidate.is_model:
                yield np.ones(len(centre)), np.zeros(covariance.shape)
                continue
            covariance += np.diag(extra)
            # Shocks yet to come raise the mean. Doubt about the level does not, which forecast better.
            shocks = candidate.shocks**2 * (1 - candidate.persistence ** (2 * self.times)) + extra
            if candidate.drift:
                fading = self._fading(posterior)
                centre += fading - self.held_ageing
                # The latest level may last after all.
                covariance += np.outer(fading, fading)
                # The model's own draws already hold the error of the average level.
                covariance -= 0.99 / (1 / candidate.variance + (posterior.root**2).sum())
            scale = np.sqrt(np.minimum(1, _GREATEST_VARIANCE / np.diag(covariance)))
            yield np.exp(centre + shocks / 2), covariance * scale * scale[:, None]

    def _fading(self, posterior: Posterior) -> Array:
        """By period ahead, the change from the latest log level to its average over as many periods back.

        A random walk alone would carry one bad month through a year, and real fleets often recover.
        """
        newest_first = self.level.drift_of(posterior)[::-1]
        averages = newest_first.cumsum() / np.arange(1, len(newest_first) + 1)
        back = np.clip(self.times, 1, len(averages)).astype(int)
        return averages[back - 1] - newest_first[0]

    @cached_property
    def _means(self) -> Array:
        return np.array([mean for mean, _ in self._laws()])

    @cached_property
    def mean(self) -> Array:
        return self.level.weights @ self._means

    @property
    def mean_with_ageing(self) -> Array:
        """What `mean` would be if no ageing were held."""
        drifts = np.array([candidate.drift > 0 for candidate in self.level.candidates])
        return self.level.weights @ (self._means * np.exp(np.outer(drifts, self.held_ageing)))

    @property
    def lately(self) -> float:
        """The recent level that the periods ahead take on average, without season and shocks."""
        latest = self.level.underlying()[0][:, -1:]
        fading = np.array([self._fading(posterior) for posterior in self.level.posteriors])
        return float(self.level.weights @ np.exp(latest + fading).mean(axis=1))

    def relative_sd(self, expected: Array) -> float:
        """Of the factor on a total, whose periods have these expected counts by the model."""
        total = expected @ self.mean
        if self.level.is_model or not total:
            return 0.0
        squares = [
            (expected * mean) @ np.exp(covariance) @ (expected * mean) for mean, covariance in self._laws()
        ]
        return float(np.sqrt(max(self.level.weights @ squares / total**2 - 1, 0)))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws by periods, over their `mean`."""
        chosen = rng.choice(len(self.level.weights), count, p=self.level.weights)
        draws = rng.standard_normal((count, len(self.times)))
        for candidate, (mean, covariance) in enumerate(self._laws()):
            rows = np.flatnonzero(chosen == candidate)
            root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(mean)))
            draws[rows] = mean * np.exp(draws[rows] @ root.T - np.diag(covariance) / 2)
        return draws / self.mean


def held_ageing(past: PastPeriods, length: float, times: Array) -> Array:
    """In systems of one age, ageing cannot be told from drift, so a short forecast does not count on it.

    This is the log of what age alone does to the rate of the systems in service, over a few periods at most.
    Their covariates stay as they are, so that nothing of a plan or a calendar is held.
    """
    fit = past.fit
    fleet = past.fit.fleet
    systems = np.flatnonzero(past.in_service)
    if fleet.rejuvenates or not systems.size:
        return np.zeros(len(times))
    x = fleet.x[fleet.last[systems]]
    exposure = fleet.exposure[fleet.last[systems]]
    now = past.now[systems]
    watched = np.minimum(now, length)
    weight = fit.frailties.combined[systems] * watched
    rates = [weight @ (fit.mean.failures(x, exposure, now - watched, now) / watched)]
    for step in range(int(min(times.max(), HELD_PERIODS))):
        start = now + step * length
        rates.append(weight @ fit.mean.failures(x, exposure, start, start + length) / length)
    with np.errstate(all="ignore"):
        ageing = np.nan_to_num(np.log(np.array(rates) / rates[0]), nan=0, posinf=0, neginf=0)
    return min(1, 2 * past.age_confounding) * ageing[np.minimum(times, HELD_PERIODS).astype(int)]
