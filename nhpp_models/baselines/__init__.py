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
`Piecewise`           straight between knots       ``"piecewise"``
`Spline`              exp(a spline in log t)       ``"spline"``
====================  ===========================  =======================
"""

from __future__ import annotations

from typing import Any

from .._util.common import one_of
from ._base import Baseline, check_class
from ._exponential_power import ExponentialPower
from ._homogeneous import Homogeneous
from ._knots import Knotted
from ._log_linear import LogLinear
from ._log_logistic import LogLogistic
from ._piecewise import Piecewise
from ._power_law import PowerLaw
from ._spline import Spline
from ._stratified import Stratified

__all__ = [
    "Baseline",
    "ExponentialPower",
    "Homogeneous",
    "LogLinear",
    "LogLogistic",
    "Piecewise",
    "PowerLaw",
    "Spline",
]

_KINDS = (PowerLaw, Homogeneous, LogLinear, LogLogistic, ExponentialPower, Piecewise, Spline)
_BUILT_IN: dict[str, type[Baseline]] = {kind._name: kind for kind in _KINDS}


def _to_stored(kind: type[Baseline]) -> Any:
    """Plain values for a class of ours. A user's own is stored by reference, as pickle does."""
    if kind._strata:
        return {"strata": {stratum.label: _to_stored(stratum.baseline) for stratum in kind._strata}}
    if issubclass(kind, Knotted) and "_settings" in vars(kind):
        return {"kind": _to_stored(kind._family()), **kind._settings._asdict()}
    return kind._name if kind in _KINDS else kind


def _from_stored(stored: Any) -> type[Baseline]:
    if isinstance(stored, dict) and "strata" in stored:
        members = stored["strata"]
        return Stratified._of(list(members), [_from_stored(member) for member in members.values()])
    if isinstance(stored, dict):
        family: Any = _from_stored(stored["kind"])
        return family._with(stored["knots"], stored["boundary"], stored["asked"])
    return _BUILT_IN[stored] if isinstance(stored, str) else stored


def _resolve(baseline: str | type[Baseline]) -> type[Baseline]:
    """The class that a model's ``baseline=`` stands for."""
    if isinstance(baseline, Baseline):
        raise TypeError(
            f"A model estimates the baseline's parameters: pass the class, "
            f"baseline={type(baseline).__name__}, not an instance."
        )
    if isinstance(baseline, type) and issubclass(baseline, Baseline):
        if baseline._strata:
            raise TypeError("This baseline belongs to one model's strata. Pass its name, beside strata=.")
        check_class(baseline)
        return baseline
    one_of("baseline", baseline, list(_BUILT_IN))
    return _BUILT_IN[str(baseline)]
