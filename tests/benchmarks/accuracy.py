"""Coverage of intervals and forecasts, and the size and power of tests, on seeded simulated fleets.

python tests/benchmarks/accuracy.py [intervals small frailty forecasts checks other_baselines moment npmle]

Every figure is a percentage, with its Monte Carlo error. The fleets follow the design of Slimacek and
Lindqvist (2017), with ten failures a system and a frailty variance of 0.5. Needs joblib.
forecasts.py and clusters.py, beside this file, measure calibrated forecasts and the model with clusters.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import nhpp_models as nm
from nhpp_models import baselines, simulate

LAWS = ["gamma", "two_groups", "lognormal"]
FORMULA, RECORDS = "stop ~ x1 + x2", {"groups": "system", "status": "event", "entry": "start"}
SHAPE, SLOPES = 1.3, {"x1": 1.0, "x2": -1.0}
TRUTH = pd.Series({"Intercept": 0.0, **SLOPES, "shape": SHAPE, "frailty_var": 0.5})


def fleet(rng, systems, law, baseline=None, failures=10):
    x1, other = rng.normal(size=(2, systems))
    spread = np.log1p(0.5**2)
    end = rng.lognormal((np.log(failures) - 0.375 - SHAPE**2 * spread / 2) / SHAPE, np.sqrt(spread), systems)
    return simulate.fleet(
        baseline or baselines.PowerLaw(shape=SHAPE),
        covariates={"x1": x1, "x2": 0.25 * x1 + 0.25 * 3**0.5 * other},
        coefficients=SLOPES,
        end=end,
        frailty=law,
        frailty_var=None if law == "none" else 0.5,
        rng=rng,
    )


def _one(trial, seed, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return trial(np.random.default_rng(seed), *arguments)


def repeat(trial, nrep, *arguments, n_jobs=-1):
    """One row a fleet."""
    seeds = np.random.SeedSequence([2017, *repr((trial.__name__, arguments)).encode()]).spawn(nrep)
    return pd.DataFrame(
        Parallel(n_jobs)(delayed(_one)(trial, seed, arguments) for seed in seeds), dtype=float
    )


def percent(table):
    return {name: f"{100 * each.mean():.1f} ± {100 * each.sem():.1f}" for name, each in table.items()}


def show(title, rows):
    table = pd.DataFrame.from_dict(rows, orient="index").fillna("")
    print(f"\n{title}\n\n| | {' | '.join(table.columns)} |\n|{'---|' * (table.shape[1] + 1)}")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(row)} |", flush=True)


def covers(bounds, truth=TRUTH):
    return {name: low <= truth[name] <= high for name, (low, high) in bounds.iterrows()}


def intervals():
    table = simulate.study({"systems": [100, 30, 10], "frailty": LAWS}, nrep=20_000, rng=2017, n_jobs=-1)
    for systems, part in table.groupby("systems", sort=False):
        rows = {}
        for (law, estimator), cell in part.groupby(["frailty", "estimator"], sort=False):
            cell = cell.set_index("parameter")
            row = {name: f"{100 * value:.1f}" for name, value in cell["coverage"].items()}
            row["x1's median width"] = f"{cell.loc['x1', 'median_width']:.2f}"
            if "frailty_var" in cell.index:
                row["frailty_var's"] = f"{cell.loc['frailty_var', 'median_width']:.2f}"
            rows[f"{law} frailty, {estimator}"] = {**row, "failed": str(cell["failed"].max())}
        show(
            f"Default 95% intervals, {systems} systems "
            f"(errors at most {100 * part['coverage_mcse'].max():.2f})",
            rows,
        )


def small_trial(rng, systems):
    data = fleet(rng, systems, "gamma")
    model, gamma = (
        kind.from_formula(FORMULA, data, **RECORDS)
        for kind in (nm.NonparametricFrailtyPLP, nm.GammaFrailtyPLP)
    )

    def efficient(**options):
        return model.fit(estimator="efficient", **options)

    ways = {
        "efficient, default": lambda: efficient().conf_int(),
        "efficient, use_t=False": lambda: efficient(use_t=False).conf_int(),
        "efficient, HC0": lambda: efficient(cov_type="HC0").conf_int(),
        "efficient, HC3 and use_t": lambda: efficient(cov_type="HC3", use_t=True).conf_int(),
        "efficient, bootstrap percentile": lambda: efficient().bootstrap(399, rng=rng).conf_int(),
        "gamma, profile": lambda: gamma.fit().conf_int(cols=["x1"], method="profile"),
    }
    found = {}
    for name, way in ways.items():
        try:
            found[name] = covers(way())["x1"]
        except nm.DataError:
            found[name] = False
    return found


def small():
    columns = {f"{systems} systems": percent(repeat(small_trial, 3000, systems)) for systems in (10, 30, 100)}
    show("Coverage of the slope of x1 under gamma frailty", pd.DataFrame(columns).to_dict("index"))


def frailty_trial(rng, systems, law="none"):
    data = fleet(rng, systems, law)
    models = {"score": nm.ClassicalPLP, "likelihood ratio": nm.GammaFrailtyPLP}
    return {
        name: kind.from_formula(FORMULA, data, **RECORDS).fit().test_frailty().pvalue < 0.05
        for name, kind in models.items()
    }


def frailty():
    show(
        "Frailty tests: true nulls rejected at 5%",
        {f"{m} systems": percent(repeat(frailty_trial, 4000, m)) for m in (100, 30, 10)},
    )


def forecast_trial(rng, systems, law):
    data, horizon, found = fleet(rng, systems, law), 2.0, {}
    last = data.groupby("system").last()
    rise = (last["stop"] + horizon) ** SHAPE - last["stop"] ** SHAPE
    future = rng.poisson(last["frailty"] * np.exp(last["x1"] - last["x2"]) * rise)
    model = nm.NonparametricFrailtyPLP.from_formula(FORMULA, data, **RECORDS)
    fits = {
        "efficient": model.fit(estimator="efficient"),
        "moment": model.fit(),
        "npmle": model.fit(estimator="npmle"),
        "gamma": nm.GammaFrailtyPLP.from_formula(FORMULA, data, **RECORDS).fit(),
    }
    for name, results in fits.items():
        forecast = results.forecast(horizon, calibrate=False, rng=rng)
        found[f"fleet, {name}"] = forecast.fleet["lower"] <= future.sum() <= forecast.fleet["upper"]
        lower, upper = forecast.systems["lower"], forecast.systems["upper"]
        found[f"systems, {name}"] = ((lower <= future) & (future <= upper)).mean()
        # Counts are whole, so a bound that is no wider than it must be is reached at least 2.5% of the time.
        found[f"upper reached, {name}"] = (future >= upper).mean()
        found[f"lower reached, {name}"] = (future[lower > 0] <= lower[lower > 0]).mean()
    return dict(sorted(found.items()))


def forecasts():
    cells = [(100, "gamma"), (100, "two_groups"), (10, "gamma")]
    show(
        "The model's own 95% bounds that held",
        {f"{m} systems, {law}": percent(repeat(forecast_trial, 300, m, law)) for m, law in cells},
    )


def checks_trial(rng, law):
    """Fifty systems and about 500 failures."""
    results = nm.GammaFrailtyPLP.from_formula(FORMULA, fleet(rng, 50, law), **RECORDS).fit()
    steady = nm.trend_tests("stop ~ 1", fleet(rng, 50, law, baselines.Homogeneous(a=1.6)), **RECORDS)[
        "pvalue"
    ]
    difference = nm.mcf(
        "stop ~ I(system % 2)", fleet(rng, 200, law, failures=2.5), **RECORDS
    ).test_difference()
    pvalues = {
        "test_fit": results.test_fit(rng, nrep=99).pvalue,
        "test_common_shape": results.test_common_shape().pvalue,
        **steady,
    }
    return {name: p <= 0.05 for name, p in {**pvalues, "MCF test_difference": difference.pvalue}.items()}


def bathtub_trial(rng):
    bathtub = baselines.ExponentialPower(a=10 / np.expm1(2), shape=0.5, scale=2.5)
    data = simulate.fleet(bathtub, size=50, end=10, frailty_var=0.5, rng=rng)
    return {
        "rejected": nm.GammaFrailtyPLP.from_formula("stop ~ 1", data, **RECORDS)
        .fit()
        .test_fit(rng, nrep=99)
        .pvalue
        <= 0.05
    }


def checks():
    columns = {law: percent(repeat(checks_trial, 2000, law)) for law in LAWS}
    show("True nulls rejected at 5% under frailty", pd.DataFrame(columns).to_dict("index"))
    show("test_fit of a power law", {"bathtub, 500 failures": percent(repeat(bathtub_trial, 500))})


def baseline_trial(rng, truth):
    data = simulate.fleet(truth, size=100, end=rng.uniform(6, 10, 100), frailty_var=0.5, rng=rng)
    results = nm.GammaFrailtyNHPP.from_formula("stop ~ 1", data, baseline=type(truth), **RECORDS).fit()
    if not results.converged:
        return {"no estimate": True}
    true = {"Intercept": np.log(truth.a), **{name: getattr(truth, name) for name in truth.parameters}}
    both = [covers(results.conf_int(cols=list(true), method=way), true) for way in ("wald", "profile")]
    return {
        "no estimate": False,
        "Wald": both[0][truth.parameters[-1]],
        "profile": both[1][truth.parameters[-1]],
    }


def other_baselines():
    truths = [
        baselines.LogLinear(a=2, slope=-0.15),
        baselines.LogLogistic(a=4, shape=2.5, scale=3),
        baselines.ExponentialPower(a=2, shape=0.7, scale=3),
    ]
    show(
        "Coverage of the last baseline parameter",
        {repr(each): percent(repeat(baseline_trial, 1000, each)) for each in truths},
    )


MOMENT_WAYS = {
    "default": {},
    "slopes from counts": {"slopes": "counts"},
    "intercept from counts": {"intercept": "counts"},
    "both": {"slopes": "counts", "intercept": "counts"},
}


def moment_trial(rng):
    model, found = nm.NonparametricFrailtyPLP.from_formula(FORMULA, fleet(rng, 200, "gamma"), **RECORDS), {}
    for way, options in MOMENT_WAYS.items():
        results = model.fit(**options)
        for name in ("Intercept", "x1"):
            found[way, name, "error"] = results.params[name] - TRUTH[name]
            found[way, name, "se"] = results.bse[name]
    return found


def moment():
    table, rows = repeat(moment_trial, 4000), {way: {} for way in MOMENT_WAYS}
    for way, row in rows.items():
        for name in ("Intercept", "x1"):
            error, se = table[way, name, "error"], table[way, name, "se"]
            row[f"{name}: sd"], row[f"{name}: mean se"] = f"{error.std():.3f}", f"{se.mean():.3f}"
            row[f"{name}: coverage"] = f"{100 * (error.abs() < 1.96 * se).mean():.1f}"
    show("The moment estimator's options, 200 systems", rows)


def npmle_trial(rng, law, failures):
    data = fleet(rng, 200, law, failures=failures)
    fits = {
        name: nm.FrailtyPLP.from_formula(FORMULA, data, frailty=name, **RECORDS).fit()
        for name in ("gamma", "lognormal")
    }
    free = fits["npmle"] = nm.NonparametricFrailtyPLP.from_formula(FORMULA, data, **RECORDS).fit(
        estimator="npmle"
    )
    truth, best = data.groupby("system")["frailty"].first(), min(fits, key=lambda name: fits[name].aic)
    found = {"no estimate": not free.converged, **covers(free.conf_int())}
    for name, results in fits.items():
        found[f"AIC picks {name}"] = name == best
        found[f"{name} slope"] = (results.params["x1"] - 1) ** 2
        found[f"{name} frailties"] = ((results.frailties - truth) ** 2).mean()
    return found


def npmle():
    rows = {}
    for law, failures in [(law, failures) for failures in (10, 3, 1) for law in LAWS]:
        table = repeat(npmle_trial, 1000, law, failures)
        row = rows[f"{law}, {failures} failures each"] = {}
        for what in ("slope", "frailties"):
            ours, theirs = table[f"npmle {what}"], table[f"gamma {what}"]
            ratio = ours.mean() / theirs.mean()
            row[f"MSE over gamma's: {what}"] = (
                f"{ratio:.2f} ± {(ours - ratio * theirs).sem() / theirs.mean():.2f}"
            )
        row.update(percent(table.filter(regex="^(?!.*(slope|frailties))")))
    show("The NPMLE on 1,000 fleets of 200 systems: its error, its coverage, and AIC's choice", rows)


if __name__ == "__main__":
    for part in (intervals, small, frailty, forecasts, checks, other_baselines, moment, npmle):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
