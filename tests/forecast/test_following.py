"""Forecasts that follow the fleet, against simulated truth and sums done another way."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import following
from helpers import KINDS, LOG, fit, log_of, unwarned
from numpy.testing import assert_allclose
from scipy import special, stats

import nhpp_models as nm
from nhpp_models._forecast.calibration import level, past_periods


def fitted(monthly, seed=0, systems=20, formula="stop ~ 1", baseline="homogeneous", **options):
    """Equal systems, of which the fleet has these mean failures in each month from January 2015."""
    register = pd.DataFrame({"id": range(systems), "new": following.EVE})
    log = following.dated_log(np.random.default_rng(seed), np.tile(monthly, (systems, 1)) / systems)
    data = following.table_until(log, register, len(monthly), **options)
    with unwarned():
        return nm.ClassicalNHPP.from_formula(formula, data, baseline=baseline).fit()


def yearly_log(seed, factors, systems=60, rate=2.0, variance=0.4, **columns):
    """Without dates. `factors` multiply the rates in each unit of age: one row for all, or one a system."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate * rng.gamma(1 / variance, variance, (systems, 1)) * factors)
    years = np.arange(counts.shape[1])
    return log_of(
        [np.sort(years.repeat(row) + rng.random(row.sum())) for row in counts], len(years), **columns
    )


STEP = np.repeat([1.0, 0.4], [8, 4])


def test_the_laplace_posterior_agrees_with_importance_sampling():
    actual, expected = np.array([30.0, 52, 0, 41, 75]), np.array([40.0, 45, 0, 50, 50])
    candidate = level.Candidate(0.2, 0.1, 0.0, False, 0.0, False)
    other = level.Candidate(0.0, 0.3, 0.6, False, 0.0, False)
    posteriors = level._posteriors(level.Series(actual, expected, 0), [candidate, other])
    rng, back, evidence = np.random.default_rng(0), np.arange(4, -1, -1), []
    for posterior in posteriors:
        drift, shocks = posterior.candidate.drift, posterior.candidate.shocks
        runs = posterior.candidate.persistence ** np.abs(back[:, None] - back)
        prior = 1 + drift**2 * np.minimum.outer(back, back) + shocks**2 * runs
        proposal = stats.multivariate_normal(np.log((actual + 1) / (expected + 1)), 0.05 * np.eye(5) + 0.02)
        draws = proposal.rvs(200_000, rng)
        logs = stats.multivariate_normal(np.zeros(5), prior).logpdf(draws) - proposal.logpdf(draws)
        logs += (actual * draws - expected * np.exp(draws)).sum(axis=1)
        mean, covariance = posterior.at(prior, prior)
        weights = special.softmax(logs)
        assert_allclose(mean, weights @ draws, atol=0.02)
        assert_allclose(np.diag(covariance), weights @ (draws - weights @ draws) ** 2, rtol=0.1)
        evidence.append(special.logsumexp(logs) - np.log(len(logs)))
    assert_allclose([each.log_evidence.sum() for each in posteriors], evidence, atol=0.05)


def test_a_fleet_that_follows_its_model_keeps_the_models_forecast():
    results = fitted(np.full(48, 60.0) * pd.date_range("2015", periods=48, freq="MS").days_in_month / 30)
    own, default = (
        results.forecast("1 year", freq="month", calibrate=each, rng=0) for each in (False, "auto")
    )
    assert default.by_period.equals(own.by_period) and default.systems.equals(own.systems)
    assert default.calibration[["folds", "shared_sd", "drift"]].tolist() == [48, 0, 0]
    assert 0.05 < default.calibration["pvalue"] < 0.95 and "agree with the model" in str(default)
    forced = results.forecast("1 year", freq="month", calibrate=True, rng=0)
    assert 0 < forced.calibration["shared_sd"] < 0.05
    assert forced.fleet["expected"] == pytest.approx(own.fleet["expected"], rel=0.02)


def test_a_steep_fall_is_followed_and_told():
    monthly = 120 * np.exp(-((np.arange(78) / 42.7) ** 2))
    forecast = fitted(monthly[:72], baseline="power_law").forecast("6 months", rng=0)
    expected, lower, upper = forecast.fleet
    assert lower <= monthly[72:].sum() <= upper < 150 and 30 < expected < 80
    assert forecast.calibration["own_expected"] > 200 and forecast.calibration["drift"] > 0.99
    text = " ".join(str(forecast).split())
    assert "less often than its model expects" in text and "The model alone expects" in text


