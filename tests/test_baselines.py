import numpy as np
import pytest
import statsmodels.api as sm
from helpers import KINDS, SIMULATED, VALVES, fit, unwarned
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import nhpp_models as nm
from nhpp_models import baselines, simulate


class Gompertz(baselines.Baseline):
    """The log-linear baseline as a user would write it."""

    parameters = signed = ("growth",)

    @staticmethod
    def G(t, growth):
        return np.expm1(growth * t) / growth

    @staticmethod
    def G_prime(t, growth):
        return np.exp(growth * t)


class Bent(baselines.PowerLaw):
    parameters = ("shape", "scale")
    start_values = classmethod(baselines.Baseline.start_values.__func__)

    @staticmethod
    def G(t, shape, scale):
        return np.log1p((t / scale) ** shape)

    @staticmethod
    def G_prime(t, shape, scale):
        return shape / t / (1 + (t / scale) ** -shape)


TRUTHS = [
    baselines.Homogeneous(a=0.8),
    baselines.PowerLaw(a=0.5, shape=1.4),
    baselines.LogLinear(a=2, slope=-0.2),
    baselines.LogLogistic(a=3, shape=2.5, scale=3),
    baselines.ExponentialPower(a=0.5, shape=0.7, scale=1.2),
    Gompertz(a=0.3, growth=0.2),
]


def simulated(truth, seed, systems=1500, variance=0.4):
    rng = np.random.default_rng(seed)
    covariates, end = {"x": rng.normal(size=systems)}, rng.uniform(6, 10, systems)
    return simulate.fleet(
        truth,
        covariates=covariates,
        coefficients={"x": 0.5},
        end=end,
        entry=np.arange(systems) % 2,
        frailty_var=variance,
        rng=rng,
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("truth", TRUTHS, ids=repr)
def test_each_model_recovers_each_baseline(truth, kind):
    data = simulated(truth, 1, variance=0 if kind == "classical" else 0.4)
    results = fit(kind, "stop ~ x", data, baseline=type(truth), **SIMULATED)
    true = [np.log(truth.a), 0.5, *(getattr(truth, name) for name in truth.parameters), 0.4][
        : len(results.params)
    ]
    assert (np.abs(results.params - true) < 3.5 * results.bse).all() and (results.bse < 0.5).all()
    assert_allclose(results.bootstrap(60, rng=0).bse, results.bse, rtol=0.35)
    assert results.baseline_params.loc["a", "estimate"] == pytest.approx(np.exp(results.params["Intercept"]))
    fitted = type(truth)(a=np.exp(results.params["Intercept"]), **results.params[list(truth.parameters)])
    assert_allclose(results.predict({"x": 0}, [0, 2, 7]), fitted.cumulative([0, 2, 7]))
    assert_allclose(results.predict({"x": 0}, [2, 7], which="intensity"), fitted.intensity([2, 7]))
    assert "Process Results" in str(results.summary())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("truth", "own"), [(TRUTHS[2], Gompertz), (TRUTHS[3], Bent)])
def test_a_users_baseline_gives_what_the_built_in_gives(kind, truth, own):
    data = simulated(truth, 2, 100)
    data[["start", "stop"]] *= 1e4
    with unwarned():
        built_in, users = (
            fit(kind, "stop ~ x", data, baseline=each, **SIMULATED) for each in (type(truth), own)
        )
    assert_allclose([users.params, users.bse], [built_in.params, built_in.bse], rtol=1e-5)
    assert_allclose(users.simulate(0)["stop"], built_in.simulate(0)["stop"], rtol=1e-5)
    assert_allclose(
        users.bootstrap(8, method="parametric", rng=0).params,
        built_in.bootstrap(8, method="parametric", rng=0).params,
        rtol=1e-3,
    )


@pytest.mark.parametrize("origin", [1851, 0])
def test_coal_disasters_against_a_finely_binned_poisson_glm(origin):
    years = nm.datasets.load("coal_disasters")["year"]
    counts, edges = np.histogram(years, np.linspace(1851, 1963, 40_001))
    middle = (edges[1:] + edges[:-1]) / 2 - origin
    glm = sm.GLM(counts, sm.add_constant(middle), sm.families.Poisson(), exposure=np.diff(edges)).fit()
    results = nm.ClassicalNHPP(
        years - origin, entry=1851 - origin, end=1963 - origin, baseline="log_linear"
    ).fit()
    assert_allclose([results.params, results.bse], [glm.params, glm.bse], rtol=1e-4)
    assert results.simulate(0)["year"].nunique() > 140


@pytest.mark.parametrize("baseline", ["log_logistic", "exponential_power"])
def test_a_scale_that_runs_off_is_reported(baseline):
    # Each of the two can bend only one way from a power law; these data bend the other way.
    truth = TRUTHS[4] if baseline == "log_logistic" else baselines.LogLogistic(a=3, shape=1.2, scale=5)
    data = simulated(truth, 3, 300)
    for kind in ("classical", "gamma", "efficient"):
        with pytest.warns(ConvergenceWarning, match="scale runs off towards infinity.*power_law"):
            results = fit(kind, "stop ~ x", data, baseline=baseline, **SIMULATED)
        assert (
            not results.converged
            and results.bse.isna().all()
            and "runs off" in " ".join(str(results.summary()).split())
        )
    with pytest.raises(nm.DataError, match="do not pin them down"):
        fit("moment", "stop ~ x", data, baseline=baseline, **SIMULATED)


def test_bad_baselines_are_refused(valves):
    with pytest.raises(ValueError, match="baseline must be one of"):
        fit("gamma", "days ~ 1", valves, baseline="weibull", **VALVES)
    with pytest.raises(TypeError, match="pass the class"):
        fit("gamma", "days ~ 1", valves, baseline=TRUTHS[1], **VALVES)
    with pytest.raises(ValueError, match="use GammaFrailtyNHPP"):
        nm.GammaFrailtyPLP.from_formula("days ~ 1", valves, baseline="log_linear", **VALVES)
