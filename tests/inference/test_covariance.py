"""Standard errors that could collapse."""

import pickle

import numpy as np
import pytest
from helpers import KINDS, LOG, fit, plain_fleet
from numpy.testing import assert_allclose

from nhpp_models import FitWarning


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_errors_do_not_depend_on_where_a_covariate_is_centred(kind, cov_type):
    log = plain_fleet(0, 300, x=np.random.default_rng(0).integers(2010, 2021, 300) * 1.0, slope=0, end=4)
    centred, raw = (
        fit(kind, f"t ~ I({x}) + I({x}**2) + I({x}**3)", log, {"cov_type": cov_type}, **LOG)
        for x in ("(x - 2018)", "x")
    )
    for results in (raw, pickle.loads(pickle.dumps(raw))):
        assert_allclose(*(r.get_prediction({"x": 2018}, 4).se for r in (results, centred)), rtol=1e-4)
    assert_allclose(*(r.forecast(1, rng=0).fleet for r in (raw, centred)), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("one_farm", {"cov_type": "cluster", "cov_kwds": {"groups": "farm"}}),
        ("one_system", {"cov_type": "HC0"}),
        ("one_farm", {"cov_type": "bootstrap", "cov_kwds": {"clusters": "farm", "nrep": 30, "rng": 0}}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*replicates have no estimate")
def test_robust_errors_warn_where_one_unit_fixes_a_coefficient(kind, column, options):
    log = plain_fleet(0, 120, a=2).eval("farm = id % 12\none_farm = farm == 0\none_system = id == 0")
    with pytest.warns(FitWarning, match=f"{column}.* rests on about 1 of the"):
        results = fit(kind, f"t ~ x + {column}", log, options, **LOG)
    assert "rests on about 1" in str(results.summary())


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_number_of_iterations_may_be_a_float(kind):
    assert fit(kind, "t ~ x", plain_fleet(0), {"maxiter": 1e3}, **LOG).converged
    with pytest.raises(ValueError, match="maxiter"):
        fit(kind, "t ~ x", plain_fleet(0), {"maxiter": 2.5}, **LOG)
