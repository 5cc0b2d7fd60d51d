"""Any continuous law as weighted points in log z, placed where a fleet's posteriors need them."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import special

from .._util.common import Array
from ._posterior import PointsPosterior

_ORDER = 12
_X, _W = legendre.leggauss(_ORDER)
# From a panel's masses to the Legendre series of its density on [-1, 1].
_TO_SERIES = legendre.legvander(_X, _ORDER - 1) * (np.arange(_ORDER) + 0.5)
_LOWEST = -700.0
_HIGHEST = 64.0
_COARSE = np.concatenate([-(2.0 ** np.arange(10)), 2.0 ** np.arange(6)])
_TAILS = special.ndtr(np.array([-7.0, -4.5, -2.5, -0.8]))


class Grid:
    """Gauss-Legendre panels, halved until every system's integrand is a polynomial on each.

    The first point holds all the mass below the first panel. `law` is a frozen scipy distribution.
    """

    def __init__(self, law: Any, n: Array, mu: Array) -> None:
        n, mu = _representatives(n, mu)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # Scipy may doubt a far quantile, which is only a first place for an edge.
            warnings.simplefilter("ignore", RuntimeWarning)
            low, high = np.clip(np.log(law.support()), _LOWEST, _HIGHEST)
            marks = np.concatenate([np.log(law.ppf(np.append(_TAILS, 1 - _TAILS))), _COARSE])
            edges = np.union1d(marks[(low < marks) & (marks < high)], [low, high])
            below = np.log(law.cdf(np.exp(low)))
            for _ in range(40):
                self.edges = edges
                half = np.diff(edges)[:, None] / 2
                u = edges[:-1, None] + half * (1 + _X)
                log_mass = law.logpdf(np.exp(u)) + u + np.log(half * _W)
                self.log_z = np.append(low, u)
                self.log_mass = np.nan_to_num(np.append(below, log_mass), nan=-np.inf, posinf=-np.inf)
                masses = GridPosterior(self, n, mu).panels
                rough = (np.abs(masses @ _TO_SERIES[:, -2:]).max(axis=(0, 2)) > 1e-7).astype(float)
                if not rough.any() or len(edges) > 2000:
                    break
                # A narrow peak may hide just across a rough panel's edge.
                split = np.convolve(rough, np.ones(3))[1:-1] > 0
                edges = np.union1d(edges, (edges[:-1] + half[:, 0])[split])
        self.log_mass -= special.logsumexp(self.log_mass)


def _representatives(n: Array, mu: Array) -> tuple[Array, Array]:
    """One of each set of systems with much the same posterior, those behind its moments, and the prior."""
    keys = np.rint([np.sqrt(n), np.sqrt(mu), np.log(mu + 1e-300)])
    first = np.unique(keys[0] * 1e12 + keys[1] * 1e4 + keys[2], return_index=True)[1]
    return np.concatenate([n[first], n[first] + 2, [0]]), np.concatenate([mu[first], mu[first], [0]])


class GridPosterior(PointsPosterior):
    """The points stand for a density, which is a polynomial on each panel."""

    def __init__(self, grid: Grid, n: Array, mu: Array) -> None:
        super().__init__(grid.log_z, grid.log_mass, n, mu)
        self.edges = grid.edges
        self.panels = self.weights[:, 1:].reshape(len(n), -1, _ORDER)

    @cached_property
    def _before(self) -> Array:
        """The mass below each panel."""
        return np.column_stack([self.weights[:, 0], self.panels.sum(axis=2)[:, :-1]]).cumsum(axis=1)

    def _integral(self, rows: Array, panel: Array) -> Array:
        """The distribution function on these panels, as Legendre series along the first axis."""
        series = self.panels[rows[:, None], panel] @ _TO_SERIES
        series = legendre.legint(np.moveaxis(series, -1, 0), lbnd=-1)
        series[0] += self._before[rows[:, None], panel]
        return series

    def cdf(self, z: Array, rows: Array | None = None) -> Array:
        u = np.clip(np.log(np.maximum(z, 1e-304)), self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], u)
        x = 2 * (u - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        series = self._integral(np.arange(len(z)) if rows is None else rows, panel)
        return np.clip(legendre.legval(x, series, tensor=False), 0, 1)

    def quantile(self, levels: Array) -> Array:
        panel = np.column_stack([(self._before[:, 1:] < level).sum(axis=1) for level in levels])
        series = self._integral(np.arange(len(panel)), panel)
        x = np.zeros(panel.shape)
        for step in 0.5 ** np.arange(1, 31):
            x += np.where(legendre.legval(x, series, tensor=False) < levels, step, -step)
        return np.exp(self.edges[panel] + np.diff(self.edges)[panel] * (1 + x) / 2)

    def _count_cdf(self, count: Array, scale: Array, rows: Array) -> Array:
        # The points cannot follow a Poisson law that is narrower than the posterior. There, average over
        # the time T of failure count + 1 instead: the count is not passed if z scale < T.
        chance = np.empty(len(rows))
        sharp = (count * self.spread[rows] > 1) & (count > 8)
        chance[~sharp] = super()._count_cdf(count[~sharp], scale[~sharp], rows[~sharp])
        if sharp.any():
            scores, weights = hermite_e.hermegauss(12)
            times = special.gammaincinv(count[sharp, None] + 1, special.ndtr(scores))
            chance[sharp] = self.cdf(times / scale[sharp, None], rows[sharp]) @ weights / weights.sum()
        return chance
