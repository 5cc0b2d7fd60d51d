"""The guards at the fit: bursts, a silent system, and failures that stop at one age."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import LOG, log_of, plain_fleet, unwarned, warns_kind

import nhpp_models as nm
from nhpp_models import records

NOW = pd.Timestamp("2024-12-31")
DAYS = pd.date_range("2015-01-02", NOW)
STUDY = dict(groups="id", date="on", in_service="2015-01-01", observed_until=NOW, unit="years")


def dated_log(rates, seed, repeats=0.0):
    """Poisson breakdowns by system and day. Each may leave further orders, up to three days later."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(rates)
    count += rng.poisson(repeats * count)
    system, day = (index.repeat(count[count > 0]) for index in np.nonzero(count))
    delay = pd.to_timedelta(rng.integers(0, 4, len(day)) * (repeats > 0), "D")
    log = pd.DataFrame({"id": system, "on": DAYS[day] + delay, "order": range(len(day))})
    return log[log["on"] <= NOW], pd.DataFrame({"id": range(len(count))})


def alarms(seed, systems=30, shape=1.0, size=8):
    """Identical systems, of which each breakdown sets off several alarms at almost one age."""
    rng = np.random.default_rng(seed)
    ages = []
    for _ in range(systems):
        breakdowns = 9.9 * rng.random(rng.poisson(12)) ** (1 / shape)
        repeated = breakdowns.repeat(rng.geometric(1 / size, len(breakdowns)))
        ages.append(np.sort(repeated + rng.uniform(0, 1e-3, len(repeated))))
    return log_of(ages, 10, x=rng.normal(size=systems))


def verdicts(results):
    return results.summary2().tables[3]["at the 5% level"].tolist()


def test_bursts_are_noticed_and_the_advised_merging_ends_the_warning():
    log, register = dated_log(np.full((5, len(DAYS)), 20 / 365), seed=0, repeats=1.5)
    with warns_kind("bursts") as findings:
        nm.GammaFrailtyPLP.from_formula("stop ~ 1", records.from_log(log, register, **STUDY)).fit()
    bursts = findings["bursts"]
    # A breakdown leaves 1 + Poisson(1.5) orders, so 60% are repeats, and the variance is 3.1 times the mean.
    assert 0.5 < bursts.subjects["share"] < 0.7
    assert 2.5 < bursts.subjects["dispersion"] < 4
    assert f'merge_within="{bursts.subjects["within"]}"' in bursts.advice
    with pytest.warns(nm.DataWarning):
        merged = records.from_log(log, register, merge_within=bursts.subjects["within"], **STUDY)
    assert 850 < nm.GammaFrailtyPLP.from_formula("stop ~ 1", merged).fit().n_failures < 1150


def test_the_summary_states_nothing_that_bursts_could_explain():
    raw_trends = 0
    for seed in range(12):
        with warns_kind("bursts"):
            results = nm.GammaFrailtyPLP.from_formula("t ~ 1", alarms(seed), **LOG).fit()
        raw_trends += results.pvalues["shape"] < 0.05
        trend, frailty = verdicts(results)
        assert trend in ("no clear trend", "may be the bursts")
        assert frailty == "may be the bursts"
    assert raw_trends >= 4


def test_a_trend_that_is_too_strong_for_the_bursts_is_still_stated_after_saving():
    with warns_kind("bursts"):
        results = nm.GammaFrailtyPLP.from_formula("t ~ 1", alarms(0, shape=2), **LOG).fit()
    assert "bursts" in results.test_frailty().note
    assert "bursts" in results.growth(target=0.01).notes[0]
    results.remove_data()
    assert verdicts(pickle.loads(pickle.dumps(results))) == ["failures speed up", "may be the bursts"]


