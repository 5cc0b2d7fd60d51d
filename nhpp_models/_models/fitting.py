"""From a model and the options of `fit` to results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HessianInversionWarning

from .._common import DataError, FitWarning, counted, listing, one_of, warn, whole_number
from .._estimation.estimators import Estimator
from .._estimation.fit import Fit
from .._estimation.solution import Solution
from .._inference import doubts, sandwich
from .bootstrap import run_bootstrap
from .checks import moment_has_no_baseline
from .model import NHPPModel
from .outcome import Outcome
from .results import NHPPResults, wrap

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
    use_t: bool,
    disp: bool,
    optimizer: str,
) -> NHPPResults:
    keywords = _checked_keywords(cov_type, cov_kwds)
    whole_number("maxiter", estimator.maxiter, 0)
    records, workspace = model._require_data()
    problem = workspace.problem_for(estimator)
    solution = workspace.solve(estimator, start)
    if estimator.name == "moment" and np.isnan(solution.theta).all():
        raise moment_has_no_baseline()
    params = estimator.params(workspace.coordinates, solution)[0]
    converged, iterations = bool(solution.converged[0]), int(solution.iterations[0])
    unknown = np.full((len(params),) * 2, np.nan)
    fit = Fit(workspace, estimator, params, unknown, float(solution.raw_variance[0]))
    notes: list[tuple[str, type[Warning]]] = []
    if converged:
        cov = estimator.cov(workspace.coordinates, solution, estimator.working_cov(problem, solution))[0]
        if np.isfinite(cov).all() and (np.diag(cov) > 0).all():
            fit = replace(fit, cov=cov)
            found = fit.baseline._doubts(
                fit.fleet, fit.values, np.sqrt(np.diag(cov))[fit.width : fit.size]
            ) + (doubts.moment_doubts(fit) if estimator.name == "moment" else [])
            notes = [(doubt, FitWarning) for doubt in found]
        else:
            message = (
                "The information matrix has no inverse, so there are no standard errors. Simplify the model."
            )
            notes = [(message, HessianInversionWarning)]
    else:
        notes = [(doubts.why_not_converged(fit, iterations), ConvergenceWarning)]

    cov, cov_note, clusters = fit.cov, "", None
    if cov_type == "cluster":
        clusters = records.clusters(keywords["groups"], 'cov_kwds["groups"]')
    elif keywords.get("clusters") is not None:
        clusters = records.clusters(keywords["clusters"], "clusters=")
    units = model.nobs if clusters is None else int(clusters.max()) + 1
    if cov_type != "nonrobust" and np.isfinite(cov).all():
        unit, over_units = "system" if clusters is None else "cluster", keywords.get("method") != "parametric"
        cov_note = f"Standard errors are robust, over {counted(units, unit)}."
        if cov_type == "bootstrap":
            replicates = run_bootstrap(model, fit, **keywords)
            cov, cov_note = (
                replicates.cov_params().to_numpy(),
                f"Standard errors are from {replicates._story}",
            )
        else:
            cov = sandwich.sandwich(fit, cov_type, clusters)
        if over_units and units <= len(params):
            message = (
                f"With {counted(units, unit)} for {len(params)} parameters, this covariance is unreliable."
            )
            notes.append((message, FitWarning))
        elif over_units and units < 30:
            cov_note += f" With so few {unit}s they tend to be too small."
    df = model.df_resid if clusters is None else units - 1
    if use_t and df < 1:
        raise DataError(
            f"use_t needs more systems than coefficients, but that leaves {df} degrees of freedom."
        )
    for message, category in notes:
        warn(message, category)
    if disp:
        print(f"{'Converged' if converged else 'Did not converge'} after {counted(iterations, 'iteration')}.")
    outcome = Outcome(
        estimator=estimator,
        params=params,
        cov=cov,
        model_cov=fit.cov,
        raw_variance=fit.raw_variance,
        llf=model.loglike(params) if estimator.has_likelihood else np.nan,
        converged=converged,
        iterations=iterations,
        optimizer=optimizer,
        cov_type=cov_type,
        cov_note=cov_note,
        use_t=bool(use_t),
        df=df,
        doubts=tuple(message for message, _ in notes),
    )
    return wrap(model._results_class(model, outcome))


def _checked_keywords(cov_type: str, cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    one_of("cov_type", cov_type, list(_COV_KEYWORDS))
    keywords, allowed = dict(cov_kwds or {}), _COV_KEYWORDS[cov_type]
    if unknown := [key for key in keywords if key not in allowed]:
        raise ValueError(
            f"cov_kwds has {listing(unknown)}, but cov_type={cov_type!r} takes "
            f"{listing(allowed, 9) or 'none'}."
        )
    if cov_type == "cluster" and keywords.get("groups") is None:
        raise ValueError('cov_type="cluster" needs the clusters, as in cov_kwds={"groups": "farm"}.')
    return keywords
