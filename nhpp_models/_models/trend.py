"""Tests of trend as users see them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._common import DataError
from .._inference.trend import trend_rows
from .._input.formula import caller_environment
from .._input.grouped import read


def trend_tests(formula: str, data: pd.DataFrame, *, eval_env: Any = 0, **records: Any) -> pd.DataFrame:
    """Test a constant intensity against a trend with age, for one system or many.

    Parameters
    ----------
    formula : str
        ``"age ~ 1"``.
    data : DataFrame
    **records
        The keywords of the models. A table that remembers its columns needs none.

    Returns
    -------
    DataFrame
        One row a test: `laplace`, `mil_hdbk_189`, `lewis_robinson` and `anderson_darling`, which compare
        each system with itself, and three ``_ttt`` forms on the fleet's total time on test. The columns
        are `statistic`, `pvalue` (two-sided), `df`, `valid_under_frailty` and a `note`. A test that the
        data cannot support has NaN, and the note says why.

    Examples
    --------
    >>> from nhpp_models import datasets
    >>> tests = trend_tests("hours ~ 1", datasets.load("growth_test"), truncation="failure")
    >>> tests.loc["laplace", "note"]
    'failures come slower with age'
    """
    read_in = read(formula, data, caller_environment(eval_env), records)
    if read_in.variables:
        raise DataError(
            f"Trend tests take no covariates: write '{read_in.roles.age} ~ 1'. Those marked "
            "valid_under_frailty allow every system its own rate; for one group, use subset=."
        )
    rows = {name: (*row[:3], valid, row.note) for name, (row, valid) in trend_rows(read_in.fleet).items()}
    columns = ["statistic", "pvalue", "df", "valid_under_frailty", "note"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
