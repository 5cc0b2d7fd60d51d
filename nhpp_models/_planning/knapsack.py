"""Which jobs to do in which period, for the greatest gain within each period's budget.

This is the generalised assignment problem (Martello and Toth, 1990, chapter 7). Its linear relaxation
settles all but the choices at the margin, which are then searched in whole numbers.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from .._util.common import Array

NEVER = -1
_SEARCHED = 120  # pairs of a job and a period; a problem with no more than these is searched whole
_MOST_PAIRS = 20_000  # beyond these the budgets buy so many jobs that their order by gain is all but best
_MOST_NODES = 500
_SHORTLIST = 1.5  # times what all the budgets can buy
_ROUNDING = 1e-9


def schedule(gain: Array, price: Array, budget: Array) -> Array:
    """Each job's period, or `NEVER`. `gain` has a row a job and a column a period."""
    budget = budget * (1 + _ROUNDING)
    gain = np.where(price[:, None] <= budget, np.maximum(gain, 0), 0)
    # A job that would gain more later waits its turn, and is done early only with money that is left.
    ripe = gain >= np.maximum.accumulate(gain[:, ::-1], axis=1)[:, ::-1]
    greedy = _fill(np.full(len(price), NEVER), gain * ripe, price, budget)
    greedy = _fill(greedy, gain, price, budget)
    job, period = _shortlist(gain, price, budget)
    if not 0 < len(job) <= _MOST_PAIRS:
        return greedy
    searched = _fill(_search(job, period, gain, price, budget), gain, price, budget)
    return searched if _total(searched, gain) > _total(greedy, gain) * (1 + _ROUNDING) else greedy


def _total(chosen: Array, gain: Array) -> float:
    jobs = np.flatnonzero(chosen != NEVER)
    return float(gain[jobs, chosen[jobs]].sum())


def _best_first(gain: Array, price: Array) -> Array:
    """The jobs that gain anything, by their gain for the price."""
    jobs = np.flatnonzero(gain > 0)
    return jobs[np.argsort(price[jobs] / gain[jobs], kind="stable")]


def _fill(chosen: Array, gain: Array, price: Array, budget: Array) -> Array:
    """Spend what is left of each budget in turn on the best jobs that still fit."""
    chosen = chosen.copy()
    for period, allowed in enumerate(budget):
        left = allowed - price[chosen == period].sum()
        waiting = _best_first(gain[:, period] * (chosen == NEVER), price)
        while len(waiting := waiting[price[waiting] <= left]):
            fit = np.searchsorted(np.cumsum(price[waiting]), left, side="right")
            chosen[waiting[:fit]] = period
            left -= price[waiting[:fit]].sum()
            waiting = waiting[fit:]
    return chosen


def _shortlist(gain: Array, price: Array, budget: Array) -> tuple[Array, Array]:
    """The pairs of a job and a period that are good enough to have a chance."""
    listed = np.zeros(gain.shape, dtype=bool)
    for period in range(len(budget)):
        jobs = _best_first(gain[:, period], price)
        affordable = np.searchsorted(np.cumsum(price[jobs]), _SHORTLIST * budget.sum())
        listed[jobs[: affordable + _SEARCHED], period] = True
    return np.nonzero(listed)


def _search(job: Array, period: Array, gain: Array, price: Array, budget: Array) -> Array:
    jobs, periods = gain.shape
    chosen = np.full(jobs, NEVER)
    pairs = np.arange(len(job))
    # The solvers' tolerances are absolute, so the gains and the budgets are scaled to 1.
    value = gain[job, period] / gain[job, period].max()
    share = price[job] / np.where(budget > 0, budget, 1)[period]
    # A row for each period's budget, and then one for each job, which is done at most once.
    job_row = periods + np.unique(job, return_inverse=True)[1]
    entries = np.append(share, np.ones(len(pairs)))
    limits = sparse.csc_matrix((entries, (np.append(period, job_row), np.tile(pairs, 2))))
    taken, free = np.zeros(len(pairs), dtype=bool), pairs
    if len(pairs) > _SEARCHED:
        taken, free = _settle(value, limits, job_row)
    found = optimize.milp(
        -value[free],
        integrality=1,
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(limits[:, free], ub=np.maximum(1 - limits @ taken, 0)),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0 if len(pairs) <= _SEARCHED else 0.01},
    )
    if found.x is not None:
        taken[free] = found.x > 0.5
    chosen[job[taken]] = period[taken]
    # A solver may overspend by its tolerance.
    for overspent in np.flatnonzero(np.bincount(period[taken], price[job[taken]], periods) > budget):
        chosen[chosen == overspent] = NEVER
    return chosen


def _settle(value: Array, limits: sparse.csc_matrix, job_row: Array) -> tuple[Array, Array]:
    """By the relaxation: the pairs that are surely taken, and the positions of those left to search."""
    relaxed = optimize.linprog(-value, A_ub=limits, b_ub=np.ones(limits.shape[0]), method="highs-ipm")
    if relaxed.x is None:
        return np.zeros(len(value), dtype=bool), np.argsort(-value)[:_SEARCHED]
    taken = relaxed.x > 1 - _ROUNDING
    # What the total would lose by taking a pair that was left, or by leaving a job that was taken.
    regret = relaxed.lower.marginals - taken * relaxed.ineqlin.marginals[job_row]
    free = np.zeros(len(value), dtype=bool)
    free[np.argsort(regret, kind="stable")[: _SEARCHED // 2]] = True
    free |= taken & np.isin(job_row, job_row[free])
    return taken & ~free, np.flatnonzero(free)
