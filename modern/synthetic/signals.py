"""Synthetic FIDs: those of the MoDern paper, and ones with the faults of measured data.

Each function returns (clean, measured, noise): two arrays (columns, *grid, components), and the
standard deviation of the thermal noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from modern.synthetic.recipe import Signals
from modern.types import Array, Fids, Schedule


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def hypercomplex(heights: Array, lines: list[Array]) -> Fids:
    """Sum the peaks, given `heights` (columns, peaks) and a complex (peaks, N) for each axis."""
    product = np.ones((heights.shape[1], 1, 1), np.float32)
    for line in lines:
        parts = np.stack([line.real, line.imag], -1).astype(np.float32)
        product = product[:, :, None, None, :] * parts[:, None, :, :, None]
        product = product.reshape(len(line), -1, 2 * product.shape[-1])
    total = _mixed(heights, product.reshape(len(product), -1))
    return total.reshape(len(heights), *(line.shape[1] for line in lines), -1)


def _mixed(weights: Array, rows: Array) -> Array:
    """Return weights @ rows, for rows of FIDs. Complex weights turn the phase in y."""
    kind = np.complex64 if np.iscomplexobj(weights) else np.float32
    return (weights.astype(kind) @ rows.view(kind)).view(np.float32)


def paper_signal(
    grid: tuple[int, ...], columns: int, phased: bool, rng: Generator
) -> tuple[Fids, Fids, float]:
    """Draw independent columns of 1 to 10 Lorentzian peaks, as in Table S1-1 of Wang et al."""
    noise, fids = 1e-4, []
    for _ in range(columns):
        peaks = int(rng.integers(1, 11))
        lines = []
        for n in grid:
            frequency, lifetime = rng.uniform(0.01, 0.99, peaks), rng.uniform(10, 179.2, peaks)
            phase = 0 if phased else rng.uniform(0, 2 * np.pi, (peaks, 1))
            exponent = np.outer(2j * np.pi * frequency - 1 / lifetime, np.arange(n))
            lines.append(np.exp(exponent + 1j * phase))
        fids.append(hypercomplex(rng.uniform(0.05, 1, (1, peaks)), lines))
    clean = np.concatenate(fids)
    return clean, clean + noise * rng.standard_normal(clean.shape, np.float32), noise


def realistic_signal(
    signals: Signals, schedule: Schedule, delay: tuple[float, ...], phased: bool, rng: Generator
) -> tuple[Fids, Fids, float]:
    """Draw a strip whose crowding ranges from trivial to too much for the schedule."""

    def happens(fraction: float) -> bool:
        """A feature that a recipe leaves out draws no number, so it changes no other example."""
        return bool(fraction) and rng.random() < fraction

    grid, columns = schedule.grid, signals.columns
    magnitude = happens(signals.magnitude)
    phased = phased and not magnitude
    direct = _DirectDimension(columns, signals.zero_filling, magnitude, rng)
    most = min(0.9 * len(schedule) * len(grid), 40)
    crowding = max(log_uniform(rng, 0.4, max(most, 1)), log_uniform(rng, 0.4, max(most, 1)))
    peaks = max(1, rng.poisson(crowding * direct.span / direct.peak_width))

    heights = _heights(peaks, rng)
    places = _places(peaks, len(grid), [direct.span / direct.peak_width, *grid], rng)
    breadth = rng.lognormal(0, rng.uniform(0.05, 0.55), peaks)
    breadth[rng.random(peaks) < rng.choice([0, 0.05, 0.2])] *= rng.uniform(2, 5)
    if happens(signals.multiplets):
        resolution = np.array([direct.span / direct.peak_width, *grid])
        parents, offsets, weights = _multiplets(peaks, len(grid), rng)
        heights, breadth = heights[parents] * weights, breadth[parents]
        places = places[parents] + offsets / resolution
    dispersive = happens(signals.dispersive)
    x_phase = rng.normal(0, 0.3) * (rng.random() < 0.7) if dispersive else 0.0
    profiles = direct.profiles(places[:, 0], breadth, x_phase) * heights
    if dispersive:
        outside = rng.integers(len(places), size=int(log_uniform(rng, 2, 60)))
        profiles = np.hstack([profiles, direct.tails(len(outside), x_phase) * heights[outside]])
        elsewhere = _places(len(outside), len(grid), [1, *grid], rng)
        places, breadth = np.vstack([places, elsewhere]), np.append(breadth, breadth[outside])
    scattered = not phased and rng.random() < 0.35
    lines = [
        _lines(n, first, places[:, 1 + axis], breadth, rng)
        * np.exp(1j * _phases(places[:, 1 + axis], phased, scattered, rng))[:, None]
        for axis, (n, first) in enumerate(zip(grid, delay, strict=True))
    ]
    if magnitude and rng.random() < 0.5:
        lines[0] *= _build_up(len(places), grid[0], delay[0], rng)
    if rng.random() < 0.02:
        profiles *= 0  # noise alone
    elif rng.random() < 0.05:  # a coarse direct dimension, whose columns are all unlike
        profiles *= (rng.random(profiles.shape) < 0.25) * rng.lognormal(0, 0.5, profiles.shape)
    clean = hypercomplex(profiles, lines)

    # Signal to noise of a middling peak, in the spectrum of the sampled points.
    ratio = math.sqrt(log_uniform(rng, 2, 1500) * log_uniform(rng, 2, 500))
    noise = math.sqrt(len(schedule)) / ratio
    if happens(signals.tails):
        clean += noise * _giant(direct, grid, delay, phased, rng)
    if happens(signals.axial):
        highest = max(float(np.abs(profiles).max()), noise)
        for _ in range(rng.choice([1, 1, 2, 3])):
            height = max(highest * log_uniform(rng, 0.01, 4), noise * log_uniform(rng, 0.3, 3))
            clean += height * _axial_line(columns, grid, delay, rng)
    if happens(signals.first_increment):
        _spoil_first_increment(clean, rng)
    measured = clean + noise * direct.noise(clean.shape[1:])
    measured += _instability(clean, rng)
    if rng.random() < signals.ridges:
        height = noise * log_uniform(rng, 1, 50)
        ridge, steady = _ridge(direct, clean.shape[1:], rng)
        measured += height * ridge
        if signals.axial:
            clean += height * steady
    if happens(signals.streaks):
        measured += _streaks(direct, places[: len(heights), 0], heights, clean.shape[1:], rng)
    return clean, measured, noise


class _DirectDimension:
    """Line shapes and noise along the columns, as a window and zero filling leave them.

    They are real, but magnitude data keeps the imaginary part, in the same place as that of y.
    """

    def __init__(
        self, columns: int, zero_filling: tuple[float, ...], magnitude: bool, rng: Generator
    ) -> None:
        self.rng, self.columns = rng, columns
        self.kept: Callable[[Array], Array] = np.real
        if magnitude:
            self.kept = np.conj if rng.random() < 0.5 else np.asarray
        if zero_filling:
            fill = rng.choice(zero_filling) * rng.uniform(0.85, 1.18)
        else:
            fill = rng.choice([1, 2, 2, 2, rng.uniform(2, 4.5)])
        self.decay = log_uniform(rng, 0.7, 14)  # over the acquisition time
        self.peak_width = fill * (1.5 + self.decay / 4)  # in columns
        self.span = columns + 2 * self.peak_width  # peaks just outside reach in
        self.period = 4 * self.span
        count = math.ceil(self.period / fill)
        self.times = np.arange(count)
        start = 0 if magnitude and rng.random() < 0.7 else rng.uniform(0.3, 0.5)
        window = np.sin(np.pi * (start + (0.98 - start) * self.times / count)) ** rng.choice([1, 2])
        window[0] /= 2
        turns = np.outer(np.arange(columns) - columns / 2, self.times) / self.period
        self.transform = window * np.exp(-2j * np.pi * turns)

    def profiles(self, places: Array, breadth: Array, phase_error: float) -> Array:
        """Return line shapes (columns, peaks) of height about 1, at `places` from -0.5 to 0.5."""
        rng, fraction = self.rng, self.times[:, None] / len(self.times)
        rates = self.decay * breadth * rng.lognormal(0, 0.2, len(places))
        coupling = rng.choice([0, 2]) * rng.random(len(places))
        envelope = np.exp(-fraction * rates) * np.cos(np.pi * coupling * fraction)
        phase = phase_error + rng.normal(0, 0.06) + rng.normal(0, 0.03, len(places))
        turns = np.outer(self.times, places) * self.span / self.period
        shapes = self.kept(self.transform @ (envelope * np.exp(2j * np.pi * turns + 1j * phase)))
        return shapes / (np.abs(self.transform[0]) @ np.abs(envelope))

    def tails(self, peaks: int, phase_error: float) -> Array:
        """Return what lines of height 1 outside the strip leave in it: (columns, peaks)."""
        rng = self.rng
        beyond = self.columns / 2 + self.peak_width * np.exp(rng.uniform(0, 3, peaks))
        apart = np.arange(self.columns)[:, None] - self.columns / 2
        apart = (apart + beyond * rng.choice([1, -1], peaks)) / (0.4 * self.peak_width)
        phases = phase_error + rng.normal(0, 0.05, peaks)
        baseline = rng.normal(0, 0.01) * rng.choice([0, 1])  # from a wrong first point in x
        return self.kept(np.exp(1j * phases) / (1 + 1j * apart)) + baseline

    def noise(self, shape: tuple[int, ...]) -> Fids:
        """Return unit noise (columns, *shape), correlated between neighbours."""
        covariance = self.kept(self.transform @ self.transform.conj().T)
        root = np.linalg.cholesky(covariance / covariance[0, 0] + 1e-6 * np.eye(self.columns))
        white = self.rng.standard_normal((self.columns, math.prod(shape)), np.float32)
        return _mixed(root, white).reshape(-1, *shape)


def _heights(peaks: int, rng: Generator) -> Array:
    heights = rng.lognormal(0, log_uniform(rng, 0.15, 1.3), peaks)
    if rng.random() < 0.5:  # minor forms, impurities, folded and side-chain peaks
        minor = rng.random(peaks) < rng.uniform(0.1, 0.6)
        heights[minor] *= np.exp(rng.uniform(-4, -1, minor.sum()))
    if rng.random() < 0.2:  # a diagonal
        heights[rng.random(peaks) < 0.15] *= log_uniform(rng, 10, 1000)
    negative = rng.random(peaks) < rng.choice([0, 0.08, 0.5], p=[0.6, 0.22, 0.18])
    return heights * np.where(negative, -1, 1) * rng.choice([1, -1])


def _places(peaks: int, dimensions: int, resolution: list[float], rng: Generator) -> Array:
    """Draw positions (peaks, 1 + dimensions) from -0.5 to 0.5, the direct dimension first."""
    places = rng.uniform(-0.5, 0.5, (peaks, 1 + dimensions))
    if rng.random() < 0.6:  # most of a protein's peaks lie in one region
        inside = rng.random(peaks) < 0.8
        spread = rng.uniform(0.05, 0.22)
        places[inside, 1:] = rng.normal(rng.uniform(-0.2, 0.2), spread, (inside.sum(), dimensions))
    parents = rng.integers(peaks, size=peaks)
    near = rng.random(peaks) < rng.uniform(0, 0.4)
    nudge = rng.normal(0, rng.uniform(0.5, 3), places.shape) / resolution
    places[near] = (places[parents] + nudge)[near]
    if rng.random() < 0.3:  # strips: cross peaks share all their shifts but one
        shared = rng.random(peaks) < 0.7
        kept = np.arange(1 + dimensions) != rng.integers(1, 1 + dimensions)
        places[np.ix_(shared, kept)] = places[parents % max(1, peaks // 4)][np.ix_(shared, kept)]
    return (places + 0.5) % 1 - 0.5


def _multiplets(peaks: int, dimensions: int, rng: Generator) -> tuple[Array, Array, Array]:
    """Split some of the peaks by one or two couplings.

    Returns each component's peak, its offsets (components, 1 + dimensions) in line widths, and its
    weight. A coupling splits x alone, tilts the multiplet, or splits x and y in antiphase (COSY).
    """
    kind = rng.choice(["direct", "tilted", "antiphase"], p=[0.45, 0.4, 0.15])
    parents = np.arange(max(1, peaks // 2))  # fewer, as each takes up more room
    offsets, weights = np.zeros((len(parents), 1 + dimensions)), np.ones(len(parents))
    size = np.array([log_uniform(rng, 0.2, 1), *(log_uniform(rng, 0.1, 1.5) * np.ones(dimensions))])
    for coupling in range(2 if kind == "antiphase" else rng.integers(1, 3)):
        axes = np.ones(1 + dimensions) * (kind == "tilted")
        axes[coupling if kind == "antiphase" else 0] = 1
        split = kind == "antiphase" or rng.random(peaks) < 0.8
        step = (rng.uniform(0.3, 1.3, peaks) * split)[parents, None] * size * axes
        parents, offsets = np.tile(parents, 2), np.vstack([offsets + step, offsets - step])
        weights = np.append(weights, -weights) if kind == "antiphase" else np.tile(weights, 2) / 1.6
    return parents, offsets, weights


def _lines(n: int, delay: float, places: Array, breadth: Array, rng: Generator) -> Array:
    """Draw complex lines (peaks, n): Lorentzian or partly Gaussian, some split by couplings."""
    times = np.arange(n) + delay
    fraction = times / n
    decay = rng.uniform(0, 0.1) if rng.random() < 0.15 else log_uniform(rng, 0.25, 6.5)
    rates = (decay * breadth * rng.lognormal(0, 0.12, len(places)))[:, None]
    gaussian = rng.choice([0, rng.uniform(0, 0.5)])
    envelope = np.exp(-(1 - gaussian) * rates * fraction - gaussian * rates * fraction**2)
    if rng.random() < 0.35:
        coupling = log_uniform(rng, 0.15, 2.5)  # J times the acquisition time
        for _ in range(rng.integers(1, 3)):
            split = coupling * rng.uniform(0.6, 1.2, len(places)) * (rng.random(len(places)) < 0.7)
            envelope = envelope * np.cos(np.pi * np.outer(split, fraction))
    if rng.random() < 0.2:  # exchange or cross-correlation: a second, faster decay
        fast = rng.uniform(0, 0.4, (len(places), 1))
        envelope = envelope * (1 - fast + fast * np.exp(-rng.uniform(3, 12) * fraction))
    return envelope * np.exp(2j * np.pi * np.outer(places, times))


def _build_up(peaks: int, n: int, delay: float, rng: Generator) -> Array:
    """Return the envelopes (peaks, n) of a COSY, whose cross peaks grow from zero as sin(πJt)."""
    couplings = log_uniform(rng, 0.1, 2) * rng.uniform(0.3, 1.3, (peaks, 1))
    angles = np.pi * couplings * (np.arange(n) + delay) / n
    return np.where(rng.random((peaks, 1)) < 0.6, np.sin(angles), np.cos(angles))


def _phases(places: Array, phased: bool, scattered: bool, rng: Generator) -> Array:
    if scattered:
        return rng.uniform(0, 2 * np.pi, len(places))
    if not phased:
        return rng.uniform(0, 2 * np.pi) + rng.choice([0, np.pi]) * rng.normal() * places
    error = math.radians(rng.choice([1, 3, 12], p=[0.35, 0.4, 0.25]))
    scatter = rng.normal(0, math.radians(rng.uniform(0, 3)), len(places))
    return rng.normal(0, error) + rng.normal(0, error) * places + scatter


def _giant(
    direct: _DirectDimension,
    grid: tuple[int, ...],
    delay: tuple[float, ...],
    phased: bool,
    rng: Generator,
) -> Fids:
    """Return a very strong peak in the strip or beside it, in units of the noise.

    Its tails, which a phase error lengthens, fill a band of columns as a solvent ridge does.
    """
    centre = rng.uniform(-1, 2) * direct.columns
    apart = (np.arange(direct.columns) - centre) / (direct.peak_width * rng.uniform(0.3, 0.8))
    profile = (np.exp(1j * rng.normal(0, 0.12)) / (1 + 1j * apart)).real
    profile *= log_uniform(rng, 20, 5000) * rng.choice([1, -1])
    lines = [
        _lines(n, first, place, np.ones(1), rng) * np.exp(1j * _phases(place, phased, False, rng))
        for n, first, place in zip(grid, delay, rng.uniform(-0.5, 0.5, (len(grid), 1)), strict=True)
    ]
    return hypercomplex(profile[:, None], lines)


def _axial_line(
    columns: int, grid: tuple[int, ...], delay: tuple[float, ...], rng: Generator
) -> Fids:
    """Return a line through every column, in any phase, as water or a receiver offset leaves it.

    It lies at the edge of the spectrum, at the carrier, or now and then elsewhere. Unlike a
    solvent ridge it is the same in every FID, so it is signal that can be predicted.
    """
    position = np.linspace(-1, 1, columns)[:, None]
    profiles = 1 + rng.normal(0, log_uniform(rng, 0.01, 0.6)) * position
    if rng.random() < 0.3:  # its phase turns along x
        profiles = np.hstack([profiles, rng.normal(0, 0.4) * position])
    lines = []
    for n, first in zip(grid, delay, strict=True):
        frequency = rng.choice([0.5, 0, rng.uniform(-0.5, 0.5)], p=[0.45, 0.35, 0.2])
        frequency += rng.normal(0, rng.choice([0, 0.3, 1])) / n
        decay = rng.choice([0, log_uniform(rng, 0.2, 5)], p=[0.3, 0.7])
        phases = rng.uniform(0, 2 * np.pi, (profiles.shape[1], 1))
        exponent = (2j * np.pi * frequency - decay / n) * (np.arange(n) + first)
        lines.append(np.exp(exponent + 1j * phases))
    return hypercomplex(profiles, lines)


def _spoil_first_increment(fids: Fids, rng: Generator) -> None:
    """Change the gain and phase of the first increment in y, as pulses of finite length do."""
    first = fids[:, 0].view(np.complex64)
    first *= rng.uniform(0.5, 1.25) * np.exp(1j * rng.normal(0, 0.25) * (rng.random() < 0.7))


def _instability(clean: Fids, rng: Generator) -> Fids:
    """t1 noise: gain, phase and field wander from one FID to the next, and the first may be off."""
    level = log_uniform(rng, 5e-4, 5e-2)
    slope = np.gradient(clean, axis=0) if len(clean) > 1 else clean
    quadrature = clean[..., np.arange(clean.shape[-1]) ^ 1]
    wander = rng.standard_normal((3, *clean.shape[1:]), np.float32)
    if rng.random() < 0.3:  # a field that jitters turns the phase more at later times
        wander[2] = (wander[2].T * np.linspace(0.3, 2, clean.shape[1])).T
    gain, shift, phase = (level * rng.random(3)).tolist()
    error = gain * wander[0] * clean + shift * wander[1] * slope + phase * wander[2] * quadrature
    if rng.random() < 0.15:
        error[:, 0] += rng.normal(0, 0.04) * clean[:, 0]
    return error


def _streaks(
    direct: _DirectDimension, places: Array, heights: Array, shape: tuple[int, ...], rng: Generator
) -> Fids:
    """t1 noise from protons on ¹²C, which cancel only on average: sharp, and near peaks in x."""
    sources = rng.choice(len(places), rng.integers(1, 7), p=heights**2 / (heights @ heights))
    centres = places[sources] + rng.normal(0, rng.choice([0.01, 0.1]), len(sources))
    breadth = np.full(len(sources), rng.uniform(0.3, 1))
    sizes = np.abs(heights[sources]) * log_uniform(rng, 0.01, 0.4)
    profiles = np.hstack([direct.profiles(centres, breadth, p) * sizes for p in (0, np.pi / 2)])
    wander = rng.standard_normal((profiles.shape[1], *shape), np.float32)
    return _mixed(profiles, wander.reshape(len(wander), -1)).reshape(-1, *shape)


def _ridge(direct: _DirectDimension, shape: tuple[int, ...], rng: Generator) -> list[Fids]:
    """Draw residual solvent, which is random in every FID. Also return its axial peak alone."""
    centre, width = rng.uniform(0, direct.columns), log_uniform(rng, 1, 12)
    profile = 1 / (1 + ((np.arange(direct.columns) - centre) / width) ** 2)
    axial = rng.normal(0, 1, shape[-1]) * rng.choice([0, 1, 4])
    signs = rng.choice([1, -1]) ** np.indices(shape)[:-1].sum(0)
    parts = rng.standard_normal(shape) + axial * signs, axial * signs
    return [np.multiply.outer(profile, part).astype(np.float32) for part in parts]
