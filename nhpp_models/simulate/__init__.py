"""Simulate processes, fleets and whole studies. All randomness comes from ``rng=``."""

from .._sampling.links import ExponentialLink, PowerLink, StepLink
from ._fleet import fleet
from ._process import Process
from ._study import study

__all__ = ["ExponentialLink", "PowerLink", "Process", "StepLink", "fleet", "study"]
