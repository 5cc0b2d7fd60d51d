"""The time of twenty strata against that of the same model with twenty dummies, on simulated fleets.

python tests/benchmarks/strata.py
"""

import sys
import time

import numpy as np
import pandas as pd

import nhpp_models as nm
from nhpp_models import baselines, simulate

STRATA = 20
TARGET = 3
CASES = [
    (1_000, "power_law"),
    (10_000, "power_law"),
    (100_000, "power_law"),
    (10_000, "piecewise"),
    (10_000, "spline"),
]


def fleet(systems):
    rng = np.random.default_rng(0)
    size, tables = systems // STRATA, []
    for make, shape in enumerate(np.linspace(0.8, 1.8, STRATA)):
        table = simulate.fleet(
            baselines.PowerLaw(a=5 / 8**shape, shape=shape),
            covariates={"x": rng.normal(size=size)},
            coefficients={"x": 0.5},
            end=rng.uniform(6, 10, size),
            frailty_var=0.5,
            rng=rng,
        )
        tables.append(table.assign(make=f"make {make}", system=table["system"] + make * size))
    return pd.concat(tables, ignore_index=True)


def seconds(formula, data, **keywords):
    """From the table to the results, and of the fit alone."""
    start = time.process_time()
    model = nm.GammaFrailtyNHPP.from_formula(formula, data, groups="system", status="event", **keywords)
    built = time.process_time()
    assert model.fit().converged
    return time.process_time() - np.array([start, built])


if __name__ == "__main__":
    rows = {}
    for systems, baseline in CASES:
        data = fleet(systems)
        runs = [
            [
                seconds("stop ~ x + make", data, baseline=baseline),
                seconds("stop ~ x", data, strata="make", baseline=baseline),
            ]
            for _ in range(4)
        ]
        dummies, strata = np.min(runs, axis=0)
        rows[systems, baseline] = [dummies[0], strata[0], *(strata / dummies)]
    table = pd.DataFrame(rows, ["dummies", "strata", "ratio", "ratio of the fit alone"]).T
    print(table.round(3))
    sys.exit(0 if table["ratio"].max() <= TARGET else f"The target of {TARGET} times is missed.")
