"""Forecasts and plans take each system's baseline from its stratum."""

import numpy as np
import pandas as pd
import pytest
from helpers import raises_kind, warns_kind
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import baselines, simulate

TRUTHS = {"iron": baselines.PowerLaw(a=2, shape=0.6), "pvc": baselines.PowerLaw(a=0.2, shape=2)}
ROLES = dict(groups="system", status="event", entry="start")


def fleet(ends=(6.0, 6.0)):
    """Simulated. Every second year of age is cold, which raises the rate."""
    tables = []
    for i, ((material, truth), end) in enumerate(zip(TRUTHS.items(), ends)):
        years = pd.DataFrame({"start": np.arange(end)}).eval("stop = start + 1").eval("cold = start % 2")
        windows = pd.DataFrame({"system": np.arange(40) + 100 * i}).merge(years, how="cross")
        table = simulate.fleet(truth, covariates=windows, coefficients={"cold": 0.5}, frailty_var=0.3, rng=i)
        tables.append(table.assign(material=material))
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="module")
def results():
    return nm.GammaFrailtyPLP.from_formula("stop ~ cold", fleet(), strata="material", **ROLES).fit()


def by_hand(results, material, start, stop, cold):
    params = results.params
    shape = params[f"shape[{material}]"]
    return np.exp(params[f"Intercept[{material}]"] + cold * params["cold"]) * (stop**shape - start**shape)


def test_a_calendar_moves_its_own_covariate_and_keeps_the_strata(results):
    calendar = pd.DataFrame({"date": [0.0, 1.0], "cold": [0, 1]})
    expected = results.forecast(2, periods=2, calendar=calendar, calibrate=False, rng=0).expected_by_period
    for system, material in ((0, "iron"), (100, "pvc")):
        wanted = [by_hand(results, material, 6, 7, 0), by_hand(results, material, 7, 8, 1)]
        assert_allclose(expected.loc[system], results.frailties[system] * np.array(wanted), rtol=1e-6)


def test_a_replacement_ages_as_its_new_stratum_does(results):
    swap = pd.DataFrame({"starts": [1.0], "material": ["pvc"]}, index=pd.Index([0], name="system"))
    options = dict(exog={"cold": 0}, calibrate=False, rng=0)
    change = results.forecast(3, replace=swap, **options).fleet - results.forecast(3, **options).fleet
    wanted = by_hand(results, "pvc", 0, 2, 0) - results.frailties[0] * by_hand(results, "iron", 7, 9, 0)
    assert change["expected"] == pytest.approx(wanted)
    with raises_kind("unknown_stratum"):
        results.forecast(3, replace=swap.assign(material="lead"), **options)


def test_with_nothing_shared_each_stratum_is_forecast_as_it_would_be_alone():
    data, options = fleet(), dict(calibrate=False, rng=0)
    joint = nm.ClassicalPLP.from_formula("stop ~ 1", data, strata="material", **ROLES).fit()
    groups = joint.forecast(3, by="material", **options).by_group
    expected = 0
    for material, rows in data.groupby("material"):
        alone = nm.ClassicalPLP.from_formula("stop ~ 1", rows, **ROLES).fit()
        wanted = alone.forecast(3, **options).fleet
        assert groups.loc[material, "expected"] == pytest.approx(wanted["expected"])
        assert_allclose(groups.loc[material, ["lower", "upper"]], wanted[["lower", "upper"]], rtol=0.04)
        expected += alone.backtest(1, folds=2, **options).table["expected"]
    assert_allclose(joint.backtest(1, folds=2, **options).table["expected"], expected, rtol=1e-6)


def test_a_backtest_reaches_back_before_a_stratum_existed():
    data, options = fleet(ends=(8.0, 3.0)), dict(folds=4, calibrate=False, rng=0)
    joint = nm.ClassicalPLP.from_formula("stop ~ 1", data, strata="material", **ROLES).fit()
    iron = nm.ClassicalPLP.from_formula("stop ~ 1", data[data["material"] == "iron"], **ROLES).fit()
    table, wanted = joint.backtest(1, **options).table, iron.backtest(1, **options).table
    assert table["systems"].tolist() == [40, 40, 80, 80]
    assert_allclose(table["expected"].iloc[:2], wanted["expected"].iloc[:2], rtol=1e-6)


def test_a_plan_replaces_the_stratum_that_wears_out(results):
    new = {"material": "iron", "cold": 0}
    with warns_kind("held_covariates"):
        plan = results.replacement_plan(2, budget=5, replace_with=new, calibrate=False, rng=0)
    chosen = plan.systems.index
    assert len(chosen) == 5 and (chosen >= 100).all()
    # The old ones go on as they were last, in a cold year.
    kept = results.frailties[chosen] * by_hand(results, "pvc", 6, 8, 1)
    assert_allclose(plan.systems["avoided"], kept - by_hand(results, "iron", 0, 2, 0), rtol=1e-6)


def test_each_failure_mode_gets_the_strata():
    data = fleet()
    data["mode"] = np.random.default_rng(0).choice(["leak", "burst", "rust"], len(data))
    data.loc[(data["material"] == "pvc") & (data["mode"] == "rust"), "mode"] = "leak"
    results = nm.GammaFrailtyPLP.from_formula("stop ~ cold", data, strata="material", **ROLES).fit()
    with warns_kind("mode_not_fitted") as findings:
        modes = results.by_mode("mode")
    assert "no failure where 'material' is 'pvc'" in str(findings["mode_not_fitted"])
    leaks = data.assign(event=data["event"] * (data["mode"] == "leak"))
    alone = nm.GammaFrailtyPLP.from_formula("stop ~ cold", leaks, strata="material", **ROLES).fit()
    pd.testing.assert_series_equal(modes.fits["leak"].params, alone.params)


@pytest.mark.slow
def test_the_report_gives_each_stratum_its_trend():
    data = fleet().replace({"material": {"pvc": "<pvc>"}})
    page = (
        nm.GammaFrailtyPLP.from_formula("stop ~ cold", data, strata="material", **ROLES)
        .fit()
        .report(horizon=1)
    )
    text = " ".join(str(page).split())
    assert "The trend with age differs by material" in text and "rises with cold" in text
    assert "Where material is iron, failures come more slowly" in text
    assert "Where material is <pvc>, failures come faster" in text
    assert "<pvc>" not in page.as_html() and "could not" not in text


def test_later_records_are_held_against_the_curve_of_each_stratum():
    later = fleet(ends=(8.0, 8.0))
    earlier = later[(later["stop"] <= 6) & ~later["system"].isin([0, 100])]
    results = nm.GammaFrailtyPLP.from_formula("stop ~ cold", earlier, strata="material", **ROLES).fit()
    monitor = results.monitor(later, by="material", rng=0)
    assert not monitor.by_group["flagged"].any()
    for system, material in ((1, "iron"), (100, "pvc")):
        start = 6 if system in results.frailties else 0
        wanted = sum(by_hand(results, material, age, age + 1, age % 2) for age in range(start, 8))
        assert monitor.systems.loc[system, "expected"] == pytest.approx(
            results.frailties.get(system, 1) * wanted
        )
    assert_allclose(results.fleet_level(periods=3)["level"], 1, atol=0.15)
