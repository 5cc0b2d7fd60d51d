"""From `cost=` and `discount=` to what each failure of a forecast will cost."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._input.costs import Costs, read_costs
from ..._input.model_records import Records
from ..._util.common import Array, counted, number, warn
from ..._util.display import amount_text, rounded
from ..._util.findings import Finding, reported
from ..._util.table_memory import DAYS_IN
from ..clock import Clock
from ..past import period_of_failures
from ..periods import Periods
from .past_costs import OLDEST_PERIOD, PERIODS_FOR_MEAN, PastCosts, discount_factors, relative_costs

# Mean costs that differ by less than this factor are not worth a sentence.
_NOTABLE_RATIO = 1.25


@dataclass(frozen=True, eq=False)
class Pricing:
    """What was asked for: the `costs` of a column, or else one amount `per_failure`."""

    records: Records
    costs: Costs | None
    per_failure: float = np.nan
    discount: float = 0.0

    @classmethod
    def read(cls, records: Records, cost: Any, discount: Any = None) -> Pricing | None:
        if cost is None:
            if discount is not None:
                cause = "discount= has no effect without cost=."
                raise reported(ValueError, Finding("no_effect", cause, "Give a cost, or leave it out."))
            return None
        rate = 0.0 if discount is None else _checked_discount(records, discount)
        if isinstance(cost, numbers.Real):
            return cls(records, None, number("cost", cost, above=0), rate)
        if not isinstance(cost, str):
            cause = f"cost must be a column of the records or one number, not {type(cost).__name__}."
            advice = "Carry a log's costs into the records with keep= in from_log."
            raise reported(ValueError, Finding("unusable_cost", cause, advice))
        costs = read_costs(records, cost)
        if blanks := costs.blanks():
            warn(blanks)
        return cls(records, costs, discount=rate)

    @property
    def name(self) -> str:
        return "cost" if self.costs is None else self.costs.name

    def period_of_costs(self, ages: Array, edges: Array) -> Array:
        """As `period_of_failures`, for each entry of the costs."""
        assert self.costs is not None
        fleet = self.records.fleet
        period = period_of_failures(fleet, ages, edges)
        return period[self.costs.window] if fleet.interval else period

    def known_by(self, ages: Array) -> Array:
        """Which entries of the costs were known when the systems had these ages."""
        assert self.costs is not None
        since_new = np.array([-ages.max() - 1, 0])
        return self.costs.known & (self.period_of_costs(ages, since_new) >= 0)

    def prices(self, periods: Periods, ages: Array | None = None) -> Prices:
        """From the costs that were known when the systems had these ages, by default now."""
        clock = periods.clock
        costs = self.costs
        factors = np.ones(len(periods))
        if self.discount:
            factors = discount_factors(periods.edges / year_of(clock), self.discount)
        if costs is None:
            return Prices(self, None, self.per_failure, factors)
        ages = clock.ages if ages is None else ages
        known = self.known_by(ages)
        back = OLDEST_PERIOD - 1 - self.period_of_costs(ages, periods.past(OLDEST_PERIOD))
        past = PastCosts(costs.amount[known], costs.count[known], back[known])
        return Prices(self, past, past.mean, factors)

    def worth_at(self, periods: Periods) -> Array:
        """Today's worth of 1 that is paid at the start of each period."""
        years = periods.edges[:-1] / year_of(periods.clock) if self.discount else np.zeros(len(periods))
        return (1 + self.discount) ** -years

    def relative(self, size: int, group: Array | None) -> Array:
        """The mean cost of each of a plan's systems, as a multiple of the fleet's.

        A group's is drawn towards the fleet's, and a system's towards its group's.
        """
        if self.costs is None:
            return np.ones(size)
        costs = self.costs
        system = self.records.fleet.system[costs.window[costs.known]]
        amount = costs.amount[costs.known]
        count = costs.count[costs.known]
        of_group = np.ones(size)
        if group is not None:
            of_group = relative_costs(amount, count, group[system], group.max() + 1)[group]
        paid = of_group[system] > 0
        amount = amount[paid] / of_group[system[paid]]
        return of_group * relative_costs(amount, count[paid], system[paid], size)


