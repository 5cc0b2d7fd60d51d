"""Good records raise no warning. The settings of pytest turn any DataWarning into an error."""

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, VALVES, WIND, WIND_FORMULA

import nhpp_models as nm
from nhpp_models import datasets
from nhpp_models._input import grouped


def well_formed(seed):
    """Start/stop rows with the columns that exports have, none of which is a start, a status or an id."""
    rng = np.random.default_rng(seed)
    size, span = int(rng.choice([1, 2, 5, 12, 40, 150])), float(rng.choice([1, 8, 30, 3650, 80000]))
    shape, end = (
        rng.choice([0.5, 1, 1.4, 3, 5]),
        span * rng.choice([np.ones(size), rng.uniform(0.3, 1, size)]),
    )
    entry = end * rng.uniform(0, 0.8, size) * (rng.random() < 0.4)
    count = rng.poisson(rng.choice([0.7, 3, 10]) * rng.gamma(2, 0.5, size))
    count[0] += 3
    system = np.repeat(np.arange(size), count + 1)
    event = (np.diff(system, append=size) == 0).astype(int)
    share = (
        pd.Series(np.where(event, rng.random(len(system)), 1) + 2 * system).sort_values().to_numpy()
        - 2 * system
    )
    low, high = (entry / span)[system] ** shape, (end / span)[system] ** shape
    stop = np.where(event, span * (low + share * (high - low)) ** (1 / shape), end[system])
    if span > 1000:
        stop, entry, end = np.ceil(stop), np.floor(entry), np.ceil(end)
    by_system = {
        "entered": entry,
        "until": end,
        "coastal": rng.integers(0, 2, size),
        "rare": rng.random(size) < 0.1,
        "load": rng.random(size),
        "size": rng.choice([2, 5, 20, 150], size),
        "year": rng.integers(1995, 2021, size),
        "maker": rng.choice(["KSB", "Sulzer", "none"], size),
        "failures": count,
        "version": np.full(size, 2),
    }
    rows = pd.DataFrame({name: values[system] for name, values in by_system.items()})
    rows = rows.assign(pump=[f"P{i}" for i in system] if seed % 2 else system + 100, stop=stop, event=event)
    by_failure = {
        "cost": np.round(rng.lognormal(3, 1, len(rows))),
        "night": rng.integers(0, 2, len(rows)),
        "repair_time": rng.exponential(0.01 * span, len(rows)),
        "order": np.arange(len(rows)) + 4000,
    }
    rows = rows.assign(**{name: values * event for name, values in by_failure.items()})
    rows["start"] = rows.groupby("pump")["stop"].shift().fillna(rows["entered"])
    return rows.assign(
        mode=pd.Series(rng.choice(["seal", "bearing"], len(rows))).where(event == 1),
        gap=rows["stop"] - rows["start"],
        number=rows.groupby("pump").cumcount() + 1,
        calendar_year=rows["year"] + (10 * rows["stop"] / span).astype(int),
    )


def layouts(rows):
    ids = dict(groups="pump") if rows["pump"].nunique() > 1 else {}
    late = dict(entry="entered") if rows["entered"].any() else {}
    failed, never = rows["event"] == 1, rows["failures"] == 0
    yield rows, dict(ids, status="event", entry="start")
    yield rows, dict(ids, status="event", **late)
    yield rows, dict(ids, counts="event", **late)
    bare = rows[failed | never].assign(stop=rows["stop"].where(failed)).drop(columns=["event", "start"])
    yield bare, dict(ids, end="until", **late)
    yield rows[failed], dict(ids, truncation="failure", **late)
    yield rows[rows["gap"] > 0], dict(ids, counts="event", interval=True, entry="start")
    middle = (rows["start"] + rows["stop"]) / 2
    halves = pd.concat([rows.assign(stop=middle, event=0), rows.assign(start=middle)], ignore_index=True)
    yield halves, dict(ids, status="event", entry="start")
    # Time out for repairs, and the rows of a failure mode with the others made quiet.
    repaired = rows["start"] + 0.05 * rows["gap"] * (rows["number"] > 1)
    yield rows.assign(start=repaired), dict(ids, status="event", entry="start")
    yield rows, dict(ids, status=rows["mode"] == "seal", entry="start")


@pytest.mark.slow
def test_well_formed_fleets_raise_no_warning_in_any_layout():
    for seed in range(240):
        # Each fleet takes a third of the layouts, which keeps the test quick.
        for table, keywords in list(layouts(well_formed(seed)))[seed % 3 :: 3]:
            table = table.sample(frac=1, random_state=seed) if seed % 5 < 2 else table
            assert grouped.read("stop ~ 1", table, {}, keywords).notes == (), (seed, list(keywords))


def test_the_bundled_data_raise_no_warning(cgd, valves, wind):
    coal, growth = datasets.load("coal_disasters"), datasets.load("growth_test")
    for formula, data, keywords in [
        ("stop ~ treat + sex + age + inherit + steroids", cgd, CGD),
        ("stop ~ treat + start", cgd, CGD),
        ("stop ~ treat", cgd, dict(groups="patient", status="event")),
        ("I(stop / 365) ~ treat", cgd, dict(groups="patient", status="event")),
        ("I(stop / 365) ~ treat", cgd, dict(CGD, entry=cgd["start"] / 365)),
        ("stop ~ 1", cgd, dict(CGD, subset=cgd["treat"] == "placebo")),
        ("days ~ 1", valves, VALVES),
        (WIND_FORMULA, wind, WIND),
        ("I(year - 1851) ~ 1", coal, dict(end=112)),
        ("year ~ 1", coal, dict(entry=1851, end=1963)),
        ("hours ~ 1", growth, dict(truncation="failure")),
        ("I(hours / 24) ~ 1", growth, dict(end=27)),
        ("I(hours * 60) ~ 1", growth, dict(entry=100, end=39000)),
    ]:
        assert nm.ClassicalPLP.from_formula(formula, data, **keywords)._records.notes == ()
