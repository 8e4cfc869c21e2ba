"""The strongest lines of an experiment, fitted to the sampled increments alone.

In the quadrant with signs s, a line of a column is b_s · exp Σ_k (2πi s_k f_k − r_k) t_k. The
amplitudes b_s are free, so the fit assumes no phase, and the phases can be read from it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from modern.processing.echo import quadrants
from modern.types import Array

_PER_COLUMN = 4
_MIN_SHARE = 0.1  # of the column's first line; weaker ones may be its misfit
_ZOOM = np.linspace(-1, 1, 9)
_DECAYS = np.array([0, 0.5, 1, 2, 3, 5, 8, 13, 20])  # over the sampled time


@dataclass(frozen=True, eq=False)
class Line:
    """One line in one column."""

    column: int
    frequency: Array  # (dimensions,): cycles per increment, from -0.5 to 0.5
    decay: Array  # (dimensions,): per increment
    amplitudes: Array  # (quadrants,), complex
    power: float  # that it explains
    share: float = 0.0  # of the column's power
    error: float = 0.0  # of its phases, in radians

    def phase(self, k: int) -> float:
        """Its phase in indirect dimension k, in radians, modulo π."""
        forward = np.flatnonzero(np.arange(len(self.amplitudes)) >> k & 1 == 0)
        return float(
            np.angle(np.vdot(self.amplitudes[forward + 2**k], self.amplitudes[forward])) / 2
        )


class LineFinder:
    """Fits lines to complex spectra (increments, components, columns)."""

    def __init__(self, spectra: Array, points: Array, oversampling: list[int]) -> None:
        self.spectra, self.points = spectra, points
        self.signs, self.mix = quadrants(points.shape[1])
        self.span = points.max(0) + 1
        fill = 2 if self.span.prod() <= 2**15 else 1
        self.shape = tuple(2 ** np.ceil(np.log2(fill * self.span)).astype(int))
        self.frequencies = np.ix_(*map(np.fft.fftfreq, self.shape))
        self.allowed = np.ones(self.shape, bool)
        for frequency, factor in zip(self.frequencies, oversampling, strict=True):
            self.allowed &= np.abs(frequency) <= 0.5 / factor
        self.taper = np.exp(-1.5 * (points / self.span).sum(1))

    def find(self, column: int, most: int = _PER_COLUMN) -> list[Line]:
        """The lines of a column that stand clear of the rest, strongest first."""
        rest = self.mix.astype(complex) @ self.spectra[:, :, column].T
        total = np.vdot(rest, rest).real
        lines: list[Line] = []
        allowed = self.allowed.copy()
        while len(lines) < most and allowed.any() and total > 0:
            line = self._fit(column, rest, self._tallest(rest, allowed), 1 / self.span)
            if lines and line.power < _MIN_SHARE**2 * lines[0].power:
                break
            lines.append(line)
            rest = rest - self._signal(line)
            near = np.ones(self.shape, bool)
            reach = 2 / self.span + line.decay / 2
            for grid, centre, limit in zip(self.frequencies, line.frequency, reach, strict=True):
                near &= np.abs((grid - centre + 0.5) % 1 - 0.5) < limit
            allowed &= ~near
        for k, line in enumerate(lines * (len(lines) > 1)):  # again, now without the others
            rest = rest + self._signal(line)
            lines[k] = self._fit(column, rest, line.frequency, 0.25 / self.span, line.decay)
            rest = rest - self._signal(lines[k])
        noise = np.vdot(rest, rest).real / max(rest.size - 2 * len(self.mix) * len(lines), 1)
        # The tallest of many trial frequencies explains this much even of pure noise.
        chance = noise * (2 * np.log(self.span.prod()) + 2 * len(self.mix) + 8)
        return [
            replace(line, share=line.power / total, error=1.5 * np.sqrt(noise / line.power))
            for line in lines
            if line.power > chance
        ]

    def trace(self, line: Line, spectra: Array) -> Array:
        """The complex direct spectrum through a line: a real mixture of the measured rows."""
        phases = np.array([line.phase(k) for k in range(len(self.span))])
        waves = self._waves(line.frequency, line.decay) * np.exp(1j * self.signs @ phases)[:, None]
        weights = (waves.conj().T @ self.mix).real
        return np.einsum("mc,mcx->x", weights, spectra)

    def _waves(self, frequency: Array, decay: Array) -> Array:
        return np.exp((2j * np.pi * self.signs * frequency - decay) @ self.points.T)

    def _signal(self, line: Line) -> Array:
        return line.amplitudes[:, None] * self._waves(line.frequency, line.decay)

    def _tallest(self, signal: Array, allowed: Array) -> Array:
        power = np.zeros(self.shape, np.float32)
        scaled = signal * self.taper / (np.abs(signal).max() or 1)
        for signs, values in zip(self.signs, scaled, strict=True):
            grid = np.zeros(self.shape, np.complex64)
            grid[tuple((self.points * signs).T)] = values
            power += np.abs(np.fft.fftn(grid)) ** 2
        best = np.unravel_index((power * allowed).argmax(), self.shape)
        return (np.array(best) / self.shape + 0.5) % 1 - 0.5

    def _fit(
        self, column: int, signal: Array, frequency: Array, step: Array, decay: Array | None = None
    ) -> Line:
        """Least squares, by zooming in on each frequency and trying each decay in turn."""
        frequency = frequency.copy()
        decay = 1.5 / self.span if decay is None else decay.copy()
        for zoom in (1, 1 / 4, 1 / 16, 1 / 64):
            for k, time in enumerate(self.points.T):
                product = signal * self._waves(frequency, decay).conj()
                product[self.signs[:, k] < 0] = product[self.signs[:, k] < 0].conj()
                trials = _ZOOM * step[k] * zoom
                turns = np.exp(-2j * np.pi * np.outer(time, trials))
                best = (np.abs(product @ turns) ** 2).sum(0).argmax()
                frequency[k] += trials[best]
                change = np.exp(np.outer(time, decay[k] - _DECAYS / self.span[k]))
                norms = np.exp(-2 * self.points @ decay) @ change**2
                fits = (np.abs((product * turns[:, best]) @ change) ** 2).sum(0) / norms
                decay[k] = _DECAYS[fits.argmax()] / self.span[k]
        waves = self._waves(frequency, decay)
        norm = (np.abs(waves[0]) ** 2).sum()
        amplitudes = (signal * waves.conj()).sum(1) / norm
        power = float((np.abs(amplitudes) ** 2).sum() * norm)
        return Line(column, (frequency + 0.5) % 1 - 0.5, decay, amplitudes, power)