def test_the_latest_level_fades_to_the_average_of_as_many_periods_back():
    monthly = 2000 * np.exp(np.random.default_rng(0).normal(0, 0.1, 48).cumsum())
    monthly[-2:] *= [1.2, 1.45]
    forecast = fitted(monthly, systems=1000).forecast("1 year", freq="month", rng=0)
    averages = np.exp(np.log(monthly[:-13:-1]).cumsum() / np.arange(1, 13))
    assert_allclose(forecast.by_period["expected"], averages, rtol=0.1)
    assert forecast.fleet["expected"] < 0.85 * 12 * monthly[-1] < 0.85 * forecast.fleet["upper"]


@pytest.mark.parametrize("months", [120, 125])
def test_a_season_is_found_in_its_right_months(months):
    monthly = np.resize(np.where(np.isin(np.arange(12), [11, 0, 1]), 42, 8.4), months)
    forecast = fitted(monthly).forecast("1 year", freq="month", rng=0)
    expected = forecast.by_period["expected"]
    winter = expected.index.month.isin([12, 1, 2])
    assert expected[winter].between(28, 56).all() and expected[~winter].between(5, 15).all()
    assert forecast.calibration["season"] > 0.99 and "season" in str(forecast)


def test_januaries_that_are_mild_or_hard_get_wider_bounds_than_other_months():
    monthly = np.full(120, 17.0)
    monthly[::12] *= [2, 8, 3, 7, 2, 9, 5, 2, 8, 4]
    months = pd.date_range("2014-12-01", "2025-12-01", freq="MS")
    calendar = pd.DataFrame({"date": months, "january": 1 * (months.month == 1)})
    by_month = fitted(monthly, formula="stop ~ january", calendar=calendar).forecast(
        "1 year", freq="month", rng=0
    )
    january, july = by_month.by_period.iloc[0], by_month.by_period.iloc[6]
    assert 10 < january["lower"] < 34 and 153 < january["upper"] < 350
    assert 6 < july["lower"] < 12 and 23 < july["upper"] < 32


def test_totals_periods_groups_and_systems_agree():
    log = yearly_log(0, np.array([1, 1.8, 0.6, 1.5, 0.6, 1.6, 0.7, 1, 1, 1]), site=np.arange(60) % 3)
    forecast = fit("gamma", "t ~ 1", log, **LOG).forecast(4, periods=4, by="site", rng=0)
    expected, lower, upper = forecast.fleet
    for table in (forecast.by_period, forecast.by_group, forecast.systems):
        assert table["expected"].sum() == pytest.approx(expected)
        assert table["lower"].sum() <= lower and upper <= table["upper"].sum()
    assert_allclose(forecast.draws.mean(), forecast.by_period["expected"], rtol=0.03)
    total, own = forecast.draws.sum(axis=1), forecast.calibration
    own_variance = ((own["own_upper"] - own["own_lower"]) / 3.92 / own["own_expected"]) ** 2
    assert total.std() / expected == pytest.approx(np.sqrt(own["shared_sd"] ** 2 + own_variance), rel=0.1)


VARIANTS = {
    **{kind: (kind, {}) for kind in KINDS},
    "clusters": ("gamma", {"clusters": "site"}),
    "strata": ("gamma", {"strata": "odd"}),
    "repair": ("gamma", {"repair": "kijima1", "baseline": "power_law"}),
}


@pytest.mark.parametrize("variant", [*VARIANTS, "intervals"])
def test_every_model_follows_a_step(variant):
    log = yearly_log(
        1, np.array([1, 1, 0.4, 0.4, 0.4, 1, 1, 1, 1, 0.4, 0.4, 0.4]), rate=3, site=np.arange(60) % 10
    )
    log["odd"] = log["site"] % 2
    lately = log.loc[log["t"] > 9, "event"].sum() / 3
    kind, keywords = VARIANTS.get(variant, ("gamma", {}))
    keywords = {"baseline": "homogeneous", **LOG, **keywords}
    if variant == "intervals":
        counts = log.groupby(["id", np.ceil(log["t"])])["event"].sum().unstack(fill_value=0).stack()
        log = counts.rename("n").reset_index()
        keywords = dict(groups="id", counts="n", interval=True, baseline="homogeneous")
    with unwarned():
        results = fit(kind, "t ~ 1", log, **keywords)
    forecast = results.forecast(1, rng=0)
    assert forecast.fleet["expected"] == pytest.approx(lately, rel=0.2)
    assert forecast.calibration["own_expected"] > 1.3 * lately


