"""Run independent tasks in order or through joblib, and show their progress."""

from __future__ import annotations

import numbers
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ._common import require, slices

Result = TypeVar("Result")
_QUIET_SECONDS = 2.0


def run_tasks(
    function: Callable[[Any], Result], tasks: Sequence[Any], n_jobs: int, label: str, progress: bool | None
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result, as soon as it is finished."""
    if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all of them, not {n_jobs!r}.")
    results = enumerate(map(function, tasks)) if n_jobs == 1 else _through_joblib(function, tasks, n_jobs)
    if progress is None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return _with_bar(results, len(tasks), label, _QUIET_SECONDS) if watched else results
    return _with_bar(results, len(tasks), label, 0.0) if progress else results


def _numbered(function: Callable[[Any], Result], position: int, task: Any) -> tuple[int, Result]:
    return position, function(task)


def _through_joblib(
    function: Callable[[Any], Result], tasks: Sequence[Any], n_jobs: int
) -> Iterator[tuple[int, Result]]:
    joblib = require("joblib", "parallel", "n_jobs other than 1")
    calls = [joblib.delayed(_numbered)(function, *each) for each in enumerate(tasks)]
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator_unordered")
    except ValueError:
        # Some backends return only whole lists, so they get a few tasks at a time.
        with joblib.Parallel(n_jobs=n_jobs) as parallel:
            for part in slices(len(calls), 2 * joblib.effective_n_jobs(n_jobs)):
                yield from parallel(calls[part])
    else:
        yield from parallel(calls)


def _with_bar(results: Iterator[Result], total: int, label: str, delay: float) -> Iterator[Result]:
    began, due, shown = time.monotonic(), delay, False
    try:
        for done, result in enumerate(results, 1):
            elapsed = time.monotonic() - began
            if elapsed >= due or (shown and done == total):
                bar, left = "#" * (24 * done // total), elapsed * (total - done) / done
                print(
                    f"\r{label} [{bar:<24}] {done / total:4.0%}, {left:.0f} s left  ", end="", file=sys.stderr
                )
                sys.stderr.flush()
                due, shown = elapsed + 0.25, True
            yield result
    finally:
        if shown:
            print(file=sys.stderr)
