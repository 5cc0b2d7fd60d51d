"""An ordinary fit for each failure mode, with the rare modes pooled."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.costs import failure_rows
from .._input.model_records import Records
from .._input.roles import attach
from .._util.columns import column as table_column
from .._util.common import Array, DataError, FitWarning, counted, listing, warn
from .._util.findings import Finding, reported
from .modes import Modes

if TYPE_CHECKING:
    from .._models.results import NHPPResults

_FEWEST_FAILURES = 10
_MOST_MODES = 100


def fit_modes(results: NHPPResults, column: Any, refit: Callable[[Records], NHPPResults]) -> Modes:
    records = results.model._records
    _check_model(records)
    rows, count = failure_rows(records)
    mode, labels, notes = _read_modes(table_column(records.frame, column, "by_mode").iloc[rows], count)
    if _describes_systems(records.fleet.event_system, mode):
        cause = f"No system has failures of two modes, so column {column!r} seems to describe systems."
        advice = (
            "Each mode's fit counts all systems as at risk. To compare groups, use a covariate or strata=."
        )
        notes.append(Finding("mode_of_systems", cause, advice, {"column": column}))
    fits = {}
    unfitted: dict[str, list[Any]] = defaultdict(list)  # by the reason
    for code, label in enumerate(labels):
        if count[mode == code].sum() < _FEWEST_FAILURES:
            unfitted[f"There are fewer than {_FEWEST_FAILURES} such failures."].append(label)
            continue
        try:
            with warnings.catch_warnings():
                # They are kept in each fit, and are given below with the name of the mode.
                warnings.simplefilter("ignore", UserWarning)
                fit = refit(_with_failures(records, rows, count, mode == code))
            if fit._fit.has_errors:
                fits[label] = fit
            else:
                unfitted[str(fit._fit.doubts[0])].append(label)
        except (ValueError, np.linalg.LinAlgError) as error:
            unfitted[str(error)].append(label)
    notes += [
        Finding(
            "mode_not_fitted",
            f"There is no fit for {listing(modes, 12)}, so a forecast goes by the past share. {reason}",
            subjects={"modes": modes},
        )
        for reason, modes in unfitted.items()
    ]
    for note in notes:
        warn(note)
    doubts = _doubts(fits)
    for doubt in doubts:
        warn(doubt, FitWarning)
    if results.cov_type in ("cluster", "bootstrap"):
        cause = f'The fits of the modes take cov_type="HC0" in place of "{results.cov_type}".'
        notes.append(Finding("other_cov_type", cause))
    index = pd.Index(labels, dtype=object, name=column, tupleize_cols=False)
    table = _side_by_side(fits, pd.Series(np.bincount(mode, count).astype(np.int64), index))
    return Modes(fits, table, results, mode, (*notes, *doubts))


def _check_model(records: Records) -> None:
    records.fleet.require_ages("by_mode")
    if records.fleet.repair != "minimal":
        raise reported(
            DataError,
            Finding(
                "modes_share_repairs",
                f'by_mode cannot be used with repair="{records.fleet.repair}": the repair of one mode would '
                "take age off the others, so the modes cannot be fitted apart.",
                "Fit the model with minimal repair.",
            ),
        )


def _read_modes(cells: pd.Series, count: Array) -> tuple[Array, list[Any], list[Finding]]:
    """Each failure's mode, numbered from the commonest; the modes' labels; and what was done to get them."""
    cells = cells.astype(object)
    blank = (cells.isna() | (cells.map(str).str.strip() == "")).to_numpy()
    notes = []
    if blank.any():
        label = _unused("unknown", cells)
        cells = cells.mask(blank, label)
        cause = (
            f"Column {cells.name!r} is blank for {counted(count[blank].sum(), 'failure')}, "
            f"which are given the mode {label!r}."
        )
        notes.append(Finding("blank_modes", cause, subjects={"failures": int(count[blank].sum())}))
    failures = _failures_by_label(cells, count)
    rare = failures.index[failures < _FEWEST_FAILURES].tolist()
    common = len(failures) - len(rare)
    if len(failures) < 2 or not 0 < common <= _MOST_MODES:
        cause = (
            f"by_mode needs at least two modes, and from 1 to {_MOST_MODES} that have {_FEWEST_FAILURES} "
            f"failures or more. Column {cells.name!r} has {counted(len(failures), 'value')} "
            f"({listing(failures.index, 3)}), and {common:,} with that many."
        )
        advice = "Name a column that gives the kind of each failure, or group its values into a few kinds."
        raise reported(DataError, Finding("unusable_modes", cause, advice, {"column": cells.name}))
    if len(rare) > 1:
        label = _unused("other", cells)
        cells = cells.mask(cells.isin(rare), label)
        cause = (
            f"The modes {listing(rare, 12)} have fewer than {_FEWEST_FAILURES} failures each, "
            f"and are pooled as {label!r}."
        )
        notes.append(Finding("pooled_modes", cause, subjects={"modes": rare, "label": label}))
        failures = _failures_by_label(cells, count)
    return failures.index.get_indexer(cells), failures.index.tolist(), notes


def _describes_systems(system: Array, mode: Array) -> bool:
    """Whether so many failures repeat the mode of their system's first that chance cannot explain it."""
    _, first, owner = np.unique(system, return_index=True, return_inverse=True)
    later = np.delete(mode, first)
    chance = np.log(np.bincount(mode) / len(mode))[later].sum()
    return bool((mode == mode[first][owner]).all() and chance < np.log(1e-6))


