"""The peaks of a root spectrum, and what the increments of another experiment hold at each.

A *root* is a peak of an HSQC, or of another spectrum that shares axes with a larger experiment.
It gives that experiment's peaks their frequencies along the *shared* axes, of which x is one. Only
the *free* axes have to be searched.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modern.lines.shapes import FREQUENCY, PHASE, envelopes
from modern.lines.signal import Signal
from modern.lines.strip import Strip
from modern.types import Array, record


@record
class Roots:
    """The peaks of a root spectrum. What is not known of them is NaN."""

    source: str
    ppm: Array  # (roots, columns)
    elements: tuple[str, ...]  # of each column: those that it may be of, such as "NC"
    errors: Array  # (roots, columns), in ppm
    linewidths: Array  # (roots, columns), in Hz
    sizes: Array  # (roots,): the magnitudes of their heights
    names: list[str]  # empty for a root that is not assigned

    def __len__(self) -> int:
        return len(self.ppm)

    def shares(self) -> Array:
        """Return each root's size over that of the usual one, but at most 1."""
        if not np.isfinite(self.sizes).any():
            return np.ones(len(self))
        return np.nan_to_num(self.sizes / np.nanpercentile(self.sizes, 60), nan=1).clip(0.01, 1)

    def take(self, rows: Array) -> Roots:
        arrays = {key: getattr(self, key)[rows] for key in ("ppm", "errors", "linewidths", "sizes")}
        return replace(self, **arrays, names=[self.names[k] for k in rows])


@record
class Match:
    """How the roots lie in an experiment. What is listed goes with the shared axes, from x on."""

    axes: tuple[int, ...]  # counted from x
    columns: tuple[int, ...]  # of the roots
    senses: Array  # −1 where the experiment is mirrored
    offsets: Array  # cycles, by which the experiment's peaks lie above the roots
    significance: float  # in σ of the matches at other offsets

    def frequencies(self, roots: Roots, signal: Signal) -> Array:
        """Return the roots' frequencies along the shared axes, before they are folded."""
        axes = list(self.axes)
        cycles = (roots.ppm[:, self.columns] - signal.zeros[axes]) / signal.spans[axes]
        return np.asarray(cycles * self.senses + self.offsets)


def along_x(strip: Strip, terms: Array) -> Array:
    """Return the shapes of lines over all the columns of a strip."""
    return strip.shapes(np.ascontiguousarray(terms), np.zeros(len(terms)), strip.columns)


def fids(strip: Strip, terms: Array, axis: int, count: int = 0) -> Array:
    """Return the complex FIDs (lines, increments) of lines along an axis, counted from x."""
    own, indirect = terms[:, axis], strip.indirect[axis - 1]
    times = np.arange(count or len(indirect.weights)) + indirect.delay
    angles = 2 * np.pi * own[:, FREQUENCY, None] * times + own[:, PHASE, None]
    return np.asarray(envelopes(own, times) * np.exp(1j * angles))


def parts(values: Array) -> Array:
    """Turn complex (…, n) into real (…, 2, n)."""
    return np.stack([values.real, values.imag], -2).astype(np.float32)


def reduced(strip: Strip, terms: Array, shared: Sequence[int]) -> tuple[Array, Array]:
    """Match the residual with lines along the shared axes, which leaves the free ones in time.

    Returns the matches (lines, components of the free axes, increments), and the squared norm
    (lines, increments) of what they were matched with.
    """
    points, shapes = strip.groups[0].points, along_x(strip, terms)
    rows = (shapes @ strip.residuals[0]).reshape(len(terms), *[2] * strip.axes, -1)
    rows, power = rows[..., : len(points)], np.vecdot(shapes, shapes)[:, None]
    for done, axis in enumerate(sorted(shared[1:], reverse=True)):  # y's component is the last
        waves = fids(strip, terms, axis)[:, points[:, axis - 1]]
        rows = np.einsum(
            "kpi,kp...i->k...i", parts(waves), np.moveaxis(rows, 1 + strip.axes - axis - done, 1)
        )
        power = power * np.square(np.abs(waves))
    return rows.reshape(len(terms), -1, len(points)), power


def spectra(values: Array, points: Array, bases: Sequence[Array]) -> Array:
    """Match (lines, components, increments) with a basis (frequencies, 2, times) on each axis.

    `points` are (increments, axes). The result is (lines, *frequencies), with the first axis first.
    """
    shape = [n for basis in bases for n in basis.shape[1:]]
    bits = np.arange(values.shape[1])[:, None] >> np.arange(len(bases)) & 1
    index = [part for k in range(len(bases)) for part in (bits[:, k, None], points[:, k])]
    cells = np.ravel_multi_index(np.broadcast_arrays(*index), shape).ravel()
    order = np.argsort(cells, kind="stable")
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    found = np.zeros((len(values), int(np.prod(shape))), np.float32)
    found[:, cells[order[starts]]] = np.add.reduceat(
        values.reshape(len(values), -1)[:, order], starts, 1
    )
    found = found.reshape(len(values), *(basis[0].size for basis in bases))
    for basis in bases:
        found = np.tensordot(found, basis.reshape(len(basis), -1), (1, 1))
    return found
