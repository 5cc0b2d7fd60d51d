"""Draws of frailties, each with mean 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.common import Array, number
from ..frailties._base import Frailty, NoFrailty, resolve
from ..frailties._gamma import Gamma


class TwoGroups(Frailty):
    """For simulation only."""

    def _check(self, variance: float) -> None:
        if variance >= 1:
            raise ValueError(
                "Two equally likely groups have frailties 1 - sd and 1 + sd, so frailty_var must be below 1, "
                f"not {variance:g}."
            )

    def _draw(self, variance: float, size: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        return 1 + np.sqrt(variance) * rng.choice([-1.0, 1.0], size)


_FOR_SIMULATION = {"none": NoFrailty, "two_groups": TwoGroups}


@dataclass(frozen=True, eq=False)
class Population:
    """Where the frailties of new systems and new clusters come from."""

    law: Frailty
    variance: float = 0.0
    cluster_variance: float = 0.0

    @classmethod
    def named(cls, law: Any, variance: float) -> Population:
        """From what a user gives as ``frailty=`` and ``frailty_var=``."""
        special = _FOR_SIMULATION.get(law) if isinstance(law, str) else None
        resolved = special() if special else resolve(law, tuple(_FOR_SIMULATION))
        variance = number("frailty_var", variance, least=0) if resolved._variances else 0.0
        resolved._check(variance)
        return cls(resolved, variance)

    def draw_independent(self, size: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.law._draw(self.variance, size, rng) if self.variance else np.ones(size)

    def draw(self, size: int, cluster: Array | None, rng: np.random.Generator) -> Array:
        """Each system's frailty, times that of its cluster."""
        frailty = self.draw_independent(size, rng)
        if cluster is None:
            return frailty
        return (
            frailty
            * Population(Gamma(), self.cluster_variance).draw_independent(int(cluster.max()) + 1, rng)[
                cluster
            ]
        )
