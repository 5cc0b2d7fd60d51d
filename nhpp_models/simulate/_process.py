"""One process: a baseline and a link."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._sampling import inversion, thinning
from .._sampling import renewal as renewals
from .._sampling.events import MAX_EVENTS, check_size
from .._sampling.intensity import Intensity
from .._sampling.links import CheckedLink, ExponentialLink, PowerLink, StepLink
from .._util.common import Array, Seed, nonnegative, number, one_of, whole_number
from .._util.table_memory import Memory
from ..baselines import Baseline


class Process:
    """A process whose covariates act through a link psi(t) (Shih and Leemis, 1993).

    With proportional intensity, Lambda(t) is the integral of psi * lambda0. With accelerated time it is
    Lambda0(Psi(t)), where Psi is the integral of psi. Closed forms are used where they exist, and
    otherwise an adaptive table that is good to about ten digits.

    Parameters
    ----------
    baseline : Baseline
        An instance, such as ``baselines.PowerLaw(a=1, shape=1.3)``.
    link : StepLink, ExponentialLink, PowerLink or callable, optional
        A callable takes ages and gives values that are not negative. It is probed on a fine grid, so a
        pulse shorter than about 1/10,000 of the ages asked for may be missed: give that as a `StepLink`.
    model : {"proportional", "accelerated"}
    bound : float, optional
        For a callable, a value that the link never passes. Thinning then relies on it, and a link that
        is found above it is an error.

    Examples
    --------
    >>> from nhpp_models import baselines
    >>> from nhpp_models.simulate import Process, StepLink
    >>> process = Process(baselines.Homogeneous(a=0.1), link=StepLink(breaks=[5], values=[1, 2]))
    >>> print(process.cumulative(10), process.inverse(1.0))
    1.5 7.5
    >>> list(process.sample(end=10, size=100, rng=0).columns)
    ['system', 'time', 'event']
    """

    __module__ = "nhpp_models.simulate"

    def __init__(
        self,
        baseline: Baseline,
        link: Callable[..., Any] | None = None,
        model: Literal["proportional", "accelerated"] = "proportional",
        *,
        bound: float | None = None,
    ) -> None:
        if not isinstance(baseline, Baseline):
            raise TypeError(
                f"baseline must be an instance such as baselines.PowerLaw(shape=1.3), not {baseline!r}."
            )
        if link is not None and not callable(link):
            raise TypeError(
                f"link must be a StepLink, ExponentialLink, PowerLink or function of age, not {link!r}."
            )
        one_of("model", model, ["proportional", "accelerated"])
        baseline._check()
        self._arguments = baseline, link, model, bound
        if link is not None and type(link) not in (StepLink, ExponentialLink, PowerLink):
            link = CheckedLink(link, None if bound is None else number("bound", bound, above=0))
        elif bound is not None:
            raise ValueError("bound= is for a link that is a function. The built-in links need none.")
        with np.errstate(all="ignore"):
            self._core = Intensity(baseline, link, model == "accelerated")

    @property
    def baseline(self) -> Baseline:
        return self._arguments[0]

    @property
    def link(self) -> Callable[..., Any] | None:
        return self._arguments[1]

    @property
    def model(self) -> str:
        return self._arguments[2]

    def __repr__(self) -> str:
        return f"Process({self.baseline!r}, link={self.link!r}, model={self.model!r})"

    def __getstate__(self) -> dict[str, Any]:
        return dict(zip(("baseline", "link", "model", "bound"), self._arguments))

    def __setstate__(self, state: dict[str, Any]) -> None:
        Process.__init__(self, **state)

    def intensity(self, t: ArrayLike) -> Array:
        """Events per unit of age at age `t`."""
        with np.errstate(all="ignore"):
            return self._core.rate(nonnegative("t", t))[()]

    def cumulative(self, t: ArrayLike) -> Array:
        """Expected events by age `t`."""
        with np.errstate(all="ignore"):
            return self._core.cumulative(nonnegative("t", t))[()]

    def inverse(self, y: ArrayLike) -> Array:
        """The first age by which `y` events are expected; inf if that many never are."""
        with np.errstate(all="ignore"):
            return self._core.inverse(nonnegative("y", y))[()]

    def next_event(
        self,
        last: ArrayLike,
        u: ArrayLike | None = None,
        renewal: bool = False,
        *,
        method: Literal["inversion", "thinning"] = "inversion",
        rng: Seed = None,
    ) -> Array:
        """The age of the event after age `last`; inf if there is none.

        Parameters
        ----------
        last : float or array_like
            Each age gets an event of its own.
        u : float or array_like, optional
            Uniform numbers to invert: the answer is inverse(cumulative(last) - log(1 - u)). Without
            them, they are drawn from `rng`.
        renewal : bool
            Restart the baseline and the link at `last`: last + inverse(-log(1 - u)).
        method : {"inversion", "thinning"}
            Thinning draws candidates under a majorant until it keeps one, so it takes `rng` and no `u`.
        rng : int or Generator, optional
            In a loop, pass one Generator: a seed would give the same draw each time.
        """
        one_of("method", method, ["inversion", "thinning"])
        if u is not None and method == "thinning":
            raise ValueError(
                "Thinning needs a stream of random numbers, not one: leave out u, and give rng=."
            )
        if u is not None and rng is not None:
            raise ValueError("Give either u, your own uniform numbers, or rng= to draw them, and not both.")
        age = nonnegative("last", last)
        if method == "thinning":
            if np.isnan(age).any():
                raise ValueError("last must not be missing.")
            start = np.zeros(age.size) if renewal else age.ravel()
            with np.errstate(all="ignore"):
                drawn = thinning.next_events(self._core, start, np.random.default_rng(rng)).reshape(age.shape)
            return age + drawn if renewal else drawn[()]
        chance = nonnegative(
            "u", np.random.default_rng(rng).random(age.shape) if u is None else u, finite=True
        )
        if (chance > 1).any() or np.isnan(age).any():
            raise ValueError("u must lie between 0 and 1, and last must not be missing.")
        with np.errstate(divide="ignore"):
            level = -np.log1p(-chance)
        if renewal:
            return age + self.inverse(level)
        return np.maximum(self.inverse(self.cumulative(np.where(np.isinf(age), 0, age)) + level), age)

    def sample(
        self,
        end: ArrayLike | None = None,
        *,
        failures: int | None = None,
        size: int | None = None,
        method: Literal["inversion", "thinning"] = "inversion",
        renewal: bool = False,
        rng: Seed = None,
        max_events: float = MAX_EVENTS,
    ) -> pd.DataFrame:
        """Draw independent systems, as an event log with the columns `system`, `time` and `event`.

        Parameters
        ----------
        end : float or array_like, optional
            Stop at this age, one for all or one for each system, with a row of event 0.
        failures : int, optional
            Stop at this many events, or at `end` if that comes first. A system whose next event never
            comes ends with a row of event 0 at time inf.
        size : int, optional
            The number of systems: by default 1, or the length of `end`.
        method : {"inversion", "thinning"}
        renewal : bool
            Restart the baseline and the link at every event.
        rng : int or Generator, optional
        max_events : float
            A request that expects more rows than this is refused before anything is drawn.
        """
        one_of("method", method, ["inversion", "thinning"])
        if end is None and failures is None:
            raise ValueError("Say when to stop: give end= (an age), failures= (a number of events), or both.")
        most = np.inf if failures is None else whole_number("failures", failures)
        ends = np.array(np.inf) if end is None else nonnegative("end", end, finite=True)
        size = ends.size if size is None else whole_number("size", size)
        if ends.ndim > 1 or ends.size not in (1, size) or not (ends > 0).all() or not size:
            raise ValueError(f"end must be one positive age, or one for each of the {size:,} systems.")
        sampler = inversion if method == "inversion" else thinning
        generator = np.random.default_rng(rng)
        with np.errstate(all="ignore"):
            per_system = np.full(1, most)
            if end is not None:
                expected = (
                    renewals.expected_events(self._core, ends.ravel())
                    if renewal
                    else self._core.cumulative(ends)
                )
                per_system = np.minimum(expected, most)
            check_size(size * (float(np.mean(per_system)) + 1), max_events)
            ends = np.broadcast_to(ends, size)
            if renewal:
                system, time = renewals.sample(self._core, sampler.first_events, ends, most, generator)
            elif failures is None:
                system, time = sampler.until_age(self._core, ends, generator)
            else:
                # More events than this cannot come before the end, so no room is kept for them.
                count = int(min(most, per_system.max() + 20 * np.sqrt(per_system.max()) + 50))
                check_size(size * count, 4 * max_events)
                ages = sampler.first_events(self._core, ends, count, generator)
                system = np.nonzero(np.isfinite(ages))[0]
                time = ages[np.isfinite(ages)]
        return _event_log(system, time, ends, most)


def _event_log(system: Array, time: Array, ends: Array, most: float) -> pd.DataFrame:
    count = np.bincount(system, minlength=len(ends))
    closed = count < most
    event = np.ones(len(time) + closed.sum(), dtype=bool)
    event[(np.cumsum(count + closed) - 1)[closed]] = False
    times = np.empty(len(event))
    times[event] = time
    times[~event] = ends[closed]
    columns = {
        "system": np.repeat(np.arange(len(ends)), count + closed),
        "time": times,
        "event": event.astype(np.int64),
    }
    return Memory("system", age="time", entry=None, from_new=True).mark(pd.DataFrame(columns, copy=False))
