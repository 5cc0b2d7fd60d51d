"""Baseline intensities, for fitting and for simulating.

A system with no covariates and average frailty expects ``a * G(t)`` failures by age ``t``.

====================  ===========================  =======================
class                 G(t)                         name for ``baseline=``
====================  ===========================  =======================
`Homogeneous`         t                            ``"homogeneous"``
`PowerLaw`            t**shape                     ``"power_law"``
`LogLinear`           (exp(slope t) - 1) / slope   ``"log_linear"``
`LogLogistic`         log(1 + (t/scale)**shape)    ``"log_logistic"``
`ExponentialPower`    exp((t/scale)**shape) - 1    ``"exponential_power"``
====================  ===========================  =======================
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import _derivatives
from .._common import Array, listing, nonnegative, number, one_of
from .._derivatives import Jet
from .._fleet import Fleet

__all__ = ["Baseline", "ExponentialPower", "Homogeneous", "LogLinear", "LogLogistic", "PowerLaw"]


class Baseline:
    """The base class of all baselines. Subclass it to add your own.

    A subclass names its `parameters` and defines the static methods ``G(t, *parameters)`` and
    ``G_prime(t, *parameters)`` on numpy arrays that broadcast. G rises from G(0) = 0. The inverse and
    the derivatives in the parameters are then found numerically. Pass the class to a model as
    ``baseline=``, and an instance to `simulate.Process` or `simulate.fleet`.

    Attributes
    ----------
    parameters : tuple of str
        Names, in the order in which `G` takes them. All are positive, except those in `signed`.
    signed : tuple of str
        The parameters that may have either sign.

    Examples
    --------
    >>> class Saturating(Baseline):
    ...     parameters = ("scale",)
    ...     G = staticmethod(lambda t, scale: -np.expm1(-t / scale))
    ...     G_prime = staticmethod(lambda t, scale: np.exp(-t / scale) / scale)
    >>> print(Saturating(a=10, scale=2).cumulative(2).round(3))
    6.321
    """

    parameters: ClassVar[tuple[str, ...]] = ()
    signed: ClassVar[tuple[str, ...]] = ()
    G: ClassVar[Callable[..., Array]]
    G_prime: ClassVar[Callable[..., Array]]

    _name: ClassVar[str] = ""
    _formula: ClassVar[str] = "G(t)"
    # The value of the first parameter at which the intensity is constant, if there is one.
    _no_trend: ClassVar[float | None] = None
    # Where log G' is linear in f(t), failures act only through the mean of f: f and its inverse.
    _sufficient: ClassVar[tuple[Callable[..., Any], Callable[..., Any]] | None] = None
    # Analytic derivatives, in the logs of positive parameters and in signed ones as they are.
    _rate_jet: ClassVar[Callable[..., Jet] | None] = None
    _span_jet: ClassVar[Callable[..., Jet] | None] = None
    # Results that only some baselines have in closed form: see `PowerLaw`.
    _bias_factor: ClassVar[Callable[..., Array] | None] = None
    _overhaul_age: ClassVar[Callable[..., Array] | None] = None
    _log_theta: ClassVar[Callable[..., tuple[float, Array]] | None] = None
    _exponential_ages: ClassVar[Callable[..., Array] | None] = None

    def __init_subclass__(cls) -> None:
        # A subclass with a new G must not inherit shortcuts that were derived from the old one.
        if "G" in vars(cls):
            shortcuts = "G_inverse _name _formula _no_trend _sufficient _rate_jet _span_jet"
            shortcuts += " _bias_factor _overhaul_age _log_theta _exponential_ages"
            for name in f"{shortcuts} _log_rate _log_span _age_at_share".split():
                if name not in vars(cls):
                    setattr(cls, name, vars(Baseline)[name])

    def __init__(self, *, a: float = 1.0, **values: float) -> None:
        _check_class(type(self))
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
            return self.a * type(self).G(nonnegative("t", t), *self._values)

    def intensity(self, t: ArrayLike) -> Array:
        """Failures per unit of age at age `t`: a G'(t)."""
        with np.errstate(all="ignore"):
            return self.a * type(self).G_prime(nonnegative("t", t), *self._values)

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
        The default tries each parameter as a pure number, an age and a rate.
        """
        sizes = (1.0, typical, 1 / oldest)
        grid: list[tuple[float, ...]] = [()]
        for name in cls.parameters:
            signs = (1, -1) if name in cls.signed else (1,)
            grid = [(*head, sign * size) for head in grid for size in sizes for sign in signs]
        return grid

    @classmethod
    def _for_fleet(cls, fleet: Fleet, knots: Any) -> type[Baseline]:
        """The class to fit to this fleet, with any settings filled in."""
        if knots is not None:
            raise ValueError('knots= belongs to baseline="piecewise" and baseline="spline". Leave it out.')
        return cls

    @classmethod
    def _doubts(cls, fleet: Fleet, values: Array, errors: Array) -> list[str]:
        """Reasons to distrust these estimates of the parameters."""
        return [
            f"The data barely pin down the baseline's {name}: its 95% interval spans more than a factor of "
            "1,000. A simpler baseline may describe them as well."
            for name, value, error in zip(cls.parameters, values, errors)
            if name not in cls.signed and 2 * 1.96 * error > np.log(1000) * value
        ]

    @classmethod
    def _notes(cls) -> list[str]:
        """What a summary says of the settings."""
        return []

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        """log G'(t)."""
        return np.log(cls.G_prime(t, *values))

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        """log(G(t) - G(s))."""
        return np.log(cls.G(t, *values) - cls.G(s, *values))

    @classmethod
    def _age_at_share(cls, s: Array, t: Array, share: Array, *values: Any) -> Array:
        """The age at which G has risen from s by `share` of its rise over (s, t]."""
        before = cls.G(s, *values)
        return cls.G_inverse(before + share * (cls.G(t, *values) - before), *values)


