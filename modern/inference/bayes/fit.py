"""A prior that has been fitted to a strip of columns, directly or by way of their bins."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from modern.inference.bayes import model
from modern.inference.bayes.binning import LEAST_SPACING, bin_positions, bins_at
from modern.inference.bayes.draws import posterior_variance
from modern.inference.bayes.rows import FineGrid
from modern.inference.bayes.screening import near_peaks
from modern.inference.bayes.sweep import fit_strip
from modern.inference.bayes.systems import LARGEST, Prior, Systems
from modern.inference.checkpoint import Weights
from modern.inference.survey import signal_region
from modern.method import Workers
from modern.processing.noise import column_power, noise_gains
from modern.processing.transform import interpolated
from modern.types import Array, Fids, Samples, Schedule, record

_FEWEST_BINS = 8  # with fewer, the network would see little but the strip's edges
# Binning and linear interpolation blur a peak by a variance of 0.26 bins². Taking off half as much
# of the second difference undoes that.
_SHARPENING = 0.13
# What the bins leave of a column is far weaker than the prior says, so the solve that completes it
# assumes this many times their noise variance. From 2 to 40, measured errors differ by 1%.
_REMAINDER_NOISE = 12
# Too thin a schedule leaves peaks below the level of signal, where their errors would not count.
# So this fraction of a point's variance is added to its squared height. At 2, ridges count as well.
_HIDDEN = 0.4


@record
class Settings:
    """What all the strips of a spectrum have in common."""

    weights: Weights
    unit: float  # the noise level, negative if most peaks are
    decay: Array
    order: int = LARGEST
    spacing: float | None = None  # of the bins at the peaks, in columns; None for no bins


@record
class Fit:
    """Completed columns and their prior, in units of the noise."""

    fids: Fids
    prior: Prior
    budget: Array | None  # as in `Estimate`; only the network gives one
    variance: Array | None  # (columns, *2·grid): of the standard spectrum, if it was asked for


def fit_columns(
    samples: Samples,
    schedule: Schedule,
    delay: tuple[float, ...],
    settings: Settings,
    workers: Workers,
    deviation: bool,
    report: Callable[[float], object] = float,
) -> Fit:
    """Run all the rounds on neighbouring columns, whose noise has a variance of about 1."""
    fine = FineGrid(model.fine_grid(schedule.grid), delay)

    def systems(columns: Samples) -> Systems:
        return Systems(columns, schedule, fine, settings.decay, settings.order)

    positions = _positions(samples, schedule, delay, settings, workers)
    fitted = systems(samples if positions is None else bins_at(samples, positions))
    strip = fit_strip(fitted, settings.weights, workers, report)

    sampled, gaps = noise_gains(schedule, delay)
    size = tuple(2 * n for n in schedule.grid)
    fids, prior, budget, variance = strip.fids, strip.prior(), None, None
    if strip.errors is not None:
        hidden = _HIDDEN * strip.errors
        signal = signal_region(strip.heights, (sampled + gaps) * strip.noise, hidden)
        axes, parts = tuple(range(1, signal.ndim)), (strip.errors, np.square(strip.heights))
        budget = np.column_stack([*(v.sum(axes, float, where=signal) for v in parts), strip.noise])
    if deviation:
        variance = posterior_variance(strip, size) if strip.errors is None else strip.errors
        # The measured points keep their noise, too.
        variance = (model.resample(variance, size).T + np.float32(sampled) * strip.noise).T
    if positions is None:
        return Fit(fids, prior, budget, variance)

    def unbinned(values: Array) -> Array:
        return interpolated(values, positions, 0)

    curvature = np.diff(fids, 2, axis=0, prepend=fids[:1], append=fids[-1:])
    fids = unbinned(fids - np.float32(_SHARPENING) * curvature)
    prior = Prior(prior.variance, positions, unbinned(prior.noise), unbinned(prior.used))
    remainder = systems(samples - fids[:, *schedule.index])
    noisier = prior._replace(noise=_REMAINDER_NOISE * prior.noise)
    completed = remainder.posterior_mean(noisier, strip.last, workers)
    # What no line explains of the remainder is the noise that the bins have averaged away.
    lost = column_power(remainder.samples - completed[:, *schedule.index]).astype(np.float32)
    prior = prior._replace(noise=prior.noise + lost)
    if budget is not None:
        error, power, _ = unbinned(budget).T
        error += gaps * lost * unbinned(signal.sum(axes))
        budget = np.column_stack([error, power, prior.noise])
    if variance is not None:
        variance = unbinned(variance) + np.float32(sampled + gaps) * lost[:, None]
    return Fit(fids + completed, prior, budget, variance)


def _positions(
    samples: Samples,
    schedule: Schedule,
    delay: tuple[float, ...],
    settings: Settings,
    workers: Workers,
) -> Array | None:
    """Return each column's position among the bins, or None if bins would save too little."""
    if settings.spacing is None or len(samples) < _FEWEST_BINS * LEAST_SPACING:
        return None
    spacing = min(settings.spacing, len(samples) / _FEWEST_BINS)
    peaks = near_peaks(samples, schedule, delay, settings.decay, spacing, workers)
    positions = bin_positions(peaks, spacing)
    return positions if _FEWEST_BINS <= positions[-1] + 1 <= len(samples) / LEAST_SPACING else None
