"""A variance's test and its interval give one answer."""

import numpy as np
import pytest
from helpers import CGD, LOG, MODELS, fit, plain_fleet, unwarned

import nhpp_models as nm


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gamma", "moment", "efficient", "npmle"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_interval_leaves_out_zero_just_when_the_test_rejects(kind, cov_type):
    seen = set()
    for seed in range(8):
        log = plain_fleet(seed, 10 + 6 * seed, variance=0.12)
        options = {"cov_type": cov_type} | ({} if kind == "gamma" else {"estimator": kind})
        with unwarned():
            results = (
                MODELS[kind if kind == "gamma" else "moment"].from_formula("t ~ x", log, **LOG).fit(**options)
            )
        p, estimate = results.pvalues["frailty_var"], results.params["frailty_var"]
        assert p == results.test_frailty().pvalue
        for alpha in (0.05, *np.clip([1.98 * p, 2.02 * p], 1e-9, 0.9)):
            lower, upper = results.conf_int(alpha).loc["frailty_var"]
            assert (lower > 0) == (p < alpha / 2) and upper > estimate - 1e-12 and upper > lower
            seen.add(lower > 0)
    assert seen == {False, True}


def test_the_summary_does_not_seem_to_contradict_itself(cgd):
    results = fit("moment", "stop ~ treat + sex", cgd, **CGD)
    _, _, _, z, p, lower, _ = (cell.strip() for cell in results.summary().tables[1].data[-1])
    assert (z, p) == ("-", "<0.0001") and float(lower) > 0.2
    assert "borderline" not in str(results.summary())
    assert "borderline" in str(results.summary(alpha=results.pvalues["frailty_var"]))


def test_the_nonparametric_interval_is_near_the_likelihoods_in_a_large_gamma_fleet():
    log = plain_fleet(0, 4000)
    ours, theirs = (
        each.conf_int().loc["frailty_var"]
        for each in (
            fit("efficient", "t ~ x", log, **LOG),
            nm.GammaFrailtyPLP.from_formula("t ~ x", log, **LOG).fit(),
        )
    )
    assert ours[0] < 0.5 < ours[1] and np.abs(ours - theirs).max() < 0.03