def _failures_by_label(cells: pd.Series, count: Array) -> pd.Series:
    code, labels = pd.factorize(cells)
    return pd.Series(np.bincount(code, count), labels).sort_values(ascending=False, kind="stable")


def _unused(label: str, cells: pd.Series) -> str:
    while (cells == label).any():
        label += "_"
    return label


def _with_failures(records: Records, rows: Array, count: Array, chosen: Array) -> Records:
    """The same time at risk, in which only the chosen failures count."""
    fleet = records.fleet
    window = fleet.event_window[chosen]
    age = fleet.event_age[chosen]
    # For this mode, a record that another mode's failure stopped simply ends at that age.
    owner = fleet.system[window]
    closed = np.bincount(owner[age == fleet.end[owner]], minlength=fleet.size) > 0
    fleet = replace(
        fleet,
        count=np.bincount(window, count[chosen], len(fleet.system)).astype(float),
        event_window=window,
        event_age=age,
        event_count=None if fleet.event_count is None else fleet.event_count[chosen],
        stopped=fleet.stopped & closed,
    )
    frame = records.frame.copy(deep=False)
    roles = records.roles
    failures = np.zeros(len(frame), dtype=np.int64)
    failures[rows[chosen]] = count[chosen]
    if roles.has("counts") or roles.has("status"):
        frame[roles.columns["counts" if roles.has("counts") else "status"]] = failures
    else:
        roles = replace(roles, columns={**roles.columns, **attach(frame, {"status": failures})[0]})
    return records.amended(fleet=fleet, frame=frame, roles=roles)


def _doubts(fits: dict[Any, NHPPResults]) -> list[Finding]:
    """One of each kind, so that what is true of the whole log is not said once for every mode."""
    by_kind: dict[str, dict[Any, Finding]] = {}
    for label, fit in fits.items():
        for doubt in fit._fit.doubts:
            by_kind.setdefault(doubt.kind, {}).setdefault(label, doubt)
    doubts = []
    for by_label in by_kind.values():
        first, *others = by_label
        doubt = by_label[first]
        doubt = replace(doubt, cause=f"Mode {first!r}: {doubt.cause}", subjects={"modes": list(by_label)})
        doubts.append(doubt.followed_by(f"The same holds for {listing(others, 8)}." if others else ""))
    return doubts


def _side_by_side(fits: dict[Any, NHPPResults], failures: pd.Series) -> pd.DataFrame:
    rows: list[dict[str, float]] = []
    for label in failures.index:
        if (fit := fits.get(label)) is None:
            rows.append({})
            continue
        estimates = fit.params.iloc[fit.model.k_exog :]
        variances = list(fit._fit.estimator.variances)
        ratios = fit.rate_ratios()["estimate"] if fit.df_model else {}
        rows.append(
            {
                **estimates.drop(variances),
                **{f"rate_ratio[{name}]": ratio for name, ratio in ratios.items()},
                **estimates[variances],
            }
        )
    table = pd.DataFrame(rows, failures.index)
    table.insert(0, "failures", failures)
    table.insert(1, "share", failures / failures.sum())
    return table
