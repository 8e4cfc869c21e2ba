"""Checks of what callers pass to `reconstruct()`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from modern.engine.job import Columns, Job, fills_zeros, spread
from modern.engine.workers import MAX_THREADS, core_count
from modern.errors import ModernError
from modern.method import StripMethod
from modern.registry import DEFAULT, make_method
from modern.sampling import layout
from modern.types import Array, Samples, Schedule


def read_samples(data: Any, schedule: Any, size: Any) -> tuple[Samples, Schedule]:
    """The sampled increments in the order of the grid, and their schedule on the result's grid."""
    data = np.asanyarray(data)
    if data.dtype.kind not in "iufc" or not 2 <= data.ndim <= 4 or not data.size:
        raise ModernError(
            f"the data has shape {data.shape} and type {data.dtype}: give an array of numbers with "
            "2 to 4 dimensions, the direct one last."
        )
    grid = None if size is None else _whole_numbers(size)
    if not isinstance(schedule, Schedule):
        schedule = _schedule_for(data, schedule, grid)
    d = len(schedule.grid)
    if np.iscomplexobj(data):
        if d > 1 or data.ndim > 2:
            raise ModernError(
                "complex data can hold only one indirect dimension: interleave the real and "
                "imaginary rows of each."
            )
        data = np.stack([data.real, data.imag], 1).reshape(-1, data.shape[1])

    if data.shape[:-1] == tuple(2 * n for n in schedule.grid[::-1]):
        samples = layout.pick(data, schedule)
    elif data.shape[:-1] == (len(schedule) * 2**d,):
        samples = data.reshape(len(schedule), 2**d, -1).transpose(2, 0, 1)
    else:
        raise ModernError(
            f"data of shape {data.shape} does not fit the schedule: give {len(schedule) * 2**d} "
            f"rows (compact), or {' x '.join(str(2 * n) for n in schedule.grid[::-1])} (expanded)."
        )
    order = np.lexsort(schedule.points.T)
    if (np.diff(order) < 0).any():
        samples = samples[:, order]
    samples = samples.astype(np.float64 if data.dtype == np.float64 else np.float32, copy=False)
    if not np.isfinite([samples.min(), samples.max()]).all():
        column = np.flatnonzero(~np.isfinite(samples).all((1, 2)))[0]
        raise ModernError(f"the data holds NaN or infinity in column {column}: process it again.")
    return samples, Schedule(schedule.points[order], grid or schedule.grid)


def _schedule_for(data: Array, points: Any, size: tuple[int, ...] | None) -> Schedule:
    """Bare points lie on the grid of expanded data, and on `size` for compact data."""
    try:
        points = np.array(points, float)
        points = points.reshape(len(points), -1)
    except (TypeError, ValueError):
        raise ModernError(
            "the schedule is not a table of numbers: give one row for each increment."
        ) from None
    rows = len(data) * (2 if np.iscomplexobj(data) else 1)
    if data.ndim > 2 or rows != len(points) * 2 ** points.shape[1]:
        return Schedule(points, (rows // 2,) if data.ndim == 2 else layout.grid_of(data))
    if size is None and not np.array_equal(np.sort(points[:, 0]), np.arange(len(points))):
        raise ModernError("compact data does not say how large its grid is: give `size`.")
    return Schedule(points, size or (len(points),))


def _whole_numbers(size: Any) -> tuple[int, ...]:
    values = np.atleast_1d(size)
    if values.dtype.kind not in "iu" or values.ndim != 1:
        raise ModernError(f"size is {size!r}: give a whole number for each indirect dimension.")
    return tuple(values.tolist())


def check_delay(first_point: Any, dimensions: int) -> tuple[float, ...]:
    values = np.atleast_1d(first_point).tolist()
    if len(values) not in (1, dimensions) or any(value not in (0, 0.5) for value in values):
        raise ModernError(
            f"first_point is {first_point!r}: give 0 or 0.5, or one of them for each of the "
            f"{dimensions} indirect dimension(s)."
        )
    return tuple(map(float, values * (dimensions // len(values))))


def check_threads(threads: Any) -> int:
    if threads is not None and threads not in range(1, MAX_THREADS + 1):
        raise ModernError(f"threads is {threads!r}: give 1 to {MAX_THREADS}.")
    return int(threads or core_count())


def plan_job(
    name: str | None,
    options: Mapping[str, Any] | None,
    samples: Columns,
    schedule: Schedule,
    delay: tuple[float, ...],
    phased: bool,
    uncertainty: bool,
) -> Job:
    """Make the named method, check that it suits the data, and bind it to them."""
    method, some = make_method(name or DEFAULT, **(options or {})), spread(samples)
    _check_method(name or DEFAULT, method, some, schedule, uncertainty)
    return Job.plan(method, some, schedule, delay, phased)


def _check_method(
    name: str, method: Any, samples: Samples, schedule: Schedule, uncertainty: bool
) -> None:
    d = len(schedule.grid)
    if d not in method.dimensions:
        takes = " and ".join(f"{k + 1}D" for k in method.dimensions)
        raise ModernError(
            f"method {name} takes {takes} data, not {d + 1}D: use the default method."
        )
    if uncertainty and not isinstance(method, StripMethod):
        raise ModernError(
            f"method {name} gives no error bars: use the default method or bayes, or do without."
        )
    if min(schedule.grid) < 2:
        raise ModernError("an indirect dimension has one increment: drop that dimension.")
    some = samples[:: 1 + len(samples) // 256]
    gaps = np.logical_not(some[some.any((1, 2))].any(2))
    ragged = gaps[:, ~gaps.all(0)]
    if ragged.size and ragged.mean() > 0.2 and not fills_zeros(method):
        raise ModernError(
            "the gaps differ from column to column, as in hybrid time-frequency data: use method "
            "lrbhm-htf."
        )
