"""Goes back from a real spectrum to its increments, and tells the measured ones by their noise.

If an indirect dimension was zero filled at least once and is not cropped, its real part holds the
whole FID, but for the imaginary part of a point at time 0. A reconstruction keeps the measured
increments with their noise, and fills the gaps with far less.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from modern.processing import windows
from modern.processing.transform import Transform, falling
from modern.types import Array, Axis, Window

_SLAB_VALUES = 2**21  # bounds the complex intermediates
_MAX_SOLVED = 2048  # increments, if their first is at neither 0 nor half a dwell
_PROBE_VALUES = 2**22  # of the spectrum, from which the noise of each increment is estimated
_STEP = 3  # columns: differences over so many hold noise, and no baseline or tails

# Thresholds, derived: float32 rounds a spectrum by 10⁻⁷, which dividing by the window multiplies.
_LEAST_WEIGHT = 1e-4  # of the window's maximum: an increment with less is lost in the rounding
_ROUNDING = 1e-12  # of a column's power: with less, a point of the FID is zero filling

# Thresholds, empirical: gaps have 0.0001 to 0.03 of the noise's power, and 0.3 after IST.
_ALIKE = 2.5  # ratio of powers: a measured increment's noise is so near that of the others
_UNCLEAR = (0.42, 0.58)  # of their power: an increment between these is neither kind...
_MANY_UNCLEAR = 0.05  # of the measured increments: ...and with more such, none can be told
_MOST = 0.75  # of the increments that are said to be measured: so many must look it
_QUIETER = 0.7  # of their power: the median gap has less noise
_GAPS = 0.05  # of the grid: with fewer quiet increments, it was fully sampled
LEAST_KEPT = 0.6  # of the points: with fewer, the increments are mostly the reconstruction's
_LEAST_CROPPED = 0.05  # of the window's maximum: with less, the ripple of cut edges prevails
_FEWEST = 8  # increments: fewer loud ones are no schedule
_UNEVEN = 0.25  # of the local mean: if a quarter of a FID's noise is further off, it has gaps
_SMEARED = 1.4  # ratio: the most by which cropping, which smooths that unevenness, is made up for
_SPARSE = 1.4  # r.m.s. of the noise over its median's estimate: above it, a method thresholded it
_THRESHOLDED = 1.8  # ratio: the least gain then


def is_invertible(axis: Axis) -> bool:
    """Tell whether an indirect axis of a real spectrum held its whole FID, before any cropping."""
    if (made := axis.window) is None:
        return False
    early = abs(made.delay - 0.25) < 0.5 and made.points <= _MAX_SOLVED
    solvable = (made.delay in (0, 0.5) or early) and windows.is_valid(made)
    return solvable and axis.size <= _whole_size(axis) >= 2 * made.points


def _whole_size(axis: Axis) -> int:
    return round(axis.size * axis.window.width / axis.width) if axis.window else axis.size


def kept_fraction(indirect: Sequence[Axis]) -> float:
    """Return the fraction of the points that cropping has left of these axes."""
    return math.prod(axis.size / max(_whole_size(axis), 1) for axis in indirect)


def uncropped(spectrum: Array, indirect: Sequence[Axis]) -> Array:
    """Fill in the edges that were cropped off a spectrum, as if they had held nothing.

    Its increments then keep only the `kept_fraction` of what the reconstruction did not explain:
    of their noise, and of its shrinkage of weak peaks.
    """
    whole = [(_whole_size(axis), axis.size) for axis in indirect]
    ends = [(left := n // 2 - kept // 2, n - kept - left) for n, kept in whole]
    return np.pad(spectrum, [*ends, (0, 0)], "linear_ramp") if np.any(ends) else spectrum


def usable(made: Sequence[Window], is_cropped: bool = False) -> Array:
    """Mark the points of the grid that these windows, y first, have not wiped out."""
    weights = reduce(np.multiply.outer, map(windows.weights_of, made))
    return np.asarray(weights > (_LEAST_CROPPED if is_cropped else _LEAST_WEIGHT) * weights.max())


def increments(spectrum: Array, made: Sequence[Window], points: Array) -> Array:
    """Return the (columns, points, components) of a spectrum (…, y, columns) at usable `points`."""
    weights = np.prod([windows.weights_of(w)[at] for w, at in zip(made, points.T, strict=True)], 0)
    step = max(1, _SLAB_VALUES // spectrum[..., 0].size)
    found = np.empty((spectrum.shape[-1], len(points), 2 ** len(made)), np.float32)
    for start in range(0, len(found), step):
        fids = _apodized(spectrum[..., start : start + step], made)
        found[start : start + step] = fids[:, *points.T] / weights[:, None]
    return found


def _apodized(spectrum: Array, made: Sequence[Window]) -> Array:
    """Turn a spectrum (…, y, columns) into its apodized FIDs (columns, *grid, components)."""
    fids = np.asarray(spectrum.T, np.float32)[..., None]
    for axis, window in enumerate(made, 1):
        lines, size = np.moveaxis(fids, axis, -1), fids.shape[axis]
        found = 2 * _projected(lines, window.points, window.delay)
        if window.delay == 0:
            found[..., 0] /= 2
        elif window.delay != 0.5:  # the FID overlaps its mirror image
            pairs = np.ascontiguousarray(found).view(np.float32)
            found = (pairs @ _unmixing(window.points, size, window.delay)).view(np.complex64)
        fids = np.moveaxis(np.concatenate([found.real, found.imag], -2), -1, axis)
    return fids


def _projected(lines: Array, points: int, delay: float) -> Array:
    """Return the inverse transform of real spectra (…, size), at the times of a FID's points."""
    size = lines.shape[-1]
    ramp = np.exp(2j * np.pi * delay * falling(size) / size).astype(np.complex64)
    turns = np.exp(2j * np.pi * (size // 2) * np.arange(points) / size).astype(np.complex64)
    return np.asarray(np.fft.fft(lines * ramp, norm="forward")[..., :points] * turns, np.complex64)


@lru_cache(4)
def _unmixing(points: int, size: int, delay: float) -> Array:
    step = Transform(np.ones(1), size, -180 * delay, 360 * delay, falling(size))
    spectra = step(np.eye(2 * points).view(complex)).real
    mixing = 2 * _projected(spectra, points, delay).view(np.float32)
    return np.linalg.inv(mixing + 1e-6 * np.eye(2 * points)).astype(np.float32)


def quiet_columns(spectrum: Array) -> Array:
    """Return differences of nearby columns (…, y, some), from where they hold least signal."""
    stride = max(1, spectrum.size // _PROBE_VALUES)
    steps = spectrum[..., _STEP::stride] - spectrum[..., :-_STEP:stride]
    highest = np.abs(steps).reshape(-1, steps.shape[-1]).max(0, initial=0) if steps.size else steps
    live = np.flatnonzero(highest)
    return np.asarray(steps[..., live[np.argsort(highest[live])[: -(-len(live) // 3)]]])


def noise_profile(quiet: Array, made: Sequence[Window]) -> Array:
    """Return the power of the noise in each increment of the grid, from `quiet_columns`."""
    fids = _apodized(quiet / (np.abs(quiet).max(initial=0) or 1), made)
    power = np.square(fids, dtype=float).mean((0, -1)) if quiet.size else np.zeros(fids.shape[1:-1])
    for axis, window in enumerate(made):
        if window.delay == 0:  # half of its components are lost
            np.moveaxis(power, axis, 0)[0] *= 2
    weights = reduce(np.multiply.outer, map(windows.weights_of, made))
    return np.asarray(power / np.maximum(weights, _LEAST_WEIGHT * weights.max()) ** 2)


def confirmed(profile: Array, said: Array, kept: Array) -> Array | None:
    """Return those of the increments `said` to be measured that still look it, if most do.

    `kept` marks the usable points of the grid.
    """
    gaps, said = profile[kept & ~said], said & kept
    level = np.median(profile[said]) if said.any() else 0.0
    found = said & (profile > level / _ALIKE) & (profile < level * _ALIKE)
    quiet = not len(gaps) or np.median(gaps) < _QUIETER * level
    return found if quiet and found.sum() > _MOST * said.sum() else None


def detected(profile: Array, kept: Array) -> Array | None:
    """Return the measured increments, if their noise sets them clearly apart from any gaps."""
    powers = np.sort(profile[kept])
    high = powers[-min(max(4, len(powers) // 200), len(powers))]
    relative = profile / (np.median(powers[powers >= high / _ALIKE]) or 1)
    found = kept & (relative > 0.5)
    unclear = kept & (relative > _UNCLEAR[0]) & (relative < _UNCLEAR[1])
    if unclear.sum() > _MANY_UNCLEAR * found.sum() or found.sum() > (1 - _GAPS) * kept.sum():
        return None
    # Under a wrong window the last few increments stand out, where a schedule starts early.
    is_early = (np.argwhere(found) < np.divide(found.shape, 4)).all(1).any()
    return confirmed(profile, found, kept) if is_early and found.sum() >= _FEWEST else None


def fid_lengths(spectrum: Array, delays: Sequence[float]) -> list[int]:
    """Return the points of each indirect FID, y first, before the zeros that it was filled with."""
    columns, found = spectrum[..., :: max(1, 4 * spectrum.size // _PROBE_VALUES)].T, []
    for axis, delay in enumerate(delays, 1):
        lines = np.moveaxis(np.asarray(columns, float), axis, -1)
        power = np.abs(_projected(lines, lines.shape[-1] // 2, delay), dtype=float) ** 2
        power = power.reshape(len(power), -1, power.shape[-1]).sum(1)
        signal = (power > _ROUNDING * power.sum(1, keepdims=True)).mean(0) > 0.02
        found.append(int(np.flatnonzero(signal).max(initial=1)) + 1)
    return found


def with_window(axis: Axis, name: str, points: int, delay: float) -> Axis:
    """Return an uncropped axis whose FID had this window."""
    return replace(axis, window=Window(*windows.parse_window(name), points, axis.width, delay))


def sparsity(quiet: Array) -> float:
    """Return the r.m.s. of the noise in `quiet_columns`, over what its median says that it is."""
    if not quiet.size:
        return 1.0
    values = np.abs(quiet, dtype=float).reshape(-1, quiet.shape[-1])
    rms, median = np.sqrt(np.square(values).mean(0)), 1.4826 * np.median(values, 0)
    return max(float(np.median(rms / np.maximum(median, 0.1 * rms))), 1.0)


def apparent_gain(quiet: Array) -> float:
    """Estimate the grid's weight over that of its measured points, from `quiet_columns` alone.

    The noise of a reconstruction's FID comes and goes with the schedule, whatever its window. If a
    fraction d of the points nearby has noise, each has 1/d of the local mean. Other data gets 1.
    """
    from scipy.ndimage import uniform_filter

    if quiet.shape[-1] < 8:
        return 1.0
    fids = np.fft.fftn(quiet / np.abs(quiet).max(), axes=range(quiet.ndim - 1))
    power = np.square(np.abs(fids), dtype=float).mean(-1)
    local = uniform_filter(power, (15, 7, 5)[quiet.ndim - 2], mode="wrap")
    strong = local > 0.02 * local.max()
    ratios, weights = power[strong] / local[strong], np.sqrt(local[strong])
    is_uneven = np.percentile(np.abs(ratios - 1), 75) > _UNEVEN + 2 / math.sqrt(quiet.shape[-1])
    gain = max(float(weights @ np.square(ratios) / (weights @ ratios)), 1.0) if is_uneven else 1.0
    return max(gain * min(gain, _SMEARED), _THRESHOLDED if sparsity(quiet) > _SPARSE else 1.0)
