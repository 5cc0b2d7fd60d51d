"""From counts of failures to their cost: the law of a total, and the mean cost of a system or a group.

Real costs have heavy tails and a mean that drifts, so resampling them gives bounds that are too narrow.
Where the past periods hold enough failures, the next period's mean cost is instead predicted from theirs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from ..._util.common import Array

# The past periods that predict the next, and the last of them that give the expected cost.
PERIODS_FOR_BOUNDS = 8
PERIODS_FOR_MEAN = 4
OLDEST_PERIOD = 24
# With fewer failures than these, in one period and on average, a period's mean cost is mostly noise.
_FEWEST_IN_A_PERIOD = 10
_FEWEST_ON_AVERAGE = 20
_LONGEST_SUM = 1000
_POOL = 500_000


@dataclass(frozen=True, eq=False)
class PastCosts:
    """The known costs. An entry holds one failure or several."""

    amount: Array
    count: Array
    back: Array  # the entry's period: 0 for the last, 1 for the one before, and so on

    @cached_property
    def overall_mean(self) -> float:
        return float(self.amount.sum() / self.count.sum())

    @cached_property
    def recent(self) -> tuple[Array, Array] | None:
        """The failures and the cost of the latest usable periods, newest first; None if they are too thin."""
        near = self.back < OLDEST_PERIOD
        failures = np.bincount(self.back[near], self.count[near])
        totals = np.bincount(self.back[near], self.amount[near])
        usable = np.flatnonzero((failures >= _FEWEST_IN_A_PERIOD) & (totals > 0))[:PERIODS_FOR_BOUNDS]
        if len(usable) < PERIODS_FOR_BOUNDS or failures[usable].mean() < _FEWEST_ON_AVERAGE:
            return None
        return failures[usable], totals[usable]

    @property
    def mean(self) -> float:
        """What a failure to come is expected to cost."""
        if self.recent is None:
            return self.overall_mean
        failures, totals = self.recent
        return float(totals[:PERIODS_FOR_MEAN].sum() / failures[:PERIODS_FOR_MEAN].sum())

    @cached_property
    def drifts(self) -> bool:
        """Whether the periods' costs may differ by more than chance. It leans towards yes."""
        per_failure = self.amount / self.count
        if not np.ptp(per_failure):
            return False
        return bool(
            stats.kruskal(*(per_failure[self.back == back] for back in np.unique(self.back))).pvalue < 0.1
        )

    def drifted_mean(self) -> float | None:
        """The mean of the latest third of the costs, if it differs from the others' beyond all doubt."""
        late = self.back <= np.quantile(self.back, 1 / 3)
        if min(late.sum(), (~late).sum()) < _FEWEST_ON_AVERAGE:
            return None
        # Ranks, since a few large costs would swamp a test of means.
        per_failure = self.amount / self.count
        pvalue = stats.mannwhitneyu(per_failure[late], per_failure[~late]).pvalue
        mean = float(self.amount[late].sum() / self.count[late].sum())
        return (
            mean if pvalue < 0.001 and abs(mean - self.overall_mean) > 0.1 * abs(self.overall_mean) else None
        )

    def price(self, counts: Array, rng: np.random.Generator) -> Array:
        """A cost for each of the drawn counts, which have a row a draw and a column a period."""
        failures = int(self.count.sum())
        resampled = self._resampler(rng)
        noise = resampled.sums(counts) - counts * self.overall_mean
        if self.recent is None:
            means = resampled.sums(np.full((len(counts), 1), failures)) / failures
            # A factor would be undefined, or change its sign, where credits cancel the costs.
            if self.overall_mean > 0:
                costs = (counts * self.overall_mean + noise) * means / self.overall_mean
            else:
                costs = counts * means + noise
        else:
            past_counts, totals = self.recent
            logs = np.log(totals / past_counts)
            # Student's t for each period. Where costs drift, the periods of a draw go up and down together.
            errors = rng.normal(size=(len(counts), 1 if self.drifts else counts.shape[1]))
            errors += rng.normal(size=(len(counts), 1)) / np.sqrt(len(logs))
            errors /= np.sqrt(rng.chisquare(len(logs) - 1, (len(counts), 1)) / (len(logs) - 1))
            means = np.exp(logs.mean() + logs.std(ddof=1) * errors)
            # That covers the noise in a period as busy as the past ones. A quieter period has more.
            uncovered = np.sqrt(np.maximum(1 - counts.mean(axis=0) / past_counts.mean(), 0))
            costs = means * (counts + uncovered * noise / (abs(self.overall_mean) or np.inf))
        return costs if (self.amount < 0).any() else np.maximum(costs, 0)

    def _resampler(self, rng: np.random.Generator) -> _Resampler:
        # The mean of an entry's n failures varies less than one failure does, by the root of n.
        deviations = (self.amount / self.count - self.overall_mean) * np.sqrt(self.count)
        deviations -= deviations.mean()
        running = np.cumsum(np.append(0, rng.choice(deviations, _POOL)))
        return _Resampler(self.overall_mean, running, rng)


@dataclass(frozen=True, eq=False)
class _Resampler:
    """Sums of resampled costs, each a stretch of one long sample, so that none takes longer than another."""

    mean: float
    running: Array  # the cumulative sum of the sample's deviations from the mean
    rng: np.random.Generator

    def sums(self, counts: Array) -> Array:
        length = np.minimum(counts, _LONGEST_SUM).astype(np.intp)
        first = self.rng.integers(_POOL - _LONGEST_SUM, size=counts.shape)
        deviation = self.running[first + length] - self.running[first]
        return counts * self.mean + deviation * np.sqrt(counts / np.maximum(length, 1))


def relative_costs(amount: Array, count: Array, group: Array, groups: int) -> Array:
    """Each group's mean cost over that of all, drawn towards 1 as far as its record is short.

    This is the credibility estimate of Bühlmann and Straub (1970).
    """
    weight = np.bincount(group, count, groups)
    seen = np.count_nonzero(weight)
    if seen < 2 or len(amount) == seen or amount.sum() <= 0:
        return np.ones(groups)
    overall = amount.sum() / count.sum()
    means = np.bincount(group, amount, groups) / np.maximum(weight, 1)
    within = count @ (amount / count - means[group]) ** 2 / (len(amount) - seen)
    excess = weight @ (means - overall) ** 2 - (seen - 1) * within
    between = excess / (weight.sum() - weight @ weight / weight.sum())
    if between <= 1e-20 * overall**2:
        return np.ones(groups)
    credibility = np.divide(weight, weight + within / between, out=np.zeros(groups), where=weight > 0)
    collective = credibility @ means / credibility.sum()
    return np.maximum(collective + credibility * (means - collective), 0) / overall


def discount_factors(edges: Array, rate: float) -> Array:
    """Today's worth of 1 that is spent evenly over each period. `edges` are in years from now."""
    force = np.log1p(rate)
    decay = force * np.diff(edges)
    spread = np.divide(-np.expm1(-decay), decay, out=np.ones(len(decay)), where=decay != 0)
    return np.exp(-force * edges[:-1]) * spread
