import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import SIMULATED, assert_same_fit, raises_kind, warns_kind
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import ClassicalPLP, DataError, DataWarning, baselines, plots, records, simulate

PUMPS = dict(groups="pump", status="event", entry="start")
LOG = dict(groups="system", status="event")


def build(data, formula="stop ~ 1", **keywords):
    return ClassicalPLP.from_formula(formula, data, **keywords)


def forgetful(data):
    data = data.copy()
    data.attrs = {}
    return data


def assert_read_as(data, formula, keywords, **given):
    """The call gives what these keywords give on a table that remembers nothing."""
    assert_same_fit(build(data, formula, **given).fit(), build(forgetful(data), formula, **keywords).fit())


@pytest.fixture(scope="module")
def register():
    rng = np.random.default_rng(0)
    new = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 5000, 40), "D")
    out = pd.Series(pd.Timestamp("2018-06-01") + pd.to_timedelta(np.arange(40), "D")).where(np.arange(40) < 8)
    return pd.DataFrame({"pump": np.arange(40), "maker": ["a", "b"] * 20, "new": new, "out": out})


@pytest.fixture(scope="module")
def pumps(register):
    """Late entry, retirements and failure modes."""
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"pump": rng.integers(0, 40, 200), "mode": rng.choice(["seal", "bearing"], 200)})
    log["on"] = pd.Timestamp("2015-01-02") + pd.to_timedelta(rng.choice(1200, 200, replace=False), "D")
    dates = dict(in_service="new", retired="out", observed_from="2015-01-01", observed_until="2019-12-31")
    later = log[log["pump"] >= 8].assign(on=lambda rows: rows["on"] + pd.Timedelta(days=1200))
    log = pd.concat([log, later[later["on"] < "2020"]])
    return records.from_log(log, register, groups="pump", date="on", unit="years", keep=["mode"], **dates)


@pytest.fixture(scope="module")
def fleet():
    """Watched from new, so it is a right event log as well."""
    data = simulate.fleet(baselines.PowerLaw(a=0.5, shape=1.3), size=40, end=8, rng=2)
    return data.assign(mode=np.random.default_rng(3).choice(["x", "y"], len(data)))


def test_tables_need_no_keywords(pumps, fleet):
    assert_read_as(pumps, "stop ~ maker", PUMPS)
    assert_read_as(fleet, "stop ~ 1", SIMULATED)
    assert_read_as(records.from_lists({"A": [5, 9], "B": []}, entry=2, end=12), "stop ~ 1", SIMULATED)
    gaps = pd.DataFrame({"pump": [1, 1, 1, 2, 2], "hours": [5, 4, 6, 3, 9], "broke": [1, 1, 0, 1, 0]})
    assert_read_as(records.from_gaps(gaps, groups="pump", gap="hours", status="broke"), "stop ~ 1", PUMPS)
    bare = forgetful(pumps)
    assert nm.mcf("stop ~ 1", pumps).at(10).equals(nm.mcf("stop ~ 1", bare, **PUMPS).at(10))
    assert nm.trend_tests("stop ~ 1", pumps).equals(nm.trend_tests("stop ~ 1", bare, **PUMPS))
    for plot in (plots.events, plots.duane):
        ours, named = plot("stop ~ 1", pumps), plot("stop ~ 1", bare, **PUMPS)
        assert_allclose(ours.axes[0].lines[0].get_xydata(), named.axes[0].lines[0].get_xydata())


@pytest.mark.parametrize(
    "step",
    [
        lambda d: d.query("pump % 3 > 0"),
        lambda d: d.assign(z=1).loc[d["maker"] == "a", ["pump", "start", "stop", "event"]],
        lambda d: d.sample(frac=1, random_state=0).reset_index(drop=True),
        lambda d: pd.concat([d[d["pump"] < 9], d[d["pump"] >= 9]]),
        lambda d: d.astype({"pump": str, "event": bool}),
        lambda d: d.rename(columns={"stop": "age"}).assign(stop=lambda d: d["age"]),
        lambda d: pickle.loads(pickle.dumps(d)),
    ],
)
def test_the_knowledge_survives_work_on_the_table_and_saving(pumps, register, step):
    data = step(pumps)
    assert_read_as(data, "stop ~ 1", PUMPS)
    known = pickle.loads(pickle.dumps(build(data).fit())).model._records
    own = register.loc[known.ids.astype(int)]
    assert known.unit == "years" and known.retired.tolist() == own["out"].notna().tolist()
    assert known.date_of(known.fleet.end).tolist() == own["out"].fillna(pd.Timestamp("2019-12-31")).tolist()
    assert_allclose(known.age_on("2015-01-01"), known.fleet.entry)


