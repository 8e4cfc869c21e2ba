"""Peaks fitted to the measured increments of a series, by least squares.

A peak has one place and one width in every plane, and an amplitude in each. The amplitudes are
linear, and are projected out; the shapes take Levenberg-Marquardt steps under weak priors. A peak
is a product of one shape for x and one for the increments, so all normal equations are products of
small Gram matrices. Peaks are taken in blocks along x, which keeps the cost linear in their number.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from modern.lines.shapes import direct_shapes, indirect_shapes
from modern.types import Array, record

_BLOCK = 200  # peaks; more go in blocks of a third as many, each with its neighbours
_TAILS = 12  # line widths, over which a line counts
_STRAY = 0.3  # line widths, by which a peak may lie from where it starts
_WIDTHS = 0.35  # the scatter of their logarithms
_ANOTHER = 0.5  # line widths, within which a picked peak is a listed one; twice that if nearest
_SHOWN = 4  # line widths to either side, in a trace
_STEPS = 25
_SWEEPS = 3


@record
class Measured:
    """Planes that have one schedule, in units of their noise."""

    values: Array  # (planes, increments·components, columns)
    times: Array  # (increments, dimensions), in dwells


@record
class Fit:
    lines: Array  # (peaks, parameters), as in shapes.py
    amplitudes: Array  # (planes, peaks)
    errors: Array  # of those, were the shapes known: independent between planes
    total_errors: Array  # with the shapes' own errors, which the planes share
    closeness: Array  # (peaks,): the largest correlation with another peak
    misfit: Array  # (peaks,): what is left near it, beyond the noise, as a share of it
    traces: Array  # (peaks, 2, columns): along x, its own shape, and the data less the other peaks


class _Block:
    """The normal equations of some peaks, in some columns."""

    def __init__(
        self, groups: Sequence[Measured], cycles: Array, length: float, lines: Array
    ) -> None:
        self.groups, self.lines = groups, lines
        self.x = direct_shapes(lines, cycles, length)
        self.y = [indirect_shapes(lines, group.times) for group in groups]
        self.inverses, self.amplitudes, self.cost = [], [], 0.0
        self.products = [group.values @ self.x[0].T for group in groups]
        across, self.gram = self.x[0] @ self.x[0].T, 0 * np.eye(len(lines))
        for y, product in zip(self.y, self.products, strict=True):
            gram, matches = across * (y[0] @ y[0].T), np.einsum("pnk,kn->pk", product, y[0])
            # A slight ridge shares out what belongs to two peaks in one place.
            self.inverses.append(np.linalg.inv(gram + 1e-6 * np.diag(np.diag(gram) + 1e-30)))
            self.amplitudes.append(matches @ self.inverses[-1])
            self.cost -= float((matches * self.amplitudes[-1]).sum())
            self.gram += gram

    def model(self, g: int, chosen: Array | slice = slice(None)) -> Array:
        return (self.amplitudes[g][:, None, chosen] * self.y[g][0, chosen].T) @ self.x[0, chosen]

    def equations(self) -> tuple[Array, Array, list[Array]]:
        """For steps (parameters·peaks): the matrix, the gradient, and how amplitudes follow."""
        count, each = self.lines.shape
        x = self.x[[1, 2, *[0] * (each - 2)]].reshape(each * count, -1)
        across, mixed = x @ x.T, self.x[0] @ x.T
        normal, gradient, follow = np.zeros_like(across), np.zeros(len(x)), []
        for g, group in enumerate(self.groups):
            y = self.y[g][[0, 0, *range(1, each - 1)]].reshape(len(x), -1)
            amplitudes, cross = np.tile(self.amplitudes[g], each), mixed * (self.y[g][0] @ y.T)
            follow.append(self.inverses[g] @ cross)
            normal += (across * (y @ y.T) - cross.T @ follow[-1]) * (amplitudes.T @ amplitudes)
            for plane, own in zip(group.values - self.model(g), amplitudes, strict=True):
                gradient += own * np.einsum("nj,jn->j", plane @ x.T, y)
        return normal, gradient, follow


class _Series:
    def __init__(
        self, groups: Sequence[Measured], cycles: Array, length: float, start: Array
    ) -> None:
        self.rests = [Measured(group.values.astype(float), group.times) for group in groups]
        self.cycles, self.length, self.start = cycles, length, start
        self.spans = np.array([length, *np.max([g.times.max(0) + 1 for g in groups], 0)])
        self.lines = np.zeros((len(start), 2 * start.shape[1]))
        self.lines[:, ::2], self.typical = start, np.log(2 / self.spans)
        self.amplitudes = [np.zeros((len(group.values), len(start))) for group in groups]
        order = np.argsort(start[:, 0], kind="stable")
        self._find_widths(order[max(len(order) - _BLOCK, 0) // 2 :][:_BLOCK])

    @property
    def widths(self) -> Array:
        """The typical ones, in cycles per point."""
        return np.exp(self.typical) / np.pi + 0.5 / self.spans

    def columns(self, peaks: Array) -> slice:
        places, reach = self.start[peaks, 0], _TAILS * self.widths[0]
        inside = np.flatnonzero(
            (self.cycles <= places.max() + reach) & (self.cycles >= places.min() - reach)
        )
        return slice(inside[0], inside[-1] + 1)

    def block(self, columns: slice, lines: Array) -> _Block:
        groups = [Measured(own.values[..., columns], own.times) for own in self.rests]
        return _Block(groups, self.cycles[columns], self.length, lines)

    def _find_widths(self, peaks: Array) -> None:
        """The one width in each dimension that fits best."""
        for factor in (3.0, 1.7, 1.3):
            for k in range(len(self.typical)):
                columns, lines = self.columns(peaks), self.lines[peaks]
                tried, costs = (
                    self.typical[k] + math.log(factor) * np.arange(-1, 2 + (factor > 2)),
                    [],
                )
                lines[:, 1::2] = self.typical
                for lines[:, 2 * k + 1] in tried:
                    costs.append(self.block(columns, lines).cost)
                self.typical[k] = tried[np.argmin(costs)]
        self.lines[:, 1::2] = self.typical

    def add(self, peaks: Array, columns: slice, sign: int) -> None:
        lines = self.lines[peaks]
        x = direct_shapes(lines, self.cycles[columns], self.length)[0]
        for rest, amplitudes in zip(self.rests, self.amplitudes, strict=True):
            y = indirect_shapes(lines, rest.times)[0]
            rest.values[..., columns] += sign * (amplitudes[:, None, peaks] * y.T) @ x

    def improve(self, peaks: Array, columns: slice) -> tuple[_Block, Array, list[Array]]:
        """Returns their fit, the matrix of its last step, and how the amplitudes follow."""
        centre, spread = np.empty((2, *self.lines[peaks].shape))
        centre[:, ::2], centre[:, 1::2] = self.start[peaks], self.typical
        spread[:, ::2], spread[:, 1::2] = _STRAY * self.widths, _WIDTHS

        def cost(own: _Block) -> float:
            return own.cost + float(np.square((own.lines - centre) / spread).sum())

        block, damping, scale = self.block(columns, self.lines[peaks]), 1e-3, spread.T.ravel()
        for _ in range(_STEPS):
            normal, gradient, follow = block.equations()
            normal = normal * np.outer(scale, scale) + np.eye(len(scale))
            gradient = gradient * scale - ((block.lines - centre) / spread).T.ravel()
            gain = 0.0
            while gain <= 0 and damping < 1e3:
                step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), gradient)
                moved = block.lines + np.clip(step, -2, 2).reshape(-1, len(peaks)).T * spread
                tried = self.block(
                    columns, np.clip(moved, centre - 6 * spread, centre + 6 * spread)
                )
                gain = cost(block) - cost(tried)
                block, damping = (tried, damping / 5) if gain > 0 else (block, damping * 8)
            if gain < 0.01 * len(peaks) + 1e-6 * abs(block.cost):
                break
        return block, normal, [own * scale for own in follow]


def fit_peaks(
    groups: Sequence[Measured], cycles: Array, length: float, start: Array, others: Array
) -> Fit:
    """`cycles` are the falling frequencies of the columns, and `length` is that of the FIDs.
    `start` has the peaks' frequencies (peaks, dimensions), from x on. Those of the `others`
    that are not among them are fitted too, and come last."""
    series = _Series(groups, cycles, length, start)
    if len(others):
        distance, nearest = KDTree(others / series.widths).query(start / series.widths)
        new = KDTree(start / series.widths).query(others / series.widths)[0] > _ANOTHER
        new[nearest[distance < 2 * _ANOTHER]] = False
        if new.any():
            series = _Series(groups, cycles, length, start := np.concatenate([start, others[new]]))
    order = np.argsort(start[:, 0], kind="stable")
    cores = np.array_split(order, 1 if len(order) <= _BLOCK else -(-3 * len(order) // _BLOCK))
    errors = np.zeros((2, sum(len(group.values) for group in groups), len(start)))
    closeness, spans = np.zeros(len(start)), [series.columns(core) for core in cores]
    for sweep in range(_SWEEPS if len(cores) > 1 else 2):
        for core, columns in zip(cores, spans, strict=True):
            # Its nearest neighbours are fitted with it, but keep their own block's result.
            apart = np.abs(start[:, 0] - np.clip(start[:, 0], *start[core[[0, -1]], 0]))
            apart[core] = np.inf
            near = np.argsort(apart, kind="stable")[: min(_BLOCK // 3, len(start) - len(core))]
            near = near[apart[near] < 3 * series.widths[0]]
            peaks, own = np.concatenate([core, near]), slice(len(core))
            series.add(peaks, columns, 1)
            block, normal, follow = series.improve(peaks, columns)
            series.lines[core] = block.lines[own]
            for kept, found in zip(series.amplitudes, block.amplitudes, strict=True):
                kept[:, core] = found[:, own]
            series.add(peaks, columns, -1)
            if sweep == (_SWEEPS - 1 if len(cores) > 1 else 1):
                errors[..., core] = _errors(block, normal, follow)[..., own]
                sizes = np.sqrt(np.diag(block.gram))
                closeness[core] = np.abs(
                    block.gram / np.outer(sizes, sizes) - np.eye(len(peaks))
                ).max(1)[own]
        power = np.square(np.concatenate(series.amplitudes)).sum(0)
        series.typical = np.median(series.lines[power >= np.median(power), 1::2], 0)
    amplitudes = np.concatenate(series.amplitudes)
    return Fit(
        series.lines, amplitudes, errors[0], errors[1], closeness, _misfits(series), _traces(series)
    )


def _errors(block: _Block, normal: Array, follow: list[Array]) -> Array:
    covariance, found = np.linalg.inv(normal), []
    for inverse, amplitudes, moves in zip(block.inverses, block.amplitudes, follow, strict=True):
        for own in np.tile(amplitudes, block.lines.shape[1]):
            shared = (((moves * own) @ covariance) * (moves * own)).sum(1)
            found.append([np.diag(inverse), np.diag(inverse) + shared])
    return np.sqrt(np.maximum(found, 0)).swapaxes(0, 1)


def _misfits(series: _Series) -> Array:
    """The residual is matched with each peak's shape, moved by a width to either side on each axis,
    and weighted over the planes as the peak is."""
    worst = np.zeros(len(series.lines))
    for peaks in np.array_split(np.argsort(series.start[:, 0]), -(-len(worst) // _BLOCK)):
        columns = series.columns(peaks)
        for k, width in enumerate(series.widths):
            for side in (-width, width):
                lines, match, power = series.lines[peaks], 0.0, 1e-300
                lines[:, 2 * k] += side
                x = direct_shapes(lines, series.cycles[columns], series.length)[0]
                for rest, amplitudes in zip(series.rests, series.amplitudes, strict=True):
                    y, own = indirect_shapes(lines, rest.times)[0], amplitudes[:, peaks]
                    match += np.einsum("pnk,kn,pk->k", rest.values[..., columns] @ x.T, y, own)
                    power += np.square(own).sum(0) * np.square(x).sum(1) * np.square(y).sum(1)
                beyond = np.abs(match) / power - 4 / np.sqrt(power)
                worst[peaks] = np.maximum(worst[peaks], beyond)
    return worst


def _traces(series: _Series) -> Array:
    """The residual is projected on each peak's increments and planes."""
    cycles, found = series.cycles, []
    reach = math.ceil(_SHOWN * series.widths[0] / (cycles[0] - cycles[1]))
    for k, line in enumerate(series.lines):
        near = np.abs(cycles - line[0]).argmin() + np.arange(-reach, reach + 1)
        near, power = near.clip(0, len(cycles) - 1), 1e-300
        match = np.zeros(len(near))
        for rest, amplitudes in zip(series.rests, series.amplitudes, strict=True):
            weights = np.outer(amplitudes[:, k], indirect_shapes(line[None], rest.times)[0, 0])
            match += np.tensordot(weights, rest.values[..., near], 2)
            power += np.square(weights).sum()
        shape = direct_shapes(line[None], cycles[near], series.length)[0, 0]
        found.append([shape, shape + match / power])
    return np.array(found)
