"""Fits peaks to a series: to its measured increments, or to its spectra.

A peak has one position and one shape in every plane, and an amplitude in each. The peaks are fitted
in blocks, with their closest neighbours, to the residual of all the others. That keeps the cost
linear in their number. The priors of the shapes centre on the typical shape, which is fitted too.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from modern.lines.block import Block, Measured, Tile, improved, in_order, matches
from modern.lines.shapes import FREQUENCY, Transformed, fwhm_of
from modern.types import Array, record

_BLOCK = 24  # peaks, and at most as many neighbours with them
_SMALL = 2**15  # points: a smaller tile is not worth halving
_SHOWN = 4  # FWHM to either side of a peak, in its trace for the report
_SWEEPS = 10  # the most, if the fit does not converge sooner
_TYPICAL_BOUNDS = (0, -np.inf, -0.15, 0, -0.5), (0, 0, 1, 1, 0.5)

# Thresholds, empirical: they were chosen with the code, and no fit of them is recorded.
_TAILS = (16, 10, 6, 4)  # FWHM: how far a line extends, with 1 to 4 transformed dimensions
_POSITION_SIGMA = 0.3  # FWHM: the prior's σ of a peak's position about its start
_WIDTH_SIGMA = 0.35  # log ratio: the prior's σ of a line's width
_SHAPE_SIGMA = 0.1  # fraction: the prior's σ of its Gaussian fraction, and of its coupling
_PHASE_SIGMA = 0.04  # radians: the prior's σ of its phase
_SAME_PEAK = 0.5  # FWHM: a picked peak this near a listed one is the same; the nearest, twice that
_COUPLED = 0.06  # correlation: a neighbour with more is fitted together with a block
_FALSE_LINE = 1e-5  # probability: that noise is taken for a line at one position
_WORTH_TRYING = 0.01  # of a peak: a larger residual beside it is tried as another line...
_NEIGHBOUR = 0.1  # of a peak: ...and kept if that line is larger than this...
_DISTINCT = 0.85  # correlation: ...and correlates less with any other
_OPPOSED = 0.5  # cosine over the planes: a line that opposes a peak more only corrects its shape
_KNOWN_WIDTH = 0.7  # of the prior's σ: a width is reported if its own σ is smaller


@record
class Fit:
    """The result, for the peaks that were asked for."""

    lines: Array  # (peaks, dimensions, 5), as in shapes.py
    widths: Array  # (peaks, dimensions): the FWHM without apodization, or NaN if undetermined
    amplitudes: Array  # (planes, peaks)
    errors: Array  # of the amplitudes for the fitted shapes, so independent between planes
    total_errors: Array  # including the errors of the shapes, which all planes have in common
    unit_heights: Array  # (peaks,): the height for an amplitude of 1
    height_errors: Array  # including the errors of the shapes
    closeness: Array  # (peaks,): the largest correlation with another line
    misfit: Array  # (peaks,): the residual near it beyond the noise, as a fraction of it
    split: Array  # (peaks,): whether the residual showed another line beside it
    traces: Array  # (peaks, 2, columns): along x, its line, and the data minus the other peaks


def _box(parts: Sequence[slice]) -> tuple[slice, ...]:
    return slice(None), slice(None), *parts[::-1]


class _Series:
    """The lines that have been fitted so far, and the `residuals` that they leave of the data."""

    def __init__(
        self, groups: Sequence[Measured], axes: Sequence[Transformed], start: Array, typical: Array
    ) -> None:
        self.residuals, self.axes, self.typical, self.guess = groups, axes, typical, typical
        self.shape = np.array(groups[0].values.shape[:1:-1])
        ends = np.max([group.times.max(0) + 1 for group in groups], 0)
        self.spans = np.array([*(axis.span for axis in axes), *ends])
        self.widths = fwhm_of(typical) + 0.5 / self.spans  # in cycles per point
        self.unit = self.widths  # of distances, which stays fixed while `widths` are fitted
        self.start, self.lines = start[:0], np.empty((0, *self.typical.shape))
        self.amplitudes = [np.empty((len(group.values), 0)) for group in groups]
        self.include(start)

    @property
    def spread(self) -> Array:
        """The priors' σ, (dimensions, 5)."""
        shape = _WIDTH_SIGMA, _SHAPE_SIGMA, _SHAPE_SIGMA, _PHASE_SIGMA
        return np.array([(_POSITION_SIGMA * width, *shape) for width in self.widths])

    def usual(self, positions: Array) -> Array:
        """Return lines of the typical shape at these positions."""
        return self.typical + positions[..., None] * FREQUENCY

    def include(self, positions: Array) -> None:
        """Add lines of the typical shape and no amplitude."""
        self.start = np.concatenate([self.start, positions])
        self.lines = np.concatenate([self.lines, self.usual(positions)])
        self.amplitudes = [
            np.pad(values, ((0, 0), (0, len(positions)))) for values in self.amplitudes
        ]

    def bounds(self, peaks: Array, radius: float = 0) -> tuple[Array, Array]:
        """Return the first and the last point of each peak's line along each transformed axis."""
        sizes, count = np.array([axis.size for axis in self.axes]), len(self.axes)
        positions = -self.start[peaks, :count]
        far = (radius or _TAILS[count - 1]) * self.unit[:count]
        low, high = np.rint([(positions - far) * sizes, (positions + far) * sizes]).astype(int)
        return low.clip(0, self.shape - 1), high.clip(0, self.shape - 1)

    def divided(self, peaks: Array) -> list[Array]:
        """Divide peaks into blocks, by halving along the axis on which they are furthest apart."""
        positions = (self.start[peaks] / self.unit)[:, : len(self.axes)]
        low, high = self.bounds(peaks)
        size, extent = (high.max(0) - low.min(0)).prod(), np.ptp(positions, 0)
        if len(peaks) <= _BLOCK and (size <= _SMALL or extent.max() < _TAILS[1]):
            return [peaks]
        halves = np.array_split(peaks[np.argsort(positions[:, extent.argmax()], kind="stable")], 2)
        return self.divided(halves[0]) + self.divided(halves[1])

    def tile(self, peaks: Array, radius: float = 0) -> Tile:
        """Return a copy of the residual over which these peaks extend."""
        parts, masks = [], []
        for low, high in zip(*(ends.T for ends in self.bounds(peaks, radius)), strict=True):
            parts.append(slice(low.min(), high.max() + 1))
            points = np.arange(low.min(), high.max() + 1)
            masks.append((points >= low[:, None]) & (points <= high[:, None]))
        groups = [Measured(g.values[_box(parts)].astype(float), g.times) for g in self.residuals]
        return Tile(groups, self.axes, parts, masks)

    def add(self, tile: Tile, peaks: Array, sign: int) -> None:
        """Add these peaks' lines to a tile, or subtract them."""
        amplitudes = [values[:, peaks] for values in self.amplitudes]
        tile.add(tile.factors(self.lines[peaks], False), amplitudes, sign)

    def put(self, peaks: Array, lines: Array, amplitudes: Sequence[Array]) -> None:
        """Record new lines and amplitudes for these peaks."""
        self.lines[peaks] = lines
        for kept, found in zip(self.amplitudes, amplitudes, strict=True):
            kept[:, peaks] = found

    def store(self, tile: Tile) -> None:
        """Write a tile back into the residual."""
        for residual, group in zip(self.residuals, tile.groups, strict=True):
            residual.values[_box(tile.parts)] = group.values

    def unlisted_among(self, others: Array) -> Array:
        """Return those of some picked peaks that are not among the lines yet."""
        ours, theirs = self.start / self.widths, others / self.widths
        distance, nearest = KDTree(theirs).query(ours)
        new = KDTree(ours).query(theirs)[0] > _SAME_PEAK
        new[nearest[distance < 2 * _SAME_PEAK]] = False
        return others[new]


