"""Measures the phases of an experiment's peaks at its roots, where even weak ones can be found."""

from __future__ import annotations

import itertools
import math

import numpy as np

from modern.lines.matching import typical_line
from modern.lines.roots import Match, Roots, along_x, fids, parts, reduced, spectra
from modern.lines.shapes import FREQUENCY, PHASE
from modern.lines.signal import Signal
from modern.lines.strip import Strip
from modern.types import Array, record

_MOST = 150  # roots: the strongest so many are used
_FINENESS = (12, 4)  # points of a free axis for each increment, by the number of free axes

# Thresholds, empirical: simulated proteins guided them.
_CLEAR = 4.0  # σ: a weaker peak says nothing of the phases
_SCATTER = 0.08  # radians: what a root's own small shift adds to the error of a phase


@record
class Phased:
    """The strongest peak at each of some roots."""

    frequencies: Array  # (peaks, dimensions), from x on
    amplitudes: Array  # (peaks, 2, 2, …): the matches in absorption and dispersion along each axis
    significance: Array

    def phases(self, axis: int) -> tuple[Array, Array]:
        """Return each peak's phase along an axis, modulo π, and its error."""
        real, imaginary = np.moveaxis(self.amplitudes, 1 + axis, 0)
        squares = np.square(real + 1j * imaginary).reshape(len(real), -1).sum(1)
        return np.angle(squares) / 2, np.hypot(1.6 / self.significance, _SCATTER)

    def heights(self, turns: Array) -> Array:
        """Return the signed heights once the peaks are turned by radians (peaks, dimensions)."""
        values = self.amplitudes
        for angle in turns.T:
            values = np.einsum("pk,kp...->k...", [np.cos(angle), -np.sin(angle)], values)
        return values


def phases_at(roots: Roots, way: Match, signal: Signal, strip: Strip) -> Phased:
    """Find the strongest peak at each root, whatever its phases are."""
    roots = roots.take(np.argsort(-np.nan_to_num(roots.sizes), kind="stable")[:_MOST])
    terms = np.repeat(typical_line(roots, way.columns[0], signal, strip)[None], len(roots), 0)
    terms[:, way.axes, FREQUENCY] = way.frequencies(roots, signal)
    terms[:, 1:, FREQUENCY] -= np.rint(terms[:, 1:, FREQUENCY])
    column = -terms[:, 0, FREQUENCY] * strip.x.size
    terms = terms[(column > 1) & (column < strip.columns - 2)]
    free = [k for k in range(1 + strip.axes) if k not in way.axes]
    points, bases, grids = strip.groups[0].points, [], []
    for axis in free:
        count = _FINENESS[len(free) - 1] * len(strip.indirect[axis - 1].weights)
        lines = np.repeat(terms[:1], count, 0)
        lines[:, axis, FREQUENCY] = cycles = np.arange(count) / count - 0.5
        waves = fids(strip, lines, axis)
        bases.append((parts(waves), parts(1j * waves)))
        grids.append(cycles)
    power = np.zeros((len(terms), *map(len, grids)), np.float32)
    for turns in itertools.product((0, np.pi / 2), repeat=len(way.axes)):
        terms[:, way.axes, PHASE] = turns
        values = reduced(strip, terms, way.axes)[0]
        for basis in itertools.product(*bases):
            power += np.square(spectra(values, points[:, np.array(free) - 1], basis))
    best = np.unravel_index(power.reshape(len(terms), -1).argmax(1), power.shape[1:])
    terms[:, free, FREQUENCY] = np.transpose([g[k] for g, k in zip(grids, best, strict=True)])

    found, dimensions = [], 1 + strip.axes
    for turns in itertools.product((0, np.pi / 2), repeat=dimensions):
        terms[..., PHASE] = turns
        rows, atoms = along_x(strip, terms) @ strip.residuals[0], strip.atoms(terms, 0)
        found.append(np.vecdot(rows, atoms) / np.linalg.norm(atoms, axis=1))
    amplitudes = np.transpose(found)
    # The other peaks of a column count as noise. Chance gives each phase a share of the power.
    count, squares = len(points) << strip.axes, np.square(amplitudes).sum(1)
    noise = np.maximum(np.vecdot(rows, rows) - squares / 2, 0.02 * squares + 1e-100) / count
    chance = 2**dimensions + 2 * math.log(power[0].size / 4)
    significance = np.sqrt(np.maximum(squares / noise - chance, 0))
    kept = significance > _CLEAR
    amplitudes = amplitudes[kept].reshape(-1, *[2] * dimensions)
    return Phased(terms[kept, :, FREQUENCY], amplitudes, significance[kept])
