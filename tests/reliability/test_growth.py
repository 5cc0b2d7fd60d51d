"""Reliability growth: reference values, brute-force profiles, and the pairings with other options."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import CGD, LOG, VALVES, fit, log_of, plain_fleet, unwarned
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import nhpp_models as nm

STOPPED = dict(truncation="failure")
BOUNDS = ["ci_lower", "ci_upper"]
PERIODS = pd.DataFrame({"t": [62, 100, 187, 210, 350, 500], "n": [12, 6, 15, 3, 18, 16]})


def words(thing):
    return " ".join(str(thing).split())


@pytest.fixture
def model():
    return nm.ClassicalPLP.from_formula("hours ~ 1", nm.datasets.load("growth_test"), **STOPPED)


def one_system(ages, end, entry=0.0, **options):
    log = log_of([ages], end, entry=entry)
    return nm.ClassicalPLP.from_formula("t ~ 1", log, entry="entry", **LOG).fit(**options)


def three_systems():
    """Made to have the sufficient statistics of Crow's (1975) example: 36 failures by 200, shape 0.615336."""
    logs = -np.log((np.arange(36) + 0.5) / 36)
    ages = 200 * np.exp(-logs * 36 / 0.615336 / logs.sum())
    return nm.ClassicalPLP.from_formula("t ~ 1", log_of([ages[i::3] for i in range(3)], 200), **LOG)


def test_a_test_stopped_at_a_failure(model):
    results = model.fit()
    growth = results.growth(target=60, alpha=0.1)
    assert_allclose(growth.table.loc["shape", BOUNDS], [0.392872, 0.811372], rtol=2e-6)
    assert_allclose(growth.table.loc["growth_rate"], 1 - growth.table.loc["shape"].iloc[[0, 2, 1]])
    assert_allclose(growth.table.loc["mtbf"], [45.8830, 30.7445, 84.7972], rtol=2e-6)
    assert_allclose(growth.table["estimate"].iloc[3:], [620 / 22, 1242.71], rtol=5e-6)
    assert list(growth.methods) == ["exact"] * 3 + ["profile likelihood"] * 2
    assert results.predict(which="reliability", mission=10).item() == pytest.approx(0.804711, abs=1e-6)
    assert "1,243 hours" in words(growth) and "<table" in growth._repr_html_()
    assert max(map(len, str(growth).splitlines())) <= 80
    assert str(pickle.loads(pickle.dumps(growth))) == str(growth)
    elsewhere = results.growth(age=1000)
    assert elsewhere.methods["mtbf"] == "profile likelihood" and "trend goes on" in words(elsewhere)


def test_systems_stopped_at_a_time():
    results = three_systems().fit()
    table = results.growth(alpha=0.1).table
    assert_allclose(table.loc["shape", BOUNDS], [0.456907, 0.793171], rtol=3e-6)
    assert_allclose(table.loc["mtbf"], [27.0855, 18.3107, 42.1021], rtol=3e-6)
    assert_allclose(results.conf_int(0.1, method="exact"), [[0.456907, 0.793171]], rtol=3e-6)
    assert results.conf_int().equals(results.conf_int(method="wald"))
    chance = results.predict(times=200, which="reliability", mission=10).item()
    assert chance == pytest.approx(0.693689, abs=1e-6)
    assert results.model.fit(bias_correction=True).params["shape"] == pytest.approx(0.598, abs=5e-4)


def test_counts_by_period():
    growth = nm.ClassicalPLP.from_formula("t ~ 1", PERIODS, counts="n", interval=True).fit().growth()
    assert_allclose(growth.table.loc[["shape", "mtbf"], "estimate"], [0.813609, 8.77923], rtol=1e-6)
    assert set(growth.methods) == {"profile likelihood"} and "counts by period" in words(growth)


def test_exact_bounds_at_one_failure_and_at_very_many():
    lower, upper = one_system([3.0], 10).growth().table.loc["mtbf", BOUNDS]
    # P(N = 1 | y) is y over sqrt(y) I1(2 sqrt(y)).
    root = np.sqrt(10 * np.log(10 / 3) / lower)
    assert root / special.i1(2 * root) == pytest.approx(0.025) and upper == np.inf
    ages = ((np.arange(20_000) + 1) / 20_000) ** 2
    for results in (nm.ClassicalPLP(ages, **STOPPED).fit(), nm.ClassicalPLP(ages, end=1.001).fit()):
        normal = results.get_prediction(which="mtbf").conf_int().iloc[0]
        assert_allclose(results.growth().table.loc["mtbf", BOUNDS], normal, rtol=5e-4)
        assert -200 < results.tvalues["shape"] < -40


