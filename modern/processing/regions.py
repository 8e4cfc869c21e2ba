"""Tells the signals of one 1D spectrum from its baseline."""

from __future__ import annotations

import numpy as np

from modern.processing.direct import smoothed
from modern.types import Array

_SIGMA_PER_MEDIAN = 1.4826  # of the magnitudes of Gaussian noise
_STRETCHES = 32  # into which a spectrum is cut to find its noise

# Thresholds, derived with a margin: noise exceeds 4.5 σ at one point in 150,000.
SIGNAL_SIGMAS = 4.5  # σ: what stands out by more is signal


def runs(mask: Array) -> Array:
    """Return the starts and stops (runs, 2) of the stretches that are True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widened(mask: Array, radius: int) -> Array:
    """Return the mask with all points within `radius` of it."""
    return smoothed(mask.astype(float), radius) > 1e-9


def spread(values: Array) -> float:
    """Return the σ of values around 0, which a minority of large ones hardly changes."""
    return _SIGMA_PER_MEDIAN * float(np.median(np.abs(values)))


def quiet_spread(values: Array) -> float:
    """Return the σ of values around 0 in the quieter stretches, which most spectra have."""
    count = max(min(_STRETCHES, len(values) // 64), 1)
    stretches = values[: len(values) // count * count].reshape(count, -1)
    return float(np.sqrt(np.percentile(np.square(stretches).mean(1), 25)))


def curvature(spectrum: Array, radius: int) -> Array:
    """Return how far a smoothed spectrum stands out from points a few radii to either side."""
    level = smoothed(smoothed(spectrum, radius), radius // 2)
    sides = np.pad(level, step := 3 * radius + 2, "edge")
    return level - (sides[: -2 * step] + sides[2 * step :]) / 2


def signals(spectrum: Array, widest: int, floor: float = 0.0) -> Array:
    """Mark the lines of a real spectrum, of either sign and up to `widest` points wide.

    Lines lower than `floor` are ignored. Each is marked at the finest scale that shows it.
    """
    found, rest, radius = np.zeros(len(spectrum), bool), spectrum.astype(float), 1
    points = np.arange(len(spectrum))
    while radius == 1 or 4 * radius < widest:
        curved = curvature(rest, radius)
        level = max(SIGNAL_SIGMAS * quiet_spread(curvature(spectrum, radius)), floor)
        found |= widened(np.abs(curved) > level, radius)
        if found.all():
            break
        # A strong line would show at every scale, far beyond itself, so it is cut out.
        beside = (
            smoothed(spectrum * ~found, radius)[~found] / smoothed(1.0 * ~found, radius)[~found]
        )
        rest[found] = np.interp(points[found], points[~found], beside)
        radius *= 3
    return found
