"""The systems' shares of the fleet's failures, from frailties that forget.

A system's past failures A and expected failures D are both discounted after each period. With the frailty
variance v and a burst factor k, its frailty is then (k + vA) / (k + vD). The discount and the burst factor
are those that would have best forecast each system's count from its earlier ones.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._util.common import Array
from .past_periods import Cells, PastPeriods

_DISCOUNTS = (1.0, 0.95, 0.85, 0.7, 0.5)
_BURSTS = (1.0, 1.5, 2.5, 5.0, 10.0)
_HEAD_START = 2  # of the fit's own frailties, in log-likelihood
_SCORED_PERIODS = 40
_SCORED_CELLS = 40_000


class Shares(NamedTuple):
    factor: Array  # on each system's fitted frailty
    spread: Array  # the squared coefficient of variation that forgetting adds to it
    discount: float
    burst: float  # a count's variance over its mean, given the frailty


def shares_of(past: PastPeriods, level: Array) -> Shares | None:
    """`level` is the fleet's in each past period. The systems in service keep their total.

    None if the fit's own frailties stand.
    """
    fit = past.fit
    variance = fit.variance
    size = fit.fleet.size
    if variance < 1e-6 or size < 2:
        return None
    level = np.append(1, level)[:, None]
    cluster_frailty = fit.frailties.combined / np.maximum(fit.frailties.mean, 1e-300)
    discount = 1.0
    burst = 1.0
    if past.counts_are_free:
        # The systems of which most is expected tell most, and are picked without a look at their failures.
        most = _SCORED_CELLS // min(past.count, _SCORED_PERIODS)
        scored = np.sort(np.argsort(-fit.mu, kind="stable")[:most])
        actual, expected = past.cells(scored)
        discount, burst = _best_memory(Cells(actual, expected * level * cluster_frailty[scored]), variance)
    if discount == burst == 1 and (level == 1).all():
        return None
    kept = discount ** np.arange(past.count + 1, 0, -1)
    in_service = past.in_service
    factor, spread, lately = np.empty((3, size))
    for systems in past.chunks():
        actual, expected = past.cells(systems)
        expected = expected * cluster_frailty[systems]
        evidence = burst + variance * (kept @ actual)
        fitted_evidence = 1 + variance * actual.sum(axis=0)
        frailty = evidence / (burst + variance * (kept @ (expected * level)))
        # As a ratio to the same formula without forgetting, it suits any law of frailty.
        factor[systems] = frailty * (1 + variance * expected.sum(axis=0)) / fitted_evidence
        spread[systems] = (1 + variance * burst / evidence) / (1 + variance / fitted_evidence) - 1
        lately[systems] = expected[-1] * fit.frailties.mean[systems] * in_service[systems]
    if lately.any():
        factor /= np.average(factor, weights=lately)
    return Shares(factor, np.maximum(spread, 0), discount, burst)


def _best_memory(cells: Cells, variance: float) -> tuple[float, float]:
    """The discount and the burst factor, by climbing from (1, 1) to the best of its neighbours."""
    first = max(len(cells.actual) - _SCORED_PERIODS, 1)
    watched = cells.expected[first:] > 0
    count = cells.actual[first:][watched]
    base = cells.expected[first:][watched]
    failed = np.flatnonzero(count)

    @cache
    def remembered(discount: float) -> Array:
        """vA and vD before each scored period."""
        lag = np.arange(first, len(cells.actual))[:, None] - np.arange(len(cells.actual))
        weights = variance * np.where(lag > 0, discount ** np.abs(lag), 0)
        return np.array([(weights @ values)[watched] for values in cells])

    @cache
    def loglike(position: tuple[int, int]) -> float:
        """Negative binomial, without what is the same for all."""
        actual, expected = remembered(_DISCOUNTS[position[0]])
        burst = _BURSTS[position[1]]
        scale = base / (burst + expected)
        odds = burst - 1 + scale * variance * burst
        size = scale * (burst + actual) / odds
        rising = special.gammaln(count[failed] + size[failed]) - special.gammaln(size[failed])
        return float(rising.sum() - count[failed] @ np.log1p(1 / odds[failed]) - size @ np.log1p(odds))

    position = (0, 0)
    while True:
        i, j = position
        steps = [(i, j), (i + 1, j), (i, j + 1), (i - 1, j), (i, j - 1)]
        steps = [(i, j) for i, j in steps if 0 <= i < len(_DISCOUNTS) and 0 <= j < len(_BURSTS)]
        if (best := max(steps, key=loglike)) == position:
            break
        position = best
    if loglike(position) < loglike((0, 0)) + _HEAD_START:
        return 1.0, 1.0
    return _DISCOUNTS[position[0]], _BURSTS[position[1]]
