"""How a forecast's earlier counterparts fared, and what it says of that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._estimation.fit import Fit
from .._input.model_records import Records
from .._util.common import Array
from .calibration import Calibrate, Calibration, calibration, fewest_folds
from .engines.choice import expected_failures, total_variance
from .fleet_history import history_of, span_text
from .folds import History
from .plan import Plan


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """Of the forecasts of one length."""

    records: Records
    history: History
    calibrate: Calibrate
    found: Calibration
    from_periods: bool = False

    @classmethod
    def of(
        cls, records: Records, fit: Fit, plan: Plan, horizons: Array, periods: int, calibrate: Calibrate
    ) -> tuple[TrackRecord, TrackRecord]:
        """For the median horizon, and for one of its periods."""
        typical = float(np.median(horizons[horizons > 0])) if horizons.any() else 0.0
        # What the systems of the fit expect as they are, which is what the earlier forecasts were of.
        fleet, known = fit.fleet, slice(0, fit.fleet.size)
        ahead = plan.start[:, known], plan.stop[:, known], fleet.cluster, plan.maintenances(known)
        own = Plan(fleet.x[fleet.last], fleet.exposure[fleet.last], *ahead)
        size = expected_failures(fit, own).sum() if calibrate else 0.0

        def record(parts: int) -> TrackRecord:
            history = history_of(records, fit, (typical or 1.0) / parts)
            return cls(
                records, history, calibrate, calibration(history, typical > 0 and calibrate, size / parts)
            )

        whole = record(1)
        each = record(periods) if periods > 1 else whole
        if np.isnan(whole.found.ratio) and each.found.variance:
            whole = cls(records, whole.history, calibrate, each.found.summed(periods), from_periods=True)
        return whole, each

    def shared(self, plan: Plan, alpha: float) -> float:
        """The variance of the factor that widens this plan's bounds."""
        if not self.found.variance:
            return 0.0
        fit = self.history.fit
        return self.found.shared(expected_failures(fit, plan).sum(), total_variance(fit, plan), alpha)

    def numbers(self, own: Array) -> pd.Series:
        found, names = self.found, ["folds", "ratio", "pvalue", "shared_sd", "own_lower", "own_upper"]
        values = [found.folds, found.ratio, found.pvalue, np.sqrt(found.variance), *own]
        return pd.Series(values, names, float, "calibration")

    def story(self, own: Array, bounds: Array) -> str:
        """What was done to the bounds, and why."""
        found, plain = self.found, "The bounds are the model's own"
        if not self.calibrate:
            return f"{plain}, unchecked against the fleet's past (calibrate=False)."
        if gap := self.history.inspection_gap:
            return (
                f"{plain}. They cannot be checked against the fleet's past, because its inspections are "
                f"further apart than the horizon, at about {span_text(self.records, gap)}."
            )
        if self.from_periods:
            return (
                "The history is too short to check the total, so its bounds are widened from the model's "
                f"own, {own[0]:,.0f} to {own[1]:,.0f}, as if the periods' swings were independent."
            )
        if np.isnan(found.ratio):
            return (
                f"{plain}. The history is too short to check them: that takes {fewest_folds(self.calibrate)} "
                f"earlier forecasts like this one, and the records allow {found.folds or 'none'}."
            )
        past = f"the fleet's last {found.folds} periods of this length"
        if not found.variance:
            return f"{plain}: forecasts of {past} gave no clear reason to widen them."
        cause = (
            f"forecasts of {past} missed by {np.sqrt(found.ratio):.1f} times as much as the model allows, "
            f"as if all rates moved together by {self._swing} from one period to the next."
        )
        if (own == bounds).all():
            return f"{plain}, since calibration moves them by less than one failure: {cause}"
        more = f"{np.ptp(bounds) / np.ptp(own) - 1:.0%} " if np.ptp(own) else ""
        return (
            f"The bounds are {more}wider than the model's own, {own[0]:,.0f} to {own[1]:,.0f}, because "
            f"{cause} backtest() shows those forecasts."
        )

    def story_of_periods(self) -> str:
        found, plain = self.found, "Each period's bounds are the model's own"
        if found.variance:
            return (
                f"Each period's bounds are widened for swings of {self._swing}, as seen in the last "
                f"{found.folds} periods of its length."
            )
        if self.history.inspection_gap:
            return f"{plain}: the inspections are too far apart to check them."
        if np.isnan(found.ratio):
            return f"{plain}: the history is too short to check them."
        return f"{plain}: the last {found.folds} gave no reason to widen them."

    @property
    def _swing(self) -> str:
        share = np.sqrt(self.found.variance)
        return f"{share:.0%}" if share >= 0.02 else f"{share:.1%}"
