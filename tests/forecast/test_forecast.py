from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from benchmarks import forecasts
from helpers import (
    CGD,
    KINDS,
    LOG,
    fit,
    log_of,
    per_system,
    plain_fleet,
    start_stop,
    unwarned,
)
from numpy.testing import assert_allclose
from scipy import stats

from nhpp_models import DataError, DataWarning, FitWarning, baselines, simulate
from nhpp_models._forecast.engines import count_laws, poisson_mixture
from nhpp_models.frailties._base import LAWS, Frailty


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_forecasts_in_a_large_fleet_are_negative_binomial(kind):
    results = fit(kind, "t ~ x", plain_fleet(6, 3000), **LOG)
    systems, (log_a, slope, b) = per_system(plain_fleet(6, 3000)), results.params[:3]
    table, v = results.frailty_table(), max(results.params.get("frailty_var", 0), 1e-9)
    mean = (
        table["shrunk"]
        * np.exp(log_a + slope * systems["x"])
        * ((systems["end"] + 2) ** b - systems["end"] ** b)
    )
    size = 1 / v + systems["n"]
    law, forecast = stats.nbinom(size, size / (size + mean)), results.forecast(2, rng=0)
    assert_allclose(forecast.systems["expected"], mean)
    assert_allclose(forecast.systems["prob_none"], law.pmf(0), atol=2e-3)
    assert (forecast.systems[["lower", "upper"]] == np.column_stack(law.interval(0.95))).mean().min() > 0.93
    # The parameters' error is shared by all systems, so it widens the total's bounds.
    assert forecast.fleet["upper"] - forecast.fleet["lower"] > 1.15 * 2 * 1.96 * np.sqrt(law.var().sum())
    assert forecast.fleet["expected"] == pytest.approx(mean.sum())


def test_one_systems_forecast_against_brute_force():
    results = fit("classical", "t ~ 1", log_of([[1, 4, 6, 9]], 10), baseline="homogeneous", **LOG)
    rng = np.random.default_rng(7)
    drawn, row = (
        rng.poisson(0.4 * 30 * rng.lognormal(0, 0.5, 400_000)),
        results.forecast(30, rng=0).systems.iloc[0],
    )
    assert_allclose(row[["lower", "upper"]], np.quantile(drawn, [0.025, 0.975]), atol=1)
    assert row["prob_none"] == pytest.approx((drawn == 0).mean(), abs=5e-4)


def test_forecasts_with_own_horizons_plans_and_new_systems(cgd):
    results = fit("gamma", "stop ~ treat + age", cgd, **CGD)
    base = results.forecast(100, rng=0).systems
    horizon = pd.Series(100.0, base.index[::-1]).mask(lambda s: s.index == 1, 0)
    own = results.forecast(horizon, rng=0).systems
    assert own.loc[1].tolist() == [0, 0, 0, 1] and own.drop(1).equals(base.drop(1))
    planned = results.forecast(100, exog=pd.DataFrame({"patient": [2], "treat": ["rIFN-g"]}), rng=0).systems
    assert_allclose((planned / base)["expected"][[1, 2]], [1, np.exp(results.params.iloc[1])])
    everyone = results.forecast(100, exog={"treat": "rIFN-g"}, rng=0).systems
    assert everyone.loc[2].equals(planned.loc[2]) and everyone["expected"].sum() < planned["expected"].sum()
    new = pd.DataFrame({"treat": "placebo", "age": [5, 9], "stop": [0, 50]})
    grown = results.forecast(100, new_systems=new, calibrate=False, rng=0)
    assert_allclose(
        grown.systems.loc[["new 1", "new 2"], "expected"],
        results.predict(new, [100, 150]) - results.predict(new),
    )
    assert "130 systems" in str(grown)


