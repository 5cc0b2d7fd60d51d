"""Several fits, or their backtests, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._forecast.backtest import Backtest, scored
from .._summary.comparison import Comparison
from .._util.common import counted, one_of, warn
from .._util.findings import Finding, reported
from .results import NHPPResults

if TYPE_CHECKING:
    from .._cox.results import AndersenGillResults

    Compared = NHPPResults | AndersenGillResults | Backtest


def _is_cox(fit: Any) -> bool:
    return getattr(fit, "_partial_likelihood", False)


def named_fits(results: Any, cox: bool = False) -> dict[str, NHPPResults]:
    """Results by name, from one, a sequence or a dict. `cox` admits those of the Cox model."""
    given = results if isinstance(results, Mapping | Sequence) else [results]
    fits = list(given.values() if isinstance(given, Mapping) else given)
    for fit in fits:
        if _is_cox(fit) and not cox:
            cause = "This needs a model with a baseline of known form, and AndersenGill leaves it free."
            raise reported(ValueError, Finding("not_for_cox", cause, "Use GammaFrailtyPLP or another."))
        if not _is_cox(fit) and not isinstance(getattr(fit, "_results", fit), NHPPResults):
            raise TypeError(
                f"Expected what an nhpp_models fit() returns, not {type(fit).__name__}. To set other "
                "statsmodels results beside them, use statsmodels.iolib.summary2.summary_col."
            )
    if isinstance(given, Mapping):
        return dict(given)
    models = [(fit._label, "" if _is_cox(fit) else fit.model.baseline._label()) for fit in fits]
    return dict(zip(_names(models), fits))


def _names(models: list[tuple[str, str]]) -> list[str]:
    """Different names for these estimators and baselines."""
    names: list[str] = []
    for i, (name, baseline) in enumerate(models, 1):
        if baseline and len({other for _, other in models if other}) > 1:
            name += f", {baseline}"
        names.append(f"{name} ({i})" if name in names else name)
    return names


def _backtests(tests: list[Backtest], names: list[str]) -> pd.DataFrame:
    if len({(test.horizon, test.alpha) for test in tests}) > 1:
        warn("These backtests differ in horizon or alpha, so their scores cannot be compared.")
        common = None
    else:
        made = [test.table.dropna() for test in tests]
        common = reduce(pd.Index.intersection, (table.index for table in made))
        if (
            len({table.loc[common, ["actual", "systems"]].to_numpy().tobytes() for table in made}) > 1
            or common.empty
        ):
            warn("These backtests are not all of the same records and cut-offs, so they cannot be compared.")
            common = None
        elif any(len(table) > len(common) for table in made):
            warn(
                f"These backtests are compared on the {counted(len(common), 'fold')} that all could forecast."
            )
    columns = []
    alike = len({test._shares_of for test in tests}) == 1
    if not alike:
        warn("Some of these backtests rank shares of exposure and others of systems, so capture is left out.")
    for test in tests:
        folds = test.table.index.isin(test.table.dropna().index if common is None else common)
        scores, capture = scored(test.table, test._log_scores, test._caught, test.alpha, folds)
        shares = {f"capture_{top:.0%}": share for top, share in capture["forecast"].items() if alike}
        columns.append(pd.Series({**scores, **shares, "folds": folds.sum()}, dtype=float))
    return pd.concat(columns, axis=1).set_axis(names, axis=1)


def _as_in_the_paper(fits: dict[str, NHPPResults]) -> pd.DataFrame:
    rows = []
    order = {}
    for name, fit in fits.items():
        if fit.model.baseline._strata:
            raise ValueError(
                f'layout="paper" shows one baseline a fit, and {name!r} has strata=. Leave it out.'
            )
        table = fit.baseline_params
        slopes = fit.params.index[fit.model._layout.slopes]
        if "a" not in table.index:
            raise ValueError(
                f'layout="paper" shows a = exp(Intercept), and the fit {name!r} has no intercept.'
            )
        slopes = slopes.delete(int(np.argmax(fit.model._facts.constant or [])))
        # A covariate may be called a too.
        level = "exp(Intercept)" if any("a" in fitted.params for fitted in fits.values()) else "a"
        row = {level: table.at["a", "estimate"], f"se({level})": table.at["a", "se"]}
        for place, names in enumerate(
            [
                (*fit.model.baseline.parameters, *fit.model._facts.effects),
                slopes,
                fit._fit.estimator.variances,
            ]
        ):
            for parameter in names:
                row[parameter] = fit.params[parameter]
                row[f"se({parameter})"] = fit.bse[parameter]
                order[parameter] = order[f"se({parameter})"] = place
        rows.append(row)
    frame = pd.DataFrame(rows, list(fits))
    return frame[sorted(frame, key=lambda column: order.get(column, -1))]


def compare(
    results: Sequence[Compared] | Mapping[str, Compared],
    *,
    layout: Literal["columns", "paper"] = "columns",
) -> Comparison:
    """A table of numbers with a column for each fit, which shows itself as a paper would print it.

    Each parameter has a row, followed by a row ``"se(name)"`` of standard errors. Then come `llf`,
    `aic`, `bic`, `nobs` and `n_failures`. What a model lacks is NaN. Fits of `AndersenGill` have the rows
    `partial_llf` and `partial_aic` instead, which compare them only with each other.

    Backtests give their `scores`, their `capture` and the number of `folds`, all over the folds in which
    every one of them has a forecast. That compares models that have no likelihood too.

    It is shown with each error in brackets beneath its estimate, and ``.as_latex()`` gives that form for
    the booktabs package. Whatever is derived from it, as by ``.loc`` or ``.round``, is a plain DataFrame.

    Parameters
    ----------
    results : list or dict of results, or of backtests
        A dict's keys name the columns.
    layout : {"columns", "paper"}
        "paper" gives table 1 of Slimacek and Lindqvist (2017): a row a fit, with a = exp(Intercept), the
        baseline's parameters, the slopes and the variance, each followed by its standard error.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import nhpp_models as nm
    >>> data = nm.datasets.load("valve_seats")
    >>> fits = [
    ...     model.from_formula("days ~ 1", data, groups="engine", status="event").fit()
    ...     for model in (nm.ClassicalPLP, nm.GammaFrailtyPLP)
    ... ]
    >>> nm.compare(fits).loc["aic"].round(1).to_dict()
    {'classical': 697.0, 'gamma': 696.4}
    """
    one_of("layout", layout, ["columns", "paper"])
    given = list(results) if isinstance(results, Sequence) else [results]
    if isinstance(results, Mapping):
        given = list(results.values())
    if tests := [item for item in given if isinstance(item, Backtest)]:
        if len(tests) < len(given):
            raise TypeError("compare takes fits or backtests, not both. Call backtest(horizon) on every fit.")
        if layout == "paper":
            raise ValueError('layout="paper" is a table of fits, not of backtests. Leave it out.')
        names = (
            list(results) if isinstance(results, Mapping) else _names([backtest._name for backtest in tests])
        )
        return Comparison(_backtests(tests, names))
    fits = named_fits(results, cox=layout == "columns")
    if not fits:
        raise ValueError("compare needs at least one result.")
    facts = [fit.model._facts for fit in fits.values()]
    # Results from earlier releases do not know the time that was watched.
    watched = [data.watched for data in facts if np.isfinite(data.watched)]
    if len({(data.systems, data.failures, data.interval) for data in facts}) > 1 or not np.allclose(
        watched, watched[:1], atol=0
    ):
        warn(
            "These fits are not all of the same records in the same unit, so their llf, aic and bic "
            "cannot be compared."
        )
    if stuck := [name for name, fit in fits.items() if not fit.converged]:
        warn(f"These fits did not converge, so their numbers are not estimates: {stuck}.")
    if layout == "paper":
        return Comparison(_as_in_the_paper(fits))
    return _side_by_side(fits)


def _side_by_side(fits: dict[str, NHPPResults]) -> Comparison:
    names = [
        name
        for block in ("slopes", "baseline", "effects", "frailty")
        for fit in fits.values()
        for name in fit.params.index[getattr(fit.model._layout, block)]
    ]
    rows = []
    for name in dict.fromkeys(names):
        rows.append((name, [fit.params.get(name, np.nan) for fit in fits.values()]))
        rows.append((f"se({name})", [fit.bse.get(name, np.nan) for fit in fits.values()]))
    partial: list[Any] = [fit for fit in fits.values() if _is_cox(fit)]
    for name in ("llf", "aic", "bic") if len(partial) < len(fits) else ():
        rows.append((name, [np.nan if _is_cox(fit) else getattr(fit, name) for fit in fits.values()]))
    if partial:
        llf = np.array([fit.llf if _is_cox(fit) else np.nan for fit in fits.values()])
        sizes = np.array([len(fit.params) for fit in fits.values()])
        rows += [("partial_llf", list(llf)), ("partial_aic", list(2 * (sizes - llf)))]
    if len({(fit.model.ties, fit.model._facts.strata) for fit in partial}) > 1:
        cause = "These Cox fits differ in strata or ties, so their partial likelihoods cannot be compared."
        warn(Finding("other_risk_sets", cause))
    rows += [(name, [getattr(fit, name) for fit in fits.values()]) for name in ("nobs", "n_failures")]
    return Comparison([row for _, row in rows], [name for name, _ in rows], list(fits), dtype=float)