def test_a_plan_changes_the_forecast_as_it_changes_the_models():
    log = yearly_log(2, STEP, x=np.arange(60) % 2)
    results = fit("gamma", "t ~ x", log, **LOG)
    plain = results.forecast(2, periods=2, rng=0)
    options = dict(
        periods=2, exog=pd.DataFrame({"x": [1]}, pd.Index([0], name="id")), new_systems={"x": [0] * 40}
    )
    planned, own = (results.forecast(2, calibrate=each, rng=0, **options) for each in ("auto", False))
    assert_allclose(planned.systems["expected"].iloc[1:60], plain.systems["expected"].iloc[1:])
    factors = planned.systems["expected"] / own.systems["expected"]
    assert factors.iloc[0] == pytest.approx(factors.iloc[1:].mean(), rel=0.1) and factors.max() < 0.9
    widths = [(each.fleet["upper"] - each.fleet["lower"]) / each.fleet["expected"] for each in (planned, own)]
    assert 1 < widths[0] / widths[1] < 8


def test_frailties_forget_where_systems_change():
    factors = np.ones((60, 12))
    factors[:15, 6:], factors[15:30, :6] = 4, 4
    results = fit("gamma", "t ~ 1", yearly_log(3, factors, variance=0.3), baseline="homogeneous", **LOG)
    ratios = []
    for calibrate in (False, "auto"):
        expected = results.forecast(1, calibrate=calibrate, rng=0).systems["expected"]
        ratios.append(expected.iloc[:15].sum() / expected.iloc[15:30].sum())
    # The truth is 4 times what a fit of all the past finds, and a short memory shrinks towards the average.
    assert 1.8 < ratios[1] / ratios[0] < 4


def test_ageing_that_is_held_is_told():
    results = fitted(
        60 * (np.arange(1, 61) / 60) ** 1.5 * np.repeat([1, 1.5, 0.7, 1, 1.4], 12), baseline="power_law"
    )
    assert "cannot tell ageing from drift" in " ".join(
        str(results.forecast("5 years", periods=5, rng=0)).split()
    )


def test_a_short_history_and_a_far_horizon():
    results = fit("gamma", "t ~ 1", yearly_log(0, STEP), baseline="homogeneous", **LOG)
    short = results.forecast(4, rng=0)
    assert short.calibration["folds"] == 3 and short.fleet["expected"] == short.calibration["own_expected"]
    assert results.forecast(4, calibrate=True, rng=0).fleet["expected"] < 0.9 * short.fleet["expected"]
    last = results.forecast(100, periods=100, rng=0).by_period.iloc[-1]
    assert 0.02 < last["lower"] / last["expected"] < 0.6 and 1.5 < last["upper"] / last["expected"] < 5


def test_records_that_end_just_after_failures_are_not_taken_for_a_surge():
    rng = np.random.default_rng(0)
    ages = [rng.exponential(1, rng.integers(3, 9)).cumsum() for _ in range(80)]
    results = fit("gamma", "t ~ 1", log_of(ages, [each[-1] + 0.01 for each in ages]), **LOG)
    forecast = results.forecast(0.5, rng=0)
    assert forecast.fleet["expected"] == forecast.calibration["own_expected"]
    assert "80 records end just after a failure" in " ".join(str(forecast).split())
    assert "80 records end just after a failure" in " ".join(
        str(results.backtest(0.5, folds=2, rng=0)).split()
    )


def test_the_size_of_the_chunks_changes_nothing(monkeypatch):
    results = fit("gamma", "t ~ 1", yearly_log(3, STEP), **LOG)
    whole = results.forecast(1, rng=0)
    monkeypatch.setattr(past_periods, "_CHUNK_CELLS", 100)
    assert_allclose(results.forecast(1, rng=0).systems, whole.systems)


