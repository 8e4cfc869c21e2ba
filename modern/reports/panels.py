"""What the panels of a figure hold: levels, colours, limits and titles. Nothing is drawn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from modern.io.nuclei import nucleus
from modern.processing.noise import noise_levels, of_columns
from modern.reports import views
from modern.reports.views import Span
from modern.types import NAMES, Array, Axis, Dataset, record

POSITIVE, NEGATIVE = "#1f4e9c", "#d55e00"
# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLORS = ("#000000", NEGATIVE, "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
DPI = 130  # of a PNG for the screen
_PLANES = 12  # of a series, evenly spaced
_NOISES = 6.0
_DYNAMIC_RANGE = 40  # below a typical strong peak; a plot is for seeing, a peak list for counting
_DIAGONAL = 0.02  # of the range of shifts: half the width of a diagonal
_SQUARE = 3.0  # ratio of the sides of a homonuclear panel: a longer one is not held to equal axes


@record
class Style:
    """How spectra are drawn. What is listed goes with each spectrum in turn.

    Attributes:
        colors: any that Matplotlib knows. `blue/red` gives negative contours their own, and
            `blue/none` leaves them out. In an overlay they are otherwise dashed.
        names: for the legend.
        levels: the lowest contour, as a fraction of the highest peak. One may stand for all.
        contours: how many there are of each sign, at most.
        spacing: the ratio of a contour to the one below. By default they reach the highest peak.
        same_scale: all spectra get the levels of the highest, or its vertical scale in 1D.
        spans: the limits of the dimensions x, y, z and a. Of others, empty margins are left out.
        equal: give a ppm the same length on both axes. By default, where they share a nucleus.
        stack: set 1D spectra above each other, and strips side by side.
        clip: cut 1D spectra and traces at this fraction of their highest point.
    """

    colors: Sequence[str] = ()
    names: Sequence[str] = ()
    levels: Sequence[float] = ()
    contours: int = 12
    spacing: float | None = None
    same_scale: bool = False
    spans: Mapping[str, Span] = field(default_factory=dict)
    equal: bool | None = None
    stack: bool = False
    clip: float = 1.0


@record
class Layer:
    """One spectrum in a panel."""

    ends: Array  # the highest and the lowest values along the axes not shown: (2, [down,] across)
    axes: tuple[Axis, ...]
    levels: Array  # of the contours; in 1D, the least height of a signal and the highest
    colors: tuple[str, str]  # of either sign
    name: str = ""

    def within(self, spans: Sequence[Span]) -> Layer:
        parts, axes = zip(*map(views.points_within, self.axes, spans), strict=True)
        return replace(self, ends=self.ends[:, *parts], axes=axes)

    def signs(self) -> list[tuple[int, Array, str]]:
        """List each sign that has contours, with the heights to draw them on and their colour."""
        if min(self.ends.shape) < 2:
            return []
        both = zip((1, -1), (self.ends[0], -self.ends[1]), self.colors, strict=True)
        return [one for one in both if one[2] != "none" and one[1].max() > self.levels[0]]


@record
class Panel:
    """Spectra over each other. What is listed goes with the axes: down, then across."""

    layers: Sequence[Layer]
    dimensions: str  # their names in the spectra
    spans: Sequence[Span]
    equal: bool = False
    title: str = ""
    at: Mapping[str, Span] = field(default_factory=dict)  # where it lies in other dimensions

    @property
    def labels(self) -> list[str]:
        return list(map(views.axis_title, self.layers[0].axes, self.dimensions))


def overlay(
    spectra: Sequence[Dataset],
    style: Style | None = None,
    noises: Sequence[float] = (),
    at: Mapping[str, float | None] | None = None,
) -> list[Panel]:
    """Lay spectra over each other: in one panel, or beyond 2D in one for each projection.

    Args:
        spectra: with their axes in one order. They may differ in their points.
        style: their colours, levels and limits.
        noises: the σ of each, if the caller has them.
        at: the dimensions that are not to be shown: each with a shift, or None to project along it.
    """
    style, at = style or Style(), at or {}
    names = NAMES[: len(spectra[0].axes)][::-1]
    shown = [k for k, name in enumerate(names) if name not in at]
    pairs = itertools.combinations(shown, min(len(shown), 2))
    planes = sorted(pairs, key=lambda pair: [-k for k in pair[::-1]])
    if not noises:
        noises = [0.0 if style.levels else noise_of(one) for one in spectra]
    columns = []
    for spectrum, noise, level in zip(spectra, noises, _each(style.levels), strict=False):
        part = views.within(spectrum, {**style.spans, **_sections(spectrum, at)})
        ends = views.skylines(part.data, planes)
        axes = [tuple(part.axes[k] for k in plane) for plane in planes]
        has_diagonal = len(axes[0]) == 2 and _is_homonuclear(*axes[0])
        if has_diagonal and level is None:
            level = _cross_peak_level(ends[0], axes[0], noise)
        levels = contour_levels(ends[0], noise, level, style)
        columns.append([Layer(e, a, levels, ("", "")) for e, a in zip(ends, axes, strict=True)])
    rows = zip(planes, zip(*columns, strict=True), strict=True)
    where = {**style.spans, **_sections(spectra[0], at, 2)}
    return [
        replace(framed(dressed(layers, style), "".join(names[k] for k in plane), style), at=where)
        for plane, layers in rows
    ]


def planes_apart(series: Dataset, style: Style | None = None, noise: float = 0.0) -> list[Panel]:
    """Give some planes of a series a panel each, all with the same levels and limits."""
    style, each = style or Style(), series.planes()
    numbers = np.linspace(0, len(each) - 1, min(len(each), _PLANES)).round().astype(int)
    others = dict.fromkeys(NAMES[2 : len(each[0].axes)])
    noises = [noise or noise_of(each[0])]
    panels = [overlay([each[k]], style, noises, others)[0] for k in numbers]
    layers = [panel.layers[0] for panel in panels]
    ends = np.concatenate([layer.ends for layer in layers], 1)
    levels = contour_levels(ends, noises[0], next(iter(style.levels), None), style)
    layers = [replace(layer, levels=levels) for layer in layers]
    frame = framed(layers, "yx", style)
    return [
        replace(frame, layers=[layer], title=f"plane {k + 1} of {len(each)}")
        for k, layer in zip(numbers, layers, strict=True)
    ]


def noise_of(spectrum: Dataset) -> float:
    return float(noise_levels(spectrum.data).min())


def contour_levels(ends: Array, noise: float, level: float | None, style: Style) -> Array:
    """Return the contours for a layer's `ends`; the lowest clears the noise, unless it is given."""
    heights = np.atleast_2d(np.maximum(ends[0], -ends[1]))
    highest = float(heights.max()) or 1.0
    lowest = level * highest if level else min(_lowest(heights, noise), highest / 2)
    if ends.ndim == 2:
        return np.array([lowest, highest])
    spacing = style.spacing or max(highest / lowest, 2) ** (1 / style.contours)
    return lowest * spacing ** np.arange(style.contours, dtype=float)


