"""The Cox model's numbers, against R, statsmodels and the definitions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import (
    CGD,
    LOG,
    RAGGED,
    assert_same_fit,
    log_of,
    per_system,
    plain_fleet,
    ragged,
    raises_kind,
    start_stop,
    unwarned,
    warns_kind,
)
from numpy.testing import assert_allclose
from scipy import special, stats

import nhpp_models as nm
from nhpp_models._cox import robust

cox = nm.AndersenGill.from_formula
R_FITS = json.loads(Path(__file__).with_name("survival_cgd.json").read_text())["fits"]


@pytest.mark.parametrize("case", R_FITS)
def test_cgd_against_r(case):
    kind, ties, strata = case.split()
    options = dict(ties=ties, frailty="gamma" if kind == "frailty" else None)
    options["strata"] = "inherit" if strata == "strata" else None
    model = cox("stop ~ treat + age", nm.datasets.load("cgd"), **options, **CGD)
    results = model.fit(cov_type="nonrobust")
    ours = {"params": results.params.iloc[:2], "llf": results.llf}
    if kind == "frailty":
        ours.update(frailty_var=results.params["frailty_var"], frailty_var_se=results.bse["frailty_var"])
        ours.update(se=results.bse.iloc[:2], frailties_first5=results.frailties.head())
    else:
        asked = {"treat": "placebo", "age": 0, "inherit": "autosomal"}, [100, 200, 300]
        curve, sandwich = results.get_prediction(*asked), model.fit(cov_type="HC0")
        ours.update(se_model=results.bse, cumulative=curve.predicted, cumulative_se_model=curve.se)
        ours.update(se_robust=sandwich.bse, cumulative_se_robust=sandwich.get_prediction(*asked).se)
        ours["zph_log_robust"] = sandwich.test_proportional()["statistic"]
        for transform in ("log", "identity", "km"):
            ours[f"zph_{transform}"] = results.test_proportional(transform=transform)["statistic"]
    for name, value in R_FITS[case].items():
        assert_allclose(ours[name], value, rtol=2e-5, err_msg=name)


def test_counts_gaps_and_exposure_against_a_poisson_model_with_a_level_for_each_age():
    rows = ragged(0, 30)[0]
    rng = np.random.default_rng(0)
    rows = rows.assign(x=rng.normal(size=len(rows)), size=rng.uniform(1, 2, len(rows)))
    with unwarned():
        model = cox("t ~ x + site", rows, exposure="size", ties="breslow", **RAGGED)
        ours, sandwich = model.fit(cov_type="nonrobust"), model.fit(cov_type="HC0")
    glm = smf.glm("n ~ 0 + C(t) + x + site", rows, family=sm.families.Poisson(), exposure=rows["size"])
    theirs = glm.fit(tol=1e-12)
    clustered = glm.fit(
        tol=1e-12, cov_type="cluster", cov_kwds={"groups": rows["id"], "use_correction": False}
    )
    assert_allclose([ours.params, ours.bse], [theirs.params.iloc[-2:], theirs.bse.iloc[-2:]], rtol=1e-6)
    assert_allclose(sandwich.bse, clustered.bse.iloc[-2:], rtol=1e-6)
    curve = ours.predict({"x": 0, "site": 0}, np.arange(1, 16), exposure=3)
    assert_allclose(curve, 3 * np.exp(theirs.params.iloc[:15]).cumsum(), rtol=1e-6)


def by_definition(rows, slopes, columns):
    """The likelihood, and each row's score and information, one risk set at a time. No ages are tied."""
    x, start, stop = rows[columns].to_numpy(), rows["start"].to_numpy(), rows["t"].to_numpy()
    llf, scores, information = 0.0, np.zeros(x.shape), np.zeros((*x.shape, len(columns)))
    for failed in np.flatnonzero(rows["event"]):
        logs = np.where((start < stop[failed]) & (stop >= stop[failed]), x @ slopes, -np.inf)
        share = special.softmax(logs)
        gap = x - share @ x
        llf += np.log(share[failed])
        scores += ((np.arange(len(x)) == failed) - share)[:, None] * gap
        information += share[:, None, None] * gap[:, :, None] * gap[:, None, :]
    return llf, scores, information