class _Sweeps:
    """Fits the blocks of a series in turn. Each step lowers the whole residual.

    A block's *core* is the peaks that belong to it, without the neighbours that are fitted with
    them.
    """

    def __init__(self, series: _Series, shown: Sequence[Transformed]) -> None:
        self.series, self.shown, self.unit = series, shown, series.unit
        self.cores = series.divided(np.arange(len(series.start)))
        self.planes, self.gain = sum(map(len, series.amplitudes)), 0.0
        # Apodization and zero filling correlate the points, so a sum of squares overstates χ².
        first = series.tile(self.cores[0]).factors(series.lines[self.cores[0]], False)
        each = zip(series.axes, first[0], strict=False)
        self.redundancy = math.prod(
            max(np.trace(axis.noise(line[0])) / np.square(line).sum(), 0.5) for axis, line in each
        )
        self._renew()

    def _renew(self) -> None:
        live = np.concatenate(self.cores)
        self.live = live[np.argsort(self.series.start[live, 0], kind="stable")]
        self.along = self.series.start[self.live, 0]
        self.tree = KDTree(self.series.start[self.live] / self.unit)

    def _with_neighbours(self, k: int) -> Array:
        """Return a block's peaks, followed by those that correlate most with them."""
        core, start, count = self.cores[k], self.series.start, len(self.series.axes)
        ends = start[core, 0].min() - 4 * self.unit[0], start[core, 0].max() + 4 * self.unit[0]
        near = np.setdiff1d(self.live[slice(*np.searchsorted(self.along, ends))], core)
        similarity = 1 / (1 + np.square((start[near, None] - start[core]) / self.unit))
        similarity[..., count:] = np.maximum(
            similarity[..., count:], 0.15
        )  # sampling artefacts reach far
        similarity = similarity.prod(2).max(1, initial=0)
        order = np.argsort(-similarity, kind="stable")[:_BLOCK]
        return np.concatenate([core, near[order[similarity[order] > _COUPLED]]])

    def refit(self, k: int, shapes: bool = True, afresh: Array | None = None) -> Block:
        """Fit block `k`. The peaks `afresh` start again from the typical shape."""
        series, peaks = self.series, self._with_neighbours(k)
        tile, lines = series.tile(peaks), series.lines[peaks]
        before = tile.power()
        series.add(tile, peaks, 1)
        if shapes:
            centre = series.usual(series.start[peaks])
            if afresh is not None:
                lines = np.where(np.isin(peaks, afresh)[:, None, None], centre, lines)
            block = improved(tile, lines, centre, series.spread, self.redundancy)
        else:
            block = Block(tile, lines, False)
        series.put(peaks, block.lines, block.amplitudes)
        tile.add(block.factors, block.amplitudes, -1)
        series.store(tile)
        self.gain += (before - tile.power()) / self.redundancy
        return block

    def converge(self, shapes: bool) -> None:
        """Sweep until χ² falls little, compared with the noise or with the first sweep."""
        enough = 2.0 * len(self.live)
        for sweep in range(_SWEEPS):
            self.gain = 0
            if shapes:
                self.learn()
            else:
                for k in range(len(self.cores)):
                    self.refit(k, shapes=False)
            if self.gain < enough and sweep:
                break
            enough = enough if sweep else max(enough, 1e-3 * self.gain)

    def learn(self) -> None:
        """Make a sweep, and then a Newton step on the likelihood of the typical shape."""
        series, spread = self.series, self.series.spread.ravel()
        free = np.flatnonzero(np.arange(len(spread)) % 5)
        curvature = np.eye(len(free)) * (0.25 + 0.02 * len(self.live))
        gradient = np.zeros(series.typical.shape)
        gradient[:, 2:] = (series.guess - series.typical)[:, 2:] / series.spread[:, 2:] / 4
        for k, core in enumerate(self.cores):
            block = self.refit(k)
            covariance = block.covariance(series.spread, self.redundancy)
            # The steps stop short of the best shapes, which the likelihood refers to.
            deviation = block.lines - series.usual(series.start[self._with_neighbours(k)])
            slope = in_order(deviation / series.spread**2)
            remaining = covariance @ (block.gradient / self.redundancy - slope)
            deviation += remaining.reshape(-1, len(deviation)).T.reshape(deviation.shape)
            covariance = covariance.reshape(2 * (len(spread), len(block.lines)))
            covariance = np.einsum("akbk->ab", covariance[:, : len(core), :, : len(core)])
            known = len(core) * np.eye(len(spread)) - covariance / np.outer(spread, spread)
            curvature += known[np.ix_(free, free)]
            gradient += np.clip(deviation[: len(core)] / series.spread, -3, 3).sum(0)
        step = np.clip(np.linalg.solve(curvature, gradient.ravel()[free]), -3, 3) * spread[free]
        series.typical = series.typical + np.pad(step.reshape(-1, 4), ((0, 0), (1, 0)))
        series.typical = series.typical.clip(*_TYPICAL_BOUNDS)
        series.widths = fwhm_of(series.typical) + 0.5 / series.spans

    def residual_lines(self, k: int, peaks: Array) -> tuple[Array, Array]:
        """Match the residual with a line at some positions around each peak.

        Returns the best position for another line, and the largest match beyond the noise, as a
        fraction of the peak.
        """
        series, dimensions, count = self.series, len(self.unit), len(peaks)
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=dimensions)))
        steps = steps[np.isin(np.abs(steps).sum(1), (1, 2))]
        steps = np.vstack([0.7 * steps, 1.4 * steps]) if dimensions < 3 else steps
        positions = series.start[peaks] + steps[:, None] * series.widths
        lines = np.concatenate([series.lines[peaks], *series.usual(positions)])
        tile, found, sizes = replace(series.tile(peaks), masks=()), [], []
        for g, factors in enumerate(tile.factors(lines, False)):
            norms = np.prod([np.linalg.norm(factor[0], axis=1) for factor in factors], 0) + 1e-100
            found.append(matches(tile.groups[g].values, factors)[:, 0] / norms)
            sizes.append(series.amplitudes[g][:, peaks] * norms[:count])
        left = np.concatenate(found)[:, count:].reshape(self.planes, -1, count)
        worst, size = np.linalg.norm(left, axis=0), np.vstack(sizes)
        best = np.where(_opposed(left, size[:, None]), 0, worst).argmax(0)
        beyond = worst.max(0) - math.sqrt(self.redundancy * chdtri(self.planes, _FALSE_LINE))
        return positions[best, range(count)], beyond / (np.linalg.norm(size, axis=0) + 1e-100)

    def add_neighbours(self, count: int) -> Array:
        """Try another line wherever the residual shows one beside one of the first `count` peaks.

        Returns the peaks beside which one was kept.
        """
        found = []
        for k in range(len(self.cores)):
            if not len(peaks := self.cores[k][self.cores[k] < count]):
                continue
            positions, fractions = self.residual_lines(k, peaks)
            chosen: list[int] = []
            for j in np.argsort(-fractions, kind="stable")[: (fractions > _WORTH_TRYING).sum()]:
                apart = np.linalg.norm((positions[chosen] - positions[j]) / self.unit, axis=1)
                if (apart > 2).all() and self.tree.query(positions[j] / self.unit)[0] > _SAME_PEAK:
                    chosen.append(j)
            if chosen:
                found += self._try(k, peaks[chosen], positions[chosen])
        self._renew()
        return np.array(found, int)

    def _try(self, k: int, parents: Array, positions: Array) -> list[int]:
        """Fit a new line beside each of `parents`, and return those whose new line is kept."""
        series, old = self.series, self.cores[k]
        new = len(series.start) + np.arange(len(positions))
        series.include(positions)
        self.cores[k] = np.concatenate([old, new])
        peaks = self._with_neighbours(k)
        before = series.lines[peaks], [values[:, peaks] for values in series.amplitudes]
        block = self.refit(k, afresh=parents)
        sizes = np.vstack(block.amplitudes) * np.sqrt(np.diag(block.gram))
        added = len(old) + np.arange(len(new))
        of_new, of_parents = sizes[:, added], sizes[:, (old == parents[:, None]).argmax(1)]
        kept = np.linalg.norm(of_new, axis=0) > _NEIGHBOUR * np.linalg.norm(of_parents, axis=0)
        kept &= (block.closeness()[added] < _DISTINCT) & ~_opposed(of_new, of_parents)
        if not kept.all():
            tile = series.tile(peaks)
            tile.add(block.factors, block.amplitudes, 1)
            series.put(peaks, *before)  # where the new lines have no amplitude
            series.add(tile, peaks, -1)
            series.store(tile)
            self.cores[k] = np.concatenate([old, new[kept]])
            if kept.any():
                self.refit(k, afresh=parents[kept])
        return parents[kept].tolist()

    def finish(self, count: int, split: Array) -> Fit:
        """Make the last sweep, and compute the errors and misfits of the first `count` peaks."""
        series, total = self.series, len(self.series.start)
        errors = np.zeros((3, self.planes, total))
        unit_heights, closeness, misfit = np.zeros((3, total))
        width_known = np.zeros(series.start.shape, bool)
        asked = [k for k, core in enumerate(self.cores) if core.min() < count]
        for k in asked:
            block, core = self.refit(k), self.cores[k]
            each = np.array([axis.heights(block.lines[:, j]) for j, axis in enumerate(self.shown)])
            growth = (each[:, 1:] / each[:, :1]).reshape(-1, len(block.lines))
            covariance, wanted = block.covariance(series.spread, self.redundancy), slice(len(core))
            errors[..., core] = block.errors(covariance, growth)[..., wanted]
            unit_heights[core] = each[:, 0].prod(0)[wanted]
            closeness[core] = block.closeness()[wanted]
            sigmas = np.sqrt(np.diag(covariance)).reshape(len(self.unit), -1, len(block.lines))
            width_known[core] = sigmas[:, 1, wanted].T < _KNOWN_WIDTH * _WIDTH_SIGMA
            misfit[core] = _cancelled(block, self._with_neighbours(k) >= count)[wanted]
        for k in asked:
            peaks = self.cores[k][self.cores[k] < count]
            misfit[peaks] = np.maximum(self.residual_lines(k, peaks)[1], misfit[peaks])
        # The width of a line that is cut off before it has halved is an extrapolation.
        width_known &= np.exp(series.lines[..., 1]) * [
            len(a.weights) for a in self.shown
        ] > math.log(2)
        wanted, amplitudes = slice(count), np.concatenate(series.amplitudes)
        return Fit(
            series.lines[wanted], np.where(width_known, fwhm_of(series.lines), np.nan)[wanted],
            amplitudes[:, wanted], errors[0, :, wanted], errors[1, :, wanted],
            unit_heights[wanted], (errors[2] * unit_heights)[:, wanted], closeness[wanted],
            misfit[wanted], np.isin(range(count), split),
            np.array([_trace(series, k) for k in range(count)]),
        )  # fmt: skip


