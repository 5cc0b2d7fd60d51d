"""One small made-up log, saved as people save files."""

import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nhpp_models import ClassicalPLP, DataError, DataWarning, records

REGISTER = pd.DataFrame(
    {
        "pump": ["007", "17", "18", "19"],
        "site": ["Malmö", "Malmö", "Nîmes; sud, est", "Nîmes; sud, est"],
        "length": [1234.5, 980.25, 12000.0, 2.5],
        "new": pd.to_datetime(["2014-03-25", "2016-01-02", "2017-11-03", "2018-06-07"]),
    }
)
FAILURES = pd.DataFrame(
    {
        "pump": ["007", "007", "17", "18", "18", "18"],
        "on": pd.to_datetime(
            ["2015-02-03", "2019-12-24", "2018-04-05", "2018-01-13", "2019-07-08", "2020-09-10"]
        ),
    }
)


def fitted(failures, register):
    span = dict(in_service="new", observed_from="2015-01-01", observed_until="2020-12-31")
    data = records.from_log(failures, register, groups="pump", date="on", unit="years", **span)
    return ClassicalPLP.from_formula(
        "stop ~ site", data, groups="pump", entry="start", status="event", exposure="length"
    ).fit()


def as_text(encoding="utf-8", sep=",", number="{}".format, edit=str, **options):
    def save(table, path):
        table = table.assign(**{name: table[name].map(number) for name in table.select_dtypes("float")})
        path.write_bytes(
            edit(table.to_csv(sep=sep, lineterminator="\n", **{"index": False, **options})).encode(encoding)
        )

    return save


def as_workbook(top=0, dates=None):
    def save(table, path):
        book = openpyxl.Workbook()
        book.create_sheet("Empty", 0)
        for row in [["Pump report"], []][:top] + [[None] * top + list(table.columns)]:
            book["Sheet"].append(row)
        for row in table.itertuples(index=False):
            cells = [
                v.strftime(dates)
                if dates and isinstance(v, pd.Timestamp)
                else int(v)
                if v in ("17", "18")
                else v
                for v in row
            ]
            book["Sheet"].append([None] * top + cells)
        book.save(path)

    return save


