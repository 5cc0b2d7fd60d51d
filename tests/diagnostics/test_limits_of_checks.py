"""Frailty intervals where the variance is put at 0, and sizes that are refused."""

import numpy as np
import pytest
from helpers import LOG, plain_fleet, unwarned
from scipy import stats

import nhpp_models as nm

PRESSES = {1: [41, 272, 486, 744, 901], 2: [136, 671], 3: [66, 345, 479, 646, 803, 971, 1052]}


def test_a_variance_of_zero_leaves_the_frailties_uncertain():
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", nm.records.from_lists(PRESSES, end=1095)).fit()
    assert results.params["frailty_var"] == 0
    variance = results.conf_int(0.32).loc["frailty_var", 1]
    table = results.frailty_table()
    posterior = stats.gamma(1 / variance + table["failures"], scale=1 / (1 / variance + table["expected"]))
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]].T, posterior.interval(0.95), rtol=1e-6)
    np.testing.assert_allclose(results.prob_frailty_above(1.2), posterior.sf(1.2), rtol=1e-6)


def test_so_it_does_for_clusters_and_for_an_estimated_law():
    log = plain_fleet(0, systems=24, variance=0, end=3, slope=0)
    log = log[log["id"] == 0].drop(columns="id").merge(log[["id"]].drop_duplicates(), how="cross")
    with unwarned():
        nested = nm.GammaFrailtyPLP.from_formula("t ~ 1", log, clusters=log["id"] % 4, **LOG).fit()
        free = nm.NonparametricFrailtyPLP.from_formula("t ~ 1", log, **LOG).fit(estimator="npmle")
    for table in (nested.cluster_table(), nested.frailty_table(), free.frailty_table()):
        assert table["ci_lower"].between(0.3, 0.99).all() and table["ci_upper"].between(1.01, 3).all()


def test_absurd_numbers_of_replicates_are_refused_at_once():
    log = plain_fleet(0, systems=30, shape=2.5, variance=0)
    plain = nm.ClassicalPLP.from_formula("t ~ x", log, **LOG).fit()
    with unwarned():
        repaired = nm.ClassicalPLP.from_formula("t ~ x", log, repair="kijima1", **LOG).fit()
    for method in (
        plain.bootstrap,
        plain.test_fit,
        repaired.test_fit,
        repaired.test_repair,
        nm.simulate.study,
    ):
        with pytest.raises(ValueError, match="nrep must be at most 1,000,000"):
            method(nrep=10**10)
    with pytest.raises(ValueError, match="alpha"):
        plain.conf_int(1e-300)
