import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    CGD,
    KINDS,
    LOG,
    VALVES,
    WIND,
    WIND_FORMULA,
    fit,
    log_of,
    per_system,
    plain_fleet,
    unwarned,
)
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import nhpp_models as nm
from nhpp_models import baselines, simulate

ESTIMATORS = [(kind, {}) for kind in KINDS] + [("moment", {"variance": "counts", "bias_correction": False})]


def resampled(log, ids):
    return pd.concat([log[log["id"] == old].assign(id=new) for new, old in enumerate(ids)])


@pytest.mark.parametrize(("kind", "options"), ESTIMATORS)
def test_a_replicate_is_the_fit_of_the_copied_table(kind, options):
    log = plain_fleet(1, 5, a=6, end=np.array([0.5, 1, 3, 9, 30]))
    # The draws as the library makes them: one seed a batch, from the caller's.
    draws = np.random.default_rng(np.random.default_rng(3).integers(2**63)).integers(5, size=(6, 5))
    with unwarned():
        replicates = fit(kind, "t ~ 1", log, options, **LOG).bootstrap(6, rng=3).params
        assert_allclose(
            replicates,
            [fit(kind, "t ~ 1", resampled(log, ids), options, **LOG).params for ids in draws],
            atol=1e-6,
        )


@pytest.mark.parametrize("method", ["systems", "parametric"])
def test_a_seed_gives_the_same_replicates_whatever_n_jobs(cgd, method, capsys):
    results = fit("gamma", "stop ~ treat", cgd, **CGD)
    serial = results.bootstrap(600, method=method, rng=1)
    assert capsys.readouterr() == ("", "")
    parallel = results.bootstrap(600, method=method, rng=1, n_jobs=2, progress=True)
    assert "100%" in capsys.readouterr().err
    assert_allclose(parallel.params, serial.params, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_failed_replicates_are_counted_and_reported_once(kind):
    log = plain_fleet(2, 20, a=3, slope=0).assign(rare=lambda d: d["id"] == 0)
    with pytest.warns(ConvergenceWarning, match="replicates have no estimate") as caught:
        replicates = fit(kind, "t ~ rare", log, **LOG).bootstrap(400, rng=0)
    assert len(caught) == 1 and len(replicates.params) + replicates.n_failed == 400
    assert replicates.n_failed / 400 == pytest.approx(0.95**20, abs=0.08)
    assert np.isfinite(replicates.conf_int(method="bca")).all(axis=None) and "left out" in str(replicates)


def test_bca_agrees_with_scipy():
    counts = np.random.default_rng(3).negative_binomial(0.7, 0.1, 40)
    data = pd.DataFrame({"id": range(40), "t": 1.0, "n": counts})
    results = fit("classical", "t ~ 1", data, groups="id", counts="n", end=1, baseline="homogeneous")
    replicates = results.bootstrap(40_000, rng=0)
    for method in ("percentile", "bca"):
        other = stats.bootstrap((counts,), np.mean, n_resamples=40_000, method=method, random_state=0)
        assert_allclose(
            replicates.conf_int(method=method).iloc[0], np.log(other.confidence_interval), atol=0.015
        )


def test_table_2_pattern_on_the_wind_fleet(wind):
    results = fit("classical", WIND_FORMULA, wind, **WIND)
    resampled = results.model.fit(cov_type="bootstrap", cov_kwds={"rng": 0, "nrep": 2000})
    assert_allclose(resampled.bse, results.bootstrap(2000, rng=0).bse)
    assert (resampled.bse / results.bse).iloc[1:3].min() > 1.8
    assert_allclose(resampled.bse, results.model.fit(cov_type="HC0").bse, rtol=0.1)
    assert "2,000 bootstrap replicates" in str(resampled.summary())
    by_farm = results.model.fit(cov_type="cluster", cov_kwds={"groups": "farm"})
    assert_allclose(results.bootstrap(2000, clusters="farm", rng=0).bse, by_farm.bse, rtol=0.15)


def test_sandwiches_against_statsmodels_poisson():
    log = plain_fleet(4).assign(farm=lambda d: d["id"] % 12)
    systems = per_system(log)
    glm = sm.GLM(
        systems["n"], sm.add_constant(systems["x"]), sm.families.Poisson(), exposure=systems["end"].to_numpy()
    )
    model = nm.ClassicalNHPP.from_formula("t ~ x", log, baseline="homogeneous", **LOG)
    assert_allclose(model.fit(cov_type="HC0").cov_params(), glm.fit(cov_type="HC0").cov_params(), rtol=1e-6)
    other = glm.fit(cov_type="cluster", cov_kwds={"groups": systems.index % 12, "use_correction": False})
    for farms in (
        "farm",
        log["farm"],
        log["farm"].to_numpy(),
        log.groupby("id")["farm"].first(),
        np.arange(60) % 12,
    ):
        clustered = model.fit(cov_type="cluster", cov_kwds={"groups": farms}, use_t=True)
        assert_allclose(clustered.cov_params(), other.cov_params() * 12 / 11, rtol=1e-6)
    assert clustered.pvalues["x"] == pytest.approx(2 * stats.t.sf(clustered.tvalues["x"], 11))
    assert clustered.t_test("x = 0").pvalue == pytest.approx(clustered.pvalues["x"])
    plain, with_t = glm.fit(), model.fit(use_t=True)
    assert_allclose(with_t.conf_int()[1] - with_t.params, stats.t.ppf(0.975, 58) * plain.bse, rtol=1e-6)
    leverage = plain.get_influence().hat_matrix_diag
    terms = glm.score_obs(plain.params) @ plain.cov_params().to_numpy() / (1 - leverage)[:, None]
    assert_allclose(model.fit(cov_type="HC3").cov_params(), terms.T @ terms, rtol=1e-5)
    assert_allclose(with_t.get_influence().cooks_distance, plain.get_influence().cooks_distance[0], rtol=1e-5)


@pytest.mark.parametrize(("kind", "options"), ESTIMATORS)
@pytest.mark.parametrize("truncated", [False, True])
def test_influence_predicts_leaving_a_system_out(kind, options, truncated):
    log, records = plain_fleet(5, 600, a=3, end=np.linspace(3, 4, 600), entry=0.2), dict(LOG, entry="entry")
    if truncated and not options:
        log, records = log[(log["event"] == 1) | (log["id"] % 2 == 0)], dict(records, truncation="failure")
    with unwarned():
        results = fit(kind, "t ~ x", log, options, **records)
        ids = results.fittedvalues.index[:12]
        actual = np.array(
            [results.params - fit(kind, "t ~ x", log[log["id"] != i], options, **records).params for i in ids]
        )
    assert (
        np.abs(results.get_influence().dfbeta.loc[ids] - actual).max() < 0.04 * np.abs(actual).max(axis=0)
    ).all()


@pytest.mark.parametrize("kind", ["classical", "gamma"])
def test_profile_bounds_lie_where_the_likelihood_has_dropped(cgd, kind):
    results = fit(kind, "stop ~ treat + sex", cgd, **CGD)
    bounds, params = results.conf_int(0.1, method="profile"), results.params.to_numpy()
    for i, pair in enumerate(bounds.to_numpy()):
        assert pair[0] < params[i] < pair[1]
        for bound in pair:
            free = np.arange(len(params)) != i
            start = (params + results.cov_params().iloc[i] * (bound - params[i]) / results.bse.iloc[i] ** 2)[
                free
            ]
            best = optimize.minimize(
                lambda p, i=i, at=bound: -results.model.loglike(np.insert(p, i, at)),
                start,
                method="Nelder-Mead",
                options={"fatol": 1e-6},
            )
            assert 2 * (results.llf + best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)
    if kind == "gamma":
        assert_allclose(results.conf_int(0.1).loc["frailty_var"], bounds.loc["frailty_var"])


def test_profile_at_the_boundary(valves):
    assert fit("gamma", "days ~ 1", valves, **VALVES).conf_int().loc["frailty_var", 0] == 0
    results = fit("gamma", "t ~ 1", log_of([[1, 2, 3]] * 20, 4), baseline="homogeneous", **LOG)
    upper = results.conf_int().loc["frailty_var", 1]
    drop = stats.poisson.logpmf(3, 3) - stats.nbinom.logpmf(3, 1 / upper, 1 / (1 + 3 * upper))
    assert 40 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-5)


