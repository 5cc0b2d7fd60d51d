"""Forecasts on the calendar, against counts of days and closed forms."""

import datetime
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from benchmarks import calendar_forecasts
from helpers import raises_kind, unwarned, warns_kind
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import records

OWN = dict(calibrate=False, rng=0)
MONTHS = pd.date_range("2020-01-01", "2025-12-01", freq="MS")
WINTER = pd.DataFrame({"date": MONTHS, "winter": MONTHS.month.isin([12, 1, 2]).astype(int)})


def log_and_register(until="2023-12-31", clocked=False, size=20, winter=1.0):
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-02", until)
    on = days.repeat(rng.poisson(np.where(days.month.isin([12, 1, 2]), winter, 1) * 0.4))
    on += pd.to_timedelta(rng.integers(1, 86400, len(on)) * clocked, "s")
    log = pd.DataFrame({"id": rng.integers(size, size=len(on)), "on": on})
    return log, pd.DataFrame({"id": range(size), "site": np.resize(["north", "south"], size)})


def table(until="2023-12-31", clocked=False, winter=1.0, **options):
    log, register = log_and_register(until, clocked, winter=winter)
    options = {"in_service": "2020-01-01", "observed_until": until, "unit": "years", **options}
    return records.from_log(log, register, groups="id", date="on", **options)


def steady(data, formula="stop ~ 1", **keywords):
    return nm.ClassicalNHPP.from_formula(formula, data, baseline="homogeneous", **keywords).fit()


def daily(results):
    """The whole fleet's failures in a day."""
    return results.nobs * np.exp(results.params["Intercept"]) / 365.25


@pytest.fixture(scope="module")
def results():
    return steady(table())


@pytest.fixture(scope="module")
def seasonal():
    return steady(table(winter=3, calendar=WINTER), "stop ~ winter")


@pytest.mark.parametrize("clocked", [False, True])
def test_months_have_their_real_days(clocked):
    results = steady(table(clocked=clocked))
    by_period = results.forecast("2024-04-10", freq="month", **OWN).by_period
    assert by_period.index.equals(pd.period_range("2024-01", "2024-04", freq="M"))
    assert_allclose(by_period["expected"] / daily(results), [31, 29, 31, 10])
    assert by_period["partial"].tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("horizon", "days"),
    [
        ("18 months", 366 + 181),
        ("1 year", 366),
        ("2 Quarters", 182),
        ("3 weeks", 21),
        (pd.Timedelta(days=10), 10),
        (pd.DateOffset(months=2), 60),
        (datetime.date(2024, 1, 1), 1),
        (pd.Timestamp("2024-02-29"), 60),
        (np.datetime64("2024-01-31"), 31),
        ("2024-02", 60),
        ("2024Q1", 91),
        ("2024-01-02 12:00", 1.5),
        ("31 January 2024", 31),
        (pd.Period("2024", "Y"), 366),
        (1, 365.25),
    ],
)
def test_every_way_to_give_a_horizon(results, horizon, days):
    assert results.forecast(horizon, **OWN).fleet["expected"] == pytest.approx(days * daily(results))


@pytest.mark.parametrize(
    ("freq", "days", "first"),
    [
        ("week", [3, *[7] * 13], "2023-11-13/2023-11-19"),
        ("quarter", [45, 49], "2023Q4"),
        ("year", [45, 49], "2023"),
    ],
)
def test_records_that_end_within_a_period(freq, days, first):
    results = steady(table("2023-11-16"))
    by_period = results.forecast("2024-02-18", freq=freq, **OWN).by_period
    assert_allclose(by_period["expected"] / daily(results), days)
    assert str(by_period.index[0]) == first and by_period["partial"].iloc[0]
    assert by_period["partial"].sum() == (1 if freq == "week" else 2)


def test_what_is_printed_and_drawn_is_in_dates(results):
    assert len(results.forecast(1, freq="month", **OWN).by_period) == 12
    halves = results.forecast("1 year", periods=2, **OWN)
    assert halves.by_period.index.strftime("%F").tolist() == ["2024-01-01", "2024-07-01"]
    numbered = results.forecast(1 / 6, periods=2, **OWN)
    assert numbered.by_period.index.tolist() == [1, 2]
    assert "next 2 months (2024-01-01 to 2024-03-01)" in str(numbered) and "0.1667" not in str(numbered)
    axes = results.forecast("3 months", freq="month", **OWN).plot().axes[0]
    past = next(line for line in axes.lines if line.get_label() == "past totals")
    by_month = log_and_register()[0]["on"].dt.to_period("M").value_counts().sort_index()
    assert past.get_ydata().tolist() == by_month.tail(24).tolist() and past.get_xdata().dtype.kind == "M"
    assert not any("scaled" in line.get_label() for line in axes.lines)
    plt.close("all")