def _lowest(heights: Array, noise: float) -> float:
    columns = np.sort(heights.max(0))
    strong = columns[columns > _NOISES * noise]
    typical = strong[round(0.95 * (len(strong) - 1))] if len(strong) else columns[-1] or 1.0
    return max(_NOISES * noise, float(typical) / _DYNAMIC_RANGE)


def _cross_peak_level(ends: Array, axes: Sequence[Axis], noise: float) -> float:
    """Return a `level` for cross peaks, which clears the t1 noise of most diagonal peaks."""
    heights, (down, across) = np.maximum(ends[0], -ends[1]), (axis.ppm() for axis in axes)
    is_off = np.abs(down[:, None] - across) > _DIAGONAL * np.ptp(across)
    t1_noise = np.sort(of_columns(heights))[int(0.9 * len(across))]
    lowest = min(_lowest(heights * is_off, max(noise, t1_noise)), _lowest(heights, noise))
    return min(lowest / (float(heights.max()) or 1.0), 0.5)


def dressed(layers: Sequence[Layer], style: Style) -> list[Layer]:
    """Give layers their colours and names, and with `same_scale` the levels of the highest."""
    colors = style.colors or default_colors(len(layers))
    names = [*style.names, *[""] * len(layers)]
    found, highest = [], max(layers, key=lambda layer: layer.levels[-1])
    for layer, color, name in zip(layers, colors, names, strict=False):
        positive, _, negative = color.partition("/")
        levels = (highest if style.same_scale else layer).levels
        both = positive, negative or positive
        found.append(replace(layer, levels=levels, colors=both, name=name))
    return found


