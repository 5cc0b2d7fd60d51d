"""Estimates with strata, against separate fits, plain formulas and simulated fleets of known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, LOG, plain_fleet, raises_kind, start_stop, warns_kind
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import nhpp_models as nm
from nhpp_models import baselines

SHAPES = {"cast iron": 0.7, "ductile": 2.0, "pvc": 1.2}
BASELINES = ["power_law", "homogeneous", "log_linear", "exponential_power", "piecewise", "spline"]


class Saturating(baselines.Baseline):
    parameters = ("shape", "scale")
    G = staticmethod(lambda t, shape, scale: np.log1p((t / scale) ** shape))
    G_prime = staticmethod(lambda t, shape, scale: shape / (t + scale * (t / scale) ** (1 - shape)))


def pipes(seed=0, systems=40, shapes=SHAPES, **design):
    logs = [
        plain_fleet([seed, i], systems, shape, a=4 / 3.5**shape, **design).assign(material=name)
        for i, (name, shape) in enumerate(shapes.items())
    ]
    return pd.concat(
        [log.assign(id=log["id"] + i * systems) for i, log in enumerate(logs)], ignore_index=True
    )


def stratified(data, formula="t ~ x", kind=nm.GammaFrailtyNHPP, **keywords):
    return kind.from_formula(formula, data, strata="material", **LOG, **keywords)


@pytest.fixture(scope="module")
def data():
    return pipes()


@pytest.fixture(scope="module")
def results(data):
    return stratified(data).fit()


def plain_loglike(params, data):
    """The gamma model's, written out."""
    intercepts, (slope,), shapes, (variance,) = np.split(params, [3, 4, 7])
    code = pd.factorize(data["material"], sort=True)[0]
    risk, shape, age = intercepts[code] + slope * data["x"].to_numpy(), shapes[code], data["t"].to_numpy()
    failed = data["event"].to_numpy() == 1
    n = np.bincount(data["id"], failed)
    mu = (np.exp(risk) * (age**shape - data["entry"].to_numpy() ** shape))[~failed]
    mixed = special.gammaln(n + 1 / variance) - special.gammaln(1 / variance) + n * np.log(variance)
    mixed -= (n + 1 / variance) * np.log1p(variance * mu)
    return (risk + np.log(shape) + (shape - 1) * np.log(age))[failed].sum() + mixed.sum()


def test_the_fit_is_the_maximum_of_the_likelihood_written_out(data, results):
    assert list(results.params.index) == [
        *(f"Intercept[{name}]" for name in SHAPES),
        "x",
        *(f"shape[{name}]" for name in SHAPES),
        "frailty_var",
    ]
    limits = [(None, None)] * 4 + [(0.05, 5)] * 4
    top = optimize.minimize(lambda at: -plain_loglike(at, data), np.full(8, 0.5), bounds=limits, tol=1e-13)
    assert_allclose(results.params, top.x, atol=1e-4)
    assert results.llf == pytest.approx(-top.fun, abs=1e-6)