def test_a_growing_fleet_is_drawn_on_equal_terms():
    born = pd.Series(pd.date_range("2020-01-01", periods=4, freq="YS").repeat(10))
    log = pd.DataFrame(
        [
            (i, day)
            for i, new in born.items()
            for day in pd.date_range(new + pd.Timedelta(days=1 + 4 * i), "2023-12-31", freq="182D")
        ],
        columns=["id", "on"],
    )
    dates = dict(date="on", in_service="new", observed_until="2023-12-31")
    data = records.from_log(log, pd.DataFrame({"id": born.index, "new": born}), groups="id", **dates)
    lines = steady(data).forecast("1 year", freq="year", **OWN).plot(kind="periods").axes[0].lines
    drawn = {line.get_label(): line.get_ydata() for line in lines}
    assert_allclose(drawn["past totals"], [20, 40, 60, 80], rtol=0.06)
    assert_allclose(drawn["scaled to today's fleet"], 80, rtol=0.06)
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        (dict(horizon="2023-12-31"), "in_the_past"),
        (dict(horizon="03/04/2024"), "unreadable_time"),
        (dict(horizon="soon"), "unreadable_time"),
        (dict(freq="month", periods=3), "conflicting_options"),
        (dict(horizon="30 years", freq="week"), "too_large"),
        (dict(until_age="2024-06-01"), "not_a_span"),
        (dict(new_systems={"starts": "2023-01-01"}), "in_the_past"),
        (dict(calendar={"date": 0, "load": 1}), "no_effect"),
    ],
)
def test_bad_times_are_refused(results, options, kind):
    with raises_kind(kind):
        results.forecast(**{"horizon": 1, **options}, **OWN)


def test_dates_need_records_that_know_them():
    results = steady(records.from_lists([[1, 2], [3]], end=5))
    for call in (results.forecast, results.backtest):
        for options in (dict(horizon="1 year"), dict(horizon=1, freq="month")):
            with raises_kind("no_dates"):
                call(**options)


def test_a_number_of_days_gets_a_hint():
    results = steady(table(unit=None))
    assert "counts days" in " ".join(results.forecast(1, **OWN)._notes)
    for horizon in (365, "1 day"):
        assert "counts days" not in " ".join(results.forecast(horizon, **OWN)._notes)


def test_records_that_ended_earlier():
    log, register = log_and_register()
    register["until"] = pd.to_datetime(["2021-06-30", "2023-11-30", *["2023-12-31"] * 18])
    log = log[log["on"].to_numpy() <= register["until"].to_numpy()[log["id"]]]
    dates = dict(date="on", in_service="2020-01-01", observed_until="until", unit="years")
    results = nm.ClassicalPLP.from_formula(
        "stop ~ 1", records.from_log(log, register, groups="id", **dates)
    ).fit()
    forecast = results.forecast("1 year", **OWN)
    expected = forecast.systems["expected"]
    assert expected[0] == 0 and expected[1] == pytest.approx(expected[2], rel=1e-9)
    assert (
        "2021-06-30 or earlier: 0." in " ".join(forecast._notes)
        and 0 not in forecast.replacement_list().index
    )
    assert "to be in service" not in " ".join(forecast._notes)
    with warns_kind("record_ended_long_ago") as findings:
        assert results.forecast(1, **OWN).systems["expected"][0] > 0
    assert findings["record_ended_long_ago"].subjects["ids"] == [0]


def test_future_retirements_are_honoured_after_saving_too():
    log, register = log_and_register()
    register["out"] = ["2024-01-31", "2024-03-15", "9999-12-31", *[None] * 17]
    dates = dict(date="on", in_service="2020-01-01", observed_until="2023-12-31", retired="out")
    data = records.from_log(log, register, groups="id", **dates)
    for scaled, days_per_age in ((data, 1), (data.assign(start=data["start"] / 7, stop=data["stop"] / 7), 7)):
        results = pickle.loads(pickle.dumps(steady(scaled)))
        by_month = results.forecast("3 months", freq="month", **OWN).expected_by_period
        days = by_month.iloc[:3] * days_per_age / np.exp(results.params["Intercept"])
        assert_allclose(days, [[31, 0, 0], [31, 29, 15], [31, 29, 31]], atol=1e-6)


