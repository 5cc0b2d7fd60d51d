"""The part of a system's log-likelihood in which its frailty is integrated out."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import polynomial

from .._util.common import Array

_UNUSED = np.empty(0)
_LAGRANGE = np.linalg.inv(polynomial.polyvander(np.arange(-2.0, 3.0), 4))


class Marginal:
    """m = log E[z**n exp(-z mu)] with its derivatives in log mu and in the variance v.

    `kernel` is m, less any terms that hold no mu. `posterior_mu`, which is mu E[z | n], and `curvature`
    are minus its first two derivatives in log mu, and `cross` is the mixed one. `in_variance` has the
    terms that `kernel` leaves out, and m's first two derivatives in v.
    """

    def __init__(
        self,
        kernel: Array,
        posterior_mu: Array,
        curvature: Array,
        cross: Array = _UNUSED,
        in_variance: tuple[Array, Array, Array] = (_UNUSED, _UNUSED, _UNUSED),
    ) -> None:
        self.kernel = kernel
        self.posterior_mu = posterior_mu
        self.curvature = curvature
        self.cross = cross
        self.in_variance = in_variance


class Stencil:
    """Five variances round v, none below 0, whose polynomial gives a function's derivatives at v.

    m changes with v on the scale of v + 1/count, where `count` is the most failures seen or expected.
    """

    def __init__(self, variance: Array, count: Array) -> None:
        self._step = 0.01 * (variance + 1 / (1 + count))
        centre = np.maximum(variance, 2 * self._step)
        self._offset = (variance - centre) / self._step
        self.points = [centre + i * self._step for i in range(-2, 3)]

    def at(self, values: Array, order: int = 0) -> Array:
        """The derivative of this order, from the function's `values` at the points."""
        weights = polynomial.polyval(self._offset, polynomial.polyder(_LAGRANGE, order)) / self._step**order
        total = np.sum([weight * (value - values[2]) for weight, value in zip(weights, values)], axis=0)
        return total + values[2] if order == 0 else total
