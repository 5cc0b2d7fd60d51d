"""The accuracy benchmark on few fleets. Each bound is its target, widened by three Monte Carlo errors."""

import numpy as np
import pytest
from benchmarks import accuracy

from nhpp_models import simulate

pytestmark = pytest.mark.slow


def within(share, low, high, nrep):
    slack = 3 * np.sqrt(0.05 * 0.95 / nrep)
    return ((low - slack <= share) & (share <= high + slack)).all()


@pytest.mark.parametrize("law", accuracy.LAWS)
def test_default_intervals_cover(law):
    table = simulate.study({"frailty": law}, nrep=2000, rng=0)
    coverage = table.set_index(["estimator", "parameter"])["coverage"]
    assert table["failed"].max() == 0
    assert within(coverage["efficient"].drop("frailty_var"), 0.93, 0.97, 2000)
    assert coverage["classical"][["x1", "x2"]].max() < 0.6
    if law != "lognormal":
        assert within(coverage["efficient"]["frailty_var"], 0.90, 0.98, 2000)
    if law == "gamma":
        assert within(coverage["gamma"], 0.93, 0.97, 2000)


def test_frailty_tests_keep_their_level():
    rejected = accuracy.repeat(accuracy.frailty_trial, 300, 100, n_jobs=1).mean()
    assert within(rejected, 0, 0.07, 300) and (rejected > 0).all()


def test_frailty_tests_find_a_frailty():
    assert accuracy.repeat(accuracy.frailty_trial, 10, 100, "gamma", n_jobs=1).all(axis=None)


def test_forecasts_cover():
    held = accuracy.repeat(accuracy.forecast_trial, 100, 100, "gamma", n_jobs=1).mean()
    assert within(held.filter(like="fleet"), 0.93, 0.97, 100)
    assert (held.filter(like="systems") >= 0.94).all()
    assert (held.filter(like="reached") >= 0.025).all()


def test_checks_keep_their_level_under_frailty_and_pooled_trend_tests_do_not():
    rejected = accuracy.repeat(accuracy.checks_trial, 100, "gamma", n_jobs=1).mean()
    pooled = rejected.filter(like="_ttt")
    assert within(rejected.drop(pooled.index), 0.03, 0.07, 100) and pooled.max() > 0.15
    assert rejected.drop(pooled.index).mean() > 0.02


def test_the_fit_test_rejects_a_bathtub():
    assert accuracy.repeat(accuracy.bathtub_trial, 20, n_jobs=1)["rejected"].mean() > 0.5
