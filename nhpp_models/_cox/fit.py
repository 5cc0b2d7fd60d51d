"""A fit of the Cox model: its estimates, their covariance, and the reasons to doubt them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._diagnostics.contradictions import contradictions
from .._diagnostics.contradictions.bursts import ENOUGH_UNITS, calls_for_warning
from .._diagnostics.contradictions.rescaled_time import Intensity
from .._inference.sandwich import Units
from .._input.model_records import Records
from .._storage import Stored
from .._util.common import Array, FitWarning, counted, warn
from .._util.findings import Finding
from . import checks, frailty, partial_likelihood
from .frailty import FrailtyLikelihood
from .partial_likelihood import Design, PartialLikelihood
from .robust import Sandwich


@dataclass(frozen=True, eq=False)
class CoxFit(Stored, stored_as="CoxFit"):
    """In the user's units. A frailty's variance follows the slopes."""

    params: Array
    cov: Array
    llf: float
    plain_slopes: Array  # of the fit without frailty
    plain_llf: float
    iterations: int
    converged: bool
    jumps: Array | None = None  # only where the frailty's variance is above 0
    cov_type: str = "nonrobust"
    cluster: Array | None = None  # by system, for cov_type="cluster"
    use_t: bool = False
    df: int = 0
    doubts: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    """The likelihoods at a fit, from which all else is worked out. They are not stored."""

    plain: PartialLikelihood
    frailty_likelihood: FrailtyLikelihood | None
    sandwich: Sandwich | None

    @classmethod
    def at(cls, design: Design, fit: CoxFit) -> Solution:
        plain = PartialLikelihood(design, fit.plain_slopes * design.scale)
        frailty_likelihood = None
        if fit.jumps is not None:
            frailty_likelihood = FrailtyLikelihood(
                design, fit.params[:-1] * design.scale, fit.params[-1], fit.jumps
            )
        return cls(plain, frailty_likelihood, _sandwich(plain, fit.cov_type, fit.cluster))

    @property
    def best(self) -> FrailtyLikelihood | PartialLikelihood:
        return self.frailty_likelihood or self.plain


def units_of(systems: int, cluster: Array | None) -> Units:
    return Units(cluster, systems if cluster is None else int(cluster.max()) + 1)


def _sandwich(point: PartialLikelihood, cov_type: str, cluster: Array | None) -> Sandwich | None:
    if cov_type == "nonrobust":
        return None
    return Sandwich(point, units_of(point.design.fleet.size, cluster), corrected=cov_type != "HC0")


def estimate(
    records: Records,
    start: PartialLikelihood,
    names: tuple[str, ...],
    *,
    with_frailty: bool,
    cov_type: str,
    cluster: Array | None,
    use_t: bool | None,
    maxiter: int,
) -> tuple[CoxFit, Solution]:
    design = start.design
    units = units_of(design.fleet.size, cluster)
    plain, iterations, converged, running_off = partial_likelihood.maximise(start, maxiter)
    checks.refuse_infinite(names, running_off)
    slopes = plain.slopes / design.scale
    sandwich = _sandwich(plain, cov_type, cluster)
    cov = np.linalg.inv(plain.information) if sandwich is None else sandwich.cov
    cov = cov / np.outer(design.scale, design.scale)
    fit = CoxFit(slopes, cov, plain.llf, slopes, plain.llf, iterations, converged)
    frailty_likelihood = None
    if with_frailty:
        fit, frailty_likelihood = _with_frailty(fit, plain, maxiter)
    solution = Solution(plain, frailty_likelihood, sandwich)
    if fit.converged:
        doubts = [*checks.heavy_ties(design), *(checks.few_units(sandwich, names) if sandwich else ())]
        robust = sandwich is not None and units.count >= ENOUGH_UNITS
        doubts += contradictions(records, _intensity(solution.best), robust)
    else:
        cause = f"The fit did not converge in {counted(fit.iterations, 'step')}, so these are not estimates."
        doubts = [Finding("not_converged", cause, "Raise maxiter, or simplify the model.")]
    for doubt in doubts:
        if calls_for_warning(doubt, with_frailty):
            warn(doubt, FitWarning if fit.converged else ConvergenceWarning)
    if use_t is None:
        use_t = with_frailty or cov_type in ("HC3", "cluster")
    fit = replace(fit, cov_type=cov_type, cluster=cluster, doubts=tuple(doubts))
    return replace(fit, use_t=bool(use_t), df=units.count - 1), solution


def _intensity(point: FrailtyLikelihood | PartialLikelihood) -> Intensity:
    fleet = point.design.fleet
    stratum = point.design.stratum
    # The strata are laid end to end along the ages.
    shift = 2 * fleet.stop.max()
    places = point.sets.stratum * shift + point.sets.age
    baseline = np.append(0.0, np.cumsum(point.jumps))

    def by_age(window: Array, age: Array) -> Array:
        return baseline[np.searchsorted(places, stratum[window] * shift + age, "right")]

    def expected(window: Array, age: Array) -> Array:
        return point.weight[window] * (by_age(window, age) - by_age(window, fleet.start[window])).clip(0)

    return Intensity(fleet, fleet.system, fleet.start, fleet.stop, expected)


def _with_frailty(
    fit: CoxFit, plain: PartialLikelihood, maxiter: int
) -> tuple[CoxFit, FrailtyLikelihood | None]:
    variance, its_variance = frailty.moment_variance(plain)
    if variance <= 0:
        cov = np.pad(fit.cov, (0, 1))
        cov[-1, -1] = its_variance
        return replace(fit, params=np.append(fit.params, 0.0), cov=cov), None
    start = FrailtyLikelihood(plain.design, plain.slopes, variance, plain.jumps)
    point, iterations, converged = frailty.maximise(start, maxiter)
    scale = np.append(plain.design.scale, 1.0)
    fit = replace(
        fit,
        params=np.append(point.slopes, point.variance) / scale,
        cov=np.linalg.inv(point.information) / np.outer(scale, scale),
        llf=point.llf,
        jumps=point.jumps,
        iterations=fit.iterations + iterations,
        converged=fit.converged and converged,
    )
    return fit, point
