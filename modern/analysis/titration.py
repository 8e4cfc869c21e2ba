"""Peaks that move from plane to plane, and the binding curve of their shifts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modern.analysis.placing import Placed, Tops, find_tops
from modern.types import Array

# Distances are in typical widths at half height.
_STEP = 6.0  # the most that a peak moves between two planes
_STILL = 0.25  # the scatter of one that stays
_PRECISION = 0.02  # of the best positions, which neighbours and the grid limit
_GIVE_UP = 9.0  # the cost of finding no top
_TRIALS = 401


@dataclass(frozen=True, eq=False)
class Tracks:
    """In points, (planes, peaks, dimensions)."""

    points: Array  # where a peak was last seen, in a plane in which it is not found
    errors: Array  # infinite in such a plane

    @property
    def found(self) -> Array:
        return np.asarray(np.isfinite(self.errors[..., 0]))


@dataclass(frozen=True, eq=False)
class Binding:
    """One value for each peak, and NaN where its shifts do not determine a Kd."""

    constants: Array
    constant_errors: Array
    limits: Array  # the length of the change at saturation
    misfits: Array
    common: tuple[float, float]  # the Kd that they share, and its error


def follow(
    planes: Sequence[Array], first: Placed, uncertainty: Sequence[Array] | None = None
) -> Tracks:
    """Follow the peaks that are placed in the first plane through the others, in their order.

    All tops of a plane are matched to those of the next at once, so that an unlisted neighbour
    keeps its own. A match is likely if it is near, alike in height, and on the peak's way so far.
    """
    from scipy.spatial import KDTree

    widths, count = first.widths, len(first.points)
    points = np.repeat(first.points[None] / widths, len(planes), 0)
    errors = np.full(points.shape, np.inf)
    heights, others = np.ones(count), np.empty((0, len(widths) + 1))
    alive = np.flatnonzero(~first.lost)
    for k, plane in enumerate(planes):
        tops = find_tops([plane], None if uncertainty is None else [uncertainty[k]])
        points[k] = points[max(k - 1, 0)]
        if not len(tops.points) or not len(alive):
            continue
        places = tops.points / widths
        usual = np.median(tops.heights[: len(alive)])  # planes may differ in gain and in noise
        sizes = tops.heights / usual
        if k:
            last = np.vstack([np.column_stack([points[k], heights])[alive], others])
            ways = np.zeros((len(last), len(widths)))
            ways[: len(alive)] = (points[k] - points[0])[alive]
            which = _match(last[:, :-1], last[:, -1], ways, places, sizes)[: len(alive)]
        else:
            heights = np.maximum(tops.at(first.points), 1) / usual
            which = np.where(first.on_top, KDTree(places).query(points[0])[1], -1)[alive]
            errors[0, alive] = _STILL
        seen, which = alive[which >= 0], which[which >= 0]
        points[k, seen], heights[seen] = places[which], sizes[which]
        errors[k, seen] = _position_errors(tops, which)
        others = np.delete(np.column_stack([places, sizes]), which, 0)
        others = others[others[:, -1] > 0.1]
    return Tracks(points * widths, errors * widths)


def _position_errors(tops: Tops, which: Array) -> Array:
    return np.hypot(0.5 / tops.heights[which], _PRECISION)[:, None]


def _match(last: Array, heights: Array, ways: Array, places: Array, sizes: Array) -> Array:
    """For each peak the top that it has moved to, or -1."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching
    from scipy.spatial import KDTree

    pairs = KDTree(last).sparse_distance_matrix(KDTree(places), _STEP, output_type="ndarray")
    i, j = pairs["i"], pairs["j"]
    steps, gone = places[j] - last[i], np.linalg.norm(ways, axis=1)[i]
    ahead = np.maximum((steps * ways[i]).sum(1) / np.maximum(gone, 1e-9), 0)
    aside = np.maximum(pairs["v"] ** 2 - ahead**2, 0)
    # The cost is concave: one peak that passes another is likelier than two that both move.
    spread = _STILL + 0.5 * gone
    costs = np.log1p((ahead / spread) ** 2) + np.log(spread / _STILL)
    costs += (1.3 + np.minimum(gone, 1)) * np.log1p(aside / _STILL**2)
    costs += np.log(sizes[j] / heights[i]) ** 2
    each = np.arange(len(last))
    costs = 1 + np.r_[costs, np.full(len(last), _GIVE_UP)]
    graph = csr_matrix((costs, (np.r_[i, each], np.r_[j, len(places) + each])))
    which = min_weight_full_bipartite_matching(graph)[1]
    return np.where(which < len(places), which, -1)


