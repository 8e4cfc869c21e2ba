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
_MOVED = 10.0  # Hz beyond their scatter: dips further off show that the axis lost its carrier
_FOLLOWS = 0.25  # of the scatter of the dips: they follow an axis if less is left about its shifts


class Dips(NamedTuple):
    """Positions in Hz for each peak, with NaN where there is no such dip."""

    main: Array  # from the carrier
    second: Array  # from the main dip
    second_errors: Array


def fit_dips(offsets: Array, ratios: Array, errors: Array) -> Dips:
    """Fit I/I₀ (offsets, peaks) with one dip, and with two.

    The main dip is that of a spin lock, cos²θ·exp(−a·sin²θ), where θ is the field's tilt from z. A
    sparsely populated second state adds to a, as a Lorentzian about its own shift.
    """
    found = np.full((3, ratios.shape[1]), np.nan)
    if len(set(offsets)) >= _FEWEST:
        for k in np.flatnonzero(np.isfinite(ratios + errors).all(0) & (errors > 0).all(0)):
            if ratios[:, k].min() < _MAIN_DIP * ratios[:, k].max():
                found[:, k] = _fit_profile(offsets, ratios[:, k], errors[:, k])
    return Dips(*found)


def _fit_profile(x: Array, y: Array, errors: Array) -> tuple[float, float, float]:
    from scipy.optimize import least_squares

    step = float(np.median(np.diff(np.unique(x))))

    def lorentzian(centre: float, width: float) -> Array:
        return np.asarray(1 / (1 + np.square((x / step - centre) / width)))

    def misses(p: Array) -> Array:
        tilt = lorentzian(p[1], p[2])
        loss = p[3] ** 2 * tilt
        if len(p) > 4:  # p[6]² is the loss that the second state adds at its own shift
            loss += p[6] ** 2 * lorentzian(p[4], p[5]) * tilt * (1 + ((p[4] - p[1]) / p[2]) ** 2)
        return np.asarray((p[0] * (1 - tilt) * np.exp(-loss) - y) / errors)

    fit = partial(least_squares, misses, method="lm", ftol=1e-5, max_nfev=300)
    one = fit([y.max(), x[y.argmin()] / step + 0.1, 0.7, 1.5])
    start = [*one.x, x[one.fun.argmax()] / step, 1.0, 0.5]
    two = fit(start)
    if two.x[6] ** 2 > _DEEP:  # the lowest point may then belong to either dip
        other = [two.x[0], two.x[4], 0.7, 1.5, two.x[1], 1.0, 1.0]
        two = min(two, fit(other), key=lambda f: f.cost)
    misfit = max(1.0, 2 * two.cost / (len(x) - len(start)))
    is_inside = x.min() < two.x[4] * step < x.max()
    if 2 * (one.cost - two.cost) < _SECOND_DIP * misfit or not is_inside:
        return one.x[1] * step, np.nan, np.nan
    covariance = misfit * np.linalg.pinv(two.jac.T @ two.jac)
    error = np.sqrt(abs(covariance[1, 1] + covariance[4, 4] - 2 * covariance[1, 4]))
    distance = two.x[4] - two.x[1]
    if abs(distance) < max(1, abs(two.x[2]), 3 * error):  # it only reshapes the main dip
        return two.x[1] * step, np.nan, np.nan
    return two.x[1] * step, distance * step, np.hypot(error * step, _SHAPE_ERROR)


def saturated_axis(dips: Array, peaks: PeakList) -> tuple[int, float]:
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
        is_moved = abs(found - middle) * axes[best].frequency > _MOVED + scatter(carriers)[best]
        return best, float(found if is_moved else middle)
    warn(
        "dips-misplaced",
        "the main dips do not follow the peaks' shifts. Check the sign and the unit of the "
        "offsets, and that y is not mirrored or folded.",
    )
    return usual, axes[usual].centre
