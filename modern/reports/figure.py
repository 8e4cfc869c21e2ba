"""The figure of a comparison: contours of each spectrum, and the correlation of peak heights."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from modern.analysis.scores import Comparison
from modern.disk.atomic import atomic_path
from modern.errors import ModernError, ModernWarning, tell, warn
from modern.reports.panels import DPI, NEGATIVE, POSITIVE
from modern.types import Array, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")
_WIDE_FONTS = re.compile("CJK|YaHei|PingFang|Hiragino|Yu Gothic|Malgun|WenQuanYi|Unicode|Fallback")
# Text stays text, in TrueType fonts, and the page keeps its size whatever a matplotlibrc says.
_SAVING: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "savefig.bbox": "standard"}
_CONTOURS = 10
_PANEL_INCHES = 3.8


def figure_format(path: str | Path) -> str:
    """Return the format that a file name asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise ModernError(f"{path}: is no name for a figure. End it in .png, .pdf or .svg.")
    return kind


def comparison_figure(
    spectra: Mapping[str, Array], axes: Sequence[Axis], comparison: Comparison
) -> Figure:
    """Draw spectra by their titles, the reference first and the result last, at the same levels.

    Beyond 2D, each row is a projection.
    """
    from matplotlib.figure import Figure

    pairs = list(itertools.combinations(range(len(axes)), 2))
    planes = sorted(pairs, key=lambda pair: (-pair[1], -pair[0]))[:3]
    size = (_PANEL_INCHES * (len(spectra) + 1), _PANEL_INCHES * len(planes))
    figure = Figure(size, layout="constrained")
    panels = figure.add_gridspec(len(planes), len(spectra) + 1)
    lowest = float(np.median(comparison.level))
    levels = np.geomspace(lowest, max(comparison.true_heights.max(), 2 * lowest), _CONTOURS + 1)
    for row, plane in enumerate(planes):
        for column, (title, spectrum) in enumerate(spectra.items()):
            panel = figure.add_subplot(panels[row, column])
            draw_contours(panel, spectrum, axes, plane, levels[:-1])
            if row == 0:
                panel.set_title(title, parse_math=False)
        mark(panel, comparison.false, comparison.missed, axes, plane)
    _correlation(figure.add_subplot(panels[0, -1]), comparison)
    return figure


def save_figure(
    figure: Figure, path: str | Path, together: ExitStack | None = None, dpi: float = DPI
) -> None:
    """Write a figure whole or not at all; with `together`, when that stack is left."""
    with ExitStack() as alone:
        scratch = (together or alone).enter_context(atomic_path(path))
        render(figure, scratch, figure_format(path), dpi)


def render(figure: Figure, target: Path | BinaryIO, kind: str, dpi: float = DPI) -> None:
    """Draw a figure. Letters that the usual font lacks come from one for East Asian scripts."""
    from matplotlib import rc_context
    from matplotlib.font_manager import get_font_names
    from matplotlib.text import Text

    families = ["DejaVu Sans", *filter(_WIDE_FONTS.search, sorted(get_font_names()))]
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    with warnings.catch_warnings(record=True) as caught, rc_context(_SAVING):
        warnings.filterwarnings("always", "Glyph")
        figure.savefig(target, format=kind, dpi=dpi)
    said = [warning.message for warning in caught]
    for message in (message for message in said if isinstance(message, ModernWarning)):
        tell(message.args[0])
    if any("collapsed to zero" in str(message) for message in said):
        warn("small-figure", "the figure has no room for its text. Give a larger --figure-size.")
    if any(str(message).startswith("Glyph") for message in said):
        warn("missing-letters", "no font here has every letter of the plot's text. Install one.")


def draw_contours(
    panel: Axes, spectrum: Array, axes: Sequence[Axis], plane: tuple[int, int], levels: Array
) -> None:
    """Draw both signs of the skyline projection on `plane`, with reversed ppm axes."""
    others = tuple(k for k in range(spectrum.ndim) if k not in plane)
    y, x = (axes[k].ppm() for k in plane)
    for sign, colour in ((1, POSITIVE), (-1, NEGATIVE)):
        skyline = (sign * spectrum).max(others)
        if min(skyline.shape) > 1 and skyline.max() > levels[0]:
            panel.contour(x, y, skyline, levels, colors=colour, linewidths=0.5)
    panel.invert_xaxis()
    panel.invert_yaxis()
    panel.set_xlabel(f"{axes[plane[1]].label} (ppm)", parse_math=False)
    panel.set_ylabel(f"{axes[plane[0]].label} (ppm)", parse_math=False)


def mark(
    panel: Axes, false: Array, missed: Array, axes: Sequence[Axis], plane: tuple[int, int]
) -> None:
    kinds = ("false", false, "x", "#cc0066"), ("missed", missed, "o", "#009e73")
    for name, peaks, marker, colour in kinds:
        if len(peaks):
            y, x = (axes[k].ppm()[peaks[:, k]] for k in plane)
            (line,) = panel.plot(x, y, marker, scalex=False, scaley=False, fillstyle="none")
            line.set(label=f"{len(peaks)} {name}", color=colour, markersize=5, markeredgewidth=0.8)
    if len(false) or len(missed):
        panel.legend(loc="upper left", fontsize="small")


def _correlation(panel: Axes, comparison: Comparison) -> None:
    highest = comparison.true_heights.max()
    true, found = comparison.true_heights / highest, comparison.found_heights / highest
    weak = true <= np.median(true)
    scores = comparison.scores
    panel.axline((0, 0), slope=1, color="0.7", linewidth=0.8, zorder=0)
    panel.scatter(true[~weak], found[~weak], 12, POSITIVE, label="stronger half")
    panel.scatter(true[weak], found[weak], 12, NEGATIVE, label="weaker half")
    panel.set_xlabel("height in the reference")
    panel.set_ylabel("height in the result")
    r2 = "" if scores.r2 is None else f", R² = {scores.r2:.4f}"
    panel.set_title(f"{scores.peaks} peaks{r2}")
    panel.legend(loc="upper left", fontsize="small")
