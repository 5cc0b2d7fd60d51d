"""Pictures of the records and of fits. Each takes ``ax=`` and returns the Figure.

They need matplotlib (the `plot` extra), which is imported only when something is drawn.
"""

from ._data import duane, events, mcf, mcf_difference
from ._fit import frailties, h_contours, intensity, residuals, shares
from ._uncertainty import bootstrap, forecast

__all__ = [
    "bootstrap",
    "duane",
    "events",
    "forecast",
    "frailties",
    "h_contours",
    "intensity",
    "mcf",
    "mcf_difference",
    "residuals",
    "shares",
]
