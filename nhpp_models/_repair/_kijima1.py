"""Kijima's (1989) first model: a repair undoes only wear since the last one."""

from __future__ import annotations

from typing import Any

from ._base import Repair


class Kijima1(Repair):
    name = "kijima1"
    title = "Kijima I"
    acts_on = "the age that the system has gained since its last repair or maintenance"

    @staticmethod
    def kept(q: Any) -> tuple[Any, Any]:
        return 1.0, q