def test_remembering_breaks_nothing_in_pandas(pumps, fleet):
    pd.testing.assert_frame_equal(pumps, forgetful(pumps))
    assert len(pd.concat([pumps, fleet])) == len(pumps) + len(fleet)
    assert len(pumps.merge(pumps, on="pump")) > len(pumps)
    assert all(
        isinstance(v, str | bool | list | None) for each in pumps.attrs.values() for v in each.values()
    )
    pytest.importorskip("pyarrow")
    assert build(pd.read_parquet(io.BytesIO(pumps.to_parquet())))._records.retired.sum() == 8


def test_keywords_that_are_given_win(pumps):
    seal = pumps["mode"] == "seal"
    assert_read_as(pumps, "stop ~ 1", dict(PUMPS, status=seal), status=seal)
    assert_read_as(pumps, "stop ~ 1", dict(PUMPS, entry=0), entry=0)
    twice = pumps.assign(n=2 * pumps["event"])
    assert_read_as(twice, "stop ~ 1", dict(PUMPS, status=None, counts="n"), counts="n")


@pytest.mark.parametrize(
    ("step", "formula", "keywords"),
    [
        (lambda d: d.assign(stop=d["stop"] * 24), "stop ~ 1", LOG),
        (lambda d: d.assign(stop=d["stop"] / 365), "stop ~ 1", LOG),
        (lambda d: d, "I(stop * 12) ~ 1", LOG),
        (lambda d: d, "np.sqrt(stop) ~ 1", LOG),
        (lambda d: d[(d["mode"] == "x") | (d["event"] == 0)], "stop ~ 1", LOG),
        (lambda d: d[(d["mode"] == "x") | (d["event"] == 0)].reset_index(drop=True), "stop ~ 1", LOG),
        (lambda d: d.assign(start="Monday"), "stop ~ 1", LOG),
        (lambda d: d.drop(columns="start"), "stop ~ 1", LOG),
        (lambda d: d.query("event == 1"), "stop ~ 1", dict(groups="system", end=8)),
        (lambda d: d.query("event == 1").assign(event="leak"), "stop ~ 1", dict(groups="system", end=8)),
        (lambda d: d.query("event == 1").drop(columns="system"), "stop ~ 1", dict(end=8)),
        (lambda d: d.query("event == 1"), "stop ~ 1", dict(groups="system", truncation="failure")),
        (lambda d: pd.concat([d, d.assign(system=d["system"] + 100)]), "stop ~ 1", LOG),
    ],
)
def test_calls_that_are_right_without_the_memory_keep_their_numbers(fleet, step, formula, keywords):
    data = step(fleet)
    with warnings.catch_warnings():
        # Without the memory, starts with gaps cannot be told from starts that were forgotten.
        warnings.simplefilter("ignore", DataWarning)
        expected = build(forgetful(data), formula, **keywords).fit()
    assert_same_fit(build(data, formula, **keywords).fit(), expected)
    rest = {name: value for name, value in keywords.items() if name not in LOG}
    if "end" not in rest:
        assert_same_fit(build(data, formula, **rest).fit(), expected)


def test_a_fleets_failures_can_still_be_taken_as_one_process(fleet):
    with pytest.warns(DataWarning, match='groups="system"'):
        assert build(fleet.query("event == 1"), end=8).nobs == 1


def test_a_change_of_unit_keeps_the_dates_and_loses_the_unit(pumps):
    years = build(pumps)
    both = pumps.assign(start=pumps["start"] * 12, stop=pumps["stop"] * 12)
    for model in (build(both), build(pumps.assign(stop=both["stop"])), build(pumps, "I(stop * 12) ~ 1")):
        assert_allclose(model.systems, years.systems * [1, 12, 12, 12])
        known = model._records
        assert known.unit is None and known.retired.sum() == 8
        assert known.date_of(known.fleet.end).equals(years._records.date_of(years._records.fleet.end))


def test_a_record_that_was_cut_short_is_not_yet_retired(pumps):
    cut = pumps["start"].groupby(pumps["pump"]).transform("min") + 2
    early = pumps.assign(event=pumps["event"] * (pumps["stop"] <= cut), stop=np.minimum(pumps["stop"], cut))
    known = build(early[early["start"] < cut])._records
    assert known.unit == "years" and not known.retired.any()


def test_ids_that_were_given_to_others_carry_no_history_and_new_ones_do(pumps):
    known = build(pumps.assign(pump=(pumps["pump"] + 7) % 40))._records
    assert known.retired is None and known.born is None and known.doubt_of_retired
    assert (build(pumps.assign(pump=pumps["pump"] + 1000))._records.born == build(pumps)._records.born).all()


