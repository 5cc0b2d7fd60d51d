"""Means and bounds from either engine, with any calibration applied."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._estimation.fit import Fit
from ..._inference.extrapolation import widened
from ..._inference.parameter_draws import Systems
from ..._util.common import Array, DataError
from ..._util.findings import Finding, reported
from ..plan import Plan
from . import poisson_mixture, simulated_paths
from .joint_draws import MOST_CELLS, CountLaw, JointDraws, Visit


class Adjustment(NamedTuple):
    """What a calibration changes in the model's own forecast."""

    expected: Array  # systems by periods
    extra_spread: Array | float  # by system: a further squared coefficient of variation of its own rate
    factors: Callable[[int, np.random.Generator], Array]  # so many joint draws by periods, of mean 1


@dataclass(frozen=True, eq=False)
class Prediction:
    """Bounds have a row for each thing that is counted. Those of totals are quantiles of `draws`."""

    alpha: float
    expected: Array  # systems by periods
    draws: JointDraws
    own_draws: JointDraws  # without the adjustment
    bounds: Array  # by system, as are the next two. Given actual counts, only `log_chances` is filled.
    prob_none: Array
    log_chances: Array
    cluster_bounds: Array | None
    cut_short: bool
    # A total of one system is that system's count, whose law is known more closely than draws show it.
    alone: tuple[Array, Array] | None = None

    @cached_property
    def fleet_bounds(self) -> Array:
        return self.draws.bounds(self.alpha, (1, 2))[0] if self.alone is None else self.alone[0]

    @cached_property
    def own_bounds(self) -> Array:
        if self.own_draws is self.draws:
            return self.fleet_bounds
        return self.own_draws.bounds(self.alpha, (1, 2))[0] if self.alone is None else self.alone[1]

    @cached_property
    def period_bounds(self) -> Array:
        return self.fleet_bounds[None] if self.expected.shape[1] == 1 else self.draws.bounds(self.alpha, (1,))

    @cached_property
    def group_bounds(self) -> Array:
        one_group = self.draws.counts.shape[1] == 1
        return self.fleet_bounds[None] if one_group else self.draws.bounds(self.alpha, (2,))


def expected_counts(fit: Fit, plan: Plan, effort: float = 1.0) -> Array:
    """Systems by periods, at the estimate. Less `effort` means fewer paths, where they are simulated."""
    if fit.fleet.rejuvenates:
        expected = simulated_paths.expected_counts(fit, plan, effort)
    else:
        expected = poisson_mixture.expected_counts(fit, plan)
    if not expected.sum(axis=1).max() < 1e14:
        cause = "The horizon is so long that over 1e14 failures are expected."
        raise reported(DataError, Finding("too_large", cause, "Check its unit of age."))
    return expected


def predict(
    fit: Fit,
    plan: Plan,
    expected: Array,
    *,
    alpha: float,
    rng: np.random.Generator,
    group: Array | None = None,
    adjustment: Adjustment | None = None,
    extrapolation: Array | None = None,
    actual: Array | None = None,
    visit: Visit | None = None,
    effort: float = 1.0,
) -> Prediction:
    """`expected` is what `expected_counts` gives, and `group` numbers each system's group from 0.

    `extrapolation` is a further standard deviation of the log rates, by system and period, from one source.
    With each system's `actual` count, the logs of the chances of those are found in place of its bounds.
    With `visit`, neither is, and that is shown the systems' laws.
    """
    group = np.zeros(plan.size, np.intp) if group is None else group
    _check_size(int(group.max()) + 1, plan.periods, alpha)
    by_system = _SystemFigures(expected, adjustment, alpha, actual, visit, rng)
    with np.errstate(all="ignore"):
        if fit.fleet.rejuvenates:
            outcome = simulated_paths.draw(fit, plan, group, alpha, rng, by_system.visit, effort)
        else:
            outcome = poisson_mixture.draw(fit, plan, expected, group, rng, by_system.visit)
        own_draws = outcome.draws
        bounds = by_system.bounds
        cluster_bounds = None
        if outcome.clusters is not None and plan.cluster is not None and actual is None:
            cluster_bounds = by_system.adjusted(outcome.clusters, plan.cluster).bounds(alpha)
        adjusted = expected if adjustment is None else adjustment.expected
        if extrapolation is not None:
            error = _ratio(_sums(expected * extrapolation, group), _sums(expected, group))
            own_draws = own_draws.scaled(np.exp(error * rng.normal(size=(len(own_draws.counts), 1, 1))), rng)
            bounds = _widened(adjusted, adjusted * extrapolation, bounds, alpha)
            if cluster_bounds is not None and plan.cluster is not None:
                errors = _sums(adjusted * extrapolation, plan.cluster)
                cluster_bounds = _widened(_sums(adjusted, plan.cluster), errors, cluster_bounds, alpha)
        draws = own_draws
        if adjustment is not None:
            factors = adjustment.factors(len(draws.counts), rng)[:, None]
            if group.any() and np.any(adjustment.extra_spread):
                factors = factors * _shifts_between_groups(adjustment, group, len(factors), rng)
            draws = draws.scaled(factors * _ratio(_sums(adjusted, group), _sums(expected, group)), rng)
    prediction = Prediction(
        alpha,
        adjusted,
        draws,
        own_draws,
        bounds,
        by_system.prob_none,
        by_system.log_chances,
        cluster_bounds,
        outcome.cut_short,
    )
    if by_system.alone is None or extrapolation is not None:
        return prediction
    return replace(prediction, alone=by_system.alone)


