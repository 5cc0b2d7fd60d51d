"""Whether each term of a formula means for new rows what it meant at the fit.

No list of functions can say that, so it is tried: a term keeps its meaning if it gives a row the same
value whatever other rows come with it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import patsy

from .._util.common import Array, DataError
from .data_checks.sample import numbers_in
from .formula import Formula


def same(x: Array, fitted: Array, whole: Array) -> bool:
    """Equal but for rounding, in single precision if need be. NaN equals nothing."""
    slack = 1e-6 * np.ptp(whole, axis=0) + 3e-7 * np.abs(fitted)
    return x.shape == fitted.shape and bool((np.abs(x - fitted) <= slack).all())


def unsteady_terms(
    formula: Formula, info: patsy.DesignInfo, frame: pd.DataFrame, window_row: Array, x: Array
) -> list[patsy.Term]:
    """The terms whose value on a row depends on other rows. `x` is the design of the rows `window_row`."""
    return [
        term
        for term in info.terms
        if term.factors
        and not _steady(formula, info.subset([term]), frame, window_row, x[:, info.term_slices[term]])
    ]


def _steady(
    formula: Formula, info: patsy.DesignInfo, frame: pd.DataFrame, window_row: Array, x: Array
) -> bool:
    columns = frame[list(formula.columns_in(info.terms[0]))]
    if columns.shape[1] == 0:
        return False
    backwards = formula.apply(info, columns.iloc[::-1], frame)[::-1]
    if not same(backwards[window_row], x, x):
        return False
    for windows in _trials(columns.iloc[window_row], x):
        try:
            design = formula.apply(info, columns.iloc[window_row[windows]], frame)
        except (DataError, ValueError):
            # Such rows would be refused anyway, so they do not mislead.
            continue
        if not same(design, x[windows], x):
            return False
    return True


def _trials(columns: pd.DataFrame, x: Array) -> Iterator[Array]:
    """Sets of windows that are unlike the whole: each extreme by itself, and each half."""
    keys = [x.sum(axis=1), *(key for name in columns if (key := numbers_in(columns[name])) is not None)]
    for key in keys:
        order = np.argsort(key, kind="stable")
        order = order[np.linspace(0, len(order) - 1, min(len(order), 200)).astype(int)]
        yield from (order[[0, 0]], order[[-1, -1]], order[: len(order) // 2 + 1], order[len(order) // 2 :])


def refusal(term: patsy.Term) -> str:
    return (
        f"The term {term.name()} depends on the other rows of the table, or on values outside it, so for "
        "new rows it would not mean what it did at the fit. Fit again with a stateful transform, which "
        "remembers the fit: center(x) for x - x.mean(), standardize(x) for a z-score, bs(x, df=4) for a "
        "spline. Or write the numbers into the formula, or compute the term as a column of the table."
    )