def test_periods_add_up_and_join_the_past():
    log = plain_fleet(2, end=6)
    results = fit("gamma", "t ~ x", log, **LOG)
    forecast = results.forecast(3, periods=3, calibrate=False, rng=0)
    totals = [results.forecast(horizon, calibrate=False, rng=0).fleet for horizon in (1, 2, 3)]
    assert_allclose(forecast.by_period["expected"].cumsum(), [total["expected"] for total in totals])
    assert_allclose(forecast.by_period.iloc[0], totals[0], atol=1)
    # The two come from different draws, whose quantiles have a standard error of 1% of the width.
    assert_allclose(forecast.fleet, totals[2], atol=0.03 * np.ptp(totals[2]))
    past = next(line for line in forecast.plot().axes[0].lines if line.get_label() == "past totals")
    assert past.get_ydata().tolist() == np.histogram(log.query("event == 1")["t"], range(7))[0].tolist()


def test_the_replacement_list_ranks_by_failures_per_exposure():
    log = log_of([[1, 2, 3], [1, 2, 3, 4], [5], [2, 6]], 10, length=[1, 100, 50, 10], soil=list("aabb"))
    forecast = fit("gamma", "t ~ soil", log, exposure="length", **LOG).forecast(1, rng=0)
    table = forecast.replacement_list()
    assert_allclose(table["per_exposure"], table["expected"] / table["length"])
    assert table.index[0] == 0 and table["per_exposure"].is_monotonic_decreasing
    assert table.loc[3, ["past_failures", "soil"]].tolist() == [2, "b"]
    assert_allclose(table["share_of_exposure"].iloc[[0, -1]], [1 / 161, 1])
    assert forecast.replacement_list(1, by="expected").index.tolist() == [1]


def late_fleet():
    ages = 20 + 5 * (np.arange(100) + 0.5) / 100
    return ages, log_of([ages[i::50] for i in range(50)], 25)


@pytest.mark.parametrize("kind", ["classical", "gamma", "efficient"])
def test_bounds_follow_the_likelihood_under_late_entry(kind):
    ages, log = late_fleet()
    reference = forecasts.predictive_bounds(ages, np.full(50, 20.0), 5)
    found = fit(kind, "t ~ 1", log, entry=20, **LOG).forecast(5, rng=0).fleet
    assert_allclose(found[["lower", "upper"]], reference, rtol=0.08)


def test_predictions_and_overhauls_follow_it_too():
    ages, log = late_fleet()
    results, shape = fit("classical", "t ~ 1", log, entry=20, **LOG), np.geomspace(1e-4, 20, 900)[:, None]
    rate = np.geomspace(0.05, 5, 2000)
    # The profile likelihood of the intensity at age 30.
    mu = 50 * rate * 30 / shape * ((25 / 30) ** shape - (20 / 30) ** shape)
    profile = (100 * np.log(rate) + (shape - 1) * np.log(ages / 30).sum() - mu).max(axis=0)
    inside = rate[profile > profile.max() - 1.92]
    found = results.get_prediction(times=30, which="intensity").conf_int()
    assert_allclose(found.iloc[0], inside[[0, -1]], rtol=0.1)
    with unwarned():
        lower, upper = results.optimal_overhaul(10, 1).iloc[0, 1:]
    assert 15 < lower < 40 and upper == np.inf


def test_a_prediction_that_is_least_at_a_shape_in_between():
    ages, log = late_fleet()
    shape, mean = np.geomspace(1e-4, 20, 900)[:, None], np.geomspace(5, 100, 2000)
    mu = 50 * mean * ((25 / 50) ** shape - (20 / 50) ** shape)
    profile = (100 * np.log(mean * shape) + shape * np.log(ages / 50).sum() - mu).max(axis=0)
    with unwarned():
        prediction = fit("classical", "t ~ 1", log, entry=20, **LOG).get_prediction(times=50)
    # Without the allowance for the ages at which nobody was watched.
    found = replace(prediction, _extrapolation=0.0).conf_int()
    assert found.iloc[0, 0] == pytest.approx(mean[profile > profile.max() - 1.92][0], rel=0.02)