@dataclass(frozen=True, eq=False)
class Prices:
    """The cost of a failure in the periods of one forecast."""

    pricing: Pricing
    past: PastCosts | None
    mean: float
    discount_factors: Array

    def by_system(self, relative: Array, expected: Array) -> Array:
        """Systems by periods: the cost of one failure, such that the `expected` ones cost the mean.

        `expected` may lack the last systems, which then have no say in that.
        """
        weighted = relative[: len(expected)] @ expected
        scale = np.divide(expected.sum(axis=0), weighted, out=np.ones(len(weighted)), where=weighted > 0)
        return relative[:, None] * scale * self.mean * self.discount_factors

    def draws(self, counts: Array, rng: np.random.Generator, per_failure: Array | None = None) -> Array:
        """The costs of drawn counts. `per_failure` is the expected cost of one failure of each column."""
        per_failure = self.mean * self.discount_factors if per_failure is None else per_failure
        if self.past is None:
            return counts * per_failure
        return self.past.price(counts, rng) * (per_failure / self.mean if self.mean else 1)

    def notes(self, periods: Periods, of_systems: Array) -> list[str]:
        """`of_systems` is the cost of one failure of each system in service, before any discount."""
        pricing = self.pricing
        sentences = []
        if pricing.costs is not None and self.past is not None:
            source = f"all {counted(self.past.count.sum(), 'known amount')}"
            if self.past.recent is not None:
                source = f"the last {PERIODS_FOR_MEAN} {periods.freq or 'period'}s with enough failures"
            sentences.append(f"A failure is priced at {rounded(self.mean)}, the mean of {source}.")
            if _differ(np.array([self.mean, self.past.overall_mean])):
                sentences.append(
                    f"The mean of all the records is {rounded(self.past.overall_mean)}, so longer or shorter "
                    "periods may give quite another total."
                )
            if _differ(of_systems):
                sentences.append(
                    f"Going by their past amounts, the systems' prices run from "
                    f"{amount_text(of_systems.min())} to {amount_text(of_systems.max())}."
                )
            if self.past.recent is None and (lately := self.past.drifted_mean()) is not None:
                sentences.append(
                    f"Lately the mean has been {rounded(lately)}. To follow that takes eight past periods "
                    "like the forecast's, of about 20 failures or more: try other periods, or a number."
                )
            findings = pricing.costs.blanks(), pricing.costs.zeros_and_credits()
            sentences += [finding.cause for finding in findings if finding]
        if pricing.discount:
            sentences.append(f"Amounts are discounted at {rounded(100 * pricing.discount)}% a year.")
            if abs(pricing.discount) * periods.length / year_of(periods.clock) > 0.15:
                sentences.append("That takes failures to be even within a period, so use shorter ones.")
        return [" ".join(sentences)] if sentences else []


def _differ(costs: Array) -> bool:
    sizes = np.abs(costs)
    return len(sizes) > 1 and sizes.max() > _NOTABLE_RATIO * sizes.min()


def year_of(clock: Clock) -> float:
    """In the unit of age; NaN if that is no unit of the calendar."""
    return clock.year or DAYS_IN["years"] / DAYS_IN.get(clock.unit or "", np.nan)


def _checked_discount(records: Records, discount: Any) -> float:
    rate = number("discount", discount)
    clock = Clock.of(records)
    if not -0.5 < rate < 1:
        cause = f"discount is a yearly rate, such as 0.05 for 5%; not {rate:g}."
        raise reported(ValueError, Finding("bad_discount", cause))
    if np.isnan(year_of(clock)):
        cause = f"discount is a yearly rate, and {clock.age_column!r} has no known unit of the calendar."
        advice = (
            'Name that column after its unit, as in "years" or "days", or use records.from_log with dates.'
        )
        raise reported(ValueError, Finding("no_year", cause, advice))
    if rate and not clock.dated and year_of(clock) > DAYS_IN["years"]:
        # Ages in hours are nearly always read from a meter, which stands still while the machine does.
        cause = (
            f"The discount takes the systems to run day and night, {rounded(year_of(clock), 4)} "
            f"{clock.unit} a year. If they run less, it takes off too little."
        )
        advice = f'Divide the ages by the {clock.unit} run in a year, and name that column "years".'
        warn(Finding("assumed_year", cause, advice))
    return rate
