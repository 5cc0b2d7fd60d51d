"""How often the fit's guards fire on simulated fleets that follow the model, and what they cost.

python tests/benchmarks/guards.py [fleets]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import nhpp_models as nm
from nhpp_models import baselines, simulate
from nhpp_models._diagnostics.contradictions import contradictions
from nhpp_models._diagnostics.contradictions.rescaled_time import Intensity

GUARDS = ["bursts", "silent_system", "failures_stop"]
SIZES = [(1, 10), (1, 300), (5, 5), (5, 200), (40, 2), (40, 25), (1000, 0.3), (1000, 8)]


def fleet_of(rng, systems, failures, shape=1.3, **options):
    """Each system expects about so many failures by age 10."""
    truth = baselines.PowerLaw(a=failures / 10**shape, shape=shape)
    options.setdefault("end", rng.uniform(7, 10, systems))
    if "covariates" not in options:
        options["size"] = systems
    return simulate.fleet(truth, rng=rng, **options)


def rounded_up(rng, systems, failures, step, shape=1.3):
    log = fleet_of(rng, systems, failures, shape, end=10, frailty_var=0.3)
    return log.assign(stop=np.ceil(log["stop"] / step - 1e-9) * step)[["system", "stop", "event"]]


def seasonal(rng, systems, failures):
    """One quarter of each year has five times the rate."""
    start = np.tile(np.arange(40) / 4, systems)
    plan = pd.DataFrame({"system": np.arange(systems).repeat(40), "start": start, "stop": start + 0.25})
    plan["winter"] = 1.0 * (start % 1 == 0)
    truth = baselines.PowerLaw(a=failures / 20, shape=1)
    return simulate.fleet(truth, covariates=plan, coefficients={"winter": np.log(5)}, rng=rng)


EVENT_LOG = dict(groups="system", status="event")
# Each gives the records, and then has the right side of the formula and the model's keywords.
CASES = {
    "plain": (fleet_of, "1", {}),
    "frailty variance 2": (lambda *size: fleet_of(*size, frailty_var=2), "1", {}),
    "late entry": (lambda rng, n, k: fleet_of(rng, n, k, entry=rng.uniform(0, 6, n)), "1", {}),
    "shape 0.25": (lambda *size: fleet_of(*size, shape=0.25), "1", {}),
    "shape 5": (lambda *size: fleet_of(*size, shape=5), "1", {}),
    "ages in days": (lambda *size: rounded_up(*size, 1 / 365), "1", EVENT_LOG),
    "ages in years": (lambda *size: rounded_up(*size, 1), "1", EVENT_LOG),
    "ages in months, shape 0.5": (lambda *size: rounded_up(*size, 1 / 12, 0.5), "1", EVENT_LOG),
    "a season": (seasonal, "winter", {}),
    "a season, left out": (seasonal, "1", {}),
    "imperfect repair": (
        lambda rng, n, k: fleet_of(rng, n, min(k, 20), shape=0.6, repair="kijima2", q=0.3),
        "1",
        {"repair": "kijima2"},
    ),
}


def false_alarms(case, size, fleets):
    make, covariates, keywords = CASES[case]
    fired = []
    for seed in range(fleets):
        data = make(np.random.default_rng([seed, size[0]]), *size)
        try:
            results = nm.ClassicalPLP.from_formula(f"stop ~ {covariates}", data, **keywords).fit()
        except nm.DataError:
            continue
        kinds = [doubt.kind for doubt in results._fit.doubts]
        fired.append({"case": case, "size": size, **{guard: guard in kinds for guard in GUARDS}})
    return pd.DataFrame(fired)


def least_time(work):
    times = []
    for _ in range(9):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def cost(systems, failures):
    """The guards' time over that of the rest of a gamma fit, from the table on."""
    rng = np.random.default_rng(0)
    covariates = {"x": rng.normal(size=systems)}
    data = fleet_of(rng, systems, failures, frailty_var=0.3, covariates=covariates, coefficients={"x": 0.3})

    def fit():
        return nm.GammaFrailtyPLP.from_formula("stop ~ x", data).fit()

    results = fit()
    guards = least_time(lambda: contradictions(results.model._records, Intensity.of(results._fit), False))
    whole = least_time(fit)
    return {
        "systems": systems,
        "failures": results.n_failures,
        "fit, ms": 1e3 * whole,
        "added": guards / (whole - guards),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fleets = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    sizes = [(10, 5), (5, 400), (100, 10), (1000, 5), (10_000, 3), (100_000, 3)]
    print(pd.DataFrame([cost(*size) for size in sizes]).round(3).to_string(index=False))
    table = pd.concat(false_alarms(case, size, fleets) for case in CASES for size in SIZES)
    print(f"\nFalse alarms, in per cent of {len(table):,} fleets:\n{(100 * table[GUARDS].mean()).round(2)}")
    for by in ("case", "size"):
        print((100 * table.groupby(by, sort=False)[GUARDS].mean()).round(2))
