"""Forecasts on the calendar: how true they are on simulated fleets, and what they cost.

python tests/benchmarks/calendar_forecasts.py [truth speed size]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import nhpp_models as nm
from nhpp_models import baselines, records, simulate

NOW = pd.Timestamp("2024-12-31")
DAY = pd.Timedelta(days=1)
MONTHS_AHEAD = pd.period_range("2025-01", periods=12, freq="M")
OWN = dict(freq="month", calibrate=False)


def daily_failures(rng, born, gone, cumulative, factor=None):
    """The system and day of each failure, up to the end of 2025. A day's failures are dated that day."""
    days = pd.date_range(born.min(), "2025-12-31")
    age = (days.to_numpy()[None] - born.to_numpy()[:, None]) / np.timedelta64(1, "D") / 365.25
    last = (gone - born).to_numpy()[:, None] / np.timedelta64(1, "D") / 365.25
    means = np.diff(cumulative(np.clip(age, 0, last)), axis=1) * (1 if factor is None else factor(days[1:]))
    counts = rng.poisson(means)
    system, day = np.nonzero(counts)
    repeats = counts[system, day]
    return pd.DataFrame({"id": system.repeat(repeats), "on": days[1:][day.repeat(repeats)]})


def by_month(log):
    return log["on"].dt.to_period("M").value_counts().reindex(MONTHS_AHEAD, fill_value=0).to_numpy()


def warranty_fleet(rng, monthly=20):
    """Sales each month from 2022 to 2025, with claims for two years. Returns a forecast and what came."""
    sales = pd.date_range("2022-01-01", "2025-12-01", freq="MS")
    sold = pd.Series(sales.repeat(monthly))
    ends = sold + pd.DateOffset(years=2)
    frailty = rng.gamma(2, 0.5, (len(sold), 1))
    log = daily_failures(rng, sold, ends, lambda age: frailty * age**1.3)
    register = pd.DataFrame({"id": sold.index, "sold": sold, "ends": ends})[sold < NOW]
    dates = dict(date="on", in_service="sold", retired="ends", observed_until=NOW, unit="years")
    data = records.from_log(log[log["on"] <= NOW], register, groups="id", **dates)
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data).fit()
    new = pd.DataFrame({"starts": sales[sales > NOW], "count": monthly})
    return results.forecast("1 year", new_systems=new, rng=rng, **OWN), by_month(log)


def winter(days):
    return days.month.isin([12, 1, 2]).astype(int)


def seasonal_fleet(rng, size=480):
    """Winter doubles the rate, and each quarter of 2025 a tenth of the fleet is replaced by a better make."""
    born = pd.Series(pd.Timestamp("2018-01-01") + rng.integers(0, 1400, size) * DAY)
    make = np.arange(size) % 2
    replaced = np.flatnonzero(make == 0)[: 4 * size // 10]
    starts = pd.date_range("2025-01-01", periods=4, freq="QS").repeat(size // 10)
    gone = pd.Series(pd.Timestamp("2030-01-01"), born.index)
    gone[replaced] = starts - DAY
    risk = 0.6 * np.exp(-0.5 * np.append(make, np.ones(len(replaced))))[:, None]
    risk = risk * rng.gamma(2.5, 0.4, risk.shape)
    log = daily_failures(
        rng,
        pd.concat([born, pd.Series(starts - DAY)]),
        pd.concat([gone, pd.Series([gone.max()] * len(starts))]),
        lambda age: risk * age**1.6,
        lambda days: 1 + winter(days),
    )
    months = pd.date_range("2018-01-01", "2025-12-01", freq="MS")
    data = records.from_log(
        log[log["on"] <= NOW],
        pd.DataFrame({"id": born.index, "born": born, "make": make}),
        calendar=pd.DataFrame({"date": months, "winter": winter(months)}),
        **dict(groups="id", date="on", in_service="born", observed_until=NOW, unit="years"),
    )
    results = nm.GammaFrailtyPLP.from_formula("stop ~ make + winter", data).fit()
    plan = pd.DataFrame({"id": replaced, "starts": starts, "make": 1})
    return results.forecast("2025-12-31", replace=plan, rng=rng, **OWN), by_month(log)


def against_truth(make_fleet, fleets):
    """By fleet and month, with the year's total last: actual, expected, lower and upper."""
    rows = []
    for seed in range(fleets):
        forecast, actual = make_fleet(np.random.default_rng(seed))
        figures = np.vstack([forecast.by_period.iloc[:, :3], forecast.fleet])
        rows.append(np.column_stack([np.append(actual, actual.sum()), figures]))
    return np.moveaxis(np.array(rows), -1, 0)


def truth(fleets=300):
    print("| fleet | failures a month | bias of the year | worst month's bias | months held | years held |")
    print("|---|---|---|---|---|---|")
    for make_fleet in (warranty_fleet, seasonal_fleet):
        actual, expected, lower, upper = against_truth(make_fleet, fleets)
        bias, held = expected.sum(axis=0) / actual.sum(axis=0) - 1, (lower <= actual) & (actual <= upper)
        print(
            f"| {make_fleet.__name__} | {actual[:, :12].mean():.0f} | {bias[12]:+.1%} | "
            f"{max(bias[:12], key=abs):+.1%} | {held[:, :12].mean():.1%} | {held[:, 12].mean():.1%} |",
            flush=True,
        )


def dated_fleet(size, rate, calendar=None):
    """Systems that were installed over five years, watched for up to ten."""
    rng = np.random.default_rng(0)
    born = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 1800, size), "D")
    x, days = rng.normal(size=(2, size)), ((NOW - born) / DAY).to_numpy()
    risk = rate * rng.gamma(2, 0.5, size) * np.exp(0.3 * x[0] - 0.2 * x[1])
    system = np.arange(size).repeat(rng.poisson(risk * (days / 365) ** 1.3))
    age = np.ceil(days[system] * rng.random(len(system)) ** (1 / 1.3))
    log = pd.DataFrame({"id": system, "on": born[system] + pd.to_timedelta(age, "D")})
    register = pd.DataFrame({"id": np.arange(size), "born": born, "x1": x[0], "x2": x[1]})
    dates = dict(date="on", in_service="born", observed_until=NOW, unit="years")
    return records.from_log(log, register, groups="id", calendar=calendar, **dates)


