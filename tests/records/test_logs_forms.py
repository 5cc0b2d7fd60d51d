"""Logs as people have them: no register, several files, ids in two columns, odd dates. All are made up."""

import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import raises_kind, unwarned, warns_kind
from pandas.testing import assert_frame_equal

import nhpp_models as nm
from nhpp_models import DataError, records
from nhpp_models._util.findings import of_kind
from nhpp_models._util.table_memory import RECENT_LOGS

LOG = pd.DataFrame({"id": ["A", "B", "A"], "on": ["2020-01-11", "2020-01-21", "2020-01-31"]})
REGISTER = pd.DataFrame({"id": ["A", "B", "C"], "new": "2020-01-01"})
ONE = {"id": [1], "new": ["2020-01-01"]}


def join(log=LOG, register=REGISTER, **options):
    tables = (io.StringIO(table) if isinstance(table, str) else table for table in (log, register))
    usual = dict(groups="id", date="on", in_service="new", observed_until="2022-12-31")
    return records.from_log(*tables, **{**usual, **options})


def failures(data, groups="id"):
    return data.loc[data["event"] == 1, [groups, "stop"]].to_numpy().tolist()


def days(column):
    return [str(date)[:10] for date in column.unique()]


FAILURES = [["A", 10], ["A", 30], ["B", 20]]


def test_without_a_register_the_systems_are_the_logs():
    with warns_kind("no_register") as found:
        data = records.from_log(
            LOG, groups="id", date="on", in_service="2020-01-01", observed_until="2020-03-01"
        )
    assert failures(data) == FAILURES
    assert data.groupby("id")["stop"].max().to_dict() == {"A": 60, "B": 60}
    assert found["no_register"].subjects == {"count": 2}


def test_without_a_register_the_log_may_hold_the_installations():
    log = "ID,on,new,out,mode\n7,2020-01-11,2020-01-01,,x\n8,2020-01-21,2020-01-11,,y\n"
    log += "7,2020-01-31,,2020-02-10,x\n"
    with warns_kind("no_register"):
        data = join(log, None, retired="out", only={"mode": "x"})
    assert failures(data) == [[7, 10], [7, 30]]
    assert data.groupby("id")["stop"].max().to_dict() == {7: 40, 8: 1085}
    with raises_kind("unsteady_column"):
        join(LOG.assign(new=["2020-01-01", "2020-01-01", "2020-01-02"]), None)
    with pytest.raises(DataError, match="failures, in_service= names the column 'new'"):
        join(LOG, None)
    with warns_kind("no_register", "respelled_ids"):
        join(LOG.assign(id=["A", "B", "a"]), None, in_service="2020-01-01")


@pytest.mark.parametrize("kind", [list, tuple, set, np.array, pd.Index, pd.Series, iter])
def test_a_list_of_ids_is_a_register(kind):
    data = join(register=kind(["A", "B", "C"]), in_service="2020-01-01")
    assert_frame_equal(data, join().drop(columns="new"))


def test_a_log_is_not_its_own_register():
    log = LOG.assign(new="2020-01-01")
    for invalid in ("raise", "drop"):
        with raises_kind("log_as_register"):
            join(log, log, invalid=invalid)
    for register in (log[["id", "new"]], log["id"]):
        with raises_kind("log_as_register"):
            join(log, register, in_service="2020-01-01")
    with warns_kind("no_register"):
        join(log[:2], log[:2])


