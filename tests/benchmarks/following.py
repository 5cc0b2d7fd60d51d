"""Forecasts that follow the fleet, and `monitor`, on simulated fleets whose truth is known.

python tests/benchmarks/following.py [steady moving watching speed] [FLEETS]

Every fleet has four years of dated history unless its name says otherwise. Figures are percentages or ratios.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import nhpp_models as nm
from nhpp_models import records

FIRST = pd.Timestamp("2015-01-01")
EVE = FIRST - pd.Timedelta(days=1)  # a system that is new then can fail on the first day


def dated_log(rng, means):
    """Failures from their means, systems by months from FIRST. They fall on any day of their month."""
    counts = rng.poisson(means)
    system, month = (index.repeat(counts[counts > 0]) for index in np.nonzero(counts))
    edges = pd.date_range(FIRST, periods=means.shape[1] + 1, freq="MS")
    days = (rng.random(len(month)) * edges.days_in_month.to_numpy()[month]).astype(int)
    return pd.DataFrame({"id": system, "on": edges[month] + pd.to_timedelta(days, "D")})


def table_until(log, register, months, **options):
    """The records as they stood after so many months."""
    last = FIRST + pd.DateOffset(months=months) - pd.Timedelta(days=1)
    register = register[register["new"] < last]
    dates = dict(date="on", in_service="new", observed_from=FIRST, observed_until=last, unit="years")
    return records.from_log(log[log["on"] <= last], register, groups="id", **dates, **options)


def monthly_means(rng, register, months, shape, per_month, frailty_var=0.3, lifetime=np.inf):
    """Systems by months under the power law. The fleet expects `per_month` a year before the last month."""
    edges = pd.date_range(FIRST, periods=months + 1, freq="MS").to_numpy()
    ages = (edges - register["new"].to_numpy()[:, None]) / pd.Timedelta(days=365.25)
    means = np.diff(ages.clip(0, lifetime) ** shape)
    frailty = rng.gamma(1 / frailty_var, frailty_var, (len(register), 1))
    return means * frailty * per_month / means[:, -13].sum()


def cohort(rng, per_month=60):
    register = pd.DataFrame({"id": range(100), "new": FIRST})
    return register, monthly_means(rng, register, 60, 2.5, per_month), {}


def warranty(rng):
    """Twenty units are sold each month, and watched for two years. Only those sold by the cut-off count."""
    sold = pd.date_range(FIRST, periods=48, freq="MS").repeat(20)
    register = pd.DataFrame({"id": range(len(sold)), "new": sold, "out": sold + pd.Timedelta(days=730)})
    means = monthly_means(rng, register, 60, 1.3, 40, lifetime=730 / 365.25)
    return register, means, {"retired": "out"}


def mixed_ages(rng, drift=0.0, shocks=0.0, season=0.0, years=4):
    """The level takes monthly steps of sd `drift`, has shocks of sd `shocks`, and a wave of size `season`."""
    months = 12 * years + 12
    new = FIRST - pd.to_timedelta(rng.integers(0, 3650, 100), "D")
    register = pd.DataFrame({"id": range(100), "new": new})
    walk = rng.normal(0, drift, months).cumsum()
    wave = season * np.cos(2 * np.pi * np.arange(months) / 12)
    level = np.exp(walk - walk[-13] + rng.normal(0, shocks, months) + wave)
    return register, monthly_means(rng, register, months, 1.3, 60) * level, {}


def interval_score(actual, lower, upper):
    return upper - lower + 40 * (np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0))


def forecast_trial(rng, design, horizons=(1, 12)):
    """A row for each horizon. The scores are averaged over many futures of the one fleet."""
    register, means, options = design(rng)
    past = means.shape[1] - 12
    log = dated_log(rng, means[:, :past])
    if "out" in register:
        log = log[log["on"].to_numpy() <= register["out"].to_numpy()[log["id"]]]
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", table_until(log, register, past, **options)).fit()
    rows = []
    for months in horizons:
        forecast = results.forecast(f"{months} months", freq="month", rng=rng)
        (expected, lower, upper), own = forecast.fleet, forecast.calibration
        truth = means[:, past : past + months].sum()
        actual = rng.poisson(truth, 500)
        rows.append(
            {
                "months": months,
                "truth": truth,
                "expected": expected,
                "held": np.mean((lower <= actual) & (actual <= upper)),
                "own held": np.mean((own["own_lower"] <= actual) & (actual <= own["own_upper"])),
                "score": interval_score(actual, lower, upper).mean(),
                "own score": interval_score(actual, own["own_lower"], own["own_upper"]).mean(),
                "model stood": own["shared_sd"] == 0,
            }
        )
    return rows


def forecast_study(designs, fleets):
    rows = {}
    for seed, (name, design) in enumerate(designs.items()):
        rng = np.random.default_rng([seed, len(designs)])
        trials = pd.DataFrame([row for _ in range(fleets) for row in forecast_trial(rng, design)])
        for months, trial in trials.groupby("months"):
            mean = trial.mean()
            rows[name, months] = {
                "bias": 100 * (mean["expected"] / mean["truth"] - 1),
                **(100 * mean[["held", "own held", "model stood"]]),
                "error of held": 100 * trial["held"].sem(),
                "interval score over the model's own": mean["score"] / mean["own score"],
            }
    print(pd.DataFrame(rows).T.round(2).to_string())


def steady(fleets):
    """Fleets that follow the model."""
    designs = {
        "one cohort, shape 2.5, 60 a month by the end": cohort,
        "one cohort, shape 2.5, 30 a month by the end": lambda rng: cohort(rng, 30),
        "a steady warranty fleet": warranty,
    }
    forecast_study(designs, fleets)


def moving(fleets):
    designs = {
        "drift of 5% a month": lambda rng: mixed_ages(rng, drift=0.05),
        "shocks of 25%": lambda rng: mixed_ages(rng, shocks=0.25),
        "a season of 50%": lambda rng: mixed_ages(rng, season=0.5),
        "all three": lambda rng: mixed_ages(rng, 0.05, 0.25, 0.5),
    }
    forecast_study(designs, fleets)


def monitor_trial(rng, systems, per_month, frailty_var, changes=()):
    """Forty months are fitted and six judged. `changes` multiply the later rates of the first systems."""
    register = pd.DataFrame({"id": range(systems), "new": EVE, "site": np.arange(systems) % 10})
    frailty = rng.gamma(1 / frailty_var, frailty_var, systems)
    frailty[: len(changes)] = 1
    days = pd.date_range(FIRST, periods=46, freq="MS").days_in_month.to_numpy()
    means = np.outer(frailty, per_month * days / days.mean())
    means[: len(changes), 40:] *= np.reshape(changes, (-1, 1))
    log = dated_log(rng, means)
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", table_until(log, register, 40)).fit()
    return results.monitor(table_until(log, register, 46), freq="month", by="site", rng=rng)


def watching(fleets):
    """How often anything is flagged where nothing changed, and how often a changed system is."""
    rng, rows = np.random.default_rng(0), {}
    designs = {
        "100 systems, 100 past failures each": (100, 2.5, 0.3),
        "20 systems, 4 each": (20, 0.1, 0.3),
        "3,000 systems, 0.4 each": (3000, 0.01, 1.5),
    }
    for name, design in designs.items():
        flags = []
        for _ in range(fleets):
            monitor = monitor_trial(rng, *design)
            tables = {name: getattr(monitor, name) for name in ("by_period", "by_group", "systems")}
            flags.append(
                {"fleet": monitor.fleet["flagged"], **{k: t["flagged"].any() for k, t in tables.items()}}
            )
        rows[name] = 100 * pd.DataFrame(flags).mean()
    print(pd.DataFrame(rows).T.round(1).to_string())
    caught = [
        monitor_trial(rng, 100, 2.5, 0.3, (3, 0)).systems["flagged"].iloc[:2] for _ in range(fleets // 3)
    ]
    print("Flagged, of systems that tripled and that fell silent:", (100 * np.mean(caught, axis=0)).round(1))


def seconds(call, *arguments, **options):
    began = time.process_time()
    call(*arguments, **options)
    return time.process_time() - began


def speed(_):
    """In gamma fits, for 10,000 systems with ten failures each in ten dated years. Run it on one thread."""
    rng = np.random.default_rng(0)
    register = pd.DataFrame({"id": range(10_000), "new": FIRST, "x": rng.normal(size=10_000)})
    means = monthly_means(rng, register, 120, 1.3, 1000, frailty_var=0.5) * rng.lognormal(0, 0.2, 120)
    data = table_until(dated_log(rng, means), register, 120)
    fits = {
        "gamma": lambda: nm.GammaFrailtyPLP.from_formula("stop ~ x", data).fit(),
        "lognormal": lambda: nm.FrailtyPLP.from_formula("stop ~ x", data, frailty="lognormal").fit(),
        "npmle": lambda: nm.NonparametricFrailtyPLP.from_formula("stop ~ x", data).fit(estimator="npmle"),
    }
    calls = {
        "a year, the model's own": dict(calibrate=False),
        "a year, after ten": {},
        "twelve months, after 120": dict(freq="month"),
    }
    unit = np.median([seconds(fits["gamma"]) for _ in range(7)])
    rows = {
        call: {
            law: np.median([seconds(fit().forecast, "1 year", rng=0, **options) for _ in range(3)]) / unit
            for law, fit in fits.items()
        }
        for call, options in calls.items()
    }
    print(f"The gamma fit takes {1000 * unit:.0f} ms.\n{pd.DataFrame(rows).T.round(1)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv.pop()) if sys.argv[-1].isdigit() else 300
    for study in (steady, moving, watching, speed):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study(count)