def test_one_systems_defaults_are_exact(model):
    results = model.fit()
    exact = results.conf_int(method="exact").loc["shape"]
    assert_allclose(results.conf_int().loc["shape"], exact)
    assert_allclose(results.baseline_params.loc["b", BOUNDS], exact)
    assert results.conf_int(method="wald").loc["shape", 1] > exact[1] + 0.05
    pvalue = results.pvalues["shape"]
    assert pvalue == pytest.approx(2 * stats.chi2.sf(2 * 22 / results.params["shape"], 42))
    assert results.conf_int(pvalue).loc["shape", 1] == pytest.approx(1)
    tables = results.summary2(alpha=0.1).tables
    assert tables[3]["p-value"].item() == pvalue
    assert_allclose(tables[4].loc["Demonstrated MTBF at 620 hours"], [45.8830, 30.7445, 84.7972], rtol=2e-6)
    with pytest.raises(ValueError, match="Only the shape"):
        results.conf_int(cols=["Intercept"], method="exact")
    resampled = model.fit(cov_type="bootstrap", cov_kwds=dict(method="parametric", nrep=50, rng=0))
    assert resampled.conf_int().equals(resampled.conf_int(method="wald"))


@pytest.mark.parametrize("entry, options", [(0, {}), (0, {"bias_correction": True}), (0.01, {})])
def test_the_summary_outlives_the_records(entry, options):
    results = one_system([2, 3, 7, 12, 30, 31, 60], 80, entry, **options)
    text, other = str(results.summary()), str(results.model.fit(**options).summary(alpha=0.2))
    assert "Demonstrated MTBF at 80" in text and str(pickle.loads(pickle.dumps(results)).summary()) == text
    stripped = one_system([2, 3, 7, 12, 30, 31, 60], 80, entry, **options)
    stripped.remove_data()
    for each in (stripped, pickle.loads(pickle.dumps(stripped))):
        assert str(each.summary()) == text
        # A profile at a new level needs the records, and is left blank.
        assert (str(each.summary(alpha=0.2)) == other) == (entry == 0)
        with pytest.raises(ValueError, match="remove_data"):
            each.growth()


def test_the_unbiased_shape(model):
    plain, results = model.fit(), model.fit(bias_correction=True)
    shape = results.params["shape"]
    assert shape == pytest.approx(0.558373, abs=1e-6) and results.predict().item() == pytest.approx(22)
    assert results.bse["shape"] == pytest.approx(shape / np.sqrt(20))
    assert results.llf == pytest.approx(model.loglike(results.params)) and results.llf < plain.llf
    assert "corrected for its bias" in words(results.summary())
    assert_allclose(results.conf_int(method="profile"), plain.conf_int(method="profile"), rtol=1e-6)
    ours, theirs = (each.growth(target=60).table for each in (results, plain))
    assert_allclose(ours[BOUNDS], theirs[BOUNDS], rtol=1e-6)
    assert ours.loc["mtbf", "estimate"] == pytest.approx(620 / 22 / shape)
    assert_allclose(model.fit(method="bfgs", bias_correction=True).params, results.params)
    assert_allclose(pickle.loads(pickle.dumps(results)).params, results.params)
    assert len(nm.compare([plain, results]).columns) == 2 and results.forecast(100, rng=0).fleet is not None
    # The replicates are drawn at this shape, and without the correction their mean would be 10% above it.
    draws = results.bootstrap(1500, method="parametric", rng=0).params["shape"]
    assert abs(draws.mean() - shape) < 3 * draws.sem()


def test_the_unbiased_shape_of_a_fleet_is_resampled_as_such():
    model = nm.ClassicalPLP.from_formula("t ~ 1", log_of([[1, 2, 6]] * 4, 9), **LOG)
    results = model.fit(bias_correction=True)
    assert_allclose(results.bootstrap(10, rng=0).params["shape"], 11 / 12 * model.fit().params["shape"])
    assert_allclose(results.get_influence().dfbeta, 0, atol=1e-8)
    with pytest.raises(nm.DataError, match="at least two failures"):
        one_system([3.0], 10, bias_correction=True)


