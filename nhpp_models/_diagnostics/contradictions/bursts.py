"""Failures that come in bursts, as when one breakdown leaves several work orders or alarms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._fleet import Fleet
from ..._input.data_checks.unnamed_columns import quoted
from ..._input.model_records import Records
from ..._util.arrays import closes_run, opens_run, order_within
from ..._util.common import Array
from ..._util.display import rounded, share_text
from ..._util.findings import Finding, of_kind
from ..._util.units import amount, unit_of
from .rescaled_time import Intensity, RescaledTime

_SAMPLE = 1000
# A gap is measured against the next so many, so that slow changes of the rate do not count.
_NEIGHBOURS = 20
# The chances, under the model, of a gap that counts as short.
_SHORT = np.array([0.01, 0.03, 0.1, 0.2])
# Robust standard errors need about so many systems, or clusters of them.
ENOUGH_UNITS = 20
_MINUTE = 1 / 1440
_DAYS = {
    "0 minutes": 0.0,
    "1 minute": _MINUTE,
    "10 minutes": 10 * _MINUTE,
    "30 minutes": 30 * _MINUTE,
    "1 hour": 1 / 24,
    **{f"{hours} hours": hours / 24 for hours in (3, 6, 12)},
    "1 day": 1.0,
    **{f"{days} days": float(days) for days in (2, 3, 5, 7, 14, 30, 60, 90, 180)},
}


@dataclass(frozen=True, eq=False)
class _Failures:
    """Those of some whole systems, in order of system and age."""

    system: Array
    age: Array

    @classmethod
    def of(cls, fleet: Fleet, chosen: Array) -> _Failures:
        system = fleet.event_system
        rows = np.flatnonzero(chosen[system])
        if fleet.event_count is not None:
            rows = rows.repeat(np.minimum(fleet.event_count[rows], _SAMPLE).astype(int))
        rows = rows[order_within(system[rows], fleet.event_age[rows])]
        return cls(system[rows], fleet.event_age[rows])

    def rounding(self) -> float:
        """At least the step to which the ages were rounded; 0 if ties are too rare to matter."""
        gaps = (self.age[1:] - self.age[:-1])[self.system[1:] == self.system[:-1]]
        apart = gaps[gaps > 1e-12 * self.age.max()]
        if len(apart) >= 0.98 * len(gaps):
            return 0.0
        return float(np.sort(apart)[len(apart) // 4] if len(apart) else self.age.min())

    def merged(self, span: float) -> Array:
        """Marks the failures that ``merge_within=`` keeps: those over `span` after the last one kept."""
        line = self.age + (np.cumsum(opens_run(self.system)) - 1) * 2 * (self.age.max() + span)
        reach = line + span * (1 + 1e-6)
        following = np.searchsorted(line, reach, side="right")
        kept = np.append(True, line[1:] > reach[:-1])
        newest = np.flatnonzero(kept)
        while newest.size:
            newest = following[newest]
            newest = newest[newest < len(line)]
            newest = newest[~kept[newest]]
            kept[newest] = True
        return kept


def bursts(records: Records, intensity: Intensity, robust: bool) -> Finding | None:
    fleet = records.fleet
    repeating = np.flatnonzero(fleet.failures > 1)
    repeats = fleet.failures[repeating].sum() - len(repeating)
    if repeats < 4:
        return None
    chosen = np.zeros(fleet.size, dtype=bool)
    chosen[repeating[:: max(1, int(min(repeats / _SAMPLE, len(repeating) / 8)))]] = True
    failures = _Failures.of(fleet, chosen)
    time = RescaledTime(intensity, chosen)
    step = failures.rounding()
    short, gaps = _short_gaps(fleet, time, failures, step)
    expected = gaps * _SHORT
    excess = (short - expected) / max(gaps, 1) * repeats / fleet.failures.sum()
    # A season that the model leaves out also shortens gaps, by up to about half as many again.
    unlikely = special.bdtrc(short - 1, gaps, 1.5 * _SHORT) < 5e-4
    if not (unlikely & (short >= 2 * expected) & (excess >= 0.1)).any():
        return None
    for label, span in _spans(records, failures).items():  # noqa: B007
        kept = failures.merged(span)
        short, gaps = _short_gaps(fleet, time, _Failures(failures.system[kept], failures.age[kept]), step)
        if (short <= gaps * _SHORT + np.sqrt(gaps * _SHORT)).all():
            break
    sizes = np.diff(np.flatnonzero(kept), append=len(kept))
    # Each merged failure stands for so many in the whole fleet.
    weight = repeats / (len(kept) - chosen.sum())
    share = weight * (sizes - 1).sum() / fleet.failures.sum()
    dispersion = 1 + weight * (sizes * (sizes - 1)).sum() / fleet.failures.sum()
    return _finding(records, label, span, float(share), float(dispersion), robust)


def calls_for_warning(doubt: Finding, with_frailty: bool) -> bool:
    """Bursts are left to the summary if the user has stated them in counts=, or has taken the advice."""
    if doubt.kind != "bursts":
        return True
    return not doubt.subjects["stated"] and (with_frailty or not doubt.subjects["robust"])


def bursts_could_explain(doubts: Iterable[Finding], pvalue: float | None = None, df: int = 1) -> bool:
    """Whether a fit with these doubts must not state a finding.

    For a trend or an effect, give its `pvalue` and degrees of freedom. It stands if it is still very clear
    once its chi-squared is divided by the variance that the bursts add. For a difference between systems or
    a poor fit, give none: the bursts can always explain those.
    """
    for finding in of_kind(doubts, "bursts"):
        if pvalue is None:
            return True
        if not finding.subjects["robust"]:
            statistic = special.chdtri(df, pvalue) / finding.subjects["dispersion"]
            return bool(special.chdtrc(df, statistic) >= 0.01)
    return False


def _short_gaps(fleet: Fleet, time: RescaledTime, failures: _Failures, step: float) -> tuple[Array, int]:
    """How many gaps between a system's failures are short by each of `_SHORT`, and how many were tried.

    Given the failures that follow within some span, they lie evenly over it in rescaled time. So the
    chance of a gap as short as the first is known.
    """
    system = failures.system
    place = time.at(system, failures.age)
    if step:
        # Rounded ages are spread over their step. The seed is fixed, so that a fit always says the same.
        earliest = time.at(system, failures.age - step)
        place = np.sort(place - (place - earliest) * np.random.default_rng(0).random(len(place)))
    index = np.arange(len(system))
    closes = closes_run(system)
    last = np.flatnonzero(closes)[np.cumsum(closes) - closes]
    # A failure that stopped observation was not free to lie anywhere else.
    following = last - fleet.stopped[system] - index
    first = index[following > 0]
    following = following[first]
    beyond = np.minimum(first + _NEIGHBOURS + 1, len(place) - 1)
    limit = np.where(following > _NEIGHBOURS, place[beyond], time.end(system[first]))
    share = (place[first + 1] - place[first]) / (limit - place[first])
    chance = 1 - (1 - share) ** np.minimum(following, _NEIGHBOURS)
    return np.count_nonzero(chance < _SHORT[:, None], axis=1), len(first)


def _spans(records: Records, failures: _Failures) -> dict[str, float]:
    """Round lengths of age to try merging within, from the shortest, each under its name."""
    if records.days_per_age is not None:
        return {label: days / records.days_per_age for label, days in _DAYS.items()}
    unit = unit_of(records.roles.age, records.unit)
    top = int(np.floor(np.log10(failures.age.max())))
    lengths = [digit * 10.0**power for power in range(top - 6, top) for digit in (1, 2, 5)]
    return {amount(length, unit): length for length in (0.0, *lengths)}


def _finding(
    records: Records, label: str, span: float, share: float, dispersion: float, robust: bool
) -> Finding:
    near = f"within {label}" if span else "at the same age"
    cause = (
        f"Failures come in bursts: about {share_text(share)} follow another of the same system {near}, far "
        "more than chance explains. "
    )
    if robust:
        cause += "The robust standard errors allow for that, but the tests of frailty and of fit do not."
    else:
        cause += (
            "The model counts each as new evidence, so its intervals may need to be "
            f"{rounded(np.sqrt(dispersion), 2)} times as wide, and it can find a trend, an effect or a "
            "frailty where there is none."
        )
    advice = "If one breakdown leaves several records, count them as one"
    within = label if span else 0
    if records.days_per_age is None:
        advice += f": keep only the first of those {near}, as merge_within= does in records.from_log."
    else:
        advice += f", with merge_within={quoted(within)} in records.from_log."
    if not robust and records.fleet.size >= ENOUGH_UNITS:
        advice += ' If each must count, fit the classical model with cov_type="HC3".'
    subjects = {"within": within, "span": span, "share": share, "dispersion": dispersion, "robust": robust}
    on_shared_rows = 1 - len(records.fleet.event_age) / records.fleet.failures.sum()
    subjects["stated"] = bool(on_shared_rows > share / 2)
    return Finding("bursts", cause, advice, subjects)
