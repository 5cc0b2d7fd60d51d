"""Why a fit did not converge, in words."""

from __future__ import annotations

import numpy as np

from ..baselines._stratified import strata_of
from .fit import Fit


def why_not_converged(fit: Fit) -> str:
    lead = "The fit did not converge, so the numbers are not estimates and there are no standard errors."
    if fit.solution.iterations[0] >= fit.estimator.maxiter and fit.estimator.maxiter < 50:
        return f"{lead} It stopped at maxiter={fit.estimator.maxiter}: raise that."
    curve = fit.workspace.coordinates.curve
    with np.errstate(all="ignore"):
        phi = fit.solution.theta[0, fit.layout.baseline]
        guesses = curve.to_working(curve.guesses)
        beyond = np.maximum(phi - guesses.max(axis=0), guesses.min(axis=0) - phi)
    if not beyond.size:
        return f"{lead} Some parameter has no finite estimate: try fewer covariates."
    worst = int(np.nan_to_num(beyond, nan=np.inf).argmax())
    stratum = next(stratum for stratum in strata_of(fit.baseline) if worst < stratum.span.stop)
    if cause := stratum.baseline._why_not_converged(fit.values[stratum.span]):
        return f"{lead} {stratum.says(cause)}"
    if beyond[worst] < 1.5:
        return f"{lead} The data do not pin down every parameter: try fewer covariates or a simpler baseline."
    name = fit.baseline.parameters[worst]
    edge = "0" if curve.positive[worst] else "-infinity"
    if phi[worst] > guesses[:, worst].max():
        edge = "infinity"
    other = "log_linear" if name == stratum.named("shape") and edge == "0" else "power_law"
    hint = f'baseline="{other}"' if other != fit.baseline._name else "another baseline"
    if stratum.label is not None:
        hint += f", or merge the stratum {stratum.label!r} with another"
    return f"{lead} The data do not pin down the baseline: its {name} runs off towards {edge}. Try {hint}."
