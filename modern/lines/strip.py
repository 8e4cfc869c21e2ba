"""Some columns of a signal, laid out for the kernels. Fitting a line takes it out of them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from modern.inference.kernels import Struct, aligned_zeros, call
from modern.inference.peaks.lines import BLOCK, padded
from modern.lines.shapes import Transformed, single
from modern.lines.signal import Indirect, Signal, undoing
from modern.types import Array, record

_MAX_REACH = 4096  # columns to either side, over which a line is computed
_EARLY = 64  # values of each column: all but the first show whether there is a baseline
_TAPS = 4  # points of an axis without zero filling: the radius of the filter that undoes a window

# Thresholds, by judgement.
_FLAT = 1.5  # times the scatter in quiet stretches: one with more shows lines, and no baseline


@record
class Group:
    """Planes that have one schedule."""

    planes: slice  # among the strip's
    points: Array  # (increments, indirect axes)
    residual: Array  # (planes, columns + baseline terms, components · padded increments)


class Strip:
    """The residual of some columns, with x's window undone. Its planes are sorted by schedule."""

    def __init__(self, signal: Signal, part: slice) -> None:
        self.first, self.columns = part.start, part.stop - part.start
        self.indirect, self.axes = signal.indirect, len(signal.indirect)
        self.x, taps = _undone(signal.x, self.columns)
        curves = np.ascontiguousarray(signal.baseline[:, part].T, np.float32)
        self.baseline = _orthonormal(filtered(curves, taps) if curves.size else curves)

        members: dict[bytes, list[int]] = {}
        for k, points in enumerate(signal.points):
            members.setdefault(points.tobytes(), []).append(k)
        self.order = np.concatenate(list(members.values()))  # each plane's number in the signal
        self.scales = np.ones(len(self.order))  # by which each plane has been divided
        self.groups: list[Group] = []
        for numbers in members.values():
            points, done = signal.points[numbers[0]], sum(len(g.residual) for g in self.groups)
            length = padded(len(points)) if self.axes else 1
            shape = self.columns + len(self.baseline), length << self.axes
            residual = aligned_zeros(len(numbers), *shape)
            rows = np.zeros((self.columns, 2**self.axes, length), np.float32)
            for plane, k in zip(residual, numbers, strict=True):
                values = signal.planes[k][part][..., : 2**self.axes]
                rows[..., : len(points)] = values.swapaxes(1, 2)
                filtered(rows.reshape(self.columns, -1), taps, out=plane)
            self.groups.append(Group(slice(done, done + len(numbers)), points, residual))
        self.residuals = [p[: self.columns] for group in self.groups for p in group.residual]
        self.highest = float(max(max(p.max(), -p.min()) for p in self.residuals)) or 1.0
        self.rescale(np.full(len(self.order), self.highest))

        widths = [0.55 * a.weights.max() / (a.weights.sum() or 1) or 0.5 for a in self.indirect]
        self.least_widths = np.array([self.x.least_width, *widths])  # of undamped lines, in cycles
        self.reach = min(self.columns + 2, _MAX_REACH)
        self.weighted = np.zeros((len(self.baseline), self.columns + BLOCK), np.float32)
        # Until `level` is called after each sweep, lines must not count on the baseline's help.
        self.struct, self.without_baseline = self._structs()

    def _structs(self) -> list[Struct]:
        lengths = [padded(len(axis.weights) + 1) for axis in self.indirect]
        indirect = [v for each in zip(self.indirect, lengths, strict=True) for v in _members(*each)]
        groups: list[Array | int] = []
        for group in self.groups:
            count = group.residual.shape[2] >> self.axes
            index = np.repeat(np.array(lengths, np.int32)[:, None] - 1, count, 1)
            index[:, : len(group.points)] = group.points.T
            groups += [len(group.residual), count, group.residual.shape[2], index, group.residual]
        sizes, count = (self.axes, self.columns, self.x.size, self.reach), len(self.baseline)
        first = *sizes, *self.x.table(self.reach), self.columns + count
        rest = self.weighted, Struct(*indirect), len(self.groups), len(self.order), Struct(*groups)
        return [Struct(*first, terms, *rest) for terms in (count, 0)]

    def rescale(self, levels: Array) -> None:
        """Divide each plane by its level."""
        for group in self.groups:
            group.residual[...] *= (1 / levels[group.planes, None, None]).astype(np.float32)
        self.scales *= levels

    def level(self, weights: Array, least_fall: float) -> bool:
        """Take the baseline out of every row, as the columns with these `weights` show it.

        It is left if that does not divide their weighted power by `least_fall`.
        """
        if not len(self.baseline):
            return False
        weighted = self.baseline * np.sqrt(weights)
        inverse = np.linalg.inv(np.linalg.cholesky(weighted @ weighted.T))
        self.weighted[:, : self.columns] = weighted = inverse @ weighted  # orthonormal again
        fit = (inverse.T @ weighted * np.sqrt(weights)).astype(np.float32)
        if least_fall:
            some = np.hstack([plane[:, bool(self.axes) : _EARLY] for plane in self.residuals])
            both = np.stack([some, some - self.baseline.T @ (fit @ some)])
            before, after = np.vecdot(both, both) @ weights
            if before <= least_fall * after:
                return False
        for group in self.groups:
            group.residual[:, self.columns :] = 0
        for plane in self.residuals:
            plane -= self.baseline.T @ (fit @ plane)
        return True

    def flatten(self, stretch: float) -> bool:
        """Take out of 1D spectra the medians of their quiet parts, each a `stretch` in cycles."""
        span = math.ceil(stretch * self.x.size)
        if self.columns < 16 * span:
            return False
        starts = np.linspace(0, self.columns - span, 2 * self.columns // span).astype(int)
        for plane in self.residuals:
            values = np.sort(plane[starts[:, None] + np.arange(span), 0])
            low, medians, high = values[:, [span // 20, span // 2, -1 - span // 20]].T
            flat = high - low <= _FLAT * np.sort(high - low)[len(starts) // 4]
            plane[:, 0] -= np.interp(range(self.columns), starts[flat] + span / 2, medians[flat])
        return True

    def noise_of_traces(self) -> Array:
        """For 1D spectra, the σ of each plane's match with a line of unit norm.

        It comes from the second differences of short sums, which only narrow lines enter. Where
        those fill the spectrum, it falls as they leave the residual.
        """
        span = max(min(math.ceil(3 * self.x.least_width * self.x.size), self.columns // 8), 1)
        values = np.array(self.residuals)[:, : self.columns // span * span, 0]
        sums = values.reshape(len(values), -1, span).sum(2)
        return np.asarray(second_differences(sums) / math.sqrt(span))

    def shapes(self, terms: Array, first: Array, count: int) -> Array:
        """Return the lines along x, (lines, count), each from its `first` column on."""
        found = np.empty((len(terms), count), np.float32)
        call("line_shapes", self.struct, terms, len(terms), first.astype(np.intp), count, found)
        return found

    def atoms(self, terms: Array, group: int) -> Array:
        """Return the lines at one group's increments, laid out as a row of its residual."""
        found = np.empty((len(terms), self.groups[group].residual.shape[2]), np.float32)
        call("line_atoms", self.struct, group, terms, len(terms), found)
        return found


def second_differences(values: Array) -> Array:
    """Return the σ of the independent noise in each row, from its median second difference."""
    steps = np.abs(np.diff(values, 2))
    return np.asarray(1.4826 / math.sqrt(6) * np.median(steps, 1) if steps.size else 0.0)


def filtered(
    values: Array,
    taps: Array,
    wanted: Array | None = None,
    stride: int = 1,
    out: Array | None = None,
) -> Array:
    """Filter (columns, …) about the `wanted` columns, into row wanted / stride of the result."""
    wanted = np.arange(len(values)) if wanted is None else wanted
    out = np.empty_like(values) if out is None else out
    filter_ = taps.astype(np.float32), len(taps) // 2
    call("filter_columns", values, *values.shape, *filter_, wanted, len(wanted), stride, out)
    return out


def _undone(x: Transformed, columns: int) -> tuple[Transformed, Array]:
    """Return a short filter along the columns that undoes most of a window, and what it leaves."""
    radius = min(math.ceil(_TAPS * x.size / len(x.weights)), columns // 4)
    if not x.known or not np.ptp(x.weights[1:] if len(x.weights) > 1 else 0) or not radius:
        return x, np.ones(1)
    lags = np.arange(-radius, radius + 1)
    taps = np.fft.irfft(undoing(x), x.size)[lags] * np.cos(np.pi / 2 * lags / (radius + 1))
    gains = np.cos(2 * np.pi / x.size * np.outer(x.times, lags)) @ taps
    return replace(x, weights=x.weights * gains), taps


def _orthonormal(curves: Array) -> Array:
    """Return orthonormal rows that span (columns, curves)."""
    squares, vectors = np.linalg.eigh(curves.T.astype(float) @ curves)
    kept = squares > 1e-4 * squares.max(initial=0)
    return np.ascontiguousarray((curves @ vectors[:, kept] / np.sqrt(squares[kept])).T, np.float32)


def _members(axis: Indirect, length: int) -> list[Array | int]:
    count = len(axis.weights)
    folded = [axis.mirror - axis.kept + 1, axis.mirror, count] if axis.mirror else [0, 0, 0]
    times = single(np.arange(count) + axis.delay, length)
    return [length, times, single(axis.weights, length), *folded]
