"""Refuse the models and records that imperfect repair and maintenance cannot be fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimation.estimator import Estimator
from .._estimation.fit import Workspace
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._fleet import repair_option
from .._input.data_checks.unnamed_columns import quoted
from .._input.model_records import Records
from .._repair import REPAIRS
from .._util.arrays import opens_run, order_within
from .._util.common import DataError, listing, one_of, warn
from .._util.display import rounded
from .._util.findings import Finding
from ..baselines import Baseline, Piecewise
from ..baselines._knots import Knotted


def check_repair_options(
    model: str, estimator: Estimator, baseline: type[Baseline], repair: str, maintained: bool
) -> None:
    one_of("repair", repair, list(REPAIRS))
    if repair == "minimal" and not maintained:
        return
    if not isinstance(estimator, Likelihood):
        raise ValueError(
            f"{model} takes no {repair_option(repair)}: its estimators rest on counts that are Poisson, "
            "which they are only under minimal repair. Use GammaFrailtyPLP, FrailtyPLP or their NHPP forms."
        )
    if issubclass(baseline, Piecewise):
        reason = "jumps at its knots, and so would the likelihood as the virtual ages cross them"
    elif issubclass(baseline, Knotted):
        reason = "has knots at real ages, which say nothing of where the virtual ages lie"
    elif not baseline.parameters:
        reason = "has no trend to estimate, so nothing would show how much age is taken off"
    else:
        return
    raise ValueError(
        f"{repair_option(repair)} cannot be used with the {baseline._name or baseline.__name__} baseline, "
        f'which {reason}. Use "power_law", "log_linear", "log_logistic" or "exponential_power".'
    )


def with_repair(records: Records, repair: str) -> Records:
    """The records under this model of repair, if they hold each system's whole history."""
    fleet = replace(records.fleet, repair=repair)
    option = repair_option(repair)
    if not fleet.rejuvenates:
        return records
    fleet.require_ages(option)
    named = records.row_systems.named
    whole = f"{option} needs each system's whole history, since every earlier repair sets its virtual age"
    if (late := np.flatnonzero(fleet.entry > 0)).size:
        raise DataError(
            f"{whole}, but observation starts after age 0 for {named(late)}. Keep to the systems that "
            "were watched from new, with subset=, or use minimal repair without maintenance."
        )
    if (gaps := ~opens_run(fleet.system) & (fleet.start > np.roll(fleet.stop, 1))).any():
        raise DataError(
            f"{whole}, but there are gaps in the observation of {named(fleet.system[gaps])}. If they stood "
            "still during those, count age in running time, so that the gaps close. Otherwise end each "
            "record at its first gap, or use minimal repair without maintenance."
        )
    if repair != "minimal":
        window, age = fleet.single_events()
        order = order_within(window, age)
        window = window[order]
        age = age[order]
        if (tied := ~opens_run(window) & ~opens_run(age)).any():
            raise DataError(
                f"{option} cannot take two failures of a system at one age, as at {listing(age[tied], 3)} "
                f"for {named(fleet.system[window[tied]])}: a gap of 0 after a repair makes the likelihood "
                f"unbounded. Count them as one failure, with {_merging(records)}, or with merge_within=0 "
                "in records.from_log."
            )
    notes = [note for note in (_unused_marks(records), _doubled_maintenance(records)) if note]
    for note in notes:
        warn(note)
    return records.amended(fleet=fleet, notes=(*records.notes, *notes))


def _unused_marks(records: Records) -> Finding | None:
    if records.roles.has("maintenance"):
        return None
    for name, values in records.frame.items():
        named = str(name).lower() in ("maintenance", "maintained", "pm", "preventive")
        if (
            named
            and name not in records.variables
            and values.isin([0, 1]).all()
            and 0 < values.sum() < len(values)
        ):
            cause = (
                f"Column {name!r} seems to mark maintenance, but the model takes it that there was none, "
                "which biases the trend and q."
            )
            advice = f"Pass maintenance={quoted(name)}, or drop that column."
            return Finding("unused_maintenance", cause, advice, {"columns": [name]})
    return None


def _doubled_maintenance(records: Records) -> Finding | None:
    window, age = records.fleet.maintenances()
    system = records.fleet.system[window]
    order = order_within(system, age)
    gaps = np.diff(age[order])[~opens_run(system[order])[1:]]
    gaps = gaps[gaps > 0]
    if len(gaps) < 5 or len(short := gaps[gaps < gaps.mean() / 20]) < max(3, len(gaps) / 5):
        return None
    cause = (
        f"{len(short):,} maintenances follow another within {rounded(short.max())}, though they are "
        f"{rounded(gaps.mean())} apart on average. Each takes age off again."
    )
    advice = "If they are rows of one job, keep only its last."
    return Finding("doubled_maintenance", cause, advice, {"count": len(short)})


def _merging(records: Records) -> str:
    columns = records.roles.columns
    if "counts" in columns:
        return f"status=data[{columns['counts']!r}] > 0 in place of counts="
    keys = [columns.get("groups"), records.roles.age, columns.get("status")]
    # A row that is marked as maintenance must be the one that stays.
    marked = columns.get("maintenance")
    first = "" if marked is None else f".sort_values({marked!r}, ascending=False, kind='stable')"
    return f"data{first}.drop_duplicates({[key for key in keys if key is not None]})"


def check_effects(workspace: Workspace) -> None:
    """An effect shows only in what follows it."""
    if (stretches := workspace.problem.stretches) is None:
        return
    repaired, maintained = (
        (count > 0) & stretches.goes_on for count in (stretches.count, stretches.maintained)
    )
    if "q" in stretches.effects and not repaired.any():
        raise DataError(
            "No system was watched after a failure, so nothing shows what a repair does. Leave out repair=."
        )
    if "q_maintenance" not in stretches.effects:
        return
    if not maintained.any():
        raise DataError(
            "No system was watched after a maintenance, so nothing shows what one does. Check that "
            "maintenance= is true on some rows before the end, or leave it out."
        )
    if not (maintained & ~repaired).any() and (
        stretches.repair == "renewal" or (maintained == repaired).all()
    ):
        raise DataError(
            "Every maintenance coincides with a failure, so its effect cannot be told from the repair's. "
            "Check that maintenance= marks the preventive work and not the failures."
        )
