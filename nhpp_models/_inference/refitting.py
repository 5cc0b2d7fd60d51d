"""The last step of every fit, and the same model fitted again to a part of its records."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._estimation import estimability
from .._estimation.estimator import Estimator
from .._estimation.fit import Fit, Workspace
from .._fleet import Fleet
from .._util.common import DataError, listing
from .intervals import default_use_t
from .sandwich import Units, sandwich

SANDWICHES = ("HC0", "HC3", "cluster")


def finished(fit: Fit, cov_type: str, units: Units, use_t: bool | None) -> Fit:
    """With the sandwich that `cov_type` names, if it names one, and with the law of its tests."""
    if cov_type in SANDWICHES and fit.has_errors:
        fit = fit.with_cov(sandwich(fit, cov_type, units))
    df = fit.fleet.size - fit.width if units.cluster is None else units.count - 1
    use_t = default_use_t(fit.estimator, Units.of(fit).count, df) if use_t is None else bool(use_t)
    return replace(fit, cov_type=cov_type, use_t=use_t, df=df)


def without_unseen_levels(fleet: Fleet) -> Fleet:
    """Without the columns of the levels and strata that none of these systems has."""
    columns = np.arange(fleet.x.shape[1])
    while dependent := estimability.dependent_columns(fleet.x[:, columns]):
        columns = np.delete(columns, dependent[-1])
    strata = tuple(label for column, label in enumerate(fleet.strata) if column in columns)
    return replace(fleet, x=fleet.x[:, columns], strata=strata)


def refit(whole: Fit, past: Fleet, start: Fit | None = None) -> Fit:
    """As the whole fit was made, but with no knots and no start that the other records could have shaped.

    It begins at the estimate of `start`, if that has the same parameters. An error's text is a clause.
    """
    estimator = whole.estimator
    if estimator.variances and not estimability.room_for_frailty(past):
        raise DataError("too few systems were known by then to tell how they differ")
    if quiet := [label for label, systems in past.by_stratum.items() if not systems.count.any()]:
        raise DataError(f"the stratum {listing(quiet)} had no failure by then")
    names = np.arange(past.x.shape[1]).astype(str).tolist()
    with np.errstate(all="ignore"):
        estimator.check(past, names, np.arange(past.size))
        fit = _solve(Workspace(past, whole.baseline._refit(past)), estimator, start)
        if not fit.has_errors:
            raise DataError("the records up to then give some parameter no finite estimate")
        fit.baseline_doubts()
    units = Units.of(fit)
    cov_type = "nonrobust"
    if whole.cov_type != "nonrobust" and units.count > len(fit.params):
        cov_type = "HC3" if whole.cov_type == "HC3" else "HC0"
    fit = finished(fit, cov_type, units, whole.use_t)
    # Fewer records know no more than the whole did, whatever its clusters were.
    df = min(whole.df, fit.df)
    return replace(fit, use_t=whole.use_t if df >= 1 else False, df=df)


def _solve(workspace: Workspace, estimator: Estimator, start: Fit | None) -> Fit:
    if (
        start is not None
        and start.baseline is workspace.baseline
        and start.width == workspace.fleet.x.shape[1]
    ):
        with suppress(ValueError, np.linalg.LinAlgError):
            fit = Fit.solve(workspace, estimator, workspace.solution_at(start.params))
            if fit.has_errors:
                return fit
    return Fit.solve(workspace, estimator)
