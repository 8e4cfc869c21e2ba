"""Strips of 3D spectra: narrow planes side by side, one at each peak of the 2D root spectrum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from modern.io.nuclei import nucleus
from modern.reports import views
from modern.reports.panels import (
    Layer,
    Panel,
    Style,
    contour_levels,
    dressed,
    noise_of,
    occupied,
    printable,
)
from modern.types import Array, Dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STRIPS = 60
_WIDTHS = {"1H": 0.2}  # ppm
_WIDTH = 2.0  # ppm, for other nuclei


def long_dimension(spectrum: Dataset) -> str:
    """Return the dimension that runs along the strips: not that of the atom bonded to x."""
    z, y, x = (nucleus(axis.label) for axis in spectrum.axes)
    ranks = {x: 0, "15N": 2}  # a NOESY's ¹H runs along them, and an amide's ¹⁵N does not
    return "y" if ranks.get(y, 1) < ranks.get(z, 1) else "z"


def strip_panels(
    spectra: Sequence[Dataset],
    roots: Array,
    names: Sequence[str],
    along: str,
    style: Style | None = None,
    width: float | None = None,
) -> list[Panel]:
    """Cut a strip at each root. All strips of a spectrum have the same levels.

    Args:
        spectra: 3D, with their axes in one order. They are laid over each other.
        roots: (strips, 2): the shifts of each strip's plane, and of its middle in x.
        names: the strips' titles.
        along: y or z, the dimension that runs along the strips.
        style: colours, levels and the limits along the strips.
        width: of a strip, in ppm.
    """
    style, across = style or Style(), "z" if along == "y" else "y"
    half = (width or _WIDTHS.get(nucleus(spectra[0].axes[-1].label), _WIDTH)) / 2
    long = {along: style.spans[along]} if along in style.spans else {}
    columns = []
    for k, spectrum in enumerate(spectra):
        layers = [_strip(spectrum, across, root, half, long) for root in roots]
        level = style.levels[k % len(style.levels)] if style.levels else None
        ends = np.concatenate([layer.ends for layer in layers], -1)
        levels = contour_levels(ends, 0.0 if level else noise_of(spectrum), level, style)
        columns.append([replace(layer, levels=levels) for layer in layers])
    strips = [dressed(layers, style) for layers in zip(*columns, strict=True)]
    span = long.get(along) or occupied([layer for layers in strips for layer in layers], 0)
    step = views.named_axes(spectra[0])[across].step
    return [
        Panel(
            layers,
            along + "x",
            [span, (x - half, x + half)],
            title=printable(name),
            at={across: (plane - 2 * step, plane + 2 * step)},
        )
        for together, name, (plane, x) in zip(strips, names, roots, strict=True)
        for layers in ([[layer] for layer in together] if style.stack else [together])
    ]


def _strip(
    spectrum: Dataset, across: str, root: Array, half: float, long: Mapping[str, views.Span]
) -> Layer:
    """Return the plane nearest to a root; it is empty if the spectrum does not reach that far."""
    k = "zy".index(across)
    part = views.within(spectrum, {"x": (root[1] - half, root[1] + half), **long})
    plane = views.nearest(part.axes[k], root[0])
    values = np.take(part.data, plane or 0, k) * (plane is not None)
    return Layer(
        np.stack([values, values]), (part.axes[1 - k], part.axes[2]), np.empty(0), ("", "")
    )


def draw_strips(places: Sequence[Axes], panels: Sequence[Panel], unit: str = "") -> None:
    """Draw strips on axes that stand side by side, each with its plane's shift at the foot.

    `unit` names what those shifts are of, such as `¹⁵N`.
    """
    from modern.reports.drawing import draw

    for k, (axes, panel) in enumerate(zip(places, panels, strict=True)):
        draw(axes, replace(panel, title=""), legend=False)
        (plane,), middle = map(np.mean, panel.at.values()), float(np.mean(panel.spans[1]))
        axes.set_xticks([middle], [f"{middle:.2f}\n{plane:.1f}"], fontsize="small")
        axes.set_title(panel.title, parse_math=False, fontsize="small")
        axes.set_xlabel("")
        if k:
            axes.set_ylabel("")
            axes.tick_params(which="both", left=False, labelleft=False)
    names = f"{views.axis_name(panels[0].layers[0].axes[1], 'x')} (ppm)\n{unit} (ppm)"
    foot = {"xytext": (-2, -7), "textcoords": "offset points", "ha": "right", "va": "top"}
    places[0].annotate(names, (0, 0), xycoords="axes fraction", fontsize="small", **foot)  # type: ignore[arg-type]
