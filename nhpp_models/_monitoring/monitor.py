"""Later records against the forecast that the fit would have made of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._forecast.calibration import calibrated
from .._forecast.engines import expected_counts, predict
from .._forecast.engines.joint_draws import CountLaw
from .._forecast.planning.systems import PlannedSystems
from .._inference.parameter_draws import Systems
from .._input.model_records import Records
from .._storage import Stored
from .._util.common import Array, Seed, check_alpha, counted
from .._util.display import Displayed, count_text, format_p, number_text, significant
from .count_tests import flag_table, tails_of_draws, tails_of_law
from .later_records import LaterRecords

_MOST_SHOWN = 10
_NOT_FOLLOWED = (
    "The past could not show how much such periods vary, so this goes by the model alone, and an ordinary "
    "good or bad period may be flagged."
)


@dataclass(frozen=True, eq=False, repr=False)
class Monitor(Stored, Displayed, stored_as="Monitor"):
    """Later records against what the fit expected of them. Printing it names what is out of line.

    Each table has the `actual` and `expected` failures, the two-sided `pvalue` of that one count, and
    `flagged`. The flags allow for the number of rows: where nothing has changed, a table has any flag with a
    chance of at most `alpha`.

    Attributes
    ----------
    fleet : Series
        For the total.
    by_period : DataFrame
        For each calendar period of `freq`, or else for the one period.
    by_group : DataFrame or None
        For each level of `by`.
    systems : DataFrame
        By id, for the systems that were watched after the fit.
    alpha : float

    Examples
    --------
    >>> import nhpp_models as nm
    >>> before = nm.records.from_lists({"A": [2, 5, 9], "B": [3, 7], "C": [1, 4, 8]}, end=10)
    >>> after = nm.records.from_lists({"A": [2, 5, 9], "B": [3, 7, 11], "C": [1, 4, 8]}, end=12)
    >>> monitor = nm.ClassicalPLP.from_formula("stop ~ 1", before).fit().monitor(after, rng=0)
    >>> monitor.systems["actual"].tolist()
    [0, 1, 0]
    """

    fleet: pd.Series
    by_period: pd.DataFrame
    by_group: pd.DataFrame | None
    systems: pd.DataFrame
    alpha: float
    _span: str
    _notes: tuple[str, ...]

    def _display(self) -> list[str | pd.DataFrame]:
        actual = self.fleet["actual"]
        expected = self.fleet["expected"]
        verdict = (
            f"clearly {'more' if actual > expected else 'fewer'} than"
            if self.fleet["flagged"]
            else "in line with"
        )
        parts: list[str | pd.DataFrame] = [
            f"{self._span}, {counted(len(self.systems), 'system')} had {counted(actual, 'failure')}. That is "
            f"{verdict} the {number_text(expected, 1)} expected."
        ]
        for noun, name in (("period", "by_period"), ("group", "by_group"), ("system", "systems")):
            table = getattr(self, name)
            if table is not None and len(table) > 1:
                parts += _flags(table, noun, name)
        if self.fleet["flagged"] and self.systems["flagged"].any() and len(self.systems) > 1:
            parts.append("The whole fleet has moved, so a flagged system may only have moved with it.")
        return [*parts, *self._notes]


def _flags(table: pd.DataFrame, noun: str, name: str) -> list[str | pd.DataFrame]:
    flagged = table[table["flagged"]]
    among = counted(len(table), noun)
    if flagged.empty:
        return [f"None of the {among} is out of line (.{name})."]
    shown = flagged.nsmallest(_MOST_SHOWN, "pvalue")
    cells = pd.DataFrame(
        {
            "actual": shown["actual"].map(count_text),
            "expected": shown["expected"].map(significant),
            "pvalue": shown["pvalue"].map(format_p),
        }
    )
    clearest = f", most clearly these {_MOST_SHOWN}" if len(flagged) > _MOST_SHOWN else ""
    verb = "is" if len(flagged) == 1 else "are"
    return [f"Of {among}, {len(flagged):,} {verb} out of line{clearest} (.{name}):", cells]


def make_monitor(
    records: Records, fit: Fit, data: Any, *, freq: str | None, by: Any, alpha: float, rng: Seed
) -> Monitor:
    check_alpha(alpha)
    later = LaterRecords.of(records, data, freq)
    plan = later.plan
    periods = later.periods
    group, labels = _groups(later, by)
    own_expected = expected_counts(fit, plan)
    calibration = calibrated(fit, plan, periods, own_expected, "auto")
    adjustment = calibration.adjustment
    notes = tuple(later.notes)
    if calibration.factors is None:
        notes += (_NOT_FOLLOWED,)
    by_cell = own_expected if adjustment is None else adjustment.expected
    actual = later.actual.sum(axis=1)
    expected = by_cell.sum(axis=1)
    tails = np.empty((2, plan.size))

    def test(systems: Systems, law: CountLaw) -> None:
        tails[:, systems] = tails_of_law(law, expected[systems], actual[systems])

    options: dict[str, Any] = dict(alpha=0.01, rng=np.random.default_rng(rng), group=group)
    draws = predict(fit, plan, own_expected, adjustment=adjustment, visit=test, **options).draws.counts

    def totals(actual: Array, expected: Array, draws: Array, index: Any) -> pd.DataFrame:
        return flag_table(actual, expected, tails_of_draws(draws, expected, actual), index, alpha)

    fleet = totals(
        actual.sum(keepdims=True), expected.sum(keepdims=True), draws.sum(axis=(1, 2))[:, None], None
    )
    by_period = totals(later.actual.sum(axis=0), by_cell.sum(axis=0), draws.sum(axis=1), periods.index)
    by_group = None
    if labels is not None:
        by_group = totals(np.bincount(group, actual), np.bincount(group, expected), draws.sum(axis=2), labels)
    watched = np.unique(plan.system)
    systems = flag_table(actual[watched], expected[watched], tails[:, watched], later.ids[watched], alpha)
    total = fleet.astype(object).iloc[0].rename("fleet")
    return Monitor(total, by_period, by_group, systems, alpha, _span(later), notes)


def _groups(later: LaterRecords, by: Any) -> tuple[Array, pd.Index | None]:
    """Each system's group, and the groups' labels. A system that the later table lacks counts for nothing."""
    group = np.zeros(later.plan.size, np.intp)
    records = later.records
    if by is None:
        return group, None
    group[later.position], labels = PlannedSystems.of(records, None, by).groups(by)
    return group, labels


def _span(later: LaterRecords) -> str:
    clock = later.periods.clock
    horizon = later.periods.edges[-1]
    if clock.dated:
        return "From {} to {}".format(*clock.first_and_last(0.0, horizon))
    return f"In up to {clock.length_text(horizon)} since the fit"
