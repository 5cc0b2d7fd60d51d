"""The table that `compare` returns: numbers to work with, shown as a paper would print them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._util.display import Displayed, decimals_for, number_text
from .._util.tables import Table


class Comparison(Displayed, pd.DataFrame):
    """A DataFrame that shows each standard error in brackets beneath its estimate."""

    def as_text(self) -> str:
        return repr(self)

    def as_html(self) -> str:
        return self._repr_html_()

    def as_latex(self) -> str:
        """A tabular that needs the booktabs package."""
        cells = self._cells()
        table = Table(cells.to_numpy().tolist(), list(map(str, cells.columns)), list(map(str, cells.index)))
        return table.as_latex_tabular(center=False)

    def _repr_latex_(self) -> str | None:
        return None if self.empty else self.as_latex()

    def _display(self) -> list[str | pd.DataFrame]:
        if self.empty:
            return [pd.DataFrame(self)]
        paired = _errors_at(self.index) or _errors_at(self.columns)
        return [self._cells(), "Standard errors are in brackets." if paired else ""]

    def _cells(self) -> pd.DataFrame:
        """Made from what the table holds now, since the user may have changed it."""
        if _errors_at(self.columns):
            estimates, errors = (table.T for table in _written(self.T))
        else:
            estimates, errors = _written(self)
        rows = []
        labels = []
        for label, above, beneath in zip(estimates.index, estimates.to_numpy(), errors.to_numpy()):
            # The space stands over the closing bracket, so that the digits line up.
            rows.append([f"{cell} " for cell in above])
            labels.append(label)
            if any(beneath):
                rows.append([cell and f"({cell})" for cell in beneath])
                labels.append("")
        return pd.DataFrame(rows, pd.Index(labels, tupleize_cols=False), estimates.columns)

    def __reduce__(self) -> tuple[Any, ...]:
        # A file then opens without this package.
        return pd.DataFrame, (pd.DataFrame(self),)


def _errors_at(labels: pd.Index) -> set[int]:
    """The positions of the labels that are the standard error of the one before."""
    return {i for i in range(1, len(labels)) if labels[i] == f"se({labels[i - 1]})"}


def _written(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The text of each quantity's estimates, and of their errors. A quantity is a row."""
    numbers = table.map(lambda cell: cell if isinstance(cell, float) else np.nan).to_numpy(float)
    paired = _errors_at(table.index)
    estimates = []
    errors = []
    kept = [i for i in range(len(table)) if i not in paired]
    for i in kept:
        decimals = _decimals(table.index[i], numbers[i], numbers[i + 1] if i + 1 in paired else None)
        texts = [
            [
                number_text(cell, decimals) if isinstance(cell, float) else str(cell)
                for cell in table.iloc[row]
            ]
            for row in ([i, i + 1] if i + 1 in paired else [i])
        ]
        estimates.append(texts[0])
        errors.append(texts[1] if i + 1 in paired else [""] * table.shape[1])
    labels = table.index[kept], table.columns
    return pd.DataFrame(estimates, *labels), pd.DataFrame(errors, *labels)


def _decimals(label: Any, values: np.ndarray, errors: np.ndarray | None) -> int:
    """One choice for a row: enough for three digits of its least error, or four of its largest value."""
    values = values[np.isfinite(values)]
    if errors is not None and (errors > 0).any():
        return decimals_for(errors[errors > 0].min(), 3)
    if label in ("llf", "aic", "bic", "partial_llf", "partial_aic"):
        return 2
    return 0 if (values == values.round()).all() else decimals_for(np.abs(values).max(), 4)
