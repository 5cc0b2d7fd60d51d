"""Which systems to replace within a budget, and the failures that this avoids."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._forecast.calibration import Calibrate
from .._forecast.engines import expected_counts
from .._forecast.forecasting import Means
from .._forecast.money import Pricing, priced
from .._forecast.money.priced import cost_per_failure, total_of
from .._forecast.periods import Periods
from .._forecast.plan import Plan
from .._forecast.planning import Request, read_request
from .._input.model_records import Records
from .._util.common import Array, FitWarning, Seed, check_alpha, warn
from .._util.findings import Finding, finding_of
from . import replacement_notes as notes_on
from . import replacement_terms as terms
from .knapsack import NEVER, schedule
from .paired_draws import paired_predictions
from .replacement_result import ReplacementPlan

_EFFORT = 0.2  # of the simulation, under imperfect repair, for each period in which new systems could start
_NO_GAIN = 1e-9  # of a system's own failures: what rounding leaves


def make_replacement_plan(
    records: Records,
    fit: Fit,
    horizon: Any,
    *,
    budget: Any,
    replace_with: Any,
    price: Any,
    fixed_price: Any,
    cost: Any = None,
    discount: Any = None,
    calibrate: Calibrate = "auto",
    alpha: float = 0.05,
    rng: Seed = None,
    **options: Any,
) -> ReplacementPlan:
    """`options` are those of `read_request`."""
    check_alpha(alpha)
    terms.check_options(records, options)
    generator = np.random.default_rng(rng)
    pricing = Pricing.read(records, cost, discount)
    without = Means.of(records, fit, horizon, calibrate, **options)
    periods = without.request.periods
    first_new = without.request.plan.size
    budgets = terms.read_budget(budget, len(periods))
    prices = terms.read_prices(records, without.request, price, fixed_price)
    covariates = terms.read_new_covariates(records, replace_with, options.get("by"))
    requested = partial(_request_with, partial(read_request, records, fit, horizon), options)

    def worth(request: Request) -> Array:
        """Of avoiding one failure, by system and period."""
        if pricing is None:
            return np.ones((request.plan.size, 1))
        relative = pricing.relative(request.plan.size, request.group)
        return pricing.prices(periods).by_system(relative, without.expected)

    candidates = np.flatnonzero(np.isfinite(prices))
    all_new = requested(covariates.iloc[candidates])[0]
    gain = np.zeros((len(prices), len(periods)))
    if len(candidates):
        gain[candidates] = _gains(without, all_new, candidates, worth(all_new), options)
    chosen = schedule(gain, prices, budgets)
    jobs = np.flatnonzero(chosen != NEVER)
    jobs = jobs[np.lexsort((prices[jobs] / gain[jobs, chosen[jobs]], chosen[jobs]))]
    starts = chosen[jobs]

    table = covariates.iloc[jobs].copy()
    table.insert(0, "starts", _times(periods)[starts])
    request, doubts = requested(table)
    doubts = [doubt for doubt in doubts if doubt.kind in ("unwatched_ages", "far_covariate")]
    ages_matter = bool(fit.baseline.parameters)
    thin = list(notes_on.thin_cover(records, request.plan, first_new, ages_matter))
    for doubt in (*thin, *(doubt for doubt in doubts if doubt.cause not in without.request.notes)):
        warn(doubt, FitWarning)
    # From its period on, a replaced system's failures are those of the new one.
    gone = np.zeros(without.expected.shape, dtype=bool)
    gone[jobs] = np.arange(len(periods)) >= starts[:, None]
    new_own = expected_counts(fit, request.plan.only_from(first_new))[first_new:]
    planned = without.for_plan(request, np.vstack([without.own_expected * ~gone, new_own]))
    pair = paired_predictions(without, planned, jobs, starts, alpha, generator)
    forecast = planned.forecast(pair.planned)
    unplanned = without.forecast(pair.without)

    removed = (without.expected * gone)[jobs]
    added = planned.expected[first_new:]
    systems = pd.DataFrame({"period": periods.index[starts], "price": prices[jobs]}, table.index)
    systems["avoided"] = (removed - added).sum(axis=1)
    notes = [*notes_on.use_of_budget(gain, prices, budgets, chosen), *thin, *doubts]
    cost_avoided = None
    if pricing is not None:
        per_failure = worth(request)
        money = pricing.prices(periods)
        # One seed for both, so that the same error in the mean cost falls on each.
        seed = generator.integers(2**62)
        forecast = priced(forecast, request, money, per_failure, np.random.default_rng(seed))
        unplanned = priced(
            unplanned, without.request, money, per_failure[:first_new], np.random.default_rng(seed)
        )
        systems["cost_avoided"] = (removed * per_failure[jobs] - added * per_failure[first_new:]).sum(axis=1)
        signed = np.append(
            cost_per_failure(removed, per_failure[jobs]), -cost_per_failure(added, per_failure[first_new:])
        )
        saved = money.draws(np.hstack([pair.removed, pair.added]), generator, signed).sum(axis=1)
        cost_avoided = total_of(systems["cost_avoided"].sum(), saved, alpha, "cost_avoided")
        money_notes = [notes_on.discounting(pricing.discount)] if len(jobs) and pricing.discount else []
        if len(jobs) and price is not None:
            spent = prices[jobs] * pricing.worth_at(periods)[starts]
            savings = systems["cost_avoided"].to_numpy()
            money_notes.append(notes_on.payback(savings, spent, bool(pricing.discount)))
        notes = [*money_notes, *notes_on.chosen_for_cost_alone(systems["avoided"]), *notes]
    described = without.request.described.iloc[jobs]
    by_period = {
        "systems": np.bincount(starts, minlength=len(periods)),
        "price": np.bincount(starts, prices[jobs], len(periods)),
        "avoided": (removed - added).sum(axis=0),
    }
    return ReplacementPlan(
        pd.concat([systems, described.rename(columns={name: f"{name}_" for name in systems})], axis=1),
        pd.DataFrame(by_period, periods.index),
        total_of(systems["avoided"].sum(), (pair.removed - pair.added).sum(axis=1), alpha, "avoided"),
        cost_avoided,
        forecast,
        unplanned,
        table,
        tuple(notes),
    )


def _request_with(
    read: Callable[..., Request], options: dict[str, Any], replacements: pd.DataFrame
) -> tuple[Request, list[Finding]]:
    """And what it would have warned of. Most of that has been said of the request without replacements."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        request = read(**{**options, "replace": replacements})
    return request, [finding for warning in caught if (finding := finding_of(warning.message))]  # type: ignore[arg-type]


