"""Where listed peaks really are: the order of the dimensions, the offset, and the tops."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modern.analysis.peaks import highest_nearby, top_offsets
from modern.io.peak_lists import MAX_PEAKS
from modern.processing.noise import noise_levels
from modern.types import Array, Axis

STANDS = 4.5  # times the noise
_DYNAMIC_RANGE = 1e5  # stands in for the noise of data that has none
_TYPICAL_PEAKS = 200
_VOTERS = 300
# Distances are in typical widths at half height.
_SEARCH = 8.0  # for the common offset
_AGREE = 0.3  # the scatter of a list about that offset
_NEAR, _FAR = 0.5, 1.5  # within the first a top is the peak's own, and beyond the second it is not


@dataclass(frozen=True, eq=False)
class Placed:
    """Positions and widths are in points, with the direct dimension last."""

    points: Array  # (peaks, dimensions)
    offset: Array  # (dimensions,): what was added to every listed point
    lost: Array  # (peaks,): nothing stands above the noise there, in any plane
    on_top: Array  # (peaks,): it has a top to itself. The others are at their listed point + offset
    widths: Array  # (dimensions,): of a typical line at half its height


@dataclass(frozen=True, eq=False)
class Tops:
    """The extrema of some planes, the tallest first, each in the plane where it is clearest."""

    points: Array  # (tops, dimensions), between the grid's points
    heights: Array  # over the noise
    skyline: Array  # each point's greatest magnitude in any plane, over the noise
    level: Array  # in each column, above which the skyline is signal

    def at(self, points: Array) -> Array:
        """The skyline at the nearest points of the grid."""
        return self.skyline[tuple(self._grid(points).T)]

    def stands(self, points: Array) -> Array:
        return np.asarray(self.at(points) > self.level[self._grid(points)[:, -1]])

    def widths(self, which: Array) -> Array:
        """The median width at half height of these tops along each axis, in points."""
        tallest = self._grid(self.points[np.unique(which)[:_TYPICAL_PEAKS]])
        widths = np.ones(tallest.shape)
        for (k, axis), place in np.ndenumerate(tallest):
            line = self.skyline[(*tallest[k, :axis], slice(None), *tallest[k, axis + 1 :])]
            widths[k, axis] = sum(_half_way(line[place::way] / line[place]) for way in (-1, 1))
        return np.maximum(np.median(widths, 0), 1)

    def _grid(self, points: Array) -> Array:
        return np.clip(np.rint(points), 0, np.subtract(self.skyline.shape, 1)).astype(int)


def find_tops(planes: Sequence[Array], uncertainty: Sequence[Array] | None = None) -> Tops:
    """`uncertainty` matters for reconstructions, whose baseline is smoother than their noise."""
    shape = planes[0].shape
    floor = max(float(np.abs(plane).max()) for plane in planes) / _DYNAMIC_RANGE or 1.0
    skyline, source = np.zeros(shape, np.float32), np.zeros(shape, np.uint16)
    levels = []
    for k, plane in enumerate(planes):
        noise = np.maximum(noise_levels(plane), floor)
        if uncertainty is not None:
            noise = np.maximum(noise, np.median(uncertainty[k]))
        own = np.abs(plane) / np.float32(noise.min())
        source[own > skyline] = k
        np.maximum(skyline, own, out=skyline)
        levels.append(STANDS * noise / noise.min())
    level = np.min(levels, 0)
    peaks = np.argwhere((skyline > level) & (skyline == highest_nearby(skyline, 1)))
    peaks = peaks[np.argsort(-skyline[tuple(peaks.T)], kind="stable")[: 4 * MAX_PEAKS]]
    points, sources = peaks.astype(float), source[tuple(peaks.T)]
    for k in np.unique(sources):
        points[sources == k] += top_offsets(planes[k], peaks[sources == k])
    return Tops(points, skyline[tuple(peaks.T)], skyline, level)


def place(
    planes: Sequence[Array], listed: Array, uncertainty: Sequence[Array] | None = None
) -> Placed:
    """Find the common offset of `listed`, (peaks, dimensions) in points, and each peak's top."""
    from scipy.spatial import KDTree

    tops, none = find_tops(planes, uncertainty), np.zeros(len(listed), bool)
    if not len(tops.points):
        return Placed(listed, np.zeros(listed.shape[1]), ~none, none, np.ones(listed.shape[1]))
    # The tallest top around each peak is a real line, even if the list is off.
    around = KDTree(tops.points).query(listed, 8, distance_upper_bound=16)[1].min(1)
    around = around[around < len(tops.points)]
    widths = tops.widths(around if len(around) else np.arange(len(tops.points)))
    offset = _common_offset(tops, listed / widths, widths) * widths
    points = listed + offset

    unit = np.maximum(widths, 2)  # a list may be rounded to the grid
    distance, which = KDTree(tops.points / unit).query(points / unit)
    # A distant top is the peak's own only if its line explains what stands at the listed point.
    alone = tops.at(points) < 1.3 * tops.heights[which] / (1 + 4 * distance**2) + STANDS
    claims = (distance < _NEAR) | ((distance < _FAR) & alone)
    nearest = np.full(len(tops.points), np.inf)
    np.minimum.at(nearest, which[claims], distance[claims])
    claims &= distance < nearest[which] + _NEAR
    on_top = claims & (np.bincount(which[claims], minlength=len(nearest))[which] == 1)
    lost = ~claims & ~tops.stands(points)
    points = np.where(on_top[:, None], tops.points[which], points)
    if on_top.any():
        widths = tops.widths(which[on_top])
    return Placed(points, offset, lost, on_top, widths)


