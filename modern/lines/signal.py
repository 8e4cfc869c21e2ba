"""What the fit takes: columns along x, each with its values at some increments.

A finished spectrum is brought into that form too, by transforming its indirect axes back.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from modern.disk.mapped import Lazy
from modern.errors import ModernError
from modern.lines.sampled import Sampled
from modern.lines.shapes import Transformed
from modern.processing import windows
from modern.processing.baseline import Removed, unknown_terms
from modern.types import Array, Axis, Columns, Samples, record

_SAMPLED_ROWS = 32  # that show how long a FID was

# Thresholds, by judgement.
_UNDONE = 0.1  # of a window's highest power: where it has less, it is hardly undone
_ENDED = 1e-5  # of the power early in a FID: with less from some time on, the rest is zero filling


@record
class Indirect:
    """The times of an indirect axis. What is measured at each is a line's FID times its weight."""

    weights: Array
    delay: float  # the first time, in dwells
    mirror: int = 0  # in a spectrum with too little zero filling, point t adds to point mirror − t
    kept: int = 0  # the points that are left then


@record
class Signal:
    """Planes of increments, and the spectrum that they make. Axes are listed from x on."""

    planes: Sequence[Columns]
    points: Sequence[Array]  # of each plane: (increments, indirect axes)
    x: Transformed  # of the columns
    indirect: tuple[Indirect, ...]
    baseline: Array  # (terms, columns), of which each row may hold any amounts
    shown: tuple[Transformed, ...]  # the axes of the spectrum, in which heights are measured
    axes: tuple[Axis, ...]  # likewise, but in the spectrum's own order
    zeros: Array  # ppm at frequency 0: of the first column, and of each carrier
    spans: Array  # ppm in one cycle
    magnitude: bool = False
    shapeless: bool = False  # whether the lines' true shapes are not those of the model
    moves: Array | None = None  # as in `Sampled`

    @property
    def columns(self) -> int:
        return int(self.baseline.shape[1])


def of_increments(sampled: Sampled) -> Signal:
    """Take the measured increments as they are."""
    count, planes = len(sampled.indirect), sampled.data.planes
    columns: list[Any] = [plane.samples for plane in planes]
    points = [plane.schedule.points for plane in planes]
    if not count:  # the rows are the planes
        rows = columns[0][: sampled.x.size]
        columns = [rows[:, k : k + 1, :1] for k in range(rows.shape[1])]
        points = [np.zeros((1, 0), int)] * len(columns)
    x = known(sampled.x)
    if x is None:
        some = columns[0][: sampled.x.size][:, :_SAMPLED_ROWS, 0]
        x = _guessed(some.T)
    shown = tuple(known(axis) or x for axis in sampled.axes[::-1])
    ends = np.max([each.max(0) + 1 for each in points], 0)
    indirect = tuple(Indirect(np.ones(n), a.delay) for n, a in zip(ends, shown[1:], strict=True))
    zeros = np.array([sampled.x.ppm()[0], *(axis.centre for axis in sampled.indirect)])
    spans = np.array([sampled.x.step * x.size, *(a.width / a.frequency for a in sampled.indirect)])
    rest = shown, sampled.axes, zeros, spans
    return Signal(columns, points, x, indirect, sampled.baseline(), *rest, moves=sampled.moves)


def of_spectra(
    planes: Sequence[Array | Lazy],
    axes: Sequence[Axis],
    removed: Removed,
    magnitude: bool,
    shapeless: bool,
) -> Signal:
    """Take real spectra. The windows of those that are `shapeless` say nothing of their lines."""
    shown, backs = [], []
    for k, axis in enumerate(axes[::-1]):
        made = None if magnitude else known(axis)
        made = made or _guessed(_some_rows(planes[0], len(axes) - 1 - k), magnitude)
        shown.append(_as_whole(made, axis.size) if k else made)
        if k:
            backs.append(_Back(shown[-1], magnitude))
    points = np.argwhere(np.ones([back.indirect.kept for back in backs[::-1]], bool))[:, ::-1]
    zeros = np.array([axes[-1].ppm()[0], *(axis.centre for axis in axes[-2::-1])])
    spans = np.array([axis.step * made.size for axis, made in zip(axes[::-1], shown, strict=True)])
    return Signal(
        [_Untransformed(plane, backs) for plane in planes], [points] * len(planes), shown[0],
        tuple(back.indirect for back in backs), unknown_terms(axes[-1], removed), tuple(shown),
        tuple(axes), zeros, spans, magnitude, magnitude or shapeless,
    )  # fmt: skip


def known(axis: Axis) -> Transformed | None:
    """Return the axis as its window made it. A header may name one that no recipe could."""
    if made := axis.window:
        with suppress(ValueError, ModernError):
            size = round(axis.size * made.width / axis.width)
            weights = windows.weights_of(made)[:size]
            return Transformed(weights, size, made.delay) if weights.any() else None
    return None


