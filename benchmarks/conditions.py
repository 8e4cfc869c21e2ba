"""Simulated spectra under the conditions that users meet. Shares no code with the training data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from modern import Schedule
from modern.processing.transform import spectrum
from modern.sampling import layout
from modern.sampling.design import make_schedule
from modern.types import Array


@dataclass(frozen=True)
class Condition:
    grid: tuple[int, ...] = (128,)
    density: float = 0.2
    kind: str = "poisson"
    reach: float = 1.0  # the share of the grid that is sampled at all
    peaks: int = 16
    columns: int = 48
    decay: float = 1.5  # over the grid
    weakest: float = 0.2  # of the tallest peak
    noise: float = 0.02  # in one component, the tallest peak being 1
    negative: float = 0.0  # share of the peaks
    phase: float = 0.0  # degrees at the centre
    slope: float = 0.0  # degrees across the spectrum
    delay: float = 0.0
    jitter: float = 0.0  # t1 noise: the gain's standard deviation
    ridge: float = 0.0  # solvent, random in every FID

    def simulate(self, seed: int = 0) -> tuple[Array, Array, Schedule]:
        """The clean and the noisy interferogram, and a schedule."""
        rng = np.random.default_rng(seed)
        heights = np.geomspace(1, self.weakest, self.peaks)
        heights *= np.where(rng.random(self.peaks) < self.negative, -1, 1)
        centres = rng.uniform(0.12, 0.88, self.peaks) * self.columns
        apart = (np.arange(self.columns) - centres[:, None]) / 2
        terms = heights[:, None] * (0.7 * np.exp(-(apart**2) / 2) + 0.3 / (1 + apart**2) ** 2)
        for n in self.grid:
            frequencies = rng.uniform(-0.45, 0.45, (self.peaks, 1))
            rates = self.decay * rng.uniform(0.6, 1.6, (self.peaks, 1)) / n
            phases = np.radians(self.phase + self.slope * frequencies)
            fids = np.exp(
                (2j * np.pi * frequencies - rates) * (np.arange(n) + self.delay) + 1j * phases
            )
            rows = np.stack([fids.real, fids.imag], -1).reshape(self.peaks, 2 * n)
            terms = np.einsum("pn,p...->pn...", rows, terms)
        clean = terms.sum(0)
        each = (*clean.shape[:-1], 1)
        noisy = clean * (1 + self.jitter * rng.normal(size=each))
        noisy += self.noise * rng.normal(size=clean.shape)
        noisy += self.ridge * rng.normal(size=each) / (1 + (np.arange(self.columns) / 2 - 2) ** 2)
        sampled = tuple(round(self.reach * n) for n in self.grid)
        count = round(self.density * np.prod(sampled))
        points = make_schedule(sampled, count, self.kind, seed).points
        return clean, noisy.astype(np.float32), Schedule(points, self.grid)

    def error(self, clean: Array, found: Array) -> float:
        """The relative error over the true spectrum's peaks."""
        true, got = spectrum(clean, self.delay), spectrum(found, self.delay)
        signal = np.abs(true) > self.weakest / 4 * np.abs(true).max()
        return float(np.linalg.norm((got - true)[signal]) / np.linalg.norm(true[signal]))


def zero_filled(rows: Array, schedule: Schedule) -> Array:
    return layout.to_rows(layout.expand(layout.pick(rows, schedule), schedule))


PLAIN = Condition()
CUBE = Condition(grid=(32, 20), density=0.06, columns=20, peaks=12)
CONDITIONS = {
    "128 points, 20%": PLAIN,
    "16 points, 50%": replace(PLAIN, grid=(16,), density=0.5, peaks=8),
    "1024 points, 2%": replace(PLAIN, grid=(1024,), density=0.02),
    "1024 points, 25%": replace(PLAIN, grid=(1024,), density=0.25, peaks=60, columns=24),
    "256 points, 75%": replace(PLAIN, grid=(256,), density=0.75, peaks=40, columns=24),
    "exponential schedule": replace(PLAIN, kind="exponential"),
    "random schedule": replace(PLAIN, kind="random"),
    "half a dwell": replace(PLAIN, delay=0.5),
    "both signs": replace(PLAIN, negative=0.5),
    "constant time": replace(PLAIN, decay=0),
    "broad lines": replace(PLAIN, decay=10),
    "1000:1": replace(PLAIN, weakest=1e-3, noise=1e-4),
    "no noise": replace(PLAIN, noise=0),
    "t1 noise and a solvent ridge": replace(PLAIN, jitter=0.03, ridge=1),
    "phase error of 20°": replace(PLAIN, phase=20),
    "phase unknown (70°, 110° across)": replace(PLAIN, phase=70, slope=110),
    "extrapolated by half": replace(PLAIN, reach=0.67, density=0.3),
    "one column": replace(PLAIN, columns=1, peaks=4),
    "3D, 32 × 20, 6%": CUBE,
    "3D, 96 × 16, 2%": replace(CUBE, grid=(96, 16), density=0.02),
    "3D, 75%": replace(CUBE, grid=(16, 20), density=0.75),
    "3D, crowded, 25%": replace(CUBE, density=0.25, peaks=150, columns=12, negative=0.3),
    "3D, constant time, both signs": replace(CUBE, decay=0, negative=0.5, delay=0.5),
    "3D, 1000:1": replace(CUBE, weakest=1e-3, noise=1e-4, density=0.1),
    "3D, phase unknown": replace(CUBE, phase=70, slope=110),
}