def cases():
    months = pd.date_range("2015-01-01", "2025-12-01", freq="MS")
    calendar = pd.DataFrame({"date": months, "month": months.month})
    year = dict(horizon="1 year", **OWN)
    yield "twelve months, 10,000 systems", "stop ~ x1 + x2", dated_fleet(10_000, 0.4), {}, year, 5
    for size in (300, 3000):
        data = dated_fleet(size, 0.2, calendar)
        yield f"a monthly calendar, {size:,} systems", "stop ~ C(month)", data, {}, year, 2
    for size, maintained, periods in (
        (10_000, True, 1),
        (10_000, False, 1),
        (10_000, False, 12),
        (300, False, 1),
    ):
        options = dict(end=8, frailty_var=0.4, repair="kijima2", q=0.5, rng=0)
        keywords, asked = {"repair": "kijima2"}, dict(horizon=1, periods=periods, calibrate=False)
        if maintained:
            options.update(maintain_every=1.5, q_maintenance=0.6)
            keywords["maintenance"], asked["maintain_every"] = "maintenance", 1.5
        x = {"x": np.random.default_rng(0).normal(size=size)}
        data = simulate.fleet(
            baselines.PowerLaw(a=0.3, shape=2), covariates=x, coefficients={"x": 0.3}, **options
        )
        name = f"imperfect repair{' and maintenance' * maintained}, {size:,} systems, periods={periods}"
        yield name, "stop ~ x", data, keywords, asked, 3


def speed():
    print("| forecast | seconds | the fit | ratio | target |\n|---|---|---|---|---|")
    for name, formula, data, keywords, asked, target in cases():
        seconds = []
        for _ in range(3):
            start = time.process_time()
            results = nm.GammaFrailtyPLP.from_formula(formula, data, **keywords).fit()
            fitted = time.process_time()
            results.forecast(rng=0, **asked)
            seconds.append((time.process_time() - fitted, fitted - start))
        ours, fit = np.median(seconds, axis=0)
        print(f"| {name} | {ours:.3f} | {fit:.3f} | {ours / fit:.1f} | {target} |", flush=True)


def size():
    results = nm.GammaFrailtyPLP.from_formula("stop ~ x1 + x2", dated_fleet(1_000_000, 0.1)).fit()
    start = time.process_time()
    results.forecast("1 year", rng=0, **OWN)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"A million systems by twelve months: {time.process_time() - start:.0f} s, and {peak:.1f} GB in all"
    )


if __name__ == "__main__":
    for part in (truth, speed, size):
        if part.__name__ in (sys.argv[1:] or ["truth", "speed"]):
            part()
