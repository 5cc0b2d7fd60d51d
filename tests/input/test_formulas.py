"""A formula has one meaning at the fit, in predictions, in plans and after loading."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, LOG, assert_same_fit, plain_fleet
from numpy.testing import assert_allclose

import nhpp_models as nm
from nhpp_models import ClassicalPLP, DataError

DIVISOR = 10


def fit(formula, data, **keywords):
    return ClassicalPLP.from_formula(formula, data, eval_env=1, **keywords).fit()


def zscore(values):
    return (values - values.mean()) / values.std()


def divided(values):
    return values / DIVISOR


@pytest.mark.slow
@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "I(age / age.max())",
        "I(age > age.median())",
        "zscore(age)",
        "age.rank()",
        "np.minimum(age, age.quantile(0.95))",
        "C(pd.qcut(age, 3, labels=False))",
        "sex:I(age - np.mean(age))",
        "age.groupby(sex).transform('mean')",
        "center.map(center.value_counts())",
        "np.log(other.age)",
    ],
)
def test_a_term_that_reads_other_rows_is_refused_for_new_ones(cgd, term):
    other = cgd  # noqa: F841
    results = fit(f"stop ~ treat + {term}", cgd, **CGD)
    new = cgd.groupby("patient").tail(1).drop(columns=["patient", "start"])
    for each in (results, pickle.loads(pickle.dumps(results))):
        for call in (
            lambda r: r.predict(new),
            lambda r: r.forecast(1, new_systems=new.reset_index(drop=True)),
        ):
            with pytest.raises(DataError, match=r"depends on the other rows.*center\(x\)"):
                call(each)
        # The fit's own rows are not new, and a plan for another covariate leaves the term alone.
        assert_allclose(each.predict(cgd)[new.index], results.fittedvalues)
        plan = pd.DataFrame({"patient": [14], "treat": ["placebo"]})
        with_plan, without = (each.forecast(365, rng=0, exog=x).systems["expected"] for x in (plan, None))
        assert_allclose(with_plan, without)


@pytest.mark.parametrize(
    "term",
    [
        "center(age)",
        "standardize(age):sex",
        "bs(age, df=4)",
        "cr(age, df=3, constraints='center')",
        "I(age - 14.6)",
        "divided(age)",
        "C(pd.cut(age, [0, 10, 99]))",
        "center.isin(['NIH', 'Amsterdam'])",
        "I(size > 'small')",
        "size.cat.codes",
        "C(size, Poly)",
        "size",
        "I(narrow ** 2)",
        "np.log(single)",
    ],
)
def test_other_terms_give_each_row_what_it_had_at_the_fit(cgd, term):
    size = pd.cut(cgd["age"], [0, 8, 20, 99], labels=["small", "medium", "large"])
    data = cgd.assign(size=size, narrow=cgd["age"].astype("int8"), single=(cgd["age"] / 3).astype("Float32"))
    results = fit(f"stop ~ {term}", data, **CGD)
    last = data.groupby("patient").tail(1).set_index("patient")
    plain = last.astype({"size": object, "narrow": int, "single": float})
    for each in (results, pickle.loads(pickle.dumps(results))):
        for rows in (last, plain.iloc[::-7], plain.iloc[[5]]):
            assert_allclose(each.predict(rows), results.fittedvalues[rows.index], rtol=1e-5)
    plan = plain[list(results.model._records.variables)].iloc[::9]
    with_plan, without = (results.forecast(99, rng=0, exog=x).systems["expected"] for x in (plan, None))
    assert_allclose(with_plan, without, rtol=1e-5)


@pytest.mark.parametrize("kind", [list, tuple, pd.Index, pd.Series, pd.array])
def test_the_callers_values_reach_their_own_rows(kind):
    rng = np.random.default_rng(0)
    load = rng.uniform(1, 20, 200)
    data = pd.DataFrame({"id": rng.permutation(200), "t": 10.0, "n": rng.poisson(load), "column": load})
    options = dict(groups="id", counts="n", interval=True, baseline="homogeneous")
    for subset in (None, data.index[::-1], load > 5):
        fits = [
            nm.ClassicalNHPP.from_formula(
                f"t ~ np.log({name})", data, subset, eval_env={"own": kind(load)}, **options
            ).fit()
            for name in ("own", "column")
        ]
        assert_same_fit(*fits)


def test_rounding_in_a_spline_is_no_change_of_covariate():
    for seed in range(6):
        log = plain_fleet(seed, 50 + 7 * seed)
        model = ClassicalPLP.from_formula("t ~ cr(x, df=9, constraints='center')", log, **LOG)
        assert not model._records.fleet.varies


def test_later_changes_of_the_callers_objects_do_not_change_the_formula(cgd, monkeypatch):
    chosen = ["NIH"]
    results = fit("stop ~ center.isin(chosen) + divided(age)", cgd, **CGD)
    new, saved = {"center": "Amsterdam", "age": 9}, pickle.dumps(results)
    before = results.predict(new, 100)
    chosen.append("Amsterdam")
    assert results.predict(new, 100).equals(before)
    for divisor in (20, np.nan):
        monkeypatch.setitem(globals(), "DIVISOR", divisor)
        for each in (results, pickle.loads(saved)):
            with pytest.raises(DataError, match="other values than at the fit"):
                each.predict(new, 100)


def test_polars_frames_are_read_by_name(cgd):
    polars = pytest.importorskip("polars")
    data = cgd.assign(const=1.0, male=(cgd["sex"] == "male") * 1.0)
    frame = polars.DataFrame({name: data[name].tolist() for name in data})
    expected = fit("stop ~ age + male", data, **CGD)
    parts = {keyword: frame[name] for keyword, name in CGD.items()}
    arrays = ClassicalPLP(frame["stop"], frame[["const", "age", "male"]], **parts).fit()
    assert list(arrays.params.index) == ["const", "age", "male", "shape"]
    for results in (arrays, fit("stop ~ age + male", frame.lazy(), **CGD)):
        assert_same_fit(results, expected)
        assert_allclose(results.predict(frame[["male", "age", "const"]], 100), expected.predict(data, 100))
    ordered = frame.with_columns(polars.col("treat").cast(polars.Enum(["rIFN-g", "placebo"])))
    assert fit("stop ~ treat", ordered, **CGD).params.index[1] == "treat[T.placebo]"
    assert nm.mcf("stop ~ treat", frame, **CGD).at(200).equals(nm.mcf("stop ~ treat", cgd, **CGD).at(200))


@pytest.mark.parametrize(
    ("term", "advice", "mended"),
    [
        ("pd.cut(age, 2)", "stateful transform.*write out any bins", "pd.cut(age, [0, 10, 99])"),
        ("pd.get_dummies(sex, drop_first=True).astype(float)", r"C\(x\), a stateful", "C(sex)"),
        ("bs(age, df=4)", "upper_bound=", "bs(age, df=4, lower_bound=0, upper_bound=60)"),
    ],
)
def test_terms_that_cannot_be_computed_for_new_rows_say_what_to_write(cgd, term, advice, mended):
    new = cgd.iloc[:1].assign(age=45)
    with pytest.raises(DataError, match=advice):
        fit(f"stop ~ {term}", cgd, **CGD).predict(new)
    assert fit(f"stop ~ {mended}", cgd, **CGD).predict(new).item() > 0
