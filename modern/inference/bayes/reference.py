"""The default model in plain NumPy: the equations of docs/methods/bayesnet.md, with dense matrices.

This is the definition to which tests hold the C kernels and the TensorFlow graph. It is far too
slow for real spectra. Everything is in double precision and in units of the noise, and maps are
(columns, channels, frequencies), with the fine grid flattened.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from modern.inference.bayes import model
from modern.inference.bayes.model import ABSORPTIVE, DILATIONS, OUTPUTS, fine_grid
from modern.inference.bayes.rows import deal
from modern.inference.checkpoint import Weights
from modern.processing.noise import noise_gains
from modern.types import Array, Fids, Samples, Schedule


@dataclass(frozen=True, eq=False)
class Columns:
    """Neighbouring columns of an interferogram, and what is known of the whole spectrum."""

    samples: Samples
    schedule: Schedule
    delay: tuple[float, ...]
    decay: Array  # over the grid, in each dimension

    @cached_property
    def power(self) -> Array:
        """P: (columns, 1, 1)."""
        return np.square(self.samples, dtype=float).mean((1, 2), keepdims=True) + 0.1


@dataclass(frozen=True, eq=False)
class State:
    """What one round leaves to the next."""

    variance: Array  # γ: (columns, 4, frequencies)
    mean: Array  # μ: (columns, 3, frequencies); lines of any phase have none
    noise: Array  # σ²: (columns, 1, 1)
    hidden: Array  # h: (columns, channels, frequencies)


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the exact solve gives. Its 3 + 2^d maps are those of `atoms`."""

    q: Array  # (columns, 3 + 2^d, frequencies)
    s: Array  # (columns, 4, frequencies)
    amplitude: Array  # a: like q
    misfit: Array  # m: (columns, 1, 1); 1 if σ² is right
    used: Array  # u: (columns, 1, 1); the fraction of the measured values that the lines use up


def start(x: Columns, channels: int) -> State:
    """Return a flat prior with each column's own power."""
    size = math.prod(fine_grid(x.schedule.grid))
    flat = x.power * np.ones(size) / size
    variance = flat * model.starting_fractions(len(x.delay))[:, None]
    mean, hidden = (np.zeros((len(flat), n, size)) for n in (ABSORPTIVE, channels))
    return State(variance, mean, 1 + model.INSTABILITY * x.power, hidden)


def one_round(x: Columns, state: State, w: Weights, groups: Array) -> State:
    """Solve, propose, correct and update, with each column split into so many `groups`.

    `w` is from `model.round_weights`. If it holds no network, this is a round of `bayes`.
    """
    found = solve(x, state, w, groups)
    step = mackay(x, state, w, found)
    output, hidden = np.zeros((len(step), OUTPUTS, step.shape[2])), state.hidden
    if "enter" in w:
        height = found.amplitude[:, :ABSORPTIVE].sum(1, keepdims=True)
        height = height * np.sqrt(len(x.schedule) / state.noise)
        output, hidden = network(x, state, w, *features(x, state, found, step, height, groups))
    return State(*update(x, state, w, found, step, output), hidden)


def solve(x: Columns, state: State, w: Weights, groups: Array) -> Posterior:
    """K = G ∘ A Γ Aᵀ + σ² I,  v = K⁻¹ (y − A μ),  q = Aᵀ v,  s = diag(Aᵀ K⁻¹ A),  a = μ + γ q."""
    lines = dictionary(x, x.schedule, w)
    maps, n, size = lines.shape
    A = np.hstack(list(lines))
    y = x.samples.reshape(-1, n, 1)
    gamma = state.variance[:, np.minimum(np.arange(maps), ABSORPTIVE)].reshape(len(y), -1, 1)
    mu = np.pad(state.mean, [(0, 0), (0, maps - ABSORPTIVE), (0, 0)]).reshape(gamma.shape)
    G = np.stack([blocks(x.schedule, count) for count in groups])

    inverse = np.linalg.inv(G * (A @ (gamma * A.T)) + state.noise * np.eye(n))
    v = inverse @ (y - A @ mu)
    q = A.T @ v
    s = (A * (inverse @ A)).sum(1)
    amplitude = mu + gamma * q

    trace = np.trace(inverse, axis1=1, axis2=2)[:, None, None]
    q, s, amplitude = (value.reshape(-1, maps, size) for value in (q, s, amplitude))
    s = np.maximum(_by_kind(s), 1e-9 / x.power)
    return Posterior(q, s, amplitude, v.mT @ v / trace, 1 - state.noise * trace / n)


