"""Finds the dips of CEST profiles: the main one at the peak's own shift, and a second state's."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from modern.errors import warn
from modern.io.peak_lists import PeakList
from modern.types import Array

_FEWEST = 10  # offsets that two dips need

# Thresholds, by judgement.
_SECOND_DIP = 25.0  # fall of χ², in units of what is left for each degree of freedom: 5σ
_MAIN_DIP = 0.5  # of the profile's highest level: its lowest point must lie below
_DEEP = 1.0  # ln of the loss at a second dip: a deeper one may be the main one
_SHAPE_ERROR = 3.0  # Hz: how far these simple shapes misplace a dip, which adds to its error
_APART = 2.0  # steps between offsets: a nearer dip may only reshape the main one
_FOLLOWS = 0.25  # of the scatter of the dips: they follow an axis if less is left about its shifts


class Dips(NamedTuple):
    """Positions in Hz for each peak, with NaN where there is no such dip."""

    main: Array  # from the carrier
    second: Array  # from the main dip
    second_errors: Array


def fit_dips(offsets: Array, ratios: Array, errors: Array) -> Dips:
    """Fit I/I₀ (offsets, peaks) with one dip, and with two.

    The main dip is that of a spin lock, cos²θ·exp(−a·sin²θ), where θ is the field's tilt from z, on
    a floor where saturation is incomplete. A sparsely populated second state adds to a, as a
    Lorentzian about its own shift.
    """
    found = np.full((3, ratios.shape[1]), np.nan)
    if len(set(offsets)) >= _FEWEST:
        for k in np.flatnonzero(np.isfinite(ratios + errors).all(0) & (errors > 0).all(0)):
            if ratios[:, k].min() < _MAIN_DIP * ratios[:, k].max():
                found[:, k] = _fit_profile(offsets, ratios[:, k], errors[:, k])
    return Dips(*found)


def _step(offsets: Array) -> float:
    return float(np.median(np.diff(np.unique(offsets))))


def _fit_profile(offsets: Array, y: Array, errors: Array) -> tuple[float, float, float]:
    from scipy.optimize import least_squares

    step = _step(offsets)
    x = offsets / step

    def misses(p: Array) -> Array:
        level, floor, centre, field, depth, *second = p
        floor = min(floor, y.min())  # no dip is deeper than the main one
        tilt = 1 / (1 + np.square((x - centre) / field))
        loss = depth**2 * tilt
        if second:
            shift, width, added = second  # added² is the loss that it adds at its own shift
            shape = (1 + ((shift - centre) / field) ** 2) / (1 + np.square((x - shift) / width))
            loss += added**2 * tilt * shape
        return np.asarray((level * (1 - tilt) * np.exp(-loss) + floor * tilt - y) / errors)

    fit = partial(least_squares, misses, method="lm", ftol=1e-5, max_nfev=300)
    lowest = x[y.argmin()]
    starts = ([y.max(), 0, lowest + side, 0.4, 1.0] for side in (-0.25, 0.25))
    one = min(map(fit, starts), key=lambda found: found.cost)
    two = fit([*one.x, x[one.fun.argmax()], 1.0, 0.5])
    if two.x[7] ** 2 > _DEEP:  # the lowest point may then belong to either dip
        other = fit([two.x[0], 0, two.x[5], 0.7, 1.5, two.x[2], 1.0, 1.0])
        two = min(two, other, key=lambda found: found.cost)
    misfit = max(1.0, 2 * two.cost / (len(x) - len(two.x)))
    covariance = misfit * np.linalg.pinv(two.jac.T @ two.jac)
    error = np.sqrt(abs(covariance[2, 2] + covariance[5, 5] - 2 * covariance[2, 5]))
    distance = two.x[5] - two.x[2]
    is_apart = (
        abs(distance) > max(_APART, abs(two.x[3]), 3 * error) and x.min() < two.x[5] < x.max()
    )
    if 2 * (one.cost - two.cost) < _SECOND_DIP * misfit or not is_apart:
        return one.x[2] * step, np.nan, np.nan
    return two.x[2] * step, distance * step, np.hypot(error * step, _SHAPE_ERROR)


def saturated_axis(offsets: Array, dips: Array, peaks: PeakList) -> tuple[int, float]:
    """Return the axis whose shifts the main dips follow, and the ppm at which they are 0 Hz.

    That is the middle of the axis, unless the dips show otherwise. With too few to tell, it is y.
    """
    axes, known = peaks.axes, np.isfinite(dips)
    usual = max(len(axes) - 2, 0)
    if known.sum() < 3:
        return usual, axes[usual].centre

    def scatter(hertz: Array) -> Array:
        return np.asarray(np.median(np.abs(hertz - np.median(hertz, 0)), 0))

    carriers = peaks.ppm[known] * [axis.frequency for axis in axes] - dips[known, None]
    best = int(scatter(carriers).argmin())
    if scatter(carriers)[best] <= _FOLLOWS * scatter(dips[known]):
        found, middle = np.median(carriers[:, best]) / axes[best].frequency, axes[best].centre
        is_moved = (
            abs(found - middle) * axes[best].frequency
            > _step(offsets) / 2 + scatter(carriers)[best]
        )
        return best, float(found if is_moved else middle)
    warn(
        "dips-misplaced",
        "the main dips do not follow the peaks' shifts. Check the sign and the unit of the "
        "offsets, and that y is not mirrored or folded.",
    )
    return usual, axes[usual].centre
