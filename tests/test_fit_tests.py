import numpy as np
import pytest
from helpers import KINDS, LOG, RAGGED, VALVES, fit, log_of, plain_fleet, ragged, start_stop
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models import DataError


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
