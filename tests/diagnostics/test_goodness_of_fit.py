import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from benchmarks import after_fit
from helpers import KINDS, LOG, RAGGED, VALVES, fit, log_of, plain_fleet, ragged, start_stop
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models import DataError, plots
from nhpp_models._diagnostics.goodness_of_fit.cramer_von_mises import LimitLaw


@pytest.mark.parametrize("kind", KINDS)
def test_fit_statistic_is_crows(valves, kind):
    failures = valves.assign(end=valves.groupby("engine")["days"].transform("max")).query("event == 1")
    share = failures["days"] / failures["end"]
    expected = stats.cramervonmises(share ** (47 / -np.log(share).sum()), "uniform").statistic
    assert fit(kind, "days ~ 1", valves, **VALVES).test_fit(rng=0, nrep=19).statistic == pytest.approx(
        expected
    )


def test_fit_test_matches_crows_critical_value_and_handles_any_layout():
    # Crow's table has 0.217 as the 5% point for 20 failures.
    ages = 10 * ((np.arange(20) + 0.5) / 20)
    bends = np.linspace(0, 1.55, 400)
    statistics = [
        stats.cramervonmises(
            (u := (ages + k * np.sin(ages * np.pi / 5 * 1.0) * -1) / 10) ** (19 / -np.log(u).sum()), "uniform"
        ).statistic
        for k in bends
    ]
    bend = bends[np.argmin(np.abs(np.array(statistics) - 0.217))]
    test = fit("classical", "t ~ 1", log_of([ages - bend * np.sin(ages * np.pi / 5)], 10), **LOG).test_fit(
        rng=0, nrep=4000
    )
    assert test.statistic == pytest.approx(0.217, abs=0.002) and test.pvalue == pytest.approx(0.05, abs=0.012)
    rows = start_stop(plain_fleet(1, entry=1.0)).assign(worn=lambda d: d["start"] > 2)
    assert fit("gamma", "t ~ x + worn", rows, entry="start", **LOG).test_fit(rng=0, nrep=99).pvalue > 0.01


def test_common_shape_is_bartletts_test():
    # The sum of log(end / age) over n failures is a scaled chi-square on 2n df, like a sample variance.
    ages = [[1, 3, 8], [5, 6, 7, 9], [0.1, 2], []]
    test = fit("classical", "t ~ 1", log_of(ages, 10), **LOG).test_common_shape()
    samples = [
        np.append(np.tile([1, -1], len(each)), 0) * np.sqrt(np.log(10 / np.array(each)).mean())
        for each in ages[:3]
    ]
    assert_allclose([test.statistic, test.pvalue], stats.bartlett(*samples))
    assert test.df == 2 and "1 system" in str(test)


def test_what_the_data_cannot_support_is_refused(valves):
    late = fit("classical", "t ~ 1", plain_fleet(2, entry=1.0), entry="entry", **LOG)
    few = fit("classical", "t ~ 1", log_of([[2, 5]], 10), **LOG)
    for call, message in [
        (late.test_common_shape, "from age 0"),
        (few.test_common_shape, "at least two systems"),
        (few.test_fit, "at least 3 failures"),
        (few.test_frailty, "more systems"),
        (lambda: nm.trend_tests("t ~ 1", log_of([[2, 5]], 10), **LOG), "at least 3 failures"),
        (lambda: nm.trend_tests("t ~ x", plain_fleet(2), **LOG), "no covariates"),
        (lambda: nm.mcf("t ~ x", plain_fleet(2), **LOG), "60 groups"),
        (lambda: nm.mcf("days ~ 1", valves, **VALVES).test_difference(), "two different groups"),
        (
            lambda: nm.mcf("days ~ 1", valves.assign(cost=1), cost="cost", **VALVES),
            "cost on a row with no failure",
        ),
        (lambda: nm.mcf("t ~ 1", ragged(0)[0], interval=True, **RAGGED), "exact age"),
    ]:
        with pytest.raises(DataError, match=message):
            call()
    table = nm.trend_tests("t ~ 1", log_of([[2, 5, 10]], 10), **LOG)
    assert (
        np.isnan(table.loc["anderson_darling", "statistic"])
        and "end of observation" in table.loc["anderson_darling", "note"]
    )


