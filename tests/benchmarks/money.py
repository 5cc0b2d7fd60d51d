"""How often the bounds of a cost hold, and how long a replacement plan takes.

python tests/benchmarks/money.py simulated | avoided | plan | excavators FILE

FILE is Hodkiewicz and Ho's (2016) work orders as CSV, which the project does not ship.
"""

import sys
import time

import numpy as np
import pandas as pd

import nhpp_models as nm

LAWS = {
    "gamma": lambda rng, size: rng.gamma(0.7, 1000, size),
    "lognormal": lambda rng, size: rng.lognormal(6, 1, size),
}


def bounds_of_cost(law, rate, periods, fleets=60):
    """From twelve periods of independent costs: the chance that the next total is within its bounds."""
    rng = np.random.default_rng(0)
    truth = pd.Series([LAWS[law](rng, n).sum() for n in rng.poisson(rate * periods, 10_000)])
    held, widths = [], []
    for _ in range(fleets):
        data = nm.simulate.fleet(nm.baselines.Homogeneous(a=rate / 10), size=10, end=12, rng=rng)
        data["cost"] = LAWS[law](rng, len(data))
        results = nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="homogeneous").fit()
        _, lower, upper = results.forecast(periods, periods=periods, cost="cost", rng=rng).cost
        held.append(truth.between(lower, upper).mean())
        widths.append((upper - lower) / np.ptp(truth.quantile([0.025, 0.975])))
    print(f"{law}, {rate} a period, {periods} ahead: held {np.mean(held):.1%}, width {np.median(widths):.2f}")


def simulated():
    for law in LAWS:
        for rate in (5, 25, 100, 500):
            bounds_of_cost(law, rate, 1)
    bounds_of_cost("lognormal", 100, 4)


def failures_avoided(fleets):
    """The failures that plans expect to avoid over those that they do, and how often their bounds hold."""
    expected, came, held = [], [], []
    for seed in range(fleets):
        rng = np.random.default_rng(seed)
        frailty = rng.gamma(2, 0.5, 60)
        ages = [np.sort(4 * np.sqrt(rng.random(n))) for n in rng.poisson(0.3 * frailty * 4**2)]
        rows = [(i, age, int(age < 4)) for i, failures in enumerate(ages) for age in (*failures, 4)]
        log = pd.DataFrame(rows, columns=["id", "age", "event"])
        results = nm.GammaFrailtyPLP.from_formula("age ~ 1", log, groups="id", status="event").fit()
        plan = results.replacement_plan(2, periods=2, budget=5, calibrate=False, rng=0)
        start, old = plan.replace["starts"].to_numpy(), frailty[plan.replace.index]
        removed = rng.poisson(0.3 * old @ (6**2 - (4 + start) ** 2), 200)
        added = rng.poisson(0.3 * rng.gamma(2, 0.5, (200, len(start))) @ (2 - start) ** 2)
        expected.append(plan.avoided["expected"])
        came.append(np.mean(removed - added))
        held.append(pd.Series(removed - added).between(*plan.avoided.iloc[1:]).mean())
    return np.sum(expected) / np.sum(came), np.mean(held)


def avoided():
    print("expected over actual {:.3f}, held {:.1%}".format(*failures_avoided(100)))


def excavators(file):
    """Breakdown orders, one for each machine and day, to the end of the third quarter of 2011."""
    orders = pd.read_csv(file, parse_dates=["BscStartDate"]).query("PMType == 'PM01'")
    orders = orders.astype({"Cost": float}).groupby(["Asset", "BscStartDate"], as_index=False)["Cost"].sum()
    dates, last = orders.groupby("Asset")["BscStartDate"], pd.Timestamp("2011-09-30")
    register = pd.DataFrame({"new": dates.min() - pd.Timedelta(days=1), "end": dates.max().clip(upper=last)})
    data = nm.records.from_log(
        orders[orders["BscStartDate"] <= last],
        register.reset_index(),
        groups="Asset",
        date="BscStartDate",
        in_service="new",
        observed_until="end",
        keep="Cost",
    )
    results = nm.GammaFrailtyPLP.from_formula("stop ~ 1", data).fit()
    print(results.backtest("3 months", folds=33, cost="Cost", rng=0))


def plan():
    mains, breaks = nm.datasets.load("water_mains"), nm.datasets.load("water_main_breaks")
    dates = dict(date="date", in_service="installed", observed_from="1997-01-01", observed_until="2022-12-31")
    data = nm.records.from_log(breaks, mains, groups="pipe", unit="years", **dates)
    formula = "stop ~ material + np.log(diameter_mm)"
    results = nm.GammaFrailtyPLP.from_formula(formula, data, exposure="length_m").fit()
    terms = dict(fixed_price=20, replace_with={"material": "PVC"}, rng=0)
    for freq, budget in (("year", 5000), ("quarter", 1250)):
        start = time.process_time()
        chosen = results.replacement_plan("10 years", freq=freq, budget=budget, **terms).systems
        print(f"Ten years by {freq}: {len(chosen)} pipes in {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    {"simulated": simulated, "avoided": avoided, "excavators": excavators, "plan": plan}[sys.argv[1]](
        *sys.argv[2:]
    )
