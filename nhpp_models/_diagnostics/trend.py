"""Tests of trend as users see them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._input.formula import caller_environment
from .._input.grouped import read
from .._util.common import DataError
from .._util.display import Displayed, count_text, format_p, statistic_text
from .._util.findings import Finding, reported
from .trend_statistics import trend_rows

_COLUMNS = ["statistic", "pvalue", "df", "valid_under_frailty", "note"]


class _TrendTable(Displayed, pd.DataFrame):
    """A DataFrame that prints its notes under it: pandas would hide the p-values to make room for them.

    Whatever is made from it, a pickle included, is a plain DataFrame.
    """

    def _display(self) -> list[str | pd.DataFrame]:
        table = pd.DataFrame(self)
        if list(table.columns) != _COLUMNS or any(kind != "float64" for kind in table.dtypes.iloc[:3]):
            return [table]  # It was changed in place.
        formats: Any = {"statistic": statistic_text, "pvalue": format_p, "df": count_text}
        shown = table.drop(columns="note")
        for name, write in formats.items():
            shown[name] = ["" if pd.isna(value) else write(value) for value in table[name]]
        notes = table.groupby("note", sort=False).groups
        return [
            "Tests of trend. A small p-value says that the rate of failures changes with age.",
            shown,
            *(f"Note on {', '.join(map(str, names))}: {note}." for note, names in notes.items() if note),
        ]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)


def trend_tests(formula: str, data: pd.DataFrame, *, eval_env: Any = 0, **records: Any) -> pd.DataFrame:
    """Test a constant intensity against a trend with age, for one system or many.

    Parameters
    ----------
    formula : str
        ``"age ~ 1"``.
    data : DataFrame
    eval_env : int or dict
        Where the formula finds its functions, as in the models.
    **records
        The keywords of the models, but for `terminal`: the trend is that among the survivors. A table that
        remembers its columns needs none.

    Returns
    -------
    DataFrame
        One row a test: `laplace`, `mil_hdbk_189`, `lewis_robinson` and `anderson_darling`, which compare
        each system with itself, and three ``_ttt`` forms on the fleet's total time on test. The columns
        are `statistic`, `pvalue` (two-sided), `df`, `valid_under_frailty` and a `note`. A test that the
        data cannot support has NaN, and the note says why.

    References
    ----------
    MIL-HDBK-189 (1981). Lewis and Robinson (1974), in Reliability and Biometry.

    Examples
    --------
    >>> import nhpp_models as nm
    >>> tests = nm.trend_tests("hours ~ 1", nm.datasets.load("growth_test"), truncation="failure")
    >>> tests.loc["laplace", "note"]
    'failures come slower with age'
    """
    if records.get("terminal") is not None:
        cause = "Trend tests are of the rate among survivors, so terminal= would change nothing."
        raise reported(ValueError, Finding("terminal_refused", cause, "Leave it out."))
    read_in = read(formula, data, caller_environment(eval_env), records)
    if read_in.variables:
        raise DataError(
            f"Trend tests take no covariates: write '{read_in.roles.age} ~ 1'. Those marked "
            "valid_under_frailty allow every system its own rate; for one group, use subset=."
        )
    rows = {name: (*row[:3], valid, row.note) for name, (row, valid) in trend_rows(read_in.fleet).items()}
    return _TrendTable(pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS))
