"""Fits beyond the power law, and simulated fleets."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import CGD, KINDS, LOG, SIMULATED, VALVES, WIND, WIND_FORMULA, fit, plain_fleet, unwarned
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import nhpp_models as nm
from nhpp_models import baselines, simulate


class Gompertz(baselines.Baseline):
    """The log-linear baseline as a user would write it."""

    parameters = signed = ("growth",)

    @staticmethod
    def G(t, growth):
        return np.expm1(growth * t) / growth

    @staticmethod
    def G_prime(t, growth):
        return np.exp(growth * t)


class Bent(baselines.PowerLaw):
    parameters = ("shape", "scale")
    start_values = classmethod(baselines.Baseline.start_values.__func__)

    @staticmethod
    def G(t, shape, scale):
        return np.log1p((t / scale) ** shape)

    @staticmethod
    def G_prime(t, shape, scale):
        return shape / t / (1 + (t / scale) ** -shape)


TRUTHS = [
    baselines.Homogeneous(a=0.8),
    baselines.PowerLaw(a=0.5, shape=1.4),
    baselines.LogLinear(a=2, slope=-0.2),
    baselines.LogLogistic(a=3, shape=2.5, scale=3),
    baselines.ExponentialPower(a=0.5, shape=0.7, scale=1.2),
    Gompertz(a=0.3, growth=0.2),
]


def simulated(truth, seed, systems=1500, variance=0.4):
    rng = np.random.default_rng(seed)
    covariates, end = {"x": rng.normal(size=systems)}, rng.uniform(6, 10, systems)
    return simulate.fleet(
        truth,
        covariates=covariates,
        coefficients={"x": 0.5},
        end=end,
        entry=np.arange(systems) % 2,
        frailty_var=variance,
        rng=rng,
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("truth", TRUTHS, ids=repr)
def test_each_model_recovers_each_baseline(truth, kind):
    data = simulated(truth, 1, variance=0 if kind == "classical" else 0.4)
    results = fit(kind, "stop ~ x", data, baseline=type(truth), **SIMULATED)
    true = [np.log(truth.a), 0.5, *(getattr(truth, name) for name in truth.parameters), 0.4][
        : len(results.params)
    ]
    assert (np.abs(results.params - true) < 3.5 * results.bse).all() and (results.bse < 0.5).all()
    assert_allclose(results.bootstrap(60, rng=0).bse, results.bse, rtol=0.35)
    assert results.baseline_params.loc["a", "estimate"] == pytest.approx(np.exp(results.params["Intercept"]))
    fitted = type(truth)(a=np.exp(results.params["Intercept"]), **results.params[list(truth.parameters)])
    assert_allclose(results.predict({"x": 0}, [0, 2, 7]), fitted.cumulative([0, 2, 7]))
    assert_allclose(results.predict({"x": 0}, [2, 7], which="intensity"), fitted.intensity([2, 7]))
    assert "Process Results" in str(results.summary())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("truth", "own"), [(TRUTHS[2], Gompertz), (TRUTHS[3], Bent)])
def test_a_users_baseline_gives_what_the_built_in_gives(kind, truth, own):
    data = simulated(truth, 2, 100)
    data[["start", "stop"]] *= 1e4
    with unwarned():
        built_in, users = (
            fit(kind, "stop ~ x", data, baseline=each, **SIMULATED) for each in (type(truth), own)
        )
    assert_allclose([users.params, users.bse], [built_in.params, built_in.bse], rtol=1e-5)
    assert_allclose(users.simulate(0)["stop"], built_in.simulate(0)["stop"], rtol=1e-5)
    assert_allclose(
        users.bootstrap(8, method="parametric", rng=0).params,
        built_in.bootstrap(8, method="parametric", rng=0).params,
        rtol=1e-3,
    )


@pytest.mark.parametrize("origin", [1851, 0])
def test_coal_disasters_against_a_finely_binned_poisson_glm(origin):
    years = nm.datasets.load("coal_disasters")["year"]
    counts, edges = np.histogram(years, np.linspace(1851, 1963, 40_001))
    middle = (edges[1:] + edges[:-1]) / 2 - origin
    glm = sm.GLM(counts, sm.add_constant(middle), sm.families.Poisson(), exposure=np.diff(edges)).fit()
    results = nm.ClassicalNHPP(
        years - origin, entry=1851 - origin, end=1963 - origin, baseline="log_linear"
    ).fit()
    assert_allclose([results.params, results.bse], [glm.params, glm.bse], rtol=1e-4)
    assert results.simulate(0)["year"].nunique() > 140


@pytest.mark.parametrize("baseline", ["log_logistic", "exponential_power"])
def test_a_scale_that_runs_off_is_reported(baseline):
    # Each of the two can bend only one way from a power law; these data bend the other way.
    truth = TRUTHS[4] if baseline == "log_logistic" else baselines.LogLogistic(a=3, shape=1.2, scale=5)
    data = simulated(truth, 3, 300)
    for kind in ("classical", "gamma", "efficient"):
        with pytest.warns(ConvergenceWarning, match="scale runs off towards infinity.*power_law"):
            results = fit(kind, "stop ~ x", data, baseline=baseline, **SIMULATED)
        assert (
            not results.converged
            and results.bse.isna().all()
            and "runs off" in " ".join(str(results.summary()).split())
        )
    with pytest.raises(nm.DataError, match="do not pin them down"):
        fit("moment", "stop ~ x", data, baseline=baseline, **SIMULATED)


def test_bad_baselines_are_refused(valves):
    with pytest.raises(ValueError, match="baseline must be one of"):
        fit("gamma", "days ~ 1", valves, baseline="weibull", **VALVES)
    with pytest.raises(TypeError, match="pass the class"):
        fit("gamma", "days ~ 1", valves, baseline=TRUTHS[1], **VALVES)
    with pytest.raises(ValueError, match="use GammaFrailtyNHPP"):
        nm.GammaFrailtyPLP.from_formula("days ~ 1", valves, baseline="log_linear", **VALVES)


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
    script = runpy.run_path(str(Path(__file__).parents[1] / "datasets" / "make_wind_turbines.py"))
    pd.testing.assert_frame_equal(script["make"](), wind, atol=2e-6)
    results = fit("moment", WIND_FORMULA, wind, **WIND)
    assert (results.nobs, wind["farm"].nunique(), round(results.model.systems["end"].mean(), 1)) == (
        702,
        369,
        10.8,
    )
    assert results.n_failures == pytest.approx(9900, rel=0.03)
    assert (np.abs(results.params - [np.log(1.8042), 0.4303, 0.9060, 0.9418, 0.3162]) < 3 * results.bse).all()
