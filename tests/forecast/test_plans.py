"""Systems that leave, join or are replaced, and the joint draws of their totals."""

import numpy as np
import pandas as pd
import pytest
from helpers import LOG, fit, per_system, plain_fleet, raises_kind, unwarned, warns_kind
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models import baselines, records, simulate
from nhpp_models._inference.draw_regression import DrawRegression
from nhpp_models._inference.parameter_draws import Draws

OWN = dict(calibrate=False, rng=0)
LOGGED = plain_fleet(2).assign(site=lambda d: d["id"] % 3)
SYSTEMS = per_system(LOGGED)


@pytest.fixture(scope="module")
def results():
    return fit("gamma", "t ~ x", LOGGED, **LOG)


def between(results, x, start, stop):
    log_a, slope, shape = results.params[:3]
    return np.exp(log_a + slope * x) * (np.maximum(stop, start) ** shape - start**shape)


def only_new(results, count, horizon):
    return {**dict.fromkeys(results.frailties.index, 0), **{f"new {i + 1}": horizon for i in range(count)}}


def test_systems_leave_on_one_clock(results):
    end, edges = SYSTEMS["end"].to_numpy()[:, None], np.arange(5) / 2
    ages = np.minimum(end + edges, np.maximum(end, 4.5))
    by_hand = (
        between(results, SYSTEMS[["x"]].to_numpy(), ages[:, :-1], ages[:, 1:])
        * results.frailties.to_numpy()[:, None]
    )
    forecast = results.forecast(2, periods=4, until_age=4.5, **OWN)
    assert_allclose(forecast.expected_by_period, by_hand, atol=1e-12)
    assert len(forecast.replacement_list()) == (end < 4.5).sum()
    left = (4.5 - SYSTEMS["end"]).clip(0, 2)
    assert_allclose(results.forecast(left, periods=4, **OWN).expected_by_period, by_hand, atol=1e-12)
    some = results.forecast(2, until_age={0: 0}, **OWN).systems["expected"]
    assert some[0] == 0 and some[1:].equals(results.forecast(2, **OWN).systems["expected"][1:])


def test_systems_join_and_are_replaced(results):
    new = pd.DataFrame(
        {"x": [0.5, 1.0, 0], "starts": [0.5, 1, 7], "count": [2, 1, 1], "t": [0, 3, 0]}, list("abc")
    )
    replace = pd.DataFrame({"id": [4, 7], "starts": [1, 0.25], "x": [np.nan, -1]})
    forecast = results.forecast(2, periods=2, new_systems=new, replace=replace, until_age=3.5, **OWN)
    expected = forecast.expected_by_period
    assert expected.index[60:].tolist() == ["a 1", "a 2", "b", "c", "4 (new)", "7 (new)"]
    x = np.array([[0.5], [0.5], [1], [0], [SYSTEMS["x"][4]], [-1]])
    ages = np.array([[0, 0.5, 1.5]] * 2 + [[3, 3, 3.5], [0, 0, 0], [0, 0, 1], [0, 0.75, 1.75]])
    assert_allclose(expected.iloc[60:], between(results, x, ages[:, :-1], ages[:, 1:]))
    replaced = results.forecast(2, replace=replace, **OWN).systems["expected"]
    end = SYSTEMS["end"][7]
    assert replaced[7] == pytest.approx(
        results.frailties[7] * between(results, SYSTEMS["x"][7], end, end + 0.25)
    )


def test_a_models_own_columns_keep_their_meaning():
    results = fit(
        "classical", "t ~ starts + count", LOGGED.assign(starts=LOGGED["x"], count=LOGGED["site"]), **LOG
    )
    new = {"starts": 0.5, "count": 2}
    systems = results.forecast(1, new_systems=new, **OWN).systems
    assert len(systems) == 61 and systems["expected"].iloc[-1] == pytest.approx(
        results.predict(new, 1).item()
    )


def test_totals_agree_with_their_draws(results):
    forecast = results.forecast(2, periods=4, by="site", **OWN)
    draws, bounds = forecast.draws, ["lower", "upper"]
    for table, counts in ((forecast.fleet, draws.sum(axis=1)), (forecast.by_period, draws)):
        assert_allclose(table[bounds], np.quantile(counts, [0.025, 0.975], axis=0, method="inverted_cdf").T)
    assert_allclose(draws.mean(), forecast.by_period["expected"], rtol=0.01)
    assert_allclose(
        forecast.by_group["expected"], forecast.systems["expected"].groupby(np.arange(60) % 3).sum()
    )
    alone = results.forecast(pd.Series(2.0 * (np.arange(60) % 3 == 1)), **OWN).fleet
    assert_allclose(forecast.by_group.loc[1], alone, atol=2)


