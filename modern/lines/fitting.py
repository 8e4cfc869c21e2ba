"""Lists and measures peaks, by a fit of lines to the measured increments or to finished spectra."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from modern.analysis.placing import inside, to_points, to_ppm
from modern.disk.mapped import Lazy, extremes
from modern.errors import note, warn
from modern.io.nuclei import nucleus
from modern.io.peak_lists import MAX_PEAKS, PeakList
from modern.lines.aliasing import mend
from modern.lines.entries import (
    are_peaks,
    entries_of,
    gaps_of,
    hertz_of,
    is_twisted,
    leaders_of,
    with_diagonal,
)
from modern.lines.fit import Fit, summed, trace_length
from modern.lines.given import claimed
from modern.lines.model import Model
from modern.lines.observed import USUAL, Listing
from modern.lines.pursuit import Pursuit, Rules
from modern.lines.sampled import Sampled
from modern.lines.signal import Signal, known, of_increments, of_spectra
from modern.lines.strip import Strip
from modern.processing import noise as noise_of
from modern.processing.baseline import Removed
from modern.types import Array, Axis, Schedule

MAX_VALUES = 2**28  # of a series that `quantify` holds in memory
STRIP_VALUES = 2**25  # that are fitted at once; more columns are cut into strips
_HALO = 24  # columns to either side of a strip, which are fitted with it

# Thresholds, from chemistry: water resonates at 4.5 to 5.0 ppm, depending on the temperature.
_WATER = (4.2, 5.3)  # ppm: between these, protons may be water or its flanks

# Thresholds, empirical: simulations of known peaks and the measured sets guided them.
_DYNAMIC_RANGE = 2000.0  # ratio to the largest line: smaller ones are not believed...
_DIAGONAL_RANGE = 10.0  # ratio: ...but a phased spectrum with a diagonal has so much more range...
_RANGE_IN_1D = 100.0  # ratio: ...and so has a 1D spectrum
_SHAPELESS = (1.2, 2.0)  # times the usual misfit: under an unknown window, and out of absorption
_RAYLEIGH = 1.4  # times its σ: what the noise of a magnitude counts as, for its longer tail
_LITTER = (0.05, 100)  # of the main peaks' height, and entries: so many lower ones are not believed
_SEPARABLE = 0.9  # correlation of two lines: above it, they are flagged as overlapped
_BAD_FIT = 0.1  # misfit: above it, a peak is flagged as badly fitted
_CROWDED = 0.1  # lines in a width of x for each measured value: error bars still hold at 0.065
_MANY_CROWDED = 0.1  # of the peaks: with more of them in crowded columns, there is a warning


_NOTHING = Removed()


def has_window(axis: Axis) -> bool:
    return known(axis) is not None


def fit_increments(
    sampled: Sampled, points: Array | None = None, listing: Listing = USUAL
) -> PeakList:
    """List the peaks of measured increments, the highest first, or measure those at `points`.

    `points` are (peaks, dimensions), on the spectrum's axes. Any other peaks are fitted too.
    Heights and volumes are (planes, peaks).
    """
    signal = of_increments(sampled)
    least = listing.threshold * sampled.gain * height_noise(signal) if listing.threshold else 0.0
    return _measured(signal, points, listing, least, 0.0, sampled.gain)


def fit_spectra(
    planes: Sequence[Array | Lazy],
    axes: Sequence[Axis],
    points: Array | None = None,
    listing: Listing = USUAL,
    noise: float | Sequence[float] = 0.0,
    gain: float = 1.0,
    removed: Removed = _NOTHING,
    shapeless: bool = False,
) -> PeakList:
    """Do as `fit_increments` does, for real spectra whose increments are not at hand.

    A reconstruction is smoother than its noise: a height's σ is at least `noise`, in all planes or
    in each, and `gain` times what the spectrum shows. `shapeless` lines are not in absorption.
    """
    magnitude = min(extremes(plane)[0] for plane in planes) >= 0
    signal, least = of_spectra(planes, axes, removed, magnitude, shapeless), 0.0
    if listing.threshold:
        levels = np.array([np.median(noise_of.noise_levels(plane)) for plane in planes])
        least = listing.threshold * float(np.maximum(gain * levels, noise).min())
    return _measured(signal, points, listing, least, noise, gain * (_RAYLEIGH if magnitude else 1))


def height_noise(signal: Signal) -> float:
    """Return the σ of a height in the spectrum, as `Result.noise` gives it."""
    samples = signal.planes[0][:: 1 + signal.columns // 512 if signal.indirect else 1][
        : signal.columns
    ]
    gain = float(np.linalg.norm(signal.shown[0].weights) / np.linalg.norm(signal.x.weights))
    if not signal.indirect:
        return gain * float(noise_of.noise_levels(samples.ravel())[0])
    weights = [axis.weights for axis in signal.shown[1:]]
    schedule = Schedule(signal.points[0], tuple(map(len, weights)))
    return gain * noise_of.of_samples(samples, schedule) * noise_of.height_gain(schedule, weights)


def _strips(signal: Signal) -> Iterator[tuple[slice, slice]]:
    """Yield the columns that each strip lists, and those that it fits."""
    values = sum(map(len, signal.points)) << len(signal.indirect)
    count = -(-signal.columns // max(STRIP_VALUES // values - 2 * _HALO, 2 * _HALO))
    for k in range(count):
        start, stop = (signal.columns * edge // count for edge in (k, k + 1))
        yield slice(start, stop), slice(max(start - _HALO, 0), min(stop + _HALO, signal.columns))


def rules_for(
    signal: Signal, listing: Listing, noise: float | Sequence[float] = 0.0, gain: float = 1.0
) -> Rules:
    """Return what the search of a signal must know. `noise` and `gain` are `fit_spectra`'s."""
    axes = signal.axes
    wet = len(axes) > 1 and nucleus(axes[-1].label) == "1H"
    water = (np.array(_WATER if wet else (np.inf, np.inf)) - signal.zeros[0]) / signal.spans[0]
    wide = _DIAGONAL_RANGE if with_diagonal(signal).any() else 1
    wide = 1 if signal.magnitude else _RANGE_IN_1D if len(axes) == 1 else wide
    shaped = all(axis.known for axis in (signal.x, *signal.shown[1:]))
    return Rules(
        listing.rate, _DYNAMIC_RANGE * wide, water,
        np.broadcast_to(noise, len(signal.planes)), gain, signal.magnitude,
        _SHAPELESS[signal.shapeless] if signal.shapeless or not shaped else 1.0,
    )  # fmt: skip


