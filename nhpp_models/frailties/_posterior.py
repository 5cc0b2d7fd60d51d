"""The law of each system's frailty, given its failures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._util.common import Array


class Posterior:
    """`spread` is the squared coefficient of variation. Arrays have a row a system.

    Where the parameters' error counts too, a posterior is carried by its mean and spread, as a gamma law.
    `count_excess` and `reshaped` then give back what sets its own form apart from that.
    """

    mean: Array
    spread: Array

    def cdf(self, z: Array) -> Array:
        """The chance of a frailty of at most `z`, which has a row a system and any number of columns."""
        raise NotImplementedError

    def quantile(self, levels: Array) -> Array:
        """A column for each level."""
        raise NotImplementedError

    def _count_cdf(self, count: Array, scale: Array, rows: Array) -> Array:
        raise NotImplementedError

    def count_excess(self, count: Array, scale: Array, rows: Array) -> Array:
        """How much likelier than under gamma it is that Poisson(z scale) <= count, for these systems."""
        gamma = count_cdf(count, scale * self.mean[rows], self.spread[rows])
        return self._count_cdf(count, scale, rows) - gamma

    def reshaped(self, draws: Array) -> Array:
        """Factors that give gamma `draws` of mean 1, a column a system, the form of this law."""
        scores = np.linspace(-3, 3, 49)
        levels = special.ndtr(scores)
        gamma = GammaPosterior(self.mean, self.spread).quantile(levels)
        ratio = self.quantile(levels) / np.maximum(gamma, 1e-300)
        rank = (draws.argsort(axis=0).argsort(axis=0) + 0.5) / len(draws)
        nearest = np.rint(np.interp(special.ndtri(rank), scores, np.arange(len(scores)))).astype(int)
        return np.take_along_axis(ratio.T, nearest, axis=0)


@dataclass(frozen=True, eq=False)
class GammaPosterior(Posterior):
    """A spread of 0 is certainty."""

    mean: Array
    spread: Array

    @classmethod
    def of(cls, n: Array, mu: Array, variance: Array | float) -> GammaPosterior:
        """Under gamma frailty. Under any other, this mean is the best linear predictor."""
        evidence = 1 + variance * n
        mean = evidence / (1 + variance * mu)
        return cls(mean, np.broadcast_to(variance / evidence, mean.shape))

    def cdf(self, z: Array) -> Array:
        mean = self.mean[:, None]
        spread = self.spread[:, None]
        shape = 1 / np.where(spread > 0, spread, 1)
        return np.where(spread > 0, special.gammainc(shape, shape * z / mean), z >= mean)

    def quantile(self, levels: Array) -> Array:
        spreads, which = np.unique(self.spread, return_inverse=True)
        shape = 1 / np.where(spreads > 0, spreads, 1)[:, None]
        standard = np.where(spreads[:, None] > 0, special.gammaincinv(shape, levels) / shape, 1.0)
        return standard[which] * self.mean[:, None]

    def count_excess(self, count: Array, scale: Array, rows: Array) -> Array:
        return np.zeros(len(rows))

    def reshaped(self, draws: Array) -> Array:
        return np.ones(1)


class PointsPosterior(Posterior):
    """Under a law that has the log chances `log_mass` at the points `log_z`."""

    def __init__(self, log_z: Array, log_mass: Array, n: Array, mu: Array) -> None:
        self.z = np.exp(log_z)
        self.mu = mu
        self.weights = np.column_stack([n, -mu, np.ones(len(n))]) @ [log_z, self.z, log_mass.clip(-1e300)]
        top = self.weights.max(axis=1)
        self.weights -= top[:, None]
        # The exponential is slow where it underflows.
        np.exp(np.maximum(self.weights, -600, out=self.weights), out=self.weights)
        total = self.weights.sum(axis=1)
        self.weights /= total[:, None]
        self.value = top + np.log(total)
        self.mean = self.weights @ self.z
        self.spread = np.maximum(self.weights @ self.z**2 / np.maximum(self.mean**2, 1e-300) - 1, 0)

    def cdf(self, z: Array) -> Array:
        cumulative = np.column_stack([np.zeros(len(z)), self.weights.cumsum(axis=1)])
        return np.take_along_axis(cumulative, np.searchsorted(self.z, z, side="right"), axis=1)

    def quantile(self, levels: Array) -> Array:
        cumulative = self.weights.cumsum(axis=1)[:, :-1]
        return np.column_stack([self.z[(cumulative < level).sum(axis=1)] for level in levels])

    def _count_cdf(self, count: Array, scale: Array, rows: Array) -> Array:
        weights = self.weights[rows]
        row, point = np.nonzero(weights > 1e-10)
        chance = weights[row, point] * special.pdtr(count[row], scale[row] * self.z[point])
        return np.bincount(row, chance, len(rows))


def count_cdf(count: Array, mean: Array, spread: Array) -> Array:
    """The negative binomial's distribution function: that of a Poisson count with a gamma rate."""
    poisson = mean * spread < 1e-8
    mixing = np.where(poisson, 1.0, spread)
    chance = special.betainc(1 / mixing, count + 1, 1 / (1 + mean * mixing))
    return np.where(poisson, special.pdtr(count, mean), chance) if poisson.any() else chance
