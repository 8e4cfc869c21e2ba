"""A method bound to one spectrum, ready to complete any slab of its columns, here or elsewhere.

Scaling, batching and threads live here, so that methods need none of them.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from modern.engine.workers import Workers
from modern.errors import ModernError
from modern.inference.bayes.rows import deal
from modern.inference.survey import has_empty_columns
from modern.method import Estimate, JointMethod, Problem, StripMethod, traits_of
from modern.processing import noise as noises
from modern.processing.transform import standard_spectra
from modern.sampling import layout
from modern.types import Array, Columns, Fids, Samples, Schedule, record

if TYPE_CHECKING:
    from modern.engine.known import Known

_SURVEY_VALUES = 2**22  # the survey reads every k-th column of a larger spectrum
_BATCH_POINTS = 2**15  # of the grid, in one call of a method that treats columns alone


def spread(samples: Columns, planes: int = 1) -> Samples:
    """Return every column of a small spectrum, and evenly spaced ones of a large one."""
    values = min(_SURVEY_VALUES, 16 * _SURVEY_VALUES // planes)
    return samples[:: -(-len(samples) // max(values // math.prod(samples.shape[1:]), 24))]


class Slab(NamedTuple):
    """Columns `start` to `stop` are completed; the method is shown `first` to `last`."""

    start: int
    stop: int
    first: int
    last: int

    @classmethod
    def whole(cls, columns: int) -> Slab:
        """Return the slab that completes all the columns that it is shown."""
        return cls(0, columns, 0, columns)

    @property
    def kept(self) -> slice:
        """The completed columns among those shown."""
        return slice(self.start - self.first, self.stop - self.first)


@record
class Job:
    method: Any
    schedule: Schedule
    delay: tuple[float, ...]
    phased: bool
    scale: float  # about the largest sample
    noise: float  # relative to `scale`
    survey: Any = None
    level: float = 0.0  # the noise as it was measured, in the units of the samples
    couplings: tuple[float, ...] = ()  # that the method removes
    known: Known | None = None  # lines that were fitted beforehand

    @staticmethod
    def check(name: str, method: Any, some: Samples, schedule: Schedule, deviation: bool) -> None:
        """Refuse a method that does not suit the data."""
        d = len(schedule.grid)
        if d not in method.dimensions:
            takes = " and ".join(f"{k + 1}D" for k in method.dimensions)
            raise ModernError(
                f"method {name} takes {takes} data, not {d + 1}D: use the default method."
            )
        if deviation and not isinstance(method, StripMethod):
            raise ModernError(
                f"method {name} gives no error bars: use the default one or bayes, or do without."
            )
        if min(schedule.grid) < 2:
            raise ModernError("an indirect dimension has one increment: drop that dimension.")
        some = some[:: 1 + len(some) // 256]
        gaps = np.logical_not(some[some.any((1, 2))].any(2))
        ragged = gaps[:, ~gaps.all(0)]
        if ragged.size and ragged.mean() > 0.2 and not traits_of(method).fills_zeros:
            raise ModernError(
                "the gaps differ from column to column, as in hybrid time-frequency data: use "
                "method lrbhm-htf."
            )

    @classmethod
    def plan(
        cls,
        method: Any,
        samples: Columns,
        schedule: Schedule,
        delay: tuple[float, ...],
        phased: bool,
        couplings: tuple[float, ...] = (),
        refined: bool = False,
    ) -> Job:
        """Find what all slabs must agree on. `refined` treats the noise as a strip method does."""
        some = spread(samples)
        scale = float(np.abs(some).max()) or 1.0
        some = (some / scale).astype(np.float32)
        noise = level = noises.of_samples(some, schedule)
        strips = isinstance(method, StripMethod)
        empty = has_empty_columns(some, schedule, delay)
        if not empty:
            # Too high a guess would cost peak height. The strip methods go on to refine it.
            noise /= 8 if strips or refined else 100
        job = cls(
            method, schedule, delay, phased, scale, max(noise, 1e-7), None, level * scale, couplings
        )
        if strips:
            return replace(job, survey=method.survey(some, job.problem(np.ones(len(some)))))
        if not empty and traits_of(method).stops_at_noise:
            return replace(job, noise=max(job.noise, level * job._unpredictable(some)))
        return job

    def _unpredictable(self, some: Samples) -> float:
        """Return the fraction of the weakest columns' power that the method cannot predict.

        A sixth of the points are hidden from it. The fraction is 1 for pure noise, and 0 where
        there are too few columns or points to tell. `some` is `scaled`.
        """
        points, power = self.schedule.points, noises.column_power(some)
        hidden = deal(self.schedule, 6) == 0
        hidden[points.sum(1).argmin()] = False  # methods count on the first increment
        live = np.argsort(power)[np.count_nonzero(power == 0) :]
        if len(live) < 12 or hidden.sum() < 3 or self.is_complete:
            return 0.0
        weak = some[live[: min(len(live) // 6, 1 + 200 // some[0, hidden].size)]]
        thinner = replace(self, schedule=Schedule(points[~hidden], self.schedule.grid), scale=1.0)
        with Workers(1) as workers:
            fids = thinner.run(weak[:, ~hidden], Slab.whole(len(weak)), workers).fids
        missed = noises.column_power(fids[:, *points[hidden].T] - weak[:, hidden]).sum()
        return min(missed / (noises.column_power(weak[:, hidden]).sum() + 1e-300), 1.0)

    def problem(self, units: Array) -> Problem:
        """Describe columns that were divided by `scale`, and then by `units`."""
        return Problem(self.schedule, self.delay, self.noise / units, self.phased, self.couplings)

    @property
    def is_complete(self) -> bool:
        """Whether there is nothing to fill in or remove. The method may then be None."""
        return self.schedule.density == 1 and not (
            traits_of(self.method).fills_zeros or self.couplings
        )

    @property
    def batch(self) -> int:
        """The columns in one call of a method that treats each alone."""
        fitting = _BATCH_POINTS // math.prod(self.schedule.grid)
        return max(1, min(traits_of(self.method).batch, fitting))

    def run(
        self, shown: Samples, slab: Slab, workers: Workers, deviation: bool = False
    ) -> Estimate:
        """Complete a slab, given its columns `first` to `last`. Measured points come back as is."""
        if self.is_complete or not shown[slab.kept].any():
            return self._as_measured(shown[slab.kept], deviation)
        samples = self.scaled(shown)
        problem = self.problem(np.ones(len(samples)))
        if self.known:
            lines = self.known.within(slice(slab.first, slab.last), self.scale)
            samples = lines.taken_from(samples, problem)
        if isinstance(self.method, StripMethod):
            found = self.method.estimate(samples, problem, self.survey, workers, deviation)
        elif isinstance(self.method, JointMethod):
            found = Estimate(self.method.complete_all(samples, problem, workers.map))
        else:
            found = Estimate(self._each_alone(samples, workers))
        if self.known:
            found = lines.added_to(found, problem, workers)
        return self.restore(found, shown, slab)

    def scaled(self, shown: Samples) -> Samples:
        return np.ascontiguousarray(shown / self.scale, np.float32)

    def restore(self, found: Estimate, shown: Samples, slab: Slab) -> Estimate:
        """Give the result for `scaled` columns its scale and its measured points back."""
        kept = slab.kept
        fids = np.asarray(found.fids[kept], np.result_type(shown, np.float32))
        fids *= self.scale
        place: Any = (slice(None), *self.schedule.index)
        measured = shown[kept]
        if traits_of(self.method).fills_zeros:
            measured = np.where(measured == 0, fids[place], measured)
        else:
            fids[~measured.any((1, 2))] = 0
        if not self.couplings:
            fids[place] = measured
        if not np.isfinite(fids).all():
            raise ModernError(
                "the method diverged and gave values that are not finite: use its default options, "
                "or another method."
            )
        return Estimate(
            fids,
            None
            if found.deviation is None
            else found.deviation[kept] * fids.dtype.type(self.scale),
            None if found.budget is None else found.budget[kept],
            None if found.blend is None else found.blend[kept],
        )

    def _as_measured(self, samples: Samples, deviation: bool) -> Estimate:
        """With nothing to fill in, the only error is the noise, t1 noise included."""
        fids, size = layout.expand(samples, self.schedule), [2 * n for n in self.schedule.grid]
        if not deviation:
            return Estimate(fids)
        noise = [noises.of_columns(standard_spectra(f[None], self.delay, size).T) for f in fids]
        return Estimate(fids, np.broadcast_to(np.hstack(noise), (*size[::-1], len(fids))).T)

    def _each_alone(self, samples: Samples, workers: Workers) -> Fids:
        fids = np.zeros((len(samples), *self.schedule.grid, samples.shape[-1]), np.float32)
        maxima = np.sqrt(np.square(samples, dtype=float).sum(-1).max(1))
        live = np.flatnonzero(maxima)
        size = self.batch

        def work(start: int) -> None:
            part = live[start : start + size]
            scaled = (samples[part].T / maxima[part]).T.astype(np.float32, order="C")
            fids[part] = (
                self.method.complete(scaled, self.problem(maxima[part])).T * maxima[part]
            ).T

        workers.map(work, range(0, len(live), size))
        return fids
