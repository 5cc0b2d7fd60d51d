"""Failures whose ages were rounded, as to days or years: the step in which each may have happened."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._fleet import Fleet
from ..._sampling.events import inside
from ..._util.common import Array
from ...baselines import Baseline
from ...baselines._stratified import RowBaselines


@dataclass(frozen=True, eq=False)
class Rounding:
    """Each of `fleet.single_events()` happened after `low` and by `high`."""

    step: float
    low: Array
    high: Array
    late: float  # how far a step reaches past its recorded age
    ends_too: bool = False  # whether the systems' ends seem to have been rounded with them

    @classmethod
    def all_of(cls, fleet: Fleet) -> list[Rounding]:
        """The ways in which the ages may have been rounded, the likeliest first: up, down or to the nearest.

        There are none unless failures gather at even steps of age, or of the time to the end, as with dates.
        """
        window, age = fleet.single_events()
        start = fleet.start[window]
        stop = fleet.stop[window]
        end = fleet.end[fleet.system[window]]
        slack = 1e-9 * float(end.max())
        # An age may have been cut short at the end of observation, and so lie off the steps.
        inner = age < end - slack
        grids = [(*grid, clock) for clock in (age, age - end) if (grid := _grid(clock[inner], slack))]
        if not grids:
            return []
        # Where ends lie on the steps too, both clocks show them, and it is the ages that were rounded.
        step, marks, clock = grids[-1] if grids[-1][0] > 1.25 * grids[0][0] else grids[0]

        def off_steps(values: Array) -> Array:
            return np.abs(((values - marks[marks > marks[0]][0]) / step + 0.5) % 1 - 0.5) > 0.1

        # A failure that would have been rounded to age 0 is put part of a step in, or at the first step.
        moved_in = (age < 0.75 * step) & off_steps(clock) & (clock is age)
        marks = marks[1:] if moved_in.any() and marks[0] < 0.75 * step else marks
        earliest = moved_in if moved_in.any() else (age < 1.25 * step) & (age <= age.min())
        # Months differ in length.
        gap = clock - np.append(-np.inf, marks)[np.searchsorted(marks, clock - slack)]
        gap[gap > 1.25 * step] = step
        # The last step ends with the records. So if no failure is recorded there, ages were not rounded up.
        likeliest = (
            min(float((end - age).min()), step) if step * len(age) > 20 * (end - start).mean() else 0.0
        )
        ends_too = (
            clock is age and likeliest < 0.1 * step < np.ptp(fleet.end) and off_steps(fleet.end).mean() < 0.05
        )
        # Records that are only a step or two long cannot spare one.
        ends_too = ends_too and (end - age < step / 2).mean() < 0.5

        def rounding(late: float) -> Rounding:
            low = np.where(earliest, start, np.maximum(age + late - gap, start))
            high = np.minimum(np.where(moved_in, np.maximum(age, late), age + late), stop)
            return cls(step, np.minimum(low, age), high, late, bool(ends_too))

        # A failure at the very end was not rounded down, unless the end was too.
        possible = (
            (step / 2, step) if ends_too or (end - age).min() > slack and not likeliest else (step / 2,)
        )
        others = [late for late in possible if abs(late - likeliest) > 0.1 * step]
        return [rounding(late) for late in (likeliest, *others)]

    def whole_steps(self, fleet: Fleet) -> tuple[Fleet, Rounding]:
        """Without each system's last step, if it may have been watched for only a part of that."""
        if not self.ends_too:
            return fleet, self
        window, age = fleet.single_events()
        limit = (fleet.end - self.step + self.late)[fleet.system]
        stop = np.minimum(fleet.stop, limit)
        left = stop > fleet.start + 1e-6 * self.step
        kept = left[window] & (age + self.late < limit[window] + self.step / 2)
        high = np.minimum(self.high, stop[window])[kept]
        shorter = replace(fleet, stop=stop).with_events(window[kept], high).select(left)
        return shorter, replace(self, low=np.minimum(self.low[kept], high), high=high)

    def unrounded_fleet(
        self, fleet: Fleet, baseline: type[Baseline], values: Array, rng: np.random.Generator
    ) -> Fleet:
        """With each failure drawn from the intensity within its step."""
        window = fleet.single_events()[0]
        baselines = RowBaselines.of(baseline, values, fleet.x, window)
        age = baselines.age_at_share(self.low, self.high, rng.random(len(window)))
        return fleet.with_events(window, inside(np.fmin(age, self.high), self.low, self.high))


def _grid(clock: Array, slack: float) -> tuple[float, Array] | None:
    """The step between the values that many failures share, and those values."""
    ordered = np.sort(clock)
    first = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > slack)
    ties = np.diff(first, append=len(ordered)) - 1
    marks = ordered[first[ties > 0]]
    ties = ties[ties > 0]
    if len(marks) < 3 or ties.sum() < 0.05 * len(clock):
        return None
    # The first value may stand in for an age of 0, and so lie off the steps.
    first_gap = int(len(marks) > 3)
    gaps = np.diff(marks)[first_gap:]
    ties = ties[first_gap:]
    order = np.argsort(gaps)
    gaps = gaps[order]
    share = ties[1:][order].cumsum() / ties[1:].sum()
    least, usual = gaps[np.searchsorted(share, [0.05, 0.25])]
    if least < 0.75 * usual:
        return None
    return float(gaps[gaps < 1.25 * usual][np.searchsorted(gaps, 0.75 * usual) :].mean()), marks
