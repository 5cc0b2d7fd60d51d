"""Intervals, tests, forecasts and curves: functions of a fleet and an estimate."""