def test_bad_requests_for_errors_are_refused(cgd):
    results = fit("gamma", "stop ~ treat", cgd.assign(one=1, late=cgd["stop"] > 200), **CGD)
    single = fit("classical", "t ~ 1", log_of([[1, 4, 9]], 10), **LOG)
    for call, message in [
        (lambda: results.bootstrap(clusters="late"), "'late' gives a system two clusters"),
        (lambda: results.bootstrap(clusters="one"), "only 1 cluster"),
        (lambda: results.bootstrap(method="residual"), "method must be one of"),
        (lambda: results.bootstrap(0), "nrep"),
        (lambda: results.bootstrap(n_jobs=0), "n_jobs"),
        (lambda: results.model.fit(cov_type="cluster"), "needs the clusters"),
        (lambda: single.bootstrap(), "only 1 system.*parametric"),
        (lambda: single.model.fit(cov_type="HC0"), "only 1 system"),
        (lambda: single.model.fit(use_t=True), "use_t"),
        (lambda: results.forecast(-1), "horizon must not be negative"),
        (lambda: results.forecast(pd.Timedelta(days=1)), "horizon must be plain numbers"),
        (lambda: results.forecast({1: 10}), "no value for systems 2, 3"),
        (lambda: results.forecast(1, exog={"dose": 1}), "can plan 'treat'"),
        (lambda: results.forecast(1, new_systems=3), "'treat'"),
        (lambda: results.optimal_overhaul(-1, 1), "cost_overhaul must not be negative"),
        (lambda: results.optimal_overhaul(1, 0), "cost_repair must be greater than 0"),
        (lambda: fit("moment", "stop ~ treat", cgd, **CGD).conf_int(method="profile"), "no likelihood"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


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


def test_a_profile_that_levels_off_has_no_bound():
    # As the scale grows the baseline becomes a power law, which these data do not rule out.
    data = simulate.fleet(baselines.LogLogistic(a=4, shape=2, scale=6), size=40, end=10, rng=1)
    bent, straight = (
        fit("classical", "stop ~ 1", data, groups="system", status="event", baseline=name)
        for name in ("log_logistic", "power_law")
    )
    alpha = stats.chi2.sf(2 * (bent.llf - straight.llf), 1)
    assert bent.conf_int(alpha / 2, ["scale"], method="profile").iloc[0, 1] == np.inf
    assert np.isfinite(bent.conf_int(min(2 * alpha, 0.99), ["scale"], method="profile")).all(axis=None)
