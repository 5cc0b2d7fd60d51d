"""Match whole columns of text. With their digits made alike, the cells have only a few shapes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._util.common import Array


def matches(texts: pd.Series, pattern: str) -> Array:
    """Which texts match in full. Without look-arounds, pandas can hand the pattern to pyarrow."""
    return texts.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


def one_a_line(texts: pd.Series) -> str:
    """The texts, each followed by a line end."""
    if texts.dtype.name == "str" and texts.dtype.storage == "pyarrow":
        joined = (texts + "\n").sum()  # in half the time that Python's texts take
    else:
        joined = "\n".join([*texts.to_numpy(dtype=object).tolist(), ""])
    if joined.count("\n") == len(texts):
        return joined
    return "".join(cell.replace("\n", "\r") + "\n" for cell in texts.tolist())


def shapes_of(joined: str, digits: str) -> tuple[Array, Array]:
    """For each line a position among the distinct shapes, in which `digits` stand for 0 to 9."""
    table = bytes.maketrans(b"0123456789", digits.encode())
    shaped = joined.encode(errors="replace").translate(table).decode()
    first = shaped[: shaped.find("\n") + 1]
    count = len(shaped) // max(len(first), 1)
    if count and shaped == first * count:  # Dates often have one shape, which spares making a text of each.
        return np.zeros(count, dtype=np.intp), np.array([first[:-1]], dtype=object)
    lines = shaped.split("\n")
    return pd.factorize(np.fromiter(lines, object, len(lines) - 1))
