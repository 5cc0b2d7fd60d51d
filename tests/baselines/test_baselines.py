import numpy as np
import pytest
import statsmodels.api as sm
from helpers import KINDS, SIMULATED, VALVES, fit, simulated, unwarned, warns_kind
from numpy.testing import assert_allclose
from scipy import interpolate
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


@pytest.mark.slow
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


@pytest.mark.slow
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


class Slowing:
    G = staticmethod(lambda t, shape: np.log1p(t**shape))
    G_prime = staticmethod(lambda t, shape: shape * t ** (shape - 1) / (1 + t**shape))


class Plain(Slowing, baselines.Baseline):
    parameters = ("shape",)


@pytest.mark.parametrize("parent", [baselines.PowerLaw, baselines.LogLinear, baselines.LogLogistic])
def test_a_curve_from_a_mixin_inherits_nothing_of_its_parents(parent):
    mixed = type("Mixed", (Slowing, parent), {"parameters": ("shape",), "signed": ()})
    data = simulate.fleet(mixed(a=3, shape=2), size=100, end=5, rng=0)
    assert_allclose(data["stop"], simulate.fleet(Plain(a=3, shape=2), size=100, end=5, rng=0)["stop"])
    for kind in ("classical", "moment"):
        one, other = (fit(kind, "stop ~ 1", data, baseline=each, **SIMULATED) for each in (Plain, mixed))
        assert_allclose(one.params, other.params, rtol=1e-6, atol=1e-8)
        assert abs(other.params["shape"] - 2) < 3 * other.bse["shape"]


def test_a_mixins_own_inverse_is_kept():
    class Inverted(Slowing):
        G_inverse = staticmethod(lambda y, shape: np.expm1(y) ** (1 / shape))

    assert type("Mixed", (Inverted, baselines.PowerLaw), {}).G_inverse is Inverted.G_inverse


def test_a_subclass_that_keeps_the_curve_is_still_the_power_law(valves):
    class OwnStart(baselines.PowerLaw):
        start_values = classmethod(lambda cls, typical, oldest: [(1.2,)])

    one, other = (
        fit("moment", "days ~ 1", valves, baseline=each, **VALVES) for each in (OwnStart, "power_law")
    )
    assert_allclose(one.params, other.params, rtol=1e-7)
    assert one.test_common_shape().statistic == other.test_common_shape().statistic


@pytest.mark.parametrize("parent", [Plain, baselines.PowerLaw])
@pytest.mark.parametrize(
    "slip",
    [lambda t, shape: t, lambda t, shape: 1 / shape, lambda t, shape: -1, lambda t, shape: 1.01],
    ids=["power", "factor", "sign", "one percent"],
)
def test_a_wrong_derivative_is_refused(valves, parent, slip):
    class Slipped(parent):
        G_prime = staticmethod(lambda t, shape: parent.G_prime(t, shape) * slip(t, shape))

    for use in (
        lambda: fit("classical", "days ~ 1", valves, baseline=Slipped, **VALVES),
        lambda: simulate.Process(Slipped(shape=2)),
        lambda: simulate.fleet(Slipped(shape=2), size=3, end=5),
    ):
        with pytest.raises(ValueError, match="Slipped.G_prime is not the derivative of its G"):
            use()


AWKWARD = {
    "cancels": (lambda t, c: 1 - (1 + t / c) * np.exp(-t / c), lambda t, c: t / c**2 * np.exp(-t / c)),
    "kinked": (lambda t, c: t + np.maximum(t - c, 0), lambda t, c: 1.0 + (t > c)),
    "wavy": (lambda t, c: t + c * np.sin(t / c) / 2, lambda t, c: 1 + np.cos(t / c) / 2),
    "overflows": (
        lambda t, c: np.tanh(t / c),
        lambda t, c: 4 * np.exp(2 * t / c) / (1 + np.exp(2 * t / c)) ** 2 / c,
    ),
    "differenced": (
        lambda t, c: (t / c) ** 2,
        lambda t, c: ((1.000001 * t / c) ** 2 - (t / c) ** 2) / (1e-6 * t),
    ),
    "tabled": (lambda t, c: c * interpolate.interp1d([0, 900], [0, 1])(t), lambda t, c: c / 900),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_a_right_derivative_passes_however_it_is_computed(valves, name):
    curve, slope = map(staticmethod, AWKWARD[name])
    own = type("Own", (baselines.Baseline,), {"parameters": ("c",), "G": curve, "G_prime": slope})
    for c in (1e-3, 1, 365.25, 1e7):
        assert simulate.Process(own(c=c)).baseline.c == c
    assert nm.ClassicalNHPP.from_formula("days ~ 1", valves, baseline=own, **VALVES).baseline is own


@pytest.mark.slow
def test_many_parameters_need_few_starting_values():
    class Wavy(baselines.Baseline):
        parameters = signed = tuple(f"c{i}" for i in range(1, 9))

        @staticmethod
        def G(t, *c):
            return t + sum(each * np.sin(i * t) / i for i, each in enumerate(c, 1)) / 20

        @staticmethod
        def G_prime(t, *c):
            return 1 + sum(each * np.cos(i * t) for i, each in enumerate(c, 1)) / 20

    assert len(Wavy.start_values(2.0, 6.0)) < 100
    truth = dict(zip(Wavy.parameters, [6, -4, 0, 0, 3, 0, 0, 0]))
    data = simulate.fleet(Wavy(a=100, **truth), size=1, end=6, rng=0)
    results = fit("classical", "stop ~ 1", data, baseline=Wavy, **SIMULATED)
    assert (np.abs(results.params[1:] - list(truth.values())) < 3.5 * results.bse[1:]).all()


def test_the_total_of_a_process_that_dies_out():
    data = nm.records.from_lists({1: [1, 2, 4, 7, 11, 18, 30]}, end=60)
    results = fit("classical", "stop ~ 1", data, baseline="log_linear", **SIMULATED)
    total = np.exp(results.params["Intercept"]) / -results.params["slope"]
    with warns_kind("unwatched_ages"):
        assert results.predict(times=[np.inf]).item() == pytest.approx(total)
        far, endless = results.get_prediction(times=[1e7, np.inf]).summary_frame().to_numpy()
    assert_allclose(endless, far)


@pytest.mark.parametrize(
    ("truth", "total", "rate"),
    [
        (baselines.PowerLaw(shape=1), np.inf, 1),
        (baselines.PowerLaw(shape=0.5), np.inf, 0),
        (baselines.LogLinear(slope=0), np.inf, 1),
        (baselines.LogLinear(slope=0.1), np.inf, np.inf),
        (baselines.LogLinear(slope=-0.5), 2, 0),
        (baselines.LogLogistic(shape=2, scale=3), np.inf, 0),
        (baselines.ExponentialPower(shape=0.5, scale=3), np.inf, np.inf),
        (Plain(shape=2), np.inf, 0),
        (
            type("Delayed", (Plain,), dict(zip(("G", "G_prime"), map(staticmethod, AWKWARD["cancels"]))))(
                shape=2
            ),
            1,
            0,
        ),
    ],
    ids=repr,
)
def test_an_infinite_age_gives_the_limit(truth, total, rate):
    assert_allclose([truth.cumulative(np.inf), truth.intensity(np.inf)], [total, rate], atol=1e-20)
    with np.errstate(all="ignore"):
        logs = [
            truth._log_span(np.zeros(1), np.full(1, np.inf), *truth._values),
            truth._log_rate(np.full(1, np.inf), *truth._values),
        ]
    assert_allclose(np.exp(logs).ravel(), [total, rate], atol=1e-20)