def region_extremes(ages, entry, end, target, alpha):
    """The range of each figure over the likelihood region of one system, from a fine grid of shapes."""
    n, fall = len(ages), stats.chi2.ppf(1 - alpha, 1) / 2
    b = np.union1d(np.geomspace(1e-9, 60, 15_000), 1 - np.geomspace(1e-9, 0.1, 2000))
    span = -np.expm1(b * np.log(entry / end)) if entry else np.ones_like(b)
    given_count = n * np.log(b / span) + b * np.log(np.array(ages) / end).sum()
    left = fall - (given_count.max() - given_count)
    b, span, left = b[left > 0], span[left > 0], left[left > 0]
    # The expected count is n r, where n (r - 1 - log r) uses up what the shape has left.
    total = -n * np.array([special.lambertw(-np.exp(-1 - left / n), k).real for k in (0, -1)]) / span
    mtbf = end / (b * total)
    with np.errstate(all="ignore"):
        time = np.where(b < 1, end * (target / mtbf) ** (1 / (1 - b)), np.inf)
    return np.array([[each.min(), each.max()] for each in (mtbf, end / total, time)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_profile_bounds_of_one_system_against_a_grid(seed):
    rng = np.random.default_rng(seed)
    shape, n, entry = [0.4, 0.8, 1.0, 1.6][seed % 4], [4, 12, 60][seed % 3], [0.0, 5.0][seed // 12]
    ages = np.sort(rng.uniform(entry**shape, 100**shape, n)) ** (1 / shape)
    if entry and np.log(ages).mean() < np.log(entry * 100) / 2:
        # The likelihood is then highest at a shape of 0.
        with pytest.warns(ConvergenceWarning), pytest.raises(nm.DataError, match="did not converge"):
            one_system(ages, 100, entry).growth()
        return
    with unwarned():
        results = one_system(ages, 100, entry)
    for target in 100 / n * np.array([0.3, 1.2, 3]):
        # At another age than the end no MTBF is exact.
        table = results.growth(target=target, age=100 - 1e-7, alpha=0.1).table[BOUNDS].iloc[2:]
        wanted = region_extremes(ages, entry, 100, target, 0.1)
        # The grid stops short of a shape of 0, where the cumulative MTBF is 0.
        wanted[1, 0] *= wanted[1, 0] > 1e-6
        assert_allclose(
            np.log(table.clip(1e-30, 1e30)), np.log(wanted.clip(1e-30, 1e30)), rtol=1e-3, atol=1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("frailty", [None, "gamma", "lognormal", "inverse_gaussian", "clusters"])
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # older scipy's SLSQP, in the check
def test_profile_bounds_of_a_fleet_lie_where_the_likelihood_has_dropped(frailty):
    log = plain_fleet(1, 18, shape=0.6, a=6, entry=np.arange(18) % 2 * 0.5)
    log = log.assign(size=1 + log["id"] % 3, farm=log["id"] % 6)
    own = {None: {}, "clusters": {"clusters": "farm"}}.get(frailty, {"frailty": frailty})
    kind = nm.FrailtyPLP if frailty else nm.ClassicalPLP
    model = kind.from_formula("t ~ x", log, entry="entry", exposure="size", **own, **LOG)
    results = model.fit(use_t=False)
    table = results.growth(target=0.4, age=4, exog={"x": 0.7, "size": 2}, alpha=0.1).table
    for name, which in (("mtbf", "mtbf"), ("cumulative_mtbf", "cumulative_mtbf")):
        predicted = results.predict({"x": 0.7, "size": 2}, 4, which=which).item()
        assert table.loc[name, "estimate"] == pytest.approx(predicted)
    # Each constraint is solved for the intercept.
    constraints = {
        "mtbf": lambda value, b: -np.log(value * b * 4 ** (b - 1)),
        "cumulative_mtbf": lambda value, b: -np.log(value * 4 ** (b - 1)),
        "time_to_target": lambda value, b: -np.log(0.4 * b * value ** (b - 1)),
    }
    for name, level in constraints.items():
        estimate, *bounds = table.loc[name]
        assert bounds[0] < estimate < bounds[1]
        for bound in bounds[frailty == "clusters" :]:

            def loss(rest, level=level, bound=bound):
                return -model.loglike([level(bound, rest[1]) - 0.7 * rest[0] - np.log(2), *rest])

            limits = [(None, None), (0.1, 1), (0, 9), (0, 9)][: len(results.params) - 1]
            best = optimize.minimize(loss, results.params.iloc[1:], method="SLSQP", bounds=limits)
            assert 2 * (results.llf + best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_what_is_said_of_a_target(model):
    results, worn = model.fit(), one_system(100 * np.linspace(0.02, 1, 40) ** (1 / 3), 101)
    assert "already reached" in words(results.growth(target=20))
    assert "target is demonstrated" in words(results.growth(target=20))
    assert "not demonstrated" in words(results.growth(target=40))
    for target, why in ((5, "does not rise"), (0.1, "falls below it at age")):
        growth = worn.growth(target=target)
        assert np.isinf(growth.table.loc["time_to_target"]).all()
        assert "never reaches" in words(growth) and why in words(growth)
    unclear = one_system([5, 20, 45, 70], 100).growth(target=60)
    assert unclear.table.loc["time_to_target", "ci_upper"] == np.inf and "no upper bound" in words(unclear)


def test_bounds_do_not_depend_on_the_unit_or_a_common_exposure(model):
    hours = nm.datasets.load("growth_test")["hours"]
    wanted = model.fit().growth(target=60).table
    seconds = nm.ClassicalPLP(hours * 3600, **STOPPED).fit().growth(target=60 * 3600).table
    assert_allclose(seconds.iloc[2:] / 3600, wanted.iloc[2:], rtol=1e-5)
    double = nm.ClassicalPLP(hours, exposure=2.0, **STOPPED).fit()
    assert_allclose(double.growth(target=60).table, wanted, rtol=1e-5)
    assert_allclose(double.growth(exposure=1).table.iloc[2:], 2 * wanted.iloc[2:4], rtol=1e-5)


def inexact_models():
    log = plain_fleet(0, 8, end=4.0, variance=0, slope=0).assign(size=lambda rows: 1 + rows["id"] % 2)
    gapped = pd.DataFrame({"id": 0, "start": [0, 1, 2, 5, 6], "t": [1, 2, 3, 6, 9], "event": [1, 1, 0, 1, 0]})
    build = nm.ClassicalNHPP.from_formula
    return {
        "covariates": lambda: build("t ~ x", log, **LOG),
        "exposure varies": lambda: build("t ~ 1", log, exposure="size", **LOG),
        "after age 0": lambda: build("t ~ 1", plain_fleet(0, 8, end=4.0, entry=1.0), entry="entry", **LOG),
        "gaps": lambda: build("t ~ 1", gapped, entry="start", **LOG),
        "different ages": lambda: build("t ~ 1", plain_fleet(0, 8), **LOG),
        "stopped by a failure": lambda: build(
            "t ~ 1", log_of([[1, 4], [2, 4]], 4).query("event == 1"), **LOG, **STOPPED
        ),
        "counts by period": lambda: build("t ~ 1", PERIODS, counts="n", interval=True),
        "not the power law": lambda: build("t ~ 1", log, baseline="log_linear", **LOG),
    }


@pytest.mark.parametrize("reason", inexact_models())
def test_exact_results_are_refused_where_they_do_not_hold(reason):
    model = inexact_models()[reason]()
    with pytest.raises(ValueError, match=f"bias_correction=True.*{reason}"):
        model.fit(bias_correction=True)
    results = model.fit()
    with pytest.raises(ValueError, match=f'method="exact".*{reason}'):
        results.conf_int(method="exact")
    if reason != "not the power law":
        growth = results.growth(exog={"x": 0} if reason == "covariates" else None, exposure=1)
        assert set(growth.methods) == {"profile likelihood"} and reason in words(growth)
        assert_allclose(growth.table.loc["shape", BOUNDS], results.conf_int(method="profile").loc["shape"])


def test_growth_refuses_by_name(cgd, valves, model):
    for baseline in ("homogeneous", "log_linear", "piecewise", "spline"):
        with pytest.raises(ValueError, match=f"power law.*{baseline}"):
            fit("classical", "days ~ 1", valves, baseline=baseline, **VALVES).growth()
    free = nm.NonparametricFrailtyPLP.from_formula("days ~ 1", valves, **VALVES)
    for estimator in ("moment", "efficient", "npmle"):
        with pytest.raises(ValueError, match="NonparametricFrailtyPLP does not have"):
            free.fit(estimator=estimator).growth()
    results = fit("gamma", "stop ~ treat", cgd, **CGD)
    with pytest.raises(ValueError, match="has a frailty"):
        results.conf_int(method="exact")
    with pytest.raises(nm.DataError, match="depends on 'treat'"):
        results.growth()
    with pytest.raises(nm.DataError, match="one row"):
        results.growth(exog=cgd)
    with pytest.raises(nm.DataError, match="Give exposure="):
        inexact_models()["exposure varies"]().fit().growth()
    for name, value in (("target", 0), ("target", "60"), ("age", -1), ("age", np.inf), ("alpha", 90)):
        with pytest.raises(ValueError, match=name):
            model.fit().growth(**{name: value})
    with pytest.raises(ValueError, match="True or False"):
        model.fit(bias_correction="no")


def test_growth_says_when_its_bounds_are_too_narrow(cgd):
    growth = fit("classical", "stop ~ 1", cgd, {"cov_type": "HC0"}, **CGD).growth()
    assert "systems differ" in words(growth) and "no use of cov_type='HC0'" in words(growth)


@pytest.mark.parametrize("law", ["gamma", "lognormal", "inverse_gaussian"])
@pytest.mark.parametrize("clustered", [False, True])
def test_reliability_is_averaged_over_the_frailties(law, clustered):
    log = plain_fleet(2, 60, x=np.repeat(np.random.default_rng(0).normal(size=10), 6))
    own = {"clusters": log["id"] // 6} if clustered else {}
    results = nm.FrailtyPLP.from_formula("t ~ 1", log, frailty=law, **own, **LOG).fit()
    missions, (log_a, b, _, *tau) = np.array([0, 1e-7, 1e-3, 0.3, 5]), results.params
    found = results.get_prediction(times=2, which="reliability", mission=missions).summary_frame()
    mu, u = np.exp(log_a) * ((2 + missions) ** b - 2**b), np.linspace(-70, 8, 800)
    z, w = np.exp(u), np.exp(u) if clustered else np.ones(1)
    weights = special.softmax(results.frailty_distribution.logpdf(z) + u)
    shared = special.softmax(stats.gamma.logpdf(w, 1 / tau[0], scale=tau[0]) + u) if clustered else w
    wanted = [weights @ -np.expm1(-np.outer(z, w) * each) @ shared for each in mu]
    assert_allclose(1 - found["predicted"], wanted, rtol=1e-5)
    assert (np.diff(found[["ci_lower", "predicted", "ci_upper"]].iloc[1:]) > 0).all()
    assert (
        list(found.iloc[0]) == [1, 0, 1, 1] and found["ci_lower"].min() > 0 and found["ci_upper"].max() <= 1
    )


def test_the_error_of_a_reliability_counts_that_of_the_variance(cgd):
    results = fit("gamma", "stop ~ treat", cgd, **CGD)

    def chance(params):
        log_a, slope, b, v = params
        return (1 + v * np.exp(log_a + slope) * (900**b - 100**b)) ** (-1 / v)

    gradient = optimize.approx_fprime(results.params.to_numpy(), chance)
    found = results.get_prediction({"treat": "rIFN-g"}, 100, which="reliability", mission=800)
    assert found.predicted.item() == pytest.approx(chance(results.params))
    assert found.se.item() == pytest.approx(np.sqrt(gradient @ results.cov_params() @ gradient), rel=2e-3)
    assert pickle.loads(pickle.dumps(found)).conf_int(0.2).equals(found.conf_int(0.2))


def test_reliability_in_the_other_models(valves):
    free = nm.NonparametricFrailtyPLP.from_formula("t ~ 1", plain_fleet(0, slope=0), **LOG)
    for estimator in ("moment", "efficient", "npmle"):
        with unwarned():
            results = free.fit(estimator=estimator)
        mu, v = np.diff(results.predict(times=[1, 2])).item(), results.params["frailty_var"]
        wanted = (1 + v * mu) ** (-1 / v)
        if estimator == "npmle":
            law = results.frailty_distribution
            wanted = law["probability"] @ np.exp(-mu * law["frailty"])
        found = results.get_prediction(times=1, which="reliability", mission=1).summary_frame().iloc[0]
        assert found["ci_lower"] < wanted < found["ci_upper"] and found["predicted"] == pytest.approx(wanted)
    for baseline in ("homogeneous", "log_linear", "piecewise", "spline"):
        results = fit("classical", "days ~ 1", valves, baseline=baseline, **VALVES)
        mu = np.diff(results.predict(times=[100, 400])).item()
        found = results.get_prediction(times=100, which="reliability", mission=300).summary_frame().iloc[0]
        assert found["ci_lower"] < found["predicted"] == pytest.approx(np.exp(-mu))
    for options, message in [
        (dict(which="reliability"), "needs mission="),
        (dict(mission=1), "mission= belongs"),
        (dict(which="reliability", mission=-1), "mission must not be negative"),
        (dict(which="reliability", mission=[1, 2], times=[1, 2, 3]), "and mission must each"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.predict(**options)


def test_a_mission_from_age_0_has_the_bounds_of_the_mean():
    results = one_system([2, 3, 7, 12, 30], 80)
    chance = results.get_prediction(times=0, which="reliability", mission=4).conf_int()
    assert_allclose(-np.log(chance.iloc[0, ::-1]), results.get_prediction(times=4).conf_int().iloc[0])


def test_rate_ratios(cgd):
    results = fit("gamma", "stop ~ treat + sex", cgd, **CGD)
    ratios, names = results.rate_ratios(0.1), ["treat[T.rIFN-g]", "sex[T.male]"]
    assert list(ratios.index) == names and list(ratios) == ["estimate", *BOUNDS]
    rates = results.predict({"treat": ["placebo", "rIFN-g"], "sex": "male"}, 9, which="intensity")
    assert ratios["estimate"].iloc[0] == pytest.approx(rates[1] / rates[0])
    assert_allclose(np.log(ratios[BOUNDS]), results.conf_int(0.1).loc[names])
    assert_allclose(results.summary2(alpha=0.1).tables[4], ratios)
    assert [row[0] for row in results.summary(xname=list("abcde")).tables[4].body] == ["b", "c"]
    assert list(fit("moment", "stop ~ 1", cgd, **CGD).rate_ratios().index) == []
    assert list(fit("gamma", "stop ~ 0 + treat + sex", cgd, **CGD).rate_ratios().index) == names[1:]
    results.remove_data()
    assert results.rate_ratios(0.1).equals(ratios)


def drawn(figure, label):
    (line,) = [line for line in figure.axes[0].lines if line.get_label().startswith(label)]
    return line.get_xydata().T


def test_the_duane_plot(model):
    results = model.fit()
    data = nm.datasets.load("growth_test")
    figure = nm.plots.duane("hours ~ 1", data, results, target=60, alpha=0.1, **STOPPED)
    axes, (ages, mtbf) = figure.axes[0], drawn(figure, "instantaneous MTBF, 90% band")
    wanted = results.get_prediction(times=ages, which="mtbf")
    assert_allclose(mtbf, wanted.predicted)
    band = axes.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(band[band[:, 0] == ages[-1], 1]), wanted.conf_int(0.1).iloc[-1])
    assert_allclose(drawn(figure, "exact")[1], [30.7445, 84.7972], rtol=2e-6)
    assert list(drawn(figure, "target, 60 hours")[1]) == [60, 60]
    (ahead,) = [line for line in axes.lines if line.get_linestyle() == ":"]
    assert ahead.get_xdata()[-1] == pytest.approx(1242.71, rel=0.01)
    assert axes.get_xlabel() == "age (hours)" and axes.get_ylabel().startswith("MTBF (hours)")
    with pytest.raises(ValueError, match="target"):
        nm.plots.duane("hours ~ 1", data, target=-1, **STOPPED)
    plt.close("all")


def test_the_instantaneous_mtbf_follows_the_systems_at_risk():
    log = log_of([[1, 2, 3], [4]], [4.5, 10], x=[1, 0])
    results = fit("classical", "t ~ x", log, baseline="homogeneous", **LOG)
    ages, mtbf = drawn(nm.plots.duane("t ~ 1", log, results, **LOG), "instantaneous")
    assert_allclose(mtbf, np.where(ages <= 4.5, 2 / (3 / 4.5 + 1 / 10), 10), rtol=1e-6)
    plt.close("all")
