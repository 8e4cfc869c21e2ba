"""Finds how far the signal extends: along the FIDs for the window, and along x for the region."""

from __future__ import annotations

import math

import numpy as np

from modern.choices.recipe import Recipe
from modern.choices.survey import MAX_ROWS, Survey
from modern.processing.convention import Convention, correct_increments
from modern.processing.direct import smoothed
from modern.processing.transform import fast_length, phase_ramp, standard_spectra
from modern.sampling import layout
from modern.types import Array

_SEGMENTS = 32  # into which a FID is cut to follow each line's power
_MAX_VALUES = 2**17  # of spectra that are made at one time, so that they stay in the cache

# Thresholds, empirical: the random experiments and the measured sets guided them.
_FADED = 0.02  # of a line's greatest power: the signal has ended once it stays lower
_LASTING = 85.0  # percent of the strong lines: so many have ended by the end of the signal
_SIGNAL_EXCESS = 0.05  # of the median power nearby: a column with signal exceeds it by this...
_SIGNAL_SIGMAS = 5.0  # σ of a column's power: ...and by this too
_MARGIN = 0.04  # of SW: the region extends this far beyond the signal on each side
_WORTH_CROPPING = 0.85  # of SW: a wider region is not cropped at all

# Thresholds, derived with a margin: peaks are listed from 6 σ, and chance seldom reaches 5.5 σ.
_PEAK_SIGMAS = 5.5  # σ of a column's spectrum: the region holds every column with a higher point...
_BY_CHANCE = 0.1  # points: ...or in large data, one that noise is expected to pass so few times


def signal_duration(survey: Survey) -> float:
    """Return the fraction of the FIDs that passes before the strong lines have faded."""
    start = math.ceil(survey.experiment.group_delay)
    fids = survey.fids.reshape(-1, survey.fids.shape[-1])[:MAX_ROWS, start:]
    length = fids.shape[1] // _SEGMENTS
    if length < 8 or not survey.transform.has_fids or not len(survey.peaks):
        return 1.0
    cycles = 0.5 - survey.peaks[:24] / len(survey.shifts)
    waves = np.hanning(length + 2)[1:-1, None] * np.exp(
        -2j * np.pi * np.outer(range(length), cycles)
    )
    segments = fids[:, : length * _SEGMENTS].reshape(len(fids), _SEGMENTS, length)
    power = np.square(np.abs(segments @ waves.astype(np.complex64))).mean(0)
    noise = 2 * (survey.noise / survey.scale) ** 2 * np.square(np.abs(waves[:, 0])).sum()
    excess = power - noise
    seen = excess > np.maximum(_FADED * excess.max(0), _SIGNAL_SIGMAS * noise / len(fids) ** 0.5)
    ends = _SEGMENTS - seen[::-1].argmax(0)  # a line that is never seen counts as lasting
    return float(np.percentile(ends, _LASTING)) / _SEGMENTS


def signal_region(survey: Survey, recipe: Recipe) -> tuple[float, float] | None:
    """Return the range of x that holds signal, in ppm with a margin, or None to keep all of x."""
    if not len(survey.lines) or not survey.transform.has_fids:
        return None
    # Weak peaks show as bumps in the power; the tails of water and the baseline do not.
    power, shifts = survey.sharp_power, survey.shifts
    around = np.lib.stride_tricks.sliding_window_view(np.pad(power, 20, "edge"), 41)
    ratio = 1 + _SIGNAL_EXCESS + _SIGNAL_SIGMAS / math.sqrt(survey.sharp[..., 0].size)
    bumps = (power > ratio * np.median(around, 1)) & ~survey.near_water(shifts)
    edge = len(shifts) // 25
    bumps[:edge] = bumps[len(bumps) - edge :] = False
    found = shifts[[*survey.columns[survey.lines.column], *np.flatnonzero(bumps)]]
    found = np.append(found, _weak_peaks(survey, recipe, found.min(), found.max()))
    margin = _MARGIN * (shifts[0] - shifts[-1])
    low, high = found.min() - margin, found.max() + margin
    if min(high, shifts[0]) - max(low, shifts[-1]) > _WORTH_CROPPING * (shifts[0] - shifts[-1]):
        return None
    return math.floor(low * 10) / 10, math.ceil(high * 10) / 10


def _weak_peaks(survey: Survey, recipe: Recipe, low: float, high: float) -> Array:
    """Return the shifts in x of the outermost peaks below `low` and above `high`, if there are any.

    A peak that is too weak to raise its column's power still stands out in the column's spectrum.
    """
    experiment, shifts, size = survey.experiment, survey.axis.ppm(), survey.axis.size
    columns = np.arange(size // 50 + 1, size - size // 50, 2)
    outside = (shifts[columns] < low) | (shifts[columns] > high)
    columns = columns[outside & ~survey.near_water(shifts[columns])]
    x, indirect = recipe["x"], [recipe[name] for name in experiment.names[1:]]
    ramp = phase_ramp(size, x.p0 or 0, (x.p1 or 0) - survey.p1)

    def take(spectra: Array) -> Array:
        real = (spectra * ramp).real
        return (real - smoothed(real, max(size // 100, 16)))[..., columns]  # without the baseline

    if not len(columns):
        return shifts[:0]
    schedule = experiment.schedule
    conventions = [Convention(turn=(own.p0 or 0) + (own.p1 or 0) / 2) for own in indirect]
    samples = correct_increments(survey.every_increment(take), schedule.points, conventions)
    delay = [0.5 * ((own.p1 or 0) > 90) for own in indirect]
    sizes = [fast_length(2 * n) for n in schedule.grid]
    step = max(_MAX_VALUES // math.prod(sizes), 1)
    sigmas, points = _PEAK_SIGMAS, math.prod(sizes) * len(columns)
    while points * math.erfc(sigmas / math.sqrt(2)) > _BY_CHANCE:
        sigmas += 0.05

    def outermost(order: Array) -> Array:
        for start in range(0, len(order), step):
            part = order[start : start + step]
            fids = layout.expand(samples[..., part].transpose(2, 0, 1), schedule)
            scores = np.zeros(len(part))
            for windowed in (True, False):  # which suit broad lines and sharp ones
                spectra = standard_spectra(fids, delay, sizes, windowed).reshape(len(part), -1)
                highest = np.maximum(spectra.max(1), -spectra.min(1))
                spread = np.sqrt(np.vecdot(spectra, spectra) / spectra.shape[1])
                scores = np.maximum(scores, highest / (spread + 1e-30))
            if (scores > sigmas).any():
                return part[scores > sigmas][:1]
        return order[:0]

    numbers, is_above = np.arange(len(columns)), shifts[columns] > high
    found = [outermost(numbers[is_above]), outermost(numbers[~is_above][::-1])]
    return shifts[columns[np.concatenate(found)]]
