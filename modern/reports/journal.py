"""Puts a figure together from its panels, on a page of its own or on the caller's axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from modern.errors import ModernError
from modern.reports import drawing
from modern.reports.labels import PeakLabels
from modern.reports.panels import Panel, Style, printable
from modern.reports.strips import draw_strips
from modern.types import Array, Dataset, record

_PRINTED = 8.0  # points: the size of text on a page whose size is given
_LABEL_ROOM = 0.2  # of the height of a 1D panel


@record
class Page:
    """Where a figure is drawn. Its `size` is in centimetres, and `font_size` in points."""

    axes: Sequence[Axes] = ()
    size: tuple[float, float] | None = None
    font: str | None = None
    font_size: float | None = None
    title: str = ""

    def settings(self) -> Any:
        """Return Matplotlib's settings for this page. On the caller's axes, theirs hold."""
        found: dict[str, Any] = {}
        if self.font:
            if self.font not in font_manager.get_font_names():
                names = ", ".join(n for n in sorted(font_manager.get_font_names()) if "Sans" in n)
                raise ModernError(
                    f"--font {self.font[:40]}: is not installed. Install it, or take one such as "
                    f"{names[:120].rpartition(',')[0] or names}."
                )
            found["font.family"] = [self.font, "sans-serif"]
        if size := self.font_size or (self.size and _PRINTED):
            found["font.size"] = size
        if self.size:
            found |= {"axes.linewidth": 0.6, "xtick.minor.visible": True}
            found |= {"ytick.minor.visible": True}
            for ticks in ("xtick", "ytick"):
                found |= {f"{ticks}.major.width": 0.6, f"{ticks}.major.size": 3}
                found |= {f"{ticks}.minor.width": 0.4, f"{ticks}.minor.size": 1.5}
        return found


@record
class Marks:
    """Peaks to be labelled: their names, and their shifts in each named dimension."""

    names: Sequence[str]
    shifts: Mapping[str, Array]


def panels_figure(
    panels: Sequence[Panel],
    style: Style,
    page: Page,
    marks: Marks | None = None,
    traces: Sequence[Sequence[Dataset | None]] = (),
    integrals: Array | None = None,
) -> Figure:
    """Draw panels. `traces` holds for each the 1D spectra of its axes, or None for a projection.

    `integrals` has a row for each region of a 1D spectrum: its two shifts, and its size.
    """
    if page.axes and len(page.axes) != len(panels):
        raise ModernError(
            f"the figure has {len(panels)} panel(s), but ax has {len(page.axes)}. Give as many "
            "axes, or choose one panel with `at` or `plane`."
        )
    with rc_context(page.settings()):
        figure, places = _own(page) if page.axes else drawing.new_figure(panels, page.size)
        tops = list(places)
        for k, (place, panel) in enumerate(zip(places, panels, strict=True)):
            drawing.draw(place, panel, style, legend=k == 0)
            if traces:
                tops[k] = drawing.draw_traces(place, panel, traces[k], style.clip)
            if integrals is not None:
                _integrals(place, integrals)
            if marks:
                _label(place, panel, marks)
        return _finished(figure, tops[0], page)


def strips_figure(
    panels: Sequence[Panel], nucleus: str, page: Page, marks: Marks | None = None
) -> Figure:
    """Draw strips side by side. Their planes are those of this `nucleus`."""
    count = len(panels)
    with rc_context(page.settings()):
        if page.axes:
            figure, (frame, *_) = _own(page)
        else:
            size = page.size or (3 + 1.5 * max(count, 3), 14)
            figure, (frame,) = drawing.new_figure(panels[:1], size)
        frame.set_axis_off()
        places = [frame.inset_axes((k / count, 0, 1 / count, 1)) for k in range(count)]
        draw_strips(places, panels, nucleus)
        kinds = {(one.name, one.colors): one for panel in panels for one in panel.layers}
        if named := [layer for layer in kinds.values() if layer.name]:
            above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 1.5}
            drawing.draw_legend(frame, named, ncols=len(named), **above)
        for place, panel in zip(places, panels, strict=True):
            if marks:
                _label(place, panel, marks)
        return _finished(figure, frame, page)


def _own(page: Page) -> tuple[Figure, list[Axes]]:
    return page.axes[0].figure.figure, list(page.axes)  # type: ignore[return-value]


def _finished(figure: Figure, top: Axes, page: Page) -> Figure:
    if not page.axes:
        drawing.set_title(figure, page.title)
        figure.findobj(Text)  # ticks are made on first use, and take the settings that hold then
    elif page.title:
        top.set_title(printable(page.title), parse_math=False)
    return figure


def _integrals(axes: Axes, regions: Array) -> None:
    """Draw a bar under each region of a 1D spectrum, and its size below."""
    low, high = axes.get_ylim()
    for ends in regions[:, :2]:
        axes.plot(ends, [low, low], "k|-", linewidth=0.5, markersize=3, mew=0.5, scalex=False)
    axes.set_ylim(high - (high - low) / (1 - _LABEL_ROOM), high)
    middles = np.column_stack([regions[:, :2].mean(1), np.abs(regions[:, 2])])
    PeakLabels(axes, middles, [f"{size:.2f}" for size in regions[:, 2]], -1)


def _label(axes: Axes, panel: Panel, marks: Marks) -> None:
    """Label the peaks that lie in a panel; those of a 1D spectrum in a row above it."""
    if not marks.shifts.keys() >= set(panel.dimensions):
        return
    spans = {**panel.at, **dict(zip(panel.dimensions, panel.spans, strict=True))}
    inside = np.ones(len(marks.names), bool)
    for name in spans.keys() & marks.shifts.keys():
        inside &= (marks.shifts[name] >= spans[name][0]) & (marks.shifts[name] <= spans[name][1])
    points = [marks.shifts[name][inside] for name in panel.dimensions[::-1]]
    if is_1d := len(points) == 1:
        layer, (low, high) = panel.layers[0], axes.get_ylim()
        points.append(np.interp(-points[0], -layer.axes[0].ppm(), np.abs(layer.ends[0])))
        axes.set_ylim(low, low + (high - low) / (1 - _LABEL_ROOM))
    if inside.any():
        names = [marks.names[k] for k in np.flatnonzero(inside).tolist()]
        PeakLabels(axes, np.column_stack(points), names, int(is_1d))
