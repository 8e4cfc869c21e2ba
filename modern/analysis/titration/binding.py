"""Fits a binding curve for one site to the shifts of peaks in fast exchange."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtrit

from modern.types import Array

_TRIALS = 601  # values of Kd that are tried
_RANGE = (-11, 6)  # of their natural logarithms, from that of the most ligand

# Thresholds, from statistical convention: bounds hold with 97.5%, and tests are at 1%.
_CONFIDENCE = 0.975  # probability: that the true Kd is within a bound
_SIGNIFICANCE = 0.01  # probability: a misfit that chance gives less often widens the error

# Thresholds, tuned on benchmarks/titrations.py.
_MOVES = 100.0  # χ²: a peak moves if a binding curve fits this much better than a constant
_MAX_ERROR = 0.5  # σ of ln Kd: a less certain Kd is given only as a bound
_NOISE_MOVES = 25.0  # χ²: peaks that move by more than this count for the shared Kd


@dataclass(frozen=True)
class Shared:
    """The Kd of all the peaks that move. If they do not settle it, it is NaN, and has bounds."""

    peaks: int = 0
    constant: float = math.nan
    error: float = math.nan
    above: float = math.nan  # a lower bound
    below: float = math.nan  # an upper bound
    widening: float = 1.0  # of the error, because the planes depart from the curve...
    departure: float = 0.0  # ...by up to this fraction of the whole change


@dataclass(frozen=True, eq=False)
class Binding:
    """The fitted Kd of each peak, with NaN where its shifts do not determine one."""

    constants: Array
    constant_errors: Array
    limits: Array  # the length of the change in shift at saturation
    misfits: Array  # χ² per degree of freedom
    shared: Shared


def bound_fraction(ligand: Array, protein: Array, constant: Array | float) -> Array:
    """Return the bound fraction of a protein with one site, from the total concentrations."""
    total = protein + ligand + constant
    return np.asarray(2 * ligand / (total + np.sqrt(total**2 - 4 * protein * ligand)))


def fit_binding(ligand: Array, protein: Array, shifts: Array, errors: Array) -> Binding:
    """Fit δ = δ(free) + Δδ·bound to `shifts`, (planes, peaks, dimensions).

    The `errors` are infinite where a peak was not seen.
    """
    weights, logs = 1 / errors**2, np.log(ligand.max()) + np.linspace(*_RANGE, _TRIALS)
    curves = bound_fraction(ligand, protein, np.exp(logs)[:, None])
    squares, moves = zip(*(_regressed(curve, shifts, weights) for curve in curves), strict=True)
    limits = np.linalg.norm(np.array(moves), axis=2)
    freedom = ((weights[..., 0] > 0).sum(0) - 2) * shifts.shape[2] - 1
    misfits = np.min(squares, 0) / np.maximum(freedom, 1)
    scales = np.maximum(misfits, 1)
    profiles, flat = squares / scales, _regressed(0 * ligand, shifts, weights)[0] / scales
    best, widths = _minima(logs, profiles)
    evidence = np.where(freedom > 0, flat - profiles.min(0), 0)
    known = (evidence > _MOVES) & (widths < _MAX_ERROR)

    shared, moving = Shared(), evidence > _NOISE_MOVES
    if (evidence > _MOVES).any():
        curve = curves[profiles[:, moving].sum(1).argmin()]
        misfit = _curve_misfit(curve, shifts[:, moving], (weights / scales[:, None])[:, moving])
        shared = _shared(logs, profiles[:, moving], *misfit)
    saturated = limits[profiles.argmin(0), np.arange(len(best))]
    columns = (np.exp(best), np.exp(best) * widths, saturated, misfits)
    constants, deviations, saturated, misfits = (np.where(known, c, np.nan) for c in columns)
    return Binding(constants, deviations, saturated, misfits, shared)


def _regressed(bound: Array, shifts: Array, weights: Array) -> tuple[Array, Array]:
    """Fit a straight line in the `bound` fraction to each peak. Returns its χ² and its slopes."""
    total = np.maximum(weights.sum(0), 1e-300)
    x, y = (v - (weights * v).sum(0) / total for v in (bound[:, None, None], shifts))
    slopes = (weights * x * y).sum(0) / np.maximum((weights * x**2).sum(0), 1e-100)
    return (weights * np.square(y - slopes * x)).sum((0, 2)), slopes


def _curve_misfit(curve: Array, shifts: Array, weights: Array) -> tuple[float, float]:
    """Compare the curve with a free bound fraction in each plane.

    A wrong concentration or a second site moves all the peaks alike, so their scatter hides it.
    Returns χ² per degree of freedom and the largest departure, or 1 and 0 if chance explains them.
    """
    freedom, bound = len(curve) - 3, curve
    for _ in range(20):
        slopes = _regressed(bound, shifts, weights)[1]
        moved = shifts - slopes * bound[:, None, None]
        left = moved - (weights * moved).sum(0) / weights.sum(0)
        pull = (weights * slopes * left).sum((1, 2))
        bound = bound + pull / np.maximum((weights * slopes**2).sum((1, 2)), 1e-100)
    fixed, free = (float(_regressed(each, shifts, weights)[0].sum()) for each in (curve, bound))
    spare = np.count_nonzero(weights) - 2 * shifts[0].size - len(curve) + 2
    gain = (fixed - free) / max(free / max(spare, 1), 1)
    if freedom < 1 or chdtrc(freedom, max(gain, 0)) > _SIGNIFICANCE:
        return 1.0, 0.0
    slope, intercept = np.polyfit(curve, bound, 1)
    return gain / freedom, float(np.abs((bound - intercept) / slope - curve).max() / np.ptp(curve))


def _shared(logs: Array, profiles: Array, excess: float, departure: float) -> Shared:
    """Combine the peaks' χ², (values of ln Kd, peaks), into one Kd or its bounds."""
    whole, count = profiles.sum(1, keepdims=True), profiles.shape[1]
    (middle,), (width,) = _minima(logs, whole)
    disagreement = (whole.min() - profiles.min(0).sum()) / max(count - 1, 1)
    growth = max(disagreement, 1)
    if count > 2 and np.isfinite(width):  # leaving out each peak in turn shows their scatter too
        scatter = _minima(logs, whole - profiles)[0].var() * (count - 1)
        growth = max(growth, scatter / width**2)
    widening, growth = math.sqrt(max(excess / growth, 1)), max(growth, excess)
    width *= math.sqrt(growth)
    allowed = whole[:, 0] - whole.min() < growth * stdtrit(max(count - 1, 4), _CONFIDENCE) ** 2
    if width < _MAX_ERROR and not allowed[[0, -1]].any():
        constant = math.exp(middle)
        return Shared(
            count, constant, constant * float(width), widening=widening, departure=departure
        )
    low, high = np.where(allowed[[0, -1]], np.nan, np.exp(logs[allowed][[0, -1]])).tolist()
    return Shared(count, above=low, below=high, widening=widening, departure=departure)


def _minima(grid: Array, squares: Array) -> tuple[Array, Array]:
    """Return where each column of χ² is least, and the σ that its curvature gives there."""
    least = squares.argmin(0)
    k, each = np.clip(least, 1, len(grid) - 2), np.arange(squares.shape[1])
    before, at, after = (squares[k + step, each] for step in (-1, 0, 1))
    curvature, step = np.maximum(before + after - 2 * at, 1e-100), grid[1] - grid[0]
    best = grid[k] + step * np.clip((before - after) / (2 * curvature), -1, 1)
    return best, np.where(k == least, step * np.sqrt(2 / curvature), np.inf)
