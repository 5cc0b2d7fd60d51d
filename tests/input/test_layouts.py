import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import (
    CGD,
    KINDS,
    LOG,
    VALVES,
    assert_same_fit,
    fit,
    log_of,
    plain_fleet,
    raises_kind,
    start_stop,
    unwarned,
    warns_kind,
)
from hypothesis import given
from hypothesis import strategies as st

import nhpp_models as nm
from nhpp_models import ClassicalPLP, DataError, DataWarning, plots
from nhpp_models._forecast.clock import Clock
from nhpp_models._forecast.planning.systems import PlannedSystems
from nhpp_models._forecast.planning.tables import read_new_systems
from nhpp_models._input import reading

THREE = {"P1": [10, 40, 90], "P2": [25, 60], "P3": [70]}


def build(data, formula="t ~ 1", **records):
    return ClassicalPLP.from_formula(formula, data, **{**LOG, **records})


def test_a_row_after_an_end_row_is_refused():
    data = pd.DataFrame({"id": "P1", "t": [30, 50, 80], "event": [0, 1, 0]})
    with raises_kind("early_end_row", DataError):
        build(data)


def test_a_system_that_never_failed_counts_everywhere():
    three, four = (build(log_of(ages, 100)).fit() for ages in (THREE, {**THREE, "P4": []}))
    assert four.params["shape"] == pytest.approx(three.params["shape"])
    assert np.exp(four.params["Intercept"] - three.params["Intercept"]) == pytest.approx(3 / 4)
    tables = four.model.systems, four.frailties, four.fittedvalues, four.forecast(1, rng=0).systems
    assert [four.nobs, len(four.model.loglikeobs(four.params)), *map(len, tables)] == [4] * 6


def layouts(log):
    """The same fleet as each layout has it."""
    ends = log.assign(until=log.groupby("id")["t"].transform("max"))
    failed = ends.groupby("id")["event"].transform("sum") > 0
    only_failures = ends[(ends["event"] == 1) | ~failed].assign(t=lambda d: d["t"].where(d["event"] == 1))
    counts = log.groupby(["id", "x", "t", "event"], as_index=False).agg(n=("event", "sum"))
    return [
        (start_stop(log), dict(LOG, entry="start")),
        (only_failures, dict(groups="id", end="until")),
        (only_failures, dict(LOG, end="until")),
        (counts, dict(groups="id", counts="n")),
        (log.assign(event=log["event"] == 1), dict(LOG, entry=0)),
    ]


def test_ties_and_a_failure_at_the_end_count_in_every_layout():
    log = log_of({"A": [40, 40, 70], "B": [20, 100], "C": []}, 100, x=0)
    for data, records in [(log, LOG), *layouts(log)]:
        results = ClassicalPLP.from_formula("t ~ 1", data, **records).fit()
        assert results.model.systems["failures"].tolist() == [3, 2, 0]
        assert results.params["shape"] == pytest.approx(
            5 / np.log(100 / np.array([40, 40, 70, 20, 100])).sum()
        )


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from(KINDS))
def test_layout_order_and_labels_change_nothing(seed, kind):
    log = plain_fleet(seed, 25)
    with unwarned():
        expected = fit(kind, "t ~ x", log, **LOG)
        for data, records in layouts(log):
            data = data.sample(frac=1, random_state=seed).assign(
                id=lambda d: "u" + (99 - d["id"]).astype(str)
            )
            data.index = np.arange(len(data)) % 3
            before, results = data.copy(), fit(kind, "t ~ x", data, **records)
            assert_same_fit(results, expected)
            assert results.frailties["u96"] == pytest.approx(expected.frailties[3])
            pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("kind", KINDS)
def test_splitting_a_row_changes_nothing(cgd, kind):
    middle = (cgd["start"] + cgd["stop"]) / 2
    split = pd.concat([cgd.assign(stop=middle, event=0), cgd.assign(start=middle)])
    assert_same_fit(fit(kind, "stop ~ treat", split, **CGD), fit(kind, "stop ~ treat", cgd, **CGD))


