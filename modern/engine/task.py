"""The work on one slab, from its samples to its share of each output. It may run on any machine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from modern.engine import quality
from modern.engine.job import Job, Slab
from modern.engine.workers import Workers
from modern.inference.spectra import standard_spectra
from modern.inference.survey import column_power
from modern.method import Estimate
from modern.sampling import layout
from modern.types import Array, Samples

_CHUNK_VALUES = 2**19  # of an output, made at a time by one thread

# What is noted of each column; the lowest and highest value near it in each output follow.
POWER, WINDOWED, BUDGET, EXTREMES = 0, 1, slice(2, 4), 4


@dataclass(frozen=True, eq=False)
class Output:
    """Something that is made of completed columns, such as their spectrum."""

    shape: tuple[int, ...]  # of one column
    make: Callable[[Estimate], Array]  # -> (*shape, columns); a cluster needs it picklable
    order: tuple[int, ...] | None = None  # of those axes in its file, the slowest first

    @property
    def axes(self) -> tuple[int, ...]:
        return self.order or tuple(range(len(self.shape) + 1))

    def stored_shape(self, columns: int) -> tuple[int, ...]:
        return tuple((*self.shape, columns)[k] for k in self.axes)

    def empty(self, columns: int, dtype: np.dtype) -> Array:
        """Room for some columns, laid out in memory as the file will be."""
        return np.empty(self.stored_shape(columns), dtype).transpose(np.argsort(self.axes))


def rows_of(found: Estimate) -> Array:
    """The interleaved rows of the whole grid."""
    return layout.to_rows(found.fids)


def error_bars_of(found: Estimate) -> Array:
    """The standard deviation of each point of the standard spectrum."""
    assert found.deviation is not None
    return layout.to_spectrum_order(found.deviation)


@dataclass(frozen=True, eq=False)
class Piece:
    """A finished slab."""

    notes: Array  # (columns, EXTREMES + 2 · outputs)
    arrays: list[Array]  # of each output


@dataclass(frozen=True, eq=False)
class Task:
    job: Job
    outputs: tuple[Output, ...]
    deviation: bool  # whether an output needs error bars
    slab: Slab
    shown: Samples  # columns `slab.first` to `slab.last`
    threads: int  # the most that fit in memory

    def run(self, workers: Workers) -> Piece:
        job, slab = self.job, self.slab
        samples = self.shown[slab.start - slab.first : slab.stop - slab.first]
        if job.is_complete or not samples.any():
            found = _as_measured(job, samples, self.deviation)
        else:
            found = job.run(self.shown, slab, workers, self.deviation)
        count = len(samples)
        notes = np.full((count, EXTREMES + 2 * len(self.outputs)), np.nan)
        notes[:, POWER] = column_power(samples)
        if found.budget is not None:
            notes[:, BUDGET] = found.budget
        arrays = [output.empty(count, found.fids.dtype) for output in self.outputs]
        largest = max(found.fids[0].size, *(math.prod(out.shape) for out in self.outputs))
        step = max(1, _CHUNK_VALUES // largest)

        def finish(first: int, last: int) -> None:
            for start in range(first * step, last * step, step):
                part = slice(start, start + step)
                deviation = None if found.deviation is None else found.deviation[part]
                some = Estimate(found.fids[part], deviation)
                if found.budget is None and not job.is_complete:
                    notes[part, WINDOWED] = quality.windowed_power(some.fids, job)
                for k, output in enumerate(self.outputs):
                    arrays[k][..., part] = values = output.make(some)
                    notes[part, EXTREMES + 2 * k :][:, :2] = values.min(), values.max()

        workers.share(finish, 0, -(-count // step))
        return Piece(notes, arrays)


def _as_measured(job: Job, samples: Samples, deviation: bool) -> Estimate:
    """With nothing to fill in, the only error is the noise."""
    fids = layout.expand(samples, job.schedule)
    if not deviation:
        return Estimate(fids)
    # Each column's own spectrum shows it, t1 noise included, whether or not any column is empty.
    size = tuple(2 * n for n in job.schedule.grid)
    noise = np.array([np.median(np.abs(standard_spectra(f[None], job.delay, size))) for f in fids])
    noise = (1.4826 * noise).astype(fids.dtype).reshape(-1, *[1] * len(size))
    return Estimate(fids, np.broadcast_to(noise, (len(fids), *size)))
