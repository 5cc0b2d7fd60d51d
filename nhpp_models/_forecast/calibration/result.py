"""What following the fleet does to one forecast, and how the forecast says so."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from ..._util.common import Array, counted
from ..._util.display import count_text, number_text, rounded, share_text
from ..engines import Adjustment, Prediction
from .factors import HELD_PERIODS, Factors
from .level import Series
from .shares import Shares

Calibrate: TypeAlias = bool | Literal["auto"]
_FEATURES = ("drift", "shocks", "season")
_OWN = "These are the model's own figures"


def fewest_periods(calibrate: Calibrate) -> int:
    return 4 if calibrate == "auto" else 2


@dataclass(frozen=True, eq=False)
class Calibration:
    calibrate: Calibrate
    own_expected: Array  # systems by periods
    series: Series | None = None
    factors: Factors | None = None  # None if the fleet could not be followed
    shares: Shares | None = None
    ended_after_failures: int = 0
    noun: str = "period"  # what to call one

    @cached_property
    def adjustment(self) -> Adjustment | None:
        """None where the model's own forecast stands."""
        if self.factors is None or (self.factors.level.is_model and self.shares is None):
            return None
        expected = self.own_expected * self.factors.mean
        if self.shares is None:
            return Adjustment(expected, 0.0, self.factors.draw)
        known = slice(len(self.shares.factor))
        spread = np.zeros(len(expected))
        expected[known] *= self.shares.factor[:, None]
        bursts = (self.shares.burst - 1) / np.maximum(expected[known].sum(axis=1), 1e-6)
        spread[known] = self.shares.spread + bursts
        return Adjustment(expected, spread, self.factors.draw)

    def numbers(self, prediction: Prediction) -> pd.Series:
        numbers = dict(folds=0.0, ratio=np.nan, pvalue=np.nan, shared_sd=0.0)
        numbers["own_lower"], numbers["own_upper"] = prediction.own_bounds
        numbers["own_expected"] = self.own_expected.sum()
        numbers.update(dict.fromkeys(_FEATURES, np.nan))
        if self.series is not None:
            numbers["folds"] = self.series.watched
        if self.factors is not None:
            level = self.factors.level
            # The fit has matched the sum of the periods.
            df = level.series.watched - 1
            numbers["ratio"] = level.series.pearson / df
            numbers["pvalue"] = special.chdtrc(df, level.series.pearson)
            numbers["shared_sd"] = self.factors.relative_sd(self.own_expected.sum(axis=0))
            numbers.update({feature: level.chance_of(feature) for feature in _FEATURES})
        return pd.Series(numbers, dtype=float, name="calibration")

    def notes(self, prediction: Prediction) -> list[str]:
        if not self.calibrate:
            return [f"{_OWN}, unchecked against the fleet's past (calibrate=False)."]
        if self.series is None:
            return []
        if self.ended_after_failures:
            return [
                f"{_OWN}. The fleet cannot be followed, because {self.ended_after_failures:,} records end "
                "just after a failure, so that its last period would look like a surge."
            ]
        if self.factors is None:
            return [
                f"{_OWN}. Following the fleet takes {fewest_periods(self.calibrate)} past periods like "
                f"those of the forecast, and the records hold {self.series.watched}. Shorter periods would "
                "give more."
            ]
        if self.factors.level.is_model:
            agree = f"The fleet's last {counted(self.series.watched, self.noun)} agree with the model"
            sentences = [f"{agree}, so its own forecast stands."]
        else:
            sentences = [*_findings(self.factors, self.noun), *self._comparison(self.factors, prediction)]
        if self.shares is not None and self.shares.discount < 1:
            sentences.append("Each system's recent failures count for more than its old ones.")
        return [" ".join(sentences)]

    def _comparison(self, factors: Factors, prediction: Prediction) -> list[str]:
        """The model's own figures, where they differ much."""
        by_model = self.own_expected.sum(axis=0)
        total = prediction.expected.sum()
        bounds = " to ".join(map(count_text, prediction.own_bounds))
        alone = f"The model alone expects {number_text(by_model.sum(), 1)} ({bounds})."
        held = np.log((by_model @ factors.mean_with_ageing) / (by_model @ factors.mean))
        if abs(held) > np.log(1.1):
            change = "rise" if held > 0 else "fall"
            return [
                alone,
                "In systems of like age the records cannot tell ageing from drift, so this forecast leaves "
                f"out the model's {change} with age for up to {HELD_PERIODS} {self.noun}s. If you know that "
                f"{change} to "
                "be real, use calibrate=False.",
            ]
        wider = np.ptp(prediction.fleet_bounds) > 1.5 * np.ptp(prediction.own_bounds) + 1
        return [alone] if wider or abs(total / by_model.sum() - 1) > 0.1 else []


def _findings(factors: Factors, noun: str) -> list[str]:
    level = factors.level
    drift, shocks, season = (level.chance_of(feature) for feature in _FEATURES)
    lately = factors.lately
    sentences = []
    if abs(lately - 1) > 0.05:
        change = f"{share_text(abs(lately - 1))} {'more' if lately > 1 else 'less'} often than"
        if lately > 2:
            change = f"{rounded(lately, 2)} times as often as"
        sentences.append(
            f"The fleet has lately failed {change} its model expects, and this forecast follows that."
        )
    if season > 0.5:
        sentences.append("The fleet's failures rise and fall with the season, and so does this forecast.")
    shown = [name for name, chance in (("drift", drift), (f"good and bad {noun}s", shocks)) if chance > 0.9]
    past = f"the last {counted(level.series.watched, noun)}"
    if level.series.extra_shocks is not None:
        sentences.append("Some times of the year have varied more than others, and get wider bounds.")
    elif shown:
        sentences.append(f"The bounds allow for the {' and the '.join(shown)} that {past} show.")
    elif season <= 0.5:
        sentences.append(f"The bounds allow for changes in the fleet's rate that {past} cannot rule out.")
    return sentences
