"""Costs, modes and replacement plans with every model, baseline and layout."""

import numpy as np
import pytest
import test_pairings as pairings
from helpers import unwarned

import nhpp_models as nm

# One case for each model. Between them they have every baseline and every layout.
CASES = [(*pairings.CASES[7 * i + (i + 4) % 7][:3], {}) for i in range(len(pairings.MODELS))] + [
    ("gamma", "power_law", "dated", {"strata": "size"})
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "baseline", "layout", "extra"), CASES)
def test_every_model_baseline_and_layout(name, baseline, layout, extra):
    kind, keywords, fit_options = pairings.MODELS[name]
    data, roles = pairings.table(layout, baseline)
    rng = np.random.default_rng(0)
    data["cost"] = data["n" if layout == "intervals" else "event"] * rng.gamma(4, 25, len(data))
    data["mode"] = rng.choice(["seal", "shaft"], len(data))
    keywords = {**keywords, **roles, **extra, **({"knots": 1} if baseline in ("piecewise", "spline") else {})}
    options = dict(periods=2, cost="cost", rng=0)
    with unwarned():
        results = kind.from_formula("stop ~ x", data, baseline=baseline, **keywords).fit(**fit_options)
        plan = results.replacement_plan(2, budget=3, replace_with={"x": -1.0}, **options)
        assert plan.without.cost["expected"] / plan.without.fleet["expected"] == pytest.approx(100, rel=0.2)
        saved = plan.without.cost["expected"] - plan.forecast.cost["expected"]
        assert 0 < plan.cost_avoided["expected"] == pytest.approx(saved)
        assert plan.cost_avoided["lower"] < saved < plan.cost_avoided["upper"]
        fold = results.backtest(1, folds=1, cost="cost", rng=0).table.iloc[0]
        assert 0.4 < fold["actual"] / fold["expected"] < 2.5
        if layout == "intervals":
            with pytest.raises(nm.DataError, match="by_mode needs the exact age"):
                results.by_mode("mode")
            return
        modes = results.by_mode("mode")
        assert set(modes.fits) == {"seal", "shaft"}
        groups = modes.forecast(2, **options).by_group
    assert groups["cost"].sum() == pytest.approx(plan.without.cost["expected"])
    assert (groups["expected"] / groups["expected"].sum()).between(0.25, 0.75).all()
