"""The records as they stood at earlier cut-offs, refitted, beside what came next."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._estimation import estimability
from .._estimation.coordinates import Coordinates
from .._estimation.fit import Fit, Workspace
from .._fleet import Fleet
from .._inference.parameter_draws import LARGE_FLEET
from .._inference.sandwich import Units, sandwich
from .._util.arrays import closes_run, opens_run, rank_in_run
from .._util.common import Array, DataError
from ..baselines import Baseline, Homogeneous
from .engines.choice import expected_failures
from .plan import Plan


@dataclass(frozen=True, eq=False)
class Fold:
    """A cut-off, and the period after it."""

    past: Fleet  # of the systems that were known at the cut-off
    plan: Plan
    actual: Array
    failures: int  # in the period, and how many systems were watched in it: both with any quiet group
    watched: int
    fit: Fit | None = None
    trouble: str = ""  # why there is no fit
    # If some group had not failed: its windows in the whole fleet, and the others. The fold is then of the
    # other systems, which still serve for calibration.
    quiet: tuple[Array, Array] | None = None

    @cached_property
    def expected(self) -> Array:
        assert self.fit is not None
        return expected_failures(self.fit, self.plan)


@dataclass(frozen=True, eq=False)
class History:
    """A fit's records, counted back in periods of one length."""

    fit: Fit
    length: float
    # Each system's age on the last date of the records. Without dates, each goes back from its own end.
    today: Array | None = None
    # The estimates of a large fleet's folds, by how far back they are cut.
    _found: dict[int, tuple[type[Baseline], Array]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def fleet(self) -> Fleet:
        # A period counted back from a failure is sure to hold that one, which no forecast could know.
        whole = self.fit.fleet
        setting = whole.stopped & (whole.end == self._end) & (self.today is None)
        return replace(replace(whole, stopped=setting).without_closing_failures(), stopped=whole.stopped)

    @cached_property
    def _end(self) -> Array:
        if self.today is not None:
            return self.today
        # Ends that failures set would give away what came after a cut-off, so those systems share a clock.
        fleet = self.fit.fleet
        if not fleet.stopped.any():
            return fleet.end
        watched = fleet.end - fleet.entry
        middle = np.quantile(watched[fleet.stopped], 0.5, method="higher")
        return fleet.end + (middle - watched) * fleet.stopped

    @property
    def _slack(self) -> float:
        """Ages this close to a cut-off are on it."""
        return 1e-9 * self.length + 1e-13 * float(self.fleet.stop.max())

    @cached_property
    def span(self) -> float:
        """How many periods the records reach back."""
        return float((self._end - self.fleet.entry).max() / self.length)

    @property
    def cut_offs(self) -> int:
        """How many have records before them. A sliver that rounding leaves does not count."""
        return int(min(np.ceil(self.span - 1e-3) - 1, 1e9))

    @cached_property
    def inspection_gap(self) -> float:
        """The usual time between inspections, if that is too long to cut such periods at them, or else 0."""
        if not self.fleet.interval:
            return 0.0
        gap = float(np.median(self.fleet.stop - self.fleet.start))
        return gap if gap > 1.25 * self.length else 0.0

    def totals(self, most: int) -> Array:
        """The fleet's failures in each of the last whole periods, oldest first."""
        fleet, count = self.fit.fleet, int(min(most, self.span + 0.02))
        if self.today is None and fleet.stopped.sum() > 1:
            # Counted back from ends that failures set, the last period would look like a surge.
            return np.zeros(0, dtype=np.int64)
        system, age, weight = fleet.event_system, fleet.event_age, fleet.event_count
        if fleet.interval:
            system, age, weight = fleet.system, fleet.stop, fleet.count
        end = fleet.end if self.today is None else self.today
        back = np.clip((end[system] - age + self._slack) // self.length, 0, count).astype(int)
        return np.bincount(back, weight, count + 1)[:count][::-1].astype(np.int64)

    def fold(self, back: int) -> Fold | None:
        """The fold that is cut so many periods before the end; None if no system was known by then."""
        cut = self._end - back * self.length
        fleet, window_cut = self.fleet, cut[self.fleet.system]
        known = fleet.stop <= window_cut + self._slack
        if not fleet.interval:
            known |= fleet.start < window_cut - self._slack
        if not known.any():
            return None
        fold = self._cut(known, cut)
        if not fold.watched:
            return replace(
                fold, trouble="no system that was known by then was watched in the period after it"
            )
        if not fold.past.count.any():
            return replace(fold, trouble="no system had failed by then")
        design = Coordinates.of(fold.past, Homogeneous).basis.T @ fold.past.x.T
        if (found := estimability.separation(design, fold.past.count > 0)) is not None:
            quiet = np.flatnonzero(known)[found[0]], np.flatnonzero(known)[~found[0]]
            known &= ~np.isin(fleet.system, fleet.system[quiet[0]])
            if not known.any() or not (rest := self._cut(known, cut)).past.count.any():
                return replace(fold, quiet=quiet)
            fold = replace(rest, failures=fold.failures, watched=fold.watched, quiet=quiet)
        try:
            return replace(fold, fit=self._refit(fold.past, back))
        except (ValueError, np.linalg.LinAlgError) as error:
            return replace(fold, trouble=str(error))

    def _cut(self, known: Array, cut: Array) -> Fold:
        fleet, slack, present = self.fleet, self._slack, self.fleet.by_system(known) > 0
        systems = np.flatnonzero(present)
        low, high = cut[fleet.system], cut[fleet.system] + self.length
        if fleet.interval:
            ahead = ~known & (fleet.stop <= high + slack)
            past, start, stop = fleet.select(known), fleet.start, fleet.stop
            actual = fleet.by_system(fleet.count * ahead)
        else:
            start, stop = np.maximum(fleet.start, low), np.minimum(fleet.stop, high)
            ahead, age, count = stop > start + slack, fleet.event_age, fleet.event_count
            before = age <= (low + slack)[fleet.event_window]
            later = np.flatnonzero(~before & (age <= (high + slack)[fleet.event_window]))
            actual = np.bincount(
                fleet.event_system[later], None if count is None else count[later], fleet.size
            )
            past = _until(fleet, np.minimum(fleet.stop, low), before)
            past = past if known.all() else past.select(known)
        past = replace(
            past, x=past.x[:, _independent(past.x)], stopped=past.stopped & (fleet.end <= cut)[systems]
        )
        ahead &= present[fleet.system]
        stretches = _stretches(present.cumsum()[fleet.system[ahead]] - 1, start[ahead], stop[ahead], past.end)
        # What the covariates became was not known at the cut-off either.
        plan = Plan(past.x[past.last], past.exposure[past.last], *stretches, past.cluster)
        if fleet.maintenance_age is not None:
            window, age = fleet.maintenances()
            done = np.flatnonzero(present[fleet.system[window]] & (age > low[window]) & (age < high[window]))
            done = done[np.argsort(window[done], kind="stable")]
            plan = plan._replace(maintenance=(present.cumsum()[fleet.system[window[done]]] - 1, age[done]))
        actual, watched = actual[systems].astype(float), np.count_nonzero(plan.stop[0] > plan.start[0])
        return Fold(past, plan, actual, int(actual.sum()), int(watched))

    def _refit(self, past: Fleet, back: int) -> Fit:
        """As the whole fit was made, but from no start that the later records could have shaped."""
        whole, estimator = self.fit, self.fit.estimator
        if estimator.variances and not estimability.room_for_frailty(past):
            raise DataError("too few systems were known by then to tell how they differ")
        names = np.arange(past.x.shape[1]).astype(str).tolist()
        with np.errstate(all="ignore"):
            estimator.check(past, names, np.arange(past.size))
            fit = self._solve(Workspace(past, whole.baseline._refit(past)), back)
            if not fit.has_errors:
                raise DataError("the records up to then give some parameter no finite estimate")
            fit.baseline._doubts(past, fit.values, np.sqrt(np.diag(fit.cov))[fit.own])
        units = Units.of(fit)
        if whole.cov_type != "nonrobust" and units.count > len(fit.params):
            fit = fit.with_cov(sandwich(fit, "HC3" if whole.cov_type == "HC3" else "HC0", units))
        df = min(whole.df, past.size - fit.width if units.cluster is None else units.count - 1)
        return replace(fit, use_t=whole.use_t if df >= 1 else False, df=df)

    def _solve(self, workspace: Workspace, back: int) -> Fit:
        """A large fleet's fold starts from the estimate of the fold before it, which knew less still."""
        estimator, fit = self.fit.estimator, None
        baseline, params = self._found.get(back + 1, (None, np.empty(0)))
        if baseline is workspace.baseline and workspace.fleet.x.shape[1] == self.fit.width:
            with suppress(ValueError, np.linalg.LinAlgError):
                fit = Fit.solve(workspace, estimator, workspace.solution_at(params))
        if fit is None or not fit.has_errors:
            fit = Fit.solve(workspace, estimator)
        if fit.has_errors and fit.fleet.size >= LARGE_FLEET and fit.width == self.fit.width:
            self._found[back] = fit.baseline, fit.params
        return fit


def _until(fleet: Fleet, stop: Array, events: Array) -> Fleet:
    """With earlier ends of windows, and only these of the failures."""
    window, count = (
        fleet.event_window[events],
        None if fleet.event_count is None else fleet.event_count[events],
    )
    return replace(
        fleet,
        stop=stop,
        count=np.bincount(window, count, len(stop)).astype(float),
        event_window=window,
        event_age=np.minimum(fleet.event_age[events], stop[window]),
        event_count=count,
    ).with_maintenance(*fleet.maintenances())


def _independent(x: Array) -> Array:
    """The columns that are left without those of levels that no system had yet."""
    columns = np.arange(x.shape[1])
    while dependent := estimability.dependent_columns(x[:, columns]):
        columns = np.delete(columns, dependent[-1])
    return columns


def _stretches(system: Array, start: Array, stop: Array, idle: Array) -> tuple[Array, Array]:
    """Sorted windows as a plan takes them. Those that meet are joined, and spare rows are empty."""
    run = np.cumsum(opens_run(system) | (start != np.roll(stop, 1)))
    system, start, stop = system[opens_run(run)], start[opens_run(run)], stop[closes_run(run)]
    row = rank_in_run(system)
    starts, stops = np.tile(idle, (2, row.max(initial=0) + 1, 1))
    starts[row, system], stops[row, system] = start, stop
    return starts, stops