def default_colors(count: int) -> list[str]:
    """Return distinct colours, or for many spectra a ramp that shows their order."""
    if count <= len(_COLORS):
        return list(_COLORS[:count]) if count > 1 else [f"{POSITIVE}/{NEGATIVE}"]
    return ramp(count)


def ramp(count: int) -> list[str]:
    """Return colours from blue through green to red, for the steps of a titration."""
    from matplotlib import colormaps, colors

    return [colors.to_hex(c) for c in colormaps["turbo"](np.linspace(0.05, 0.95, count))]


def framed(layers: Sequence[Layer], dimensions: str, style: Style) -> Panel:
    """Put layers in a panel, with limits that hold all their signals."""
    found = [style.spans.get(name) or occupied(layers, k) for k, name in enumerate(dimensions)]
    axes = layers[0].axes
    equal = len(axes) == 2 and (_is_homonuclear(*axes) if style.equal is None else style.equal)
    if equal and _is_homonuclear(*axes) and not style.spans.keys() & set(dimensions):
        found = [_joined(found)] * 2
    if equal and style.equal is None:
        sides = [high - low for low, high in found]
        equal = max(sides) <= _SQUARE * min(sides)
    return Panel(layers, dimensions, found, equal)


def occupied(layers: Sequence[Layer], k: int) -> Span:
    """Return the part of an axis that holds the layers' signals."""
    spans = []
    for layer in layers:
        above = np.abs(layer.ends[: 1 + (layer.colors[1] != "none")]) > layer.levels[0]
        used = above.any(tuple(j for j in range(above.ndim) if j != k + 1))
        high, low = layer.axes[k].ppm()[views.occupied_range(np.asarray(used))]
        spans.append((bool(used.any()), (float(low), float(high))))
    return _joined([span for is_used, span in spans if is_used] or [spans[0][1]])


def _joined(spans: Sequence[Span]) -> Span:
    return min(low for low, _ in spans), max(high for _, high in spans)


def _is_homonuclear(down: Axis, across: Axis) -> bool:
    """Tell whether two axes show the same shifts, unlike a double-quantum or selective one."""
    names = nucleus(down.label), nucleus(across.label)
    is_same = names[0] == names[1] or not all(name[:1].isdigit() for name in names)
    lows, highs = zip(views.extent(down), views.extent(across), strict=True)
    shared = (min(highs) - max(lows)) / (max(highs) - min(lows) or 1)
    return (
        is_same and math.isclose(down.frequency, across.frequency, rel_tol=0.005) and shared > 0.55
    )


def _sections(
    spectrum: Dataset, at: Mapping[str, float | None], points: int = 0
) -> dict[str, Span]:
    """Return the spans that select the planes nearest to shifts, and so many points either side."""
    spans = {}
    for name, shift in at.items():
        if shift is not None:
            axis = views.named_axes(spectrum)[name]
            centre = axis.ppm()[np.abs(axis.ppm() - shift).argmin()]
            spans[name] = centre - points * axis.step, centre + points * axis.step
    return spans


def _each(levels: Sequence[float]) -> itertools.cycle[float | None]:
    return itertools.cycle(levels or [None])


def page_inches(panels: Sequence[Panel]) -> tuple[float, float]:
    """Return a size for the screen, at three panels to a row."""
    if len(panels) > 1:
        return 13 * min(len(panels), 3) / 3, 4.4 * -(-len(panels) // 3)
    if len(panels[0].dimensions) == 1:
        return 9.0, 4.0
    return (6.6, 6.6) if panels[0].equal else (7.5, 5.6)


def printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))[:80]
