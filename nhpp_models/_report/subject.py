"""What the parts of a report share: the fit, its forecast and backtest, and the way that each is tried."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._util import units
from .._util.common import DataWarning, FitWarning
from .._util.display import decimals_for, number_text, significant
from .page import Finding, Part

if TYPE_CHECKING:
    from .._forecast.backtest import Backtest
    from .._forecast.result import Forecast
    from .._models.results import NHPPResults

SEED, ALPHA = 0, 0.05
# DataError is a ValueError. The ImportError is that of a picture without matplotlib.
_REFUSALS = (ValueError, NotImplementedError, ImportError)
_OUR_WARNINGS = (DataWarning, FitWarning, ConvergenceWarning)


@dataclass(frozen=True, eq=False)
class Subject:
    results: NHPPResults
    horizon: float | None
    maintain_every: Any = None
    _found: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def unit(self) -> str | None:
        model = self.results.model
        return units.unit_of(model._facts.age, None if model._held is None else model._records.unit)

    def amount(self, length: float) -> str:
        return units.amount(length, self.unit)

    def age(self, age: float) -> str:
        return units.age_text(age, self.unit)

    def forecast(self) -> Forecast:
        return self._once("forecast", maintain_every=self.maintain_every)

    def backtest(self) -> Backtest:
        return self._once("backtest")

    def made(self, method: str) -> Any:
        """The forecast or the backtest if an earlier part got it, and otherwise None."""
        found = self._found.get(method)
        return None if isinstance(found, Exception) else found

    def _once(self, method: str, **options: Any) -> Any:
        if method not in self._found:
            try:
                self._found[method] = getattr(self.results, method)(
                    self.horizon, alpha=ALPHA, rng=SEED, **options
                )
            except _REFUSALS as error:
                self._found[method] = error
        if isinstance(found := self._found[method], Exception):
            raise found
        return found


Maker = Callable[[Subject], Iterable[Part]]


def attempt(name: str, make: Maker, subject: Subject) -> list[Part]:
    """The parts that `make` gives, then the reason for any refusal, then what it warned of."""
    parts: list[Part] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in _OUR_WARNINGS:
            warnings.simplefilter("always", category)
        try:
            for part in make(subject):
                parts.append(part)
        except _REFUSALS as error:
            parts.append(Finding(f"{name} could not be made.", str(error), caution=True))
    for each in caught:
        if not issubclass(each.category, _OUR_WARNINGS):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    ours = dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, _OUR_WARNINGS))
    return parts + [Finding("Warning:", text, caution=True) for text in ours]


def chance(pvalue: float) -> str:
    if pvalue < 0.001:
        return "p < 0.001"
    # Rounding must not carry a p-value across the level of the test.
    return (
        f"p = {pvalue:.4f}" if abs(pvalue - ALPHA) < 0.001 else f"p = {pvalue:.{3 if pvalue < 0.1 else 2}f}"
    )


def ratio_text(value: float) -> str:
    """Three digits, and more where those would round it to 1."""
    if 0 < abs(value - 1) < 0.01:
        return number_text(value, min(6, decimals_for(abs(value - 1), 1)))
    return "infinity" if np.isinf(value) else significant(value) or "unknown"


def with_interval(estimate: float, lower: float, upper: float) -> str:
    return f"{ratio_text(estimate)} (95% interval {ratio_text(lower)} to {ratio_text(upper)})"


def side(lower: float, upper: float) -> int:
    """1 if a ratio's interval lies above 1, -1 if below, and 0 if it holds 1."""
    return int(lower > 1) - int(upper < 1)
