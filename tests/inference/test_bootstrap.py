import numpy as np
import pandas as pd
import pytest
from helpers import (
    CGD,
    KINDS,
    LOG,
    WIND,
    WIND_FORMULA,
    fit,
    plain_fleet,
    unwarned,
)
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

ESTIMATORS = [(kind, {}) for kind in KINDS] + [("moment", {"variance": "counts", "bias_correction": False})]


def resampled(log, ids):
    return pd.concat([log[log["id"] == old].assign(id=new) for new, old in enumerate(ids)])


@pytest.mark.parametrize(("kind", "options"), ESTIMATORS)
def test_a_replicate_is_the_fit_of_the_copied_table(kind, options):
    log = plain_fleet(1, 5, a=6, end=np.array([0.5, 1, 3, 9, 30]))
    # The draws as the library makes them: one seed a batch, from the caller's.
    draws = np.random.default_rng(np.random.default_rng(3).integers(2**63)).integers(5, size=(6, 5))
    with unwarned():
        replicates = fit(kind, "t ~ 1", log, options, **LOG).bootstrap(6, rng=3).params
        assert_allclose(
            replicates,
            [fit(kind, "t ~ 1", resampled(log, ids), options, **LOG).params for ids in draws],
            atol=1e-6,
        )


@pytest.mark.parametrize("method", ["systems", "parametric"])
def test_a_seed_gives_the_same_replicates_whatever_n_jobs(cgd, method, capsys):
    results = fit("gamma", "stop ~ treat", cgd, **CGD)
    serial = results.bootstrap(600, method=method, rng=1)
    assert capsys.readouterr() == ("", "")
    parallel = results.bootstrap(600, method=method, rng=1, n_jobs=2, progress=True)
    assert "100%" in capsys.readouterr().err
    assert_allclose(parallel.params, serial.params, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_failed_replicates_are_counted_and_reported_once(kind):
    log = plain_fleet(2, 20, a=3, slope=0).assign(rare=lambda d: d["id"] == 0)
    with pytest.warns(ConvergenceWarning, match="replicates have no estimate") as caught:
        replicates = fit(kind, "t ~ rare", log, **LOG).bootstrap(400, rng=0)
    assert len(caught) == 1 and len(replicates.params) + replicates.n_failed == 400
    assert replicates.n_failed / 400 == pytest.approx(0.95**20, abs=0.08)
    assert np.isfinite(replicates.conf_int(method="bca")).all(axis=None) and "left out" in str(replicates)


def test_bca_agrees_with_scipy():
    counts = np.random.default_rng(3).negative_binomial(0.7, 0.1, 40)
    data = pd.DataFrame({"id": range(40), "t": 1.0, "n": counts})
    results = fit("classical", "t ~ 1", data, groups="id", counts="n", end=1, baseline="homogeneous")
    replicates = results.bootstrap(40_000, rng=0)
    for method in ("percentile", "bca"):
        other = stats.bootstrap((counts,), np.mean, n_resamples=40_000, method=method, random_state=0)
        assert_allclose(
            replicates.conf_int(method=method).iloc[0], np.log(other.confidence_interval), atol=0.015
        )


def test_table_2_pattern_on_the_wind_fleet(wind):
    results = fit("classical", WIND_FORMULA, wind, **WIND)
    resampled = results.model.fit(cov_type="bootstrap", cov_kwds={"rng": 0, "nrep": 2000})
    assert_allclose(resampled.bse, results.bootstrap(2000, rng=0).bse)
    assert (resampled.bse / results.bse).iloc[1:3].min() > 1.8
    assert_allclose(resampled.bse, results.model.fit(cov_type="HC0").bse, rtol=0.1)
    assert "2,000 bootstrap replicates" in str(resampled.summary())
    by_farm = results.model.fit(cov_type="cluster", cov_kwds={"groups": "farm"})
    assert_allclose(results.bootstrap(2000, clusters="farm", rng=0).bse, by_farm.bse, rtol=0.15)
