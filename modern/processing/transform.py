"""The Fourier transform of a dimension, and the standard spectrum that scores refer to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from modern.processing import windows
from modern.sampling import layout
from modern.types import Array, Axis, Fids

_SLAB_VALUES = 2**21  # bounds the complex intermediates


class Transform:
    """Apodizes, zero fills to M points, transforms and phases, as NMRPipe's SP, ZF, FT and PS do:

        S(f) = exp(i (p0 + p1 (½ − f/M))) Σ w[n] x[n] exp(−2πi f n / M)

    at the whole numbers f in `kept`, a stretch of `falling`, or else at all in the FFT's order.
    """

    magnitude = False  # whether `spectra` takes the magnitude in place of the real part

    def __init__(
        self, weights: Array, size: int, p0: float, p1: float, kept: Array | None = None
    ) -> None:
        self.weights, self.size, self.kept = weights, size, kept
        cycles = np.fft.fftfreq(size) if kept is None else kept / size
        self.ramp = _phases(0.5 - cycles, p0, p1) if p0 or p1 else None

    def __call__(self, fids: Array) -> Array:
        """Turn complex FIDs (…, N) into complex spectra (…, frequencies)."""
        size, points = self.size, min(fids.shape[-1], self.size)
        lines = np.empty((*fids.shape[:-1], size), np.result_type(fids, self.weights, "c8"))
        weights = (self.weights[:points] * size).astype(lines.dtype)  # both FFTs divide by it
        if self.kept is not None:  # the inverse FFT then gives falling frequencies, with no sorting
            turns = np.arange(points) * (size // 2) % size / size
            weights = weights * np.exp(-2j * np.pi * turns).round(15).astype(lines.dtype)
        np.multiply(fids[..., :points], weights, out=lines[..., :points])
        lines[..., points:] = 0
        if self.kept is None:
            mean_fft(lines)
        else:
            start = size // 2 - self.kept[0]
            lines = np.fft.ifft(lines, out=lines)[..., start : start + len(self.kept)]
        if self.ramp is not None:
            lines *= self.ramp
        return lines


def mean_fft(values: Array, axis: int = -1) -> Array:
    """Replace complex values by their Fourier transform over its length, and return them.

    This is NumPy's quickest way by a factor of four. Without a scale it works in double precision,
    and if it has to zero fill, on one row at a time.
    """
    return np.fft.fft(values, axis=axis, norm="forward", out=values)


def falling(size: int) -> Array:
    """Return the frequencies of a spectrum from left to right, for `kept`."""
    return size // 2 - np.arange(size)


def phase_ramp(size: int, p0: float, p1: float) -> Array:
    """Return the factors that phase a spectrum: p0 at its left edge, and p0 + p1 at its right."""
    return _phases(0.5 - falling(size) / size, p0, p1)


def _phases(positions: Array, p0: float, p1: float) -> Array:
    return np.exp(1j * np.radians(p0 + p1 * positions)).astype(np.complex64)


def spectra(fids: Fids, transforms: Sequence[Transform]) -> Array:
    """Turn FIDs (columns, *grid, components) into real spectra (columns, *frequencies)."""
    kind = np.result_type(fids, np.float32)
    for axis, transform in enumerate(transforms, 1):
        pairs = np.ascontiguousarray(fids, kind).view(np.result_type(kind, np.complex64))
        lines = transform(np.moveaxis(pairs, axis, -1))
        both = transform.magnitude  # the imaginary parts go along, as the slowest components
        parts = np.concatenate([lines.real, lines.imag], -2) if both else lines.real
        fids = np.moveaxis(parts, -1, axis)
    return fids[..., 0] if fids.shape[-1] == 1 else np.hypot.reduce(fids, -1)


def window(size: int, delay: float = 0.0) -> Array:
    """Return the standard window: cos², with its first point scaled by 0.5 + `delay`."""
    bell = windows.window("cos2", size, 1.0)
    bell[0] *= 0.5 + delay
    return bell


def window_power(grid: Sequence[int], delay: Sequence[float]) -> Array:
    """Return the squared standard window on a grid: the weight of each point in the energy."""
    squares = (window(n, first).astype(float) ** 2 for n, first in zip(grid, delay, strict=True))
    return reduce(np.multiply.outer, squares)


@lru_cache(64)
def _standard(points: int, delay: float, size: int, windowed: bool, ordered: bool) -> Transform:
    weights = window(points, delay) if windowed else np.ones(1, np.float32)
    return Transform(weights, size, -180 * delay, 360 * delay, falling(size) if ordered else None)


def standard_spectra(
    fids: Fids, delay: Sequence[float], size: Sequence[int], windowed: bool = True
) -> Array:
    """Turn (columns, *grid, components) into absorption spectra (columns, *size), in FFT order."""
    each = zip(fids.shape[1:-1], delay, size, strict=True)
    return spectra(fids, [_standard(*settings, windowed, False) for settings in each])


def spectrum(rows: Array, delay: float | Sequence[float], fill: int = 2) -> Array:
    """Turn rows (…, 2·Nz, 2·Ny, columns) into the standard spectrum (…, fill·Nz, fill·Ny, columns).

    `delay` is the time of the first point in dwells: one value, or one for each dimension, Y first.
    """
    each = zip(layout.grid_of(rows), np.broadcast_to(delay, rows.ndim - 1).tolist(), strict=True)
    return transform_rows(rows, [_standard(n, first, fill * n, True, True) for n, first in each])


def transform_rows(rows: Array, transforms: Sequence[Transform]) -> Array:
    """Turn interleaved rows into their spectrum, a few columns at a time."""
    step = max(1, _SLAB_VALUES // rows[..., 0].size)
    slabs = (layout.to_columns(rows[..., k : k + step]) for k in range(0, rows.shape[-1], step))
    return np.ascontiguousarray(np.concatenate([spectra(s, transforms).T for s in slabs], -1))


def spectrum_axes(axes: Sequence[Axis], fill: int = 2) -> tuple[Axis, ...]:
    """Return the axes of `spectrum(rows, delay, fill)`, given those of the rows."""
    indirect = (axis.transformed(fill * axis.size) for axis in axes[:-1])
    return (*indirect, replace(axes[-1], is_complex=False))


def interpolated(maps: Array, positions: Array, axis: int) -> Array:
    """Interpolate periodic maps linearly, at fractional `positions` along an axis."""
    below = np.floor(positions).astype(int)
    weight = (positions - below).astype(np.float32).reshape(-1, *[1] * (maps.ndim - 1 - axis))
    low = maps.take(below, axis, mode="wrap")
    return low + weight * (maps.take(below + 1, axis, mode="wrap") - low) if weight.any() else low


def fast_length(least: int, step: int = 2) -> int:
    """Return the first multiple of `step` from `least` on that has no prime factor above 5."""
    length = -(-least // step) * step
    while pow(30, 64, length):
        length += step
    return length
