"""The one-page report of a fit.

To add a part, write a function of the `Subject` that yields it, and list that in `SECTIONS`.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._forecast.clock import is_calendar_time
from .._util.common import listing, number
from . import findings, forecasts, sections
from .covariates import rate_ratios
from .page import Page, Section, page_of
from .subject import Maker, Subject, attempt
from .trend import trend
from .worst_systems import worst_systems

if TYPE_CHECKING:
    from .._models.results import NHPPResults

__all__ = ["Page", "report"]

# Each name completes "... could not be made", which is what a refusal prints before its reason.
SECTIONS: dict[str, list[tuple[str, Maker]]] = {
    "The forecast": [
        ("The forecast", forecasts.forecast),
        ("The picture of the forecast", forecasts.forecast_picture),
        ("The tables of the forecast", forecasts.forecast_tables),
    ],
    "How such forecasts did in the past": [
        ("The check on the past", forecasts.track_record),
        ("The picture of that check", forecasts.backtest_picture),
    ],
    "What to look at": [
        ("The list of systems", worst_systems),
        ("The estimate of the demonstrated MTBF", findings.demonstrated_mtbf),
        ("The test of trend", trend),
        ("The effect of repairs", findings.repairs),
        ("The rate ratios", rate_ratios),
        ("The comparison of the systems", findings.differences),
        ("The note on systems that were lost", findings.survivors),
    ],
    "The records": [
        ("The table of the records", sections.records),
        ("The list of what was left out", sections.left_out),
        ("The list of warnings", findings.warnings_of_the_fit),
    ],
    "Technical details": [
        ("The description of the model", sections.method),
        ("The notes on the forecast", forecasts.technical_notes),
        ("The test of fit", findings.goodness_of_fit),
        ("The picture of the failures", sections.failures_against_age),
        ("The picture of the failure rate", sections.rate_against_age),
        ("The summary", sections.summary),
    ],
}


def report(results: NHPPResults, path: Any, horizon: Any, options: dict[str, Any]) -> Page:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be the name of a file, not {type(path).__name__}. For a forecast, write horizon=."
        )
    options = {name: value for name, value in options.items() if value is not None}
    if "maintain_every" in options and (horizon is None or results.model._facts.maintenances is None):
        raise ValueError(
            "maintain_every= plans the forecast, so it needs horizon= and a model with maintenance=."
        )
    if options and horizon is None:
        raise ValueError(f"{listing(options)} would have no effect without a forecast. Give horizon= too.")
    if horizon is not None and not is_calendar_time(horizon) and not isinstance(horizon, Mapping | pd.Series):
        horizon = number("horizon", horizon, above=0)
    subject = Subject(results, horizon, options)
    made = []
    for title, makers in SECTIONS.items():
        made.append(Section(title, [item for name, make in makers for item in attempt(name, make, subject)]))
        # A mistake in the options is for the writer to mend, not for the reader to find.
        planned = set(options) - {"maintain_every"} or not isinstance(horizon, float)
        if planned and (refusal := subject.refusal("forecast")):
            raise refusal
    file = None if path is None else Path(path).expanduser()
    return page_of("Reliability report", sections.subtitle(subject), made, file)
