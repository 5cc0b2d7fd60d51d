"""terminal=: the Ghosh-Lin mean, and systems that are gone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import LOG, RAGGED, assert_same_fit, log_of, ragged, raises_kind, start_stop, warns_kind
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models._input.terminal import ends_of_study

DEATHS = dict(**LOG, terminal="death")


def mortal_fleet(rng, systems=150, lifetime=4.0, end=5.0):
    """The frail fail and die sooner. By age t the mean count is t / (1 + t / lifetime)."""
    frailty = rng.gamma(1, 1, systems)
    death = rng.exponential(lifetime / frailty)
    stop = np.minimum(death, end)
    owner = np.repeat(np.arange(systems), rng.poisson(frailty * stop))
    failures = pd.DataFrame({"id": owner, "t": rng.uniform(0, stop[owner]), "event": 1, "death": 0})
    ends = pd.DataFrame({"id": np.arange(systems), "t": stop, "event": 0, "death": (death < end) * 1})
    rows = pd.concat([failures, ends]).sort_values(["id", "t"], ignore_index=True)
    return rows.assign(arm=rows["id"] % 2)


def ragged_with_deaths(seed):
    """Rows with ties, gaps and costs, and the ages-by-systems tables of who is at risk, costs and deaths."""
    rows, at_risk, amounts = ragged(seed, 24)
    rng = np.random.default_rng(seed)
    dies = np.where(rng.random(24) < 0.6, rng.integers(1, 14, 24), 99)
    at_risk = at_risk & (np.arange(15)[:, None] <= dies)
    deaths = at_risk & (np.arange(15)[:, None] == dies)
    rows = rows[at_risk[rows["start"], rows["id"]]]
    rows = rows.assign(death=deaths[rows["start"], rows["id"]])
    return rows, at_risk, amounts["cost"] * at_risk, deaths


def weighted_rises(weight, at_risk, cost, deaths):
    size = at_risk @ weight
    survival = np.cumprod(np.append(1, 1 - deaths @ weight / size))[:-1]
    return survival * (cost @ weight) / size


def influences(*tables):
    """Of each system on each rise, by a complex step in the system's weight."""
    steps = 1 + 1e-20j * np.eye(tables[0].shape[1])
    return np.array([weighted_rises(weight, *tables).imag * 1e20 for weight in steps])


@pytest.mark.parametrize("seed", range(5))
def test_the_error_is_the_derivative_in_each_systems_weight(seed):
    rows, *tables = ragged_with_deaths(seed)
    table = nm.mcf("t ~ 1", rows, cost="cost", terminal="death", **RAGGED).at(np.arange(1, 16))
    assert_allclose(table["mcf"], weighted_rises(np.ones(24), *tables).cumsum())
    assert_allclose(table["se"], np.sqrt((influences(*tables).cumsum(axis=1) ** 2).sum(axis=0)))


def test_two_groups_are_compared_by_the_generalised_log_rank_test():
    rows, *tables = ragged_with_deaths(1)
    curve = nm.mcf("t ~ I(id % 2)", rows, cost="cost", terminal="death", **RAGGED)
    groups = [[table[:, i::2] for table in tables] for i in (0, 1)]
    first, second = (group[0].sum(axis=1) for group in groups)
    weight = first * second / (first + second)
    gap = weighted_rises(np.ones(12), *groups[1]) - weighted_rises(np.ones(12), *groups[0])
    variance = sum(((influences(*group) @ weight) ** 2).sum() for group in groups)
    assert curve.test_difference().statistic == pytest.approx((weight @ gap) ** 2 / variance)
    assert curve.difference([9])["difference"].item() == pytest.approx(gap[:9].sum())


