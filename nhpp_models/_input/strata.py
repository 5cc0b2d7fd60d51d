"""The strata of a fleet, from a column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util.columns import column as table_column
from .._util.common import Array, DataError, listing
from .._util.findings import Finding, reported


@dataclass(frozen=True, eq=False)
class Strata:
    column: Any
    levels: pd.Index  # sorted, or in the order of their categories
    code: Array  # by window: a position in `levels`

    @classmethod
    def of(cls, values: pd.Series) -> Strata:
        """From the column, with a row a window."""
        code, levels = pd.factorize(values, sort=True)
        if isinstance(levels, pd.CategoricalIndex):
            levels = levels.astype(levels.categories.dtype)
        strata = cls(values.name, levels.rename(values.name), code)
        subjects = {"columns": [values.name]}
        if len(levels) == 1:
            cause = f"Column {values.name!r} has only the level {listing(levels)}, so there is one stratum."
            raise reported(DataError, Finding("one_stratum", cause, "Leave out strata=.", subjects))
        if (twins := levels[pd.Index(strata.labels).duplicated(keep=False)]).size:
            cause = f"Column {values.name!r} holds a stratum both as a number and as text: {listing(twins)}."
            raise reported(
                DataError, Finding("twin_strata", cause, "Convert it with .astype(str).", subjects)
            )
        return strata

    @property
    def labels(self) -> tuple[str, ...]:
        """The levels as the names of parameters show them."""
        return tuple(str(level) for level in self.levels)

    def codes_of(self, rows: pd.DataFrame) -> Array:
        """Of new rows; -1 where the stratum is missing."""
        values = table_column(rows, self.column, "The model's strata=")
        code = self.levels.astype(object).get_indexer(values.astype(object))
        if (unseen := values[(code < 0) & values.notna().to_numpy()]).size:
            finding = Finding(
                "unknown_stratum",
                f"Column {self.column!r} has {listing(unseen.unique())}, for which no baseline was fitted.",
                f"Use one of the model's strata: {listing(self.levels, 12)}.",
                {"columns": [self.column], "strata": [str(level) for level in unseen.unique()]},
            )
            raise reported(DataError, finding)
        return code

    def indicators(self, code: Array) -> Array:
        """A column for each stratum, which is 1 on its rows. A row with no stratum is NaN."""
        columns = (code[:, None] == np.arange(len(self.levels))).astype(float)
        columns[code < 0] = np.nan
        return columns
