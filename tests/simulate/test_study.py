import json
import shutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import CGD, LOG, STORED, fit, log_of, unwarned
from numpy.testing import assert_allclose

from nhpp_models import simulate
from nhpp_models._estimation import ESTIMATORS
from nhpp_models.simulate import _study
from nhpp_models.simulate._design import Design, _estimates

GRID = {"systems": [20, 40], "frailty": ["none", "gamma"]}


def test_the_default_is_the_papers_192_designs():
    table = simulate.study(nrep=2, estimators=["classical"], rng=0)
    assert len(table) == 192 * 4 and table.groupby(["systems", "failures"]).ngroups == 16


def test_a_design_has_the_moments_that_it_states():
    problem = Design(failures=3, frailty="two_groups").draw(3000, np.random.default_rng(0))
    x1, x2, end = problem.x[:, 1].ravel(), problem.x[:, 2].ravel(), problem.stop
    found = [problem.count.mean(), end.std() / end.mean(), x1.std(), x2.std(), np.corrcoef(x1, x2)[0, 1]]
    assert_allclose(found, [3, 0.5, 1, 0.5, 0.5], rtol=0.02)


@pytest.mark.parametrize("kind", ["classical", "gamma", "moment", "efficient"])
def test_a_studys_fits_are_those_of_the_public_models(kind):
    design = Design(systems=25)
    problem = design.draw(3, np.random.default_rng(1))
    with np.errstate(all="ignore"):
        found = _estimates(ESTIMATORS[kind](), design.coordinates, problem, 0.05)
    for i in range(3):
        ages = [[age] * int(n) for age, n in zip(problem.event_age[i], problem.count[i])]
        with unwarned():
            results = fit(
                kind,
                "t ~ x1 + x2",
                log_of(ages, problem.stop[i], x1=problem.x[i, 1], x2=problem.x[i, 2]),
                **LOG,
            )
        assert_allclose(
            found[i], np.column_stack([results.params, results.bse, results.conf_int()]), atol=1e-5
        )


def test_the_table_is_consistent():
    table = simulate.study({"systems": 10, "failures": [0.2, 10]}, nrep=200, rng=2)
    count = table["nrep"] - table["failed"]
    assert_allclose(table["mse"], table["bias"] ** 2 + table["empirical_se"] ** 2 * (count - 1) / count)
    assert_allclose(table["bias_mcse"], table["empirical_se"] / np.sqrt(count))
    assert (table.query("failures == 0.2")["failed"] > 0).all() and (
        table.query("failures == 10")["failed"] == 0
    ).all()


def test_an_interrupted_study_goes_on(tmp_path, monkeypatch):
    path, whole, run, calls = (
        tmp_path / "study.jsonl",
        simulate.study(GRID, nrep=10, rng=3),
        _study.run_design,
        [],
    )

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(_study, "run_design", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate.study(GRID, nrep=10, rng=3, checkpoint=path)
    path.write_bytes(path.read_bytes() + b'{"design": "cut off')
    pd.testing.assert_frame_equal(simulate.study(GRID, nrep=10, checkpoint=path), whole)
    pd.testing.assert_frame_equal(simulate.study(GRID, nrep=10, rng=3, checkpoint=path), whole)
    assert len(calls) == 5
    with pytest.raises(ValueError, match="another 'nrep'"):
        simulate.study(GRID, nrep=11, rng=3, checkpoint=path)


@pytest.mark.parametrize("version", [1, 2])
def test_released_checkpoints_still_open_and_other_files_are_left_alone(version, tmp_path, monkeypatch):
    path = Path(shutil.copy(STORED / f"study_format_{version}.jsonl", tmp_path))
    monkeypatch.setattr(_study, "run_design", lambda *arguments: pytest.fail("the design was run again"))
    table = simulate.study({"systems": 20}, nrep=10, estimators=["gamma"], rng=0, checkpoint=path)
    assert table.to_dict("records") == json.loads(path.read_text().splitlines()[1])["rows"]
    for text, message in (("my notes", "not a study's checkpoint"), ('{"nhpp_models_study": 9}\n', "later")):
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            simulate.study(GRID, checkpoint=path)
        assert path.read_text() == text


def test_going_on_from_an_old_checkpoint_says_that_intervals_are_mixed(tmp_path):
    path = Path(shutil.copy(STORED / "study_format_1.jsonl", tmp_path))
    options = dict(nrep=10, estimators=["gamma"], rng=0, checkpoint=path)
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"mixes the two: 1 of its 2 designs \(counting from 1: 1\)"):
            simulate.study({"systems": [20, 25]}, **options)
    assert len(simulate.study({"systems": 25}, **options)) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(designs={"m": [10]}), "no setting 'm'"),
        (dict(designs={"frailty": "stable"}), "frailty must be one of"),
        (dict(designs={"systems": 2}), "systems must be at least 4"),
        (dict(estimators=["bayes"]), "estimators must be one of"),
    ],
)
def test_bad_studies_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate.study(**arguments)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_numbers(cgd):
    results = fit("efficient", "stop ~ treat", cgd, **CGD)
    serial = simulate.study(GRID, nrep=20, rng=4), results.bootstrap(600, rng=4).params
    local = dict(host="127.0.0.1", dashboard_address=None, worker_dashboard_address="127.0.0.1:0")
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            spread = (
                simulate.study(GRID, nrep=20, rng=4, n_jobs=-1),
                results.bootstrap(600, rng=4, n_jobs=-1).params,
            )
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    for one, other in zip(serial, spread):
        pd.testing.assert_frame_equal(one, other, rtol=1e-10)
