"""Draws of the parameters from their sampling distribution, for bounds on what follows from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special, stats

from .._estimation.fit import Fit
from .._estimation.parameters.mean import Mean
from .._repair.virtual_age import Stretches
from .._util.common import Array, slices
from .._util.parallel import with_progress
from ..frailties._posterior import Posterior
from .draw_regression import DrawRegression
from .repair_draws import effect_lattice
from .signed_root_draws import signed_root_transform

_CHUNK_CELLS = 1 << 18
# From so many systems on, it pays to save draws and steps.
LARGE_FLEET = 2000
# Of a large fleet's systems: a run of them, or the positions of some, in rising order.
Systems: TypeAlias = slice | Array


def normal_errors(fit: Fit, pairs: int, rng: np.random.Generator) -> Array:
    """In working coordinates. Being mirrored and orthogonal, they have just the right mean and covariance."""
    size = len(fit.params)
    pairs = max(pairs, size)
    normal = np.linalg.qr(rng.standard_normal((pairs, size)))[0] * np.sqrt(pairs)
    # The symmetric root does not hang on the signs that rounding gives the eigenvectors.
    values, vectors = np.linalg.eigh(fit.working_cov)
    errors = normal @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.stack([errors, -errors], axis=1).reshape(-1, len(values))


def baseline_errors(fit: Fit, span: slice) -> tuple[Array, Array, Array]:
    """Errors of a `span` of the baseline's parameters in all directions, out to 3 standard errors.

    The other parameters follow them. Also how far out each is, and the covariance that the coefficients
    have beyond that.
    """
    slopes = fit.layout.slopes
    cov = fit.working_cov
    chosen = fit.layout.positions(fit.layout.baseline)[span]
    count = len(chosen)
    directions = np.array([[-1.0], [1.0]])[:, :count]
    if count > 1:
        directions = special.ndtri(stats.qmc.Sobol(count, seed=0).random(64 if count == 2 else 1024))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = np.linspace(0, 3, {1: 49, 2: 13}.get(count, 7))
    values, vectors = np.linalg.eigh(cov[np.ix_(chosen, chosen)])
    follow = cov[:, chosen] @ vectors / np.sqrt(np.maximum(values, 1e-12 * values.max(initial=0)))
    errors = np.kron(radii[:, None], directions @ follow.T)
    return errors, radii.repeat(len(directions)), (cov - follow @ follow.T)[slopes, slopes]


def sampling_errors(fit: Fit, pairs: int, rng: np.random.Generator) -> Array:
    """Normal errors, with the tails of Student's t where the fit uses that."""
    errors = normal_errors(fit, max(pairs, 2 * len(fit.params)), rng)
    if fit.t_df is None:
        return errors
    stretch = np.sqrt(fit.t_df / rng.chisquare(fit.t_df, (len(errors) // 2, 1))).repeat(2, axis=0)
    if fit.use_t:
        return errors * stretch
    # Only what the coefficients have beyond the baseline's error.
    slopes = fit.layout.slopes
    ageing = fit.layout.ageing
    cov = fit.working_cov
    along = errors[:, ageing] @ np.linalg.pinv(cov[ageing, ageing]) @ cov[ageing, slopes]
    errors[:, slopes] = along + (errors[:, slopes] - along) * stretch
    return errors


def drawn_points(fit: Fit, errors: Array) -> Array:
    """The working parameters of the mean. They follow the likelihood where that is far from normal."""
    theta = fit.solution.theta
    lattice = effect_lattice(fit) if fit.effects.size else None
    if lattice is not None:
        points = lattice.points(fit, errors)
    else:
        transform = None if fit.effects.size else signed_root_transform(fit)
        points = (
            theta + errors[:, fit.layout.mean] if transform is None else transform(errors[:, fit.layout.mean])
        )
    with np.errstate(all="ignore"):
        # A draw that is no curve at all, such as a spline that falls throughout, is brought in until it is.
        for _ in range(30):
            if not (void := ~np.isfinite(fit.workspace.coordinates.to_natural(points)).all(axis=1)).any():
                break
            points[void] = theta + 0.8 * (points[void] - theta)
    points[:, fit.layout.effects] = points[:, fit.layout.effects].clip(0, 1)
    return points


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays have a row a draw."""

    fit: Fit
    mean: Mean
    effects: Array  # of repair and maintenance
    variances: Array
    shared: Array | None = None  # the clusters' frailties, if they have any
    alike: bool = False  # whether all rows have the same parameters

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator, pairs: int | None = None) -> Draws:
        errors = sampling_errors(fit, pairs or (1000 if fit.fleet.size <= 5000 else 250), rng)
        return cls.at(fit, drawn_points(fit, errors), errors[:, fit.layout.frailty], rng)

    @classmethod
    def at_estimate(cls, fit: Fit, count: int, rng: np.random.Generator) -> Draws:
        """Copies of the estimate, which differ only in their frailties."""
        errors = np.zeros((count, len(fit.estimator.variances)))
        return replace(cls.at(fit, fit.solution.theta.repeat(count, axis=0), errors, rng), alike=True)

    @classmethod
    def few(cls, fit: Fit, stretch: float = 1.0) -> Draws | None:
        """One mirrored pair a parameter, for a large fleet whose errors are normal; None for any other.

        They give the mean and variance of whatever is nearly linear in the parameters, but no quantiles.
        """
        large = fit.fleet.size >= LARGE_FLEET and len(fit.params) <= 100 and fit.fleet.cluster is None
        if not large or (fit.t_df or np.inf) < 1000 or signed_root_transform(fit) is not None:
            return None
        rng = np.random.default_rng(0)
        errors = stretch * normal_errors(fit, 1, rng)
        return cls.at(fit, drawn_points(fit, errors), errors[:, fit.layout.frailty], rng)

    @classmethod
    def at(cls, fit: Fit, points: Array, variance_errors: Array, rng: np.random.Generator) -> Draws:
        """From working parameters of the mean, and normal errors of the variances."""
        with np.errstate(all="ignore"):
            offsets = fit.estimator.variance_offsets(fit)
            centre = fit.params[fit.layout.frailty] + offsets
            variances = np.clip(centre * np.exp(variance_errors / centre) - offsets, 0, 1e6)
            params = fit.workspace.coordinates.to_natural(points)
            mean = Mean(fit.baseline, params[:, fit.layout.intensity])
            draws = cls(fit, mean, params[:, fit.layout.effects], variances)
            past = ((systems, draws._past(systems)) for systems in draws.chunks(fit.fleet.size))
            return replace(draws, shared=fit.frailties.cluster_draws(past, variances, rng))

    def __len__(self) -> int:
        return len(self.variances)

    @property
    def variance(self) -> Array:
        """Of the systems' own frailty, as a column."""
        return self.variances[:, :1].sum(axis=1, keepdims=True)

    def chunks(self, total: int) -> list[slice]:
        """Slices of systems that keep draws by systems small."""
        cells_per_system = (
            self.fit.problem.cells / self.fit.fleet.size / 2 if self.fit.fleet.rejuvenates else 1
        )
        return slices(total, max(1, int(_CHUNK_CELLS / cells_per_system) // max(len(self), 64)))

    def pieces(self, systems: Systems) -> list[Systems]:
        """The same, of these systems."""
        if isinstance(systems, slice):
            first = systems.start
            return [slice(first + p.start, first + p.stop) for p in self.chunks(systems.stop - first)]
        return [systems[chunk] for chunk in self.chunks(len(systems))]

    def expected(self, x: Array, exposure: Array, start: Array, stop: Array) -> Array:
        """Expected failures at frailty 1, draws by windows."""
        # A wild draw must stay a number, so that it counts as one draw in the far tail.
        return np.fmin(self.mean.failures(x, exposure, start, stop), 1e15)

    def _past(self, systems: Systems) -> Array:
        fleet = self.fit.fleet
        if self.alike or not self.variances.size:
            # Without a frailty, the past tells nothing more.
            return np.tile(self.fit.mu[systems], (len(self), 1))
        if fleet.rejuvenates:
            return self._by_regression(lambda draws: draws._along_history(systems))
        if isinstance(systems, slice):
            return np.fmin(self.mean.while_watched(fleet, systems), 1e15)
        counts = fleet.last[systems] - fleet.first[systems] + 1
        first = counts.cumsum() - counts
        windows = np.arange(counts.sum()) + (fleet.first[systems] - first).repeat(counts)
        mu = self.expected(
            fleet.x[windows], fleet.exposure[windows], fleet.start[windows], fleet.stop[windows]
        )
        return np.add.reduceat(mu, first, axis=-1)

    def take(self, rows: Array | slice) -> Draws:
        return replace(
            self,
            mean=replace(self.mean, params=self.mean.params[rows]),
            effects=self.effects[rows],
            variances=self.variances[rows],
            shared=None if self.shared is None else self.shared[rows],
        )

    @cached_property
    def _regression(self) -> DrawRegression | None:
        with np.errstate(all="ignore"):
            return DrawRegression.of(self.mean.params, self.effects)

    def _by_regression(self, evaluate: Callable[[Draws], Array]) -> Array:
        """Positive values, draws by systems: from a few draws where that will do, and else from all."""
        if self._regression is not None:
            with np.errstate(all="ignore"):
                logs = self._regression.extend(np.log(evaluate(self.take(self._regression.anchors))))
            if logs is not None:
                return np.asarray(np.exp(logs))
        return evaluate(self)

    def _along_history(self, systems: Systems) -> Array:
        """Expected so far at frailty 1, with the virtual age following each system's repairs."""
        fleet = self.fit.fleet
        stretches, windows = self._history(systems)
        old = stretches.virtual(self.effects)
        window = windows.start + stretches.window[0]
        mu = self.expected(
            fleet.x[window], fleet.exposure[window], old + stretches.since, old + stretches.until
        )
        return np.add.reduceat(mu, np.append(0, stretches.last[:-1] + 1), axis=1)

    def _history(self, systems: Systems) -> tuple[Stretches, slice]:
        fleet = self.fit.fleet
        stretches = self.fit.problem.stretches
        assert stretches is not None and isinstance(systems, slice)
        windows = slice(fleet.first[systems.start], fleet.last[systems.stop - 1] + 1)
        return stretches.of_windows(windows), windows

    def virtual_ages(self, systems: slice) -> tuple[Array, Array]:
        """As `Stretches.at_the_end`."""
        stretches = self._history(systems)[0]
        old, gap = stretches.at_the_end(self.effects[:1])
        if self.alike or not self.effects.size:
            return old, gap
        # A virtual age may be 0, which has no log.
        offset = gap + 0.1 * self.fit.fleet.end[systems]
        old = self._by_regression(lambda draws: stretches.at_the_end(draws.effects)[0] + offset) - offset
        return np.maximum(old, 0), gap

    def frailty(self, systems: Systems) -> tuple[Array, Array, Posterior]:
        """The mean and spread of all that multiplies each system's intensity, given its failures; and the
        posterior of its own frailty at the estimate, which has the form that the law gives it."""
        fleet = self.fit.fleet
        fitted = self.fit.frailties.given_cluster(systems)  # type: ignore[arg-type]
        shared = (
            1.0 if self.shared is None or fleet.cluster is None else self.shared[:, fleet.cluster[systems]]
        )
        mu = shared * self._past(systems)
        posterior = self.fit.law._moments_by_draw(fleet.failures[systems], mu, self.variance, fitted)
        return shared * posterior.mean, posterior.spread, fitted

    def future_frailties(
        self, size: int, cluster: Array | None, only: Array | None = None
    ) -> Iterator[tuple[Systems, Array, Array, Posterior]]:
        """A few systems at a time with their `frailty`: those of the fit, then new ones up to `size`."""
        fit = self.fit
        known = self.fit.fleet.size
        known_pieces = self.pieces(slice(0, known) if only is None else only[only < known])
        for systems in with_progress(known_pieces, len(known_pieces), "Forecast"):
            yield systems, *self.frailty(systems)
        for systems in self.pieces(slice(known, size) if only is None else only[only >= known]):
            nothing = np.zeros(size)[systems]
            mean = np.ones(1) if self.shared is None or cluster is None else self.shared[:, cluster[systems]]
            yield systems, mean, self.variance + nothing, fit.law._posterior(nothing, nothing, fit.variance)

    def drawn_frailties(
        self, mean: Array, spread: Array, fitted: Posterior, rng: np.random.Generator
    ) -> Array:
        """One for each draw and system, from what `frailty` gives. Their mean over the draws is exact."""
        if not self.variances.size:
            return mean
        frailty = rng.gamma(1 / np.maximum(spread, 1e-12), np.maximum(spread, 1e-12))
        frailty = frailty * fitted.reshaped(frailty)
        return mean * frailty / np.maximum(frailty.mean(axis=0), 1e-300)

    def with_new_clusters(self, total: int, rng: np.random.Generator) -> Draws:
        """With frailties for further clusters, of which nothing is known, up to `total` in all."""
        if self.shared is None:
            return self
        tau = np.maximum(self.variances[:, 1:], 1e-12)
        new = rng.gamma(1 / tau, tau, (len(self), total - self.shared.shape[1]))
        return replace(self, shared=np.hstack([self.shared, new / new.mean(axis=0)]))