def test_the_classical_model_with_robust_errors_is_not_warned_of_bursts():
    model = nm.ClassicalPLP.from_formula("t ~ x", alarms(1, systems=200), **LOG)
    with warns_kind("bursts") as findings:
        naive = model.fit()
    assert 'cov_type="HC3"' in findings["bursts"].advice
    robust = model.fit(cov_type="HC3")
    widening = (robust.bse / naive.bse).mean()
    assert np.sqrt(findings["bursts"].subjects["dispersion"]) == pytest.approx(widening, rel=0.2)
    assert verdicts(robust)[1] == "may be the bursts"


def test_bursts_that_the_user_states_as_counts_are_left_to_the_summary():
    log = plain_fleet(0, variance=0, slope=0)
    log["n"] = log["event"] * np.random.default_rng(0).integers(1, 6, len(log))
    results = nm.GammaFrailtyPLP.from_formula("t ~ 1", log, groups="id", counts="n").fit()
    assert verdicts(results)[1] == "may be the bursts"


def test_a_silent_system_is_named_and_retiring_it_ends_the_false_trend():
    rates = np.full((5, len(DAYS)), 40 / 365)
    rates[3, DAYS.year > 2017] = 0
    log, register = dated_log(rates, seed=0)
    with warns_kind("silent_system") as findings:
        wrong = nm.GammaFrailtyPLP.from_formula("stop ~ 1", records.from_log(log, register, **STUDY)).fit()
    last = log.loc[log["id"] == 3, "on"].max()
    assert findings["silent_system"].subjects["systems"] == [3]
    assert str(last.date()) in findings["silent_system"].cause
    register["sold"] = pd.Series({3: last})
    data = records.from_log(log, register, retired="sold", **STUDY)
    lower, upper = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data).fit().conf_int().loc["shape"]
    assert wrong.conf_int().loc["shape", 1] < 1 and lower < 1 < upper


def test_an_off_season_or_a_quiet_fleet_is_no_silent_system():
    summer = np.tile(np.where(DAYS.month <= 8, 0.3, 0), (3, 1))
    falling = np.tile(np.where(DAYS.year < 2022, 6 / 365, 0.6 / 365), (60, 1))
    for rates in (summer, falling):
        data = records.from_log(*dated_log(rates, seed=0), **STUDY)
        nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="homogeneous").fit()


@pytest.mark.parametrize("goodwill", [0, 0.01])
def test_claims_that_stop_at_the_end_of_a_warranty(goodwill):
    log = plain_fleet(0, systems=1500, a=0.4, variance=0, slope=0, end=np.linspace(0.5, 4, 1500))
    claimed = (log["t"] <= 2) | (np.random.default_rng(0).random(len(log)) < goodwill)
    log = log[claimed | (log["event"] == 0)]
    with warns_kind("failures_stop") as findings:
        nm.ClassicalPLP.from_formula("t ~ 1", log, **LOG).fit()
    age = findings["failures_stop"].subjects["age"]
    assert age == pytest.approx(2, abs=0.03)
    cut = log[(log["t"] <= age) | (log["event"] == 0)].assign(t=log["t"].clip(upper=age))
    assert nm.ClassicalPLP.from_formula("t ~ 1", cut, **LOG).fit().params["shape"] == pytest.approx(
        1.3, abs=0.1
    )


def test_counts_between_inspections_are_guarded_too():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.arange(8).repeat(20), "t": np.tile(np.arange(1.0, 21), 8)})
    rows["n"] = rng.poisson(5, len(rows))
    for kind, lost in (("silent_system", rows["id"] == 2), ("failures_stop", True)):
        logged = rows.assign(n=rows["n"].mask(lost & (rows["t"] > 10), 0))
        with warns_kind(kind):
            nm.GammaFrailtyPLP.from_formula("t ~ 1", logged, groups="id", counts="n", interval=True).fit()