def undoing(axis: Transformed) -> Array:
    """Return the weights of a real spectrum's FID (0 to size / 2) that make its noise about white.

    Lines are then as sharp, and found as surely, as if there had been no window.
    """
    power = np.zeros(axis.size)
    power[: len(axis.weights)] = np.square(axis.weights)
    power[0] = power[min(1, len(axis.weights) - 1)]
    folded = (power + power[::-1])[: axis.size // 2 + 1]
    return np.asarray(1 / np.sqrt(folded / folded.max() + _UNDONE))


def _some_rows(plane: Array | Lazy, axis: int) -> Array:
    """Return some traces along one axis, from all over the others."""
    fractions = (np.arange(_SAMPLED_ROWS)[:, None] + 0.5) * np.sqrt([2, 3, 5, 7][: plane.ndim]) % 1
    starts = np.unique(
        (fractions * plane.shape).astype(int) * (np.arange(plane.ndim) != axis), axis=0
    )
    ends = np.where(np.arange(plane.ndim) == axis, plane.shape, starts + 1)
    boxes = (tuple(map(slice, *box)) for box in zip(starts.tolist(), ends.tolist(), strict=True))
    return np.array([plane[box].ravel() for box in boxes])


def _guessed(rows: Array, magnitude: bool = False) -> Transformed:
    """Model an axis whose window is unknown, as a flat one that lasts as long as the noise does."""
    size = rows.shape[1]
    power = np.square(np.abs(np.fft.rfft(rows * np.hanning(size + 2)[1:-1]))).astype(float)
    power = np.median(power, 0)
    early = np.median(power[: 2 + len(power) // 8])
    lasting = np.flatnonzero(power > _ENDED * early)
    length = int(lasting[-1]) + 1 if len(lasting) else size
    if power[-1 - len(power) // 16 :].mean() > 0.1 * np.median(power):  # it was not zero filled
        length = size
    # A line that is narrower than the points are apart could have any height between them.
    length = min(length, size // 2 if magnitude else 3 * size // 4)
    return Transformed(np.r_[0.5, np.ones(min(max(length, 4), size) - 1)], size, known=False)


def _as_whole(axis: Transformed, size: int) -> Transformed:
    """Return the axis whose whole transform is like `size` points of this one."""
    if size == axis.size and axis.delay in (0, 0.5):
        return axis
    step, weights = axis.size / size, axis.weights.copy()
    weights[0] /= windows.first_point(360 * axis.delay)
    times = np.arange(0, len(weights) + axis.delay - 0.5, step)
    weights = step * np.interp(times, axis.times, weights)
    weights[0] /= 2
    return replace(axis, weights=weights, size=size, delay=0.0)


class _Back:
    """The transform of one indirect axis of a real spectrum, back to complex increments."""

    def __init__(self, axis: Transformed, floor: bool) -> None:
        """If the noise has a `floor`, as in a magnitude, time 0 holds it and is left out."""
        size, count = axis.size, len(axis.weights)
        mirror = size - round(2 * axis.delay)
        kept, steps = max(min(count, (mirror + 1) // 2), 1), np.arange(count)
        gains = undoing(axis) if axis.known else np.ones(size // 2 + 1)
        gains = gains[np.minimum(steps, mirror - steps).clip(0, size // 2)]
        weights = axis.weights * gains
        if not axis.delay:  # time 0 is its own mirror image
            gains[0] *= math.sqrt(0.5) * (not floor or kept < 4)
            weights[0] = 2 * axis.weights[0] * gains[0]
        turns = (size // 2 * axis.times[:kept] / size) % 1
        self.factors = (2 / size * gains[:kept] * np.exp(2j * np.pi * turns)).astype(np.complex64)
        self.ramp = np.exp(-2j * np.pi * axis.delay * np.arange(size) / size).astype(np.complex64)
        self.indirect = Indirect(weights, axis.delay, mirror, kept)

    def __call__(self, values: Array) -> Array:
        """Turn (…, size) into (…, increments, 2)."""
        fids = np.fft.fft(values * self.ramp) if self.indirect.delay else np.fft.rfft(values)
        fids = np.multiply(fids[..., : len(self.factors)], self.factors, order="C")
        return fids[..., None].view(np.float32)


@record
class _Untransformed:
    """The increments of a real spectrum, which are made when some columns are asked for."""

    spectrum: Array | Lazy
    backs: Sequence[_Back]  # y first

    @property
    def shape(self) -> tuple[int, ...]:
        count = math.prod(back.indirect.kept for back in self.backs)
        return len(self), count, 2 ** len(self.backs)

    def __len__(self) -> int:
        return int(self.spectrum.shape[-1])

    def __getitem__(self, columns: slice) -> Samples:
        count = len(self.backs)
        values = np.moveaxis(self.spectrum[(*[slice(None)] * count, columns)], -1, 0)
        values = values.astype(np.float32, copy=False)
        for axis, back in enumerate(self.backs[::-1], 1):  # so that y's component comes last
            values = np.moveaxis(back(np.moveaxis(values, axis, -1)), -2, axis)
        return values.reshape(len(values), *self.shape[1:])
