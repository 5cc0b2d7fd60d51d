"""The NPMLE, against its definition worked out with numpy and scipy alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, LOG, VALVES, log_of, per_system, plain_fleet, warns_kind
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import nhpp_models as nm
from nhpp_models import baselines, plots, simulate


def npmle(formula, data, options=None, **records):
    return nm.NonparametricFrailtyNHPP.from_formula(formula, data, **records).fit(
        estimator="npmle", **options or {}
    )


def kernels(log, params, z):
    """The sum of A, and log(z**n exp(-z mu)) by systems and points."""
    (level, slope, shape), systems, failures = params, per_system(log), log[log["event"] == 1]
    mu = np.exp(level + slope * systems["x"]) * systems["end"] ** shape
    total = (level + slope * failures["x"] + np.log(shape * failures["t"] ** (shape - 1))).sum()
    return total, special.xlogy(systems[["n"]].to_numpy(), z) - np.outer(mu, z)


def loglike(log, params, z, p):
    total, logs = kernels(log, params, z)
    return total + special.logsumexp(logs, b=p, axis=1).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "a", "variance"), [(0, 0.2, 1.0), (1, 1.0, 0.5), (2, 20.0, 0.3), (3, 1.0, 0)]
)
@pytest.mark.filterwarnings("ignore:.*comes from a mass")
def test_it_is_the_maximum(seed, a, variance):
    log = plain_fleet(seed, 80, a=a, variance=variance)
    results = npmle("t ~ x", log, **LOG)
    (z, p), params = results.frailty_distribution.to_numpy().T, results.params.to_numpy()[:3]
    assert results.converged and (np.diff(z) > 0).all()
    assert_allclose([p.sum(), p @ z, p @ (z - 1) ** 2], [1, 1, results.params["frailty_var"]], atol=1e-12)
    assert results.llf == pytest.approx(loglike(log, params, z, p), abs=1e-8)
    assert results.aic == pytest.approx(2 * (3 + 2 * len(z) - 2) - 2 * results.llf)
    log_f = special.logsumexp(kernels(log, params, z)[1], b=p, axis=1, keepdims=True)
    gradient = np.exp(kernels(log, params, np.linspace(0, 5, 4000) ** 2)[1] - log_f).sum(axis=0) - 80
    assert gradient.max() < 2e-4
    for step in np.vstack([np.eye(3), -np.eye(3)]) * 1e-4:
        assert loglike(log, params + step, z, p) < results.llf
    for law in ("gamma", "lognormal"):
        assert nm.FrailtyPLP.from_formula("t ~ x", log, frailty=law, **LOG).fit().llf <= results.llf + 1e-8


def test_real_records_reach_the_likelihood_of_a_separate_implementation(valves, cgd):
    assert 0 <= npmle("days ~ 1", valves, **VALVES).llf + 344.123 < 0.01
    assert 0 <= npmle("stop ~ treat + sex", cgd, **CGD).llf + 528.672 < 0.01


def test_two_sharp_groups_are_found_with_their_errors():
    counts = [20] * 30 + [180] * 10
    results = npmle(
        "t ~ 1", log_of([np.linspace(0.1, 9.9, n) for n in counts], 10), baseline="homogeneous", **LOG
    )
    assert_allclose(results.frailty_distribution, [[1 / 3, 0.75], [3, 0.25]], rtol=1e-6)
    # The mean of 40 counts, of variance 60 + 60**2 v.
    assert results.bse["Intercept"] == pytest.approx(np.sqrt((1 / 60 + 4 / 3) / 40), rel=1e-4)
    assert_allclose(results.prob_frailty_above(1), [0] * 30 + [1] * 10, atol=1e-9)
    assert set(results.simulate(rng=0).groupby("id")["event"].sum() // 80 > 0) == {False, True}
    assert results.bootstrap(150, rng=0).bse["Intercept"] == pytest.approx(results.bse["Intercept"], rel=0.2)
    forecast = results.forecast(10, new_systems=1, calibrate=False, rng=0)
    # A new system is one of the two kinds, which no gamma law of this variance would say.
    new = forecast.systems.iloc[-1]
    assert 8 <= new["lower"] <= 14 and 190 <= new["upper"] <= 240 and new["prob_none"] < 0.01
    # The fleet's rate is known from 2,400 failures, and as many more are to come.
    _, lower, upper = results.forecast(10, calibrate=False, rng=0).fleet
    assert (upper - lower) / 2 == pytest.approx(1.96 * np.sqrt(2 * 2400), rel=0.1)


def test_frailties_are_posterior_means_under_the_fitted_law():
    log = plain_fleet(1, 80)
    results = npmle("t ~ x", log, **LOG)
    z, p = results.frailty_distribution.to_numpy().T
    weights = special.softmax(kernels(log, results.params[:3], z)[1] + np.log(p), axis=1)
    table = results.frailty_table(0.2)
    assert_allclose(table["shrunk"], weights @ z)
    assert_allclose(table["ci_upper"], z[(weights.cumsum(axis=1) < 0.9).sum(axis=1)])
    assert_allclose(results.prob_frailty_above(1.2), weights @ (z > 1.2), atol=1e-12)
    end = per_system(log)["end"]
    ahead = table["expected"] * (((end + 1) / end) ** results.params["shape"] - 1)
    forecast = results.forecast(1, calibrate=False, rng=0).systems
    assert_allclose(forecast["expected"], ahead * table["shrunk"])
    assert_allclose(forecast["prob_none"], (weights * np.exp(-np.outer(ahead, z))).sum(axis=1), atol=0.01)


def test_systems_that_are_alike_give_the_classical_fit():
    log = log_of([[1 + i / 50, 5, 8 + i / 20] for i in range(40)], 10)
    results, classical = npmle("t ~ 1", log, **LOG), nm.ClassicalPLP.from_formula("t ~ 1", log, **LOG).fit()
    assert results.frailty_distribution.to_numpy().tolist() == [[1, 1]]
    assert_allclose([*results.params, results.aic], [*classical.params, 0, classical.aic])
    assert_allclose(results.bse[:2], classical.bse, rtol=1e-6)
    assert "on its boundary" in str(results.summary())


def test_systems_that_never_fail_get_a_point_at_zero():
    ages = [np.linspace(0.3, 9.9, 30)] * 25 + [[]] * 15
    results = npmle("t ~ 1", log_of(ages, 10), **LOG)
    assert_allclose(results.frailty_distribution, [[0, 15 / 40], [1.6, 25 / 40]], atol=1e-9)
    forecast = results.forecast(5, calibrate=False, rng=0).systems
    assert_allclose(forecast.iloc[-1], [0, 0, 0, 1], atol=1e-9)
    assert np.isfinite(results.backtest(2, folds=2, rng=0).scores).all()


def test_what_it_warns_of_and_refuses(cgd):
    ages = [
        np.linspace(1, 9.9, n) for n in [*stats.poisson(3).ppf(np.linspace(0.01, 0.99, 99)).astype(int), 90]
    ]
    with pytest.warns(nm.FitWarning, match=r"of frailty_var comes from a mass of 0.01 \(about 1 system\)"):
        npmle("t ~ 1", log_of(ages, 10), **LOG)
    with warns_kind("vague_frailty_law"):
        npmle("t ~ x", plain_fleet(0, 12), **LOG)
    with pytest.warns(ConvergenceWarning, match="maxiter=1"):
        assert not npmle("t ~ x", plain_fleet(2, 200, a=20), {"maxiter": 1}, **LOG).converged
    with pytest.raises(nm.DataError, match="needs an intercept"), pytest.warns(nm.DataWarning):
        npmle("stop ~ 0 + age", cgd, **CGD)
    with pytest.raises(ValueError, match='slopes= can be given only with estimator="moment"'):
        npmle("stop ~ age", cgd, {"slopes": "counts"}, **CGD)
    with pytest.raises(ValueError, match="bootstrap"):
        npmle("stop ~ age", cgd, **CGD).conf_int(method="profile")


@pytest.mark.slow
def test_its_slopes_gain_from_groups_and_their_intervals_cover():
    designs, fleets = {"systems": 200, "frailty": ["gamma", "two_groups"]}, 100
    table = simulate.study(designs, nrep=fleets, estimators=["npmle", "gamma"], rng=0)
    slope = table.query("parameter == 'x1'").set_index(["estimator", "frailty"])
    assert (slope["failed"] == 0).all()
    assert slope.loc[("npmle", "two_groups"), "mse"] < 0.6 * slope.loc[("gamma", "two_groups"), "mse"]
    assert (slope.loc["npmle", "coverage"] > 0.92 - 3 * np.sqrt(0.05 * 0.95 / fleets)).all()


def test_robust_errors_agree_with_the_models_in_a_large_fleet():
    data = simulate.fleet(
        baselines.PowerLaw(shape=1.3),
        covariates={"x": np.linspace(-1, 1, 2000)},
        coefficients={"x": 0.5},
        end=4,
        frailty="two_groups",
        frailty_var=0.5,
        rng=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(
            npmle("stop ~ x", data, {"cov_type": "HC0"}).bse, npmle("stop ~ x", data).bse, rtol=0.15
        )


def test_the_picture_sets_it_beside_the_smooth_laws(cgd):
    results = npmle("stop ~ treat", cgd, **CGD)
    gamma = nm.GammaFrailtyPLP.from_formula("stop ~ treat", cgd, **CGD).fit()
    lines = {line.get_label(): line for line in plots.frailty_distribution(results).axes[0].lines}
    z, share = lines[f"gamma, AIC {gamma.aic:,.1f}"].get_data()
    assert_allclose(share, gamma.frailty_distribution.cdf(z), atol=1e-6)
    steps = pd.DataFrame(lines[f"npmle, AIC {results.aic:,.1f}"].get_xydata()[1:-1])
    assert_allclose(
        steps, results.frailty_distribution.assign(probability=lambda d: d["probability"].cumsum())
    )
    assert any(label.startswith("lognormal") for label in lines)
    with pytest.raises(ValueError, match='estimator="npmle"'):
        plots.frailty_distribution(nm.NonparametricFrailtyPLP.from_formula("stop ~ treat", cgd, **CGD).fit())
