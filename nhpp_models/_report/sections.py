"""What follows the findings: the records, the pictures, the forecast and the systems to look at."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .. import plots
from .._forecast.fleet_history import last_date
from .._models.results import NHPPResults
from .._util import units
from .._util.common import counted, require
from .._util.display import number_text, significant, written
from .._util.findings import of_kind
from ..frailties._discrete import Discrete
from ..plots._fit import _against_inspections, _against_mcf
from .page import Part, Picture
from .subject import ALPHA, Subject

_LISTED, _MOST_COVARIATES = 10, 3


def subtitle(subject: Subject) -> str:
    results = subject.results
    formula = f", as {results.model.formula}" if results.model.formula else ""
    return (
        f"{counted(results.n_failures, 'failure')} of {counted(results.nobs, 'system')}, fitted by "
        f"{type(results.model).__name__}{formula}. A finding is called clear if p, the chance of so strong "
        "a pattern from luck alone, is below 0.05. Findings describe these records, and do not prove a cause."
    )


def records(subject: Subject) -> Iterator[Part]:
    held, facts = subject.results.model._records, subject.results.model._facts
    fleet, columns = held.fleet, held.roles.columns
    rows = {
        "Systems" + (f" ({columns['groups']})" if "groups" in columns else ""): f"{facts.systems:,}",
        "Failures": f"{facts.failures:,}" + (", counted between inspections" if facts.interval else ""),
        "Rows of the table used": f"{facts.rows:,}",
        "Time watched, in all": subject.amount((fleet.stop - fleet.start).sum()),
        "Ages watched": f"{subject.age(fleet.entry.min()).split()[0]} to " + subject.age(fleet.end.max()),
    }
    if (last := last_date(held)) is not None:
        rows["Dates watched"] = f"{held.date_of(fleet.entry).min():%Y-%m-%d} to {last:%Y-%m-%d}"
    counts = {
        "Maintenances": facts.maintenances,
        "Systems with no failure": facts.never_failed,
        "Systems not watched from new": facts.late,
        "Systems watched until a failure": facts.stopped,
        "Systems retired": 0 if held.retired is None else int(held.retired.sum()),
        f"Clusters ({columns.get('clusters')})": facts.clusters,
    }
    rows.update({label: f"{count:,}" for label, count in counts.items() if count})
    if facts.exposure is not None:
        rows["Exposure, which multiplies the rate"] = facts.exposure
    yield pd.DataFrame(list(rows.items()), columns=["What the records hold", ""])


def left_out(subject: Subject) -> Iterator[Part]:
    notes = of_kind(subject.results.model._facts.notes, "left_out")
    yield from map(str, notes)
    yield (
        f"The fit left out no {'other ' if notes else ''}system. Rows that were removed before it, by a "
        "filter, by subset= or as a log was read, are not known to this report."
    )


def _picture(draw: Callable[..., Any], caption: str, height: float = 3.6) -> Picture:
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
        yield _picture(
            partial(_against_inspections, results),
            "All the failures counted at inspections up to each age, and the number that the model expects. "
            "This stands in for the mean cumulative function, which needs the exact age of each failure.",
        )
        return
    what = "The number of failures up to each age"
    if results.nobs > 1:
        what = "The mean cumulative function: the average number of failures of a system up to each age"
    yield _picture(
        partial(_against_mcf, results),
        f"{what}. The dashed line is what the model expects. A curve that bends upwards suggests that "
        "failures come faster with age.",
        4.2,
    )


def rate_against_age(subject: Subject) -> Iterator[Part]:
    """For a curve that no single number describes."""
    if subject.results.model._facts.rejuvenates:
        caption = "The fitted failure rate of the system with the most failures, with a step at each repair"
        yield _picture(
            partial(plots.system_intensity, subject.results), f"{caption} or maintenance that takes age off."
        )
    elif len(subject.results.model.baseline.parameters) > 1:
        yield _picture(
            partial(plots.intensity, subject.results), "The fitted failure rate of a typical system."
        )


def forecast(subject: Subject) -> Iterator[Part]:
    if subject.horizon is None:
        yield (
            "No forecast was asked for. To get one, with its backtest, give the report a horizon: how far to "
            f"look ahead, in {units.many(subject.unit)}."
        )
        return
    found = subject.forecast()
    expected, lower, upper = found.fleet
    yield (
        f"Over {subject.amount(subject.horizon)} from the end of each system's record, {expected:,.1f} "
        f"failures are expected, with 95% prediction bounds of {lower:,.0f} to {upper:,.0f}. "
        + " ".join(found._notes)
    )


def forecast_picture(subject: Subject) -> Iterator[Part]:
    if (found := subject.made("forecast")) is not None and len(found._shown):
        yield _picture(
            partial(plots.forecast, found, kind="periods"),
            "The forecast of the total, after the totals of past periods of the same length. If the model "
            "holds, the total should fall within such bounds 19 times in 20, or more.",
        )


def backtest(subject: Subject) -> Iterator[Part]:
    if subject.made("forecast") is not None:
        found = subject.backtest()
        yield (
            "A backtest cuts the records off at an earlier time, fits the model to what was known by then, "
            "and sets its forecast beside the failures that came."
        )
        for part in found._display():
            yield part if isinstance(part, str) else part.rename_axis("cut-off").reset_index()


def backtest_picture(subject: Subject) -> Iterator[Part]:
    if (found := subject.made("backtest")) is not None and found.table["expected"].count():
        yield _picture(partial(plots.backtest, found), "Each earlier forecast, and the failures that came.")


def worst_systems(subject: Subject) -> Iterator[Part]:
    results = subject.results
    if results.nobs == 1:
        yield "There is one system, so there is nothing to rank."
        return
    found = subject.made("forecast")
    text, table, ranked = _by_record(results) if found is None else _by_forecast(subject)
    if table.empty:
        yield "No system is still in service."
        return
    if tied := int(np.isclose(ranked[len(table) :], ranked[len(table) - 1], rtol=1e-9, atol=0).sum()):
        text += f" The last place is shared with {counted(tied, 'other system')}."
    if not results._fit.estimator.variances or not results._fit.variance > 0:
        text += " The fit takes the systems to be alike, apart from their ages and any covariates"
        text += (
            ", so this order may be chance."
            if found is None
            else ", so their own past failures hardly count."
        )
    elif not results.pvalues["frailty_var"] < ALPHA:
        text += " The systems do not clearly differ, so a bad record may be bad luck."
    yield text
    yield table.rename(index=str).reset_index(allow_duplicates=True)


def _by_forecast(subject: Subject) -> tuple[str, pd.DataFrame, np.ndarray]:
    whole, facts = subject.forecast().replacement_list(), subject.results.model._facts
    described, top = subject.forecast()._described, whole.head(_LISTED)
    assert described is not None
    columns = {
        "failures expected": top["expected"].map(significant),
        "95% bounds": [f"{lower:,} to {upper:,}" for lower, upper in zip(top["lower"], top["upper"])],
        "chance of a failure": (1 - top["prob_none"]).map(_percent),
    }
    own = written(described.loc[top.index].iloc[:, : 1 + _MOST_COVARIATES]) if len(top) else top
    table = pd.concat([own.rename(columns={"past_failures": "past failures"}), pd.DataFrame(columns)], axis=1)
    by = "per_exposure" if "per_exposure" in whole else "expected"
    text = "These have the most failures expected"
    text += f" for each unit of exposure ({facts.exposure})." if by == "per_exposure" else "."
    if len(whole) > len(top):
        failures, size = top[["share_of_failures", "share_of_exposure"]].iloc[-1]
        what = "exposure" if by == "per_exposure" else "systems"
        text += (
            f" They are {_percent(size)} of the {what}, with {_percent(failures)} of the expected failures."
        )
    return text, table, whole[by].to_numpy()


def _by_record(results: NHPPResults) -> tuple[str, pd.DataFrame, np.ndarray]:
    fit, retired = results._checked_fit, results.model._records.retired
    whole = results.frailty_table(ALPHA)
    whole = whole if retired is None else whole[~retired]
    if shrunk := bool(fit.estimator.variances) and fit.variance > 0:
        # With clusters, the interval is that of the system's own frailty, so the product goes without.
        ranked = whole["combined" if "combined" in whole else "shrunk"].to_numpy()
        text = (
            "These have the highest estimated rates, as multiples of the average for their ages and any "
            "covariates. The estimates allow for luck, by drawing a short record towards 1."
        )
    else:
        ranked = -stats.poisson.logsf(whole["failures"] - 1, whole["expected"])
        text = "These have the most surprising numbers of failures, for their ages and any covariates."
    order = np.argsort(-ranked, kind="stable")
    top, ranked = whole.iloc[order[:_LISTED]], ranked[order]
    table = pd.DataFrame({"failures": top["failures"], "expected by now": top["expected"].map(significant)})
    if shrunk:
        table["times the average rate"] = [number_text(value, 2) for value in ranked[:_LISTED]]
    if shrunk and "combined" not in top and not isinstance(fit.law, Discrete):
        # The NPMLE's few points would make these intervals look far surer than they are.
        table["95% interval"] = [
            f"{low:,.2f} to {high:,.2f}" for low, high in zip(top["ci_lower"], top["ci_upper"])
        ]
    if retired is not None and retired.any():
        text += " Retired systems are left out."
    return text, table, ranked


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else f"{significant(100 * share, 2)}%"


def summary(subject: Subject) -> Iterator[Part]:
    yield subject.results.summary(alpha=ALPHA)
