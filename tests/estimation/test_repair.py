"""Fits with imperfect repair and maintenance, against plain loops, scipy and values worked out on paper."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, log_of, start_stop, unwarned, warns_kind
from numpy.testing import assert_allclose
from repair_helpers import RECORDS, plain_loglike, profile, repair_log, run_on
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import nhpp_models as nm
from nhpp_models import baselines, records, simulate

PM = dict(maintenance="pm", **RECORDS)


def one_system(seed, repair, q, shape, failures=24):
    rng, marks = np.random.default_rng(seed), [3000.0 if shape < 1 else 150.0]
    return np.array([row[0] for row in run_on(rng, 1.0, shape, repair, q, 1, marks)[:-1][:failures]])


@pytest.fixture(scope="module")
def maintained():
    log = repair_log(0, systems=60)
    return log, nm.GammaFrailtyPLP.from_formula("t ~ x", log, repair="kijima2", **PM).fit()


@pytest.mark.parametrize("repair", ["minimal", "renewal", "kijima1", "kijima2"])
def test_virtual_ages_on_paper(repair):
    """A failure at 4, a maintenance at 6, both at 8, and the end at 10; q = 1/2 and q_maintenance = 1/4."""
    log = pd.DataFrame({"t": [4, 6, 8, 10], "event": [1, 0, 1, 0], "pm": [0, 1, 1, 0]})
    starts = {
        "kijima1": [0, 2, 1, 0.5],
        "kijima2": [0, 2, 1, 0.375],
        "renewal": [0, 0, 0.5, 0],
        "minimal": [0, 4, 1.5, 0.875],
    }
    start = np.array(starts[repair])
    stop = start + [4, 2, 2, 2]
    model = nm.ClassicalPLP.from_formula("t ~ 1", log, status="event", repair=repair, maintenance="pm")
    params = [0, 2, *([0.5] if "kijima" in repair else []), 0.25]
    assert model.loglike(params) == pytest.approx(np.log(2 * stop[[0, 2]]).sum() - (stop**2 - start**2).sum())


@pytest.mark.parametrize("repair", ["minimal", "renewal", "kijima1", "kijima2"])
@pytest.mark.parametrize("kind", [baselines.PowerLaw, baselines.LogLinear, baselines.ExponentialPower])
def test_the_likelihood_and_its_derivatives(repair, kind):
    log = start_stop(repair_log(1, systems=6))
    log["x"] += log["start"] > 2  # which changes in the middle of some gaps
    log.loc[log.index[log["event"] == 1][::5], "pm"] = True
    log.loc[(log["t"] == 3) & (log["id"] % 2 == 0), "pm"] = False
    model = nm.GammaFrailtyNHPP.from_formula("t ~ x", log, entry="start", repair=repair, baseline=kind, **PM)
    values = dict(
        Intercept=0.2, x=0.3, shape=1.4, scale=2.5, slope=0.3, q=0.6, q_maintenance=0.35, frailty_var=0.4
    )
    params = pd.Series(values)[model.exog_names]
    assert model.loglike(params) == pytest.approx(plain_loglike(log, repair, params, kind.G, kind.G_prime))
    at = params.to_numpy()
    assert_allclose(model.score(at), approx_fprime(at, model.loglike, centered=True), rtol=1e-5, atol=1e-5)
    assert_allclose(model.hessian(at), approx_hess(at, model.loglike), rtol=1e-4, atol=1e-3)


def test_the_fit_is_the_maximum_of_the_plain_likelihood(maintained):
    log, results = maintained
    assert list(results.params.index) == ["Intercept", "x", "shape", "q", "q_maintenance", "frailty_var"]

    def plain(params):
        return plain_loglike(log, "kijima2", zip(results.params.index, params))

    assert results.llf == pytest.approx(plain(results.params))
    assert np.abs(approx_fprime(results.params.to_numpy(), plain, centered=True)).max() < 1e-4
    assert (np.abs(results.params - [0, 0.4, 2, 0.5, 0.3, 0.3]) < 3 * results.bse).all()


def test_a_q_of_one_is_minimal_repair():
    log = repair_log(2, "minimal", marks=[3.0], variance=0)
    minimal = nm.GammaFrailtyPLP.from_formula("t ~ x", log, **RECORDS).fit()
    for repair in ("kijima1", "kijima2"):
        model = nm.GammaFrailtyPLP.from_formula("t ~ x", log, repair=repair, **RECORDS)
        assert model.loglike(np.insert(minimal.params, 3, 1)) == pytest.approx(minimal.llf, abs=1e-9)


def test_an_estimate_at_one_has_the_errors_of_minimal_repair():
    # The rate rises with every failure, which no q below 1 can follow better.
    log = log_of([np.cumsum(1 / np.arange(1, 41) ** 1.1)], 3.71)
    minimal = nm.ClassicalPLP.from_formula("t ~ 1", log, **RECORDS).fit()
    with unwarned():
        results = nm.ClassicalPLP.from_formula("t ~ 1", log, repair="kijima2", **RECORDS).fit()
    assert results.params["q"] == 1 == results.conf_int().loc["q", 1]
    assert_allclose(results.params[:2], minimal.params, rtol=1e-6)
    assert_allclose(results.bse[:2], minimal.bse, rtol=1e-5)
    assert "q is on its boundary" in " ".join(str(results.summary()).split())
    with warns_kind("bootstrap_on_boundary"):
        results.bootstrap(5, method="parametric", rng=0)


def test_renewal_is_a_weibull_fit_of_the_gaps():
    log = repair_log(3, "renewal", marks=[5.0], variance=0)
    gaps = log["t"] - log.groupby("id")["t"].shift().fillna(0)
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(gaps, log["event"] == 0), floc=0
    )
    results = nm.ClassicalPLP.from_formula("t ~ 1", log, repair="renewal", **RECORDS).fit()
    assert_allclose(results.baseline_params.loc[["b", "theta"], "estimate"], [shape, scale], rtol=1e-4)
    assert_allclose(results.rescaled_gaps()["rescaled"], (gaps / scale) ** shape, rtol=1e-3)


@pytest.mark.parametrize("repair", ["kijima1", "kijima2"])
def test_the_search_finds_the_highest_maximum_and_the_interval_holds_all(repair):
    grid, several = np.union1d(np.linspace(0, 1, 51), np.geomspace(1e-5, 0.1, 25)), 0
    for seed, shape in enumerate([0.8, 1.0, 1.0, 1.1, 1.2, 1.5]):
        ages = one_system(seed, repair, 0.3, shape)
        with unwarned():
            results = nm.ClassicalPLP(ages, repair=repair, truncation="failure").fit()
        values = np.array([profile(ages, repair, q) for q in grid])
        several += (np.diff(np.sign(np.diff(values, prepend=-np.inf, append=-np.inf))) < 0).sum() > 1
        assert values.max() - 1e-6 <= results.llf == pytest.approx(profile(ages, repair, results.params["q"]))
        low, high = results.conf_int(0.3).loc["q"]
        cut = results.llf - stats.chi2.isf(0.3, 1) / 2
        assert low <= grid[values > cut].min() and grid[values > cut].max() <= high
        for bound in {low, high} - {0, 1}:
            assert profile(ages, repair, bound) == pytest.approx(cut, abs=1e-4)
    assert several >= 2


def test_profile_bounds_of_every_parameter(maintained):
    _, results = maintained
    bounds, model, at = results.conf_int(method="profile"), results.model, results.params.to_numpy()
    assert_allclose(results.conf_int()[2:], bounds[2:])
    assert_allclose(results.baseline_params.loc["b"][2:], bounds.loc["shape"])
    for i in (1, 2, 3, 4):
        found = optimize.minimize(
            lambda rest, i=i: -model.loglike(np.insert(rest, i, bounds.iloc[i, 1])),
            np.delete(at, i),
            jac=lambda rest, i=i: -np.delete(model.score(np.insert(rest, i, bounds.iloc[i, 1])), i),
            bounds=np.delete([(-5, 5), (-5, 5), (0.1, 9), (0, 1), (0, 1), (0, 5)], i, axis=0),
        )
        assert results.llf + found.fun == pytest.approx(1.92073, abs=1e-3)


def test_a_large_fleet_is_searched_on_a_sample_first():
    truth = baselines.PowerLaw(a=0.5, shape=1.8)
    data = simulate.fleet(truth, size=3000, end=10, repair="kijima1", q=0.1, frailty_var=0.2, rng=0)
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data, repair="kijima1").fit()
    assert (np.abs(results.params - [np.log(0.5), 1.8, 0.1, 0.2]) < 3.5 * results.bse).all()
    assert np.abs(results.model.score(results.params) * results.bse).max() < 1e-4


def test_without_a_trend_the_data_cannot_tell_q():
    ages = np.random.default_rng(0).permutation(stats.expon.ppf((np.arange(60) + 0.5) / 60)).cumsum()
    with warns_kind("unidentified_repair"):
        results = nm.ClassicalPLP(ages, repair="kijima2", truncation="failure").fit()
    assert list(results.conf_int().loc["q"]) == [0, 1]
    # The search over q has many chances to find a trend.
    assert results.pvalues["shape"] > 2 * stats.norm.sf(abs(results.tvalues["shape"]))
    assert "A repair takes off" not in str(results.summary())


def test_a_rival_maximum_is_named():
    named = 0
    for seed in range(8):
        ages = one_system(seed, "kijima2", 1, 1.0)
        with unwarned():
            text = " ".join(
                str(nm.ClassicalPLP(ages, repair="kijima2", truncation="failure").fit().summary()).split()
            )
        if "another maximum" in text:
            q = float(text.split("another maximum")[1].split("q = ")[1].split(". ")[0])
            nearby = [profile(ages, "kijima2", each) for each in np.clip([0.9 * q, q, 1.1 * q + 1e-3], 0, 1)]
            assert nearby[1] >= max(nearby) - 1e-5
            named += 1
    assert named


def test_the_test_of_repair(maintained):
    log, results = maintained
    tests = results.test_repair(nrep=39)
    assert list(tests.index) == ["minimal", "renewal", "no_effect", "as_new"]
    for repair in ("minimal", "renewal"):
        null = nm.GammaFrailtyPLP.from_formula("t ~ x", log, repair=repair, **PM).fit()
        assert tests.loc[repair, "statistic"] == pytest.approx(2 * (results.llf - null.llf), abs=1e-5)
    assert (tests.loc[["minimal", "renewal"], "pvalue"] < 0.05).all()
    with pytest.raises(ValueError, match="kijima1"):
        nm.ClassicalPLP([1, 2, 4, 9], end=10).fit().test_repair()


def test_the_frailty_tests_are_ratios_of_the_two_fits(maintained):
    log, results = maintained
    classical = nm.ClassicalPLP.from_formula("t ~ x", log, repair="kijima2", **PM).fit()
    for each in (results, classical):
        assert each.test_frailty().statistic == pytest.approx(2 * (results.llf - classical.llf), abs=1e-5)
    assert "Frailty (LR" in str(classical.summary())


def test_rescaled_gaps_are_exponential_under_frailty():
    log = repair_log(4, systems=300, variance=1.0)
    results = nm.GammaFrailtyPLP.from_formula("t ~ x", log, repair="kijima2", **PM).fit()
    gaps = results.rescaled_gaps()
    assert gaps["event"].sum() == results.n_failures and len(gaps) == results.n_failures + 300
    # A gap that was cut short has an exponential rest.
    whole = gaps["rescaled"] + np.random.default_rng(0).exponential(size=len(gaps)) * (1 - gaps["event"])
    assert stats.kstest(whole, "expon").pvalue > 0.05
    assert results.test_fit(rng=0).pvalue > 0.01
    wrong = nm.GammaFrailtyNHPP.from_formula(
        "t ~ x", log, repair="renewal", baseline="log_linear", **PM
    ).fit()
    assert wrong.test_fit(rng=0).pvalue < 0.01


def test_layouts_and_units_give_one_fit(maintained):
    log, results = maintained

    def fit(formula, data, **keywords):
        return nm.GammaFrailtyPLP.from_formula(formula, data, repair="kijima2", **{**PM, **keywords}).fit()

    assert_same_fit(results, fit("t ~ x", log.sample(frac=1, random_state=0)), 1e-6)
    assert_same_fit(results, fit("t ~ x", start_stop(log), entry="start"), 1e-6)
    assert_same_fit(results, fit("t ~ x", log[log["t"] < 4.2], end=4.2), 1e-6)
    assert_same_fit(
        results, fit("t ~ x", pd.concat([log, log[log["pm"]]]), counts="event", status=None), 1e-6
    )
    assert_allclose(fit("I(t * 8766) ~ x", log).params[1:], results.params[1:], rtol=1e-5)
    assert_allclose(results.model.fit(method="bfgs").params, results.params, rtol=1e-5)
    assert_allclose(results.model.fit([0, 0, 1, 1, 0, 0]).params, results.params, rtol=1e-5)


def test_a_dated_log_marks_its_preventive_orders(maintained):
    log, results = maintained
    new = pd.Timestamp("2020-01-01")
    orders = log[log["t"] < 4.2].assign(on=lambda rows: new + pd.to_timedelta(rows["t"], "D"))
    orders = orders.assign(type=np.where(orders["pm"], "PM", "CM"), cost=orders["t"])[
        ["id", "on", "type", "cost"]
    ]
    options = dict(groups="id", date="on", in_service=new, observed_until=new + pd.Timedelta(days=4.2))
    register = log[["id", "x"]].drop_duplicates()
    data, left_out = records.from_log(
        orders, register, maintenance={"type": "PM"}, keep="cost", return_left_out=True, **options
    )
    assert (
        left_out.empty
        and data["maintenance"].sum() == 120
        and not data.loc[data["maintenance"], "event"].any()
    )
    assert_allclose(*data.loc[data["event"] == 1, ["cost", "stop"]].to_numpy().T, atol=1e-9)
    again = nm.GammaFrailtyPLP.from_formula(
        "stop ~ x", data, repair="kijima2", maintenance="maintenance"
    ).fit()
    assert_same_fit(results, again, 1e-5)
    with pytest.raises(nm.DataError, match="never has 'pm', as maintenance= asks"):
        records.from_log(orders, register, maintenance={"type": "pm"}, **options)


def test_the_summary_says_what_is_taken_off_and_outlives_the_records(maintained):
    results = pickle.loads(pickle.dumps(maintained[1]))
    text = str(results.summary())
    for work, name in (("repair", "q"), ("maintenance", "q_maintenance")):
        assert f"A {work} takes off {1 - results.params[name]:.0%} of" in " ".join(text.split())
    results.remove_data()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == text


def test_merged_repeats_are_not_silently_taken_for_wear():
    rng = np.random.default_rng(0)
    gaps = rng.exponential(30, (10, 50))
    log = log_of([each.cumsum()[each > 2] for each in gaps], gaps.sum(axis=1) + 1)
    with pytest.warns(nm.FitWarning, match="No failure follows a repair by less than 2"):
        nm.ClassicalPLP.from_formula("t ~ 1", log, repair="renewal", **RECORDS).fit()


def test_slips_with_maintenance_are_warned_of(maintained):
    log = maintained[0]
    with pytest.warns(nm.DataWarning, match='Pass maintenance="pm"'):
        nm.ClassicalPLP.from_formula("t ~ x", start_stop(log), entry="start", repair="kijima2", **RECORDS)
    with pytest.warns(nm.DataWarning, match="120 maintenances follow another within 0.001"):
        nm.ClassicalPLP.from_formula("t ~ x", pd.concat([log, log[log["pm"]].eval("t = t + 0.001")]), **PM)


def test_taking_age_off_a_falling_rate_is_not_called_a_success():
    log = repair_log(0, "minimal", kept=0.05, shape=0.5, systems=100, variance=0, marks=[10, 20, 30])
    results = nm.ClassicalPLP.from_formula("t ~ x", log, **PM).fit()
    assert "taking age off raises it" in " ".join(str(results.summary()).split())
    assert np.isinf(results.optimal_maintenance(1, 10)["interval"]).all()


def test_records_with_no_end_rows_are_stopped_by_their_failures(maintained):
    log = maintained[0].query("t < 4.2")
    with warns_kind("missing_ends"):
        model = nm.ClassicalPLP.from_formula("t ~ x", log, **{**PM, "truncation": "auto"})
    assert f"Ended by failure: {log.groupby('id')['event'].last().sum()}" in " ".join(
        str(model.fit().summary()).split()
    )


def _changed(log, change):
    rows = start_stop(log)
    return {
        "late": (log, dict(entry=0.01 * (log["id"] == 3))),
        "gap": (rows.drop(rows.index[rows["start"] == 1.5][:1]), dict(entry="start")),
        "tie": (pd.concat([log, log[log["event"] == 1][:1]]), {}),
        "counts": (
            log,
            dict(status=None, counts="event", interval=True, maintenance=None, truncation="auto"),
        ),
        "maintained counts": (log, dict(status=None, counts="event", interval=True, truncation="auto")),
        "no status": (log, dict(status=None)),
        "text": (log.assign(pm=np.where(log["pm"], "PM", "CM")), {}),
        "never": (log.assign(pm=log["t"] == 4.2)[~log["pm"]], {}),
        "at failures": (log.assign(pm=log["event"])[~log["pm"]], {}),
        "unnamed": (log, dict(maintenance=None)),
        "named q": (log, dict(formula="t ~ q")),
    }[change]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("late", "starts after age 0 for system 3"),
        ("gap", "gaps in the observation of system 0"),
        ("tie", r"data.sort_values\('pm'.*drop_duplicates\(\['id', 't', 'event'\]\)"),
        ("counts", "exact age of each failure"),
        ("maintained counts", "exact age of each failure"),
        ("no status", "status="),
        ("text", 'maintenance=data\\["pm"\\] == "PM"'),
        ("never", "watched after a maintenance"),
        ("at failures", "coincides with a failure"),
        ("unnamed", "maintenance="),
        ("named q", "name of one of the model's own"),
    ],
)
def test_records_that_cannot_carry_it_are_refused(maintained, change, message):
    data, keywords = _changed(maintained[0].assign(q=lambda log: log["x"]), change)
    with pytest.raises(nm.DataError, match=message):
        nm.ClassicalPLP.from_formula(data=data, repair="kijima1", **{"formula": "t ~ x", **PM, **keywords})


@pytest.mark.parametrize("option", [{"repair": "renewal"}, {"maintenance": "pm"}])
def test_models_that_cannot_carry_it_are_refused(maintained, option):
    log, name = maintained[0], next(iter(option))
    for baseline in ("homogeneous", "piecewise", "spline"):
        with pytest.raises(ValueError, match=f"{name}=.* {baseline} baseline"):
            nm.ClassicalNHPP.from_formula("t ~ x", log, baseline=baseline, **option, **RECORDS)
    with pytest.raises(ValueError, match=f"takes no {name}="):
        nm.NonparametricFrailtyPLP.from_formula("t ~ x", log, **option, **RECORDS)


@pytest.mark.parametrize("option", [{"repair": "renewal"}, {"repair": "kijima1"}, {"maintenance": "pm"}])
def test_nothing_falls_back_on_minimal_repair(option):
    marks = [3, 6, 9, 12] if "maintenance" in option else [30]
    log = repair_log(0, option.get("repair", "minimal"), 0.2, systems=1, variance=0, marks=marks)
    model = nm.ClassicalPLP.from_formula("t ~ 1", log, **option, **RECORDS)
    with unwarned():
        results = model.fit()
    assert "Demonstrated" not in str(results.summary()) and "Crow" not in str(results.summary())
    for call in (
        lambda: results.predict(times=1),
        lambda: results.predict(times=1, which="reliability", mission=1),
        lambda: results.get_prediction(),
        lambda: results.get_prediction(times=1, which="reliability", mission=1),
        lambda: model.predict(results.params, times=1),
        lambda: model.fit(bias_correction=True),
        lambda: results.conf_int(method="exact"),
        lambda: results.optimal_overhaul(2, 1),
        lambda: nm.plots.intensity(results),
        results.growth,
        results.test_common_shape,
    ):
        with pytest.raises(ValueError, match="minimal repair"):
            call()
