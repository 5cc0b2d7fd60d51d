"""Run independent tasks in order or through joblib, and show their progress."""

from __future__ import annotations

import importlib
import numbers
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from .common import require, slices

Result = TypeVar("Result")
_QUIET_SECONDS = 2.0


def run_tasks(
    function: Callable[[Any], Result], tasks: Sequence[Any], n_jobs: int, label: str, progress: bool | None
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result, as soon as it is finished."""
    if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all of them, not {n_jobs!r}.")
    results = enumerate(map(function, tasks)) if n_jobs == 1 else _through_joblib(function, tasks, n_jobs)
    return with_progress(results, len(tasks), label, progress)


def with_progress(
    steps: Iterable[Result], total: int, label: str, progress: bool | None = None
) -> Iterator[Result]:
    """The steps, with a bar. By default it shows only in a terminal or a notebook, once the work is slow."""
    if progress is None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return _with_bar(steps, total, label, _QUIET_SECONDS) if watched else iter(steps)
    return _with_bar(steps, total, label, 0.0) if progress else iter(steps)


def _numbered(function: Callable[[Any], Result], position: int, task: Any) -> tuple[int, Result]:
    return position, function(task)


def _through_joblib(
    function: Callable[[Any], Result], tasks: Sequence[Any], n_jobs: int
) -> Iterator[tuple[int, Result]]:
    joblib = require("joblib", "parallel", "n_jobs other than 1")
    calls = [joblib.delayed(_numbered)(function, *numbered_task) for numbered_task in enumerate(tasks)]
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator_unordered")
    except ValueError:
        # Some backends return only whole lists, so they get a few tasks at a time.
        with joblib.Parallel(n_jobs=n_jobs) as parallel:
            for batch in slices(len(calls), 2 * joblib.effective_n_jobs(n_jobs)):
                yield from parallel(calls[batch])
    else:
        yield from parallel(calls)


def _with_bar(steps: Iterable[Result], total: int, label: str, delay: float) -> Iterator[Result]:
    began = time.monotonic()
    bar = None
    try:
        for done, step in enumerate(steps, 1):
            yield step
            if bar is not None:
                bar.update()
            elif time.monotonic() - began >= delay and (done < total or not delay):
                bar = _open_bar(label, done, total, began)
    finally:
        if bar is not None:
            bar.close()


def _open_bar(label: str, done: int, total: int, began: float) -> Any:
    try:
        with warnings.catch_warnings():
            # In a notebook with no ipywidgets, tqdm warns as it falls back on its text bar.
            warnings.simplefilter("ignore")
            tqdm = importlib.import_module("tqdm.auto").tqdm
    except ImportError:
        return _PlainBar(label, done, total, began)
    # The steps are batches, whose number and rate mean nothing to a user.
    return tqdm(desc=label, initial=done, total=total, bar_format="{l_bar}{bar}| {remaining} left")


class _PlainBar:
    def __init__(self, label: str, done: int, total: int, began: float) -> None:
        self.label = label
        self.done = done - 1
        self.total = total
        self.began = began
        self.due = 0.0
        self.update()

    def update(self) -> None:
        self.done += 1
        share = self.done / self.total
        elapsed = time.monotonic() - self.began
        if elapsed >= self.due or share == 1:
            bar = "#" * int(24 * share)
            left = elapsed * (1 / share - 1)
            text = f"\r{self.label} [{bar:<24}] {share:4.0%}, {left:.0f} s left  "
            print(text, end="", file=sys.stderr, flush=True)
            self.due = elapsed + 0.25

    def close(self) -> None:
        print(file=sys.stderr)