def fit_peaks(
    groups: Sequence[Measured],
    axes: Sequence[Transformed],
    shown: Sequence[Transformed],
    start: Array,
    others: Array,
    widths: Array,
) -> Fit:
    """Fit peaks that start at the frequencies `start`, and leave the residual in `groups`.

    Args:
        groups: the data.
        axes: its transformed dimensions. Here and below, x comes first.
        shown: all dimensions of the spectrum in which the heights are wanted.
        start: (peaks, dimensions), in cycles per point.
        others: picked peaks. Those that are not among `start` are modelled too.
        widths: the typical FWHM in that spectrum, in cycles per point.
    """
    # Where the noise had to be measured the window is unknown, and is part of the line's shape.
    gaussian = np.zeros(start.shape[1])
    gaussian[: len(axes)] = [0.7 * (axis.correlation is not None) for axis in axes]
    typical = np.outer(gaussian, [0, 0, 1, 0, 0])
    windows = np.array([0.5 / axis.span for axis in shown])
    natural = np.maximum(widths - windows**2 / widths, 0.3 * np.maximum(widths, windows))
    typical[:, 1] = np.log(natural / fwhm_of(typical))
    series = _Series(groups, axes, start, typical)
    if len(others):
        series.include(series.unlisted_among(others))
    sweeps = _Sweeps(series, shown)
    sweeps.converge(shapes=False)
    sweeps.converge(shapes=True)
    if len(split := sweeps.add_neighbours(len(start))):
        sweeps.learn()
        split = np.concatenate([split, sweeps.add_neighbours(len(start))])
    return sweeps.finish(len(start), split)


