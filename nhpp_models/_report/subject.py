"""What the parts of a report share: the fit, its forecast and backtest, and the way that each is tried."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._util import units
from .._util.common import DataWarning, FitWarning
from .._util.display import ratio_text
from .page import Part, Statement

if TYPE_CHECKING:
    from .._forecast.backtest import Backtest
    from .._forecast.result import Forecast
    from .._models.results import NHPPResults

SEED = 0
ALPHA = 0.05
OF_BACKTESTS = ("freq", "cost", "calibrate", "alpha", "rng")
# DataError is a ValueError. The ImportError is that of a picture without matplotlib.
_REFUSALS = (ValueError, NotImplementedError, ImportError)
_OUR_WARNINGS = (DataWarning, FitWarning, ConvergenceWarning)


@dataclass(frozen=True, eq=False)
class Subject:
    results: NHPPResults
    horizon: Any
    options: Mapping[str, Any]  # of the forecast
    _outcomes: dict[str, Any] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)  # what earlier parts have put on the page

    @cached_property
    def unit(self) -> str | None:
        model = self.results.model
        return units.unit_of(model._facts.age, None if model._held is None else model._records.unit)

    def amount(self, length: float) -> str:
        """A bare number if the unit is unknown; the table of the records then names the column of ages."""
        return units.age_text(length, self.unit)

    def forecast(self) -> Forecast:
        return self._once("forecast", self.options)

    def backtest(self) -> Backtest:
        shared = {name: value for name, value in self.options.items() if name in OF_BACKTESTS}
        return self._once("backtest", shared)

    def refusal(self, method: str) -> Exception | None:
        outcome = self._outcomes.get(method)
        return outcome if isinstance(outcome, Exception) else None

    def made(self, method: str) -> Any:
        """The forecast or the backtest if an earlier part got it, and otherwise None."""
        return None if self.refusal(method) else self._outcomes.get(method)

    def _once(self, method: str, options: Mapping[str, Any]) -> Any:
        if method not in self._outcomes:
            try:
                self._outcomes[method] = getattr(self.results, method)(
                    self.horizon, **{"rng": SEED, **options}
                )
            except _REFUSALS as error:
                self._outcomes[method] = error
        if isinstance(outcome := self._outcomes[method], Exception):
            raise outcome
        return outcome


Maker = Callable[[Subject], Iterable[Part]]


def attempt(name: str, make: Maker, subject: Subject) -> list[Part]:
    """The parts that `make` gives, then the reason for any refusal, then what it warned of."""
    parts: list[Part] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in _OUR_WARNINGS:
            warnings.simplefilter("always", category)
        try:
            for item in make(subject):
                parts.append(item)
        except _REFUSALS as error:
            parts.append(Statement(f"{name} could not be made.", str(error), caution=True))
    for warning in caught:
        if not issubclass(warning.category, _OUR_WARNINGS):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    ours = dict.fromkeys(
        str(warning.message) for warning in caught if issubclass(warning.category, _OUR_WARNINGS)
    )
    parts += [Statement("Warning:", text, caution=True) for text in ours if text not in subject.warned]
    subject.warned.update(ours)
    return parts


def with_interval(estimate: float, lower: float, upper: float) -> str:
    return f"{ratio_text(estimate)} (95% interval {ratio_text(lower)} to {ratio_text(upper)})"


def side(lower: float, upper: float) -> int:
    """1 if a ratio's interval lies above 1, -1 if below, and 0 if it holds 1."""
    return int(lower > 1) - int(upper < 1)
