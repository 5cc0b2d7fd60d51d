"""What exports of maintenance systems do to a log and its register. All are made up."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nhpp_models import DataError, DataWarning, mcf, records

LOG = "asset,on\nP1,2021-03-04\nP2,2021-05-20\n"
REGISTER = "asset,installed,removed\nP1,2021-01-01,\nP2,2021-01-01,2021-06-30\n"
STOPS = [62, 364, 139, 180]


def join(log=LOG, register=REGISTER, **options):
    tables = [io.StringIO(each) if isinstance(each, str) else each for each in (log, register)]
    usual = dict(
        groups="asset", date="on", in_service="installed", retired="removed", observed_until="2021-12-31"
    )
    return records.from_log(*tables, **{**usual, **options})


def stops(*tables, **options):
    return join(*tables, **options)["stop"].tolist()


def with_first(installed="2021-01-01", removed=""):
    return REGISTER.replace("P1,2021-01-01,", f"P1,{installed},{removed}")


def book(**sheets):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("tz", [None, "America/Toronto"])
@pytest.mark.parametrize(
    "day", ["1900-01-01", "1899-12-30", "1970-01-01", "1753-01-01", "0001-01-01", "1904-01-01"]
)
def test_a_placeholder_for_the_installation_is_named(day, tz):
    with pytest.warns(DataWarning, match=rf"'installed'.*{day}, a placeholder.*line 2 \(id P1\)"):
        assert join(register=with_first(day), observed_from="2021-01-01", tz=tz)["event"].sum() == 2


def test_real_old_dates_pass_and_a_pile_among_them_does_not():
    days = ["1889-06-01", "1969-01-01", "1969-01-01", "1970-01-01", "1970-01-01", "1971-03-09"]
    register = pd.DataFrame({"asset": [f"P{i}" for i in range(12)], "installed": days * 2, "removed": None})
    assert join(register=register)["asset"].nunique() == 12
    with pytest.warns(DataWarning, match="1970-01-01, a placeholder.*8 rows"):
        join(register=register.assign(installed=days + ["1970-01-01"] * 6))


def test_placeholders_in_other_roles():
    with pytest.warns(DataWarning, match="observed_until= has 9999-12-31"):
        join(observed_until="9999-12-31")
    with pytest.warns(DataWarning, match="'on'.*1970-01-01, a placeholder"):
        join(LOG + "P1,1970-01-01\n", with_first("1950-05-05"))
    with pytest.warns(DataWarning, match="year 1900, a placeholder"):
        join(register=with_first("1900"), in_service_year="installed")
    with pytest.warns(DataWarning, match="'from'.*1899-12-30, a placeholder"):
        join(out_of_service=io.StringIO("asset,from,until\nP1,1899-12-30,2021-02-01\n"))
    assert stops(observed_from="1900-01-01") == STOPS


@pytest.mark.slow
@pytest.mark.parametrize("tz", [None, "UTC", "Asia/Tokyo"])
@pytest.mark.parametrize(
    "never", ["9999-12-31", "31.12.9999 23:59:59", "2999-01-01", "00.00.0000", "0000-00-00"]
)
def test_no_date_of_retirement_means_still_in_service(never, tz):
    assert stops(LOG, with_first(removed=never), tz=tz) == STOPS


@pytest.mark.parametrize("invalid", ["raise", "drop"])
def test_an_early_placeholder_for_retirement_does_not_drop_running_systems(invalid):
    with pytest.warns(DataWarning, match="1900-01-01.*taken as still in service"):
        assert stops(LOG, with_first(removed="1900-01-01"), invalid=invalid) == STOPS


def test_an_unreadable_date_is_quoted():
    with pytest.raises(DataError, match="'removed'.*id P1, 'running'.*make it blank"):
        join(register=with_first(removed="running"))


TIMED = "asset,on\nP1,2021-01-01 10:00\nP2,2021-01-02 13:00\n"


@pytest.mark.parametrize(
    "midnight", ["2021-01-03 00:00:00", "2021-01-03T00:00", "3 Jan 2021 12:00 AM", "2021-01-02 24:00"]
)
def test_a_midnight_that_is_written_out_gains_no_day(midnight):
    assert stops(TIMED, observed_until=midnight, unit="hours") == [10, 48, 37, 48]
    assert stops(TIMED, with_first(removed=midnight), observed_until="2021-01-03", unit="hours") == [
        10,
        48,
        37,
        72,
    ]


def test_midnight_after_every_date_does_not_lose_the_last_days_failure():
    register = REGISTER.replace("2021-06-30", "2021-01-02 00:00:00")
    assert stops(TIMED, register, unit="hours")[2:] == [37, 48]


@pytest.mark.parametrize(
    "log",
    [
        "order,asset,on\n41,P1,2021-03-04\n42,P2,2021-03-04\n41,P1,2021-03-04\n",
        "asset,on\nP1,2021-03-04 10:15\nP2,2021-03-04 10:15\nP1,2021-03-04 10:15\n",
    ],
)
def test_a_row_that_was_exported_twice(log):
    with pytest.warns(DataWarning, match=r"1 row identical.*line 4 \(id P1\).*merge_within=0"):
        assert join(log)["event"].sum() == 3
    with pytest.warns(DataWarning, match="merged 1 repeat"):
        assert join(log, merge_within=0)["event"].sum() == 2


def test_two_failures_on_a_day_are_no_copies_but_a_doubled_log_is():
    assert join(LOG + "P1,2021-03-04\n")["event"].sum() == 3
    assert join("order,asset,on\n1,P1,2021-03-04 10:15\n2,P1,2021-03-04 10:15\n")["event"].sum() == 2
    with pytest.warns(DataWarning, match="3 rows identical"):
        join("asset,on\n" + "P1,2021-03-04\nP1,2021-03-09\nP2,2021-03-04\n" * 2)


def with_column(text, name, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(text.splitlines(), (name, *cells)))


@pytest.mark.parametrize(
    "cells", [("10-20-01", "20-10-01"), ("2.1.10", "2.1.12"), ("03/04/2021", "05/06/2021"), ("Leak", "")]
)
def test_columns_that_are_not_used_never_stop_it(cells):
    log, register = (with_column(with_column(text, "x", *cells), "x", *cells) for text in (LOG, REGISTER))
    assert stops(log, register) == STOPS


def test_unused_columns_of_any_name_or_content():
    assert join(register=with_column(REGISTER, "start", "a", "b"))["register_start"].tolist() == list("aabb")
    log, register = (pd.read_csv(io.StringIO(text)).assign(x=[[1], [2]], y=1) for text in (LOG, REGISTER))
    assert stops(log.rename(columns={"y": "x"}), register.rename(columns={"y": "x"})) == STOPS
    assert stops(log, register.rename(columns={"installed": "start"}), in_service="start") == STOPS
    rows = [["P1", datetime.date(2021, 3, day)] for day in range(1, 6)]
    assert (
        join(book(Log=[["asset", "on"], *rows, ["P2", datetime.date(2021, 5, 24), "check"]]))["event"].sum()
        == 6
    )


def test_names_match_whatever_their_case():
    log, register = LOG.replace("asset,on", "ASSET,On"), REGISTER.replace("installed", "Installed")
    pd.testing.assert_frame_equal(join(log, register), join())
    assert stops(pd.read_csv(io.StringIO(log)), pd.read_csv(io.StringIO(register))) == STOPS
    changes = io.StringIO("Asset,Date,SIZE\nP1,2021-02-01,9\n")
    assert join(register=with_column(REGISTER, "size", 1, 2), changes=changes)["size"].tolist() == [
        1,
        9,
        9,
        2,
        2,
    ]
    assert records.from_gaps(io.StringIO("ID,Gap\na,3\na,4\n"), groups="id", gap="gap")["stop"].tolist() == [
        3,
        7,
    ]


@pytest.mark.parametrize(
    ("logged", "registered", "slip"),
    [
        ("000017", "17", "zeros"),
        ("17", "017", "zeros"),
        ("1.1", "1.10", "zeros"),
        ("p7", "P7", "case"),
        ("P-007", "P7", "punctuation"),
    ],
)
def test_an_id_that_nearly_matches_is_shown(logged, registered, slip):
    with pytest.raises(DataError, match=f"unknown system.*{slip}.*'{logged}' here, '{registered}' there"):
        join(LOG.replace("P1", logged), REGISTER.replace("P1", registered))


def test_ids_that_numbers_cannot_tell_apart():
    log, register = "asset,on\n1.10,2021-03-04\n", REGISTER.replace("P1", "1.1").replace("P2", "1.10")
    for table in (log, records.read_table(io.StringIO(log))):
        assert join(table, register).query("event == 1")["asset"].tolist() == ["1.10"]
    with pytest.warns(DataWarning, match="cannot tell the register's '1.1', '1.10' apart"):
        join(pd.read_csv(io.StringIO(log)), register)


def test_reading_options_are_passed_on():
    czech = io.BytesIO("asset;on;text\nP1;2021-03-04;Síť vypadla\n".encode("cp1250"))
    assert join(czech, keep="text", encoding={"failures": "cp1250"})["text"][0] == "Síť vypadla"
    costs = "asset;on;cost\nP1;2021-03-04;1.250\n"
    with pytest.raises(DataError, match="decimal="):
        join(costs, keep="cost")
    assert join(costs, keep="cost", decimal=",")["cost"][0] == 1250
    assert join(costs, keep="cost", text=["cost"])["cost"][0] == "1.250"
    assert stops(LOG.split("\n", 1)[1], names={"failures": ["asset", "on"]}) == STOPS
    assert (
        records.from_gaps(io.StringIO("id;gap\na;1.250\n"), groups="id", gap="gap", decimal=",")["stop"][0]
        == 1250
    )
    with pytest.raises(TypeError, match="'encodng'"):
        join(encodng="cp1250")
    with pytest.raises(DataError, match="names 'log', but the files are 'failures', 'systems'"):
        join(encoding={"log": "cp1250"})


def test_two_sheets_of_one_workbook():
    file = book(
        **{
            name: [line.split(",") for line in text.splitlines()]
            for name, text in dict(L=LOG, R=REGISTER).items()
        }
    )
    with pytest.raises(DataError, match="sheet={'failures': ...}"):
        join(file, file)
    assert stops(file, file, sheet={"failures": "L", "systems": "R"}) == STOPS


@pytest.mark.parametrize("kind", ["file object", "polars"])
def test_every_table_may_be_a_file_object_or_a_polars_frame(kind):
    def table(text):
        if kind == "polars":
            return pytest.importorskip("polars").read_csv(text.encode(), try_parse_dates=True)
        return io.BytesIO(text.encode())

    data = join(
        table(with_column(LOG, "cost", 5, 7)),
        table(with_column(REGISTER, "size", 1, 2)),
        keep="cost",
        out_of_service=table("asset,from,until\nP1,2021-01-11,2021-01-21\n"),
        changes=table("asset,date,size\nP2,2021-02-01,3\n"),
        calendar=table("date,wet\n2020-01-01,0\n2021-12-01,1\n"),
    )
    assert data["stop"].tolist() == [10, 62, 334, 364, 31, 139, 180] and np.nansum(data["cost"]) == 12
    data = records.from_log(
        table("asset,on,km\nP1,2021-03-04,50\n"),
        table("asset,km\nP1,70\n"),
        groups="asset",
        date="on",
        meter="km",
        observed_until="km",
        meter_changes=table("asset,date,old,new\nP1,2021-02-01,100,0\n"),
    )
    assert data["stop"].tolist() == [150, 170]
    assert records.from_gaps(table("id,gap\na,3\na,4\n"), groups="id", gap="gap")["stop"].tolist() == [3, 7]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_log_that_began_late_is_noticed_and_a_whole_one_is_not(seed):
    rng = np.random.default_rng(seed)
    size, shape = rng.choice([40, 300]), rng.choice([0.7, 1, 2, 4])
    new = rng.integers(0, 7000, size)
    owner = np.repeat(np.arange(size), rng.poisson(rng.gamma(1, 20, size) * (1 - new / 8000) ** shape))
    day = new[owner] + np.ceil((8000 - new[owner]) * rng.random(len(owner)) ** (1 / shape))
    start = pd.Timestamp("2000-01-01")
    register = pd.DataFrame({"asset": range(size), "installed": start + pd.to_timedelta(new, "D")})
    log = pd.DataFrame({"asset": owner, "on": start + pd.to_timedelta(day, "D"), "order": range(len(day))})
    assert join(log, register, retired=None)["event"].sum() == len(log)
    late = log[log["on"] >= "2017-01-01"]
    if shape <= 2:
        with pytest.warns(DataWarning, match="nothing before 2017-.*observed_from="):
            join(late, register, retired=None)
    assert join(late, register, retired=None, observed_from="2017-01-01")["event"].sum() == len(late)
    # A start that is stated is believed, unless the log's first weeks are too busy for that.
    sparse = late[late["on"].dt.day_of_year % 60 == 0]
    assert join(sparse, register, retired=None, observed_from="2000-01-01")["event"].sum() == len(sparse)


def test_the_cost_of_one_mode_by_status_or_by_only():
    log = "asset,on,mode,cost\nP1,2021-03-04,seal,10\nP2,2021-05-20,shaft,500\nP2,2021-06-01,seal,30\n"
    data, seals = join(log, keep=["mode", "cost"]), join(log, keep="cost", only={"mode": "seal"})
    by_status = mcf("stop ~ 1", data, cost="cost", status=data["mode"] == "seal")
    assert by_status.at(170)["mcf"].item() == mcf("stop ~ 1", seals, cost="cost").at(170)["mcf"].item() == 20
