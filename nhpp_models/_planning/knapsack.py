"""Which jobs to do in which period, for the greatest gain within each period's budget.

This is the generalised assignment problem (Martello and Toth, 1990, chapter 7). Its linear relaxation
settles all but the choices at the margin. Those are searched job by job, keeping the partial schedules that
promise most. (Scipy's `milp` would serve, but it prints to the terminal whatever it is told.)
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from .._util.arrays import opens_run
from .._util.common import Array

NEVER = -1
_SEARCHED = 120  # pairs of a job and a period; a problem with no more than these is searched whole
_MOST_PAIRS = 20_000  # beyond these the budgets buy so many jobs that their order by gain is all but best
_KEPT = 5000  # partial schedules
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
    job, period_of_pair = np.nonzero(listed)
    return job, period_of_pair


def _search(job: Array, period: Array, gain: Array, price: Array, budget: Array) -> Array:
    """Among these pairs of a job and a period."""
    chosen = np.full(len(price), NEVER)
    taken, regret, worth = _relaxed(job, period, gain, price, budget)
    free = np.zeros(len(job), dtype=bool)
    free[np.argsort(regret, kind="stable")[:_SEARCHED]] = True
    free |= taken & np.isin(job, job[free])
    settled = taken & ~free
    chosen[job[settled]] = period[settled]
    left = budget - np.bincount(period[settled], price[job[settled]], len(budget))
    if (left < 0).any():
        # The solver has overspent by its tolerance.
        return np.full(len(price), NEVER)
    offered = np.zeros(gain.shape)
    offered[job[free], period[free]] = gain[job[free], period[free]]
    # The dearest first, so that the cheap ones can fill the gaps.
    jobs = np.unique(job[free])
    jobs = jobs[np.argsort(-price[jobs], kind="stable")]
    chosen[jobs] = _beam_search(offered[jobs], price[jobs], left, worth)
    return chosen


def _relaxed(
    job: Array, period: Array, gain: Array, price: Array, budget: Array
) -> tuple[Array, Array, Array]:
    """If jobs could be divided: the pairs taken whole, what reversing each would lose, and money's worth."""
    pairs = np.arange(len(job))
    periods = len(budget)
    # The solver's tolerances are absolute, so the gains and the budgets are scaled to 1.
    most = gain[job, period].max()
    money = np.where(budget > 0, budget, 1)
    # A row for each period's budget, and then one for each job, which is done at most once.
    job_row = periods + np.unique(job, return_inverse=True)[1]
    entries = np.append(price[job] / money[period], np.ones(len(job)))
    limits = sparse.csc_matrix((entries, (np.append(period, job_row), np.tile(pairs, 2))))
    ones = np.ones(limits.shape[0])
    solution = optimize.linprog(-gain[job, period] / most, A_ub=limits, b_ub=ones, method="highs-ipm")
    if solution.x is None:
        return np.zeros(len(job), dtype=bool), -gain[job, period], np.zeros(periods)
    taken = solution.x > 1 - _ROUNDING
    duals = -solution.ineqlin.marginals
    return taken, solution.lower.marginals + taken * duals[job_row], duals[:periods] * most / money


def _beam_search(gain: Array, price: Array, budget: Array, worth: Array) -> Array:
    """It is exact unless more than `_KEPT` partial schedules leave different amounts of money."""
    left = budget[None]
    total = np.zeros(1)
    steps = []
    for job in range(len(price)):
        parent, period = np.nonzero((left >= price[job]) & (gain[job] > 0))
        after = left[parent]
        after[np.arange(len(parent)), period] -= price[job]
        parents = np.append(np.arange(len(left)), parent)
        choices = np.append(np.full(len(left), NEVER), period)
        left = np.vstack([left, after])
        total = np.append(total, total[parent] + gain[job, period])
        # Of those that leave the same money, only the best can win.
        alike = pd.util.hash_pandas_object(pd.DataFrame(left), index=False).to_numpy()
        kept = np.lexsort((-total, alike))
        kept = kept[opens_run(alike[kept])]
        if len(kept) > _KEPT:
            promise = total[kept] + _most_to_gain(gain[job + 1 :], price[job + 1 :], left[kept], worth)
            kept = kept[np.argsort(-promise, kind="stable")[:_KEPT]]
        left = left[kept]
        total = total[kept]
        steps.append((parents[kept], choices[kept]))
    best = total.argmax()
    chosen = []
    for parents, choices in reversed(steps):
        chosen.append(choices[best])
        best = parents[best]
    return np.array(chosen[::-1])


def _most_to_gain(gain: Array, price: Array, left: Array, worth: Array) -> Array:
    """The lower of two bounds: with the money bought and sold at its worth, and with each period alone."""
    usable = np.where(left >= price.min(initial=np.inf), left, 0)
    traded = usable @ worth + (gain - np.outer(price, worth)).max(axis=1, initial=0).sum()
    alone = np.zeros(len(left))
    for period, money in enumerate(usable.T):
        jobs = _best_first(gain[:, period], price)
        alone += np.interp(
            money, np.append(0, price[jobs].cumsum()), np.append(0, gain[jobs, period].cumsum())
        )
    return np.minimum(traded, alone)
