"""What a report opens with: the forecast, and how such forecasts did in the past."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from .. import plots
from .._forecast.backtest_verdict import held_too_seldom
from .._forecast.result import cost_noun
from .._util.display import amount_text, count_text, number_text, percent, rounded, share_text
from .page import Part, Statement
from .sections import picture
from .subject import Subject

_MOST_ROWS = 24
_PLANS = ("exog", "calendar", "new_systems", "replace", "until_age")


def forecast(subject: Subject) -> Iterator[Part]:
    if subject.horizon is None:
        return
    forecast = subject.forecast()
    if not len(forecast._shown):
        yield Statement("There is nothing to forecast.", "No system is still in service.")
        return
    expected, lower, upper = forecast.fleet
    bounds = f"The {percent(forecast.alpha)} bounds are"
    about = rounded(expected, 2)
    yield Statement(
        f"About {about} {'failure is' if about == '1' else 'failures are'} expected over {forecast._span}.",
        f"{bounds} {count_text(lower)} to {count_text(upper)}.",
    )
    if forecast.cost is not None:
        expected, lower, upper = map(amount_text, forecast.cost)
        headline = f"Their {cost_noun(forecast._cost_name)} is put at {expected}"
        if discount := subject.options.get("discount"):
            headline += f", discounted at {rounded(100 * discount)}% a year"
        yield Statement(f"{headline}.", f"{bounds} {lower} to {upper}.")
    if forecast._plan_notes:
        yield " ".join(forecast._plan_notes)


def forecast_picture(subject: Subject) -> Iterator[Part]:
    if (forecast := subject.made("forecast")) is not None and len(forecast._shown):
        yield picture(partial(plots.forecast, forecast, kind="periods"), "Past failures, and the forecast.")


def forecast_tables(subject: Subject) -> Iterator[Part]:
    if (forecast := subject.made("forecast")) is None or not len(forecast._shown):
        return
    for totals in (forecast._periods_shown, forecast.by_group):
        if totals is None or len(totals) < 2:
            continue
        if len(totals) > _MOST_ROWS:
            yield f"The first {_MOST_ROWS} of {len(totals):,}:"
        totals = totals.head(_MOST_ROWS)
        columns = {
            "failures expected": [number_text(value, 1) for value in totals["expected"]],
            f"{percent(forecast.alpha)} bounds": [
                f"{count_text(lower)} to {count_text(upper)}"
                for lower, upper in zip(totals["lower"], totals["upper"])
            ],
        }
        if "cost" in totals:
            columns[f"{forecast._cost_name} expected"] = list(map(amount_text, totals["cost"]))
        yield pd.DataFrame(columns, totals.index.map(str)).reset_index(allow_duplicates=True)


def track_record(subject: Subject) -> Iterator[Part]:
    if subject.made("forecast") is None:
        return
    backtest = subject.backtest()
    table = backtest.table.dropna()
    if table.empty:
        yield Statement("No earlier forecast could be made.", "So this one is untested.", caution=True)
        return
    held = round(backtest.coverage * len(table))
    seldom = held_too_seldom(held, len(table), backtest.alpha)
    sentences = ["That is too seldom to rely on them."] if seldom else []
    if len(table) < 4:
        sentences.append("So few prove little.")
    if (mean := table["actual"].mean()) > 0:
        error, simple_error = (share_text(backtest.scores[name] / mean) for name in ("error", "simple_error"))
        sentences.append(f"The average miss was {error}. Assuming the recent rate missed by {simple_error}.")
    if subject.results.model._facts.maintenances is not None:
        sentences.append("They had the maintenance that was in fact done, so they do not test the plan.")
    elif any(name in subject.options for name in _PLANS):
        sentences.append("They had the fleet as it then was, so they do not test the planned changes.")
    what = "" if backtest._cost_name is None else f" of the {cost_noun(backtest._cost_name)}"
    headline = f"The bounds of earlier forecasts{what} held {held} of {len(table)} times."
    yield Statement(headline, " ".join(sentences), caution=seldom)


def backtest_picture(subject: Subject) -> Iterator[Part]:
    if (backtest := subject.made("backtest")) is not None and backtest.table["expected"].count():
        yield picture(partial(plots.backtest, backtest), "Each used only the records up to its cut-off.")


def technical_notes(subject: Subject) -> Iterator[Part]:
    if (forecast := subject.made("forecast")) is not None:
        notes = [note for note in forecast._notes if note not in forecast._plan_notes]
        if notes := [*notes, *forecast._cost_notes]:
            yield " ".join(notes)
