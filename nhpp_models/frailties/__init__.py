"""Laws of frailty, for fitting and for simulating. Each has mean 1 and variance `frailty_var`.

The built-in laws go by name: ``"gamma"``, ``"lognormal"`` and ``"inverse_gaussian"``. For a law of your
own, subclass `Frailty`.
"""

# Importing a law's file registers its name.
from . import _gamma as _gamma
from . import _inverse_gaussian as _inverse_gaussian
from . import _lognormal as _lognormal
from ._base import Frailty

Frailty.__module__ = __name__
__all__ = ["Frailty"]
