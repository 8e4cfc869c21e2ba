"""Draws panels on Matplotlib's axes: contours, 1D spectra, a legend, and traces along the axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from modern.reports.panels import Layer, Panel, Style, page_inches, printable
from modern.types import Array, Dataset

CM = 1 / 2.54  # inches
_LINE = 0.5  # points: the width of contours and traces, which journals want no thinner
_TRACE = 0.13  # of a panel's side: the room for a trace
_CORNERS = {
    "upper left": (0, 1),
    "upper right": (1, 1),
    "lower right": (1, 0),
    "lower left": (0, 0),
}


def new_figure(
    panels: Sequence[Panel], size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """Make a figure with axes for these panels, three to a row. Its `size` is in centimetres."""
    inches = (size[0] * CM, size[1] * CM) if size else page_inches(panels)
    figure = Figure(inches, layout="constrained")
    grid = figure.add_gridspec(-(-len(panels) // 3), min(len(panels), 3))
    return figure, [figure.add_subplot(grid[k]) for k in range(len(panels))]


def set_title(figure: Figure, title: str) -> None:
    if title := printable(title):
        figure.suptitle(title, parse_math=False)


def draw(axes: Axes, panel: Panel, style: Style | None = None, legend: bool = True) -> None:
    """Draw a panel, with shifts that fall to the right and upwards."""
    layers = [layer.within(panel.spans) for layer in panel.layers]
    axes.set_xlim(*panel.spans[-1][::-1])
    axes.set_xlabel(panel.labels[-1], parse_math=False)
    if len(panel.dimensions) == 1:
        _draw_lines(axes, layers, style or Style())
    else:
        for layer in layers:
            _draw_contours(axes, layer)
        axes.set_xlim(*panel.spans[1][::-1])
        axes.set_ylim(*panel.spans[0][::-1])
        axes.set_ylabel(panel.labels[0], parse_math=False)
    if panel.equal:
        axes.set_aspect("equal")
    if panel.equal and panel.spans[0] == panel.spans[1]:
        axes.yaxis.set_major_locator(_same_ticks(axes))
    if panel.title:
        axes.set_title(panel.title, parse_math=False, fontsize="medium")
    if legend:
        draw_legend(axes, layers)


def _same_ticks(axes: Axes) -> Any:
    """Give x a rule for its ticks that does not depend on its labels' width, and return another."""
    from matplotlib.ticker import MaxNLocator

    across, down = (MaxNLocator(8, steps=[1, 2, 5, 10]) for _ in range(2))
    axes.xaxis.set_major_locator(across)
    return down


def _draw_contours(axes: Axes, layer: Layer) -> None:
    y, x = (axis.ppm() for axis in layer.axes)
    for sign, heights, color in layer.signs():
        dashes = "dashed" if sign < 0 and color == layer.colors[0] else "solid"
        look: dict[str, Any] = {"colors": [color], "linewidths": _LINE, "linestyles": dashes}
        axes.contour(x, y, heights, layer.levels, algorithm="serial", **look)


def _profile(layer: Layer, k: int = 0) -> Array:
    """Return the values furthest from 0 at each point of one axis."""
    others = tuple(j for j in range(len(layer.axes)) if j != k)
    highest, lowest = layer.ends[0].max(others), layer.ends[1].min(others)
    return np.where((highest >= -lowest) | (layer.colors[1] == "none"), highest, lowest)


def _draw_lines(axes: Axes, layers: Sequence[Layer], style: Style) -> None:
    """Draw 1D spectra on a scale of 1 for the highest point, and keep only the axis of shifts."""
    lines = [_profile(layer) / (layer.levels[-1] * style.clip) for layer in layers]
    if style.clip < 1:
        lines = [np.clip(line, -1, 1) for line in lines]
    step = 1.05 * max(np.ptp(line) for line in lines) * style.stack
    for k, (layer, line) in enumerate(zip(layers, lines, strict=True)):
        look = {"color": layer.colors[0], "linewidth": _LINE}
        axes.plot(layer.axes[0].ppm(), line + k * step, scalex=False, **look)  # type: ignore[arg-type]
    axes.margins(y=0.03)
    axes.set_yticks([])
    axes.spines[["left", "right", "top"]].set_visible(False)


def draw_legend(axes: Axes, layers: Sequence[Layer], **place: Any) -> None:
    """Name the layers, in the emptiest corner or at a `place` in Matplotlib's terms."""
    if not (named := [layer for layer in layers if layer.name]):
        return
    x, y = axes.transLimits.transform(inked(axes)).T

    def covered(corner: str) -> int:
        right, top = _CORNERS[corner]
        return int(((abs(x - right) < 0.28) & (abs(y - top) < 0.06 * (len(named) + 1))).sum())

    legend = axes.legend(
        [Line2D([], [], color=layer.colors[0]) for layer in named],
        [""] * len(named),  # Matplotlib would hide a name that starts with _
        frameon=False,
        handlelength=1.2,
        labelspacing=0.25,
        **(place or {"loc": min(_CORNERS, key=covered), "ncols": -(-len(named) // 12)}),
    )
    for text, layer in zip(legend.get_texts(), named, strict=True):
        text.set(text=printable(layer.name), parse_math=False)


def inked(axes: Axes) -> Array:
    """Return the points of all the contours and lines that are drawn, in the units of the data."""
    paths = [path for one in axes.collections for path in one.get_paths()]
    points = [path.vertices for path in paths] + [line.get_xydata() for line in axes.lines]
    return np.concatenate([np.empty((0, 2)), *points])


def draw_traces(
    axes: Axes, panel: Panel, measured: Sequence[Dataset | None] = (None, None), clip: float = 1.0
) -> Axes:
    """Draw traces at the left and along the top, and return the upper one's axes.

    Each is a `measured` 1D spectrum, or else the projection of what the panel shows.
    """
    layers = [layer.within(panel.spans) for layer in panel.layers]
    sides = np.ones(2) if panel.equal else np.array(axes.bbox.size)
    wide, high = _TRACE * np.sqrt(sides.prod()) / sides
    left = axes.inset_axes((-wide - 0.01, 0, wide, 1), sharey=axes)
    top = axes.inset_axes((0, 1.01, 1, high), sharex=axes)
    for k, (place, given) in enumerate(zip((left, top), measured, strict=True)):
        lines = [(layer.axes[k], _profile(layer, k), layer.colors[0]) for layer in layers]
        if given is not None:
            ends = np.broadcast_to(given.data, (2, given.axes[0].size))
            layer = replace(layers[0], ends=ends, axes=given.axes).within([panel.spans[k]])
            lines = [(layer.axes[0], layer.ends[0], "black")]
        for axis, values, color in lines:
            heights = np.clip(values / (np.abs(values).max() * clip or 1), -1, 1)
            points = (axis.ppm(), heights) if k else (-heights, axis.ppm())
            place.plot(*points, color=color, linewidth=_LINE, scalex=not k, scaley=bool(k))
        place.set_axis_off()
    axes.yaxis.tick_right()
    axes.yaxis.set_label_position("right")
    if panel.title:
        top.set_title(panel.title, parse_math=False, fontsize="medium")
        axes.set_title("")
    return top
