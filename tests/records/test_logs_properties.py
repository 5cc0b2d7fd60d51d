"""The converters against plain, slow versions on seeded fleets, and every pair of their options."""

import io
import itertools
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import DataError, DataWarning, records

FIRST, LAST = 20, 70


def dates(days):
    return pd.Timestamp("2021-01-01") + pd.to_timedelta(np.array(days, dtype=float), "D")


def quietly(*tables, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return records.from_log(*tables, **options)


def slow_failures(log, watched, modes, span):
    """System, day and cost of each failure. `watched` holds the days that each system was at risk on."""
    found = []
    for system, day, mode, cost in sorted(log, key=lambda row: row[:2]):
        if mode not in modes or not ({day - 1, day} & watched.get(system, set())):
            continue
        if span is not None and found and found[-1][0] == system and day - found[-1][1] <= span:
            found[-1][2] += cost
        else:
            found.append([system, day, cost])
    return found


@pytest.mark.parametrize("seed", range(40))
def test_a_dated_log_agrees_with_a_walk_through_the_days(seed):
    rng = np.random.default_rng(seed)

    def draws(size, *highs):
        return [tuple(int(rng.integers(high)) for high in highs) for _ in range(size)]

    born = [0, *rng.integers(0, 60, 4).tolist()]
    gone = [None, *(each + int(rng.integers(1, 70)) for each in born[1:])]
    log = [row for row in draws(40, 6, 80, 2, 99) if row[0] == 5 or row[1] != born[row[0]]]
    down = [(system, day, day + length) for system, day, length in draws(4, 5, 80, 12)]
    changes = {(system, day): size for system, day, size in draws(6, 5, 80, 9)}
    calendar = {0: 0, **dict(draws(8, 80, 3))}
    modes, span = [[0], [0, 1]][seed % 2], [None, 0, 4][seed % 3]

    data = quietly(
        pd.DataFrame(log, columns=["id", "on", "mode", "cost"]).assign(on=lambda t: dates(t["on"])),
        pd.DataFrame({"id": range(5), "new": dates(born), "gone": dates(gone), "size": -1}),
        groups="id",
        date="on",
        in_service="new",
        retired="gone",
        observed_from=dates([FIRST])[0],
        observed_until=dates([LAST])[0],
        out_of_service=pd.DataFrame(
            [(i, *dates(days)) for i, *days in down], columns=["id", "from", "until"]
        ),
        changes=pd.DataFrame(
            [(i, *dates([d]), v) for (i, d), v in changes.items()], columns=["id", "date", "size"]
        ),
        calendar=pd.DataFrame({"date": dates(list(calendar)), "wet": calendar.values()}),
        keep="cost",
        only={"mode": modes},
        invalid="drop",
        **({} if span is None else dict(merge_within=f"{span} days", merge_kept={"cost": "sum"})),
    )

    def wet(day):
        return calendar[max(each for each in calendar if each <= day)]

    def size(system, day):
        earlier = [key for key in changes if key[0] == system and key[1] <= day]
        return changes[max(earlier)] if earlier else -1

    watched = {
        i: {
            day
            for day in range(max(FIRST, born[i]), min(LAST, gone[i] or LAST))
            if not any(system == i and low <= day < high for system, low, high in down)
        }
        for i in range(5)
    }
    expected = Counter((i, day, size(i, day), wet(day)) for i in watched for day in watched[i])
    found = Counter(
        (row.id, day + born[row.id], row.size, row.wet)
        for row in data.itertuples()
        for day in range(round(row.start), round(row.stop))
    )
    assert found == expected
    failures = [
        [i, day - born[i], cost, size(i, day - (day - 1 in watched[i])), wet(day)]
        for i, day, cost in slow_failures(log, watched, modes, span)
    ]
    assert data.query("event == 1")[["id", "stop", "cost", "size", "wet"]].to_numpy().tolist() == failures


@pytest.mark.parametrize("seed", range(20))
def test_replaced_meters_give_back_the_hours_that_were_run(seed):
    rng = np.random.default_rng(seed)
    log, swaps, register, expected = [], [], [], []
    for system in range(4):
        run, shown = 0, 0
        for day in dates(range(12)):
            hours = int(rng.integers(1, 500))
            run, shown = run + hours, shown + hours
            if rng.random() < 0.2:
                swaps.append((system, day, shown, shown := int(rng.integers(0, 900))))
            elif rng.random() < 0.6:
                log.append((system, day, shown))
                expected.append([system, run, 1])
        register.append((system, shown))
        expected.append([system, run, 0])
    data = records.from_log(
        pd.DataFrame(log, columns=["id", "on", "hours"]).sample(frac=1, random_state=seed),
        pd.DataFrame(register, columns=["id", "last"]),
        groups="id",
        date="on",
        meter="hours",
        observed_until="last",
        meter_changes=pd.DataFrame(swaps, columns=["id", "date", "old", "new"]).sample(
            frac=1, random_state=seed
        ),
    )
    assert data[["id", "stop", "event"]].to_numpy().tolist() == expected


@pytest.mark.parametrize("seed", range(10))
def test_gaps_and_lists_agree_with_running_sums(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": rng.integers(0, 5, 30), "gap": rng.exponential(size=30).round(1) + 0.1})
    ages, expected = {}, []
    for system, gap in sorted(table.itertuples(index=False), key=lambda row: row[0]):
        start = ages.setdefault(system, [0])[-1]
        ages[system].append(start + gap)
        expected.append([system, start, start + gap, 1])
    assert_allclose(records.from_gaps(table, groups="id", gap="gap").drop(columns="gap"), expected)
    assert_allclose(records.from_lists({i: rng.permutation(each[1:]) for i, each in ages.items()}), expected)


# One fleet, told in every way: both pumps were new on 1 July, and their meters count days.
LOG = pd.DataFrame(
    {
        "id": ["A", "A", "A", "B"],
        "on": ["2020-07-21", "2020-07-22", "2020-08-30", "2020-08-10"],
        "at": "00:00",
        "count": [20, 21, 60, 40],
        "mode": ["seal", "seal", "shaft", "seal"],
        "cost": [1, 2, 4, 8],
    }
)
REGISTER = pd.DataFrame({"id": ["A", "B"], "new": "2020-07-01", "year": 2020, "days": 30, "size": 1})
METERED = {"meter", "meter_changes"}
REFUSED = [{one, two} for one in METERED for two in ("in_service_year", "age", "calendar")] + [
    {"meter_changes", "out_of_service"},
    {"meter_changes", "changes"},
    {"in_service_year", "age"},
]


def told_with(names):
    metered = bool(METERED & names)

    def at(day):
        return day if metered else str((pd.Timestamp("2020-07-01") + pd.Timedelta(days=day)).date())

    each = {
        "keep": dict(keep=["mode", "cost"]),
        "only": dict(only={"mode": "seal"}),
        "merge_within": dict(merge_within="1 day", merge_kept={"cost": "sum"} if "keep" in names else None),
        "meter": dict(meter="count"),
        "meter_changes": dict(
            meter="count",
            meter_changes=pd.DataFrame({"id": ["B"], "date": "2020-08-01", "old": 31, "new": 31}),
        ),
        "in_service_year": dict(in_service=None, in_service_year="year"),
        "age": dict(in_service=None, age="days", age_on="2020-07-31", unit="days"),
        "date and time": dict(date=("on", "at")),
        "calendar": dict(calendar=pd.DataFrame({"date": ["2020-01-01", "2020-08-10"], "wet": [0, 1]})),
        "files": dict(failures=io.StringIO(LOG.to_csv(sep=":", index=False)), delimiter={"failures": ":"}),
        "observed_from": dict(observed_from=at(10)),
        "retired": dict(retired="gone"),
        "out_of_service": dict(out_of_service=pd.DataFrame({"id": ["A"], "from": at(30), "until": at(35)})),
        "changes": dict(changes=pd.DataFrame({"id": ["B"], "date": at(25), "size": 2})),
        "groups": dict(groups=("id", "tag")),
        "tz": dict(tz="Asia/Tokyo"),
        "dayfirst": dict(dayfirst=True),
        "invalid": dict(invalid="drop"),
        "return_left_out": dict(return_left_out=True),
    }
    register = REGISTER.assign(gone=[None, at(80)]).rename(columns={"id": "tag"} if "groups" in names else {})
    options = dict(failures=LOG, systems=register, groups="id", date="on", observed_until=at(100))
    options["in_service"] = None if metered else "new"
    for name in names:
        options.update(each[name])
    return options, list(each)


@pytest.mark.parametrize("pair", list(itertools.combinations(told_with(set())[1], 2)), ids=" with ".join)
def test_each_pair_of_options_works_or_is_refused_by_name(pair):
    names = set(pair)
    options = told_with(names)[0]
    if names in REFUSED:
        with pytest.raises(DataError) as error:
            quietly(**options)
        assert all(
            f"{name}=" in str(error.value).replace("meter=", "meter= meter_changes=") for name in names
        )
        return
    data = quietly(**options)
    data = data[0] if "return_left_out" in names else data
    systems = nm.ClassicalPLP.from_formula(
        "stop ~ 1", data, groups="id", entry="start", status="event"
    ).systems
    lost = {"observed_from": 20, "retired": 20, "out_of_service": 5}
    assert systems["time_at_risk"].sum() == pytest.approx(200 - sum(lost.get(name, 0) for name in names))
    left = {20, 21, 60, 40} - {{"only": 60, "merge_within": 21}.get(name) for name in names}
    assert set(data.loc[data["event"] == 1, "stop"]) == left
    if "keep" in names:
        assert data["cost"].sum() == (11 if "only" in names else 15)
