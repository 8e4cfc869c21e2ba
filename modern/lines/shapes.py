"""The shape of a line, and of the axes along which it was measured.

In each dimension a line has five *terms*: a frequency in cycles per point, the logarithm of a rate
r per point, a Gaussian fraction g, a coupling c and a phase in radians. With u = r·t it decays as
exp(−(1 − g)·u − g·u²)·cos(√c·u). That is a Lorentzian at g = 0, a Gaussian at 1, a Voigt line in
between, and a doublet of these if c > 0. Arrays of lines are (lines, dimensions, 5), with x first.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from modern.inference.kernels import call
from modern.inference.peaks.lines import padded
from modern.types import Array, record

FREQUENCY, RATE, GAUSSIAN, COUPLING, PHASE, TERMS = range(6)  # as in line_shapes.h
NODES = 32
# Negative g and c give a broad foot. They are allowed, so that noise pushes neither to one side.
BOUNDS = np.array([(-np.inf, -np.inf, -0.25, -0.2, -0.8), (np.inf, 1, 1.3, 3, 0.8)])
_WARP = 3.5  # the nodes of a FID lie e to this power times closer at its start than at its end
_TABULATED = 13, 17  # values of g and c at which the FWHM is computed


def envelopes(lines: Array, times: Array) -> Array:
    """Return the decays (lines, times) of lines (lines, 5)."""
    _, log_rate, gaussian, coupling, _ = lines.T[..., None]
    u = np.minimum(np.exp(log_rate) * times, 60)
    square = u * u / (1 - 2 * np.minimum(gaussian, 0) * u)  # so that a negative g still decays
    angle = np.sqrt(np.abs(coupling)) * u
    beat = np.where(coupling < 0, np.cosh(angle), np.cos(angle))
    return np.asarray(np.exp(np.maximum(gaussian * (u - square) - u, -100)) * beat)


@cache
def _log_widths() -> Array:
    """Return the log FWHM for a rate of 1, over the bounds of g and c."""
    lines, (low, high) = np.zeros((*_TABULATED, TERMS)), BOUNDS
    lines[..., GAUSSIAN] = np.linspace(low[GAUSSIAN], high[GAUSSIAN], _TABULATED[0])[:, None]
    lines[..., COUPLING] = np.linspace(low[COUPLING], high[COUPLING], _TABULATED[1])
    times, cycles = np.arange(0.1, 16, 0.2), np.arange(0.9, -0.01, -0.015)
    waves = np.cos(2 * np.pi * np.outer(times, cycles))
    shapes = envelopes(lines.reshape(-1, TERMS), times) @ waves
    shapes /= shapes.max(1, keepdims=True)
    k, each = (shapes > 0.5).argmax(1), np.arange(len(shapes))
    rest = (shapes[each, k] - 0.5) / (shapes[each, k] - shapes[each, k - 1])
    return np.log(2 * (cycles[k] + 0.015 * rest)).reshape(_TABULATED)


def fwhm_of(lines: Array) -> Array:
    """Return the FWHM of lines (…, 5), in cycles per point and without apodization."""
    low, high = BOUNDS[:, GAUSSIAN:PHASE]
    last, table = np.subtract(_TABULATED, 1), _log_widths().ravel()
    at = (lines[..., GAUSSIAN:PHASE] - low) * (last / (high - low))
    below = np.minimum(at.astype(int), last - 1)
    rest, k = at - below, below[..., 0] * _TABULATED[1] + below[..., 1]
    one, other = (
        table[j] + rest[..., 1] * (table[j + 1] - table[j]) for j in (k, k + _TABULATED[1])
    )
    return np.asarray(np.exp(one + rest[..., 0] * (other - one) + lines[..., RATE]))


def broadened(widths: Array, least: Array) -> Array:
    """Return the FWHM of lines under a window, which gives an undamped line the FWHM `least`.

    The rule is that for a Voigt line, with the window as its Gaussian part.
    """
    return np.asarray(0.535 * widths + np.sqrt(0.217 * widths**2 + least**2))


def single(values: Array, size: int = 0) -> Array:
    """Return values as the kernels take them: in single precision, and padded with zeros."""
    found = np.zeros(padded(size or len(values)), np.float32)
    found[: len(values)] = values
    return found


@record
class Transformed:
    """A dimension that was transformed to absorption. Its points lie 1 / `size` cycles apart."""

    weights: Array  # of the FID's points; the first is halved if it is at time 0
    size: int  # of the whole transform
    delay: float = 0.0  # the time of the FID's first point
    known: bool = True  # whether the weights are the true ones; else the lines' decay holds those

    @property
    def times(self) -> Array:
        return np.arange(len(self.weights)) + self.delay

    @cached_property
    def least_width(self) -> float:
        """About the FWHM of an undamped line, in cycles."""
        return float(0.55 * np.abs(self.weights).max() / np.abs(self.weights).sum())

    @property
    def area(self) -> float:
        """The sum of all the points of a line that starts at 1."""
        return float(self.size * self.weights[0] / (1 + 2 * self.delay))

    def heights(self, lines: Array) -> Array:
        """Return the spectra of (lines, 5) at frequency 0, and their derivatives: (lines, 6)."""
        found, weights = np.empty((len(lines), 1 + TERMS)), single(self.weights)
        terms, times = np.ascontiguousarray(lines), single(self.times)
        call("line_heights", terms, len(lines), times, weights, len(weights), found)
        return found

    def widths(self, lines: Array) -> Array:
        """Return the FWHM that (lines, 5) have in the spectrum, in cycles."""
        centred, found = lines.copy(), broadened(fwhm_of(lines), np.array(self.least_width))
        centred[:, [FREQUENCY, PHASE]] = 0
        tops = np.maximum(self.heights(centred)[:, 0], 1e-100)
        for _ in range(2):  # near half its height, a line's logarithm falls nearly as a square
            centred[:, FREQUENCY] = found / 2
            share = np.clip(self.heights(centred)[:, 0] / tops, 0.2, 0.8)
            found = found * (np.log(0.5) / np.log(share)) ** 0.55
        return found

    def table(self, reach: int) -> tuple[Array, Array]:
        """Return some times, and what a FID's value at each adds to the points within `reach`.

        A line's FID, brought to the frequency of its nearest point, is so smooth that a polynomial
        through those times gives it. The table is (2, times, points), for the two parts of the FID.
        """
        times, order = self.times, np.arange(NODES)
        scale = max(times[-1], 1) / np.expm1(_WARP)
        angles = np.pi * (order + 0.5) / NODES
        nodes = scale * np.expm1(_WARP * (np.cos(angles) + 1) / 2)
        warped = 2 * np.log1p(np.maximum(times, 0) / scale) / _WARP - 1
        polynomials = np.polynomial.chebyshev.chebvander(warped, NODES - 1) * self.weights[:, None]
        mixing = np.cos(np.outer(angles, order)) * np.where(order, 2, 1) / NODES
        offsets = np.arange(-reach, reach + 16)
        half = np.fft.rfft((mixing @ polynomials.T).astype(np.float32), self.size)
        at = offsets % self.size
        spectra = half[:, np.minimum(at, self.size - at)]
        spectra.imag[:, at > self.size // 2] *= -1
        if self.delay:
            spectra *= np.exp(-2j * np.pi * self.delay * offsets / self.size)
        return single(nodes), np.array([spectra.real, spectra.imag], order="C")
