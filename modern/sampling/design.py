"""Making schedules: Poisson-gap, exponentially weighted, or uniformly random."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from modern.errors import ModernError
from modern.sampling.poisson import checked_total, poisson_gap
from modern.sampling.rating import rate
from modern.types import Array, Schedule, check_grid

KINDS = ("poisson", "exponential", "random")
DEFAULT_DECAY = 2.0


def make_schedule(
    grid: tuple[int, ...],
    count: int,
    kind: str = "poisson",
    seed: int = 0,
    decay: Sequence[float] = (DEFAULT_DECAY,),
    tries: int = 1,
    level: Sequence[int] = (),
) -> Schedule:
    """Draw `tries` schedules of `count` points, and return the one with the lowest sidelobe.

    Along the `level` dimensions, a Poisson-gap schedule does not thin out.
    """
    if kind not in KINDS:
        raise ModernError(f"there is no schedule {kind!r}: choose from {', '.join(KINDS)}.")
    rng = np.random.default_rng(seed)
    drawn = (
        poisson_gap(grid, count, rng, level)
        if kind == "poisson"
        else exponential(grid, count, rng, decay if kind == "exponential" else (0.0,))
        for _ in range(tries)
    )
    return next(drawn) if tries == 1 else min(drawn, key=lambda one: rate(one).largest_sidelobe)


def exponential(
    grid: tuple[int, ...], count: int, rng: np.random.Generator, decay: Sequence[float]
) -> Schedule:
    """Return the first increment, and others drawn with weights exp(−Σ decay·n/N).

    `decay` is the acquisition time over T2: one value, or one for each dimension.
    """
    checked_total(grid, count)
    if len(decay) not in (1, len(grid)):
        raise ModernError(
            f"{len(decay)} decays for {len(grid)} dimension(s): give one, or one for each."
        )
    rates = np.broadcast_to(decay, len(grid))
    depth = sum(np.ix_(*(k * np.arange(n) / n for k, n in zip(rates, grid, strict=True))))
    # The largest of log weight plus Gumbel noise are a weighted draw without replacement.
    keys = (rng.gumbel(size=grid) - depth).ravel()
    keys[0] = np.inf
    cells = np.sort(np.argpartition(-keys, count - 1)[:count])
    return Schedule(np.stack(np.unravel_index(cells, grid), 1), grid)


def count_for(grid: tuple[int, ...], density: float) -> int:
    """Return the number of increments that comes nearest to a fraction of the grid."""
    check_grid(grid)
    return max(1, round(density * math.prod(grid)))


def acquisition_order(schedule: Schedule, shuffle_seed: int | None = None) -> Array:
    """Order the points with the first dimension fastest, or shuffle all but the earliest."""
    points = schedule.points[np.lexsort(schedule.points.T)]
    if shuffle_seed is not None:
        np.random.default_rng([shuffle_seed, 1]).shuffle(points[1:])
    return points
