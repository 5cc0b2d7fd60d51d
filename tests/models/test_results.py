import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import CGD, KINDS, LOG, VALVES, fit, plain_fleet
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

import nhpp_models as nm
from nhpp_models import DataError


@pytest.fixture(params=KINDS)
def results(request, cgd):
    return fit(request.param, "stop ~ treat + sex", cgd, **CGD)


def test_predict_keeps_the_index_and_missing_rows(results):
    new = pd.DataFrame({"treat": ["placebo", "rIFN-g", None, "placebo"], "sex": "female"}, index=list("wxyz"))
    a, b, effect = (
        np.exp(results.params["Intercept"]),
        results.params["shape"],
        np.exp(results.params.iloc[1]),
    )
    expected = a * np.array([1, effect, np.nan, 1]) * np.array([10, 20, 30, 40]) ** b
    found = results.predict(new, [10, 20, 30, 40])
    assert list(found.index) == list("wxyz")
    assert_allclose(found, expected)
    assert_allclose(results.predict(new.assign(stop=[10, 20, 30, 40])), expected)
    assert_allclose(results.get_prediction(new, 30).summary_frame()["se"].isna(), [0, 0, 1, 0])
    assert_allclose(
        results.predict(new[:1], [10, 20], which="intensity"), a * b * np.array([10, 20]) ** (b - 1)
    )
    assert_allclose(results.predict(), results.fittedvalues)
    with pytest.raises(DataError, match="'aspirin'"):
        results.predict(new.assign(treat="aspirin"), 10)
    with pytest.raises(DataError, match="one for each of the 4 rows"):
        results.predict(new, [1, 2, 3])


@pytest.mark.parametrize(
    ("which", "sign", "slope"),
    [("mean", 1, 0), ("intensity", 1, 1), ("mtbf", -1, 1), ("cumulative_mtbf", -1, 0)],
)
def test_prediction_bounds_are_the_delta_method_on_the_log_scale(results, which, sign, slope):
    row = (
        results.get_prediction({"treat": "rIFN-g", "sex": "female"}, 200, which=which)
        .summary_frame(0.1)
        .iloc[0]
    )
    gradient = np.array([1, 1, 0, np.log(200) + slope / results.params["shape"], 0][: len(results.params)])
    error = np.sqrt(gradient @ results.cov_params().to_numpy() @ gradient)
    assert_allclose(
        row, row["predicted"] * np.array([1, error, *np.exp(stats.norm.ppf([0.05, 0.95]) * error)]), rtol=1e-7
    )


def test_a_model_with_an_exposure_needs_one_to_predict():
    results = fit("classical", "t ~ x", plain_fleet(0).assign(length=2.0), exposure="length", **LOG)
    with pytest.raises(DataError, match="exposure"):
        results.predict({"x": 0}, 1)
    a = np.exp(results.params["Intercept"])
    assert_allclose(
        [results.predict({"x": 0, "length": 3}, 1), results.predict({"x": 0}, 1, exposure=3)], 3 * a
    )


def test_tests_and_intervals_use_the_right_nulls(results):
    b, se = results.params["shape"], results.bse["shape"]
    assert results.pvalues["shape"] == pytest.approx(2 * stats.norm.sf(abs(b - 1) / se))
    assert results.t_test("shape = 1").pvalue == pytest.approx(results.pvalues["shape"])
    assert_allclose(results.conf_int().loc["shape"], b * np.exp(stats.norm.ppf([0.025, 0.975]) * se / b))
    assert (
        results.pvalues.get("frailty_var", results.test_frailty().pvalue)
        == results.test_frailty().pvalue
        < 0.01
    )
    assert np.linalg.eigvalsh(results.cov_params()).min() > 0
    assert list(results.conf_int(cols=["shape"]).index) == ["shape"]
    assert results.cov_params(column="shape") == pytest.approx(se**2) == results.cov_params(column=3)


def test_theta_and_its_error(valves):
    results = fit("gamma", "days ~ 1", valves, **VALVES)
    log_a, b = results.params[:2]
    theta, gradient = np.exp(-log_a / b), np.array([-1 / b, log_a / b**2, 0])
    se = theta * np.sqrt(gradient @ results.cov_params().to_numpy() @ gradient)
    assert_allclose(results.baseline_params.loc["theta"][:2], [theta, se])


def test_likelihood_ratio_test_of_frailty(valves):
    gamma, classical = (fit(kind, "days ~ 1", valves, **VALVES) for kind in ("gamma", "classical"))
    test = gamma.test_frailty()
    assert test.statistic == pytest.approx(2 * (gamma.llf - classical.llf))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    assert "no clear evidence" in str(test)


def test_wald_tests_of_terms_and_pairs(cgd):
    results = fit(
        "gamma",
        "stop ~ band + treat",
        cgd.assign(band=pd.cut(cgd["age"], [0, 10, 20, 50], labels=list("abc"))),
        **CGD,
    )
    beta, cov = results.params.to_numpy()[1:3], results.cov_params().to_numpy()[1:3, 1:3]
    table = results.wald_test_terms().table
    assert_allclose(
        table.loc["band"],
        [beta @ np.linalg.solve(cov, beta), stats.chi2.sf(table.loc["band", "statistic"], 2), 2],
    )
    assert "band" in str(results.wald_test_terms(skip_single=True))
    pairs = results.t_test_pairwise("band").result_frame
    assert_allclose(pairs.loc[["b-a", "c-a", "c-b"], "coef"], [*beta, beta[1] - beta[0]])
    assert results.f_test("band[T.b] = 0").fvalue == pytest.approx(results.tvalues.iloc[1] ** 2)


