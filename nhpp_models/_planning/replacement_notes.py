"""What a replacement plan says of itself: whether it pays, and what the records hardly cover."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._forecast.plan import Plan
from .._input.model_records import Records
from .._util.common import Array, counted, listing
from .._util.display import amount_text, rounded
from .._util.findings import Finding
from .._util.units import age_text, unit_of
from .knapsack import NEVER

# The records cover an age if they watched so many systems at it, or this share of a small fleet.
_ENOUGH_SYSTEMS = 10
_ENOUGH_SHARE = 0.2


def use_of_budget(gain: Array, price: Array, budget: Array, chosen: Array) -> Iterator[Finding]:
    """Why the plan does less than its budget would allow. The arguments are those of `schedule`."""
    waiting = (chosen == NEVER) & np.isfinite(price)
    gains = (gain > 0).any(axis=1)
    if not np.isfinite(price).any():
        yield Finding("nothing_to_replace", "No system is in service with a finite price.")
    elif (chosen == NEVER).all() and not (gains & waiting).any():
        cause = "Replacing does not pay: no system is expected to do worse than a new one would in its place."
        yield Finding("replacing_does_not_pay", cause)
    elif (chosen == NEVER).all():
        cheapest = rounded(price[gains & waiting].min(), 4)
        cause = f"The cheapest replacement that would avoid anything costs {cheapest}, which is over budget."
        yield Finding("budget_too_small", cause, "The budget is for each period, in the unit of price=.")
    elif waiting.any() and not (gains & waiting).any():
        left = budget.sum() - price[chosen != NEVER].sum()
        if left >= price[waiting].min():
            cause = f"The plan leaves {rounded(left, 4)} unspent: no other replacement would gain."
            yield Finding("budget_left", cause, subjects={"left": float(left)})


def chosen_for_cost_alone(avoided: pd.Series) -> Iterator[Finding]:
    """`avoided` is the failures that each job avoids, by id."""
    if ids := avoided.index[avoided <= 0].tolist():
        cause = (
            f"The plan has {counted(len(ids), 'job')} that would avoid no failures: {listing(ids)}. The only "
            "gain is that a new system's failures are priced lower than the old one's have been."
        )
        advice = "Check that one or two large amounts are not the reason. A price of inf keeps a system out."
        yield Finding("chosen_for_cost_alone", cause, advice, {"systems": ids})


def discounting(rate: float) -> Finding:
    cause = f"That is discounted at {rounded(100 * rate)}% a year. The budget and the listed prices are not."
    return Finding("discounted", cause, subjects={"rate": rate})


def payback(saved: Array, spent: Array, discounted: bool) -> Finding:
    """By job. The amounts may be in different units, such as hours and money, which only the user knows."""
    paying = int((saved >= spent).sum())
    subjects = {"saved": float(saved.sum()), "spent": float(spent.sum()), "paying": paying}
    pays = saved.sum() >= spent.sum()
    basis = ", both discounted" if discounted else ""
    cause = (
        f"If price and cost are in the same money, the plan {'pays' if pays else 'does not pay'} within the "
        f"horizon: it spends {amount_text(spent.sum())} to save {amount_text(saved.sum())}{basis}. "
        f"Of its {counted(len(saved), 'job')}, {paying:,} would pay back by then."
    )
    return Finding("replacing_pays" if pays else "replacing_does_not_pay", cause, subjects=subjects)


def thin_cover(records: Records, plan: Plan, first_new: int, ages_matter: bool) -> Iterator[Finding]:
    """Whether the records have watched systems like the new ones, at the ages that those will reach."""
    fleet = records.fleet
    new = plan.system >= first_new
    if not new.any():
        return
    x = plan.x[np.unique(plan.row[new])]
    oldest = plan.stop[new].max()
    low, high = fleet.x.min(axis=0), fleet.x.max(axis=0)
    slack = 0.05 * (high - low) + 1e-9
    if outside := np.array(records.names)[((x < low - slack) | (x > high + slack)).any(axis=0)].tolist():
        cause = f"The new systems lie outside the fitted values of {listing(outside)}."
        advice = "Their failures are the model's guess, and so is the gain from replacing."
        yield Finding("thin_cover", cause, advice, {"columns": outside})
    # Systems are of one kind if they agree in the columns that mark levels.
    marks = np.isin(fleet.x, (0, 1)).all(axis=0)
    young = np.maximum(np.minimum(fleet.stop, oldest) - fleet.start, 0) / min(oldest, fleet.stop.max())
    enough = min(_ENOUGH_SYSTEMS, _ENOUGH_SHARE * fleet.size)
    kinds = np.unique(x[:, marks], axis=0)
    watched = [young[(fleet.x[:, marks] == kind).all(axis=1)].sum() for kind in kinds]
    if ages_matter and min(watched) < enough:
        age = age_text(float(f"{oldest:.3g}"), unit_of(records.roles.age, records.unit))
        which = "some of the new ones" if max(watched) >= enough else "the new ones"
        cause = (
            f"The records hardly cover systems like {which} up "
            f"to age {age}: on average {rounded(min(watched), 2)} were watched at those ages."
        )
        advice = "Their failures are the model's curve carried back, and any teething troubles are missing."
        yield Finding("thin_cover", cause, advice, {"watched": float(min(watched))})
