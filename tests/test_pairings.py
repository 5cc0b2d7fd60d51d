"""Every option meets every other. A pairing works, or is refused by name.

The cases cover each pair of values of two different options. Each then goes through all that results do.
"""

import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models import baselines, records, simulate


class InverseGamma(nm.frailties.Frailty):
    @staticmethod
    def distribution(variance):
        return stats.invgamma(2 + 1 / variance, scale=1 + 1 / variance)


FREE = nm.NonparametricFrailtyNHPP
MODELS = {
    "classical": (nm.ClassicalNHPP, {}, {}),
    "gamma": (nm.GammaFrailtyNHPP, {}, {}),
    "lognormal": (nm.FrailtyNHPP, {"frailty": "lognormal"}, {}),
    "inverse_gaussian": (nm.FrailtyNHPP, {"frailty": "inverse_gaussian"}, {}),
    "own law": (nm.FrailtyNHPP, {"frailty": InverseGamma}, {}),
    "clusters": (nm.GammaFrailtyNHPP, {"clusters": "farm"}, {}),
    "lognormal clusters": (nm.FrailtyNHPP, {"frailty": "lognormal", "clusters": "farm"}, {}),
    "moment": (FREE, {}, {}),
    "moment from counts": (FREE, {}, {"slopes": "counts", "intercept": "counts"}),
    "efficient": (FREE, {}, {"estimator": "efficient"}),
    "npmle": (FREE, {}, {"estimator": "npmle"}),
}
BASELINES = [
    "power_law",
    "homogeneous",
    "log_linear",
    "log_logistic",
    "exponential_power",
    "piecewise",
    "spline",
]
LAYOUTS = ["event log", "late entry", "changing covariate", "exposure", "intervals", "stopped", "dated"]
COV_TYPES = ["nonrobust", "HC0", "HC3", "cluster", "bootstrap"]
REFUSED = {
    ("moment", "changing covariate"): "fixed in time",
    ("moment from counts", "changing covariate"): "fixed in time",
    ("moment from counts", "stopped"): "not defined under failure truncation",
}
TRUTHS = {
    "log_logistic": baselines.LogLogistic(a=2, shape=3, scale=2),
    "exponential_power": baselines.ExponentialPower(a=0.5, shape=0.8, scale=1.8),
}
SYSTEMS = 36
# Seven is prime, so a Latin square of baselines and layouts meets every model with each of both.
CASES = [
    (model, BASELINES[j], LAYOUTS[(i + j) % 7], COV_TYPES[(2 * i + j) % 5])
    for i, model in enumerate(MODELS)
    for j in range(7)
]


