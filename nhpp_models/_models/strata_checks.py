"""Give each stratum its intercept, and refuse the models and records that strata cannot be fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimation.estimator import Estimator
from .._estimation.likelihood.maximum_likelihood import Likelihood
from .._estimation.parameters.coordinates import intercept_column
from .._fleet import repair_option
from .._input.model_records import Records
from .._input.strata import Strata
from .._util.columns import Systems
from .._util.common import DataError, counted, listing
from .._util.findings import Finding, reported


def check_strata_options(model: str, estimator: Estimator, repair: str, maintained: bool) -> None:
    if not isinstance(estimator, Likelihood):
        cause = f"{model} takes no strata=: its estimators learn one baseline from the whole fleet."
        advice = "Use GammaFrailtyPLP, FrailtyPLP or their NHPP forms."
    elif repair != "minimal" or maintained:
        cause = f"strata= cannot be used with {repair_option(repair)}."
        advice = (
            "Fit each stratum alone, with subset=, or put the column in the formula for one shared shape."
        )
    else:
        return
    raise reported(ValueError, Finding("not_with_strata", cause, advice))


def with_strata(records: Records) -> Records:
    """The records with a design that opens with an intercept for each stratum, if they have any."""
    if (strata := records.strata) is None:
        return records
    _check_fixed(records, strata)
    absorbed = _absorbed_terms(records, strata)
    names = [f"Intercept[{label}]" for label in strata.labels]
    terms = {"Intercept": (0, len(names))}
    kept: list[int] = []
    for term, (start, stop) in records.terms.items():
        if term not in absorbed:
            terms[term] = (len(names), len(names) + stop - start)
            names += records.names[start:stop]
            kept += range(start, stop)
    _check_slopes(records, strata, kept)
    x = np.hstack([strata.indicators(strata.code), records.fleet.x[:, kept]])
    return records.amended(
        fleet=replace(records.fleet, x=x, strata=strata.labels),
        names=tuple(names),
        terms=terms,
        given_names=records.names,
        given_x=records.fleet.x,
    )


def _absorbed_terms(records: Records, strata: Strata) -> list[str]:
    """Those that the strata's intercepts stand in for: the intercept, and the strata's own levels."""
    if records.formula is None:
        intercept = intercept_column(records.fleet.x)
        return [] if intercept is None else [records.names[intercept]]
    info = records.design_info
    absorbed = []
    for term in info.terms:
        levels_only = all(info.factor_infos[factor].type == "categorical" for factor in term.factors)
        if not term.factors or (levels_only and records.formula.columns_in(term) == (strata.column,)):
            absorbed.append(term.name())
    return absorbed


def _check_fixed(records: Records, strata: Strata) -> None:
    fleet = records.fleet
    Systems(fleet.system, records.ids).check(
        strata.code != strata.code[fleet.first][fleet.system],
        f"the stratum in column {strata.column!r} changes within a system",
        "Give each system one stratum. For strata that change, use AndersenGill.",
        "changes_within_system",
    )


def check_strata_fail(records: Records) -> None:
    if (strata := records.strata) is None:
        return
    fleet = records.fleet
    quiet = np.flatnonzero(np.bincount(strata.code, fleet.count) == 0)
    if quiet.size:
        systems = np.isin(strata.code[fleet.first], quiet).sum()
        finding = Finding(
            "stratum_without_failures",
            f"There is no failure where {strata.column!r} is {listing(strata.levels[quiet], 12)} "
            f"({counted(systems, 'system')}), and a stratum needs failures to have a baseline.",
            "Merge such a level with another, or leave its systems out with subset=.",
            {"columns": [strata.column], "strata": [strata.labels[code] for code in quiet]},
        )
        raise reported(DataError, finding)


def _check_slopes(records: Records, strata: Strata, columns: list[int]) -> None:
    x = records.fleet.x[:, columns]
    example = np.unique(strata.code, return_index=True)[1]
    flat = (x == x[example][strata.code]).all(axis=0)
    if names := [records.names[column] for column, is_flat in zip(columns, flat) if is_flat]:
        finding = Finding(
            "constant_within_strata",
            f"The covariate {listing(names)} does not vary within the strata of {strata.column!r}, so its "
            "effect cannot be told from their intercepts.",
            "Remove it.",
            {"columns": names},
        )
        raise reported(DataError, finding)