def test_the_records_calendar_goes_on(seasonal):
    winter, loaded = np.exp(seasonal.params["winter"]), pickle.loads(pickle.dumps(seasonal))
    expected = loaded.forecast("1 year", freq="quarter", **OWN).by_period["expected"] / daily(seasonal)
    assert_allclose(expected, [60 * winter + 31, 91, 92, 61 + 31 * winter])
    new = seasonal.forecast("1 year", new_systems=1, **OWN).systems["expected"]
    assert new["new 1"] == pytest.approx(new[0])
    with warns_kind("no_effect"):
        assert seasonal.forecast("1 year", new_systems={"winter": 1}, **OWN).systems["expected"].equals(new)
    with warns_kind("calendar_ends_early"):
        seasonal.forecast("3 years", **OWN)


def test_a_season_that_the_formula_makes_from_the_calendar(seasonal):
    data = table(winter=3, calendar=pd.DataFrame({"date": MONTHS, "month": MONTHS.month}))
    one, other = (
        results.forecast("1 year", freq="month", **OWN).by_period["expected"]
        for results in (seasonal, steady(data, "stop ~ I(month % 12 < 3)"))
    )
    assert_allclose(one, other, rtol=1e-6)


def test_a_given_calendar_and_exog_go_before_it(seasonal):
    winter = np.exp(seasonal.params["winter"])

    def days(**options):
        return seasonal.forecast("2024-04-30", **options, **OWN).systems["expected"] * 20 / daily(seasonal)

    assert_allclose(days(exog={"winter": 0}), 121)
    assert_allclose(days(exog={"winter": {3: 0}})[[2, 3]], [60 * winter + 61, 121])
    assert_allclose(days(calendar={"date": ["2024-04-01"], "winter": [1]}), 90 * winter + 31)
    assert_allclose(days(calendar={"date": [0, "1 month"], "winter": [0, 1]}), 90 * winter + 31)
    for options in (
        dict(calendar={"date": 0, "winter": 1}, exog={"winter": 0}),
        dict(calendar={"date": 0, "winter": 1, "site": "north"}),
        dict(calendar={"date": 5, "winter": 1}),
        dict(replace=pd.DataFrame({"id": [0], "winter": 1})),
    ):
        with raises_kind("no_effect"):
            days(**options)
    with raises_kind("not_of_systems"):
        days(by="winter")


@pytest.mark.parametrize("formula", ["stop ~ C(month) * site", "stop ~ C(month)"])
def test_a_calendar_in_interactions_and_beside_strata(formula):
    calendar = pd.DataFrame({"date": MONTHS, "month": MONTHS.month, "use": 1 + MONTHS.month / 4})
    data, strata = table(calendar=calendar), {} if "site" in formula else {"strata": "site"}
    results = nm.ClassicalPLP.from_formula(formula, data, exposure="use", **strata).fit()
    by_month = results.forecast("3 months", freq="month", **OWN).expected_by_period
    ages = (1460 + np.array([0, 31, 60, 91])) / 365.25
    for system, site in enumerate(["north", "south"]):
        rows = calendar.iloc[:3].assign(site=site)
        by_hand = results.predict(rows, ages[1:]) - results.predict(rows, ages[:-1])
        assert_allclose(by_month.loc[system], by_hand)


def test_a_calendar_that_the_table_no_longer_matches_is_not_used():
    data = table(winter=3, calendar=WINTER)
    with warns_kind("held_covariates"):
        steady(data.assign(winter=1 - data["winter"]), "stop ~ winter").forecast("1 year", **OWN)


@pytest.mark.parametrize("clocked", [False, True])
@pytest.mark.parametrize(("span", "freq"), [("1 month", "M"), ("3 months", "Q"), ("1 year", "Y")])
def test_backtests_cut_at_the_ends_of_months(clocked, span, freq):
    log, results = log_and_register(clocked=clocked)[0], steady(table(clocked=clocked))
    counts = log["on"].dt.to_period(freq).value_counts().sort_index()
    folds = results.backtest(span, folds=3, **OWN).table
    assert folds["actual"].tolist() == counts.tail(3).tolist()
    assert (folds.index.is_month_start if clocked else folds.index.is_month_end).all()


def test_a_backtest_leaves_out_a_last_partial_period():
    log, results = log_and_register("2023-11-16")[0], steady(table("2023-11-16"))
    assert results.backtest("3 months", folds=1, **OWN).table.index[0] == pd.Timestamp("2023-07-31")
    test = results.backtest("6 months", freq="quarter", folds=2, **OWN)
    assert test.table["actual"].iloc[1] == log["on"].between("2023-04-01", "2023-09-30").sum()
    assert "By quarter, the bounds held" in str(test) and "of 4 times" in str(test)
    with raises_kind("too_large"):
        results.backtest(1e-7, folds=10**9)


