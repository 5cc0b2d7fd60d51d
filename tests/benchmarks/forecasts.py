"""How often forecasts hold, with and without calibration, on simulated fleets and on real ones.

python tests/benchmarks/forecasts.py [shared late_entry] [FOLDER]

FOLDER holds real records, which the project does not ship: see `kitchener` and `OTHERS` for the files.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import nhpp_models as nm
from nhpp_models import datasets, records

try:
    from .accuracy import percent, repeat, show
except ImportError:
    from accuracy import percent, repeat, show


def fleet_with_bad_years(rng, sd, systems=200, years=12, shape=1.2):
    """Its records, and the next year's total, of about 1.1 a system. Each year has a factor on all rates."""
    x = rng.normal(size=systems)
    risk = rng.gamma(2, 0.5, systems) * np.exp(0.5 * x - 0.125)
    edges = np.arange(years + 2.0) ** shape
    factors = rng.gamma(1 / sd**2, sd**2, years + 1) if sd else 1
    counts = rng.poisson(1.1 * np.outer(risk, factors * np.diff(edges) / np.diff(edges)[-1]))
    year = [np.repeat(np.arange(years), row[:-1]) for row in counts]
    ages = {i: np.sort(rng.uniform(edges[k], edges[k + 1])) ** (1 / shape) for i, k in enumerate(year)}
    return records.from_lists(ages, end=years).assign(x=lambda d: x[d["system"]]), counts[:, -1].sum()


def shared_trial(rng, sd):
    data, actual = fleet_with_bad_years(rng, sd)
    forecast = nm.GammaFrailtyPLP.from_formula("stop ~ x", data).fit().forecast(1, rng=rng)
    (_, lower, upper), (low, high) = forecast.fleet, forecast.calibration[["own_lower", "own_upper"]]
    return {
        "the model's own held": low <= actual <= high,
        "the default held": lower <= actual <= upper,
        "it was widened": upper - lower > high - low,
        "wider on average": (upper - lower) / (high - low) - 1,
    }


def shared():
    rows = {f"yearly factor of sd {sd}": percent(repeat(shared_trial, 2000, sd)) for sd in (0, 0.07, 0.2)}
    show("95% bounds on next year's total, 200 systems with 12 years of history", rows)


def predictive_bounds(ages, entry, window):
    """From the profile predictive likelihood of a power law, for the next window of the same length."""
    shape, count = np.linspace(1e-3, 20, 200), np.arange(10 * len(ages))[:, None]
    past, ahead = (
        (
            ((entry[:, None] + (k + 1) * window) / 50) ** shape
            - ((entry[:, None] + k * window) / 50) ** shape
        ).sum(0)
        for k in (0, 1)
    )
    loglike = len(ages) * np.log(shape / past) + shape * np.log(ages / 50).sum()
    near = loglike > loglike.max() - 10
    logs = (
        stats.nbinom.logpmf(count, len(ages), (past / (past + ahead))[near]) + loglike[near] - loglike.max()
    )
    chance = np.exp(logs.max(axis=1))
    return np.searchsorted(np.cumsum(chance / chance.sum()), [0.025, 0.975])


def late_trial(rng, oldest, shape, failures=100, window=5.0):
    """Fifty systems that enter at ages from 20 to `oldest`, and are watched for 5."""
    entry = rng.uniform(20, oldest, 50)
    edges = (entry[:, None] + window * np.arange(3)) ** shape
    past, ahead = rng.poisson(failures * np.diff(edges) / np.diff(edges)[:, 0].sum()).T
    ages = {i: np.sort(rng.uniform(*edges[i, :2], n)) ** (1 / shape) for i, n in enumerate(past)}
    data = records.from_lists(ages, entry=dict(enumerate(entry)), end=dict(enumerate(entry + window)))
    results = nm.ClassicalPLP.from_formula("stop ~ 1", data).fit()
    if not results.converged:
        return {"no estimate": True}
    _, lower, upper = results.forecast(window, rng=rng).fleet
    reference = predictive_bounds(np.concatenate(list(ages.values())), entry, window)
    return {"no estimate": False, "held": lower <= ahead.sum() <= upper, "ratio": upper / reference[1]}


def late_entry():
    rows = {}
    for oldest, shape in ((20, 1.0), (20, 3.0), (22, 1.5), (60, 1.5)):
        table = repeat(late_trial, 1000, oldest, shape)
        ratio = table.pop("ratio")
        rows[f"entry at 20 to {oldest}, shape {shape}"] = {
            **percent(table),
            "upper bound over the predictive likelihood's": f"{ratio.min():.2f} to {ratio.max():.2f}",
        }
    show("Late entry, with 100 failures in a window of 5", rows)


def kitchener(folder):
    """The City of Kitchener's open data on water mains and their breaks, from 1997 to 2022."""
    mains, breaks = (pd.read_csv(folder / "raw" / f"kitchener_{name}.csv") for name in ("mains", "breaks"))
    first, last = pd.Timestamp("1997-01-01"), pd.Timestamp("2022-12-31")
    mains = mains.assign(
        laid=pd.to_datetime(mains.pop("INSTALLATION_DATE").str[:10]),
        material=mains["MATERIAL"].where(mains["MATERIAL"].isin(["CI", "DI", "PVC"]), "other"),
    )
    mains = mains[(mains["laid"] < last) & (mains["Shape__Length"] > 0) & (mains["PIPE_SIZE"] > 0)]
    breaks = breaks.query("BREAK_TYPE == 'MAIN' and STATUS == 'REPAIR COMPLETED'")
    log = pd.DataFrame(
        {"WATMAINID": breaks["ASSETID"], "on": pd.to_datetime(breaks["INCIDENT_DATE"].str[:10])}
    )
    log = log.merge(mains[["WATMAINID", "laid"]])
    log = log.loc[(log["on"] > log["laid"]) & log["on"].between(first, last), ["WATMAINID", "on"]]
    dates = dict(date="on", in_service="laid", observed_from=first, observed_until=last, unit="years")
    return records.from_log(log, mains, groups="WATMAINID", **dates)