def test_the_limiting_law_has_the_published_points():
    share = (np.arange(100_000) + 0.5) / 100_000
    none, rate = np.empty((0, len(share))), 1 + np.log(share)[None]
    normal = np.array([z := stats.norm.ppf(share), z**2])
    # Stephens's (1974) 10, 5 and 1% points: nothing estimated, an exponential's rate, and a normal's two.
    for scores, points in [
        (none, [0.347, 0.461, 0.743]),
        (rate, [0.175, 0.222, 0.338]),
        (normal, [0.104, 0.126, 0.178]),
    ]:
        law = LimitLaw.of(share, scores)
        assert_allclose([law.critical(alpha) for alpha in (0.1, 0.05, 0.01)], points, rtol=0.025)
    far = stats.cramervonmises(share**1.012, "uniform")
    assert far.pvalue < 0.01 and LimitLaw.of(share, none).pvalue(far.statistic) == pytest.approx(
        far.pvalue, rel=0.15
    )
    assert law.pvalue(1e-9) == 1 and law.pvalue(1e7) == 0 and 0.3 < law.pvalue(law.weights.sum()) < 0.5


@pytest.mark.parametrize("baseline", ["power_law", "homogeneous", "piecewise"])
def test_many_failures_need_no_simulation_unless_it_is_asked_for(baseline):
    log = plain_fleet(3, 400, shape=1.0, entry=np.arange(400) % 2)
    at_two = log.query("event == 0").assign(t=2.0)
    rows = start_stop(pd.concat([log, at_two], ignore_index=True).sort_values(["id", "t"]))
    rows["worn"] = (rows["start"] >= 2) & (rows["id"] < 200)
    results = fit("gamma", "t ~ x + worn", rows, entry="start", baseline=baseline, **LOG)
    limit, simulated = results.test_fit(), results.test_fit(0, nrep=299)
    assert "law for many failures" in limit.note and "299 simulated fleets" in simulated.note
    assert limit.statistic == pytest.approx(simulated.statistic, rel=1e-6)
    assert abs(limit.pvalue - simulated.pvalue) < 3 * np.sqrt(limit.pvalue * (1 - limit.pvalue) / 299)


ROUNDINGS = {
    "ends at": lambda log: np.ceil(log["t"]),
    "lies around": lambda log: np.ceil(log["t"]) - 0.5,
    "steps of 0.25": lambda log: log["end"] - np.floor((log["end"] - log["t"]) * 4) / 4,
}


@pytest.mark.parametrize("words", ROUNDINGS)
def test_rounded_ages_are_no_misfit(words):
    def tested(seed, baseline="power_law", systems=400):
        log = plain_fleet(seed, systems, shape=0.7, a=2, end=None if "steps" in words else 6)
        log["t"] = log["t"].mask(
            log["event"] == 1, ROUNDINGS[words](log.assign(end=log.groupby("id")["t"].transform("max")))
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nm.DataWarning)
            return fit("classical", "t ~ x", log, baseline=baseline, truncation="time", **LOG).test_fit()

    tests = [tested(seed) for seed in range(12)]
    assert stats.kstest([each.pvalue for each in tests], "uniform").pvalue > 0.01
    # A wrong baseline must fail under the kindest way of rounding, which takes more systems.
    assert words in tests[0].note and tested(0, "homogeneous", 800).pvalue < 1e-6


def test_ends_that_were_rounded_up_with_the_failures_are_no_misfit():
    logs = (plain_fleet(seed, 2000) for seed in range(6))
    logs = (log.assign(t=np.ceil(4 * log["t"]) / 4) for log in logs)
    tests = [fit("classical", "t ~ x", log, truncation="time", **LOG).test_fit() for log in logs]
    assert stats.kstest([each.pvalue for each in tests], "uniform").pvalue > 0.01
    assert "last step is left out" in tests[0].note


