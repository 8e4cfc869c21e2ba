"""`reconstruct()`: from sampled increments to the whole grid, with any method."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from modern.engine.run import Run
from modern.engine.slabs import Limits
from modern.engine.task import Output, error_bars_of, rows_of
from modern.errors import ModernError
from modern.types import Array, Schedule
from modern.workflows.arrays import check_delay, check_threads, plan_job, read_samples

MAX_RESULT = 16_000_000_000  # bytes of a result that is returned in memory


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
    delay, threads = check_delay(first_point, len(schedule.grid)), check_threads(threads)
    shape = tuple(2 * n for n in schedule.grid[::-1])
    if math.prod(shape) * len(samples) * samples.itemsize * (1 + uncertainty) > MAX_RESULT:
        raise ModernError(
            f"the result would exceed {MAX_RESULT / 1e9:.0f} GB: give a smaller size, or use "
            "`modern reconstruct`, which works from and to disk."
        )
    job = plan_job(method, options, samples, schedule, delay, phased, uncertainty)
    outputs = [Output(shape, rows_of), Output(shape, error_bars_of)][: 1 + uncertainty]
    limits = Limits(threads=threads)
    with Run(job, samples, outputs, limits, deviation=uncertainty, progress=progress) as run:
        run.locally()
        figure = run.quality()
        rows, bars = np.asarray(run.result(0)), np.asarray(run.result(1)) if uncertainty else None
    return Result(rows[0::2] + 1j * rows[1::2] if np.iscomplexobj(data) else rows, figure, bars)
