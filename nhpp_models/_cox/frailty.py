"""The Cox model with a gamma frailty of variance v for each system.

Each failure has a jump in the baseline's mean count, and system i expects mu failures and has n. Then

    llf = sum_j (log jump + 1 + log w) + sum_i [sum_{k<n} log(1 + k v) - (n + 1/v) log(1 + v mu)]

which is the partial likelihood at v = 0. Newton's method moves the slopes, log v and the log jumps together.
The jumps' information J is never formed: its product takes linear time, so conjugate gradients solve it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import optimize

from .._util.common import Array
from ..frailties._gamma_series import log_ratio, log_rising
from .partial_likelihood import CLOSE, Design, PartialLikelihood, rises

_ROUGH, _EXACT = 3e-2, 3e-4  # relative residuals: for a step, and for a standard error
_LARGEST_VARIANCE = 1e6


class FrailtyLikelihood:
    """The likelihood at one point. Its derivatives are in the slopes, then v, and in the log jumps."""

    def __init__(self, design: Design, slopes: Array, variance: float, jumps: Array) -> None:
        self.design = design
        self.slopes = slopes
        self.variance = v = variance
        self.jumps = jumps
        self._last_response: list[Array | None] = [None] * (len(slopes) + 1)
        n = design.fleet.failures
        log_weight = slopes @ design.x + design.offset
        with np.errstate(all="ignore"):
            self.weight = np.exp(log_weight)
            self.sets = design.sets.accurate_for(self.weight)[0]
            self.expected = self.weight * self.sets.by_window(jumps)
            self.mu = mu = design.fleet.by_system(self.expected)
            self._shrink = 1 / (1 + v * mu)
            self.frailty = (1 + v * n) * self._shrink  # its mean, given the system's failures
            self._frailty_variance = v * self.frailty * self._shrink
            self._rising = log_rising(n, np.array([[v]])).sum(axis=(1, 2))
            systems = self._rising[0] - (n + 1 / v) @ np.log1p(v * mu)
            self.llf = float(np.log(jumps).sum() + len(jumps) + design.failures @ log_weight + systems)

    def _at_risk(self, by_window: Array) -> Array:
        return self.jumps * self.sets.by_failure(self.weight * by_window)

    @cached_property
    def _diagonal(self) -> Array:
        """One less this is the score of the log jumps."""
        return self._at_risk(self.frailty[self.design.fleet.system])

    def _times_information(self, u: Array) -> Array:
        """J u."""
        fleet = self.design.fleet
        change = fleet.by_system(self.weight * self.sets.by_window(self.jumps * u))
        return self._diagonal * u - self._at_risk((self._frailty_variance * change)[fleet.system])

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> tuple[Array, Array]:
        """The solution of J u = right, and its residual, by conjugate gradients."""
        # J's least eigenvalue is about 1 / (1 + v mu), which magnifies what is left of the residual.
        goal = tolerance**2 * (right @ (right / self._diagonal)) / (1 + self.variance * self.mu.mean())
        solution = np.zeros(len(right)) if guess is None else guess.copy()
        residual = right.copy() if guess is None else right - self._times_information(guess)
        direction = residual / self._diagonal
        size = residual @ direction
        for _ in range(len(right) + 50):
            if not size > goal:
                break
            product = self._times_information(direction)
            length = size / (direction @ product)
            solution += length * direction
            residual -= length * product
            scaled = residual / self._diagonal
            last_size = size
            size = residual @ scaled
            direction *= size / last_size
            direction += scaled
        return solution, residual

    def _profiled(self, tolerance: float) -> tuple[Array, Array]:
        """How fast the best log jumps fall as each parameter rises, and the information that is then left."""
        _, information, cross = self._derivatives
        solved = [self.solve(row, tolerance, guess) for row, guess in zip(cross, self._last_response)]
        response, residuals = (np.array(rows) for rows in zip(*solved))
        self._last_response = list(response)
        # With the residuals added, the error is of their square.
        profiled = information - (cross + residuals) @ response.T
        return response, (profiled + profiled.T) / 2

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Array]:
        """The score and the information of the slopes and v, and their cross-information with the jumps."""
        x = self.design.x
        fleet = self.design.fleet
        mu = self.mu
        n = fleet.failures
        frailty = self.frailty[fleet.system]
        mu_by_slope = fleet.by_system(x * self.expected)
        frailty_by_slope = -self._frailty_variance * mu_by_slope
        frailty_by_variance = (n - mu) * self._shrink**2
        with np.errstate(all="ignore"):
            _, first, second = log_ratio(self.variance * mu, np.log1p(self.variance * mu), self._shrink)
        score = np.append(
            x @ (self.design.failures - frailty * self.expected),
            self._rising[1] - n @ (mu * self._shrink) - mu**2 @ first,
        )
        information = np.empty((len(score), len(score)))
        information[:-1, :-1] = (x * frailty * self.expected) @ x.T + frailty_by_slope @ mu_by_slope.T
        information[-1, :-1] = information[:-1, -1] = mu_by_slope @ frailty_by_variance
        information[-1, -1] = mu**3 @ second - n @ (mu * self._shrink) ** 2 - self._rising[2]
        by_window = np.vstack([frailty_by_slope, frailty_by_variance])[:, fleet.system]
        by_window[:-1] += frailty * x
        return score, information, self._at_risk(by_window)

    @property
    def cross(self) -> Array:
        return self._derivatives[2]

    @cached_property
    def information(self) -> Array:
        """Of the slopes and v, with the jumps profiled out."""
        return self._profiled(_EXACT)[1]

    def newton_step(self, free_variance: bool) -> tuple[Array, Array, float]:
        """The steps in the slopes and log v, and in the log jumps, and twice the gain that they promise."""
        score, _, cross = self._derivatives
        response, information = self._profiled(_ROUGH)
        chain = np.append(np.ones(len(self.slopes)), self.variance)
        score = score * chain
        information = information * np.outer(chain, chain)
        information[-1, -1] -= score[-1]
        free = slice(None if free_variance else -1)
        cross = (cross * chain[:, None])[free]
        jump_score = 1 - self._diagonal
        response = (response * chain[:, None])[free]
        jump_step = self.solve(jump_score, _ROUGH)[0]
        # Far from its peak, the likelihood need not be concave in log v.
        values, vectors = np.linalg.eigh(information[free, free])
        step = np.zeros(len(score))
        step[free] = vectors @ (vectors.T @ (score[free] - cross @ jump_step) / np.abs(values))
        jump_step -= step[free] @ response
        return step, jump_step, abs(float(score @ step + jump_score @ jump_step))

    def moved(self, step: Array, jump_step: Array) -> FrailtyLikelihood:
        jumps = self.jumps * np.exp(jump_step)
        variance = self.variance * float(np.exp(step[-1]))
        point = FrailtyLikelihood(self.design, self.slopes + step[:-1], variance, jumps)
        point._last_response = self._last_response
        return point


def moment_variance(plain: PartialLikelihood) -> tuple[float, float]:
    """An estimate of v that has the sign of its score at 0, and its variance if v is 0."""
    fleet = plain.design.fleet
    n = fleet.failures
    mu = fleet.by_system(plain.expected)
    return float(((n - mu) ** 2 - n).sum() / (mu @ mu)), float(2 / (mu @ mu))


def maximise(
    point: FrailtyLikelihood, maxiter: int, free_variance: bool = True
) -> tuple[FrailtyLikelihood, int, bool]:
    """The last point, the number of steps, and whether it is the maximum."""
    for iteration in range(1, maxiter + 1):
        step, jump_step, gain = point.newton_step(free_variance)
        # A system with many failures has a flat likelihood in its level, so a whole step can go far astray.
        size = 1 / max(1.0, abs(step[-1]), np.abs(jump_step).max() / 3)
        while not rises((trial := point.moved(size * step, size * jump_step)).llf, point.llf):
            size /= 2
            if size < 1e-9:
                return point, iteration, False
        point = trial
        # A variance near 0 has a flat likelihood in its log, wherever its peak is.
        if gain < 100 * CLOSE and (abs(step[-1]) < 0.01 or point.variance < 1e-8):
            return point, iteration, True
    return point, maxiter, False


def profile_interval(
    best: FrailtyLikelihood | PartialLikelihood, null_llf: float, se: float, critical: float
) -> Array:
    """The variances at which the root of the likelihood ratio is `critical`. NaN if a refit fails."""
    estimate = best.variance if isinstance(best, FrailtyLikelihood) else 0.0
    roots = {0.0: np.sqrt(2 * max(best.llf - null_llf, 0)), estimate: 0.0}
    nearest = best

    def excess(variance: float) -> float:
        nonlocal nearest
        if variance not in roots:
            start = FrailtyLikelihood(best.design, nearest.slopes, variance, nearest.jumps)
            nearest, _, converged = maximise(start, 100, free_variance=False)
            if not converged:
                raise FloatingPointError
            roots[variance] = np.sqrt(2 * max(best.llf - nearest.llf, 0))
        return float(roots[variance] - critical)

    try:
        lower = optimize.brentq(excess, 0, estimate, xtol=1e-5 * se) if excess(0.0) > 0 else 0.0
        inside, outside = estimate, estimate + 1.5 * critical * se
        while excess(outside) < 0:
            inside = outside
            outside = 3 * outside
            if outside > _LARGEST_VARIANCE:
                return np.array([lower, np.inf])
        return np.array([lower, optimize.brentq(excess, inside, outside, xtol=1e-5 * se)])
    except FloatingPointError:
        return np.full(2, np.nan)