@pytest.mark.parametrize(
    ("model", "keywords", "options"),
    [
        (nm.FrailtyPLP, {"frailty": "lognormal"}, {}),
        (nm.NonparametricFrailtyPLP, {}, {"estimator": "efficient"}),
        (nm.ClassicalNHPP, {"baseline": "spline"}, {}),
        (nm.ClassicalNHPP, {"baseline": "piecewise"}, {}),
        (nm.GammaFrailtyPLP, {"clusters": "farm"}, {}),
        (nm.GammaFrailtyPLP, {"strata": "farm"}, {}),
        (nm.ClassicalPLP, {"maintenance": "serviced"}, {}),
    ],
)
def test_every_kind_of_model_notices_bursts(model, keywords, options):
    log = alarms(2, systems=12, shape=1.5, size=3)
    if "maintenance" in keywords:
        services = log[log["event"] == 0].assign(t=5.0, serviced=True)
        log = pd.concat([log.assign(serviced=False), services])
    with unwarned():
        results = model.from_formula("t ~ x", log.assign(farm=log["id"] % 4), **LOG, **keywords).fit(
            **options
        )
    assert "bursts" in [doubt.kind for doubt in results._fit.doubts]


@pytest.mark.parametrize("shape", [0.3, 1, 4])
def test_fleets_that_follow_the_model_raise_no_warning(shape):
    for seed in range(12):
        log = plain_fleet(
            seed, systems=25, shape=shape, a=20 / 4**shape, variance=1, end=4, entry=seed % 2 / 8
        )
        step = (1e-9, 0.01, 0.5)[seed % 3]
        log["t"] = np.minimum(np.ceil(log["t"] / step) * step, 4)
        nm.ClassicalPLP.from_formula("t ~ x", log, entry="entry", **LOG).fit()


def test_the_report_states_nothing_that_bursts_could_explain():
    pytest.importorskip("matplotlib")
    with warns_kind("bursts"):
        fits = (
            nm.ClassicalPLP.from_formula("t ~ x", alarms(seed, size=15), **LOG).fit() for seed in range(20)
        )
        results = next(fit for fit in fits if (fit.pvalues[["x", "shape"]] < 0.01).all())
    assert "the effect of 'x' may be the bursts" in " ".join(str(results.summary()).split())
    page = results.report().as_html()
    for sentence in (
        "trend with age is not known",
        "not clearly vary with x",
        "not known whether the systems",
    ):
        assert sentence in page


def busy_log(seed=0):
    return dated_log(np.full((100, len(DAYS)), 0.02), seed)


def steady_fit(log, register, **options):
    data = records.from_log(log, register, **{**STUDY, **options})
    return nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="homogeneous").fit()


def test_a_log_that_ends_before_the_records_do():
    log, register = busy_log()
    log = log[log["on"] < "2024-11-15"]
    with warns_kind("hole_in_log") as findings:
        steady_fit(log, register)
    last = log["on"].max()
    assert findings["hole_in_log"].subjects["from"] == str((last + pd.Timedelta(days=1)).date())
    assert "observed_until=" in findings["hole_in_log"].advice
    forecast = steady_fit(log, register, observed_until=last).forecast("1 year", freq="month", rng=0)
    assert forecast.fleet["expected"] == pytest.approx(730, rel=0.05)


def test_a_year_that_is_missing_from_the_log():
    log, register = busy_log()
    log = log[log["on"].dt.year != 2020]
    with warns_kind("hole_in_log") as findings:
        steady_fit(log, register)
    stood_still = register.assign(**findings["hole_in_log"].subjects)
    mended = steady_fit(log, register, out_of_service=stood_still)
    assert np.exp(mended.params["Intercept"]) == pytest.approx(0.02 * 365.25, rel=0.04)


def test_shutdowns_and_logs_dated_by_month_have_no_hole():
    log, register = busy_log()
    two_years = log[(log["on"].dt.year > 2022) & (log["on"].dt.month != 8)]
    steady_fit(two_years, register, observed_from="2023-01-01")
    by_month = log.assign(on=log["on"].dt.to_period("M").dt.start_time + pd.Timedelta(days=1))
    steady_fit(by_month.drop_duplicates(["id", "on"]), register)
