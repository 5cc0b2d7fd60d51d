"""Backtests, against records that are cut and fitted by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from benchmarks import forecasts
from helpers import KINDS, LOG, fit, log_of, per_system, plain_fleet, unwarned, warns_kind
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models import baselines, records, simulate
from nhpp_models._forecast import folds


def until(log, end):
    """The log as it stood when each system had reached `end`."""
    cut = log["id"].map(end)
    return log.assign(t=log["t"].where(log["event"] == 1, cut))[lambda d: d["t"] <= cut]


@pytest.mark.parametrize("kind", KINDS)
def test_a_fold_is_the_forecast_that_could_have_been_made(kind):
    log = plain_fleet(0)
    systems, table = per_system(log), fit(kind, "t ~ x", log, **LOG).backtest(0.5, folds=3, rng=0).table
    assert table.index.tolist() == [-1.5, -1, -0.5]
    for back, row in table.iterrows():
        past = until(log, systems["end"] + back)
        forecast = fit(kind, "t ~ x", past, **LOG).forecast(0.5, rng=0).fleet
        assert row["actual"] == until(log, systems["end"] + back + 0.5)["event"].sum() - past["event"].sum()
        assert row["expected"] == pytest.approx(forecast["expected"], rel=1e-6)
        assert_allclose(row[["lower", "upper"]], forecast[["lower", "upper"]], atol=2)


@pytest.mark.parametrize("baseline", ["power_law", "piecewise", "spline"])
def test_failures_after_a_cut_off_change_nothing_in_its_forecast(baseline):
    data, _ = forecasts.fleet_with_bad_years(np.random.default_rng(0), 0.3, systems=60)
    log = data.rename(columns={"system": "id", "stop": "t"})[["id", "t", "event", "x"]].copy()
    log.attrs = {}
    late = (log["event"] == 1) & (log["t"] > 10)
    other = pd.concat([log[~late], *[log[late & (log["id"] < 20)].assign(t=11.9)] * 6])
    with unwarned():
        fits = [fit("gamma", "t ~ x", table, baseline=baseline, **LOG) for table in (log, other)]
    one, two = (results.backtest(1, folds=3, rng=0).table for results in fits)
    assert one["actual"].iloc[1] != two["actual"].iloc[1]
    assert_allclose(one.drop(columns="actual").iloc[:2], two.drop(columns="actual").iloc[:2], rtol=1e-9)
    assert one["expected"].iloc[2] != two["expected"].iloc[2]


def test_scores_and_capture_by_hand():
    counts = np.array([[9, 1], [0, 3], *[[2, 2]] * 18])
    ages = [[*np.linspace(0.1, 3.9, past), *np.linspace(4.1, 7.9, later)] for past, later in counts]
    test = fit("classical", "t ~ 1", log_of(ages, 8), baseline="homogeneous", **LOG).backtest(
        4, alpha=0.5, rng=0
    )
    (row,) = test.table.itertuples()
    assert (row.actual, row.expected) == (40, pytest.approx(45))
    miss = max(row.lower - 40, 0)
    assert test.scores["interval_score"] == row.upper - row.lower + 4 * miss and test.coverage == (miss == 0)
    assert test.scores["bias"] == pytest.approx(1 / 8)
    assert test.scores["log_score"] == pytest.approx(
        -stats.nbinom.logpmf(counts[:, 1], 45, 20 / 21).mean(), abs=0.01
    )
    # The model ties all systems. By past failures, the first leads and the next 18 tie.
    assert_allclose(test.capture["forecast"], [0.01, 0.05, 0.1, 0.2])
    assert_allclose(test.capture["past_failures"], np.array([0.2, 1, 3, 7]) / 40)
    assert "1 of the 10 folds" in str(test)


def dated():
    register = pd.DataFrame(
        {
            "id": list("abcd"),
            "new": ["2010-01-01"] * 3 + ["2018-07-01"],
            "out": [None, None, "2019-07-02", None],
        }
    )
    days = pd.date_range("2010-02-01", "2019-06-01", periods=60).normalize()
    log = pd.DataFrame(
        {
            "id": [*np.resize(list("abc"), 60), "d", "d", "a"],
            "on": [*days, *pd.to_datetime(["2018-09-01", "2020-05-01", "2020-06-01"])],
        }
    )
    dates = dict(date="on", in_service="new", retired="out", observed_until="2020-12-31", unit="years")
    return log, records.from_log(log, register, groups="id", **dates)


def test_dated_records_are_cut_by_date_and_retired_systems_are_left_out():
    log, data = dated()
    results = nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="homogeneous").fit()
    table = results.backtest(1, folds=3, rng=0).table
    assert table.index.year.tolist() == [2017, 2018, 2019] and table["systems"].tolist() == [3, 4, 3]
    # Pump d was not known at the first cut-off, and pump c was watched for half of the second period.
    known = log[(log["id"] != "d") | (log["on"] > "2019")]
    assert table["actual"].tolist() == [(known["on"].dt.year == year).sum() for year in (2018, 2019, 2020)]
    assert table["expected"].iloc[1] == pytest.approx(3.5 * (log["on"] < "2019").sum() / 27.5, rel=2e-3)
    forecast, rate = results.forecast(2, calibrate=False, rng=0), np.exp(results.params["Intercept"])
    assert_allclose(forecast.systems["expected"], [2 * rate, 2 * rate, 0, 2 * rate])
    assert "3 systems over the next 2 years" in str(forecast) and "leaves out 1 retired system" in str(
        forecast
    )
    assert (forecast.horizon, forecast.unit) == (2, "years") and "c" not in forecast.replacement_list().index
    assert "includes 1 retired system" in str(results.forecast([1, 1, 1, 1], rng=0))


def test_a_cut_off_with_no_estimate_does_not_stop_the_rest():
    ages = [np.linspace(0.5, 9.5, 8 + i) for i in range(6)] + [[7.5, 9.2], [8.5]]
    results = fit("classical", "t ~ maker", log_of(ages, 10, maker=["A"] * 6 + ["B"] * 2), **LOG)
    test = results.backtest(1, folds=4, rng=0)
    assert test.table["expected"].isna().tolist() == [True, True, False, False]
    assert test.table["actual"].notna().all() and "'maker' is 'B'" in test.skipped.iloc[0] in " ".join(
        str(test).split()
    )
    assert len(test.plot().axes) == 1


def test_interval_counts_are_cut_at_inspections():
    counts = np.random.default_rng(0).poisson(2, (30, 6))
    data = pd.DataFrame({"id": np.arange(180) // 6, "t": np.tile(np.arange(1, 7), 30), "n": counts.ravel()})
    results = fit("classical", "t ~ 1", data, groups="id", counts="n", interval=True, baseline="homogeneous")
    table = results.backtest(2, rng=0).table
    assert table["actual"].tolist() == [counts[:, 2:4].sum(), counts[:, 4:].sum()]
    assert_allclose(table["expected"], [counts[:, :2].sum(), counts[:, :4].sum() / 2])
    with pytest.raises(nm.DataError, match="cut only at inspections"):
        results.backtest(0.5)


def test_backtests_side_by_side_and_bad_arguments():
    log = plain_fleet(1)
    fits = [fit(kind, "t ~ x", log, **LOG) for kind in ("classical", "efficient")]
    tests = [each.backtest(0.5, folds=3, rng=0) for each in fits]
    table = nm.compare(tests)
    assert (
        table.loc["log_score"].idxmin() == "efficient"
        and table.loc["bias", "classical"] == tests[0].scores["bias"]
    )
    assert str(pickle.loads(pickle.dumps(tests[1]))) == str(tests[1])
    with pytest.warns(nm.DataWarning, match="differ in horizon"):
        nm.compare([tests[0], fits[1].backtest(1, folds=1)])
    with pytest.raises(TypeError, match="not both"):
        nm.compare([tests[0], fits[1]])
    for horizon, message in ((0, "greater than 0"), ([1, 2], "one number"), (50, "shorter horizon")):
        with pytest.raises(ValueError, match=message):
            fits[0].backtest(horizon)
    with pytest.raises(ValueError, match="calibrate must be"):
        fits[0].forecast(1, calibrate="yes")


def test_ends_that_failures_set_give_nothing_away():
    data = simulate.fleet(baselines.PowerLaw(a=1, shape=1), size=150, failures=8, frailty_var=0.05, rng=0)
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data, truncation="failure").fit()
    table = results.backtest(2, folds=3, rng=0).table.dropna()
    assert table["actual"].sum() > 600 and table["actual"].sum() == pytest.approx(
        table["expected"].sum(), rel=0.1
    )
    forecast = results.forecast(1, rng=0)
    assert forecast.fleet["expected"] == pytest.approx(forecast.calibration["own_expected"], rel=0.05)


def test_shares_of_exposure_are_not_set_beside_shares_of_systems():
    log = plain_fleet(1).assign(size=lambda d: np.exp(d["x"] / 2))
    fits = fit("classical", "t ~ 1", log, exposure="size", **LOG), fit("classical", "t ~ x", log, **LOG)
    with pytest.warns(nm.DataWarning, match="capture is left out"):
        assert "capture_5%" not in nm.compare([each.backtest(1, folds=1) for each in fits]).index


def test_retirements_survive_new_ids_or_their_loss_is_warned_of():
    def expected(table):
        return (
            nm.ClassicalPLP.from_formula("stop ~ 1", table)
            .fit()
            .forecast(1, calibrate=False)
            .fleet["expected"]
        )

    _, data = dated()
    for ids in (data["id"].str.upper(), data["id"].replace({"a": "a1"})):
        assert expected(data.assign(id=ids)) == pytest.approx(expected(data))
    with pytest.warns(nm.DataWarning, match="knew which systems were retired"):
        expected(data.assign(id="x" + data["id"], start=12 * data["start"], stop=12 * data["stop"]))
    cut = data.query("start < 5").assign(
        event=lambda d: d["event"] * (d["stop"] <= 5), stop=lambda d: d["stop"].clip(upper=5)
    )
    with warns_kind("retirements_lost", "record_ended_long_ago"):
        expected(cut)


def test_a_large_fleets_folds_start_from_earlier_ones_and_find_the_same(monkeypatch):
    log = plain_fleet(0, 2000, end=6)
    late = (log["event"] == 1) & (log["t"] > 5)
    other = pd.concat([log[~late], *[log[late & (log["id"] < 500)].assign(t=5.9)] * 3])
    with unwarned():
        fits = [fit("gamma", "t ~ x", table, **LOG) for table in (log, other)]
    one, two = (results.backtest(1, folds=2, rng=0) for results in fits)
    assert one.table.drop(columns="actual").equals(two.table.drop(columns="actual"))
    monkeypatch.setattr(folds, "LARGE_FLEET", np.inf)
    slow = fit("gamma", "t ~ x", log, **LOG).backtest(1, folds=2, rng=0)
    assert_allclose(one.table["expected"], slow.table["expected"], rtol=1e-8)
    assert_allclose(one.table, slow.table, atol=2)
    assert one.scores["log_score"] == pytest.approx(slow.scores["log_score"], rel=1e-4)
