"""Forecasts and backtests, from the user's options to the objects that are printed."""