def test_several_files_tables_or_sheets_are_one_log(tmp_path):
    LOG[:1].to_csv(tmp_path / "log 1.csv", index=False)
    LOG[1:].rename(columns=str.upper).to_csv(tmp_path / "log 2.csv", sep=";", index=False)
    LOG[:0].to_csv(tmp_path / "log 3.csv", index=False)
    LOG[1:].assign(on=pd.to_datetime(LOG["on"])).to_parquet(tmp_path / "late.parquet")
    with pd.ExcelWriter(tmp_path / "months.xlsx") as book:
        LOG[:2].to_excel(book, sheet_name="Jan", index=False)
        LOG[2:].to_excel(book, sheet_name="Feb", index=False)
    logs = [
        tmp_path.glob("log*.csv"),
        [str(tmp_path / "log 1.csv"), tmp_path / "late.parquet"],
        (LOG[:2], LOG[2:].assign(on=pd.Timestamp("2020-01-31"))),
        pd.read_excel(tmp_path / "months.xlsx", sheet_name=None, engine="openpyxl"),
    ]
    for log in logs:
        assert_frame_equal(join(log, [REGISTER[:1], REGISTER[1:]]), join())
    assert_frame_equal(join(tmp_path / "months.xlsx", sheet=["Jan", "Feb"]), join())
    with pytest.raises(DataError, match="line 2 of log 2.csv"):
        join(sorted(tmp_path.glob("log*.csv")), REGISTER[:1])


def test_several_tables_must_agree_and_not_overlap():
    with raises_kind("unlike_tables"):
        join([LOG.assign(mode="seal"), LOG.assign(kind="seal")], only={"mode": "seal"})
    with pytest.warns(nm.DataWarning, match="identical.*row 1 of table 2"):
        join([LOG[:2], LOG[1:]])
    with pytest.raises(DataError, match="failures is empty"):
        join([])
    with pytest.raises(TypeError, match="failures must be a table"):
        join([1, 2])


TURBINES = pd.DataFrame({"farm": [1, 1, 2], "turbine": [1, 2, 1], "new": "2020-01-01"})
STOPS = pd.DataFrame({"farm": [1, 2], "turbine": [2, 1], "on": ["2020-01-11", "2020-01-21"]})
BOTH = ["farm", "turbine"]


def test_two_columns_make_one_id():
    down = pd.DataFrame({"farm": [1], "turbine": [1], "from": ["2020-01-06"], "until": [None]})
    for register in (TURBINES, TURBINES.to_csv(index=False)):
        data = join(STOPS, register, groups=BOTH, out_of_service=down)
        assert failures(data, "farm_turbine") == [["1/2", 10], ["2/1", 20]]
        assert data[["farm_turbine", *BOTH, "stop"]].iloc[0].tolist() == ["1/1", 1, 1, 5]
    assert list(nm.ClassicalPLP.from_formula("stop ~ 1", data).systems.index) == ["1/1", "1/2", "2/1"]
    listed = join(STOPS, [(1, 1), (1, 2), (2, 1)], groups=BOTH, in_service="2020-01-01")
    with warns_kind("no_register"):
        alone = join(STOPS, None, groups=BOTH, in_service="2020-01-01")
    assert failures(listed, "farm_turbine") == failures(alone, "farm_turbine") == [["1/2", 10], ["2/1", 20]]


def test_joined_ids_do_not_collide():
    register = TURBINES[:2].assign(farm=["a/b", "a"], turbine=["c", "b/c"])
    data = join(STOPS[:1].assign(farm="a", turbine="b/c"), register, groups=BOTH)
    assert data.groupby("farm")["event"].sum().to_dict() == {"a": 1, "a/b": 0}


def test_two_names_are_otherwise_the_logs_and_the_registers():
    renamed = REGISTER.rename(columns={"id": "tag"})
    assert failures(join(LOG, renamed, groups=["id", "tag"]), "tag") == FAILURES
    assert failures(join(LOG.assign(tag=0), renamed.assign(id=0), groups=("id", "tag")), "tag") == FAILURES
    with warns_kind("half_an_id"):
        join(STOPS, TURBINES[:2].drop(columns="farm"), groups=BOTH)


