"""From sections of paragraphs, tables and pictures to one page that needs nothing else."""

from __future__ import annotations

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from .._storage import Stored
from .._util.display import Displayed, as_html, table_html
from .._util.tables import Report


class Statement(NamedTuple):
    """A verdict of a few words, and the sentences behind it."""

    headline: str
    text: str = ""
    caution: bool = False


class Picture(NamedTuple):
    png: bytes
    caption: str


Part: TypeAlias = str | pd.DataFrame | Statement | Picture | Report


class Section(NamedTuple):
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True, repr=False)
class Page(Stored, Displayed, stored_as="Page"):
    """A report. A notebook shows it, unless it was written to a file; printing it gives the findings.

    Pickles of format 2 name this class, its module and its fields.
    """

    _html: str
    _findings: tuple[str, ...]
    path: Path | None

    def as_html(self) -> str:
        """The whole page."""
        return self._html

    def _state(self) -> dict[str, Any]:
        path = None if self.path is None else str(self.path)
        return {"html": self._html, "findings": self._findings, "path": path}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Page:
        return cls(state["html"], state["findings"], state["path"] and Path(state["path"]))

    def _display(self) -> list[str]:
        if self.path is None:
            return [*self._findings, 'For the whole report, give a file: .report("report.html").']
        return [*self._findings, f"The whole report is in {self.path}."]

    def _repr_html_(self) -> str:
        if self.path is not None:
            return super()._repr_html_()
        # A frame keeps the page's styles and the notebook's apart.
        return (
            '<iframe title="Reliability report" sandbox="" style="width: 100%; height: 48em; border: 0" '
            f'srcdoc="{html.escape(self._html)}"></iframe>'
        )


def page_of(title: str, subtitle: str, sections: Sequence[Section], path: Path | None) -> Page:
    body = "\n".join(
        f"<section>\n<h2>{as_html(section.title)}</h2>\n"
        + "\n".join(map(_part_html, section.parts))
        + "\n</section>"
        for section in sections
        if section.parts
    )
    markup = _PAGE.format(title=html.escape(title), subtitle=as_html(subtitle), style=_STYLE, body=body)
    # Plain ASCII survives any mail program and any guess at the encoding.
    markup = markup.encode("ascii", "xmlcharrefreplace").decode()
    if path is not None:
        path.write_bytes(markup.encode())
    parts = [item for section in sections for item in section.parts]
    findings = (f"{item.headline} {item.text}".strip() for item in parts if isinstance(item, Statement))
    return Page(markup, tuple(findings), path)


def _part_html(item: Part) -> str:
    if isinstance(item, Statement):
        kind = "finding caution" if item.caution else "finding"
        return f'<p class="{kind}"><strong>{as_html(item.headline)}</strong> {as_html(item.text)}</p>'
    if isinstance(item, Picture):
        source = f"data:image/png;base64,{base64.b64encode(item.png).decode()}"
        return (
            f'<figure><img alt="{html.escape(item.caption)}" src="{source}">'
            f"<figcaption>{as_html(item.caption)}</figcaption></figure>"
        )
    if isinstance(item, pd.DataFrame):
        return f'<div class="wide">{table_html(item, index=False)}</div>'
    if isinstance(item, Report):
        return f'<div class="wide summary">{item.as_html()}</div>'
    return f"<p>{as_html(item)}</p>"


_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
<p class="subtitle">{subtitle}</p>
{body}
</body>
</html>
"""

_STYLE = """
html { background: #fff; color: #1c2126; font: 16px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; }
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.8rem; margin: 0; }
h2 { font-size: 1.25rem; margin: 2rem 0 0.6rem; border-bottom: 1px solid #c5ccd3; break-after: avoid; }
p { margin: 0.6rem 0; overflow-wrap: anywhere; }
.subtitle, figcaption { color: #535d68; }
.subtitle { margin-top: 0; }
.finding { border-left: 4px solid #2a6ea6; padding-left: 0.8rem; break-inside: avoid; }
.caution { border-left: 4px double #b45309; background: #fdf5e9; }
figure { margin: 1rem 0; break-inside: avoid; }
figcaption { font-size: 0.9rem; }
img { display: block; width: 100%; max-width: 44rem; margin: auto; }
.wide { overflow-x: auto; margin: 0.8rem 0; }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem; font-variant-numeric: tabular-nums;
  border-top: 1px solid #535d68; border-bottom: 1px solid #535d68; break-inside: avoid; }
th, td { padding: 0.2em 0.6em; text-align: right; vertical-align: bottom; max-width: 20em;
  overflow-wrap: break-word; }
th:first-child, td:first-child { text-align: left; }
thead th { border-bottom: 1px solid #c5ccd3; }
tr { break-inside: avoid; }
caption { font-weight: bold; padding: 0.3em; }
.summary table { font-size: 0.82rem; }
@page { margin: 18mm; }
@media print {
  html { font-size: 10pt; }
  body { max-width: none; margin: 0; padding: 0; }
  .wide { overflow: visible; }
  p { break-inside: avoid; }
  p:has(+ .wide) { break-after: avoid; }
  section:has(.summary) { break-before: page; }
}
"""
