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


def table(layout, baseline):
    """A simulated fleet in one layout, and the keywords that it needs."""
    rng, ids = np.random.default_rng(0), np.arange(SYSTEMS)
    covariates = pd.DataFrame({"x": rng.normal(size=SYSTEMS), "farm": ids // 3, "size": 1.0 + ids % 2})
    design = {"end": 6.0, "entry": rng.uniform(0, 1, SYSTEMS) if layout == "late entry" else 0.0}
    if layout == "stopped":
        design = {"failures": 6}
    if layout == "changing covariate":
        halves = (
            covariates.assign(system=ids, start=s, stop=s + 3, x=rng.normal(size=SYSTEMS)) for s in (0.0, 3.0)
        )
        covariates, design = pd.concat(halves, ignore_index=True), {}
    data = simulate.fleet(
        TRUTHS.get(baseline, baselines.PowerLaw(a=0.8, shape=1.2)),
        covariates=covariates,
        coefficients={"x": 0.4},
        frailty_var=0.15,
        clusters="farm",
        cluster_var=0.1,
        rng=rng,
        **design,
    )
    failures = data[data["event"] == 1]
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


@pytest.mark.parametrize(("name", "baseline", "layout", "cov_type"), CASES)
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
    bounds = results.conf_int()
    assert results.converged and ((bounds[0] <= results.params) & (results.params <= bounds[1])).all()
    assert abs(results.params["x"] - 0.4) < 0.35
    assert results.resid_martingale.abs().mean() <= results.resid_response.abs().mean() + 1e-9

    new = {"x": 0.0, "size": 1.0, **({"farm": 0} if "clusters" in keywords else {})}
    new = {key: value for key, value in new.items() if key != "size" or layout == "exposure"}
    forecast = results.forecast(1.5, periods=2, new_systems=new, calibrate=False, rng=0)
    assert inside(forecast.by_period) and inside(forecast.fleet.to_frame().T)
    assert forecast.by_period["expected"].sum() == pytest.approx(
        forecast.replacement_list()["expected"].sum()
    )
    predicted = results.get_prediction(new, times=2).summary_frame().iloc[0]
    assert 0 < predicted["ci_lower"] < predicted["predicted"] < predicted["ci_upper"]
    assert results.optimal_overhaul(2, 1).notna().all(axis=None)

    test = results.backtest(1.5, folds=1, calibrate=True, rng=0)
    assert len(test.skipped) or (inside(test.table) and np.isfinite(test.scores).all())
    for method in ("systems", "parametric"):
        assert (results.bootstrap(4, method=method, rng=0).params["x"] - results.params["x"]).abs().max() < 1
    assert results.simulate(rng=0)["system"].nunique() == SYSTEMS

    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.frailties, results.frailties)
    assert_allclose(loaded.predict(new, times=2), predicted["predicted"])
    text = str(results.summary())
    results.remove_data()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == text


@pytest.mark.parametrize("kind", [nm.ClassicalPLP, nm.NonparametricFrailtyPLP])
@pytest.mark.parametrize("keyword", [{"clusters": "farm"}, {"frailty": "lognormal"}, {"knots": 1}])
def test_keywords_of_other_models_are_refused_by_name(kind, keyword):
    with pytest.raises(ValueError, match=f"{next(iter(keyword))}="):
        kind.from_formula("stop ~ x", table("exposure", "power_law")[0], **keyword)
