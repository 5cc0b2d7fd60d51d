"""The Cox model's coverage on simulated fleets, and its speed beside peers (which needs the `bench` extra).

python tests/benchmarks/cox.py coverage [fleets]
python tests/benchmarks/cox.py speed
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nhpp_models as nm

SHAPE, SLOPE, VARIANCE, AGE = 1.3, 0.5, 0.5, 3.0
ROLES = {"groups": "system", "status": "event"}


def one_fleet(systems, seed):
    """Whether each interval holds the truth. Half the systems enter late, and each fails about six times."""
    rng = np.random.default_rng([systems, seed])
    data = nm.simulate.fleet(
        nm.baselines.PowerLaw(a=1, shape=SHAPE),
        covariates={"x": rng.normal(size=systems)},
        coefficients={"x": SLOPE},
        entry=rng.uniform(0, 2, systems) * (np.arange(systems) % 2),
        end=rng.uniform(AGE, 5, systems),
        frailty_var=VARIANCE,
        rng=rng,
    )
    model = nm.AndersenGill.from_formula("stop ~ x", data)
    fits = {kind: model.fit(cov_type=kind) for kind in ("nonrobust", "HC0", "HC3")}
    fits["frailty"] = nm.AndersenGill.from_formula("stop ~ x", data, frailty="gamma").fit()
    outcomes = {}
    for name, results in fits.items():
        bounds = results.conf_int()
        lower, upper = results.get_prediction({"x": 0}, AGE).conf_int().iloc[0]
        outcomes[f"slope covered, {name}"] = bounds.at["x", 0] < SLOPE < bounds.at["x", 1]
        outcomes[f"mean count covered, {name}"] = lower < AGE**SHAPE < upper
    outcomes["frailty_var covered"] = bounds.at["frailty_var", 0] < VARIANCE < bounds.at["frailty_var", 1]
    for name in ("nonrobust", "HC3"):
        outcomes[f"proportionality rejected, {name}"] = (
            fits[name].test_proportional().at["x", "pvalue"] < 0.05
        )
    outcomes["any warning, HC3"] = bool(fits["HC3"]._fit.doubts)
    outcomes["any warning, frailty"] = bool(fits["frailty"]._fit.doubts)
    return outcomes


def coverage(fleets=500):
    warnings.simplefilter("ignore", nm.FitWarning)
    shares = {
        f"{systems} systems": pd.DataFrame([one_fleet(systems, seed) for seed in range(int(fleets))]).mean()
        for systems in (10, 30, 100)
    }
    print((100 * pd.DataFrame(shares)).sort_index().round(1).to_string())


def speed():
    from speed import FORMULA, fleet, medians, missed, report
    from surpyval.recurrent import AndersenGill

    def ours(data, cov_type=None, **keywords):
        return nm.AndersenGill.from_formula(FORMULA, data, **ROLES, **keywords).fit(cov_type=cov_type)

    def surpyval():
        fitted = AndersenGill.fit(age, x, i=system, c=1 - event)
        return fitted.params, fitted.standard_errors()

    # The process's own time, so that other work on the machine does not count.
    time.perf_counter = time.process_time
    data = fleet(10_000)
    age, system, event, x = (data[name].to_numpy() for name in ("stop", "system", "event", ["x1", "x2"]))
    seconds, (plain, _, theirs) = medians(
        lambda: ours(data), lambda: ours(data, frailty="gamma"), surpyval, repeats=5
    )
    assert_allclose([plain.params, ours(data, "HC0").bse], theirs, rtol=1e-4)
    report("Cox, 10,000 systems, against surpyval", seconds[0], seconds[2], faster=3)
    report("Cox with frailty, against without", seconds[1], seconds[0], at_most=5)

    rows = fleet(1000, start=True)
    # PHReg counts a row as at risk at its own start.
    entry = np.nextafter(rows["start"], np.inf)
    seconds, (plain, theirs) = medians(
        lambda: ours(rows, entry="start"),
        lambda: sm.PHReg(rows["stop"], rows[["x1", "x2"]], rows["event"], entry).fit(),
        repeats=1,
    )
    assert_allclose(plain.params, theirs.params, rtol=1e-4)
    report("Cox, 1,000 systems, against PHReg", *seconds, faster=100)
    sys.exit(f"Targets missed: {missed}" if missed else 0)


if __name__ == "__main__":
    {"coverage": coverage, "speed": speed}[sys.argv[1]](*sys.argv[2:])