@pytest.mark.parametrize("coding", [{1: 2, 0: 1}, {1: 1, 0: -1}, {1: "failed", 0: "end"}, {1: "1", 0: "0"}])
def test_other_status_codings_are_refused(coding):
    data = log_of(THREE, 100)
    with pytest.raises(DataError, match=rf"'event'.*holds {coding[1]!r}, {coding[0]!r}.*Recode"):
        build(data.assign(event=data["event"].map(coding)))


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta(t, "D"), "dates.*from_log"),
        (lambda t: (pd.Timestamp("2020-01-01") + pd.to_timedelta(t, "D")).dt.date, "dates"),
        (lambda t: pd.to_timedelta(t, "D"), "time spans.*Timedelta"),
        (lambda t: t.astype(str).str.replace(".", ","), "text.*'10,0'.*to_numeric"),
    ],
)
def test_ages_that_are_not_numbers_are_refused(convert, message):
    data = log_of(THREE, 100)
    with pytest.raises(DataError, match=message):
        build(data.assign(t=convert(data["t"])))


def test_dates_as_covariates_are_refused():
    data = log_of(THREE, 100, built=pd.to_datetime(["2001", "2002", "2004"]))
    with pytest.raises(DataError, match="'built' holds dates"):
        build(data, "t ~ built")
    assert build(data, "t ~ I(built.dt.year)").k_exog == 2


def test_gaps_count_and_overlaps_do_not():
    def rows(start, stop):
        return pd.DataFrame({"id": "U", "start": [0, 4, start], "t": [4, 10, stop], "event": [1, 0, 0]})

    assert build(rows(30, 40), entry="start").systems.loc["U"].tolist() == [1, 0, 40, 20]
    with raises_kind("overlap", DataError):
        build(rows(5, 20), entry="start")
    with raises_kind("age_before_entry", DataError):
        build(rows(40, 30), entry="start")


@pytest.mark.parametrize("age", [0, -1, np.inf, np.nan])
def test_impossible_ages_are_refused_by_system(age):
    with pytest.raises(DataError, match="'t'.*'P2'"):
        build(log_of({**THREE, "P2": [age, 60]}, 100))


def test_a_failure_at_a_positive_entry_counts():
    log = log_of({"A": [5, 8], "B": [9]}, 10, entry=5)
    for data, entry in ((log, 5), (log, "entry"), (start_stop(log), "start")):
        assert build(data, entry=entry).systems["failures"].tolist() == [2, 1]


def test_a_missing_value_is_refused_or_drops_the_whole_system():
    data = plain_fleet(1, 12)
    data.loc[data.index[data["id"] == 4][-1], "x"] = np.nan
    with pytest.raises(DataError, match="'x' has a missing value, for system 4.*drop"):
        build(data, "t ~ center(x)")
    with pytest.warns(DataWarning, match="'x'.*system 4") as caught:
        dropped = build(data, "t ~ center(x)", missing="drop").fit()
    assert caught[0].filename == __file__
    assert_same_fit(dropped, build(data[data["id"] != 4], "t ~ center(x)").fit())
    assert "Left out for missing values" in str(dropped.summary())


def test_a_missing_id_is_always_refused():
    data = log_of(THREE, 100)
    data.loc[2, "id"] = None
    with pytest.raises(DataError, match="no id on rows 2"):
        build(data, missing="drop")


@pytest.mark.parametrize(
    "types",
    [
        {"treat": object, "age": object, "event": object, "stop": object},
        {"treat": "string", "patient": "string"},
        {"treat": pd.CategoricalDtype(["other", "placebo", "rIFN-g"]), "patient": "category"},
        {"age": "Int64", "stop": "Int64", "start": "Float64", "event": "boolean", "patient": "Int64"},
    ],
)
def test_column_types_change_nothing(cgd, types):
    for formula in ("stop ~ treat + age", "stop ~ C(treat, Treatment('placebo')) + I(age / 10)"):
        assert_same_fit(fit("gamma", formula, cgd.astype(types), **CGD), fit("gamma", formula, cgd, **CGD))