def _common_offset(tops: Tops, listed: Array, widths: Array) -> Array:
    """Every top near a peak proposes an offset. The one that most peaks agree with wins."""
    from scipy.spatial import KDTree

    listed = listed[:: -(-len(listed) // _VOTERS)]
    places, zero = tops.points / widths, np.zeros(len(widths))
    tree = KDTree(places)
    near = [sorted(own)[:24] for own in tree.query_ball_point(listed, _SEARCH)]
    if sum(map(bool, near)) < 3:
        return zero
    votes = np.concatenate([places[own] - point for own, point in zip(near, listed, strict=True)])
    crowd = KDTree(votes).query_ball_point(votes, _AGREE, return_length=True)
    trials = np.vstack([zero, votes[np.argsort(-crowd, kind="stable")[:100]]])
    distances, which = tree.query(listed + trials[:, None])
    usual = np.median([tops.heights[own[0]] for own in near if own])
    weights = np.minimum(tops.heights[which] / (0.1 * usual), 1)  # wiggles count for little
    scores = (weights * np.exp(-0.5 * (distances / _AGREE) ** 2)).sum(1)
    matched, best = distances < _NEAR, int(scores.argmax())
    # A few peaks can be matched by chance somewhere in a crowded spectrum.
    needed = min(len(listed), 4 + 0.25 * len(listed))
    if scores[best] < 1.5 * scores[0] or matched[best].sum() < max(needed, matched[0].sum() + 1):
        best = 0
    # A top that two peaks share lies between them, and says little of either.
    own, claims = which[best], np.bincount(which[best][matched[best]], minlength=len(places))
    single = matched[best] & (claims[own] == 1)
    return np.asarray(np.median((places[own] - listed)[single], 0)) if single.sum() > 2 else zero


def _half_way(side: Array) -> float:
    """Where values that start at 1 first fall through a half."""
    k = int(np.argmax(side < 0.5))
    return float(k - (0.5 - side[k]) / (side[k - 1] - side[k])) if k else len(side) - 1.0


def to_points(ppm: Array, axes: Sequence[Axis]) -> Array:
    return np.asarray(([axis.ppm()[0] for axis in axes] - ppm) / [axis.step for axis in axes])


def to_ppm(points: Array, axes: Sequence[Axis]) -> Array:
    return np.asarray([axis.ppm()[0] for axis in axes] - points * [axis.step for axis in axes])


def inside(points: Array, axes: Sequence[Axis]) -> Array:
    return np.asarray(((points >= -0.5) & (points <= [a.size - 0.5 for a in axes])).all(-1))


def column_order(ppm: Array, axes: Sequence[Axis], spectrum: Array) -> list[int]:
    """The column of `ppm` for each axis: as they are, unless another order fits clearly better.

    The ranges of the axes decide, and between axes of one range, where the signal is.
    """
    orders = [list(order) for order in itertools.permutations(range(len(axes)))]
    points = [to_points(ppm[:, order], axes) for order in orders]
    points = [own[inside(own, axes)] for own in points]
    fitting = [k for k, own in enumerate(points) if len(own) >= 0.8 * max(map(len, points))]
    if len(fitting) == 1:
        return orders[fitting[0]]
    tops = find_tops([spectrum])
    lit = {k: int(tops.stands(points[k]).sum()) for k in fitting}
    return orders[next(k for k in fitting if 2 * lit[k] + 2 >= max(lit.values()))]
