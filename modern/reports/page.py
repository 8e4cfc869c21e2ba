"""One self-contained HTML page about a processed spectrum. It has no scripts and loads nothing."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from modern.choices.recipe import format_recipe
from modern.engine.quality import TOO_THIN
from modern.reports.contours import schedule_figure
from modern.reports.summary import dimension_rows, facts
from modern.sampling.rating import rate
from modern.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from modern.analysis.peak_list import PeakList
    from modern.workflows.process import Processed

_SHOWN_PEAKS = 30
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; } h2 { font-size: 1.15rem; margin-top: 2rem; }
img { max-width: 100%; } div, pre { overflow-x: auto; } pre { background: #f4f5f7; padding: 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #ddd; }
"""


def report(result: Processed, peaks: PeakList) -> str:
    """The page: spectrum, notes, quality, schedule, peaks and recipe."""
    about, schedule = result.description, result.schedule
    body = [
        f"<h1>{escape(result.title)}</h1>",
        _image(result.figure(), "Contours of the spectrum: blue positive, orange negative"),
    ]
    if result.notes:
        items = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
        body += ["<h2>To check</h2>", f"<ul>{items}</ul>"]
    heading, *rows = dimension_rows(about)
    body += ["<h2>Experiment</h2>", _table((), facts(about)), "<p></p>", _table(heading, rows)]

    tallest = abs(peaks.heights[0]) if len(peaks) else 0
    quality = [("Signal to noise, tallest peak", f"{tallest / (result.noise or 1):.0f}")]
    if schedule.density < 1:
        rating = rate(schedule)
        error = "not given by this method" if result.quality is None else f"{result.quality:.1%}"
        sidelobe = f"{rating.largest_sidelobe:.0%} (random points: {rating.random_sidelobe:.0%})"
        quality += [("Estimated relative error", error), ("Largest sampling sidelobe", sidelobe)]
        quality += [("Doubt", doubt) for doubt in rating.doubts()]
        if (result.quality or 0) > TOO_THIN:
            quality.append(("Doubt", "the sampling is too thin: peaks may be missing or false."))
        body += ["<h2>Schedule</h2>", _image(schedule_figure(schedule), "The sampled increments")]
    body += ["<h2>Quality</h2>", _table((), quality)]

    names = [f"{d['label'] or d['name']} (ppm)" for d in about["dimensions"]]
    listed = [
        (*(f"{shift:.3f}" for shift in ppm[::-1]), f"{height:.4g}", f"{error:.2g}")
        for ppm, height, error in zip(peaks.ppm, peaks.heights, peaks.errors, strict=True)
    ]
    body += [
        "<h2>Peaks</h2>",
        f"<p>The tallest {min(len(peaks), _SHOWN_PEAKS)} of {len(peaks)}. "
        f"{escape(result.error_note)}</p>",
        _table((*names, "height", "error"), listed[:_SHOWN_PEAKS]),
        "<h2>Recipe</h2>",
        f"<pre>{escape(format_recipe(result.recipe))}</pre>",
    ]
    return whole_page(result.title, body)


def whole_page(title: str, body: Sequence[str], more_style: str = "") -> str:
    """A page that loads nothing from elsewhere, around lines of HTML."""
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}{more_style}</style></head><body>"
    )
    return "\n".join([head, *body, f"<p>Made by MoDern {VERSION}.</p>", "</body></html>", ""])


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    lines = [row(heading, "th")] if heading else []
    return f"<div><table>{''.join(lines + [row(cells, 'td') for cells in rows])}</table></div>"


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=125)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="{source}">'
