"""Labels that are one thing spelled in two ways, or that stand for a missing value."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ..._util.common import listing
from ..._util.findings import Finding

# Not "none" or "NA", which are often real levels.
_BLANKS = {"", "-", "?", "n/a", "#n/a", "#na", "<na>", "null", "(null)", "nan", "(blank)", "\\n"}
_BLANKS |= {"#value!", "#ref!", "#div/0!", "#name?", "#num!", "#null!"}


def doubts(name: Any, labels: Iterable[Any], each_is: str) -> Iterator[Finding]:
    """`labels` are the distinct values of a column, and `each_is` what one stands for, such as "level"."""
    texts = [str(label) for label in labels if isinstance(label, str)]  # numpy's print as np.str_(...)
    keys = [unicodedata.normalize("NFKC", text).strip().casefold() for text in texts]
    distinct = set(keys)
    data = f"data[{name!r}]"
    if len(distinct) < len(keys):
        table = pd.Series(texts, index=keys)
        twins = table[table.index.duplicated(keep=False)].sort_index(kind="stable").tolist()
        same_look = len({unicodedata.normalize("NFC", text) for text in twins}) < len(twins)
        shown = ", ".join(map(ascii, twins[:4])) if same_look else listing(twins, 4)
        yield Finding(
            "label_spelling",
            f"Column {name!r} has labels that differ only in case, spaces or Unicode form, and each is "
            f"taken as a {each_is} of its own: {shown}.",
            f'If they are the same, set {data} = {data}.str.normalize("NFKC").str.strip().str.upper().',
            {"columns": [name], "labels": twins},
        )
    # A minus is a real level beside a plus.
    if blank_keys := (distinct & _BLANKS) - ({"-"} if "+" in distinct else set()):
        blanks = [text for text, key in zip(texts, keys) if key in blank_keys]
        yield Finding(
            "blank_label",
            f"Column {name!r} has {listing(blanks)}, which is taken as a {each_is} like any other.",
            f"If it means a missing value, set {data} = {data}.mask({data}.isin({blanks!r})).",
            {"columns": [name], "labels": blanks},
        )
