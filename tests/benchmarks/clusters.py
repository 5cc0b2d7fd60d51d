"""How often intervals cover on simulated fleets whose farms share a frailty.

python tests/benchmarks/clusters.py [fleets]
"""

import sys

import numpy as np
import pandas as pd

import nhpp_models as nm
from nhpp_models import baselines, simulate

FARMS, EACH = 50, 8
TRUTH = pd.Series({"coast": 0.3, "x": 0.5, "shape": 1.3, "frailty_var": 0.3, "cluster_var": 0.2})


def one_fleet(seed):
    """Whether each interval holds the truth, and the bounds next year's total, with clusters= and without."""
    rng, farm = np.random.default_rng(seed), np.arange(FARMS * EACH) // EACH
    data = simulate.fleet(
        baselines.PowerLaw(a=0.5, shape=TRUTH["shape"]),
        covariates={"farm": farm, "coast": farm % 2, "x": rng.normal(size=len(farm))},
        coefficients=TRUTH[["coast", "x"]],
        end=5,
        frailty_var=TRUTH["frailty_var"],
        clusters="farm",
        cluster_var=TRUTH["cluster_var"],
        rng=rng,
    )
    last = data.groupby("system").last()
    risk = last["frailty"] * last["cluster_frailty"] * np.exp(last[["coast", "x"]] @ TRUTH[["coast", "x"]])
    ahead = rng.poisson(0.5 * risk.sum() * (6**1.3 - 5**1.3))
    held = {}
    for name, clusters in (("with clusters=", "farm"), ("without", None)):
        results = nm.GammaFrailtyPLP.from_formula("stop ~ coast + x", data, clusters=clusters).fit()
        bounds, total = (
            results.conf_int().drop("Intercept"),
            results.forecast(1, calibrate=False, rng=0).fleet,
        )
        truth = TRUTH[bounds.index]
        held[name] = (bounds[0] <= truth) & (truth <= bounds[1])
        held[name]["next year's total"] = total["lower"] <= ahead <= total["upper"]
    return pd.concat(held)


if __name__ == "__main__":
    fleets = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    coverage = 100 * pd.DataFrame(map(one_fleet, range(fleets))).mean()
    print(f"Coverage of 95% intervals on {fleets} fleets, in per cent:\n{coverage.unstack(0).round(1)}")
    sys.exit(0 if coverage["with clusters=", "coast"] >= 92 else "The target of 92% for coast is missed.")
