"""`plot`: figures of spectra, for the screen or for a journal."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from modern.choices import values
from modern.choices.recipe import RecipeLike
from modern.choices.values import checked
from modern.errors import ModernError
from modern.io.peak_lists import PeakList
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs
from modern.pipeline.request import read_request
from modern.pipeline.result import Result
from modern.reports import panels as layout
from modern.reports import strips as cutting
from modern.reports import views
from modern.reports.figure import figure_format, save_figure
from modern.reports.traces import traces_figure
from modern.types import Dataset, Name
from modern.workflows import plotted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from modern.analysis.areas import Integrals

Spectrum = Name | Result | Dataset
Peaks = Name | PeakList | Mapping[str, Sequence[float]]

MAX_PIXELS = 200_000_000
_PRINT_DPI = 600  # what journals ask of line drawings with text


@workflow
def plot(
    spectra: Spectrum | Sequence[Spectrum],
    output: Name | None = None,
    recipe: RecipeLike = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    colors: str | Sequence[Any] | None = None,
    legend: str | Sequence[str] | bool | None = None,
    level: float | str | Sequence[float] | None = None,
    contours: int | None = None,
    spacing: float | None = None,
    same_scale: bool = False,
    peaks: Peaks | None = None,
    only: str | Sequence[str] | None = None,
    traces: bool | Spectrum | Sequence[Spectrum] = False,
    integrals: Name | Integrals | None = None,
    clip: float | str = 1.0,
    stack: bool = False,
    plane: int | None = None,
    overlay: bool = False,
    at: str | Mapping[str, float | str] | None = None,
    strips: Peaks | None = None,
    along: str | None = None,
    strip_width: float | None = None,
    tilt: bool | None = None,
    equal: bool | None = None,
    figure_size: str | float | Sequence[float] | None = None,
    font: str | None = None,
    font_size: float | None = None,
    dpi: float | None = None,
    title: str | None = None,
    force: bool = False,
    **settings: Any,
) -> Figure:
    """Draw a spectrum, or several over each other. Text in a PDF or SVG can be edited.

    Args:
        spectra: files, results of `process`, or their `.spectrum`. All have the same nuclei.
        output: `.png`, `.pdf` or `.svg`. With `ax`, its whole figure is written.
        recipe: as for `process`: the region, and how an interferogram is transformed.
        ax: your own Matplotlib axes, one for each panel. Strips divide one among them.
        colors: one for each spectrum, or the name of a colour map. `blue/red` gives negative
            contours their own and `blue/none` leaves them out; otherwise they are dashed.
        legend: a name for each spectrum, or False. An overlay has the files' names by default.
        level: the lowest contour over the highest peak shown, for all spectra or for each.
        contours: how many there are of each sign, at most: 12, or 6 in an overlay.
        spacing: the ratio of one contour to the next. By default they reach the highest peak.
        same_scale: draw all at the levels of the highest, as the planes of a series are.
        peaks: to be labelled: a list's file, `Result.peaks()`, or `{"G10": (x, y)}` in ppm.
        only: the names of the peaks to label, or of the strips; `T7:G10` is a run of the list.
        traces: True for projections along the axes; or 1D spectra, each for its nucleus's axes.
        integrals: to be written below a 1D spectrum: their CSV file, or `Result.integrals()`.
        clip: cut 1D spectra and traces at this fraction of their highest point.
        stack: set 1D spectra above each other, or the strips of several spectra side by side.
        plane: of a series, or along z of a 3D spectrum, counted from 1.
        overlay: lay the planes of a series over each other.
        at: one plane of a 3D or 4D, as `{"z": 120.5}` or `"15N=120.5"`. `all` projects.
        strips: peaks, as for `peaks`, at each of which a strip is cut from 3D spectra.
        along: the dimension that runs along the strips. By default the nuclei tell.
        strip_width: in ppm; 0.2 for ¹H.
        tilt: show a J spectrum in Hz, tilted or not. By default it is, if its recipe tells.
        equal: give a ppm the same length on both axes. By default, in homonuclear spectra.
        figure_size: width and height in centimetres, or the width alone.
        font: the name of an installed font, such as Arial.
        font_size: in points: 8 with `figure_size`, or else Matplotlib's own.
        dpi: of a PNG: 600 with `figure_size`, or else 130.
        title: by default the name of a lone spectrum, unless `figure_size` or `ax` is given.
        force: replace even a part of raw data.
        settings: any setting of a recipe, above all `ppm={"x": (6, 10), "y": (105, 130)}`.

    Returns:
        The Matplotlib figure.
    """
    from modern.reports.journal import Page, panels_figure, strips_figure

    kind = None if output is None else figure_format(output)
    given, _ = read_request("plot", recipe, **settings)
    read = plotted.Reader(given)
    shown = read.spectra(_listed(spectra), plane, overlay or stack or bool(colors), tilt)
    first, name = shown.spectra[0].planes()[0], shown.names[0]
    usual = 12 if len(shown.spectra) == 1 else 6
    style = layout.Style(
        _colors(colors, len(shown.spectra)),
        _legend(legend, shown.names),
        _levels(level, len(shown.spectra)),
        checked("--contours", usual if contours is None else contours, values.whole(1, 100)),
        None if spacing is None else checked("--spacing", spacing, values.number(1.01, 10)),
        same_scale or shown.were_series,
        read.spans(first, name),
        equal,
        stack,
        checked("--clip", clip, values.fraction),
    )
    marks = None if peaks is None else read.marks(peaks, shown, None if strips else only)
    places = [] if ax is None else list(np.ravel(np.array(ax, object)))
    if places and figure_size is not None:
        raise ModernError("figure_size cannot change the figure of your own ax. Leave one out.")
    if title is None:
        title = "" if places or figure_size or len(shown.spectra) > 1 else name
    points = None if font_size is None else checked("--font-size", font_size, values.number(2, 72))
    page = Page(places, None, font, points, title)
    sections = {**shown.at, **plotted.sections(at, shown)}

    if strips is not None:
        long = plotted.long_dimension(along, shown)
        names, roots = read.roots(strips, shown, long, only)
        width = strip_width and checked("--strip-width", strip_width, values.positive)
        panels = cutting.strip_panels(shown.spectra, roots, names, long, style, width)
        page = replace(page, size=_size(figure_size, 1.0))
        nucleus = views.axis_name(first.axes[long == "z"], "yz"[long == "y"])
        figure = strips_figure(panels, nucleus, page, marks)
    elif shown.is_series and len(first.axes) == 1 and not (places or figure_size):
        figure = traces_figure(views.within(shown.spectra[0], style.spans), not style.spans)
        figure.suptitle(layout.printable(title), parse_math=False)
    else:
        if shown.is_series and len(first.axes) > 1:
            panels = layout.planes_apart(shown.spectra[0], style)
        else:
            each = [plane for spectrum in shown.spectra for plane in spectrum.planes()]
            panels = layout.overlay(each, style, at=sections)
        panels = [replace(p, title=p.title or plotted.caption(sections, first)) for p in panels]
        wide, high = layout.page_inches(panels)
        page = replace(page, size=_size(figure_size, high / wide))
        areas = None if integrals is None else read.integrals(integrals, first)
        beside = read.traces(_listed(traces), panels) if traces else ()
        figure = panels_figure(panels, style, page, marks, beside, areas)

    if output is not None:
        check_outputs([output], read.files, force)
        dots = checked(
            "--dpi", dpi or (_PRINT_DPI if page.size else layout.DPI), values.number(20, 2400)
        )
        if kind == "png" and figure.get_size_inches().prod() * dots**2 > MAX_PIXELS:
            raise ModernError(
                f"{Path(output)}: would have over {MAX_PIXELS:,} pixels. Lower --dpi, or write PDF."
            )
        save_figure(figure, output, dpi=dots)
    return figure


def _listed(given: Any) -> list[Any]:
    if isinstance(given, bool):
        return []
    return [given] if isinstance(given, str | os.PathLike | Result | Dataset) else list(given)


def _one_each(flag: str, given: Sequence[Any], count: int) -> None:
    if len(given) != count:
        raise ModernError(f"{flag} has {len(given)} value(s) for {count} spectra. Give one each.")


def _colors(given: str | Sequence[Any] | None, count: int) -> list[str]:
    from matplotlib import colormaps
    from matplotlib.colors import is_color_like, to_hex

    if given is None:
        return []
    if isinstance(given, str) and given in colormaps and not (count == 1 and is_color_like(given)):
        table = colormaps[given]
        steps = np.arange(count) % table.N if table.N <= 20 else np.linspace(0.05, 0.9, count)
        return [to_hex(color) for color in table(steps)]
    found = []
    for color in given.split(",") if isinstance(given, str) else given:
        signs = (
            [part.strip() for part in color.split("/", 1)] if isinstance(color, str) else [color]
        )
        if not all(map(is_color_like, signs)):
            raise ModernError(
                f"--colors: {color!r:.40} is no colour. Give names such as red or blue/none, "
                "codes such as #1f4e9c, or one colour map such as viridis."
            )
        found.append("/".join("none" if str(c) == "none" else to_hex(c, True) for c in signs))
    _one_each("--colors", found, count)
    return found


def _legend(given: str | Sequence[str] | bool | None, names: Sequence[str]) -> Sequence[str]:
    if given is None or isinstance(given, bool) or given == "none":
        return names if given is True or (given is None and len(names) > 1) else ()
    if isinstance(given, str):
        given = given.split(",") if len(names) > 1 else [given]
    _one_each("--legend", given, len(names))
    return [str(name).strip() for name in given]


def _levels(given: float | str | Sequence[float] | None, count: int) -> Sequence[float]:
    found = () if given is None else checked("--level", given, values.several(values.fraction))
    if len(found) > 1:
        _one_each("--level", found, count)
    return found


def _size(given: str | float | Sequence[float] | None, shape: float) -> tuple[float, float] | None:
    """Return a width and a height in centimetres. `shape` is their usual ratio."""
    if given is None:
        return None
    sides = re.sub(r"\s*cm", "", re.sub("[x×]", ",", given)) if isinstance(given, str) else given
    found = checked("--figure-size", sides, values.several(values.number(2, 200)))
    if len(found) not in (1, 2):
        raise ModernError("--figure-size takes a width and a height in cm, as in 8.5x7.")
    return found[0], found[1] if len(found) > 1 else found[0] * shape
