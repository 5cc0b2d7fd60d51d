"""What every law of frailty answers, and how the answers follow from a distribution alone."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import chebyshev
from scipy import stats

from .._storage import Stored
from .._util.common import Array, listing, slices
from ._grid import Grid, GridPosterior
from ._marginal import Marginal, Stencil
from ._posterior import GammaPosterior, Posterior

LAWS: dict[str, type[Frailty]] = {}
_NARROW = 0.1
_STEP = 1e-3
_NODES = chebyshev.chebpts1(5)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 4))


class Frailty(Stored):
    """The base class of all laws of frailty. Subclass it to add your own.

    A subclass defines the static method `distribution`. The likelihood of a system with n failures, where
    mu are expected, holds m = log E[z**n exp(-z mu)], which is then found by quadrature. Pass the class
    as ``frailty=`` to `FrailtyPLP`, `FrailtyNHPP` or `simulate.fleet`.

    Examples
    --------
    >>> from scipy import stats
    >>> class InverseGamma(Frailty):
    ...     @staticmethod
    ...     def distribution(variance):
    ...         return stats.invgamma(2 + 1 / variance, scale=1 + 1 / variance)
    >>> print(InverseGamma.distribution(0.5).var().round(6))
    0.5
    """

    _name: ClassVar[str]
    _variances: ClassVar[tuple[str, ...]] = ("frailty_var",)

    def __init_subclass__(cls, name: str | None = None, stored_as: str | None = None) -> None:
        super().__init_subclass__(stored_as=stored_as if name is None else f"{name} frailty")
        cls._name = vars(cls).get("_name", name or cls.__name__)
        if name is not None:
            LAWS[name] = cls

    @staticmethod
    def distribution(variance: float) -> Any:
        """A frozen, continuous scipy distribution on the positive numbers, of mean 1 and this variance."""
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        return {}

    def _check(self, variance: float) -> None:
        """Refuse a distribution that is not what `frailty_var` says it is."""
        if type(self) in LAWS.values() or variance < 1e-6:
            return
        law = self.distribution(variance)
        call = f"{self._name}.distribution({variance:.4g})"
        if not all(hasattr(law, name) for name in ("dist", "logpdf", "ppf")) or hasattr(law.dist, "pmf"):
            raise TypeError(
                f"{call} must return a frozen, continuous scipy distribution, such as stats.gamma(2, "
                'scale=0.5). For frailties that take a few values, use fit(estimator="npmle").'
            )
        if not abs(law.mean() - 1) < 1e-5:
            raise ValueError(
                f"{call} has mean {law.mean():.6g}, but a frailty's mean must be 1. Divide its scale by "
                "its mean."
            )
        if not abs(law.var() / variance - 1) < 1e-3:
            raise ValueError(
                f"{call} has variance {law.var():.6g}. It must have the variance that it is given, which "
                "is that of the frailty itself, not of its log."
            )
        if law.support()[0] < 0:
            raise ValueError(f"{call} can be negative, and a frailty cannot. Use a law that starts at 0.")

    def _draw(self, variance: float, size: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.distribution(variance).rvs(size=size, random_state=rng)

    def _frozen(self, variance: float) -> Any:
        """What users get as `frailty_distribution`."""
        return self.distribution(variance) if variance > 0 else stats.bernoulli(1.0)

    def _posterior(self, n: Array, mu: Array, variance: float) -> Posterior:
        """The law of each system's frailty, given its failures. For a few hundred systems at a time."""
        if variance < 1e-12:
            return GammaPosterior.of(n, mu, variance)
        return GridPosterior(Grid(self.distribution(variance), n, mu), n, mu)

    def _marginal(self, n: Array, mu: Array, variance: Array) -> Marginal:
        """m and its derivatives. `variance` is a column, with one value or one for each row of `mu`."""
        stencil = Stencil(variance, np.maximum(n, mu).reshape(len(variance), -1).max(axis=1, keepdims=True))
        value, mean, spread = map(np.array, zip(*(self._moments(n, mu, v) for v in stencil.points)))
        posterior_mu = mu * mean
        return Marginal(
            kernel=stencil.at(value),
            posterior_mu=stencil.at(posterior_mu),
            curvature=stencil.at(posterior_mu - posterior_mu * posterior_mu * spread),
            cross=-stencil.at(posterior_mu, 1),
            in_variance=(np.zeros_like(mu), stencil.at(value, 1), stencil.at(value, 2)),
        )

    def _moments(self, n: Array, mu: Array, variance: Array) -> Array:
        """m, the posterior mean and its squared coefficient of variation, stacked."""
        n, mu, variance = np.broadcast_arrays(n, mu, variance)
        moments = np.array([-mu, np.ones_like(mu), np.zeros_like(mu)])
        inside = variance > 0
        if inside.any():
            moments[:, inside] = self._integrate(n[inside], mu[inside], variance[inside])
        return moments

    def _integrate(self, n: Array, mu: Array, variance: Array) -> Array:
        """`_moments` for flat arrays and positive variances. NaN where the law has no such variance."""
        moments = np.full((3, len(n)), np.nan)
        for v in np.unique(variance):
            rows = np.flatnonzero((variance == v) & np.isfinite(mu))
            law = self.distribution(float(v))
            if rows.size and law.support()[0] >= 0:
                grid = Grid(law, n[rows], mu[rows])
                for chunk in slices(len(rows), 256):
                    posterior = GridPosterior(grid, n[rows[chunk]], mu[rows[chunk]])
                    moments[:, rows[chunk]] = posterior.value, posterior.mean, posterior.spread
        return moments

    def _moments_by_draw(self, n: Array, mu: Array, variance: Array, fitted: Posterior) -> Posterior:
        """The posterior's mean and spread at many draws of the parameters, which are the rows of `mu`.

        Their ratio to gamma's is smooth in log mu and in the variance, so it is interpolated between
        25 exact values. `fitted` is the posterior at the estimate.
        """
        gamma = GammaPosterior.of(n, mu, variance)
        floor = 0.05 * variance.mean() + 1e-12
        log_mu = np.log(np.maximum(mu, 1e-300))
        log_v = np.log(variance + floor)
        ratios = np.empty((2, *mu.shape))
        wide = np.ones(len(n), bool)
        if len(n) >= 1000 and log_v.std() < _NARROW and variance.min() > 1e-4:
            # Among many systems, the draws of most lie so close that a plane through three values will do.
            centre = log_mu.mean(axis=0)
            middle = log_v.mean()
            at = np.exp(centre + [[0], [_STEP], [0]]), np.exp(middle + np.array([[0], [0], [_STEP]])) - floor
            level, *slopes = np.moveaxis(self._against_gamma(n, *at), 1, 0)[:, :, None]
            by_mu, by_v = ((shifted - level) / _STEP for shifted in slopes)
            ratios = level + by_mu * (log_mu - centre) + by_v * (log_v - middle)
            wide = (log_mu.std(axis=0) > _NARROW) | ~np.isfinite(ratios).all(axis=(0, 1))
        if wide.any():
            ratios[:, :, wide] = self._interpolated(n[wide], log_mu[:, wide], log_v, floor)
        return GammaPosterior(gamma.mean * np.exp(ratios[0]), gamma.spread * np.exp(ratios[1]))

    def _against_gamma(self, n: Array, mu: Array, variance: Array) -> Array:
        """The logs of the posterior's mean and spread over gamma's, stacked."""
        exact = self._moments(n, mu, variance)
        near = GammaPosterior.of(n, mu, variance)
        return np.log([exact[1] / near.mean, exact[2] / near.spread])

    def _interpolated(self, n: Array, log_mu: Array, log_v: Array, floor: float) -> list[Array]:
        log_mu, mu_nodes = _chebyshev_span(log_mu)
        log_v, v_nodes = _chebyshev_span(log_v)
        ratios = self._against_gamma(
            n, np.exp(mu_nodes), np.maximum(np.exp(v_nodes) - floor, 1e-6)[:, :, None]
        )
        # A law may stop short of the largest variances that are drawn.
        ratios = np.nan_to_num(np.where(np.isfinite(ratios), ratios, ratios[:, :1]))
        series = _TO_SERIES @ ratios
        weights = chebyshev.chebvander(log_v[:, 0], 4) @ _TO_SERIES
        return [
            chebyshev.chebval(log_mu, weights @ coefficients.transpose(1, 0, 2), tensor=False)
            for coefficients in series
        ]