def test_ids_and_dates_may_be_in_the_index():
    cold = pd.DataFrame({"cold": [1, 0]}, pd.period_range("2020-01", periods=2, freq="M"))
    expected = join(calendar=cold.to_timestamp().rename_axis("date").reset_index())
    for calendar in (cold, cold.to_timestamp(), cold.rename_axis("date")):
        data = join(LOG.set_index(["id", "on"]), REGISTER.set_index("id"), calendar=calendar)
        assert_frame_equal(data, expected)


def test_parquet_is_read_with_its_types_and_its_memory(tmp_path):
    long = 2**53 + 1
    pd.DataFrame({"id": pd.array([long, None]), "on": pd.Timestamp("2020-01-11").date()}).to_parquet(
        tmp_path / "log"
    )
    with warns_kind("rows_left_out"):
        data = join(tmp_path / "log", {"id": [long - 1, long], "new": ["2020-01-01"] * 2}, invalid="drop")
    assert data["id"][data["event"] == 1].tolist() == [long]
    again = records.read_table(io.BytesIO(data.to_parquet()))
    assert_frame_equal(again, data)
    assert again.attrs == data.attrs
    with raises_kind("unused_option"):
        records.read_table(tmp_path / "log", encoding="cp1252")
    with pytest.raises(DataError, match="limit"):
        records.read_table(tmp_path / "log", max_bytes=10)


def test_date_format_reads_what_is_not_recognised():
    register = pd.DataFrame({"id": ["A", "B"], "new": ["Dec-96", "Jan-65"]})
    with raises_kind("unusable_rows") as caught:
        join(register=register)
    assert "date_format=" in str(caught.value) and "drop" not in str(caught.value)
    for date_format in ("%b-%y", {"systems": "%b-%y"}):
        with warns_kind("two_digit_years"):
            data = join(register=register, date_format=date_format, observed_from="Jan-20")
        assert days(data["new"]) == ["1996-12-01", "1965-01-01"]
    with raises_kind("unused_date_format"):
        join(date_format="%b-%y")
    for unsound in ("%d.%m", "%Y %Q", 5):
        with pytest.raises(ValueError, match="date_format must"):
            join(date_format=unsound)


def test_a_typed_date_does_not_settle_a_tables_order():
    tables = "id,on\n1,25.11.2021\n", "id,new\n1,01.06.2020\n2,01.11.2020\n"
    with warns_kind("assumed_day_order"):
        assert days(join(*tables, observed_until="12/31/2022")["new"]) == ["2020-06-01", "2020-11-01"]
    with raises_kind("ambiguous_dates"):
        join("id,on\n1,2021-11-25\n", tables[1], observed_until="12/31/2022")


def test_each_table_may_have_its_own_order():
    log, register = "id,on\n1,02/01/2021\n", "id,new\n1,02/03/2020\n"
    for read in (str, lambda text: pd.read_csv(io.StringIO(text))):
        data = join(read(log), read(register), dayfirst={"failures": True, "systems": False})
        assert (days(data["new"]), failures(data)) == (["2020-02-03"], [[1, 334]])
    with pytest.raises(DataError, match="dayfirst= names 'log'"):
        join(dayfirst={"log": True})
    with pytest.raises(ValueError, match="True or False"):
        join(dayfirst="no")


def test_tz_sets_the_day_of_dates_in_another_zone():
    out = pd.to_datetime(["2021-06-30"]).tz_localize("Europe/Oslo")
    log = {"id": [1], "on": ["2021-06-30 10:00"]}
    for dates in (out, out.tz_convert("UTC"), out.tz_convert("UTC").astype(object)):
        data = join(log, {**ONE, "out": dates}, retired="out", tz="Europe/Oslo")
        assert data["event"].tolist() == [1, 0]
        assert data["stop"].iloc[-1] == pytest.approx(547 - 1 / 24)


