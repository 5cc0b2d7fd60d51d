"""A frailty that the systems of a cluster share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import nhpp_models as nm
from nhpp_models import DataError, baselines, simulate

COUNTS = dict(
    groups="id", counts="n", interval=True, exposure="size", baseline="homogeneous", clusters="farm"
)


def counts(sizes, v, tau, level=2.0, seed=0):
    """One count a system, drawn with numpy alone."""
    rng, farm = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    own, shared = (
        rng.gamma(1 / s, s, k) if s else np.ones(k) for s, k in ((v, len(farm)), (tau, len(sizes)))
    )
    size = level * rng.uniform(0.2, 2, len(farm))
    n = rng.poisson(size * own * shared[farm])
    table = pd.DataFrame({"id": range(len(farm)), "farm": farm, "t": 1.0, "size": size, "n": n})
    return table.sample(frac=1, random_state=0)


def over_w(n, mu, v, tau):
    """Values of w with their posterior chances, and the cluster's log-likelihood: scipy's laws on a grid."""
    u = np.concatenate([np.linspace(-40 * max(tau, 1), -6, 1500, endpoint=False), np.linspace(-6, 4, 3000)])
    w = np.exp(u)
    each = stats.nbinom.logpmf(n[:, None], 1 / v, np.minimum(1 / (1 + v * mu[:, None] * w), 1 - 1e-16))
    joint = each.sum(axis=0) + stats.gamma.logpdf(w, 1 / tau, scale=tau) + u + np.log(np.gradient(u))
    return w, special.softmax(joint), special.logsumexp(joint)


def farms(seed=0, size=240, clusters=20, frailty_var=0.3, cluster_var=0.3, **more):
    x = np.random.default_rng(seed).normal(size=size)
    return simulate.fleet(
        baselines.PowerLaw(a=0.6, shape=1.3),
        covariates={"x": x},
        coefficients={"x": 0.4},
        end=4,
        frailty_var=frailty_var,
        clusters=clusters,
        cluster_var=cluster_var,
        rng=seed,
        **more,
    )


@pytest.fixture(scope="module")
def results():
    return nm.GammaFrailtyPLP.from_formula("stop ~ x", farms(), clusters="cluster").fit()


@pytest.mark.slow
@pytest.mark.parametrize(("v", "tau", "level"), [(0.5, 0.2, 2), (0.01, 3, 0.1), (3, 0.01, 30), (0.1, 1, 100)])
def test_the_likelihood_agrees_with_brute_force_for_clusters_of_1_to_500(v, tau, level):
    data = counts([1, 1, 2, 7, 60, 500], v, tau, level)
    model = nm.GammaFrailtyNHPP.from_formula("t ~ 1", data, **COUNTS)
    wanted = [over_w(g["n"].to_numpy(), g["size"].to_numpy(), v, tau)[2] for _, g in data.groupby("farm")]
    assert_allclose(model.loglikeobs([0, v, tau]), wanted, rtol=1e-6, atol=1e-5)


def test_lognormal_systems_in_gamma_clusters_agree_with_a_double_sum():
    data, (v, tau) = counts([1, 3, 25], 0.5, 0.4), (0.5, 0.4)
    model = nm.FrailtyNHPP.from_formula("t ~ 1", data, frailty="lognormal", **COUNTS)
    scores, w = np.linspace(-8, 8, 161), np.exp(np.linspace(-12, 3, 301))
    z = np.exp(np.sqrt(np.log1p(v)) * scores - np.log1p(v) / 2)
    each = stats.poisson.pmf(
        *(data["n"].to_numpy()[:, None, None], np.multiply.outer(data["size"].to_numpy(), np.outer(w, z)))
    )
    given_w = pd.DataFrame(each @ stats.norm.pdf(scores) * 0.1).groupby(data["farm"].to_numpy()).prod()
    wanted = np.log(given_w @ (stats.gamma.pdf(w, 1 / tau, scale=tau) * w * 0.05))
    assert_allclose(model.loglikeobs([0, v, tau]), wanted, atol=1e-7)


@pytest.mark.parametrize("variances", [(0.4, 0.2), (0, 0.2), (0.4, 0), (0, 0), (0.4, 1e-5)])
def test_the_score_and_hessian_are_the_likelihoods_derivatives(variances):
    model = nm.GammaFrailtyPLP.from_formula("stop ~ x", farms(size=40, clusters=8), clusters="cluster")
    point = np.array([-0.4, 0.3, 1.2, *variances])

    def slopes(function):
        return 2 * approx_fprime(point, function, 5e-6) - approx_fprime(point, function, 1e-5)

    assert_allclose(model.score(point), slopes(model.loglike), rtol=1e-4, atol=1e-3)
    assert_allclose(model.hessian(point), slopes(model.score), rtol=2e-3, atol=2e-2)


def test_frailties_of_clusters_and_systems_agree_with_brute_force(results):
    (v, tau), systems, clusters = results.params[-2:], results.frailty_table(0.1), results.cluster_table(0.1)
    own = systems[systems["cluster"] == 3]
    n, mu = own["failures"].to_numpy(), own["expected"].to_numpy()
    w, chance, _ = over_w(n, mu, v, tau)
    wanted = [chance @ w, *np.interp([0.05, 0.95], chance.cumsum() - chance / 2, w)]
    assert_allclose(clusters.loc[3, ["shrunk", "ci_lower", "ci_upper"]], wanted, rtol=1e-4)
    given = stats.gamma(1 / v + n[:, None], scale=1 / (1 / v + mu[:, None] * w))
    assert_allclose(own["shrunk"], given.mean() @ chance, rtol=1e-6)
    assert_allclose(own["combined"], given.mean() @ (chance * w), rtol=1e-6)
    for column, level in (("ci_lower", 0.05), ("ci_upper", 0.95)):
        assert_allclose(given.cdf(own[[column]].to_numpy()) @ chance, level, atol=1e-4)
    assert_allclose(results.prob_frailty_above(1.2)[own.index], given.sf(1.2) @ chance, atol=1e-5)
    pd.testing.assert_frame_equal(results.cluster_frailties, results.cluster_table())


@pytest.mark.slow
def test_forecasts_of_clusters_follow_the_posterior_and_new_systems_inherit_it():
    data = counts([6] * 400, 0.3, 0.4)
    results = nm.GammaFrailtyNHPP.from_formula("t ~ 1", data, **COUNTS).fit()
    rate, (v, tau) = np.exp(results.params.iloc[0]), results.params[1:]
    new = pd.DataFrame({"id": [-1, -2], "farm": [7, 999], "size": 1.0})
    forecast = results.forecast(5, new_systems=new, rng=0)
    inherited = [results.cluster_frailties["shrunk"][7], 1]
    assert_allclose(forecast.systems["expected"].iloc[-2:], 5 * rate * np.array(inherited))
    assert_allclose(forecast.clusters["expected"].sum(), forecast.fleet["expected"])
    rng, own = np.random.default_rng(0), data[data["farm"] == 2]
    n, mu = own["n"].to_numpy(), rate * own["size"].to_numpy()
    w, chance, _ = over_w(n, mu, v, tau)
    w = rng.choice(w, (100_000, 1), p=chance)
    totals = rng.poisson(5 * (w * mu * rng.gamma(1 / v + n, 1 / (1 / v + w * mu))).sum(axis=1))
    assert_allclose(
        forecast.clusters.loc[2, ["lower", "upper"]], np.quantile(totals, [0.025, 0.975]), 0.04, 1
    )


def test_the_variances_have_tests_that_agree_with_their_intervals(results):
    assert list(results.params.index[-2:]) == ["frailty_var", "cluster_var"]
    plain = nm.GammaFrailtyPLP.from_formula("stop ~ x", farms()).fit()
    test = results.test_clusters()
    assert_allclose(test.statistic, 2 * (results.llf - plain.llf), rtol=1e-7)
    assert test.pvalue == results.pvalues["cluster_var"] and "clusters differ" in str(results.summary())
    weak = nm.GammaFrailtyPLP.from_formula("stop ~ x", farms(1, cluster_var=0.04), clusters="cluster").fit()
    p = weak.test_clusters().pvalue
    assert weak.conf_int(2.1 * p).iloc[-1, 0] > 0 == weak.conf_int(1.9 * p).iloc[-1, 0]


def test_either_variance_at_zero_is_an_ordinary_answer():
    data = pd.DataFrame({"id": range(48), "farm": np.arange(48) // 4, "t": 1.0, "size": 1.0})
    alike = data.assign(n=np.tile([0, 2, 9, 21], 12))
    results = nm.GammaFrailtyNHPP.from_formula("t ~ 1", alike, **COUNTS).fit()
    plain = nm.GammaFrailtyNHPP.from_formula("t ~ 1", alike, **{**COUNTS, "clusters": None}).fit()
    assert_allclose([*results.params, *results.bse[:2]], [*plain.params, 0, *plain.bse], rtol=1e-6)
    assert (results.cluster_frailties["shrunk"] == 1).all() and results.test_clusters().pvalue == 1
    apart = data.assign(n=np.repeat([0, 2, 9, 21] * 3, 4))
    results = nm.GammaFrailtyNHPP.from_formula("t ~ 1", apart, **COUNTS).fit()
    pooled = apart.groupby("farm", as_index=False).agg({"n": "sum", "size": "sum", "t": "max"})
    plain = nm.GammaFrailtyNHPP.from_formula(
        "t ~ 1", pooled, **{**COUNTS, "clusters": None, "groups": "farm"}
    )
    assert_allclose(results.params, np.insert(plain.fit().params, 1, 0), rtol=1e-6)
    assert (results.frailties == 1).all() and results.forecast(1, rng=0).clusters.notna().all(axis=None)
    assert "frailty_var is on its boundary" in str(results.summary())


@pytest.mark.slow
def test_the_cluster_is_the_unit_of_the_sandwich_and_the_bootstrap(results):
    scores, bread = results.model.score_obs(results.params), results.cov_params().to_numpy()
    assert scores.shape == (20, 5) and list(results.get_influence().leverage.index) == list(range(20))
    assert_allclose(results.model.fit(cov_type="HC0").cov_params(), bread @ scores.T @ scores @ bread, 1e-6)
    for method in ("systems", "parametric"):
        replicates = results.bootstrap(60, method=method, rng=0)
        assert_allclose(replicates.bse["Intercept"], results.bse["Intercept"], rtol=0.3)
    assert "20 clusters" in str(results.bootstrap(3, rng=0))
    with pytest.raises(DataError, match="split some of the model's own"):
        results.bootstrap(3, clusters="system")


@pytest.mark.slow
def test_intervals_of_a_cluster_level_covariate_cover():
    held = []
    for seed in range(60):
        data = counts([6] * 50, 0.3, 0.2, seed=seed).assign(coast=lambda d: d["farm"] % 2)
        bounds = nm.GammaFrailtyNHPP.from_formula("t ~ coast", data, **COUNTS).fit().conf_int(cols=["coast"])
        held.append(bounds.iloc[0, 0] < 0 < bounds.iloc[0, 1])
    assert sum(held) >= stats.binom.ppf(0.01, 60, 0.95)


def test_simulated_clusters_share_a_gamma_frailty():
    data = farms(size=6000, clusters=2000, cluster_var=0.5)
    shared = data.groupby("cluster")["cluster_frailty"].agg(["first", "nunique"])
    assert (shared["nunique"] == 1).all() and stats.kstest(
        shared["first"], stats.gamma(2, 0, 0.5).cdf
    ).pvalue > 0.001
    results = nm.GammaFrailtyPLP.from_formula("stop ~ x", data, clusters="cluster").fit()
    assert (abs(results.params - [np.log(0.6), 0.4, 1.3, 0.3, 0.5]) < 3 * results.bse).all()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (lambda d: d.index % 2, "changes|two clusters|more than one"),
        (lambda d: "north", "one cluster"),
        (lambda d: d["system"], "one system"),
        (lambda d: d["cluster"].where(d["system"] > 0), "missing"),
    ],
)
def test_clusters_that_cannot_be_used_are_refused(labels, message):
    with pytest.raises(DataError, match=message):
        nm.GammaFrailtyPLP.from_formula("stop ~ x", farms(size=40).assign(farm=labels), clusters="farm")


def test_models_without_clusters_say_where_to_find_them():
    for model in (nm.ClassicalPLP, nm.NonparametricFrailtyPLP):
        with pytest.raises(ValueError, match="GammaFrailtyPLP"):
            model.from_formula("stop ~ x", farms(size=40), clusters="cluster")
    with pytest.raises(ValueError, match="clusters="):
        nm.GammaFrailtyPLP.from_formula("stop ~ x", farms(size=40)).fit().test_clusters()
