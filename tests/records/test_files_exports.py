"""Exports that were once misread or refused: each gives its right values, or a message that says why not."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pytest
import xlwt

from nhpp_models import ClassicalPLP, DataError, DataWarning, records

LOG = "asset,on,cost\nP1,2021-03-04,1.5\nP2,2021-05-20,20\n"
ROWS = [["P1", pd.Timestamp("2021-03-04"), 1.5], ["P2", pd.Timestamp("2021-05-20"), 20]]


def read(content, **options):
    return records.read_table(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options
    )


def workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def zipped(*contents):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for i, content in enumerate(contents):
            archive.writestr(f"log{i}.csv", content)
    return file.getvalue()


def old_workbook():
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet, day = book.add_sheet("log"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate([["asset", "on", "cost"], *ROWS]):
        for j, cell in enumerate(row):
            sheet.write(i, j, *((cell.to_pydatetime(), day) if isinstance(cell, pd.Timestamp) else (cell,)))
    book.save(file)
    return file.getvalue()


def open_document():
    file = io.BytesIO()
    pd.DataFrame(ROWS, columns=["asset", "on", "cost"]).to_excel(file, engine="odf", index=False)
    return file.getvalue()


SAME_LOG = {
    "gzip": lambda: gzip.compress(LOG.encode()),
    "bzip2": lambda: bz2.compress(LOG.encode()),
    "xz": lambda: lzma.compress(LOG.encode()),
    "zip": lambda: zipped(LOG),
    "xls": old_workbook,
    "ods": open_document,
    "packed workbook": lambda: gzip.compress(workbook(["asset", "on", "cost"], *ROWS)),
    "comment": lambda: "# site: North, plant 2, line 4\n" + LOG,
    "row count": lambda: LOG + "\n2 rows selected.\n",
    "ruled list": lambda: (
        "-------\n|asset|on |cost|\n|------|\n|P1 |2021-03-04|1.5|\n|P2 |2021-05-20|20|\n-------\n"
    ),
}


@pytest.mark.parametrize("form", SAME_LOG)
def test_the_same_log_however_it_is_packed(form):
    table = read(SAME_LOG[form]())
    assert list(table) == ["asset", "on", "cost"] and table.to_numpy().tolist() == ROWS


def test_open_files_frames_and_files_with_no_header(tmp_path):
    (tmp_path / "log").write_text(LOG)
    with open(tmp_path / "log") as text, open(tmp_path / "log", "rb") as binary:
        assert [records.read_table(each).to_numpy().tolist() for each in (text, binary)] == [ROWS, ROWS]
        binary.read()
        with pytest.raises(DataError, match="read already"):
            records.read_table(binary)
    assert records.read_table(polars.DataFrame({"a": [1, 2]}))["a"].tolist() == [1, 2]
    bare = LOG.split("\n", 1)[1]
    assert read(bare, names=["a", "b", "c"]).to_numpy().tolist() == ROWS
    with pytest.raises(DataError, match="names="):
        read(bare)


@pytest.mark.parametrize(
    "ids",
    [
        ["1.1", "1.10", "1.2"],
        ["10E2", "1E3"],
        ["12E3", "12000"],
        ["20-SEP-1001", "20-SEP-1002"],
        ["017", "17"],
    ],
)
def test_ids_that_would_merge_stay_text(ids):
    assert read("asset,age\n" + "".join(f"{each},5\n" for each in ids))["asset"].tolist() == ids


def test_padded_readings_are_numbers_to_a_model():
    model = ClassicalPLP.from_formula("age ~ 1", read("id,age\nP1,00950\nP2,13075\n"), groups="id", end=20000)
    assert model.endog.tolist() == [950, 13075]


def test_words_for_nothing_are_missing_but_a_region_is_not():
    table = read("maker,region\nKSB,NA\n#N/A,EU\nNULL,NA\n")
    assert table["maker"].isna().tolist() == [False, True, True] and table["region"].notna().all()


def test_a_column_with_no_name_does_not_cost_a_row():
    table = read("asset,site,,age\nP1,North,x,5\nP2,South,x,7\n")
    assert list(table) == ["asset", "site", "Unnamed: 2", "age"] and table["age"].tolist() == [5, 7]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("24.03.2021 24:00:00", "2021-03-25"),
        ("2021-03-24-14.30.00.000000", "2021-03-24 14:30"),
        ("24-MAR-2021 02.30.00.000000 PM", "2021-03-24 14:30"),
        ("24.03.2021 14.30", "2021-03-24 14:30"),
        ("2021年3月24日", "2021-03-24"),
        ("2021-03-24 14:30:00 CET", "2021-03-24 13:30Z"),
        ("2021-03-24 14:30:00 GMT-5", "2021-03-24 19:30Z"),
        ("2021-03-24 14:30:00 UTC+05:30", "2021-03-24 09:00Z"),
    ],
)
def test_spellings_of_dates(written, meant):
    assert read(f"asset,on\nP1,{written}\n")["on"][0] == pd.Timestamp(meant)


@pytest.mark.parametrize(
    ("content", "message", "rows"),
    [
        (
            'id,on,text\nP1,2021-03-04,"Loud\nP1,2021-04-04,Trip\nP2,2021-05-20,6" valve\nP2,2021-06-20,x\n',
            "line 2.*line 4",
            2,
        ),
        ('id,on,text\nP1,2021-03-04,Leak\nP1,2021-04-04,"\nP1,2021-05-20,"\n', "line 3.*line 4", 2),
        ("id,age,n\nP1,5,1\nP1,9,2\nP2,7,1\nTotal (2 pumps),21,4\n", "Line 5.*totals", 3),
    ],
)
def test_lines_that_are_not_read_as_rows_are_named(content, message, rows):
    with pytest.warns(DataWarning, match=message):
        assert len(read(content)) == rows


def test_a_note_that_spans_lines_is_no_alarm():
    assert read('id,text,n\nP1,"Leak, at the seal\nsee the report",1\nP2,x,2\n')["n"].tolist() == [1, 2]


def test_one_stray_cell_does_not_turn_thousands_into_decimals():
    with pytest.warns(DataWarning) as caught:
        table = read('id,hours\na,"1,200"\nb,"2,450"\nc,"3,100"\nd,"12,5"\n')
    assert table["hours"][:3].tolist() == [1200, 2450, 3100] and "12,5" in str(caught[-1].message)


def test_dates_that_a_spreadsheet_half_converted():
    cells = [dt.datetime(2021, 4, 3), "20/05/2021", dt.datetime(2021, 1, 11), "25/12/2021"]
    with pytest.warns(DataWarning, match="swapped the day and the month"):
        read(workbook(["asset", "on"], *(["P1", cell] for cell in cells)))
    cells[0] = dt.datetime(2021, 4, 23)
    assert read(workbook(["asset", "on"], *(["P1", cell] for cell in cells)))["on"].dt.day.tolist() == [
        23,
        20,
        11,
        25,
    ]


@pytest.mark.parametrize(
    ("content", "hours"),
    [
        ("asset\tnew\thours\nP1\t14.03.2021\t1.250\nP1\t15.03.2021\t12.400\n", [1250, 12400]),
        ("asset;pos;hours\nP1;1.1;950\nP1;1.1;1.250\nP2;1.2;3.075\n", [950, 1250, 3075]),
    ],
)
@pytest.mark.filterwarnings("ignore:Column 'pos'")
def test_points_that_may_mark_thousands_are_not_guessed(content, hours):
    with pytest.raises(DataError, match="decimal="):
        read(content)
    assert read(content, decimal=",")["hours"].tolist() == hours


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("asset,kw,age,event,note\nP1,11,100,1,\nP2,7,5,1,0,\n", "more cells than that on lines 3"),
        ('[{"asset": "P1", "age": 5},\n {"asset": "P2", "age": 7}]', "JSON"),
        ('{"asset": "P1", "age": 5}\n{"asset": "P2", "age": 7}\n', "JSON"),
        ("<table><tr><td>P1</td></tr></table>", "HTML"),
        (b"PAR1\x15\x04\x00PAR1", "Parquet"),
        (b"%PDF-1.7\n", "PDF"),
        (zipped(LOG, LOG), "archive of 2 files"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_what_is_not_read_is_named(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_the_limit_holds_for_every_kind_of_packing(pack):
    with pytest.raises(DataError, match="would unpack"):
        read(pack(LOG.encode() + b"P1,2021-03-04,1\n" * 1000), max_bytes=5000)


def test_a_long_file_is_read_as_a_short_one_is():
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {"order": rng.integers(10**6, size=30_000), "cost": rng.gamma(2, 500, 30_000).round(2)}
    )
    pd.testing.assert_frame_equal(read(log.to_csv(index=False)), log)


def test_decimal_commas_beside_points_that_may_mark_thousands():
    with pytest.warns(DataWarning, match="'hours'.*decimal="):
        read('id,hours,cost\na,14.567,"2.952,95"\nb,8.182,"4.673,91"\n')
