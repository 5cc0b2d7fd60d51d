"""Shih and Leemis (1993): table 5 and examples 1 to 9. The formulas here are written out afresh."""

import math
import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from nhpp_models import baselines
from nhpp_models.simulate import ExponentialLink, PowerLink, Process, StepLink

METHODS = ["inversion", "thinning"]
BASELINES = {
    "homogeneous": (baselines.Homogeneous(a=1.5), lambda t: 1.5),
    "power": (baselines.PowerLaw(a=2, shape=0.6), lambda t: 1.2 * t**-0.4),
    "log_logistic": (baselines.LogLogistic(a=2, shape=2, scale=2), lambda t: t / (1 + t**2 / 4)),
    "exponential_power": (
        baselines.ExponentialPower(shape=0.7, scale=2),
        lambda t: 0.35 * (t / 2) ** -0.3 * math.exp((t / 2) ** 0.7),
    ),
}
LINKS = {
    "step": (StepLink([1, 2.5], [0.5, 2, 1]), lambda t: 0.5 if t < 1 else 2 if t < 2.5 else 1),
    "exponential": (ExponentialLink(rate=-0.2), lambda t: math.exp(-0.2 * t)),
    "power": (PowerLink(power=-0.3), lambda t: t**-0.3),
}
CELLS = list(product(BASELINES, LINKS, ["accelerated", "proportional"]))
# Bonferroni's level for the 96 tests of the table together.
LEVEL = 0.01 / 96


def quad(function, end):
    return integrate.quad(
        function, 0, end, points=[b for b in (1, 2.5) if b < end] or None, epsabs=0, epsrel=1e-11, limit=200
    )[0]