def test_numbers_held_as_text_are_not_silently_categories(cgd):
    with pytest.warns(DataWarning, match="numbers as text"):
        fit("classical", "stop ~ dose", cgd.assign(dose=(cgd["patient"] % 3 + 0.5).astype(str)), **CGD)


def test_a_covariate_named_like_a_parameter_is_refused():
    with pytest.raises(DataError, match="'shape' has the name of one of the model's own"):
        build(plain_fleet(0).rename(columns={"x": "shape"}), "t ~ shape")


def test_missing_ends_are_noticed(valves):
    failed = valves.groupby("engine")["event"].transform("sum") > 0
    with warns_kind("missing_ends"):
        model = ClassicalPLP.from_formula("days ~ 1", valves[(valves["event"] == 1) | ~failed], **VALVES)
    assert "time truncated" in str(model.fit().summary())
    with pytest.warns(DataWarning, match="stopped by its last failure"):
        model = ClassicalPLP.from_formula("days ~ 1", valves[valves["event"] == 1], **VALVES)
    assert "failure truncated" in str(model.fit().summary())


def test_a_system_with_no_time_at_risk_is_left_out_with_its_level():
    data = log_of({**THREE, "P4": []}, [100, 100, 100, 0], site=list("aabc"))
    with warns_kind("left_out"):
        model = build(data, "t ~ site")
    assert (model.nobs, model.exog_names) == (3, ["Intercept", "site[T.b]", "shape"])


@pytest.mark.parametrize(
    ("change", "formula", "records", "message"),
    [
        (dict(x=lambda d: d["t"]), "t ~ x", {}, "'x' changes within a system.*start/stop"),
        (dict(x=0.0), "t ~ np.log(x)", {}, "infinite or undefined"),
        (dict(size=0.0), "t ~ 1", dict(exposure="size"), "'size'.*not positive"),
        (dict(n=0.5), "t ~ 1", dict(status=None, counts="n"), "'n'.*whole number"),
        ({}, "t ~ 1", dict(counts="event"), "not both"),
        ({}, "t ~ 1", dict(interval=True), "needs counts"),
        ({}, "t ~ 1", dict(end=50), "past the end"),
        ({}, "t ~ 1", dict(groups="unit"), "'unit', which the table lacks"),
        ({}, "t ~ load", {}, "'load', which the table lacks"),
        ({}, "~ 1", {}, "left side"),
        ({}, "t ~ 1", dict(groups=[1, 2]), "one value for each"),
        ({}, "t ~ 1", dict(subset=[False] * 9), "No rows"),
    ],
)
def test_bad_records_name_their_cause(change, formula, records, message):
    with pytest.raises(DataError, match=message):
        build(log_of(THREE, 100).assign(**change), formula, **records)


def test_arrays_give_what_formulas_give():
    data = plain_fleet(2)
    expected = fit("gamma", "t ~ x", data, **LOG)
    records = dict(groups=data["id"].tolist(), status=data["event"].to_numpy())
    plain = nm.GammaFrailtyPLP(data["t"].to_numpy(), sm.add_constant(data["x"].to_numpy()), **records).fit()
    named = nm.GammaFrailtyPLP(data["t"], sm.add_constant(data[["x"]]), **records).fit()
    for results, slope in ((plain, "x1"), (named, "x")):
        assert_same_fit(results, expected)
        assert list(results.params.index) == ["const", slope, "shape", "frailty_var"]
        assert results.predict([[1, 0.5]], 3).iloc[0] == pytest.approx(
            expected.predict({"x": 0.5}, 3).iloc[0]
        )
    assert_same_fit(nm.GammaFrailtyPLP(data["t"], **records).fit(), fit("gamma", "t ~ 1", data, **LOG))
    with warns_kind("no_intercept"):
        nm.GammaFrailtyPLP(data["t"], data[["x"]], **records)