@pytest.mark.slow
def test_the_bounds_cover_the_true_mean_and_the_test_has_its_size():
    rng = np.random.default_rng(0)
    covered, pvalues = [], []
    for _ in range(100):
        curve = nm.mcf("t ~ arm", mortal_fleet(rng, 300), **DEATHS)
        table = curve.at(5)
        covered += [*table["ci_lower"].lt(5 / 2.25) & table["ci_upper"].gt(5 / 2.25)]
        pvalues.append(curve.test_difference().pvalue)
    assert 0.9 < np.mean(covered) < 0.99
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_with_no_censoring_the_mean_is_the_plain_average_in_every_layout():
    rows = mortal_fleet(np.random.default_rng(1))
    counts = rows.groupby("id")["event"].sum()
    by_system = rows.groupby("id").transform("max")
    failures = rows.assign(
        end=by_system["t"], death=by_system["death"], t=rows["t"].where(rows["event"] == 1)
    )
    failures = failures[(rows["event"] == 1) | (by_system["event"] == 0)].drop(columns="event")
    for table, keywords in [
        (rows, LOG),
        (rows.assign(death=by_system["death"]), LOG),
        (start_stop(rows), dict(entry="start", **LOG)),
        (failures, dict(groups="id", end="end")),
    ]:
        curve = pickle.loads(pickle.dumps(nm.mcf("t ~ 1", table, terminal="death", **keywords)))
        assert_allclose(curve.at(5)[["mcf", "se"]], [[counts.mean(), counts.std(ddof=0) / np.sqrt(150)]])
    assert "Ghosh-Lin" in repr(curve)


def test_a_curve_that_runs_out_of_survivors_says_so():
    rows = log_of([[1], [4, 5], [6]], [2, 7, 8], entry=[0, 3, 3], death=[1, 0, 0])
    with warns_kind("no_survivors") as findings:
        nm.mcf("t ~ 1", rows, entry="entry", **DEATHS)
    assert findings["no_survivors"].subjects == {"age": 2}


@pytest.fixture(scope="module")
def mortal():
    rows = mortal_fleet(np.random.default_rng(2))
    return rows, nm.GammaFrailtyPLP.from_formula("t ~ arm", rows, **DEATHS).fit()


def test_the_fit_is_the_same_and_says_whom_it_describes(mortal):
    rows, results = mortal
    plain = nm.GammaFrailtyPLP.from_formula("t ~ arm", rows, **LOG).fit()
    assert_same_fit(results, plain)
    assert "among survivors" in str(results.summary()) and "among survivors" not in str(plain.summary())
    assert_allclose(results.bootstrap(5, rng=0).params, plain.bootstrap(5, rng=0).params)


def test_the_dead_are_not_forecast_even_after_saving(mortal):
    rows, results = mortal
    alive = 1 - rows.groupby("id")["death"].max()
    forecast = pickle.loads(pickle.dumps(results)).forecast(1, calibrate=False, rng=0)
    by_hand = nm.GammaFrailtyPLP.from_formula("t ~ arm", rows, **LOG).fit()
    assert_allclose(
        forecast.fleet["expected"], by_hand.forecast(alive, calibrate=False, rng=0).fleet["expected"]
    )
    assert alive[forecast.replacement_list(10).index].all()
    assert f"leaves out {(alive == 0).sum()} systems that died or were scrapped." in str(forecast)
    assert "retired" not in str(forecast)


def test_a_curve_says_when_its_last_rise_rests_on_one_system():
    ends = [5] * 11 + [9]
    assert "only one or two" in str(nm.mcf("t ~ 1", log_of([[1]] * 11 + [[8]], ends), **LOG))
    assert "only one or two" not in str(nm.mcf("t ~ 1", log_of([[1]] * 11 + [[4]], ends), **LOG))


def test_a_backtest_is_not_cut_back_from_deaths(mortal):
    """All systems began together, so each fold holds the failures of one year of age."""
    rows, results = mortal
    table = results.backtest(1, folds=3, calibrate=False, rng=0).table
    by_year = np.bincount(rows["t"].astype(int), rows["event"])
    assert_allclose(table["actual"], by_year[2:5])


