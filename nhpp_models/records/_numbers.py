"""Numbers written with either decimal mark and with thousands separators."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common import Array

_GROUPERS = " '\u2019\u00a0\u202f\u2009"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GROUPERS}][0-9]{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    mark: str.maketrans({mark: ".", "\u2212": "-", **dict.fromkeys(other + _GROUPERS)})
    for mark, other in (".,", ",.")
}
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")


class Readable(NamedTuple):
    """Which texts are numbers with a decimal point, and which with a decimal comma."""

    point: Array
    comma: Array

    @classmethod
    def of(cls, texts: list[str]) -> Readable:
        return cls(
            *(
                np.array([_PATTERNS[mark].fullmatch(text) is not None for text in texts], dtype=bool)
                for mark in ".,"
            )
        )

    @property
    def mark(self) -> str | None:
        """The decimal mark that most of the telling texts have, if any tells."""
        points, commas = (self.point & ~self.comma).sum(), (self.comma & ~self.point).sum()
        return None if points == commas == 0 else "." if points >= commas else ","


def has_codes(texts: list[str]) -> bool:
    """Whether some text, such as 007, would not survive as a number."""
    return any(_CODE.fullmatch(text) for text in texts)


def parse(texts: list[str], readable: Readable, mark: str) -> Array:
    """NaN where a text is no number with this decimal mark."""
    good = readable.point if mark == "." else readable.comma
    plain = [text.translate(_TO_PLAIN[mark]) if ok else "nan" for text, ok in zip(texts, good)]
    return pd.Series(plain, dtype=object).to_numpy(dtype=float)
