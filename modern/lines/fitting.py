"""Prepares measured increments or spectra for the fit of lines, and converts its result back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from modern.analysis.peaks import on_grid
from modern.analysis.placing import to_points, to_ppm
from modern.errors import ModernError, warn
from modern.io.peak_lists import PeakList
from modern.lines.block import Measured
from modern.lines.fit import Fit, fit_peaks
from modern.lines.sampled import Sampled
from modern.lines.shapes import Transformed
from modern.processing import noise, windows
from modern.types import Array, Axis

MAX_VALUES = 2**28  # that are fitted, of which a copy is held
_DYNAMIC_RANGE = 1e6  # stands in for the noise of data that has none

# Thresholds, empirical: they were chosen with the code, and no fit of them is recorded.
_SEPARABLE = 0.9  # correlation of two lines: above it, they are flagged as overlapped
_BAD_FIT = 0.1  # misfit: above it, a peak is flagged as badly fitted
_CROWDED = 0.1  # lines in a width of x for each measured value: error bars still hold at 0.065
_MANY_CROWDED = 0.1  # of the peaks: with more of them in crowded columns, there is a warning


def has_window(axis: Axis) -> bool:
    return _known(axis) is not None


def fit_increments(sampled: Sampled, points: Array, others: Array, widths: Array) -> PeakList:
    """Fit line shapes to the measured increments, for the peaks at `points` of the spectra.

    `others` are picked peaks, which are modelled too unless they are the same. `widths` are the
    FWHM of a typical line, in points.
    """
    axes, planes, members = sampled.axes, sampled.data.planes, dict[bytes, list[int]]()
    indirect = sampled.indirect
    samples = [plane.samples[: sampled.x.size][..., : 2 ** len(indirect)] for plane in planes]
    rows = [values.reshape(len(values), -1).T for values in samples]
    x = _known(sampled.x) or _unknown(rows[0], -1)
    floor = max(float(np.abs(values).max()) for values in rows) / _DYNAMIC_RANGE or 1.0

    def level(values: Array, k: int) -> float:
        """Return the noise of plane k, from (rows, columns)."""
        columns = values.T.reshape(samples[k].shape)
        if np.ptp(x.weights[1:]) or x.correlation is not None:
            return max(noise.of_samples(columns, planes[k].schedule), floor)
        return max(noise.of_independent_columns(columns), floor)

    levels = np.array([level(values, k) for k, values in enumerate(rows)])
    for k, plane in enumerate(planes):
        members.setdefault(plane.schedule.points.tobytes(), []).append(k)
    shown = [_known(axis) or x for axis in axes[::-1]]
    if indirect:
        delays = np.array([axis.delay for axis in shown[1:]])
        groups = [
            Measured(
                np.stack([rows[k] / np.float32(levels[k]) for k in numbers]),
                planes[numbers[0]].schedule.points + delays,
            )
            for numbers in members.values()
        ]
        order = np.argsort(np.concatenate(list(members.values())))
    else:  # the rows are the planes
        groups = [Measured(rows[0][:, None] / np.float32(levels[0]), np.zeros((1, 0)))]
        order, levels = np.arange(len(rows[0])), levels.repeat(len(rows[0]))
    zeros = np.array([sampled.x.ppm()[0], *(axis.centre for axis in indirect)])
    ppms = np.array([sampled.x.step * x.size, *(a.width / a.frequency for a in indirect)])
    start, rest = ((to_ppm(peaks, axes)[:, ::-1] - zeros) / ppms for peaks in (points, others))
    typical = widths[::-1] / [axis.size for axis in shown]
    if indirect and planes[0].schedule.density < 1:
        lines = max(start, rest, key=len)[:, 0]
        warn_if_crowded(start[:, 0] / typical[0], lines / typical[0], min(map(len, rows)))
    fit = fit_peaks(groups, [x], shown, start, rest, typical)
    placed = to_points((zeros + fit.lines[..., 0] * ppms)[:, ::-1], axes)
    found = _fitted(fit, placed, axes, shown, order, levels[:, None])
    # The residual shows the noise of crowded data better.
    rests = (
        [values for group in groups for values in group.values] if indirect else [groups[0].values]
    )
    left = np.array(
        [[level(rests[order[k]].reshape(rows[k].shape) * levels[k], k)] for k in range(len(rows))]
    )
    left = left / levels[:, None]
    return replace(found, errors=found.errors * left, volume_errors=found.volume_errors * left)


def warn_if_crowded(peaks: Array, lines: Array, values: int) -> None:
    """Warn if columns hold too many lines for their measured `values`.

    Positions are along x, in line widths. The sampling's artefacts tie together all the lines of a
    column, and the error bars count only each peak's closest ones.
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


