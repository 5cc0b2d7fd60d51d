"""The systems to look at first."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from .._diagnostics.contradictions.bursts import bursts_could_explain
from .._forecast.result import Forecast, cost_noun
from .._models.results import NHPPResults
from .._util.common import Array, counted
from .._util.display import amount_text, count_text, number_text, percent, rounded, share_text, significant
from ..frailties._discrete import Discrete
from .page import Part
from .subject import ALPHA, Subject

_LISTED = 10
_MOST_COVARIATES = 3


def worst_systems(subject: Subject) -> Iterator[Part]:
    results = subject.results
    if results.nobs == 1:
        yield "There is one system, so there is nothing to rank."
        return
    forecast = subject.made("forecast")
    text, table, ranked = _by_record(results) if forecast is None else _by_forecast(forecast)
    if table.empty:
        yield "No system is still in service."
        return
    if tied := int(np.isclose(ranked[len(table) :], ranked[len(table) - 1], rtol=1e-9, atol=0).sum()):
        text += f" The last place is shared with {counted(tied, 'other system')}."
    if not results._fit.estimator.variances or not results._fit.variance > 0:
        text += " The fit takes the systems to be alike, so "
        text += "this order may be chance." if forecast is None else "their own past failures hardly count."
    elif bursts_could_explain(results._fit.doubts):
        text += " A bad record may be no more than a few bursts of failures."
    elif not results.pvalues["frailty_var"] < ALPHA:
        text += " The systems do not clearly differ, so a bad record may be chance."
    yield text
    yield table.rename(index=str).reset_index(allow_duplicates=True)


def _by_forecast(forecast: Forecast) -> tuple[str, pd.DataFrame, Array]:
    """Not for each unit of exposure, which would fill the list with stubs that are not worth a visit."""
    by: Literal["expected", "cost"] = "expected" if forecast.cost is None else "cost"
    ranking = forecast.replacement_list(by=by)
    top = ranking.head(_LISTED)
    if top.empty:
        return "", top, np.empty(0)
    assert forecast._described is not None
    described = forecast._described.loc[top.index].iloc[:, : 1 + _MOST_COVARIATES]
    described = described.map(lambda value: rounded(value, 4) if isinstance(value, float) else value)
    columns = {"failures expected": top["expected"].map(significant)}
    if (top["prob_none"] > 0.01).any():
        columns["chance of a failure"] = (1 - top["prob_none"].clip(lower=1e-9)).map(share_text)
    else:
        bounds = top["lower"].map(count_text) + " to " + top["upper"].map(count_text)
        columns[f"{percent(forecast.alpha)} bounds"] = bounds
    if forecast.cost is not None:
        columns[f"{forecast._cost_name} expected"] = top["cost"].map(amount_text)
    table = pd.concat(
        [described.rename(columns={"past_failures": "past failures"}), pd.DataFrame(columns)], axis=1
    )
    text = "These have the most failures expected."
    if by == "cost":
        text = f"These have the highest {cost_noun(forecast._cost_name)} expected."
    if len(ranking) > len(top):
        share = top["share_of_cost" if by == "cost" else "share_of_failures"].iloc[-1]
        text += f" Together they hold {share_text(share)} of the total."
    return text, table, ranking[by].to_numpy()


def _by_record(results: NHPPResults) -> tuple[str, pd.DataFrame, Array]:
    fit = results._checked_fit
    retired = results.model._records.retired
    frailties = results.frailty_table(ALPHA)
    frailties = frailties if retired is None else frailties[~retired]
    if shrunk := bool(fit.estimator.variances) and fit.variance > 0:
        # With clusters, the interval is that of the system's own frailty, so the product goes without.
        ranked = frailties["combined" if "combined" in frailties else "shrunk"].to_numpy()
        text = "These have the highest rates for their ages and other factors, allowing for chance."
    else:
        ranked = -stats.poisson.logsf(frailties["failures"] - 1, frailties["expected"])
        text = "These have the most surprising numbers of failures, for their ages and other factors."
    order = np.argsort(-ranked, kind="stable")
    top = frailties.iloc[order[:_LISTED]]
    ranked = ranked[order]
    table = pd.DataFrame({"failures": top["failures"], "expected by now": top["expected"].map(significant)})
    if shrunk:
        table["times the average rate"] = [number_text(value, 2) for value in ranked[:_LISTED]]
    if shrunk and "combined" not in top and not isinstance(fit.law, Discrete):
        # The NPMLE's few points would make these intervals look far surer than they are.
        table["95% interval"] = [
            f"{number_text(low, 2)} to {number_text(high, 2)}"
            for low, high in zip(top["ci_lower"], top["ci_upper"])
        ]
    if retired is not None and retired.any():
        text += " Retired systems are left out."
    return text, table, ranked