@pytest.mark.filterwarnings("ignore:merge_within= merged")
@pytest.mark.parametrize(
    ("within", "dates", "count"),
    [
        ("1 day", ["2021-10-31", "2021-11-01"], 1),
        ("2 hours", ["2021-10-31 01:30", "2021-10-31 03:10"], 2),
        ("2 weeks", ["2021-01-04", "2021-01-18"], 1),
        ("1.5 weeks", ["2021-01-04", "2021-01-15"], 2),
    ],
)
def test_merging_goes_by_the_calendar(within, dates, count):
    assert (
        join({"id": [1, 1], "on": dates}, ONE, merge_within=within, tz="Europe/Oslo")["event"].sum() == count
    )


@pytest.mark.parametrize("within", ["1,5 days", "1 1/2 days", "1 5 days", "1 month"])
def test_spans_that_pandas_would_misread_are_refused(within):
    with raises_kind("unreadable_span"):
        join(merge_within=within)


def test_merged_costs_may_have_a_currency_sign():
    log = 'id,on,cost\n1,2021-11-25,"$1,250.50"\n1,2021-11-26,$80.00\n'
    with pytest.warns(nm.DataWarning, match="merged"):
        data = join(log, ONE, keep="cost", merge_within="2 days", merge_kept={"cost": "sum"})
    assert data["cost"].iloc[0] == 1330.5


def test_codes_are_matched_before_they_are_read_as_numbers():
    log = "id,on,type\n" + "".join(f"1,2021-01-{day:02},10\n" for day in range(1, 10))
    log += "1,2021-02-01,20A\n1,2021-02-02,20\n"
    assert join(log, ONE, maintenance={"type": ["20", "20A"]})["event"].sum() == 9
    assert join(log, ONE, only={"type": [10, "20A"]})["event"].sum() == 10


def test_a_value_with_a_full_stop_is_not_passed_over_in_silence():
    with pytest.warns(nm.DataWarning, match="also has 'seal.'"):
        join(LOG.assign(mode=["seal", "seal.", "shaft"]), only={"mode": "seal"})


def test_ids_that_have_lost_digits_get_a_warning():
    for log in ("id,on\n3.56938E+14,2021-01-04\n", {"id": [2.0**60], "on": ["2021-01-04"]}):
        with warns_kind("rounded_ids", "no_register"):
            join(log, None, in_service="2020-01-01")


def test_an_error_of_one_file_says_how_to_give_that_file_its_option():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for sheet in (book.active, book.create_sheet("encoding=")):
        sheet.append(["id", "on"])
    book.save(file)
    with raises_kind("several_sheets") as caught:
        join(io.BytesIO(file.getvalue()), REGISTER.to_csv())
    assert "sheet={'failures': ...}" in str(caught.value)


def test_the_model_knows_what_was_left_out_of_the_log():
    log = pd.DataFrame(
        {
            "id": ["A", "A", "B", "X", "X", "B", "X"],
            "on": [
                "2020-01-11",
                "2020-01-12",
                "2020-02-01",
                "2020-01-05",
                "2020-01-06",
                "2019-01-01",
                "soon",
            ],
            "mode": ["seal"] * 6 + ["other"],
        }
    )
    with pytest.warns(nm.DataWarning), unwarned():
        data = join(log, only={"mode": "seal"}, merge_within="2 days", invalid="drop")
        results = nm.ClassicalPLP.from_formula("stop ~ 1", data.query("id != 'C'")).fit()
    known = pickle.loads(pickle.dumps(results)).model._records
    assert (known.logged, known.merged, results.n_failures) == (6, 1, 2)
    assert known.left_out == {
        "unknown system: its id is not in the register": 2,
        "before its system's installation or the start of observation": 1,
    }


def test_dates_do_not_vanish_unnoticed():
    table = pd.DataFrame(join(observed_until="2020-02-03"))
    with unwarned():
        results = nm.ClassicalPLP.from_formula("stop ~ 1", table, groups="id", status="event").fit()
    with pytest.warns(nm.DataWarning, match="do not know their unit or their dates"):
        results.forecast(1, calibrate=False, rng=0)


