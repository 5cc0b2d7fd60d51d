"""How result objects and comparisons show themselves."""

import copy
import pickle
import pydoc
import re

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, VALVES, fit
from statsmodels.base.wrapper import ResultsWrapper

import nhpp_models as nm
from nhpp_models._util.display import chance_text, precise_share_text, rounded, significant
from nhpp_models._util.hypothesis import HypothesisTest

LEVEL = "<b>$5 & $6</b>"


def outputs(results):
    return [
        results,
        results.forecast(90, periods=30, calibrate=False, rng=0),
        results.backtest(60, folds=2, calibrate=False, rng=0),
        results.bootstrap(9, rng=0),
        results.get_influence(),
        results.test_frailty(),
        nm.compare([results] * 9),
        nm.compare([results], layout="paper"),
        results.model,
    ]


@pytest.mark.parametrize("padding", ["", " and a very long name" * 6])
def test_every_result_fits_80_columns_and_keeps_text_as_text(cgd, padding):
    data = cgd.assign(
        treat=cgd["treat"].map({"placebo": "0", "rIFN-g": LEVEL + padding}),
        patient=LEVEL + padding + cgd["patient"].astype(str),
    )
    shown = outputs(fit("gamma", "stop ~ treat + sex + age", data, **CGD))
    for each in shown:
        assert max(map(len, repr(each).splitlines())) <= 80
        assert "<b>" not in each._repr_html_() and "$" not in each._repr_html_().replace("<span>$</span>", "")
    for each in (*shown[:2], *shown[3:5], *shown[6:]):
        assert "&lt;b&gt;" in each._repr_html_() and padding in each._repr_html_() and "<b>$5" in repr(each)
    assert "first 24 of 30 periods" in repr(shown[1])


def test_results_show_their_estimates_and_warnings_also_without_records(valves):
    results = fit("gamma", "days ~ 1", valves, **VALVES)
    text = repr(results)
    assert "48 failures of 41 systems" in text and f"{results.params['shape']:.3f}" in text
    results.remove_data()
    assert repr(results) == text
    with pytest.warns(Warning, match="did not converge"):
        stuck = fit("gamma", "days ~ 1", valves, {"maxiter": 1}, **VALVES)
    assert "Warning: " in repr(stuck) and "did not converge" in stuck._repr_html_()


def test_help_and_completion_list_the_methods(valves):
    results = fit("moment", "days ~ 1", valves, **VALVES)
    text = pydoc.render_doc(results, renderer=pydoc.plaintext)
    assert isinstance(results, ResultsWrapper) and "Forecast the failures of each system" in text
    for name in ("forecast", "report", "h_function", "t_test", "frailties", "save"):
        assert name in dir(results) and re.search(rf"\b{name}\b", text)


@pytest.fixture
def fits(valves):
    return [fit(kind, "days ~ 1", valves, **VALVES) for kind in ("classical", "gamma", "moment")]


def test_a_comparison_reads_like_a_table_in_a_paper(fits):
    table = nm.compare(fits)
    rows = [line.split() for line in repr(table).splitlines()]
    assert rows[3] == ["shape", *(f"{each.params['shape']:.3f}" for each in fits)]
    assert rows[4] == [f"({each.bse['shape']:.3f})" for each in fits]
    assert rows[5][0] == "frailty_var" and len(rows[5]) == 3 and ["nobs", "41", "41", "41"] in rows
    assert ["aic", f"{fits[0].aic:.2f}", f"{fits[1].aic:.2f}"] in rows
    for text in (repr(table), table._repr_html_(), table.as_latex()):
        assert rows[4][0] in text and "nan" not in text.lower() and "se(" not in text
    assert r"frailty\_var" in table.as_latex()
    paper = [line.split() for line in repr(nm.compare(fits, layout="paper")).splitlines()]
    assert paper[0] == ["a", "shape", "frailty_var"] and paper[2][1] == rows[4][0] and len(paper[2]) == 2


def test_a_comparison_is_still_a_dataframe_of_numbers(fits):
    table = nm.compare(fits)
    assert isinstance(table, pd.DataFrame) and (table.dtypes == np.float64).all()
    assert table.loc["se(shape)", "gamma"] == fits[1].bse["shape"]
    assert b"nhpp_models" not in pickle.dumps(table)
    for plain in (pickle.loads(pickle.dumps(table)), copy.deepcopy(table), table.round(99)):
        assert type(plain) is pd.DataFrame
        pd.testing.assert_frame_equal(table, plain)
    table.loc["shape", "gamma"], table["source"] = 7.0, "ours"
    assert "7.000" in repr(table) and "ours" in repr(table)
    for name in list(table):
        del table[name]
    assert "Empty" in repr(table)


def test_numbers_in_sentences_have_no_exponent_at_everyday_sizes():
    values = [1100.4, 2_500_000, 0.05, 0.0005, -0.25, 0]
    wanted = ["1,100.4", "2,500,000", "0.05", "0.0005", "-0.25", "0"]
    assert [rounded(value, 6) for value in values] == wanted
    assert "Statistic 12,346," in repr(HypothesisTest("Test", 12345.6, 0.0, "none", "some"))


def test_chances_and_shares_near_the_ends():
    chances = [0, 3.63e-11, 0.0016, 0.5, 0.9996]
    assert [chance_text(chance) for chance in chances] == ["<0.001", "<0.001", "0.00160", "0.500", ">0.999"]
    shares = [0, 0.003, 0.55, 0.9997, 1]
    assert [precise_share_text(share) for share in shares] == ["0%", "0.3%", "55%", "99.97%", "100%"]


def test_a_forecast_prints_a_tiny_chance_without_an_exponent():
    data = nm.datasets.load("valve_seats")
    results = nm.ClassicalPLP.from_formula("days ~ 1", data, groups="engine", status="event").fit()
    with pytest.warns(nm.FitWarning, match="beyond age"):
        forecast = results.forecast(20_000, calibrate=False, rng=0)
    assert forecast.systems["prob_none"].max() < 1e-4
    assert repr(forecast).count("<0.001") == 5


def test_significant_digits():
    values = [0, 1234567.8, 12.345, -0.00012345, 1e-9, 3e12, np.inf, np.nan]
    wanted = ["0", "1,234,568", "12.3", "-0.000123", "1.00e-09", "3.00e+12", "inf", ""]
    assert [significant(value) for value in values] == wanted
