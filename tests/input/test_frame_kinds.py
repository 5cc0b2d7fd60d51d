"""Arrow-backed, nullable and polars frames give what the plain frame gives, wherever a table goes in."""

import datetime
import io
import pickle
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import CGD, assert_same_fit, plain_fleet, raises_kind, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import records
from nhpp_models._util.frames import as_plain


def arrow(dtype):
    return pd.ArrowDtype(dtype)


def dictionary(values):
    """With a value that no row has, as a filter leaves it."""
    levels = [*sorted(values.dropna().unique()), "unused"]
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(pd.Categorical(values, levels))), values.index)


def decimals(values):
    return values.map(lambda value: Decimal(f"{value:.3f}")).astype(arrow(pa.decimal128(12, 3)))


def category_of_strings(values):
    return values.astype("string").astype("category")


TEXT = [object, "string[python]", "string[pyarrow]", arrow(pa.string()), dictionary, category_of_strings]
WHOLE = ["int64", "Int16", "UInt8", "Int64", arrow(pa.int8()), arrow(pa.uint32())]
REAL = ["float64", "Float64", arrow(pa.float64()), decimals]
TRUTH = ["bool", "boolean", arrow(pa.bool_())]
DATE = ["datetime64[ns]", arrow(pa.date32()), arrow(pa.date64()), arrow(pa.timestamp("s"))]
CONTAINERS = {
    "pandas": lambda table: table,
    "dict": lambda table: dict(table.items()),
    "pyarrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "polars": pl.from_pandas,
}


def retyped(draw, table, kinds):
    columns = {}
    for name, values in table.items():
        kind = draw(st.sampled_from(kinds[name]), label=name)
        columns[name] = kind(values) if callable(kind) and kind is not object else values.astype(kind)
    return pd.DataFrame(columns)


def repacked(draw, table, kinds):
    return CONTAINERS[draw(st.sampled_from(list(CONTAINERS)))](retyped(draw, table, kinds))


FLEET = plain_fleet(3, systems=24).round(3)
FLEET = FLEET.assign(
    id=FLEET["id"].map("P{:02}".format),
    site=np.where(FLEET["id"] % 3, "north", "south"),
    old=FLEET["id"] % 2 == 0,
    size=100 + FLEET["id"] % 5,
    cost=FLEET["event"] * 2.5,
).drop(columns="entry")
KINDS = dict(id=TEXT, t=REAL, event=WHOLE + TRUTH, x=REAL, site=TEXT, old=TRUTH, size=WHOLE, cost=REAL)
NEW = pd.DataFrame({"id": ["N1", "N2"], "x": [0.5, -1], "site": "south", "old": [True, False], "size": 101})
PLAN = NEW.assign(id=["P03", "P01"])
FORMULA, KEYWORDS = "I(t * 24) ~ x + site + old + I(size * size / 1000)", dict(groups="id", status="event")


def answers(table, new, plan, horizons):
    with unwarned():
        results = nm.GammaFrailtyPLP.from_formula(FORMULA, table, **KEYWORDS).fit()
        results = pickle.loads(pickle.dumps(results))
        quick = dict(calibrate=False, rng=0)
        return [
            results.params,
            results.frailties,
            results.predict(new, times=[10, 50]),
            results.forecast(20, new_systems=new, exog=plan, **quick).systems["expected"],
            results.forecast(horizons, **quick).systems["expected"],
            nm.mcf("t ~ site", table, cost="cost", **KEYWORDS).at([1, 2])["mcf"],
        ]


@pytest.fixture(scope="module")
def plain_answers():
    return answers(FLEET, NEW, PLAN, FLEET.groupby("id")["size"].first())