def _opposed(line: Array, peak: Array) -> Array:
    """Say from amplitudes (planes, …) whether a line only subtracts from a peak.

    Such a line is no neighbour: it corrects a wrong phase or width.
    """
    lengths = np.linalg.norm(line, axis=0) * np.linalg.norm(peak, axis=0)
    return np.asarray((line * peak).sum(0) < -_OPPOSED * lengths)


def _cancelled(block: Block, unlisted: Array) -> Array:
    """Return the fraction of each line that an overlapping unlisted line cancels.

    That happens to a line with a wrong phase, whose negative lobe was picked as a peak.
    """
    amplitudes, norms = np.vstack(block.amplitudes), np.sqrt(np.diag(block.gram))
    products = amplitudes.T @ amplitudes * block.gram
    close = unlisted & (block.gram > 0.5 * np.outer(norms, norms))
    close &= _opposed(amplitudes[:, None], amplitudes[..., None])
    return np.asarray(-(products * close).sum(1) / (np.diag(products) + 100 * len(amplitudes)))


def _trace(series: _Series, k: int) -> Array:
    """Return a peak's line along x, and that plus the residual's projection on its other axes."""
    tile, size = series.tile(np.array([k]), _SHOWN), series.axes[0].size
    radius, part = int(_SHOWN * series.unit[0] * size), tile.parts[0]
    near = round(-series.start[k, 0] * size) + np.arange(-radius, radius + 1)
    near = near.clip(part.start, part.stop - 1) - part.start
    each = tile.factors(series.lines[[k]], False)
    match, power = np.zeros(part.stop - part.start), 1e-300
    for group, factors, amplitudes in zip(tile.groups, each, series.amplitudes, strict=True):
        weights = amplitudes[:, k]
        for factor in factors[:0:-1]:
            weights = np.multiply.outer(weights, factor[0, 0])
        match += np.tensordot(weights, group.values, weights.ndim)
        power += np.square(weights).sum()
    shape = each[0][0][0, 0]
    return np.array([shape, shape + match / power])[:, near]
