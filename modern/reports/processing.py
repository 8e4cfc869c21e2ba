"""The report on a processed spectrum."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

from modern.choices.recipe import format_recipe
from modern.engine.quality import TOO_THIN
from modern.io.peak_lists import PeakList
from modern.reports.contours import schedule_figure
from modern.reports.page import image, methods, table, whole_page
from modern.reports.summary import choice_rows, dimension_rows, facts, missing
from modern.sampling.rating import rate
from modern.types import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_PEAKS = 30


def report(
    title: str,
    figure: Figure,
    about: Mapping[str, Any],
    schedule: Schedule,
    expected: float | None,
    faintest: float | None,
    noise: float,
    peaks: PeakList,
    error_note: str,
) -> str:
    """Return the page: spectrum, notes, quality, schedule, peaks and recipe."""
    body = [
        f"<h1>{escape(title)}</h1>",
        image(figure, "Contours of the spectrum: blue positive, orange negative"),
    ]
    if about["notes"]:
        items = "".join(f"<li>{escape(note)}</li>" for note in about["notes"])
        body += ["<h2>To check</h2>", f"<ul>{items}</ul>"]
    heading, *rows = dimension_rows(about)
    body += ["<h2>Experiment</h2>", table((), facts(about)), "<p></p>", table(heading, rows)]
    if choices := choice_rows(about):
        body += ["<h2>Choices</h2>", table(choices[0], choices[1:])]

    highest = abs(peaks.heights[0]) if len(peaks) else 0
    quality = [("Signal to noise, highest peak", f"{highest / (noise or 1):.0f}")]
    if schedule.density < 1:
        rating = rate(schedule)
        error = "not given by this method" if expected is None else f"{expected:.1%}"
        sidelobe = f"{rating.largest_sidelobe:.0%} (random points: {rating.random_sidelobe:.0%})"
        quality += [("Estimated relative error", error), ("Largest sampling sidelobe", sidelobe)]
        quality += [("Weak peaks", missing(faintest))] if faintest else []
        quality += [("Warning", text) for text in rating.weaknesses()]
        if (expected or 0) > TOO_THIN:
            quality.append(("Warning", "the sampling is too thin: peaks may be missing or false."))
        body += ["<h2>Schedule</h2>", image(schedule_figure(schedule), "The sampled increments")]
    body += ["<h2>Quality</h2>", table((), quality)]

    names = [f"{d['label'] or d['name']} (ppm)" for d in about["dimensions"]]
    listed = [
        (*(f"{shift:.3f}" for shift in ppm[::-1]), f"{height:.4g}", f"{error:.2g}")
        for ppm, height, error in zip(peaks.ppm, peaks.heights, peaks.errors, strict=True)
    ]
    body += [
        "<h2>Peaks</h2>",
        f"<p>The highest {min(len(peaks), _SHOWN_PEAKS)} of {len(peaks)}. {escape(error_note)}</p>",
        table((*names, "height", "error"), listed[:_SHOWN_PEAKS]),
        *methods(about["recipe"]),
        "<h2>Recipe</h2>",
        f"<pre>{escape(format_recipe(about['recipe']))}</pre>",
    ]
    return whole_page(title, body)
