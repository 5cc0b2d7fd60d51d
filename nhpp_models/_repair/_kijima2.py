"""Kijima's (1989) second model: a repair undoes a share of all wear."""

from __future__ import annotations

from typing import Any

from ._base import Repair


class Kijima2(Repair):
    name = "kijima2"
    title = "Kijima II"

    @staticmethod
    def kept(q: Any) -> tuple[Any, Any]:
        return q, q