def test_frailty_table_is_the_gamma_posterior(valves):
    results = fit("gamma", "days ~ 1", valves, **VALVES)
    table, size = results.frailty_table(0.2), 1 / results.params["frailty_var"]
    posterior = stats.gamma(size + table["failures"], scale=1 / (size + table["expected"]))
    assert_allclose(table[["shrunk", "ci_lower", "ci_upper"]].T, [posterior.mean(), *posterior.interval(0.8)])
    assert_allclose(results.frailties, table["shrunk"])
    assert_allclose(results.resid_martingale, table["failures"] - table["shrunk"] * table["expected"])


def test_every_inherited_member_works_or_refuses(results):
    likelihood, params = np.isfinite(results.llf), results.params
    calls = {
        "t_test": ["shape = 1"],
        "wald_test": ["shape = 1"],
        "f_test": ["shape = 1"],
        "t_test_pairwise": ["sex"],
        "get_nlfun": [np.exp],
    }
    refused = set()
    for owner, base in ((results, GenericLikelihoodModelResults), (results.model, GenericLikelihoodModel)):
        for name in dir(base):
            if name.startswith("_") or name in ("save", "load", "remove_data", "initialize", "from_formula"):
                continue
            try:
                member = getattr(owner, name)
                if name == "bootstrap":
                    member = member(5, rng=0)
                elif inspect.ismethod(member):
                    member = member(
                        *calls.get(name, [params] if owner is not results and name != "fit" else [])
                    )
                assert member is not None
            except NotImplementedError:
                refused.add(name)
    always = {"get_nlfun", "hessian_factor", "expandparams", "reduceparams"}
    needs_likelihood = {"loglike", "nloglike", "loglikeobs", "score", "score_obs", "hessian", "information"}
    assert refused == always | (
        set() if likelihood else needs_likelihood | {"score_obsv", "hessv", "covjac", "bsejac"}
    )


def test_unknown_options_are_refused(results):
    with pytest.raises(ValueError, match="cov_type must be one of.*'HAC'"):
        results.model.fit(cov_type="HAC")
    with pytest.raises(ValueError, match="cov_kwds has 'maxlags'"):
        results.model.fit(cov_type="HC0", cov_kwds={"maxlags": 2})
    with pytest.raises(TypeError, match="tolerance"):
        results.model.fit(tolerance=1)
    with pytest.raises(ValueError, match="alpha"):
        results.conf_int(95)


def test_summary_reports_what_a_reader_needs(results):
    text = str(results.summary())
    for part in (
        "nonrobust",
        "time truncated",
        "128",
        "76",
        "theta = a^(-1/b)",
        "Trend",
        "Frailty",
        f"{results.params['shape']:.4f}",
    ):
        assert part in text and part in str(results.summary2())
    assert max(map(len, text.splitlines())) <= 78
    assert_allclose(results.summary2().tables[1]["Coef."], results.params)
    assert "[0.05" in results.summary(alpha=0.1).as_csv()


def test_users_text_stays_text(cgd):
    data = cgd.assign(
        treat=cgd["treat"].map({"placebo": "0", "rIFN-g": "<b>x</b>"}),
        sex=cgd["sex"].map({"female": "0", "male": "A_1 & B"}),
    )
    results = fit("gamma", "stop ~ treat + sex", data, **CGD)
    for summary in (
        results.summary(title="50% <i>"),
        results.summary2(),
        results.bootstrap(20, rng=0).summary(),
    ):
        for html in (summary.as_html(), summary._repr_html_()):
            assert (
                "&lt;b&gt;x&lt;/b&gt;" in html
                and "A_1 &amp; B" in html
                and "<b>" not in html
                and "<i>" not in html
            )
        assert r"A\_1 \& B" in summary.as_latex() and r"\textless{}b\textgreater{}x" in summary._repr_latex_()
        assert "<b>x</b>" in str(summary) and "A_1 & B" in str(summary)
    assert "<b>" not in results.summary().tables[1].as_html()


def test_the_summary_says_when_a_fleet_is_small(cgd):
    few = cgd[cgd["patient"].isin(cgd["patient"].unique()[:20])]
    results = fit("efficient", "stop ~ 1", few, **CGD)
    assert "With 20 systems" in str(results.summary())
    assert "narrow" not in str(results.model.fit(estimator="efficient", use_t=True).summary())
    assert "narrow" not in str(fit("efficient", "stop ~ 1", cgd, **CGD).summary())


def test_beside_other_statsmodels_results(cgd):
    fits = [fit(kind, "stop ~ treat", cgd, **CGD) for kind in KINDS]
    counts = cgd.groupby("patient").agg(n=("event", "sum"), days=("stop", "max"), treat=("treat", "first"))
    others = [
        smf.glm("n ~ treat", counts, family=sm.families.Poisson(), exposure=counts["days"]).fit(),
        smf.negativebinomial("n ~ treat", counts, exposure=counts["days"]).fit(disp=0),
        smf.phreg("stop ~ treat", cgd, status=cgd["event"], entry=cgd["start"]).fit(),
    ]
    table = summary_col(
        fits + others, model_names=list("abcdefg"), stars=True, info_dict={"AIC": lambda r: f"{r.aic:.1f}"}
    ).tables[0]
    assert table.loc["treat[T.rIFN-g]"].str.startswith("-1.").all() and table.loc["AIC", "c"] == "nan"
    ours = nm.compare(fits)
    assert list(ours.columns) == KINDS and ours.loc["se(shape)", "gamma"] == fits[1].bse["shape"]
    assert np.isnan(ours.loc["frailty_var", "classical"]) and list(nm.compare({"mine": fits[0]})) == ["mine"]
    with pytest.warns(nm.DataWarning, match="not all of the same records"):
        nm.compare([fits[0], fit("classical", "stop ~ 1", cgd[cgd["sex"] == "male"], **CGD)])
