"""What a fit's records show of each system's frailty."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.common import Array, check_alpha, slices
from ..frailties import Frailty
from ..frailties._posterior import Posterior


@dataclass(frozen=True, eq=False)
class SystemFrailties:
    """With the parameters taken as known."""

    law: Frailty
    variance: float
    n: Array
    mu: Array

    def mu_given_cluster(self, systems: slice | Array) -> Array:
        return self.mu[systems]

    def given_cluster(self, systems: slice) -> Posterior:
        """The posterior, with the frailty of each system's cluster, if it has one, at its mean."""
        return self.law._posterior(self.n[systems], self.mu_given_cluster(systems), self.variance)

    def posteriors(self) -> Iterable[tuple[Array | slice, Posterior]]:
        """Of the systems' own frailties, a few at a time."""
        return ((systems, self.given_cluster(systems)) for systems in slices(len(self.n), 1024))

    def _by_system(self, answer: Callable[[Posterior], Array], *shape: int) -> Array:
        answers = np.empty((len(self.n), *shape))
        for systems, posterior in self.posteriors():
            answers[systems] = answer(posterior)
        return answers

    @cached_property
    def mean(self) -> Array:
        return self._by_system(lambda posterior: posterior.mean)

    @property
    def combined(self) -> Array:
        """The mean of all that multiplies a system's intensity: its own frailty, and its cluster's."""
        return self.mean

    def inherited(self, new: int, cluster: Array | None) -> Array:
        """The mean frailty of new systems, whose clusters are the last in `cluster`."""
        return np.ones(new)

    def interval(self, alpha: float) -> Array:
        check_alpha(alpha)
        return self._by_system(lambda posterior: posterior.quantile(np.array([alpha / 2, 1 - alpha / 2])), 2)

    def chance_above(self, value: float) -> Array:
        return self._by_system(
            lambda posterior: 1 - posterior.cdf(np.full((len(posterior.mean), 1), value))[:, 0]
        )

    def cluster_draws(
        self, mu: Iterable[tuple[slice, Array]], variances: Array, rng: np.random.Generator
    ) -> Array | None:
        """The clusters' frailties, a row for each draw of the parameters; None if they have none."""
        return None
