"""A law of frailty on a few points, as the NPMLE finds it."""

from __future__ import annotations

import numpy as np

from .._util.common import Array
from ._base import Frailty
from ._posterior import GammaPosterior, PointsPosterior, Posterior

# Stands for log 0: its exponential is 0, and so is its product with a count of 0.
LOG_ZERO = -1e9


def log_of(values: Array) -> Array:
    return np.log(values, out=np.full(len(values), LOG_ZERO), where=values > 0)


class Discrete(Frailty):
    """`points` rise, and have mean 1 under `masses`. It has one variance, so the methods ignore theirs."""

    def __init__(self, points: Array, masses: Array) -> None:
        self.points = points
        self.masses = masses

    def _draw(self, variance: float, size: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.choice(self.points, size, p=self.masses)

    def _posterior(self, n: Array, mu: Array, variance: float) -> Posterior:
        return PointsPosterior(log_of(self.points), log_of(self.masses), n, mu)

    def _moments_by_draw(self, n: Array, mu: Array, variance: Array, fitted: Posterior) -> Posterior:
        """The law is an estimate too, and its points move against the intercept.

        What a draw then leaves of its change in mu is 1 / sqrt(1 + v mu), which makes a total as well
        known as its number of past failures allows.
        """
        assert isinstance(fitted, PointsPosterior)
        absorbed = 1 - 1 / np.sqrt(1 + (self.masses @ self.points**2 - 1) * fitted.mu)
        mean = fitted.mean * (fitted.mu / np.maximum(mu, 1e-300)) ** absorbed
        return GammaPosterior(mean, np.broadcast_to(fitted.spread, mean.shape))
