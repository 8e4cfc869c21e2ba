"""Compressed sensing by iterative soft thresholding."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from modern.method import Problem
from modern.types import Array, Fids, Samples, Schedule

from .fourier import SampledFourier
from .options import Checked, check_memory, option

# Lines that are iterated together. More leave the cache; with fewer, threads queue for Python.
_CACHED = 2**18
_FIRST, _DEEPEST = 0.8, 1e-4  # thresholds, as shares of a column's tallest peak


@dataclass(frozen=True)
class IST(Checked):
    """Compressed sensing on the virtual echo: iterative soft thresholding (IST-CS).

    Descends ½‖y − As‖² + τ‖s‖₁ over the real spectrum s, with momentum, while τ falls
    geometrically from the column's tallest peak to its noise. Data that is not phased has no
    echo: s is then hypercomplex, and its magnitude is thresholded.
    """

    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    batch: ClassVar[int] = 32

    iterations: int = option(60, "steps of the falling threshold", 2, 10**6)
    threshold: float = option(0.7, "the last threshold, in standard deviations of the noise")
    momentum: float | None = option(None, "share of a step that is repeated; 0 is plain IST", 0, 1)
    fill: float | None = option(None, "lines for each increment, along each axis", 2, 16)

    def complete(self, samples: Samples, problem: Problem) -> Fids:
        """Fill in the grid: (columns, sampled, components) -> (columns, *grid, components)."""
        grid, phased = problem.schedule.grid, problem.phased
        # An echo of only twice the grid wraps round, which lines that have not decayed cannot do.
        fill = self.fill or (4 if phased else 3) - (len(grid) == 3)
        size = tuple(2 * math.ceil(fill * n / 2) for n in grid)
        lines = math.prod(size) * (1 if phased else 2 ** len(grid))
        check_memory(20 * lines, "IST on this grid", "set fill=2, or give a smaller size")
        sampled, whole = _transforms(problem.schedule, problem.delay, size, phased)
        fids = np.empty((len(samples), *grid, samples.shape[-1]), np.float32)
        step = max(1, _CACHED // lines)
        for start in range(0, len(samples), step):
            part = slice(start, start + step)
            spectra = self._spectra(samples[part], problem.noise[part], sampled, problem)
            fids[part] = whole.forward(spectra).reshape(fids[part].shape)
        return fids

    def _spectra(
        self, samples: Array, noise: Array, fourier: SampledFourier, problem: Problem
    ) -> Array:
        weights = fourier.weights**2
        ahead = fourier.adjoint(weights * samples)
        top = np.abs(ahead).reshape(len(samples), -1).max(1) + 1e-20
        noise = noise * math.sqrt(weights.size / ahead[0].size)  # of one line
        last = np.clip(self.threshold * noise, _DEEPEST * top, top)
        shrink = _shrink_real if problem.phased else _shrink_magnitude
        # A step fills the gaps in proportion to the density, so sparse schedules need more push.
        usual = min(max(1 - 1.5 * problem.schedule.density, 0.5), 0.92)
        momentum = usual if self.momentum is None else self.momentum
        spectra = np.zeros_like(ahead)
        for level in np.geomspace(_FIRST * top, last, self.iterations, dtype=np.float32):
            spectra, change = shrink(ahead, level), spectra
            np.subtract(spectra, change, out=change)
            change *= momentum
            ahead = np.add(spectra, change, out=change)
            ahead += fourier.adjoint(weights * (samples - fourier.forward(ahead)))
        return spectra


@lru_cache(maxsize=1)
def _transforms(
    schedule: Schedule, delay: tuple[float, ...], size: tuple[int, ...], phased: bool
) -> tuple[SampledFourier, SampledFourier]:
    """Transforms to the sampled points and to the whole grid, shared by all batches."""
    everything = Schedule(np.argwhere(np.ones(schedule.grid, bool)), schedule.grid)
    return (
        SampledFourier(schedule, delay, size, phased),
        SampledFourier(everything, delay, size, phased),
    )


def _shrink_real(spectra: Array, level: Array) -> Array:
    """Soft thresholding at each column's level, in place."""
    lines = spectra.reshape(len(spectra), -1)
    lines -= lines.clip(-level[:, None], level[:, None])
    return lines.reshape(spectra.shape)


def _shrink_magnitude(spectra: Array, level: Array) -> Array:
    """Soft thresholding of each line's hypercomplex magnitude, in place."""
    parts = spectra.reshape(len(spectra), *(k for n in spectra.shape[1:] for k in (2, n // 2)))
    magnitude = np.sqrt((parts**2).sum(tuple(range(1, parts.ndim, 2)), keepdims=True))
    level = level.reshape(-1, *(1,) * (parts.ndim - 1))
    parts *= 1 - level / np.maximum(magnitude, level)
    return parts.reshape(spectra.shape)