def excavators(folder):
    """Hodkiewicz and Ho's (2016) corrective work orders. A machine is watched from its first to its last."""
    log = pd.read_csv(folder / "raw" / "excavator_work_orders.csv", parse_dates=["BscStartDate"])
    spans = log.groupby("Asset")["BscStartDate"].agg(new="min", out="max").reset_index()
    spans["new"] -= pd.Timedelta(days=1)
    log = log.loc[log["PMType"] == "PM01", ["Asset", "BscStartDate"]].drop_duplicates()
    dates = dict(date="BscStartDate", in_service="new", retired="out", observed_until=spans["out"].max())
    return records.from_log(log, spans, groups="Asset", unit="years", **dates)


# The file, the formula, its keywords and the horizon.
OTHERS = {
    "locomotives' braking grids, 60 days": (
        "braking_grids.csv",
        "stop_days ~ C(batch)",
        {"groups": "locomotive", "entry": "start_days"},
        60,
    ),
    "engines' cylinders, 100 days": (
        "cylinders.csv",
        "days ~ 1",
        {"groups": "engine", "counts": "count"},
        100,
    ),
    "dump trucks, 7 days": ("dump_trucks.csv", "days ~ 1", {"groups": "truck"}, 7),
    "earth movers, 500 hours": ("earth_movers.csv", "hours ~ 1", {"groups": "machine"}, 500),
    "sugarcane harvesters, 15": ("sugarcane_harvesters.csv", "time ~ 1", {"groups": "harvester"}, 15),
    "rats' tumours, 10 days": ("rats_mammary.csv", "day ~ treatment", {"groups": "rat"}, 10),
    "readmissions, 120 days": (
        "readmission.csv",
        "t_stop ~ sex + dukes",
        {"groups": "id", "entry": "t_start"},
        120,
    ),
    "skin tumours, 200 days": (
        "skin_tumour_panel.csv",
        "days ~ dfmo",
        {"groups": "id", "counts": "count", "interval": True},
        200,
    ),
}


def outcome(test):
    made, scores = test.table.dropna(), test.scores
    return {
        "held": f"{test.coverage * len(made):.0f} of {len(made)}",
        "interval score": f"{scores['interval_score']:.0f}",
        "own bounds held": f"{scores['own_coverage'] * len(made):.0f}",
        "their score": f"{scores['own_interval_score']:.0f}",
        "bias": f"{scores['bias']:+.0%}",
        "log score": f"{scores['log_score']:.4f}",
        "top 10% caught": f"{test.capture.loc[0.1, 'forecast']:.0%}",
        "by past failures": f"{test.capture.loc[0.1, 'past_failures']:.0%}",
    }


def real(folder):
    warnings.simplefilter("ignore")
    pipes, formula = kitchener(folder), "stop ~ material + np.log(PIPE_SIZE)"
    models = {
        "gamma, power law": (nm.FrailtyNHPP, {}, {}),
        "gamma, spline": (nm.FrailtyNHPP, {"baseline": "spline"}, {}),
        "gamma, piecewise": (nm.FrailtyNHPP, {"baseline": "piecewise"}, {}),
        "lognormal": (nm.FrailtyNHPP, {"frailty": "lognormal"}, {}),
        "inverse Gaussian": (nm.FrailtyNHPP, {"frailty": "inverse_gaussian"}, {}),
        "efficient": (nm.NonparametricFrailtyNHPP, {}, {"estimator": "efficient"}),
        "npmle": (nm.NonparametricFrailtyNHPP, {}, {"estimator": "npmle"}),
        "classical": (nm.ClassicalNHPP, {}, {}),
    }
    rows = {}
    for name, (model, keywords, options) in models.items():
        results = model.from_formula(formula, pipes, exposure="Shape__Length", **keywords).fit(**options)
        rows[name] = outcome(results.backtest(1, folds=17, rng=0))
    show("Kitchener's pipes, each year from 2006 to 2022", rows)
    fleets = {
        "excavators, by quarter": (excavators(folder), "stop ~ 1", {}, 0.25),
        "valve seats, 60 days": (datasets.load("valve_seats"), "days ~ 1", {"groups": "engine"}, 60),
        "cgd, 30 days": (datasets.load("cgd"), "stop ~ treat", {"groups": "patient", "entry": "start"}, 30),
        **{name: (pd.read_csv(folder / file), *rest) for name, (file, *rest) in OTHERS.items()},
    }
    rows = {}
    for name, (data, formula, keywords, horizon) in fleets.items():
        keywords = keywords if "counts" in keywords else {"status": "event", **keywords}
        results = nm.GammaFrailtyPLP.from_formula(formula, data, **keywords).fit()
        rows[name] = outcome(results.backtest(horizon, rng=0))
    show("Other real records, under gamma frailty and the power law", rows)


if __name__ == "__main__":
    parts = {"shared": shared, "late_entry": late_entry}
    for name in sys.argv[1:] or parts:
        parts[name]() if name in parts else real(Path(name))