def bound_share(ligand: Array, protein: Array, constant: Array | float) -> Array:
    """Of a protein with one site, from the total concentrations: the ligand is depleted."""
    total = protein + ligand + constant
    return np.asarray(2 * ligand / (total + np.sqrt(total**2 - 4 * protein * ligand)))


def fit_binding(ligand: Array, protein: Array, shifts: Array, errors: Array) -> Binding:
    """Fit δ = δ(free) + Δδ·bound to `shifts`, (planes, peaks, dimensions), in fast exchange."""
    weights, logs = 1 / errors**2, np.log(ligand.max()) + np.linspace(-9, 5, _TRIALS)
    total = np.maximum(weights.sum(0), 1e-300)
    shifts = shifts - (weights * shifts).sum(0) / total
    flat = (weights * shifts**2).sum((0, 2))
    squares, limits = np.empty((2, _TRIALS, shifts.shape[1]))
    for k, constant in enumerate(np.exp(logs)):
        share = bound_share(ligand, protein, constant)[:, None, None]
        share = share - (weights * share).sum(0) / total
        overlap = (weights * share * shifts).sum(0)
        slopes = overlap / np.maximum((weights * share**2).sum(0), 1e-100)
        squares[k], limits[k] = flat - (slopes * overlap).sum(1), np.linalg.norm(slopes, axis=1)
    freedom = ((weights[..., 0] > 0).sum(0) - 2) * shifts.shape[2] - 1
    misfits = squares.min(0) / np.maximum(freedom, 1)
    squares /= np.maximum(misfits, 1)
    best, widths = _minima(logs, squares)
    moves = (freedom > 0) & (flat / np.maximum(misfits, 1) - squares.min(0) > 100)
    known = moves & (widths < 1)
    common = np.nan, np.nan
    if moves.any():
        # Leaving out each peak in turn shows how far they disagree.
        whole = squares[:, moves].sum(1, keepdims=True)
        ((middle,), (width,)), count = _minima(logs, whole), int(moves.sum())
        if count > 2:
            without = _minima(logs, whole - squares[:, moves])[0]
            width = max(width, float(without.std() * np.sqrt(count - 1)))
        if width < 1:
            common = float(np.exp(middle)), float(np.exp(middle) * width)
    limit = limits[squares.argmin(0), np.arange(len(best))]
    columns = (np.exp(best), np.exp(best) * widths, limit, misfits)
    constants, deviations, limit, misfits = (np.where(known, c, np.nan) for c in columns)
    return Binding(constants, deviations, limit, misfits, common)


def _minima(grid: Array, squares: Array) -> tuple[Array, Array]:
    """Where each column of χ² is least, and the deviation that its curvature gives."""
    least = squares.argmin(0)
    k, each = np.clip(least, 1, len(grid) - 2), np.arange(squares.shape[1])
    before, at, after = (squares[k + step, each] for step in (-1, 0, 1))
    bend, step = np.maximum(before + after - 2 * at, 1e-100), grid[1] - grid[0]
    best = grid[k] + step * np.clip((before - after) / (2 * bend), -1, 1)
    return best, np.where(k == least, step * np.sqrt(2 / bend), np.inf)
