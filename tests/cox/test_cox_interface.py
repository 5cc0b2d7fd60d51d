"""The Cox model meets the layouts, options and tools of the other models: each works or is refused."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, LOG, assert_same_fit, plain_fleet, raises_kind, start_stop, warns_kind
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import nhpp_models as nm

cox = nm.AndersenGill.from_formula
FORMULA = "stop ~ treat + age"
PATIENT = {"treat": "placebo", "age": 10, "inherit": "autosomal"}


@pytest.fixture(scope="module")
def cgd():
    return nm.datasets.load("cgd")


@pytest.fixture(scope="module")
def results(cgd):
    return cox(FORMULA, cgd, **CGD).fit()


def test_all_layouts_give_one_fit():
    rows = plain_fleet(0, a=3, variance=0.2, entry=np.arange(60) % 2)
    wanted = cox("t ~ x", rows, entry="entry", **LOG).fit()
    failures = rows.assign(end=rows.groupby("id")["t"].transform("max")).query("event == 1")
    arrays = dict(groups=rows["id"], status=rows["event"], entry=rows["entry"])
    spare = pd.concat([rows, rows.query("id == 0").assign(id=99, x=np.nan)], ignore_index=True)
    with warns_kind("left_out"):
        dropped = cox("t ~ x", spare, entry="entry", missing="drop", **LOG)
    for model in [
        cox("t ~ x", start_stop(rows).sample(frac=1, random_state=0), entry="start", **LOG),
        cox("t ~ x", failures.drop(columns="event"), groups="id", entry="entry", end="end"),
        cox("t ~ 0 + x", rows, groups="id", counts="event", entry="entry"),
        cox("t ~ x", spare, spare["id"] < 99, entry="entry", **LOG),
        cox("t ~ x", rows, entry="entry", terminal=(rows["event"] == 0) & (rows["id"] < 9), **LOG),
        dropped,
        nm.AndersenGill(rows["t"], rows[["x"]], **arrays),
        nm.AndersenGill(rows["t"], np.column_stack([rows["x"], np.ones(len(rows))]), **arrays),
    ]:
        assert_same_fit(model.fit(), wanted)
    assert_same_fit(wanted.model.fit([3.0]), wanted)
    assert_allclose(model.fit().predict([[0.3, 1]], 2), wanted.predict({"x": 0.3}, 2))


def test_every_keyword_of_the_other_models_is_taken_or_refused(cgd):
    foreign = dict(interval=True, baseline="spline", knots=3, clusters="center", repair="renewal")
    foreign.update(maintenance="steroids", frailty="lognormal")
    ours, theirs = (
        inspect.signature(kind.__init__).parameters for kind in (nm.AndersenGill, nm.ClassicalNHPP)
    )
    assert set(theirs) <= {*ours, *foreign}
    for name, value in foreign.items():
        with raises_kind("not_for_cox") as caught:
            cox(FORMULA, cgd, **{name: value}, **CGD)
        assert name in str(caught.value)
    assert cox(FORMULA, cgd, interval=False, repair="minimal", clusters=None, **CGD).nobs == 128
    with pytest.raises(TypeError, match="stratum"):
        cox(FORMULA, cgd, stratum="sex", **CGD)


def test_what_needs_a_baseline_or_a_frailty_is_refused(cgd, results):
    lacking = [name for name in vars(nm.NHPPResults) if name[0] != "_" and not hasattr(results, name)]
    assert {"forecast", "backtest", "optimal_overhaul", "simulate", "report", "frailties"} <= set(lacking)
    for name in set(lacking) - {"frailties"}:
        with raises_kind("not_for_cox", NotImplementedError) as caught:
            getattr(results, name)
        assert "GammaFrailtyPLP" in str(caught.value)
    with pytest.raises(ValueError, match='frailty="gamma"'):
        _ = results.frailties
    for call in [
        results.test_frailty,
        lambda: results.predict(PATIENT, 100, which="mtbf"),
        lambda: results.model.fit(cov_type="bootstrap"),
        lambda: cox(FORMULA, cgd, frailty="gamma", **CGD).fit(cov_type="HC0"),
        lambda: nm.compare([results], layout="paper"),
        lambda: nm.plots.mcf(nm.mcf("stop ~ 1", cgd, **CGD), results),
        lambda: nm.plots.intensity(results),
    ]:
        with raises_kind("not_for_cox", Exception):
            call()


@pytest.mark.parametrize("formula", [FORMULA, "stop ~ 1"])
@pytest.mark.parametrize(
    "options, errors",
    [
        ({}, {}),
        ({"strata": "inherit", "ties": "breslow"}, {"cov_type": "cluster", "cov_kwds": {"groups": "center"}}),
        ({"strata": "inherit", "frailty": "gamma"}, {}),
    ],
)
def test_saving_keeps_every_answer(cgd, formula, options, errors, tmp_path):
    results = cox(formula, cgd, **options, **CGD).fit(**errors)
    text, curve = str(results.summary()), results.get_prediction(PATIENT, [50, 300]).summary_frame()
    assert pickle.dumps(results).count(b"nhpp_models") == 1
    for twin in (pickle.loads(pickle.dumps(results)), copy.deepcopy(results)):
        assert str(twin.summary()) == text
        assert_allclose(twin.get_prediction(PATIENT, [50, 300]).summary_frame(), curve)
    results.save(tmp_path / "small", remove_data=True)
    bare = nm.AndersenGillResults.load(tmp_path / "small")
    assert str(bare.summary()) == text and (tmp_path / "small").stat().st_size < 5000
    with pytest.raises(ValueError, match="remove_data"):
        bare.predict(PATIENT, 50)


def test_no_aic_is_compared_across_the_two_kinds(cgd, results):
    frail = cox(FORMULA, cgd, frailty="gamma", **CGD).fit()
    fits = [results, frail, nm.GammaFrailtyPLP.from_formula(FORMULA, cgd, **CGD).fit()]
    table = nm.compare(fits)
    assert list(table) == ["Cox", "Cox, gamma", "gamma"]
    assert table.loc[["llf", "aic", "bic"]].notna().to_numpy().tolist() == [[False, False, True]] * 3
    assert_allclose(table.loc["partial_aic"], [2 * 329.195187 + 4, 2 * 324.762816 + 6, np.nan])
    assert_allclose(table.loc["age"], [fit.params["age"] for fit in fits])
    beside = summary_col(fits, info_dict={"AIC": lambda fit: f"{fit.aic:.0f}"}).tables[0]
    assert beside.loc["AIC"].tolist()[:2] == ["nan", "nan"] and beside.loc["age"].iloc[0] == "-0.0305"
    with warns_kind("other_risk_sets"):
        nm.compare([results, cox(FORMULA, cgd, strata="sex", **CGD).fit()])


def test_wald_tests_agree_with_the_table(results):
    assert_allclose(results.t_test(np.eye(2)).pvalue, results.pvalues)
    assert_allclose(results.t_test(np.eye(2)).conf_int(), results.conf_int())
    assert_allclose(results.wald_test_terms().table["pvalue"], results.pvalues)
    assert results.t_test_pairwise("treat").result_frame["coef"].item() == results.params.iloc[0]


def test_a_curve_says_where_nobody_was_watched(cgd, results):
    with warns_kind("beyond_last_age"):
        curve = results.get_prediction(PATIENT, [0, 439, 440]).summary_frame()
    assert curve.isna().all(axis=1).tolist() == [False, False, True] and not curve.iloc[0].any()
    with warns_kind("far_covariate"):
        results.predict({**PATIENT, "age": 400}, 100)
    late = cox("t ~ x", plain_fleet(0, entry=1.0), entry="entry", **LOG).fit()
    with warns_kind("unwatched_ages"):
        late.predict({"x": 0}, 2)
    by_sex = cox("stop ~ 1", cgd, strata="sex", **CGD).fit()
    with raises_kind("stratum_needed"):
        by_sex.predict(times=100)
    assert by_sex.predict().sum() == pytest.approx(76)


def test_doubts_are_warned_of_and_kept(cgd):
    with warns_kind("few_units"):
        assert "very few" in str(cox("stop ~ I(patient == 2)", cgd, **CGD).fit().summary())
    with warns_kind("not_converged"):
        assert not cox(FORMULA, cgd, **CGD).fit(maxiter=1).converged
    rows = plain_fleet(1, variance=0)
    echoes = rows.query("event == 1").assign(t=lambda rows: rows["t"] * (1 - 1e-4))
    with warns_kind("bursts"):
        cox("t ~ x", pd.concat([rows, echoes], ignore_index=True), frailty="gamma", **LOG).fit()
    with raises_kind("too_few_systems"):
        cox("hours ~ 1", nm.datasets.load("growth_test"), truncation="failure")


def test_the_users_text_stays_text(cgd):
    results = cox("stop ~ treat", cgd.replace({"treat": {"rIFN-g": "z<b>_1"}}), **CGD).fit()
    assert "<b>" not in results.summary().as_html() + results.summary2().as_html() + results._repr_html_()
    assert r"\_1" in results.summary().as_latex()