@pytest.mark.parametrize(("base", "link", "model"), CELLS)
def test_table_5_against_quadrature(base, link, model):
    (baseline, rate), (library_link, psi), ages = BASELINES[base], LINKS[link], np.array([0.01, 0.7, 2, 4])
    if model == "accelerated":
        expected = [quad(rate, quad(psi, t)) for t in ages]
        rates = [psi(t) * rate(quad(psi, t)) for t in ages]
    else:
        expected, rates = (
            [quad(lambda u: psi(u) * rate(u), t) for t in ages],
            [psi(t) * rate(t) for t in ages],
        )
    for given in (library_link, psi):
        process = Process(baseline, link=given, model=model)
        assert_allclose(process.cumulative(ages), expected, rtol=1e-8)
        assert_allclose(process.intensity(ages), rates, rtol=1e-8)
        assert_allclose(process.inverse(expected), ages, rtol=1e-7)
        assert process.cumulative(0) == 0 == process.inverse(0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cell", range(24))
def test_table_5_rescaled_times_are_uniform(cell, method):
    base, link, model = CELLS[cell]
    process = Process(BASELINES[base][0], link=LINKS[link][0], model=model)
    log, total = process.sample(end=4, size=2000, method=method, rng=cell), process.cumulative(4)
    times = log.loc[log["event"] == 1, "time"]
    assert stats.kstest(process.cumulative(times) / total, "uniform").pvalue > LEVEL
    assert abs(len(times) - 2000 * total) < stats.norm.isf(LEVEL / 2) * np.sqrt(2000 * total)
    assert (log.groupby("system")["time"].diff().dropna() >= 0).all()
    assert (log.groupby("system").tail(1)[["time", "event"]] == [4, 0]).all(axis=None)


def baseline_time(link, t):
    return Process(baselines.Homogeneous(), link=link, model="accelerated").cumulative(t)


def test_examples_1_to_3_baseline_time():
    assert_allclose(baseline_time(StepLink([2.5], np.exp([0, 0.5])), [2, 4]), [2, 2.5 + 1.5 * 1.6487213])
    assert_allclose(
        baseline_time(StepLink([2], np.exp([0.3, 0.6])), 5), 2 * math.exp(0.3) + 3 * math.exp(0.6)
    )
    piecewise = baseline_time(lambda t: np.exp(0.5 * np.where(t <= 2, 1, t)), [1, 3])
    assert_allclose(piecewise, [math.exp(0.5), 2 * math.exp(0.5) + 2 * (math.exp(1.5) - math.e)], rtol=1e-10)
    assert_allclose(baseline_time(ExponentialLink(0.5), 3), 2 * (math.exp(1.5) - 1))
    assert_allclose(
        baseline_time(lambda t: np.exp(-0.5 * t**2), 3),
        math.sqrt(math.pi / 2) * special.erf(3 / 2**0.5),
        rtol=1e-10,
    )


STEP, HALF = StepLink([5], [1, 2]), math.log(2)


@pytest.mark.parametrize("model", ["accelerated", "proportional"])
def test_examples_4_and_6_homogeneous(model):
    process = Process(baselines.Homogeneous(a=0.1), STEP, model)
    # The next event passes the break at u = 1 - exp(lambda c1 (a - b)); the paper misplaces a bracket.
    found = process.next_event([4, 4, 4, 6], [0.05, 1 - math.exp(-0.1), 0.5, 0.5])
    assert_allclose(found, [4 - 10 * math.log(0.95), 5, 4.5 + 5 * HALF, 6 + 5 * HALF])
    process = Process(baselines.Homogeneous(a=0.1), ExponentialLink(0.2), model)
    assert process.next_event(4, 0.5) == pytest.approx(5 * math.log(math.exp(0.8) + 2 * HALF))


def test_example_5_power_law_accelerated():
    base = baselines.PowerLaw(a=0.05, shape=2)
    found = Process(base, STEP, "accelerated").next_event([1, 4, 6], 0.5)
    assert_allclose(
        found, [(1 + 20 * HALF) ** 0.5, ((16 + 20 * HALF) ** 0.5 + 5) / 2, ((49 + 20 * HALF) ** 0.5 + 5) / 2]
    )
    for rate in (0.1, -0.1):
        clock = ((math.expm1(rate * 4) / rate) ** 2 + 20 * HALF) ** 0.5
        assert Process(base, ExponentialLink(rate), "accelerated").next_event(4, 0.5) == pytest.approx(
            math.log1p(rate * clock) / rate
        )


def test_examples_7_and_8_proportional_steps():
    found = Process(baselines.LogLogistic(shape=2, scale=2), STEP).next_event([1, 4, 6], 0.5)
    assert_allclose(found, 2 * np.sqrt([1.25 * 2 - 1, (5 * 2 * 7.25) ** 0.5 - 1, 10 * 2**0.5 - 1]))
    found = Process(baselines.ExponentialPower(shape=2, scale=5), STEP).next_event([1, 4.5, 6], 0.5)
    inner = [math.exp(0.04) + HALF, (math.exp(0.81) + HALF + math.e) / 2, math.exp(1.44) + HALF / 2]
    assert_allclose(found, 5 * np.sqrt(np.log(inner)))


def test_example_9_peak():
    base = baselines.LogLogistic(shape=2, scale=2)
    process = Process(base, ExponentialLink(-0.1))
    peak = optimize.minimize_scalar(lambda t: -process.intensity(t), bounds=(0, 5), options={"xatol": 1e-9})
    assert_allclose([peak.x, -peak.fun, base.intensity(2)], [1.68681, 0.41634, 0.5], atol=5e-6)


def test_tables_1_and_2_constant_links_and_renewals():
    base, double = baselines.PowerLaw(shape=2), StepLink([], [2])
    for model, factor in (("accelerated", 4), ("proportional", 2)):
        assert Process(base, double, model).next_event(3, 0.5, renewal=True) == pytest.approx(
            3 + (HALF / factor) ** 0.5
        )
        assert Process(base, double, model).next_event(3, 0.5) == pytest.approx((9 + HALF / factor) ** 0.5)


@pytest.mark.parametrize("method", METHODS)
def test_stopping_after_a_number_of_failures(method):
    process = Process(baselines.PowerLaw(shape=0.5), StepLink([1], [1, 3]))
    log = process.sample(failures=4, size=3000, method=method, rng=1)
    assert len(log) == 12_000 and log["event"].all()
    assert (
        stats.kstest(process.cumulative(log.groupby("system")["time"].last()), stats.gamma(4).cdf).pvalue
        > 0.001
    )
    both = process.sample(end=4, failures=4, size=3000, method=method, rng=2)
    assert both["time"].max() == 4 and both.groupby("system")["event"].sum().max() == 4
    assert (both["event"] == 0).sum() / 3000 == pytest.approx(stats.poisson.cdf(3, 4), abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_renewal_gaps_are_weibull_and_counts_follow_the_renewal_function(method):
    process = Process(baselines.PowerLaw(shape=2))
    log = process.sample(failures=3, size=2000, renewal=True, method=method, rng=3)
    gaps = log["time"] - log.groupby("system")["time"].shift(fill_value=0)
    assert len(gaps) == 6000 and stats.kstest(gaps, stats.weibull_min(2).cdf).pvalue > 0.001
    mean, variance = stats.weibull_min(2).stats()
    count = process.sample(end=20, size=2000, renewal=True, method=method, rng=4)["event"].sum() / 2000
    assert count == pytest.approx(20 / mean + (variance / mean**2 - 1) / 2, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["steps", "function", "bounded"])
def test_a_narrow_spike_is_not_missed(method, form):
    link = (
        StepLink([50, 52], [0.01, 5, 0.01])
        if form == "steps"
        else lambda t: np.where((t > 50) & (t <= 52), 5, 0.01)
    )
    process = Process(baselines.Homogeneous(), link, bound=5 if form == "bounded" else None)
    log = process.sample(end=100, size=4000, method=method, rng=5)
    counts, expected = (
        np.histogram(log.loc[log["event"] == 1, "time"], [0, 50, 52, 100])[0],
        4000 * np.array([0.5, 10, 0.48]),
    )
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_a_measured_path_is_integrated_exactly_and_not_read_past_its_end():
    ages, load = np.linspace(0, 7, 500), np.random.default_rng(6).uniform(0, 2, 500)

    def link(t):
        assert np.max(t) <= 7
        return np.interp(t, ages, load)

    process = Process(baselines.Homogeneous(), link)
    assert_allclose(process.cumulative(ages[1:]), integrate.cumulative_trapezoid(load, ages), rtol=1e-9)
    for method in METHODS:
        assert process.sample(end=7, size=500, method=method, rng=0)["event"].sum() == pytest.approx(
            3500, rel=0.1
        )


@pytest.mark.parametrize(
    "process",
    [
        Process(baselines.Homogeneous(), ExponentialLink(-1)),
        Process(baselines.PowerLaw(shape=2), ExponentialLink(-1), "accelerated"),
        Process(baselines.PowerLaw(a=0.5, shape=2), ExponentialLink(-1)),
        Process(baselines.Homogeneous(), StepLink([1], [1, 0])),
        Process(baselines.Homogeneous(), lambda t: 1 / (1 + t) ** 2),
        Process(baselines.LogLinear(slope=-1)),
    ],
)
def test_no_next_event_is_inf(process):
    assert process.cumulative(np.inf) == pytest.approx(1)
    assert process.inverse(1.5) == process.next_event(1, 0.99) == process.next_event(np.inf, 0.5) == np.inf
    for method in METHODS:
        log = process.sample(failures=50, size=1500, method=method, rng=7)
        assert np.isinf(log["time"]).sum() == (log["event"] == 0).sum() == 1500 and log["time"].notna().all()
        assert log["event"].sum() == pytest.approx(1500, abs=4 * 1500**0.5)
        renewals = process.sample(failures=99, size=1500, method=method, renewal=True, rng=8)
        assert renewals["event"].sum() / 1500 == pytest.approx(math.e - 1, abs=0.23)


def test_an_intensity_that_overflows_still_has_an_inverse():
    process = Process(baselines.ExponentialPower(shape=2, scale=1), ExponentialLink(-0.5))
    assert process.cumulative(100) == np.inf
    assert process.cumulative(process.inverse(1e6)) == pytest.approx(1e6)


UNIT = Process(baselines.Homogeneous())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: UNIT.sample(end=1e12), "1e\\+12 events.*limit is 50,000,000"),
        (lambda: UNIT.sample(end=1, size=10**12), "limit"),
        (lambda: UNIT.sample(failures=10**12), "limit"),
        (lambda: UNIT.sample(end=1e12, renewal=True), "limit"),
        (lambda: UNIT.sample(), "when to stop"),
        (lambda: UNIT.sample(end=-1), "end must not be negative"),
        (lambda: UNIT.sample(end=1, method="rejection"), "method must be one of"),
        (lambda: UNIT.next_event(0, 2), "u must lie"),
        (lambda: StepLink([2, 1], [1, 1, 1]), "breaks.*rising"),
        (lambda: StepLink([1], [1, -1]), "values must not be negative"),
        (lambda: StepLink([1], [1]), "one entry more"),
        (lambda: PowerLink(-1), "power must be greater than -1"),
        (lambda: baselines.PowerLaw(shape=0), "shape must be greater than 0"),
        (lambda: baselines.PowerLaw(b=1), "takes 'a', 'shape'"),
        (lambda: Process(baselines.PowerLaw(shape=0.3), PowerLink(-0.5)), "infinitely many"),
        (lambda: Process(baselines.Homogeneous(), np.cos).sample(end=3), "link must.*not negative"),
        (
            lambda: Process(baselines.Homogeneous(), np.exp, bound=2).sample(end=3, method="thinning"),
            "bound=2 is broken",
        ),
    ],
)
def test_bad_requests_are_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_seed_repeats_a_sample_also_after_pickling():
    process = Process(baselines.LogLogistic(shape=2, scale=2), ExponentialLink(0.1))
    log = process.sample(end=[3, 9, 5], rng=1)
    assert log.equals(pickle.loads(pickle.dumps(process)).sample(end=[3, 9, 5], rng=1))
    assert log.groupby("system")["time"].max().tolist() == [3, 9, 5]