def table(layout, baseline, **repairs):
    """A simulated fleet in one layout, and the keywords that it needs."""
    rng, ids = np.random.default_rng(0), np.arange(SYSTEMS)
    covariates = pd.DataFrame({"x": rng.normal(size=SYSTEMS), "farm": ids // 3, "size": 1.0 + ids % 2})
    design = {"end": 6.0, "entry": rng.uniform(0, 1, SYSTEMS) if layout == "late entry" else 0.0}
    if layout == "stopped" and "maintain_every" not in repairs:
        design = {"failures": 6}
    if layout == "changing covariate":
        halves = (
            covariates.assign(system=ids, start=s, stop=s + 3, x=rng.normal(size=SYSTEMS)) for s in (0.0, 3.0)
        )
        covariates, design = pd.concat(halves, ignore_index=True), {}
    data = simulate.fleet(
        TRUTHS.get(baseline, baselines.PowerLaw(a=0.8, shape=1.7 if repairs else 1.2)),
        covariates=covariates,
        coefficients={"x": 0.4},
        frailty_var=0.15,
        clusters="farm",
        cluster_var=0.1,
        rng=rng,
        **design,
        **repairs,
    )
    failures = data[data["event"] == 1]
    if layout == "stopped":
        data = data[data.groupby("system")["event"].cumsum() - data["event"] < 6]
    if layout == "event log":
        return data.drop(columns="start").merge(covariates[["farm"]].drop_duplicates()), dict(
            groups="system", status="event"
        )
    if layout == "intervals":
        counts = np.histogram2d(
            failures["system"], failures["stop"], [np.arange(SYSTEMS + 1), np.arange(13) / 2]
        )[0]
        rows = covariates.assign(system=ids).iloc[ids.repeat(12)].reset_index(drop=True)
        rows = rows.assign(stop=np.tile(np.arange(1, 13) / 2, SYSTEMS), n=counts.ravel())
        return rows, dict(groups="system", counts="n", interval=True)
    if layout == "dated":
        new = pd.Timestamp("2015-01-01")
        log = failures.assign(on=new + pd.to_timedelta(failures["stop"] * 365.25, "D"))[["system", "on"]]
        register = covariates.assign(system=ids, out=pd.Series([new + pd.Timedelta(days=1500)] * 3))
        log = log[(log["system"] > 2) | (log["on"] < register["out"][0])]
        dates = dict(in_service=new, observed_until="2020-12-31", retired="out", unit="years")
        if "maintenance" in data:
            done = data[data["maintenance"] & (data["system"] > 2)]
            done = done.assign(on=new + pd.to_timedelta(done["stop"] * 365.25, "D"), order="PM")
            log, dates["maintenance"] = pd.concat([log, done[["system", "on", "order"]]]), {"order": "PM"}
        return records.from_log(log, register, groups="system", date="on", **dates), {}
    return data, {"exposure": {"exposure": "size"}, "stopped": {"truncation": "failure"}}.get(layout, {})


def test_the_cases_cover_every_pair():
    values = [MODELS, BASELINES, LAYOUTS, COV_TYPES]
    for i, j in combinations(range(4), 2):
        assert {(case[i], case[j]) for case in CASES} == set(product(values[i], values[j]))


def inside(table, value="expected"):
    return bool(
        ((table["lower"] <= np.ceil(table[value])) & (np.floor(table[value]) <= table["upper"])).all()
    )


def mostly_slow(cases, step):
    """Every `step`-th case is in the quick suite."""
    return [pytest.param(*case, marks=[pytest.mark.slow] if i % step else []) for i, case in enumerate(cases)]


@pytest.mark.parametrize(("name", "baseline", "layout", "cov_type"), mostly_slow(CASES, 15))
@pytest.mark.filterwarnings("ignore::nhpp_models.FitWarning", "ignore:.*replicates have no estimate")
def test_pairing(name, baseline, layout, cov_type):
    (kind, keywords, options), (data, roles) = MODELS[name], table(layout, baseline)
    knots = {"knots": 1} if baseline in ("piecewise", "spline") else {}
    model = kind.from_formula("stop ~ x", data, baseline=baseline, **knots, **keywords, **roles)
    cov_kwds = {"cluster": {"groups": "farm"}, "bootstrap": {"nrep": 8, "rng": 0}}.get(cov_type)
    if reason := REFUSED.get((name, layout)):
        with pytest.raises(nm.DataError, match=reason):
            model.fit(**options)
        return
    results = model.fit(cov_type=cov_type, cov_kwds=cov_kwds, **options)
    new = new_system(layout, "clusters" in keywords)
    predicted = results.get_prediction(new, times=2).summary_frame().iloc[0]
    assert 0 < predicted["ci_lower"] < predicted["predicted"] < predicted["ci_upper"]
    assert in_service(results, results.optimal_overhaul(2, 1)).notna().all(axis=None)
    loaded = walk(results, layout, "clusters" in keywords)
    assert_allclose(loaded.predict(new, times=2), predicted["predicted"])


def new_system(layout, clustered):
    return {"x": 0.0, **({"size": 1.0} if layout == "exposure" else {}), **({"farm": 0} if clustered else {})}


def check_backtest(test, layout):
    if layout == "stopped" and len(test.skipped):
        return  # A cut that counts back from ends which failures set may be refused.
    assert len(test.table) == 1 and inside(test.table) and np.isfinite(test.scores).all()
    fold = test.table.iloc[0]
    # A fold has dozens of failures, so neither its miss nor its bounds can be a large multiple of that.
    assert fold["expected"] / 2 < fold["actual"] < 2 * fold["expected"]
    # Poisson bounds span 3.9 square roots, and those of a renewal process of this shape 2.4.
    assert 2 * np.sqrt(fold["expected"]) < fold["upper"] - fold["lower"] < 3 * fold["expected"]


def in_service(results, table):
    retired = results.model._records.retired
    return table if retired is None else table[~retired]


def walk(results, layout, clustered, **plan):
    """Through what all results do. It ends by removing their records, and returns a copy that has them."""
    bounds = results.conf_int()
    assert results.converged and ((bounds[0] <= results.params) & (results.params <= bounds[1])).all()
    assert abs(results.params["x"] - 0.4) < 0.35
    assert results.resid_martingale.abs().mean() <= results.resid_response.abs().mean() + 1e-9

    new = new_system(layout, clustered)
    forecast = results.forecast(1.5, periods=2, new_systems=new, calibrate=False, rng=0, **plan)
    assert inside(forecast.by_period) and inside(forecast.fleet.to_frame().T)
    assert forecast.by_period["expected"].sum() == pytest.approx(
        forecast.replacement_list()["expected"].sum()
    )

    test = results.backtest(1.5, folds=1, calibrate=False, rng=0)
    check_backtest(test, layout)
    for method in ("systems", "parametric"):
        # With 36 systems of about 7 failures, the slope's standard error is about 0.1.
        slopes = results.bootstrap(6, method=method, rng=0).params["x"]
        assert 0.015 < slopes.std() < 0.3 and abs(slopes.mean() - results.params["x"]) < 0.2
    assert results.simulate(rng=0)["system"].nunique() == SYSTEMS

    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.frailties, results.frailties)
    text = str(results.summary())
    results.remove_data()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == text
    return loaded


# What imperfect repair refuses is in test_repair.py. Here it meets each of the other options.
REPAIR_CASES = [
    ("classical", "kijima1", True, "log_linear", "dated", "bootstrap"),
    ("gamma", "kijima2", True, "power_law", "changing covariate", "HC3"),
    ("lognormal", "kijima2", True, "power_law", "stopped", "HC0"),
    ("inverse_gaussian", "minimal", True, "log_logistic", "exposure", "cluster"),
    ("own law", "renewal", False, "power_law", "event log", "nonrobust"),
    ("clusters", "kijima2", True, "power_law", "stopped", "HC3"),
    ("gamma", "minimal", True, "exponential_power", "exposure", "nonrobust"),
    ("lognormal clusters", "renewal", False, "power_law", "dated", "cluster"),
]


@pytest.mark.parametrize(
    ("name", "repair", "maintained", "baseline", "layout", "cov_type"), mostly_slow(REPAIR_CASES, 8)
)
@pytest.mark.filterwarnings("ignore::nhpp_models.FitWarning", "ignore:.*replicates have no estimate")
def test_pairing_with_repair(name, repair, maintained, baseline, layout, cov_type):
    truth = dict(repair=repair, q=0.6 if "kijima" in repair else None)
    if maintained:
        truth.update(maintain_every=1.7, q_maintenance=0.4)
    (kind, keywords, _), (data, roles) = MODELS[name], table(layout, baseline, **truth)
    roles.update(keywords, repair=repair, maintenance="maintenance" if maintained else None)
    model = kind.from_formula("stop ~ x", data, baseline=baseline, **roles)
    cov_kwds = {"cluster": {"groups": "farm"}, "bootstrap": {"nrep": 8, "rng": 0}}.get(cov_type)
    results = model.fit(cov_type=cov_type, cov_kwds=cov_kwds)
    assert results.rescaled_gaps()["rescaled"].sum() == pytest.approx(results.n_failures, rel=0.15)
    loaded = walk(results, layout, "clusters" in keywords, **({"maintain_every": 1.7} if maintained else {}))
    assert_allclose(loaded.virtual_ages, loaded.model.fit().virtual_ages)
    if name == "lognormal":
        assert (in_service(loaded, loaded.optimal_maintenance(1, 3))["ci_lower"] > 0).all()


@pytest.mark.parametrize("kind", [nm.ClassicalPLP, nm.NonparametricFrailtyPLP])
@pytest.mark.parametrize("keyword", [{"clusters": "farm"}, {"frailty": "lognormal"}, {"knots": 1}])
def test_keywords_of_other_models_are_refused_by_name(kind, keyword):
    with pytest.raises(ValueError, match=f"{next(iter(keyword))}="):
        kind.from_formula("stop ~ x", table("exposure", "power_law")[0], **keyword)
