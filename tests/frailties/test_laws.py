"""Laws of frailty: against brute force, against gamma's closed forms, and when they are ill defined."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, SIMULATED, assert_same_fit, plain_fleet
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import nhpp_models as nm
from nhpp_models import baselines, simulate
from nhpp_models.frailties import Frailty


class OwnGamma(Frailty):
    @staticmethod
    def distribution(variance):
        return stats.gamma(1 / variance, scale=variance)


class OwnLognormal(Frailty):
    @staticmethod
    def distribution(variance):
        return stats.lognorm(np.sqrt(np.log1p(variance)), scale=(1 + variance) ** -0.5)


def log_density(law, u, v):
    """Of u = log z, written from the textbook, up to a constant."""
    if law in ("gamma", OwnGamma):
        return (u - np.expm1(u)) / v
    if law in ("lognormal", OwnLognormal):
        return -((u + np.log1p(v) / 2) ** 2) / (2 * np.log1p(v))
    return -u / 2 - 2 * np.sinh(u / 2) ** 2 / v


def brute_force(law, n, mu, v):
    """Points in log z with their posterior chances, and log E[z**n exp(-z mu)]."""

    def integral(log_f):
        # Steps that grow with the distance from the peak reach gamma's long left tail.
        coarse = np.sinh(np.linspace(-16, 16, 20_001)) * 1e-3
        coarse = coarse[coarse < 40]
        t = np.linspace(-22, 22, 40_001)
        u = coarse[np.argmax(log_f(coarse))] + 1e-5 * np.sinh(t)
        t, u = t[u < 40], u[u < 40]
        return u, log_f(u) + np.log(np.cosh(t))

    with np.errstate(all="ignore"):
        u, joint = integral(lambda u: n * u - mu * np.exp(u) + log_density(law, u, v))
        prior = integral(lambda u: log_density(law, u, v))[1]
    return u, special.softmax(joint), special.logsumexp(joint) - special.logsumexp(prior)


LAWS = ["gamma", "lognormal", "inverse_gaussian", OwnGamma, OwnLognormal]
COUNTS = [(0, 1e-3), (0, 3), (0, 500), (1, 0.02), (4, 2), (30, 1), (300, 700), (20_000, 19_000), (20_000, 40)]


def counts_model(law, n, mu):
    data = pd.DataFrame({"id": range(len(n)), "t": 1.0, "n": n, "size": mu})
    records = dict(groups="id", counts="n", interval=True, exposure="size")
    return nm.FrailtyNHPP.from_formula("t ~ 1", data, baseline="homogeneous", frailty=law, **records)


@pytest.mark.slow
@pytest.mark.parametrize("v", [1e-8, 1e-4, 0.05, 1, 100])
@pytest.mark.parametrize("law", LAWS)
def test_extreme_counts_and_variances_agree_with_brute_force(law, v):
    n, mu = np.array(COUNTS).T
    model = counts_model(law, n, mu)
    exact = [brute_force(law, *pair, v) for pair in COUNTS]
    wanted = [m for _, _, m in exact] + n * np.log(mu) - special.gammaln(n + 1)
    assert_allclose(model.loglikeobs([0, v]), wanted, rtol=1e-7, atol=1e-7)
    means = np.array([chance @ np.exp(u) for u, chance, _ in exact])
    assert_allclose(model.score_obs([0, v])[:, 0], n - mu * means, rtol=1e-6, atol=1e-4)
    assert_allclose(model._at([0, v]).frailties.mean, means, rtol=1e-6)


@pytest.mark.parametrize("law", ["lognormal", "inverse_gaussian"])
def test_frailties_and_forecasts_are_those_of_the_law(law):
    data = simulate.fleet(baselines.Homogeneous(a=1), size=3000, end=1, frailty=law, frailty_var=2, rng=0)
    results = nm.FrailtyNHPP.from_formula("stop ~ 1", data, baseline="homogeneous", frailty=law).fit()
    v, rate = results.params["frailty_var"], np.exp(results.params["Intercept"])
    assert abs(v - 2) < 3 * results.bse["frailty_var"]
    assert_allclose(results.frailty_distribution.stats(), [1, v])
    table, ahead = results.frailty_table(0.1), results.forecast(2, rng=0).systems
    for n in (0, 1, 6):
        system = table.index[table["failures"] == n][0]
        u, chance, _ = brute_force(law, n, rate, v)
        z, below = np.exp(u), chance.cumsum() - chance / 2
        wanted = [chance @ z, *np.interp([0.05, 0.95], below, z)]
        assert_allclose(table.loc[system, ["shrunk", "ci_lower", "ci_upper"]], wanted, rtol=1e-4)
        assert_allclose(results.prob_frailty_above(1.5)[system], 1 - np.interp(1.5, z, below), atol=1e-5)
        assert_allclose(ahead["expected"][system], 2 * rate * (chance @ z), rtol=1e-6)
        # The forecast adds the error of the parameters, which is small in so large a fleet.
        assert_allclose(ahead["prob_none"][system], chance @ np.exp(-2 * rate * z), atol=3e-3)


@pytest.mark.parametrize("v", [0, 1e-5, 0.7, 20])
@pytest.mark.parametrize("law", ["lognormal", "inverse_gaussian", OwnLognormal])
def test_the_score_and_hessian_are_the_likelihoods_derivatives(law, v):
    log = plain_fleet(0, 30)
    model = nm.FrailtyPLP.from_formula("t ~ x", log, groups="id", status="event", frailty=law)
    point = np.array([0.1, 0.4, 1.2, v])

    def slopes(function):
        step = 2e-6 * (1 + v)
        return 2 * approx_fprime(point, function, step) - approx_fprime(point, function, 2 * step)

    assert_allclose(model.score(point), slopes(model.loglike), rtol=1e-4, atol=1e-3)
    assert_allclose(model.hessian(point), slopes(model.score), rtol=2e-3, atol=2e-2)


def outputs(results):
    forecast = results.forecast(200, rng=0)
    return {
        "estimates": [results.params, results.bse, results.tvalues, results.pvalues],
        "likelihood": [results.llf, results.aic, results.bic, results.test_frailty().statistic],
        "intervals": [
            results.conf_int(),
            results.conf_int(method="profile"),
            results.conf_int(method="wald"),
        ],
        "frailties": results.frailty_table(),
        "above": results.prob_frailty_above(2),
        "residuals": [results.resid_pearson, results.resid_martingale],
        "influence": results.get_influence().summary_frame(),
        "predictions": results.get_prediction(times=100).summary_frame(),
        "forecast": forecast.systems[["expected", "lower", "upper", "prob_none"]],
        "total": forecast.fleet,
        "overhaul": results.optimal_overhaul(1, 5, rng=0),
        "simulated": results.simulate(0)["stop"],
        "bootstrap": results.bootstrap(6, rng=0).params,
        "parametric": results.bootstrap(6, method="parametric", rng=0).params,
    }


def test_a_users_gamma_gives_the_gamma_models_numbers(cgd):
    gamma = nm.GammaFrailtyPLP.from_formula("stop ~ treat", cgd, **CGD).fit()
    own = nm.FrailtyPLP.from_formula("stop ~ treat", cgd, frailty=OwnGamma, **CGD).fit()
    wanted = outputs(gamma)
    for name, found in outputs(pickle.loads(pickle.dumps(own))).items():
        assert_allclose(np.array(found, float), np.array(wanted[name], float), 1e-4, 1e-6, err_msg=name)
    assert_same_fit(nm.FrailtyPLP.from_formula("stop ~ treat", cgd, **CGD).fit(), gamma, 1e-12)


@pytest.mark.parametrize("law", LAWS[:4])
def test_simulated_fleets_have_the_law_that_was_asked_for(law):
    process = baselines.Homogeneous(a=1)
    data = simulate.fleet(process, size=20_000, end=1, frailty=law, frailty_var=3, rng=1)
    counts = data.groupby("system")["event"].sum()
    chances = np.exp([brute_force(law, n, 1, 3)[2] - special.gammaln(n + 1) for n in range(6)])
    seen = np.bincount(counts.clip(upper=6))
    assert stats.chisquare(seen, 20_000 * np.append(chances, 1 - chances.sum())).pvalue > 0.001


@pytest.mark.parametrize("law", ["lognormal", "inverse_gaussian", OwnGamma])
def test_a_fleet_with_no_frailty_gives_the_classical_fit(law):
    data = simulate.fleet(baselines.PowerLaw(shape=1.3), size=60, end=4, rng=3)
    data = data[data.groupby("system")["event"].transform("sum").between(4, 8)]
    results = nm.FrailtyPLP.from_formula("stop ~ 1", data, frailty=law, **SIMULATED).fit()
    classical = nm.ClassicalPLP.from_formula("stop ~ 1", data, **SIMULATED).fit()
    assert results.params["frailty_var"] == 0 and results.conf_int().loc["frailty_var", 0] == 0
    assert_allclose([*results.params[:2], results.llf], [*classical.params, classical.llf], rtol=1e-7)
    assert (results.frailties == 1).all() and results.frailty_distribution.mean() == 1


def law_of(distribution):
    return type("Mine", (Frailty,), {"distribution": staticmethod(distribution)})


@pytest.mark.parametrize(
    ("law", "error", "message"),
    [
        (law_of(lambda v: stats.lognorm(np.sqrt(v))), ValueError, "Mine.* has mean 1.02.* must be 1"),
        (law_of(lambda v: stats.lognorm(v**0.5, scale=np.exp(-v / 2))), ValueError, "not of its log"),
        (law_of(lambda v: stats.norm(1, np.sqrt(v))), ValueError, "can be negative"),
        (law_of(lambda v: stats.poisson(1)), TypeError, "continuous"),
        (law_of(lambda v: stats.gamma), TypeError, "frozen"),
        (Frailty, TypeError, "must define the static method"),
        (OwnGamma(), TypeError, "Pass the class"),
        (stats.gamma(2, scale=0.5), ValueError, "subclass of frailties.Frailty"),
        ("normal", ValueError, "'inverse_gaussian'"),
    ],
)
def test_a_law_that_is_not_a_frailty_is_refused(cgd, law, error, message):
    with pytest.raises(error, match=message):
        nm.FrailtyPLP.from_formula("stop ~ treat", cgd, frailty=law, **CGD)


def test_models_with_a_law_of_their_own_name_the_one_that_takes_any(cgd):
    for model in (nm.ClassicalPLP, nm.GammaFrailtyPLP, nm.NonparametricFrailtyPLP):
        with pytest.raises(ValueError, match="use FrailtyPLP"):
            model.from_formula("stop ~ treat", cgd, frailty="lognormal", **CGD)
