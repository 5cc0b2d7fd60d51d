"""What follows a fit: its speed, as multiples of the gamma fit, and the error rates of its shortcuts.

python tests/benchmarks/after_fit.py [targets others size coverage]

With no argument it runs `targets`. The last two are simulations, and take some minutes.
"""

# ruff: noqa: E402
import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import pickle
import platform
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import nhpp_models as nm
from nhpp_models import baselines, simulate

FORMULA, RECORDS = "stop ~ x1 + x2", {"groups": "system", "status": "event"}
FITS = {
    "gamma": (nm.GammaFrailtyPLP, {}, {}),
    "lognormal": (nm.FrailtyPLP, {"frailty": "lognormal"}, {}),
    "efficient": (nm.NonparametricFrailtyPLP, {}, {"estimator": "efficient"}),
    "npmle": (nm.NonparametricFrailtyPLP, {}, {"estimator": "npmle"}),
}
missed = []


def fleet(systems):
    """The simulated event log of speed.py, with ten failures a system, two covariates and gamma frailty."""
    rng = np.random.default_rng(0)
    covariates = {"x1": rng.normal(size=systems), "x2": rng.normal(size=systems)}
    end, effects = rng.uniform(5, 15, systems), {"x1": 0.5, "x2": -0.3}
    truth = baselines.PowerLaw(a=10 / np.mean(end**1.3) / np.exp(0.17), shape=1.3)
    data = simulate.fleet(
        truth, covariates=covariates, coefficients=effects, end=end, frailty_var=0.5, rng=rng
    )
    return pd.DataFrame({name: data[name].to_numpy() for name in ("system", "stop", "event", "x1", "x2")})


def fit(name, data):
    model, keywords, options = FITS[name]
    return model.from_formula(FORMULA, data, **RECORDS, **keywords).fit(**options)


def timed(call, *arguments):
    began = time.process_time()
    result = call(*arguments)
    return time.process_time() - began, result


def report(results):
    with tempfile.TemporaryDirectory() as folder:
        results.report(Path(folder) / "report.html", horizon=1)


def targets():
    """Each call gets a fresh fit, which is also what it is measured against."""
    warnings.simplefilter("ignore", nm.FitWarning)  # Some overhaul ages lie beyond the records.
    calls = {
        "test_fit()": (lambda results: results.test_fit(), 5),
        "forecast(1, calibrate=False)": (lambda results: results.forecast(1, calibrate=False, rng=0), 3),
        "forecast(1)": (lambda results: results.forecast(1, rng=0), 5),
        "optimal_overhaul(5, 1)": (lambda results: results.optimal_overhaul(5, 1), 3),
    }
    print("| call | systems | time | the gamma fit | ratio | target |\n|---|---|---|---|---|---|")
    for systems in (10_000, 100_000):
        data, more = fleet(systems), {"report(horizon=1)": (report, 200)} if systems == 10_000 else {}
        for work, (call, at_most) in (calls | more).items():
            seconds = []
            for _ in range(6):
                fitting, results = timed(fit, "gamma", data)
                seconds.append((timed(call, results)[0], fitting))
            ours, theirs = np.median(seconds[1:], axis=0)
            met = ours <= at_most * theirs
            missed.extend([f"{work} at {systems:,}"] * (not met))
            print(
                f"| `{work}` | {systems:,} | {ours * 1e3:,.0f} ms | {theirs * 1e3:,.0f} ms "
                f"| {ours / theirs:.1f} | {at_most}: {'met' if met else 'MISSED'} |",
                flush=True,
            )


def others(systems=10_000):
    """Every other call, once, on a fresh fit of each kind."""
    data = fleet(systems)
    rows = data.groupby("system").first()[["x1", "x2"]]
    calls = {
        "summary()": lambda results: str(results.summary()),
        "conf_int()": lambda results: results.conf_int(),
        "frailty_table()": lambda results: results.frailty_table(),
        "get_influence()": lambda results: results.get_influence(),
        "get_prediction()": lambda results: results.get_prediction(rows, times=5).summary_frame(),
        "forecast(1, calibrate=False)": lambda results: results.forecast(1, calibrate=False, rng=0),
        "forecast(1)": lambda results: results.forecast(1, rng=0),
        "backtest(1)": lambda results: results.backtest(1, rng=0),
        "optimal_overhaul(5, 1)": lambda results: results.optimal_overhaul(5, 1),
        "bootstrap(20)": lambda results: results.bootstrap(20, rng=0),
        "simulate()": lambda results: results.simulate(0),
        "pickling and back": lambda results: pickle.loads(pickle.dumps(results)),
    }
    unit = np.median([timed(fit, "gamma", data)[0] for _ in range(7)])
    print(f"| {systems:,} systems, in gamma fits | {' | '.join(FITS)} |\n|---{'|---' * len(FITS)}|")
    print(f"| the fit | {' | '.join(f'{timed(fit, name, data)[0] / unit:.1f}' for name in FITS)} |")
    for work, call in calls.items():
        ratios = (timed(call, fit(name, data))[0] / unit for name in FITS)
        print(f"| `{work}` | {' | '.join(f'{each:.1f}' for each in ratios)} |", flush=True)


def drawn(rng, truth, systems=200, entry=0.0, frailty_var=0.5, **options):
    """A simulated log whose systems end at ages from 5 to 10. Half of them enter at `entry`."""
    end, entry = rng.uniform(5, 10, systems), entry * (np.arange(systems) % 2)
    data = simulate.fleet(
        truth, size=systems, end=end, entry=entry, frailty_var=frailty_var, rng=rng, **options
    )
    return data.assign(entry=data.groupby("system")["start"].transform("first")).drop(columns="start")


