"""Reasons to distrust a fit, as sentences for warnings and for the summary."""

from __future__ import annotations

import numpy as np

from .._common import counted
from .._estimation.fit import Fit
from .._estimation.moment import Moments


def moment_doubts(fit: Fit) -> list[str]:
    """The moment estimator stays as published, so the fit has to say when the data do not suit it."""
    stopped = fit.fleet.stopped
    with np.errstate(all="ignore"):
        moments = Moments(fit.workspace.problem_for(fit.estimator), fit.solution.theta)
        estimates = [float(moments.variance(way)[0]) for way in ("frailties", "counts")[: 2 - stopped.any()]]
    mu, reasons = moments.mu[0], []
    low, high = max(min(estimates), 0.0), max(estimates)
    square = (1 / mu + low) ** 2
    excess = np.sqrt(square.mean() * (1 / square).mean())
    if excess > 5 and np.sqrt(2 * square.mean() / len(mu)) > 0.15:
        reasons.append(
            "it weighs all systems alike, so a few with very few expected failures carry it (its frailty "
            f"variance is about {excess:,.0f} times as noisy as it need be)"
        )
    bias = abs(float(((moments.noise[0] - 1 / mu) * ~stopped).mean()))
    if bias > max(0.1, np.sqrt(fit.cov[-1, -1])):
        reasons.append(
            f"follow-up depends on the covariates, which throws its frailty variance off by about {bias:.2g}"
        )
    if high - min(estimates) > 1 and high > 3 * low:
        reasons.append(
            f"its two estimates of the frailty variance are far apart ({estimates[0]:.3g} from the "
            f"frailties, {estimates[1]:.3g} from the counts), as when time at risk shrinks with each failure"
        )
    doubts = []
    if reasons:
        doubts.append(
            f"The moment estimator does not suit these data: {'; '.join(reasons)}. "
            'Use fit(estimator="efficient").'
        )
    if few := int((fit.fleet.failures[stopped] < 4).sum()):
        doubts.append(
            f"The frailty variance runs low when failure-truncated systems have fewer than four failures, "
            f"as here for {counted(few, 'system')}."
        )
    return doubts


def why_not_converged(fit: Fit, iterations: int) -> str:
    lead = "The fit did not converge, so the numbers are not estimates and there are no standard errors."
    if iterations >= fit.estimator.maxiter and fit.estimator.maxiter < 50:
        return f"{lead} It stopped at maxiter={fit.estimator.maxiter}: raise that."
    curve = fit.workspace.coordinates.curve
    with np.errstate(all="ignore"):
        phi = fit.solution.theta[0, fit.width :]
        guesses = curve.to_working(curve.guesses)
        beyond = np.maximum(phi - guesses.max(axis=0), guesses.min(axis=0) - phi)
    if not beyond.size:
        return f"{lead} Some parameter has no finite estimate: try fewer covariates."
    worst = int(np.nan_to_num(beyond, nan=np.inf).argmax())
    name = fit.baseline.parameters[worst]
    if beyond[worst] < 1.5:
        return f"{lead} The data do not pin down every parameter: try fewer covariates or a simpler baseline."
    edge = (
        "infinity" if phi[worst] > guesses[:, worst].max() else "0" if curve.positive[worst] else "-infinity"
    )
    other = "log_linear" if name == "shape" and edge == "0" else "power_law"
    hint = f'baseline="{other}"' if other != fit.baseline._name else "another baseline"
    return f"{lead} The data do not pin down the baseline: its {name} runs off towards {edge}. Try {hint}."
