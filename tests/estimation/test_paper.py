"""The options, the function h and the table of Slimacek and Lindqvist (2017)."""

import runpy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from benchmarks import accuracy
from helpers import CGD, LOG, ROOT, log_of, per_system, plain_fleet, warns_kind
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import plots

WAYS = pytest.mark.parametrize("options", list(accuracy.MOMENT_WAYS.values()), ids=list(accuracy.MOMENT_WAYS))


def model_of(log):
    return nm.NonparametricFrailtyPLP.from_formula("t ~ x", log, **LOG)


def test_the_estimators_from_counts_are_the_papers():
    log = plain_fleet(0, 150)
    systems, results = per_system(log), model_of(log).fit(slopes="counts", intercept="counts")
    # The least point of (25) solves the equations of this Tweedie regression.
    family = sm.families.Tweedie(var_power=1.5)
    slope = sm.GLM(systems["n"], sm.add_constant(systems["x"]), family).fit(tol=1e-12).params["x"]
    shape = model_of(log).fit().params["shape"]
    reach, risk = systems["end"] ** shape, np.exp(slope * systems["x"])
    a = systems["n"].mean() / reach.mean() / risk.mean()
    variance = (systems["n"] / (a * reach * risk)).var() - (1 / reach).mean() * (1 / risk).mean() / a
    assert_allclose(results.params, [np.log(a), slope, shape, variance], rtol=1e-6)
    assert "slopes from the counts alone" in " ".join(str(results.summary()).split())


@WAYS
def test_their_errors_fit_them(options):
    model = model_of(plain_fleet(1, 1500, end=np.random.default_rng(2).lognormal(1, 0.6, 1500)))
    results = model.fit(**options)
    resampled = results.bootstrap(600, rng=0).bse
    assert_allclose(model.fit(cov_type="HC0", **options).bse, resampled, rtol=0.1)
    assert_allclose(results.bse, resampled, rtol=0.2)


@pytest.mark.parametrize("option", ["slopes", "intercept"])
def test_they_are_warned_of_or_refused_where_they_cannot_hold(option):
    x = np.arange(300) % 2
    with warns_kind("related_follow_up"):
        model_of(plain_fleet(0, 300, x=x, end=3 + 3.0 * x, slope=1)).fit(**{option: "counts"})
    stopped = plain_fleet(0, 30, a=10).query("event == 1")
    model = nm.NonparametricFrailtyPLP.from_formula("t ~ x", stopped, truncation="failure", **LOG)
    with pytest.raises(nm.DataError, match=f'{option}="counts" is not defined.*{option}="rates"'):
        model.fit(**{option: "counts"})


@pytest.mark.parametrize("slopes", ["rates", "counts"])
def test_h_is_the_papers_formula(slopes):
    log = plain_fleet(3)
    systems, results = per_system(log), model_of(log).fit(slopes=slopes)
    reach = systems["end"] ** (results.params["shape"] if slopes == "rates" else 0)
    points = results.params["x"] / 2 + np.array([-1, -1e-3, 0, 1e-3, 2])
    wanted = [
        (systems["n"] / reach / tilt).mean() * reach.mean() * tilt.mean() / systems["n"].mean() - 1
        for tilt in (np.exp(point * systems["x"]) for point in points)
    ]
    for given in (points, {"x": points}, pd.DataFrame({"x": points})):
        assert_allclose(results.h_function(given), wanted)
    assert np.argmin(wanted) == 2
    with pytest.raises(ValueError, match="a value for each of 'x'"):
        results.h_function({"y": 1})
    with pytest.raises(ValueError, match="moment"):
        model_of(log).fit(estimator="efficient").h_function(points)


def test_the_true_slopes_are_marked(cgd, tmp_path):
    results = nm.NonparametricFrailtyPLP.from_formula("stop ~ age + treat", cgd, **CGD).fit()
    axes = plots.h_contours(results, truth={"age": 0.2, "treat[T.rIFN-g]": -3}).axes[0]
    across, along = (line for line in axes.lines if line.get_linestyle() == "--")
    assert (across.get_xdata()[0], along.get_ydata()[0]) == (-3, 0.2)
    script = ROOT / "docs" / "examples" / "paper_figures.py"
    runpy.run_path(str(script))["main"](tmp_path / "figures.png")
    assert (tmp_path / "figures.png").stat().st_size > 10_000


def test_table_1():
    log = plain_fleet(4)
    classical, moment = nm.ClassicalPLP.from_formula("t ~ x", log, **LOG).fit(), model_of(log).fit()
    table = nm.compare([classical, moment], layout="paper")
    assert list(table) == [
        each for name in ("a", "shape", "x", "frailty_var") for each in (name, f"se({name})")
    ]
    a = np.exp(moment.params["Intercept"])
    assert_allclose(
        table.loc["moment", ["a", "se(a)", "se(x)"]], [a, a * moment.bse["Intercept"], moment.bse["x"]]
    )
    assert np.isnan(table.loc["classical", "frailty_var"])
    with pytest.raises(ValueError, match="no intercept"), pytest.warns(nm.DataWarning):
        nm.compare(
            [nm.ClassicalPLP.from_formula("t ~ 0 + x", log_of([[1, 2], [3]], 5, x=[1, 2]), **LOG).fit()],
            layout="paper",
        )
