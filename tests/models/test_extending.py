"""Users' subclasses, and tools that look inside results."""

import inspect
import pickle

import numpy as np
import pytest
from helpers import CGD, KINDS, assert_same_fit, fit

import nhpp_models as nm


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("with_data", [True, False])
def test_looking_at_every_member_raises_nothing(cgd, kind, with_data):
    results = fit(kind, "stop ~ treat", cgd, **CGD)
    if not with_data:
        results.remove_data()
    assert "params" in dict(inspect.getmembers(results)) and "fit" in dict(inspect.getmembers(results.model))
    assert hasattr(results, "frailties") == with_data and not hasattr(results, "cluster_frailties")
    assert hasattr(results, "hessv") == (with_data and kind in ("classical", "gamma"))


class Penalised(nm.ClassicalPLP):
    def loglike(self, params):
        return super().loglike(params) - 50 * params[1] ** 2


class Weighted(nm.GammaFrailtyPLP):
    def loglikeobs(self, params):
        return super().loglikeobs(params) * np.linspace(0.5, 1.5, self.nobs)


class Shifted(nm.ClassicalPLP):
    def loglike(self, params):
        return super().loglike(params) + 10


class Labelled(nm.GammaFrailtyPLP):
    def __init__(self, *args, label="none", **kwargs):
        super().__init__(*args, **kwargs)
        self.label = label


def test_a_likelihood_that_the_solver_would_ignore_is_refused(cgd):
    for kind, name in ((Penalised, "loglike"), (Weighted, "loglikeobs")):
        with pytest.raises(TypeError, match=f"overrides {name},"):
            kind.from_formula("stop ~ treat", cgd, **CGD).fit()
    shifted, plain = (
        kind.from_formula("stop ~ treat", cgd, **CGD).fit() for kind in (Shifted, nm.ClassicalPLP)
    )
    assert shifted.llf == pytest.approx(plain.llf + 10)


def test_from_formula_runs_a_subclasses_init(cgd):
    results = Labelled.from_formula("stop ~ treat", cgd, label="trial", **CGD).fit()
    assert results.model.label == "trial" and type(pickle.loads(pickle.dumps(results)).model) is Labelled
    assert_same_fit(results, fit("gamma", "stop ~ treat", cgd, **CGD))
    with pytest.raises(TypeError, match="grops"):
        nm.GammaFrailtyPLP.from_formula("stop ~ treat", cgd, grops="patient")
