"""Finds listed peaks in a spectrum: the order of their shifts, their offset, and their maxima."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modern.analysis.peaks import highest_nearby, on_grid, vertex_offsets
from modern.io.peak_lists import MAX_PEAKS
from modern.processing.noise import noise_levels
from modern.types import Array, Axis

_DYNAMIC_RANGE = 1e5  # the highest peak over the noise that is assumed for noise-free data
_TYPICAL_PEAKS = 200  # the most peaks whose FWHM is measured
_VOTERS = 300  # the most peaks from which the offset is found

# Thresholds, empirical: they were chosen with the code, and no fit of them is recorded.
_SIGNAL = 4.5  # σ of the noise: a higher point is signal
_SEARCH = 8.0  # FWHM: the largest offset of a list that is looked for
_SCATTER = 0.3  # FWHM: the scatter of listed peaks about their common offset
_MINOR = 0.1  # of the typical peak's height: lower maxima count for less in finding the offset
_OFFSET_GAIN = 1.5  # ratio of scores: an offset must fit this much better than none...
_MATCHED = (4, 0.25)  # peaks, plus a fraction of all: ...and match so many
_NEAR = 0.5  # FWHM: a nearer maximum belongs to the listed peak
_FAR = 1.5  # FWHM: a further one does not
_FLANK = 1.3  # times a Lorentzian's flank: a point that is higher holds another peak too
_TIGHTER = 0.8  # ratio of scatters: a list that fits multiplets' centres so much better holds those
_INSIDE = 0.8  # of the best order's peaks: an order of shifts with fewer in range is ruled out


@dataclass(frozen=True, eq=False)
class Placed:
    """Where listed peaks were found. All is in points, with the direct dimension last."""

    points: Array  # (peaks, dimensions)
    offset: Array  # (dimensions,): what was added to every listed point
    lost: Array  # (peaks,): no plane has signal there
    resolved: Array  # (peaks,): it has a maximum to itself; others stay at listed point + offset
    widths: Array  # (dimensions,): the typical FWHM


@dataclass(frozen=True, eq=False)
class Maxima:
    """The extrema of some planes, the highest first, each from the plane where it is clearest."""

    points: Array  # (maxima, dimensions), in fractional points
    heights: Array  # in units of the noise
    skyline: Array  # each point's greatest magnitude in any plane, in units of the noise
    level: Array  # in each column, above which the skyline is signal

    def at(self, points: Array) -> Array:
        """Return the skyline at the nearest points of the grid."""
        return self.skyline[tuple(on_grid(points, self.skyline.shape).T)]

    def has_signal(self, points: Array) -> Array:
        """Mark the points at which there is signal."""
        return np.asarray(self.at(points) > self.level[on_grid(points, self.skyline.shape)[:, -1]])

    def widths(self, which: Array) -> Array:
        """Return the median FWHM of these maxima along each axis, in points."""
        highest = on_grid(self.points[np.unique(which)[:_TYPICAL_PEAKS]], self.skyline.shape)
        widths = np.ones(highest.shape)
        for (k, axis), centre in np.ndenumerate(highest):
            line = self.skyline[(*highest[k, :axis], slice(None), *highest[k, axis + 1 :])]
            widths[k, axis] = sum(_half_width(line[centre::way] / line[centre]) for way in (-1, 1))
        return np.maximum(np.median(widths, 0), 1)


def find_maxima(planes: Sequence[Array], uncertainty: Sequence[Array] | None = None) -> Maxima:
    """Find the extrema of all planes that are above the noise.

    Reconstructions need their `uncertainty`, because their baseline is smoother than their noise.
    """
    shape = planes[0].shape
    floor = max(float(np.abs(plane).max()) for plane in planes) / _DYNAMIC_RANGE or 1.0
    skyline, source = np.zeros(shape, np.float32), np.zeros(shape, np.uint16)
    levels = []
    for k, plane in enumerate(planes):
        noise = np.maximum(noise_levels(plane), floor)
        if uncertainty is not None:
            noise = np.maximum(noise, np.median(uncertainty[k]))
        heights = np.abs(plane) / np.float32(noise.min())
        source[heights > skyline] = k
        np.maximum(skyline, heights, out=skyline)
        levels.append(_SIGNAL * noise / noise.min())
    level = np.min(levels, 0)
    peaks = np.argwhere((skyline > level) & (skyline == highest_nearby(skyline, 1)))
    peaks = peaks[np.argsort(-skyline[tuple(peaks.T)], kind="stable")[: 4 * MAX_PEAKS]]
    points, sources = peaks.astype(float), source[tuple(peaks.T)]
    for k in np.unique(sources):
        points[sources == k] += vertex_offsets(planes[k], peaks[sources == k])
    return Maxima(points, skyline[tuple(peaks.T)], skyline, level)


def place(
    planes: Sequence[Array], listed: Array, uncertainty: Sequence[Array] | None = None
) -> Placed:
    """Find the common offset of `listed` (peaks, dimensions; in points) and each one's maximum."""
    from scipy.spatial import KDTree

    maxima, none = find_maxima(planes, uncertainty), np.zeros(len(listed), bool)
    if not len(maxima.points):
        return Placed(listed, np.zeros(listed.shape[1]), ~none, none, np.ones(listed.shape[1]))
    # The highest maximum around each peak is a real line, even if the list is off.
    around = KDTree(maxima.points).query(listed, 8, distance_upper_bound=16)[1].min(1)
    around = around[around < len(maxima.points)]
    widths = maxima.widths(around if len(around) else np.arange(len(maxima.points)))
    offset = _common_offset(maxima, listed / widths, widths) * widths
    for _ in range(2):  # the peaks that are found at first correct the offset for the others
        which, claims, resolved = _claims(maxima, listed + offset, widths)
        found = maxima.points[which[resolved]]
        if resolved.any():
            own = maxima.widths(which[resolved])
            offset, found = _tops_or_centres(maxima, found, listed[resolved], offset, own)
    points = listed + offset
    lost = ~claims & ~maxima.has_signal(points)
    points[resolved] = found
    return Placed(points, offset, lost, resolved, own if resolved.any() else widths)