@pytest.mark.parametrize("size", [150, 3000])
def test_the_periods_share_their_frailties(size):
    """New systems that start at different times and leave at age 1, with the parameters all but known."""
    data = simulate.fleet(baselines.PowerLaw(a=6, shape=1.5), size=3000, end=2, frailty_var=1, rng=0)
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data).fit()
    starts = np.arange(size) % 6 / 4
    horizon = only_new(results, size, 2)
    forecast = results.forecast(horizon, periods=8, new_systems={"starts": starts}, until_age=1, **OWN)
    ages, (log_a, shape, variance) = np.clip(np.arange(9) / 4 - starts[:, None], 0, 1), results.params
    means = np.exp(log_a) * np.diff(ages**shape)
    slopes = np.column_stack(
        [means.sum(axis=0), np.exp(log_a) * np.diff(ages**shape * np.log(ages + 1e-300)).sum(axis=0)]
    )
    cov = (
        np.diag(means.sum(axis=0))
        + variance * means.T @ means
        + slopes @ results.cov_params().iloc[:2, :2] @ slopes.T
    )
    assert_allclose(forecast.draws.std(), np.sqrt(np.diag(cov)), rtol=0.04)
    assert_allclose(forecast.draws.corr(), cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov))), atol=0.06)


def test_small_totals_keep_the_form_of_the_frailty():
    data = simulate.fleet(
        baselines.PowerLaw(shape=1.2), size=2000, end=10, frailty=[0.6] * 1900 + [8.6] * 100, rng=0
    )
    results = nm.NonparametricFrailtyPLP.from_formula("stop ~ 1", data).fit(estimator="npmle")
    rng = np.random.default_rng(0)
    frailty = rng.choice([0.6, 8.6], (100_000, 2), p=[0.95, 0.05]).sum(axis=1)
    forecast = results.forecast(only_new(results, 2, 16), new_systems=2, periods=2, **OWN)
    for row, age in ((forecast.fleet, 16), (forecast.by_period.iloc[0], 8)):
        wanted = np.quantile(rng.poisson(frailty * age**1.2), [0.025, 0.975])
        assert_allclose(row[["lower", "upper"]], wanted, rtol=0.06, atol=1)


@pytest.mark.parametrize(("seed", "alpha"), [(1, 0.05), (3, 0.01)])
def test_two_clusters_give_no_false_lower_tail(seed, alpha):
    options = dict(size=60, end=10, frailty_var=0.3, clusters=2, cluster_var=0.3, rng=seed)
    data = simulate.fleet(baselines.PowerLaw(a=2, shape=1.2), **options)
    plain, nested = (
        nm.GammaFrailtyPLP.from_formula("stop ~ 1", data, **keywords).fit().forecast(1, alpha=alpha, **OWN)
        for keywords in ({}, {"clusters": "cluster"})
    )
    assert_allclose(nested.fleet, plain.fleet, rtol=0.04)
    assert nested.systems["prob_none"].min() < 1e-3


def test_far_tails_go_on_widening():
    results = fit("classical", "t ~ 1", LOGGED, baseline="homogeneous", **LOG)
    failures, share = LOGGED["event"].sum(), 60 / SYSTEMS["end"].sum()
    for alpha in (1e-4, 1e-8):
        wanted = stats.nbinom(failures, 1 / (1 + share)).interval(1 - alpha)
        assert_allclose(results.forecast(1, alpha=alpha, **OWN).fleet[1:], wanted, rtol=0.05)


def test_bounds_beyond_the_records_do_not_pretend():
    ages = dict(entry=np.linspace(10, 15, 200), end=np.linspace(15, 20, 200))
    data = simulate.fleet(baselines.PowerLaw(a=0.05, shape=2.2), size=200, frailty_var=0.3, rng=0, **ages)
    results = nm.GammaFrailtyNHPP.from_formula("stop ~ 1", data, baseline="piecewise").fit()
    with warns_kind("unwatched_ages"):
        forecast = results.forecast(only_new(results, 50, 2), new_systems=50, **OWN)
    assert 0 < forecast.fleet["lower"] < 50 * 0.05 * 2**2.2


