"""Tests of a constant intensity against a trend with age.

The combined tests place each failure within its own system's time at risk, so systems may have any
rates. Those on total time on test (Kvaløy and Lindqvist, 1998) pool the fleet, and assume one rate.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._fleet import Fleet
from .._util.arrays import opens_run, order_within
from .._util.common import Array, DataError, counted
from .._util.display import count_text
from ..baselines import Homogeneous
from .given_counts import shares

_LEAST_FAILURES = 3


class Row(NamedTuple):
    statistic: float
    pvalue: float
    df: float = np.nan
    note: str = ""


def trend_rows(fleet: Fleet) -> dict[str, tuple[Row, bool]]:
    """Each test's row, and whether it stays valid when systems differ."""
    fleet.require_ages("trend_tests")
    kept = fleet.without_closing_failures()
    if kept.count.sum() < _LEAST_FAILURES:
        raise DataError(
            f"Trend tests need at least {_LEAST_FAILURES} failures, not counting any that ended "
            f"observation; there are {count_text(kept.count.sum())}."
        )
    mass = fleet.exposure * (fleet.stop - fleet.start)
    share = shares(kept, Homogeneous, (), mass)
    pooled = _total_time_shares(fleet)
    length = fleet.by_system(fleet.stop - fleet.start)[kept.system[kept.single_events()[0]]]
    laplace = _laplace(share, length)
    tests: dict[str, tuple[Callable[[], Row], bool]] = {
        "laplace": (lambda: laplace, True),
        "mil_hdbk_189": (partial(_mil_hdbk, share), True),
        "lewis_robinson": (partial(_lewis_robinson, fleet, mass, laplace.statistic), True),
        "anderson_darling": (partial(_anderson_darling, share), True),
        "laplace_ttt": (partial(_laplace, pooled, np.ones(len(pooled))), False),
        "mil_hdbk_189_ttt": (partial(_mil_hdbk, pooled), False),
        "anderson_darling_ttt": (partial(_anderson_darling, pooled), False),
    }
    rows = {}
    for name, (test, valid) in tests.items():
        try:
            rows[name] = test(), valid
        except DataError as error:
            rows[name] = Row(np.nan, np.nan, note=f"not defined: {error}"), valid
    return rows


def _total_time_shares(fleet: Fleet) -> Array:
    edges, at = np.unique(np.append(fleet.start, fleet.stop), return_inverse=True)
    at_risk = np.bincount(at, np.append(fleet.exposure, -fleet.exposure)).cumsum()
    total = np.append(0.0, np.cumsum(np.maximum(at_risk[:-1], 0) * np.diff(edges)))
    age = np.sort(fleet.single_events()[1])
    if fleet.stopped[fleet.end == edges[-1]].all():
        age = age[:-1]
    return np.interp(age, edges, total) / total[-1]


def _direction(z: float) -> str:
    return "failures come faster with age" if z > 0 else "failures come slower with age"


def _two_sided(z: float) -> Row:
    pvalue = 2 * float(special.ndtr(-abs(z)))
    return Row(z, pvalue, note=_direction(z) if pvalue < 0.05 else "")


def _laplace(share: Array, length: Array) -> Row:
    return _two_sided(float(length @ (share - 0.5) / np.sqrt(length @ length / 12)))


def _inside(share: Array, inside: Array, edge: str) -> tuple[Array, str]:
    """Rounded ages put failures on the very edge, where the logarithm is infinite. The rest stay uniform."""
    if inside.sum() < _LEAST_FAILURES:
        raise DataError(f"too many failures lie exactly at the {edge} of observation")
    if inside.all():
        return share, ""
    return share[
        inside
    ], f"leaves out {counted((~inside).sum(), 'failure')} at the very {edge} of observation"


def _note(finding: str, pvalue: float, left_out: str) -> str:
    return "; ".join(clause for clause in (finding if pvalue < 0.05 else "", left_out) if clause)


def _mil_hdbk(share: Array) -> Row:
    share, left_out = _inside(share, share > 0, "start")
    statistic = -2 * float(np.log(share).sum())
    df = 2 * len(share)
    pvalue = 2 * float(min(special.chdtr(df, statistic), special.chdtrc(df, statistic)))
    return Row(statistic, pvalue, df, _note(_direction(df - statistic), pvalue, left_out))


def _lewis_robinson(fleet: Fleet, mass: Array, laplace: float) -> Row:
    """Laplace's statistic over the coefficient of variation of the gaps, scaled by each system's mean."""
    system = fleet.system[fleet.single_events()[0]]
    share = shares(fleet, Homogeneous, (), mass)
    order = order_within(system, share)
    system = system[order]
    share = share[order]
    gap = np.where(opens_run(system), share, np.diff(share, prepend=0.0))
    count = np.bincount(system)
    total = np.bincount(system, gap)
    used = (count > 1) & (total > 0)
    gap = gap[used[system]]
    system = system[used[system]]
    n = count[used]
    if (n - 1).sum() < 2:
        raise DataError("too few systems failed more than once")
    squares = float(((gap * count[system] / total[system] - 1) ** 2).sum())
    # n exponential gaps give n (n - 1) / (n + 1) on average. The textbook's n - 1 serves for one
    # system, but its bias would not fade in a fleet of short records.
    spread = squares / (n[0] - 1 if fleet.size == 1 else (n * (n - 1) / (n + 1)).sum())
    if spread < 1e-20:
        raise DataError("all gaps between a system's failures are equal")
    return _two_sided(laplace / float(np.sqrt(spread)))


def _anderson_darling(share: Array) -> Row:
    share, left_out = _inside(share, (share > 0) & (share < 1), "start or end")
    share = np.sort(share)
    size = len(share)
    statistic = float(-size - (2 * np.arange(size) + 1) @ (np.log(share) + np.log1p(-share[::-1])) / size)
    pvalue = anderson_darling_tail(statistic)
    return Row(statistic, pvalue, note=_note("the intensity changes with age", pvalue, left_out))


def anderson_darling_tail(statistic: float) -> float:
    """The limiting tail chance, by Smirnov's formula for a sum of chi-squares weighted 1 / (j (j + 1))."""
    if statistic < 0.03:
        return 1.0
    j = np.arange(1, 80, 2)[:, None]
    low, high = j * (j + 1), (j + 1) * (j + 2)
    # Gauss-Chebyshev nodes absorb the root singularities at both ends of each integral.
    u = (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    determinant = np.abs(np.cos(np.pi / 2 * np.sqrt(1 + 4 * u))) / (np.pi * u)
    terms = (np.exp(-statistic * u / 2) / u * np.sqrt((u - low) * (high - u) / determinant)).mean(axis=1)
    return float(np.clip(terms[::2].sum() - terms[1::2].sum(), 0, 1))
