"""Computes line shapes as they were measured: at the increments, or apodized and transformed.

In each dimension a line has a frequency in cycles per point, the logarithm of a rate r per point,
a Gaussian fraction g, a coupling c and a phase in radians. With u = r·t it decays as
exp(−(1 − g)·u − g·u²)·cos(√c·u). That is a Lorentzian at g = 0, a Gaussian at 1, a Voigt line in
between, and a doublet of these if c > 0. Arrays of lines are (lines, dimensions, 5), with x first.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.fft import ifft
from scipy.linalg import toeplitz

from modern.types import Array, record

# Negative g and c give a broad foot. They are allowed, so that noise pushes neither to one side.
BOUNDS = np.array([(-np.inf, -np.inf, -0.25, -0.2, -1), (np.inf, 1, 1.3, 1.5, 1)])
FREQUENCY = np.array([1, 0, 0, 0, 0])  # selects the frequency among a line's parameters
_DECAY = np.array([0, 1, 1, 1, 0])
_COARSE = 512  # the fewest points to which the transform of a long FID may be thinned


def waves(lines: Array, times: Array, slopes: bool) -> Array:
    """Return the FIDs of (lines, 5), with derivatives if `slopes`: (1 or 6, lines, times)."""
    frequency, log_rate, gaussian, coupling, phase = lines.T[..., None]
    u = np.minimum(np.exp(log_rate) * times, 60)
    limiter = 1 / (1 - 2 * np.minimum(gaussian, 0) * u)  # so that a negative fraction still decays
    square = u * u * limiter
    single = np.exp(np.maximum(gaussian * (u - square) - u, -100))
    root, split = np.sqrt(np.abs(coupling) + 1e-20), coupling[:, 0] >= 0
    even, odd, angle = np.empty_like(u), np.empty_like(u), root * u
    even[split], even[~split] = np.cos(angle[split]), np.cosh(angle[~split])
    found = [single * even]
    if slopes:
        odd[split], odd[~split] = np.sin(angle[split]), np.sinh(angle[~split])
        by_coupling = single * odd * u / (-2 * root)
        by_rate = (
            found[0] * (gaussian * (u - square * (1 + limiter)) - u) + 2 * coupling * by_coupling
        )
        found += [found[0] * (2 * np.pi * times), by_rate, found[0] * (u - square * limiter)]
        found += [by_coupling, found[0]]
    rotation = np.exp(1j * (2 * np.pi * frequency * times + phase))
    signals = np.array(found) * rotation
    signals[1::4] *= 1j
    return signals


def at_increments(lines: Array, times: Array, slopes: bool) -> Array:
    """Evaluate lines at `times` (increments, dimensions), with y's component varying fastest.

    The result is (1 + derivatives, lines, increments·components). With no dimensions it is one 1.
    """
    found = np.ones((1, len(lines), len(times), 1))
    for k, on_axis in enumerate(times.T):
        steps, index = np.unique(on_axis, return_inverse=True)
        new = waves(lines[:, k], steps, slopes)[..., index, None]
        parts = (np.concatenate([found * w[0], found[0] * w[1:]]) for w in (new.real, new.imag))
        found = np.concatenate(list(parts), -1)
    return found.reshape(len(found), len(lines), -1)


@record
class Transformed:
    """A dimension that was transformed to absorption. Its point k lies at −k / `size` cycles."""

    weights: Array  # of the FID's points; the first is halved if it is at time 0
    size: int  # of the whole transform
    delay: float = 0.0  # the time of the FID's first point
    correlation: Array | None = None  # of the noise by distance, if the weights do not give it

    @property
    def span(self) -> float:
        """The length of a flat window that gives as sharp a line."""
        return float(self.weights.sum() / self.weights.max())

    @property
    def area(self) -> float:
        """The sum of all the points of a line that starts at 1."""
        return float(self.size * self.weights[0] / (1 + 2 * self.delay))

    def heights(self, lines: Array) -> Array:
        """Return the heights of (lines, 5) in absorption, and their derivatives: (6, lines)."""
        at_zero = lines * _DECAY
        return waves(at_zero, np.arange(len(self.weights)) + self.delay, True).real @ self.weights

    def shapes(self, lines: Array, part: slice, slopes: bool) -> Array:
        """Return the spectra of (lines, 5) in a `part` of the axis: (1 or 6, lines, points)."""
        points, step = np.arange(part.stop - part.start), 1
        while self.size % (2 * step) == 0 and self.size >= 2 * step * max(_COARSE, 3 * len(points)):
            step *= 2
        weights = self.weights
        if step > 1:  # a few columns need only a few times, onto which the weights are binned
            below, rest = np.divmod(np.arange(len(weights)), step)
            parts = np.r_[weights * (step - rest), weights * rest] / step
            weights = np.bincount(np.r_[below, below + 1], parts)
        weights = weights[: self.size // step]
        moved = lines + FREQUENCY * part.start / self.size
        signals = waves(moved, step * np.arange(len(weights)) + self.delay, slopes) * weights
        found = ifft(signals, self.size // step, norm="forward")[..., : len(points)]
        return np.ascontiguousarray(
            (found * np.exp(2j * np.pi * self.delay * points / self.size)).real
        )

    def noise(self, shapes: Array) -> Array:
        """Return the covariance of the products of unit noise with `shapes` (lines, points)."""
        lags = np.zeros(shapes.shape[1])
        lags[: len(self._lags)] = self._lags[: len(lags)]
        if np.abs(lags[1:]).max(initial=0) < 0.01:
            return shapes @ shapes.T
        return shapes @ toeplitz(lags) @ shapes.T

    @cached_property
    def _lags(self) -> Array:
        if self.correlation is not None:
            return self.correlation
        power = np.square(self.weights, dtype=float)
        power[0] /= 0.5 + self.delay
        rotation = np.exp(2j * np.pi * self.delay * np.arange(self.size) / self.size)
        return (ifft(power, self.size, norm="forward") * rotation).real / power.sum()


def fwhm_of(lines: Array) -> Array:
    """Return the FWHM of lines (…, 5), in cycles per point and without apodization."""
    flat = lines.reshape(-1, 5)
    times, cycles = np.arange(0.05, 20, 0.1), np.arange(0, 0.8, 0.01)
    shapes = waves(flat * [0, 0, 1, 1, 0], times, False)[0].real @ np.cos(
        2 * np.pi * np.outer(times, cycles)
    )
    shapes /= shapes.max(1, keepdims=True)
    k, each = np.maximum((shapes < 0.5).argmax(1), 1), np.arange(len(flat))
    rest = (0.5 - shapes[each, k]) / (shapes[each, k - 1] - shapes[each, k])
    return (2 * cycles[1] * (k - rest) * np.exp(flat[:, 1])).reshape(lines.shape[:-1])
