"""A study's finished designs, in a file of JSON lines: the settings first, then one line a design."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._util.common import listing, warn

# Format 2 marks each design with its format, since a file of format 1 may be carried on.
FORMAT = 2
_OPENING = b'{"nhpp_models_study": '
Rows = list[dict[str, Any]]


def _is_outdated(entry: dict[str, Any]) -> bool:
    """Whether a design has intervals of format 1 that would now come out otherwise."""
    return "format" not in entry and any(
        row["estimator"] in ("moment", "efficient") or (row["estimator"] == "gamma" and row["systems"] < 50)
        for row in entry["rows"]
    )


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any], any_seed: bool) -> None:
        """With `any_seed`, a file's own seed takes the place of the one in `settings`."""
        self.path = Path(path)
        self.settings = settings
        self.finished: dict[str, Rows] = {}
        self._outdated: set[str] = set()
        text = self.path.read_bytes() if self.path.exists() else b""
        if b"\n" not in text and _OPENING.startswith(text[: len(_OPENING)]):
            # The file is new, or the run was cut off while it wrote the settings.
            self.path.write_bytes(b"")
            self._append({"nhpp_models_study": FORMAT, **settings})
            return
        *lines, unfinished = text.split(b"\n")
        try:
            head, *designs = map(json.loads, lines)
            version = head.pop("nhpp_models_study")
            if version <= FORMAT:
                self.finished = {entry["design"]: entry["rows"] for entry in designs}
                self._outdated = {entry["design"] for entry in designs if _is_outdated(entry)}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(
                f"{path} is not a study's checkpoint, or is damaged. Choose another path."
            ) from None
        if version > FORMAT:
            raise ValueError(f"{path} has format {version}, from a later nhpp_models. Upgrade the package.")
        if differing := [k for k in settings if head.get(k) != settings[k] and not (k == "rng" and any_seed)]:
            raise ValueError(
                f"{path} holds a study with another {listing(differing)}. Repeat that study's arguments "
                f"(nrep={head['nrep']}, alpha={head['alpha']}, estimators={head['estimators']}, and its "
                "rng or none), or choose another path."
            )
        self.settings = head
        if unfinished:
            # The run was cut off while it wrote this design, which will be run again.
            os.truncate(self.path, len(text) - len(unfinished))

    def warn_if_mixed(self, keys: Sequence[str]) -> None:
        """`keys` are those of the designs that are to stand in one table."""
        old = [place for place, key in enumerate(keys, 1) if key in self._outdated]
        if 0 < len(old) < len(keys):
            warn(
                f"{self.path} was begun by an earlier release, with other default intervals for frailty_var "
                f"and for fleets of under 50 systems. So this table mixes the two: {len(old)} of its "
                f"{len(keys)} designs (counting from 1: {listing(old, 12)}) have the old coverage and "
                "median_width. The other columns can be compared. For today's intervals throughout, run the "
                "study with a new checkpoint."
            )

    def add(self, key: str, rows: Rows) -> None:
        self._append({"design": key, "format": FORMAT, "rows": rows})

    def _append(self, entry: dict[str, Any]) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(entry).encode() + b"\n")
