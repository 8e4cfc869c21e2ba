"""The tables with which c/lines.h applies the dictionaries at a schedule's points."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from modern.inference.kernels import Struct
from modern.processing.echo import quadrants
from modern.types import Array, Samples, Schedule

MARGIN = 16  # values before a line of hidden maps
_BLOCK = 8  # the order of a system is a multiple of this


def line_stride(width: int) -> int:
    """Count the values that one channel of a line takes up: a margin and whole tiles (c/maps.h)."""
    return MARGIN + -(-width // 32) * 32


def deal(schedule: Schedule, groups: int) -> Array:
    """Return the group of each point. Every group gets its share of early and of late times."""
    cells = np.ravel_multi_index(schedule.index, schedule.grid)
    by_time = np.lexsort((cells, (schedule.points / schedule.grid).sum(1)))
    # Dealing in turn would thin a dense schedule to a regular one, which aliases.
    hands = -(-len(schedule) // groups)
    scrambled = np.sin(np.arange(1.0, hands * groups + 1) ** 2).reshape(hands, groups)
    group = np.empty(len(schedule), int)
    group[by_time] = scrambled.argsort(1).ravel()[: len(schedule)]
    return group


class FineGrid:
    """The frequencies on which lines may lie."""

    def __init__(self, shape: tuple[int, ...], delay: tuple[float, ...]) -> None:
        self.shape, self.delay, self.size = shape, delay, math.prod(shape)
        roots = np.concatenate([np.exp(2j * np.pi * np.arange(n) / n) for n in shape])
        mirror = self.cells(-np.indices(shape).reshape(len(shape), -1).T)
        turns = np.ix_(*(np.fft.fftfreq(n) * first for n, first in zip(shape, delay, strict=True)))
        ramp = np.exp(2j * np.pi * np.asarray(sum(turns))) if any(delay) else None
        padded = (*shape, 0, 0)[:3]
        self.members: tuple[Array | int | None, ...] = (
            len(shape),
            *padded,
            self.size,
            roots,
            mirror,
            ramp,
        )

    def maps(self, stride: int, channels: int) -> Struct:
        """Return the layout of hidden maps; see c/maps.h."""
        width, padded = self.shape[-1], (*self.shape, 0, 0)[:3]
        return Struct(len(self.shape), *padded, width, self.size // width, stride, channels)

    def cells(self, lags: Array) -> Array:
        index = tuple(np.moveaxis(lags, -1, 0))
        return np.ascontiguousarray(np.ravel_multi_index(index, self.shape, "wrap"), np.int32)


class Rows:
    """The 2^d signed times of each point, in groups of equal size; see c/rows.h."""

    def __init__(self, schedule: Schedule, fine: FineGrid, groups: int = 1) -> None:
        self.fine, self.groups = fine, groups
        signs, mix = quadrants(len(schedule.grid))
        self.rotation = (mix.real + mix.imag).astype(float) / math.sqrt(len(signs))  # orthogonal
        if groups == 1:
            members = [np.arange(len(schedule))]
        else:
            group = deal(schedule, groups)
            members = [np.flatnonzero(group == g) for g in range(groups)]
        step = _BLOCK // len(signs)
        point = np.full((groups, -(-max(map(len, members)) // step) * step), -1)
        for slots, member in zip(point, members, strict=True):
            slots[: len(member)] = member
        self.point, self.order = point.ravel(), point.shape[1] * len(signs)
        points = schedule.points[self.point][:, None]
        half_steps = np.round(2 * np.array(fine.delay)).astype(int)
        self.lag = (signs * points - (signs < 0) * half_steps).reshape(groups, self.order, -1)
        self.cell = fine.cells(self.lag)
        self.times = ((points[:, 0] + fine.delay) / schedule.grid).repeat(len(signs), 0)
        self.gain = (self.point >= 0).repeat(len(signs))[:, None] / math.sqrt(len(signs))

    @cached_property
    def _lags(self) -> Array:
        """In the order of FOR_PAIRS: half of each point's rows, from their diagonal block on."""
        rows, signs = np.arange(self.order), len(self.rotation)
        upper = rows // _BLOCK >= rows[:, None] // _BLOCK
        i, j = np.nonzero(upper & (rows[:, None] % signs < signs // 2))
        return np.stack([self.fine.cells(lag[i] - lag[j]) for lag in self.lag])

    def struct(self, rates: Array, pairs: bool = True) -> Struct:
        """Describe the rows for dictionaries that decay at `rates` (4, d). Solves need `pairs`."""
        envelope = np.exp(-self.times @ rates.T) * self.gain
        tables = self.cell, self._lags if pairs else None, envelope
        return Struct(*self.fine.members, self.groups, self.order, *tables)

    def values(self, samples: Samples) -> Array:
        """Turn (columns, sampled, components) into (columns, rows), in double precision."""
        rotated = (samples[:, self.point] @ self.rotation.T) * (self.point >= 0)[:, None]
        return np.ascontiguousarray(rotated.reshape(len(samples), -1))
