"""A simulated fleet, as records that are ready to fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._sampling.events import MAX_EVENTS, check_size, inside, uniforms_in_runs
from .._sampling.frailty import Population
from .._util.arrays import opens_run
from .._util.columns import Systems, as_numbers, as_table, column, per_label
from .._util.common import Array, DataError, Seed, listing, number, whole_number
from .._util.start_stop import start_stop_rows
from .._util.table_memory import remember
from ..baselines import Baseline
from ..frailties import Frailty
from ._process import Process
from ._repairs import checked_effects, rejuvenated


def fleet(
    process: Baseline | Process,
    *,
    size: int | None = None,
    covariates: pd.DataFrame | Mapping[str, Any] | None = None,
    coefficients: Mapping[str, float] | None = None,
    end: Any = None,
    entry: Any = 0.0,
    failures: int | None = None,
    exposure: Any = None,
    frailty: Any = None,
    frailty_var: float | None = None,
    clusters: Any = None,
    cluster_var: float | None = None,
    repair: str = "minimal",
    q: float | None = None,
    maintain_every: Any = None,
    q_maintenance: float | None = None,
    rng: Seed = None,
    max_events: float = MAX_EVENTS,
) -> pd.DataFrame:
    """Simulate systems with intensity frailty * exposure * exp(x'beta) * that of `process`.

    Parameters
    ----------
    process : Baseline or Process
    size : int, optional
        The number of systems, if there are no `covariates`.
    covariates : DataFrame or dict, optional
        One row a system; or schedules, with the columns `system`, `start` and `stop`. The ids come from
        a `system` column, or else the index. All columns are carried into the records.
    coefficients : dict
        The coefficient of each column that has an effect.
    end, entry : float, array_like or str
        The ages between which each system is watched: one for all, one each, or a column. Schedules are
        cut to them, and need no `end`.
    failures : int, optional
        In place of `end`: stop each system at this many failures. Not for schedules.
    exposure : float, array_like or str, optional
    frailty : str, Frailty subclass, array_like, callable or scipy distribution, optional
        A law of mean 1 and variance `frailty_var`, by default gamma if that is given: any that `FrailtyPLP`
        takes, "none", or "two_groups" (1 - sd or 1 + sd, equally likely). Or your own, used as they are:
        the values, a frozen distribution, or a function of ``(rng, size)``.
    frailty_var : float, optional
    clusters : int, str or array_like, optional
        How many clusters of equal size to make, a column of `covariates`, or a label for each system.
    cluster_var : float, optional
        The variance of a gamma frailty that multiplies the intensity of all systems in a cluster. The
        records then have a `cluster_frailty` column, and the labels in `cluster` unless a column had them.
    repair : {"minimal", "renewal", "kijima1", "kijima2"}
    q : float, optional
        The share of age that a repair keeps, in Kijima's models.
    maintain_every : float, array_like or str, optional
        The age between maintenances: one for all, one each, or a column. The records then have a
        `maintenance` column, to pass to a model as ``maintenance=``.
    q_maintenance : float, optional
        The share of the virtual age that a maintenance keeps.
    rng : int or Generator, optional
    max_events : float
        A request that expects more rows than this is refused.

    Returns
    -------
    DataFrame
        Start/stop rows: `system`, `start`, `stop`, `event`, the covariates, and the true `frailty`. The
        table remembers its columns' parts, so ``from_formula("stop ~ ...", data)`` needs no keywords.

    Examples
    --------
    >>> from nhpp_models import baselines
    >>> data = fleet(
    ...     baselines.PowerLaw(a=0.5, shape=1.3), covariates={"load": [0.0, 0.5, 1.0]},
    ...     coefficients={"load": 0.8}, end=10, frailty_var=0.5, rng=1,
    ... )
    >>> list(data.columns)
    ['system', 'start', 'stop', 'event', 'load', 'frailty']
    """
    process = process if isinstance(process, Process) else Process(process)
    generator = np.random.default_rng(rng)
    table, scheduled = _table(size, covariates, max_events)
    systems = Systems.of(table, "system")
    # Values given by position follow the order in which the systems first appear.
    order = pd.unique(systems.code)
    ids = systems.ids[order]
    code = np.argsort(order)[systems.code]

    def by_row(values: Any, name: str) -> Array:
        if isinstance(values, str):
            values = as_numbers(column(table, values, f"{name}="), f"column {values!r}")
            return per_label(values, table.index, name)
        return per_label(values, ids, name)[code]

    if (failures is not None) == (end is not None or scheduled):
        raise ValueError(
            "Give one of end= and failures=. Schedules carry their own ends, and take no failures=."
        )
    start = by_row(entry, "entry")
    stop = np.full(len(table), np.inf) if end is None else by_row(end, "end")
    systems.check(stop <= start, "end is not after entry", "Every system needs some time at risk.")
    if scheduled:
        _check_schedules(systems, by_row("start", "start"), by_row("stop", "stop"))
        start, stop = np.maximum(start, by_row("start", "start")), np.minimum(stop, by_row("stop", "stop"))
        watched = np.bincount(systems.code, stop > start)[systems.code] > 0
        systems.check(
            ~watched, "the schedule lies wholly outside entry and end", "Widen them, or drop the system."
        )
    if exposure is not None and not isinstance(exposure, str):
        _reserve(table, "exposure")
        table["exposure"] = by_row(exposure, "exposure")
        exposure = "exposure"
    factor = _risk(table, coefficients, systems) * (1.0 if exposure is None else by_row(exposure, "exposure"))
    table["frailty"] = _frailties(frailty, frailty_var, ids, generator)[code]

    if clusters is not None or cluster_var is not None:
        factor = factor * _add_clusters(table, clusters, cluster_var, Systems(code, ids), generator)

    rows = np.lexsort((start, code))
    rows = rows[stop[rows] > start[rows]]
    start = start[rows]
    stop = stop[rows]
    factor = (factor * table["frailty"].to_numpy())[rows]
    effects = checked_effects(repair, q, maintain_every is not None, q_maintenance)
    serviced = None
    quota = None if failures is None else whole_number("failures", failures)
    with np.errstate(all="ignore"):
        if repair != "minimal" or maintain_every is not None:
            every = None if maintain_every is None else by_row(maintain_every, "maintain_every")[rows]
            windows = code[rows], start, stop
            window, age, serviced = rejuvenated(
                process, repair, effects, windows, factor, every, quota, generator, max_events
            )
        elif quota is None:
            window, age = _until_age(process, start, stop, factor, generator, max_events)
        else:
            window, age = _until_count(process, start, quota, factor, generator, max_events)
    event_rows = start_stop_rows(start, stop, window, age, np.full(len(rows), failures is None), serviced)
    carried = (
        table.drop(columns=["start", "stop"], errors="ignore")
        .iloc[rows[event_rows.window]]
        .reset_index(drop=True)
    )
    first = pd.DataFrame(
        {
            "system": carried.pop("system"),
            "start": event_rows.start,
            "stop": event_rows.stop,
            "event": event_rows.event,
        }
    )
    if serviced is not None:
        _reserve(table, "maintenance")
        first["maintenance"] = event_rows.maintained
    return remember(pd.concat([first, carried], axis=1), "system")


def _table(size: int | None, covariates: Any, max_events: float) -> tuple[pd.DataFrame, bool]:
    if covariates is None:
        if size is None:
            raise ValueError("Give size=, the number of systems, or covariates= with a row for each.")
        check_size(whole_number("size", size), max_events)
        return pd.DataFrame({"system": np.arange(int(size))}), False
    table = as_table(covariates)
    scheduled = "start" in table or "stop" in table
    for name in ("system", "start", "stop") if scheduled else ():
        column(table, name, "A schedule of covariates")
    for name in ("event", "frailty"):
        _reserve(table, name)
    if "system" not in table:
        table["system"] = table.index
    if not scheduled and table["system"].duplicated().any():
        repeated = listing(table["system"][table["system"].duplicated()].unique())
        raise DataError(
            f"covariates repeats the systems {repeated}. For a schedule, add start and stop columns."
        )
    if not len(table) or size not in (None, table["system"].nunique()):
        raise DataError(
            f"covariates has {table['system'].nunique():,} systems, which does not fit size={size}."
        )
    return table.reset_index(drop=True), scheduled


def _reserve(table: pd.DataFrame, name: str) -> None:
    if name in table:
        raise DataError(f"covariates has a column {name!r}, which the simulated records need. Rename it.")


def _check_schedules(systems: Systems, start: Array, stop: Array) -> None:
    order = np.lexsort((start, systems.code))
    faulty = np.zeros(len(order), dtype=bool)
    faulty[order] = ~opens_run(systems.code[order]) & (start[order] < np.roll(stop[order], 1))
    fault = "the schedule has rows that overlap or stop before they start"
    systems.check(faulty | (stop < start), fault, "Start each row where the one before it stops, or later.")


def _risk(table: pd.DataFrame, coefficients: Mapping[str, float] | None, systems: Systems) -> Array:
    if coefficients is not None and not isinstance(coefficients, Mapping | pd.Series):
        raise TypeError('coefficients must name their columns, as in {"load": 0.8}.')
    linear = np.zeros(len(table))
    for name, value in dict({} if coefficients is None else coefficients).items():
        values = column(table, name, "coefficients")
        if not pd.api.types.is_numeric_dtype(values):
            raise DataError(
                f"Covariate {name!r} is not numeric. For categories, add columns with pd.get_dummies."
            )
        values = as_numbers(values, f"covariate {name!r}")
        systems.check(~np.isfinite(values), f"covariate {name!r} is missing or infinite", "Fill it in.")
        linear += number(f"The coefficient of {name!r}", value) * values
    with np.errstate(over="ignore"):
        return np.exp(linear)


def _frailties(law: Any, variance: float | None, ids: pd.Index, rng: np.random.Generator) -> Array:
    if law is None:
        law = "none" if variance is None else "gamma"
    if isinstance(law, str) and law == "none":
        if variance:
            raise ValueError("frailty='none' takes no frailty_var.")
        return np.ones(len(ids))
    if isinstance(law, str | type | Frailty):
        if variance is None:
            raise ValueError(f"frailty={getattr(law, '__name__', law)!r} needs a frailty_var.")
        return Population.named(law, variance).draw_independent(len(ids), rng)
    if variance is not None:
        raise ValueError("Your own frailties are used as they are: leave out frailty_var.")
    if hasattr(law, "rvs"):
        law = law.rvs(size=len(ids), random_state=rng)
    return per_label(law(rng, len(ids)) if callable(law) else law, ids, "frailty")


def _add_clusters(
    table: pd.DataFrame, given: Any, variance: float | None, systems: Systems, rng: np.random.Generator
) -> Array:
    """Put each row's cluster and its frailty in `table`, and return the frailties."""
    if given is None or variance is None:
        raise ValueError("Give clusters= and cluster_var= together.")
    _reserve(table, "cluster_frailty")
    size = len(systems.ids)
    if not isinstance(given, str):
        _reserve(table, "cluster")
        if isinstance(given, Mapping | pd.Series):
            given = pd.Series(given).reindex(systems.ids)
        elif np.ndim(given) == 0 and whole_number("clusters", given) <= size:
            given = np.arange(size) * int(given) // size
        if np.shape(given) != (size,):
            raise DataError(
                f"clusters must be a number up to {size:,}, a column, or a label for each system."
            )
        table["cluster"] = pd.Series(given).iloc[systems.code].array
        given = "cluster"
    code = pd.factorize(column(table, given, "clusters="))[0]
    first = np.unique(systems.code, return_index=True)[1][systems.code]
    systems.check(
        (code < 0) | (code != code[first]), "the cluster is missing or changes", "Give each system one."
    )
    shared = Population.named("gamma", number("cluster_var", variance, least=0)).draw_independent(
        code.max() + 1, rng
    )
    table["cluster_frailty"] = shared[code]
    return shared[code]


def _until_age(
    process: Process, start: Array, stop: Array, factor: Array, rng: np.random.Generator, limit: float
) -> tuple[Array, Array]:
    base = process.baseline
    if process.link is None:
        mass = base.a * np.exp(base._log_span(start, stop, *base._values))
    else:
        before = process.cumulative(start)
        mass = process.cumulative(stop) - before
    check_size(float((factor * mass).sum()) + len(mass), limit)
    window, share = uniforms_in_runs(rng.poisson(factor * mass), rng)
    if process.link is None:
        age = base._age_at_share(start[window], stop[window], share, *base._values)
    else:
        age = process.inverse(before[window] + share * mass[window])
    return window, inside(age, start[window], stop[window])


def _until_count(
    process: Process, start: Array, count: int, factor: Array, rng: np.random.Generator, limit: float
) -> tuple[Array, Array]:
    check_size(count * len(start), limit)
    levels = rng.standard_exponential((len(start), count)).cumsum(axis=1) / factor[:, None]
    ages = inside(process.inverse(process.cumulative(start)[:, None] + levels), start[:, None], np.inf)
    if np.isinf(ages).any():
        raise ValueError(
            f"Some systems of this process never reach {count} failures. Stop them with end= instead."
        )
    return np.repeat(np.arange(len(start)), count), ages.ravel()
