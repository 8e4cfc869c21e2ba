"""The usual plot as a PNG, drawn without Matplotlib, whose start takes as long as a 2D run.

It uses the libraries and the font that Matplotlib draws with, and looks like `spectrum_figure`.
Lengths are in pixels.
"""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from contourpy import contour_generator
from PIL import Image, ImageDraw, ImageFont

from modern.reports.panels import DPI, Layer, Panel, page_inches, printable
from modern.reports.views import Span
from modern.types import Array

_TEXT, _TITLE, _TICK = 18, 22, 6
_MARGINS = 84, 12, 20, 62  # left, top, right and bottom of a panel
_FINE = 2  # lines are drawn at this many times the size, to smooth them
_LAST_LETTER = "\u052f"  # Latin, Greek and Cyrillic end here


def can_sketch(title: str) -> bool:
    """Tell whether the font is at hand, and has every letter of a title."""
    return _font_file().is_file() and max(title, default="") <= _LAST_LETTER


def sketch(panels: Sequence[Panel], title: str = "") -> bytes:
    """Return the PNG of panels, three to a row."""
    width, height = (round(DPI * inches) for inches in page_inches(panels))
    image = Image.new("RGB", (width, height), "white")
    if title := printable(title):
        size = min(_TITLE, int(_TITLE * (width - 20) / _font(_TITLE).getlength(title)))
        ImageDraw.Draw(image).text((width / 2, 8), title, "black", _font(size), "mt")
    top, columns, rows = 28 * bool(title), min(len(panels), 3), -(-len(panels) // 3)
    cell = np.array([width // columns, (height - top) // rows])
    for k, panel in enumerate(panels):
        left = _MARGINS[0] if len(panel.dimensions) == 2 else _MARGINS[2]
        start = np.array([left, _MARGINS[1] + 24 * bool(panel.title)])
        corner, size = cell * (k % 3, k // 3) + (0, top) + start, cell - start - _MARGINS[2:]
        if panel.equal:
            sides = np.ptp(panel.spans, axis=1)[::-1]
            fitted = (sides * (size / sides).min()).round().astype(int)
            corner, size = corner + (size - fitted) // 2, fitted
        for layer in panel.layers:
            _draw_layer(image, layer.within(panel.spans), panel.spans, corner, size)
        _draw_frame(image, panel, *corner.tolist(), *size.tolist())
    image.save(buffer := io.BytesIO(), "png", compress_level=3, dpi=(DPI, DPI))
    return buffer.getvalue()


def _draw_layer(
    image: Image.Image, layer: Layer, spans: Sequence[Span], corner: Array, size: Array
) -> None:
    x = _FINE * _place(layer.axes[-1].ppm(), spans[-1], size[0])
    if len(spans) == 1:
        values = layer.ends[0]
        y = _FINE * size[1] * (0.03 + 0.94 * (values.max() - values) / (np.ptp(values) or 1))
        _draw_lines(image, [np.column_stack([x, y])], layer.colors[0], corner, size)
        return
    y = _FINE * (size[1] - _place(layer.axes[0].ppm(), spans[0], size[1]))
    for _, heights, color in layer.signs():
        # Rows and columns that are empty, and have only empty neighbours, hold no contours.
        above = heights > layer.levels[0]
        rows, columns = (np.convolve(above.any(k), [1, 1, 1])[1:-1] > 0 for k in (1, 0))
        contours = contour_generator(x[columns], y[rows], heights[rows][:, columns])
        lines = [line for level in layer.levels for line in contours.lines(level)]
        _draw_lines(image, lines, color, corner, size)  # type: ignore[arg-type]


def _draw_lines(
    image: Image.Image, lines: Sequence[Array], color: str, corner: Array, size: Array
) -> None:
    mask = Image.new("L", tuple((_FINE * size).tolist()))
    pen = ImageDraw.Draw(mask)
    for line in lines:
        pen.line(line.ravel().tolist(), 255)
    image.paste(
        color, tuple(corner.tolist()), mask.reduce(_FINE).point(lambda v: min(3 * v // 2, 255))
    )


def _draw_frame(image: Image.Image, panel: Panel, x: int, y: int, width: int, height: int) -> None:
    pen, font, foot = ImageDraw.Draw(image), _font(_TEXT), y + height
    pen.text((x + width / 2, y - 6), panel.title, "black", font, "mb")
    pen.text((x + width / 2, foot + 34), panel.labels[-1], "black", font, "ma")
    for shift, text in _ticks(panel.spans[-1], width):
        at = x + round(float(_place(shift, panel.spans[-1], width)))
        pen.line((at, foot, at, foot + _TICK), "black")
        pen.text((at, foot + _TICK + 3), text, "black", font, "ma")
    if len(panel.dimensions) == 1:
        pen.line((x, foot, x + width, foot), "black")
        return
    pen.rectangle((x, y, x + width, foot), outline="black")
    ticks = _ticks(panel.spans[0], height)
    for shift, text in ticks:
        at = foot - round(float(_place(shift, panel.spans[0], height)))
        pen.line((x - _TICK, at, x, at), "black")
        pen.text((x - _TICK - 4, at), text, "black", font, "rm")
    label = Image.new("L", (height, _TEXT + 6))
    ImageDraw.Draw(label).text((height / 2, 0), panel.labels[0], 255, font, "ma")
    room = math.ceil(max(font.getlength(text) for _, text in ticks)) + _TICK + _TEXT + 14
    image.paste("black", (max(x - room, 0), y), label.transpose(Image.Transpose.ROTATE_90))


def _place(shifts: Array | float, span: Span, length: int) -> Array:
    """Return the distance from the end of an axis at which the shifts are highest."""
    return np.subtract(span[1], shifts) / (span[1] - span[0]) * length


def _ticks(span: Span, length: int) -> list[tuple[float, str]]:
    """Return round shifts that are at least 60 pixels apart, with their text."""
    least = (span[1] - span[0]) / max(length / 60, 3)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(k * decade for k in (1, 2, 5, 10) if k * decade >= least)
    digits = max(-math.floor(math.log10(step) + 1e-9), 0)
    shifts = (k * step for k in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1))
    return [(shift, f"{shift:.{digits}f}".replace("-", "−")) for shift in shifts]


def _font_file() -> Path:
    package = find_spec("matplotlib")
    assert package and package.origin
    return Path(package.origin).with_name("mpl-data") / "fonts/ttf/DejaVuSans.ttf"


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(_font_file(), size, layout_engine=ImageFont.Layout.BASIC)
