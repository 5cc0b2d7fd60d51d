"""Statsmodels' summary objects, with HTML and LaTeX in which the user's text stays text.

Summaries saved in format 1 name these classes and their attributes, so those must stay.
"""

from __future__ import annotations

import csv
import io
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from .._storage import Stored
from .display import as_html, figure

WIDTH = 78
_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a line break, a bare bracket or star would be read as its argument.
        "[": "{[}",
        "*": "{*}",
    }
)


def bound_headers(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


class Table(Stored, SimpleTable, stored_as="Table"):
    """Text cells. The stubs are aligned left, as are the columns listed in `left`."""

    def __init__(
        self,
        cells: Sequence[Sequence[str]],
        headers: Sequence[str] | None,
        stubs: Sequence[str],
        title: str = "",
        left: Sequence[int] = (),
    ) -> None:
        super().__init__([list(row) for row in cells], headers and list(headers), list(stubs), title)
        self.head = [["", *headers]] if headers else []
        self.body = [[stub, *row] for stub, row in zip(stubs, cells)]
        self.aligns = "".join("l" if i == 0 or i in left else "r" for i in range(len(self.body[0])))

    def _state(self) -> dict[str, Any]:
        return {
            "cells": [row[1:] for row in self.body],
            "headers": self.head[0][1:] if self.head else None,
            "stubs": [row[0] for row in self.body],
            "title": self.title,
            "left": [i for i, align in enumerate(self.aligns) if align == "l"],
        }

    @property
    def least_widths(self) -> list[int]:
        return [max(map(len, column)) + 2 * (i > 0) for i, column in enumerate(zip(*self.head, *self.body))]

    def lines(self, total: int) -> list[str]:
        widths = self.least_widths
        stretch = [i for i, align in enumerate(self.aligns) if align == "r"] or [len(widths) - 1]
        for turn in range(total - sum(widths)):
            widths[stretch[turn % len(stretch)]] += 1

        def line(row: Sequence[str]) -> str:
            padded = []
            for i, (cell, width, align) in enumerate(zip(row, widths, self.aligns)):
                padded.append(
                    cell.rjust(width) if align == "r" else (f"  {cell}" if i else cell).ljust(width)
                )
            return "".join(padded).rstrip()

        head = [line(self.head[0]), "-" * total] if self.head else []
        title = [self.title.center(total).rstrip()] if self.title else []
        return [*title, "=" * total, *head, *map(line, self.body)]

    def as_text(self, **ignored: Any) -> str:
        total = max(WIDTH, sum(self.least_widths))
        return "\n".join([*self.lines(total), "=" * total])

    def as_html(self, **ignored: Any) -> str:
        def row(cells: Sequence[str], is_head: bool) -> str:
            tags = (
                "th" if is_head or align == "l" and i == 0 else "td" for i, align in enumerate(self.aligns)
            )
            sides = ("left" if align == "l" else "right" for align in self.aligns)
            parts = (
                f'<{tag} style="text-align: {side}; padding: 0.2em 0.6em">{as_html(cell)}</{tag}>'
                for cell, tag, side in zip(cells, tags, sides)
            )
            return f"<tr>{''.join(parts)}</tr>"

        caption = [f"<caption>{as_html(self.title)}</caption>"] if self.title else []
        rows = [row(cells, True) for cells in self.head] + [row(cells, False) for cells in self.body]
        return "\n".join(
            ['<table class="simpletable" style="margin-bottom: 1em">', *caption, *rows, "</table>"]
        )

    def as_latex_tabular(self, center: bool = True, **ignored: Any) -> str:
        def row(cells: Sequence[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

        head = [row(self.head[0]), r"\midrule"] if self.head else []
        lines = [rf"\textbf{{{self.title.translate(_LATEX)}}}\par\medskip"] if self.title else []
        lines += [rf"\begin{{tabular}}{{{self.aligns}}}", r"\toprule", *head, *map(row, self.body)]
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **ignored: Any) -> str:
        text = io.StringIO()
        title = [[self.title]] if self.title else []
        csv.writer(text, lineterminator="\n").writerows(title + self.head + self.body)
        return text.getvalue()


class _Rendering:
    """Tables and notes in each format."""

    def _parts(self) -> tuple[list[Table], list[str]]:
        raise NotImplementedError

    def as_text(self) -> str:
        tables, notes = self._parts()
        total = max(WIDTH, *(sum(table.least_widths) for table in tables))
        lines = [line for table in tables for line in table.lines(total)] + ["=" * total]
        wrapped = (
            textwrap.fill(note, total, subsequent_indent="    " if note.startswith("[") else "")
            for note in notes
        )
        return "\n".join([*lines, *wrapped])

    def as_html(self) -> str:
        tables, notes = self._parts()
        return "\n".join(
            [*(table.as_html() for table in tables), *(f"<p>{as_html(note)}</p>" for note in notes)]
        )

    def as_latex(self, label: str = "") -> str:
        """LaTeX that needs the booktabs package."""
        tables, notes = self._parts()
        parts = [rf"\label{{{label}}}"] if label else []
        parts += [table.as_latex_tabular() for table in tables]
        return "\n\n".join(parts + [rf"\noindent {note.translate(_LATEX)}" for note in notes])

    def as_csv(self) -> str:
        tables, notes = self._parts()
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([note] for note in notes)
        return "\n".join([*(table.as_csv() for table in tables), text.getvalue()])

    def __repr__(self) -> str:
        return self.as_text()


class Report(Stored, _Rendering, summary.Summary, stored_as="Report"):
    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self.tables = tables
        self.extra_txt = "\n".join(notes)

    def _state(self) -> dict[str, Any]:
        return dict(zip(("tables", "notes"), self._parts()))

    def _parts(self) -> tuple[list[Table], list[str]]:
        return self.tables, (self.extra_txt or "").splitlines()


class FrameReport(Stored, _Rendering, summary2.Summary, stored_as="FrameReport"):
    """The same, with `tables` as DataFrames of numbers."""

    def __init__(
        self, frames: list[pd.DataFrame], title: str, notes: list[str], float_format: str | None
    ) -> None:
        super().__init__()
        for i, frame in enumerate(frames):
            self.add_df(frame, index=i > 0, header=i > 0)
        self.title = title
        self.extra_txt = notes
        self._float_format = float_format

    def _state(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("tables", "settings", "title", "extra_txt", "_float_format")
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> FrameReport:
        report = cls([], "", [], None)
        report.__dict__.update(state)
        return report

    def _parts(self) -> tuple[list[Table], list[str]]:
        def text(value: Any) -> str:
            if not isinstance(value, float):
                return str(value)
            return figure(value) if self._float_format is None else self._float_format % value

        tables = []
        for i, (frame, settings) in enumerate(zip(self.tables, self.settings)):
            rows = [[text(value) for value in row] for row in frame.itertuples(index=settings["index"])]
            headers = (
                [str(name) for name in frame.columns[not settings["index"] :]] if settings["header"] else None
            )
            cells = [row[1:] for row in rows]
            stubs = [row[0] for row in rows]
            tables.append(Table(cells, headers, stubs, "" if i else self.title, () if i else (2,)))
        return tables, self.extra_txt
