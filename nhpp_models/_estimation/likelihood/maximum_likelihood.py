"""Maximum likelihood under any law of frailty: l = sum(A + m(n, mu)), where the law gives m."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._util.common import Array
from ..._util.findings import Finding
from ..._util.hypothesis import HypothesisTest, critical_value
from ...frailties._base import Frailty, NoFrailty
from ...frailties._gamma import Gamma
from ...frailties._marginal import Marginal
from .. import variance
from ..estimator import Estimator
from ..newton import Maximum, maximize
from ..problem import Problem
from ..solution import Linearisation, Solution
from ..terms import Terms, apply, dot, gram, invert
from . import repair_identifiability, repair_search
from .profile import region_bounds

if TYPE_CHECKING:
    from ..fit import Fit

Derivatives = tuple[Array, Array, Array]
_Q_UNIT = 1e-3


def in_theta(terms: Terms, marginal: Marginal) -> Derivatives:
    """The log-likelihood, less the terms in v alone, and its derivatives in the other parameters."""
    value, gradient, hessian = terms.a_total
    weights = terms.problem.weights
    posterior_mu = weights * marginal.posterior_mu
    return (
        value + dot(weights, marginal.kernel),
        gradient - apply(terms.g, posterior_mu),
        hessian - terms.curvature(posterior_mu) - gram(terms.g, weights * marginal.curvature),
    )


def with_variance(terms: Terms, marginal: Marginal) -> Derivatives:
    """The whole log-likelihood, with v as its last parameter."""
    value, gradient, hessian = in_theta(terms, marginal)
    weights = terms.problem.weights
    of_variance, first, second = (dot(weights, derivative) for derivative in marginal.in_variance)
    cross = apply(terms.g, weights * marginal.cross)
    return value + of_variance, np.column_stack([gradient, first]), bordered(hessian, cross, second)


def bordered(matrix: Array, border: Array, corner: Array) -> Array:
    """Symmetric matrices with one more row and column."""
    full = np.empty((len(matrix), matrix.shape[1] + 1, matrix.shape[1] + 1))
    full[:, :-1, :-1] = matrix
    full[:, -1, -1] = corner
    full[:, :-1, -1] = full[:, -1, :-1] = border
    return full


def start_values(problem: Problem) -> Array:
    """The likeliest of the baseline's guesses, at the level that gives the observed number of failures."""
    if problem.stratum is not None:
        return _start_by_stratum(problem)
    curve = problem.curve
    fits = problem.fits
    p = problem.width
    guesses = curve.to_working(curve.guesses)
    best = np.zeros((fits, p + guesses.shape[1]))
    best_value = np.full(fits, -np.inf)
    best[:, p:] = guesses[0]
    failures = problem.weighted_count.sum(axis=1)
    bare = problem.without_design()
    # The coefficients that add 1 to every linear predictor, or come nearest; the design is orthonormal.
    lift = problem.x.mean(axis=2) if curve.reference is None else np.eye(p)[:1]

    def totals(block: Problem, phi: Array) -> tuple[Array, Array]:
        terms = Terms(block, phi)
        return terms.a_total[0], dot(block.weights, terms.mu)

    for guess in guesses:
        phi = np.tile(guess, (fits, 1))
        value, expected = bare.total(totals, phi)
        level = np.log(failures / expected)
        value = value + failures * level
        better = np.isfinite(value) & (value > best_value)
        best[better] = np.hstack([level[:, None] * lift, phi])[better]
        best_value[better] = value[better]
    return best


def _start_by_stratum(problem: Problem) -> Array:
    """The same for each stratum by itself, with the shared slopes at 0."""
    curve = problem.curve
    layout = problem.layout()
    bare = problem.without_design()
    start = np.zeros((problem.fits, layout.size))
    if problem.splits_by_stratum:
        for positions, alone in problem.strata:
            start[:, positions] = start_values(alone)
        return start
    guesses = curve.to_working(curve.guesses)
    failures = problem.by_stratum(problem.weights * problem.failures)
    levels = []
    values = []
    for guess in guesses:
        terms = Terms(bare, np.tile(guess, (problem.fits, 1)))
        levels.append(np.log(failures / problem.by_stratum(problem.weights * terms.mu)))
        values.append(problem.by_stratum(problem.weights * terms.a_each()[0]) + failures * levels[-1])
    best = np.where(np.isfinite(values), values, -np.inf).argmax(axis=0)
    start[:, : failures.shape[1]] = np.take_along_axis(np.array(levels), best[None], axis=0)[0]
    for code, stratum in enumerate(curve.baseline._strata):
        start[:, layout.baseline][:, stratum.span] = guesses[best[:, code], stratum.span]
    return start


