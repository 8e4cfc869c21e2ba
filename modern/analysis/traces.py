"""What the traces through an extremum say of it. A peak is a peak along every axis; a bump on a
ridge or a tail is one only across it."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from modern.disk import mapped
from modern.types import Array, record

_REACH = 10  # line widths to either side, within which a peak must come down
_SEGMENTS = 16
_CHUNK = 2**20  # values of traces that are looked at together


@record
class Profile:
    """Along one axis, for each extremum. Heights count in the direction of its sign."""

    usual: float  # the width of the tallest peaks, in points
    dip: Array  # how far the trace falls on the way to anything higher: its prominence
    rise: Array  # above the background on its lower side
    noise: Array  # that would give the spikes which are found all along the trace
    width: Array  # at half the height, in points
    lobe: Array  # whether it is the far side of a taller line that is out of phase
    opposite: Array  # the furthest that the trace goes the other way nearby
    tallest: Array  # the largest magnitude on the whole trace
    source: Array  # where that lies


def profile(
    data: Array | mapped.Lazy, points: Array, tall: Array, axis: int, grain: float, magnitude: bool
) -> Profile:
    """`tall` are peaks beyond doubt. `grain` is the width of an undamped line, in points."""
    size, wraps = data.shape[axis], axis < data.ndim - 1
    found = np.zeros((8, len(points)))
    typical = [grain]
    for own, traces in _traces(data, tall, axis):
        typical += _width(_sides(traces, tall[own, axis], size // 2, wraps)).tolist()
    usual = max(float(np.median(typical)), grain)
    reach = max(min(round(_REACH * usual), size // 2), 1)
    for own, traces in _traces(data, points, axis):
        sides = _sides(traces, points[own, axis], reach, wraps)
        height = sides[0, :, 0]
        before = ~np.logical_or.accumulate(sides > height[:, None], -1)
        found[0, own] = height - np.where(before, sides, np.inf).min(-1).max(0)
        floors = np.partition(sides, reach // 3, -1)[..., reach // 3]
        found[1, own] = np.clip(found[0, own], height - np.maximum(floors.min(0), 0), height)
        found[2, own] = _spikes(traces, grain, magnitude)
        found[3, own], found[4, own] = _width(sides), _is_lobe(sides)
        found[5, own], traces = -sides.min((0, 2)), np.abs(traces)
        found[6, own], found[7, own] = traces.max(1), traces.argmax(1)
    dip, rise, noise, width, lobe, opposite, tallest, source = found
    return Profile(usual, dip, rise, noise, width, lobe > 0, opposite, tallest, source)


def _traces(data: Array | mapped.Lazy, points: Array, axis: int) -> Iterator[tuple[Array, Array]]:
    """The numbers of some points, and the whole traces through them, made positive there."""
    boxes: list[mapped.Box] = [tuple(slice(0, n) for n in data.shape)]
    if isinstance(data, mapped.Lazy):  # a few columns at a time, or for x a few rows
        order = [*np.roll(range(data.ndim), 1).tolist()]
        order = [*(k for k in order if k != axis), axis]
        spans = 4 * np.cumprod([1, *(data.shape[k] for k in order[:0:-1])])[::-1]
        strides = spans[np.argsort(order)].tolist()
        boxes = list(mapped.boxes(data.shape, strides, max(mapped.BLOCK_BYTES, spans[-2])))
    step = max(_CHUNK // data.shape[axis], 1)
    for box in boxes:
        corner, end = np.array([(part.start, part.stop) for part in box]).T
        inside = np.flatnonzero(((points >= corner) & (points < end)).all(1))
        if len(inside):
            values = np.moveaxis(data[box], axis, -1)
            for own in np.split(inside, range(step, len(inside), step)):
                across = np.delete(points[own] - corner, axis, 1).T
                traces = values[None][np.zeros(len(own), int), *across]
                yield own, traces * np.sign(traces[np.arange(len(own)), points[own, axis], None])


def _sides(traces: Array, places: Array, reach: int, wraps: bool) -> Array:
    """(2, traces, reach + 1): the values from each place outwards, to the left and the right."""
    at = places[:, None] + np.multiply.outer([[-1], [1]], np.arange(reach + 1))
    size = traces.shape[1]
    return traces[np.arange(len(traces))[:, None], at % size if wraps else at.clip(0, size - 1)]


def _width(sides: Array) -> Array:
    """A side that meets a neighbour before it is half way down takes the other's width."""
    half = sides[..., :1] / 2
    ended = (sides <= half) | (sides > np.minimum.accumulate(sides, -1) + 0.2 * half)
    ended[..., -1] = True
    last = ended.argmax(-1)[..., None]
    inner, outer = (np.take_along_axis(sides, at, -1) for at in (last - 1, last))
    fell = outer <= half
    back = np.divide(half - outer, inner - outer, np.ones(half.shape), where=fell)
    halves, fell = (last - back)[..., 0], fell[..., 0]
    clear = (halves * fell).sum(0) * 2 / np.maximum(fell.sum(0), 1)
    return np.where(fell.any(0), clear, np.maximum(halves.sum(0), 1))


def _is_lobe(sides: Array) -> Array:
    """Whether a far taller line of the other sign lies to one side, and the other side falls as
    slowly as that line's dispersion does, which is to a half at twice the distance."""
    height, distance = sides[0, :, 0], sides.argmin(-1)[..., None]
    within = np.arange(sides.shape[-1]) <= distance
    straight = ~(within[..., 1:] & (np.diff(sides, axis=-1) > 0)).any(-1)
    taller = -sides.min(-1) > np.where(straight, 3, 10) * height
    beyond = np.where(within, sides[::-1], np.inf).min(-1)
    return np.asarray((taller & (beyond > 0.25 * height)).any(0))


def _spikes(traces: Array, grain: float, magnitude: bool) -> Array:
    """The deviation of Gaussian noise that reaches as far in most segments of a trace.

    t1 noise and sampling artefacts are spiky, lie all along a trace, and have both signs. Peaks
    may crowd it too, so it is the other sign that is measured, where there is one.
    """
    length = traces.shape[1] // _SEGMENTS
    if length < 3 * grain:  # too short for that: the spread of its lower values must do
        # One peak of the other sign may fill as many, so only a weak ridge is believed.
        low, middle = np.quantile(traces, [0.1, 0.45], 1)
        return np.minimum(0.8 * (middle - low), 0.006 * np.abs(traces).max(1))
    parts = traces[:, : length * _SEGMENTS].reshape(len(traces), _SEGMENTS, length)
    if magnitude:
        share, reached = 0.25, parts.max(-1) - parts.min(-1)
    else:
        share, reached = 0.4, np.minimum(parts.mean(-1), 0) - parts.min(-1)
    shares = share, 2 * share
    expected = [max(NormalDist().inv_cdf(q ** (1 / (1.5 * length / grain + 1))), 1) for q in shares]
    usual, high = np.quantile(reached, shares, 1) / np.c_[expected]
    return 0.8 * np.clip(high, usual, 2 * usual)  # its own scatter must not cost peaks
