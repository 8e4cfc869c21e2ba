"""The noise and the peaks of a real spectrum, whose direct dimension comes last."""

from __future__ import annotations

import numpy as np

from modern.types import Array

THRESHOLD = 8.0  # times the noise
DYNAMIC_RANGE = 500  # beyond it, the window's own wiggles would count as peaks
_SIGMA_PER_MEDIAN = 1.4826  # of the magnitudes of Gaussian noise


def noise_levels(spectrum: Array) -> Array:
    """The noise's standard deviation in each column: the general level, or t1 noise above it."""
    own = _SIGMA_PER_MEDIAN * np.median(np.abs(spectrum).reshape(-1, spectrum.shape[-1]), 0)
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
