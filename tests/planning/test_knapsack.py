"""The budgeted choice, against an exhaustive search and against the bound of its relaxation."""

import itertools

import numpy as np
import pytest

from nhpp_models._planning.knapsack import NEVER, schedule


def gain_of(chosen, gain):
    """NEVER is -1, which picks the column of zeros."""
    return np.c_[gain, np.zeros(len(gain))][np.arange(len(gain)), chosen].sum(axis=-1)


@pytest.mark.parametrize("periods", [1, 2, 3])
def test_small_problems_get_the_best_of_all_schedules(periods):
    schedules = np.array(list(itertools.product(range(NEVER, periods), repeat=7)))
    for seed in range(8):
        rng = np.random.default_rng(seed)
        gain = rng.gamma(1, 1, (7, 1)) * np.arange(periods, 0, -1) + rng.normal(0, 0.5, (7, periods))
        price, budget = rng.uniform(1, 5, 7), rng.uniform(3, 9, periods)
        allowed = np.all([(schedules == p) @ price <= budget[p] for p in range(periods)], axis=0)
        best = schedules[allowed][gain_of(schedules[allowed], gain).argmax()]
        np.testing.assert_array_equal(schedule(gain, price, budget), best)


@pytest.mark.parametrize(("jobs", "budget"), [(2000, 2000.0), (20_000, 200_000.0)])
def test_large_problems_come_close_to_what_divisible_jobs_would_gain(jobs, budget):
    rng = np.random.default_rng(0)
    price = 20 + rng.gamma(1, 60, jobs)
    yearly = price * rng.gamma(0.3, 1, jobs)
    years_left = np.array([3, 2, 1])
    chosen = schedule(yearly[:, None] * years_left, price, np.full(3, budget))
    assert all(price[chosen == period].sum() <= budget for period in range(3))
    # Divisible jobs would be done in order of their gain for the price.
    order = np.argsort(-yearly / price)
    bound = np.interp(budget * np.arange(1, 4), price[order].cumsum(), yearly[order].cumsum()).sum()
    assert 0.99 * bound < gain_of(chosen, yearly[:, None] * years_left) <= bound


def test_free_jobs_empty_budgets_and_losses():
    gain = np.array([[2.0, 1], [5, 4], [-1, -1], [0, 0]])
    chosen = schedule(gain, np.array([0.0, 3, 1, 1]), np.array([0.0, 9]))
    assert chosen.tolist() == [0, 1, NEVER, NEVER]
    assert schedule(gain[:1], np.array([0.1 + 0.2]), np.array([0.3, 0])).tolist() == [0]
