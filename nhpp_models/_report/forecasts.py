"""What a report opens with: the forecast, and how such forecasts did in the past."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from .. import plots
from .._forecast.backtest_verdict import held_too_seldom
from .._util import units
from .._util.display import count_text, percent, rounded
from .page import Part, Statement
from .sections import picture
from .subject import Subject


def forecast(subject: Subject) -> Iterator[Part]:
    if subject.horizon is None:
        return
    forecast = subject.forecast()
    if not len(forecast._shown):
        yield Statement("There is nothing to forecast.", "No system is still in service.")
        return
    expected, lower, upper = forecast.fleet
    span = units.one(subject.unit) if subject.horizon == 1 else subject.amount(subject.horizon)
    yield Statement(
        f"About {rounded(expected, 2)} failures are expected in the next {span}.",
        f"The {percent(forecast.alpha)} bounds are {count_text(lower)} to {count_text(upper)}.",
    )
    yield " ".join(forecast._notes)


def forecast_picture(subject: Subject) -> Iterator[Part]:
    if (forecast := subject.made("forecast")) is not None and len(forecast._shown):
        yield picture(partial(plots.forecast, forecast, kind="periods"), "Past failures, and the forecast.")


def track_record(subject: Subject) -> Iterator[Part]:
    if subject.made("forecast") is None:
        return
    backtest = subject.backtest()
    folds = int(backtest.table["expected"].count())
    if not folds:
        yield Statement("No earlier forecast could be made.", "So this one is untested.", caution=True)
        return
    held = round(backtest.coverage * folds)
    text = "Each was made from the records as they then stood."
    if subject.maintain_every is not None:
        text += " They had the maintenance that was in fact done, so they do not test this plan."
    yield Statement(
        f"The bounds of earlier forecasts held {held} of {folds} times.",
        text,
        caution=held_too_seldom(held, folds, backtest.alpha),
    )


def backtest_picture(subject: Subject) -> Iterator[Part]:
    if (backtest := subject.made("backtest")) is not None and backtest.table["expected"].count():
        yield picture(partial(plots.backtest, backtest), "Each earlier forecast, and what came.")