def test_the_dead_are_given_ends_of_study_with_the_law_of_the_true_ones():
    rng = np.random.default_rng(0)
    true_ends = rng.uniform(1, 6, 3000)
    rows = mortal_fleet(rng, 3000, end=true_ends)
    ends = ends_of_study(nm.ClassicalPLP.from_formula("t ~ 1", rows, **DEATHS)._records)
    last = rows.groupby("id").last()
    assert (ends >= last["t"]).all() and (ends == last["t"])[last["death"] == 0].all()
    assert stats.ks_2samp(ends[last["death"] == 1], true_ends[last["death"] == 1]).statistic < 0.05


def test_plans_and_the_report_leave_out_the_dead():
    life = np.random.default_rng(1).exponential(6, 60)
    rows = nm.simulate.fleet(nm.baselines.PowerLaw(a=0.3, shape=2), size=60, end=np.minimum(life, 5), rng=0)
    gone = (rows["event"] == 0) & (rows["stop"] < 5)
    results = nm.ClassicalPLP.from_formula("stop ~ 1", rows, terminal=gone).fit()
    assert_allclose(results.optimal_overhaul(2, 1)["age"].isna(), life < 5)
    assert "among survivors" in " ".join(str(results.report()).split())


def test_simulated_records_keep_their_deaths(mortal):
    rows, results = mortal
    again = results.simulate(0)
    assert_allclose(again.query("death == 1")[["id", "t"]], rows.query("death == 1")[["id", "t"]])


def test_records_that_end_in_a_fatal_failure_do_not_lack_their_ends():
    rows = mortal_fleet(np.random.default_rng(3), lifetime=0.1, end=1e6)
    rows = rows.assign(event=1)
    with warns_kind():
        nm.ClassicalPLP.from_formula("t ~ 1", rows, **DEATHS)


def test_what_cannot_allow_for_deaths_refuses_them(mortal):
    rows, results = mortal
    for call in [
        lambda: nm.trend_tests("t ~ 1", rows, **DEATHS),
        lambda: nm.mcf("t ~ 1", rows, variance="poisson", **DEATHS),
        lambda: nm.plots.duane("t ~ 1", rows, **DEATHS),
        lambda: nm.plots.mcf(nm.mcf("t ~ 1", rows, **DEATHS), results),
    ]:
        with raises_kind("terminal_refused"):
            call()


def test_the_event_plot_marks_each_death(mortal):
    rows = mortal[0]
    lines = nm.plots.events("t ~ 1", rows, **DEATHS).axes[0].lines
    (crosses,) = (line for line in lines if line.get_label() == "terminal event")
    assert_allclose(crosses.get_xdata(), rows.query("death == 1")["t"])


def test_marks_that_cannot_be_deaths_are_refused(mortal):
    rows = mortal[0]
    with raises_kind("rows_after_terminal"):
        nm.mcf("t ~ 1", rows, terminal="event", **LOG)
    with raises_kind("terminal_without_status"):
        nm.mcf("t ~ 1", rows, groups="id", terminal="death")
    with raises_kind("not_flags") as caught:
        nm.mcf("t ~ 1", rows.assign(death=rows["death"].map({0: "alive", 1: "dead"})), **DEATHS)
    assert 'terminal=data["death"] == "dead"' in str(caught.value)


def test_a_status_of_two_gets_a_question():
    rows = mortal_fleet(np.random.default_rng(4))
    rows = rows.assign(event=rows["event"] + 2 * rows.pop("death"))
    with raises_kind("status_of_two") as caught:
        nm.ClassicalPLP.from_formula("t ~ 1", rows, **LOG)
    assert "status=data['event'] == 1, terminal=data['event'] == 2" in str(caught.value)


def test_a_blank_cost_counts_as_the_mean_and_its_row_is_named():
    rows = log_of([[1, 2], [3]], 4).assign(cost=[10, np.nan, np.nan, 30, 0])
    with warns_kind("blank_costs") as findings:
        assert nm.mcf("t ~ 1", rows, cost="cost", **LOG).at(4)["mcf"].item() == 30
    assert findings["blank_costs"].subjects["rows"] == [1]
