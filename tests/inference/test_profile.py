import numpy as np
import pytest
from helpers import (
    CGD,
    LOG,
    VALVES,
    fit,
    log_of,
)
from numpy.testing import assert_allclose
from scipy import optimize, stats

from nhpp_models import baselines, simulate


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["classical", "gamma"])
def test_profile_bounds_lie_where_the_likelihood_has_dropped(cgd, kind):
    results = fit(kind, "stop ~ treat + sex", cgd, **CGD)
    bounds, params = results.conf_int(0.1, method="profile"), results.params.to_numpy()
    for i, pair in enumerate(bounds.to_numpy()):
        assert pair[0] < params[i] < pair[1]
        for bound in pair:
            free = np.arange(len(params)) != i
            start = (params + results.cov_params().iloc[i] * (bound - params[i]) / results.bse.iloc[i] ** 2)[
                free
            ]
            best = optimize.minimize(
                lambda p, i=i, at=bound: -results.model.loglike(np.insert(p, i, at)),
                start,
                method="Nelder-Mead",
                options={"fatol": 1e-6},
            )
            assert 2 * (results.llf + best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)
    if kind == "gamma":
        assert_allclose(results.conf_int(0.1).loc["frailty_var"], bounds.loc["frailty_var"])


def test_profile_at_the_boundary(valves):
    assert fit("gamma", "days ~ 1", valves, **VALVES).conf_int().loc["frailty_var", 0] == 0
    results = fit("gamma", "t ~ 1", log_of([[1, 2, 3]] * 20, 4), baseline="homogeneous", **LOG)
    upper = results.conf_int().loc["frailty_var", 1]
    drop = stats.poisson.logpmf(3, 3) - stats.nbinom.logpmf(3, 1 / upper, 1 / (1 + 3 * upper))
    assert 40 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-5)


def test_a_profile_that_levels_off_has_no_bound():
    # As the scale grows the baseline becomes a power law, which these data do not rule out.
    data = simulate.fleet(baselines.LogLogistic(a=4, shape=2, scale=6), size=40, end=10, rng=1)
    bent, straight = (
        fit("classical", "stop ~ 1", data, groups="system", status="event", baseline=name)
        for name in ("log_logistic", "power_law")
    )
    alpha = stats.chi2.sf(2 * (bent.llf - straight.llf), 1)
    assert bent.conf_int(alpha / 2, ["scale"], method="profile").iloc[0, 1] == np.inf
    assert np.isfinite(bent.conf_int(min(2 * alpha, 0.99), ["scale"], method="profile")).all(axis=None)
