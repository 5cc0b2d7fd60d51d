"""Work that is shared out, or cut off."""

import sys
import threading

import joblib
import pandas as pd
import pytest
from helpers import LOG, fit, plain_fleet

from nhpp_models import simulate
from nhpp_models._util import parallel
from nhpp_models.simulate import _checkpoint, _study

GRID, OPTIONS = {"systems": [10, 11, 12, 13, 14]}, dict(nrep=4, estimators=["classical"], rng=0)


def test_designs_that_finish_behind_a_slow_one_are_kept(tmp_path, monkeypatch):
    path, run, add = tmp_path / "study.jsonl", _study.run_design, _checkpoint.Checkpoint.add
    others_kept, kept = threading.Event(), []

    def slow_first(*arguments):
        if arguments[-1].systems == 10:
            others_kept.wait(20)
            raise RuntimeError("cut off")
        return run(*arguments)

    def counting(self, key, rows):
        add(self, key, rows)
        kept.append(key)
        if len(kept) == 4:
            others_kept.set()

    monkeypatch.setattr(_study, "run_design", slow_first)
    monkeypatch.setattr(_checkpoint.Checkpoint, "add", counting)
    with joblib.parallel_config(backend="threading"), pytest.raises(RuntimeError, match="cut off"):
        simulate.study(GRID, n_jobs=2, checkpoint=path, **OPTIONS)
    assert len(path.read_text().splitlines()) == 5
    monkeypatch.undo()
    pd.testing.assert_frame_equal(
        simulate.study(GRID, checkpoint=path, **OPTIONS), simulate.study(GRID, **OPTIONS)
    )


@pytest.mark.parametrize("length", [5, 30])
def test_a_checkpoint_that_was_cut_off_in_its_first_line_starts_again(tmp_path, length):
    path = tmp_path / "study.jsonl"
    whole = simulate.study(GRID, checkpoint=path, **OPTIONS)
    path.write_bytes(path.read_bytes()[:length])
    pd.testing.assert_frame_equal(simulate.study(GRID, checkpoint=path, **OPTIONS), whole)
    assert len(path.read_text().splitlines()) == 6


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_any_backend_gives_the_serial_numbers(backend):
    with joblib.parallel_config(backend=backend):
        shared = simulate.study(GRID, n_jobs=2, **OPTIONS)
    pd.testing.assert_frame_equal(shared, simulate.study(GRID, **OPTIONS))


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_progress_is_drawn_with_or_without_tqdm(with_tqdm, monkeypatch, capsys):
    if with_tqdm:
        pytest.importorskip("tqdm")
    else:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert list(parallel.with_progress("abc", 3, "Work", True)) == ["a", "b", "c"]
    shown = capsys.readouterr().err
    assert "Work" in shown and "100%" in shown and ("[####" in shown) != with_tqdm


def test_progress_shows_by_default_only_when_slow_and_watched(monkeypatch, capsys):
    results = fit("gamma", "t ~ x", plain_fleet(0), **LOG)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for watched, seconds in [(False, 1e-9), (True, 1e9), (True, 1e-9)]:
        monkeypatch.setattr(sys.stderr, "isatty", lambda watched=watched: watched)
        monkeypatch.setattr(parallel, "_QUIET_SECONDS", seconds)
        results.test_fit(0, nrep=299), results.backtest(0.5, folds=2, rng=0)
        shown = capsys.readouterr().err
        assert ("Test of fit" in shown and "Backtest" in shown) if watched and seconds < 1 else not shown