class Homogeneous(Baseline):
    """A constant intensity: G(t) = t, so `a` is the rate of failures.

    >>> print(Homogeneous(a=0.1).cumulative(30))
    3.0
    """

    _name, _formula = "homogeneous", "t"
    _sufficient = (np.positive, np.positive)

    @staticmethod
    def G(t: Array) -> Array:
        return t

    @staticmethod
    def G_prime(t: Array) -> Array:
        return np.where(np.isnan(t), np.nan, 1.0)

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return y


class PowerLaw(Baseline):
    """The power law (Crow-AMSAA, Duane): G(t) = t**shape. Failures speed up if shape > 1.

    >>> print(PowerLaw(a=2, shape=1.5).cumulative(4))
    16.0
    """

    parameters = ("shape",)
    shape: float
    _name, _formula, _no_trend = "power_law", "t^b", 1.0
    _sufficient = (np.log, np.exp)

    @staticmethod
    def G(t: Array, shape: Any) -> Array:
        return t**shape

    @staticmethod
    def G_prime(t: Array, shape: Any) -> Array:
        return shape * t ** (shape - 1)

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return y ** (1 / values[0])

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        # The second is the estimate itself when all systems are watched from 0 to one age.
        return [(1.0,), (1 / max(np.log(oldest / typical), 0.05),)]

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        return np.log(values[0]) + special.xlogy(values[0] - 1, t)

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        whole = values[0] * np.log(t)
        return whole + _log_fraction(_log_rise(s, t, values[0])) if np.any(s) else whole

    @staticmethod
    def _bias_factor(failures: Array) -> Array:
        """What makes the shape unbiased, given the number of failures."""
        return 1 - 1 / failures

    @staticmethod
    def _overhaul_age(ratio: Array, shape: Array) -> Array:
        """The T with T G'(T) - G(T) = ratio."""
        return np.where(shape > 1, (ratio / (shape - 1)) ** (1 / shape), np.inf)

    @staticmethod
    def _log_theta(log_a: float, shape: float) -> tuple[float, Array]:
        """The log of theta in a t**b = (t/theta)**b, and its gradient in the two arguments."""
        return -log_a / shape, np.array([-1 / shape, log_a / shape**2])

    @staticmethod
    def _exponential_ages(age: Array, end: Array) -> Array:
        """Failures' ages on a scale on which they are exponential, with the shape as their rate."""
        return np.log(end / age)

    @staticmethod
    def _rate_jet(t: Array, shape: Array) -> Jet:
        log_t = np.log(t)
        power = shape * log_t
        return Jet(np.log(shape) + power - log_t, [1 + power], [[power]])

    @staticmethod
    def _span_jet(s: Array, t: Array, shape: Array) -> Jet:
        power = shape * np.log(t)
        if not s.any():
            return Jet(power, [power], [[power]])
        rise = _log_rise(s, t, shape)
        late = rise / np.expm1(rise)
        return Jet(power + _log_fraction(rise), [power + late], [[power + late * (1 - rise - late)]])


