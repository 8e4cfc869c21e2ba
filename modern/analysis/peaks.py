"""The noise and the peaks of a real spectrum, whose direct dimension comes last."""

from __future__ import annotations

import numpy as np

from modern.disk.mapped import column_groups
from modern.types import Array

THRESHOLD = 8.0  # times the noise
DYNAMIC_RANGE = 500  # beyond it, the window's own wiggles would count as peaks
_SIGMA_PER_MEDIAN = 1.4826  # of the magnitudes of Gaussian noise


def noise_levels(spectrum: Array) -> Array:
    """The noise's standard deviation in each column: the general level, or t1 noise above it."""
    groups = (np.abs(part).reshape(-1, part.shape[-1]) for _, part in column_groups(spectrum))
    own = _SIGMA_PER_MEDIAN * np.concatenate([np.median(group, 0) for group in groups])
    return np.maximum(own, np.median(own))


def signal_level(spectrum: Array, threshold: float = THRESHOLD) -> Array:
    """For each column, the magnitude above which a point is signal."""
    return np.maximum(threshold * noise_levels(spectrum), np.abs(spectrum).max() / DYNAMIC_RANGE)


def highest_nearby(values: Array, reach: int) -> Array:
    """The largest value within `reach` points. Indirect dimensions wrap round, as peaks do."""
    from scipy.ndimage import maximum_filter

    return maximum_filter(values, 2 * reach + 1, mode=["wrap"] * (values.ndim - 1) + ["nearest"])


def pick_peaks(spectrum: Array, level: Array | float) -> Array:
    """The indices (peaks, dimensions) of maxima and minima beyond `level`, the tallest first."""
    height = np.abs(spectrum)
    reach = 2 if spectrum.ndim <= 2 else 1  # 3D and 4D spectra have fewer points across a line
    peaks = np.argwhere((height > level) & (height == highest_nearby(height, reach)))
    return peaks[np.argsort(-height[tuple(peaks.T)], kind="stable")]


def _neighbours(spectrum: Array, peaks: Array) -> tuple[Array, Array]:
    """The values one point before and after each peak along each axis, both (peaks, dimensions)."""
    steps, last = np.eye(spectrum.ndim, dtype=int), np.subtract(spectrum.shape, 1)
    before, after = (
        spectrum[tuple(np.moveaxis(np.clip(peaks[:, None] + way * steps, 0, last), -1, 0))]
        for way in (-1, 1)
    )
    return before.astype(float), after.astype(float)


def top_offsets(spectrum: Array, peaks: Array) -> Array:
    """How far the top of a parabola lies from each peak, in points. 0 where there is no top."""
    before, after = _neighbours(spectrum, peaks)
    height = spectrum[tuple(peaks.T)][:, None]
    bend = before + after - 2 * height
    sign = np.sign(height)
    is_top = (bend * sign < 0) & (np.maximum(before * sign, after * sign) <= height * sign)
    is_top &= (peaks > 0) & (peaks < np.subtract(spectrum.shape, 1))
    return np.divide(before - after, 2 * bend, out=np.zeros(bend.shape), where=is_top)


def heights_between(spectrum: Array, peaks: Array, offsets: Array) -> Array:
    """The values at `offsets` from the peaks, on a parabola along each axis."""
    before, after = _neighbours(spectrum, peaks)
    height = spectrum[tuple(peaks.T)]
    bend = before + after - 2 * height[:, None]
    return height + (offsets * (after - before + offsets * bend) / 2).sum(1)


def nearest_tops(spectrum: Array, points: Array, reach: int) -> tuple[Array, Array]:
    """Move each point to the nearest extremum of its sign within `reach`; and say if it has one."""
    span = 2 * reach + 1
    steps = np.argwhere(np.ones((span,) * spectrum.ndim)) - reach
    sign = np.sign(spectrum[tuple(points.T)])
    moved, found = points.copy(), np.zeros(len(points), bool)
    for step in steps[np.argsort(np.square(steps).sum(1), kind="stable")]:
        left = np.flatnonzero(~found)
        trial = np.clip(points[left] + step, 0, np.subtract(spectrum.shape, 1))
        around = np.hstack(_neighbours(spectrum, trial)) * sign[left, None]
        is_top = spectrum[tuple(trial.T)] * sign[left] >= np.maximum(around.max(1), 1e-300)
        moved[left[is_top]], found[left[is_top]] = trial[is_top], True
    return moved, found
