"""Watching a fleet: its level in the past, and later records against what the fit expected of them."""
