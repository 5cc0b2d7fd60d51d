"""The MCF, trend tests and tests of fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, KINDS, LOG, VALVES, fit, log_of, plain_fleet, start_stop
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models import DataError
from nhpp_models._inference.trend import anderson_darling_tail


def test_valve_seats_against_r(valves):
    table = nm.mcf("days ~ 1", valves, **VALVES).at([100, 300, 500, 600, 650])
    assert_allclose(table["mcf"], [0.1463415, 0.4634146, 0.8085366, 1.014264, 1.320465], rtol=5e-7)
    assert_allclose(table["se"], [0.05519934, 0.1096073, 0.1492549, 0.1738443, 0.2285052], rtol=5e-7)
    assert table["at_risk"].tolist() == [
        (valves.groupby("engine")["days"].max() >= t).sum() for t in table.index
    ]


def test_late_entry_and_the_edges_of_the_curve():
    log = log_of({"A": [2], "B": [7]}, 10, entry=[0, 5])
    table = nm.mcf("t ~ 1", log, entry="entry", **LOG).at([1, 2, 7, 10, 11])
    assert_allclose(table["mcf"], [0, 1, 1.5, 1.5, np.nan])
    assert table["at_risk"].tolist() == [1, 1, 2, 2, 0] and table.loc[1].tolist()[:4] == [0, 0, 0, 0]
    assert nm.mcf("t ~ 1", log_of([[5], [], [], []], 9), entry=5, **LOG).at(5)["mcf"].item() == 0.25


def ragged(seed, systems=12):
    """Start/stop rows with ties, late entry, gaps and costs, and their ages-by-systems tables."""
    rng = np.random.default_rng(seed)
    at_risk = rng.random((15, systems)) < 0.7
    at_risk[0] = True
    count = rng.poisson(rng.gamma(2, 0.3, systems), at_risk.shape) * at_risk
    cost = count * rng.uniform(1, 9, count.shape)
    age, system = np.nonzero(at_risk)
    rows = pd.DataFrame(
        {
            "id": system,
            "start": age,
            "t": age + 1,
            "n": count[at_risk],
            "cost": cost[at_risk],
            "site": system % 3,
        }
    )
    return rows.sample(frac=1, random_state=seed), at_risk, {None: count, "cost": cost}


RAGGED = dict(groups="id", entry="start", counts="n", truncation="time")


@given(st.integers(0, 10**6), st.sampled_from([None, "cost"]))
def test_robust_errors_against_the_definition(seed, cost):
    rows, at_risk, amounts = ragged(seed)
    size = np.maximum(at_risk.sum(axis=1, keepdims=True), 1)
    step = amounts[cost].sum(axis=1, keepdims=True) / size
    variance = ((at_risk * (amounts[cost] - step) / size).cumsum(axis=0) ** 2).sum(axis=1)
    table = nm.mcf("t ~ 1", rows, cost=cost, **RAGGED).at(np.arange(1, rows["t"].max() + 1))
    assert_allclose(
        table[["mcf", "se"]].T, np.array([step.cumsum(), np.sqrt(variance)])[:, : len(table)], atol=1e-9
    )


def test_groups_their_difference_and_its_test():
    rows, at_risk, amounts = ragged(1, 30)
    curve, site = nm.mcf("t ~ C(site)", rows, cost="cost", **RAGGED), np.arange(30) % 3
    parts = [nm.mcf("t ~ 1", rows[rows["site"] == i], cost="cost", **RAGGED).at([4, 9]) for i in range(3)]
    assert curve.groups == [0, 1, 2]
    assert_allclose(curve.at([4, 9]), pd.concat(parts))
    difference = curve.difference([4, 9], groups=(0, 2))
    assert_allclose(
        difference[["difference", "se"]].T,
        [parts[2]["mcf"] - parts[0]["mcf"], np.hypot(parts[0]["se"], parts[2]["se"])],
    )
    # Cook and Lawless (2007), section 3.7.5.
    risk, cost = ([table[:, site == i] for i in (0, 2)] for table in (at_risk, amounts["cost"]))
    size = [each.sum(axis=1, keepdims=True) for each in risk]
    step, weight = (
        [c.sum(axis=1, keepdims=True) / y for c, y in zip(cost, size)],
        size[0] * size[1] / (size[0] + size[1]),
    )
    variance = sum(
        ((weight * r / y * (c - s)).sum(axis=0) ** 2).sum() for r, y, c, s in zip(risk, size, cost, step)
    )
    assert curve.test_difference(groups=(0, 2)).statistic == pytest.approx(
        (weight * (step[0] - step[1])).sum() ** 2 / variance
    )
    assert curve.test_difference().df == 2


def test_cgd_groups_differ(cgd):
    curve = nm.mcf("stop ~ treat", cgd, **CGD)
    assert curve.groups == ["placebo", "rIFN-g"] and curve.test_difference().pvalue < 0.002
    assert nm.mcf("stop ~ treat + sex", cgd, **CGD).groups[1] == "placebo, male"


def test_one_system_has_no_robust_error():
    log = log_of([[1, 2, 3, 4]], 5)
    assert np.isnan(nm.mcf("t ~ 1", log, **LOG).at(4)["se"].item())
    assert nm.mcf("t ~ 1", log, variance="poisson", **LOG).at(4)["se"].item() == 2


def test_trend_tests_of_one_system_on_paper():
    ages = np.array([10.0, 40, 70, 90])
    table = nm.trend_tests("t ~ 1", log_of([ages], 100), **LOG)
    laplace, mil = (ages.mean() - 50) / (100 / 48**0.5), 2 * np.log(100 / ages).sum()
    darling = stats.goodness_of_fit(
        stats.uniform, ages, known_params={"loc": 0, "scale": 100}, n_mc_samples=2
    ).statistic
    robinson = laplace / stats.variation([10, 30, 30, 20], ddof=1)
    assert_allclose(table["statistic"], [laplace, mil, robinson, darling, laplace, mil, darling])
    assert_allclose(table["pvalue"][:2], [2 * stats.norm.sf(laplace), 2 * stats.chi2.sf(mil, 8)])
    stopped = nm.trend_tests("t ~ 1", pd.DataFrame({"t": [*ages, 100]}), truncation="failure")
    assert_allclose(stopped["statistic"].drop("lewis_robinson"), table["statistic"].drop("lewis_robinson"))


def test_trend_tests_of_two_systems_on_paper():
    table = nm.trend_tests("t ~ 1", log_of([[2, 8], [15]], [10, 20]), **LOG)
    # Total time on test reaches 4, 16 and 25 of 30 at the failures.
    shares = np.array([4, 16, 25]) / 30
    found = table.loc[["laplace", "mil_hdbk_189", "laplace_ttt", "mil_hdbk_189_ttt"], "statistic"]
    assert_allclose(
        found,
        [5 / 50**0.5, -2 * np.log(0.2 * 0.8 * 0.75), (shares.sum() - 1.5) / 0.5, -2 * np.log(shares).sum()],
        atol=1e-12,
    )
    assert table["valid_under_frailty"].tolist() == [True] * 4 + [False] * 3
    assert (
        np.isnan(table.loc["lewis_robinson", "pvalue"]) and "too few" in table.loc["lewis_robinson", "note"]
    )


def test_anderson_darling_tail_at_the_published_critical_values():
    assert_allclose(
        [anderson_darling_tail(x) for x in (0.2, 1.933, 2.492, 3.878)], [0.9904, 0.10, 0.05, 0.01], atol=1e-4
    )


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
