"""Answers at ages and covariates that the records never saw, and corners of the plans for maintenance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import WIND, WIND_FORMULA, warns_kind

import nhpp_models as nm
from nhpp_models import baselines, records, simulate


@pytest.fixture(scope="module")
def old_fleet():
    """Watched only between the ages 10 and 20."""
    entry = np.linspace(10, 15, 200)
    truth = baselines.PowerLaw(a=0.05, shape=2.2)
    data = simulate.fleet(truth, size=200, entry=entry, end=entry + 5, frailty_var=0.3, rng=0)
    return nm.GammaFrailtyNHPP.from_formula("stop ~ 1", data, baseline="piecewise").fit()


@pytest.fixture(scope="module")
def bathtub():
    truth = baselines.Piecewise(knots=[1, 5], rates=[2, 0.5, 3])
    return simulate.fleet(truth, size=100, end=9, frailty_var=0.4, rng=0)


def test_bounds_at_ages_that_nobody_was_watched_at_hold_the_truth(old_fleet):
    with warns_kind("unwatched_ages") as findings:
        prediction = old_fleet.get_prediction(times=[2, 100])
    assert findings["unwatched_ages"].subjects["unwatched"] == (20, np.inf)
    truth = 0.05 * np.array([2, 100]) ** 2.2
    assert (np.abs(prediction.predicted - truth) > 5 * prediction.se).all()
    lower, upper = prediction.conf_int().to_numpy().T
    assert lower[0] < truth[0] < upper[0] < 1000
    assert upper[1] > prediction.predicted.iloc[1] + 5 * prediction.se.iloc[1]
    assert "No system was watched before age 10" in " ".join(
        str(pickle.loads(pickle.dumps(prediction))).split()
    )


def test_ages_a_little_past_the_records_raise_no_warning(old_fleet):
    prediction = old_fleet.get_prediction(times=[6, 15, 40], which="intensity")
    reach = np.exp(1.96 * prediction.se / prediction.predicted)
    np.testing.assert_allclose(prediction.conf_int()[1], prediction.predicted * reach, rtol=1e-3)
    assert old_fleet.predict(times=0).item() == 0
    with warns_kind("unwatched_ages"):
        old_fleet.predict(times=20, which="reliability", mission=60)


def test_a_long_span_between_two_generations_is_unwatched():
    entry = np.repeat([0, 40], 30)
    data = simulate.fleet(baselines.PowerLaw(a=2, shape=1), size=60, entry=entry, end=entry + 2, rng=0)
    with warns_kind("unwatched_ages") as findings:
        nm.ClassicalPLP.from_formula("stop ~ 1", data).fit().predict(times=9, which="mtbf")
    assert findings["unwatched_ages"].subjects["unwatched"] == (2, 40)
    nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="homogeneous").fit().predict(times=[9, 900])


def test_kilowatts_typed_for_megawatts():
    wind = nm.datasets.load("wind_turbines_simulated")
    results = nm.GammaFrailtyPLP.from_formula(WIND_FORMULA, wind, **WIND).fit()
    results.predict({"power_mw": 3, "harshness": 0.3}, times=5)
    with warns_kind("far_covariate") as findings:
        frame = results.get_prediction({"power_mw": 2000, "harshness": 0.3}, times=5).summary_frame()
    assert findings["far_covariate"].subjects == {"terms": ["np.log(power_mw)"]}
    predicted, se, _, upper = frame.iloc[0]
    assert 3 < upper / (predicted * np.exp(1.96 * se / predicted)) < 100
    with warns_kind("far_covariate"):
        results.growth(exog={"power_mw": 2000, "harshness": 0.3})


def test_growth_far_beyond_the_test():
    log = nm.datasets.load("growth_test")
    results = nm.ClassicalPLP.from_formula("hours ~ 1", log, truncation="failure").fit()
    with warns_kind("unwatched_ages"):
        mtbf, lower, _ = results.growth(age=20_000).table.loc["mtbf"]
    # Growth may have ended with the test.
    assert 0 < lower < results.growth().table.loc["mtbf", "estimate"] < mtbf
    assert any("far from the ages" in note for note in results.growth(target=200).notes)
    with warns_kind("unused_exog"):
        results.growth(exog={"load": 2})


def test_a_truncation_that_has_no_effect_is_reported():
    log = nm.datasets.load("growth_test")
    with warns_kind("unused_truncation"):
        nm.ClassicalPLP.from_formula("hours ~ 1", log, end=700, truncation="failure")
    nm.ClassicalPLP.from_formula("hours ~ 1", log, end=log["hours"].max(), truncation="failure")


def test_an_overhaul_age_far_beyond_the_records():
    data = simulate.fleet(baselines.PowerLaw(shape=2), size=300, end=4, rng=0)
    results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
    age, lower, upper = results.optimal_overhaul(36, 1).iloc[0]
    assert lower < 6 < upper < 1.2 * lower
    with warns_kind("unwatched_ages"):
        age, lower, upper = results.optimal_overhaul(900, 1).iloc[0]
    assert age == pytest.approx(30, rel=0.1) and 4 <= lower < 15 and upper > 100


@pytest.mark.parametrize("baseline", ["piecewise", "spline", "log_linear"])
@pytest.mark.parametrize("kept", [0, 0.3])
def test_the_best_interval_is_that_of_a_plain_search(bathtub, baseline, kept):
    knots = {"knots": [1, 5]} if baseline == "piecewise" else {}
    results = nm.GammaFrailtyNHPP.from_formula("stop ~ 1", bathtub, baseline=baseline, **knots).fit()
    best = results.optimal_maintenance(1, 1, q_maintenance=kept)
    stop = np.arange(1, 1801) / 200
    failures = results.predict(times=stop).to_numpy() - results.predict(times=kept * stop).to_numpy()
    interval = (1 - kept) * stop
    for system in (28, 80):
        cost = (1 + results.frailties[system] * failures) / interval
        assert best.loc[system, "interval"] == pytest.approx(interval[cost.argmin()], abs=0.01)
        assert best.loc[system, "cost_rate"] == pytest.approx(cost.min(), rel=1e-4)
        assert best.loc[system, "ci_lower"] <= best.loc[system, "interval"] <= best.loc[system, "ci_upper"]


def test_retired_systems_get_no_advice():
    rng = np.random.default_rng(0)
    days = pd.to_timedelta(np.ceil(1000 * rng.random(200) ** 0.4), "D")
    log = pd.DataFrame({"id": rng.integers(4, size=200), "on": pd.Timestamp("2020-01-01") + days})
    register = pd.DataFrame({"id": range(4), "sold": [None, "2022-09-30", None, None]})
    dates = dict(in_service="2020-01-01", observed_until="2022-10-31", retired="sold")
    data = records.from_log(log.drop_duplicates(), register, groups="id", date="on", **dates)
    results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
    for table in (results.optimal_overhaul(5, 1), results.optimal_maintenance(5, 1, q_maintenance=0.2)):
        assert table.loc[1].isna().all() and table.drop(1).notna().all(axis=None)
