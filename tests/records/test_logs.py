"""Dated logs, gaps and lists. The pumps are made up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nhpp_models import ClassicalNHPP, DataError, DataWarning, records

REGISTER = pd.DataFrame(
    {
        "pump": ["17", "007", "9"],
        "new": ["2020-01-01", "2019-12-22", "2020-01-11"],
        "gone": [None, "2020-01-21", ""],
        "site": ["a", "b", "b"],
    }
)
SPAN = dict(
    groups="pump",
    date="on",
    in_service="new",
    retired="gone",
    observed_from="2020-01-01",
    observed_until="2020-01-31",
)


def log(*rows):
    return pd.DataFrame(list(rows), columns=["pump", "on"], dtype=object)


def convert(failures, register=REGISTER, **options):
    return records.from_log(failures, register, **{**SPAN, **options})


def rows(data, pump):
    return data.loc[data["pump"] == pump, ["start", "stop", "event"]].to_numpy().tolist()


def test_entry_ends_ties_and_ids():
    failures = log((17, "2020-01-31"), (17.0, "2020-01-06"), (" 17", "2020-01-06"), ("007", "2020-01-01"))
    before, data = failures.copy(), convert(failures)
    assert rows(data, "17") == [[0, 5, 1], [5, 5, 1], [5, 30, 1], [30, 30, 0]]
    assert rows(data, "007") == [[10, 10, 1], [10, 30, 0]] and rows(data, "9") == [[0, 20, 0]]
    assert list(data.columns) == [*REGISTER, "start", "stop", "event"] and failures.equals(before)
    model = ClassicalNHPP.from_formula(
        "stop ~ 1", data, groups="pump", entry="start", status="event", baseline="homogeneous"
    )
    assert np.exp(model.fit().params["Intercept"]) == pytest.approx(4 / 70)
    assert_allclose(convert(failures, unit="years")["stop"], data["stop"] / 365.25)
    paired = convert(failures.rename(columns={"pump": "asset"}), groups=("asset", "pump"))
    assert paired.drop(columns="asset").equals(data)


def test_a_failure_on_the_day_of_installation():
    with pytest.warns(DataWarning, match="half a day in.*'9'"):
        assert rows(convert(log((9, "2020-01-11"))), "9") == [[0, 0.5, 1], [0.5, 20, 0]]


def test_times_of_day_and_zones():
    data = convert(log((17, "2020-01-01 06:00"), (17, "2020-01-31 6:00 PM")), unit="hours")
    assert rows(data, "17") == [[0, 6, 1], [6, 738, 1], [738, 744, 0]]
    zoned = log((17, "2020-01-02T12:00+01:00"), (17, "2020-01-02T12:00-05:00"))
    assert rows(convert(zoned, unit="hours", tz="Europe/Oslo"), "17")[:2] == [[0, 36, 1], [36, 42, 1]]
    with pytest.warns(DataWarning, match="has no time zone"):
        assert rows(convert(zoned, unit="hours"), "17")[0] == [0, 35, 1]
    # The clocks go forward on 29 March, so that day has 23 hours.
    spring = pd.DataFrame(
        {"pump": [1], "new": pd.to_datetime(["2020-03-29"]).tz_localize("Europe/Oslo"), "gone": pd.NaT}
    )
    assert rows(convert(log(), spring, observed_until="2020-03-30", unit="hours"), 1) == [[0, 23, 0]]


def test_all_faults_are_reported_together_and_dropping_says_the_same():
    register = pd.concat(
        [REGISTER, pd.DataFrame({"pump": ["5", "5.0", "6"], "new": ["2020-01-01", "2020-01-02", "soon"]})],
        ignore_index=True,
    )
    failures = log(
        (7, "2020-01-05"),
        (8, "2020-01-05"),
        (9, "2020-01-05"),
        ("007", "2020-01-22"),
        (17, "2020-02-30"),
        (5, "2020-01-09"),
        (None, "2020-01-09"),
        (17, "2020-01-09"),
    )
    with pytest.raises(DataError) as error:
        convert(failures, register)
    account = str(error.value).split("\n", 1)[1]
    for part in (
        "2 rows: unknown system",
        "row 1 (id 8)",
        "1 row: before",
        "1 row: after",
        "unreadable date in 'on'",
        "2 rows: repeated id",
        "unreadable date in 'new'",
        "no id",
    ):
        assert part in account
    with pytest.warns(DataWarning, match="1 of 8 failures are kept") as caught:
        data, left_out = convert(failures, register, invalid="drop", return_left_out=True)
    assert len(caught) == 1 and account in str(caught[0].message)
    assert data["event"].sum() == 1 and left_out.query("table == 'failures'")["row"].tolist() == list(
        range(7)
    )


def test_systems_outside_the_study_are_reported():
    with pytest.warns(DataWarning, match="1 row: never in service.*id 007"):
        assert set(convert(log(), observed_from="2020-01-25")["pump"]) == {"17", "9"}


def test_ambiguous_dates_need_dayfirst():
    failures = log((17, "03/01/2020"))
    with pytest.raises(DataError, match="'on'.*03/01/2020.*dayfirst"):
        convert(failures)
    assert rows(convert(failures, dayfirst=True), "17")[0] == [0, 2, 1]
    assert rows(convert(log((17, "03/01/2020"), (17, "13/01/2020"))), "17")[0] == [0, 2, 1]
    with pytest.warns(DataWarning, match="day first, as 21/01/2020 has it"):
        assert rows(convert(failures, REGISTER.assign(gone=[None, "21/01/2020", None])), "17")[0] == [0, 2, 1]
    with pytest.raises(DataError, match="day first.*and with the month first"):
        convert(log((17, "13/01/2020"), (17, "01/13/2020")))
    with pytest.raises(DataError, match="unreadable"):
        convert(log((17, "01/13/2020 3:15 PM"), (17, 2020)), dayfirst=True)


def test_spreadsheet_serial_dates_are_read_with_a_warning():
    with pytest.warns(DataWarning, match="43836.*spreadsheet"):
        assert rows(convert(log((17, 43836))), "17")[0] == [0, 5, 1]


def test_periods_out_of_service():
    down = pd.DataFrame(
        {
            "pump": [17, 17, 9],
            "from": ["2020-01-06", "2020-01-08", "2020-01-21"],
            "until": ["2020-01-09", "2020-01-11", None],
        }
    )
    data = convert(log((17, "2020-01-06"), (17, "2020-01-11")), out_of_service=down)
    assert rows(data, "17") == [[0, 5, 1], [5, 5, 0], [10, 10, 1], [10, 30, 0]] and rows(data, "9") == [
        [0, 10, 0]
    ]
    model = ClassicalNHPP.from_formula("stop ~ 1", data, groups="pump", entry="start", status="event")
    assert model.systems.loc["17"].tolist() == [2, 0, 30, 25]
    assert rows(convert(log((17, "2020-01-06 12:00")), out_of_service=down), "17")[:2] == [
        [0, 5.5, 1],
        [5.5, 5.5, 0],
    ]
    with pytest.raises(DataError, match="while its system was out of service"):
        convert(log((17, "2020-01-07")), out_of_service=down)


def test_dated_changes_of_covariates():
    changes = pd.DataFrame(
        {
            "pump": [17, 17, "007"],
            "date": ["2020-01-21", "2020-01-11", "2019-12-25"],
            "site": [None, "c", "d"],
            "load": [2.5, None, None],
        }
    )
    data = convert(log((17, "2020-01-11")), REGISTER.assign(load=1), changes=changes)
    found = data[["site", "load", "start", "stop", "event"]].to_numpy().tolist()
    assert found[:5] == [
        ["a", 1, 0, 10, 1],
        ["a", 1, 10, 10, 0],
        ["c", 1, 10, 20, 0],
        ["c", 2.5, 20, 30, 0],
        ["d", 1, 10, 30, 0],
    ]
    with pytest.raises(DataError, match="'load'.*no value before its first change"):
        convert(log(), changes=changes)
    with pytest.raises(DataError, match="two different values on one date"):
        convert(log(), changes=pd.DataFrame({"pump": 17, "date": "2020-01-05", "site": ["x", "y"]}))


def test_gaps_and_lists_agree():
    table = pd.DataFrame({"system": list("ABAAA"), "gap": [5, 12, 4, 0, 3], "event": [1, 0, 1, 1, 0]})
    from_gaps = records.from_gaps(table, groups="system", gap="gap", status="event")
    pd.testing.assert_frame_equal(
        from_gaps.drop(columns="gap"), records.from_lists({"A": [9, 5, 9], "B": []}, end=12)
    )
    assert records.from_gaps(table[["gap"]], gap="gap")["stop"].tolist() == [5, 17, 21, 21, 24]
    assert records.from_lists([[3, 7]], entry=1).to_numpy().tolist() == [[0, 1, 3, 1], [0, 3, 7, 1]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: records.from_lists({"A": [5], "B": []}), "no failure and no end, for system 'B'"),
        (lambda: records.from_lists({"A": [15]}, end=12), "after the end of observation, for system 'A'"),
        (lambda: records.from_lists([5, 9], end=12), "a list for each system"),
        (
            lambda: records.from_gaps(pd.DataFrame({"id": ["A"], "gap": [-1]}), groups="id", gap="gap"),
            "negative.*'A'",
        ),
        (lambda: convert(log(), in_service="installed"), "'installed', which the table lacks"),
        (lambda: convert(log(), observed_until=2020), "a column of the register or a date"),
        (lambda: convert(log(), REGISTER.assign(start=1)), "'start' of their own"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()
