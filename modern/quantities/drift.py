"""Removes the drift of frequency and phase that all the peaks of a plane share.

The fit gives a peak one position and one shape in every plane, so a drift would pass for a decay.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from modern.analysis.placing import find_maxima
from modern.errors import note
from modern.lines.sampled import Sampled
from modern.lines.signal import known
from modern.processing import realign
from modern.processing.noise import strongest
from modern.quantities.planes import Spectra
from modern.types import NAMES, Array, Axis, Plane

_PEAKS = 60  # the most that are compared
_STEPS = 3  # of Gauss and Newton's method

# Thresholds, by judgement: a drift of 0.02 FWHM or 2° lowers a height by under 0.1%.
_LEAST_SHIFT = 0.02  # FWHM: a smaller shift is left alone
_LEAST_PHASE = 0.035  # radians: a smaller phase is left alone
_BY_CHANCE = 0.001  # probability: so is either if the peaks' scatter explains it more often
_CLEAR = 8.0  # σ of the noise: a lower peak says too little
_SURE = 40.0  # σ of the noise: a higher peak counts no more, since overlap then limits it
_WITNESSES = 4  # peaks: with fewer, a drift cannot be told from a change in one of them
_REACH = 2.0  # FWHM: the largest shift that is looked for, and the part of a line that is compared


def without_drift(data: Spectra) -> Spectra:
    """Return a series whose planes are aligned with its strongest one."""
    if len(data.planes) < 2 or data.shapeless:
        return data
    lead = strongest(data.planes)
    maxima = find_maxima([data.planes[lead]], data.floors and [data.floors[lead]])
    clear = np.flatnonzero(maxima.heights > _CLEAR)[: 10 * _PEAKS]
    widths = maxima.widths(clear[:_PEAKS]) if len(clear) else np.ones(0)
    tops = _apart(maxima.points[clear], widths)
    if len(tops) < _WITNESSES:
        return data
    noise = abs(data.planes[lead][*tops[0]]) / maxima.heights[0]
    planes, found = list(data.planes), np.zeros((len(data.planes), len(widths), 2))
    references = [_cuts(planes[lead], tops, axis) / noise for axis in range(len(widths))]
    for k in set(range(len(planes))) - {lead}:
        for _ in range(2):  # the cuts along one axis improve once the others are aligned
            before = found[k].copy()
            for axis, width in enumerate(widths):
                cuts = _cuts(planes[k], tops, axis) / noise
                step = _offset(cuts, references[axis], tops[:, axis], width)
                planes[k] = realign.moved(planes[k], axis, *step)
                found[k, axis] += step
            if (np.abs(found[k] - before)[:, 0] < 0.3 * widths).all():
                break
    if not found.any():
        return data
    _note(data, found)
    if data.sampled:
        return replace(data, planes=planes, sampled=_aligned(data.sampled, data.axes, found))
    return replace(data, planes=planes, slips=_slips(data, found[..., 0], widths))


def _apart(points: Array, widths: Array) -> Array:
    """Return the highest maxima, without those that are only ripples on the same line."""
    kept = points[:1]
    for point in points[1:]:
        if len(kept) < _PEAKS and (np.abs(kept - point) > _REACH * widths).any(1).all():
            kept = np.vstack([kept, point])
    return np.rint(kept).astype(int)


def _cuts(plane: Array, tops: Array, axis: int) -> Array:
    """Return the lines (peaks, points) through these points along an axis."""
    lines = np.moveaxis(plane, axis, -1)[*np.delete(tops, axis, 1).T]
    return np.broadcast_to(lines, (len(tops), plane.shape[axis]))


def _offset(cuts: Array, references: Array, tops: Array, width: float) -> tuple[float, float]:
    """Return the shift in points and the phase by which most cuts differ from their references."""
    reach = round(_REACH * width)
    near = np.arange(len(tops))[:, None], tops[:, None] + np.arange(-reach, reach + 1)

    def around(lines: Array, shift: int = 0) -> Array:
        return np.asarray(lines[near[0], (near[1] + shift) % lines.shape[1]], float)

    line = around(references)
    slope = around(realign.moved(references, 1, 0.05, 0) - realign.moved(references, 1, -0.05, 0))
    dispersion = around(realign.moved(references, 1, 0, np.pi / 2))
    terms = np.stack([line, np.ones_like(line), -10 * slope, -dispersion], -1)
    unit = line / np.linalg.norm(line, axis=1, keepdims=True)
    shifts = range(-reach, reach + 1)
    matches = np.array([np.square((around(cuts, shift) * unit).sum(1)) for shift in shifts])
    start = shifts[(matches / np.maximum(matches.max(0), _SURE**2)).sum(1).argmax()]

    for count, least in ((2, _LEAST_PHASE), (1, _LEAST_SHIFT * width)):  # with a phase, or without
        solve, offset = np.linalg.pinv(terms[..., : 2 + count]), np.array([start, 0.0])
        for _ in range(_STEPS):
            amounts = (solve @ around(realign.moved(cuts, 1, *offset))[..., None])[..., 0]
            heights = np.abs(amounts[:, 0] * line[:, reach])
            if np.count_nonzero(heights > _CLEAR / 2) < _WITNESSES:
                return 0.0, 0.0
            weights = np.square(np.minimum(heights, _SURE))
            each = np.arctan(amounts[:, 2:] / (amounts[:, :1] + 1e-30) / [width, 1][:count])
            each *= [width, 1][:count]
            offset[:count] += (centre := _quantile(each, weights, 0.5))
        scatter = _quantile(np.abs(each - centre), weights, 0.8)[-1] / 1.28  # as a σ
        witnesses = weights.sum() ** 2 / (weights @ weights)
        bound = stdtrit(max(witnesses - 1, 1), 1 - _BY_CHANCE / 2) * 1.25 * scatter / witnesses**0.5
        if abs(offset[count - 1]) > max(least, bound):
            return float(offset[0]), float(offset[1])
    return 0.0, 0.0


def _quantile(values: Array, weights: Array, fraction: float) -> Array:
    return np.asarray(np.quantile(values, fraction, 0, weights=weights, method="inverted_cdf"))


def _aligned(sampled: Sampled, axes: tuple[Axis, ...], found: Array) -> Sampled:
    """Take the planes' shifts and phases (planes, axes, 2) out of their increments."""
    ratio, planes = axes[-1].step / sampled.x.step, []
    for k, (*indirect, (shift, phase)) in enumerate(found):
        plane = sampled.only(k).data.planes[0]
        samples = realign.moved(plane.samples[: sampled.x.size], 0, shift * ratio, phase)
        for j, (shift, phase) in enumerate(indirect[::-1]):
            axis, times = axes[-2 - j], plane.schedule.points[:, j] + sampled.data.delay[j]
            cycles = shift * axis.width / axis.size / sampled.indirect[j].width
            samples = realign.turned(samples, j, 2 * np.pi * cycles * times + phase)
        planes.append(Plane(samples, plane.schedule))
    if not sampled.indirect:  # the rows are the planes
        rows = np.concatenate([plane.samples[:] for plane in planes], 1)
        planes = [Plane(rows, sampled.data.planes[0].schedule)]
    data = replace(sampled.data, planes=tuple(planes))
    return replace(sampled, data=data, moves=found[:, -1] * [ratio, 1])