def test_derivatives_hold_away_from_the_maximum(data, results):
    at, model = results.params.to_numpy() * 1.1, results.model
    assert_allclose(model.score(at), approx_fprime(at, plain_loglike, args=(data,), centered=True), rtol=1e-5)
    assert_allclose(model.hessian(at), approx_hess(at, plain_loglike, args=(data,)), rtol=1e-3, atol=0.02)
    assert_allclose(np.linalg.inv(-model.hessian(results.params)), results.cov_params(), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "baseline", [*BASELINES, "log_logistic", pytest.param(Saturating, marks=pytest.mark.slow)]
)
def test_with_nothing_shared_the_strata_are_separate_fits(baseline):
    truths = {"a": baselines.PowerLaw(a=1, shape=0.8), "b": baselines.PowerLaw(a=0.02, shape=1.8)}
    if baseline in ("log_logistic", Saturating):
        truths = {
            "a": baselines.LogLogistic(a=3, shape=2, scale=1),
            "b": baselines.LogLogistic(shape=4, scale=6),
        }
    if baseline == "exponential_power":
        truths = {name: baselines.ExponentialPower(shape=0.8, scale=s) for name, s in (("a", 2), ("b", 10))}
    fleets = {
        name: nm.simulate.fleet(truth, size=40, end=end, entry=np.arange(40) % 2 * end / 8, rng=1)
        for (name, truth), end in zip(truths.items(), (5.0, 20.0))
    }
    both = pd.concat(
        [rows.assign(g=name, system=name + rows["system"].astype(str)) for name, rows in fleets.items()]
    )
    roles = dict(groups="system", status="event", entry="start", baseline=baseline)
    joint = nm.ClassicalNHPP.from_formula("stop ~ 1", both, strata="g", **roles).fit()
    llf = 0
    for name, rows in fleets.items():
        alone = nm.ClassicalNHPP.from_formula("stop ~ 1", rows, **roles).fit()
        names = [f"{parameter}[{name}]" for parameter in alone.params.index]
        llf += alone.llf
        assert_allclose(joint.params[names], alone.params, rtol=1e-5, atol=1e-7)
        assert_allclose(joint.cov_params().loc[names, names], alone.cov_params(), rtol=1e-4, atol=1e-9)
        assert_allclose(joint.pvalues[names], alone.pvalues, rtol=1e-3, atol=1e-12)
        assert_allclose(
            joint.baseline_params.filter(like=f"[{name}]", axis=0), alone.baseline_params, rtol=1e-4
        )
        for which, extra in (("mean", {}), ("mtbf", {}), ("reliability", {"mission": 0.5})):
            ours = joint.get_prediction({"g": name}, times=[1, 4], which=which, **extra)
            theirs = alone.get_prediction(times=[1, 4], which=which, **extra)
            assert_allclose(ours.se, theirs.se, rtol=1e-4)
            assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=0.02)
        if baseline == "power_law":
            assert_allclose(
                joint.conf_int(cols=names, method="profile"), alone.conf_int(method="profile"), 1e-5
            )
            overhaul = joint.optimal_overhaul(3, 1).filter(like=name, axis=0).iloc[0]
            assert_allclose(overhaul, alone.optimal_overhaul(3, 1).iloc[0], rtol=0.02)
    assert joint.llf == pytest.approx(llf, abs=1e-6)


def test_a_weakly_known_stratum_has_the_bounds_that_it_would_have_alone():
    many, few = plain_fleet(0, 80, variance=0), plain_fleet(1, 3, a=0.6, variance=0, slope=0)
    both = pd.concat([many.assign(material="a"), few.assign(material="b", id=few["id"] + 100)])
    joint = stratified(both, "t ~ 1", nm.ClassicalPLP).fit()
    alone = nm.ClassicalPLP.from_formula("t ~ 1", few, **LOG).fit()
    with warns_kind("unwatched_ages"):
        ours = joint.get_prediction({"material": "b"}, times=[0.3, 30])
        theirs = alone.get_prediction(times=[0.3, 30])
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-3)
    symmetric = ours.predicted * np.exp(1.96 * ours.se / ours.predicted)
    assert ours.conf_int().iloc[1, 1] > 1.15 * symmetric.iloc[1]


@pytest.mark.parametrize("baseline", ["power_law", "log_linear", "spline"])
def test_the_unit_of_age_changes_nothing(data, baseline):
    years = stratified(data, baseline=baseline).fit()
    seconds = stratified(data.assign(t=data["t"] * 3e7), baseline=baseline).fit()
    shared = ["x", "frailty_var"]
    assert_allclose(seconds.params[shared], years.params[shared], rtol=1e-6)
    assert_allclose(seconds.bse[shared], years.bse[shared], rtol=1e-6)
    assert_allclose(seconds.fittedvalues, years.fittedvalues, rtol=1e-6)
    assert seconds.test_strata().statistic == pytest.approx(years.test_strata().statistic)


def test_the_test_of_strata_is_the_ratio_against_dummies(data, results):
    common = nm.GammaFrailtyPLP.from_formula("t ~ material + x", data, **LOG).fit()
    test = results.test_strata()
    assert test.df == 2 and test.statistic == pytest.approx(2 * (results.llf - common.llf))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 2))
    assert nm.compare([common, results]).loc["aic"].diff().iloc[1] == pytest.approx(4 - test.statistic)
    with pytest.raises(ValueError, match="strata="):
        common.test_strata()


