"""The base class: what every baseline gives, and the defaults that follow from G and G' alone."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._fleet import Fleet
from .._util.common import Array, listing, nonnegative, number
from .._util.derivatives import Jet
from .._util.findings import Finding
from ._checks import check_derivative

if TYPE_CHECKING:
    from ._stratified import Stratum

# What a class knows of its own G, and would be wrong for another.
_SHORTCUTS = (
    *("G_inverse", "_log_rate", "_log_span", "_age_at_share", "_rate_jet", "_span_jet", "_sufficient"),
    *("_name", "_formula", "_steady", "_bias_factor", "_overhaul_age", "_log_theta"),
    *("_exponential_ages", "_age_slopes"),
)
_MOST_GUESSES = 81


class Baseline:
    """The base class of all baselines. Subclass it to add your own.

    A subclass names its `parameters` and defines the static methods ``G(t, *parameters)`` and
    ``G_prime(t, *parameters)`` on numpy arrays that broadcast. G rises from G(0) = 0. The inverse and
    the derivatives in the parameters are then found numerically, and `G_prime` is checked against
    `G` before it is used. Pass the class to a model as ``baseline=``, and an instance to
    `simulate.Process` or `simulate.fleet`.

    Attributes
    ----------
    parameters : tuple of str
        Names, in the order in which `G` takes them. All are positive, except those in `signed`.
    signed : tuple of str
        The parameters that may have either sign.

    Examples
    --------
    >>> import numpy as np
    >>> class Saturating(Baseline):
    ...     parameters = ("scale",)
    ...     G = staticmethod(lambda t, scale: -np.expm1(-t / scale))
    ...     G_prime = staticmethod(lambda t, scale: np.exp(-t / scale) / scale)
    >>> print(Saturating(a=10, scale=2).cumulative(2).round(3))
    6.321
    """

    __module__ = "nhpp_models.baselines"

    parameters: ClassVar[tuple[str, ...]] = ()
    signed: ClassVar[tuple[str, ...]] = ()
    G: ClassVar[Callable[..., Array]]
    G_prime: ClassVar[Callable[..., Array]]

    _name: ClassVar[str] = ""
    _formula: ClassVar[str] = "G(t)"
    # Where each stratum has a baseline of its own: see `Stratified`.
    _strata: ClassVar[tuple[Stratum, ...]] = ()
    # The values of all the parameters at which the intensity is constant, if there are any.
    _steady: ClassVar[tuple[float, ...] | None] = None
    # Ages at which the intensity jumps.
    _jumps: ClassVar[tuple[float, ...]] = ()
    # Ages between which the rise of G sets a fit's level, where the intensity at one age would not do.
    _level_span: ClassVar[tuple[float, float] | None] = None
    # Where log G' is linear in f(t), failures act only through the mean of f: f and its inverse.
    _sufficient: ClassVar[tuple[Callable[..., Any], Callable[..., Any]] | None] = None
    # Analytic derivatives, in the logs of positive parameters and in signed ones as they are.
    _rate_jet: ClassVar[Callable[..., Jet] | None] = None
    _span_jet: ClassVar[Callable[..., Jet] | None] = None
    # Of log G': its first two derivatives in age, and those of the first in the parameters.
    _age_slopes: ClassVar[Callable[..., tuple[Array, Array, list[Array]]] | None] = None
    # Results that only some baselines have in closed form: see `PowerLaw`.
    _bias_factor: ClassVar[Callable[..., Array] | None] = None
    _overhaul_age: ClassVar[Callable[..., Array] | None] = None
    _log_theta: ClassVar[Callable[..., tuple[float, Array]] | None] = None
    _exponential_ages: ClassVar[Callable[..., Array] | None] = None

    def __init_subclass__(cls) -> None:
        # G may come from the class's own body or from a mixin. Either way, what another class derived
        # from a different G must not be inherited.
        for name in _SHORTCUTS:
            owner = _owner(cls, name)
            if issubclass(owner, Baseline) and hasattr(owner, "G") and not cls._has_curve_of(owner):
                setattr(cls, name, vars(Baseline)[name])
        if len(getattr(_owner(cls, "start_values"), "parameters", ())) not in (0, len(cls.parameters)):
            cls.start_values = vars(Baseline)["start_values"]  # type: ignore[method-assign]

    @classmethod
    def _has_curve_of(cls, other: type[Baseline]) -> bool:
        curve, signs = _curve_of(cls)
        their_curve, their_signs = _curve_of(other)
        return curve is their_curve and (not their_signs or signs == their_signs)

    def __init__(self, *, a: float = 1.0, **values: float) -> None:
        check_class(type(self))
        if set(values) != set(self.parameters):
            raise ValueError(
                f"{type(self).__name__} takes {listing(('a', *self.parameters))} as keywords; "
                f"got {listing(values) or 'none of its own'}."
            )
        self.a = number("a", a, above=0)
        for name in self.parameters:
            setattr(self, name, number(name, values[name], above=None if name in self.signed else 0))

    @property
    def _values(self) -> tuple[float, ...]:
        return tuple(getattr(self, name) for name in self.parameters)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name):g}" for name in ("a", *self.parameters))
        return f"{type(self).__name__}({values})"

    def cumulative(self, t: ArrayLike) -> Array:
        """Expected failures by age `t`: a G(t)."""
        with np.errstate(all="ignore"):
            return self.a * _with_limit(type(self).G, nonnegative("t", t), *self._values)

    def intensity(self, t: ArrayLike) -> Array:
        """Failures per unit of age at age `t`: a G'(t)."""
        with np.errstate(all="ignore"):
            return self.a * _with_limit(type(self).G_prime, nonnegative("t", t), *self._values)

    def inverse(self, y: ArrayLike) -> Array:
        """The age by which `y` failures are expected; inf if that many never are."""
        with np.errstate(all="ignore"):
            return type(self).G_inverse(nonnegative("y", y) / self.a, *self._values)[()]

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        """The inverse of G, by bisection. Override it where a closed form exists."""
        # Positive doubles sort as their bit patterns do, so 63 halvings reach the last digit.
        shape = np.broadcast(y, *values).shape
        low = np.zeros(shape, dtype=np.int64)
        high = np.full(shape, np.array(np.inf).view(np.int64))
        for _ in range(63):
            middle = np.asarray(low + (high - low) // 2)
            reached = ~(cls.G(middle.view(float), *values) < y)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        age = high.view(float)
        age = np.where(np.isnan(cls.G(age, *values)), np.inf, age)
        return np.where(y > 0, age, y)

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        """Sets of parameters to try before a fit; the likeliest becomes its start.

        `typical` is the geometric mean of the ages at failure and `oldest` the greatest age observed.
        The default tries each parameter as a pure number, an age and a rate: in every combination, or
        in a fixed sample of them where there are many.
        """
        sizes = (1.0, typical, 1 / oldest)
        both_signs = tuple(sign * size for size in sizes for sign in (1, -1))
        choices = [both_signs if name in cls.signed else sizes for name in cls.parameters]
        if math.prod(map(len, choices)) <= _MOST_GUESSES:
            return list(itertools.product(*choices))
        rng = np.random.default_rng(0)
        sample = zip(*(rng.choice(options, _MOST_GUESSES - len(sizes)).tolist() for options in choices))
        return [*((size,) * len(choices) for size in sizes), *sample]

    @classmethod
    def _for_fleet(cls, fleet: Fleet, knots: Any) -> type[Baseline]:
        """The class to fit to this fleet, with any settings filled in."""
        if knots is not None:
            raise ValueError('knots= belongs to baseline="piecewise" and baseline="spline". Leave it out.')
        if cls._is_users():
            oldest = float(fleet.stop.max())
            failed = fleet.stop[fleet.count > 0] if fleet.interval else fleet.event_age
            typical = float(np.exp(np.log(failed).mean())) if failed.size else oldest
            ages = fleet.start.min() + (oldest - fleet.start.min()) * np.geomspace(1e-3, 0.99, 60)
            for guess in list(cls.start_values(typical, oldest))[:_MOST_GUESSES]:
                # Round values hide slips, such as a missing factor that is 1.
                check_derivative(cls, ages, [value * 1.1 ** (1 / i) for i, value in enumerate(guess, 1)])
        return cls

    @classmethod
    def _refit(cls, fleet: Fleet) -> type[Baseline]:
        """The class for the same model on earlier records. It owes nothing to the later ones."""
        return cls

    @classmethod
    def _is_users(cls) -> bool:
        return any(not _owner(cls, name).__module__.startswith("nhpp_models.") for name in ("G", "G_prime"))

    def _check(self) -> None:
        """Refuse an instance whose intensity and expected failures disagree."""
        if self._is_users():
            check_derivative(type(self), np.geomspace(1.1e-9, 1.1e12, 400), self._values, 1e4 / self.a)

    @classmethod
    def _doubts(cls, fleet: Fleet, values: Array, errors: Array) -> list[Finding]:
        """Reasons to distrust these estimates of the parameters. It raises if they cannot be right."""
        return [
            Finding(
                "vague_baseline",
                f"The data barely pin down the baseline's {name}: its 95% interval spans more than a factor "
                "of 1,000.",
                "A simpler baseline may describe them as well.",
                {"parameters": [name]},
            )
            for name, value, error in zip(cls.parameters, values, errors)
            if name not in cls.signed and 2 * 1.96 * error > np.log(1000) * value
        ]

    @classmethod
    def _why_not_converged(cls, values: Array) -> str | None:
        """The cause and the mend, from where the solver stopped, if the baseline knows them."""
        return None

    @classmethod
    def _null_values(cls) -> Sequence[float]:
        """What each parameter is tested against. A positive one, such as a scale, has no natural value."""
        if cls._steady is not None:
            return cls._steady
        return [0.0 if name in cls.signed else 1.0 if name == "shape" else np.nan for name in cls.parameters]

    @classmethod
    def _rates(cls) -> dict[str, Array]:
        """Named rates for a table, each as the weights w in log rate = log a + w'parameters."""
        return {}

    @classmethod
    def _label(cls) -> str:
        """A short name that tells this baseline from others in a comparison."""
        return cls._name or cls.__name__

    @classmethod
    def _notes(cls) -> list[str]:
        """What a summary says of the settings."""
        return []

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        """log G'(t)."""
        return np.log(_with_limit(cls.G_prime, t, *values))

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        """log(G(t) - G(s))."""
        return np.log(_with_limit(cls.G, t, *values) - cls.G(s, *values))

    @classmethod
    def _age_at_share(cls, s: Array, t: Array, share: Array, *values: Any) -> Array:
        """The age at which G has risen from s by `share` of its rise over (s, t]."""
        before = cls.G(s, *values)
        return cls.G_inverse(before + share * (cls.G(t, *values) - before), *values)


def check_class(cls: type[Baseline]) -> None:
    if not (hasattr(cls, "G") and hasattr(cls, "G_prime")):
        raise TypeError(f"{cls.__name__} must define the static methods G(t, ...) and G_prime(t, ...).")
    taken = {"a", "Intercept", "frailty_var", *vars(Baseline)}.intersection(cls.parameters)
    if isinstance(cls.parameters, str) or taken:
        raise TypeError(
            f"{cls.__name__}.parameters must be a tuple of names that the library does not use itself "
            f"(such as 'a' or 'frailty_var'), not {cls.parameters!r}."
        )


def _owner(cls: type, name: str) -> type:
    return next(ancestor for ancestor in cls.__mro__ if name in vars(ancestor))


def _curve_of(cls: type) -> tuple[Any, list[bool]]:
    """G, and which of its arguments are signed: derivatives are taken in the logs of the others."""
    signed = getattr(cls, "signed", ())
    return inspect.getattr_static(cls, "G", None), [name in signed for name in getattr(cls, "parameters", ())]


def _with_limit(function: Callable[..., Array], t: Array, *values: Any) -> Array:
    """A formula may give NaN at an infinite age (inf * 0). Far ages then show its limit, if they agree."""
    result = function(t, *values)
    if not np.isinf(t).any():
        return result
    near, far = (function(np.where(np.isinf(t), age, t), *values) for age in (1e30, 1e60))
    limit = np.select([np.isclose(near, far, rtol=1e-9, atol=1e-25), far > near], [far, np.inf], np.nan)
    return np.where(np.isnan(result), np.where(np.isposinf(near), np.inf, limit), result)
