"""The piecewise and spline baselines, against plain calculations and with every other option."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import CGD, KINDS, LOG, SIMULATED, VALVES, assert_same_fit, fit, log_of, unwarned
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import nhpp_models as nm
from nhpp_models import baselines, simulate
from nhpp_models.baselines import Piecewise, Spline

STEPS = Piecewise(knots=[2, 5], rates=[1.0, 0.4, 1.5])
CURVE = Spline(a=1.2, shape=0.7, knots=[3], bends=[1.2], boundary=(0.2, 8))
TRUTHS = pytest.mark.parametrize("truth", [STEPS, CURVE], ids=["piecewise", "spline"])
NAMES = pytest.mark.parametrize("baseline", ["piecewise", "spline"])
LAYOUTS = ["late entry", "gaps", "interval counts", "failure truncation", "changing covariates"]


def records(truth, layout="late entry", systems=250, variance=0.3, seed=0):
    """Simulated records with a slope of 0.5, and the keywords that read them."""
    rng = np.random.default_rng(seed)
    x, keywords = rng.normal(size=systems), dict(SIMULATED)
    design = dict(covariates={"x": x}, end=rng.uniform(6, 9, systems), entry=np.arange(systems) % 3)
    if layout == "failure truncation":
        design = dict(covariates={"x": x}, failures=8)
        keywords["truncation"] = "failure"
    elif layout != "late entry":
        windows = pd.DataFrame(
            {"system": np.repeat(np.arange(systems), 8), "start": np.tile(np.arange(8.0), systems)}
        )
        each = rng.normal(size=len(windows)) if layout == "changing covariates" else np.repeat(x, 8)
        design = dict(covariates=windows.assign(stop=windows["start"] + 1, x=each))
    data = simulate.fleet(truth, coefficients={"x": 0.5}, frailty_var=variance, rng=rng, **design)
    if layout == "gaps":
        data = data[np.floor(data["start"]) != 1 + data["system"] % 6]
    if layout == "interval counts":
        data = (
            data.assign(start=np.floor(data["start"]))
            .groupby(["system", "start", "x"], as_index=False)["event"]
            .sum()
        )
        data["stop"] = data["start"] + 1
        keywords = dict(groups="system", entry="start", counts="event", interval=True)
    return data, keywords


def fitted_baseline(results):
    kind = results.model.baseline
    return kind(a=np.exp(results.params["Intercept"]), **results.params[list(kind.parameters)])


def model_of(data, keywords=VALVES, formula="days ~ 1", **options):
    return nm.ClassicalNHPP.from_formula(formula, data, **keywords, **options)


def test_piecewise_is_a_poisson_regression_on_the_time_in_each_piece(cgd):
    edges, rows = [0, 100, 250, np.inf], []
    for piece, (low, high) in enumerate(zip(edges, edges[1:])):
        time = cgd["stop"].clip(low, high) - cgd["start"].clip(low, high)
        rows.append(cgd.assign(piece=piece, time=time, event=cgd["event"] * (cgd["stop"] <= high))[time > 0])
    split = pd.concat(rows, ignore_index=True)
    glm = smf.poisson("event ~ treat + C(piece)", split, exposure=split["time"]).fit(disp=0)
    results = fit("classical", "stop ~ treat", cgd, baseline="piecewise", knots=[100, 250], **CGD)
    assert list(results.params.index[2:]) == ["age(100, 250]", "age(250, inf)"]
    assert_allclose([results.params, results.bse], [glm.params, glm.bse], rtol=1e-6)


@unwarned()
def test_a_failure_on_a_knot_belongs_to_the_earlier_piece():
    results = model_of(log_of([[1, 2, 2.5, 5]], 6), LOG, "t ~ 1", baseline="piecewise", knots=[2]).fit()
    assert_allclose(fitted_baseline(results).rates, [2 / 2, 2 / 4])
    assert_allclose(results.predict(times=[2, 2.001, 100], which="intensity"), [1, 0.5, 0.5])


@unwarned()
def test_the_spline_is_royston_and_parmars(cgd):
    failed = cgd["event"] == 1
    low, high, knots = *np.log(cgd["stop"][failed].agg(["min", "max"])), np.log([100, 250])

    def log_g(p, x):
        def cube(knot):
            return np.where(x.real > knot, x - knot, 0) ** 3

        shares = (high - knots) / (high - low)
        bends = [cube(k) - share * cube(low) - (1 - share) * cube(high) for k, share in zip(knots, shares)]
        return p[0] + p[1] * (x - 5) + p[2] * bends[0] + p[3] * bends[1]

    def minus_loglike(p):
        ages, start = cgd["stop"][failed].to_numpy(), cgd["start"][cgd["start"] > 0].to_numpy()
        rate = np.exp(log_g(p, np.log(ages + 1e-20j))).imag / 1e-20
        expected = (
            np.exp(log_g(p, np.log(cgd["stop"].to_numpy()))).sum() - np.exp(log_g(p, np.log(start))).sum()
        )
        return expected - np.log(rate).sum() if (rate > 0).all() else np.inf

    options = dict(xatol=1e-8, fatol=1e-11, maxiter=5000)
    plain = optimize.minimize(minus_loglike, [-1, 1, 0, 0], method="Nelder-Mead", options=options)
    results = fit("classical", "stop ~ 1", cgd, baseline="spline", knots=[100, 250], **CGD)
    ages = np.array([1, 50, 200, 350, 2000])
    assert results.llf == pytest.approx(-plain.fun, abs=1e-6)
    assert_allclose(results.predict(times=ages), np.exp(log_g(plain.x, np.log(ages))), rtol=1e-4)


@pytest.mark.parametrize(("baseline", "same"), [("piecewise", "homogeneous"), ("spline", "power_law")])
@pytest.mark.parametrize("knots", [0, []])
def test_without_knots_they_are_the_plain_baselines(cgd, baseline, same, knots):
    free = fit("gamma", "stop ~ treat", cgd, baseline=baseline, knots=knots, **CGD)
    assert_same_fit(free, fit("gamma", "stop ~ treat", cgd, baseline=same, **CGD), 1e-5)
    assert "no inner knot" in " ".join(str(free.summary()).split())


@pytest.mark.slow
@TRUTHS
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_model_recovers_them_in_every_layout(truth, layout, kind):
    data, keywords = records(truth, layout, variance=0 if kind == "classical" else 0.3)
    if (kind, layout) == ("moment", "changing covariates"):
        with pytest.raises(nm.DataError, match="fixed in time"):
            fit(kind, "stop ~ x", data, baseline=type(truth), **keywords)
        return
    with unwarned():
        results = fit(kind, "stop ~ x", data, baseline=type(truth), **keywords)
    true = [np.log(truth.a), 0.5, *(getattr(truth, name) for name in truth.parameters)]
    assert (np.abs(results.params.iloc[:4] - true) < 3.5 * results.bse.iloc[:4]).all()
    assert (results.bse < 0.25).all()
    again = fit(
        kind if kind == "classical" else "gamma",
        "stop ~ x",
        results.simulate(0),
        baseline=type(truth),
        **keywords,
    )
    assert (np.abs(again.params - results.params) < 4 * results.bse).iloc[:4].all()


@TRUTHS
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_derivatives_are_those_of_the_likelihood(truth, layout):
    data, keywords = records(truth, layout, systems=25)
    model = nm.GammaFrailtyNHPP.from_formula("stop ~ x", data, baseline=truth._name, knots=2, **keywords)
    point = model.fit().params.to_numpy() * 1.02 + 0.01
    assert_allclose(model.score(point), approx_fprime(point, model.loglike, centered=True), 1e-5, 1e-5)
    assert_allclose(model.hessian(point), approx_fprime(point, model.score, centered=True), 1e-5, 1e-4)


@pytest.mark.slow
@TRUTHS
@pytest.mark.parametrize("kind", KINDS)
@unwarned()
def test_what_follows_from_a_fit(truth, kind):
    data, keywords = records(truth, systems=80, variance=0 if kind == "classical" else 0.3)
    results = fit(kind, "stop ~ x", data, baseline=type(truth), **keywords)
    curve, ages = fitted_baseline(results), [0, 0.01, 2, 4, 30]
    assert_allclose(results.predict({"x": 0}, ages), curve.cumulative(ages))
    assert_allclose(results.predict({"x": 0}, ages, which="intensity"), curve.intensity(ages))
    for method in ("systems", "parametric"):
        assert_allclose(
            results.bootstrap(80, method=method, rng=0).bse.iloc[:4], results.bse.iloc[:4], rtol=0.35
        )
    forecast = results.forecast(2, rng=0, calibrate=False)
    last = data.groupby("system").last()
    rate = np.exp(results.params["x"] * last["x"])
    before = rate * (curve.cumulative(last["stop"]) - curve.cumulative(data.groupby("system")["start"].min()))
    variance = results.params.get("frailty_var", 0)
    frailty = (1 + variance * data.groupby("system")["event"].sum()) / (1 + variance * before)
    ahead = rate * (curve.cumulative(last["stop"] + 2) - curve.cumulative(last["stop"]))
    expected, lower, upper = forecast.fleet[["expected", "lower", "upper"]]
    assert expected == pytest.approx((frailty * ahead).sum(), rel=1e-6)
    assert 0.7 * expected < lower < expected < upper < 1.4 * expected


@TRUTHS
def test_the_fit_test_accepts_them_where_it_rejects_the_power_law(truth):
    data, keywords = records(truth, systems=150)
    assert model_of(data, keywords, "stop ~ x").fit().test_fit(0, nrep=39).pvalue < 0.05
    free = model_of(data, keywords, "stop ~ x", baseline=type(truth)).fit()
    assert free.test_fit(0, nrep=39).pvalue > 0.05


@NAMES
def test_the_unit_of_age_changes_nothing_but_the_level(cgd, baseline):
    days = fit("gamma", "stop ~ treat", cgd, baseline=baseline, **CGD)
    seconds = cgd.assign(start=cgd["start"] * 86400, stop=cgd["stop"] * 86400)
    other = fit("gamma", "stop ~ treat", seconds, baseline=baseline, **CGD)
    assert_allclose([days.params[1:], days.bse[1:]], [other.params[1:], other.bse[1:]], rtol=1e-5)


@pytest.mark.parametrize(
    "truth",
    [
        Piecewise(knots=[1, 2, 4, 6], rates=[0.2, 1, 0.3, 1.5, 4]),
        Spline(a=0.5, shape=1.5, knots=[1, 2, 4], bends=[2.5, -3.5, 2.5], boundary=(0.5, 8)),
    ],
    ids=["piecewise", "spline"],
)
def test_the_overhaul_age_is_the_cheapest_of_several_minima(truth):
    data = simulate.fleet(truth, size=40, end=8, rng=0)
    results = model_of(data, SIMULATED, "stop ~ 1", baseline=type(truth)).fit()
    ages, found = np.union1d(np.geomspace(1e-3, 1e5, 100_001), truth.knots), []
    expected = fitted_baseline(results).cumulative(ages)
    for ratio in (0.01, 0.3, 1, 3, 10, 300):
        cheapest = ages[((ratio + expected) / ages).argmin()]
        best, lower, upper = results.optimal_overhaul(cost_repair=1, cost_overhaul=ratio, rng=0).iloc[0, :3]
        assert best == pytest.approx(np.inf if cheapest == ages[-1] else cheapest, rel=1e-3)
        assert lower <= best <= upper
        found.append(best)
    assert min(found) <= 1 and max(found) >= 6


def test_a_replicate_with_an_empty_piece_has_failed():
    data = log_of([[1, 2, 9], *[[1, 3]] * 29], 10)
    for kind in ("classical", "gamma"):
        results = fit(kind, "t ~ 1", data, baseline="piecewise", knots=[5], **LOG)
        for method in ("systems", "parametric"):
            with pytest.warns(ConvergenceWarning, match="replicates have no estimate"):
                replicates = results.bootstrap(200, method=method, rng=0)
            # The one late failure is missing from a share 1/e of them.
            kept = replicates.params["age(5, inf)"].dropna()
            assert 105 < len(kept) < 150 and kept.min() > np.log(1 / 100)


@pytest.mark.slow
@NAMES
def test_workers_give_the_same_replicates(valves, baseline):
    results = model_of(valves, baseline=baseline, knots=1).fit()
    one, two = (results.bootstrap(260, rng=0, n_jobs=jobs).params for jobs in (1, 2))
    assert_allclose(one, two, rtol=1e-9)


@NAMES
@pytest.mark.parametrize("knots", [None, 2, [150, 300]])
def test_saving_keeps_the_knots_and_how_they_were_asked_for(cgd, baseline, knots):
    results = fit("gamma", "stop ~ treat", cgd, baseline=baseline, knots=knots, **CGD)
    stored = pickle.dumps(results)
    assert b"baselines" not in stored
    opened = pickle.loads(stored)
    assert (
        opened.model.baseline == results.model.baseline == pickle.loads(pickle.dumps(results.model.baseline))
    )
    assert_allclose(opened.forecast(50, rng=0).fleet, results.forecast(50, rng=0).fleet)
    opened.remove_data()
    assert str(pickle.loads(pickle.dumps(opened)).summary()) == str(results.summary())


@NAMES
def test_a_refit_to_earlier_records_owes_nothing_to_later_ones(baseline):
    ages = np.arange(1.0, 41)
    whole, early = log_of([ages], 41), log_of([ages[:21]], 22)
    fleet = model_of(early, LOG, "t ~ 1")._records.fleet
    for knots, same in ((None, None), (3, 3), ([10, 21, 30], [10])):
        model = pickle.loads(pickle.dumps(model_of(whole, LOG, "t ~ 1", baseline=baseline, knots=knots)))
        assert (
            model.baseline._refit(fleet)
            is model_of(early, LOG, "t ~ 1", baseline=baseline, knots=same).baseline
        )


@NAMES
def test_a_number_of_knots_goes_to_the_quantiles(valves, baseline):
    ages = valves["days"][valves["event"] == 1]
    model = model_of(valves, baseline=baseline, knots=3)
    assert_allclose(model.baseline.knots, ages.quantile([0.25, 0.5, 0.75]))
    assert "knots at 205, 348.5, 561.5" in " ".join(str(model.fit().summary()).split())
    data, keywords = records(STEPS, "interval counts")
    assert set(model_of(data, keywords, "stop ~ 1", baseline=baseline, knots=2).baseline.knots) < set(
        data["stop"]
    )


@NAMES
def test_tied_ages_give_fewer_knots(baseline):
    data = log_of([[1, 3], [3], [3], [3], [3, 5], [3], [3, 4]], 6)
    with pytest.warns(nm.DataWarning, match="more knots than the 4 distinct ages.*has 1"):
        assert model_of(data, LOG, "t ~ 1", baseline=baseline, knots=3).baseline.knots == (3,)


@NAMES
@pytest.mark.parametrize(
    ("knots", "message"),
    [
        ([100, 900], "900, outside the data.*0 to 761"),
        ([0, 100], "above 0"),
        ([-1], "negative"),
        ([100, 100], "100.0 repeated"),
        ([300, 100], r"sorted.*\[100.0, 300.0\]"),
        ([100, np.nan], "missing"),
        (300, r"only 48 failures.*knots=\[300\]"),
        (2.5, r"whole.*knots=\[2.5\]"),
        (-1, "0 or more"),
        (True, "list of ages"),
        ("auto", "list of ages"),
        ([[100, 200]], "list of ages"),
    ],
)
def test_bad_knots_are_refused(valves, baseline, knots, message):
    with pytest.raises(ValueError, match=message):
        model_of(valves, baseline=baseline, knots=knots)


def test_knots_that_the_failures_cannot_support_are_refused(valves):
    with pytest.raises(
        nm.DataError, match=r"\(0, 50\], and that of \(700, inf\) has no failure.*knots=\[300"
    ):
        model_of(valves, baseline="piecewise", knots=[50, 300, 700])
    assert model_of(valves, baseline="piecewise", knots=[300]).fit().converged
    with pytest.raises(nm.DataError, match="700, outside the ages at failure.*61 and 653"):
        model_of(valves, baseline="spline", knots=[300, 700])
    with pytest.raises(nm.DataError, match="at most 1 knot, not 2"):
        model_of(log_of([[1, 2, 5]], 6), LOG, "t ~ 1", baseline="spline", knots=[3, 4])
    with pytest.raises(nm.DataError, match="two ages or more"):
        model_of(log_of([[2], [2]], 6), LOG, "t ~ 1", baseline="spline")
    with pytest.raises(ValueError, match="knots= belongs to"):
        model_of(valves, knots=2)
    data, keywords = records(STEPS, "interval counts", systems=20)
    with pytest.raises(nm.DataError, match="inspections are too few"):
        model_of(data, keywords, "stop ~ 1", baseline="piecewise", knots=[2.2, 2.5, 2.8])


@NAMES
def test_records_without_failures_are_refused_as_ever(baseline):
    with pytest.raises(nm.DataError, match="no failures"):
        model_of(log_of([[], []], 6), LOG, "t ~ 1", baseline=baseline)


def test_a_spline_that_falls_is_refused():
    ages = [*np.linspace(1, 2, 20), *np.linspace(50, 60, 20)]
    data = log_of([ages[i::4] for i in range(4)], 60.5)
    for kind in ("classical", "gamma"):
        with pytest.warns(ConvergenceWarning):
            results = fit(kind, "t ~ 1", data, baseline="spline", knots=[1.5, 55], **LOG)
        assert "falls between the ages" in results.model.baseline._why_not_converged(
            results.params.to_numpy()[1:4]
        )
    assert model_of(data, LOG, "t ~ 1", baseline="piecewise", knots=[1.5, 55]).fit().converged
    for shape, bends, where in (
        (1, [-1.5, 0], "from age 2.* on"),
        (-0.1, [1, 0], "up to age"),
        (1, [-3, 4], "between"),
    ):
        with pytest.raises(ValueError, match=f"spline falls {where}"):
            Spline(shape=shape, knots=[2, 4], bends=bends, boundary=(1, 8))


def test_a_spline_that_falls_only_beyond_the_counts_is_refused():
    data = pd.DataFrame({"start": [0, 1, 2], "stop": [1, 2, 3], "n": [10, 100, 2]})
    keywords = dict(entry="start", counts="n", interval=True)
    with pytest.raises(nm.DataError, match="falls from age 2.* on"):
        model_of(data, keywords, "stop ~ 1", baseline="spline", knots=[2]).fit()


def test_draws_that_fall_do_not_blow_up_a_forecast():
    data = log_of([[1, 2, 3], [1.5, 2.5, 9], [0.5, 3.5]], 20)
    results = model_of(data, LOG, "t ~ 1", baseline="spline", knots=1).fit()
    late = results.t_test("shape + bend_1")
    assert late.tvalue.item() < 2 and results.forecast(5, rng=0).fleet["upper"] < 10


@TRUTHS
def test_an_instance_agrees_with_itself(truth):
    ages = np.array([0, 1e-4, 0.1, 2, 3, 5, 7.9, 8, 500, np.inf])
    assert_allclose(truth.inverse(truth.cumulative(ages)), ages, rtol=1e-11)
    area = integrate.quad(truth.intensity, 0.1, 12, points=[0.2, 2, 3, 5, 8])[0]
    assert area == pytest.approx(truth.cumulative(12) - truth.cumulative(0.1))
    assert np.isnan([truth.cumulative(np.nan), truth.intensity(np.nan), truth.inverse(np.nan)]).all()
    for twin in (pickle.loads(pickle.dumps(truth)), copy.deepcopy(truth), eval(repr(truth), vars(baselines))):
        assert type(twin) is type(truth)
        assert_allclose(twin.cumulative(ages), truth.cumulative(ages))


@TRUTHS
@pytest.mark.parametrize("model", ["proportional", "accelerated"])
@pytest.mark.parametrize(
    "link", [simulate.StepLink([3], [1, 2]), simulate.ExponentialLink(0.1), simulate.PowerLink(0.5)], ids=repr
)
def test_a_process_takes_them_with_any_link(truth, link, model):
    process = simulate.Process(truth, link, model)
    total = integrate.quad(process.intensity, 0, 6, points=[0.2, 2, 3, 5], limit=200)[0]
    assert process.cumulative(6) == pytest.approx(total, rel=1e-6)
    for method in ("inversion", "thinning"):
        ages = process.sample(end=6, size=300, method=method, rng=0).query("event == 1")["time"]
        assert abs(len(ages) - 300 * total) < 4 * np.sqrt(300 * total)
        assert stats.kstest(process.cumulative(ages) / total, "uniform").pvalue > 1e-3


def test_a_narrow_piece_is_not_missed():
    pulse = Piecewise(knots=[3.1234567, 3.1234577], rates=[1e-9, 1e6, 1e-9])
    assert simulate.Process(pulse, lambda t: 2 + 0 * t).cumulative(10) == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Piecewise, {}, "takes knots and rates"),
        (Piecewise, dict(knots=[1]), "takes knots and rates"),
        (Piecewise, dict(knots=[1], rates=[1, 2], a=2), "takes knots and rates"),
        (Piecewise, dict(knots=[1], rates=[1]), "2 positive numbers"),
        (Piecewise, dict(knots=[1], rates=[1, 0]), "StepLink"),
        (Piecewise, dict(knots=[2, 1], rates=[1, 2, 3]), "sorted"),
        (Spline, dict(shape=1, knots=[2], bends=[1]), "boundary"),
        (Spline, dict(shape=1, knots=[2], bends=[1], boundary=(3, 4)), "between them"),
        (Spline, dict(shape=1, knots=[2], bends=[1, 1], boundary=(1, 4)), "one number for each knot"),
    ],
)
def test_bad_instances_are_refused(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(**arguments)


def test_a_spline_on_a_calendar_axis_says_what_to_do():
    years = nm.datasets.load("coal_disasters")["year"]
    with pytest.warns(ConvergenceWarning):
        nm.ClassicalNHPP(years, entry=1851, end=1963, baseline="spline").fit()
    assert nm.ClassicalNHPP(years - 1851, end=112, baseline="spline").fit().converged
