"""Times of the year that vary more than the others, as where winters are mild or hard."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._util.common import Array

_SIZES = np.geomspace(0.02, 1.2, 12)
_PRIOR_OF_ITS_OWN_SIZE = 0.25
_ODDS = 20  # for some such time of year, against one size for all
_LEAST_CHANCE = 0.95  # that a time of year is one of them


def extra_variances(error: Array, noise: Array, phase: Array, phases: int) -> Array | None:
    """By period of the year, the variance that its shocks have beyond the usual. None unless that is clear.

    `error` is each past period's, on a log scale, and `noise` the variance that it would have without shocks.
    """
    variance = noise + _SIZES[:, None] ** 2
    member = phase[:, None] == np.arange(phases)
    loglike = -(np.log(variance) + error**2 / variance) / 2
    with_all = loglike @ member
    # One freak, or a gap in the log, is no habit of its time of year.
    member[np.where(member, np.abs(error)[:, None], -1).argmax(axis=0), np.arange(phases)] = False
    by_size = loglike @ member
    apart = special.logsumexp(by_size, axis=0) + np.log(_PRIOR_OF_ITS_OWN_SIZE / len(_SIZES))
    either = np.logaddexp(by_size + np.log(1 - _PRIOR_OF_ITS_OWN_SIZE), apart)
    if special.logsumexp(either.sum(axis=1)) - special.logsumexp(by_size.sum(axis=1)) < np.log(_ODDS):
        return None
    usual = either.sum(axis=1).argmax()
    extra = _SIZES**2 @ special.softmax(with_all, axis=0) - _SIZES[usual] ** 2
    stands_out = (np.exp(apart - either[usual]) > _LEAST_CHANCE) & (extra > 0)
    return extra * stands_out if stands_out.any() else None
