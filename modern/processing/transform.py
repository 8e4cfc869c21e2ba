"""The standard spectrum of an interferogram, which scores and error bars refer to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from modern.types import Array, Axis

_SLAB_VALUES = 2**21  # bounds the complex intermediates


def fast_length(least: int, step: int = 2) -> int:
    """The first multiple of `step` from `least` on that has no prime factor above 5."""
    length = -(-least // step) * step
    while pow(30, 64, length):
        length += step
    return length


def window(size: int, delay: float = 0.0) -> Array:
    """A squared sine bell from 0.5π to 0.98π, with its first point scaled by 0.5 + `delay`."""
    bell = np.sin(np.pi * np.linspace(0.5, 0.98, size)) ** 2
    bell[0] *= 0.5 + delay
    return bell


def window_power(grid: Sequence[int], delay: Sequence[float]) -> Array:
    """The square of the window at each point of a grid: its weight in the spectrum's energy."""
    windows = (window(n, first) ** 2 for n, first in zip(grid, delay, strict=True))
    return reduce(np.multiply.outer, windows)


def spectrum(rows: Array, delay: float | Sequence[float], fill: int = 2) -> Array:
    """The absorption spectrum: (…, 2·Nz, 2·Ny, columns) -> (…, fill·Nz, fill·Ny, columns).

    `delay` is the time of the first point in dwells: one value, or one for each dimension in the
    order of a schedule's columns (Y first). Along each dimension, with M = fill·N,

        S[k] = Re Σ w[n] x[n] exp(2πi (n + delay) (k − M // 2) / M),

    which is NMRPipe's `SP -off 0.5 -end 0.98 -pow 2 -c 0.5+delay | ZF | FT | PS -di`.
    """
    delays = np.broadcast_to(delay, rows.ndim - 1)[::-1].tolist()
    dtype = np.result_type(rows, np.float32)
    result = np.empty((*(fill * (n // 2) for n in rows.shape[:-1]), rows.shape[-1]), dtype)
    step = max(1, _SLAB_VALUES * rows.shape[-1] // max(1, result.size))
    for start in range(0, rows.shape[-1], step):
        slab = rows[..., start : start + step].astype(dtype, copy=False)
        for axis, first in enumerate(delays):
            slab = np.moveaxis(_transform(np.moveaxis(slab, axis, -1), first, fill), -1, axis)
        result[..., start : start + step] = slab
    return result


def _transform(rows: Array, delay: float, fill: int) -> Array:
    size = rows.shape[-1] // 2
    fid = (rows[..., 0::2] + 1j * rows[..., 1::2]) * window(size, delay).astype(rows.dtype)
    lines = np.fft.ifft(fid, fill * size, norm="forward")
    if delay:
        lines *= np.exp(2j * np.pi * delay * np.fft.fftfreq(fill * size))
    return np.fft.fftshift(lines.real, -1)


def spectrum_axes(axes: Sequence[Axis], fill: int = 2) -> tuple[Axis, ...]:
    """The axes of `spectrum(rows, delay, fill)`, given those of the rows."""
    indirect = (
        replace(axis, size=fill * axis.size, domain="frequency", is_complex=False, delay=0.0)
        for axis in axes[:-1]
    )
    return (*indirect, replace(axes[-1], is_complex=False))
