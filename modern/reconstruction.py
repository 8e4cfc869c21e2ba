"""`reconstruct()`: from sampled increments to the whole grid, with any method."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from modern import layout, quality
from modern.arguments import check_delay, check_method, check_threads, read_samples
from modern.errors import ModernError, ModernWarning
from modern.inference.bayes_model import noise_gains
from modern.job import Job, fills_zeros
from modern.method import Estimate
from modern.registry import DEFAULT, make_method
from modern.types import Array, Schedule
from modern.workers import Workers

MEMORY = 1_500_000_000  # bytes for a method's work on one slab
MAX_RESULT = 16_000_000_000  # bytes of a result that is returned in memory
_PATIENCE = 60  # seconds: a run that will take longer says so


@dataclass(frozen=True, eq=False)
class Result:
    """A completed interferogram, and how far it can be trusted."""

    data: Array  # the whole grid: complex if the input was, else interleaved
    quality: float | None = None  # the relative error expected over the peaks; lower is better
    uncertainty: Array | None = None  # standard deviation at each point of the standard spectrum


def reconstruct(
    data: Array,
    schedule: Schedule | Array | Sequence[Any],
    *,
    method: str | None = None,
    first_point: float | Sequence[float] = 0.0,
    size: int | Sequence[int] | None = None,
    phased: bool = True,
    uncertainty: bool = False,
    options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Fill in the increments that were not measured. The measured ones come back unchanged.

    Args:
        data: an interferogram, the transformed direct dimension last. *Expanded*: the whole grid,
            (2·Ny, columns) or (2·Nz, 2·Ny, columns), real and imaginary rows interleaved.
            *Compact*: (sampled·2^d, columns), in the schedule's order. With one indirect
            dimension, either may instead be complex, with one row for each increment.
        schedule: a `Schedule`, or the 0-based increments, (sampled,) or (sampled, d), Y first.
        method: a name from `modern methods`; the best one by default.
        first_point: the time of the first increment in dwells, 0 or 0.5; one, or one for each
            dimension.
        size: the grid of the result, Y first. One beyond the last sampled point extrapolates.
        phased: False if the indirect dimensions are not in absorption.
        uncertainty: also give error bars (methods bayesnet and bayes).
        options: the method's own, such as `{"weights": "my.npz"}`.
        threads: every core by default. The result does not depend on it.
        progress: is called with the share of the work done, and may raise to cancel it.

    Raises:
        ModernError: for bad input, with the cause and the cure.

    Warns:
        ModernWarning: if the sampling is too thin for the spectrum.
    """
    samples, schedule = read_samples(data, schedule, size)
    name = method or DEFAULT
    solver = make_method(name, **(options or {}))
    check_method(name, solver, samples, schedule, uncertainty)
    delay, threads = check_delay(first_point, len(schedule.grid)), check_threads(threads)
    shape = (*(2 * n for n in schedule.grid[::-1]), len(samples))
    if np.prod(shape, dtype=float) * samples.itemsize * (1 + uncertainty) > MAX_RESULT:
        raise ModernError(
            f"the result would exceed {MAX_RESULT / 1e9:.0f} GB: give a smaller size, or fewer "
            "columns at a time."
        )

    job = Job.plan(solver, samples, schedule, delay, phased)
    rows = np.empty(shape, samples.dtype)
    bars = np.empty(shape, samples.dtype) if uncertainty else None
    complete = schedule.density == 1 and not fills_zeros(solver)
    report = _Pace(name, progress)
    slabs = job.slabs(len(samples), MEMORY, threads)
    budgets, powers = [], []
    with Workers(threads) as workers:
        for slab in slabs:
            workers.report = lambda done, s=slab: report(  # type: ignore[misc]
                0.95 * (s.start + done * (s.stop - s.start)) / len(samples)
            )
            own = slice(slab.start, slab.stop)
            if complete or not samples[own].any():
                found = _as_measured(job, samples[own], uncertainty)
            else:
                found = job.run(samples[slab.first : slab.last], slab, workers, uncertainty)
            rows[..., own] = layout.to_rows(found.fids)
            if bars is not None and found.deviation is not None:
                bars[..., own] = layout.to_spectrum_order(found.deviation)
            if found.budget is not None:
                budgets.append(found.budget)
            powers.append(quality.windowed_power(found.fids, job))
        workers.report = float
        figure: float | None
        if complete:
            figure = 0.0
        elif budgets:
            figure = quality.from_budget(np.concatenate(budgets))
        elif fills_zeros(solver):
            figure = None
        else:
            figure = quality.from_held_out(job, samples, np.concatenate(powers), workers)
    report(1.0)
    quality.warn_if_thin(figure, schedule)
    return Result(rows[0::2] + 1j * rows[1::2] if np.iscomplexobj(data) else rows, figure, bars)


def _as_measured(job: Job, samples: Array, uncertainty: bool) -> Estimate:
    """With nothing to fill in, the only error is the noise."""
    fids = layout.expand(samples, job.schedule)
    if not uncertainty:
        return Estimate(fids)
    noise = job.noise * job.scale * noise_gains(job.schedule, job.delay)[0] ** 0.5
    return Estimate(fids, np.full((len(fids), *(2 * n for n in job.schedule.grid)), noise))


class _Pace:
    """Passes progress on, and says once how long a slow run will take."""

    def __init__(self, method: str, progress: Callable[[float], object] | None) -> None:
        self.method, self.progress = method, progress
        self.began, self.told = time.monotonic(), False

    def __call__(self, done: float) -> None:
        spent = time.monotonic() - self.began
        if not self.told and spent > 5 and done > 0 and spent * (1 - done) / done > _PATIENCE:
            self.told = True
            minutes = spent / done / 60
            warnings.warn(
                f"method {self.method} will take about {minutes:.0f} min on this data. A narrower "
                "region of the direct dimension would be quicker.",
                ModernWarning,
                stacklevel=2,
            )
        if self.progress:
            self.progress(done)