class LogLinear(Baseline):
    """Cox and Lewis's intensity a exp(slope t): G(t) = (exp(slope t) - 1) / slope.

    >>> print(LogLinear(a=3, slope=-0.5).cumulative(np.inf))
    6.0
    """

    parameters = signed = ("slope",)
    slope: float
    _name, _formula, _no_trend = "log_linear", "(exp(slope t) - 1) / slope", 0.0
    _sufficient = (np.positive, np.positive)

    @staticmethod
    def G(t: Array, slope: Any) -> Array:
        return np.where(slope == 0, t, np.expm1(slope * t) / np.where(slope == 0, 1, slope))

    @staticmethod
    def G_prime(t: Array, slope: Any) -> Array:
        return np.exp(slope * t)

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        slope = values[0]
        return np.where(slope == 0, y, np.log1p(np.maximum(slope * y, -1)) / np.where(slope == 0, 1, slope))

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        reach = max(oldest - typical, 1e-6 * oldest)
        return [(0.0,), (1 / reach,), (-1 / reach,), (-1 / max(typical, reach / 100),)]

    @classmethod
    def _log_rate(cls, t: Array, *values: Any) -> Array:
        return values[0] * t

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        x = values[0] * (t - s)
        return values[0] * s + np.maximum(x, 0) + np.log((t - s) * special.exprel(-np.abs(x)))

    @classmethod
    def _age_at_share(cls, s: Array, t: Array, share: Array, *values: Any) -> Array:
        # Measured from s: on a calendar axis G itself has no digits left for the window.
        return s + cls.G_inverse(share * cls.G(t - s, *values), *values)

    @staticmethod
    def _rate_jet(t: Array, slope: Array) -> Jet:
        return Jet(slope * t, [t], [[np.zeros_like(t)]])

    @staticmethod
    def _span_jet(s: Array, t: Array, slope: Array) -> Jet:
        width = t - s
        x = slope * width
        small, x2 = np.abs(x) < 0.05, x * x
        mean = np.where(small, 1 / 2 + x * (1 / 12 - x2 / 720 + x2**2 / 30240), -1 / np.expm1(-x) - 1 / x)
        spread = np.where(small, 1 / 12 - x2 / 240 + x2**2 / 6048, 1 / x2 - 1 / (2 * np.sinh(x / 2)) ** 2)
        return Jet(LogLinear._log_span(s, t, slope), [s + width * mean], [[width**2 * spread]])


class LogLogistic(Baseline):
    """An intensity that rises and then falls, if shape > 1: G(t) = log(1 + (t/scale)**shape).

    >>> print(LogLogistic(shape=2, scale=2).intensity(2))
    0.5
    """

    parameters = ("shape", "scale")
    shape: float
    scale: float
    _name, _formula = "log_logistic", "log(1 + (t/scale)^shape)"

    @staticmethod
    def G(t: Array, shape: Any, scale: Any) -> Array:
        return np.logaddexp(0, shape * np.log(t / scale))

    @staticmethod
    def G_prime(t: Array, shape: Any, scale: Any) -> Array:
        return shape / (t + scale * (t / scale) ** (1 - shape))

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return values[1] * np.exp((y + _log_fraction(y)) / values[0])

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        return [(shape, scale) for shape in (0.7, 1.5, 3.0) for scale in (typical / 4, typical, oldest)]

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        z, rise = values[0] * np.log(t / values[1]), _log_rise(s, t, values[0])
        return np.log(np.logaddexp(0, z + _log_fraction(rise) - np.logaddexp(0, z - rise)))

    @staticmethod
    def _outer(z: Array) -> tuple[Array, Array, Array]:
        above = special.expit(-z)
        return special.log_expit(z), above, -above * special.expit(z)

    @staticmethod
    def _rate_jet(t: Array, shape: Array, scale: Array) -> Jet:
        return _derivatives.scaled_power_rate(LogLogistic._outer, t, shape, scale)

    @staticmethod
    def _span_jet(s: Array, t: Array, shape: Array, scale: Array) -> Jet:
        value = LogLogistic._log_span(s, t, shape, scale)
        return _derivatives.scaled_power_span(
            LogLogistic._outer, value, t, _log_rise(s, t, shape), shape, scale
        )


