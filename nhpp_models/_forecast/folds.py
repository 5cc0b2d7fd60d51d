"""The records as they stood at earlier cut-offs, refitted, beside what came next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._estimation import estimability
from .._estimation.fit import Fit
from .._estimation.parameters.coordinates import Coordinates
from .._fleet import Fleet
from .._inference.parameter_draws import LARGE_FLEET
from .._inference.refitting import refit, without_unseen_levels
from .._input.model_records import Records
from .._util.common import Array
from ..baselines import Homogeneous
from .calibration.record_ends import without_failures_that_set
from .clock import Clock
from .past import period_of_failures
from .periods import Periods
from .plan import Pieces, Plan, cut_windows, slack_of
from .planning.calendar import calendar_columns, changing


@dataclass(frozen=True, eq=False)
class Fold:
    """A cut-off, and the time after it."""

    past: Fleet  # of the systems that were known at the cut-off
    systems: Array  # their positions in the whole fleet
    span: tuple[float, float]  # on the whole fleet's clock
    periods: Periods  # on the clock of the cut-off
    plan: Plan
    actual: Array  # by system
    actual_by_period: Array
    failures: int  # and how many systems were watched: both with any quiet group
    watched: int
    fit: Fit | None = None
    trouble: str = ""  # why there is no fit
    # If some group had not failed: its windows in the whole fleet, and the others.
    quiet: tuple[Array, Array] | None = None


@dataclass(frozen=True, eq=False)
class History:
    """A fit's records, to be cut at earlier times."""

    records: Records
    fit: Fit
    freq: str | None = None
    by_date: bool = False
    # A large fleet's fold starts from the estimate of an earlier fold, which knew less still.
    _refits: dict[float, Fit] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def clock(self) -> Clock:
        clock = Clock.of(self.records)
        fleet = self.fit.fleet
        if clock.dated or not fleet.stopped.any():
            return clock
        # Ends that failures set would give away what came after a cut-off, so those systems share a clock.
        watched = fleet.end - fleet.entry
        middle = np.quantile(watched[fleet.stopped], 0.5, method="higher")
        return replace(clock, ages=fleet.end + (middle - watched) * fleet.stopped)

    @cached_property
    def fleet(self) -> Fleet:
        whole = self.fit.fleet
        return whole if self.clock.dated else without_failures_that_set(whole, self.clock.ages)

    @cached_property
    def reach(self) -> float:
        """How far back the records go."""
        return float((self.clock.ages - self.fleet.entry).max())

    @cached_property
    def followed(self) -> list[str]:
        """The columns whose later values were known at any cut-off, because a calendar gave them."""
        return calendar_columns(self.records)

    @cached_property
    def held(self) -> list[str]:
        """Those that changed, but that a forecast could only have held as they were."""
        return [name for name in changing(self.records) if name not in self.followed]

    def fold(self, start: float, stop: float) -> Fold | None:
        """From one time to another, both up to 0. None if no system was known by the first."""
        fleet = self.fleet
        slack = slack_of(self.clock.ages, np.array([start, stop]))
        cut = (self.clock.ages + start)[fleet.system]
        known = fleet.stop <= cut + slack
        if not fleet.interval:
            known |= fleet.start < cut - slack
        if not known.any():
            return None
        fold = self._cut(known, start, stop, slack)
        if not fold.watched:
            return replace(
                fold, trouble="no system that was known by then was watched in the period after it"
            )
        if not fold.past.count.any():
            return replace(fold, trouble="no system had failed by then")
        design = Coordinates.of(fold.past, Homogeneous).basis.T @ fold.past.x.T
        if (separated := estimability.separation(design, fold.past.count > 0)) is not None:
            windows = np.flatnonzero(known)
            return replace(fold, quiet=(windows[separated[0]], windows[~separated[0]]))
        if fold.trouble:
            return fold
        earlier = [time for time in self._refits if time < start]
        try:
            fit = refit(self.fit, fold.past, self._refits[max(earlier)] if earlier else None)
        except (ValueError, np.linalg.LinAlgError) as error:
            return replace(fold, trouble=str(error))
        if fit.fleet.size >= LARGE_FLEET:
            self._refits.clear()
            self._refits[start] = fit
        return replace(fold, fit=fit)

    def _cut(self, known: Array, start: float, stop: float, slack: float) -> Fold:
        fleet = self.fleet
        present = self.fleet.by_system(known) > 0
        systems = np.flatnonzero(present)
        number = present.cumsum() - 1
        periods = Periods.of_horizon(self.clock.at(start, systems), stop - start, 1, self.freq, self.by_date)
        ages = self.clock.ages + start
        cut = ages[fleet.system]
        period = period_of_failures(fleet, ages, periods.edges)
        if fleet.interval:
            past = fleet.select(known)
            owner = fleet.system
            window = np.flatnonzero((period >= 0) & present[owner] & ~known)
            pieces = Pieces(window, period[window], fleet.start[window], fleet.stop[window])
        else:
            owner = fleet.event_system
            past = _until(fleet, np.minimum(fleet.stop, cut), fleet.event_age <= (ages + slack)[owner])
            past = past if known.all() else past.select(known)
            ends = np.where(present[fleet.system], fleet.stop, fleet.start)
            pieces = cut_windows(fleet.start, ends, cut, periods.edges)
        later = np.flatnonzero((period >= 0) & present[owner])
        counts = fleet.count if fleet.interval else fleet.event_count
        count = np.ones(len(later)) if counts is None else counts[later]
        actual = np.bincount(number[owner[later]], count, len(systems))

        system = number[fleet.system[pieces.window]]
        x, exposure = self._covariates(np.flatnonzero(known)[past.last][system], pieces.window)
        whole_x = past.x
        past = without_unseen_levels(replace(past, stopped=past.stopped & (fleet.end <= ages)[systems]))
        x, unseen = _in_fewer_columns(x, whole_x, past.x)
        maintenance = None
        if fleet.maintenance_age is not None:
            window, age = fleet.maintenances()
            since = age - cut[window]
            done = np.flatnonzero(present[fleet.system[window]] & (since > 0) & (since < stop - start))
            done = done[np.argsort(window[done], kind="stable")]
            maintenance = number[fleet.system[window[done]]], age[done]
        windows = system, pieces.period, pieces.start, pieces.stop, np.arange(len(x)), exposure
        return Fold(
            past,
            systems,
            (start, stop),
            periods,
            Plan(past.size, len(periods), *windows, x, past.cluster, maintenance),
            actual,
            np.bincount(period[later], count, len(periods)),
            int(actual.sum()),
            int(np.count_nonzero(np.bincount(system))),
            trouble="the calendar then took values that it had not had before" if unseen else "",
        )

    def _covariates(self, at_cut_off: Array, later: Array) -> tuple[Array, Array]:
        """With the exposure: as in the windows `at_cut_off`, but by the calendar of the `later` ones."""
        fleet = self.fleet
        records = self.records
        exposure = fleet.exposure[
            later if records.roles.columns.get("exposure") in self.followed else at_cut_off
        ]
        if not self.followed or not self.held or not len(later):
            return fleet.x[later if self.followed else at_cut_off], exposure
        values = records.windows[self.followed].iloc[later].reset_index(drop=True)
        return records.replanned(at_cut_off, values), exposure


def _in_fewer_columns(x: Array, whole: Array, fewer: Array) -> tuple[Array, bool]:
    """Keep of `x` the columns that `fewer` keeps of `whole`. Also whether some row needs the others."""
    if whole.shape == fewer.shape:
        return x, False
    kept = x[:, [int((whole == column[:, None]).all(axis=0).argmax()) for column in fewer.T]]
    implied = kept @ np.linalg.lstsq(fewer, whole, rcond=None)[0]
    return kept, not np.allclose(implied, x, atol=1e-6 * np.abs(whole).max())


def _until(fleet: Fleet, stop: Array, events: Array) -> Fleet:
    """With earlier ends of windows, and only these of the failures."""
    window = fleet.event_window[events]
    count = None if fleet.event_count is None else fleet.event_count[events]
    return replace(
        fleet,
        stop=stop,
        count=np.bincount(window, count, len(stop)).astype(float),
        event_window=window,
        event_age=np.minimum(fleet.event_age[events], stop[window]),
        event_count=count,
    ).with_maintenance(*fleet.maintenances())
