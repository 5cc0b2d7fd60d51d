import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    CGD,
    KINDS,
    LOG,
    fit,
    log_of,
    per_system,
    plain_fleet,
    unwarned,
)
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm

ESTIMATORS = [(kind, {}) for kind in KINDS] + [("moment", {"variance": "counts", "bias_correction": False})]


def test_sandwiches_against_statsmodels_poisson():
    log = plain_fleet(4).assign(farm=lambda d: d["id"] % 12)
    systems = per_system(log)
    glm = sm.GLM(
        systems["n"], sm.add_constant(systems["x"]), sm.families.Poisson(), exposure=systems["end"].to_numpy()
    )
    model = nm.ClassicalNHPP.from_formula("t ~ x", log, baseline="homogeneous", **LOG)
    assert_allclose(model.fit(cov_type="HC0").cov_params(), glm.fit(cov_type="HC0").cov_params(), rtol=1e-6)
    other = glm.fit(cov_type="cluster", cov_kwds={"groups": systems.index % 12, "use_correction": False})
    for farms in (
        "farm",
        log["farm"],
        log["farm"].to_numpy(),
        log.groupby("id")["farm"].first(),
        np.arange(60) % 12,
    ):
        clustered = model.fit(cov_type="cluster", cov_kwds={"groups": farms}, use_t=True)
        assert_allclose(clustered.cov_params(), other.cov_params() * 12 / 11, rtol=1e-6)
    assert clustered.pvalues["x"] == pytest.approx(2 * stats.t.sf(clustered.tvalues["x"], 11))
    assert clustered.t_test("x = 0").pvalue == pytest.approx(clustered.pvalues["x"])
    plain, with_t = glm.fit(), model.fit(use_t=True)
    assert_allclose(with_t.conf_int()[1] - with_t.params, stats.t.ppf(0.975, 58) * plain.bse, rtol=1e-6)
    leverage = plain.get_influence().hat_matrix_diag
    terms = glm.score_obs(plain.params) @ plain.cov_params().to_numpy() / (1 - leverage)[:, None]
    assert_allclose(model.fit(cov_type="HC3").cov_params(), terms.T @ terms, rtol=1e-5)
    assert_allclose(with_t.get_influence().cooks_distance, plain.get_influence().cooks_distance[0], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "options"), ESTIMATORS)
@pytest.mark.parametrize("truncated", [False, True])
def test_influence_predicts_leaving_a_system_out(kind, options, truncated):
    log, records = plain_fleet(5, 600, a=3, end=np.linspace(3, 4, 600), entry=0.2), dict(LOG, entry="entry")
    if truncated and not options:
        log, records = log[(log["event"] == 1) | (log["id"] % 2 == 0)], dict(records, truncation="failure")
    with unwarned():
        results = fit(kind, "t ~ x", log, options, **records)
        ids = results.fittedvalues.index[:12]
        actual = np.array(
            [results.params - fit(kind, "t ~ x", log[log["id"] != i], options, **records).params for i in ids]
        )
    assert (
        np.abs(results.get_influence().dfbeta.loc[ids] - actual).max() < 0.04 * np.abs(actual).max(axis=0)
    ).all()


def test_bad_requests_for_errors_are_refused(cgd):
    results = fit("gamma", "stop ~ treat", cgd.assign(one=1, late=cgd["stop"] > 200), **CGD)
    single = fit("classical", "t ~ 1", log_of([[1, 4, 9]], 10), **LOG)
    for call, message in [
        (lambda: results.bootstrap(clusters="late"), "'late' gives a system two clusters"),
        (lambda: results.bootstrap(clusters="one"), "only 1 cluster"),
        (lambda: results.bootstrap(method="residual"), "method must be one of"),
        (lambda: results.bootstrap(0), "nrep"),
        (lambda: results.bootstrap(n_jobs=0), "n_jobs"),
        (lambda: results.model.fit(cov_type="cluster"), "needs the clusters"),
        (lambda: single.bootstrap(), "only 1 system.*parametric"),
        (lambda: single.model.fit(cov_type="HC0"), "only 1 system"),
        (lambda: single.model.fit(use_t=True), "use_t"),
        (lambda: results.forecast(-1), "horizon must not be negative"),
        (lambda: results.forecast(pd.Timedelta(days=1)), "needs records that know their dates"),
        (lambda: results.forecast({1: 10}), "no value for systems 2, 3"),
        (lambda: results.forecast(1, exog={"dose": 1}), "can change 'treat'"),
        (lambda: results.forecast(1, new_systems=3), "'treat'"),
        (lambda: results.optimal_overhaul(-1, 1), "cost_overhaul must not be negative"),
        (lambda: results.optimal_overhaul(1, 0), "cost_repair must be greater than 0"),
        (lambda: fit("moment", "stop ~ treat", cgd, **CGD).conf_int(method="profile"), "no likelihood"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
