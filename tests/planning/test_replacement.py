"""Replacement plans, against an exhaustive search, the ordinary forecast and simulated fleets."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from benchmarks import money
from helpers import LOG, fit, plain_fleet, raises_kind, unwarned, warns_kind

import nhpp_models as nm


def kinds(plan):
    return {note.kind for note in plan._notes}


@pytest.fixture(scope="module")
def ageing():
    log = plain_fleet(0, 60, shape=2, a=0.3, end=np.linspace(3, 6, 60)).rename(columns={"t": "years"})
    log["cost"] = (100 + 50 * (log["id"] % 7)) * log["event"]
    return fit("gamma", "years ~ x", log.assign(site=log["id"] % 2, dig=1 + log["id"] % 5), **LOG)


@pytest.mark.parametrize("seed", range(3))
def test_the_choice_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    log = plain_fleet(seed, 7, shape=2, a=0.8, end=rng.uniform(4, 6, 7))
    size = rng.uniform(1, 4, 7)
    with unwarned():
        results = fit("gamma", "t ~ 1", log.assign(size=size[log["id"]]), exposure="size", **LOG)
    plan = results.replacement_plan(3, periods=3, budget=[6, 4, 5], fixed_price=0.5, calibrate=False, rng=0)
    a, shape, end = np.exp(results.params["Intercept"]), results.params["shape"], log.groupby("id")["t"].max()
    starts, z, end = np.arange(3), results.frailties.to_numpy()[:, None], end.to_numpy()[:, None]
    gain = a * size[:, None] * (z * ((end + 3) ** shape - (end + starts) ** shape) - (3 - starts) ** shape)
    plans = np.array(list(itertools.product(range(4), repeat=7)))
    plans = plans[np.all([(plans == p) @ (size + 0.5) <= (6, 4, 5)[p] for p in range(3)], axis=0)]
    totals = np.c_[gain, np.zeros(7)][np.arange(7), plans].sum(axis=1)
    best = {system: period + 1 for system, period in enumerate(plans[totals.argmax()]) if period < 3}
    assert plan.systems["period"].to_dict() == best
    assert plan.avoided["expected"] == pytest.approx(totals.max())


@pytest.mark.parametrize("calibrate", [False, True])
def test_the_plan_agrees_with_the_ordinary_forecasts(ageing, calibrate):
    options = dict(periods=3, by="site", cost="cost", discount=0.05, calibrate=calibrate, rng=0)
    plan = ageing.replacement_plan(1.5, budget=8, price="dig", replace_with={"x": 0.0}, **options)
    plan = pickle.loads(pickle.dumps(plan))
    for ours, table in ((plan.without, None), (plan.forecast, plan.replace)):
        ordinary = ageing.forecast(1.5, replace=table, **options)
        np.testing.assert_allclose(ours.expected_by_period, ordinary.expected_by_period)
        np.testing.assert_allclose(ours.systems["cost"], ordinary.systems["cost"])
        np.testing.assert_allclose(ours.by_group, ordinary.by_group, rtol=0.06)
        np.testing.assert_allclose(ours.cost, ordinary.cost, rtol=0.06)
    paired = (plan.without.draws - plan.forecast.draws).sum(axis=1)
    np.testing.assert_allclose(plan.avoided.iloc[1:], paired.quantile([0.025, 0.975]), atol=1)
    assert paired.mean() == pytest.approx(plan.avoided["expected"], rel=0.04)
    avoided = plan.without.fleet["expected"] - plan.forecast.fleet["expected"]
    assert [plan.systems["avoided"].sum(), plan.by_period["avoided"].sum()] == pytest.approx([avoided] * 2)
    saved = plan.without.cost["expected"] - plan.forecast.cost["expected"]
    assert plan.cost_avoided["lower"] < plan.cost_avoided["expected"] == pytest.approx(saved)
    assert (plan.by_period["price"] <= 8).all() and kinds(plan) == {"replacing_pays", "discounted"}


@pytest.mark.slow
def test_the_failures_avoided_are_those_of_the_simulated_truth():
    ratio, held = money.failures_avoided(30)
    assert ratio == pytest.approx(1, abs=0.04) and 0.92 < held < 0.98


def test_cost_changes_the_choice_and_inf_bars_a_system(ageing):
    by_count = ageing.replacement_plan(1, budget=6, rng=0)
    by_cost = ageing.replacement_plan(1, budget=6, cost="cost", rng=0)
    assert by_cost.avoided["expected"] < by_count.avoided["expected"]
    assert np.mean(by_cost.systems.index % 7) > np.mean(by_count.systems.index % 7)
    worst = by_count.systems.index[0]
    prices = {system: np.inf if system == worst else 1 for system in range(60)}
    barred = ageing.replacement_plan(1, budget=5, price=prices, rng=0)
    assert barred.systems.index.tolist() == by_count.systems.index[1:].tolist()


def test_it_says_when_replacing_does_not_pay(ageing):
    improving = fit("classical", "t ~ 1", plain_fleet(0, shape=0.6, variance=0, slope=0, a=3), **LOG)
    steady = fit(
        "classical", "t ~ 1", plain_fleet(0, shape=1, variance=0, slope=0), baseline="homogeneous", **LOG
    )
    for results in (improving, steady):
        plan = results.replacement_plan(1, budget=5, cost=10, calibrate=False, rng=0)
        assert kinds(plan) == {"replacing_does_not_pay"} and "replaces nothing" in str(plan)
        assert not plan.avoided.any() and plan.forecast.fleet.equals(plan.without.fleet)
    dear = ageing.replacement_plan(1, budget=1e6, price=2e5, cost="cost", rng=0)
    assert kinds(dear) == {"replacing_does_not_pay"} and len(dear.systems) == 5
    assert kinds(ageing.replacement_plan(1, budget=1, price=np.inf, rng=0)) == {"nothing_to_replace"}
    assert kinds(ageing.replacement_plan(1, budget=1, price=2, rng=0)) == {"budget_too_small"}
    assert kinds(ageing.replacement_plan(3, budget=100, replace_with={"x": 1.5}, rng=0)) == {"budget_left"}


def test_it_says_what_the_records_hardly_cover(ageing):
    with warns_kind("thin_cover"):
        ageing.replacement_plan(1, budget=3, replace_with={"x": -4}, rng=0)
    with warns_kind("thin_cover", "far_covariate"):
        ageing.replacement_plan(1, budget=3, replace_with={"x": -40}, rng=0)
    # Only the newer make was ever watched while young.
    entry = np.where(np.arange(80) < 40, 3.0, 0)
    log = plain_fleet(0, 80, shape=2, a=0.3, entry=entry, end=entry + 3, x=(entry > 0) * 1.0)
    results = fit("gamma", "t ~ x", log, entry="entry", **LOG)
    results.replacement_plan(2, budget=3, replace_with={"x": 0.0}, rng=0)
    with warns_kind("thin_cover") as findings:
        results.replacement_plan(2, budget=3, rng=0)
    assert findings["thin_cover"].subjects == {"watched": 0}


@pytest.mark.slow
def test_dates_retired_systems_and_planned_maintenance():
    rng = np.random.default_rng(0)
    register = pd.DataFrame({"pump": list("abcdef"), "gone": ["2022-06-30", *[None] * 5]})
    days = pd.Timestamp("2019-01-01") + pd.to_timedelta(np.ceil(1270 * rng.random(150) ** 0.5), "D")
    log = pd.DataFrame({"pump": rng.choice(list("abcdef"), 150), "on": days}).drop_duplicates()
    dates = dict(date="on", in_service="2019-01-01", observed_until="2022-06-30", retired="gone")
    data = nm.records.from_log(log, register, groups="pump", **dates)
    results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
    plan = results.replacement_plan("2022-12-31", freq="quarter", budget=3, calibrate=False, rng=0)
    assert plan.replace["starts"].astype(str).value_counts().to_dict() == {"2022-07-01": 3, "2022-10-01": 2}
    assert "a" not in plan.systems.index and "2022Q4" in str(plan)

    options = dict(repair="kijima1", q=0.8, maintain_every=2, q_maintenance=0.7, rng=0)
    data = nm.simulate.fleet(nm.baselines.PowerLaw(a=0.1, shape=2.5), size=20, end=7, **options)
    with unwarned():
        results = nm.ClassicalPLP.from_formula(
            "stop ~ 1", data, repair="kijima1", maintenance="maintenance"
        ).fit()
    options = dict(periods=2, maintain_every=1.5, calibrate=False, rng=0)
    plan = results.replacement_plan(4, budget=4, **options)
    ordinary = results.forecast(4, replace=plan.replace, **options)
    np.testing.assert_allclose(plan.forecast.fleet, ordinary.fleet, rtol=0.06)
    assert plan.by_period["systems"].tolist() == [4, 4] and plan.avoided["lower"] > 0


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("bad_budget", dict(budget=[1, 2])),
        ("bad_price", dict(price={system: np.nan for system in range(60)})),
        ("bad_replacement", dict(replace_with="PVC")),
        ("no_effect", dict(replace_with={"site": 1})),
        ("unknown_systems", dict(replace_with=pd.DataFrame({"id": [99], "x": [0.0]}))),
        ("conflicting_options", dict(until_age=5)),
    ],
)
def test_terms_that_cannot_work_are_refused(ageing, kind, options):
    with raises_kind(kind):
        ageing.replacement_plan(1, **{"budget": 1, **options})


def test_a_plan_names_the_jobs_that_only_dear_failures_justify_and_its_discount():
    log = plain_fleet(0, 30, shape=1, variance=0, a=3, end=5).rename(columns={"t": "years"})
    log["cost"] = np.where(log["id"] == 4, 900, 100) * log["event"]
    log["years"] = log["years"] ** 1.5  # so that new systems fail more often
    results = fit("classical", "years ~ 1", log, **LOG)
    options = dict(periods=2, budget=50, price=50, cost="cost", calibrate=False, rng=0)
    plan = results.replacement_plan(4, discount=0.1, **options)
    notes = {note.kind: note for note in plan._notes}
    assert notes["chosen_for_cost_alone"].subjects["systems"] == [4] and plan.avoided["expected"] < 0
    assert "discounted" in notes and "discounted" not in kinds(results.replacement_plan(4, **options))
