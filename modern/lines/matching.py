"""Finds how a root spectrum lies in an experiment: the shared axes, their senses and their offsets.

The experiment is projected onto the shared axes, in a way that no phase affects. The roots are then
laid over that at every offset. The right one stands out as a spike, which a wrong root lacks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from modern.io.nuclei import elements
from modern.lines.entries import hertz_of
from modern.lines.roots import Match, Roots
from modern.lines.shapes import PHASE, RATE, TERMS
from modern.lines.signal import Signal
from modern.lines.strip import Strip, filtered
from modern.processing.transform import fast_length
from modern.types import Array

_MAP_POINTS = 2**17  # of one column's spectrum: later increments are left out to keep within it
_SLAB = 2**21  # points that are transformed at once

# Thresholds, from chemistry.
USUAL_WIDTH = 22.0  # Hz: of a proton in a small protein, where the roots give none
FARTHEST = 0.4  # ppm: the largest offset in x that is tried, which covers TROSY and referencing

# Thresholds, empirical: simulated proteins and the measured HNCO guided them.
_SURROUNDINGS = 2.5  # FWHM: the σ of the smoothing that gives the matches of chance
_NEAR = (0.12, 0.04)  # ppm in x, and cycles elsewhere: an offset within these is no surprise...
_SURPRISE = 1.5  # σ: ...and any other must stand out by this much more
MATCHED = 7.0  # σ: a root that stands out less is not of this sample


def pairings(roots: Roots, signal: Signal) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Yield the ways to share axes with the roots' columns, which leave at least one axis free."""
    own = elements(signal.axes)[::-1]
    bonded = next((e for e in "NC" if e in own[1:] and any(e in c for c in roots.elements)), "")
    for count in range(2, min(len(roots.elements) + 1, len(own))):
        for others in itertools.combinations(range(1, len(own)), count - 1):
            axes = (0, *others)
            for columns in itertools.permutations(range(len(roots.elements)), count):
                alike = all(own[a] in roots.elements[c] for a, c in zip(axes, columns, strict=True))
                if alike and (not bonded or bonded in (own[a] for a in axes)):
                    yield axes, columns


def typical_line(roots: Roots, column: int, signal: Signal, strip: Strip) -> Array:
    """Return the terms (dimensions, 5) of a line as wide in x as the roots, and slow to decay."""
    known = roots.linewidths[np.isfinite(roots.linewidths[:, column]), column]
    hertz = float(np.median(known)) if len(known) else USUAL_WIDTH
    line = np.zeros((1 + strip.axes, TERMS))
    line[0, RATE] = math.log(math.pi * hertz / hertz_of(signal)[0])
    line[1:, RATE] = [math.log(0.7 / len(axis.weights)) for axis in strip.indirect]
    return line


def match(roots: Roots, signal: Signal, strip: Strip, mirrors: bool = True) -> Match | None:
    """Return the best match, however poor, or None if no axes are alike.

    With `mirrors`, both senses of each indirect axis are tried.
    """
    ways = list(pairings(roots, signal))
    if not ways:
        return None
    line = typical_line(roots, ways[0][1][0], signal, strip)
    width = math.hypot(math.exp(line[0, RATE]) / math.pi, strip.least_widths[0]) * strip.x.size
    planes = _projections(strip, line, width, {axes for axes, _ in ways})
    found = []
    for axes, columns in ways:
        for senses in itertools.product(*[(1, -1) if mirrors and k else (1,) for k in axes]):
            way = Match(axes, columns, np.array(senses), np.zeros(len(axes)), 0.0)
            found.append(_best_offset(way, roots, signal, planes[axes], width))
    # A further shared axis is taken if it costs little of the match.
    return max(found, key=lambda way: way.significance * 1.15 ** len(way.axes))


