"""`monitor` and `fleet_level`, on simulated fleets whose changes are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from benchmarks import following
from helpers import KINDS, LOG, fit, log_of, plain_fleet, raises_kind, unwarned, warns_kind
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import nhpp_models as nm


def until(log, end):
    return log.assign(t=log["t"].where(log["event"] == 1, end))[lambda rows: rows["t"] <= end]


def dated(means, seed=0, **columns):
    register = pd.DataFrame({"id": range(len(means)), "new": following.EVE, **columns})
    return following.dated_log(np.random.default_rng(seed), means), register


def constant_rate(data, **keywords):
    return nm.ClassicalNHPP.from_formula("stop ~ 1", data, baseline="homogeneous", **keywords).fit()


def test_pvalues_agree_with_the_exact_test_of_two_poisson_counts():
    later = [12, 30, 4, 25, 20, 31]
    ages = [[*np.linspace(0.01, 2.99, 60), *np.linspace(3.01, 3.99, count)] for count in later]
    log = log_of(ages, 4)
    monitor = fit("classical", "t ~ 1", until(log, 3), baseline="homogeneous", **LOG).monitor(log, rng=0)
    assert monitor.systems["actual"].tolist() == later and monitor.by_group is None
    assert "goes by the model alone" in " ".join(str(monitor).split())
    assert_allclose(monitor.systems["expected"], 20)
    for actual, share, pvalue in ((np.array(later), 1 / 19, monitor.systems), (122, 1 / 4, monitor.fleet)):
        exact = stats.binom(360 + actual, share)
        assert_allclose(
            pvalue["pvalue"], np.minimum(2 * np.minimum(exact.cdf(actual), exact.sf(actual - 1)), 1), rtol=0.1
        )
    assert (
        monitor.systems["flagged"].tolist()
        == multipletests(monitor.systems["pvalue"], method="holm")[0].tolist()
    )
    assert monitor.systems.index[monitor.systems["flagged"]].tolist() == [2] and not monitor.fleet["flagged"]


def test_a_system_that_triples_and_one_that_falls_silent_are_flagged():
    monitor = following.monitor_trial(np.random.default_rng(0), 100, 2.5, 0.3, (3, 0))
    assert monitor.systems.index[monitor.systems["flagged"]].tolist() == [0, 1]
    assert monitor.by_period.index.astype(str).tolist() == [f"2018-{month:02}" for month in range(5, 11)]
    for table in (monitor.by_period, monitor.by_group, monitor.systems):
        assert_allclose(
            table[["actual", "expected"]].sum(), monitor.fleet[["actual", "expected"]].astype(float)
        )
    assert "Of 100 systems, 2 are out of line" in str(monitor) and "2018-05-01 to 2018-10-31" in str(monitor)
    restored = pickle.loads(pickle.dumps(monitor))
    assert str(restored) == str(monitor) and restored.fleet.equals(monitor.fleet)


def test_a_bad_month_and_a_bad_group_are_flagged():
    means = np.full((40, 42), 1.5)
    means[:, 38] *= 2
    means[:10, 36:] *= 1.8
    log, register = dated(means, site=np.repeat(list("abcd"), 10))
    results = constant_rate(following.table_until(log, register, 36))
    monitor = results.monitor(following.table_until(log, register, 42), freq="month", by="site", rng=0)
    assert monitor.fleet["flagged"] and str(monitor.by_period["pvalue"].idxmin()) == "2018-03"
    assert monitor.by_group["pvalue"].idxmin() == "a" and monitor.by_group.loc["a", "flagged"]


def test_each_system_is_judged_on_the_time_and_exposure_that_it_had():
    means = np.full((6, 48), 2.0)
    means[4, 42:], means[5, :45] = 0, 0
    log, register = dated(means, size=[1, 1, 1, 2, 1, 1], out=[None] * 4 + ["2018-06-30", None])
    register.loc[5, "new"] = pd.Timestamp("2018-09-30")
    before, after = (following.table_until(log, register, months, retired="out") for months in (36, 48))
    with unwarned():
        results = constant_rate(before, exposure="size")
    monitor = results.monitor(after[after["id"] != 0], rng=0)
    expected = monitor.systems["expected"]
    assert_allclose(expected / expected[1], [1, 1, 2, 181 / 365, 92 / 365])
    assert monitor.systems["actual"].tolist() == log[log["on"] >= "2018"].groupby("id").size()[1:].tolist()
    assert "1 new system" in str(monitor) and "lacks 1 system: 0" in " ".join(str(monitor).split())


VARIANTS = {
    **{kind: (kind, {}) for kind in KINDS},
    "clusters": ("gamma", {"clusters": "site"}),
    "repair": ("gamma", {"repair": "kijima2"}),
    "maintenance": ("gamma", {"maintenance": "serviced"}),
    "strata": ("gamma", {"strata": "odd"}),
    "spline": ("gamma", {"baseline": "spline"}),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_model_expects_what_it_would_have_forecast(variant):
    log = plain_fleet(0, 30, end=6).assign(site=lambda rows: rows["id"] % 6, odd=lambda rows: rows["id"] % 2)
    kind, keywords = VARIANTS[variant]
    planned = {}
    if variant == "maintenance":
        ends = log[log["event"] == 0]
        log = pd.concat(
            [log.assign(serviced=False), *(ends.assign(t=age, serviced=True) for age in (2, 5.5))]
        )
        past = log[log["t"] <= 5]
        past, planned = pd.concat([past, ends.assign(t=5, serviced=False)]), {"maintain_at": [0.5]}
    else:
        past = until(log, 5)
    with unwarned():
        results = fit(kind, "t ~ x", past, **LOG, **keywords)
    surge = log[(log["id"] == 3) & (log["event"] == 1)].iloc[[0] * 60].assign(t=np.linspace(5.01, 5.99, 60))
    monitor = results.monitor(pd.concat([log, surge]), by="odd", rng=0)
    assert_allclose(monitor.systems["expected"], results.forecast(1, rng=0, **planned).systems["expected"])
    assert monitor.systems.index[monitor.systems["flagged"]].tolist() == [3]
    table = results.fleet_level(periods=7)
    assert table["actual"].sum() == results.n_failures == pytest.approx(table["expected"].sum(), rel=0.02)


def test_interval_counts_are_judged_by_whole_intervals():
    counts = np.random.default_rng(0).poisson(2, (30, 8))
    data = pd.DataFrame({"id": np.arange(240) // 8, "t": np.tile(np.arange(1, 9), 30), "n": counts.ravel()})
    keywords = dict(groups="id", counts="n", interval=True, baseline="homogeneous")
    monitor = fit("classical", "t ~ 1", data[data["t"] <= 6], **keywords).monitor(data, rng=0)
    assert monitor.systems["actual"].tolist() == counts[:, 6:].sum(axis=1).tolist()
    assert monitor.fleet["expected"] == pytest.approx(counts[:, :6].sum() / 3)


def test_later_tables_that_do_not_fit():
    log = plain_fleet(0, 30, end=6)
    past = until(log, 5)
    results = fit("gamma", "t ~ x", past, **LOG)
    for kind, data, options in (
        ("nothing_later", past, {}),
        ("other_systems", log.assign(id=log["id"] + 100), {}),
        ("no_dates", log, {"freq": "month"}),
    ):
        with raises_kind(kind):
            results.monitor(data, **options)
    with warns_kind("past_differs") as findings:
        results.monitor(log.drop(log.index[(log["id"] == 2) & (log["event"] == 1)][:1]), rng=0)
    assert findings["past_differs"].subjects["ids"] == [2]
    with raises_kind("needs_formula"):
        nm.ClassicalPLP(past["t"], groups=past["id"], status=past["event"]).fit().monitor(log)


@pytest.mark.slow
def test_false_alarms_are_rare():
    rng = np.random.default_rng(0)
    monitors = [following.monitor_trial(rng, 100, 0.5, 0.3) for _ in range(40)]
    assert sum(monitor.systems["flagged"].any() for monitor in monitors) <= stats.binom.isf(0.01, 40, 0.05)
    assert 0.01 < np.mean([monitor.systems["pvalue"] < 0.05 for monitor in monitors]) < 0.05


def test_the_level_shows_a_step_and_not_the_season():
    truth = np.repeat([1.0, 0.5], 36)
    log, register = dated(np.tile(4 * truth * (1 + 0.5 * np.cos(np.arange(72) * np.pi / 6)), (20, 1)))
    results = constant_rate(following.table_until(log, register, 72))
    table = results.fleet_level()
    assert table.index.equals(pd.period_range("2015-01", "2020-12", freq="M", name="period"))
    assert table["actual"].tolist() == log.groupby(log["on"].dt.to_period("M")).size().tolist()
    steady = np.abs(np.arange(72) - 35.5) > 3
    assert_allclose(table["level"][steady], truth[steady] / 0.75, rtol=0.2)
    assert ((table["lower"] < truth / 0.75) & (truth / 0.75 < table["upper"])).mean() > 0.88
    assert (table["upper"] / table["lower"]).between(1.1, 1.7).all()
    assert len(results.fleet_level("year")) == 6 and len(results.fleet_level(periods=9)) == 9
    drawn = nm.plots.fleet_level(results, "quarter").axes[0].lines[1].get_ydata()
    assert_allclose(drawn, results.fleet_level("quarter")["level"])
    with raises_kind("conflicting_options"):
        results.fleet_level("month", periods=5)
    with raises_kind("too_large"):
        results.fleet_level(periods=600)
    with pytest.raises(ValueError, match="already cut"):
        nm.plots.fleet_level(table, "year")


def test_a_few_wild_years_do_not_hide_a_lasting_fall():
    truth = np.repeat([1.0, 3.0, 1.0, 0.25], [12, 12, 36, 18])
    log, register = dated(np.tile(4 * truth, (20, 1)))
    table = constant_rate(following.table_until(log, register, 78)).fleet_level("year")
    yearly = truth[::12] / truth.mean()
    assert_allclose(table["level"], yearly, rtol=0.15)
    assert ((table["lower"] < yearly) & (yearly < table["upper"])).all()
    assert table["lower"].iloc[1] > 1 > table["upper"].iloc[-2:].max()


def test_a_steady_fleets_level_is_1():
    results = fit("gamma", "t ~ x", plain_fleet(0), **LOG)
    table = results.fleet_level()
    assert (
        (table["lower"] < 1).all() and (table["upper"] > 1).all() and table["level"].between(0.9, 1.1).all()
    )
    assert len(nm.plots.fleet_level(table).axes) == 1
    with raises_kind("no_dates"):
        results.fleet_level("month")