STEPS = {
    "merge": lambda data: data.merge(data[["id"]].drop_duplicates().assign(kw=1).pipe(pd.DataFrame)),
    "get_dummies": lambda data: pd.get_dummies(data, columns=["maker"]),
    "concat": lambda data: pd.concat([data, pd.Series(1, data.index)], axis=1),
    "stacked": lambda data: pd.concat([data, join().assign(id=lambda other: other["id"] + "2")]),
    "DataFrame": pd.DataFrame,
}


@pytest.mark.parametrize("step", STEPS)
def test_retirements_do_not_vanish_unnoticed(step):
    data = join(register=REGISTER.assign(out=["2021-01-01", None, None], maker="K"), retired="out")

    def fit(table):
        with unwarned():
            model = nm.ClassicalPLP.from_formula(
                "stop ~ 1", table, groups="id", entry="start", status="event"
            )
            return model.fit()

    table = STEPS[step](data)
    results = fit(table)
    assert of_kind(results.model._records.notes, "forgotten_table")
    with pytest.warns(nm.DataWarning, match="table.attrs = data.attrs"):
        results.forecast(100, calibrate=False, rng=0)
    assert not fit(table.assign(stop=table["stop"] + 0.5, start=0)).model._records.notes
    if step != "stacked":
        table.attrs = data.attrs
        assert fit(table).forecast(100, calibrate=False, rng=0).systems["expected"].get("A", 0) == 0


def fit_with_keywords(table):
    with unwarned():
        return nm.ClassicalPLP.from_formula(
            "stop ~ 1", table, groups="id", entry="start", status="event"
        ).fit()


@pytest.mark.parametrize("unit", ["days", "years"])
@pytest.mark.parametrize(
    "step", [pd.DataFrame, lambda data: pd.read_csv(io.StringIO(data.to_csv(index=False)))]
)
@pytest.mark.parametrize(
    ("out", "kinds"),
    [
        (["2021-01-01", None, None], ["retirements_lost"]),
        (["2021-01-01", "2030-01-01", "2031-01-01"], ["retirements_lost"]),
        ([None, None, None], []),
    ],
)
def test_retirements_are_missed_in_another_run_of_python_too(out, kinds, step, unit):
    register = REGISTER.assign(out=out, inspected=["2021-05-01", None, None], until="2022-12-31")
    table = step(join(register=register, retired="out", unit=unit))
    RECENT_LOGS.clear()
    results = fit_with_keywords(table)
    with warns_kind(*kinds):
        results.forecast(0.5, calibrate=False, rng=0)
    with warns_kind():
        results.forecast({"A": 0, "B": 0.5, "C": 0.5}, calibrate=False, rng=0)


def test_an_arrow_table_remembers_what_its_parquet_file_does():
    parquet = pytest.importorskip("pyarrow.parquet")
    data = join(register=REGISTER.assign(out=["2021-01-01", None, None]), retired="out")
    model = nm.ClassicalPLP.from_formula("stop ~ 1", parquet.read_table(io.BytesIO(data.to_parquet())))
    assert model._records.retired.tolist() == [True, False, False]


def test_fleets_in_different_units_are_not_stacked_in_silence():
    other = dict(log=LOG.assign(id=LOG["id"] + "2"), register=REGISTER.assign(id=REGISTER["id"] + "2"))
    with warns_kind("mixed_units"):
        fit_with_keywords(pd.concat([join(), join(**other, unit="weeks")]))
    with warns_kind():
        fit_with_keywords(pd.concat([join(), join(**other)]))


@pytest.mark.parametrize("has_register", [False, True])
def test_a_tuple_is_not_taken_for_an_id_in_two_columns(has_register):
    register = pd.DataFrame({"farm": [1, 1, 2, 2], "turbine": [1, 2, 1, 2], "new": "2020-01-01"})
    log = register.assign(on="2021-01-01")
    with raises_kind("tuple_as_one_id", DataError):
        join(log, register if has_register else None, groups=("farm", "turbine"))
