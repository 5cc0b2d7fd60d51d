"""Pictures of the records, of fits and of processes. Each takes ``ax=`` and returns the Figure.

They need matplotlib (the `plot` extra), which is imported only when something is drawn.
"""

from . import (
    _data,
    _duane,
    _fit,
    _forecast,
    _frailty,
    _level,
    _moment,
    _process,
    _repair,
    _shares,
    _uncertainty,
)
from ._process import or_process as _or_process

backtest = _or_process(_forecast.backtest)
bootstrap = _or_process(_uncertainty.bootstrap)
duane = _or_process(_duane.duane)
events = _or_process(_data.events)
fleet_level = _or_process(_level.fleet_level)
forecast = _or_process(_forecast.forecast)
frailties = _or_process(_frailty.frailties)
frailty_distribution = _or_process(_frailty.frailty_distribution)
h_contours = _or_process(_moment.h_contours)
intensity = _or_process(_fit.intensity, _process.intensity)
mcf = _or_process(_data.mcf, _process.mean)
mcf_difference = _or_process(_data.mcf_difference)
residuals = _or_process(_fit.residuals)
shares = _or_process(_shares.shares)
system_intensity = _or_process(_repair.system_intensity)

__all__ = [
    "backtest",
    "bootstrap",
    "duane",
    "events",
    "fleet_level",
    "forecast",
    "frailties",
    "frailty_distribution",
    "h_contours",
    "intensity",
    "mcf",
    "mcf_difference",
    "residuals",
    "shares",
    "system_intensity",
]
