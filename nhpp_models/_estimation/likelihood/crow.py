"""What is known exactly of a power law that is watched from age 0 to one common end (Crow, 1975, 1982).

With S = sum(log(end / age)) over the failures, shape * S is gamma distributed, given their number.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special

from ..._fleet import Fleet
from ..._storage import Stored
from ..._util.common import Array, DataError, check_alpha
from ...baselines import Baseline, PowerLaw
from ..problem import Problem
from ..solution import Solution
from .maximum_likelihood import Likelihood

if TYPE_CHECKING:
    from ..fit import Fit

WHERE_EXACT = (
    "the classical power law without covariates, for one system stopped at a failure or for systems that "
    "are all watched from age 0 to the same age"
)
NOT_MINIMAL = "the model is not one of minimal repair without maintenance"


def is_power_law(baseline: type[Baseline]) -> bool:
    """Whether one power law holds for all systems."""
    return baseline._name == PowerLaw._name and not baseline._strata


def why_not_power_law(baseline: type[Baseline]) -> str:
    return "the model has strata" if baseline._strata else "the baseline is not the power law"


def why_not_exact(fleet: Fleet) -> str | None:
    """What in the records keeps the exact results from holding, as a clause."""
    if fleet.rejuvenates:
        return NOT_MINIMAL
    if fleet.interval:
        return "the records hold counts by period, not the age of each failure"
    if fleet.x.shape[1] > 1 or np.ptp(fleet.x) > 0:
        return "the model has covariates"
    if np.ptp(fleet.exposure) > 0:
        return "the exposure varies"
    if fleet.entry.any():
        return "observation began after age 0"
    if (fleet.start[1:] != fleet.stop[:-1])[fleet.system[1:] == fleet.system[:-1]].any():
        return "there are gaps in the observation"
    if np.ptp(fleet.end) > 1e-12 * fleet.end.max():
        return "the systems were watched to different ages"
    if fleet.size > 1 and fleet.stopped.any():
        return "there are several systems, and observation was stopped by a failure"
    return None


@dataclass(frozen=True)
class Crow(Stored, stored_as="Crow"):
    """All that such records say."""

    failures: int
    stopped: bool  # by the last failure
    log_sum: float  # S
    end: float
    exposure: float  # of all the systems together

    @classmethod
    def of(cls, fleet: Fleet) -> Crow:
        end = float(fleet.end.max())
        logs = np.log(end / fleet.event_age) * (1 if fleet.event_count is None else fleet.event_count)
        exposure = float(fleet.size * fleet.exposure[0])
        return cls(int(fleet.count.sum()), bool(fleet.stopped.any()), float(logs.sum()), end, exposure)

    @property
    def free(self) -> int:
        """The failures whose ages were free to vary."""
        return self.failures - self.stopped

    def shape_bounds(self, alpha: float) -> Array:
        check_alpha(alpha)
        tails = special.gammaincinv(self.free, alpha / 2), special.gammainccinv(self.free, alpha / 2)
        return np.array(tails) / self.log_sum

    @property
    def trend_score(self) -> float:
        """The normal score that has the p-value of the exact test of shape = 1."""
        m = self.free
        s = self.log_sum
        score = special.ndtri(special.gammaincc(m, s)) if s > m else -special.ndtri(special.gammainc(m, s))
        if np.isfinite(score):
            return float(score)
        # The tail has underflowed, and so far out the root of the likelihood ratio is as good.
        return float(np.sign(m - s) * np.sqrt(2 * (s - m - m * np.log(s / m))))

    def mtbf_bounds(self, alpha: float) -> Array:
        """Of the MTBF at the end, at an exposure of 1. The unknown in it is y = shape * S * E[failures]."""
        check_alpha(alpha)
        log_y = (_at_failure if self.stopped else _at_time)(self.failures, alpha / 2)
        return self.exposure * self.end * self.log_sum * np.exp(-log_y)


def _root(function: Callable[[float], float], failures: int) -> float:
    centre = 2 * np.log(failures)
    return optimize.brentq(function, centre - 200, centre + 200, xtol=1e-13)


def _at_failure(n: int, tail: float) -> Array:
    """The upper and lower bound of log y, where y is Gamma(n - 1) times Gamma(n)."""
    low, high = special.gammaincinv(n, 1e-25), special.gammainccinv(n, 1e-25)
    logs = np.linspace(np.log(low), np.log(high), 801)
    weights = special.softmax(n * logs - np.exp(logs))

    def bound(beyond: Callable[..., Array]) -> float:
        return _root(lambda log_y: weights @ beyond(n - 1, np.exp(log_y - logs)) - tail, n)

    return np.array([bound(special.gammaincc), bound(special.gammainc)])


def _at_time(n: int, tail: float) -> Array:
    """The same where, given S, j failures have a chance in proportion to y**j / (j! (j - 1)!)."""
    reach = int(15 * np.sqrt(n)) + 100
    j = np.arange(max(1, n - reach), n + reach)
    logs = -special.gammaln(j + 1) - special.gammaln(j)

    def bound(beyond: Array) -> float:
        return _root(lambda log_y: special.softmax(logs + (j - n) * log_y)[beyond].sum() - tail, n)

    # Any y, however small, gives at least one failure.
    return np.array([bound(j <= n), bound(j >= n) if n > 1 else -np.inf])


@dataclass(frozen=True, kw_only=True, eq=False)
class Unbiased(Likelihood, stored_as="Unbiased"):
    """The shape (M - 1) / S for M free failures, with the level that expects as many failures as were seen.

    That is the maximum of l - c log(shape), with c = 1, or 2 if a failure stopped the test. The term is
    linear in the working shape, so the information is that of l, and gives the shape the variance
    shape**2 / (M - 1), which is unbiased too.
    """

    @property
    def name(self) -> str:
        return "classical, unbiased"

    @property
    def method(self) -> str:
        return "ML, unbiased shape"

    def check(self, fleet: Fleet, names: Sequence[str], ids: Any) -> None:
        if reason := why_not_exact(fleet):
            raise DataError(self.refusal(reason))
        if fleet.count.sum() - fleet.stopped.sum() < 2:
            raise DataError(
                "bias_correction=True needs at least two failures, besides one that stopped the test. With "
                "fewer there is no unbiased shape. Leave it out."
            )

    @staticmethod
    def refusal(reason: str) -> str:
        return f"bias_correction=True holds only for {WHERE_EXACT}. Here {reason}. Leave it out."

    def _solve(self, problem: Problem, start: Solution | None) -> Solution:
        likeliest = super()._solve(problem, start)
        factor = 1 - (1 + problem.stopped.any()) / problem.weighted_count.sum(axis=1)
        point = likeliest.point
        point[:, problem.layout().trend] += np.log(np.where(factor > 0, factor, 1))
        top = self.climb(problem, point, fixed=problem.layout().trend)
        converged = likeliest.converged & top.converged & (factor > 0)
        return Solution(top.point, likeliest.raw_variances, converged, likeliest.iterations + top.iterations)

    def each_unit(self, problem: Problem, point: Array) -> tuple[Array, Array]:
        """The systems share the correction, so that their scores add up to 0."""
        value, scores = super().each_unit(problem, point)
        scores[:, problem.layout().trend] -= (1 + problem.stopped.any()) / len(problem.stopped)
        return value, scores

    def notes(self, fit: Fit, baseline: type[Baseline], any_stopped: bool) -> list[str]:
        return [
            "The shape is corrected for its bias, and a is set so that the model still expects as many "
            "failures as were seen. The log-likelihood, AIC and BIC are taken at these estimates, a little "
            "off the maximum."
        ]
