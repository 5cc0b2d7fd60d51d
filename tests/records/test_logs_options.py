"""Kept columns, repeats, meters, years, ages and calendars in `from_log`. The pumps are made up."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import DataError, DataWarning, records
from nhpp_models._util import table_memory

REGISTER = pd.DataFrame({"pump": ["A", "B"], "new": ["2020-01-01", "2020-01-11"], "site": ["x", "y"]})
LOG = pd.DataFrame(
    {
        "pump": ["B", "A", "A", "A"],
        "on": ["2020-01-21", "2020-01-21", "2020-01-06", "2020-01-07"],
        "mode": ["seal", "seal", "seal", "shaft"],
        "cost": [40, 30, 10, 20],
    }
)
ROWS = dict(groups="pump", entry="start", status="event")


def convert(log=LOG, register=REGISTER, **options):
    usual = dict(groups="pump", date="on", in_service="new", observed_until="2020-01-31")
    return records.from_log(log, register, **{**usual, **options})


def rows(data, pump, *more):
    return data.loc[data["pump"] == pump, ["start", "stop", "event", *more]].to_numpy().tolist()


def ages(data):
    return data.loc[data["event"] == 1, "stop"].tolist()


def rate(data, **options):
    model = nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="homogeneous", **{**ROWS, **options})
    return np.exp(model.fit().params["Intercept"])


def remembered(data, groups="pump"):
    return table_memory.recall(data).systems(pd.Index(data[groups].unique()))


def test_kept_columns_lie_on_their_failures_rows():
    data = convert(keep=["mode", "cost", "on"])
    pd.testing.assert_frame_equal(data.iloc[:, :-3], convert())
    assert_allclose(data["cost"], [10, 20, 30, np.nan, 40, np.nan])
    assert data["on"].dt.day.dropna().tolist() == [6, 7, 21, 21]
    assert nm.mcf("stop ~ 1", data, cost="cost", **ROWS).at([30])["mcf"].item() == 100 / 2


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_one_mode_keeps_the_whole_time_at_risk(dtype):
    log = LOG.astype({"mode": dtype})
    data = convert(log, keep="mode")
    assert rate(data, status=data["mode"] == "seal") == pytest.approx(3 / 50)
    assert rate(convert(log, only={"mode": "seal"})) == pytest.approx(3 / 50)
    assert rate(convert(log, only={"mode": ["shaft"], "cost": 20})) == pytest.approx(1 / 50)


def test_rows_that_do_not_count_cannot_stop_it():
    log = pd.concat([LOG, pd.DataFrame({"pump": ["Z", "A"], "on": ["2020-01-05", "?"], "mode": "wash"})])
    data, left_out = convert(log, only={"mode": "seal"}, return_left_out=True)
    assert data["event"].sum() == 3 and left_out["reason"].str.contains("only=").tolist() == [True] * 3


def test_a_misspelled_or_blank_mode():
    with pytest.raises(DataError, match="never has 'sael'.*'seal', 'shaft'"):
        convert(only={"mode": "sael"})
    with pytest.warns(DataWarning, match="never has 'sael'"):
        convert(only={"mode": ["sael", "shaft"]})
    log = LOG.assign(mode=["seal", "Seal", None, "shaft"])
    with pytest.warns(DataWarning, match="also has 'Seal'"):
        assert convert(log, only={"mode": "seal"})["event"].sum() == 1
    assert convert(log, only={"mode": ["seal", "Seal", None]})["event"].sum() == 3


def test_a_kept_name_that_is_taken_can_be_changed():
    log = LOG.rename(columns={"mode": "site"})
    with pytest.raises(DataError, match="keep={'site': 'failure_site'}"):
        convert(log, keep=["site"])
    assert convert(log, keep={"site": "failure_site"}).loc[0, ["site", "failure_site"]].tolist() == [
        "x",
        "seal",
    ]


def test_long_order_numbers_are_not_rounded():
    assert convert(LOG.assign(order=2**60 + np.arange(4)), keep="order")["order"][1] == 2**60 + 3


def test_repeats_are_measured_from_the_failure_that_counts():
    log = pd.DataFrame({"pump": "A", "on": [f"2020-01-{day:02}" for day in (6, 3, 4, 5, 7, 9)]})
    for span in ("2 days", datetime.timedelta(hours=48), np.timedelta64(2, "D")):
        with pytest.warns(DataWarning, match="merged 3 repeats.*leaves 3 failures"):
            data, left_out = convert(log, merge_within=span, return_left_out=True)
        assert ages(data) == [2, 5, 8] and left_out["row"].tolist() == [2, 3, 4]


def test_what_a_merge_does_to_kept_columns():
    merge = dict(keep=["mode", "cost"], merge_within="1 day")
    with pytest.raises(DataError, match="merge_kept={'cost': 'sum'}"):
        convert(**merge)
    for rule, cost in dict(sum=30, max=20, first=10, last=20).items():
        with pytest.warns(DataWarning, match="'mode' is the first one given; it differed in 1 failure"):
            assert rows(convert(**merge, merge_kept={"cost": rule}), "A", "mode", "cost")[0] == [
                0,
                5,
                1,
                "seal",
                cost,
            ]
    assert convert(**merge, merge_kept={"cost": "sum", "mode": "same"})["event"].sum() == 4
    with pytest.warns(DataWarning, match="'cost' is their sum"):
        assert np.isnan(
            convert(LOG.assign(cost=[1, 2, 3, None]), **merge, merge_kept={"cost": "sum"})["cost"][0]
        )


@pytest.mark.parametrize(
    "clock", ["14:30", "2:30 PM", "14:30:00", "143000", datetime.time(14, 30), pd.Timedelta(hours=14.5)]
)
def test_dates_and_times_in_separate_columns(clock):
    log = pd.DataFrame({"pump": "A", "on": ["2020-01-02", "2020-01-03"], "at": [clock, None]})
    for tz in (None, "Asia/Tokyo"):
        data = convert(log, date=("on", "at"), unit="hours", tz=tz)
        assert rows(data, "A") == [[0, 38.5, 1], [38.5, 48, 1], [48, 744, 0]]


def test_other_tables_take_separate_times_too():
    down = pd.DataFrame({"pump": ["B"], "day": "2020-01-12", "off": "06:00", "back": "18:00"})
    options = dict(out_of_service=down, out_of_service_dates=(("day", "off"), ("day", "back")), unit="hours")
    data = convert(LOG[:0], REGISTER.assign(at="02:00"), in_service=("new", "at"), **options)
    assert rows(data, "B") == [[0, 28, 0], [40, 478, 0]]


def test_a_time_of_day_that_cannot_be_right():
    log = pd.DataFrame({"pump": "A", "on": ["2020-01-02", "2020-01-03 09:00"], "at": ["late", "10:00"]})
    with pytest.raises(DataError, match="(?s)unreadable time of day.*'late'.*two times of day"):
        convert(log, date=("on", "at"))


def test_a_year_of_installation_is_its_middle():
    for years in ([2018, 2019], ["2018", "2019"], [2018.0, 2019.0], ["2018-07-01", "2019"]):
        register = REGISTER.assign(new=years)
        with pytest.raises(DataError, match="add in_service_year='new'"):
            convert(register=register)
        data = convert(register=register, in_service_year="new")
        assert rows(data, "A") == rows(convert(in_service="2018-07-01"), "A")
        assert rows(data, "B") == rows(convert(in_service=None, in_service_year=2019), "B")
    with pytest.raises(DataError, match="2 rows: no year of four digits in 'new'"):
        convert(register=REGISTER.assign(new=[19, None]), in_service=None, in_service_year="new")


def test_a_failure_early_in_the_year_of_installation_is_kept():
    with pytest.warns(DataWarning, match="2 systems failed or left observation by 1 July"):
        data = convert(LOG[:1], in_service=None, in_service_year=2020)
    assert rows(data, "A") == [[0, 15, 0]] and rows(data, "B") == [[0, 10, 1], [10, 20, 0]]


def test_an_age_on_a_date():
    register = REGISTER.assign(weeks=[3, 2], seen=["2020-01-22", "2020-01-25"])
    data = convert(register=register, in_service=None, age="weeks", age_on="seen", unit="weeks")
    assert_allclose(data[["start", "stop"]], convert(unit="weeks")[["start", "stop"]])
    with pytest.raises(DataError, match="negative or infinite number in 'weeks'"):
        convert(register=register.assign(weeks=-1), in_service=None, age="weeks", age_on="seen", unit="weeks")


WEATHER = pd.DataFrame(
    {"date": ["2019-12-01", "2020-01-07", "2020-01-09", "2020-01-25"], "wet": [0, 1, 1, 0]}
)


def test_a_calendar_cuts_every_system_at_its_own_age():
    data = convert(LOG[:1], calendar=WEATHER[::-1])
    assert rows(data, "A", "wet") == [[0, 6, 0, 0], [6, 24, 0, 1], [24, 30, 0, 0]]
    assert rows(data, "B", "wet") == [[0, 10, 1, 1], [10, 14, 0, 1], [14, 20, 0, 0]]


def test_a_failure_gets_the_calendar_of_its_own_day():
    down = pd.DataFrame({"pump": ["A"], "from": "2020-01-07", "until": "2020-01-08"})
    for options, wet_days in (({}, 32), ({"out_of_service": down}, 31), ({"unit": "years"}, 32)):
        data = convert(calendar=WEATHER, **options)
        assert data.query("event == 1")["wet"].tolist() == [0, 1, 1, 1]
        fit = nm.ClassicalNHPP.from_formula("stop ~ wet", data, baseline="homogeneous", **ROWS).fit()
        assert np.exp(fit.params["wet"]) == pytest.approx((3 / wet_days) / (1 / 18), rel=1e-5)


def test_a_calendar_must_cover_the_observation():
    with pytest.raises(DataError, match="no value for 2020-01-01"):
        convert(calendar=WEATHER[1:])
    weekly = pd.DataFrame({"date": pd.date_range("2019-12-01", periods=9, freq="7D"), "heat": np.arange(9.0)})
    assert convert(calendar=weekly)["heat"].max() == 8
    for short in (weekly[:6], weekly.drop(6)):
        with pytest.warns(DataWarning, match="no row between 2020-01-05"):
            convert(calendar=short)
    assert convert(calendar=weekly.replace({"heat": {8.0: np.nan}}))["heat"].isna().sum() == 2
    with pytest.raises(DataError, match="belong in changes="):
        convert(calendar=WEATHER.assign(pump="A"))
    with pytest.raises(DataError, match="two different values on one date"):
        convert(calendar=pd.concat([WEATHER, WEATHER.assign(wet=5)]))


FLEET = pd.DataFrame({"pump": ["A", "B"], "first": [0, 2000], "last": [900, 5000]})
METER = dict(date=None, in_service=None, meter="hours", observed_from="first", observed_until="last")
REPLACED = pd.DataFrame(
    {
        "pump": "A",
        "on": ["2020-01-01", "2020-02-01", "2020-02-01", "2020-03-01"],
        "hours": [300, 20, 780, 150],
    }
)
SWAP = pd.DataFrame({"pump": ["A"], "date": "2020-02-01", "old": 800, "new": 10})


def metered(log, register=FLEET, **options):
    return convert(log, register, **{**METER, **options})


def test_meter_readings_are_ages():
    log = pd.DataFrame({"pump": ["A", "B", "A"], "hours": [100, 2500, 900]})
    data = metered(log, unit="km")
    assert rows(data, "A") == [[0, 100, 1], [100, 900, 1], [900, 900, 0]]
    assert rows(data, "B") == [[2000, 2500, 1], [2500, 5000, 0]] and table_memory.recall(data).unit == "km"
    assert rows(metered(log, in_service="first"), "B") == [[0, 500, 1], [500, 3000, 0]]
    refit = pd.DataFrame({"pump": ["B"], "at": 3000, "size": 2})
    data = metered(log, FLEET.assign(size=1), changes=refit, change_date="at")
    assert rows(data, "B", "size")[1:] == [[2500, 3000, 0, 1], [3000, 5000, 0, 2]]


@pytest.mark.parametrize(
    ("gone", "end"),
    [
        ([None, 4000], 4000),
        ([False, True], 5000),
        ([0, 1], 5000),
        (["", "2021-05-20"], 5000),
        (["9999-12-31", "2021-05-20"], 5000),
    ],
)
def test_retirement_beside_a_meter(gone, end):
    data = metered(REPLACED[:1], FLEET.assign(gone=gone), retired="gone")
    assert data["stop"].tolist() == [300, 900, end] and remembered(data)["retired"].tolist() == [False, True]


def test_the_last_reading_is_never_guessed():
    fleet = FLEET.assign(last=[900, None], gone=[None, 4000])
    with pytest.raises(DataError, match="no last reading in 'last'"):
        metered(REPLACED[:1], fleet)
    assert metered(REPLACED[:1], fleet, retired="gone")["stop"].max() == 4000
    with pytest.warns(DataWarning, match="all nines.*id B"):
        metered(REPLACED[:1], FLEET.assign(last=[900, 999_999]))


def test_a_reading_that_falls_is_never_taken_in_silence():
    with pytest.warns(DataWarning, match="falls.*Give date="):
        metered(REPLACED)
    with pytest.raises(DataError, match=r"reading falls.*row 1 \(id A, 20\).*meter_changes="):
        metered(REPLACED, date="on")
    with pytest.warns(DataWarning, match="0 of 4 failures"):
        assert metered(REPLACED, date="on", invalid="drop")["pump"].tolist() == ["B"]
    newest_first = pd.DataFrame({"pump": "A", "hours": [800, 600, 400, 200]})
    assert ages(metered(newest_first)) == [200, 400, 600, 800]


def test_a_replaced_meter_counts_on():
    data = metered(REPLACED, date="on", meter_changes=SWAP)
    assert data["stop"].tolist() == [300, 780, 810, 940, 1690, 5000]
    twice = pd.concat([SWAP.assign(date="2020-02-20", old=500, new=0), SWAP])
    assert metered(REPLACED, date="on", meter_changes=twice)["stop"].tolist()[3:5] == [1440, 2190]
    with pytest.raises(DataError, match="outside the first and last readings"):
        metered(REPLACED[:1], date="on", meter_changes=SWAP.assign(old=250))
    with pytest.raises(DataError, match="a change of its meter cannot be used"):
        metered(REPLACED[:1], date="on", meter_changes=SWAP.assign(old=None))


def test_repeats_on_a_meter_merge_by_reading_or_by_date():
    log = pd.DataFrame(
        {"pump": "A", "on": ["2020-01-01", "2020-01-09", "2020-01-10"], "hours": [100, 104, 125]}
    )
    for span, left in ((5, [100, 125]), ("1 day", [100, 104])):
        with pytest.warns(DataWarning, match="merged 1 repeat"):
            assert ages(metered(log, date="on", merge_within=span)) == left


def test_rows_of_unknown_systems_touch_no_other():
    changes = pd.DataFrame({"pump": ["A", "Z"], "date": "2020-01-11", "site": ["p", "q"]})
    down = pd.DataFrame({"pump": ["A"], "from": "2020-01-21", "until": None})
    log = pd.DataFrame({"pump": ["Z"], "on": "2020-01-21 12:00"})
    with pytest.warns(DataWarning, match="unknown system"):
        data = convert(log, changes=changes, out_of_service=down, invalid="drop")
    assert rows(data, "A", "site") == [[0, 10, 0, "x"], [10, 20, 0, "p"]]


def test_the_table_remembers_dates_and_retirements():
    register = pd.DataFrame(
        {"pump": list("ABC"), "new": "2020-01-01", "gone": ["2020-01-25", "2021-01-01", None]}
    )
    down = pd.DataFrame({"pump": ["C"], "from": "2020-01-09", "until": None})
    data = convert(register=register, retired="gone", out_of_service=down, keep="mode", tz="Asia/Tokyo")
    memory, known = table_memory.recall(data), remembered(data)
    assert (memory.groups, memory.unit, list(memory.kept)) == ("pump", "days", ["mode"])
    assert known["retired"].tolist() == [True, False, True] and (known["born"] == "2020-01-01").all()
    assert table_memory.recall(records.from_lists([[1]], unit="km")).unit == "km"
    assert table_memory.recall(records.from_gaps(LOG, groups="pump", gap="cost")).groups == "pump"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(date=None), "date=, or of meter readings in meter="),
        (dict(date="cost"), "give meter='cost'"),
        (dict(in_service=None), "in_service=, in_service_year=, or age="),
        (dict(in_service=None, age=3, age_on="2020-01-01"), "age= needs unit="),
        (dict(in_service=None, age=3, unit="years"), "age= and age_on= go together"),
        (dict(in_service=None, age=999, age_on="2020-01-01", unit="years"), "installation before 1700"),
        (dict(meter="cost"), "in_service= takes readings.*'new'.*holds dates"),
        (dict(meter="cost", in_service=None), "observed_until= takes readings"),
        (dict(meter="cost", in_service=None, observed_until=None), "last reading"),
        (dict(meter="cost", in_service=None, observed_until=35), "after its system's.*meter_changes="),
        (dict(keep=["colour"]), "keep= names the column 'colour'"),
        (dict(keep=True), "keep= must name columns"),
        (dict(only="seal"), "only= must be a dict"),
        (dict(merge_within=2), "with its unit"),
        (dict(merge_within="2"), "with its unit"),
        (dict(merge_within="-2 days"), "with its unit"),
        (dict(merge_within="1 day", merge_kept={"cost": "sum"}), "Add it to keep="),
        (dict(merge_within="1 day", keep="mode", merge_kept={"mode": "sum"}), "sum, holds text"),
        (dict(keep="cost", merge_kept={"cost": "sum"}), "needs merge_within="),
        (dict(encoding="cp1250"), "none of the tables is a file"),
    ],
)
def test_options_that_cannot_be_right_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        convert(**options)
