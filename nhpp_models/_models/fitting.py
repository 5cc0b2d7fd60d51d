"""From a model and the options of `fit` to results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HessianInversionWarning

from .._diagnostics.contradictions import contradictions
from .._diagnostics.contradictions.bursts import ENOUGH_UNITS, calls_for_warning
from .._diagnostics.contradictions.rescaled_time import Intensity
from .._estimation.convergence import why_not_converged
from .._estimation.estimator import Estimator
from .._estimation.fit import Fit
from .._estimation.solution import Solution
from .._inference.bootstrap_results import doubts_of_units, run_bootstrap
from .._inference.refitting import finished
from .._inference.sandwich import Units
from .._inference.signed_root_draws import signed_root_transform
from .._util.common import DataError, FitWarning, counted, listing, one_of, warn
from .._util.findings import Finding

if TYPE_CHECKING:
    from .model import NHPPModel

_COV_KEYWORDS = {
    "nonrobust": (),
    "HC0": (),
    "HC3": (),
    "cluster": ("groups",),
    "bootstrap": ("nrep", "method", "clusters", "rng", "n_jobs", "progress"),
}


def fit_model(
    model: NHPPModel,
    estimator: Estimator,
    start: Solution | None,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    use_t: bool | None,
    disp: bool,
) -> Fit:
    records = model._records
    keywords = checked_cov_keywords(cov_type, cov_kwds, records.fleet.cluster is not None)
    estimator.check(records.fleet, records.names, records.ids)
    fit = Fit.solve(model._workspace, estimator, start)
    doubts, category = doubts_of(fit)
    units = Units.of(fit)
    for key, name in (("groups", 'cov_kwds["groups"]'), ("clusters", "clusters=")):
        if keywords.get(key) is not None:
            units = Units.of(fit, records.clusters(keywords[key], name))
    fit = finished(fit, cov_type, units, use_t)
    if cov_type != "nonrobust" and fit.has_errors:
        fit = _with_robust_cov(model, fit, cov_type, keywords, units)
    if fit.use_t and fit.df < 1:
        raise DataError(
            f"use_t needs more systems than coefficients, but that leaves {fit.df} degrees of freedom."
        )
    if fit.has_errors:
        resampled = cov_type != "nonrobust" and keywords.get("method") != "parametric"
        doubts += contradictions(records, Intensity.of(fit), resampled and units.count >= ENOUGH_UNITS)
    fit = replace(fit, doubts=(*doubts, *fit.doubts))
    for doubt in fit.doubts:
        if calls_for_warning(doubt, bool(estimator.variances)):
            warn(doubt, category)
    if disp:
        steps = counted(fit.solution.iterations[0], "iteration")
        print(f"{'Converged' if fit.converged else 'Did not converge'} after {steps}.")
    return fit


def doubts_of(fit: Fit) -> tuple[list[Finding], type[Warning]]:
    """Reasons to distrust a fit, and the kind of warning that they call for."""
    if not fit.converged:
        return [Finding("not_converged", why_not_converged(fit))], ConvergenceWarning
    if not fit.has_errors:
        cause = "The information matrix has no inverse, so there are no standard errors."
        return [Finding("singular_information", cause, "Simplify the model.")], HessianInversionWarning
    return fit.baseline_doubts() + fit.estimator.doubts(fit), FitWarning


def _with_robust_cov(
    model: NHPPModel, fit: Fit, cov_type: str, keywords: dict[str, Any], units: Units
) -> Fit:
    """With any bootstrap's covariance, and with what has to be said of that or of the sandwich."""
    if cov_type == "bootstrap":
        replicates = run_bootstrap(model, fit, **keywords)
        draws = replicates.params.to_numpy()
        weakly_known = fit.effects.size or signed_root_transform(fit) is not None
        fit = fit.with_cov(np.atleast_2d(np.cov(fit.to_working((draws - fit.params).T))))
        fit = replace(fit, cov_note=f"Standard errors are from {replicates._description}")
        if weakly_known:
            # Replicates then lie far apart, and a straight line to the solver's coordinates would miss them.
            with np.errstate(all="ignore"):
                points = np.hstack(
                    [
                        fit.workspace.coordinates.to_working(draws[:, fit.layout.mean]),
                        draws[:, fit.layout.frailty],
                    ]
                )
            fit = replace(fit, working_cov=np.cov(points[np.isfinite(points).all(axis=1)].T))
    else:
        fit = replace(fit, cov_note=f"Standard errors are robust, over {units}.")
    if keywords.get("method") == "parametric":
        return fit
    if units.count <= len(fit.params):
        cause = f"With {units} for {len(fit.params)} parameters, this covariance is unreliable."
        return replace(fit, doubts=(Finding("too_few_units", cause),))
    if units.count < 30:
        fit = replace(fit, cov_note=f"{fit.cov_note} With so few {units.noun}s they tend to be too small.")
    return replace(fit, doubts=doubts_of_units(model, fit, units))


def checked_cov_keywords(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, clustered: bool
) -> dict[str, Any]:
    one_of("cov_type", cov_type, list(_COV_KEYWORDS))
    keywords = dict(cov_kwds or {})
    allowed = _COV_KEYWORDS[cov_type]
    if unknown := [key for key in keywords if key not in allowed]:
        raise ValueError(
            f"cov_kwds has {listing(unknown)}, but cov_type={cov_type!r} takes "
            f"{listing(allowed, 9) or 'none'}."
        )
    if cov_type == "cluster" and keywords.get("groups") is None and not clustered:
        raise ValueError('cov_type="cluster" needs the clusters, as in cov_kwds={"groups": "farm"}.')
    return keywords
