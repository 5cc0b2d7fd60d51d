"""The estimators against paper, other libraries and published figures."""

from decimal import Decimal, getcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    CGD,
    KINDS,
    LOG,
    VALVES,
    fit,
    log_of,
    per_system,
    plain_fleet,
    start_stop,
    unwarned,
    warns_kind,
)
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import nhpp_models as nm

E = np.e
# Three systems watched to e**2. The logs of end/age are 2, 1, 1 and 1, and so sum to 5.
TINY = log_of({"A": [1, E, E], "B": [E], "C": []}, E**2)


def test_tiny_fleet_classical_on_paper():
    results = fit("classical", "t ~ 1", TINY, **LOG)
    b, log_a = 4 / 5, np.log(4 / 3) - 2 * 4 / 5
    assert_allclose(results.params, [log_a, b])
    assert_allclose(results.cov_params(), [[1 / 4 + 4 * b**2 / 4, -2 * b**2 / 4], [-2 * b**2 / 4, b**2 / 4]])
    assert results.llf == pytest.approx(4 * (log_a + np.log(b)) + 3 * (b - 1) - 4)
    assert_allclose([results.aic, results.bic], -2 * results.llf + np.array([4, 2 * np.log(4)]))
    # Squared residuals sum to 14/3, the failures to 4, and h mu to 4/3.
    assert results.test_frailty().statistic == pytest.approx((14 / 3 - 4 + 4 / 3) / np.sqrt(2 * 3 * 16 / 9))


def test_tiny_fleet_nonparametric_on_paper():
    moment = fit("moment", "t ~ 1", TINY, **LOG)
    # Raw frailties 9/4, 3/4 and 0 have variance 21/16, of which 3/4 is Poisson noise.
    assert_allclose(moment.params, [np.log(4 / 3) - 2 * 3 / 5, 3 / 5, 9 / 16])
    assert_allclose(moment.frailties, [9 / 4, 3 / 4, 0])
    assert_allclose(moment.frailty_table()["shrunk"], (1 + 9 / 16 * np.array([3, 1, 0])) / (1 + 3 / 4))
    assert moment.model.fit(variance="counts").frailty_var_raw == pytest.approx(2 / (4 / 3) ** 2 - 1)
    # 14/3 = 2 mu (1 + v mu) with mu = 4/3.
    assert_allclose(fit("efficient", "t ~ 1", TINY, **LOG).params[1:], [4 / 5, 9 / 16])


def test_gamma_likelihood_is_the_negative_binomial_times_the_ages_density():
    model = nm.GammaFrailtyPLP.from_formula("t ~ 1", TINY, **LOG)
    log_a, b, v, n = -1.0, 0.7, 0.6, np.array([3, 1, 0])
    mu = np.exp(log_a + 2 * b)
    ages = n * (np.log(b) - 2 * b) + (b - 1) * np.array([2, 1, 0]) + special.gammaln(n + 1)
    assert_allclose(model.loglikeobs([log_a, b, v]), stats.nbinom.logpmf(n, 1 / v, 1 / (1 + v * mu)) + ages)


def test_one_unit_and_the_growth_test():
    unit = fit("classical", "t ~ 1", pd.DataFrame({"t": [10, 40, 90]}), end=100)
    assert_allclose(unit.baseline_params["estimate"], [0.04701, 0.9025, 29.60], rtol=2e-4)
    stopped = fit("classical", "t ~ 1", pd.DataFrame({"t": [10, 40, 90]}), truncation="failure")
    assert stopped.params["shape"] == pytest.approx(0.9973, abs=5e-5)
    growth = fit("classical", "hours ~ 1", nm.datasets.load("growth_test"), truncation="failure")
    assert_allclose(growth.baseline_params.loc[["a", "b"], "estimate"], [0.42394, 0.61421], atol=5e-6)
    assert growth.predict(times=620, which="mtbf").iloc[0] == pytest.approx(45.883, abs=5e-4)
    assert growth.predict(times=620, which="cumulative_mtbf").iloc[0] == pytest.approx(28.18182, abs=5e-6)


