"""Joint draws of what the systems' unknown frailties do to the totals of groups and periods.

Drawing every system's frailty would cost systems times draws. So systems of one group whose failures fall
alike over the periods form a pool, which gets one gamma factor with the variance of their sum. Under any
other law than gamma, a system that counts for much in some total is a pool of its own, and keeps that law.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._estimation.fit import Fit
from ..._sampling.events import even_levels
from ..._util.common import Array
from ...frailties._posterior import GammaPosterior, Posterior

_MOST_ALONE = 300
_MOST_POOLS = 1000  # beyond one for each group
_SCORES = np.linspace(-4.5, 4.5, 181)


@dataclass(frozen=True, eq=False)
class FrailtyPools:
    pool: Array  # by system; those that stand alone come first
    expected: Array  # pools by periods
    group: Array  # by pool
    alone: Posterior | None  # at the estimate

    @classmethod
    def of(cls, fit: Fit, expected: Array, group: Array) -> FrailtyPools:
        alone = _influential(fit, expected, group)
        key = _profile_keys(expected, group) if fit.estimator.variances else group.copy()
        key[alone] = np.arange(-len(alone), 0)
        pool = pd.factorize(key, sort=True)[0]
        pool_group = np.zeros(pool.max() + 1, np.intp)
        pool_group[pool] = group
        by_period = np.column_stack([np.bincount(pool, column) for column in expected.T])
        return cls(pool, by_period, pool_group, _posterior(fit, alone) if alone.size else None)

    @property
    def size(self) -> int:
        return len(self.group)

    def factors(self, variances: Array, repeats: int, rng: np.random.Generator) -> Array:
        """Draws by cells, of mean 1. `variances` are those of the pools' rates, by draw of the parameters."""
        if not variances.any():
            return np.ones((1, 1))
        spread = np.nan_to_num(variances / self.expected.sum(axis=1) ** 2)
        spread = np.tile(np.clip(spread.T, 1e-12, 1e6), repeats)
        factors = rng.gamma(1 / spread, spread)
        if self.alone is not None:
            count = len(self.alone.mean)
            factors[:count] = _with_own_law(self.alone, spread[:count], rng)
        periods = self.expected.shape[1]
        pool, period = np.nonzero(self.expected)
        cell = self.group[pool] * periods + period
        expected = self.expected[pool, period]
        shape = (int(self.group.max()) + 1) * periods, self.size
        shares = sparse.csr_matrix((expected / np.bincount(cell, expected)[cell], (cell, pool)), shape)
        return np.asarray(shares @ factors).T


def _profile_keys(expected: Array, group: Array) -> Array:
    """One number for the systems of a group whose failures have much the same centre and spread in time."""
    periods = expected.shape[1]
    time = (np.arange(periods) + 0.5) / periods
    total, first, second = (expected @ np.vander(time, 3, increasing=True)).T
    centre = np.nan_to_num(first / total)
    width = np.sqrt(np.maximum(np.nan_to_num(second / total) - centre**2, 0))
    steps = 64
    while True:
        key = (group * 128 + np.rint(centre * steps).astype(int)) * 128 + np.rint(width * steps).astype(int)
        if len(pd.unique(key)) <= _MOST_POOLS + group.max():
            return key
        steps //= 2


def _influential(fit: Fit, expected: Array, group: Array) -> Array:
    """The systems whose frailty, if not gamma, makes 1% of the variance of their group in a period."""
    if not fit.variance > 0 or isinstance(_posterior(fit, np.zeros(1, int)), GammaPosterior):
        return np.empty(0, int)
    failures = np.append(fit.fleet.failures, np.zeros(len(expected) - fit.fleet.size))
    spread = fit.variance / (1 + fit.variance * failures)
    share = np.zeros(len(expected))
    for column in (expected.sum(axis=1), *expected.T):
        variance = spread * column**2
        share = np.fmax(share, variance / np.bincount(group, variance + column)[group])
    systems = np.flatnonzero(share >= 0.01)
    return np.sort(systems[np.argsort(-share[systems], kind="stable")[:_MOST_ALONE]])


def _posterior(fit: Fit, systems: Array) -> Posterior:
    """Of these systems' own frailties. Those beyond the fit's have no history."""
    known = systems < fit.fleet.size
    failures, mu = np.zeros((2, len(systems)))
    failures[known] = fit.fleet.failures[systems[known]]
    mu[known] = fit.frailties.mu_given_cluster(systems[known])
    return fit.law._posterior(failures, mu, fit.variance)


def _with_own_law(posterior: Posterior, spread: Array, rng: np.random.Generator) -> Array:
    """Systems by draws, of mean 1. Their logs are stretched to the `spread` of each draw."""
    quantiles = posterior.quantile(special.ndtr(_SCORES)) / np.maximum(posterior.mean, 1e-300)[:, None]
    scores = special.ndtri(np.sort(even_levels(spread.shape[1])))
    factors = rng.permuted(np.array([np.interp(scores, _SCORES, row) for row in quantiles]), axis=1)
    log_variance = np.log1p(np.maximum(posterior.spread, 1e-12))[:, None]
    power = np.minimum(np.sqrt(np.log1p(spread) / log_variance), 3)
    # This keeps the mean exactly under the lognormal law, and nearly under others.
    factors = factors**power * np.exp((power - power**2) * log_variance / 2)
    return factors / np.maximum(factors.mean(axis=1, keepdims=True), 1e-300)