def _chebyshev_span(values: Array) -> tuple[Array, Array]:
    """Each column scaled to [-1, 1], with its far tails cut, and the nodes that span it."""
    low = np.maximum(values.min(axis=0), values.mean(axis=0) - 3 * values.std(axis=0))
    high = np.minimum(values.max(axis=0), values.mean(axis=0) + 3 * values.std(axis=0))
    low = np.maximum(low, high - 12)
    centre = (low + high) / 2
    reach = (high - low) / 2 + 1e-9
    return np.clip((values - centre) / reach, -1, 1), centre + reach * _NODES[:, None]


class NoFrailty(Frailty, stored_as="no frailty"):
    """The classical model's law, which has no parameter: every frailty is 1."""

    _name = "classical"
    _variances = ()

    def _marginal(self, n: Array, mu: Array, variance: Array) -> Marginal:
        return Marginal(-mu, mu, mu)

    def _moments_by_draw(self, n: Array, mu: Array, variance: Array, fitted: Posterior) -> Posterior:
        return GammaPosterior(np.ones_like(mu), np.zeros_like(mu))


def resolve(law: Any, others: tuple[str, ...] = ()) -> Frailty:
    """The law that ``frailty=`` stands for. `others` are further names that the caller takes."""
    if isinstance(law, str) and law in LAWS:
        return LAWS[law]()
    kind = type(law) if isinstance(law, Frailty) else law
    if not (isinstance(kind, type) and issubclass(kind, Frailty)):
        raise ValueError(
            f"frailty must be one of {listing([*LAWS, *others], 9)}, or a subclass of frailties.Frailty "
            f"whose distribution(variance) gives your own law, not {law!r}."
        )
    if kind.distribution is Frailty.distribution:
        raise TypeError(f"{kind.__name__} must define the static method distribution(variance).")
    if law is not kind:
        raise TypeError(f"Pass the class, frailty={kind.__name__}, not an instance.")
    instance = kind()
    for variance in (0.05, 0.2):
        instance._check(variance)
    return instance