def predictive_bounds(kind, ages, end, ahead):
    """From the profile predictive likelihood of systems that were all watched from 0 to `end`."""
    grids = np.meshgrid(np.geomspace(0.2, 12, 90), np.geomspace(0.02, 1e3, 150))
    shape, scale = (grid.reshape(-1, 1) for grid in grids)
    with np.errstate(all="ignore"):
        past, whole = kind.G(end, shape, scale), kind.G(end + ahead, shape, scale)
        loglike = np.log(kind.G_prime(ages, shape, scale) / past).sum(axis=1)
    loglike[~np.isfinite(loglike)] = -np.inf
    near = loglike > loglike.max() - 8
    logs = stats.nbinom.logpmf(np.arange(600), len(ages), past[near] / whole[near]) + loglike[near, None]
    chance = np.exp(logs.max(axis=0) - loglike.max())
    return np.searchsorted(chance.cumsum() / chance.sum(), [0.025, 0.975])


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [baselines.LogLogistic(a=1, shape=2.5, scale=5), baselines.ExponentialPower(a=0.5, shape=0.8, scale=6)],
)
@pytest.mark.filterwarnings("ignore:The data barely", "ignore:The fit did not converge")
def test_three_parameter_baselines_follow_the_predictive_likelihood(truth):
    fleets = [simulate.fleet(truth, size=30, end=10, rng=seed) for seed in range(4)]
    fits = [fit("classical", "stop ~ 1", data, baseline=type(truth)) for data in fleets]
    assert sum(results.converged for results in fits) >= 2
    for data, results in zip(fleets, fits):
        if results.converged:
            wanted = predictive_bounds(type(truth), data.query("event == 1")["stop"].to_numpy(), 10.0, 3.0)
            found = results.forecast(3, calibrate=False, rng=0).fleet
            assert_allclose(found[["lower", "upper"]], wanted, rtol=0.25, atol=2)


def test_a_plan_that_is_picked_from_a_register_is_for_that_system():
    results = fit("gamma", "t ~ x", plain_fleet(2), **LOG)
    register, options = pd.DataFrame({"x": np.full(60, -3.0)}), dict(calibrate=False, rng=0)
    with pytest.warns(DataWarning, match="index 47.*that system alone"):
        picked = results.forecast(1, exog=register.iloc[47:48], **options)
    assert picked.systems.equals(results.forecast(1, exog={"x": {47: -3.0}}, **options).systems)
    assert "plan applies to 1 system." in str(picked)
    with pytest.raises(DataError, match="'x' holds text"):
        results.predict({"x": "1"}, times=1)


def test_systems_with_no_horizon_are_not_in_service():
    forecast = fit("gamma", "t ~ x", plain_fleet(2), **LOG).forecast(
        [0] * 40 + [1] * 20, calibrate=False, rng=0
    )
    assert "for 20 systems" in str(forecast) and len(forecast.replacement_list()) == 20


def test_a_season_that_is_held_all_year_is_warned_of():
    rng, stop = np.random.default_rng(0), np.arange(1, 13) / 2
    data = pd.DataFrame(
        {"id": np.arange(240) // 12, "start": np.tile(stop - 0.5, 20), "stop": np.tile(stop, 20)}
    )
    data = data.assign(winter=data.index % 2, n=lambda d: rng.poisson(1 + 3 * d["winter"]))
    results = fit("classical", "stop ~ winter", data, groups="id", entry="start", counts="n", interval=True)
    with pytest.warns(FitWarning, match=r"holds 'winter' at the last values.* 1\.\d times"):
        results.forecast(1, calibrate=False, rng=0)
    assert "holds" not in str(results.forecast(0.5, exog={"winter": 0}, calibrate=False, rng=0))


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5])
def test_summed_chances_give_the_negative_binomials_bounds(alpha):
    rng = np.random.default_rng(0)
    mean, spread = 10 ** rng.uniform(-3, 3, 2000), 10 ** rng.uniform(-3, 1, 2000)
    wanted = np.column_stack(stats.nbinom(1 / spread, 1 / (1 + mean * spread)).interval(1 - alpha))
    assert (count_laws.count_bounds(mean[None], spread[None], alpha, None) == wanted).all()


