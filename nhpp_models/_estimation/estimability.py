"""Find what in a design keeps the coefficients from having one finite estimate."""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from .._fleet import Fleet
from .._util.common import Array
from .parameters.coordinates import intercept_column, triangle


def dependent_columns(x: Array) -> list[int]:
    """Columns of which the last is a linear combination of the others; empty if there are none."""
    order = list(range(x.shape[1]))
    work = np.array(x, order="F")
    size = np.sqrt(np.einsum("ij,ij->j", work, work))
    if (intercept := intercept_column(x)) is not None:
        # Centred, so that a large offset (a year, a time stamp) does not pass for the intercept.
        order.remove(intercept)
        work = work[:, order] - work.mean(axis=0)[order]
        raw = size[order]
        size = np.sqrt(np.einsum("ij,ij->j", work, work))
        if (flat := np.flatnonzero(size <= 1e-12 * raw)).size:
            return [intercept, order[flat[0]]]
    elif (size == 0).any():
        return [int(size.argmin())]
    if not order:
        return []
    r = triangle(work / size)
    for i in range(len(order)):
        if i >= len(r) or abs(r[i, i]) < 1e-8:
            share = linalg.solve_triangular(r[:i, :i], r[:i, i])
            return [order[j] for j in np.flatnonzero(np.abs(share) > 1e-6)] + [order[i]]
    return []


def separation(x: Array, failed: Array) -> tuple[Array, Array] | None:
    """Windows whose intensity can be sent to 0 without touching any that has a failure.

    `x` is the working design, covariates by windows. Returns those windows and the direction in which
    the coefficients run off, or None if the estimates are finite.
    """
    values, vectors = np.linalg.eigh((x * failed) @ x.T)
    free = vectors[:, values < 1e-12 * values[-1]]
    if not free.size:
        return None
    patterns = np.unique(np.round(x[:, ~failed].T @ free, 9), axis=0)
    program = optimize.linprog(
        patterns.sum(axis=0), A_ub=patterns, b_ub=np.zeros(len(patterns)), bounds=(-1, 1)
    )
    if not program.success or program.fun > -1e-6:
        return None
    direction = free @ program.x
    return direction @ x < -1e-6, direction


def room_for_frailty(fleet: Fleet) -> bool:
    """Whether any difference between systems is left once the coefficients are fitted."""
    return fleet.size > (1 if fleet.varies else fleet.x.shape[1])
