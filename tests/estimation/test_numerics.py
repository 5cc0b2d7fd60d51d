import numpy as np
import pandas as pd
import pytest
from helpers import CGD, KINDS, LOG, fit, log_of, plain_fleet, unwarned
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import nhpp_models as nm
from nhpp_models import DataError, FitWarning


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unit", [3600, 1e9, 1e-6])
def test_the_unit_of_age_changes_only_the_intercept(cgd, kind, unit):
    scaled = cgd.assign(start=cgd["start"] * unit, stop=cgd["stop"] * unit)
    one, other = (fit(kind, "stop ~ treat + age", data, **CGD) for data in (cgd, scaled))
    for part in (lambda r: r.params, lambda r: r.bse, lambda r: r.conf_int(), lambda r: r.pvalues):
        assert_allclose(part(other)[1:], part(one)[1:], rtol=1e-6)
    assert_allclose(
        other.forecast(100 * unit, rng=0).systems["expected"],
        one.forecast(100, rng=0).systems["expected"],
        rtol=1e-6,
    )


@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.floats(-8, 10))
def test_any_unit_of_age_on_any_fleet(seed, kind, power):
    log = plain_fleet(seed, 20)
    with unwarned():
        one, other = (fit(kind, "t ~ x", data, **LOG) for data in (log, log.assign(t=log["t"] * 10**power)))
    assert_allclose(other.params[1:], one.params[1:], rtol=1e-6, atol=1e-8)
    assert_allclose(other.fittedvalues, one.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_origin_and_scale_of_a_covariate_change_nothing(kind):
    log = plain_fleet(1, 80, x=np.arange(80) % 8 - 3.5, slope=0.1)
    centred = fit(kind, "t ~ x", log, **LOG)
    for convert in (lambda x: x + 2018.5, lambda x: (x + 48.5) * 31_557_600):
        results = fit(kind, "t ~ x", log.assign(x=convert(log["x"])), **LOG)
        assert_allclose([results.llf, results.tvalues["x"]], [centred.llf, centred.tvalues["x"]], rtol=1e-8)
        frames = (
            results.get_prediction({"x": convert(1.5)}, [1, 3]),
            centred.get_prediction({"x": 1.5}, [1, 3]),
        )
        assert_allclose(*(each.summary_frame() for each in frames), rtol=1e-6)
        joint = [each.wald_test("x = 0, shape = 1") for each in (results, centred)]
        assert joint[0].statistic == pytest.approx(joint[1].statistic, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [0.2, 1, 8])
def test_many_failures_and_extreme_shapes(kind, shape):
    log = plain_fleet(2, 5, shape, variance=0.05, a=3000 / 500.0**shape, end=500.0, slope=0)
    ages = log.loc[log["event"] == 1, "t"]
    results = fit(kind, "t ~ 1", log, **LOG)
    assert results.params["shape"] == pytest.approx(
        (len(ages) - (kind == "moment")) / np.log(500 / ages).sum()
    )
    assert np.isfinite(results.conf_int().to_numpy()).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("t ~ x + one", "'one' is constant.*'Intercept'"),
        ("t ~ x + site", "'site' is constant"),
        ("t ~ x + twin", "'x', 'twin' are linearly dependent"),
    ],
)
def test_constant_and_duplicated_columns_are_refused(formula, message):
    log = plain_fleet(3).assign(one=0.1, site="north", twin=lambda d: 2 * d["x"])
    with pytest.raises(DataError, match=message):
        fit("classical", formula, log, **LOG)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_variance_of_zero_is_an_ordinary_answer(kind):
    log = log_of(np.random.default_rng(4).uniform(0, 10, (20, 3)), 10)
    results, classical = fit(kind, "t ~ 1", log, **LOG), fit("classical", "t ~ 1", log, **LOG)
    lower, upper = results.conf_int().loc["frailty_var"]
    assert results.converged and results.params["frailty_var"] == 0 == lower < upper
    assert "on its boundary" in str(results.summary()) and results.pvalues["frailty_var"] > 0.5
    if kind == "moment":
        assert results.frailty_var_raw == pytest.approx(-1 / 3)
    else:
        assert_allclose([results.params[:2], results.bse[:2]], [classical.params, classical.bse])


@pytest.mark.parametrize("quiet", ["a", "c"])
def test_a_level_with_no_failures_is_named(quiet):
    sites = list("aabbcc")
    log = log_of([[] if site == quiet else [2, 5] for site in sites], 10, site=sites)
    with pytest.raises(DataError, match=f"no failure where 'site' is '{quiet}'"):
        fit("gamma", "t ~ site", log, **LOG)


