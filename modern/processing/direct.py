"""Processes the direct dimension.

Every step is linear and the same for all FIDs. The FIDs can therefore be processed in chunks, and
the indirect signals stay as they were.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from modern.errors import ModernError
from modern.processing import windows
from modern.processing.transform import Transform, falling
from modern.types import Array, Axis, Window

_MAX_SOLVENT_TERMS = 256


class DirectTransform(Transform):
    """The solvent filter, apodization, transform and phase correction of x.

    A dimension that is already transformed is only phased.
    """

    def __init__(
        self,
        axis: Axis,
        group_delay: float,
        window: str,
        size: int,
        p0: float = 0.0,
        p1: float = 0.0,
        solvent: float | str | None = None,
    ) -> None:
        self.has_fids, self.solvent = axis.domain == "time", None
        self.axis = axis.transformed(size if self.has_fids else axis.size)
        weights, size = np.ones(1, np.float32), self.axis.size
        if self.has_fids:
            weights = windows.window(window, axis.size, axis.width, group_delay)
            apodization = Window(
                *windows.parse_window(window), axis.size - round(group_delay), axis.width
            )
            self.axis = replace(self.axis, window=apodization)
            if not group_delay:  # a digital filter has already halved the step at time 0
                weights[0] *= windows.first_point(p1)
            if isinstance(solvent, int | float):
                self.solvent = solvent_basis(axis, group_delay, solvent)
        super().__init__(weights, size, p0, p1 - 360 * group_delay, falling(size))

    def __call__(self, fids: Array) -> Array:
        """Turn complex FIDs (…, points) into complex spectra (…, size) of the whole SW."""
        if not self.has_fids:
            return fids * (1 if self.ramp is None else self.ramp)
        rows = fids.reshape(-1, fids.shape[-1])
        if self.solvent is not None:
            rows = rows - (rows @ self.solvent) @ self.solvent.T
        return super().__call__(rows).reshape(*fids.shape[:-1], -1)


def solvent_basis(axis: Axis, group_delay: float, half_width: float) -> Array:
    """Return orthonormal FIDs (points, terms) that span all within `half_width` Hz of the carrier.

    They are slow cosines and a parabola that start at time 0, delayed as by the digital filter.
    """
    length = axis.size - math.floor(group_delay)
    terms = math.ceil(2 * half_width * length / axis.width) + 1
    if terms > min(_MAX_SOLVENT_TERMS, length // 2):
        raise ModernError(
            f"a solvent filter of {half_width:g} Hz is too wide. Give a smaller --solvent."
        )
    time = np.arange(length + 32) / length  # longer, so that the delay leaves no ripple at the end
    basis = np.column_stack([np.cos(np.pi * np.outer(time, np.arange(terms))), time, time**2])
    if group_delay:
        basis[0] /= 2
        size = 2 * axis.size + 64
        shift = np.exp(-2j * np.pi * group_delay * np.fft.rfftfreq(size))
        basis = np.fft.irfft(np.fft.rfft(basis, size, axis=0) * shift[:, None], size, axis=0)
    return np.linalg.qr(basis[: axis.size])[0].astype(np.complex64)


def region(axis: Axis, ppm: tuple[float, float] | str | None, name: str) -> tuple[slice, Axis]:
    """Return the points of a spectrum's axis between two shifts, and the axis that they form."""
    if not isinstance(ppm, tuple):
        return slice(0, axis.size), axis
    shifts = axis.ppm()
    inside = np.flatnonzero((shifts >= ppm[0]) & (shifts <= ppm[1]))
    if len(inside) < 2:
        raise ModernError(
            f"{ppm[0]:g} to {ppm[1]:g} ppm holds no points of {name}, which spans "
            f"{shifts[-1]:.2f} to {shifts[0]:.2f}. Correct --ppm {name}=LOW:HIGH."
        )
    return crop(axis, int(inside[0]), len(inside))


def crop(axis: Axis, start: int, count: int) -> tuple[slice, Axis]:
    """Return `count` points of a spectrum's axis from `start` on, and the axis that they form."""
    centre = float(axis.ppm()[start + count // 2])
    part = replace(axis, size=count, width=axis.width * count / axis.size, centre=centre)
    return slice(start, start + count), part


def smoothed(values: Array, radius: int) -> Array:
    """Return the running mean over 2·radius + 1 points of the last axis."""
    count = 2 * radius + 1
    mean = np.empty_like(values)
    for part in np.ndindex(values.shape[:-2]):  # sums need double precision: a little at a time
        rows = values[part]
        left, right = rows[..., :1].repeat(radius + 1, -1), rows[..., -1:].repeat(radius, -1)
        sums = np.cumsum(np.concatenate([left, rows, right], -1), -1, np.result_type(values, float))
        mean[part] = (sums[..., count:] - sums[..., :-count]) / count
    return mean
