"""Heights and volumes of the same peaks in every plane of a series, with their errors.

The strongest plane settles where each peak is and which points belong to it. Every plane then gets
the same linear measure, so a peak that has decayed to nothing reads as noise around zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modern.analysis.peaks import heights_between, nearest_tops, top_offsets
from modern.processing.noise import noise_levels
from modern.types import Array

BOX_WIDTHS = 4.0  # a default box, in typical widths at half height
_NOISE_BOXES = 400
_TYPICAL_PEAKS = 200


@dataclass(frozen=True, eq=False)
class Integrals:
    """Values are (planes, peaks). Errors are one standard deviation."""

    points: Array  # (peaks, dimensions), between the grid's points
    boxes: Array  # (peaks, dimensions): their widths in points
    overlap: Array  # (peaks,): whether a box gave up points to a nearer peak
    heights: Array
    height_errors: Array
    volumes: Array  # sums of points
    volume_errors: Array


def strongest(planes: Sequence[Array]) -> Array:
    """The plane with the most power."""
    return max(planes, key=lambda plane: float(np.square(plane, dtype=float).sum()))


def integrate(
    planes: Sequence[Array],
    points: Array,
    boxes: Array | None = None,
    uncertainty: Sequence[Array] | None = None,
) -> Integrals:
    """Measure the peaks at or next to `points`, (peaks, dimensions), which may be fractions.

    `boxes` is in points, and NaN where the default will do. Without `uncertainty`, the standard
    deviation of every point, the errors come from the noise of each plane.
    """
    lead, last = strongest(planes), np.subtract(planes[0].shape, 1)
    given = np.clip(np.rint(points), 0, last).astype(int)
    peaks = nearest_tops(lead, given, 2 if lead.ndim == 2 else 1)[0]
    # A shoulder keeps its place, rather than become a second copy of its neighbour.
    _, which, claims = np.unique(peaks, axis=0, return_inverse=True, return_counts=True)
    peaks = np.where(claims[which.ravel(), None] > 1, given, peaks)
    offsets = top_offsets(lead, peaks)
    widths = np.full(peaks.shape, np.nan) if boxes is None else boxes
    # A box of the user's stays where it was put: the top of a multiplet is not its centre.
    centres = np.where(np.isnan(widths), peaks + offsets, points)
    widths = np.where(np.isnan(widths), BOX_WIDTHS * _typical_width(lead, peaks), widths)
    widths = np.clip(widths, 1, lead.shape)
    regions = _regions(lead.shape, centres, widths)

    at = tuple(peaks.T)
    counts = np.array([len(region) for region, _ in regions])
    heights, height_errors, volumes, volume_errors = np.empty((4, len(planes), len(peaks)))
    # A reconstruction errs in the size of a whole line, which no sum averages away.
    whole = np.array([lead.ravel()[region].sum(dtype=float) for region, _ in regions])
    spread = np.minimum(np.abs(whole) / np.maximum(np.abs(lead[at]), 1e-300), counts)
    gain = _noise_gain(planes, np.median(widths, 0))
    for k, plane in enumerate(planes):
        heights[k] = heights_between(plane, peaks, offsets)
        bars = noise_levels(plane) if uncertainty is None else uncertainty[k]
        bars = np.broadcast_to(bars, plane.shape)
        height_errors[k] = bars[at]
        values, deviations = plane.ravel(), bars.ravel()
        volumes[k] = [values[region].sum(dtype=float) for region, _ in regions]
        squares = [np.square(deviations[region], dtype=float).sum() for region, _ in regions]
        volume_errors[k] = np.maximum(gain * np.sqrt(squares), spread * height_errors[k])
    overlap = np.array([shared for _, shared in regions])
    return Integrals(
        peaks + offsets, widths, overlap, heights, height_errors, volumes, volume_errors
    )


def _typical_width(spectrum: Array, peaks: Array) -> Array:
    """The median width at half height along each axis, in points."""
    tallest = peaks[np.argsort(-np.abs(spectrum[tuple(peaks.T)]))[:_TYPICAL_PEAKS]]
    widths = np.ones(tallest.shape)
    for (k, axis), place in np.ndenumerate(tallest):
        line = spectrum[(*tallest[k, :axis], slice(None), *tallest[k, axis + 1 :])]
        if line[place]:
            sides = (line[place::way] / line[place] for way in (-1, 1))
            widths[k, axis] = sum(map(_half_way, sides))
    return np.maximum(np.median(widths, 0), 1)


def _half_way(side: Array) -> float:
    """Where values that start at 1 first fall through a half."""
    k = int(np.argmax(side < 0.5))
    return float(k - (0.5 - side[k]) / (side[k - 1] - side[k])) if k else len(side) - 1.0


def _regions(shape: tuple[int, ...], centres: Array, widths: Array) -> list[tuple[Array, bool]]:
    """Each box's flat indices, less those nearer to the centre of another box that holds them."""
    nearest = np.full(math.prod(shape), np.inf, np.float32)
    unit = np.median(widths, 0)

    def box(centre: Array, width: Array) -> tuple[Array, Array]:
        # Boxes of one width get the same number of points, wherever they lie between two.
        lengths = np.rint(width).astype(int)
        starts = np.floor(centre - lengths / 2 + 1).astype(int)
        lines = [np.arange(a, a + n) for a, n in zip(starts, lengths, strict=True)]
        lines[-1] = lines[-1][(lines[-1] >= 0) & (lines[-1] < shape[-1])]
        squares = (((a - c) / u) ** 2 for a, c, u in zip(lines, centre, unit, strict=True))
        distance = np.asarray(sum(np.ix_(*squares)), np.float32).ravel()
        return np.ravel_multi_index(np.ix_(*lines), shape, "wrap").ravel(), distance

    for cells, distance in map(box, centres, widths):
        nearest[cells] = np.minimum(nearest[cells], distance)
    regions = []
    for cells, distance in map(box, centres, widths):
        own = distance <= nearest[cells]
        regions.append((cells[own], not own.all()))
    return regions


def _noise_gain(planes: Sequence[Array], width: Array) -> float:
    """The noise of a sum over a box, over what it would be if points were independent.

    Windows and zero filling correlate neighbouring points. Boxes at random show by how much.
    """
    lengths, rng = np.rint(width).astype(int), np.random.default_rng(0)
    sums, points = [], []
    for k in range(_NOISE_BOXES):
        plane = planes[k % len(planes)]
        starts = rng.integers(0, np.subtract(plane.shape, lengths) + 1)
        values = plane[tuple(slice(a, a + n) for a, n in zip(starts, lengths, strict=True))]
        sums.append(abs(values.sum(dtype=float)))
        points.append(np.sqrt(np.square(values, dtype=float).sum()))
    quiet = (np.array(points) <= 1.5 * np.percentile(points, 25)) & (np.array(points) > 0)
    ratios = np.array(sums)[quiet] / np.array(points)[quiet]
    return max(1.0, float(np.sqrt(np.square(ratios).mean()))) if len(ratios) else 1.0
