"""The usual plot of one spectrum, and the picture of a schedule."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from modern.reports import views
from modern.reports.panels import Panel, Style, noise_of, overlay, planes_apart
from modern.reports.traces import traces_figure
from modern.reports.views import Span
from modern.types import Array, Dataset, Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def spectrum_figure(
    spectrum: Dataset,
    title: str = "",
    noise: float = 0.0,
    noises: Array | None = None,
    kind: str = "",
    spans: Mapping[str, Span] | None = None,
) -> Figure:
    """Draw a 1D spectrum, or contours of both signs: beyond 2D as projections, a series by planes.

    `noises` are the first plane's `noise_levels`, if the caller has them. `kind` names the
    experiment: a J spectrum is tilted. `spans` are limits in place of the `usual_spans`.
    """
    from modern.reports.drawing import draw, new_figure, set_title

    if _is_1d_series(spectrum):
        figure = traces_figure(spectrum)
    else:
        panels = _panels(spectrum, noise, noises, kind, spans)
        figure, places = new_figure(panels)
        for place, panel in zip(places, panels, strict=True):
            draw(place, panel)
    set_title(figure, title)
    return figure


def spectrum_png(
    spectrum: Dataset,
    title: str = "",
    noise: float = 0.0,
    noises: Array | None = None,
    kind: str = "",
    spans: Mapping[str, Span] | None = None,
) -> bytes:
    """Return the picture of `spectrum_figure`, far sooner where `sketch` can draw it."""
    from modern.reports.sketch import can_sketch, sketch

    if can_sketch(title) and not _is_1d_series(spectrum):
        return sketch(_panels(spectrum, noise, noises, kind, spans), title)
    from modern.reports.figure import render

    render(
        spectrum_figure(spectrum, title, noise, noises, kind, spans), buffer := io.BytesIO(), "png"
    )
    return buffer.getvalue()


def _is_1d_series(spectrum: Dataset) -> bool:
    return len(spectrum.axes) == 2 and spectrum.axes[0].domain == "series"


def usual_spans(spectrum: Dataset, noise: float, kind: str) -> dict[str, Span]:
    """Return the limits that the usual plot gives each dimension, to hold its signals."""
    panels = [] if _is_1d_series(spectrum) else _panels(spectrum, noise, None, kind, None)
    return {k: span for one in panels for k, span in zip(one.dimensions, one.spans, strict=True)}


def _panels(
    spectrum: Dataset,
    noise: float,
    noises: Array | None,
    kind: str,
    spans: Mapping[str, Span] | None,
) -> list[Panel]:
    if views.is_j_spectrum(spectrum, kind):
        spectrum, _ = views.tilted(views.with_couplings(spectrum))
    each = spectrum.planes()
    noise = max(noise, noise_of(each[0]) if noises is None else float(noises.min()))
    extents = {name: views.extent(axis) for name, axis in views.named_axes(each[0]).items()}
    style = Style(
        spans={k: tuple(np.clip(v, *extents[k]).tolist()) for k, v in (spans or {}).items()}
    )
    return planes_apart(spectrum, style, noise) if len(each) > 1 else overlay(each, style, [noise])


def skyline(data: Array, across: int, down: int) -> Array:
    """Project onto two dimensions, keeping the value furthest from 0. The direct one is 0."""
    others = tuple(data.ndim - 1 - k for k in range(data.ndim) if k not in (across, down))
    highest, lowest = data.max(others), data.min(others)
    return np.where(highest >= -lowest, highest, lowest)


def schedule_figure(schedule: Schedule) -> Figure:
    """Draw the sampled increments; for three dimensions, their projection on the first two."""
    from matplotlib.figure import Figure

    points, grid = schedule.points, schedule.grid
    figure = Figure((7.5, 1.2 if len(grid) == 1 else 3.6), layout="constrained")
    panel = figure.subplots()
    if len(grid) == 1:
        panel.vlines(points[:, 0], 0, 1, "#1f4e9c", linewidth=0.8)
        panel.set_yticks([])
    else:
        panel.plot(points[:, 0], points[:, 1], "s", color="#1f4e9c", markersize=2.5)
        panel.set(ylim=(-1, grid[1]), ylabel="increment in z")
    panel.set(xlim=(-1, grid[0]), xlabel="increment in y")
    return figure
