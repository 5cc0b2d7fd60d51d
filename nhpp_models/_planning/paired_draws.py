"""Forecasts with and without replacements, from draws that share the parameters, frailties and level.

One plan is drawn, in which the old systems all run on and the new ones run beside them. Its groups tell apart
the systems that stay, those that go in each period, and the new ones. Each forecast adds up its own.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._forecast.engines import JointDraws, Prediction
from .._forecast.forecasting import Means
from .._forecast.plan import Plan
from .._util.common import Array


class Pair(NamedTuple):
    without: Prediction
    planned: Prediction
    removed: Array  # draws by periods: the failures that the old systems would have had after they go
    added: Array  # and those of the new ones


def paired_predictions(
    without: Means, planned: Means, jobs: Array, starts: Array, alpha: float, rng: np.random.Generator
) -> Pair:
    """`planned` replaces the systems `jobs` of `without`, each at the start of its period in `starts`."""
    size, periods = without.own_expected.shape
    leaves = np.full(planned.request.plan.size, periods)
    leaves[jobs] = starts
    leaves[size:] = -1
    group = np.zeros(len(leaves), np.intp) if planned.request.group is None else planned.request.group
    kinds, kind = np.unique(np.column_stack([group, leaves]), axis=0, return_inverse=True)
    joint = _side_by_side(without, planned, kind.ravel()).predict(alpha, rng)

    is_new = kinds[:, 1:] < 0
    is_gone = ~is_new & (np.arange(periods) >= kinds[:, 1:])
    old_group = np.zeros(len(kinds), np.intp)
    if without.request.group is not None:
        old_group[kind.ravel()[:size]] = without.request.group
    # Each system's own bounds, and each cluster's, still come from its own plan.
    return Pair(
        _with_draws(without.predict(alpha, rng), joint, ~is_new, old_group),
        _with_draws(planned.predict(alpha, rng), joint, ~is_gone, kinds[:, 0]),
        (joint.draws.counts * is_gone).sum(axis=1),
        (joint.draws.counts * is_new).sum(axis=1),
    )


def _side_by_side(without: Means, planned: Means, group: Array) -> Means:
    old = without.request.plan
    size = without.request.plan.size
    new = planned.request.plan.only_from(size)
    maintenance = None
    if old.maintenance is not None and new.maintenance is not None:
        maintenance = (
            np.append(old.maintenance[0], new.maintenance[0]),
            np.append(old.maintenance[1], new.maintenance[1]),
        )
    plan = Plan(
        new.size,
        new.periods,
        np.append(old.system, new.system),
        np.append(old.period, new.period),
        np.append(old.start, new.start),
        np.append(old.stop, new.stop),
        np.append(old.row, new.row + len(old.x)),
        np.append(old.exposure, new.exposure),
        np.vstack([old.x, new.x]),
        new.cluster,
        maintenance,
    )
    extrapolation = None
    if without.request.extrapolation is not None or planned.request.extrapolation is not None:
        extrapolation = np.zeros(planned.own_expected.shape)
        if planned.request.extrapolation is not None:
            extrapolation[size:] = planned.request.extrapolation[size:]
        if without.request.extrapolation is not None:
            extrapolation[:size] = without.request.extrapolation
    request = replace(planned.request, plan=plan, group=group, extrapolation=extrapolation)
    return without.for_plan(request, np.vstack([without.own_expected, planned.own_expected[size:]]))


def _with_draws(prediction: Prediction, joint: Prediction, counted: Array, group: Array) -> Prediction:
    """With the joint draws of the kinds and periods that are `counted`, added up by the kinds' groups."""
    member = group == np.arange(prediction.draws.counts.shape[1])[:, None]

    def sums(values: Array) -> Array:
        return np.stack([(values * counted)[:, kinds].sum(axis=1) for kinds in member], axis=1)

    def chosen(draws: JointDraws) -> JointDraws:
        return JointDraws(sums(draws.counts), None if draws.rates is None else sums(draws.rates))

    draws = chosen(joint.draws)
    own_draws = draws if joint.own_draws is joint.draws else chosen(joint.own_draws)
    return replace(prediction, draws=draws, own_draws=own_draws)
