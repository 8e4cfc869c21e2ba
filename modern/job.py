"""A method bound to one spectrum, ready to complete any slab of its columns, here or elsewhere.

Scaling, batching and threads live here, so that methods need none of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from modern import layout
from modern.errors import ModernError
from modern.inference.survey import column_power, estimate_noise, look_like_noise
from modern.method import Estimate, JointMethod, Problem, StripMethod
from modern.types import Array, Fids, Samples, Schedule
from modern.workers import Workers

_SURVEY_VALUES = 2**22  # the survey reads every k-th column of a larger spectrum
_BATCH_POINTS = 2**15  # of the grid, in one call of a method that treats columns alone
_HALO = 8  # columns of context to either side of a strip


@dataclass(frozen=True)
class Slab:
    """Columns `start` to `stop` are completed; the method is shown `first` to `last`."""

    start: int
    stop: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Job:
    method: Any
    schedule: Schedule
    delay: tuple[float, ...]
    phased: bool
    scale: float  # about the largest sample
    noise: float  # relative to `scale`
    survey: Any = None

    @classmethod
    def plan(
        cls,
        method: Any,
        samples: Samples,
        schedule: Schedule,
        delay: tuple[float, ...],
        phased: bool,
    ) -> Job:
        """Find what all slabs must agree on. `samples` may be mapped from a file."""
        some = np.asarray(samples[:: 1 + samples.size // _SURVEY_VALUES])
        scale = float(np.abs(some).max()) or 1.0
        some = (some / scale).astype(np.float32)
        power = column_power(some)
        job = cls(method, schedule, delay, phased, scale, max(estimate_noise(power), 1e-7))
        if isinstance(method, StripMethod):
            return replace(job, survey=method.survey(some, job.problem(np.ones(len(some)))))
        # The other solvers stop at the noise, so too high a guess would cost them peak height.
        emptiest = np.argsort(np.abs(np.sqrt(power) - job.noise))[
            : 1 + 2**14 // math.prod(schedule.grid)
        ]
        if len(some) < 12 or not look_like_noise(some[emptiest[: len(some) // 6]], schedule, delay):
            job = replace(job, noise=job.noise / 100)
        return job

    def problem(self, units: Array) -> Problem:
        """For columns that were divided by `scale`, and then by `units`."""
        return Problem(self.schedule, self.delay, self.noise / units, self.phased)

    def slabs(self, columns: int, memory: int, threads: int) -> list[Slab]:
        """Cut the columns into as few slabs as fit in `memory` bytes."""
        each = 4 * 3 * 2 ** len(self.delay) * math.prod(self.schedule.grid)
        fixed, halo = 16 * each * threads, 0
        if isinstance(self.method, StripMethod):
            fixed, more = self.method.footprint(self.problem(np.ones(1)), threads)
            each, halo = each + more, _HALO
        fitting = (memory - fixed) // each
        least = columns if isinstance(self.method, JointMethod) else min(columns, 1 + halo)
        if fitting < least:
            raise ModernError(
                f"this method needs {(fixed + least * each) / 1e9:.2g} GB for a grid of "
                f"{' x '.join(map(str, self.schedule.grid))}: raise --memory, lower --threads or "
                "--size, or use method ist."
            )
        if fitting >= columns:
            return [Slab(0, columns, 0, columns)]
        halo = min(halo, fitting // 4)
        count = -(-columns // (fitting - 2 * halo))
        edges = [columns * k // count for k in range(count + 1)]
        return [
            Slab(start, stop, max(start - halo, 0), min(stop + halo, columns))
            for start, stop in pairwise(edges)
        ]

    def run(
        self, shown: Samples, slab: Slab, workers: Workers, deviation: bool = False
    ) -> Estimate:
        """Complete a slab, given its columns `first` to `last`. Measured points come back as is."""
        samples = np.ascontiguousarray(shown / self.scale, np.float32)
        problem = self.problem(np.ones(len(samples)))
        if isinstance(self.method, StripMethod):
            found = self.method.estimate(samples, problem, self.survey, workers, deviation)
        elif isinstance(self.method, JointMethod):
            found = Estimate(self.method.complete_all(samples, problem, workers.map))
        else:
            found = Estimate(self._each_alone(samples, workers))

        own = slice(slab.start - slab.first, slab.stop - slab.first)
        fids = np.asarray(found.fids[own], np.result_type(shown, np.float32))
        fids *= self.scale
        measured, place = shown[own], (slice(None), *self.schedule.index)
        if fills_zeros(self.method):
            measured = np.where(measured == 0, fids[place], measured)
        else:
            fids[~measured.any((1, 2))] = 0
        fids[place] = measured
        if not np.isfinite(fids).all():
            raise ModernError(
                "the method diverged and gave values that are not finite: use its default options, "
                "or another method."
            )
        return Estimate(
            fids,
            None if found.deviation is None else found.deviation[own] * fids.dtype.type(self.scale),
            None if found.budget is None else found.budget[own],
        )

    def _each_alone(self, samples: Samples, workers: Workers) -> Fids:
        fids = layout.expand(samples, self.schedule)
        tops = np.sqrt(np.square(samples, dtype=float).sum(-1).max(1))
        live = np.flatnonzero(tops)
        size = max(1, _BATCH_POINTS // math.prod(self.schedule.grid))
        size = getattr(self.method, "batch", min(size, 64))

        def work(start: int) -> None:
            part = live[start : start + size]
            scaled = (samples[part].T / tops[part]).T.astype(np.float32, order="C")
            fids[part] = (self.method.complete(scaled, self.problem(tops[part])).T * tops[part]).T

        workers.map(work, range(0, len(live), size))
        return fids


def fills_zeros(method: Any) -> bool:
    """Whether a method takes exact zeros among the samples for gaps (hybrid time-frequency data)."""
    return getattr(method, "fills_zeros", False)