def mackay(x: Columns, state: State, w: Weights, found: Posterior) -> Array:
    """Δ, the log of the factor by which γ ← γ q² / s changes γ, pooled over seven columns."""
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(x.samples))]))
    pool = (apart[..., None] == np.arange(4)) @ np.exp(w["pool"], dtype=float)
    fraction, spent = state.variance / x.power, state.variance * found.s
    gained = fraction * (state.variance * _by_kind(found.q**2) + 0.02 * spent)
    return np.log(np.tensordot(pool, gained, 1) / np.tensordot(pool, spent, 1) / fraction)


def features(
    x: Columns, state: State, found: Posterior, step: Array, height: Array, groups: Array
) -> tuple[Array, Array]:
    """Return what the network sees, scaled to about ±1: 16 maps, and 9 numbers for each column."""
    maps = [
        0.5 * step,
        0.2 * np.log(state.variance * len(x.schedule) / state.noise) + 0.6,
        0.3 * np.log(state.variance * found.s) + 1.5,
        0.6 * _squash(found.q[:, :ABSORPTIVE] / np.sqrt(found.s[:, :ABSORPTIVE])),
        0.5 * _squash(height),
    ]
    numbers = [
        np.ones_like(x.power),
        0.5 * np.log(found.misfit + 1e-3),
        2 * found.used - 1,
        0.3 * np.log(state.noise),
        0.2 * np.log(x.power / state.noise),
        0.5 * np.stack([model.setting(x.schedule, x.decay, count) for count in groups])[..., None],
    ]
    return np.concatenate(maps, 1), np.concatenate(numbers, 1)


def network(
    x: Columns, state: State, w: Weights, maps: Array, numbers: Array
) -> tuple[Array, Array]:
    """Return the 12 output maps o, and the hidden maps h for the next round."""
    h = w["enter"] @ maps + w["enter_column"] @ numbers + w["recall"] @ state.hidden
    for k, (along, across) in enumerate(DILATIONS):
        r = np.maximum(h, 0)
        stencil = np.concatenate([r, _around(r, x.schedule.grid, along), _beside(r, across)], 1)
        h = h + w["layers"][k] @ stencil + w["layers_bias"][k, :, None]
        if k == 1:
            h = h + w["summary"] @ r.mean(2, keepdims=True)
    h = np.clip(h, 0, 12)
    return w["leave"] @ h + w["leave_bias"][:, None], h


def update(
    x: Columns, state: State, w: Weights, found: Posterior, step: Array, o: Array
) -> tuple[Array, Array, Array]:
    """Return the next γ, μ and σ². With o = 0, this is MacKay's rule."""
    change = (1 + 0.5 * o[:, [9]]) * step + o[:, :4]
    variance = np.minimum(state.variance * np.exp(np.clip(change, -12, 12)), 100 * x.power)
    variance += 1e-4 * state.noise / step.shape[2]
    variance[:, ABSORPTIVE:] += claimed_variance(found)

    a, spread = found.amplitude[:, :ABSORPTIVE], np.sqrt(variance[:, :ABSORPTIVE])
    mean = 0.3 * (o[:, 4:7] * spread + o[:, [7]] * a + o[:, [8]] * _beside(a, 1))

    change = w["noise_step"] * np.log(found.misfit + 1e-3) + 0.5 * o[:, [10]].mean(2, keepdims=True)
    return variance, mean, state.noise * np.exp(np.clip(change, -3, 3)) + 1e-8 * x.power


def claimed_variance(found: Posterior) -> Array:
    """Return what the evidence adds to γ of the lines of any phase: nothing for noise."""
    s = found.s[:, ABSORPTIVE:]
    score = _by_kind(found.q**2)[:, ABSORPTIVE:] / s
    odds = (score / (model.PLAIN * (found.misfit + 1e-3))) ** 8
    return model.CLAIMED * score / s * odds / (1 + odds)


