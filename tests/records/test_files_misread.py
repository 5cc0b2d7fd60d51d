"""Ordinary files that could be misread in silence, or refused. All are made up."""

import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from helpers import raises_kind, warns_kind

from nhpp_models import DataWarning, records

DAY = datetime.date(2021, 3, 24)


def read(content, **options):
    file = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
    return records.read_table(file, **options)


def workbook(*rows, content=bytes, name=str):
    book, saved, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if rows[1][1] == DAY:
        book.active["B2"].number_format = "mm-dd-yy"
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(packed, "w") as new:
        for member in old.namelist():
            new.writestr(name(member), content(old.read(member)))
    return packed.getvalue()


def test_another_spelling_does_not_settle_the_order_in_silence():
    with raises_kind("ambiguous_dates"):
        read("on;exported\n03.04.2021;04/13/2021\n")
    for text in ("on;exported\n03/04/2021;13.04.2021\n", "on\n03/04/2021\n13.04.2021\n"):
        with warns_kind("assumed_day_order"):
            assert read(text)["on"][0] == pd.Timestamp("2021-04-03")
    assert read("on;exported\n03/04/2021;04/13/2021\n")["on"][0] == pd.Timestamp("2021-03-04")


@pytest.mark.parametrize(
    ("cell", "date_format", "moment"),
    [
        ("24/03/2021 02:30:00 p. m.", None, "2021-03-24 14:30"),
        ("2021-03-24 오후 2:30:00", None, "2021-03-24 14:30"),
        ("2021/3/24 上午 12:30:00", None, "2021-03-24 00:30"),
        ("Wed Mar 24 14:30:00 CET 2021", None, "2021-03-24 13:30Z"),
        ("2021-03-24Z", None, "2021-03-24"),
        ("2021-07-24 14:30:00 Europe/Oslo", "%Y-%m-%d %H:%M:%S %Z", "2021-07-24 12:30Z"),
        ("24032021", "%d%m%Y", "2021-03-24"),
        ("2021-083", "%Y-%j", "2021-03-24"),
        ("03/2021", "%m/%Y", "2021-03-01"),
    ],
)
def test_spellings_of_a_moment(cell, date_format, moment):
    table = read(f"id,on,since\n24032021,{cell},2020-01-02\n", date_format=date_format)
    assert table.iloc[0].tolist() == [24032021, pd.Timestamp(moment), pd.Timestamp("2020-01-02")]


def test_a_year_of_two_digits_may_come_first():
    text = "id,on\n1,21-03-04\n2,22-11-25\n"
    with warns_kind("two_digit_years") as found:
        read(text)
    assert "%y-%m-%d" in found["two_digit_years"].advice
    # There is no 31 November, and the cell is not read as the 25th either.
    with warns_kind("two_digit_years", "stray_cells"):
        dates = read(text + "3,25-11-31\n", date_format="%y-%m-%d")["on"]
    assert dates.tolist() == [pd.Timestamp("2021-03-04"), pd.Timestamp("2022-11-25"), pd.NaT]
    with raises_kind("unused_date_format"):
        read("id,on\n1,2021-03-04\n", date_format="%b %Y")


def test_blanks_of_r_and_of_other_languages_are_not_levels_in_silence():
    assert read("id,maker\n1,KSB\n2,#NV\n3,#N/D\n")["maker"].isna().tolist() == [False, True, True]
    with warns_kind("stray_cells"):
        assert read("id,maker\n1,KSB\n2,#WERT!\n")["maker"].isna().tolist() == [False, True]
    with warns_kind("stray_cells"):
        read("id,maker\n1,KSB\n2,NA\n")
    assert read("id,maker\n1,KSB\n2,NA\n", text="maker")["maker"][1] == "NA"


def test_an_accent_stored_apart_makes_no_second_label():
    rows = ("id", "site"), ("1", "Malm\u00f6"), ("2", "Malmo\u0308")
    for content in (workbook(*rows), "\n".join(map(",".join, rows))):
        assert read(content)["site"].tolist() == ["Malm\u00f6"] * 2


def test_ids_that_a_spreadsheet_rounded_stay_text():
    with warns_kind("rounded_ids"):
        assert read("serial,age\n3.56938E+14,5\n")["serial"][0] == "3.56938E+14"
    assert read("id,cycles\n1,1.5E+12\n")["cycles"][0] == 1.5e12


def test_tables_of_text_lose_no_rows():
    assert len(read("asset,maker,site\n# 1,KSB,North\n# 2,ABB,South\nP3,ABB,South\n")) == 3
    with warns_kind("lines_left_out"):
        assert len(read("asset,maker\n# A,KSB\nP2,ABB\nP3,ABB\n")) == 2
    with pytest.warns(DataWarning, match="right of its last column name"):
        table = read("asset,maker,site,,\nP1,KSB,North,x,y\nP2,ABB,South,x,y\nP3,ABB,South,x,y\n")
    assert table["asset"].tolist() == ["P1", "P2", "P3"]


def test_only_totals_are_dropped_as_totals():
    assert len(read("operator,asset,new\nShell,P1,2020-01-01\nBP,P2,2020-01-01\nTotal,P3,2020-01-01\n")) == 3
    assert len(read("type,hours,n\nGas turbine,100,2\nAll terrain crane,250,2\nTruck,400,5\n")) == 3
    with warns_kind("lines_left_out"):
        assert len(read("type,hours,n\nTurbine,100,2\nTruck,400,5\nAll types,500,7\n")) == 2


def test_a_row_of_units_needs_no_brackets():
    with warns_kind("lines_left_out"):
        assert read("id,down,cost\n,h,$\n1,2,5\n2,3,6\n")["cost"].tolist() == [5, 6]
    assert len(read("size,grade\nm,d\ns,a\n")) == 2


def test_formulas_with_no_saved_value_get_a_warning():
    rows = ["id", "new", "out"], [1, DAY, "=B2+400"]
    with warns_kind("uncalculated_formulas") as found:
        read(workbook(*rows))
    assert found["uncalculated_formulas"].subjects == {"cells": ["C2"]}

    def calculated(part):
        return part.replace(b"<v />", b"<v>44679</v>").replace(b"<v></v>", b"<v>44679</v>")

    assert read(workbook(*rows, content=calculated))["out"][0] == 44679
    empty_text = workbook(*rows, content=lambda part: part.replace(b'<c r="C2"', b'<c r="C2" t="str"'))
    assert read(empty_text)["out"].isna().all()


def test_workbooks_as_other_programs_pack_them():
    rows = ["maker", "on"], ["KSB@", DAY]
    restamped = bytearray(workbook(*rows))
    restamped[zipfile.ZipFile(io.BytesIO(restamped)).getinfo("xl/workbook.xml").header_offset + 10] ^= 1
    for data in (
        bytes(restamped),
        workbook(*rows, name=lambda name: name.replace("/", "\\")),
        workbook(
            *rows, name=lambda name: name.removeprefix("xl/"), content=lambda part: part.replace(b"xl/", b"")
        ),
        workbook(*rows, content=lambda part: part.replace(b'numFmtId="14"', b'numFmtId="31"')),
    ):
        assert read(data).iloc[0].tolist() == ["KSB@", pd.Timestamp(DAY)]
    assert read(workbook(*rows, content=lambda part: part.replace(b"@", b"_x000D_")))["maker"][0] == "KSB"
