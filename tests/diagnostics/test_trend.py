import pickle

import numpy as np
import pandas as pd
from helpers import LOG, VALVES, log_of
from numpy.testing import assert_allclose
from scipy import stats

import nhpp_models as nm
from nhpp_models._diagnostics.trend_statistics import anderson_darling_tail


def test_trend_tests_of_one_system_on_paper():
    ages = np.array([10.0, 40, 70, 90])
    table = nm.trend_tests("t ~ 1", log_of([ages], 100), **LOG)
    laplace, mil = (ages.mean() - 50) / (100 / 48**0.5), 2 * np.log(100 / ages).sum()
    darling = stats.goodness_of_fit(
        stats.uniform, ages, known_params={"loc": 0, "scale": 100}, n_mc_samples=2
    ).statistic
    robinson = laplace / stats.variation([10, 30, 30, 20], ddof=1)
    assert_allclose(table["statistic"], [laplace, mil, robinson, darling, laplace, mil, darling])
    assert_allclose(table["pvalue"][:2], [2 * stats.norm.sf(laplace), 2 * stats.chi2.sf(mil, 8)])
    stopped = nm.trend_tests("t ~ 1", pd.DataFrame({"t": [*ages, 100]}), truncation="failure")
    assert_allclose(stopped["statistic"].drop("lewis_robinson"), table["statistic"].drop("lewis_robinson"))


def test_trend_tests_of_two_systems_on_paper():
    table = nm.trend_tests("t ~ 1", log_of([[2, 8], [15]], [10, 20]), **LOG)
    # Total time on test reaches 4, 16 and 25 of 30 at the failures.
    shares = np.array([4, 16, 25]) / 30
    found = table.loc[["laplace", "mil_hdbk_189", "laplace_ttt", "mil_hdbk_189_ttt"], "statistic"]
    assert_allclose(
        found,
        [5 / 50**0.5, -2 * np.log(0.2 * 0.8 * 0.75), (shares.sum() - 1.5) / 0.5, -2 * np.log(shares).sum()],
        atol=1e-12,
    )
    assert table["valid_under_frailty"].tolist() == [True] * 4 + [False] * 3
    assert (
        np.isnan(table.loc["lewis_robinson", "pvalue"]) and "too few" in table.loc["lewis_robinson", "note"]
    )


def test_anderson_darling_tail_at_the_published_critical_values():
    assert_allclose(
        [anderson_darling_tail(x) for x in (0.2, 1.933, 2.492, 3.878)], [0.9904, 0.10, 0.05, 0.01], atol=1e-4
    )


def test_a_failure_on_the_edge_of_observation_is_left_out_where_it_has_no_logarithm():
    ages = [25, 40, 70, 90]
    inner, edged = (nm.trend_tests("t ~ 1", log_of([a], 100), entry=20, **LOG) for a in (ages, [20, *ages]))
    assert edged["pvalue"].notna().all()
    logs = ["mil_hdbk_189", "anderson_darling", "mil_hdbk_189_ttt", "anderson_darling_ttt"]
    assert_allclose(edged.loc[logs, "pvalue"], inner.loc[logs, "pvalue"])
    assert edged.loc[logs, "note"].str.contains("leaves out 1 failure").all()
    last = nm.trend_tests("t ~ 1", log_of([[*ages, 100]], 100), entry=20, **LOG)
    assert_allclose(last.loc[logs[1::2], "pvalue"], inner.loc[logs[1::2], "pvalue"])


def test_the_table_prints_in_80_columns_and_is_still_a_data_frame(valves):
    table = nm.trend_tests("days ~ 1", valves, **VALVES)
    lines = repr(table).splitlines()
    assert max(map(len, lines)) <= 80 and "failures come faster with age" in " ".join(lines)
    for line, (name, pvalue) in zip(lines[2:9], table["pvalue"].items(), strict=True):
        assert line.split()[:3:2] == [name, f"{pvalue:.4f}"] and f"{pvalue:.4f}" in table._repr_html_()
    assert isinstance(table, pd.DataFrame) and type(table.round(2)) is pd.DataFrame
    assert list(table) == ["statistic", "pvalue", "df", "valid_under_frailty", "note"]
    saved = pickle.dumps(table)
    assert b"nhpp_models" not in saved and pickle.loads(saved).equals(table)
    table["pvalue"] = "changed"
    assert "changed" in repr(table)
