import runpy

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, LOG, ROOT, SIMULATED, WIND, WIND_FORMULA, fit, plain_fleet
from numpy.testing import assert_allclose
from scipy import stats

from nhpp_models import baselines, simulate


@pytest.mark.parametrize(
    "law",
    [
        dict(frailty="gamma", frailty_var=0.25),
        dict(frailty="lognormal", frailty_var=0.25),
        dict(frailty="two_groups", frailty_var=0.25),
        dict(frailty=stats.invgauss(0.25, scale=4)),
        dict(frailty=lambda rng, size: rng.gamma(4, 0.25, size)),
    ],
)
def test_frailties_have_mean_1_and_drive_the_counts(law):
    data = simulate.fleet(baselines.Homogeneous(a=2), size=20_000, end=3, exposure=0.5, rng=4, **law)
    systems = data.groupby("system").agg(n=("event", "sum"), z=("frailty", "first"))
    assert_allclose([systems["z"].mean(), systems["z"].var()], [1, 0.25], atol=0.02)
    assert ((systems["n"] - 3 * systems["z"]) ** 2 / (3 * systems["z"])).mean() == pytest.approx(1, abs=0.05)


def test_schedules_with_gaps_and_late_entry():
    ids = np.repeat([f"u{i}" for i in range(3000)], 3)
    schedule = pd.DataFrame(
        {"system": ids, "start": [0, 2, 5] * 3000, "stop": [2, 4, 9] * 3000, "load": [0, 1, 0.5] * 3000}
    )
    data = simulate.fleet(
        baselines.PowerLaw(a=0.2, shape=2),
        covariates=schedule.sample(frac=1, random_state=0),
        coefficients={"load": -1},
        entry=1,
        end=6,
        rng=5,
    )
    expected = 3000 * 0.2 * np.array([3, 11 * np.exp(-0.5), 12 / np.e])
    assert (np.abs(data.groupby("load")["event"].sum() - expected) < 4 * np.sqrt(expected)).all()
    results = fit("classical", "stop ~ load", data, **SIMULATED)
    assert (results.model.systems["time_at_risk"] == 4).all()
    assert (np.abs(results.params - [np.log(0.2), -1, 2]) < 3.5 * results.bse).all()


def test_a_fleet_from_a_process_with_a_link_or_stopped_by_failures():
    process = simulate.Process(baselines.Homogeneous(), simulate.PowerLink(1))
    results = fit(
        "classical", "stop ~ 1", simulate.fleet(process, size=2000, entry=1, end=3, rng=6), **SIMULATED
    )
    assert (np.abs(results.params - [np.log(0.5), 2]) < 3.5 * results.bse).all()
    data = simulate.fleet(process, size=2000, failures=3, rng=7)
    assert len(data) == 6000 and (data.groupby("system")["stop"].max() ** 2 / 2).mean() == pytest.approx(
        3, abs=0.15
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(size=5), "one of end= and failures="),
        (dict(end=1), "size="),
        (dict(size=5, end=1e12), "limit"),
        (dict(size=10**12, end=1), "limit"),
        (dict(size=5, end=1, entry=2), "not after entry"),
        (dict(size=5, end=1, frailty="gamma"), "needs a frailty_var"),
        (dict(size=5, end=1, frailty="two_groups", frailty_var=2), "below 1"),
        (dict(size=2, end=1, frailty=[1, -1]), "frailty must not be negative"),
        (dict(covariates={"x": [1]}, coefficients={"y": 1}, end=1), "'y', which the table lacks"),
        (dict(covariates={"system": [1, 1], "start": [0, 1], "stop": [2, 3]}), "overlap"),
    ],
)
def test_bad_fleets_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate.fleet(baselines.Homogeneous(), **arguments)


def test_results_simulate_keeps_the_layout_and_the_truth(cgd):
    log = plain_fleet(8, 1500, entry=0.5)
    ends = log.assign(until=log.groupby("id")["t"].transform("max"))
    cases = [
        ("t ~ x", log, dict(LOG, entry="entry")),
        ("t ~ x", ends[ends["event"] == 1], dict(groups="id", end="until")),
        ("t ~ x", log[log["event"] == 1], dict(groups="id", truncation="failure")),
        ("stop ~ treat", cgd.assign(size=2.0), dict(CGD, exposure="size")),
    ]
    for formula, data, records in cases:
        results = fit("gamma", formula, data, **records)
        new = results.simulate(rng=9)
        again = fit("gamma", formula, new, **records)
        assert set(new) <= set(data) and new.equals(results.simulate(rng=9))
        same = ["failures" if "truncation" in records else "end", "entry"]
        pd.testing.assert_frame_equal(again.model.systems[same], results.model.systems[same])
        assert (np.abs(again.params - results.params) < 3.5 * again.bse).all()


def test_failure_truncated_systems_with_several_windows_can_be_simulated():
    data = simulate.fleet(baselines.PowerLaw(shape=1.3), size=60, failures=6, frailty_var=0.3, rng=10)
    data["worn"] = data["start"] > 2
    results = fit("gamma", "stop ~ worn", data, truncation="failure", **SIMULATED)
    assert (results.simulate(0).groupby("system")["event"].sum() == 6).all()
    assert_allclose(results.bootstrap(150, method="parametric", rng=0).bse, results.bse, rtol=0.35)


def test_the_wind_fleet_is_what_its_script_makes(wind):
    script = runpy.run_path(str(ROOT / "datasets" / "make_wind_turbines.py"))
    pd.testing.assert_frame_equal(script["make"](), wind, atol=2e-6)
    results = fit("moment", WIND_FORMULA, wind, **WIND)
    assert (results.nobs, wind["farm"].nunique(), round(results.model.systems["end"].mean(), 1)) == (
        702,
        369,
        10.8,
    )
    assert results.n_failures == pytest.approx(9900, rel=0.03)
    assert (np.abs(results.params - [np.log(1.8042), 0.4303, 0.9060, 0.9418, 0.3162]) < 3 * results.bse).all()