def _slips(data: Spectra, shifts: Array, widths: Array) -> Array:
    """Return the relative error that moving each plane by `shifts` (planes, axes) gives a height.

    With too little zero filling, the end of a FID is folded onto its start, and moves wrongly.
    A fit to the increments mends that.
    """
    squares = np.zeros(len(shifts))
    for k, axis in enumerate(data.axes):
        if not (made := known(axis)):
            continue
        cycles = max(widths[k] / made.size - made.least_width, 0)
        fid = np.zeros(made.size + 1)
        fid[: len(made.weights)] = made.weights * np.exp(-np.pi * cycles * made.times)
        folded = fid @ fid[::-1] / (fid @ fid)
        squares += np.square(folded * np.sin(np.pi * shifts[:, k]))
    return np.sqrt(squares + squares.mean() / 3)  # it bends the shape that all planes share


def _note(data: Spectra, found: Array) -> None:
    shifts, phases = np.ptp(found, axis=0)[::-1].T
    each = list(zip(NAMES, data.axes[::-1], shifts, phases, strict=False))
    sizes = [f"{shift * axis.step:.2g} ppm in {name}" for name, axis, shift, _ in each if shift]
    sizes += [f"{np.degrees(phase):.0f}° in {name}" for name, _, _, phase in each if phase]
    note("drift", f"the planes drift by up to {', '.join(sizes)}, which was removed.")