def _claims(maxima: Maxima, points: Array, widths: Array) -> tuple[Array, Array, Array]:
    """Return each point's nearest maximum, whether that is its own, and whether it is only its."""
    from scipy.spatial import KDTree

    unit = np.maximum(widths, 2)  # a list may be rounded to the grid
    distance, which = KDTree(maxima.points / unit).query(points / unit)
    # A distant maximum is the peak's only if its flank explains the height at the listed point.
    alone = maxima.at(points) < _FLANK * maxima.heights[which] / (1 + 4 * distance**2) + _SIGNAL
    claims = (distance < _NEAR) | ((distance < _FAR) & alone)
    nearest = np.full(len(maxima.points), np.inf)
    np.minimum.at(nearest, which[claims], distance[claims])
    claims &= distance < nearest[which] + _NEAR
    alone = np.bincount(which[claims], minlength=len(nearest))[which] == 1
    return which, claims, claims & alone


def _tops_or_centres(
    maxima: Maxima, tops: Array, listed: Array, offset: Array, widths: Array
) -> tuple[Array, Array]:
    """Return the list's offset, and each peak's top or its multiplet's centre, as it is listed.

    A list of centres matches the first lines of its doublets as well as the second, so the offset
    that the maxima vote for may be wrong by half a coupling.
    """
    centres = np.column_stack([_centres(maxima, tops, k, width) for k, width in enumerate(widths)])
    if len(tops) >= _MATCHED[0]:
        misses = np.stack([tops, centres]) - listed
        middles = np.median(misses, 1)
        scatter = np.abs(misses - middles[:, None]).mean(1)
        of_centres = (scatter[1] < _TIGHTER * scatter[0]).astype(int)
        middle, scatter = (np.choose(of_centres, each) for each in (middles, scatter))
        # Peaks that disagree by more than they are off have found their tops by chance.
        offset = np.where(np.abs(middle - offset) > scatter, middle, offset)
    nearer = np.abs(centres - listed - offset) < np.abs(tops - listed - offset)
    return offset, np.where(nearer, centres, tops)


