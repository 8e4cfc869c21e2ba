"""Measures the phase of each line in every dimension, from the line's symmetry.

Whatever its shape, a line or multiplet of phase φ about the centre c has z(c + δ) z(c − δ) =
|z|² exp(2iφ). The sum of that over δ is largest at c, and gives φ modulo π, so peaks of either sign
agree. A neighbouring line breaks the symmetry, and the asymmetry gives the phase's error.
"""

from __future__ import annotations

import numpy as np

from modern.choices.pursuit import Lines
from modern.types import Array, record

_FINE = 4  # points of an interpolated trace for each column
TRACE_RADIUS = 7  # columns to either side of a line that its trace covers

# Thresholds, empirical: the random experiments and the measured sets guided them.
_SYMMETRY_WIDTH = 2.5  # columns: the σ of the Gaussian within which a line must be symmetric
_ASYMMETRY_ERROR = 0.7  # radians: the error of a line that has no symmetry at all
_NOISE_ERROR = 1.5  # radians: the error of a line that is as high as the noise


@record
class Phases:
    """The measured phases. Arrays are (lines, dimensions), with the direct dimension first."""

    centre: Array  # in columns for x, and in cycles per increment for the others
    phase: Array  # radians, modulo π
    error: Array  # radians; infinite where the line has no centre of symmetry nearby
    amplitude: Array  # (lines, 2, …, 2): real and imaginary at the centre, the direct one first


def line_phases(values: Array, points: Array, columns: Array, lines: Lines) -> Phases:
    """Measure the lines in complex `values` (increments, components, columns).

    `points` are the increments' grid points, and `columns` gives each line's column in `values`.
    """
    d, span = points.shape[1], points.max(0) + 1
    times = points / span
    window = np.prod(np.cos(np.pi / 2 * times) * np.exp(-0.5 * lines.decay * times), 1)
    near = np.clip(
        columns[:, None] + np.arange(-TRACE_RADIUS, TRACE_RADIUS + 1), 0, values.shape[-1] - 1
    )
    count, shape = len(lines), [2] * (d + 1)
    shifts = _to_zero_frequency(lines, points) * window.astype(np.float32)[:, None, None]
    traces = np.ascontiguousarray(values[:, :, near].transpose(2, 0, 1, 3), np.complex64)
    signal = traces.view(np.float32).reshape(*traces.shape, 2)  # (lines, n, components, near, x)
    sums = shifts.swapaxes(1, 2).reshape(count, 2**d, -1) @ signal.reshape(
        count, -1, 2 * len(near.T)
    )
    along_x = sums.astype(float).mT.reshape(count, -1, *shape)  # (lines, near, x, y, z, a)
    middle = (shifts @ signal[:, :, :, TRACE_RADIUS]).astype(float).mT.reshape(count, -1, *shape)

    found = []
    steps = np.arange(-TRACE_RADIUS * _FINE, TRACE_RADIUS * _FINE + 1) / _FINE
    trace = _absorptive_mixture(_as_complex(along_x, 2).reshape(count, near.shape[1], -1))
    distance = steps[:, None] - np.arange(-TRACE_RADIUS, TRACE_RADIUS + 1)
    found.append(_symmetry(trace @ _interpolator(distance).T, steps))
    for k in range(d):
        parts = _as_complex(middle, 3 + k).reshape(count, len(points), -1)
        rise = 1 - np.exp(-np.square(times[:, k] * (6 + lines.decay)) - 0.3)  # removes tails
        unit = (0.4 + lines.decay / 10) / span[k]  # about a quarter of a line's width
        waves = np.exp(-2j * np.pi * np.outer(steps * unit, points[:, k])) * rise
        offset, phase, error = _symmetry(_absorptive_mixture(waves @ parts), steps)
        found.append((offset * unit, phase, error))
    offset, phase, error = (np.stack(part, 1) for part in zip(*found, strict=True))
    centre = offset + np.column_stack([columns, lines.frequency])
    error = np.hypot(error, _NOISE_ERROR / lines.height[:, None])
    return Phases(centre, phase, error, along_x[:, TRACE_RADIUS])


def _to_zero_frequency(lines: Lines, points: Array) -> Array:
    """Return the rotations (lines, increments, parts, components) that stop each line's evolution.

    Among the parts, y varies slowest.
    """
    found = np.ones((len(lines), len(points), 1, 1), np.float32)
    for frequency, times in zip(lines.frequency.T, points.T, strict=True):
        angle = (2 * np.pi * (np.outer(frequency, times) % 1)).astype(np.float32)
        cos, sin = np.cos(angle), np.sin(angle)
        turn = np.stack([cos, sin, -sin, cos], -1).reshape(*angle.shape, 2, 2)
        found = np.einsum("lnab,lncd->lnacdb", found, turn)
        found = found.reshape(*angle.shape, 2 * found.shape[2], -1)
    return found


def _as_complex(values: Array, axis: int) -> Array:
    return values.take(0, axis) + 1j * values.take(1, axis)


def _interpolator(distance: Array) -> Array:
    """Return the shifted sinc that interpolates a spectrum whose FID ends early."""
    return np.sinc(distance) * np.exp(-np.square(distance / 3) + 1j * np.pi * 0.35 * distance)


def _absorptive_mixture(traces: Array) -> Array:
    """Mix the parts of (lines, points, parts) so that the other dimensions are in absorption."""
    centre = traces[:, traces.shape[1] // 2]
    mixture = (centre * np.exp(-0.5j * np.angle(np.square(centre).sum(1, keepdims=True)))).real
    return (traces @ mixture[..., None])[..., 0]


def _symmetry(traces: Array, steps: Array) -> tuple[Array, Array, Array]:
    """Return the centre, the phase and its error for the line near the middle of each trace."""
    half, max_shift = 5 * _FINE, 2 * _FINE
    centres = len(steps) // 2 + np.arange(-max_shift, max_shift + 1)
    distance = np.arange(-half, half + 1)
    weights = np.exp(-0.5 * np.square(distance / _FINE / _SYMMETRY_WIDTH))
    around = traces[:, centres[:, None] + distance]
    sums = (around * around[..., ::-1]) @ weights
    sizes = np.abs(sums)
    best = sizes.argmax(1)
    rows, inner = np.arange(len(traces)), np.clip(best, 1, 2 * max_shift - 1)
    low, middle, high = (sizes[rows, inner + k] for k in (-1, 0, 1))
    shift = np.clip(
        (low - high) / (2 * np.minimum(low + high - 2 * middle, -1e-9 * middle - 1e-300)), -1, 1
    )
    phase_slope = np.angle(sums[rows, inner + 1] * sums[rows, inner - 1].conj()) / 2
    phase = (np.angle(sums[rows, inner]) + shift * phase_slope) / 2
    maximum = middle - (low - high) * shift / 4
    symmetry = maximum / (np.square(np.abs(around[rows, inner])) @ weights + 1e-300)
    error = np.where(best == inner, _ASYMMETRY_ERROR * np.sqrt(np.maximum(1 - symmetry, 0)), np.inf)
    return steps[centres[inner]] + shift / _FINE, phase, error
