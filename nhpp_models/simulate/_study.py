"""A simulation study of the estimators over a grid of designs."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._estimation import ESTIMATORS
from .._util.common import Seed, check_alpha, checked_nrep, listing, one_of
from .._util.parallel import run_tasks
from ._checkpoint import Checkpoint
from ._design import Design, run_design

_ESTIMATORS = ("moment", "efficient", "gamma", "classical")
_PAPER_GRID = {
    "systems": (10, 30, 100, 300),
    "failures": (3, 10, 30, 100),
    "follow_up_cv": (0.1, 0.5),
    "correlation": (0.0, 0.5),
    "frailty": ("none", "gamma", "two_groups"),
}


def study(
    designs: Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame | None = None,
    *,
    nrep: int = 1000,
    estimators: Sequence[str] = _ESTIMATORS,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure the estimators on simulated fleets, as in section 3 of Slimacek and Lindqvist (2017).

    A fleet follows a power law with a = 1. It has two normal covariates, x1 and x2, of standard
    deviations 1 and 0.5, and lognormal follow-up. All estimators are fitted to the same fleets.

    Parameters
    ----------
    designs : dict, list of dicts or DataFrame, optional
        A dict of lists is a grid of all their combinations; a list or DataFrame has one design an entry.
        The default is the paper's 192 designs. The settings, with their defaults, are `systems` (100),
        `failures` expected of each (10), `follow_up_cv` (0.5), `correlation` of the covariates (0.5),
        `frailty` ("gamma", "two_groups", "lognormal" or "none"), `frailty_var` (0.5), `shape` (1.3),
        `beta1` (1) and `beta2` (-1).
    nrep : int
        Fleets for each design.
    estimators : sequence of str
        By default "moment", "efficient", "gamma" and "classical". Also "npmle", which is far slower, and
        "lognormal" and "inverse_gaussian".
    alpha : float
        Coverage is that of the default ``conf_int(alpha)``.
    rng : int or Generator, optional
        A seed gives a design the same numbers whatever the other designs and `n_jobs` are.
    n_jobs : int
        Workers, through joblib and whichever backend it is set to; -1 for all.
    checkpoint : path, optional
        A file that keeps each finished design. The same call then goes on where it was cut off.
    progress : bool, optional
        By default long runs show a bar in a terminal or notebook.

    Returns
    -------
    DataFrame
        One row for each design, `estimator` and `parameter`: `truth`; `bias`, `mse`, `mean_se`,
        `coverage` and `empirical_se`, each with its Monte Carlo error in ``*_mcse``; the intervals'
        `median_width`; and the fits that `failed`, which the other columns leave out.

    Examples
    --------
    >>> table = study({"systems": [30, 100]}, nrep=50, estimators=["efficient"], rng=0)
    >>> table.query("parameter == 'x1'")[["systems", "truth", "failed"]].to_numpy().tolist()
    [[30.0, 1.0, 0.0], [100.0, 1.0, 0.0]]
    """
    names = (estimators,) if isinstance(estimators, str) else tuple(dict.fromkeys(estimators))
    for name in names or [""]:
        one_of("Each of estimators", name, list(ESTIMATORS))
    check_alpha(alpha)
    grid = _designs(_PAPER_GRID if designs is None else designs)
    nrep = checked_nrep(nrep, 2)
    seed = int(np.random.default_rng(rng).integers(2**63))
    store = None
    if checkpoint is not None:
        settings = {"rng": seed, "nrep": nrep, "alpha": float(alpha), "estimators": list(names)}
        store = Checkpoint(checkpoint, settings, any_seed=rng is None)
        seed = store.settings["rng"]
    finished = {} if store is None else store.finished
    waiting = [design for design in grid if design.key not in finished]
    if store is not None:
        store.warn_if_mixed([design.key for design in grid])
    job = partial(run_design, seed, nrep, names, alpha)
    for i, rows in run_tasks(job, waiting, n_jobs, "study", progress):
        finished[waiting[i].key] = rows
        if store is not None:
            store.add(waiting[i].key, rows)
    return pd.DataFrame([row for design in grid for row in finished[design.key]])


def _designs(given: Any) -> list[Design]:
    if isinstance(given, pd.DataFrame):
        given = given.to_dict("records")
    elif isinstance(given, Mapping):
        levels = [list(values) if np.ndim(values) else [values] for values in given.values()]
        given = [dict(zip(given, combination)) for combination in product(*levels)]
    known = [field.name for field in fields(Design)]
    if unknown := {name for settings in given for name in settings} - set(known):
        raise ValueError(
            f"A design has no setting {listing(sorted(unknown))}. The settings are {listing(known, 9)}."
        )
    if not given:
        raise ValueError("designs is empty. Leave it out for the paper's grid.")
    return list(dict.fromkeys(Design(**settings).checked() for settings in given))
