"""How result objects show themselves: as text in a terminal, and as HTML in a notebook.

Every number that is printed gets its format here.
"""

from __future__ import annotations

import html
import inspect
import re
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

WIDTH = 80


class Displayed:
    """A result that says once what it shows, and gets both forms from that."""

    def _display(self) -> Sequence[str | pd.DataFrame]:
        """Paragraphs, and tables whose cells are already rounded or `written` out. Empty text is skipped."""
        raise NotImplementedError

    def __repr__(self) -> str:
        texts = (_wrapped(item) if isinstance(item, str) else _table_text(item) for item in self._display())
        return "\n".join(filter(None, texts))

    def _repr_html_(self) -> str:
        return parts_html(self._display())


def as_html(text: object) -> str:
    """The user's text, kept as text."""
    return _without_maths(html.escape(str(text)))


def table_html(table: pd.DataFrame, index: bool = True) -> str:
    return _without_maths(table.to_html(border=0, index=index, na_rep=""))


def parts_html(parts: Sequence[str | pd.DataFrame]) -> str:
    return "\n".join(
        f"<p>{as_html(item)}</p>" if isinstance(item, str) else table_html(item)
        for item in parts
        if not isinstance(item, str) or item
    )


def _without_maths(markup: str) -> str:
    # Notebooks typeset what stands between two dollar signs, unless an element parts them.
    return markup.replace("$", "<span>$</span>")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def _table_text(table: pd.DataFrame) -> str:
    """Whole if it fits, or else in blocks of columns, with long labels shortened as a last resort."""

    def short(value: Any) -> Any:
        # Labels such as C(maker)[T.B] differ at the end, so the middle goes.
        return f"{text[:16]}...{text[-16:]}" if len(text := str(value)) > 35 else value

    with pd.option_context("display.max_colwidth", None):
        for width in (None, WIDTH - 1):
            text = table.to_string(na_rep="", line_width=width)
            if max(map(len, text.splitlines())) <= WIDTH:
                return text
        table = table.map(short).rename(index=short, columns=short)
        table = table.rename_axis([short(name) for name in table.index.names])
        return table.to_string(na_rep="", line_width=WIDTH - 1)


def decimals_for(size: float, digits: int) -> int:
    """How many decimals show a number of this size to so many significant digits."""
    return max(0, digits - 1 - int(np.floor(np.log10(size)))) if 0 < size < np.inf else digits - 1


def number_text(value: float, decimals: int) -> str:
    """Blank for NaN, and with an exponent where the digits would run on."""
    if np.isnan(value):
        return ""
    if value == 0 and decimals > 6:
        return "0"
    if decimals > 6 or abs(value) >= 1e9:
        return f"{value:.2e}"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def significant(value: float, digits: int = 3) -> str:
    return "0" if value == 0 else number_text(value, decimals_for(abs(value), digits))


def rounded(value: float, digits: int = 3) -> str:
    """A number in a sentence: so many significant digits at most, without zeros at the end."""
    if not 1e-4 <= abs(value) < 1e9:
        return re.sub(r"\.?0+e", "e", significant(value, digits))
    text = f"{value:,.{decimals_for(abs(value), digits)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def count_text(count: float) -> str:
    """A count, or a bound on one."""
    return number_text(count, 0)


def amount_text(amount: float, digits: int = 3) -> str:
    """An estimate of money or the like, as in "1,350,000": further digits would only seem exact."""
    amount = float(f"{amount:.{digits}g}")
    return f"{amount:,.0f}" if 1e9 <= abs(amount) < 1e15 else rounded(amount, digits)


def share_text(share: float) -> str:
    """A share or a chance in whole percent. Only 0 and 1 themselves are written as 0% and 100%."""
    if 0 < share < 0.01:
        return "under 1%"
    if 0.99 < share < 1:
        return "over 99%"
    return "" if np.isnan(share) else f"{share:,.0%}"


def precise_share_text(share: float) -> str:
    """A share whose distance from 0 or 1 matters, with the decimals that tell it from them: "99.7%"."""
    for decimals in range(4):
        text = f"{share:.{decimals}%}"
        if share in (0, 1) or float(text[:-1]) % 100:
            return text
    return f"about {share:.0%}"


def chance_text(chance: float) -> str:
    """A chance in a table. A forecast cannot vouch for one that is nearer than this to 0 or 1."""
    if chance < 0.001:
        return "<0.001"
    return ">0.999" if chance > 0.999 else significant(chance)


def ratio_text(ratio: float) -> str:
    """Three digits, and more where those would round it to 1."""
    if 0 < abs(ratio - 1) < 0.01:
        return number_text(ratio, min(6, decimals_for(abs(ratio - 1), 1)))
    return "infinity" if np.isinf(ratio) else significant(ratio) or "unknown"


def format_p(pvalue: float) -> str:
    if np.isnan(pvalue):
        return "-"
    return "<0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}"


def p_equals(pvalue: float) -> str:
    """A p-value in a sentence, as in "p = 0.03"."""
    if pvalue < 0.001:
        return "p < 0.001"
    # Rounding must not carry a p-value across the 5% level.
    decimals = 4 if abs(pvalue - 0.05) < 0.001 else 3 if pvalue < 0.1 else 2
    return f"p = {pvalue:.{decimals}f}"


def figure(value: float) -> str:
    """A coefficient in a summary: four decimals, or an exponent where those would hide the digits."""
    if np.isnan(value):
        return "-"
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.3e}"


def statistic_text(statistic: float) -> str:
    """A test's statistic in a summary."""
    return "-" if np.isnan(statistic) else f"{statistic:.3f}"


def five_digits(value: float) -> str:
    """An estimate in a summary whose size depends on the unit of age."""
    return "-" if np.isnan(value) else f"{value:#.5g}"


def percent(alpha: float) -> str:
    """The level of an interval, as in "95%"."""
    return f"{100 * (1 - alpha):g}%"


def written(table: pd.DataFrame, digits: int = 4) -> pd.DataFrame:
    """The table with its floats as text, each to so many significant digits, and whole columns as such."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values
        numbers = values.to_numpy(float, na_value=np.nan)
        whole = np.array_equal(numbers, numbers.round(), equal_nan=True)
        return pd.Series(
            [number_text(x, 0) if whole else significant(x, digits) for x in numbers], values.index
        )

    return pd.concat([column(values) for _, values in table.items()], axis=1).set_axis(table.columns, axis=1)


@cache
def members_doc(kind: type, hidden: tuple[str, ...] = ()) -> str:
    """The public methods of a class, each with the start of its docstring, and then its properties."""
    members = {name: getattr(kind, name) for name in dir(kind) if name[0] != "_" and name not in hidden}
    lines = ["Methods", "-------"]
    for name, member in members.items():
        if inspect.isroutine(member):
            opening = " ".join((inspect.getdoc(member) or "").split("\n\n")[0].split())
            lines += [name, *textwrap.wrap(opening, 72, initial_indent=" " * 4, subsequent_indent=" " * 4)]
    others = ", ".join(name for name, member in members.items() if isinstance(member, property))
    return "\n".join([*lines, "", "Properties", "----------", textwrap.fill(others, 72)])