def test_a_changing_exposure_is_warned_of_and_can_follow_a_calendar():
    use = [3, 1, 1, 0.1]
    rows = [(i, k / 4, (k + 1) / 4, use[k % 4]) for i in range(50) for k in range(12)]
    plan = pd.DataFrame(rows, columns=["system", "start", "stop", "use"])
    data = simulate.fleet(baselines.PowerLaw(shape=1), covariates=plan, exposure="use", rng=0)
    results = nm.ClassicalNHPP.from_formula("stop ~ 1", data, exposure="use", baseline="homogeneous").fit()
    with warns_kind("held_covariates"):
        results.forecast(1, **OWN)
    forecast = results.forecast(1, calendar={"date": np.arange(4) / 4, "use": use}, **OWN)
    assert forecast.fleet["expected"] == pytest.approx(data["event"].sum() / 3)


def test_released_arguments_warn_of_what_has_no_effect():
    results = fit("gamma", "t ~ x", LOGGED, clusters="site", **LOG)
    for options in (
        dict(exog={"x": 0, "t": 0}),
        dict(exog={"x": 0, "site": 1}),
        dict(new_systems={"x": 0, "site": 1, "make": "A"}),
    ):
        with warns_kind("no_effect"):
            results.forecast(1, **options, **OWN)
    results.forecast(1, exog=LOGGED.groupby("id").last().assign(x=0), **OWN)


def test_a_list_whose_order_is_in_doubt():
    data = records.from_lists({f"P{i}": [1 + i / 4, 5 + i / 3] for i in range(1, 13)}, end=10)
    results, values = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit(), [1, 0, *[1] * 10]
    with warns_kind("order_in_doubt"):
        assert results.forecast(values, **OWN).systems["expected"]["P10"] == 0
    with raises_kind("order_in_doubt"):
        results.forecast(1, until_age=values, **OWN)
    results.forecast([1] * 12, **OWN)


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        (dict(until_age={99: 1}), "unknown_systems"),
        (dict(replace=pd.DataFrame({"id": [99]})), "unknown_systems"),
        (dict(replace=[1, 2]), "no_ids"),
        (dict(replace={"starts": 0.5}), "no_ids"),
        (dict(replace={"id": [1, 1]}), "repeated_id"),
        (dict(replace={"id": [1], "t": 2}), "no_effect"),
        (dict(replace={"id": [1], "start": 0.5}), "no_effect"),
        (dict(replace={"id": [1], "starts": 4}), "no_effect"),
        (dict(replace={"id": [0]}, horizon=[0] + [1] * 59), "no_effect"),
        (dict(new_systems={"x": 0, "starts": 4}), "no_effect"),
        (dict(new_systems={"x": 0, "count": 1.5}), "bad_count"),
        (dict(new_systems={"x": 0, "count": 1e9}), "too_large"),
        (dict(new_systems={"x": 0}, by="site"), "missing_column"),
        (dict(by="colour"), "missing_column"),
        (dict(by="event"), "not_of_systems"),
        (dict(by="id", periods=1000), "too_large"),
        (dict(new_systems={"x": 0, "count": 40_000}, periods=1000), "too_large"),
        (dict(calendar={"x": 1}), "missing_column"),
        (dict(calendar={"date": [0, 0], "x": [1, 2]}), "bad_calendar"),
        (dict(alpha=1e-14), "alpha_too_small"),
    ],
)
def test_plans_that_cannot_be_followed_are_refused(results, options, kind):
    with raises_kind(kind):
        results.forecast(**{"horizon": 1, **options}, **OWN)


PAIRINGS = {
    "classical": (nm.ClassicalNHPP, {}, {}),
    "lognormal spline": (nm.FrailtyNHPP, dict(frailty="lognormal", baseline="spline"), {}),
    "npmle": (nm.NonparametricFrailtyNHPP, {}, dict(estimator="npmle")),
    "robust, piecewise": (nm.GammaFrailtyNHPP, dict(baseline="piecewise"), dict(cov_type="HC3")),
    "clusters": (nm.GammaFrailtyNHPP, dict(clusters="site"), {}),
    "strata": (nm.GammaFrailtyNHPP, dict(strata="site"), {}),
    "kijima": (nm.GammaFrailtyNHPP, dict(repair="kijima1"), {}),
    "renewal, clusters": (nm.GammaFrailtyNHPP, dict(repair="renewal", clusters="site"), {}),
}


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("name", PAIRINGS)
def test_every_model_takes_every_part_of_a_plan(name, calibrate):
    model, keywords, options = PAIRINGS[name]
    with unwarned():
        results = model.from_formula("t ~ x", LOGGED, **LOG, **keywords).fit(**options)
    forecast = results.forecast(
        1,
        periods=4,
        by="site",
        until_age=4.6,
        calendar={"date": [0.1, 0.6], "x": [0, 1]},
        new_systems={"x": 0, "site": 1, "starts": 0.5, "count": 3},
        replace={"id": [0, 1], "starts": 0.25},
        calibrate=calibrate,
        rng=0,
    )
    expected = forecast.expected_by_period
    assert (expected.loc["new 3"] > 0).tolist() == [False, False, True, True]
    assert (expected.loc[0].iloc[1:] == 0).all() and expected.loc["0 (new)"].iloc[0] == 0
    assert_allclose(forecast.draws.mean(), forecast.by_period["expected"], rtol=0.06)
    for table in (forecast.by_period, forecast.by_group):
        assert table["expected"].sum() == pytest.approx(forecast.fleet["expected"])
        assert (table["lower"] < table["expected"]).all() and (table["expected"] < table["upper"]).all()


