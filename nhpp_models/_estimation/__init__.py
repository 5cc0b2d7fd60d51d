"""Estimators on arrays. Every function takes a batch of fleets along its first axis."""
