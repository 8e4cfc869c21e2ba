"""Lorentzian lines as they were measured: cut off at the acquisition time, and at the increments.

A line's parameters are, for each dimension from x on, its frequency in cycles per point and the
logarithm of its decay per point.
"""

from __future__ import annotations

import numpy as np

from modern.types import Array


def direct_shapes(lines: Array, cycles: Array, length: float) -> Array:
    """The absorption spectrum of a FID of `length` points with no window, at `cycles`, and its two
    derivatives: (3, lines, columns)."""
    rate = np.exp(lines[:, 1:2])
    step = 2j * np.pi * (lines[:, :1] - cycles) - rate
    last, rest = np.exp(step * length), 1 / -np.expm1(step)
    total = (1 - last) * rest
    slope = (total * (1 - 1 / rest) - length * last) * rest
    return np.stack([total.real - 0.5, -2 * np.pi * slope.imag, -rate * slope.real])


def indirect_shapes(lines: Array, times: Array) -> Array:
    """The components at `times` (increments, dimensions), with y's varying fastest, and their
    derivatives: (1 + 2·dimensions, lines, increments·components)."""
    d = times.shape[1]
    found = np.ones((1 + 2 * d, len(lines), len(times), 1))
    for k in range(d):
        frequency, rate = lines[:, 2 * k + 2, None], np.exp(lines[:, 2 * k + 3, None])
        waves = np.tile(np.exp((2j * np.pi * frequency - rate) * times[:, k]), (1 + 2 * d, 1, 1))
        waves[2 * k + 1] *= 2j * np.pi * times[:, k]
        waves[2 * k + 2] *= -rate * times[:, k]
        found = np.concatenate([found * waves.real[..., None], found * waves.imag[..., None]], -1)
    return found.reshape(1 + 2 * d, len(lines), -1)