def complete(x: Columns, w: Weights, found: Posterior) -> Fids:
    """Return the last solve's lines on the whole grid: (columns, *grid, components)."""
    grid = x.schedule.grid
    lines = dictionary(x, Schedule.whole(grid), w)
    values = np.tensordot(found.amplitude, lines, ([1, 2], [0, 2]))
    return values.reshape(len(values), *grid, -1)


def error_variance(
    x: Columns, state: State, w: Weights, found: Posterior, groups: Array, spectrum: Array
) -> Array:
    """Predict the variance of the standard `spectrum`; both are (columns, 1, frequencies)."""
    floor = state.noise * noise_gains(x.schedule, x.delay)[1]
    step, height = mackay(x, state, w, found), spectrum / np.sqrt(floor)
    o, _ = network(x, state, w, *features(x, state, found, step, height, groups))
    factors = np.exp(np.clip(2 * o, -15, 15))
    return floor * factors[:, [0]] + spectrum**2 * math.exp(-5) * factors[:, [1]]


def dictionary(x: Columns, schedule: Schedule, w: Weights) -> Array:
    """Return the `atoms`, each kind with its own decay."""
    lines = atoms(schedule, x.delay)
    fixed, factor = np.exp(w["width"], dtype=float)[..., None]
    rates = (fixed + factor * x.decay)[np.minimum(np.arange(len(lines)), ABSORPTIVE)]
    return lines * np.exp(-rates @ times(schedule, x.delay).T)[..., None]


def atoms(schedule: Schedule, delay: tuple[float, ...]) -> Array:
    """Return undamped lines: (3 + 2^d, values, frequencies); a value is (point, component).

    The first three maps are absorptive. The rest are the 2^d phases of the fourth kind.
    """
    grid, d = schedule.grid, len(schedule.grid)
    points = schedule.points.repeat(2**d, 0)
    parts = np.tile(np.arange(2**d), len(schedule))
    phases = np.array([0] * ABSORPTIVE + list(range(2**d)))[:, None]
    lines = np.ones((len(phases), len(points), 1))
    for j, axis in enumerate(zip(grid, delay, fine_grid(grid), strict=True)):
        factor = waves(*axis)[phases >> j & 1, points[:, j], parts >> j & 1]
        lines = (lines[..., None] * factor[:, :, None]).reshape(*factor.shape[:2], -1)
    return lines


@lru_cache(32)  # training asks for the same few in every example
def waves(n: int, delay: float, size: int) -> Array:
    """Return each frequency's FID in absorption and dispersion: (2, n, 2, size)."""
    angles = 2 * np.pi * np.outer(np.arange(n) + delay, np.fft.fftfreq(size))
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([np.stack([cos, sin], 1), np.stack([-sin, cos], 1)])


def times(schedule: Schedule, delay: tuple[float, ...]) -> Array:
    """Return when each value was measured, as a fraction of the grid: (values, dimensions)."""
    return ((schedule.points + delay) / schedule.grid).repeat(2 ** len(delay), 0)


def blocks(schedule: Schedule, groups: int) -> Array:
    """G: the number of groups where two values are in the same one, and else 0."""
    group = deal(schedule, groups).repeat(2 ** len(schedule.grid))
    return groups * (group[:, None] == group).astype(float)


def _by_kind(maps: Array) -> Array:
    """The phases of the fourth kind share one variance, so their evidence is summed."""
    return np.add.reduceat(maps, np.arange(ABSORPTIVE + 1), 1)


def _squash(z: Array) -> Array:
    """Compress values by an odd function that is linear near zero, and logarithmic beyond."""
    root = np.sqrt(1 + z * z)
    return z / root * (1 + np.log(root))


def _around(maps: Array, grid: tuple[int, ...], distance: int) -> Array:
    """Return the mean of the 2d frequencies that far away. Spectra are periodic."""
    cube = maps.reshape(*maps.shape[:2], *fine_grid(grid))
    shifted = [np.roll(cube, k, j) for j in range(2, cube.ndim) for k in (-distance, distance)]
    return np.mean(shifted, 0).reshape(maps.shape)


def _beside(maps: Array, distance: int) -> Array:
    """Return the mean of the two columns that far away, with zeros beyond the edges."""
    padded = np.pad(maps, [(distance, distance), (0, 0), (0, 0)])
    return (padded[: len(maps)] + padded[2 * distance :]) / 2
