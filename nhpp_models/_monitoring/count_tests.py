"""Tests of counts against their forecast laws. Tails are two rows: the chances of at most and at least."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._forecast.engines.count_laws import Excess, no_excess
from .._forecast.engines.joint_draws import CountLaw
from .._forecast.engines.poisson_mixture import MixtureLaw
from .._forecast.engines.simulated_paths import SimulatedLaw
from .._util.common import Array
from ..frailties._posterior import count_cdf

_MOST_DRAWS = 200  # of the parameters


def tails_of_law(law: CountLaw, expected: Array, actual: Array) -> Array:
    if isinstance(law, SimulatedLaw):
        return tails_of_draws(law.counts, expected, actual)
    assert isinstance(law, MixtureLaw)
    return _mixture_tails(law.mean[:_MOST_DRAWS], law.spread[:_MOST_DRAWS], actual, law.excess)


def tails_of_draws(draws: Array, expected: Array, actual: Array) -> Array:
    """Beyond the reach of the draws, a negative binomial law with their variance goes on."""
    # A wild draw must not set the variance.
    winsorised = np.minimum(draws, np.quantile(draws, 0.999, axis=0, method="higher"))
    spread = (
        np.maximum(winsorised.var(axis=0) - winsorised.mean(axis=0), 0) / np.maximum(expected, 1e-100) ** 2
    )
    shares = [(draws <= actual).mean(axis=0), (draws >= actual).mean(axis=0)]
    return np.maximum(shares, _mixture_tails(expected[None], spread[None], actual, no_excess))


def _mixture_tails(mean: Array, spread: Array, actual: Array, excess: Excess) -> Array:
    at_most, below = (
        count_cdf(count, mean, spread).mean(axis=0) + excess(count, np.arange(len(count)))
        for count in (actual, np.maximum(actual - 1, 0))
    )
    return np.array([at_most, np.where(actual > 0, 1 - below, 1)])


def flag_table(actual: Array, expected: Array, tails: Array, index: Any, alpha: float) -> pd.DataFrame:
    """With two-sided p-values, and Holm's (1979) flags."""
    pvalues = np.clip(2 * tails.min(axis=0), 0, 1)
    order = np.argsort(pvalues, kind="stable")
    flagged = np.empty(len(order), bool)
    flagged[order] = np.logical_and.accumulate(pvalues[order] * np.arange(len(order), 0, -1) <= alpha)
    columns = {"actual": actual.astype(np.int64), "expected": expected, "pvalue": pvalues, "flagged": flagged}
    return pd.DataFrame(columns, index)
