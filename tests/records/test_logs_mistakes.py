"""Slips in the making of a dated log's table, on one simulated plant."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import warns_kind

from nhpp_models import ClassicalPLP, DataError, DataWarning, records

STUDY = dict(
    groups="pump", date="on", in_service="new", observed_from="2015-01-01", observed_until="2020-12-31"
)
REGISTER = pd.DataFrame({"pump": range(40), "new": "2005-01-01"})


@pytest.fixture
def log():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.choice(2190, 400, replace=False), "D")
    return pd.DataFrame({"pump": rng.integers(40, size=400), "on": days, "cost": rng.gamma(2, 100, 400)})


@pytest.mark.parametrize(
    ("keyword", "day"), [("observed_until", "2021-12-31"), ("observed_from", "2013-06-01")]
)
def test_a_study_that_runs_longer_than_its_log(log, keyword, day):
    assert records.from_log(log, REGISTER, **STUDY)["event"].sum() == 400
    with pytest.warns(DataWarning, match=f"The log has nothing.*{day}.*{keyword}="):
        records.from_log(log, REGISTER, **{**STUDY, keyword: day})


def test_a_row_for_each_operation_of_an_order(log):
    log = pd.concat([log.assign(operation=number) for number in (10, 20, 30)])
    with pytest.warns(DataWarning, match="1,200 of the log's 1,200 rows share.*merge_within=0"):
        records.from_log(log, REGISTER, **STUDY)
    with pytest.warns(DataWarning, match="leaves 400 failures"):
        records.from_log(log, REGISTER, merge_within=0, **STUDY)


def test_a_copy_of_a_kept_column_is_no_covariate(log):
    data = records.from_log(log, REGISTER, keep=["cost"], **STUDY)
    with pytest.raises(DataError, match="'paid' describes a failure.*cost='paid'"):
        ClassicalPLP.from_formula("stop ~ paid", data.assign(paid=data["cost"].fillna(0)))


def test_a_cut_at_the_very_age_of_a_failure_is_no_filter(log):
    data = records.from_log(log, REGISTER, **STUDY)
    age = data.query("event == 1 and stop > 4800")["stop"].min()
    cut = data[data["start"] < age]
    cut = cut.assign(event=cut["event"] * (cut["stop"] <= age), stop=cut["stop"].clip(upper=age))
    assert (ClassicalPLP.from_formula("stop ~ 1", cut).systems["end"] == age).all()


def test_readings_that_are_held_as_text():
    log, register = pd.DataFrame({"id": ["A", "A"], "km": ["12.500", "48.250"]}), "id;now\nA;60000\n"
    study = dict(groups="id", meter="km", observed_until="now")
    assert records.from_log(log, io.StringIO(register), decimal=",", **study)["stop"].tolist() == [
        12500,
        48250,
        60000,
    ]
    with pytest.warns(DataWarning, match="three decimals or be in the thousands"):
        records.from_log(log, io.StringIO(register), **study)


@pytest.mark.parametrize("gone", [["2020-01-05", "2098-01-01", None], [20200105, 20980101, None]])
def test_beside_a_meter_a_planned_retirement_has_not_happened(gone):
    log = pd.DataFrame({"id": [0, 0, 1, 2], "km": [10, 60, 50, 80]})
    register = pd.DataFrame({"id": range(3), "now": 100, "out": gone})
    data = records.from_log(log, register, groups="id", meter="km", observed_until="now", retired="out")
    forecast = ClassicalPLP.from_formula("stop ~ 1", data).fit().forecast(10, calibrate=False)
    assert (forecast.systems["expected"] > 0).tolist() == [False, True, True]


@pytest.fixture
def years():
    """A busy log, as a table for each year from 2015 to 2020."""
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.choice(2190, 1200, replace=False), "D")
    log = pd.DataFrame({"pump": rng.integers(40, size=1200), "on": days})
    return [rows for _, rows in log.groupby(days.year)]


def test_a_years_file_is_missing(years):
    del years[2]
    with warns_kind("hole_in_log") as findings:
        records.from_log(years, REGISTER, **STUDY)
    ((start, stop),) = findings["hole_in_log"].subjects["holes"]
    assert (start[:7], stop[:7]) == ("2016-12", "2018-01")
    idle = REGISTER[["pump"]].assign(**{"from": "2017-01-01", "until": "2018-01-01"})
    with warns_kind():
        records.from_log(years, REGISTER, out_of_service=idle, **STUDY)


def test_a_fleet_that_rests_every_winter_has_no_hole(years):
    summers = [rows[rows["on"].dt.month.between(4, 10)] for rows in years]
    with warns_kind():
        records.from_log(summers, REGISTER, **{**STUDY, "observed_from": "2015-04-01"})


@pytest.mark.parametrize("observed_from", ["2015-01-01", None])
@pytest.mark.parametrize("remembered", [0, 3])
def test_the_first_files_of_a_new_fleet_are_missing(years, observed_from, remembered):
    register = REGISTER.assign(new="2014-10-01")
    files = [years[0].iloc[:remembered], *years[2:]]
    with warns_kind("late_log") as findings:
        records.from_log(files, register, **{**STUDY, "observed_from": observed_from})
    subjects = findings["late_log"].subjects
    assert subjects == {"began": str(years[2]["on"].min().date()), "earlier": remembered}
    with warns_kind():
        records.from_log(years[2:], register, **{**STUDY, "observed_from": subjects["began"]})


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.4, 1, 3, 6])
@pytest.mark.parametrize("failures", [60, 2000])
def test_wear_and_chance_leave_no_hole_and_no_sudden_start(shape, failures):
    rng = np.random.default_rng(0)
    for _ in range(5):
        seconds = 60 + np.round(2190 * 86400 * rng.random(failures) ** (1 / shape))
        on = pd.Timestamp("2015-01-01") + pd.to_timedelta(seconds, "s")
        log = pd.DataFrame({"pump": rng.integers(40, size=failures), "on": on}).drop_duplicates()
        with warns_kind():
            records.from_log(log, REGISTER.assign(new="2015-01-01"), **STUDY)