@pytest.fixture(scope="module")
def repaired():
    options = dict(size=400, end=8, frailty_var=0.4, repair="kijima2", q=0.5, rng=0)
    data = simulate.fleet(
        baselines.PowerLaw(a=0.3, shape=2),
        covariates={"x": np.arange(400) % 2},
        coefficients={"x": 0.7},
        **options,
    )
    return nm.GammaFrailtyPLP.from_formula("stop ~ x", data, repair="kijima2").fit()


def test_paths_follow_a_calendar_as_a_simulated_fleet_does(repaired):
    log_a, slope, shape, q, variance = repaired.params
    rows = [(i, *window) for i in range(20_000) for window in ((0, 1, 0), (1, 2, 1), (2, 3, 0))]
    plan = pd.DataFrame(rows, columns=["system", "start", "stop", "x"])
    options = dict(coefficients={"x": slope}, frailty_var=variance, repair="kijima2", q=q, rng=1)
    truth = simulate.fleet(baselines.PowerLaw(a=np.exp(log_a), shape=shape), covariates=plan, **options)
    by_year = np.histogram(truth.loc[truth["event"] == 1, "stop"], range(4))[0] / 100
    options = dict(new_systems={"count": 200, "starts": 1}, calendar={"date": [0, 2, 3], "x": [0, 1, 0]})
    forecast = repaired.forecast(only_new(repaired, 200, 4), periods=4, **options, **OWN)
    assert_allclose(forecast.by_period["expected"], [0, *by_year], rtol=0.04)
    assert_allclose(forecast.draws.mean(), [0, *by_year], rtol=0.04)


def test_histories_by_regression_agree_with_exact_ones(repaired, monkeypatch):
    def histories():
        draws, systems = Draws.of(repaired._fit, np.random.default_rng(0), 200), slice(0, 400)
        return np.array([draws.frailty(systems)[0], draws.virtual_ages(systems)[0]])

    quick = histories()
    monkeypatch.setattr(DrawRegression, "of", lambda *_: None)
    errors = np.abs(quick - histories())
    assert 1e-9 < errors[0].max() < 0.03 and 1e-9 < errors[1].max() < 0.03 and errors.mean() < 0.002


def test_simulated_bounds_refuse_a_level_that_they_cannot_reach(repaired):
    with raises_kind("alpha_too_small"):
        repaired.forecast(1, alpha=1e-4, **OWN)


@pytest.mark.slow
def test_paths_keep_the_upper_tail_of_a_wide_frailty():
    options = dict(size=300, end=10, frailty_var=5, repair="kijima1", q=0.5, rng=1)
    data = simulate.fleet(baselines.PowerLaw(a=0.5, shape=1.5), **options)
    results, rng = (
        nm.GammaFrailtyPLP.from_formula("stop ~ 1", data, repair="kijima1").fit(),
        np.random.default_rng(0),
    )
    log_a, shape, q, variance = results.params
    risk = np.exp(log_a) * rng.gamma(1 / variance, variance, 20_000) + 1e-100
    age, count, going = np.zeros(len(risk)), np.zeros(len(risk)), np.arange(len(risk))
    while len(going):
        virtual = q * age[going]
        age[going] += (virtual**shape + rng.exponential(size=len(going)) / risk[going]) ** (
            1 / shape
        ) - virtual
        going = going[age[going] < 50]
        count[going] += 1
    upper = results.forecast(only_new(results, 1, 50), new_systems=1, **OWN).fleet["upper"]
    assert 0.01 < (count > upper).mean() < 0.035
