"""The tables that the summaries of all models have, and how they are written out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.display import count_text, figure, format_p, statistic_text
from .._util.tables import FrameReport, Report, Table, bound_headers

Format = Callable[[Any], str]


class Section(NamedTuple):
    frame: pd.DataFrame
    formats: Sequence[Format]  # by column


def header_rows(
    described: list[tuple[str, str]], counts: dict[str, int], likelihoods: dict[str, float]
) -> list[list[str]]:
    right = [(label, count_text(count)) for label, count in counts.items()]
    right += [(label, f"{value:.2f}") for label, value in likelihoods.items()]
    return [[*one, *other] for one, other in zip_longest(described, right, fillvalue=("", ""))]


def coefficient_section(results: Any, xname: Sequence[str] | None, alpha: float) -> Section:
    letter = "t" if results.use_t else "z"
    columns = [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    frame = pd.concat(columns, axis=1).set_axis(
        ["coef", "std err", letter, f"P>|{letter}|", *bound_headers(alpha)], axis=1
    )
    if xname is not None:
        if len(xname) != len(frame):
            raise ValueError(f"xname must have {len(frame)} names, one for each parameter.")
        frame = frame.set_axis([str(name) for name in xname])
    return Section(frame, (figure, figure, statistic_text, format_p, figure, figure))


def ratio_section(results: Any, xname: Sequence[str] | None, alpha: float) -> Section:
    frame = results.rate_ratios(alpha).set_axis(["rate ratio", *bound_headers(alpha)], axis=1)
    if xname is not None:
        frame = frame.set_axis([str(xname[i]) for i in results.params.index.get_indexer(frame.index)])
    return Section(frame, (figure,) * 3)


def verdict_section(tests: dict[str, tuple[float, float, str]]) -> Section:
    frame = pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "p-value", "at the 5% level"])
    return Section(frame, (statistic_text, format_p, str))


class Contents(NamedTuple):
    title: str
    header: list[list[str]]
    coefficients: Section
    variances: slice  # their rows among the coefficients
    others: Iterable[Section]
    notes: list[str]

    def as_summary(self) -> Report:
        labels = [row[0] for row in self.header]
        tables = [Table([row[1:] for row in self.header], None, labels, self.title, (2,))]
        # A variance's statistic is not its coef over its std err, so it stands among the tests alone.
        coefficients = self.coefficients.frame.copy()
        coefficients.iloc[self.variances, 2] = np.nan
        for frame, formats in [(coefficients, self.coefficients.formats), *self.others]:
            if len(frame):
                rows = frame.itertuples(index=False)
                cells = [[show(value) for show, value in zip(formats, row)] for row in rows]
                tables.append(Table(cells, list(frame.columns), list(frame.index)))
        return Report(tables, ["Notes:", *self.notes])

    def as_summary2(self, float_format: str | None) -> FrameReport:
        coefficients = self.coefficients.frame.rename(columns={"coef": "Coef.", "std err": "Std.Err."})
        frames = [pd.DataFrame(self.header), coefficients, *(section.frame for section in self.others)]
        return FrameReport([f for f in frames if len(f)], self.title, ["Notes:", *self.notes], float_format)