def test_a_table_that_has_forgotten_is_not_fitted_in_silence(pumps, register):
    for data in (pd.read_csv(io.StringIO(pumps.to_csv(index=False))), forgetful(pumps).merge(register)):
        with pytest.warns(DataWarning, match='groups="pump", status="event", entry="start"'):
            build(data)
        with pytest.raises(DataError, match='groups="pump", status="event", entry="start"'):
            build(data, "stop ~ maker")


def test_late_entry_is_not_lost_with_its_column(pumps):
    with pytest.warns(DataWarning, match='entry="t0"'):
        build(pumps.rename(columns={"start": "t0"}))
    with warns_kind("forgotten_entry"):
        build(pumps.drop(columns="start"))
    with warns_kind("forgotten_entry"):
        ClassicalPLP(pumps["stop"], groups=pumps["pump"], status=pumps["event"])


def test_a_failures_own_columns_are_not_misused(pumps):
    for data in (pumps, pumps.fillna({"mode": "none"})):
        with raises_kind("kept_as_covariate", DataError):
            build(data, "stop ~ mode", missing="drop")
    others = (pumps["mode"] != "seal").to_numpy(dtype=bool, na_value=True)
    with raises_kind("status_on_closing_rows", DataError):
        build(pumps, status=others)
    assert (
        build(pumps, status=others & (pumps["event"] == 1)).fit().n_failures
        == (pumps["mode"] == "bearing").sum()
    )
    for data in (pumps[others], pumps[others].reset_index(drop=True)):
        for keywords in ({}, PUMPS, dict(PUMPS, entry=None)):
            with warns_kind("lost_failures"):
                build(data, **keywords)


def test_a_kept_column_is_no_status_but_its_advice_is(pumps):
    with raises_kind("kept_as_status", DataError) as caught:
        build(pumps, status="mode")
    status = eval(str(caught.value).split("status=")[1][:-1], {"data": pumps})
    assert build(pumps, status=status).fit().n_failures in pumps["mode"].value_counts().tolist()


def test_ids_may_be_in_the_index(pumps):
    expected = build(pumps).fit()
    for index in ("pump", ["maker", "pump"]):
        assert_same_fit(build(pumps.set_index(index)).fit(), expected)
        saved = pickle.dumps(build(forgetful(pumps).set_index(index), **PUMPS).fit())
        assert_same_fit(pickle.loads(saved), expected)
    assert nm.mcf("stop ~ 1", pumps.set_index("pump")).at(9).equals(nm.mcf("stop ~ 1", pumps).at(9))


@pytest.mark.parametrize("side", ["<", ">"])
def test_a_filter_on_the_age_is_noticed_and_the_advice_cuts_the_rows(side):
    rng = np.random.default_rng(4)
    entry, end = rng.uniform(0, 3, 60), rng.uniform(4, 9, 60)
    ages = [rng.uniform(s, t, rng.poisson(t - s)) for s, t in zip(entry, end)]
    data, c = records.from_lists(ages, entry=entry, end=end, unit="years"), 7.5 if side == "<" else 3.5
    for table, subset in ((data.query(f"stop {side} @c"), None), (data, data.eval(f"stop {side} @c"))):
        with pytest.warns(DataWarning, match="filtered on 'stop'") as caught:
            build(table, subset=subset)
    cut = build(eval(str(caught[0].message).split("write ")[1][:-1], {"data": data, "c": c}))
    assert_allclose(cut.systems["time_at_risk"], np.minimum(end, c) - entry if side == "<" else end - c)
    assert cut.systems["failures"].sum() == ((np.concatenate(ages) < c) == (side == "<")).sum()
    # Whether a row starts before an age is settled before its failure is.
    build(data.query(f"start {side} @c"))


def test_a_filter_on_the_calendar_is_no_filter_on_the_age():
    new = pd.Timestamp("2015-01-01") + pd.to_timedelta(np.arange(20), "D")
    register = pd.DataFrame({"pump": range(20), "new": new})
    log = register.assign(on=pd.date_range("2016-03-01", periods=20, freq="MS"))
    years = pd.DataFrame({"date": ["2015-01-01", "2016-01-01"], "year": [2015, 2016]})
    dates = dict(date="on", in_service="new", observed_until="2017-12-31", calendar=years)
    model = build(records.from_log(log, register, groups="pump", **dates).query("year == 2016"))
    assert (model.systems["time_at_risk"] == 730).all()