def test_the_simple_rule_by_hand_and_its_win():
    log = yearly_log(4, np.repeat([1.0, 0.3], 6), rate=5)
    totals = np.bincount(log.loc[log["event"] == 1, "t"].astype(int))
    results = fit("classical", "t ~ 1", log, baseline="homogeneous", **LOG)
    own, default = (results.backtest(1, folds=4, calibrate=each, rng=0) for each in (False, "auto"))
    simple = [totals[year - 4 : year].mean() for year in range(8, 12)]
    assert_allclose(own.table["simple"], simple)
    assert own.scores["simple_error"] == pytest.approx(np.abs(simple - totals[8:]).mean())
    assert own.scores["error"] == pytest.approx(np.abs(own.table["expected"] - totals[8:]).mean())
    assert default.scores["error"] < own.scores["simple_error"] < own.scores["error"]
    assert "simple rule did better" in own.verdict and "simple rule did better" not in default.verdict


@pytest.mark.slow
def test_bounds_hold_under_drift_shocks_and_seasons():
    rng = np.random.default_rng(0)
    design = lambda rng: following.mixed_ages(rng, 0.05, 0.25, 0.5)  # noqa: E731
    trials = pd.DataFrame([row for _ in range(30) for row in following.forecast_trial(rng, design)])
    assert 0.85 < trials["held"].mean() < 0.995 and trials["own held"].mean() < 0.6


def test_bursts_widen_the_bounds_of_groups_and_leave_the_fleets():
    rng = np.random.default_rng(0)
    ages = [
        np.sort(rng.uniform(0, 20, rng.poisson(20 * frailty))).repeat(4)
        for frailty in rng.gamma(3, 1 / 3, 60)
    ]
    with unwarned():
        results = fit(
            "gamma", "t ~ 1", log_of(ages, 20, site=np.arange(60) % 10), baseline="homogeneous", **LOG
        )
    plain, grouped = results.forecast(1, rng=0), results.forecast(1, by="site", rng=0)
    assert_allclose(grouped.fleet, plain.fleet, rtol=0.03)
    expected, lower, upper = grouped.by_group.to_numpy().T
    # Each failure comes four times, so a count has four times the Poisson variance.
    assert_allclose((upper - lower) / 3.92, np.sqrt(4 * expected), rtol=0.35)


@pytest.mark.parametrize("size", [1e2, 1e4, 1e6, 1e8])
def test_large_counts_pin_the_last_level_to_their_poisson_error(size):
    actual = np.random.default_rng(0).poisson(size * np.array([1, 1.3, 0.7, 1.2, 1.5, 0.9]))
    series = level.Series(actual.astype(float), np.full(6, size), 0)
    candidates = level._candidates(series)
    for posterior in level._posteriors(series, candidates):
        prior = level._Kernels(series, series.times, series.times).of(posterior.candidate)
        variance = posterior.at(prior, prior)[1][-1, -1]
        assert 0.9 / actual.sum() < variance < 1.1 / actual[-1]


def test_records_that_failures_stopped_show_no_drift():
    truth = nm.baselines.PowerLaw(a=1, shape=2)
    data = nm.simulate.fleet(truth, size=1000, failures=3, frailty_var=0.05, rng=0)
    table = (
        nm.GammaFrailtyPLP.from_formula("stop ~ 1", data, truncation="failure").fit().fleet_level(periods=12)
    )
    assert table["actual"].sum() == 2000 and table["level"].between(0.9, 1.1).all()


def test_records_before_the_last_120_periods_still_count():
    days = pd.date_range("2015", periods=120, freq="MS").days_in_month.to_numpy()
    stepped = fitted(days * np.repeat([2.0, 1.0], [80, 40])).forecast("4 weeks", freq="week", rng=0)
    assert stepped.fleet["expected"] == pytest.approx(28, rel=0.15)
    # The last 120 days hold only a few failures, which must not set the rate.
    for seed in range(3):
        sparse = fitted(days / 30, seed).forecast("30 days", periods=30, rng=0)
        assert sparse.fleet["expected"] == pytest.approx(sparse.calibration["own_expected"], rel=0.3)
