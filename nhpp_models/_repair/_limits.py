"""The two repairs that have no parameter: as bad as old, and as good as new."""

from __future__ import annotations

from typing import Any

from ._base import Repair


class Minimal(Repair):
    name = "minimal"
    title = "minimal"
    has_q = False

    @staticmethod
    def kept(q: Any) -> tuple[Any, Any]:
        return 1.0, 1.0


class Renewal(Repair):
    name = "renewal"
    title = "renewal"
    has_q = False

    @staticmethod
    def kept(q: Any) -> tuple[Any, Any]:
        return 0.0, 0.0
