"""Labels of peaks that keep clear of each other and of the contours.

They find their places whenever the axes are drawn, so they suit any size, layout and zoom. All
lengths here are in points.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.transforms import Affine2D

from modern.errors import warn
from modern.reports.drawing import inked
from modern.reports.panels import printable
from modern.types import Array

_GAP = 0.6  # around each label
_DISTANCES = np.array([1.5, 3, 5, 7, 10, 14, 19, 25, 33, 43, 56, 72])  # from a peak to its label
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)
_BESIDE = 3.5  # a label that is further from its peak gets a leader
# What a place costs, beyond its distance: for each square point of contours that it covers, for
# each crossing of a leader with another or with a label, and if it stands beside another peak.
_INK, _CROSSING, _AMBIGUOUS = 3.0, 25.0, 12.0
_ROUNDS = 3


class PeakLabels(Artist):
    """Names at the peaks of a 2D panel, or in a row along a 1D one."""

    def __init__(self, axes: Axes, points: Array, names: Sequence[str], row: int = 0) -> None:
        """`points` are (peaks, 2): across and down, in the units of the data.

        `row` is 1 for a row along the top, and -1 for one along the foot.
        """
        super().__init__()
        self.panel, self.points, self.row = axes, np.asarray(points, float), row
        self.view: tuple[float, ...] = ()
        look: dict[str, Any] = {"ha": "center", "va": "center", "rotation": 90 * abs(row)}
        look |= {"fontsize": 0.75 * rcParams["font.size"], "parse_math": False, "in_layout": False}
        self.texts = [
            axes.text(x, y, printable(name), **look)
            for (x, y), name in zip(self.points, names, strict=True)
        ]
        self.leaders = LineCollection([], colors="0.25", linewidths=0.35, zorder=2.5)
        axes.add_collection(self.leaders, autolim=False)
        self.set(zorder=-1, in_layout=False)  # it is drawn before what it moves
        axes.add_artist(self)

    def draw(self, renderer: Any) -> None:
        axes, scale = self.panel, 1 / renderer.points_to_pixels(1.0)
        size = np.array(axes.bbox.size) * scale
        if (view := (*size.round(2), *axes.viewLim.extents)) == self.view:
            return
        self.view = view
        corner = Affine2D().translate(-axes.bbox.x0, -axes.bbox.y0).scale(scale)
        to_points = axes.transData + corner
        peaks = to_points.transform(self.points)
        shown = np.flatnonzero(((peaks >= 0) & (peaks <= size))[:, : 2 - abs(self.row)].all(1))
        for text in self.texts:
            text.set_visible(True)
        boxes = [self.texts[k].get_window_extent(renderer).size for k in shown]
        halves, peaks = np.reshape(boxes, (-1, 2)) * scale / 2 + _GAP, peaks[shown]
        self.leaders.set_segments([])
        if self.row:
            centres, leaders = in_a_row(peaks, halves, size)
            for points in [centres, *leaders] * (self.row < 0):
                points[:, 1] = size[1] - points[:, 1]
        else:
            legend = axes.get_legend()
            taken = [corner.transform(legend.get_window_extent(renderer))] if legend else []
            ink = to_points.transform(inked(axes))
            centres, leaders = scattered(peaks, halves, size, ink, np.reshape(taken, (-1, 2, 2)))
        back = to_points.inverted().transform
        places = {
            k: at for k, at in zip(shown.tolist(), centres, strict=True) if np.isfinite(at).all()
        }
        for k, text in enumerate(self.texts):
            text.set(visible=k in places, position=back(places[k]) if k in places else (0, 0))
        self.leaders.set_segments([back(line) for line in leaders])
        if left_out := len(shown) - len(places):
            warn(
                "crowded-labels",
                f"{left_out} of {len(shown)} labels found no room, and are left out. Give a "
                "larger --figure-size, a smaller --font-size, or a narrower --ppm.",
            )


def scattered(
    peaks: Array, halves: Array, size: Array, ink: Array, taken: Array
) -> tuple[Array, list[Array]]:
    """Return the centre of each label, or NaN if it has no room, and the leaders.

    Each label in turn takes its cheapest place, those in the most crowded parts first.

    Args:
        peaks: (labels, 2).
        halves: half the width and the height of each label.
        size: of the panel.
        ink: the points of what is drawn.
        taken: the lower and upper corners of boxes to keep out of.
    """
    cells = np.ceil(size).astype(int) + 1
    filled, points = np.zeros(cells, bool), np.vstack([ink, peaks])
    filled[*points[((points >= 0) & (points < cells)).all(1)].astype(int).T] = True
    sums = np.pad(filled.cumsum(0).cumsum(1), (1, 0))
    directions = np.tile(
        np.column_stack([_DIRECTIONS.real, _DIRECTIONS.imag]), (len(_DISTANCES), 1)
    )
    distances = _DISTANCES.repeat(len(_DIRECTIONS))
    apart = np.linalg.norm(peaks[:, None] - peaks, axis=-1)
    centres, ends = np.full(peaks.shape, np.nan), peaks.copy()
    for k in np.tile(np.argsort(-(apart < 25).sum(1), kind="stable"), _ROUNDS):
        tips = peaks[k] + distances[:, None] * directions
        places = tips + halves[k] * np.clip(2 * directions, -1, 1)
        low, high = places - halves[k], places + halves[k]
        centres[k] = np.nan
        near = np.flatnonzero((np.abs(centres - peaks[k]) < 90 + 2 * halves[k] + halves).all(1))
        others = np.vstack([taken, centres[near, None] + halves[near, None] * [[-1], [1]]])
        overlaps = ((low[:, None] < others[:, 1]) & (high[:, None] > others[:, 0])).all(-1).any(1)
        free = np.flatnonzero(((low > 1) & (high < size - 1)).all(1) & ~overlaps)
        if not len(free):
            continue
        tips, low, high = tips[free], low[free], high[free]
        (x0, y0), (x1, y1) = low.astype(int).T, np.ceil(high).astype(int).T
        cost = distances[free] + _INK * (sums[x1, y1] - sums[x0, y1] - sums[x1, y0] + sums[x0, y0])
        crossings = _through(peaks[k], tips[:, None], others[:, 0], others[:, 1]).sum(1)
        crossings += _through(peaks[near], ends[near], low[:, None], high[:, None]).sum(1)
        crossings += _cross(peaks[k], tips[:, None], peaks[near], ends[near]).sum(1)
        rivals = peaks[(apart[k] > 0) & (apart[k] < 90)]
        gaps = np.linalg.norm(rivals - np.clip(rivals, low[:, None], high[:, None]), axis=-1)
        cost += _CROSSING * crossings + _AMBIGUOUS * (gaps < _BESIDE + 1).any(1)
        best = cost.argmin()
        centres[k], ends[k] = places[free[best]], tips[best]
    is_far = (np.linalg.norm(ends - peaks, axis=1) > _BESIDE) & np.isfinite(centres[:, 0])
    return centres, list(np.stack([peaks, ends], 1)[is_far])


def _through(start: Array, end: Array, low: Array, high: Array) -> Array:
    """Tell whether lines pass through boxes."""
    run = np.where(end == start, 1e-9, end - start)
    a, b = (low - start) / run, (high - start) / run
    enter, leave = np.minimum(a, b), np.maximum(a, b)
    first = np.maximum(np.maximum(enter[..., 0], enter[..., 1]), 0)
    return first < np.minimum(np.minimum(leave[..., 0], leave[..., 1]), 1)


def _cross(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Tell whether the lines from a to b cross those from c to d."""

    def side(start: Array, end: Array, point: Array) -> Array:
        run, to = end - start, point - start
        return run[..., 0] * to[..., 1] - run[..., 1] * to[..., 0]

    return (side(a, b, c) * side(a, b, d) < 0) & (side(c, d, a) * side(c, d, b) < 0)


def in_a_row(peaks: Array, halves: Array, size: Array) -> tuple[Array, list[Array]]:
    """Return the centres of upright labels along the top, in the order of their peaks, and leaders.

    They move as little as they can, in the least-squares sense. The lowest peaks' go first, if
    there is no room for all.
    """
    from scipy.optimize import isotonic_regression

    centres, pitch = np.full(peaks.shape, np.nan), 2 * halves[:, 0].max(initial=1)
    kept = np.argsort(-peaks[:, 1], kind="stable")[: int(size[0] // pitch)]
    if not len(kept := kept[np.argsort(peaks[kept, 0], kind="stable")]):
        return centres, []
    packed = pitch * (np.arange(len(kept)) + 0.5)
    free = isotonic_regression(peaks[kept, 0] - packed).x
    foot = size[1] - 2 * halves[kept, 1].max()
    centres[kept, 0] = packed + np.clip(free, 0, size[0] - pitch * len(kept))
    centres[kept, 1] = foot + halves[kept, 1]
    across = np.column_stack([centres[kept, 0]] * 2 + [peaks[kept, 0]] * 2)
    down = np.broadcast_to(foot - np.array([0, 2, 9, 12]), across.shape)
    return centres, list(np.stack([across, down], -1))
