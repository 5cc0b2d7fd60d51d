import numpy as np
import pytest
from helpers import (
    LOG,
    VALVES,
    fit,
    plain_fleet,
)
from scipy import optimize

from nhpp_models import baselines, simulate


@pytest.mark.parametrize(
    "truth",
    [
        baselines.PowerLaw(a=0.1, shape=2),
        baselines.LogLinear(a=0.2, slope=0.3),
        baselines.ExponentialPower(a=0.2, shape=0.7, scale=1.2),
    ],
    ids=repr,
)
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
