"""Ordinary slips are noticed, and the advice gives the right fit when it is followed to the letter."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import LOG, assert_same_fit, kind_of, log_of, plain_fleet, raises_kind, start_stop, warns_kind

import nhpp_models as nm
from nhpp_models import ClassicalPLP, DataError, DataWarning
from nhpp_models._util.findings import finding_of, from_saved, of_kind

ROWS = dict(LOG, entry="start")


def build(data, formula="t ~ 1", **keywords):
    return ClassicalPLP.from_formula(formula, data, **keywords)


def objection(data, formula="t ~ 1", **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        with pytest.raises((DataError, DataWarning)) as caught:
            build(data, formula, **keywords)
    return caught.value


def complaint(*arguments, **keywords):
    return str(objection(*arguments, **keywords))


def kind(*arguments, **keywords):
    return kind_of(objection(*arguments, **keywords))


def followed(data, formula="t ~ 1", **keywords):
    """The fit with the keywords that the message says to pass."""
    code = re.search(
        r"(?:Pass|pass|as in) ((?:groups|status|counts|entry|interval)=.*?)(\. |\.$| if )",
        complaint(data, formula, **keywords),
    )
    return build(data, formula, **{**keywords, **eval(f"dict({code[1]})", {"data": data})}).fit()


def late_fleet(seed=0, systems=60):
    rng = np.random.default_rng(seed)
    log = plain_fleet(seed, systems, a=2, entry=rng.uniform(0, 1.9, systems))
    return log.assign(farm=log["id"] // 10, coastal=log["id"] % 2, year=2000 + log["id"] % 9)


@pytest.mark.parametrize("layout", ["rows", "log"])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("forgotten", ["groups", "status", "entry", "groups status", "groups status entry"])
def test_forgotten_columns_are_found_whatever_they_are_called(layout, shuffled, forgotten):
    data = start_stop(late_fleet()).drop(columns="entry") if layout == "rows" else late_fleet()
    data = data.rename(columns={"id": "c1", "event": "c2", "start": "c3", "entry": "c3"})
    data = data.sample(frac=1, random_state=0) if shuffled else data
    keywords = dict(groups="c1", status="c2", entry="c3")
    rest = {name: value for name, value in keywords.items() if name not in forgotten}
    for formula in ("t ~ 1", "t ~ x"):
        assert_same_fit(followed(data, formula, **rest), build(data, formula, **keywords).fit())


def test_they_are_found_in_a_large_table_where_few_enter_late():
    log = start_stop(plain_fleet(1, 1500, entry=np.where(np.arange(1500) == 701, 1.5, 0)))
    data = log.drop(columns="entry").rename(columns={"start": "q"})
    assert 'entry="q"' in complaint(data, **LOG) and 'groups="id"' in complaint(data, status="event")


@pytest.mark.parametrize(
    "coding",
    [{1: True, 0: False}, {1: "leak", 0: "end"}, {1: 2, 0: 1}, {1: 1, 0: -1}, {1: 0, 0: 2}, {1: "a", 0: "b"}],
)
def test_a_status_in_any_coding_is_found_and_recoded_the_right_way(coding):
    log = plain_fleet(2)
    data, expected = log.assign(q=log["event"].map(coding)).drop(columns="event"), build(log, **LOG).fit()
    assert_same_fit(followed(data, groups="id"), expected)
    assert_same_fit(followed(data, groups="id", truncation="time"), expected)
    if coding[1] is not True:
        assert_same_fit(followed(data, groups="id", status="q"), expected)


def test_a_flag_of_censoring_is_not_taken_for_the_status():
    rows = start_stop(plain_fleet(2))
    data, expected = rows.assign(event=1 - rows["event"]), build(rows, **ROWS).fit()
    for keywords in (LOG, ROWS, dict(groups="id")):
        assert_same_fit(followed(data, **keywords), expected)


def test_starts_are_found_beside_an_end_and_with_gaps_for_repairs():
    rows = start_stop(late_fleet()).drop(columns="entry").rename(columns={"start": "q"})
    ends = rows.assign(until=rows.groupby("id")["t"].transform("max"))
    expected = build(rows, entry="q", **LOG).fit()
    assert_same_fit(followed(ends, end="until", **LOG), expected)
    rows["q"] += 0.1 * (rows["t"] - rows["q"])
    assert_same_fit(followed(rows, **LOG), build(rows, entry="q", **LOG).fit())
    assert build(rows, entry=0, **LOG).systems["entry"].max() == 0


def test_systems_are_not_pooled_in_silence():
    log = plain_fleet(3, end=4.0).assign(farm=lambda d: d["id"] // 10).rename(columns={"id": "q"})
    expected = build(log, groups="q", status="event").fit()
    for keywords in ({}, dict(groups="farm")):
        assert_same_fit(followed(log, status="event", **keywords), expected)
    with raises_kind("several_end_rows", DataError):
        build(log[["t", "event"]], status="event")
    with warns_kind("several_end_rows"):
        build(log[["t", "event", "farm"]], status="event", groups="farm")
    failures = log[log["event"] == 1]
    assert_same_fit(followed(failures, end=4), build(failures, groups="q", end=4).fit())
    assert "groups=" in complaint(plain_fleet(3)[["t", "event"]], status="event")


@pytest.mark.parametrize("factor", [1 / 365, 1 / 7, 24])
def test_a_unit_that_was_changed_only_in_part_is_noticed(factor):
    rows = start_stop(late_fleet()).drop(columns="entry")
    rows["until"], formula = rows.groupby("id")["t"].transform("max"), f"I(t * {factor}) ~ 1"
    expected = build(rows, formula, entry=rows["start"] * factor, **LOG).fit()
    assert expected.params["shape"] == pytest.approx(build(rows, **ROWS).fit().params["shape"])
    assert_same_fit(followed(rows, formula, **ROWS), expected)
    assert_same_fit(followed(rows, formula, **LOG), expected)
    assert_same_fit(followed(rows.assign(t=rows["t"] * factor), **ROWS), expected)
    assert "unit of entry=" in complaint(late_fleet(), formula, entry="entry", **LOG)
    failures = plain_fleet(4, end=5.0).query("event == 1")
    assert "unit of end=" in complaint(failures, formula, groups="id", end=5)
    assert build(failures, formula, groups="id", end=5 * factor).systems["end"].max() == 5 * factor


def test_an_end_in_a_smaller_unit_than_a_column_of_ages_is_noticed():
    failures = plain_fleet(4, end=5.0).query("event == 1")
    assert kind(failures, groups="id", end=5 * 365) == "empty_ending"


@pytest.mark.parametrize("kept", [1, 15])
def test_a_few_end_rows_do_not_hide_that_the_rest_are_missing(kept):
    log = plain_fleet(5, end=5.0)
    cut = log[(log["event"] == 1) | (log["id"] < kept)]
    assert kind(cut, **LOG) == "missing_ends"
    assert build(cut, end=5, **LOG).systems["end"].min() == 5


def test_a_filter_on_the_failure_mode_is_noticed():
    rows = start_stop(plain_fleet(6))
    rows["mode"] = np.where(rows["event"] == 1, np.resize(["seal", "seal", "y"], len(rows)), "none")
    wanted = rows["mode"] != "y"
    for data, keywords in ((rows, dict(subset=wanted)), (rows[wanted], {})):
        assert 'status=data["mode"] == "seal"' in complaint(data, **ROWS, **keywords)
    recoded = build(rows, **dict(ROWS, status=rows["mode"] == "seal"))
    assert_same_fit(recoded.fit(), build(rows.drop(columns="start"), subset=wanted, **LOG).fit())
    first = start_stop(log_of([[3, 4, 6], [2, 7]], 9))
    assert kind(first.set_axis(list("abcdefg")), subset=np.arange(7) > 0, **ROWS) == "lost_failures"
    assert build(rows, subset=rows["start"] >= 1, **ROWS).systems["entry"].min() >= 1


def test_the_outcome_is_not_taken_for_a_covariate():
    rows = start_stop(plain_fleet(7)).assign(g=lambda d: d["id"] % 2, z=lambda d: np.log(d["t"]))
    rows["gap"] = rows["t"] - rows["start"]
    for formula in ("t ~ g + g:np.log(t)", "t ~ I(t > 1)", "t ~ z", "t ~ gap", "I(t * 1) ~ t"):
        assert kind(rows, formula, **ROWS) == "age_as_covariate"
    across = (rows["start"] < 1) & (rows["t"] > 1)
    split = pd.concat([rows[across].assign(t=1.0, event=0), rows.assign(start=rows["start"].mask(across, 1))])
    assert build(split, "t ~ I(t > 1)", **ROWS).k_exog == 2


def test_rounding_is_no_overlap_and_no_gap():
    rng = np.random.default_rng(8)
    rows = pd.DataFrame({"id": np.repeat(np.arange(40), 8), "gap": rng.integers(0, 30, 320) / 10})
    rows = rows.assign(gap=rows["gap"] + 0.1 * (rows.index % 8 == 0), event=(rows.index % 8 < 7) * 1)
    rows["t"] = rows.groupby("id")["gap"].transform(np.cumsum).groupby(rows["id"]).cummax()
    model = build(rows.assign(start=rows["t"] - rows["gap"]), **ROWS)
    assert model._records.fleet.one_window_each
    assert_same_fit(model.fit(), build(rows, **LOG).fit())
    overlap = pd.DataFrame({"id": 1, "start": [0, 4.9999], "t": [5, 9], "event": [1, 0]})
    assert "stops at 5 and the next starts at 4.9999" in complaint(overlap, **ROWS)


def test_counts_by_period_are_told_of_interval():
    data = pd.DataFrame({"t": [200, 400, 600, 3000], "n": [2, 0, 1, 7]})
    assert followed(data, counts="n").model.systems["failures"].item() == 10
    assert "interval=True" in complaint(data.assign(n=data["n"] + 1), counts="n")


def test_blanks_from_a_wide_table_can_be_dropped_without_their_systems():
    wide = pd.DataFrame({"id": list("ABC"), "first": [5, 3, None], "second": [None, 8, None]})
    scope = {"data": wide.melt("id", value_name="t")}
    exec(re.search(r"data = .*?0\)\]\.", complaint(scope["data"], groups="id", end=10))[0][:-1], scope)
    assert build(scope["data"], groups="id", end=10).systems["failures"].tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    "ages", [np.linspace(1880, 1990, 40), [2011, 2014, 2020], np.linspace(43000, 45000, 20)]
)
def test_calendar_years_and_dates_are_not_taken_for_ages(ages):
    data, end = pd.DataFrame({"t": ages}), max(ages) + 5
    assert re.search(r"Nothing happens in the first 9\d(\.\d)?%.*entry=", complaint(data, end=end))
    for entry in (0, min(ages) - 5):
        assert build(data, entry=entry, end=end).systems["entry"].item() == entry


def test_dates_as_text_are_called_dates():
    for dates in (["2021-03-04", "2021-05-06"], ["04/03/2021", "06/05/2021"], ["4 Mar 2021", "6 May 2021"]):
        message = complaint(pd.DataFrame({"t": dates}))
        assert "from_log" in message and "to_numeric" not in message
    assert complaint(pd.DataFrame({"t": ["00950", "13075"]})).endswith("Convert it with pd.to_numeric.")


@pytest.mark.parametrize("pair", [("Sulzer", "SULZER"), ("W\u00e4rt", "Wa\u0308rt"), ("ABB", "ABB\u00a0")])
def test_one_label_in_two_spellings_is_noticed(pair):
    log = log_of([[5], [9], [7, 8]], 12, maker=["KSB", *pair])
    within = log.assign(id=log["id"].clip(upper=1)).drop(index=3)
    ids = log.assign(id=log["maker"]).query("event == 1")
    for data, formula, keywords in [
        (log, "t ~ maker", LOG),
        (within, "t ~ maker", LOG),
        (ids, "t ~ 1", dict(groups="id", end=12)),
    ]:
        scope = {"data": data.copy()}
        exec(re.search(r"set (data.*?upper\(\))", complaint(data, formula, **keywords))[1], scope)
        model = build(scope["data"], formula, **keywords)
        assert (model.nobs if data is ids else model.k_exog) == 2


@pytest.mark.parametrize("blank", ["#N/A", "NULL", ""])
def test_text_that_stands_for_a_missing_value_is_noticed(blank):
    scope = {"data": log_of([[5], [9], [7]], 12, maker=["KSB", "ABB", blank])}
    exec(re.search(r"set (data.*)\.$", complaint(scope["data"], "t ~ maker", **LOG))[1], scope)
    assert kind(scope["data"], "t ~ maker", **LOG) == "missing_value"


def test_ages_in_place_of_covariates_are_told_of_times():
    log = plain_fleet(9)
    arrays = nm.ClassicalPLP(log["t"], log[["x"]].assign(const=1), groups=log["id"], status=log["event"])
    for model in (build(log, **LOG), build(log, "t ~ x", **LOG), arrays):
        with pytest.raises(DataError, match="times="):
            model.fit().predict([1, 2, 3])


def test_the_age_of_a_new_system_is_not_ignored():
    results = build(start_stop(plain_fleet(10)), "t ~ x", **ROWS).fit()

    def expected(**columns):
        return results.forecast(1, new_systems={"x": [0], **columns}, rng=0).systems["expected"].iloc[-1]

    assert expected(start=[8]) == expected(t=[8]) > expected()
    with pytest.raises(DataError, match="'age'.*column 't'"):
        expected(age=[8])
    with pytest.warns(DataWarning, match="'q'.*start at age 0"):
        expected(q=[8])


def test_an_id_with_a_full_stop_does_not_cut_the_advice():
    sites = ["St. Mary", "St. Paul"]
    data = pd.DataFrame({"id": np.repeat(sites, 3), "start": [0, 1, 2] * 2, "event": [1, 1, 0] * 2})
    data = data.assign(t=data["start"] + 1, load=[1, 2, 3, 2, 3, 4])
    finding = finding_of(objection(data, "t ~ load", **LOG))
    assert finding.kind == "changes_within_system"
    assert finding.subjects == {"systems": sites, "keywords": ["entry"], "columns": ["start"]}
    assert finding.cause.endswith("'St. Mary', 'St. Paul'.") and finding.advice.endswith('entry="start".')


def test_notes_keep_their_subjects_when_saved_and_those_saved_as_text_still_print():
    log = plain_fleet(0)
    with warns_kind("left_out"):
        model = build(log.assign(x=log["x"].mask(log["id"] == 4)), "t ~ x", missing="drop", **LOG)
    (note,) = pickle.loads(pickle.dumps(model))._facts.notes
    assert note.subjects == {"systems": [4], "columns": ["x"]}
    old = from_saved([str(note), "Any other sentence."])
    assert list(map(str, old)) == [str(note), "Any other sentence."]
    assert of_kind(old, "left_out") == [old[0]]
