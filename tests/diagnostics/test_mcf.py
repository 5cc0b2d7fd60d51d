import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, LOG, RAGGED, VALVES, log_of, plain_fleet, ragged
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nhpp_models as nm


def test_valve_seats_against_r(valves):
    table = nm.mcf("days ~ 1", valves, **VALVES).at([100, 300, 500, 600, 650])
    assert_allclose(table["mcf"], [0.1463415, 0.4634146, 0.8085366, 1.014264, 1.320465], rtol=5e-7)
    assert_allclose(table["se"], [0.05519934, 0.1096073, 0.1492549, 0.1738443, 0.2285052], rtol=5e-7)
    assert table["at_risk"].tolist() == [
        (valves.groupby("engine")["days"].max() >= t).sum() for t in table.index
    ]


def test_late_entry_and_the_edges_of_the_curve():
    log = log_of({"A": [2], "B": [7]}, 10, entry=[0, 5])
    table = nm.mcf("t ~ 1", log, entry="entry", **LOG).at([1, 2, 7, 10, 11])
    assert_allclose(table["mcf"], [0, 1, 1.5, 1.5, np.nan])
    assert table["at_risk"].tolist() == [1, 1, 2, 2, 0] and table.loc[1].tolist()[:4] == [0, 0, 0, 0]
    assert nm.mcf("t ~ 1", log_of([[5], [], [], []], 9), entry=5, **LOG).at(5)["mcf"].item() == 0.25


@given(st.integers(0, 10**6), st.sampled_from([None, "cost"]))
def test_robust_errors_against_the_definition(seed, cost):
    rows, at_risk, amounts = ragged(seed)
    size = np.maximum(at_risk.sum(axis=1, keepdims=True), 1)
    step = amounts[cost].sum(axis=1, keepdims=True) / size
    variance = ((at_risk * (amounts[cost] - step) / size).cumsum(axis=0) ** 2).sum(axis=1)
    table = nm.mcf("t ~ 1", rows, cost=cost, **RAGGED).at(np.arange(1, rows["t"].max() + 1))
    assert_allclose(
        table[["mcf", "se"]].T, np.array([step.cumsum(), np.sqrt(variance)])[:, : len(table)], atol=1e-9
    )


def test_groups_their_difference_and_its_test():
    rows, at_risk, amounts = ragged(1, 30)
    curve, site = nm.mcf("t ~ C(site)", rows, cost="cost", **RAGGED), np.arange(30) % 3
    parts = [nm.mcf("t ~ 1", rows[rows["site"] == i], cost="cost", **RAGGED).at([4, 9]) for i in range(3)]
    assert curve.groups == [0, 1, 2]
    assert_allclose(curve.at([4, 9]), pd.concat(parts))
    difference = curve.difference([4, 9], groups=(0, 2))
    assert_allclose(
        difference[["difference", "se"]].T,
        [parts[2]["mcf"] - parts[0]["mcf"], np.hypot(parts[0]["se"], parts[2]["se"])],
    )
    # Cook and Lawless (2007), section 3.7.5.
    risk, cost = ([table[:, site == i] for i in (0, 2)] for table in (at_risk, amounts["cost"]))
    size = [each.sum(axis=1, keepdims=True) for each in risk]
    step, weight = (
        [c.sum(axis=1, keepdims=True) / y for c, y in zip(cost, size)],
        size[0] * size[1] / (size[0] + size[1]),
    )
    variance = sum(
        ((weight * r / y * (c - s)).sum(axis=0) ** 2).sum() for r, y, c, s in zip(risk, size, cost, step)
    )
    assert curve.test_difference(groups=(0, 2)).statistic == pytest.approx(
        (weight * (step[0] - step[1])).sum() ** 2 / variance
    )
    assert curve.test_difference().df == 2


def test_cgd_groups_differ(cgd):
    curve = nm.mcf("stop ~ treat", cgd, **CGD)
    assert curve.groups == ["placebo", "rIFN-g"] and curve.test_difference().pvalue < 0.002
    assert nm.mcf("stop ~ treat + sex", cgd, **CGD).groups[1] == "placebo, male"


def test_one_system_has_no_robust_error():
    log = log_of([[1, 2, 3, 4]], 5)
    assert np.isnan(nm.mcf("t ~ 1", log, **LOG).at(4)["se"].item())
    assert "ci_lower" not in (shown := repr(nm.mcf("t ~ 1", log, **LOG))) and 'variance="poisson"' in shown
    assert nm.mcf("t ~ 1", log, variance="poisson", **LOG).at(4)["se"].item() == 2


def test_groups_are_compared_only_where_both_were_watched():
    log = plain_fleet(0, 200, shape=1, variance=0, slope=0, end=10.0, entry=np.repeat([0.0, 6], 100))
    log["g"] = np.where(log["id"] < 100, "new", "old")
    curve = nm.mcf("t ~ g", log, entry="entry", **LOG)
    assert "No system of 'old' was watched from 0 to 6" in repr(curve)
    with pytest.warns(nm.DataWarning, match="not watched at the same ages"):
        found = curve.difference([8, 10])
    assert_allclose(found, nm.mcf("t ~ g", log[log["t"] > 6], entry=6, **LOG).difference([8, 10]))
    assert found["difference"].abs().max() < 1


def test_the_printout_gives_the_curve_at_round_ages(valves):
    lines = repr(nm.mcf("days ~ 1", valves, **VALVES)).splitlines()
    assert max(map(len, lines)) <= 80 and "41 systems" in lines[0] and "age (days)" in lines[2]
    rows = {line.split()[0]: line.split()[1:3] for line in lines[3:11]}
    assert rows["300"] == ["0.463", "0.110"] and list(rows)[-1] == "761"


def test_the_html_keeps_users_text_as_text():
    page = nm.mcf("t ~ site", log_of([[1], [2], []], 5, site=["<b>", "<b>", "c"]), **LOG)._repr_html_()
    assert "<table" in page and "&lt;b&gt;" in page and "<b>" not in page


def test_the_unit_is_stored():
    curve = nm.mcf("stop ~ 1", nm.records.from_lists([[1, 4], [2]], end=[8, 9], unit="km"))
    assert "age (km)" in repr(pickle.loads(pickle.dumps(curve)))