def _rough_variance(problem: Problem, theta: Array) -> tuple[Array, Array]:
    mu = Terms(problem, theta).mu
    n = problem.failures
    weight = problem.weights / (1 + mu) ** 2
    return dot(weight, (n - mu) ** 2 - n), dot(weight, mu * mu)


@dataclass(frozen=True, kw_only=True, eq=False)
class Likelihood(Estimator, stored_as="Likelihood"):
    """A point is the working parameters of the mean, followed by the variances."""

    frailty: Frailty = field(default_factory=NoFrailty)

    has_likelihood = True

    @property
    def name(self) -> str:
        return self.frailty._name

    @property
    def method(self) -> str:
        return "maximum likelihood"

    @property
    def variances(self) -> tuple[str, ...]:
        return self.frailty._variances

    def law(self, solution: Solution) -> Frailty:
        return self.frailty

    @property
    def stand_in(self) -> Likelihood:
        """The nearest likelihood that is in closed form."""
        closed = isinstance(self.frailty, NoFrailty | Gamma) and len(self.variances) < 2
        return self if closed else Likelihood(frailty=Gamma(), maxiter=self.maxiter)

    def _at(self, problem: Problem, point: Array) -> tuple[Terms, Marginal]:
        size = point.shape[1] - len(self.variances)
        terms = Terms(problem, point[:, :size])
        return terms, self.frailty._marginal(problem.failures, terms.mu, point[:, size:])

    def objective(self, problem: Problem, point: Array) -> Derivatives:
        if problem.splits_by_stratum:
            return self._over_strata(problem, point)
        return (with_variance if self.variances else in_theta)(*self._at(problem, point))

    def _over_strata(self, problem: Problem, point: Array) -> Derivatives:
        """The same sum, without the terms between one stratum's systems and another's parameters, all 0."""
        layout = problem.layout(len(self.variances))
        value = np.zeros(len(point))
        gradient = np.zeros(point.shape)
        hessian = np.zeros((*point.shape, layout.size))
        for positions, stratum in problem.strata:
            used = np.append(positions, layout.positions(layout.frailty))
            its_value, its_gradient, its_hessian = stratum.total(self.objective, point[:, used])
            value += its_value
            gradient[:, used] += its_gradient
            hessian[:, used[:, None], used] += its_hessian
        return value, gradient, hessian

    def each_unit(self, problem: Problem, point: Array) -> tuple[Array, Array]:
        """Each independent unit's log-likelihood and its gradient."""
        return self._each_system(*self._at(problem, point))

    def _each_system(self, terms: Terms, marginal: Marginal) -> tuple[Array, Array]:
        value, gradient = terms.a_each()
        value = value + marginal.kernel
        gradient = gradient - terms.g * marginal.posterior_mu[:, None, :]
        if not self.variances:
            return value, gradient
        of_variance, first, _ = marginal.in_variance
        return value + of_variance, np.concatenate([gradient, first[:, None, :]], axis=1)

    def loglike(self, problem: Problem, solution: Solution) -> Array:
        problem, solution = repair_search.held(problem, solution)
        return problem.total(self.objective, solution.point)[0]

    def _units(self, problem: Problem) -> Array:
        """For each variance, the size below which the likelihood is nearly quadratic in it."""
        return np.full(len(self.variances), 1 / max(1.0, float(problem.failures.mean())))

    def _stretched(self, units: Array, problem: Problem, point: Array) -> Derivatives:
        bounded = np.arange(point.shape[1] - len(units), point.shape[1])
        plain = point.copy()
        stretch = np.ones_like(point)
        plain[:, bounded] = units * np.expm1(point[:, bounded])
        stretch[:, bounded] = plain[:, bounded] + units
        value, gradient, hessian = self.objective(problem, plain)
        gradient *= stretch
        hessian *= stretch[:, :, None] * stretch[:, None, :]
        hessian[:, bounded, bounded] += gradient[:, bounded]
        return value, gradient, hessian

    def climb(self, problem: Problem, point: Array, fixed: int | Sequence[int] = ()) -> Maximum:
        """The local maximum from `point`.

        The solver works on log(1 + v / unit), in which the likelihood is nearly quadratic and 0 is in reach.
        It takes q in the same way, up to 1.
        """
        if not (self.variances or problem.effects):
            return maximize(self.objective, problem, point, fixed=fixed, maxiter=self.maxiter)
        units = np.append(np.full(problem.effects, _Q_UNIT), self._units(problem))
        size = point.shape[1] - len(units)
        ceiling = np.full(point.shape[1], np.inf)
        ceiling[size : size + problem.effects] = np.log1p(1 / _Q_UNIT)
        start = np.hstack([point[:, :size], np.log1p(np.maximum(point[:, size:], 0) / units)])
        top = maximize(
            partial(self._stretched, units),
            problem,
            np.minimum(start, ceiling),
            bounded=len(units),
            ceiling=ceiling if problem.effects else None,
            fixed=fixed,
            maxiter=self.maxiter,
        )
        bounded = top.point[:, size:]
        top.point[:, size:] = np.where(bounded > ceiling[size:] - 1e-9, 1.0, units * np.expm1(bounded))
        return top

    def first_point(self, problem: Problem) -> Array:
        if not self.variances:
            return start_values(problem)
        theta = Likelihood().solve(problem).theta
        excess, size = problem.total(_rough_variance, theta)
        return np.column_stack([theta, np.clip(excess / size, 0, 5)])

    def _solve(self, problem: Problem, start: Solution | None) -> Solution:
        if problem.effects:
            return repair_search.search(self, problem, start)
        first = self.first_point(problem) if start is None else start.point
        top = self.climb(problem, first)
        size = first.shape[1] - len(self.variances)
        if self.variances:
            # A few large counts can make v = 0 a local maximum, below a higher one inside. And a user's
            # law need not exist at the first guess of v.
            for wanted, restart in ((top.converged & (top.point[:, size] == 0), 1), (np.isnan(top.value), 0)):
                if (again := np.flatnonzero(wanted)).size:
                    other = top.point[again]
                    other[:, size] = restart
                    second = self.climb(problem.take(again), other)
                    higher = second.converged & ~(second.value <= top.value[again] + 1e-8)
                    top.point[again[higher]] = second.point[higher]
                    top.converged[again[higher]] = True
        return Solution(top.point[:, :size], top.point[:, size:], top.converged, top.iterations)

    def check_solution(self, solution: Solution) -> None:
        if solution.converged[0]:
            self.frailty._check(float(solution.variance[0]))

    def _information_at_zero(self, problem: Problem, solution: Solution) -> Array:
        mu = Terms(problem, solution.theta).mu
        return dot(mu, mu)[:, None] / 2

    def covariance(self, problem: Problem, solution: Solution) -> Array:
        information = -problem.total(self.objective, solution.point)[2]
        # At 0 a variance has only its expected information, and the rest are as if it were left out.
        fits, levels = np.nonzero(solution.variances == 0)
        if fits.size:
            at_zero = problem.layout().frailty.start + levels
            information[fits, at_zero, :] = information[fits, :, at_zero] = 0
            information[fits, at_zero, at_zero] = self._information_at_zero(problem, solution)[fits, levels]
        repair_search.pin_at_edges(information, problem, solution)
        return invert(information)

    def linearise(self, problem: Problem, solution: Solution) -> Linearisation:
        cov = self.covariance(problem, solution)
        scores = self.each_unit(problem, solution.point)[1]
        return Linearisation(cov, cov @ scores, self._leverage(*repair_search.held(problem, solution)))

    def _leverage(self, problem: Problem, solution: Solution) -> Array:
        terms = Terms(problem, solution.theta)
        if not self.variances:
            return variance.leverage(terms, self.covariance(problem, solution), terms.mu)
        return variance.leverage_under_frailty(terms, solution.variance[:, None])

    def variance_bounds(self, problem: Problem, solution: Solution, cov: Array, alpha: float) -> Array:
        layout = problem.layout(len(self.variances))
        critical = critical_value(alpha)
        positions = layout.positions(layout.frailty)
        return np.stack([region_bounds(self, problem, solution, cov, i, critical) for i in positions], 1)

    def variance_test(self, fit: Fit, level: int) -> HypothesisTest:
        if not self.variances and fit.fleet.rejuvenates:
            # The score test takes the counts to be Poisson.
            wider = Likelihood(frailty=Gamma(), maxiter=self.maxiter)
            with_frailty = wider.solve(fit.problem)
            ratio = 2 * float(wider.loglike(fit.problem, with_frailty)[0] - fit.llf)
            return variance.ratio_test(max(ratio, 0.0) if with_frailty.variance[0] else 0.0, True, level)
        if not self.variances:
            return variance.score_test(fit.problem, fit.solution)
        point = fit.solution.point
        problem = fit.problem
        index = fit.layout.positions(fit.layout.frailty)[level]
        inside = point[0, index] > 0
        point[0, index] = 0
        if problem.effects:
            null = repair_search.highest_with(self, problem, fit.solution, index, 0.0)
        else:
            null = self.climb(problem, point, fixed=index)
        ratio = 2 * float(self.loglike(problem, fit.solution)[0] - null.value[0])
        return variance.ratio_test(max(ratio, 0.0) if inside else 0.0, bool(null.converged[0]), level)

    def doubts(self, fit: Fit) -> list[Finding]:
        return repair_identifiability.doubts(fit)

    def variance_offsets(self, fit: Fit) -> Array:
        return variance.scale(fit.mu[None], fit.solution.variance, False)[1][: len(self.variances)]
