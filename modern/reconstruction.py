"""`reconstruct()`: from sampled increments to the whole grid, with any method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from modern import layout
from modern.method import Problem
from modern.registry import DEFAULT, make_method
from modern.types import Array, Schedule


@dataclass(frozen=True, eq=False)
class Result:
    """A completed interferogram."""

    data: Array
    quality: float | None = None
    uncertainty: Array | None = None


def reconstruct(
    data: Array,
    schedule: Schedule,
    *,
    method: str | None = None,
    first_point: float | Sequence[float] = 0.0,
    size: Sequence[int] | None = None,
    phased: bool = True,
    options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Fill in the increments that were not measured."""
    d = len(schedule.grid)
    if data.shape[:-1] == tuple(2 * n for n in schedule.grid[::-1]):
        samples = layout.pick(data, schedule)
    else:
        samples = data.reshape(len(schedule), 2**d, -1).transpose(2, 0, 1)
    schedule = Schedule(schedule.points, tuple(size or schedule.grid))
    solver = make_method(method or DEFAULT, **(options or {}))
    delay = tuple(np.broadcast_to(first_point, d).tolist())
    noise = np.sqrt(np.percentile((samples.astype(float) ** 2).mean((1, 2)), 20))
    scale = np.linalg.norm(samples, axis=-1).max(1) + 1e-30
    fids = layout.expand(samples.astype(np.float32), schedule)

    def work(start: int) -> None:
        part = slice(start, start + 16)
        problem = Problem(schedule, delay, noise / scale[part], phased)
        done = solver.complete((samples[part] / scale[part, None, None]).astype("f4"), problem)
        fids[part] = (done.T * scale[part]).T

    with ThreadPoolExecutor(threads or 1) as pool:
        list(pool.map(work, range(0, len(fids), 16)))
    fids[(slice(None), *schedule.index)] = samples
    return Result(layout.to_rows(fids))
