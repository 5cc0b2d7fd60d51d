"""Match whole columns of text. With their digits made alike, the cells have only a few shapes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._common import Array


def matches(texts: pd.Series, pattern: str) -> Array:
    """Which texts match in full. Without look-arounds, pandas can hand the pattern to pyarrow."""
    return texts.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


def one_a_line(texts: pd.Series) -> str:
    """The texts, each followed by a line end."""
    cells = [*texts.to_numpy(dtype=object).tolist(), ""]
    joined = "\n".join(cells)
    if joined.count("\n") == len(texts):
        return joined
    return "\n".join(cell.replace("\n", "\r") for cell in cells)


def shapes_of(joined: str, digits: str) -> tuple[Array, Array]:
    """For each line a position among the distinct shapes, in which `digits` stand for 0 to 9."""
    table = bytes.maketrans(b"0123456789", digits.encode())
    lines = joined.encode(errors="replace").translate(table).decode().split("\n")
    return pd.factorize(np.array(lines[:-1], dtype=object))
