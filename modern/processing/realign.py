"""Moves, rephases or apodizes real spectra and increments after the event.

A real spectrum holds its FID, so each of these is a product in the time domain. Only the points
near the ends of a cropped axis are approximate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from modern.processing import windows
from modern.types import Array, Axis, Window

_MAX_GAIN = 4.0  # by which changing a window may raise a part of the FID


def moved(values: Array, axis: int, points: float, phase: float) -> Array:
    """Move real spectra towards their first point along an axis, and turn them by radians."""
    if not (points or phase):
        return values
    return _filtered(values, axis, lambda time: np.exp(1j * (2 * np.pi * points * time + phase)))


def turned(samples: Array, dimension: int, angles: Array) -> Array:
    """Turn each increment of (columns, sampled, components) by its angle, in one dimension."""
    pairs = samples.reshape(*samples.shape[:2], -1, 2, 2**dimension)
    signal = (pairs[..., 0, :] + 1j * pairs[..., 1, :]) * np.exp(1j * angles)[:, None, None]
    return np.stack([signal.real, signal.imag], -2).reshape(samples.shape).astype(np.float32)


def with_window(values: Array, axis: int, own: Axis, wanted: Window) -> Array:
    """Give real spectra along their `own` axis a window that falls sooner than theirs."""

    def weights(made: Window, seconds: Array) -> Array:
        whole = windows.window(windows.name_of(made), made.points, made.width)
        return np.interp(seconds * made.width, np.arange(made.points), whole, right=0)

    def gains(time: Array) -> Array:
        seconds = time * own.size / own.width
        new, old = weights(wanted, seconds), weights(own.window or wanted, seconds)
        return np.asarray(new / np.maximum(old, new / _MAX_GAIN + 1e-12))

    return _filtered(values, axis, gains)


def _filtered(values: Array, axis: int, gains: Callable[[Array], Array]) -> Array:
    """Multiply the FIDs by a function of time, which is in cycles per point of the spectra."""
    lines, size = np.moveaxis(values, axis, -1), values.shape[axis]
    ends = [(0, 0)] * (values.ndim - 1) + [(size // 2, size - size // 2)]
    fids = np.fft.rfft(np.pad(lines.astype(np.float32), ends, "linear_ramp"))
    fids *= gains(np.fft.rfftfreq(2 * size)).astype(np.complex64)
    return np.moveaxis(np.fft.irfft(fids)[..., size // 2 : size // 2 + size], -1, axis)
