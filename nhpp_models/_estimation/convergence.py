"""Why a fit did not converge, in words."""

from __future__ import annotations

import numpy as np

from .fit import Fit


def why_not_converged(fit: Fit) -> str:
    lead = "The fit did not converge, so the numbers are not estimates and there are no standard errors."
    if fit.solution.iterations[0] >= fit.estimator.maxiter and fit.estimator.maxiter < 50:
        return f"{lead} It stopped at maxiter={fit.estimator.maxiter}: raise that."
    if cause := fit.baseline._why_not_converged(fit.values):
        return f"{lead} {cause}"
    curve = fit.workspace.coordinates.curve
    with np.errstate(all="ignore"):
        phi = fit.solution.theta[0, fit.layout.baseline]
        guesses = curve.to_working(curve.guesses)
        beyond = np.maximum(phi - guesses.max(axis=0), guesses.min(axis=0) - phi)
    if not beyond.size:
        return f"{lead} Some parameter has no finite estimate: try fewer covariates."
    worst = int(np.nan_to_num(beyond, nan=np.inf).argmax())
    name = fit.baseline.parameters[worst]
    if beyond[worst] < 1.5:
        return f"{lead} The data do not pin down every parameter: try fewer covariates or a simpler baseline."
    edge = "0" if curve.positive[worst] else "-infinity"
    if phi[worst] > guesses[:, worst].max():
        edge = "infinity"
    other = "log_linear" if name == "shape" and edge == "0" else "power_law"
    hint = f'baseline="{other}"' if other != fit.baseline._name else "another baseline"
    return f"{lead} The data do not pin down the baseline: its {name} runs off towards {edge}. Try {hint}."
