"""The parts of a self-contained HTML page, which has no scripts and loads nothing."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from modern.reports.figure import render
from modern.reports.paragraph import paragraph
from modern.reports.references import cited_in
from modern.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; } h2 { font-size: 1.15rem; margin-top: 2rem; }
img { max-width: 100%; } div, pre { overflow-x: auto; } pre { background: #f4f5f7; padding: 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #ddd; }
"""


def whole_page(title: str, body: Sequence[str], more_style: str = "") -> str:
    """Return a page that loads nothing from elsewhere, around lines of HTML."""
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}{more_style}</style></head><body>"
    )
    return "\n".join([head, *body, f"<p>Made by MoDern {VERSION}.</p>", "</body></html>", ""])


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    lines = [row(heading, "th")] if heading else []
    return f"<div><table>{''.join(lines + [row(cells, 'td') for cells in rows])}</table></div>"


def methods(recipe: Mapping[str, Any]) -> list[str]:
    """Return the section with the methods paragraph of a recipe, and its references."""
    text = paragraph(recipe)
    items = "".join(f"<li>{escape(entry)}</li>" for entry in cited_in(text))
    return ["<h2>Methods</h2>", f"<p>{escape(text)}</p>", *[f"<ul>{items}</ul>"] * bool(items)]


def image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    render(figure, buffer, "png")
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="{source}">'
