"""What each failure cost, from a column of the records, with an account of the unusual cells."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util.columns import column
from .._util.common import Array, DataError, counted, listing
from .._util.currency import as_money
from .._util.display import significant
from .._util.findings import Finding, reported
from .model_records import Records
from .usable_rows import rows_of


@dataclass(frozen=True, eq=False)
class Costs:
    """An entry for each of the fleet's events or, for interval counts, each window with a failure."""

    name: str
    rows: pd.Index  # the labels of the entries' rows in the table
    window: Array
    age: Array
    count: Array
    amount: Array  # of all the entry's failures together; NaN where it is blank

    @property
    def known(self) -> Array:
        return ~np.isnan(self.amount)

    @property
    def mean(self) -> float:
        """Of one failure."""
        return float(self.amount[self.known].sum() / self.count[self.known].sum())

    @property
    def filled(self) -> Array:
        """The amounts, with each blank taken as the mean."""
        return np.where(self.known, self.amount, self.count * self.mean)

    def blanks(self) -> Finding | None:
        blank = ~self.known
        if not blank.any():
            return None
        failures = int(self.count[blank].sum())
        return Finding(
            "blank_costs",
            f"Column {self.name!r} is blank for {failures:,} of {counted(self.count.sum(), 'failure')} "
            f"(rows {listing(self.rows[blank], 3)}). They are taken to cost as much as the others.",
            "If a blank means no cost, write 0.",
            {"column": self.name, "failures": failures, "rows": self.rows[blank].tolist()},
        )

    def zeros_and_credits(self) -> Finding | None:
        zeros = int(self.count[self.amount == 0].sum())
        credits = int(self.count[self.amount < 0].sum())
        kinds = [f"{zeros:,} at 0"] if zeros else []
        if credits:
            kinds.append(f"{credits:,} below 0 ({significant(self.amount[self.amount < 0].sum())} in all)")
        if not kinds:
            return None
        return Finding(
            "zero_or_negative_costs",
            f"Of {counted(self.count.sum(), 'failure')}, column {self.name!r} puts {' and '.join(kinds)}. "
            "These count as they stand.",
            "If they mean unknown, leave them blank.",
            {"column": self.name, "zeros": zeros, "credits": credits},
        )


def failure_rows(records: Records) -> tuple[Array, Array]:
    """The position in `records.frame` of each entry of `Costs`, and the failures on that row."""
    fleet = records.fleet
    if fleet.interval:
        windows = np.flatnonzero(fleet.count > 0)
        return records.window_row[windows], fleet.count[windows]
    rows = rows_of(records.frame, records.roles, records.row_systems)
    failed = np.flatnonzero(rows.count > 0)
    # Failures of one system at one age differ only in their counts, so sorting both sides pairs them up.
    count = np.ones(len(failed)) if fleet.event_count is None else fleet.event_count
    in_fleet = np.lexsort((count, fleet.event_age, fleet.event_system))
    in_table = np.lexsort((rows.count[failed], rows.age[failed], rows.systems.code[failed]))
    position = np.empty_like(failed)
    position[in_fleet] = failed[in_table]
    return position, count


def read_costs(records: Records, name: Any) -> Costs:
    """Only the rows with a failure are read, so whatever the other rows hold does no harm."""
    fleet = records.fleet
    position, count = failure_rows(records)
    cells = column(records.frame, name, "cost=").iloc[position]
    if cells.dtype.kind == "O":
        # One stray cell of a file, even on a row that is not read here, makes text of a column of numbers.
        with suppress(ValueError, TypeError):
            cells = pd.to_numeric(cells.astype(object))
    amount = as_money(cells, f"column {name!r}")
    if np.isinf(amount).any():
        cause = f"Column {name!r} has an infinite cost, in rows {listing(cells.index[np.isinf(amount)])}."
        raise reported(DataError, Finding("infinite_cost", cause, "Correct it, or leave it blank."))
    if np.isnan(amount).all():
        cause = f"Column {name!r} is blank for every failure."
        raise reported(DataError, Finding("no_costs", cause, "Put each cost on the row of its failure."))
    window = np.flatnonzero(fleet.count > 0) if fleet.interval else fleet.event_window
    age = fleet.stop[window] if fleet.interval else fleet.event_age
    return Costs(str(name), cells.index, window, age, count, amount)
