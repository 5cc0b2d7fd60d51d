"""Decisions that rest on several fits or forecasts: failure modes, and what to replace."""