@pytest.mark.parametrize(
    ("kind", "params", "bse"),
    [
        ("classical", [-7.472980, -1.055501, 0.252619, 1.256165], [0.846840, 0.260664, 0.326273, 0.139272]),
        (
            "gamma",
            [-7.302377, -1.034630, 0.257722, 1.220285, 0.861587],
            [0.861807, 0.310480, 0.397037, 0.136686],
        ),
        (
            "moment",
            [-7.082849, -1.052799, 0.319576, 1.168939, 0.565763],
            [0.842281, 0.308265, 0.398035, 0.134086],
        ),
        (
            "efficient",
            [-7.301563, -1.034571, 0.257858, 1.220097, 0.871121],
            [0.862670, 0.312504, 0.401512, 0.136900],
        ),
    ],
)
def test_cgd_agrees_with_a_separate_implementation(cgd, kind, params, bse):
    results = fit(kind, "stop ~ treat + sex", cgd, **CGD)
    assert_allclose(results.params, params, atol=2e-6)
    assert_allclose(results.bse[:4], bse, atol=2e-6)


def at_fitted_shape(kind):
    log = plain_fleet(7, 150)
    results, systems = fit(kind, "t ~ x", log, **LOG), per_system(log)
    # An array, since statsmodels 0.14.6's GLM mishandles a Series as exposure.
    reach = systems["end"].to_numpy() ** results.params["shape"]
    return results, systems["n"], sm.add_constant(systems["x"]), reach


def test_classical_is_poisson_at_the_fitted_shape():
    results, n, x, reach = at_fitted_shape("classical")
    glm = sm.GLM(n, x, sm.families.Poisson(), exposure=reach).fit()
    assert_allclose(results.params[:2], glm.params, rtol=1e-7)
    assert_allclose(results.fittedvalues, glm.fittedvalues, rtol=1e-7)
    assert_allclose(results.resid_pearson, glm.resid_pearson, atol=1e-6)


def test_gamma_is_negative_binomial_at_the_fitted_shape():
    results, n, x, reach = at_fitted_shape("gamma")
    other = sm.NegativeBinomial(n, x, exposure=reach).fit([0, 0.5, 0.5], method="newton", disp=0)
    assert_allclose(results.params.drop("shape"), other.params, atol=1e-6)


def test_moment_slopes_are_tweedie():
    results, n, x, reach = at_fitted_shape("moment")
    glm = sm.GLM(n / reach, x, sm.families.Tweedie(var_power=1.5)).fit(tol=1e-13)
    assert results.params["x"] == pytest.approx(glm.params["x"], rel=1e-6)
    assert results.frailties.mean() == pytest.approx(1)


def test_equal_follow_up_identities_of_the_conference_paper():
    log, m, end = plain_fleet(8, 40, end=4.0, slope=0), 40, 4.0
    ages = log.loc[log["event"] == 1, "t"]
    n, b = len(ages), len(ages) / np.log(end / ages).sum()
    a = n / (m * end**b)
    for kind in KINDS:
        results = fit(kind, "t ~ 1", log, {"bias_correction": False} if kind == "moment" else {}, **LOG)
        v, table = results.params.get("frailty_var", 0), results.baseline_params
        assert_allclose(table.loc[["a", "b"], "estimate"], [a, b])  # (28), (29)
        expected = [a**2 * (1 / n + b**2 / n * np.log(end) ** 2 + v / m), b**2 / n]  # (30), (31)
        assert_allclose(table.loc[["a", "b"], "se"] ** 2, expected, rtol=1e-7)


