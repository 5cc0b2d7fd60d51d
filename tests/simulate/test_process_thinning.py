"""Thinning where the intensity has no bound, and the next event by thinning."""

import numpy as np
import pytest
from scipy import stats

import nhpp_models as nm
from nhpp_models import baselines
from nhpp_models.simulate import ExponentialLink, PowerLink, Process, StepLink

# Shih and Leemis's example 9.
HUMP = Process(baselines.LogLogistic(shape=2, scale=2), ExponentialLink(-0.1))
UNBOUNDED = {
    "a clock that starts at rest": Process(baselines.PowerLaw(shape=0.7), PowerLink(1), "accelerated"),
    "a bathtub": Process(baselines.ExponentialPower(shape=0.5, scale=9), PowerLink(2), "accelerated"),
    "a clock that starts late": Process(baselines.PowerLaw(shape=0.2), StepLink([1], [0, 1]), "accelerated"),
    "a function that starts late": Process(
        baselines.PowerLaw(shape=0.3), lambda t: np.maximum(t - 1.1, 0), "accelerated"
    ),
    "a bounded link": Process(
        baselines.PowerLaw(shape=0.5), lambda t: np.minimum(t, 1), "accelerated", bound=1
    ),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_thinning_an_intensity_without_a_bound(name):
    process = UNBOUNDED[name]
    log, total = process.sample(end=4, size=3000, method="thinning", rng=0), process.cumulative(4)
    ages = log["time"][log["event"] == 1]
    assert abs(len(ages) - 3000 * total) < 4 * np.sqrt(3000 * total)
    assert stats.kstest(process.cumulative(ages) / total, "uniform").pvalue > 1e-3
    assert (log.groupby("system")["time"].diff().dropna() >= 0).all()


@pytest.mark.parametrize("method", ["inversion", "thinning"])
@pytest.mark.parametrize("renewal", [False, True])
@pytest.mark.parametrize("name", ["a clock that starts at rest", "a clock that starts late"])
def test_the_next_event_comes_one_exponential_later(name, renewal, method):
    process, last = UNBOUNDED[name], np.tile([0, 0.5, 3, 1000], (1000, 1))
    found = process.next_event(last, renewal=renewal, method=method, rng=0)
    levels = (
        process.cumulative(found - last) if renewal else process.cumulative(found) - process.cumulative(last)
    )
    assert found.shape == last.shape and (found > last).all()
    assert min(stats.kstest(column, "expon").pvalue for column in levels.T) > 1e-3


def test_the_next_event_follows_the_papers_own_algorithm():
    rng, age, waiting = np.random.default_rng(0), np.full(4000, 3.0), np.ones(4000, dtype=bool)
    while (waiting := waiting & (age < 400)).any():
        age[waiting] += rng.exponential(1 / 0.4164, waiting.sum())
        waiting &= rng.random(4000) > 0.5 * age * np.exp(-0.1 * age) / (1 + (0.5 * age) ** 2) / 0.4164
    found = HUMP.next_event(np.full(4000, 3.0), method="thinning", rng=1)
    assert stats.ks_2samp(np.minimum(found, 400), np.minimum(age, 400)).pvalue > 1e-3
    assert np.isinf(found).mean() == pytest.approx((age >= 400).mean(), abs=0.04) and np.isinf(found).any()


def test_one_age_gives_one_number():
    found = Process(baselines.Homogeneous()).next_event(2, method="thinning", rng=0)
    assert isinstance(found, float) and found > 2
    assert np.isinf(HUMP.next_event([np.inf, 1e6], method="thinning", rng=0)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(last=1, u=0.5, method="thinning"), "leave out u"),
        (dict(last=1, u=0.5, rng=0), "not both"),
        (dict(last=np.nan, method="thinning"), "missing"),
        (dict(last=1e15, method="thinning"), "unit of last"),
        (dict(last=1, method="guess"), "method must be"),
    ],
)
def test_bad_requests_for_the_next_event(options, message):
    with pytest.raises(ValueError, match=message):
        Process(baselines.Homogeneous()).next_event(**options)


def test_a_sample_is_fitted_without_keywords():
    log = Process(baselines.PowerLaw(shape=1.5)).sample(end=5, size=40, method="thinning", rng=0)
    results = nm.ClassicalPLP.from_formula("time ~ 1", log).fit()
    assert results.nobs == 40 and abs(results.params["shape"] - 1.5) < 3 * results.bse["shape"]
