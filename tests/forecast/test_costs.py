"""Forecasts and backtests in money, against sums worked out by hand and against simulated costs."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import LOG, fit, log_of, plain_fleet, raises_kind, warns_kind

from nhpp_models._forecast.money.past_costs import PastCosts, relative_costs

LAWS = {
    "gamma": lambda rng, size: rng.gamma(0.7, 1000, size),
    "lognormal": lambda rng, size: rng.lognormal(6, 1, size),
}


def steady(seed, rate, law="gamma", systems=10, years=12):
    """A fleet with so many failures a year, and independent costs."""
    rng = np.random.default_rng(seed)
    ages = [np.sort(rng.uniform(0, years, n)) for n in rng.poisson(rate * years / systems, systems)]
    log = log_of(ages, years).rename(columns={"t": "years"})
    return log.assign(cost=np.where(log["event"], LAWS[law](rng, len(log)), np.nan), site=log["id"] % 2)


def constant_rate(log):
    return fit("classical", "years ~ 1", log, baseline="homogeneous", **LOG)


def test_one_amount_scales_the_counts_and_is_discounted_by_the_integral():
    results = constant_rate(steady(0, 30))
    plain = results.forecast(4, periods=4, by="site", calibrate=False, rng=0)
    forecast = results.forecast(4, periods=4, by="site", calibrate=False, rng=0, cost=250)
    assert plain.cost is None and plain.cost_by_period is None
    np.testing.assert_allclose(forecast.cost, 250 * plain.fleet)
    np.testing.assert_allclose(forecast.cost_by_period, 250 * plain.by_period)
    np.testing.assert_allclose(forecast.by_group["cost"], 250 * plain.by_group["expected"])
    for periods in (1, 4):
        later = results.forecast(4, periods=periods, calibrate=False, rng=0, cost=250, discount=0.1).cost
        share = (1 - 1.1**-4) / (4 * np.log(1.1))
        assert later["expected"] == pytest.approx(forecast.cost["expected"] * share)
        np.testing.assert_allclose(later, forecast.cost * share, rtol=0.02)


@pytest.mark.parametrize(("rate", "since"), [(5, 0), (100, 8)])
def test_the_mean_is_of_all_costs_or_of_the_last_four_busy_periods(rate, since):
    log = steady(1, rate)
    forecast = constant_rate(log).forecast(3, periods=3, by="site", cost="cost", rng=0)
    mean = log.query("years > @since")["cost"].mean()
    np.testing.assert_allclose(forecast.cost_by_period["expected"], mean * forecast.by_period["expected"])
    for table in (forecast.systems, forecast.by_group):
        assert table["cost"].sum() == pytest.approx(forecast.cost["expected"])
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(forecast)).cost, forecast.cost)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("rate", [5, 50, 500])
def test_bounds_hold_on_independent_costs(law, rate):
    rng = np.random.default_rng(0)
    truth = np.sort([LAWS[law](rng, n).sum() for n in rng.poisson(rate, 4000)])
    held, widths = [], []
    for _ in range(40):
        back = np.repeat(np.arange(12), rng.poisson(rate, 12))
        past = PastCosts(LAWS[law](rng, len(back)), np.ones(len(back)), back)
        lower, upper = np.quantile(past.price(rng.poisson(rate, (4000, 1)), rng), [0.025, 0.975])
        held.append(np.mean((lower <= truth) & (truth <= upper)))
        widths.append((upper - lower) / np.ptp(np.quantile(truth, [0.025, 0.975])))
    assert 0.91 < np.mean(held) < 0.98 and 0.85 < np.median(widths) < 1.3


@pytest.mark.parametrize(("growth", "low", "high"), [(1.0, 0.1, 0.35), (1.1, 0.95, 1.01)])
def test_periods_move_together_where_costs_drift(growth, low, high):
    # Without drift they share the error of the mean, a ninth of the variance, and one test in ten errs.
    rng = np.random.default_rng(0)
    back, correlations = np.repeat(np.arange(12), 100), []
    for _ in range(30):
        past = PastCosts(LAWS["gamma"](rng, len(back)) * growth**-back, np.ones(len(back)), back)
        correlations.append(np.corrcoef(past.price(np.full((1000, 2), 100), rng).T)[0, 1])
    assert low < np.mean(correlations) < high


def test_a_quiet_period_and_a_row_of_several_failures_keep_the_noise_of_single_costs():
    rng = np.random.default_rng(0)
    back = np.repeat(np.arange(10), 1000)
    singles = rng.exponential(1, (len(back), 4))
    past = PastCosts(singles.sum(axis=1), np.full(len(back), 4.0), back)
    assert past.price(np.full((20_000, 1), 9), rng).std() == pytest.approx(3, rel=0.05)


def test_credibility_by_hand():
    # The means are 2 and 6. Within is 2, between is (16 - 2) / 2, and so each credibility is 2 / (2 + 2/7).
    relative = relative_costs(np.array([1.0, 3, 5, 7]), np.ones(4), np.array([0, 0, 1, 1]), 3)
    np.testing.assert_allclose(relative, np.array([4 - 1.75, 4 + 1.75, 4]) / 4)
    assert (relative_costs(np.array([1.0, 7, 2, 7]), np.ones(4), np.array([0, 0, 1, 1]), 2) == 1).all()


def test_costly_systems_and_groups_are_found():
    log = steady(2, 200)
    log["cost"] *= np.where(log["id"] == 3, 5, 1)
    results = constant_rate(log)
    forecast = results.forecast(1, cost="cost", rng=0)
    ranking = forecast.replacement_list(by="cost")
    assert ranking.index[0] == 3 and ranking["share_of_cost"].iloc[0] == pytest.approx(5 / 14, rel=0.15)
    renewed = results.forecast(1, cost="cost", replace=pd.DataFrame({"id": [3]}), rng=0)
    assert renewed.cost["expected"] / forecast.cost["expected"] == pytest.approx(10.4 / 14, rel=0.1)
    # Each of many systems has too few failures to show what its group does.
    log = steady(2, 100, systems=1000)
    log["cost"] *= 1 + 2 * log["site"]
    groups = constant_rate(log).forecast(1, cost="cost", by="site", rng=0).by_group
    assert groups.loc[1, "cost"] / groups.loc[0, "cost"] == pytest.approx(3, rel=0.15)


def test_odd_cells_are_accounted_for_and_a_drift_that_cannot_be_followed_is_named():
    log = steady(3, 5)
    rows = log.index[log["event"] == 1]
    log.loc[rows[:4], "cost"] = [np.nan, 0, 0, -50]
    typed = log.assign(cost=log["cost"].map(lambda cost: "" if np.isnan(cost) else f"${cost:,.2f}"))
    with warns_kind("blank_costs"):
        forecast = constant_rate(typed).forecast(1, cost="cost", rng=0)
    assert forecast.cost["expected"] / forecast.fleet["expected"] == pytest.approx(
        log["cost"].mean(), rel=1e-4
    )
    text = " ".join(str(forecast).split())
    assert "blank for 1 of" in text and "2 at 0 and 1 below 0" in text and "Lately" not in text
    rising = steady(3, 40).eval("cost = cost * years")
    assert "Lately the mean" in " ".join(str(constant_rate(rising).forecast(3, cost="cost", rng=0)).split())
    free = constant_rate(log.assign(cost=0.0)).forecast(1, cost="cost", rng=0)
    assert not free.cost.any()


def test_options_that_cannot_work_are_refused():
    results = constant_rate(steady(0, 5))
    for kind, options in {
        "no_effect": dict(discount=0.05),
        "bad_discount": dict(cost=1, discount=5),
        "unusable_cost": dict(cost=[1, 2]),
    }.items():
        with raises_kind(kind):
            results.forecast(1, **options)
    with raises_kind("no_year"):
        fit("classical", "t ~ 1", plain_fleet(0, variance=0), **LOG).forecast(1, cost=1, discount=0.05)
    with raises_kind("no_costs"):
        results.forecast(1).replacement_list(by="cost")


def test_a_backtest_in_money_knows_only_earlier_costs():
    log = steady(4, 60)
    options = dict(folds=3, calibrate=False, rng=0)
    counts = constant_rate(log).backtest(1, **options)
    money = constant_rate(log).backtest(1, cost="cost", **options)
    yearly = log.groupby(np.ceil(log["years"]))["cost"]
    np.testing.assert_allclose(money.table["actual"], yearly.sum().iloc[-3:])
    np.testing.assert_allclose(money.table["simple"], yearly.sum().rolling(4).mean().iloc[-4:-1])
    recent = yearly.sum().rolling(4).sum() / yearly.count().rolling(4).sum()
    np.testing.assert_allclose(money.table["expected"] / counts.table["expected"], recent.iloc[-4:-1])
    dearer = constant_rate(log.assign(cost=log["cost"] * np.where(log["years"] > 11, 50, 1)))
    changed = dearer.backtest(1, cost="cost", **options)
    pd.testing.assert_frame_equal(changed.table.drop(columns="actual"), money.table.drop(columns="actual"))
    assert changed.coverage < money.coverage and "a cost of" in money.verdict
    flat = constant_rate(log).backtest(1, cost=10, **options).table
    np.testing.assert_allclose(flat.drop(columns="systems"), 10 * counts.table.drop(columns="systems"))
    with warns_kind("blank_costs"):
        late = constant_rate(log.assign(cost=log["cost"].where(log["years"] > 9)))
        assert len(late.backtest(1, cost="cost", **options).skipped) == 1


def test_the_print_says_where_prices_differ_by_system_or_by_period():
    def printed(log):
        return " ".join(str(constant_rate(log).forecast(1, cost="cost", discount=0.5, rng=0)).split())

    log = steady(2, 200).eval("cost = 100.0 * event")
    assert "prices run" not in printed(log) and "all the records" not in printed(log)
    log["cost"] *= np.where(log["id"] == 3, 5, 1)
    lowest, highest = re.search(r"prices run from ([\d.]+) to (\d+)", printed(log)).groups()
    assert (float(lowest), float(highest)) == pytest.approx((100, 500), rel=0.1)
    rising = log.eval("cost = 10 * years * event")
    assert f"all the records is {rising.query('event == 1')['cost'].mean():.3g}" in printed(rising)


def test_a_discount_on_running_hours_says_what_it_takes_for_a_year():
    log = steady(0, 5).eval("hours = 2000 * years")
    results = fit("classical", "hours ~ 1", log, baseline="homogeneous", **LOG)
    with warns_kind("assumed_year"):
        results.forecast(8000, cost=1, discount=0.05, rng=0)