def _gains(without: Means, all_new: Request, old: Array, worth: Array, options: dict[str, Any]) -> Array:
    """By candidate and period: what replacing it at the start of that period avoids up to the horizon.

    `all_new` replaces the `old` systems at once. Its new systems are moved to each later start in turn.
    """
    first_new = without.request.plan.size
    edges = all_new.periods.edges
    remaining = np.cumsum((without.expected * worth[:first_new])[old, ::-1], axis=1)[:, ::-1]
    # How the calibration would scale a new system's failures.
    scale = without.for_plan(all_new, np.ones((all_new.plan.size, len(edges) - 1))).expected[first_new:]
    new_worth = scale * worth[first_new:]
    new_systems = all_new.plan.only_from(first_new)
    gain = remaining.copy()
    for period, start in enumerate(edges[:-1]):
        later = _started_later(new_systems, period, start, options.get("maintain_at") is not None)
        gain[:, period] -= (expected_counts(without.fit, later, _EFFORT)[first_new:] * new_worth).sum(axis=1)
    return np.where(gain > _NO_GAIN * np.abs(remaining), gain, 0)


def _started_later(plan: Plan, period: int, time: float, maintained_by_date: bool) -> Plan:
    """Of systems that were to be new at time 0, and instead are new at this time, when `period` begins."""
    plan = plan.select(plan.period >= period)
    plan = replace(plan, start=np.maximum(plan.start - time, 0), stop=plan.stop - time)
    if plan.maintenance is None:
        return plan
    system, age = plan.maintenance
    age = age - time * maintained_by_date
    last_age = np.zeros(plan.size)
    np.maximum.at(last_age, plan.system, plan.stop)
    due = (age >= 0) & (age < last_age[system])
    return replace(plan, maintenance=(system[due], age[due]))


def _times(periods: Periods) -> Array:
    """When each period begins, as the user would write it."""
    return periods.clock.date_of(periods.edges[:-1]) if periods.by_date else periods.edges[:-1]
