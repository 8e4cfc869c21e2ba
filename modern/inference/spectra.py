"""Spectra of columns, in FFT order, as the error bars refer to them."""

from __future__ import annotations

import numpy as np

from modern.processing.transform import window
from modern.types import Array, Fids


def standard_spectra(
    fids: Fids, delay: tuple[float, ...], size: tuple[int, ...], windowed: bool = True
) -> Array:
    """(columns, *grid, components) -> absorption spectra (columns, *size)."""
    for axis, (length, first) in enumerate(zip(size, delay, strict=True), 1):
        lines = np.moveaxis(np.ascontiguousarray(fids, np.float32).view(np.complex64), axis, -1)
        if windowed:
            lines = lines * window(lines.shape[-1], first).astype(np.float32)
        spectra: Array = np.fft.fft(lines, length)
        if first:
            spectra *= np.exp(-2j * np.pi * np.fft.fftfreq(length) * first).astype(np.complex64)
        fids = np.moveaxis(spectra.real, -1, axis)
    return fids[..., 0]


def resample(maps: Array, size: tuple[int, ...]) -> Array:
    """Interpolate periodic maps (columns, *shape) linearly to (columns, *size)."""
    for axis, length in enumerate(size, 1):
        places = np.arange(length) * maps.shape[axis] / length
        below = places.astype(int)
        share = (places - below).astype(np.float32).reshape(-1, *[1] * (len(size) - axis))
        low, high = (maps.take(below + k, axis, mode="wrap") for k in (0, 1))
        maps = low + share * (high - low)
    return maps
