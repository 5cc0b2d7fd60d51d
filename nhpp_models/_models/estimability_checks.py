"""Refuse records that are sound, but from which a model's parameters cannot be estimated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._estimation import estimability
from .._estimation.fit import Workspace
from .._fleet import Fleet
from .._input.model_records import Records
from .._repair import effects_of
from .._util.common import DataError, counted, listing, warn
from .._util.findings import Finding
from ..baselines._stratified import naming
from .repair_checks import check_effects
from .strata_checks import check_strata_fail


def check_estimable(records: Records, workspace: Workspace, variances: Sequence[str]) -> None:
    fleet = records.fleet
    names = np.array(records.names, dtype=object)
    reserved = (*workspace.baseline.parameters, *effects_of(fleet), *variances)
    if clash := [name for name in names if name in reserved]:
        raise DataError(
            f"The covariate {listing(clash)} has the name of one of the model's own parameters. "
            f"Rename the column, or write I({clash[0]}) in the formula."
        )
    if not fleet.count.any():
        raise DataError(
            "The records hold no failures, so no intensity can be estimated. Check status= or counts=."
        )
    check_strata_fail(records)
    if dependent := estimability.dependent_columns(fleet.x):
        last = names[dependent[-1]]
        if np.ptp(fleet.x[:, dependent[-1]]) <= 1e-9 * np.abs(fleet.x[:, dependent[-1]]).max():
            others = names[dependent[:-1]]
            beside = f", so it cannot be told from {listing(others)}" if len(others) else ""
            raise DataError(f"Covariate {last!r} is constant{beside}. Remove it.")
        raise DataError(
            f"The covariates {listing(names[dependent], 10)} are linearly dependent in these "
            f"{counted(fleet.size, 'system')}, so their effects cannot be told apart. Remove one of them."
        )
    if variances and not estimability.room_for_frailty(fleet):
        raise DataError(
            "Frailty is how systems differ, so it needs at least two systems, and more systems than "
            f"coefficients; here there are {counted(fleet.size, 'system')} and "
            f"{counted(len(names), 'coefficient')}. Name the systems with groups=, or use the "
            "classical model."
        )
    if workspace.baseline.parameters:
        _check_ages(fleet)
        for label, systems in fleet.by_stratum.items():
            with naming(label):
                _check_ages(systems)
    check_effects(workspace)
    _check_separation(records, workspace)
    if not workspace.coordinates.has_constant:
        cause = "The model has no intercept, so a is fixed at 1 and the fit depends on the unit of age."
        advice = "Unless that is meant, add one: with arrays, statsmodels.api.add_constant(exog)."
        warn(Finding("no_intercept", cause, advice))


def _check_ages(fleet: Fleet) -> None:
    mend = 'Fit a constant rate, with an NHPP model and baseline="homogeneous".'
    if fleet.interval and np.ptp(fleet.start) == 0 == np.ptp(fleet.stop):
        raise DataError(f"Every count covers the same ages, so they say nothing about a trend. {mend}")
    if not fleet.interval and fleet.event_age.min() == fleet.stop.max():
        raise DataError(
            "Every failure lies at the very end of observation, so the intensity would rise without "
            f"limit and has no estimate. Give the true end if it was later. Otherwise: {mend}"
        )


def _check_separation(records: Records, workspace: Workspace) -> None:
    separated = estimability.separation(workspace.problem.x[0], records.fleet.count > 0)
    if separated is None:
        return
    quiet, direction = separated
    rows = records.windows
    levels = []
    for name in records.variables:
        if rows[name].nunique() <= max(2, len(records.names) + 1):
            values = rows[name].astype(object)
            if only := list(values[quiet & ~values.isin(values[~quiet])].unique()):
                levels.append(f"{name!r} is {listing(only)}")
    weight = np.abs(workspace.coordinates.basis @ direction) * records.fleet.x.std(axis=0)
    involved = [name for name, size in zip(records.names, weight) if size > 1e-6]
    where = "where " + ", or ".join(levels) if levels else f"in a group set apart by {listing(involved)}"
    raise DataError(
        f"There is time at risk but no failure {where} (systems "
        f"{listing(records.ids[np.unique(records.fleet.system[quiet])])}), so a coefficient would be "
        "infinite. Merge that level with another, or leave those systems out with subset=."
    )
