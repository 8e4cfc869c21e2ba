"""Measures heights and box volumes of the same peaks in every plane of a series, with errors.

Every plane is measured in the same linear way, so a peak that has decayed to nothing reads as noise
around zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.analysis.peaks import heights_between, on_grid
from modern.io.peak_lists import PeakList
from modern.processing.noise import noise_levels
from modern.types import Array, Axis

_NOISE_BOXES = 400  # random boxes, from which the noise of a sum is estimated

# Thresholds, empirical: they were chosen with the code, and no fit of them is recorded.
BOX_WIDTHS = 4.0  # FWHM: the width of a default box
_STRANGER = 0.1  # of the peak's height: less of another in its box is no overlap...
_SIGNAL = 5.0  # σ of the noise: ...nor is less than this
_LOPSIDED = 2.0  # ratio: a multiplet's line is not so much higher than its mirror image
_SIGNAL_FREE = 1.5  # times the lower quartile of their norms: weaker random boxes hold only noise


def integrate(
    planes: Sequence[Array],
    axes: Sequence[Axis],
    points: Array,
    boxes: Array,
    uncertainty: Sequence[Array] | None = None,
    centres: Array | None = None,
    error_gain: float = 1.0,
) -> PeakList:
    """Measure the peaks at `points`, (peaks, dimensions), which may be fractions.

    `boxes` are widths in points, around `centres` or else the peaks. Without `uncertainty`, the
    standard deviation of every point, the errors come from the noise of each plane. That
    understates the error of a reconstructed height by `error_gain`.
    """
    shape = planes[0].shape
    peaks = on_grid(points, shape)
    offsets, widths = np.clip(points - peaks, -0.5, 0.5), np.clip(boxes, 1, shape)
    regions = _regions(shape, points if centres is None else centres, widths)

    heights, height_errors, volumes, volume_errors = np.empty((4, len(planes), len(peaks)))
    gain = _noise_gain(planes, np.median(widths, 0))
    for k, plane in enumerate(planes):
        heights[k] = heights_between(plane, peaks, offsets)
        sigmas = noise_levels(plane) if uncertainty is None else uncertainty[k]
        sigmas = np.broadcast_to(sigmas, plane.shape)
        height_errors[k] = error_gain * sigmas[tuple(peaks.T)]
        values, deviations = plane.ravel(), sigmas.ravel()
        volumes[k] = [values[cells] @ weights for cells, weights, _ in regions]
        volume_errors[k] = [np.linalg.norm(deviations[c] * weights) for c, weights, _ in regions]
    # A reconstruction's error scales a whole line, so a sum over the line does not average it away.
    best = np.abs(heights).argmax(0), np.arange(len(peaks))
    volume_per_height = np.abs(volumes[best]) / np.maximum(np.abs(heights[best]), 1e-100)
    volume_per_height = np.minimum(volume_per_height, [len(cells) for cells, _, _ in regions])
    volume_errors = np.maximum(gain * volume_errors, volume_per_height * height_errors)
    overlap = np.array([shared for _, _, shared in regions])
    for k, lead in enumerate(best[0]):
        least = max(_STRANGER * abs(heights[lead, k]), _SIGNAL * height_errors[lead, k])
        middle = (points if centres is None else centres)[k]
        if foreign := _foreign(planes[lead], regions[k][0], middle, widths[k], least):
            overlap[k], volume_errors[:, k] = True, np.hypot(volume_errors[:, k], foreign)
    found = {"heights": heights, "errors": height_errors, "volumes": volumes, "overlap": overlap}
    boxes = widths * [abs(axis.step) for axis in axes]
    return PeakList.at(axes, points, volume_errors=volume_errors, boxes=boxes, **found)


def _foreign(plane: Array, cells: Array, centre: Array, width: Array, least: float) -> float:
    """Return the volume of any top or flank in a box's `cells` that its other side lacks.

    A multiplet is symmetric, so that belongs to another peak. Under `least` high, it is ignored.
    """
    from scipy.ndimage import maximum_filter

    radii = np.floor(width / 2).astype(int)
    lines = (np.arange(-r, r + 1) + round(c) for r, c in zip(radii, centre, strict=True))
    index = np.ravel_multi_index(np.ix_(*lines), plane.shape, "clip")
    box = np.abs(plane[np.unravel_index(index, plane.shape)])
    # The centre may be off by a part of the box.
    mirrored = np.flip(maximum_filter(box, 2 * np.maximum(radii // 3, 1) + 1))
    box *= np.isin(index, cells)
    is_lopsided = (box - _LOPSIDED * mirrored > least).any()
    return float(np.maximum(box - np.flip(box), 0).sum()) if is_lopsided else 0.0


def _regions(
    shape: tuple[int, ...], centres: Array, widths: Array
) -> list[tuple[Array, Array, bool]]:
    """Return each box's flat indices, its weight for each, and whether it meets another box.

    A point goes to the nearest centre whose box holds it, and is divided between equally near ones.
    """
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
    owners, claims = np.zeros((2, len(nearest)), np.uint16)
    for cells, distance in map(box, centres, widths):
        owners[cells] += distance <= nearest[cells]
        claims[cells] += 1
    regions = []
    for cells, distance in map(box, centres, widths):
        assigned = cells[distance <= nearest[cells]]
        regions.append((assigned, 1 / owners[assigned], bool((claims[cells] > 1).any())))
    return regions


def _noise_gain(planes: Sequence[Array], width: Array) -> float:
    """Return the noise of a sum over a box, divided by what it would be for independent points.

    Apodization and zero filling correlate neighbouring points. Random boxes show by how much.
    """
    lengths, rng = np.rint(width).astype(int), np.random.default_rng(0)
    sums, norms = [], []
    for k in range(_NOISE_BOXES):
        plane = planes[k % len(planes)]
        starts = rng.integers(0, np.subtract(plane.shape, lengths) + 1)
        values = plane[tuple(slice(a, a + n) for a, n in zip(starts, lengths, strict=True))]
        sums.append(abs(values.sum(dtype=float)))
        norms.append(np.sqrt(np.square(values, dtype=float).sum()))
    empty = (np.array(norms) <= _SIGNAL_FREE * np.percentile(norms, 25)) & (np.array(norms) > 0)
    ratios = np.array(sums)[empty] / np.array(norms)[empty]
    return max(1.0, float(np.sqrt(np.square(ratios).mean()))) if len(ratios) else 1.0