@pytest.mark.parametrize("unit", ["id", "farm"])
def test_corrected_errors_take_a_step_towards_the_fit_without_each_unit(unit, monkeypatch):
    monkeypatch.setattr(robust, "_MOST_CELLS", 20)
    rows = start_stop(plain_fleet(0, 24, entry=np.arange(24) % 3 / 2))
    rows = rows.assign(old=rows["id"] % 2 * 1.0, farm=rows["id"] // 3)
    options = dict(cov_type="cluster", cov_kwds={"groups": "farm"}) if unit == "farm" else {}
    results = cox("t ~ x + old", rows, entry="start", **LOG).fit(**options)
    _, scores, information = by_definition(rows, results.params.to_numpy(), ["x", "old"])
    members = [(rows[unit] == label).to_numpy() for label in rows[unit].unique()]
    steps = np.array([np.linalg.solve(information[~m].sum(axis=0), scores[m].sum(axis=0)) for m in members])
    assert_allclose(results.cov_params(), steps.T @ steps, rtol=1e-8)
    assert_allclose(results.pvalues, 2 * stats.t.sf(results.tvalues.abs(), len(members) - 1))


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_weights_that_span_many_powers_of_ten_keep_their_digits(frailty):
    """Two cohorts are never at risk together, so a shift of one's covariate must change nothing."""
    late = np.arange(60) % 2
    rows = plain_fleet(1, entry=5.0 * late, end=4 + 4.0 * late)
    for shift, strata in [(120, None), (-120, None), (120, "entry")]:
        options = dict(entry="entry", frailty=frailty, strata=strata, **LOG)
        shifted = cox("t ~ x", rows.assign(x=rows["x"] + shift * (rows["entry"] > 0)), **options)
        assert_same_fit(shifted.fit(), cox("t ~ x", rows, **options).fit(), 1e-6)


@pytest.mark.parametrize("systems, rate, variance", [(80, 1, 0.5), (12, 100, 1), (150, 0.3, 6)])
def test_frailty_over_one_common_window_is_the_negative_binomial_model(systems, rate, variance):
    rows = plain_fleet(2, systems, a=rate, variance=variance, end=3)
    results, totals = cox("t ~ x", rows, frailty="gamma", **LOG).fit(use_t=False), per_system(rows)
    theirs = smf.negativebinomial("n ~ x", totals)
    theirs = theirs.fit(theirs.fit(disp=0).params, disp=0, method="newton")
    assert_allclose([results.params, results.bse], [theirs.params.iloc[1:], theirs.bse.iloc[1:]], rtol=1e-5)
    curve = results.get_prediction({"x": 0}, 3)
    level = np.exp(theirs.params["Intercept"])
    assert_allclose([curve.predicted, curve.se], [[level], [level * theirs.bse["Intercept"]]], rtol=1e-5)
    for bound in results.conf_int().loc["frailty_var"]:
        fixed = smf.glm("n ~ x", totals, family=sm.families.NegativeBinomial(alpha=bound)).fit()
        assert 2 * (theirs.llf - fixed.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    ratio = 2 * (theirs.llf - smf.poisson("n ~ x", totals).fit(disp=0).llf)
    assert results.test_frailty().statistic == pytest.approx(ratio)


def test_systems_that_are_alike_have_a_variance_of_zero_and_an_upper_bound():
    rng = np.random.default_rng(0)
    rows = log_of([np.sort(rng.uniform(0, 1, 3 + i % 2)) for i in range(30)], 1, x=rng.normal(size=30))
    results, totals = cox("t ~ x", rows, frailty="gamma", **LOG).fit(), per_system(rows)
    plain = cox("t ~ x", rows, **LOG).fit(cov_type="nonrobust")
    assert_allclose([results.params["x"], results.bse["x"]], [plain.params["x"], plain.bse["x"]])
    lower, upper = results.conf_int().loc["frailty_var"]
    assert (results.params["frailty_var"], lower, results.pvalues["frailty_var"]) == (0, 0, 1)
    assert (results.frailties == 1).all()
    fixed = smf.glm("n ~ x", totals, family=sm.families.NegativeBinomial(alpha=upper)).fit()
    assert 2 * (smf.poisson("n ~ x", totals).fit(disp=0).llf - fixed.llf) == pytest.approx(3.8415, abs=1e-3)


def test_without_covariates_the_mean_count_is_the_mcf():
    """The records have ties within systems, and failures at the very age of entry."""
    rows = log_of([[1, 1, 4], [2, 3], [2, 4, 4], [5]], [6, 5, 7, 6], entry=[0, 2, 0, 2])
    curve = nm.mcf("t ~ 1", rows, entry="entry", **LOG).at([0.5, 1, 2, 4, 7])
    results = cox("t ~ 1", rows, entry="entry", ties="breslow", **LOG).fit(cov_type="HC0")
    prediction = results.get_prediction(times=curve.index)
    assert_allclose([prediction.predicted, prediction.se], curve[["mcf", "se"]].T, atol=1e-12)


def test_efron_thins_a_system_once_however_often_it_failed_at_an_age():
    rows = log_of([[1, 1], [], [2]], 3)
    with warns_kind():
        results = cox("t ~ 1", rows, ties="breslow", **LOG).fit()
    assert results.predict(times=1).item() == pytest.approx(2 / 3)
    with unwarned():
        assert cox("t ~ 1", rows, **LOG).fit().predict(times=1).item() == pytest.approx(1 / 3 + 1 / 2.5)


def test_heavy_ties_under_efrons_rule_are_warned_of():
    rows = plain_fleet(3, end=4)
    with warns_kind("heavy_ties"):
        cox("t ~ x", rows.assign(t=np.ceil(rows["t"])), **LOG).fit()


def test_ties_that_raise_the_mean_count_by_a_few_percent_are_warned_of():
    """Three of 20 systems fail at each age, so the mean count is 3 and Efron's rule gives 5% more."""
    rows = log_of([np.sort((i + np.arange(3)) % 20 + 1.0) for i in range(20)], 21)
    with warns_kind("heavy_ties"):
        efron = cox("t ~ 1", rows, **LOG).fit()
    assert efron.predict(times=21).item() == pytest.approx(1 + 20 / 19 + 20 / 18)
    assert cox("t ~ 1", rows, ties="breslow", **LOG).fit().predict(times=21).item() == pytest.approx(3)


def test_strata_may_count_a_systems_earlier_failures():
    rows = start_stop(plain_fleet(4))
    rows["earlier"] = rows.groupby("id").cumcount().clip(upper=2)
    results = cox("t ~ x", rows, entry="start", strata="earlier", **LOG).fit(cov_type="nonrobust")
    peer = sm.PHReg(rows["t"], rows[["x"]], rows["event"], rows["start"] + 1e-10, rows["earlier"]).fit()
    assert_allclose([results.params, results.bse], [peer.params, peer.bse], rtol=1e-6)


def test_the_test_of_proportionality_finds_a_ratio_that_drifts():
    young, old = plain_fleet(5, shape=0.8, end=3), plain_fleet(6, shape=1.6, end=3)
    rows = pd.concat([young.assign(kind="a"), old.assign(kind="b", id=old["id"] + 60)], ignore_index=True)
    pvalues = cox("t ~ x + kind", rows, **LOG).fit().test_proportional()["pvalue"]
    assert pvalues["kind"] < 1e-4 and pvalues["x"] > 0.05
    assert cox("t ~ x", rows, strata="kind", **LOG).fit().test_proportional()["pvalue"].min() > 0.05


@pytest.mark.parametrize("formula", ["t ~ x + quiet", "t ~ x + I(1 - quiet)", "t ~ x + I(1e6 * quiet)"])
def test_a_level_with_no_failure_is_named(formula):
    rows = plain_fleet(7).assign(quiet=lambda rows: (rows["id"] < 3) * 1)
    with raises_kind("infinite_slope") as caught:
        cox(formula, rows[(rows["quiet"] == 0) | (rows["event"] == 0)], **LOG).fit()
    assert "quiet" in str(caught.value) and "'x'" not in str(caught.value)


@pytest.mark.parametrize("systems", [5, 200])
def test_a_covariate_that_puts_the_failures_in_order_is_named(systems):
    ages = np.sort(np.random.default_rng(0).uniform(1, 9, systems))
    rows = pd.DataFrame({"id": range(systems), "t": ages, "event": 1, "x": ages**2})
    with raises_kind("infinite_slope"):
        cox("t ~ x", rows, truncation="failure", **LOG).fit()


def test_covariates_that_the_baseline_absorbs_are_refused():
    rows = ragged(1, 30)[0].assign(one=1.0, wear=lambda rows: np.sqrt(rows["start"]))
    for formula, strata, kind in [
        ("t ~ id + one", None, "absorbed_covariate"),
        ("t ~ id + wear", None, "absorbed_covariate"),
        ("t ~ id + site", "site", "absorbed_covariate"),
        ("t ~ id + I(id + wear)", None, "dependent_covariates"),
        ("t ~ 0 + C(site)", None, "dependent_covariates"),
    ]:
        with raises_kind(kind):
            cox(formula, rows, strata=strata, **RAGGED)


@pytest.mark.slow
def test_default_intervals_cover_under_frailty_and_late_entry():
    """A few bad systems carry a slope's variance, so even corrected errors cover it only about 90% here."""
    held = []
    for seed in range(300):
        rows = plain_fleet(seed, 40, entry=np.arange(40) % 3 / 2)
        with unwarned():
            results = cox("t ~ x", rows, entry="entry", **LOG).fit()
        bounds = [results.conf_int().iloc[0], results.get_prediction({"x": 0}, 2).conf_int().iloc[0]]
        held.append([low < truth < high for (low, high), truth in zip(bounds, [0.5, 2**1.3])])
    assert_allclose(np.mean(held, axis=0), [0.90, 0.95], atol=0.04)
