"""What a backtest's folds say, in sentences."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from .._util.display import amount_text, count_text, number_text, percent, rounded, share_text
from .backtest_scores import Trial
from .result import cost_noun


def held_too_seldom(held: int, folds: int, alpha: float) -> bool:
    return bool(stats.binom.cdf(held, folds, 1 - alpha) < 0.05)


def verdict_of(
    table: pd.DataFrame,
    trials: list[Trial],
    scores: pd.Series,
    capture: pd.DataFrame,
    alpha: float,
    what: str,
    holds_covariates: bool,
    cost_name: str | None,
) -> str:
    """A line for each question. `table` and `trials` hold the folds that gave a forecast."""
    if table.empty:
        return "No cut-off gave a forecast, so there is no verdict. Try a shorter horizon or a simpler model."
    lines = [
        _of_bounds(table, scores, alpha, cost_name),
        _of_totals(table, trials, holds_covariates, cost_name),
        _of_the_simple_rule(table, scores),
    ]
    if table["systems"].max() >= 5 and table["actual"].any():
        ours, theirs = capture.loc[0.1]
        lines.append(
            f"The top 10% of {what} by the forecast had {share_text(ours)} of the failures, and the top 10% "
            f"by past failures alone had {share_text(theirs)}."
        )
    return "\n".join(lines)


def _of_bounds(table: pd.DataFrame, scores: pd.Series, alpha: float, cost_name: str | None) -> str:
    count = len(table)
    held, own_held = (round(scores[name] * count) for name in ("coverage", "own_coverage"))
    text = f"The {percent(alpha)} bounds held {held} of {count} times"
    if held_too_seldom(held, count, alpha):
        text += ". That is too seldom: do not rely on them."
    elif count < 4:
        text += ", but so few folds prove little."
    else:
        text += ", which is in keeping with their level."
    if own_held != held:
        text += f" The model's own, without calibration, held {own_held}."
    beyond = np.maximum(table["actual"] - table["upper"], table["lower"] - table["actual"])
    if (misses := beyond / (table["upper"] - table["lower"] + 2)).max() > 1.5:
        worst = table.iloc[int(misses.argmax())]
        outcome = _expected_and_actual(worst["expected"], worst["actual"], cost_name)
        text += f" One forecast missed by far more than chance explains: {outcome}."
        text += " Find out why before you rely on the bounds."
    return text


def _of_totals(
    table: pd.DataFrame, trials: list[Trial], holds_covariates: bool, cost_name: str | None
) -> str:
    count = len(table)
    expected = table["expected"]
    actual = table["actual"]
    text = f"In all, {_expected_and_actual(expected.sum(), actual.sum(), cost_name)}."
    z = (actual - expected).to_numpy() / np.sqrt([outcome.variance for outcome in trials])
    # Against the forecast's variance and against the errors' own, so that neither alone raises an alarm.
    lean = abs(z.mean()) * np.sqrt(count)
    if count >= 3 and lean > max(1.96, stats.t.isf(0.025, count - 1) * z.std(ddof=1)):
        text += f" The forecasts run too {'low' if z.mean() > 0 else 'high'}"
        text += "." if holds_covariates or cost_name else ": try another baseline."
    elif count >= 4 and stats.chi2.sf(z @ z, count) < 0.05 and z[1:] @ z[:-1] > z @ z * 1.28 / np.sqrt(count):
        text += (
            " The errors come in runs, so the fleet's rate drifts in a way that the forecasts do not follow. "
            "fleet_level() shows when."
        )
    return text


def _expected_and_actual(expected: float, actual: float, cost_name: str | None) -> str:
    if cost_name is None:
        return f"{number_text(expected, 1)} failures were expected and {count_text(actual)} came"
    return f"a {cost_noun(cost_name)} of {amount_text(expected)} was expected and {amount_text(actual)} came"


def _of_the_simple_rule(table: pd.DataFrame, scores: pd.Series) -> str:
    error = rounded(scores["error"])
    simple_error = rounded(scores["simple_error"])
    rule = "the fleet's rate over the four horizons before each cut-off"
    if scores["error"] <= scores["simple_error"] or error == simple_error:
        return f"The forecasts missed by {error} on average. A simple rule, {rule}, missed by {simple_error}."
    text = (
        f"A simple rule did better: {rule} missed by {simple_error} on average, and the forecasts by {error}."
    )
    gain = (table["expected"] - table["actual"]).abs() - (table["simple"] - table["actual"]).abs()
    if len(gain) < 2 or gain.mean() < stats.t.isf(0.05, len(gain) - 1) * gain.sem():
        text += " That much could be chance."
    return text