def test_strata_with_knots_of_their_own_are_tested_on_common_ones(data):
    placed = stratified(data, baseline="piecewise", knots=2).fit()
    assert len(set(placed.model.baseline.knots.values())) == 3
    common = nm.GammaFrailtyNHPP.from_formula("t ~ material + x", data, baseline="piecewise", knots=2, **LOG)
    given = stratified(data, baseline="piecewise", knots=list(common.baseline.knots)).fit()
    for test in (placed.test_strata(), given.test_strata()):
        assert test.df == 4 and test.statistic == pytest.approx(2 * (given.llf - common.fit().llf))


def test_the_test_of_a_common_shape_is_within_strata(data, results):
    plain = nm.GammaFrailtyPLP.from_formula("t ~ x", data, **LOG).fit().test_common_shape()
    within = results.test_common_shape()
    assert within.df == plain.df - 2 and plain.pvalue < 0.001 < within.pvalue < 0.999


def test_the_water_mains_have_three_shapes():
    mains = nm.records.from_log(
        nm.datasets.load("water_main_breaks"),
        nm.datasets.load("water_mains"),
        groups="pipe",
        date="date",
        in_service="installed",
        observed_from="1997-01-01",
        observed_until="2022-12-31",
        unit="years",
    )
    with warns_kind():
        results = nm.GammaFrailtyPLP.from_formula("stop ~ np.log(length_m)", mains, strata="material").fit()
    assert results.params["shape[cast iron]"] < 0.5 and results.params["shape[ductile iron]"] > 2.5
    pipe = mains.groupby("pipe")
    log = mains.assign(id=pipe.ngroup(), t=mains["stop"], x=np.log(mains["length_m"]))
    log["entry"] = pipe["start"].transform("min")
    at = results.params.to_numpy()
    assert results.llf == pytest.approx(plain_loglike(at, log), abs=1e-6)
    step = results.cov_params() @ approx_fprime(at, plain_loglike, args=(log,), centered=True)
    assert step.abs().max() < 1e-4


def test_every_way_to_write_the_model_gives_the_same_fit(data, results):
    for formula in ("t ~ material + x", "t ~ 0 + C(material) + x", "t ~ 0 + x"):
        pd.testing.assert_series_equal(stratified(data, formula).fit().params, results.params)
    by_id = data.groupby("id")["material"].first()
    assert nm.GammaFrailtyPLP.from_formula("t ~ x", data, strata=by_id, **LOG).fit().llf == results.llf
    exog = data[["x"]].assign(const=1.0)
    arrays = nm.GammaFrailtyPLP(
        data["t"], exog, groups=data["id"], status=data["event"], strata=data["material"]
    )
    new = {"x": 1.0, "const": 1.0, "strata": "pvc", "material": "pvc"}
    assert_allclose(arrays.fit().predict(new, times=2), results.predict(new, times=2))
    assert_allclose(
        stratified(start_stop(data), entry="start").fit(method="bfgs").params, results.params, 1e-6
    )
    assert_allclose(
        stratified(data, "t ~ center(x)").fit().predict(new, times=2), results.predict(new, times=2)
    )
    assert_allclose(results.model.exog[0], [1, 0, 0, data["x"][0]])
    assert list(results.rate_ratios().index) == ["x"]
    assert results.t_test("shape[pvc] = shape[ductile]").pvalue < 0.001


def test_predictions_take_the_baseline_of_each_row(results):
    rows = pd.DataFrame({"x": 0.0, "material": ["pvc", "cast iron", None], "t": 2.0})
    table = results.baseline_params["estimate"]
    wanted = [table[f"a[{name}]"] * 2 ** table[f"b[{name}]"] for name in ("pvc", "cast iron")]
    assert_allclose(results.predict(rows), [*wanted, np.nan])
    with raises_kind("unknown_stratum"):
        results.predict(rows.assign(material="steel"))
    with pytest.raises(nm.DataError, match="material"):
        results.predict(rows.drop(columns="material"))


def test_simulated_records_and_both_bootstraps_keep_each_shape(results):
    again = stratified(results.simulate(rng=0)).fit()
    assert ((again.params - results.params).abs() < 3.5 * results.bse).all()
    for method in ("systems", "parametric"):
        replicates = results.bootstrap(150, method=method, rng=0)
        assert ((replicates.params.mean() - results.params).abs() < 0.6 * results.bse).all()
        assert (replicates.bse / results.bse).between(0.7, 1.35).all()