def _centres(maxima: Maxima, tops: Array, axis: int, width: float) -> Array:
    """Return the point along one axis about which the signal around each top is most symmetric."""
    at, reach = on_grid(tops, maxima.skyline.shape), math.ceil(_FAR * width)
    steps = np.arange(-2 * reach, 2 * reach + 1)
    index = [k[:, None] for k in at.T]
    index[axis] = (index[axis] + steps).clip(0, maxima.skyline.shape[axis] - 1)
    spectra = np.fft.rfft(maxima.skyline[tuple(index)].astype(float), 2 * len(steps))
    mirrored = np.fft.irfft(spectra**2)[:, 2 * reach : 6 * reach + 1]  # by half points
    best = mirrored.argmax(1)
    centres = at[:, axis] + best / 2 - reach
    is_centre = (
        (best > 0) & (best < 4 * reach) & (np.abs(centres - tops[:, axis]) > 0.25 * width + 0.25)
    )
    return np.where(is_centre, centres, tops[:, axis])


def _common_offset(maxima: Maxima, listed: Array, widths: Array) -> Array:
    """Let each maximum near a peak propose an offset, and return the one that most peaks fit.

    `listed` and the result are in units of `widths`.
    """
    from scipy.spatial import KDTree

    listed = listed[:: -(-len(listed) // _VOTERS)]
    positions, zero = maxima.points / widths, np.zeros(len(widths))
    tree = KDTree(positions)
    near = [sorted(found)[:24] for found in tree.query_ball_point(listed, _SEARCH)]
    if sum(map(bool, near)) < 3:
        return zero
    votes = np.concatenate([positions[k] - point for k, point in zip(near, listed, strict=True)])
    crowd = KDTree(votes).query_ball_point(votes, _SCATTER, return_length=True)
    trials = np.vstack([zero, votes[np.argsort(-crowd, kind="stable")[:100]]])
    distances, which = tree.query(listed + trials[:, None])
    usual = np.median([maxima.heights[found[0]] for found in near if found])
    weights = np.minimum(maxima.heights[which] / (_MINOR * usual), 1)
    scores = (weights * np.exp(-0.5 * (distances / _SCATTER) ** 2)).sum(1)
    matched, best = distances < _NEAR, int(scores.argmax())
    # A few peaks can be matched by chance somewhere in a crowded spectrum.
    needed = min(len(listed), _MATCHED[0] + _MATCHED[1] * len(listed))
    needed = max(needed, matched[0].sum() + 1)
    if scores[best] < _OFFSET_GAIN * scores[0] or matched[best].sum() < needed:
        best = 0
    # A maximum that two peaks share lies between them, and says little about either.
    nearest, claims = which[best], np.bincount(which[best][matched[best]], minlength=len(positions))
    offsets = (positions[nearest] - listed)[matched[best] & (claims[nearest] == 1)]
    return np.asarray(np.median(offsets, 0)) if len(offsets) > 2 else zero


def _half_width(side: Array) -> float:
    """Return the fractional index at which values that start at 1 first fall below a half."""
    k = int(np.argmax(side < 0.5))
    return float(k - (0.5 - side[k]) / (side[k - 1] - side[k])) if k else len(side) - 1.0


def to_points(ppm: Array, axes: Sequence[Axis]) -> Array:
    """Convert shifts (…, dimensions) to fractional points."""
    return np.asarray(([axis.ppm()[0] for axis in axes] - ppm) / [axis.step for axis in axes])


def to_ppm(points: Array, axes: Sequence[Axis]) -> Array:
    """Convert fractional points (…, dimensions) to shifts."""
    return np.asarray([axis.ppm()[0] for axis in axes] - points * [axis.step for axis in axes])


def inside(points: Array, axes: Sequence[Axis]) -> Array:
    """Mark the points that lie within the spectrum."""
    return np.asarray(((points >= -0.5) & (points <= [a.size - 0.5 for a in axes])).all(-1))


def column_order(ppm: Array, axes: Sequence[Axis], spectrum: Array) -> list[int]:
    """Return the column of `ppm` for each axis: as listed, unless another order is clearly better.

    The ranges of the axes decide. Between axes of the same range, the signal at the peaks does.
    """
    orders = [list(order) for order in itertools.permutations(range(len(axes)))]
    points = [to_points(ppm[:, order], axes) for order in orders]
    points = [peaks[inside(peaks, axes)] for peaks in points]
    fitting = [k for k, peaks in enumerate(points) if len(peaks) >= _INSIDE * max(map(len, points))]
    if len(fitting) == 1:
        return orders[fitting[0]]
    maxima = find_maxima([spectrum])
    on_signal = {k: int(maxima.has_signal(points[k]).sum()) for k in fitting}
    return orders[next(k for k in fitting if 2 * on_signal[k] + 2 >= max(on_signal.values()))]
