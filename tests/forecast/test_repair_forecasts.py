"""What follows from a fit with imperfect repair: simulation, forecasts, backtests and maintenance plans."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from repair_helpers import RECORDS, history, repair_log, run_on
from scipy import stats

import nhpp_models as nm
from nhpp_models import baselines, simulate
from nhpp_models._reliability.maintenance import _between

PM = dict(maintenance="pm", **RECORDS)
OWN = dict(calibrate=False, rng=0)


@pytest.fixture(scope="module", params=["kijima1", "kijima2"])
def maintained(request):
    log = repair_log(0, request.param, systems=300)
    model = nm.GammaFrailtyPLP.from_formula("t ~ x", log, repair=request.param, **PM)
    return request.param, log, model.fit()


@pytest.mark.parametrize("repair", ["minimal", "renewal", "kijima1", "kijima2"])
def test_simulated_fleets_agree_with_a_plain_loop(repair):
    rng, q = np.random.default_rng(0), 0.4 if "kijima" in repair else None
    options = dict(repair=repair, q=q, maintain_every=1.5, q_maintenance=0.5)
    data = simulate.fleet(baselines.PowerLaw(a=0.7, shape=2), size=2000, end=4, rng=rng, **options)
    assert sorted(set(data.loc[data["maintenance"], "stop"])) == [1.5, 3]
    plain = np.array([row for _ in range(2000) for row in run_on(rng, 0.7, 2, repair, q, 0.5, [1.5, 3, 4])])
    ours, theirs = data.loc[data["event"] == 1, "stop"], plain[plain[:, 1] == 1, 0]
    assert abs(len(ours) - len(theirs)) < 3 * np.sqrt(2 * len(ours))
    assert stats.ks_2samp(ours, theirs).pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(repair="kijima1"), "Give q="),
        (dict(q=0.5), "Give q="),
        (dict(repair="kijima2", q=1.5), "at most 1"),
        (dict(maintain_every=1), "together"),
        (dict(repair="renewal", entry=1), "from age 0"),
        (dict(maintain_every=1, q_maintenance=0, end=None, failures=3), "needs end="),
    ],
)
def test_simulation_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        simulate.fleet(baselines.PowerLaw(shape=2), size=2, **{"end": 3, **options})


@pytest.mark.slow
def test_simulating_from_a_fit_keeps_the_maintenance_and_the_law(maintained):
    repair, log, results = maintained
    new = results.simulate(rng=0)
    assert list(new.columns) == list(log.columns)
    assert_allclose(new.loc[new["pm"], ["id", "t"]], log.loc[log["pm"], ["id", "t"]])
    again = nm.GammaFrailtyPLP.from_formula("t ~ x", new, repair=repair, **PM).fit()
    assert (np.abs(again.params - results.params) < 3.5 * results.bse).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["systems", "parametric"])
def test_the_bootstrap_agrees_with_the_standard_errors(method):
    log = repair_log(1, marks=[4.0], systems=60, variance=0)
    model = nm.ClassicalPLP.from_formula("t ~ x", log, repair="kijima2", **RECORDS)
    results = model.fit(cov_type="HC0" if method == "systems" else "nonrobust")
    assert_allclose(results.bootstrap(150, method=method, rng=0).bse, results.bse, rtol=0.25)


@pytest.mark.slow
def test_a_forecast_goes_on_from_the_virtual_age(maintained):
    repair, log, results = maintained
    p, rng, table = results.params, np.random.default_rng(0), results.frailty_table()
    forecast = results.forecast(2, maintain_every=1.5, periods=2, **OWN)
    totals = np.zeros((20, 2))
    for name, own in log.groupby("id"):
        old, gap = history(own[["t", "event", "pm"]].to_numpy(), repair, p["q"], p["q_maintenance"])[1]
        assert results.virtual_ages[name] == pytest.approx(old + gap)
        n, mu = table.loc[name, ["failures", "expected"]]
        risks = rng.gamma(n + 1 / p["frailty_var"], 1 / (mu + 1 / p["frailty_var"]), 2000 if name < 2 else 20)
        risks *= np.exp(p["Intercept"] + p["x"] * own["x"].iloc[0])
        ahead = (p["shape"], repair, p["q"], p["q_maintenance"], [4.5, 6, 6.2], old, gap, 4.2)
        ages = [[row[0] for row in run_on(rng, risk, *ahead) if row[1]] for risk in risks]
        totals += [np.histogram(each, [4.2, 5.2, 6.2])[0] for each in ages[:20]]
        if name < 2:
            counts, row = np.array(list(map(len, ages))), forecast.systems.loc[name]
            assert row["expected"] == pytest.approx(counts.mean(), rel=0.06)
            assert row["prob_none"] == pytest.approx((counts == 0).mean(), abs=0.03)
            assert abs(row["upper"] - np.quantile(counts, 0.975)) <= 1
    assert (np.abs(forecast.by_period["expected"] - totals.mean(axis=0)) < 3.5 * stats.sem(totals)).all()
    assert forecast.by_period["expected"].sum() == pytest.approx(forecast.fleet["expected"])
    same = results.forecast(2, maintain_at=[0.3, 1.8], periods=2, **OWN)
    assert_allclose(same.fleet, forecast.fleet, rtol=0.01)


def test_renewal_counts_vary_less_than_poisson():
    log = repair_log(0, "renewal", systems=1, shape=4, variance=0, marks=[3000])
    results = nm.ClassicalPLP.from_formula("t ~ 1", log, repair="renewal", **RECORDS).fit()
    gap = stats.weibull_min(
        *results.baseline_params.loc[["b"], "estimate"], scale=results.baseline_params.at["theta", "estimate"]
    )
    new = results.forecast(100, new_systems=1, **OWN).systems.iloc[-1]
    # The renewal theorem, with its constant term.
    assert new["expected"] == pytest.approx(
        100 / gap.mean() + (gap.var() / gap.mean() ** 2 - 1) / 2, rel=0.01
    )
    assert new["upper"] - new["lower"] == pytest.approx(
        3.92 * np.sqrt(100 * gap.var() / gap.mean() ** 3), abs=1.5
    )


@pytest.mark.slow
def test_plans_are_checked(maintained):
    _, log, results = maintained
    with pytest.warns(nm.FitWarning, match="no further maintenance"):
        unplanned = results.forecast(0.5, **OWN)
    one = results.forecast(0.5, maintain_at={0: [0]}, **OWN).systems["expected"]
    assert one[0] < 0.8 * unplanned.systems["expected"][0]
    assert one[1:].sum() == pytest.approx(unplanned.systems["expected"][1:].sum(), rel=0.01)
    for options, message in [
        (dict(maintain_every=1, maintain_at=[0]), "not both"),
        (dict(maintain_every=0), "greater than 0"),
        (dict(maintain_at=[4.5]), "not from age 0"),
        (dict(maintain_at={"x": [0]}), "lacks"),
        (dict(maintain_every=np.inf, new_systems={"x": 0, "t": 2}), "age 0"),
        (dict(maintain_at=[], horizon=1e7), "unit of age"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.forecast(**{"horizon": 1, **options})
    plain = nm.ClassicalPLP.from_formula("t ~ x", log[~log["pm"]], **RECORDS).fit()
    with pytest.raises(ValueError, match="has not seen any maintenance"):
        plain.forecast(1, maintain_every=1)


@pytest.mark.slow
def test_a_backtest_is_the_forecast_from_the_cut_records(maintained):
    repair, log, results = maintained
    (fold,) = results.backtest(1.4, folds=1, **OWN).table.itertuples()
    cut = nm.GammaFrailtyPLP.from_formula("t ~ x", log[log["t"] <= 2.8], repair=repair, end=2.8, **PM).fit()
    forecast = cut.forecast(1.4, maintain_at=[0.2], **OWN).fleet
    assert fold.actual == log.loc[log["t"] > 2.8, "event"].sum()
    assert fold.expected == pytest.approx(forecast["expected"], rel=0.01)
    assert_allclose([fold.lower, fold.upper], forecast[1:], rtol=0.04)


@pytest.mark.slow
def test_the_best_interval_under_minimal_repair_has_a_closed_form():
    log = repair_log(0, "minimal", systems=100, variance=0)
    results = nm.ClassicalPLP.from_formula("t ~ x", log, **PM).fit()
    a, slope, b, kept = results.params
    risk = np.exp(a + slope * log.groupby("id")["x"].first())
    best = results.optimal_maintenance(300, 100)
    interval = (3 * (1 - kept) ** b / (risk * (b - 1) * (1 - kept**b))) ** (1 / b)
    assert_allclose(best["interval"], interval, rtol=0.01)
    assert_allclose(best["cost_rate"], 300 * b / (b - 1) / interval, rtol=0.01)
    assert (
        (best["ci_lower"] < interval) & (interval < best["ci_upper"]) & (best["ci_upper"] < 1.5 * interval)
    ).all()
    assert np.isinf(results.optimal_maintenance(3, 1, q_maintenance=1)["interval"]).all()


def test_an_overhaul_is_maintenance_that_keeps_nothing():
    data = simulate.fleet(baselines.LogLinear(a=0.5, slope=0.6), size=40, end=4, frailty_var=0.3, rng=0)
    results = nm.GammaFrailtyNHPP.from_formula("stop ~ 1", data, baseline="log_linear").fit()
    best, overhaul = results.optimal_maintenance(2, 1, q_maintenance=0), results.optimal_overhaul(2, 1)
    assert_allclose(best["interval"], overhaul["age"], rtol=0.01)
    assert_allclose(best[["ci_lower", "ci_upper"]], overhaul[["ci_lower", "ci_upper"]], rtol=0.15)
    with pytest.raises(nm.DataError, match="q_maintenance=0"):
        results.optimal_maintenance(2, 1)


@pytest.mark.slow
def test_cheap_maintenance_of_a_bathtub_waits_for_the_wear():
    data = simulate.fleet(baselines.ExponentialPower(a=3, shape=0.5, scale=2), size=200, end=10, rng=0)
    results = nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="exponential_power").fit()
    best = results.optimal_maintenance(0.1, 1, q_maintenance=0)["interval"]
    assert_allclose(best, results.optimal_overhaul(0.1, 1)["age"], rtol=0.02)


@pytest.mark.slow
def test_block_replacement_against_the_renewal_equation():
    log = repair_log(0, "renewal", systems=1, shape=3, variance=0, marks=[300])
    results = nm.ClassicalPLP.from_formula("t ~ 1", log, repair="renewal", **RECORDS).fit()
    b, theta = results.baseline_params.loc[["b", "theta"], "estimate"]
    ages = np.linspace(0, 1.5 * theta, 1501)
    cdf = stats.weibull_min.cdf(ages, b, scale=theta)
    renewals = sum(np.convolve(cdf, each)[:1501] for each in _powers(np.diff(cdf, prepend=0), 5))
    cost = (0.2 + renewals[1:]) / ages[1:]
    (best,) = results.optimal_maintenance(0.2, 1, q_maintenance=0).itertuples()
    assert best.interval == pytest.approx(ages[1:][cost.argmin()], rel=0.02)
    assert best.cost_rate == pytest.approx(cost.min(), rel=0.01)
    # A replacement that costs as much as a failure never pays.
    assert np.isinf(results.optimal_maintenance(1, 1, q_maintenance=0)["interval"]).all()


@pytest.mark.slow
def test_systems_on_either_side_of_where_maintenance_stops_paying():
    """The log-logistic rate falls again, so only systems that fail before it does gain from maintenance."""
    loads = np.geomspace(0.3, 30, 40)
    data = simulate.fleet(
        baselines.LogLogistic(shape=3, scale=1), size=40, end=20, exposure=loads, repair="renewal", rng=0
    )
    model = nm.ClassicalNHPP.from_formula(
        "stop ~ 1", data, baseline="log_logistic", repair="renewal", exposure="exposure"
    )
    results = model.fit()
    best = results.optimal_maintenance(0.3, 1, q_maintenance=0, rng=0)
    shape, scale = results.params[["shape", "scale"]]
    for risk, row in zip(np.exp(results.params["Intercept"]) * loads, best.itertuples()):
        ages = np.linspace(0, 3 * scale * risk ** (-1 / shape), 301)
        cdf = stats.burr12.cdf(ages, shape, risk, scale=scale)
        renewals = sum(np.convolve(cdf, power)[:301] for power in _powers(np.diff(cdf, prepend=0), 12))
        cost = (0.3 + renewals[1:]) / ages[1:]
        # Older scipy gives a number even where this mean is infinite.
        mean_life = stats.burr12.mean(shape, risk, scale=scale) if shape * risk > 1 else np.inf
        saving = 1 - cost.min() * mean_life
        if saving > 0.03:
            assert row.interval == pytest.approx(ages[1:][cost.argmin()], rel=0.05)
            assert row.cost_rate == pytest.approx(cost.min(), rel=0.02)
        elif saving < -0.03:
            assert row.interval == np.inf and np.isnan(row.cost_rate)
        assert row.ci_lower <= row.interval <= row.ci_upper
    assert 8 < np.isinf(best["interval"]).sum() < 14


def test_an_interval_next_to_inf_follows_the_line_of_its_own_side():
    levels = np.log([[np.inf, np.inf, 8, 4, 2], [2, 4, 8, np.inf, np.inf]])
    places = np.array([[-0.9, -0.3, -0.2, 0.25], [0.9, 0.3, 0.2, -0.25]])
    with np.errstate(invalid="ignore"):
        intervals = _between(levels, places)
    assert_allclose(intervals, [[np.inf, np.inf, 8 * 2**0.4, 8 / 2**0.5]] * 2)


def _powers(density, count):
    power = np.ones(1)
    for _ in range(count):
        yield power
        power = np.convolve(power, density)[: len(density)]


def test_the_picture_has_the_saw_teeth(maintained):
    repair, log, results = maintained
    p, own = results.params, log[log["id"] == 7]
    ages, rate = nm.plots.system_intensity(results, 7).axes[0].lines[0].get_data()
    virtual = history(own[["t", "event", "pm"]].to_numpy(), repair, p["q"], p["q_maintenance"])[0][1]
    risk = results.frailties[7] * np.exp(p["Intercept"] + p["x"] * own["x"].iloc[0])
    tips = [rate[np.isclose(ages, age, rtol=1e-12)][0] for age in own["t"]]
    assert_allclose(tips, risk * p["shape"] * virtual ** (p["shape"] - 1))
    observed, fitted = (line.get_ydata()[-1] for line in results.plot_diagnostics().axes[0].lines[:2])
    assert fitted == pytest.approx(observed, rel=0.06)
    with pytest.raises(nm.DataError, match="no system"):
        nm.plots.system_intensity(results, "7")
    plt.close("all")
