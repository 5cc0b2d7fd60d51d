"""Laws of frailty, each with mean 1."""

from __future__ import annotations

import numpy as np

from .._common import Array, number, one_of

LAWS = ("none", "gamma", "lognormal", "two_groups")


def check_law(law: str, variance: float) -> None:
    one_of("frailty", law, LAWS)
    if number("frailty_var", variance, least=0) >= 1 and law == "two_groups":
        raise ValueError(
            f"Two equally likely groups have frailties 1 - sd and 1 + sd, so frailty_var must be below 1, "
            f"not {variance:g}."
        )


def draw_frailty(law: str, variance: float, size: int | tuple[int, ...], rng: np.random.Generator) -> Array:
    check_law(law, variance)
    if law == "none" or variance == 0:
        return np.ones(size)
    if law == "gamma":
        return rng.gamma(1 / variance, variance, size)
    if law == "lognormal":
        return rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), size)
    return 1 + np.sqrt(variance) * rng.choice([-1.0, 1.0], size)
