"""A forecast of counts, with its cost added."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._util.common import Array
from ..engines.joint_draws import quantile_bounds
from ..planning import Request
from ..result import Forecast
from .prices import Prices


def priced(
    forecast: Forecast, request: Request, prices: Prices, per_failure: Array, rng: np.random.Generator
) -> Forecast:
    """`per_failure` is the cost of one failure, by system and period."""
    expected = forecast._expected
    counts = forecast._draws
    by_period = forecast.by_period
    assert expected is not None and counts is not None and by_period is not None
    cost = expected * per_failure
    of_systems = cost.sum(axis=1)
    draws = prices.draws(counts.astype(np.int64), rng, cost_per_failure(expected, per_failure))
    total = total_of(cost.sum(), draws.sum(axis=1), forecast.alpha, "cost")
    bounds = quantile_bounds(draws, forecast.alpha)
    if prices.past is None:
        # The count's bounds can be known more closely than its draws show, and these must agree with them.
        bounds = by_period[["lower", "upper"]].to_numpy() * per_failure[0, :, None]
        if not prices.pricing.discount or len(by_period) == 1:
            total[["lower", "upper"]] = forecast.fleet[["lower", "upper"]] * per_failure[0, 0]
    in_service = expected.any(axis=1)
    undiscounted = (cost / prices.discount_factors).sum(axis=1)
    system_prices = undiscounted[in_service] / expected.sum(axis=1)[in_service]
    by_group = forecast.by_group
    if by_group is not None and request.group is not None:
        by_group = by_group.assign(cost=np.bincount(request.group, of_systems))
    return replace(
        forecast,
        systems=forecast.systems.assign(cost=of_systems),
        by_group=by_group,
        cost=total,
        cost_by_period=by_period.assign(expected=cost.sum(axis=0), lower=bounds[:, 0], upper=bounds[:, 1]),
        _cost_name=prices.pricing.name,
        _cost_notes=tuple(prices.notes(request.periods, system_prices)),
    )


def cost_per_failure(expected: Array, per_failure: Array) -> Array:
    """By period, over all these systems."""
    failures = expected.sum(axis=0)
    costs = (expected * per_failure).sum(axis=0)
    return np.divide(costs, failures, out=np.zeros(len(costs)), where=failures > 0)


def total_of(expected: float, draws: Array, alpha: float, name: str) -> pd.Series:
    """With the bounds that these draws of it give."""
    lower, upper = quantile_bounds(draws[:, None], alpha)[0]
    return pd.Series([expected, lower, upper], ["expected", "lower", "upper"], float, name)