def test_the_check_of_fit_rejects_one_shape_and_passes_three():
    data = pipes(systems=100)
    assert stratified(data).fit().test_fit(rng=0).pvalue > 0.01
    assert (
        nm.GammaFrailtyPLP.from_formula("t ~ material + x", data, **LOG).fit().test_fit(rng=0).pvalue < 0.01
    )


@pytest.mark.slow
def test_intervals_cover_and_the_test_keeps_its_size():
    covered, rejected = [], []
    for seed in range(200):
        results = stratified(pipes(seed, 25, dict.fromkeys("abc", 1.3))).fit()
        bounds = results.conf_int(cols=["shape[a]", "shape[b]", "shape[c]"])
        covered += list((bounds[0] < 1.3) & (bounds[1] > 1.3))
        rejected.append(results.test_strata().pvalue < 0.05)
    # Three Monte Carlo errors on either side.
    assert 0.923 < np.mean(covered) < 0.977 and 0.004 < np.mean(rejected) < 0.096


@pytest.mark.parametrize("baseline", ["power_law", "spline"])
def test_a_stratum_without_failures_is_named(data, baseline):
    with raises_kind("stratum_without_failures") as caught:
        stratified(data[(data["material"] != "pvc") | (data["event"] == 0)], baseline=baseline)
    assert "'pvc'" in str(caught.value) and "ductile" not in str(caught.value)


def test_a_stratum_with_very_few_failures_is_named(data):
    rare = pd.DataFrame({"id": 900, "t": [1.0, 3.0, 4.0], "event": [1, 1, 0], "x": 0.0, "material": "lead"})
    with warns_kind("sparse_stratum") as findings:
        stratified(pd.concat([data, rare])).fit()
    assert findings["sparse_stratum"].subjects == {"strata": ["lead"]}


def test_a_shape_that_runs_to_zero_is_named(data):
    late = pd.DataFrame(
        {"id": 900, "t": [10.1, 10.2, 10.4, 11.0, 30.0], "event": [1, 1, 1, 1, 0], "entry": 10.0}
    )
    with warns_kind("not_converged") as findings:
        stratified(pd.concat([data, late.assign(material="lead", x=0.0)]), entry="entry").fit()
    assert "shape[lead] runs off towards 0" in str(findings["not_converged"])


def test_knots_that_one_stratum_cannot_support_name_it(data):
    young = data[(data["material"] != "pvc") | (data["t"] < 1) | (data["event"] == 0)]
    with pytest.raises(nm.DataError, match="Stratum 'pvc'"):
        stratified(young, baseline="piecewise", knots=[1.5])


def test_strata_that_cannot_be_fitted_are_refused(data):
    with raises_kind("one_stratum"):
        stratified(data.assign(material="pvc"))
    with raises_kind("strata_in_formula"):
        nm.ClassicalPLP.from_formula("t ~ x + strata(material)", data, **LOG)
    with raises_kind("missing_value"):
        stratified(data.assign(material=data["material"].mask(data["id"] == 3)))
    with raises_kind("constant_within_strata"):
        stratified(data.assign(size=data["material"].str.len()), "t ~ size")
    rows = start_stop(data)
    with raises_kind("changes_within_system"):
        stratified(rows.assign(material=np.where(rows["start"] > 1, "old", "new")), entry="start")
    with raises_kind("no_shape"):
        stratified(data, baseline="homogeneous").fit().test_strata()


def test_strata_keep_the_order_of_their_categories():
    cgd = nm.datasets.load("cgd")
    cgd["sex"] = pd.Categorical(cgd["sex"], ["male", "unknown", "female"])
    model = nm.ClassicalPLP.from_formula("stop ~ treat", cgd, strata="sex", **CGD)
    assert model.exog_names[-2:] == ["shape[male]", "shape[female]"]
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(model)).fit().params, model.fit().params)


def test_ages_beyond_a_stratums_own_records_are_a_guess():
    old, young = plain_fleet(0, 20, end=20.0, a=0.1), plain_fleet(1, 20, end=2.0)
    both = pd.concat([old.assign(material="iron"), young.assign(material="pvc", id=young["id"] + 100)])
    results = stratified(both, "t ~ 1").fit()
    with warns_kind():
        results.predict({"material": "iron"}, times=18, which="intensity")
    with warns_kind("unwatched_ages") as findings:
        results.predict({"material": "pvc"}, times=18, which="intensity")
    assert findings["unwatched_ages"].subjects["unwatched"] == (2, np.inf)
