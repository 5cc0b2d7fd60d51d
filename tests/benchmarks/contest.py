"""Rolling forecasts of real fleets' totals, one period ahead, beside the simple rules.

python tests/benchmarks/contest.py FOLDER [--save FILE] [--against FILE] [--only NAME ...]

FOLDER holds real records, which the project does not ship: see `SETS` and `LOGS` for the files.
--save keeps the folds' tables as CSV, and --against scores this checkout against such a file from another.
The horizons are plain numbers, so that every release makes the same cuts.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nhpp_models as nm
from nhpp_models import datasets, records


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


def fitted(formula, data, **keywords):
    return nm.GammaFrailtyPLP.from_formula(formula, data, **keywords).fit()


def mains(folder):
    return fitted("stop ~ material + np.log(PIPE_SIZE)", kitchener(folder), exposure="Shape__Length")


def table(name, formula, groups, **keywords):
    """What fits a file of the folder, or a bundled data set."""

    def fit(folder):
        data = pd.read_csv(folder / name) if name.endswith(".csv") else datasets.load(name)
        status = {} if "counts" in keywords else {"status": "event"}
        return fitted(formula, data, groups=groups, **status, **keywords)

    return fit


def loaders(folder):
    data = records.from_gaps(folder / "lhd_hydraulic.csv", groups="machine", gap="gap_hours")
    return fitted("stop ~ 1", data, truncation="failure")


def offroad_engines(folder):
    data = pd.read_csv(folder / "offroad_engines.csv")
    data = data[(data["event"] == 1) | ~data["engine"].duplicated(keep="last")]
    return fitted("hours ~ 1", data, groups="engine", status="event")


def dated_log(name, folder):
    log, register = (pd.read_csv(folder / "logs" / f"{name}_{part}.csv") for part in ("events", "systems"))
    last = register["end"].max()
    register["out"] = register["end"].where(register["end"] < last)
    dates = dict(date="date", in_service="installed", observed_from="start", observed_until=last)
    data = records.from_log(
        log, register, groups="system", retired="out", unit="years", invalid="drop", **dates
    )
    return fitted("stop ~ 1", data)


# What fits each set, the length of a period, and the number of folds.
SETS = {
    "excavators": (lambda folder: fitted("stop ~ 1", excavators(folder)), 1 / 4, 36),
    "mains_by_year": (mains, 1, 17),
    "mains_by_month": (mains, 1 / 12, 36),
    "cylinders": (table("cylinders.csv", "days ~ 1", "engine", counts="count"), 100, 10),
    "braking_grids": (
        table("braking_grids.csv", "stop_days ~ C(batch)", "locomotive", entry="start_days"),
        60,
        10,
    ),
    "readmission": (table("readmission.csv", "t_stop ~ sex + dukes", "id", entry="t_start"), 120, 10),
    "earth_movers": (table("earth_movers.csv", "hours ~ 1", "machine"), 500, 10),
    "offroad_engines": (offroad_engines, 2000, 10),
    "lhd_hydraulic": (loaders, 250, 10),
    "rats_mammary": (table("rats_mammary.csv", "day ~ treatment", "rat"), 10, 10),
    "sugarcane_harvesters": (table("sugarcane_harvesters.csv", "time ~ 1", "harvester"), 15, 10),
    "dump_trucks": (table("dump_trucks.csv", "days ~ 1", "truck"), 7, 10),
    "valve_seats": (table("valve_seats", "days ~ 1", "engine"), 60, 10),
    "cgd": (table("cgd", "stop ~ treat", "patient", entry="start"), 30, 10),
}
LOGS = {
    name: (partial(dated_log, name), 1 / 12, folds)
    for name, folds in {"lanl_numa": 17, "pnnl": 24, "ttc_streetcars": 24, "wind_edp": 10}.items()
}


def folds_of(name, folder):
    """A row for each fold, oldest first."""
    fit, period, folds = (SETS | LOGS)[name]
    test = fit(folder).backtest(period, folds=folds, rng=0)
    folds = test.table.reset_index(drop=True).rename_axis("fold")
    return folds.assign(log_score=test.scores["log_score"], **test.capture.loc[0.1].add_prefix("caught_by_"))


def scores(folds):
    actual, lower, upper = folds["actual"], folds["lower"], folds["upper"]
    misses = (lower - actual).clip(lower=0) + (actual - upper).clip(lower=0)
    return {
        "folds": len(folds),
        "held": actual.between(lower, upper).sum(),
        "error": (actual - folds["expected"]).abs().mean(),
        "interval score": (upper - lower + 40 * misses).mean(),
        "log score": folds["log_score"].mean(),
        "caught": np.mean(folds.get("caught_by_forecast", np.nan)),
        "by past failures": np.mean(folds.get("caught_by_past_failures", np.nan)),
        "simple rule's error": (actual - folds.get("simple", np.nan)).abs().mean(),
    }


def scoreboard(folds):
    return pd.DataFrame({name: scores(rows) for name, rows in folds.groupby("set", sort=False)}).T


def report(folds, other):
    folds = folds.dropna(subset="expected")
    if other is None:
        print(scoreboard(folds).round(2).to_string())
        return
    shared = folds.index.intersection(other.dropna(subset="expected").index, sort=False)
    ours, theirs = scoreboard(folds.loc[shared]), scoreboard(other.loc[shared])
    ratios = (ours / theirs)[["error", "interval score", "log score"]]
    ratios["simple rule's error"] = ours["simple rule's error"] / theirs["error"]
    board = ours.assign(**{"other held": theirs["held"]}).join(ratios, rsuffix=" / other")
    print(board.round(2).to_string())
    for title, names in (("The fourteen sets", SETS), ("The dated logs", LOGS)):
        rows = ours.index.intersection(list(names))
        held, other_held = (
            side.loc[rows, "held"].sum() / side.loc[rows, "folds"].sum() for side in (ours, theirs)
        )
        print(f"\n{title}: bounds held {held:.1%}, against {other_held:.1%}. Geometric means of the ratios:")
        print(np.exp(np.log(ratios.loc[rows]).mean()).round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--save")
    parser.add_argument("--against")
    parser.add_argument("--only", nargs="+", default=list(SETS | LOGS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    folds = pd.concat({name: folds_of(name, options.folder) for name in options.only}, names=["set"])
    if options.save:
        folds.to_csv(options.save)
    report(folds, options.against and pd.read_csv(options.against, index_col=["set", "fold"]))
