"""Reading what each failure cost: the right row for each failure, and an account of odd cells."""

import numpy as np
import pandas as pd
import pytest
from helpers import LOG, RAGGED, log_of, ragged, raises_kind

import nhpp_models as nm
from nhpp_models._input.costs import read_costs


def costs_of(cells):
    log = log_of([[1, 2, 3], [2, 4]], 5)
    log["cost"] = pd.Series(cells, log.index[log["event"] == 1])
    return read_costs(nm.ClassicalPLP.from_formula("t ~ 1", log, **LOG)._records, "cost")


@pytest.mark.parametrize("interval", [False, True])
def test_each_cost_stays_with_its_failures(interval):
    rows = ragged(0)[0]
    records = nm.ClassicalPLP.from_formula("t ~ 1", rows, **RAGGED, interval=interval)._records
    costs = read_costs(records, "cost")
    wanted = rows.loc[costs.rows]
    assert len(wanted) == (rows["n"] > 0).sum()
    np.testing.assert_array_equal(records.fleet.system[costs.window], wanted["id"])
    np.testing.assert_array_equal([costs.age, costs.count, costs.amount], wanted[["t", "n", "cost"]].T)


def test_blanks_zeros_and_credits_are_accounted_for():
    costs = costs_of([10, np.nan, 0, -4, 30])
    assert costs.mean == 9 and costs.filled.tolist() == [10, 9, 0, -4, 30]
    assert costs.blanks().subjects == {"column": "cost", "failures": 1, "rows": [1]}
    assert costs.zeros_and_credits().subjects == {"column": "cost", "zeros": 1, "credits": 1}
    plain = costs_of([1, 2, 3, 4, 5])
    assert plain.blanks() is None and plain.zeros_and_credits() is None


def test_costs_may_be_text():
    for cells in (["$1,250.50", "", "$0", "($80)", "12"], ["1250.5", None, "0", "-80", "12"]):
        np.testing.assert_array_equal(costs_of(cells).amount, [1250.5, np.nan, 0, -80, 12])
    with pytest.raises(nm.DataError, match="to be confirmed"):
        costs_of(["1", "2", "to be confirmed", "4", "5"])


def test_costs_that_cannot_be_used_are_refused():
    with raises_kind("no_costs"):
        costs_of([np.nan] * 5)
    with raises_kind("infinite_cost"):
        costs_of([1, 2, np.inf, 4, 5])
