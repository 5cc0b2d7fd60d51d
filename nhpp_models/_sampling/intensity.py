"""The intensity of a process with a link, its integral and the inverse (Shih and Leemis, 1993)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.common import Array
from ..baselines import Baseline, Homogeneous
from .integral import Integral
from .links import CheckedLink, ExponentialLink, PowerLink, StepLink, closed_form


class Intensity:
    """Accelerated time has Lambda(t) = Lambda0(integral of link); proportional intensity integrates
    link times lambda0. Callers keep numpy's floating-point warnings off."""

    def __init__(self, baseline: Baseline, link: Callable[..., Any] | None, accelerated: bool) -> None:
        self.baseline = baseline
        self.link = link
        self.accelerated = accelerated and link is not None
        if not self.accelerated and isinstance(link, PowerLink):
            self._refuse_infinite_start(link)
        under = Homogeneous() if self.accelerated else baseline
        exact = baseline if link is None else closed_form(link, under)
        self._integral: Callable[[Array], Array]
        self._inverse: Callable[[Array], Array]
        if exact is None:
            assert link is not None
            table = Integral(link) if self.accelerated else Integral(self.rate, baseline._jumps)
            self._integral = table
            self._inverse = table.inverse
        else:
            self._integral = exact.cumulative
            self._inverse = exact.inverse

    def _refuse_infinite_start(self, link: PowerLink) -> None:
        # Near age 0 every built-in baseline grows as a power of age, and so does its product with the link.
        order = getattr(self.baseline, "shape", 1.0) if self.baseline._name else np.inf
        if order + link.power <= 0:
            raise ValueError(
                f"power={link.power:g} with shape={order:g} gives infinitely many events just after "
                "age 0. Their sum must be positive."
            )

    @property
    def breaks(self) -> Array:
        """Ages at which the link or the baseline jumps."""
        jumps = np.array(self.baseline._jumps)
        if self.accelerated and jumps.size:
            jumps = self._inverse(jumps)
        return np.union1d(jumps, self.link.breaks if isinstance(self.link, StepLink) else [])

    @property
    def bound(self) -> float | None:
        return self.link.bound if isinstance(self.link, CheckedLink) else None

    def base_rate(self, t: Array) -> Array:
        """The intensity without the link as a factor."""
        return self.baseline.intensity(self._integral(t) if self.accelerated else t)

    def rate(self, t: Array) -> Array:
        if self.link is None:
            return self.base_rate(t)
        factor = self.link(t)
        base = self.base_rate(t)
        rate = np.where(factor == 0, 0.0, factor * base)
        if isinstance(self.link, ExponentialLink) and not self.accelerated:
            # One factor can overflow while the other underflows.
            rate = np.where(np.isinf(base) | np.isinf(factor), np.exp(self._log_product(t)), rate)
        return rate

    def _log_product(self, t: Array) -> Array:
        assert isinstance(self.link, ExponentialLink)
        base = self.baseline
        return np.log(base.a) + base._log_rate(t, *base._values) + self.link.rate * t

    def cumulative(self, t: Array) -> Array:
        inner = self._integral(t)
        return self.baseline.cumulative(inner) if self.accelerated else inner

    def inverse(self, y: Array) -> Array:
        return self._inverse(self.baseline.inverse(y) if self.accelerated else y)