@pytest.mark.parametrize(("rounded", "least"), [(np.round, 1), (np.floor, 0.5)])
def test_ages_rounded_down_or_to_the_nearest_step_are_no_misfit(rounded, least):
    def tested(seed, baseline="power_law"):
        log = plain_fleet(seed, 1000, shape=0.7, end=24)
        log["t"] = np.maximum(rounded(log["t"]), least)
        return fit("classical", "t ~ x", log, baseline=baseline, truncation="time", **LOG).test_fit().pvalue

    assert min(map(tested, range(4))) > 0.01 > tested(0, "log_linear")


def by_period(counts, ends, **options):
    data = pd.DataFrame({"t": ends, "start": [0, *ends[:-1]], "n": counts})
    return fit("classical", "t ~ 1", data, entry="start", counts="n", interval=True, **options)


def test_counts_by_period_get_pearsons_test():
    results = by_period([12, 6, 15, 3, 18, 16], [62, 100, 187, 210, 350, 500])
    test, simulated = results.test_fit(), results.test_fit(0, nrep=499)
    assert (test.statistic, test.df) == (pytest.approx(0.687967, abs=1e-6), 4)
    assert simulated.pvalue == pytest.approx(test.pvalue, abs=0.03) and "499 simulated" in simulated.note
    # Each period expects 2.6, so they are pooled in pairs, and the odd one joins the last.
    counts = [1, 4, 0, 2, 6, 3, 2, 1, 3, 4, 3]
    pooled = by_period(counts, list(range(1, 12)), baseline="homogeneous").test_fit()
    wanted = stats.chisquare([5, 2, 9, 3, 10], np.array([2, 2, 2, 2, 3]) * 29 / 11)
    assert_allclose([pooled.statistic, pooled.pvalue], wanted)
    assert "5 cells by age, pooled" in pooled.note
    with pytest.raises(DataError, match="nothing left to test"):
        by_period([2, 1, 3], [1, 2, 3]).test_fit()
    with pytest.raises(DataError, match="more than one period"):
        by_period([20], [1], baseline="homogeneous").test_fit()


def test_pearsons_test_of_a_fleet_holds_whatever_the_frailty():
    rng = np.random.default_rng(0)
    tests = [after_fit.counts_tested(40, 2, rng, regular=False, frailty_var=2.0) for _ in range(60)]
    assert stats.kstest([each.pvalue for each in tests], "uniform").pvalue > 0.01
    bathtub = pd.DataFrame({"id": np.arange(240) // 6, "t": np.arange(240) % 6 + 1.0})
    bathtub["n"] = rng.poisson(np.outer(rng.gamma(1, 1, 40), [3, 1, 1, 1, 2, 4]).ravel())
    assert fit("gamma", "t ~ 1", bathtub, groups="id", counts="n", interval=True).test_fit().pvalue < 1e-6


@pytest.mark.parametrize("systems", [10, 3000])
def test_the_curve_of_shares_leaves_its_band_when_the_test_rejects(systems):
    results = fit("gamma", "t ~ x", plain_fleet(5, systems), **LOG)
    pvalue = results.test_fit(rng=0).pvalue
    for alpha in (0.97 * pvalue, 1.03 * pvalue):
        (axes,) = plots.shares(results, alpha=alpha).axes
        curve, (band,) = axes.lines[0].get_ydata(), axes.patches
        limit = axes.transData.inverted().transform(band.get_verts())[:, 1].max()
        assert (np.abs(curve).max() > limit) == (pvalue < alpha) == ("rejects" in axes.get_title("left"))
        assert f"{pvalue:.4f}" in axes.get_title("left") and len(curve) < 2100
    few = plots.shares(fit("classical", "t ~ 1", log_of([[2, 5]], 10), **LOG)).axes[0]
    assert "too few" in few.get_title("left") and not few.patches
    plt.close("all")
