"""Estimates the noise: in signal-free columns, between a spectrum's peaks, or late in a FID."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.disk.mapped import Lazy, column_groups
from modern.processing.transform import Transform, window_power
from modern.types import Array, Samples, Schedule

FALSE_RATE = 0.01  # of the listed peaks: so many may be noise, unless the user asks otherwise
_ENOUGH_ROWS = 2**12  # of a column, to give its noise within 2%
_MAX_LAG = 24  # the most points over which noise may be correlated
_SIGMA_PER_MEDIAN = 1.4826  # of the magnitudes of Gaussian noise


def column_power(samples: Samples) -> Array:
    """Return the mean square of each column's components."""
    return np.einsum("cmp,cmp->c", samples, samples, dtype=float) / samples[0].size


def of_quiet_columns(power: Array, count: float) -> float:
    """Return the σ of one value, from the sixth of the columns that has the least power.

    `power` is each column's mean square over `count` independent values.
    """
    live = np.sort(power[power > 0])
    if not len(live):
        return 0.0
    # The lowest sixth of a χ² distribution ends here (Wilson and Hilferty's approximation).
    spread = 2 / (9 * count)
    sixth = max(live[len(live) // 6], 1e-12 * live[-1])
    return math.sqrt(sixth / (1 - spread - spread**0.5) ** 3)


def of_samples(samples: Samples, schedule: Schedule) -> float:
    """Return the σ of one component. Where no column is signal-free, the latest points give it."""
    late = np.argsort((schedule.points / schedule.grid).sum(1))[-max(3, len(schedule) // 3) :]
    whole, at_end = (
        of_quiet_columns(column_power(part), part[0].size) for part in (samples, samples[:, late])
    )
    return min(whole, 1.1 * at_end or whole)


def of_columns(spectrum: Array | Lazy) -> Array:
    """Return the σ in each column of a real spectrum, t1 noise included."""
    medians = []
    for _, group in column_groups(spectrum):
        rows = group.reshape(-1, group.shape[-1])
        rows = rows[:: len(rows) // _ENOUGH_ROWS | 1]  # an odd step meets every point of an axis
        for start in range(0, rows.shape[1], 64):
            sizes = np.abs(rows[:, start : start + 64].T, order="C")
            sizes.sort()  # which is vectorized, as the median is not
            medians.append((sizes[:, len(rows) // 2] + sizes[:, (len(rows) - 1) // 2]) / 2)
    return _SIGMA_PER_MEDIAN * np.concatenate(medians)


def noise_levels(spectrum: Array | Lazy) -> Array:
    """Return each column's σ: the general level of the noise, or its t1 noise if that is higher."""
    if spectrum.ndim == 1:  # points a few apart are independent, and differ mostly by noise
        steps = np.diff(spectrum[(slice(None),)][::4]) / math.sqrt(2)
        return np.full(spectrum.shape, 1.4826 * np.median(np.abs(steps)))
    levels = of_columns(spectrum)
    return np.maximum(levels, np.median(levels))


def strongest(planes: Sequence[Array | Lazy], known: Sequence[Array] = ()) -> int:
    """Return the index of the plane with the best signal to noise. Ridges count for little.

    `known` are the planes' `noise_levels`, if the caller has them.
    """

    def power(spectrum: Array | Lazy, levels: Array) -> float:
        total = 0.0
        for columns, part in column_groups(spectrum):
            maxima = np.abs(part).reshape(-1, part.shape[-1]).max(0)
            least = np.maximum(levels[columns], 1e-9 * float(maxima.max()) + 1e-100, dtype=float)
            total += float(np.square(maxima / least).sum())
        return total

    powers = map(power, planes, known or map(noise_levels, planes))
    return int(np.argmax(list(powers))) if len(planes) > 1 else 0


def correlations(values: Array, axis: int) -> Array:
    """Return the noise's correlation along an axis at lags from 0 on, until it has died out.

    It is estimated from the median differences of points, which peaks and a baseline hardly change.
    """
    lines = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
    lines = lines[:: 1 + lines.size // 2**17]
    lags = range(1, min(_MAX_LAG, lines.shape[1] // 2) + 1)
    steps = (
        np.array([0, *(np.median(np.abs(lines[:, k:] - lines[:, :-k])) for k in lags)], float) ** 2
    )
    level = next((k for k in range(1, len(steps) - 1) if steps[k + 1] < 1.05 * steps[k]), -1)
    return 1 - steps[:level] / steps[level] if steps[level] else np.ones(1)


def of_fids(signals: Array) -> float:
    """Return the r.m.s. magnitude of the noise of complex FIDs (signals, *grid).

    It comes from the median of the spectra of their second halves, where broad lines have died out.
    Apodization keeps the remaining lines narrow.
    """
    signals = signals[np.flatnonzero(signals.reshape(len(signals), -1).any(1))]
    if not len(signals):
        return 0.0
    late = signals[:: max(1, signals.size // 2**22), signals.shape[1] // 2 :]
    for axis, size in enumerate(late.shape[1:], 1):
        bell = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        step = Transform(bell / np.linalg.norm(bell), size, 0, 0)
        late = np.moveaxis(step(np.moveaxis(late, axis, -1)), -1, axis)
    return float(np.median(np.abs(late))) / math.sqrt(math.log(2))  # the median of a Rayleigh law


def noise_gains(schedule: Schedule, delay: tuple[float, ...]) -> tuple[float, float]:
    """Return the standard spectrum's variance from unit noise: at sampled points, and in gaps."""
    weights = window_power(schedule.grid, delay)
    sampled = float(weights[schedule.index].sum())
    return sampled, 1.001 * float(weights.sum()) - sampled


def least_variance(schedule: Schedule, delay: tuple[float, ...]) -> float:
    """Return the squared standard error of a height in the standard spectrum, for unit noise."""
    sampled, gaps = noise_gains(schedule, delay)
    return (sampled + gaps) ** 2 / sampled


def height_gain(schedule: Schedule, windows: Sequence[Array]) -> float:
    """Return the standard error of a height in a spectrum with these windows, for unit noise.

    The baseline of a reconstruction is smoother than this, and would understate the error.
    """
    sampled = np.prod([w[at] for w, at in zip(windows, schedule.index, strict=True)], 0, float)
    whole = math.prod(w.sum(dtype=float) for w in windows)
    return float(whole * np.linalg.norm(sampled) / (sampled.sum() or 1))


def gap_gain(schedule: Schedule, windows: Sequence[Array]) -> float:
    """Return the weight of the whole grid over that of its sampled points.

    The standard error of a height is so much above the noise of a spectrum whose gaps have none.
    """
    sampled = np.prod([w[at] for w, at in zip(windows, schedule.index, strict=True)], 0, float)
    whole = math.prod(w.sum(dtype=float) for w in windows)
    return float(whole / (sampled.sum() or whole))
