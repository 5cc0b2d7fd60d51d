import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import CGD, KINDS, STORED, assert_same_fit, fit
from numpy.testing import assert_allclose
from stored_numbers import numbers_of
from stored_samples import same_numbers

import nhpp_models as nm
from nhpp_models import DataError


@pytest.fixture(params=KINDS)
def results(request, cgd):
    return fit(request.param, "stop ~ treat + sex", cgd, **CGD)


def run_elsewhere(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_saved_results_predict_in_a_new_process(cgd, tmp_path):
    levels = ["rIFN-g", "placebo"]
    results = nm.GammaFrailtyPLP.from_formula(
        "stop ~ C(treat, levels=levels) + center(np.log(age))", cgd, **CGD
    ).fit()
    results.save(tmp_path / "fit.pickle")
    code = "import pickle; r = pickle.load(open('fit.pickle', 'rb')); r.summary()\n"
    code += "r.bootstrap(5, clusters='center', rng=0)\n"
    code += "print(*r.predict({'treat': ['placebo', 'rIFN-g'], 'age': [5, 30]}, 200))"
    found = np.array(run_elsewhere(code, tmp_path).split(), dtype=float)
    assert_allclose(found, results.predict({"treat": levels[::-1], "age": [5, 30]}, 200), rtol=1e-12)
    assert_same_fit(nm.NHPPResults.load(tmp_path / "fit.pickle"), results)


def scaled(values):
    return values / 10


def test_a_function_that_is_gone_or_changed_stops_only_prediction(cgd, monkeypatch):
    results = nm.ClassicalPLP.from_formula("stop ~ scaled(age)", cgd, **CGD).fit()
    saved, expected = pickle.dumps(results), results.predict({"age": 9}, 100)
    assert_allclose(pickle.loads(saved).predict({"age": 9}, 100), expected)
    monkeypatch.setitem(globals(), "scaled", lambda values: values / 20)
    assert_allclose(copy.deepcopy(results).predict({"age": 9}, 100), expected)
    with pytest.raises(DataError, match="other values than at the fit"):
        pickle.loads(saved).predict({"age": 9}, 100)
    monkeypatch.delitem(globals(), "scaled")
    loaded = pickle.loads(saved)
    assert str(loaded.summary()) == str(results.summary())
    with pytest.raises(DataError, match="not defined here"):
        loaded.predict({"age": 9}, 100)


def test_remove_data_keeps_the_report(results):
    text, size, model = str(results.summary()), len(pickle.dumps(results)), results.model
    results.remove_data()
    assert len(pickle.dumps(results)) < size / 5 and len(model.systems) == 128
    for each in (results, pickle.loads(pickle.dumps(results)), copy.deepcopy(results)):
        assert str(each.summary()) == text and each.t_test("shape = 1").pvalue > 0
        with pytest.raises(ValueError, match="remove_data"):
            each.predict()


class OnlyStableNames(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("numpy") or (module, name) == ("nhpp_models._storage", "restore")
        return super().find_class(module, name)


def stored_objects(cgd):
    data = cgd.assign(sex=cgd["sex"].astype("category"), seen=pd.Timestamp("1989-01-01", tz="Europe/Oslo"))
    results = fit("gamma", "stop ~ treat + sex + center(np.log(age))", data, **CGD)
    curve = nm.mcf("stop ~ treat", cgd, **CGD)
    outputs = (
        results.bootstrap(9, rng=0),
        results.forecast(30, rng=0),
        results.get_prediction(),
        results.get_influence(),
    )
    return [
        results,
        fit("moment", "stop ~ treat", cgd, **CGD),
        results.model,
        curve,
        results.test_frailty(),
        *outputs,
    ]


def test_pickles_hold_only_plain_values(cgd, tmp_path):
    before = stored_objects(cgd)
    (tmp_path / "all").write_bytes(pickle.dumps(before))
    with (tmp_path / "all").open("rb") as file:
        after = OnlyStableNames(file).load()
    assert [repr(each) for each in after[3:]] == [repr(each) for each in before[3:]]
    assert_same_fit(after[2].fit(), before[0])
    pd.testing.assert_frame_equal(after[0].simulate(1), before[0].simulate(1))


def test_format_1_still_opens_and_a_later_format_is_refused(cgd):
    # The file holds stored_objects(cgd) as format 1 wrote them. It must never be regenerated.
    old = pickle.loads((STORED / "format_1.pickle").read_bytes())
    new = stored_objects(cgd)
    for i in (0, 1):
        assert_same_fit(old[i], new[i])
        assert_allclose(old[i].predict(cgd), new[i].predict(cgd), rtol=1e-7)
    assert_allclose(old[3].at([200]), new[3].at([200]))
    assert all(repr(each) for each in old) and old[5].conf_int(method="bca").shape == (6, 2)
    restore, (state,) = new[0].__reduce__()
    with pytest.raises(ValueError, match="later nhpp_models"):
        restore({**state, "format": 99})


def test_importing_needs_no_extra(tmp_path):
    code = (
        "import sys, nhpp_models; print(sorted({'matplotlib', 'openpyxl', 'distributed'} & set(sys.modules)))"
    )
    assert run_elsewhere(code, tmp_path).strip() == "[]"


# Each pickle was written by the release that its name gives, and the JSON file beside it holds the
# numbers that this release read from it. Neither is ever regenerated.
SAMPLES = [
    (path, name, numbers)
    for path in sorted(STORED.glob("format_*.json"))
    for name, numbers in json.loads(path.read_text()).items()
]


@pytest.mark.parametrize(("path", "name", "numbers"), SAMPLES, ids=[f"{p.stem}-{n}" for p, n, _ in SAMPLES])
def test_stored_samples_give_their_numbers_also_when_saved_again(path, name, numbers):
    samples = pickle.loads(path.with_suffix(".pickle").read_bytes())
    sample = samples[int(name) if isinstance(samples, list) else name]
    same_numbers(numbers_of(sample), numbers)
    same_numbers(numbers_of(pickle.loads(pickle.dumps(sample))), numbers)


def test_what_the_second_release_pickled_by_name_still_opens():
    # Written by that release, and never regenerated. It names a model's class and the report's page.
    stored = pickle.loads((STORED / "named_modules_2.pickle").read_bytes())
    assert stored["class"] is nm.GammaFrailtyPLP
    assert str(stored["report"]) == stored["findings"] and "<html" in stored["report"].as_html()
    table = pd.DataFrame(stored["rows"])
    table.attrs = stored["attrs"]
    saved = pickle.loads((STORED / "format_2_more.pickle").read_bytes())
    results = nm.GammaFrailtyPLP.from_formula("stop ~ make", table).fit()
    assert_same_fit(results, saved["dated"])
    # The table remembers that pump a was retired.
    assert "a" not in results.forecast(1, calibrate=False, rng=0).systems.query("expected > 0").index
    for name, text in stored["texts"].items():
        assert str(saved[name]) == text, name