def fit_spectra(
    planes: Sequence[Array],
    axes: Sequence[Axis],
    error_bars: Sequence[Array] | None,
    points: Array,
    others: Array,
    widths: Array,
) -> PeakList:
    """Fit line shapes to processed spectra, when the measured increments are not available.

    `error_bars` are those of a reconstruction. The other arguments are as for `fit_increments`.
    """
    shown = [_known(axis) or _unknown(planes[0], -k) for k, axis in enumerate(axes[::-1], 1)]
    floor = max(float(np.abs(plane).max()) for plane in planes) / _DYNAMIC_RANGE or 1.0
    levels = np.array([max(np.median(noise.noise_levels(plane)), floor) for plane in planes])
    if error_bars is not None:
        levels = np.maximum(levels, [np.median(plane) for plane in error_bars])
    values = np.empty((len(planes), 1, *planes[0].shape), np.float32)
    for plane, level, scaled in zip(planes, levels, values, strict=True):
        np.divide(plane, level, out=scaled[0], casting="unsafe")
    sizes = np.array([axis.size for axis in shown])
    start, rest = (-peaks[:, ::-1] / sizes for peaks in (points, others))
    fit = fit_peaks(
        [Measured(values, np.zeros((1, 0)))], shown, shown, start, rest, widths[::-1] / sizes
    )
    placed = -(fit.lines[..., 0] * sizes)[:, ::-1]
    at = on_grid(placed, planes[0].shape)
    found = _fitted(fit, placed, axes, shown, np.arange(len(planes)), levels[:, None])
    # The residual shows the noise of each column without the peaks' tails.
    left = np.array([noise.noise_levels(plane[0])[at[:, -1]] for plane in values])
    left = np.maximum(left, floor / levels[:, None])
    heights, volumes = found.errors * left, found.volume_errors * left
    if error_bars is not None:  # a method's error scales a whole line, and does not average
        heights = np.maximum(heights, [plane[tuple(at.T)] for plane in error_bars])
        volumes = np.maximum(
            volumes, heights * math.prod(axis.area for axis in shown) / fit.unit_heights
        )
    return replace(found, errors=heights, volume_errors=volumes)


def _fitted(
    fit: Fit,
    points: Array,
    axes: Sequence[Axis],
    shown: Sequence[Transformed],
    order: Array,
    levels: Array,
) -> PeakList:
    area = math.prod(axis.area for axis in shown)
    widths = [a.width / a.size * axis.size for a, axis in zip(axes[::-1], shown, strict=True)]
    # The error of the shape is the same in every plane, and leaves their ratios alone.
    height_errors = fit.errors * fit.unit_heights if len(order) > 1 else fit.height_errors
    values, errors, total = (
        v[order] * levels for v in (fit.amplitudes, height_errors, fit.total_errors)
    )
    found = {"heights": values * fit.unit_heights, "errors": errors, "traces": fit.traces}
    found |= {"volumes": values * area, "volume_errors": total * area}
    found |= {
        "overlap": fit.closeness > _SEPARABLE,
        "bad": fit.misfit > _BAD_FIT,
        "split": fit.split,
    }
    linewidths = (fit.widths * widths)[:, ::-1]
    return PeakList.at(axes, points, linewidths=linewidths, boxes=points * np.nan, **found)


def _known(axis: Axis) -> Transformed | None:
    """Return the axis as its window made it. A header may name one that no recipe could."""
    if made := axis.window:
        with suppress(ValueError, ModernError):
            weights = windows.weights_of(made)
            size = round(axis.size * made.width / axis.width)
            return Transformed(weights, size, made.delay) if weights.any() else None
    return None


def _unknown(values: Array, axis: int) -> Transformed:
    """Model an axis whose window is unknown, which then counts as part of each line's decay."""
    size = values.shape[axis]
    weights = np.r_[0.5, np.ones(size - 1)]
    return Transformed(weights, size, correlation=noise.correlations(values, axis))