@pytest.mark.slow
@settings(max_examples=10)
@given(st.data())
def test_any_mix_of_types_gives_the_plain_frames_answers(plain_answers, data):
    horizons = retyped(data.draw, FLEET[["id", "size"]].drop_duplicates(), KINDS).set_index("id")["size"]
    tables = (repacked(data.draw, table, KINDS) for table in (FLEET, NEW, PLAN))
    for answer, expected in zip(answers(*tables, horizons), plain_answers):
        assert list(answer.index) == list(expected.index)
        assert_allclose(answer, expected, rtol=1e-7)


REGISTER = pd.DataFrame(
    {
        "id": ["A", "B", "C"],
        "new": pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01"]),
        "out": pd.to_datetime([None, "2020-11-05", None]),
        "x": [0.5, 1.25, 2.0],
    }
)
ORDERS = pd.DataFrame(
    {
        "id": ["A", "B", "A", "A"],
        "on": pd.to_datetime(["2020-03-04", "2020-05-06", "2020-07-08", "2020-07-09"]),
        "site": ["north", None, "south", "south"],
        "cost": [1.5, 2.0, 3.0, 4.0],
    }
)
CALENDAR = pd.DataFrame({"date": pd.to_datetime(["2020-01-01", "2020-06-01"]), "old": [False, True]})
DATED = KINDS | dict.fromkeys(["new", "out", "on", "date"], DATE)


def joined(orders, register, calendar):
    study = dict(groups="id", date="on", in_service="new", retired="out", observed_until="2020-12-31")
    merging = dict(keep=["site", "cost"], merge_within="2 days", merge_kept={"cost": "sum"})
    with pytest.warns(nm.DataWarning, match="merged 1 repeat"):
        data = records.from_log(orders, register, calendar=calendar, **study, **merging)
    return data.astype(object).where(data.notna(), None).to_dict("list"), data.attrs


@pytest.mark.slow
@given(st.data())
def test_any_mix_of_types_gives_the_same_records(data):
    tables = ORDERS, REGISTER, CALENDAR
    assert joined(*(repacked(data.draw, table, DATED) for table in tables)) == joined(*tables)


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.ceil(FLEET["t"] * 70), "D")
DATED_TABLES = (
    FLEET[["id"]].assign(on=DAYS).loc[FLEET["event"] == 1].drop_duplicates().reset_index(drop=True),
    FLEET[["id", "x", "site", "size"]].drop_duplicates().reset_index(drop=True),
    CALENDAR,
    pd.DataFrame({"date": pd.to_datetime(["2020-12-01", "2021-02-01"]), "old": [True, False]}),
    pd.DataFrame({"id": ["P01", "P04"], "starts": pd.to_datetime(["2021-01-15", "2021-03-01"]), "x": 0.0}),
    NEW.drop(columns="old").assign(starts=pd.Timestamp("2021-02-01"), count=[1, 3]),
)


def planned(orders, register, past, coming, replace, new):
    study = dict(groups="id", date="on", in_service="2020-01-01", observed_until="2020-12-31")
    with unwarned(), warnings.catch_warnings():
        warnings.simplefilter("ignore", nm.DataWarning)  # These failures grow rare late in the year.
        data = records.from_log(orders, register, calendar=past, **study)
        results = nm.ClassicalPLP.from_formula("stop ~ x + old", data, strata="site", exposure="size").fit()
        plan = dict(calendar=coming, replace=replace, new_systems=new, freq="month", by="site")
        forecast = results.forecast("2021-03-31", calibrate=False, rng=0, **plan)
        cox = nm.AndersenGill.from_formula("stop ~ x", data, strata="site").fit()
        return forecast.by_period["expected"], forecast.by_group["expected"], cox.predict(new, times=[100])


@pytest.mark.slow
@settings(max_examples=6)
@given(st.data())
def test_any_mix_of_types_gives_the_same_dated_forecast(data):
    kinds = DATED | {"starts": DATE, "count": WHOLE}
    tables = (repacked(data.draw, table, kinds) for table in DATED_TABLES)
    for answer, expected in zip(planned(*tables), planned(*DATED_TABLES)):
        assert list(answer.index) == list(expected.index)
        assert_allclose(answer, expected, rtol=1e-7)


