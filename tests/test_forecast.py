import numpy as np
import pandas as pd
import pytest
from helpers import (
    CGD,
    KINDS,
    LOG,
    fit,
    log_of,
    per_system,
    plain_fleet,
)
from numpy.testing import assert_allclose
from scipy import stats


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
    counts, row = (
        rng.poisson(0.4 * 30 * rng.lognormal(0, 0.5, 400_000)),
        results.forecast(30, rng=0).systems.iloc[0],
    )
    assert_allclose(row[["lower", "upper"]], np.quantile(counts, [0.025, 0.975]), atol=1)
    assert row["prob_none"] == pytest.approx((counts == 0).mean(), abs=5e-4)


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
    grown = results.forecast(100, new_systems=new, rng=0)
    assert_allclose(
        grown.systems.loc[["new 1", "new 2"], "expected"],
        results.predict(new, [100, 150]) - results.predict(new),
    )
    assert "130 systems" in str(grown)