def _measured(
    signal: Signal,
    points: Array | None,
    listing: Listing,
    least: float,
    noise: float | Sequence[float],
    gain: float,
) -> PeakList:
    axes, size, parts, rows, traced = signal.axes, signal.x.size, [], [], 0
    rules, twisted = rules_for(signal, listing, noise, gain), False
    places = np.empty((0, len(axes)))
    if points is not None:
        places = (to_ppm(points, axes)[:, ::-1] - signal.zeros) / signal.spans
    column = np.rint(-places[:, 0] * size).clip(0, signal.columns - 1)
    for core, part in _strips(signal):
        own = (column >= core.start) & (column < core.stop)
        if points is not None and not own.any():
            continue
        model = Model(Strip(signal, part), [a.known for a in (signal.x, *signal.shown[1:])])
        found = Pursuit(model, replace(rules, water=rules.water + part.start / size), signal.shown)
        near = np.flatnonzero((column >= part.start) & (column < part.stop))
        moved = places[near] + np.eye(len(axes))[0] * part.start / size
        found.run(moved)
        gap = gaps_of(found, signal)[0] * listing.multiplets
        if signal.moves is not None:
            mend(found, signal.moves)
        if points is not None:
            entry = claimed(found, signal, moved, listing.multiplets)
            wanted = np.zeros(entry.max() + 1, bool)
            wanted[: len(near)], traced = own[near], traced or trace_length(found)
            sure = found.significance()[leaders_of(entry, model.lines.sizes)]
            parts.append(summed(found, entry, wanted, sure, gap, traced))
            rows.append(np.flatnonzero(own))
            _warn_if_crowded(found, wanted[entry])
        elif len(model.lines):
            entry = entries_of(found, signal, listing.multiplets)
            fit = summed(found, entry, *are_peaks(found, signal, entry), gap, 0)
            at = np.rint(-fit.frequencies[:, 0] * size)
            parts.append(fit[(at >= core.start) & (at < core.stop)])
            twisted |= is_twisted(found, signal)
    if not parts:
        return PeakList.none(axes, len(signal.planes))
    fit = Fit(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))
    placed = to_points((signal.zeros + fit.frequencies * signal.spans)[:, ::-1], axes)
    if points is None:
        tops = np.abs(fit.heights).max(1)
        if twisted and listing.threshold is None:
            least = _above_litter(tops)
        order = np.flatnonzero(inside(placed, axes) & (tops >= least))
        order = order[np.argsort(-tops[order], kind="stable")][:MAX_PEAKS]
    else:
        order = np.argsort(np.concatenate(rows))
    return as_list(fit[order], placed[order], signal)


