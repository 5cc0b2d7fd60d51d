"""Strata meet every model, baseline, layout and covariance. A pairing works, or is refused by name."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import raises_kind
from matplotlib import pyplot
from numpy.testing import assert_allclose
from test_pairings import (
    BASELINES,
    COV_TYPES,
    LAYOUTS,
    MODELS,
    SYSTEMS,
    check_backtest,
    inside,
    mostly_slow,
    table,
)

import nhpp_models as nm
from nhpp_models import plots

pytestmark = pytest.mark.filterwarnings(
    "ignore::nhpp_models.FitWarning", "ignore:.*replicates have no estimate"
)
LIKELIHOODS = [name for name, (kind, *_) in MODELS.items() if kind is not nm.NonparametricFrailtyNHPP]
CASES = [
    ("classical", "power_law", "late entry", "nonrobust"),
    ("gamma", "piecewise", "exposure", "HC0"),
    ("gamma", "exponential_power", "event log", "nonrobust"),
    ("lognormal", "spline", "intervals", "HC3"),
    ("inverse_gaussian", "log_logistic", "changing covariate", "cluster"),
    ("own law", "homogeneous", "dated", "HC3"),
    ("clusters", "piecewise", "dated", "nonrobust"),
    ("lognormal clusters", "log_linear", "event log", "cluster"),
    ("inverse_gaussian", "power_law", "stopped", "bootstrap"),
]


def test_the_cases_have_every_value_of_every_option():
    for values, used in zip([LIKELIHOODS, BASELINES, LAYOUTS, COV_TYPES], zip(*CASES)):
        assert set(used) == set(values)


def fitted(name="gamma", baseline="power_law", layout="late entry", cov_type="nonrobust"):
    kind, keywords, _ = MODELS[name]
    data, roles = table(layout, baseline)
    data["make"] = np.where(data["system"] // 2 % 2, "new <b>", "old")
    knots = {"knots": 1} if baseline in ("piecewise", "spline") else {}
    model = kind.from_formula(
        "stop ~ x", data, strata="make", baseline=baseline, **knots, **keywords, **roles
    )
    cov_kwds = {"cluster": {"groups": "farm"}, "bootstrap": {"nrep": 12, "rng": 0}}.get(cov_type)
    return model.fit(cov_type=cov_type, cov_kwds=cov_kwds)


@pytest.mark.parametrize(("name", "baseline", "layout", "cov_type"), mostly_slow(CASES, 8))
def test_strata_pairing(name, baseline, layout, cov_type):
    results = fitted(name, baseline, layout, cov_type)
    bounds = results.conf_int()
    assert results.converged and ((bounds[0] <= results.params) & (results.params <= bounds[1])).all()
    assert abs(results.params["x"] - 0.4) < 0.35
    if baseline != "homogeneous":
        # The two makes were simulated alike.
        assert 0.001 < results.test_strata().pvalue < 0.999
    assert 0 < results.test_fit(rng=0, nrep=19).pvalue <= 1

    new = pd.DataFrame({"x": 0.0, "make": ["new <b>", "old"], "size": 1.0, "farm": 0})
    predicted = results.get_prediction(new, times=2).summary_frame()
    assert (predicted["ci_lower"].between(0, predicted["predicted"], "neither")).all()
    assert (predicted["predicted"] < predicted["ci_upper"]).all()
    # The first three of the dated fleet are retired.
    assert results.optimal_overhaul(2, 1)[3:].notna().all(axis=None)
    assert (results.optimal_maintenance(2, 1, q_maintenance=0.3)["interval"][3:] > 0).all()

    forecast = results.forecast(2, periods=2, new_systems=new, calibrate=False, rng=0)
    assert inside(forecast.by_period) and inside(forecast.fleet.to_frame().T)
    if "clusters" not in name:
        assert_allclose(forecast.systems["expected"].iloc[-2:], predicted["predicted"], rtol=0.1)
    check_backtest(results.backtest(1.5, folds=1, calibrate=False, rng=0), layout)
    for method in ("systems", "parametric"):
        slopes = results.bootstrap(6, method=method, rng=0).params["x"]
        assert 0.015 < slopes.std() < 0.3 and abs(slopes.mean() - results.params["x"]) < 0.2
    assert results.simulate(rng=0).groupby("system")["make"].nunique().tolist() == [1] * SYSTEMS

    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.get_prediction(new, times=2).summary_frame(), predicted)
    assert pickle.loads(pickle.dumps(results.model.baseline)) is results.model.baseline
    text = str(results.summary())
    results.remove_data()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == text


def test_what_takes_one_baseline_refuses_strata_by_name():
    data, _ = table("late entry", "power_law")
    for kind, keywords in [
        (nm.NonparametricFrailtyPLP, {}),
        (nm.GammaFrailtyPLP, {"repair": "kijima1"}),
        (nm.ClassicalPLP, {"maintenance": data["event"] == 0}),
    ]:
        with raises_kind("not_with_strata"):
            kind.from_formula("stop ~ x", data, strata="size", **keywords)
    results = fitted("classical")
    for ask in [
        lambda: results.growth(),
        lambda: results.conf_int(method="exact"),
        lambda: results.model.fit(bias_correction=True),
        lambda: nm.compare([results], layout="paper"),
        lambda: plots.duane("stop ~ 1", data, results),
    ]:
        with pytest.raises(ValueError, match="strata"):
            ask()
    pyplot.close("all")


def test_the_plots_draw_each_stratum_with_its_own_baseline():
    results = fitted()
    data = results.model._records.frame
    old = plots.intensity(results).axes[0].lines[1]
    assert old.get_label().startswith("make: old")
    typical = {"make": "old", "x": data[data["make"] == "old"].groupby("system")["x"].first().mean()}
    assert_allclose(old.get_ydata(), results.predict(typical, times=old.get_xdata(), which="intensity"))

    # Where all systems are watched alike, the fitted curve ends at their mean expected count.
    results = fitted(layout="exposure")
    data = results.model._records.frame
    roles = dict(groups="system", status="event", entry="start")
    ends = [
        line.get_ydata()[-1] for line in plots.mcf(nm.mcf("stop ~ 1", data, **roles), results).axes[0].lines
    ]
    assert np.isclose(ends, results.fittedvalues.mean()).any()
    lines = plots.duane("stop ~ make", data, results, **roles).axes[0].lines
    mtbf = (
        1 / results.predict(times=6, which="intensity").groupby(data.groupby("system")["make"].first()).mean()
    )
    for wanted in mtbf:
        assert any(np.isclose(line.get_ydata()[-1:], wanted).any() for line in lines)
    assert len(results.plot_diagnostics().axes) >= 4
    pyplot.close("all")
