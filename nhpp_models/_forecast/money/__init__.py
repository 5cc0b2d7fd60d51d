"""Forecasts and backtests in money, or in any other amount that failures bring, such as downtime."""

from .priced import priced
from .prices import Prices, Pricing

__all__ = ["Prices", "Pricing", "priced"]