def european(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "plain": as_text(),
    **{name: as_text(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "tabs": as_text("utf-16", "\t"),
    "semicolons": as_text(sep=";"),
    "decimal commas": as_text(sep=";", number=european),
    "quoted decimal commas": as_text(number=lambda value: str(value).replace(".", ",")),
    "thousands": as_text(number="{:,}".format),
    "spaces in thousands": as_text(sep=";", number=lambda value: european(value).replace(".", "\u00a0")),
    "sep line": as_text(sep=";", edit="sep=;\n{}".format),
    "title": as_text(edit="Pump report\n\n{}".format),
    "padded title": as_text(sep=";", edit="Pump report, 2020;;;\n;;;\n{}".format),
    "empty rows": as_text(edit=lambda text: text.replace("\n", "\n\n,,\n")),
    "stray spaces": as_text(sep="\t", edit=lambda text: text.replace("\t", " \t ").replace("\n", " \n")),
    "line ends": as_text(edit=lambda text: text.replace("\n", ",\r\n")),
    "old line ends": as_text(edit=lambda text: text.replace("\n", "\r")),
    "saved index": as_text(index=True),
    **{
        spelling: as_text(date_format=spelling)
        for spelling in (
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d-%b-%Y",
            "%d %B %Y",
            "%b %d, %Y",
            "%A, %B %d, %Y",
            "%d-%b-%y",
            "%Y-%m-%d %H:%M:%S",
            "%m/%d/%Y %I:%M %p",
            "%Y-%m-%dT%H:%M:%SZ",
        )
    },
    "workbook": as_workbook(),
    "workbook with a title": as_workbook(top=2),
    "workbook with dates as text": as_workbook(dates="%d.%m.%Y"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(form, tmp_path):
    for table, name in ((FAILURES, "failures"), (REGISTER, "register")):
        FORMS[form](table, tmp_path / name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        results = fitted(tmp_path / "failures", str(tmp_path / "register"))
    expected = fitted(FAILURES, REGISTER)
    pd.testing.assert_series_equal(results.params, expected.params)
    assert list(results.frailties.index) == ["007", "17", "18", "19"]
    # Only a code page and a century have to be assumed, and those are reported.
    assert any(each.category is DataWarning for each in caught) == (form in ("cp1252", "%d-%b-%y"))


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return records.read_table(tmp_path / "t.csv", **options)

    return write_and_read


def test_columns_get_their_types(read):
    table = read("id,region,n,ok,on,cost\n007,NA,1,TRUE,13/01/2020,n/a\n12,EU,2,false,,1e3\n")
    assert table[["id", "region", "n", "ok"]].to_numpy().tolist() == [
        ["007", "NA", 1, True],
        ["12", "EU", 2, False],
    ]
    assert (
        table["on"][0] == pd.Timestamp("2020-01-13")
        and pd.isna(table["on"][1])
        and table["n"].dtype == np.int64
    )
    assert_allclose(table["cost"], [np.nan, 1000])
    assert read("Title\nhours\n1,5\n2,25\n")["hours"].tolist() == [1.5, 2.25]
    assert read("a,b\n1,2\n", text=["a"])["a"].tolist() == ["1"]


def test_stray_text_gets_its_line_number(read):
    content = 'Orders\n\nnote,cost\n"two\nlines",1.5\nb,2\n\nc,PM01\nd,4\n'
    with pytest.warns(DataWarning, match="'cost'.*line 8: 'PM01'"):
        assert_allclose(read(content)["cost"], [1.5, 2, np.nan, 4])


def test_levels_that_are_mostly_numbers_stay_text(read):
    with pytest.warns(DataWarning, match="kept as text"):
        assert set(read("id,score\n" + "a,0\nb,3\nc,0\nd,1-2\n" * 3)["score"]) == {"0", "1-2", "3"}


def test_what_surrounds_a_table_is_not_data(read):
    assert read("```csv\nid,cost\na,\uff11.5\nb,2\n```\n")["cost"].tolist() == [1.5, 2]
    with pytest.warns(DataWarning, match="Line 4.*totals"):
        assert len(read("id,cost\na,1\nb,2\nTotal,3\n")) == 2
    with pytest.warns(DataWarning, match="Line 2.*units"):
        assert read("id,cost\n,[EUR]\na,1\nb,2\n")["cost"].tolist() == [1, 2]


def test_another_script_is_detected_and_reported(read):
    names = ["Насосная станция северная", "Главный водопровод города", "Ремонт после аварии"]
    with pytest.warns(DataWarning, match="cp1251"):
        assert (
            read("\n".join(["id;site", *(f"1;{name}" for name in names)]).encode("cp1251"))["site"].tolist()
            == names
        )


def test_ambiguous_numbers_need_the_decimal_mark(read):
    content = "id;cost\na;1.234\nb;2.500\n"
    with pytest.raises(DataError, match=r"'cost'.*1\.234 \(line 2\).*decimal"):
        read(content)
    assert read(content, decimal=",")["cost"].tolist() == [1234, 2500]
    assert read("size;cost\n0,5;1.234\n")["cost"].tolist() == [1234]
    with pytest.warns(DataWarning, match="read as thousands"):
        assert read('id,cost\na,"1,234"\nb,950\n')["cost"].tolist() == [1234, 950]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,on\n1,03/04/2021\n", "03/04/2021.*dayfirst"),
        ("a,b\n1,2\n1,2,3\n4,5\n", "more cells than that on lines 3"),
        ('a,b\n1,2\n3,"x\n4,y\n', "Line 3.*never closed"),
        ("a,a\n1,2\n", "several columns named 'a'"),
        ("1,2,3\n4,5,6\n", "No row of column names"),
        ("\n\n", "empty"),
        ("a,b\nööö,1\n".encode() + b"\xff,2\n", "on line 3 that cannot be read as UTF-8"),
        (b"\xd0\xcf\x11\xe0....", "old"),
        (b"PK\x03\x04 cut off", "not a readable"),
    ],
)
def test_files_that_cannot_be_read_say_why(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_sheets_and_the_limit_on_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        REGISTER.to_excel(writer, sheet_name="pumps", index=False)
        FAILURES.to_excel(writer, sheet_name="log", index=False)
    with pytest.raises(DataError, match="'pumps', 'log'.*sheet="):
        records.read_table(path)
    assert records.read_table(path, sheet="log").astype(str).equals(FAILURES.astype(str))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2_000_000))
    with pytest.raises(DataError, match="would unpack.*limit is 1,000,000"):
        records.read_table(path, max_bytes=1_000_000)