def test_a_fold_follows_the_calendar_and_holds_the_rest():
    changes = pd.DataFrame({"id": [0, 1, 2], "date": "2023-03-01", "site": ["south", "north", "south"]})
    options = dict(winter=3, calendar=WINTER, changes=changes)
    fold = steady(table(**options), "stop ~ winter + site").backtest("1 year", folds=1, **OWN).table.iloc[0]
    log, register = log_and_register(winter=3)
    dates = dict(date="on", in_service="2020-01-01", observed_until="2022-12-31", unit="years")
    cut = records.from_log(log[log["on"] < "2023"], register, groups="id", calendar=WINTER, **dates)
    forecast = steady(cut, "stop ~ winter + site").forecast("1 year", **OWN).fleet
    assert fold["expected"] == pytest.approx(forecast["expected"], rel=1e-4)


def test_a_fold_cannot_forecast_a_month_that_it_has_not_seen():
    data = table("2021-02-28", calendar=pd.DataFrame({"date": MONTHS, "month": MONTHS.month}))
    expected = steady(data, "stop ~ C(month)").backtest("1 month", folds=4, **OWN).table["expected"]
    assert expected.isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize("freq", ["week", "month", "quarter", "year", None])
def test_a_dated_forecast_is_saved_whole(results, freq):
    forecast = results.forecast("14 months", freq=freq, by="site", **OWN)
    loaded = pickle.loads(pickle.dumps(forecast))
    for name in ("by_period", "by_group", "draws", "expected_by_period"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(forecast, name))
    assert str(loaded) == str(forecast)


@pytest.mark.slow
@pytest.mark.parametrize("fleet", [calendar_forecasts.warranty_fleet, calendar_forecasts.seasonal_fleet])
def test_forecasts_against_simulated_fleets(fleet):
    with unwarned():
        actual, expected, lower, upper = calendar_forecasts.against_truth(fleet, 25)
    errors = expected[:, 12] - actual[:, 12]
    assert abs(errors.mean()) < 3 * errors.std() / 5
    assert 0.91 < ((lower <= actual) & (actual <= upper))[:, :12].mean() < 0.99


@pytest.fixture(scope="module")
def registered():
    """A fit whose table has the register's dates."""
    log, register = log_and_register()
    register = register.assign(sold="2020-01-01", leaves=pd.Timestamp("2030-01-01"))
    dates = dict(date="on", in_service="sold", retired="leaves", observed_until="2023-12-31", unit="days")
    return steady(records.from_log(log, register, groups="id", **dates))


@pytest.mark.parametrize(
    "new, column",
    [
        ({"sold": "2024-06-01"}, "sold"),
        ({"sold": "2021-06-01"}, "sold"),
        ({"starts": "2024-06-01", "sold": "2024-06-01", "leaves": pd.Timestamp("2024-09-01")}, "leaves"),
    ],
)
def test_the_registers_dates_do_not_pass_for_a_plan(registered, new, column):
    with warns_kind("no_effect") as findings:
        registered.forecast("1 year", new_systems=new, **OWN)
    assert findings["no_effect"].subjects["columns"] == [column]


def test_slips_in_a_plan_are_named(registered):
    for kind, plan in (
        ("no_effect", dict(replace={"id": [3], "sold": ["2024-06-01"]})),
        ("dates_as_ages", dict(new_systems={"start": "2024-06-01"})),
        ("missing_column", dict(by=["site", "id"])),
    ):
        with raises_kind(kind):
            registered.forecast("1 year", **plan, **OWN)


def test_a_plan_as_a_list_of_rows(registered):
    rows = [{"starts": "2024-07-01", "count": 2}, {"starts": "2024-12-01", "count": 1}]
    expected = registered.forecast("1 year", new_systems=rows, **OWN).systems["expected"]
    assert_allclose(expected.iloc[20:] / expected.iloc[0], np.array([184, 184, 31]) / 366)


def test_an_age_of_leaving_in_the_wrong_unit(registered):
    with warns_kind("all_too_old"):
        assert registered.forecast("1 year", until_age=5, **OWN).fleet["expected"] == 0
    assert registered.forecast("1 year", until_age="5 years", **OWN).fleet["expected"] > 100


def test_systems_last_watched_months_ago_are_named():
    log, register = log_and_register()
    register["until"] = pd.to_datetime(["2023-06-30", *["2023-12-31"] * 19])
    log = log[(log["id"] > 0) | (log["on"] <= "2023-06-30")]
    dates = dict(groups="id", date="on", in_service="2020-01-01", observed_until="until")
    results = steady(records.from_log(log, register, **dates))
    assert "This takes 1 system to be in service" in " ".join(results.forecast("1 year", **OWN)._notes)
    left_out = results.forecast("1 year", until_age={0: 0}, **OWN)
    assert "to be in service" not in " ".join(left_out._notes)
