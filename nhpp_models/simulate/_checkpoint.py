"""A study's finished designs, in a file of JSON lines: the settings first, then one line a design."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from .._common import listing

FORMAT = 1
_OPENING = b'{"nhpp_models_study": '
Rows = list[dict[str, Any]]


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any], any_seed: bool) -> None:
        """With `any_seed`, a file's own seed takes the place of the one in `settings`."""
        self.path, self.settings = Path(path), settings
        self.finished: dict[str, Rows] = {}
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

    def add(self, key: str, rows: Rows) -> None:
        self._append({"design": key, "rows": rows})

    def _append(self, entry: dict[str, Any]) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(entry).encode() + b"\n")