class ExponentialPower(Baseline):
    """A bathtub intensity, if shape < 1: G(t) = exp((t/scale)**shape) - 1.

    >>> print(ExponentialPower(shape=0.5, scale=4).cumulative(4).round(4))
    1.7183
    """

    parameters = ("shape", "scale")
    shape: float
    scale: float
    _name, _formula = "exponential_power", "(exp((t/scale)^shape) - 1)"

    @staticmethod
    def G(t: Array, shape: Any, scale: Any) -> Array:
        return np.expm1((t / scale) ** shape)

    @staticmethod
    def G_prime(t: Array, shape: Any, scale: Any) -> Array:
        return shape / scale * (t / scale) ** (shape - 1) * np.exp((t / scale) ** shape)

    @classmethod
    def G_inverse(cls, y: Array, *values: Any) -> Array:
        return values[1] * np.log1p(y) ** (1 / values[0])

    @classmethod
    def start_values(cls, typical: float, oldest: float) -> Sequence[Sequence[float]]:
        return [(b, oldest / reach ** (1 / b)) for b in (0.4, 0.8, 1.6) for reach in (0.5, 1.5, 4.0)]

    @classmethod
    def _log_span(cls, s: Array, t: Array, *values: Any) -> Array:
        power = (t / values[1]) ** values[0]
        return power + _log_fraction(-power * np.expm1(-_log_rise(s, t, values[0])))

    @staticmethod
    def _outer(z: Array) -> tuple[Array, Array, Array]:
        power = np.exp(z)
        return z + power, 1 + power, power

    @staticmethod
    def _rate_jet(t: Array, shape: Array, scale: Array) -> Jet:
        return _derivatives.scaled_power_rate(ExponentialPower._outer, t, shape, scale)

    @staticmethod
    def _span_jet(s: Array, t: Array, shape: Array, scale: Array) -> Jet:
        value, rise = ExponentialPower._log_span(s, t, shape, scale), _log_rise(s, t, shape)
        return _derivatives.scaled_power_span(ExponentialPower._outer, value, t, rise, shape, scale)


def _log_rise(s: Array, t: Array, shape: Any) -> Array:
    """shape * log(t/s), capped so that a window from age 0 needs no case of its own."""
    return np.fmin(shape * np.log1p((t - s) / s), 700.0)


def _log_fraction(x: Array) -> Array:
    """log(1 - exp(-x))."""
    return np.log(-np.expm1(-x))


_BUILT_IN = {cls._name: cls for cls in (PowerLaw, Homogeneous, LogLinear, LogLogistic, ExponentialPower)}


def _check_class(cls: type[Baseline]) -> None:
    if not (hasattr(cls, "G") and hasattr(cls, "G_prime")):
        raise TypeError(f"{cls.__name__} must define the static methods G(t, ...) and G_prime(t, ...).")
    taken = {"a", "Intercept", "frailty_var", *vars(Baseline)}.intersection(cls.parameters)
    if isinstance(cls.parameters, str) or taken:
        raise TypeError(
            f"{cls.__name__}.parameters must be a tuple of names that the library does not use itself "
            f"(such as 'a' or 'frailty_var'), not {cls.parameters!r}."
        )


def _to_stored(kind: type[Baseline]) -> Any:
    """Plain values for a class of ours. A user's own is stored by reference, as pickle does."""
    return kind._name if kind in _BUILT_IN.values() else kind


def _from_stored(stored: Any) -> type[Baseline]:
    return _BUILT_IN[stored] if isinstance(stored, str) else stored


def _resolve(baseline: str | type[Baseline]) -> type[Baseline]:
    """The class that a model's ``baseline=`` stands for."""
    if isinstance(baseline, Baseline):
        raise TypeError(
            f"A model estimates the baseline's parameters: pass the class, "
            f"baseline={type(baseline).__name__}, not an instance."
        )
    if isinstance(baseline, type) and issubclass(baseline, Baseline):
        _check_class(baseline)
        return baseline
    one_of("baseline", baseline, list(_BUILT_IN))
    return _BUILT_IN[str(baseline)]