def test_arrays_masks_and_an_index_of_ids_pass_the_door_too(cgd):
    cgd = cgd.assign(patient="P" + cgd["patient"].astype(str), old=cgd["age"] > 10)
    stored = io.BytesIO(cgd.astype({"patient": "category"}).to_parquet())
    table = pd.read_parquet(stored, dtype_backend="pyarrow").query("age > 3")
    expected = nm.ClassicalPLP.from_formula("stop ~ old", cgd.query("age > 3"), **CGD).fit()
    assert expected.nobs == 116
    indexed = nm.ClassicalPLP.from_formula("stop ~ old", table.set_index("patient"), **CGD)
    assert_same_fit(indexed.fit(), expected)
    columns = {keyword: table[name] for keyword, name in CGD.items()}
    assert_same_fit(
        nm.ClassicalPLP(table["stop"], table[["old"]].assign(one=1.0).iloc[:, ::-1], **columns).fit(),
        expected,
    )
    older = (cgd["age"] > 3).astype("boolean").where(cgd["age"] > 1)
    assert_same_fit(nm.ClassicalPLP.from_formula("stop ~ old", cgd, subset=older, **CGD).fit(), expected)


def test_whole_numbers_with_blanks_keep_their_digits_and_their_labels(cgd):
    long = 2**53 + 1
    for column in (pl.Series([long, None]), pa.array([long, None]), pa.array([Decimal(long), None])):
        assert as_plain(column).dropna().tolist() == [long]
    table = cgd.assign(arm=(cgd["patient"] % 2).astype("Int8").where(cgd["patient"] > 1))
    with pytest.warns(nm.DataWarning):
        results = nm.ClassicalPLP.from_formula("stop ~ C(arm)", table, missing="drop", **CGD).fit()
    assert "C(arm)[T.1]" in results.params


def test_the_callers_frame_is_left_as_it_was():
    table = pd.DataFrame({"on": [datetime.date(2020, 1, 1)]}, dtype=arrow(pa.date32()))
    table.index, table.attrs = pd.Index(["a"], dtype="string"), {"kept": 1}
    plain = as_plain(table)
    assert (plain["on"].dtype.kind, plain.attrs) == ("M", {"kept": 1})
    assert (table["on"].dtype, table.index.dtype) == (arrow(pa.date32()), "string")


def test_a_name_that_python_would_respell_is_to_be_quoted(cgd):
    table = cgd.assign(**{"gap_\u00b5m": cgd["age"]})
    with raises_kind("unquoted_column"):
        nm.ClassicalPLP.from_formula("stop ~ np.log(gap_\u00b5m)", table, **CGD)
    quoted = nm.ClassicalPLP.from_formula('stop ~ Q("gap_\u00b5m")', table, **CGD).fit()
    assert_same_fit(quoted, nm.ClassicalPLP.from_formula("stop ~ age", cgd, **CGD).fit())


def test_rounding_puts_no_failure_past_the_end():
    exact, rounded = [0.05, 0.1, 0.3], [0.05, 0.1, 0.1 + 0.2]
    shape = 3 / np.log(0.3 / np.array(exact)).sum()
    closed = {"t": [*rounded, 0.3], "event": [1, 1, 1, 0]}
    with unwarned():
        models = [
            nm.ClassicalPLP.from_formula("t ~ 1", {"t": rounded}, end=0.3),
            nm.ClassicalPLP.from_formula("t ~ 1", closed, status="event"),
            nm.ClassicalPLP.from_formula("stop ~ 1", records.from_lists([rounded], end=0.3)),
        ]
        assert_allclose([model.fit().params["shape"] for model in models], shape)
    with pytest.raises(nm.DataError, match="past the end"):
        nm.ClassicalPLP.from_formula("t ~ 1", {"t": [0.1, 0.3000001]}, end=0.3)
