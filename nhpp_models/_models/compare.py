"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import warn
from .results import NHPPResults


def named_fits(results: Any) -> dict[str, NHPPResults]:
    """Results by name, from one, a sequence or a dict."""
    given = results if isinstance(results, Mapping | Sequence) else [results]
    fits = list(given.values() if isinstance(given, Mapping) else given)
    for fit in fits:
        if not isinstance(getattr(fit, "_results", fit), NHPPResults):
            raise TypeError(
                f"Expected what an nhpp_models fit() returns, not {type(fit).__name__}. To set other "
                "statsmodels results beside them, use statsmodels.iolib.summary2.summary_col."
            )
    if isinstance(given, Mapping):
        return dict(given)
    named: dict[str, NHPPResults] = {}
    for i, fit in enumerate(fits, 1):
        name, baseline = fit._fit.estimator.name, fit.model.baseline
        if len({each.model.baseline for each in fits}) > 1:
            name += f", {baseline._label()}"
        named[f"{name} ({i})" if name in named else name] = fit
    return named


def compare(results: Sequence[NHPPResults] | Mapping[str, NHPPResults]) -> pd.DataFrame:
    """A table of numbers with a column for each fit.

    Each parameter has a row, followed by a row ``"se(name)"`` of standard errors. Then come `llf`,
    `aic`, `bic`, `nobs` and `n_failures`. What a model lacks is NaN.

    Parameters
    ----------
    results : list or dict of results
        A dict's keys name the columns.

    Examples
    --------
    >>> from nhpp_models import ClassicalPLP, GammaFrailtyPLP, datasets
    >>> data = datasets.load("valve_seats")
    >>> fits = [
    ...     model.from_formula("days ~ 1", data, groups="engine", status="event").fit()
    ...     for model in (ClassicalPLP, GammaFrailtyPLP)
    ... ]
    >>> compare(fits).loc["aic"].round(1).to_dict()
    {'classical': 697.0, 'gamma': 696.4}
    """
    fits = named_fits(results)
    if not fits:
        raise ValueError("compare needs at least one result.")
    if len({(fit.nobs, fit.n_failures, fit.model._facts.interval) for fit in fits.values()}) > 1:
        warn("These fits are not all of the same records, so their llf, aic and bic cannot be compared.")
    if stuck := [name for name, fit in fits.items() if not fit.converged]:
        warn(f"These fits did not converge, so their numbers are not estimates: {stuck}.")
    slopes = [name for fit in fits.values() for name in fit.model._facts.names]
    others = [name for fit in fits.values() for name in fit.model.baseline.parameters]
    others += [name for fit in fits.values() for name in fit._fit.estimator.variances]
    rows = []
    for name in dict.fromkeys(slopes + others):
        rows.append((name, [fit.params.get(name, np.nan) for fit in fits.values()]))
        rows.append((f"se({name})", [fit.bse.get(name, np.nan) for fit in fits.values()]))
    rows += [
        (n, [getattr(fit, n) for fit in fits.values()]) for n in ("llf", "aic", "bic", "nobs", "n_failures")
    ]
    return pd.DataFrame([row for _, row in rows], [name for name, _ in rows], list(fits), dtype=float)