@pytest.fixture(scope="module")
def with_a_rare_level():
    """Three systems, with one failure among them, in a fleet of 2,400 that has two windows a system."""
    log = plain_fleet(1, 2400)
    failures = per_system(log)["n"]
    rare = [*failures.index[failures == 0][:2], failures.index[failures == 1][0]]
    rows = start_stop(log).assign(rare=lambda d: d["id"].isin(rare))
    return rows.assign(late=rows["start"] > 1), sorted(rare)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["classical", "gamma"])
def test_a_large_fleets_few_draws_agree_with_many(kind, with_a_rare_level, monkeypatch):
    rows, rare = with_a_rare_level
    with unwarned():
        results = fit(kind, "t ~ x + rare + late", rows, entry="start", **LOG)
    new = pd.DataFrame({"x": 2.0, "rare": [False, True], "late": False})
    options = dict(periods=2, calibrate=False, new_systems=new, rng=0)
    few, alone = results.forecast(5, **options), rows.groupby("id")["rare"].first() * 5.0
    few_alone = results.forecast(alone, calibrate=False, rng=0)
    monkeypatch.setattr(poisson_mixture, "MANY_WINDOWS", np.inf)
    many, bounds = results.forecast(5, **options), ["lower", "upper"]
    for one, other in zip(*(np.vstack([each.fleet, each.by_period]) for each in (few, many))):
        # A bound from 2,000 draws has itself a standard error of up to 1.5% of the width.
        assert_allclose(one, other, atol=0.015 * np.ptp(other))
    assert_allclose(few.systems[bounds], many.systems[bounds], atol=1)
    assert not few.systems["prob_none"].equals(many.systems["prob_none"])
    assert_allclose(few.systems["prob_none"], many.systems["prob_none"], atol=2e-4)
    # The rare level is poorly known, so it has all the draws, and so has a total that rests on it.
    assert_allclose(few.systems.loc[[*rare, "new 2"]], many.systems.loc[[*rare, "new 2"]])
    assert_allclose(few_alone.fleet, results.forecast(alone, calibrate=False, rng=0).fleet, rtol=0.15)


@pytest.mark.parametrize("name", ["lognormal", "inverse_gaussian"])
@pytest.mark.parametrize("variance", [0.001, 0.5, 8.0])
def test_many_systems_posteriors_agree_with_the_general_grid(name, variance):
    rng, law, rows = np.random.default_rng(0), LAWS[name](), np.arange(1000)
    mu = np.append(0, 10 ** rng.uniform(-2, 2.5, 999))
    n, scale = rng.poisson(mu * law._draw(variance, 1000, rng)).astype(float), 10 ** rng.uniform(-2, 2, 1000)
    quick, grid = law._posterior(n, mu, variance), Frailty._posterior(law, n, mu, variance)
    assert_allclose([quick.mean, quick.spread], [grid.mean, grid.spread], rtol=1e-5)
    count = rng.poisson(scale * grid.mean).astype(float)
    assert_allclose(*(each.count_excess(count, scale, rows) for each in (quick, grid)), atol=1e-5)
    drawn = mu * np.exp(rng.normal(size=(6, 1)) * np.where(rows < 990, 0.02, 0.3))
    variances = variance * np.exp(0.02 * rng.normal(size=(6, 1)))
    found = law._moments_by_draw(n, drawn, variances, quick)
    assert_allclose([found.mean, found.spread], law._moments(n, drawn, variances)[1:], rtol=1e-3)
