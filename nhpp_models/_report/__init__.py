"""The one-page report of a fit.

To add a finding, write a function of the `Subject` that yields `Finding`s, and list it in `FINDINGS`.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._util.common import number
from . import findings, sections
from .covariates import rate_ratios
from .page import Page, Section, page_of
from .subject import Maker, Subject, attempt
from .trend import trend

if TYPE_CHECKING:
    from .._models.results import NHPPResults

__all__ = ["Page", "report"]

# Each name completes "... could not be made", which is what a refusal prints before its reason.
FINDINGS: list[tuple[str, Maker]] = [
    ("The list of warnings", findings.warnings_of_the_fit),
    ("The estimate of the demonstrated MTBF", findings.demonstrated_mtbf),
    ("The test of trend", trend),
    ("The effect of repairs", findings.repairs),
    ("The rate ratios", rate_ratios),
    ("The comparison of the systems", findings.differences),
    ("The test of fit", findings.goodness_of_fit),
    ("The forecast", findings.failures_to_come),
]
SECTIONS: dict[str, list[tuple[str, Maker]]] = {
    "Findings": FINDINGS,
    "The records": [("The table of the records", sections.records), ("The list", sections.left_out)],
    "Failures against age": [
        ("The picture of the failures", sections.failures_against_age),
        ("The picture of the failure rate", sections.rate_against_age),
    ],
    "The forecast and its backtest": [
        ("The forecast", sections.forecast),
        ("The picture of the forecast", sections.forecast_picture),
        ("The backtest", sections.backtest),
        ("The picture of the backtest", sections.backtest_picture),
    ],
    "The systems to look at first": [("The list", sections.worst_systems)],
    "The full summary": [("The summary", sections.summary)],
}


def report(results: NHPPResults, path: Any, horizon: Any, maintain_every: Any) -> Page:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be the name of a file, not {type(path).__name__}. For a forecast, write horizon=."
        )
    if maintain_every is not None and (horizon is None or results.model._facts.maintenances is None):
        raise ValueError(
            "maintain_every= plans the forecast, so it needs horizon= and a model with maintenance=."
        )
    horizon = None if horizon is None else number("horizon", horizon, above=0)
    subject = Subject(results, horizon, maintain_every)
    made = [
        Section(title, [part for name, make in makers for part in attempt(name, make, subject)])
        for title, makers in SECTIONS.items()
    ]
    file = None if path is None else Path(path).expanduser()
    return page_of("Reliability report", sections.subtitle(subject), made, file)
