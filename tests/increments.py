"""Known lines at some increments, as the fit takes them. It shares no code with the fit."""

import numpy as np

from modern.lines.sampled import Sampled
from modern.processing.baseline import Removed
from modern.types import Axis, Interferogram, Plane, Schedule, Window

FLAT, HERTZ = (0.5, 0.5, 1.0), 1000.0


def axes_of(lengths):
    """Those of a spectrum with no windows, zero filled once. `lengths` start with that of x."""
    made = [Window("bell", FLAT, n, HERTZ) for n in lengths]
    return tuple(
        Axis(2 * w.points, HERTZ, 100.0 * (k + 1), 0.0, "", "frequency", False, window=w)
        for k, w in enumerate(made)
    )[::-1]


def points_of(cycles, lengths):
    """Where lines of these frequencies, x first, lie in that spectrum."""
    return ((0.5 - cycles) * 2 * np.array(lengths))[:, ::-1]


def sampled(cycles, rates, amplitudes, schedules, lengths, rng, bend=lambda t: 1, noise=1.0):
    """Lorentzians times `bend`, with (planes, lines) `amplitudes` and a schedule for each plane.

    The noise is that of each point along x, after the transform.
    """

    def wave(k, t):
        return np.exp(np.outer(2j * np.pi * cycles[:, k] - rates[:, k], t)) * bend(t)

    size, planes = 2 * lengths[0], []
    fids = wave(0, np.arange(lengths[0])) * np.r_[0.5, np.ones(lengths[0] - 1)]
    x = np.fft.fft(fids, size).real[:, size // 2 - np.arange(size)]
    for sizes, points in zip(amplitudes, schedules, strict=True):
        parts = np.ones((len(cycles), len(points), 1))
        for k, times in enumerate(points.T, 1):
            parts = wave(k, times)[..., None].view(float)[..., None] * parts[:, :, None]
            parts = parts.reshape(len(cycles), len(points), 2**k)
        values = np.tensordot(x.T * sizes, parts, 1)
        values += noise * rng.normal(size=values.shape)
        planes.append(Plane(values.astype(np.float32), Schedule(points, tuple(lengths[1:]))))
    axes = axes_of(lengths)
    indirect = tuple(Axis(a.size // 2, HERTZ, a.frequency, 0.0) for a in axes[-2::-1])
    data = Interferogram(tuple(planes), (0.0,) * len(indirect))
    return Sampled(data, axes[-1], indirect, axes, Removed())


def schedule(grid, count, rng):
    points = np.argwhere(np.ones(grid))
    return points[np.sort(np.r_[0, 1 + rng.permutation(len(points) - 1)[: count - 1]])]
