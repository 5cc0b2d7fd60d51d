"""Forecasts under minimal repair, where counts are Poisson once their rates are known.

Given the parameters, a system's rate is described by its mean and its squared coefficient of variation,
`spread`. Its count follows the mixture of the negative binomial laws with those moments, over draws of the
parameters, which all systems share. A total's rate is its mean in such a draw, times a draw of its frailty.

Where there are many windows the parameters' error is usually small. Then a few sigma points, which have
the error's mean and covariance, are evaluated, and the logs of the totals are carried from them to all the
draws along straight lines. Systems or totals that bend too much for that get every draw evaluated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._estimation.fit import Fit
from ..._inference.parameter_draws import Draws, Systems, drawn_points, normal_errors, sampling_errors
from ..._inference.signed_root_draws import signed_root_transform
from ..._util.common import Array, slices
from ...frailties._posterior import GammaPosterior, Posterior
from ..plan import Plan
from .count_laws import Excess, chance_of_none, count_bounds, log_chance, no_excess
from .frailty_pools import FrailtyPools
from .joint_draws import MOST_NUMBERS, JointDraws, Outcome, Visit, add_by_label

MANY_WINDOWS = 2000  # past and planned: from so many on, sigma points pay
_MOST_DRAWS = 10_000
_BATCH_CELLS = 1 << 16
# The coefficient of variation, from the parameters, up to which sigma points will do for a system.
_WELL_KNOWN = 0.3


@dataclass(frozen=True, eq=False)
class MixtureLaw:
    """Arrays have a row for each draw of the parameters, and a column a count."""

    mean: Array
    spread: Array
    most_draws: int | None = None
    # For systems: the frailties' posterior and the expected counts, both at the estimate.
    fitted: Posterior | None = None
    expected: Array | None = None

    def adjusted(self, scale: Array, spread: Array) -> MixtureLaw:
        expected = None if self.expected is None else self.expected * scale
        compound = self.spread + spread * (1 + self.spread)
        return replace(self, mean=self.mean * scale, spread=compound, expected=expected)

    @property
    def excess(self) -> Excess:
        """What a law of frailty other than gamma adds, by its form, at the estimate."""
        fitted = self.fitted
        if fitted is None or self.expected is None or isinstance(fitted, GammaPosterior):
            return no_excess
        scale = np.nan_to_num(self.expected / fitted.mean)
        return lambda count, rows: fitted.count_excess(count, scale[rows], rows)

    def bounds(self, alpha: float) -> Array:
        return count_bounds(self.mean, self.spread, alpha, self.most_draws, self.excess)

    def prob_none(self) -> Array:
        none = chance_of_none(self.mean, self.spread).mean(axis=0)
        return np.clip(none + self.excess(np.zeros(len(none)), np.arange(len(none))), 0, 1)

    def log_chances(self, actual: Array) -> Array:
        chances = log_chance(actual, self.mean[:200], self.spread[:200])
        logs = special.logsumexp(chances, axis=0) - np.log(len(chances))
        if (excess := self.excess) is no_excess:
            return np.asarray(logs)
        assert self.expected is not None and self.fitted is not None
        rows = np.arange(len(actual))
        added = excess(actual, rows) - np.where(actual > 0, excess(np.maximum(actual - 1, 0), rows), 0)
        gamma = np.exp(log_chance(actual, self.expected, self.fitted.spread))
        # The law's own form, as a factor. Differences of chances near 1 have no digits left below 1e-9.
        return np.asarray(logs + np.log(np.maximum(gamma + added, 1e-9) / np.maximum(gamma, 1e-9)))


def expected_counts(fit: Fit, plan: Plan) -> Array:
    means = np.empty(len(plan.system))
    for batch in slices(len(means), _BATCH_CELLS):
        x = plan.x.take(plan.row[batch], axis=0)
        means[batch] = fit.mean.failures(x, plan.exposure[batch], plan.start[batch], plan.stop[batch])
    inherited = fit.frailties.inherited(plan.size - fit.fleet.size, plan.cluster)
    return plan.by_period(means) * np.append(fit.frailties.combined, inherited)[:, None]


def draw(
    fit: Fit, plan: Plan, expected: Array, group: Array, rng: np.random.Generator, visit: Visit
) -> Outcome:
    pools = FrailtyPools.of(fit, expected, group)
    survey = _Survey(plan, expected.sum(axis=1), group, pools, visit)
    width = survey.cells + pools.size
    errors = sampling_errors(fit, 1000 if max(fit.fleet.size, width) <= 5000 else 250, rng)
    sums, left = _from_sigma_points(fit, survey, errors) or (survey.empty(len(errors)), None)
    if left is None or left.size:
        draws = Draws.at(fit, drawn_points(fit, errors), errors[:, fit.layout.frailty], rng)
        survey.add(sums, draws.with_new_clusters(survey.clusters, rng), only=left)
    # Frailties and counts cost little to draw, so each draw of the parameters serves several times.
    repeats = max(1, min(_MOST_DRAWS, MOST_NUMBERS // (4 * width)) // len(errors))
    rates = np.tile(sums.cell_means, (repeats, 1)) * pools.factors(sums.pool_variances, repeats, rng)
    clusters = None
    if plan.cluster is not None:
        spread = np.nan_to_num(sums.cluster_variances / sums.cluster_means**2)
        clusters = MixtureLaw(sums.cluster_means, spread, 250)
    return Outcome(JointDraws.poisson(rates.reshape(len(rates), -1, plan.periods), rng), clusters)


@dataclass(eq=False)
class _Sums:
    """A row for each draw of the parameters. A cell is a group in a period. Variances are of the rates."""

    cell_means: Array
    pool_variances: Array
    cluster_means: Array
    cluster_variances: Array


@dataclass(frozen=True, eq=False)
class _Survey:
    """Goes through the systems, a few at a time, so that it never holds systems by periods by draws."""

    plan: Plan
    expected: Array  # by system
    group: Array
    pools: FrailtyPools
    visit: Visit

    @property
    def cells(self) -> int:
        return (int(self.group.max()) + 1) * self.plan.periods

    @property
    def clusters(self) -> int:
        return 0 if self.plan.cluster is None else int(self.plan.cluster.max()) + 1

    def empty(self, draws: int) -> _Sums:
        widths = self.cells, self.pools.size, self.clusters, self.clusters
        return _Sums(*(np.zeros((draws, width)) for width in widths))

    def add(self, sums: _Sums, draws: Draws, only: Array | None = None, *, sigma: bool = False) -> Array:
        """Add the systems to the sums. Returns those left out as too uncertain for `sigma` points."""
        plan = self.plan
        left = np.zeros(self.plan.size, bool)
        for systems, frailty, spread, fitted in draws.future_frailties(plan.size, plan.cluster, only):
            frailty = np.broadcast_to(frailty, spread.shape)
            mean = self._add_windows(sums.cell_means, draws, systems, frailty)
            pool_variances = spread * self.expected[systems] ** 2
            if sigma and (wide := mean.std(axis=0) > _WELL_KNOWN * mean.mean(axis=0)).any():
                uncertain = np.arange(plan.size)[systems][wide]
                left[uncertain] = True
                self._add_windows(sums.cell_means, draws, uncertain, -frailty[:, wide])
                pool_variances[:, wide] = 0
            add_by_label(sums.pool_variances, self.pools.pool[systems], pool_variances)
            if plan.cluster is not None:
                add_by_label(sums.cluster_means, plan.cluster[systems], mean)
                add_by_label(sums.cluster_variances, plan.cluster[systems], mean * mean * spread)
            most_draws = None if plan.size <= 500 else 250
            self.visit(systems, MixtureLaw(mean, spread, most_draws, fitted, self.expected[systems]))
        return np.flatnonzero(left)

    def _add_windows(self, cell_means: Array, draws: Draws, systems: Systems, frailty: Array) -> Array:
        """Returns each system's mean."""
        plan = self.plan
        mean = np.zeros(frailty.shape)
        windows, place = plan.windows_of(systems)
        for batch in slices(len(windows), max(_BATCH_CELLS // len(draws), 16)):
            at = windows[batch]
            x = plan.x.take(plan.row[at], axis=0)
            means = draws.expected(x, plan.exposure[at], plan.start[at], plan.stop[at])
            means *= frailty.take(place[batch], axis=1)
            add_by_label(mean, place[batch], means)
            add_by_label(cell_means, self.group[plan.system[at]] * plan.periods + plan.period[at], means)
        return mean


def _from_sigma_points(fit: Fit, survey: _Survey, errors: Array) -> tuple[_Sums, Array] | None:
    """The sums at `errors`, and the systems that they still lack. None where sigma points will not do."""
    if (
        len(fit.fleet.system) + len(survey.plan.system) < MANY_WINDOWS
        or len(fit.params) > 100
        or fit.fleet.cluster is not None
        or (fit.t_df or np.inf) < 100
        or signed_root_transform(fit) is not None
    ):
        return None
    rng = np.random.default_rng(0)
    points = normal_errors(fit, 1, rng)
    draws = Draws.at(fit, drawn_points(fit, points), points[:, fit.layout.frailty], rng)
    at_points = survey.empty(len(points))
    left = survey.add(at_points, draws, sigma=True)
    # Taking the uncertain systems out again leaves rounding errors.
    used = (at_points.cell_means > 1e-12 * (1 + survey.expected.sum())).all(axis=0)
    logs = np.log(at_points.cell_means[:, used])
    # The points come in mirrored pairs, whose midpoints all coincide along straight lines.
    curvature = ((logs[::2] + logs[1::2]) / 2).std(axis=0)
    deviation = np.sqrt(logs.var(axis=0) + np.exp(-logs.mean(axis=0)) / survey.cells)
    if not (curvature <= 0.1 * deviation).all():
        return None
    sums = survey.empty(len(errors))
    sums.cell_means[:, used] = np.exp(logs.mean(axis=0) + errors @ (np.linalg.pinv(points) @ logs))
    sums.pool_variances += at_points.pool_variances.mean(axis=0)
    return sums, left