def _above_litter(heights: Array) -> float:
    """Return the least height to list, where the tails of twisted lines may have made many entries.

    Those cannot be told from minor compounds, so the rate of false peaks would not hold for them.
    """
    ranked = np.sort(np.append(heights, 0))
    least = _LITTER[0] * ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)]
    if (count := int(np.sum(heights < least))) < max(_LITTER[1], len(heights) / 2):
        return 0.0
    note(
        "minor-peaks",
        f"{count} peaks under {least / ranked[-1]:.1%} of the highest were left out, since the "
        "tails of lines that are out of phase are as high. --threshold 5 lists them.",
    )
    return float(least)


def as_list(fit: Fit, points: Array, signal: Signal) -> PeakList:
    area, hertz = math.prod(axis.area for axis in signal.shown), hertz_of(signal)[::-1]
    sizes = signal.spans[::-1] / [axis.step for axis in signal.axes]
    # The error of the shape is the same in every plane, and leaves their ratios alone.
    errors = fit.plane_errors if len(signal.planes) > 1 else fit.height_errors
    return PeakList.at(
        signal.axes,
        points,
        heights=fit.heights.T,
        errors=errors.T,
        error_source="fit",
        volumes=fit.amplitudes.T * area,
        volume_errors=fit.amplitude_errors.T * area,
        point_errors=fit.frequency_errors[:, ::-1] * sizes,
        widths=fit.shown_widths[:, ::-1] * sizes,
        linewidths=fit.widths[:, ::-1] * hertz,
        linewidth_errors=fit.width_errors[:, ::-1] * hertz,
        significance=fit.significance,
        lines=fit.lines,
        boxes=points * np.nan,
        overlap=fit.closeness > _SEPARABLE,
        bad=fit.misfit > _BAD_FIT,
        split=fit.split,
        traces=fit.traces,
    )


def _warn_if_crowded(found: Pursuit, wanted: Array) -> None:
    if found.search.density < 0.99:
        along = found.model.lines.frequencies[:, 0] / found.model.width[0]
        values = min(len(group.points) for group in found.strip.groups) << found.strip.axes
        warn_if_crowded(along[wanted], along, values)


def warn_if_crowded(peaks: Array, lines: Array, values: int) -> None:
    """Warn if columns hold too many lines for their measured `values`.

    Positions are along x, in line widths. The sampling's artefacts tie together all the lines of a
    column, and the error bars count only each peak's closest ones exactly.
    """
    lines = np.sort(lines)
    each = (np.searchsorted(lines, peaks + 3) - np.searchsorted(lines, peaks - 3)) / 6
    if (crowded := np.count_nonzero(each > _CROWDED * values)) > _MANY_CROWDED * len(peaks):
        warn(
            "crowded",
            f"{crowded} of {len(peaks)} peaks share their columns with too many others for "
            f"{values} measured values, so their errors may be twice their error bars. "
            "Measure more increments.",
        )
