"""The parts of a report that describe the records and the model, and the systems to look at."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from .. import plots
from .._forecast.clock import last_date
from .._summary.notes import warnings_of
from .._util.common import counted, require
from .._util.display import rounded
from .._util.tables import Report
from ..plots._fit import _against_inspections, _against_mcf
from .page import Part, Picture, Statement
from .subject import ALPHA, Subject


def subtitle(subject: Subject) -> str:
    results = subject.results
    text = f"From {counted(results.n_failures, 'failure')} of {counted(results.nobs, 'system')}."
    if warnings := warnings_of(results):
        text += f" Read the {counted(len(warnings), 'warning')} under “The records” before you rely on it."
    return text


def records(subject: Subject) -> Iterator[Part]:
    held = subject.results.model._records
    facts = subject.results.model._facts
    fleet = held.fleet
    columns = held.roles.columns
    rows = {
        "Systems" + (f" ({columns['groups']})" if "groups" in columns else ""): f"{facts.systems:,}",
        "Failures": f"{facts.failures:,}" + (", counted between inspections" if facts.interval else ""),
        "Time watched, in all": subject.amount((fleet.stop - fleet.start).sum()),
        "Ages watched": f"{rounded(fleet.entry.min(), 4)} to {subject.amount(fleet.end.max())}",
    }
    if subject.unit is None:
        rows["Ages and times are in the unit of the column"] = facts.age
    if (last := last_date(held)) is not None:
        rows["Dates watched"] = f"{held.date_of(fleet.entry).min():%Y-%m-%d} to {last:%Y-%m-%d}"
    counts = {
        "Maintenances": facts.maintenances,
        "Systems with no failure": facts.never_failed,
        "Systems not watched from new": facts.late,
        "Systems watched until a failure": facts.stopped,
        "Systems retired": 0 if held.retired is None else int(held.retired.sum()) - facts.terminal,
        "Systems that died or were scrapped": facts.terminal,
        f"Clusters ({columns.get('clusters')})": facts.clusters,
    }
    rows.update({label: f"{count:,}" for label, count in counts.items() if count})
    if facts.exposure is not None:
        rows["Exposure, which multiplies the rate"] = facts.exposure
    yield pd.DataFrame(list(rows.items()), columns=["What the records hold", ""])


def left_out(subject: Subject) -> Iterator[Part]:
    records = subject.results.model._records
    if records.left_out:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in records.left_out.items())
        unusable = sum(records.left_out.values())
        headline = f"{unusable:,} of the log's {counted(records.logged or 0, 'failure')} could not be used."
        yield Statement(headline, f"They are missing from every figure here: {reasons}.", caution=True)
    if records.merged:
        yield f"{counted(records.merged, 'repeat')} in the log went into earlier failures."


def picture(draw: Callable[..., Any], caption: str, height: float = 3.6) -> Picture:
    """Drawn away from pyplot, so that nothing is opened or shown, and whatever the user's style is."""
    figures, styles = (require(f"matplotlib.{name}", "plot", "A picture") for name in ("figure", "style"))
    file = io.BytesIO()
    with styles.context("default"):
        figure = figures.Figure((7.5, height), layout="constrained")
        draw(ax=figure.add_subplot())
        figure.savefig(file, format="png", dpi=160, metadata={"Software": None})
    return Picture(file.getvalue(), caption)


def failures_against_age(subject: Subject) -> Iterator[Part]:
    results = subject.results
    if results._fit.fleet.interval:
        yield picture(
            partial(_against_inspections, results),
            "The failures counted at inspections up to each age, and the number that the model expects.",
        )
        return
    caption = "A system's average number of failures up to each age. The dashed line is the model."
    yield picture(partial(_against_mcf, results), caption, 4.2)


def rate_against_age(subject: Subject) -> Iterator[Part]:
    """For a curve that no single number describes."""
    if subject.results.model._facts.rejuvenates:
        caption = "The fitted failure rate of the system with the most failures."
        yield picture(partial(plots.system_intensity, subject.results), caption)
    elif len(subject.results.model.baseline.parameters) > 1:
        yield picture(
            partial(plots.intensity, subject.results), "The fitted failure rate of a typical system."
        )


def method(subject: Subject) -> Iterator[Part]:
    model = subject.results.model
    formula = f", as {model.formula}" if model.formula else ""
    yield (
        f"Fitted by {type(model).__name__}{formula}. A finding is clear if its p-value is below 0.05. Each "
        "holds the other factors equal, and none proves a cause."
    )
    if subject.horizon is None:
        yield "No forecast was asked for. To get one, give the report a horizon."


def summary(subject: Subject) -> Iterator[Part]:
    """The tables alone. Of the notes, the warnings are in the report, and the rest teach how to read them."""
    results = subject.results
    yield Report(results.summary(alpha=ALPHA).tables, [])
    if results._fit.cov_note:
        yield results._fit.cov_note
