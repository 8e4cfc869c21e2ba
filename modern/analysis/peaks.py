"""Finds and interpolates the extrema of a real spectrum, whose direct dimension comes last."""

from __future__ import annotations

import numpy as np

from modern.types import Array


def on_grid(points: Array, shape: tuple[int, ...]) -> Array:
    """Return the indices nearest to fractional points, within an array of this shape."""
    return np.clip(np.rint(points), 0, np.subtract(shape, 1)).astype(int)


def highest_nearby(values: Array, radius: int) -> Array:
    """Return the largest value within `radius` points. The indirect dimensions wrap round."""
    from scipy.ndimage import maximum_filter

    return maximum_filter(values, 2 * radius + 1, mode=["wrap"] * (values.ndim - 1) + ["nearest"])


def local_extrema(spectrum: Array, level: Array | float, radius: int = 0) -> Array:
    """Return the indices (peaks, dimensions) of the extrema beyond `level`, the highest first."""
    height = np.abs(spectrum)
    radius = radius or (2 if spectrum.ndim <= 2 else 1)  # 3D and 4D have fewer points across a line
    peaks = np.argwhere((height > level) & (height == highest_nearby(height, radius)))
    return peaks[np.argsort(-height[tuple(peaks.T)], kind="stable")]


def _neighbours(spectrum: Array, peaks: Array) -> tuple[Array, Array]:
    """Return the values one point before and after each peak, both as (peaks, dimensions)."""
    steps, last = np.eye(spectrum.ndim, dtype=int), np.subtract(spectrum.shape, 1)
    before, after = (
        spectrum[tuple(np.moveaxis(np.clip(peaks[:, None] + way * steps, 0, last), -1, 0))]
        for way in (-1, 1)
    )
    return before.astype(float), after.astype(float)


def vertex_offsets(spectrum: Array, peaks: Array) -> Array:
    """Return the offset in points from each peak to a parabola's vertex, or 0 if it has none."""
    before, after = _neighbours(spectrum, peaks)
    height = spectrum[tuple(peaks.T)][:, None]
    curvature = before + after - 2 * height
    sign = np.sign(height)
    is_extremum = (curvature * sign < 0) & (
        np.maximum(before * sign, after * sign) <= height * sign
    )
    is_extremum &= (peaks > 0) & (peaks < np.subtract(spectrum.shape, 1))
    return np.divide(
        before - after, 2 * curvature, out=np.zeros(curvature.shape), where=is_extremum
    )


def heights_between(spectrum: Array, peaks: Array, offsets: Array) -> Array:
    """Interpolate the values at `offsets` from the peaks, by a parabola along each axis."""
    before, after = _neighbours(spectrum, peaks)
    height = spectrum[tuple(peaks.T)]
    curvature = before + after - 2 * height[:, None]
    return height + (offsets * (after - before + offsets * curvature) / 2).sum(1)


def nearest_extrema(spectrum: Array, points: Array, radius: int) -> tuple[Array, Array]:
    """Move each point to the nearest extremum of its sign within `radius`, and say if any is."""
    span = 2 * radius + 1
    steps = np.argwhere(np.ones((span,) * spectrum.ndim)) - radius
    sign = np.sign(spectrum[tuple(points.T)])
    moved, found = points.copy(), np.zeros(len(points), bool)
    for step in steps[np.argsort(np.square(steps).sum(1), kind="stable")]:
        left = np.flatnonzero(~found)
        trial = np.clip(points[left] + step, 0, np.subtract(spectrum.shape, 1))
        around = np.hstack(_neighbours(spectrum, trial)) * sign[left, None]
        is_extremum = spectrum[tuple(trial.T)] * sign[left] >= np.maximum(around.max(1), 1e-300)
        moved[left[is_extremum]], found[left[is_extremum]] = trial[is_extremum], True
    return moved, found