def test_late_entry_with_short_windows():
    refused = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        entry = rng.uniform(20, 60, 100)
        log = log_of(entry[:, None] + rng.uniform(0, 5, (100, 2)), entry + 5, entry=entry)
        for kind in ("classical", "gamma", "efficient"):
            assert fit(kind, "t ~ 1", log, entry="entry", **LOG).params["shape"] == pytest.approx(1, abs=0.15)
        try:
            with unwarned():
                assert fit("moment", "t ~ 1", log, entry="entry", **LOG).params["shape"] > 0
        except DataError as error:
            assert "efficient" in str(error)
            refused += 1
    assert 0 < refused < 12


def test_moment_warns_where_follow_up_depends_on_a_covariate():
    x = np.arange(500) % 2
    log = plain_fleet(5, 500, shape=1, x=x, end=np.where(x, 2, 10), slope=1.5, a=0.2)
    with pytest.warns(FitWarning, match="follow-up depends on the covariates.*efficient") as caught:
        moment = fit("moment", "t ~ x", log, **LOG)
    assert len(caught) == 1 and "does not suit" in str(moment.summary())
    lower, upper = fit("efficient", "t ~ x", log, **LOG).conf_int().loc["frailty_var"]
    assert lower < 0.5 < upper


def test_moment_warns_where_tiny_expectations_carry_it():
    log = plain_fleet(6, 300, end=np.geomspace(0.01, 10, 300))
    with pytest.warns(FitWarning, match="weighs all systems alike.*efficient"):
        fit("moment", "t ~ x", log, **LOG)


def test_moment_warns_where_its_two_variances_part():
    log = log_of([[0.1, 0.2, 0.3]] * 4 + [[3, 7]] * 30, [0.5] * 4 + [10] * 30)
    with pytest.warns(FitWarning, match="far apart"):
        fit("moment", "t ~ 1", log, **LOG)


def test_data_that_hold_no_estimate_are_refused():
    with pytest.raises(DataError, match="no failures"):
        fit("classical", "t ~ 1", log_of([[], []], 10), **LOG)
    with pytest.raises(DataError, match="very end of observation"):
        fit("classical", "t ~ 1", log_of([[10]], 10), **LOG)
    for kind in KINDS[1:]:
        with pytest.raises(DataError, match="at least two systems"):
            fit(kind, "t ~ 1", log_of([[1, 4, 9]], 10), **LOG)
    with pytest.raises(DataError, match="at least two failures.*efficient"):
        fit("moment", "t ~ 1", log_of([[4], []], 10), **LOG)
    with pytest.raises(DataError, match="same ages"):
        fit(
            "classical",
            "t ~ 1",
            pd.DataFrame({"id": [1, 2], "t": 5, "n": [3, 4]}),
            groups="id",
            counts="n",
            interval=True,
        )


@pytest.mark.parametrize("kind", KINDS)
def test_convergence_is_never_claimed_falsely(cgd, kind):
    with pytest.warns(ConvergenceWarning, match="maxiter=1"):
        results = fit(kind, "stop ~ treat", cgd, {"maxiter": 1}, **CGD)
    assert not results.converged and not results.mle_retvals["converged"] and results.bse.isna().all()
    assert "did not converge" in str(results.summary())
    with pytest.raises(DataError, match="did not converge"):
        results.forecast(1)


def test_gamma_finds_a_maximum_that_lies_beyond_a_dip_at_zero():
    # One large count that the intercept fits exactly makes the slope at v = 0 negative.
    data = pd.DataFrame({"id": range(13), "t": [1000.0] + [1.0] * 12, "n": [1000, 9, 3] + [0] * 10})
    model = nm.GammaFrailtyNHPP.from_formula(
        "t ~ 1", data, groups="id", counts="n", end="t", baseline="homogeneous"
    )
    assert model.score([0, 0])[1] < 0
    assert model.fit().llf > model.loglike([0, 0]) + 1


@pytest.mark.parametrize("kind", KINDS)
def test_working_through_a_fleet_in_blocks_changes_nothing(cgd, kind, monkeypatch):
    whole = fit(kind, "stop ~ treat + age", cgd, **CGD)
    monkeypatch.setattr("nhpp_models._estimation.problem._BLOCK", 5)
    pieces = fit(kind, "stop ~ treat + age", cgd, **CGD)
    assert len(pieces.model._workspace.problem.blocks()) == 26
    for part in (
        lambda r: r.cov_params(),
        lambda r: r.conf_int(),
        lambda r: r.bootstrap(3, rng=0).params,
        lambda r: r.llf,
    ):
        assert_allclose(part(pieces), part(whole), rtol=1e-6)
