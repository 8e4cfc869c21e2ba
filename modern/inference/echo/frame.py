"""The frame in which MoDern and DLNMR see a column: the spectrum of its virtual echo."""

from __future__ import annotations

import numpy as np

from modern.processing.echo import echo_mask, echo_ramp, from_echo, to_echo
from modern.processing.transform import fast_length
from modern.sampling import layout
from modern.types import Array, Fids, Samples, Schedule


class EchoFrame:
    """Some columns' measured echo, each scaled so that its zero-filled spectrum peaks at +1."""

    def __init__(self, samples: Samples, schedule: Schedule, delay: tuple[float, ...]) -> None:
        self.grid, self.delay = schedule.grid, delay
        self.size = tuple(fast_length(2 * n) for n in self.grid)
        self.axes = tuple(range(1, len(self.grid) + 1))
        self.known = echo_mask(schedule.mask(), delay, self.size)
        self.ramp = echo_ramp(delay, self.size)
        spectrum = self._transform(layout.expand(samples, schedule))
        top, bottom = (f(spectrum.real, self.axes, keepdims=True) for f in (np.max, np.min))
        self.scale = np.where(top < -bottom, bottom, np.maximum(top, 1e-30))
        self.zero_filled = spectrum / self.scale

    def _transform(self, fids: Fids) -> Array:
        return np.fft.fftn(to_echo(fids, self.delay, self.size), axes=self.axes) * self.ramp

    def spectrum(self, fids: Fids) -> Array:
        """Whole FIDs of the same columns, in this frame."""
        return self._transform(fids) / self.scale

    def consistent(self, spectrum: Array) -> Array:
        """Data consistency: x + F Uᵀ(y − U Fᴴ x), which puts the measured points back."""
        echo = np.fft.ifftn(spectrum * self.ramp.conj(), axes=self.axes) * ~self.known
        return np.fft.fftn(echo, axes=self.axes) * self.ramp + self.zero_filled

    def fids(self, spectrum: Array) -> Fids:
        echo = np.fft.ifftn(spectrum * self.scale * self.ramp.conj(), axes=self.axes)
        return from_echo(echo, self.delay, self.grid).astype(np.float32)
