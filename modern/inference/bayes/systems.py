"""The linear systems of a strip of columns, split into groups where they would be too large.

Inverting a system costs the cube of its order. The average over groups of the points costs in
step with their number, and is nearly as good where the lines use up few of a group's rows. The
first rounds only have to find the peaks, and make do with small groups.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modern.inference.bayes import model
from modern.inference.bayes.rows import FineGrid, Rows
from modern.inference.checkpoint import Weights
from modern.inference.kernels import Struct, call
from modern.method import Workers
from modern.processing.transform import interpolated
from modern.types import Array, Fids, Samples, Schedule

ORDERS = (128, 160)  # systems are split to about this order, in 2D and beyond
LARGEST = 800  # the order of the later rounds' systems, unless the user asks for another
ROOM = 5  # rows in a group for each degree of freedom that the column's lines use
_BLOCK_POINTS = 2**13  # of the fine grid, for which the prior is interpolated at a time
_NARROW, _BATCH = 2048, 16  # on such grids, c/posterior_narrow.c may solve so many columns at once
SINGLE_RANGE = 3000  # see `is_well_conditioned` in c/rule.c


class Prior(NamedTuple):
    """A Gaussian prior with mean zero for each column, under which completing it is linear."""

    variance: Array  # γ: (bins, 4, frequencies); too large to be kept for every column
    positions: Array  # (columns,): of each column among the bins
    noise: Array  # σ²: (columns,)
    used: Array  # (columns,): the fraction of the measured values that the lines use up

    def variance_of(self, columns: slice = slice(None)) -> Array:
        return interpolated(self.variance, self.positions[columns], 0)


class Systems:
    def __init__(
        self,
        samples: Samples,
        schedule: Schedule,
        fine: FineGrid,
        decay: Array,
        largest: int = LARGEST,
    ) -> None:
        self.largest = largest
        self.samples, self.schedule, self.fine, self.decay = samples, schedule, fine, decay
        self.setting = model.setting(schedule, decay, 1)
        self._split: dict[int, tuple[Rows, Array]] = {}

    def rates(self, w: Weights) -> Array:
        """Return the decay of each dictionary in each dimension."""
        fixed, factor = np.exp(w["width"].astype(float))
        return fixed[:, None] + factor[:, None] * self.decay

    def groups(self, stage: float, used: Array) -> Array:
        """Return each column's number of groups, given the fraction of rows that it `used`."""
        order = self.samples[0].size
        most = max(1, round(order / ORDERS[len(self.fine.shape) > 1]))
        fewest = min(most, -(-order // self.largest))
        if stage < 0.5:
            return np.full(len(used), most)
        halvings = np.ceil(np.log2(np.maximum(most * ROOM * used, 1)))
        return np.maximum(np.round(most / 2**halvings), fewest).astype(int)

    def tables(self, groups: int, w: Weights) -> tuple[Struct, Array]:
        """Return the kernels' description of the rows, and every column's values at them."""
        if groups not in self._split:
            rows = Rows(self.schedule, self.fine, groups)
            self._split[groups] = rows, rows.values(self.samples)
        rows, values = self._split[groups]
        return rows.struct(self.rates(w)), values

    def posterior_mean(self, prior: Prior, w: Weights, workers: Workers) -> Fids:
        """Complete the columns under a given prior, with the line widths of the weights `w`."""
        groups = self.groups(1, prior.used)
        tables = {g: self.tables(g, w) for g in set(groups.tolist())}
        everywhere = self.everywhere.struct(self.rates(w), pairs=False)
        values = np.empty((len(groups), self.everywhere.order), np.float32)

        def work(first: int, last: int) -> None:
            step = in_batches(_BLOCK_POINTS, self.fine.shape)
            for begin in range(first, last, step):
                for start, stop in equal_runs(groups, begin, min(begin + step, last)):
                    (rows, y), part = tables[groups[start]], slice(start, stop)
                    arrays = y[part], prior.variance_of(part), prior.noise[part], values[part]
                    call("complete_columns", rows, everywhere, stop - start, SINGLE_RANGE, *arrays)

        workers.share(work, 0, len(groups))
        return self.to_fids(values)

    def rows(self, groups: int) -> Rows:
        """Return a split for which `tables` has been asked."""
        return self._split[groups][0]

    @cached_property
    def everywhere(self) -> Rows:
        """The rows of the whole grid."""
        return Rows(Schedule.whole(self.schedule.grid), self.fine)

    def to_fids(self, values: Array) -> Fids:
        """Turn (columns, rows of the whole grid) into (columns, *grid, components)."""
        rotation, grid = self.everywhere.rotation.astype(np.float32), self.schedule.grid
        values = values.reshape(len(values), -1, len(rotation))[:, : math.prod(grid)]
        return (values @ rotation).reshape(len(values), *grid, -1)


def in_batches(points: int, shape: tuple[int, ...]) -> int:
    """Count the columns that hold about so many points of a fine grid, in whole batches."""
    columns = max(1, points // math.prod(shape))
    is_narrow = len(shape) == 1 and shape[0] <= _NARROW
    return max(1, round(columns / _BATCH)) * _BATCH if is_narrow else columns


def equal_runs(values: Array, first: int, last: int) -> Iterable[tuple[int, int]]:
    """Cut the range from `first` to `last` wherever the values change."""
    changes = first + 1 + np.flatnonzero(np.diff(values[first:last]))
    return pairwise([first, *changes.tolist(), last])