def test_varying_covariates_gaps_and_exposure_against_a_plain_likelihood():
    rng = np.random.default_rng(9)
    rows = start_stop(plain_fleet(9, 30, entry=1.0))
    rows = rows.assign(load=rng.normal(size=len(rows)), size=rng.uniform(1, 2, len(rows))).sample(
        frac=0.85, random_state=0
    )

    def loglike(params):
        log_a, slope, b, log_v = params
        v, risk = np.exp(log_v), rows["size"] * np.exp(log_a + slope * rows["load"])
        mu = (risk * (rows["t"] ** b - rows["start"] ** b)).groupby(rows["id"]).sum()
        n = rows.groupby("id")["event"].sum()
        mixing = (
            special.gammaln(n + 1 / v) - special.gammaln(1 / v) + n * log_v - (n + 1 / v) * np.log1p(v * mu)
        )
        return np.log(risk * b * rows["t"] ** (b - 1))[rows["event"] == 1].sum() + mixing.sum()

    best = optimize.minimize(lambda p: -loglike(p), [0, 0, 1, -1], method="BFGS")
    records = dict(LOG, entry="start", exposure="size")
    results = fit("gamma", "t ~ load", rows, **records)
    assert_allclose(results.params, [*best.x[:3], np.exp(best.x[3])], atol=1e-4)
    assert results.llf == pytest.approx(-best.fun, abs=1e-6)
    assert fit("efficient", "t ~ load", rows, **records).converged
    with pytest.raises(nm.DataError, match="'load' changes.*efficient"):
        fit("moment", "t ~ load", rows, **records)


POINTS = {
    "power_law": [1.2],
    "homogeneous": [],
    "log_linear": [0.013],
    "log_logistic": [1.6, 2.0],
    "exponential_power": [0.7, 3.0],
}