def _projections(
    strip: Strip, line: Array, width: float, wanted: set[tuple[int, ...]]
) -> dict[tuple[int, ...], Array]:
    """Return, for some shared axes, the highest magnitude along the others over that of noise."""
    points, count = strip.groups[0].points, strip.axes
    ends = points.max(0) + 1
    while math.prod(1.5 * ends) > _MAP_POINTS:
        ends[ends.argmax()] -= 1
    fineness = min((_MAP_POINTS / math.prod(ends)) ** (1 / count), 3)
    sizes, kept = [fast_length(int(fineness * n)) for n in ends], (points < ends).all(1)
    radius = min(math.ceil(2.5 * width), strip.reach - 1)
    both = np.array([line, line])
    both[1, 0, PHASE] = np.pi / 2
    taps = strip.shapes(both, np.full(2, -radius), 2 * radius + 1)
    rows = np.array([filtered(strip.residuals[0], each) for each in taps])
    rows = rows.reshape(2, strip.columns, 2**count, -1)[..., : len(points)][..., kept]
    rows = rows * np.exp(-points[kept] @ np.exp(line[1:, RATE])).astype(np.float32)

    # The power in all 2 ** (1 + count) phases is that of a complex FID for each choice of senses.
    bits = np.arange(2**count)[:, None] >> np.arange(count) & 1
    found = {axes: np.empty((strip.columns, *(sizes[k - 1] for k in axes[1:]))) for axes in wanted}
    step = max(_SLAB // math.prod(sizes), 1)
    for part in map(slice, range(0, strip.columns, step), range(step, strip.columns + step, step)):
        values = rows[0, part] + 1j * rows[1, part]
        power = np.zeros((len(values), *sizes), np.float32)
        for senses in itertools.product((1, -1), repeat=count):
            grid: Array = np.zeros(power.shape, np.complex64)
            mixing = np.prod((1j * np.array(senses)) ** bits, 1).astype(np.complex64)
            grid[:, *(points[kept] * senses % sizes).T] = mixing @ values
            np.fft.fftn(grid, axes=range(1, 1 + count), norm="forward", out=grid)
            power += np.square(grid.real) + np.square(grid.imag)
        for axes, plane in found.items():
            plane[part] = power.max(tuple(k for k in range(1, 1 + count) if k not in axes))
    # Thin sampling spreads a strong line over its columns, where it counts as noise.
    level = np.pad(np.square(rows, dtype=float).sum((0, 2, 3)), radius, "edge")
    level = np.lib.stride_tricks.sliding_window_view(level, 2 * radius + 1).max(1) + 1e-100
    heights = {axes: np.sqrt(plane.T / level).T for axes, plane in found.items()}
    return {axes: np.maximum(h - np.median(h), 0) for axes, h in heights.items()}


def _best_offset(way: Match, roots: Roots, signal: Signal, plane: Array, width: float) -> Match:
    """Correlate the roots with a projection. `width` is that of a line in x, in columns."""
    reach = math.ceil(FARTHEST / signal.spans[0] * signal.x.size)
    shape = np.array([fast_length(len(plane) + 3 * reach), *plane.shape[1:]])
    per_cycle = np.r_[-signal.x.size, shape[1:]]
    places = way.frequencies(roots, signal) * per_cycle
    kept = (places[:, 0] > -reach) & (places[:, 0] < len(plane) + reach)
    places, sizes = places[kept], roots.shares()[kept]
    sticks, below = np.zeros(shape), np.floor(places).astype(int)
    for corner in itertools.product((0, 1), repeat=len(shape)):
        shares = sizes * (1 - np.abs(below + corner - places)).prod(1)
        np.add.at(sticks, tuple(((below + corner) % shape).T), shares)
    every = range(len(shape))
    product = np.fft.fftn(plane, shape.tolist(), every) * np.fft.fftn(sticks).conj()
    widths = np.r_[width, np.full(len(shape) - 1, 3.0)]
    cycles = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True)
    blur = sum(np.square(c * w) for c, w in zip(cycles, widths * _SURROUNDINGS, strict=True))
    scores = np.fft.ifftn(product * (1 - np.exp(-2 * np.pi**2 * blur))).real

    lags = [np.rint(c * n) for c, n in zip(cycles, shape, strict=True)]
    tried = np.broadcast_to(np.abs(lags[0]) <= reach, scores.shape)
    best = np.array(np.unravel_index(np.where(tried, scores, -np.inf).argmax(), scores.shape))
    away = [
        np.abs((lag - at + n / 2) % n - n / 2) for lag, at, n in zip(lags, best, shape, strict=True)
    ]
    core = _within(away, 2 * widths)
    around = _within(away, np.r_[max(reach, 4 * width), np.maximum(0.2 * shape[1:], 8)]) & ~core
    chance = math.sqrt(np.square(scores[around]).mean()) if around.any() else np.inf
    steps = np.eye(len(shape), dtype=int)
    low, top, high = (scores[tuple(((best + k * steps) % shape).T)] for k in (-1, 0, 1))
    exact = best + ((high - low) / (2 * (2 * top - low - high) + 1e-100)).clip(-0.5, 0.5)
    offsets = ((exact + shape / 2) % shape - shape / 2) / per_cycle
    usual = np.r_[_NEAR[0] / signal.spans[0], np.full(len(shape) - 1, _NEAR[1])]
    surprise = _SURPRISE * (np.abs(offsets) > usual).any()
    return Match(way.axes, way.columns, way.senses, offsets, top[0] / (chance + 1e-100) - surprise)


def _within(distances: Sequence[Array], limits: Array) -> Array:
    each = (d <= limit for d, limit in zip(distances, limits, strict=True))
    return np.asarray(np.logical_and.reduce(np.broadcast_arrays(*each)))