class _SystemFigures:
    """Fills in each system's figures as an engine goes through them."""

    def __init__(
        self,
        expected: Array,
        adjustment: Adjustment | None,
        alpha: float,
        actual: Array | None,
        visitor: Visit | None,
        rng: np.random.Generator,
    ) -> None:
        self.expected = expected
        self.adjustment = adjustment
        self.alpha = alpha
        self.actual = actual
        self.visitor = visitor
        self.rng = rng
        self.bounds = np.zeros((len(expected), 2))
        self.prob_none = np.full(len(expected), np.nan)
        self.log_chances = np.full(len(expected), np.nan)
        self.alone: tuple[Array, Array] | None = None
        self._one_system = np.count_nonzero(expected.any(axis=1)) == 1

    def visit(self, systems: Systems, own_law: CountLaw) -> None:
        law = own_law
        if self.adjustment is not None:
            extra = np.broadcast_to(self.adjustment.extra_spread, len(self.expected))[systems]
            law = self._adjusted(law, self.expected[systems], self.adjustment.expected[systems], extra)
        if self.visitor is not None:
            self.visitor(systems, law)
            return
        if self.actual is not None:
            self.log_chances[systems] = law.log_chances(self.actual[systems])
        else:
            self.bounds[systems] = law.bounds(self.alpha)
            self.prob_none[systems] = law.prob_none()
        if self._one_system and (running := np.flatnonzero(self.expected[systems].any(axis=1))).size:
            bounds = self.bounds[systems] if self.actual is None else law.bounds(self.alpha)
            self.alone = bounds[running[0]], own_law.bounds(self.alpha)[running[0]]

    def adjusted(self, law: CountLaw, cluster: Array) -> CountLaw:
        if self.adjustment is None:
            return law
        return self._adjusted(
            law, _sums(self.expected, cluster), _sums(self.adjustment.expected, cluster), 0.0
        )

    @cached_property
    def _factor_cov(self) -> Array:
        assert self.adjustment is not None
        return np.atleast_2d(np.cov(self.adjustment.factors(4000, self.rng), rowvar=False))

    def _adjusted(self, law: CountLaw, unadjusted: Array, adjusted: Array, extra: Array | float) -> CountLaw:
        total = adjusted.sum(axis=1)
        spread = np.maximum(_ratio(((adjusted @ self._factor_cov) * adjusted).sum(axis=1), total**2), 0)
        return law.adjusted(_ratio(total, unadjusted.sum(axis=1)), spread + extra * (1 + spread))


def _shifts_between_groups(
    adjustment: Adjustment, group: Array, count: int, rng: np.random.Generator
) -> Array:
    """What the systems' extra spread does to the groups, as factors that keep the fleet's total rate."""
    by_system = adjustment.expected.sum(axis=1)
    by_group = _sums(adjustment.expected, group)
    spread = _ratio(np.bincount(group, adjustment.extra_spread * by_system**2), by_group.sum(axis=1) ** 2)
    spread = np.maximum(spread, 1e-12)
    factors = np.maximum(rng.gamma(1 / spread, spread, (count, len(spread))), 1e-100)
    shifted = factors @ by_group
    return (
        factors[:, :, None] * _ratio(np.broadcast_to(by_group.sum(axis=0), shifted.shape), shifted)[:, None]
    )


def _check_size(groups: int, periods: int, alpha: float) -> None:
    if groups * periods > MOST_CELLS:
        cause = (
            f"This asks for {groups:,} groups by {periods:,} periods, and the limit is {MOST_CELLS:,} in all."
        )
        advice = "Use fewer of either, or add up .expected_by_period, which has no such limit."
        raise reported(ValueError, Finding("too_large", cause, advice))
    if alpha < 1e-12:
        cause = f"alpha={alpha:g} asks for bounds further out than can be computed."
        raise reported(ValueError, Finding("alpha_too_small", cause, "Use at least 1e-12."))


def _sums(table: Array, label: Array) -> Array:
    """Of the rows that share a label."""
    return np.column_stack([np.bincount(label, column) for column in table.T])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def _widened(expected: Array, errors: Array, bounds: Array, alpha: float) -> Array:
    """`errors` are the expected counts times the errors of their logs."""
    total = expected.sum(axis=1)
    wider = widened(total, bounds, _ratio(errors.sum(axis=1), total), alpha)
    lower = np.minimum(bounds[:, 0], wider[:, 0].round())
    # A count that is almost surely 0 stays so until its mean could be far greater.
    upper = np.where(bounds[:, 1] > 0, np.maximum(bounds[:, 1], wider[:, 1].round()), 0)
    return np.column_stack([lower, np.minimum(upper, 2.0**52)])
