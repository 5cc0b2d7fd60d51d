import numpy as np
import pytest
from helpers import (
    LOG,
    VALVES,
    fit,
    plain_fleet,
    unwarned,
)
from scipy import optimize

from nhpp_models import baselines, simulate
from nhpp_models._inference import parameter_draws


@pytest.mark.parametrize(
    "truth",
    [
        baselines.PowerLaw(a=0.1, shape=2),
        baselines.LogLinear(a=0.2, slope=0.3),
        baselines.ExponentialPower(a=0.2, shape=0.7, scale=1.2),
    ],
    ids=repr,
)
@unwarned()
def test_the_overhaul_age_minimises_the_cost_rate(truth):
    data = simulate.fleet(truth, size=150, end=10, frailty_var=0.3, rng=8)
    results = fit("gamma", "stop ~ 1", data, groups="system", status="event", baseline=type(truth))
    table = results.optimal_overhaul(50, 10)
    for system in (0, 1):
        z = results.frailties[system]
        best = optimize.minimize_scalar(
            lambda t, z=z: (50 + 10 * z * results.predict(times=t).iloc[0]) / t,
            bounds=(1, 60),
            options={"xatol": 1e-8},
        )
        assert table.loc[system, "age"] == pytest.approx(best.x, rel=1e-5)
    true = (
        data.groupby("system")["frailty"]
        .first()
        .map(
            lambda z: (
                optimize.minimize_scalar(lambda t: (5 + z * truth.cumulative(t)) / t, bounds=(0.5, 80)).x
            )
        )
    )
    assert 0.88 < true.between(table["ci_lower"], table["ci_upper"]).mean() < 1


def test_no_overhaul_pays_unless_the_intensity_rises(valves):
    falling = fit("gamma", "t ~ 1", plain_fleet(9, shape=0.6, a=4), **LOG)
    flat = fit("gamma", "days ~ 1", valves, baseline="homogeneous", **VALVES)
    data = simulate.fleet(baselines.LogLogistic(a=5, shape=3, scale=3), size=200, end=10, rng=0)
    hump = fit("classical", "stop ~ 1", data, groups="system", status="event", baseline="log_logistic")
    assert all(np.isinf(each.optimal_overhaul(1, 1)).all(axis=None) for each in (falling, flat, hump))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "baseline"),
    [("classical", "power_law"), ("gamma", "power_law"), ("gamma", "log_linear")],
)
@unwarned()
def test_a_large_fleets_formula_agrees_with_simulation(kind, baseline, monkeypatch):
    results = fit(kind, "t ~ x", plain_fleet(3, 2000, 1.5), baseline=baseline, **LOG)
    formula = results.optimal_overhaul(5, 1)
    assert formula.equals(results.optimal_overhaul(5, 1, rng=1))
    monkeypatch.setattr(parameter_draws, "LARGE_FLEET", np.inf)
    simulated = results.optimal_overhaul(5, 1)
    gaps = np.log(formula / simulated).div(np.log(simulated["ci_upper"] / simulated["ci_lower"]), axis=0)
    assert gaps.mean().abs().max() < 0.02 and gaps.std().max() < 0.04


@unwarned()
def test_a_large_fleet_with_a_doubtful_trend_is_still_simulated():
    table = fit("gamma", "t ~ x", plain_fleet(3, 2000, 1.0), **LOG).optimal_overhaul(5, 1)
    assert np.isfinite(table["ci_lower"]).all() and np.isinf(table["ci_upper"]).all()