def test_subset_and_series_keep_rows_aligned():
    data = plain_fleet(3)
    keep, expected = data["id"] < 30, build(data[data["id"] < 30], "t ~ x").fit()
    for subset in (keep, keep.to_numpy(), data.index[keep][::-1]):
        records = dict(groups=data["id"].to_numpy(), status=data["event"][::-1], subset=subset)
        assert_same_fit(build(data, "t ~ x", **records).fit(), expected)
    with pytest.raises(DataError, match="another index"):
        build(data, groups=data["id"].set_axis(data.index + 1))


def test_formulas_see_the_callers_functions_and_quoted_names():
    def half(values):
        return values / 2

    data = plain_fleet(4).rename(columns={"t": "run time"})
    halved = ClassicalPLP.from_formula("I(Q('run time') * 24) ~ half(x)", data, **LOG).fit()
    plain = ClassicalPLP.from_formula("Q('run time') ~ f(x)", data, eval_env={"f": np.asarray}, **LOG).fit()
    assert halved.params["half(x)"] == pytest.approx(2 * plain.params["f(x)"])


def test_later_edits_of_the_table_do_not_reach_the_model():
    data = plain_fleet(5)
    fits = [build(data, formula).fit() for formula in ("t ~ x", "t ~ center(x)")]
    before = [(each.simulate(0), each.predict({"x": 1}, 2)) for each in fits]
    data.loc[:, ["x", "t"]] = 1.0
    for results, (table, prediction) in zip(pickle.loads(pickle.dumps(fits)), before):
        pd.testing.assert_frame_equal(results.simulate(0), table)
        assert results.predict({"x": 1}, 2).equals(prediction)


def read_clusters(data, clusters, **options):
    usual = dict(LOG, subset=None, missing="raise", interval=False, truncation="auto")
    return reading.from_formula("t ~ 1", data, {}, clusters=clusters, **{**usual, **options})


def test_clusters_come_from_a_column_or_labels_and_follow_the_rows():
    data = plain_fleet(6, 9).assign(farm=lambda d: d["id"].map(dict(enumerate("cabcabcab"))))
    by_id = data.groupby("id")["farm"].first()
    for labels in ("farm", data["farm"], data["farm"].tolist(), by_id[::-1], by_id.to_dict(), by_id.tolist()):
        records = read_clusters(data, labels, subset=data["farm"] != "b")
        assert records.cluster_ids[records.fleet.cluster].tolist() == list("cacaca")
    with warns_kind("left_out"):
        records = read_clusters(data, by_id.drop(4).to_dict(), missing="drop")
    records = pickle.loads(pickle.dumps(records))
    systems, clock = PlannedSystems.of(records, None, None), Clock.of(records)
    new = read_new_systems(records, clock, {"clusters": ["b", "z", "z"]})
    code, labels = systems.with_new(records, new, None).clusters(records)
    assert labels[code].tolist() == list("cabcbcabbzz") and labels.tolist() == list("abcz")
    with pytest.raises(DataError, match="needs a column 'clusters'"):
        systems.with_new(records, read_new_systems(records, clock, 2), None)


@pytest.mark.parametrize(
    ("column", "message"), [("event", "two clusters"), ("entry", "one cluster"), ("x", "only one system")]
)
def test_clusters_that_cannot_be_told_apart_are_refused(column, message):
    with pytest.raises(DataError, match=message):
        read_clusters(plain_fleet(6, 9), column)


def test_the_event_plot_takes_a_whole_number_written_as_a_float(cgd):
    figure = plots.events("stop ~ 1", cgd, max_systems=10.0, **CGD)
    assert len(figure.axes[0].get_yticks()) == 10