@pytest.mark.parametrize("baseline", POINTS)
@pytest.mark.parametrize("variance", [None, 1e-4, 0.7])
@pytest.mark.parametrize("interval", [False, True])
def test_analytic_derivatives_match_numerical_ones(baseline, variance, interval):
    rows = start_stop(plain_fleet(10, 15, a=3, entry=np.arange(15) % 2))
    rows["x"] += rows["t"] > 2
    records = dict(groups="id", entry="start", counts="event", interval=interval, baseline=baseline)
    model = (nm.ClassicalNHPP if variance is None else nm.GammaFrailtyNHPP).from_formula(
        "t ~ x", rows, **records
    )
    point = np.array([0.4, 0.3, *POINTS[baseline], *[variance] * (variance is not None)])
    assert model.loglikeobs(point).sum() == pytest.approx(model.loglike(point))
    assert_allclose(
        model.score_obs(point),
        approx_fprime(point, model.loglikeobs, 1e-6, centered=True),
        rtol=1e-5,
        atol=1e-6,
    )
    assert_allclose(
        model.hessian(point), approx_fprime(point, model.score, 1e-6, centered=True), rtol=1e-5, atol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("v", [0, 1e-12, 1e-7, 1e-3, 2.0])
def test_gamma_likelihood_stays_accurate_near_zero_and_for_large_counts(v):
    data = pd.DataFrame({"id": [1, 2, 3], "t": 1.0, "n": [3000, 129, 2]})
    model = nm.GammaFrailtyNHPP.from_formula(
        "t ~ 1", data, groups="id", counts="n", end=1.0, baseline="homogeneous"
    )

    getcontext().prec = 80

    def exact(v):
        mu = Decimal(1000)
        return sum(
            n * mu.ln() + sum((1 + i * v).ln() for i in range(n)) - (n + 1 / v) * (1 + v * mu).ln()
            for n in (3000, 129, 2)
        )

    step = Decimal("1e-22")
    low, middle, high = (exact(Decimal(v) + k * step) for k in (1, 2, 3))
    point = [np.log(1000), v]
    assert model.loglike(point) == pytest.approx(float(middle), rel=1e-12)
    assert model.score(point)[1] == pytest.approx(float((high - low) / (2 * step)), rel=1e-9)
    assert model.hessian(point)[1, 1] == pytest.approx(float((high - 2 * middle + low) / step**2), rel=1e-8)


def test_failure_truncation_leaves_the_moment_estimator_unbiased():
    rng = np.random.default_rng(11)
    ages = (rng.exponential(size=(4000, 5)).cumsum(axis=1) / (2 * rng.gamma(4, 1 / 4, (4000, 1)))) ** (
        1 / 1.3
    )
    data = pd.DataFrame({"id": np.repeat(np.arange(4000), 5), "t": ages.ravel()})
    results = fit("moment", "t ~ 1", data, groups="id", truncation="failure")
    assert (np.abs(results.params - [np.log(2), 1.3, 0.25]) < 3.5 * results.bse).all()
    assert results.n_failures == 20_000
    with pytest.raises(nm.DataError, match="not defined under failure truncation"):
        results.model.fit(variance="counts")
    with warns_kind("few_failures_a_system"):
        fit("moment", "t ~ 1", data.groupby("id").head(3), groups="id", truncation="failure")


@pytest.mark.parametrize("kind", KINDS)
def test_interval_counts(kind):
    log = plain_fleet(12, 400, end=4.0)
    cells = pd.MultiIndex.from_product([range(400), [1.0, 2.0, 3.0, 4.0]], names=["id", "t"])
    panel = log.groupby(["id", np.ceil(log["t"])])["event"].sum().reindex(cells, fill_value=0).reset_index()
    panel = panel.join(per_system(log)["x"], on="id").sample(frac=1, random_state=0)
    results = fit(kind, "t ~ x", panel, groups="id", counts="event", interval=True)
    robust = fit(kind, "t ~ x", panel, {"cov_type": "HC0"}, groups="id", counts="event", interval=True).bse
    assert (np.abs(results.params - [0, 0.5, 1.3, 0.5][: len(robust)]) < 3.5 * robust).all()
    assert_allclose(results.bootstrap(300, rng=0).bse, robust, rtol=0.2)
    assert_allclose(results.bootstrap(300, method="parametric", rng=0).bse[:3], results.bse[:3], rtol=0.2)
    assert results.forecast(1, rng=0).fleet["expected"] > 0
    assert results.simulate(0).groupby("id")["t"].apply(list).iloc[0] == [1, 2, 3, 4]
    assert results.test_fit().pvalue > 0.01
    with pytest.raises(nm.DataError, match="exact age"):
        results.test_common_shape()
    if kind == "classical":
        b = results.params["shape"]
        glm = sm.GLM(
            panel["event"],
            sm.add_constant(panel["x"]),
            sm.families.Poisson(),
            exposure=(panel["t"] ** b - (panel["t"] - 1) ** b).to_numpy(),
        ).fit()
        assert_allclose([*results.params[:2], results.llf], [*glm.params, glm.llf], rtol=1e-6)


@pytest.mark.parametrize("method", ["bfgs", "nm", "lbfgs", "powell", "ncg", "cg"])
def test_statsmodels_methods_reach_the_same_answer(valves, method):
    model = nm.GammaFrailtyPLP.from_formula("days ~ 1", valves, **VALVES)
    results = model.fit(method=method)
    assert_allclose(results.params, model.fit().params, rtol=1e-7)
    assert results.mle_settings["optimizer"] == method


@pytest.mark.parametrize("kind", KINDS)
def test_start_params_and_dummies_for_an_intercept(cgd, kind):
    results = fit(kind, "stop ~ treat", cgd, **CGD)
    start = [-2, 1, 0.5, 3][: len(results.params)]
    assert_allclose(
        fit(kind, "stop ~ treat", cgd, {"start_params": start}, **CGD).params, results.params, rtol=1e-6
    )
    if kind == "moment":
        with pytest.raises(nm.DataError, match="needs an intercept"):
            fit(kind, "stop ~ 0 + treat", cgd, **CGD)
    else:
        with unwarned():
            assert_allclose(
                fit(kind, "stop ~ 0 + treat", cgd, **CGD).fittedvalues, results.fittedvalues, rtol=1e-7
            )