def ages_tested(truth, rng, baseline=None, steps=None, **design):
    data = drawn(rng, truth, **design)
    if steps:
        data["stop"] = np.ceil(data["stop"] * steps) / steps
    records = dict(RECORDS, entry="entry", baseline=baseline or type(truth), truncation="time")
    return nm.ClassicalNHPP.from_formula("stop ~ 1", data, **records).fit().test_fit(rng)


def counts_tested(systems, a, rng, regular=True, frailty_var=1.0):
    """Counts of a power law in eight periods a system, which start at age 0 or at any age."""
    edges = np.arange(9.0) if regular else rng.uniform(0.2, 2, (systems, 9)).cumsum(axis=1)
    edges = np.broadcast_to(edges, (systems, 9))
    frailty = rng.gamma(1 / frailty_var, frailty_var, (systems, 1)) if systems > 1 else 1
    columns = {
        "start": edges[:, :-1],
        "stop": edges[:, 1:],
        "n": rng.poisson(a * frailty * np.diff(edges**0.7)),
    }
    data = pd.DataFrame({name: each.ravel() for name, each in columns.items()})
    records = dict(groups=np.arange(systems).repeat(8), entry="start", counts="n", interval=True)
    return nm.ClassicalPLP.from_formula("stop ~ 1", data, **records).fit().test_fit()


def size(fleets=1000):
    """How often test_fit rejects a baseline that is right."""
    power, falling = baselines.PowerLaw(a=0.5, shape=1.3), baselines.PowerLaw(a=3, shape=0.5)
    cases = {
        "power law": partial(ages_tested, power),
        "power law, late entry, frailty variance 2": partial(
            ages_tested, power, entry=3, frailty_var=2, systems=300
        ),
        "constant rate": partial(ages_tested, baselines.Homogeneous(a=1)),
        "log-linear, late entry": partial(ages_tested, baselines.LogLinear(a=0.7, slope=0.1), entry=3),
        "log-logistic": partial(ages_tested, baselines.LogLogistic(a=5, shape=2, scale=3), systems=400),
        "log-logistic, at its power-law limit": partial(ages_tested, power, baseline="log_logistic"),
        "spline, late entry": partial(ages_tested, power, baseline="spline", entry=3, systems=250),
        "piecewise": partial(ages_tested, baselines.Homogeneous(a=1), baseline="piecewise"),
        "shape 0.5, ages in days, 2,000 systems": partial(ages_tested, falling, steps=365, systems=2000),
        "shape 0.5, ages in years, 1,000 systems": partial(ages_tested, falling, steps=1, systems=1000),
        "shape 1.3, ages in years, late entry": partial(ages_tested, power, steps=1, entry=3, systems=300),
        "counts, one system, 20 failures": partial(counts_tested, 1, 5),
        "counts, one system, 85 failures": partial(counts_tested, 1, 20),
        "counts, 20 systems": partial(counts_tested, 20, 1),
        "counts, 20 systems, each with its own periods": partial(counts_tested, 20, 1, regular=False),
        "counts, 1,000 systems, each with its own periods": partial(counts_tested, 1000, 0.3, regular=False),
    }
    print("| true model | fleets tested | rejected at 10% | at 5% | at 1% |\n|---|---|---|---|---|")
    for seed, (name, case) in enumerate(cases.items()):
        rng, found = np.random.default_rng(seed), []
        for _ in range(fleets):
            with warnings.catch_warnings(), suppress(nm.DataError):
                warnings.simplefilter("ignore")
                found.append(case(rng).pvalue)
        shares = (f"{100 * np.mean(np.array(found) < level):.1f}" for level in (0.1, 0.05, 0.01))
        print(f"| {name} | {len(found):,} | {' | '.join(shares)} |", flush=True)


def coverage(fleets=500, systems=2000):
    """How often the 95% bounds hold in the smallest fleet that takes the shortcuts."""
    rng, held = np.random.default_rng(0), []
    for _ in range(fleets):
        x, end = rng.normal(size=systems), rng.uniform(2, 5, systems)
        rate = 0.7 * rng.gamma(2, 0.5, systems) * np.exp(0.5 * x)
        failed = np.arange(systems).repeat(rng.poisson(rate * end**1.5))
        system, ages = (
            np.append(np.arange(systems), failed),
            end[failed] * rng.random(len(failed)) ** (1 / 1.5),
        )
        data = pd.DataFrame({"system": system, "stop": np.append(end, ages), "x": x[system]})
        data["event"] = data.index >= systems
        results = nm.GammaFrailtyPLP.from_formula("stop ~ x", data, **RECORDS).fit()
        forecast, overhaul = results.forecast(3, calibrate=False), results.optimal_overhaul(5, 1)
        later = pd.Series(rng.poisson(rate * ((end + 3) ** 1.5 - end**1.5)))
        held.append(
            [
                forecast.fleet["lower"] <= later.sum() <= forecast.fleet["upper"],
                later.between(forecast.systems["lower"], forecast.systems["upper"]).mean(),
                pd.Series((10 / rate) ** (1 / 1.5))
                .between(overhaul["ci_lower"], overhaul["ci_upper"])
                .mean(),
            ]
        )
    print("| the fleet's total | a system's count | a system's overhaul age |\n|---|---|---|")
    print(f"| {' | '.join(f'{100 * each:.1f}' for each in np.mean(held, axis=0))} |")


if __name__ == "__main__":
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "statsmodels"))
    print(f"Python {platform.python_version()} on {platform.machine()}; {packages}")
    for part in (targets, others, size, coverage):
        if part.__name__ in (sys.argv[1:] or ["targets"]):
            print()
            part()
    sys.exit(f"Targets missed: {missed}" if missed else 0)
